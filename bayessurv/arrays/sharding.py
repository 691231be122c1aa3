"""Batches on a mesh with explicit axes, which `jax.make_mesh` gives by default.

There JAX wants a sharding stated for each gather and loop. A kernel works on one member at a time,
so it is enough to state that of its results, and leave the inside to the compiler.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.sharding import NamedSharding, PartitionSpec


def keeping_shards(
    compute: Callable[..., Any], batched: list[Any], rank: int
) -> Callable[..., Any]:
    """`compute`, whose results are sharded as the first `rank` axes of the `batched` arrays are."""
    shardings = [jax.typeof(leaf).sharding for leaf in batched]
    mesh = next((s.mesh for s in shardings if s.mesh.explicit_axes), None)
    if mesh is None:
        return compute
    axes = (
        next((s.spec[axis] for s in shardings if s.spec[axis] is not None), None)
        for axis in range(rank)
    )
    results = NamedSharding(mesh, PartitionSpec(*axes))

    def on_mesh(*args: Any) -> Any:
        with jax.sharding.use_abstract_mesh(mesh):
            inside = jax.sharding.auto_axes(compute, axes=mesh.explicit_axes, out_sharding=results)
            return inside(*args)

    return on_mesh


def gathered(values: Any, axis: int | None = None) -> Any:
    """`values` with one axis, or all, whole on each device: for steps that cut across a batch."""
    if not isinstance(values, jax.Array):
        return values
    sharding = jax.typeof(values).sharding
    kept = [None if axis in (k, None) else name for k, name in enumerate(sharding.spec)]
    if kept == list(sharding.spec):
        return values
    return _reshard(values, PartitionSpec(*kept))


@functools.partial(jax.jit, static_argnames="spec")
def _reshard(values: Any, spec: PartitionSpec) -> Any:
    with jax.sharding.use_abstract_mesh(jax.typeof(values).sharding.mesh):
        return jax.sharding.reshard(values, spec)
