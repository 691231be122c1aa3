"""What NumPy and JAX spell differently, for kernels that run at once in one, traced in the other.

A long kernel takes seconds to compile, and milliseconds to run in NumPy for one member.
"""

import math
from collections.abc import Callable
from types import ModuleType

import jax
import numpy as np
from jax import lax

from bayessurv.arrays.batching import each, each_on_host
from bayessurv.arrays.boundary import Array, Item, T, on_device
from bayessurv.arrays.node import Node

_MOST_MEMBERS_AT_ONCE = 256


def runs_at_once(node: Node, *args: object) -> bool:
    return not on_device(node, args) and math.prod(node.shape) <= _MOST_MEMBERS_AT_ONCE


def each_portable(
    kernel: Callable[..., T], node: Node, *args: object, work: int = 0, **static: object
) -> T:
    """As `each`, but in NumPy for a few members. Like JAX, it is silent about inf and NaN."""
    if not runs_at_once(node, args):
        return each(kernel, node, *args, work=work, **static)
    with np.errstate(all="ignore"):
        return each_on_host(kernel, node, *args, **static)


def special(like: Array) -> ModuleType:
    """The module of special functions."""
    if on_device(like):
        return jax.scipy.special
    import scipy.special

    return scipy.special


def max_so_far(values: Array) -> Array:
    """Along the first axis."""
    return lax.cummax(values) if isinstance(values, jax.Array) else np.maximum.accumulate(values)


def min_from(values: Array) -> Array:
    """The least of each row and all later ones."""
    if isinstance(values, jax.Array):
        return lax.cummin(values, reverse=True)
    return np.minimum.accumulate(values[::-1])[::-1]


def repeated(step: Callable[[T], T], state: T, times: int) -> T:
    if on_device(state):
        return lax.fori_loop(0, times, lambda _, state: step(state), state)
    for _ in range(times):
        state = step(state)
    return state


def mapped(change: Callable[[Item], T], rows: Item) -> T:
    """Over the first axis of every array in `rows`."""
    if on_device(rows):
        return jax.vmap(change)(rows)
    count = len(jax.tree.leaves(rows)[0])
    parts = [change(jax.tree.map(lambda x, k=k: x[k], rows)) for k in range(count)]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *parts)
