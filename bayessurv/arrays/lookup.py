"""Looking times up in sorted columns, where times that differ only by rounding are one time."""

import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.boundary import Array


def rounding(time: Array) -> float:
    """The relative difference up to which two times are the same."""
    return max(1e-10, 2 * float(np.finfo(time.dtype).eps))


def at_or_before(first: Array, second: Array) -> Array:
    return first <= second * (1 + rounding(second))


def with_moment_after(time: Array) -> Array:
    """Sorted times, and the first moment that counts as later than all of them."""
    return jnp.append(time, time[-1] * (1 + 4 * rounding(time)))


def count_through(time: Array, t: Array) -> Array:
    """How many of the sorted times are at or before each t."""
    return jnp.searchsorted(time, t * (1 + rounding(time)), side="right")


def count_before(time: Array, t: Array) -> Array:
    """How many of the sorted times are strictly before each t."""
    return jnp.searchsorted(time, t * (1 - rounding(time)), side="left")


def after_rows(values: Array, count: Array, initial: float) -> Array:
    """The value in force once `count` rows have passed."""
    return jnp.where(count > 0, values[jnp.maximum(count - 1, 0)], initial)


def step_at(time: Array, values: Array, t: Array, initial: float) -> Array:
    """A right-continuous step function at t."""
    return after_rows(values, count_through(time, t), initial)


def previous(values: Array, initial: Array) -> Array:
    """Each row's predecessor."""
    return jnp.concatenate([jnp.full(1, initial, values.dtype), values[:-1]])


def following(values: Array, final: Array) -> Array:
    """Each row's successor."""
    return jnp.concatenate([values[1:], jnp.full(1, final, values.dtype)])


def ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, and 0 where the bottom is not positive, with a gradient that stays finite."""
    return jnp.where(bottom > 0, top / jnp.where(bottom > 0, bottom, 1), 0)


def safe_log(x: Array) -> Array:
    """The logarithm, with a gradient that stays finite at 0."""
    return jnp.where(x == 0, -jnp.inf, jnp.log(jnp.where(x == 0, 1, x)))
