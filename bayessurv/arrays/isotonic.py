"""Weighted isotonic regression, in JAX."""

import jax
import jax.numpy as jnp
from jax import lax

from bayessurv.arrays.boundary import Array
from bayessurv.arrays.lookup import previous, ratio


def isotonic(values: Array, weights: Array) -> Array:
    """The non-decreasing column closest to `values` in weighted least squares.

    Each round pools all adjacent violators at once, which suits a batch and an accelerator where
    the usual stack would not. An entry of weight 0 takes the fit of the entry before it.
    """
    counted = weights > 0
    sums = jnp.stack([jnp.where(counted, weights * values, 0), jnp.where(counted, weights, 0)], -1)

    def pool(state: tuple) -> tuple:
        starts = state[0]
        block = jnp.maximum(jnp.cumsum(starts, dtype=jnp.int32) - 1, 0)
        totals = jax.ops.segment_sum(sums, block, values.size, indices_are_sorted=True)
        fit = ratio(totals[:, 0], totals[:, 1])[block]
        violates = starts & (fit < previous(fit, -jnp.inf))
        return starts & ~violates, fit, violates.any()

    return lax.while_loop(lambda state: state[2], pool, (counted, jnp.zeros_like(values), True))[1]
