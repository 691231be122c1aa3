"""Saving and loading, as netCDF."""
