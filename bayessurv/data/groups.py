"""Which group each row is in, and how groups of unequal size are packed."""

import functools
from collections.abc import Hashable, Iterator, Sequence
from typing import Self, cast

import numpy as np

from bayessurv.arrays.boundary import ArrayLike, is_traced, padded_size
from bayessurv.arrays.checks import as_array, is_missing, require
from bayessurv.arrays.node import Layout


class Groups:
    """The labels, in order, and each row's position among them. Hashable, so static under jit."""

    def __init__(self, labels: Sequence[Hashable], codes: np.ndarray) -> None:
        self.labels, self.codes = tuple(labels), np.asarray(codes, np.int64)

    @classmethod
    def of(cls, group: ArrayLike, rows: int, name: str = "group") -> Self:
        if isinstance(group, cls):
            return group
        if is_traced(group):
            raise ValueError(
                f"{name} sets the shape of the result, so it cannot be traced. Pass it as a NumPy "
                "array, or build the Lifetimes outside the jitted function."
            )
        # Through object, since NumPy would turn a NaN among texts into the label "nan".
        listed = isinstance(group, list | tuple)
        values = np.array(group, object) if listed else np.asarray(as_array(group, name))
        if values.shape != (rows,):
            raise ValueError(
                f"{name} must have one label a row, so length {rows}; it has shape {values.shape}. "
                "All members of a batch share it."
            )
        require(~is_missing(values), f"{name} has a missing label", "Label the row or remove it.")
        labels, codes = factorise(values, name)
        return cls(labels, codes).in_order(getattr(getattr(group, "dtype", None), "categories", ()))

    def in_order(self, order: Sequence[Hashable]) -> Self:
        """The same groups, arranged as a categorical column's categories are."""
        place = {label: position for position, label in enumerate(self.labels)}
        positions = [place[label] for label in order if label in place]
        if len(positions) != len(self.labels):
            return self
        return type(self)([self.labels[p] for p in positions], np.argsort(positions)[self.codes])

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.codes, minlength=len(self.labels))

    @property
    def row_labels(self) -> np.ndarray:
        return np.array(self.labels)[self.codes]

    @functools.cached_property
    def layout(self) -> Layout:
        """Blocks of like-sized groups, so that padding at most quadruples the rows."""
        if self.sizes.size * self.sizes.max() <= max(2 * self.codes.size, 4096):
            return (tuple(range(self.sizes.size)),)
        classes = np.log2(self.sizes).astype(int) // 2
        return tuple(tuple(np.flatnonzero(classes == c).tolist()) for c in np.unique(classes))

    def blocks(self, copies: int = 1) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for block in map(np.array, self.layout):
            yield self.rows_of(
                block, row_capacity(int(self.sizes[block].max()), copies * block.size)
            )

    @functools.cached_property
    def _order(self) -> np.ndarray:
        narrow = self.codes.astype(np.min_scalar_type(len(self.labels)))  # Radix sort applies.
        return np.argsort(narrow, kind="stable")

    def rows_of(self, groups: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Row numbers of shape (groups, width), and which of them are not padding."""
        starts, offsets = np.cumsum(self.sizes) - self.sizes, np.arange(width)
        real = offsets < self.sizes[groups, None]
        return self._order[np.where(real, starts[groups, None] + offsets, 0)], real

    def __hash__(self) -> int:
        return hash((self.labels, self.codes.size))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Groups)
            and self.labels == other.labels
            and np.array_equal(self.codes, other.codes)
        )


def row_capacity(rows: int, copies: int) -> int:
    """The padded length of a table. A few small data sets all share one."""
    return padded_size(max(rows, 144) if copies <= 64 else rows, copies)


def table_capacity(rows: int, width: int, copies: int) -> int:
    """The length for a table of so many distinct times, from rows padded to `width`.

    It is shorter only where that saves much, since another length means another compilation.
    """
    return (
        width if width <= 360 or rows > width // 2 + 1 else min(row_capacity(rows, copies), width)
    )


def position_of(label: Hashable, labels: tuple[Hashable, ...] | None) -> int:
    if labels is None:
        raise KeyError(f"There is no group {label!r}: these data were given no group=.")
    if label not in labels:
        shown = ", ".join(map(repr, labels[:20])) + (", ..." if len(labels) > 20 else "")
        raise KeyError(f"There is no group {label!r}. The groups are {shown}.")
    return labels.index(label)


def positions_of(
    label: Hashable | Sequence[Hashable], more: tuple, labels: tuple[Hashable, ...] | None
) -> int | tuple[int, ...]:
    """One label's position; or, for a list or for further labels, a tuple of positions."""
    listed = isinstance(label, list | tuple | np.ndarray)
    if not listed and not more:
        return position_of(cast(Hashable, label), labels)
    wanted = [*(cast(Sequence[Hashable], label) if listed else [label]), *more]
    positions = tuple(position_of(cast(Hashable, one), labels) for one in wanted)
    if not positions or len(set(positions)) < len(positions):
        raise ValueError(f"Name at least one group, and each only once; got {wanted}.")
    return positions


def factorise(values: np.ndarray, name: str) -> tuple[list[Hashable], np.ndarray]:
    if values.dtype != object:
        distinct, codes = np.unique(values, return_inverse=True)
        return (distinct.astype(str) if values.dtype.kind in "mMS" else distinct).tolist(), codes
    try:
        labels = sorted(set(values))
    except TypeError:
        raise ValueError(f"{name} mixes kinds of label. Use all text or all numbers.") from None
    place = {label: position for position, label in enumerate(labels)}
    plain = [label.item() if isinstance(label, np.generic) else label for label in labels]
    plain = [label if isinstance(label, int | float) else str(label) for label in plain]
    return plain, np.fromiter(map(place.__getitem__, values), np.int64, values.size)
