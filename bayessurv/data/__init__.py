"""Observed data, its validation, and the risk table that every estimator reads."""
