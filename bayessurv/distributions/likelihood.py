"""The maximum likelihood estimate of a log-location-scale family, for one set of intervals."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.boundary import Array, Scalar
from bayessurv.arrays.lookup import at_or_before
from bayessurv.data.intervals import Intervals
from bayessurv.distributions.families import LogLocationScale, Parametric

_MOST_STEPS = 300
# With a larger standard error of its logarithm, the data do not determine the spread.
_FLAT = 100.0


class Maximum(NamedTuple):
    """`covariance` is that of the location and the log spread. All is NaN without a maximum."""

    location: Array
    spread: Array
    covariance: Array
    log_likelihood: Array


def log_likelihood(law: Parametric, rows: Intervals) -> Array:
    counted = rows._counts() > 0
    exact = counted & at_or_before(rows.upper, rows.lower)
    spans = counted & ~exact & (rows.upper < jnp.inf)
    reached = law.cumulative_at(rows.lower)
    within = jnp.where(spans, law.cumulative_at(jnp.where(spans, rows.upper, 0)) - reached, 1)
    terms = jnp.where(spans, jnp.log(-jnp.expm1(-within)), 0) - reached
    terms += jnp.where(exact, law.log_hazard_at(jnp.where(exact, rows.lower, 1)), 0)
    if rows.entry is not None:
        terms += law.cumulative_at(rows.entry)
    return jnp.sum(rows._counts() * terms)


def maximum(rows: Intervals, known: Scalar | None, family: type[LogLocationScale]) -> Maximum:
    """`known` is the spread, if that is not to be estimated."""
    counted = rows._counts() > 0
    # Rows without weight say nothing, however far out they lie.
    rows = jax.tree.map(lambda column: jnp.where(counted, column, jnp.zeros_like(column)), rows)
    ends = jnp.concatenate([rows.lower, jnp.where(rows.upper < jnp.inf, rows.upper, 0)])
    top = lax.stop_gradient(jnp.log(ends.max()))
    width = lax.stop_gradient(top - jnp.log(jnp.min(jnp.where(ends > 0, ends, jnp.inf))))
    width = jnp.where(width > 0, width / 2, 1) if known is None else jnp.asarray(known)

    # Standardised log time is linear in these coordinates, which makes the log-likelihood concave.
    def natural(point: Array) -> tuple[Array, Array]:
        spread = width / point[1] if known is None else width
        return top - point[0] * spread, spread

    def height(point: Array) -> Array:
        return log_likelihood(family.on_log_scale(*natural(point)), rows)

    def newton(point: Array) -> tuple[Array, Array, Array]:
        def slope(point: Array) -> tuple[Array, tuple[Array, Array]]:
            value, gradient = jax.value_and_grad(height)(point)
            return gradient, (value, gradient)

        hessian, (value, gradient) = jax.jacfwd(slope, has_aux=True)(point)
        a, b, c = -hessian[0, 0], -hessian[0, 1], -hessian[1, 1] + (known is not None)
        # Late entry can spoil the concavity. The shift then keeps the step uphill.
        shift = jnp.maximum(jnp.hypot(a - c, 2 * b) - (a + c), 0)
        a, c = a + shift, c + shift
        inverse = jnp.array([[c, -b], [-b, a]]) / (a * c - b * b)
        value = jnp.where(point[1] > 0, value, -jnp.inf)
        return value, (inverse * gradient).sum(axis=1), jnp.where(shift > 0, jnp.nan, inverse)

    point = _climb(lambda at: lax.stop_gradient(newton(at)[:2]), jnp.array([0, 1], ends.dtype))
    # The last step lies outside the loop, so that gradients flow through it.
    value, step, inverse = newton(point)
    location, spread = natural(point + step)
    change = jax.jacfwd(lambda at: jnp.stack([natural(at)[0], jnp.log(natural(at)[1])]))(point)
    covariance = jnp.einsum("ij,jk,lk->il", change, inverse, change, precision="highest")
    found = _is_small(step / 100, point) & (covariance[1, 1] < _FLAT**2) & jnp.isfinite(value)
    found &= jnp.all((rows.lower >= 0) & (rows._counts() >= 0))
    parts = location, spread, covariance, value
    return Maximum(*(jnp.where(found, part, jnp.nan) for part in parts))


def _is_small(step: Array, point: Array) -> Array:
    return jnp.all(jnp.abs(step) < np.finfo(step.dtype).eps ** 0.6 * (1 + jnp.abs(point)))


def _climb(newton: Callable[[Array], tuple[Array, Array]], start: Array) -> Array:
    """Newton's method, with each step halved until it leads uphill."""

    def advance(state: tuple) -> tuple:
        turn, point, best, step, length = state
        trial = point + length * step
        value, onward = newton(trial)
        noise = 64 * np.finfo(start.dtype).eps * jnp.abs(value)
        uphill = (value + noise >= best) & jnp.isfinite(value + onward.sum())
        bounded = jnp.minimum(1, 4 * (1 + jnp.abs(trial).max()) / jnp.abs(onward).max())
        moved, stayed = (trial, value, onward, bounded), (point, best, step, length / 2)
        return turn + 1, *(jnp.where(uphill, x, y) for x, y in zip(moved, stayed, strict=True))

    def unsettled(state: tuple) -> Array:
        return (state[0] < _MOST_STEPS) & ~_is_small(state[3], state[1])

    zero = jnp.zeros((), start.dtype)
    return lax.while_loop(unsettled, advance, (0, start, zero - jnp.inf, start, zero))[1]
