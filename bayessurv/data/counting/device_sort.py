"""Sorting one member's integer keys inside a kernel."""

import jax
import jax.numpy as jnp
from jax import lax

from bayessurv.arrays.batching import batch_size

_LEAST_MEMBERS, _MOST_KEYS = 256, 1024


def sorted_keys(keys: jax.Array) -> jax.Array:
    """Before JAX 0.11 a CPU sorts on one core, and a network is three times as fast on a batch."""
    slow = jax.__version_info__ < (0, 11) and jax.default_backend() == "cpu"
    fits = batch_size() >= _LEAST_MEMBERS and keys.size <= _MOST_KEYS
    if slow and fits and jax.device_count() == 1:
        return _by_network(keys)
    return lax.sort(keys, is_stable=False)


@jax.custom_batching.custom_vmap
def _by_network(keys: jax.Array) -> jax.Array:
    """A bitonic network along the first axis, so that each exchange is of whole rows."""
    places, flips = jnp.arange(len(keys)), []
    for top in range((len(keys) - 1).bit_length()):
        flips += [2 ** (top + 1) - 1, *(2**bit for bit in reversed(range(top)))]

    def exchange(keys: jax.Array, flip: jax.Array) -> tuple[jax.Array, None]:
        partner = jnp.where(places ^ flip < len(keys), places ^ flip, places)
        others = keys.at[partner].get(mode="promise_in_bounds", wrap_negative_indices=False)
        first = jnp.expand_dims(places < partner, range(1, keys.ndim))
        return jnp.where(first, jnp.minimum(keys, others), jnp.maximum(keys, others)), None

    return lax.scan(exchange, keys, jnp.array(flips, jnp.int32))[0]


@_by_network.def_vmap
def _with_members_last(size: int, batched: list[bool], keys: jax.Array) -> tuple[jax.Array, bool]:
    return jnp.moveaxis(_by_network(jnp.moveaxis(keys, 0, -1)), -1, 0), True
