"""Run mathematics written for one curve over draws, batches and groups of unequal size."""

import contextvars
import functools
import inspect
import itertools
import math
from collections.abc import Callable
from typing import Annotated, Any, get_args, get_origin

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.boundary import Array, T, in_threads, on_device, run
from bayessurv.arrays.memory import block_numbers, device_memory
from bayessurv.arrays.node import (
    Node,
    broadcast_shapes,
    column,
    insert_axes,
    is_ragged,
    without_notes,
)
from bayessurv.arrays.progress import progress
from bayessurv.arrays.selection import common_layout, join_blocks, member_at, take
from bayessurv.arrays.sharding import keeping_shards

# Working numbers in one chunk of a NumPy batch, and the work below which compiling dominates.
_CHUNK_NUMBERS = 2**23
_SMALL_NUMBERS = 2**16
_AXES: contextvars.ContextVar[tuple[str, ...]] = contextvars.ContextVar("axes", default=())
_MEMBERS: contextvars.ContextVar[int] = contextvars.ContextVar("members", default=1)


class _Scalars(Node):
    value: Array


class _Columns(Node):
    value: Array = column()


class _Matrices(Node):
    value: Array = column(axes=2)


_MARKERS = (_Scalars, _Columns, _Matrices)


def marked(array: Array, own_axes: int) -> Node:
    """An array whose last axes are its own, for the rare kernel that cannot declare how many."""
    return _MARKERS[own_axes](value=array)


def each(kernel: Callable[..., T], *args: object, work: int = 0, **static: object) -> T:
    """Apply `kernel` to every member of a batch.

    Nodes among `args`, and arrays that the kernel declares as `Scalar`, `Column` or `Matrix`,
    broadcast against each other and arrive as single members. All else is shared. Results gain
    the batch axes. `work` is the count of working numbers that one member needs beyond its input,
    and sets the size of chunks.
    """
    options = tuple(sorted(static.items()))
    compute = functools.partial(_in_chunks, kernel, options, work=work)
    return _over_blocks(compute, _aligned(kernel, args))


def _over_blocks(compute: Callable[[tuple], T], args: tuple) -> T:
    """Apply a function of dense arguments to each block of groups, if there are several."""
    leaves = jax.tree.leaves(args, is_leaf=is_ragged)
    layouts = {leaf.layout for leaf in leaves if is_ragged(leaf)}
    if not layouts:
        return compute(args)
    rank = len(_shape(args))  # This also refuses a mismatch before blocks would hide it.
    layout = common_layout(layouts)
    blocks = [_on_nodes(functools.partial(take, axis=rank - 1, index=b), args) for b in layout]
    return join_blocks([compute(block) for block in blocks], layout, rank)


def _aligned(kernel: Callable[..., object], args: tuple) -> tuple:
    """The arguments with batch axes as nodes of one rank, and without their notes."""
    declared = itertools.chain(_declared_axes(kernel), itertools.repeat(None))
    args = tuple(
        without_notes(arg)
        if axes is None or arg is None or isinstance(arg, Node)
        else marked(arg, axes)
        for arg, axes in zip(args, declared, strict=False)
    )
    rank = max(arg._rank for arg in args if isinstance(arg, Node))
    return _on_nodes(lambda node: insert_axes(node, 0, rank - node._rank), args)


@functools.lru_cache(maxsize=1024)
def _declared_axes(kernel: Callable[..., object]) -> list[int | None]:
    def own_axes(kind: object) -> int | None:
        marks = [get_args(x)[1] for x in (kind, *get_args(kind)) if get_origin(x) is Annotated]
        return marks[0] if marks else None

    return [own_axes(x.annotation) for x in inspect.signature(kernel).parameters.values()]


def each_on_host(kernel: Callable[..., T], *args: object, **static: object) -> T:
    """As `each`, but a plain loop that compiles nothing, for a kernel that takes NumPy arrays."""
    compute = functools.partial(_one_by_one, functools.partial(kernel, **static))
    return _over_blocks(compute, _aligned(kernel, args))


def _one_by_one(kernel: Callable[..., T], args: tuple) -> T:
    shape, results = _shape(args), []
    with progress(math.prod(shape), "Computing a batch") as advance:
        for index in np.ndindex(shape):
            single = _on_nodes(functools.partial(member_at, index=index), args)
            results.append(kernel(*_unmarked(single)))
            advance(1)

    def join(*parts: np.ndarray) -> np.ndarray:
        whole = np.stack(parts) if len(parts) > 1 else np.asarray(parts[0])[None]
        return whole.reshape(shape + whole.shape[1:])

    return jax.tree.map(join, *results)


def _unmarked(args: tuple) -> list[object]:
    return [arg.value if isinstance(arg, _MARKERS) else arg for arg in args]


def batch_max(count: Array) -> Array:
    """Inside a kernel, the largest count in the batch: one trip count keeps a loop cheap."""
    for name in _AXES.get():
        count = jax.lax.pmax(count, name)
    return count


def batch_size() -> int:
    """Inside a kernel, how many members are computed together."""
    return _MEMBERS.get()


def blockwise(task: Callable[[Array], T], points: Array, work: int) -> T:
    """Inside a kernel, `task` at each of a column of points, as many at once as a block holds.

    `work` is the count of working numbers for one point of one member.
    """
    size = block_numbers() // (work * batch_size())
    if size < 2 or points.size < 2:
        return jax.lax.map(task, points)
    if size >= points.size:
        return jax.vmap(task)(points)
    # Padded, since a shorter last block would be compiled apart.
    blocks = jnp.pad(points, (0, -points.size % size), "edge").reshape(-1, size)
    found = jax.lax.map(jax.vmap(task), blocks)
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[: points.size], found)


def _on_nodes(change: Callable[[Node], Node], args: tuple) -> tuple:
    return tuple(change(arg) if isinstance(arg, Node) else arg for arg in args)


def _shape(args: tuple) -> tuple[int, ...]:
    return broadcast_shapes(*(arg.shape for arg in args if isinstance(arg, Node)))


def _in_chunks(kernel: Callable[..., object], options: tuple, args: tuple, work: int) -> Any:
    if on_device(args):
        return run(_over_batch, *args, member=kernel, options=options)
    shape = _shape(args)
    total = math.prod(shape) * work
    most = _CHUNK_NUMBERS if device_memory() is None else 16 * block_numbers()
    if total <= most or math.prod(shape) == 1:
        small = total + sum(leaf.size for leaf in jax.tree.leaves(args)) <= _SMALL_NUMBERS
        return run(_over_batch, *args, small=small, member=kernel, options=options)
    axis = int(np.argmax(shape))
    step = -(-shape[axis] // -(-total // most))
    # The last chunk overlaps the one before, so that all share one compilation.
    starts = [min(start, shape[axis] - step) for start in range(0, shape[axis], step)]

    def compute(start: int) -> object:
        select = functools.partial(take, axis=axis, index=slice(start, start + step))
        return _in_chunks(kernel, options, _on_nodes(select, args), work)

    def store(start: int, part: object) -> None:
        for target, values in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
            target[(slice(None),) * axis + (slice(start, start + step),)] = values

    first = compute(0)
    whole = jax.tree.map(lambda part: np.empty(shape + part.shape[len(shape) :], part.dtype), first)
    store(0, first)
    with progress(len(starts) - 1, "Computing a batch") as advance:

        def finish(start: int) -> None:
            store(start, compute(start))
            advance(1)

        in_threads(finish, starts[1:])
    return whole


def _over_batch(*args: object, member: Callable[..., object], options: tuple) -> object:
    shape = _shape(args)
    leaves, tree = jax.tree.flatten(args)
    batched = [isinstance(arg, Node) for arg in args for _ in jax.tree.leaves(arg)]
    names = tuple(f"bayessurv_{axis}" for axis in range(len(shape)))

    def descend(axis: int, leaves: list[Array]) -> object:
        if axis == len(shape):
            return member(*_unmarked(jax.tree.unflatten(tree, leaves)), **dict(options))
        # An axis of length 1 is shared, not copied: work on it is then done once.
        shared = [b and x.shape[0] < shape[axis] for x, b in zip(leaves, batched, strict=True)]
        axes = [0 if b and not s else None for b, s in zip(batched, shared, strict=True)]
        leaves = [x[0] if s else x for x, s in zip(leaves, shared, strict=True)]
        inner = functools.partial(descend, axis + 1)
        return jax.vmap(inner, in_axes=(axes,), axis_name=names[axis])(leaves)

    token, count = _AXES.set(names), _MEMBERS.set(math.prod(shape))
    try:
        of_batch = [x for x, b in zip(leaves, batched, strict=True) if b]
        return keeping_shards(functools.partial(descend, 0), of_batch, len(shape))(leaves)
    finally:
        _AXES.reset(token)
        _MEMBERS.reset(count)
