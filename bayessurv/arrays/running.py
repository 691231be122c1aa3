"""Running sums and products of a column, which for large work halve it twice first.

On a CPU, XLA spends 16 operations on each entry. Halving makes that 4, and the result three
times as fast, but takes longer to compile.
"""

from collections.abc import Callable

import jax.numpy as jnp

from bayessurv.arrays.batching import batch_size
from bayessurv.arrays.boundary import Array, on_device
from bayessurv.arrays.lookup import previous

_LARGE_NUMBERS = 2**16


def running_sum(values: Array) -> Array:
    return _running(values, jnp.add, jnp.cumsum, 0) if on_device(values) else values.cumsum()


def running_product(values: Array) -> Array:
    return _running(values, jnp.multiply, jnp.cumprod, 1) if on_device(values) else values.cumprod()


def _running(
    values: Array,
    combine: Callable[[Array, Array], Array],
    accumulate: Callable[[Array], Array],
    neutral: int,
) -> Array:
    def halving(values: Array, times: int) -> Array:
        if times == 0 or values.size % 2:
            return accumulate(values)
        pairs = halving(combine(values[::2], values[1::2]), times - 1)
        return jnp.stack([combine(previous(pairs, neutral), values[::2]), pairs], axis=-1).ravel()

    return halving(values, 2 * (values.size * batch_size() >= _LARGE_NUMBERS))
