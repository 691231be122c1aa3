"""The maximum likelihood masses of the innermost intervals of interval-censored rows."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.boundary import Array
from bayessurv.arrays.isotonic import isotonic
from bayessurv.arrays.lookup import previous, ratio, sum_from


def reachable(tolerance: float, dtype: np.dtype) -> float:
    return max(tolerance, 1000 * float(np.finfo(dtype).eps))


class Likelihood(NamedTuple):
    """Row i lies in one of the intervals from `first[i]` up to `past[i]`. Weights sum to 1."""

    first: Array
    past: Array
    weights: Array

    def chances(self, mass: Array) -> Array:
        beyond = jnp.append(sum_from(mass), 0)
        # A single interval is read directly, since a difference of sums would lose its digits.
        single = self.past == self.first + 1
        return jnp.where(single, mass[self.first], beyond[self.first] - beyond[self.past])

    def _at_ends(self, values: Array, sign: int, size: int) -> Array:
        total = jnp.zeros(size + 1, values.dtype).at[self.first].add(values)
        return total.at[self.past].add(sign * values)

    def gradient(self, mass: Array, weights: Array) -> Array:
        return jnp.cumsum(self._at_ends(ratio(weights, self.chances(mass)), -1, mass.size))[:-1]

    def _convex_minorant_step(self, mass: Array, count: Array) -> Array:
        """A Newton step on the distribution function with a diagonal Hessian, kept monotone."""
        chances, free = self.chances(mass), jnp.arange(mass.size) < count - 1
        score = ratio(self.weights, chances)
        slope = self._at_ends(-score, -1, mass.size)[1:]
        curvature = self._at_ends(ratio(score, chances), 1, mass.size)[1:]
        target = jnp.cumsum(mass) + ratio(slope, curvature)
        fitted = jnp.clip(isotonic(target, jnp.where(free, curvature, 0)), 0, 1)
        fitted = jnp.where(free, fitted, 1)
        change = jnp.maximum(fitted - previous(fitted, 0), 0) - mass
        relative = ratio(self.chances(change), chances)

        def gain(step: Array) -> Array:
            terms = self.weights * jnp.log1p(jnp.maximum(step * relative, -1))
            return jnp.sum(jnp.where(self.weights > 0, terms, 0))

        steps = jnp.asarray([0, 1 / 64, 1 / 8, 1 / 2, 1], mass.dtype)
        gains = jax.vmap(gain)(steps)
        # Near the maximum the gain is below rounding, and the longest step is the best.
        best = gains >= jnp.nanmax(gains) - jnp.finfo(mass.dtype).eps
        return mass + jnp.max(jnp.where(best, steps, 0)) * change

    def maximise(
        self, count: Array, size: int, tolerance: float, limit: int
    ) -> tuple[Array, Array]:
        """The masses of `count` intervals, padded to `size`, and how far they are from optimal."""
        tolerance = reachable(tolerance, self.weights.dtype)

        def iterate(state: tuple) -> tuple:
            mass = self._convex_minorant_step(state[1], count)
            mass = mass * self.gradient(mass, self.weights)
            excess = self.gradient(mass, self.weights) - 1
            return state[0] + 1, mass, jnp.max(jnp.maximum(excess, jnp.minimum(-excess, mass)))

        start = ((jnp.arange(size) < count) / count).astype(self.weights.dtype)
        state = 0, start, jnp.asarray(jnp.inf, start.dtype)
        return lax.while_loop(lambda s: (s[0] < limit) & (s[2] > tolerance), iterate, state)[1:]
