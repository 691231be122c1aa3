"""Quantiles and areas of one curve: exact for steps, by search and quadrature for the rest."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.batching import blockwise
from bayessurv.arrays.boundary import Array
from bayessurv.arrays.lookup import count_before, previous, ratio

# Rises of a cumulative hazard between which any curve is gentle enough for a short Gauss rule.
LANDMARK_RISES = 2.0 ** np.arange(-36, 20)


def gauss_legendre(order: int, dtype: np.dtype) -> tuple[jax.Array, jax.Array]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return jnp.asarray((nodes + 1) / 2, dtype), jnp.asarray(weights / 2, dtype)


def step_quantile(time: Array, survival: Array, p: Array, last: Array) -> Array:
    """Quantiles of steps by the rule of R's `survival`, which also serves for confidence limits.

    The quantile is midway between reaching the level and passing it. A final plateau ends at
    `last`. Where a limit is not monotone, the row whose value is closest to the level counts.
    """
    tolerance = max(1.5e-8, 8 * float(jnp.finfo(time.dtype).eps))

    def first_time(level: Array) -> Array:
        reached = survival <= level
        row = jnp.argmax(jnp.where(reached, survival, -jnp.inf))
        return jnp.where(reached.any(), time[row], jnp.inf)

    def one(p: Array) -> Array:
        reaches = first_time(1 - p + jnp.minimum(tolerance, p / 2))
        return midway(reaches, first_time(1 - p - tolerance), p, last)

    return blockwise(one, p, time.size)


def midway(reaches: Array, passes: Array, p: Array, last: Array) -> Array:
    passes = jnp.where(jnp.isinf(passes), jnp.where(p < 1, jnp.maximum(last, reaches), 0), passes)
    middle = jnp.where(passes > reaches, (reaches + passes) / 2, reaches)
    return jnp.where(p > 1, jnp.nan, jnp.where(p == 0, 0, middle))


def step_area(time: Array, survival: Array, horizon: Array) -> Array:
    """The area under steps that start at 1, up to each horizon."""
    start, height = jnp.append(previous(time, 0), time[-1]), previous(jnp.append(survival, 0), 1)
    before = previous(jnp.cumsum(jnp.diff(start, append=time[-1:]) * height), 0)
    row = count_before(time, horizon)
    return before[row] + height[row] * (horizon - start[row])


def bisect(passed: Callable[[Array], Array], like: Array) -> Array:
    """The least time at which a monotone condition holds, to the last bit; inf if it never does.

    Non-negative floats are ordered as their bits are, so no bracket and no scale is needed.
    """
    integer = np.dtype(f"int{8 * like.dtype.itemsize}")
    far = np.array(np.sqrt(np.finfo(like.dtype).max), like.dtype).view(integer)

    def halve(_: Array, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = low + (high - low + 1) // 2
        yes = passed(lax.bitcast_convert_type(middle, like.dtype))
        return jnp.where(yes, low, middle), jnp.where(yes, middle, high)

    start = jnp.full(like.shape, -1, integer), jnp.full(like.shape, far + 1, integer)
    high = lax.fori_loop(0, 8 * integer.itemsize - 1, halve, start)[1]
    return jnp.where(high > far, jnp.inf, lax.bitcast_convert_type(high, like.dtype))


def crossing_levels(p: Array) -> Array:
    """The cumulative hazards at which a curve reaches each 1 − p, then those at which it passes."""
    slack = max(1e-9, 16 * float(jnp.finfo(p.dtype).eps))
    level = -jnp.log1p(-jnp.minimum(p, 1))
    return jnp.concatenate([level * (1 - slack), level * (1 + slack)])


def integrate(f: Callable[[Array], Array], cuts: Array, horizon: Array) -> Array:
    """The integral from 0 to each horizon, of a function that is gentle between the cuts."""
    end = horizon.max()
    # Halving cells follow a root at 0, and a fall after the last cut, on any scale.
    halving = jnp.asarray(2.0 ** -np.arange(1.0, 30), horizon.dtype)
    last = jnp.max(jnp.where(cuts < end, cuts, 0))
    edges = [cuts, horizon, end * jnp.append(halving, 0), last + (end - last) * halving]
    edge = jnp.sort(jnp.fmin(jnp.concatenate(edges), end).clip(0))
    start, width = edge[:-1], jnp.diff(edge)
    # Over a cell whose ends are far apart, a power of time is gentle only in log time.
    wide = (start > 0) & (width > start)
    span = jnp.log(jnp.where(wide, edge[1:], 1)) - jnp.log(jnp.where(wide, start, 1))

    def add(totals: jax.Array, rule: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        node, weight = rule
        slope = jnp.exp((node - 1) * span)
        values = f(jnp.where(wide, edge[1:] * slope, start + node * width))
        return totals + weight * slope * jnp.stack([values, jnp.ones_like(values)]), None

    zeros = jnp.stack([jnp.zeros_like(width)] * 2)
    weighted, weights = lax.scan(add, zeros, gauss_legendre(8, horizon.dtype))[0]
    areas = jnp.where(width > 0, width * weighted / weights, 0)
    return jnp.append(0, jnp.cumsum(areas))[jnp.searchsorted(edge, horizon)]


def doublings(scale: Array) -> Array:
    """Times that double from `scale` to far beyond anything of interest."""
    count = min(np.finfo(scale.dtype).maxexp // 4, 100)
    return scale * 2.0 ** np.arange(count, dtype=scale.dtype)


def power_tail(time: Array, survival: Array) -> Array:
    """The area past the later of two times, if survival goes on as a power of time; may be inf."""
    gone = survival[1] == 0
    power = jnp.log(ratio(survival[0], survival[1]) + gone) / jnp.log(time[1] / time[0])
    finite = power > 1 + np.sqrt(np.finfo(time.dtype).eps)
    return jnp.where(gone | finite, ratio(time[1] * survival[1], power - 1), jnp.inf)
