"""Exact random gammas and betas from NumPy's generator, for shapes of shape (pieces, 1).

Most pieces are a single death or have a tiny shape, and take one or two uniform numbers a draw.
"""

import numpy as np
from numpy.random import Generator

from bayessurv.arrays.boundary import Array
from bayessurv.priors.rejection import from_gammas

# Below this shape, nearly every first proposal is accepted without a logarithm.
_SMALL_SHAPE = 0.1
_FEW_DEATHS = 4
# Well above rounding, which would otherwise choose the method, and so the draws, by the processor.
_WHOLE = 1e-9


def gamma(random: Generator, shape: Array, draws: int) -> np.ndarray:
    small = shape[:, 0] < _SMALL_SHAPE
    values = np.empty((len(shape), draws))
    values[~small] = random.standard_gamma(shape[~small], (len(shape[~small]), draws))
    values[small] = _small(random, shape[small], shape[small] + np.inf, draws)
    return values


def minus_log_beta(random: Generator, log_a: Array, log_b: Array, draws: int) -> np.ndarray:
    with np.errstate(over="ignore", divide="ignore"):
        a, b = np.exp(log_a), np.exp(log_b)
        values = np.empty((len(a), draws))
        few = (np.abs(b - np.round(b)) < _WHOLE) & (b > 0.5) & (b < _FEW_DEATHS + 0.5)
        small = (a >= 1) & (b < _SMALL_SHAPE)
        few, small, other = few[:, 0], small[:, 0], ~(few | small)[:, 0]
        values[few] = _sum_of_exponentials(random, a[few], np.round(b[few, 0]), draws)
        values[small] = _small(random, b[small], a[small], draws) / a[small]
        values[other] = any_beta(random, np.stack([log_a[other], log_b[other]]), draws)
    return values


def jumps(random: Generator, a: Array, deaths: Array) -> np.ndarray:
    """−log Beta(a, deaths), where each draw has its own a: shapes (pieces, draws), (pieces, 1)."""
    values, draws = np.empty(a.shape), a.shape[1]
    few = np.isin(deaths[:, 0], np.arange(1, _FEW_DEATHS + 1))
    values[few] = _sum_of_exponentials(random, a[few], deaths[few, 0], draws)
    shapes = np.stack(np.broadcast_arrays(a[~few], deaths[~few]))
    values[~few] = any_beta(random, np.log(shapes), draws)
    return values


def _sum_of_exponentials(random: Generator, a: Array, deaths: Array, draws: int) -> np.ndarray:
    total = random.standard_exponential((len(a), draws)) / a
    for died in range(1, int(deaths.max(initial=0))):
        more = deaths > died
        total[more] += random.standard_exponential((more.sum(), draws)) / (a[more] + died)
    return total


def _small(random: Generator, b: Array, a: Array, draws: int) -> np.ndarray:
    """−a log Beta(a, b) for a ≥ 1 > b, which is Gamma(b) for an infinite a.

    It proposes as `rejection.small_shape_proposal` does, and accepts as `laws` does.
    """
    x = random.random((len(b), draws))
    np.log(np.subtract(1, x, out=x), out=x)
    # NumPy's exponential is slow where it underflows, and 1e-260 is as good as 0 here.
    x *= 1 / np.maximum(b, 1e-300)
    np.exp(np.maximum(x, -600, out=x), out=x)
    # The chance of a rejection is below x, so a uniform number above x settles it.
    level = random.random(x.shape)
    place = np.flatnonzero(level < x)
    doubtful, level = x.ravel()[place], 1 - level.ravel()[place]
    values = np.negative(np.log1p(np.negative(x, out=x), out=x), out=x)
    proposed, row = values.ravel()[place], place // draws
    a, b = a[row, 0], b[row, 0]
    scaled = np.maximum(proposed / a, 1e-300)
    kept = level <= (doubtful / proposed * scaled / -np.expm1(-scaled)) ** (1 - b)
    a, b = a[~kept], b[~kept]
    fresh, beta = random.standard_gamma(b), np.isfinite(a)
    fresh[beta] = a[beta] * np.log1p(fresh[beta] / random.standard_gamma(a[beta]))
    values.ravel()[place[~kept]] = fresh
    return values


def any_beta(random: Generator, log_shapes: np.ndarray, draws: int) -> np.ndarray:
    """−log Beta, from log shapes of shape (2, pieces, 1) or (2, pieces, draws)."""
    size = (2, log_shapes.shape[1], draws)
    log_gamma = np.log(random.standard_gamma(np.exp(log_shapes) + 1, size))
    return from_gammas(log_shapes, log_gamma, random.standard_exponential(size))
