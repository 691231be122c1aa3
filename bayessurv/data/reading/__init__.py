"""From frames and files, as people have them, to validated columns."""
