"""Differences of log-gamma and digamma functions that keep their digits at large arguments."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from bayessurv.arrays.boundary import Array, namespace

# Eight steps of the recurrence bring any argument to where six terms of the series reach 1e-14.
_SHIFT = 8
_BERNOULLI = np.array([1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730])
_ORDERS = np.arange(2, 14, 2)


def _series(coefficients: np.ndarray, inverse: Array) -> Array:
    total, square = namespace(inverse).zeros_like(inverse), inverse * inverse
    for coefficient in coefficients[::-1].tolist():
        total = total * square + coefficient
    return total


def _pairs(a: Array) -> list[Array]:
    """(a + j)(a + 7 − j) for j = 0 to 3."""
    return [a * (a + 7) + offset for offset in (0, 6, 10, 12)]


def log_rising(a: Array, x: Array) -> Array:
    """log Γ(a + x) − log Γ(a), for a > 0 and x ≥ 0."""
    # Two logarithms serve the four pairs of factors; one could overflow float32.
    p, q, r, s = (x * (2 * a + 7 + x) / pair for pair in _pairs(a))
    xp = namespace(a, x)
    recurrence = xp.log1p(p + q + p * q) + xp.log1p(r + s + r * s)
    low, high = 1 / (a + _SHIFT), 1 / (a + _SHIFT + x)
    stirling = _BERNOULLI / (_ORDERS * (_ORDERS - 1))
    correction = _series(stirling, high) * high - _series(stirling, low) * low
    return (a + _SHIFT - 0.5) * xp.log1p(x * low) - x * (xp.log(high) + 1) + correction - recurrence


def digamma_step(a: Array, x: Array | int) -> Array:
    """ψ(a + x) − ψ(a), for a > 0 and x ≥ 0."""
    recurrence = sum(x / ((a + step + x) * (a + step)) for step in range(_SHIFT))
    low, high = 1 / (a + _SHIFT), 1 / (a + _SHIFT + x)
    terms = _BERNOULLI / _ORDERS
    correction = _series(terms, low) * low**2 - _series(terms, high) * high**2
    return jnp.log1p(x * low) + x * high * low / 2 + correction + recurrence


def log_plus(log_a: Array, x: Array | int) -> Array:
    """log(a + x), for an a that may underflow and x ≥ 0."""
    return jnp.where(x > 0, jnp.log(jnp.exp(log_a) + jnp.where(x > 0, x, 1)), log_a)


def log_rising_from(log_a: Array, x: Array) -> Array:
    """`log_rising` for an a that may underflow, and x > 0. A Python 1 takes the short way."""
    if isinstance(x, int):
        return log_a
    return log_rising(jnp.exp(log_a) + 1, x) - jax.nn.softplus(jnp.log(x) - log_a)


def log_beta(log_a: Array, b: Array) -> Array:
    """log B(a, b), with arguments as for `log_rising_from`."""
    return (0 if isinstance(b, int) else gammaln(b)) - log_rising_from(log_a, b)


def log_one_minus_exp(x: Array) -> Array:
    """log(1 − exp(−x)), for x > 0."""
    small = x < 0.7
    return jnp.where(small, jnp.log(-jnp.expm1(-x)), jnp.log1p(-jnp.exp(-jnp.where(small, 1, x))))


def log_damping(y: Array) -> Array:
    """log((1 − exp(−y)) / y), which is 0 where y has underflowed."""
    tiny = y < 1e-7
    safe = jnp.where(tiny, 1, y)
    return jnp.where(tiny, -y / 2, jnp.log(-jnp.expm1(-safe) / safe))
