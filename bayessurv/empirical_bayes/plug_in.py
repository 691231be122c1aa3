"""Credible limits for a Dirichlet posterior whose guess was itself estimated."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import betainc

from bayessurv.arrays.boundary import Array, ArrayLike, Column, Limits
from bayessurv.arrays.checks import confidence_level
from bayessurv.curves.answers import as_times
from bayessurv.curves.curve import Curve
from bayessurv.curves.formula import Question
from bayessurv.curves.sides import Side, sided


class PlugInPosterior(Curve):
    """A posterior mean with two closed-form moments. A subclass writes `_moment`."""

    route_to_limits: ClassVar[str] = (
        "It has variance(t) and interval(t); for more, give a prior a hyperprior and use bs.mcmc."
    )

    def _moment(self, t: Column, order: int) -> Column:
        raise NotImplementedError

    def variance(self, t: ArrayLike) -> Array:
        """The posterior variance of survival at `t`, taking the estimated guess as known."""
        return self.answer(Question(type(self)._variance, 0.0), as_times(t))

    @sided(0, 1)
    def interval(self, t: ArrayLike, level: float = 0.95, *, side: Side = "both") -> Limits:
        """Equal-tailed limits of the beta law with the posterior's mean and variance.

        That law is exact without censoring. The limits take the estimated guess as known, so they
        are too narrow where the guess carries most of the weight and rests on few rows.
        """
        return self.answer(
            Question(type(self)._interval, 1.0), as_times(t), np.float64(confidence_level(level))
        )

    def survival_at(self, t: Column) -> Column:
        return self._moment(t, 1)

    def _variance(self, t: Column) -> Column:
        return jnp.maximum(self._moment(t, 2) - self._moment(t, 1) ** 2, 0)

    def _interval(self, t: Column, level: Array) -> Limits:
        mean, variance = self.survival_at(t), self._variance(t)
        varies = variance > 4 * jnp.finfo(t.dtype).eps * mean
        total = jnp.where(varies, jnp.maximum(mean * (1 - mean) / variance - 1, 1e-9), 1)
        share = jnp.stack([1 - level, 1 + level])[:, None] / 2

        def halve(step: Array, low: Array) -> Array:
            middle = low + 0.5 ** (step + 1).astype(t.dtype)
            return jnp.where(betainc(mean * total, (1 - mean) * total, middle) < share, middle, low)

        found = lax.fori_loop(jnp.int32(0), jnp.int32(40), halve, jnp.zeros((2, t.size), t.dtype))
        lower, upper = jnp.where(varies, found, mean)
        return lower, upper
