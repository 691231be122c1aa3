"""Nonparametric life distributions, frequentist and Bayesian.

The names listed here are the public interface. The modules behind them are not.
"""

from bayessurv.arrays.boundary import TooLargeError
from bayessurv.data import datasets
from bayessurv.data.counting import risk_table
from bayessurv.data.intervals import Intervals
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.reading.files import read_lifetimes
from bayessurv.data.risk_table import RiskTable

__version__ = "0.1.0"

__all__ = [
    "Intervals",
    "Lifetimes",
    "RiskTable",
    "TooLargeError",
    "datasets",
    "read_lifetimes",
    "risk_table",
]
