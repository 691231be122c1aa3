"""Looking times up in sorted columns, where times that differ only by rounding are one time.

Each function takes NumPy or JAX arrays, and answers in kind.
"""

import functools
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.boundary import Array, Scalar, namespace, on_device


def rounding(time: Array | float) -> float:
    """The relative difference up to which two times are the same."""
    return max(1e-10, 2 * float(np.finfo(getattr(time, "dtype", float)).eps))


def at_or_before(first: Array | float, second: Array | float) -> Array:
    return cast(Array, first <= second * (1 + rounding(second)))


def with_moment_after(time: Array) -> Array:
    """Sorted times, and the first moment that counts as later than all of them."""
    return namespace(time).append(time, time[-1] * (1 + 4 * rounding(time)))


def count_through(time: Array, t: Array) -> Array:
    """How many of the sorted times are at or before each t."""
    return count_below(time, t * (1 + rounding(time)), or_equal=True)


def count_before(time: Array, t: Array) -> Array:
    """How many of the sorted times are strictly before each t."""
    return count_below(time, t * (1 - rounding(time)))


def count_below(ordered: Array, points: Array, or_equal: bool = False) -> Array:
    if on_device(ordered, points):
        return _search(ordered, points, or_equal)
    return np.searchsorted(ordered, points, "right" if or_equal else "left")


@functools.partial(jax.jit, static_argnames="or_equal")
def _search(ordered: jax.Array, points: Array, or_equal: bool) -> Array:
    """`jnp.searchsorted` without its ordering of NaN, which is two thirds of its time on a CPU."""
    size, steps = ordered.size, ordered.size.bit_length()

    def advance(turn: Array, count: Array) -> Array:
        further = count + (jnp.int32(1 << (steps - 1)) >> turn)
        value = ordered.at[jnp.minimum(further, size) - 1].get(
            mode="promise_in_bounds", wrap_negative_indices=False
        )
        passed = value <= points if or_equal else value < points
        return jnp.where(passed & (further <= size), further, count)

    # Under `shard_map`, a loop must start from a value that varies as its result does.
    start = jnp.zeros_like(ordered[0] < points, jnp.int32)
    return lax.fori_loop(jnp.int32(0), jnp.int32(steps), advance, start)


def after_rows(values: Array, count: Array, initial: Scalar | float) -> Array:
    """The value in force once `count` rows have passed."""
    xp = namespace(values, count)
    return xp.where(count > 0, values[..., xp.maximum(count - 1, 0)], initial)


def next_row(values: Array, count: Array, final: Scalar | float) -> Array:
    """The value in the row that follows the first `count`, or `final` if none does."""
    xp = namespace(values, count)
    return xp.where(count < values.size, values[xp.minimum(count, values.size - 1)], final)


def step_at(time: Array, values: Array, t: Array, initial: Scalar | float) -> Array:
    """A right-continuous step function at t."""
    return after_rows(values, count_through(time, t), initial)


def previous(values: Array, initial: Scalar | float) -> Array:
    """Each row's predecessor."""
    xp = namespace(values, initial)
    return xp.concatenate([xp.full(1, initial, values.dtype), values[:-1]])


def following(values: Array, final: Scalar | float) -> Array:
    """Each row's successor."""
    xp = namespace(values, final)
    return xp.concatenate([values[1:], xp.full(1, final, values.dtype)])


def sum_from(values: Array) -> Array:
    """The sum of each row and all later ones."""
    return lax.cumsum(jnp.asarray(values), reverse=True)


def ratio(top: Array | float, bottom: Array | float) -> Array:
    """top / bottom, and 0 where the bottom is not positive, with a gradient that stays finite."""
    xp = namespace(top, bottom)
    return xp.where(bottom > 0, top / xp.where(bottom > 0, bottom, 1), 0)


def carrying_nan(values: Array, source: Array) -> Array:
    """`values`, or NaN if any of `source` is. So invalid traced input reaches the answer."""
    return jnp.where(jnp.isnan(source).any(), jnp.nan, values)


def safe_log(x: Array) -> Array:
    """The logarithm, with a gradient that stays finite at 0."""
    return jnp.where(x == 0, -jnp.inf, jnp.log(jnp.where(x == 0, 1, x)))
