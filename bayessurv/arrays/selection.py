"""Picking out members of a batch, and taking blocks of groups apart and together."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np

from bayessurv.arrays.boundary import Array, T, namespace
from bayessurv.arrays.node import (
    Layout,
    Node,
    Ragged,
    is_ragged,
)
from bayessurv.arrays.sharding import gathered

NodeT = TypeVar("NodeT", bound=Node)


def take(node: NodeT, axis: int, index: int | slice | tuple[int, ...]) -> NodeT:
    """Select along a batch axis: an int drops the axis, a tuple of positions keeps it."""
    before = (slice(None),) * axis

    def select(leaf: Any) -> Any:
        if is_ragged(leaf):
            if leaf.axis == axis:
                return _take_groups(leaf, index)
            return jax.tree.map(select, leaf)
        leaf = gathered(leaf, axis)
        if isinstance(index, int):
            return leaf[(*before, index if leaf.shape[axis] > 1 else 0, ...)]
        positions = index if isinstance(index, slice) else np.array(index)
        return leaf if leaf.shape[axis] == 1 else leaf[(*before, positions)]

    return jax.tree.map(select, node, is_leaf=is_ragged)


def members(node: NodeT) -> Iterator[NodeT]:
    """The single members of a batch, in C order."""
    if not node.shape:
        yield node
        return
    for position in range(node.shape[0]):
        yield from members(take(node, 0, position))


def move_first_axis_inside(node: NodeT) -> NodeT:
    """Move the first batch axis behind the others, where a `column` field hides it."""
    last = node._rank - 1

    def move(leaf: Any) -> Any:
        if is_ragged(leaf):
            return Ragged(map(move, leaf.parts), leaf.layout, leaf.own_axes + 1)
        return namespace(leaf).moveaxis(leaf, 0, last)

    return jax.tree.map(move, node, is_leaf=is_ragged)


def pool_groups(columns: Array | Ragged) -> Array:
    """Join the groups' columns end to end: (*batch, groups, length) to (*batch, total)."""
    parts = columns.parts if isinstance(columns, Ragged) else (columns,)
    return namespace(parts).concatenate([p.reshape(*p.shape[:-2], -1) for p in parts], axis=-1)


def by_row(columns: Array | Ragged, reduce: Callable[[Array], Array]) -> Array:
    """Reduce the last axis of a dense or ragged array, with no compilation."""
    if not isinstance(columns, Ragged):
        return reduce(columns)
    return _concatenate_groups(Ragged(map(reduce, columns.parts), columns.layout, own_axes=0))


def dense(columns: Array | Ragged) -> Array:
    """One array, from blocks of groups whose columns are equally long."""
    return _concatenate_groups(columns) if isinstance(columns, Ragged) else columns


def all_values(columns: Array | Ragged) -> Array:
    """Every entry of a dense or ragged array, as one flat array."""
    parts = [gathered(part).ravel() for part in jax.tree.leaves(columns)]
    return namespace(columns).concatenate(parts)


def member_at(node: NodeT, index: tuple[int, ...]) -> NodeT:
    for position in index:
        node = take(node, 0, int(position))
    return node


def join_blocks(results: list[T], layout: Layout, rank: int) -> T:
    """One result from those of the blocks of groups, each with `rank` batch axes.

    A node's columns stay in their blocks. Other columns do so only if their lengths differ.
    """

    def join(*parts: Array, in_node: bool = False) -> object:
        if isinstance(parts[0], Node):
            return jax.tree.map(functools.partial(join, in_node=True), *parts)
        whole = Ragged(parts, layout, own_axes=parts[0].ndim - rank)
        alike = len({part.shape[rank:] for part in parts}) == 1
        return _concatenate_groups(whole) if alike and not (in_node and whole.own_axes) else whole

    return jax.tree.map(join, *results, is_leaf=lambda part: isinstance(part, Node))


def by_block(change: Callable[..., T], *nodes: object) -> T:
    """Apply a NumPy function to each dense block of nodes or columns that share one layout."""
    leaves = jax.tree.leaves(nodes, is_leaf=is_ragged)
    layout = next((leaf.layout for leaf in leaves if is_ragged(leaf)), None)
    if layout is None:
        return change(*nodes)
    blocks = [
        change(*jax.tree.map(lambda x, k=k: x.parts[k], nodes, is_leaf=is_ragged))
        for k in range(len(layout))
    ]
    return jax.tree.map(lambda *parts: Ragged(parts, layout), *blocks)


def move_own_axis_first(values: Array) -> Array:
    """From (*batch, draws, times) to (draws, *batch, times), in each block of any groups."""
    return by_block(lambda part: np.moveaxis(part, -2, 0), values)


def common_layout(layouts: set[Layout]) -> Layout:
    if len(layouts) == 1:
        return next(iter(layouts))
    places = [_places(layout) for layout in layouts]
    blocks: dict[tuple[int, ...], list[int]] = {}
    for group in sorted(places[0]):
        blocks.setdefault(tuple(place[group][0] for place in places), []).append(group)
    return tuple(map(tuple, blocks.values()))


@functools.lru_cache(maxsize=16)
def _places(layout: Layout) -> dict[int, tuple[int, int]]:
    return {g: (k, slot) for k, block in enumerate(layout) for slot, g in enumerate(block)}


def _take_groups(leaf: Ragged, index: Any) -> Any:
    if index in leaf.layout:
        return leaf.parts[leaf.layout.index(index)]
    places = _places(leaf.layout)
    before: tuple = (slice(None),) * leaf.axis
    if isinstance(index, int):
        block, slot = places[index]
        return leaf.parts[block][(*before, slot)]
    chosen: dict[int, list[tuple[int, int]]] = {}
    for position, group in enumerate(index):
        chosen.setdefault(places[group][0], []).append((position, places[group][1]))
    parts = [leaf.parts[k][(*before, np.array([s for _, s in at]))] for k, at in chosen.items()]
    layout = tuple(tuple(position for position, _ in at) for at in chosen.values())
    return parts[0] if len(parts) == 1 else Ragged(parts, layout, leaf.own_axes)


def _concatenate_groups(whole: Ragged) -> Array:
    order = np.argsort(np.concatenate(whole.layout))
    joined = namespace(whole).concatenate(whole.parts, axis=whole.axis)
    return joined[(slice(None),) * whole.axis + (order,)]
