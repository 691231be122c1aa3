"""Resampling rows with replacement, as new weights on the same rows."""

import jax
import jax.numpy as jnp
from jax import lax

from bayessurv.arrays.boundary import Array, is_traced
from bayessurv.arrays.checks import holds
from bayessurv.arrays.lookup import ratio, sum_from
from bayessurv.arrays.seeds import branch, key_of, uniforms


def has_many_cases(weights: Array | None) -> bool:
    """Whether drawing a count for each row beats drawing a row for each case."""
    if weights is None:
        return False
    parts = jax.tree.leaves(weights)
    return is_traced(weights) or not all(holds(part.mean(axis=-1) <= 32) for part in parts)


def resampled_weights(words: Array, weights: Array, many: bool) -> Array:
    """Multinomial counts: as many cases as the weights add up to, each drawn by its weight.

    The counts are rescaled to the same total, which matters only for fractional weights.
    """
    running = jnp.cumsum(weights)
    total, size = running[-1], weights.size
    cases = jnp.maximum(jnp.round(total), 1)
    if many:
        # Each row takes a binomial share of the cases that are left.
        shares = jnp.minimum(ratio(weights, sum_from(weights)), 1)

        def share_out(
            left: jax.Array, row: tuple[jax.Array, jax.Array]
        ) -> tuple[jax.Array, jax.Array]:
            key = key_of(branch(words, "row", row[0]))
            count = jax.random.binomial(key, left, row[1], dtype=weights.dtype)
            return left - count, count

        return lax.scan(share_out, cases, (jnp.arange(size), shares))[1] * (total / cases)
    # With unit weights in front of the padding, a uniform number is its own row number.
    unit = jnp.all(weights == (jnp.arange(size) < total))

    def add(turn: jax.Array, counts: jax.Array) -> jax.Array:
        place = uniforms(branch(words, "cases", turn), (size,), weights.dtype) * total
        row = lax.cond(
            unit,
            lambda: jnp.minimum(place, total - 1).astype(jnp.int32),
            lambda: jnp.searchsorted(running, place).astype(jnp.int32),
        )
        real = jnp.arange(size, dtype=weights.dtype) < cases - turn.astype(weights.dtype) * size
        return counts.at[row].add(real.astype(weights.dtype))

    turns = jnp.ceil(cases / size).astype(jnp.int32)
    return lax.fori_loop(jnp.int32(0), turns, add, jnp.zeros_like(weights)) * (total / cases)
