"""The maximum likelihood masses of the innermost intervals of interval-censored rows."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.boundary import Array
from bayessurv.arrays.isotonic import isotonic
from bayessurv.arrays.lookup import carrying_nan, following, previous, ratio, sum_from


def reachable(tolerance: float, dtype: np.dtype) -> float:
    return max(tolerance, 1000 * float(np.finfo(dtype).eps))


def _best_step(gain: Callable[[Array], Array], dtype: np.dtype) -> Array:
    steps = jnp.asarray([0, 1 / 64, 1 / 8, 1 / 2, 1], dtype)
    gains = jax.vmap(gain)(steps)
    # Near the maximum the gain is below rounding, and the longest step is the best.
    return jnp.max(jnp.where(gains >= jnp.nanmax(gains) - jnp.finfo(dtype).eps, steps, 0))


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

        return mass + _best_step(gain, mass.dtype) * change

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


class Truncated(NamedTuple):
    """The same rows, of which row i is observed only from the interval `entered[i]` on.

    The unknowns are the rises of the cumulative hazard, in which the log-likelihood is concave: it
    is Σ w log(1 − exp(−rise over the row)), less each rise times the weight known to outlive it.
    """

    rows: Likelihood
    entered: Array

    def maximise(
        self, count: Array, size: int, tolerance: float, limit: int
    ) -> tuple[Array, Array]:
        """As `Likelihood.maximise`."""
        rows, place = self.rows, jnp.arange(size)
        tolerance = reachable(tolerance, rows.weights.dtype)

        def covering(rows: Likelihood, values: Array) -> Array:
            return jnp.cumsum(rows._at_ends(values, -1, size))[:-1]

        # Whole numbers, since a difference of fractional weights would not be exactly 0.
        before, counted = rows._replace(first=self.entered, past=rows.first), rows.weights > 0
        outlived = covering(before, counted.astype(jnp.int32)) > 0
        closing = covering(rows, (counted & (rows.past < count)).astype(jnp.int32)) > 0
        # Where nobody is known to survive, all die; and rows that cover such a place are certain.
        fatal = (place == count - 1) | (closing & ~outlived)
        weights = jnp.where(rows.chances(fatal.astype(jnp.int32)) > 0, 0, rows.weights)
        free = outlived & (covering(rows, (weights > 0).astype(jnp.int32)) > 0)
        survivors, dying = (
            jnp.where(free, covering(before, rows.weights), 0),
            covering(rows, weights),
        )

        def pull(rise: Array) -> Array:
            odds = jnp.expm1(rows.chances(rise))
            return jnp.where(free, covering(rows, ratio(weights, odds)), 0)

        def convex_minorant_step(rise: Array) -> Array:
            within, gradient = rows.chances(rise), pull(rise) - survivors
            curvature = rows._at_ends(ratio(weights, 4 * jnp.sinh(within / 2) ** 2), 1, size)[1:]
            # At an entry that ends no row there is a slope, but no curvature.
            curvature = jnp.where(place < count, jnp.maximum(curvature, survivors / 64 + 1e-12), 0)
            target = jnp.cumsum(rise) + ratio(gradient - following(gradient, 0), curvature)
            fitted = jnp.maximum(isotonic(target, curvature), 0)
            change = jnp.where(free, jnp.maximum(fitted - previous(fitted, 0), 0) - rise, 0)
            moved = rows.chances(change)

            def gain(step: Array) -> Array:
                relative = ratio(-jnp.expm1(-step * moved), jnp.expm1(within))
                terms = jnp.where(weights > 0, weights * jnp.log1p(jnp.maximum(relative, -1)), 0)
                return terms.sum() - step * jnp.sum(survivors * change)

            return rise + _best_step(gain, rise.dtype) * change

        def iterate(state: tuple) -> tuple:
            rise = convex_minorant_step(state[1])
            rise = jnp.where(free, rise * ratio(pull(rise) + dying, survivors + dying), 0)
            excess = ratio(pull(rise) - survivors, survivors)
            gap = jnp.max(jnp.maximum(excess, jnp.minimum(-excess, rise)))
            return state[0] + 1, rise, jnp.where(jnp.isnan(rows.weights.sum()), jnp.nan, gap)

        start = (free / count).astype(weights.dtype)
        state = 0, start, jnp.asarray(jnp.inf, start.dtype)
        _, rise, gap = lax.while_loop(lambda s: (s[0] < limit) & (s[2] > tolerance), iterate, state)
        rise = jnp.where(fatal, jnp.inf, rise)
        mass = jnp.exp(-previous(jnp.cumsum(rise), 0)) * -jnp.expm1(-rise)
        return carrying_nan(mass, gap), gap
