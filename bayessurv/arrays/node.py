"""Immutable pytrees that may stand for a whole batch.

Every array in a node starts with the same number of batch axes, each of full length or of
length 1. A field's declaration says how many axes of its own follow them. So a node stays
meaningful when `jax.vmap` adds or removes a leading axis.
"""

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, Self, TypeGuard, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.boundary import Array, Scalar, T

Layout = tuple[tuple[int, ...], ...]
_REQUIRED = object()


@dataclasses.dataclass(frozen=True)
class Field:
    """How a node treats one attribute."""

    role: str
    default: object = _REQUIRED
    own_axes: int = 0


def column(*, default: object = _REQUIRED, axes: int = 1) -> Any:
    """An array, or a node, with an axis of its own after the batch axes."""
    return Field("array", default, own_axes=axes)


def static(*, default: object = _REQUIRED) -> Any:
    """A hashable setting that selects the compiled code."""
    return Field("static", default)


def note(*, default: object = None) -> Any:
    """A hashable description, such as labels, that kernels never see."""
    return Field("note", default)


def attached(*, default: None) -> Any:
    """A host object outside the pytree: it is None after a JAX transformation."""
    return Field("attached", default)


@jax.tree_util.register_pytree_node_class
class Ragged:
    """An array whose groups need unequal lengths, kept as dense blocks of like-sized groups.

    `parts[k]` holds the groups `layout[k]` on the axis that `own_axes` others follow.
    """

    def __init__(self, parts: Iterable[Array], layout: Layout, own_axes: int = 1) -> None:
        self.parts, self.layout, self.own_axes = tuple(parts), layout, own_axes

    @property
    def ndim(self) -> int:
        return int(self.parts[0].ndim)

    @property
    def axis(self) -> int:
        return self.ndim - self.own_axes - 1

    @property
    def shape(self) -> tuple[int, ...]:
        shape = [max(lengths) for lengths in zip(*(p.shape for p in self.parts), strict=True)]
        shape[self.axis] = sum(map(len, self.layout))
        return tuple(shape)

    def tree_flatten(self) -> tuple[Sequence[object], tuple]:
        return self.parts, (self.layout, self.own_axes)

    @classmethod
    def tree_unflatten(cls, description: tuple, parts: Iterable[Array]) -> Self:
        return cls(parts, *description)


def is_ragged(value: object) -> TypeGuard[Ragged]:
    return isinstance(value, Ragged)


@dataclass_transform(
    eq_default=False, kw_only_default=True, field_specifiers=(column, static, note, attached)
)
class Node:
    """Base of every result. Annotated attributes are its fields; unmarked ones are arrays."""

    _fields: ClassVar[dict[str, Field]] = {}
    _arrays: ClassVar[tuple[str, ...]] = ()
    _settings: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, init: bool = True) -> None:
        """`init=False` tells a type checker that the class keeps the constructor of its base."""
        super().__init_subclass__()
        fields: dict[str, Field] = {}
        for base in reversed(cls.__mro__[1:]):
            fields.update(getattr(base, "_fields", {}))
        for name, annotation in inspect.get_annotations(cls).items():
            if "ClassVar" not in str(annotation):
                given = cls.__dict__.get(name, _REQUIRED)
                fields[name] = given if isinstance(given, Field) else Field("array", given)
        cls._fields = fields
        cls._arrays = tuple(name for name, f in fields.items() if f.role == "array")
        cls._settings = tuple(name for name, f in fields.items() if f.role in ("static", "note"))
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def __init__(self, **values: object) -> None:
        values = {name: f.default for name, f in self._fields.items()} | values
        wrong = [n for n, v in values.items() if v is _REQUIRED or n not in self._fields]
        if wrong:
            raise TypeError(f"{type(self).__name__} has missing or unknown fields: {wrong}")
        ranks = self._ranks(values)
        for name, rank in ranks.items():
            values[name] = insert_axes(values[name], 0, max(ranks.values()) - rank)
        self.__dict__.update(values)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; make a new one instead.")

    def _flatten(self) -> tuple[Sequence[object], tuple]:
        held = self.__dict__
        return [held[n] for n in self._arrays], tuple(held[n] for n in self._settings)

    @classmethod
    def _unflatten(cls, settings: tuple, arrays: Iterable[object]) -> Self:
        node = object.__new__(cls)
        node.__dict__.update(dict.fromkeys(cls._fields))
        node.__dict__.update(zip(cls._arrays + cls._settings, (*arrays, *settings), strict=True))
        return node

    @classmethod
    def _build(cls, **values: object) -> Self:
        """Construct from fields, without a subclass's conversion and validation."""
        node = object.__new__(cls)
        Node.__init__(node, **values)
        return node

    def _replace(self, **changes: object) -> Self:
        return self._build(**({name: self.__dict__[name] for name in self._fields} | changes))

    @property
    def _rank(self) -> int:
        return max(self._ranks(self.__dict__).values())

    def _ranks(self, values: dict[str, object]) -> dict[str, int]:
        given = (name for name in self._arrays if values[name] is not None)
        return {name: _rank(values[name]) - self._fields[name].own_axes for name in given}

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch axes, in the order (draw, batch, group)."""
        rank = self._rank
        leaves = jax.tree.leaves(self, is_leaf=is_ragged)
        return broadcast_shapes(*(getattr(leaf, "shape", ())[:rank] for leaf in leaves))

    def is_valid(self) -> Scalar:
        """False where traced input, which could not be refused, was invalid."""
        valid = jnp.array(True)
        for name in self._arrays:
            child = self.__dict__[name]
            if isinstance(child, Node) and not self._fields[name].own_axes:
                valid &= child.is_valid()
        return valid


def broadcast_shapes(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    distinct = set(shapes)
    try:
        return np.broadcast_shapes(*distinct)
    except ValueError:
        listed = " and ".join(map(str, sorted(s for s in distinct if any(n > 1 for n in s))))
        raise ValueError(
            f"The batch shapes {listed} do not broadcast. Give them equal lengths, or add axes "
            "of length 1; groups are the last batch axis."
        ) from None


def _rank(value: object) -> int:
    return value._rank if isinstance(value, Node) else getattr(value, "ndim", 0)


def insert_axes(tree: T, position: int, count: int) -> T:
    """Give every array `count` new axes of length 1 at `position`."""
    if count == 0:
        return tree
    index = (slice(None),) * position + (None,) * count
    return jax.tree.map(lambda x: x[index] if hasattr(x, "ndim") else x, tree)


def map_nodes(change: Callable[[Any], Any], value: object) -> Any:
    """Rebuild a node from its innermost nodes outward, passing each through `change`."""
    if not isinstance(value, Node):
        return value
    arrays, settings = value._flatten()
    return change(value._unflatten(settings, [map_nodes(change, array) for array in arrays]))


def without_notes(value: T) -> T:
    """A copy that describes nothing, so that other labels reuse the same compiled code."""

    def strip(node: Node) -> Node:
        node.__dict__.update({n: f.default for n, f in node._fields.items() if f.role == "note"})
        return node

    return map_nodes(strip, value)
