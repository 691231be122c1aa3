"""Neutral-to-the-right priors, their one posterior, and exact draws from both."""
