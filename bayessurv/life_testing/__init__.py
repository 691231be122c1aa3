"""Designed tests: accelerated life, known censoring, planning and simulation."""
