"""Limits for a cumulative hazard from its first three cumulants, which lie on a first axis."""

import numpy as np

from bayessurv.arrays.boundary import Array, namespace
from bayessurv.arrays.lookup import ratio
from bayessurv.arrays.portable import (
    repeated,
)

_EXACT_TERMS = 3
_LEAST_SHAPE = 1e-3


def of_log_beta(a: Array, b: Array) -> Array:
    """Of −log Beta(a, b): differences of polygamma functions, in a form that keeps its digits."""
    xp = namespace(a)

    def drop(x: Array, power: int) -> Array:
        return -xp.expm1(-power * xp.log1p(b / x)) / x**power

    # Past its first terms, each series is the integral from midway between two terms.
    far = a + _EXACT_TERMS - 0.5
    rests = xp.log1p(b / far), drop(far, 1), drop(far, 2) / 2
    first, second, third = (
        rest + sum(drop(a + k, power) for k in range(_EXACT_TERMS))
        for power, rest in enumerate(rests, 1)
    )
    return xp.stack([first, second, 2 * third])


def of_exponential(rate: Array) -> Array:
    """Of the hazard that passes until one of so many dies; 0 where there is nobody."""
    xp = namespace(rate)
    mean = ratio(1, rate)
    return xp.stack([mean, mean**2, 2 * mean**3])


def of_moments(mean: Array, complement: Array, variance: Array) -> tuple[Array, Array]:
    """Of −log of the beta variable with these moments; and that law's a + b."""
    xp = namespace(mean)
    total = xp.maximum(ratio(mean * complement, variance) - 1, _LEAST_SHAPE)
    fitted = of_log_beta(xp.maximum(mean * total, _LEAST_SHAPE), complement * total)
    return xp.where(variance > 0, fitted, 0), total


def lower_limit(cumulants: Array, z: Array) -> Array:
    """By the gamma law with two of the cumulants, whose left tail errs on the long side."""
    scale = ratio(cumulants[1], cumulants[0])
    return scale * gamma_quantile(ratio(cumulants[0], scale), -z)


def upper_limit(cumulants: Array, z: Array) -> Array:
    """By the shifted gamma law with all three. Cumulants of 0 stand for no limit."""
    xp = namespace(cumulants)
    scale = ratio(cumulants[2], 2 * cumulants[1])
    shape = ratio(cumulants[1], scale**2)
    limit = cumulants[0] + scale * (gamma_quantile(shape, z) - shape)
    return xp.where(cumulants[1] > 0, limit, np.inf)


def gamma_quantile(shape: Array, z: Array) -> Array:
    """At the normal score z, by Temme's (1992) inversion: within 6% at shape 1, and soon exact."""
    xp = namespace(shape)
    a = xp.maximum(shape, _LEAST_SHAPE)
    eta = z / xp.sqrt(a)
    small = xp.abs(eta) < 0.05
    safe = xp.where(small, 1, eta)
    shift = xp.where(small, eta / 36 - 1 / 3, xp.log(safe / xp.expm1(_log_ratio(safe))) / safe)
    return shape * xp.exp(_log_ratio(eta + shift / a))


def _log_ratio(eta: Array) -> Array:
    """The u with the sign of eta at which exp(u) − 1 − u = eta² / 2."""
    xp = namespace(eta)
    small = xp.abs(eta) < 0.05
    safe = xp.where(small, 1, eta)
    start = xp.where(safe < -1, -1 - safe**2 / 2, xp.log1p(safe + safe**2 / 3))

    def newton(u: Array) -> Array:
        return u - 1 + (u + safe**2 / 2) / xp.expm1(u)

    return xp.where(small, eta - eta**2 / 6 + eta**3 / 36, repeated(newton, start, 4))
