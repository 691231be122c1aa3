"""Resampling rows with replacement, as new weights on the same rows."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.boundary import Array, is_traced
from bayessurv.arrays.checks import holds
from bayessurv.arrays.lookup import ratio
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
        return _by_halves(words, weights, cases) * (total / cases)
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


def _by_halves(words: Array, weights: Array, cases: Array) -> Array:
    """Each range of rows gives a binomial share of its cases to its first half.

    The ranges form a heap: 1 is all rows, and k has the halves 2k and 2k + 1. A turn splits one
    level, or an eighth of the rows' worth of a wider one, so the turns grow with log(rows).
    """
    leaves = 1 << max(weights.size - 1, 1).bit_length()
    levels = [jnp.pad(weights, (0, leaves - weights.size))]
    while levels[0].size > 1:
        levels.insert(0, levels[0][::2] + levels[0][1::2])
    sums = jnp.concatenate([levels[0], *levels])
    shares, size = jnp.minimum(ratio(sums[::2], sums[:leaves]), 1), max(leaves // 8, 1)

    def split(counts: jax.Array, start: jax.Array) -> tuple[jax.Array, None]:
        # Past the end of a narrow level this writes numbers that later turns replace.
        whole, share = (lax.dynamic_slice_in_dim(x, start, size) for x in (counts, shares))
        key = key_of(branch(words, "ranges", start))
        first = jax.random.binomial(key, whole, share, dtype=weights.dtype)
        halves = jnp.stack([first, whole - first], axis=-1).ravel()
        return lax.dynamic_update_slice_in_dim(counts, halves, 2 * start, 0), None

    starts = np.append(2 ** np.arange(size.bit_length() - 1), np.arange(size, leaves, size))
    counts = lax.scan(split, jnp.zeros_like(sums).at[1].set(cases), jnp.int32(starts))[0]
    return counts[leaves : leaves + weights.size]
