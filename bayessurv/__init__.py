"""Nonparametric life distributions, frequentist and Bayesian.

The names listed here are the public interface. The modules behind them are not.
"""

from bayessurv.arrays.boundary import TooLargeError

__version__ = "0.1.0"

__all__ = [
    "TooLargeError",
]
