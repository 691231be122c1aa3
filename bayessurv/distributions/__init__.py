"""Parametric families, and adapters for those of SciPy and NumPyro."""
