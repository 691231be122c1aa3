"""From rows to the risk table."""
