"""Operators from curves to curves: ageing classes, stochastic order and smoothing."""
