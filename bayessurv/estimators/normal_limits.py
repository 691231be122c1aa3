"""Normal confidence limits for survival, on five scales, and the critical values of bands."""

from statistics import NormalDist

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import expit, logit, ndtr
from jax.scipy.stats import norm

from bayessurv.arrays.boundary import Array, Limits
from bayessurv.arrays.checks import confidence_level
from bayessurv.curves.numerics import bisect

SCALES = ("log-log", "log", "plain", "logit", "arcsin")


def normal_quantile(level: float) -> np.float64:
    return np.float64(NormalDist().inv_cdf((1 + confidence_level(level)) / 2))


def limits(survival: Array, reach: Array, scale: str) -> Limits:
    """Limits for survival, from their distance `reach` on the scale of its logarithm."""
    interior = (survival > 0) & (survival < 1)
    s = jnp.where(interior, survival, 0.5)

    def limit(step: Array) -> Array:
        if scale == "log-log":
            value = s ** jnp.exp(step / jnp.log(s))
        elif scale == "log":
            value = s * jnp.exp(step)
        elif scale == "plain":
            value = s * (1 + step)
        elif scale == "logit":
            value = expit(logit(s) + step / (1 - s))
        else:
            angle = jnp.arcsin(jnp.sqrt(s)) + step * jnp.sqrt(s / (1 - s)) / 2
            value = jnp.sin(jnp.clip(angle, 0, np.pi / 2)) ** 2
        return jnp.where(interior, jnp.clip(value, 0, 1), jnp.where(survival == 1, 1, jnp.nan))

    return limit(-reach), limit(reach)


def hall_wellner_critical(odds: Array, level: Array) -> Array:
    """The quantile of the largest |Brownian bridge| on [0, a], where odds = a / (1 − a).

    The series is that of Hall and Wellner (1980).
    """
    k = jnp.arange(1, 12, dtype=odds.dtype)

    def covers(c: Array) -> Array:
        r, d = c / jnp.sqrt(odds), 1 + odds
        terms = jnp.exp(-2 * (k * c) ** 2) * (ndtr(r * (d - 2 * k)) - ndtr(-r * (d + 2 * k)))
        return 1 - 2 * ndtr(-r * d) + 2 * jnp.sum(jnp.cos(np.pi * k) * terms) >= level

    return bisect(covers, odds)


def equal_precision_critical(first_odds: Array, last_odds: Array, level: Array) -> Array:
    """The same for the standardised bridge between two points (Miller and Siegmund 1982)."""
    length = jnp.log(last_odds / first_odds)

    def covers(c: Array) -> Array:
        # The approximation is for the upper tail, where it falls with c.
        return (c > 1) & (norm.pdf(c) * (4 / c + (c - 1 / c) * length) <= 1 - level)

    return bisect(covers, length)
