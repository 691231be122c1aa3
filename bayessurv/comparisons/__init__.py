"""Comparing curves: by their draws, and by rank tests."""
