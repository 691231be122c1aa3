"""Steps of log-gamma and digamma for millions of arguments, most of which are large.

NumPy takes one logarithm for each large argument, and the long way only for the others.
"""

from types import ModuleType

import jax.scipy.special
import numpy as np

from bayessurv.arrays.boundary import Array, on_device
from bayessurv.priors import special

# From here on, the two terms below are within 2e-7 of their value.
_LARGE = 20


def special_functions(values: Array) -> ModuleType:
    if on_device(values):
        return jax.scipy.special
    from scipy import special as on_host

    return on_host


def log_rising(a: Array, x: Array) -> Array:
    """log Γ(a + x) − log Γ(a), for `a` of shape (draws, pieces) and `x` of shape (pieces,)."""
    if on_device(a):
        return special.log_rising(a, x)
    near = a.min(axis=0) < _LARGE * (1 + x)
    middle = np.maximum(a + (x - 1) / 2, 1)
    value = np.log(middle)
    value -= np.divide((x * x - 1) / 24, np.square(middle, out=middle), out=middle)
    value *= x
    value[:, near] = special.log_rising(a[:, near], x[near])
    return value


def digamma_step(a: Array, x: Array) -> Array:
    """ψ(a + x) − ψ(a), for arrays of shape (draws, pieces)."""
    if on_device(a):
        return special.digamma_step(a, x)
    near = a.min(axis=0) < _LARGE
    low, step = a[:, near], x[:, near]
    recurrence = sum(step / ((low + k) * (low + k + step)) for k in range(_LARGE))
    inverse = 1 / (a + np.where(near, _LARGE - 0.5, -0.5))
    share = x * inverse
    value = np.log1p(share) - share * (2 + share) * np.square(inverse / (1 + share)) / 24
    value[:, near] += recurrence
    return value
