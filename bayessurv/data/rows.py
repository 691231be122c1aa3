"""What all kinds of data share: rows with weights, groups and batch axes."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, ClassVar, Self

import jax
import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, namespace, on_device, to_host
from bayessurv.arrays.checks import holds, non_negative, require
from bayessurv.arrays.node import Node, broadcast_shapes, column, static
from bayessurv.data.groups import Groups, positions_of
from bayessurv.display import tables

if TYPE_CHECKING:
    import pandas as pd


class Rows(Node):
    """Columns of shape (*batch, n)."""

    weights: Array | None = column(default=None)
    groups: Groups | None = static(default=None)

    route_to_lifetimes: ClassVar[str] = (
        "For Intervals use bs.turnbull, bs.fit_distribution or a prior's posterior."
    )

    def _store(
        self,
        weights: ArrayLike | None,
        group: ArrayLike | None,
        copy: bool,
        **columns: Array | None,
    ) -> None:
        """Check that the columns, the first of which sets the length, belong together."""
        first, leading = next(iter(columns.items()))
        if leading is None or leading.ndim == 0:
            raise ValueError(f"{first} must be an array with one entry a row, not a single number.")
        if leading.size == 0:
            raise ValueError(f"The data are empty: {first} has no rows. Pass at least one.")
        columns["weights"] = None if weights is None else non_negative(weights, "weights")
        given = {name: array for name, array in columns.items() if array is not None}
        rows = leading.shape[-1]
        for name, array in given.items():
            if array.shape[-1:] != (rows,):
                raise ValueError(
                    f"{name} has shape {array.shape} and {first} has shape {leading.shape}. "
                    "Their lengths must match, with one entry a row on the last axis."
                )
        shape = broadcast_shapes(*(array.shape[:-1] for array in given.values()))
        groups = None if group is None else Groups.of(group, rows)
        if weights is not None:
            _require_some_weight(given["weights"], groups)
        if copy:
            given = jax.tree.map(_frozen_copy, given)
        # Views of one shape, so that `jax.vmap` can run over the data.
        given = jax.tree.map(lambda x: namespace(x).broadcast_to(x, (*shape, rows)), given)
        Node.__init__(self, groups=groups, **given)

    def __len__(self) -> int:
        return int(jax.tree.leaves(self)[0].shape[-1])

    @property
    def labels(self) -> tuple[Hashable, ...] | None:
        """The groups' labels in the order of the group axis, or None without groups."""
        return None if self.groups is None else self.groups.labels

    @property
    def group(self) -> np.ndarray | None:
        """Each row's label, of shape (n,), or None without groups."""
        return None if self.groups is None else self.groups.row_labels

    def select(self, label: Hashable | Sequence[Hashable], *more: Hashable) -> Self:
        """The rows of the group with this label, as data without groups.

        Several labels, or a list of them, keep those groups, in the order given.
        """
        positions = positions_of(label, more, self.labels)
        assert self.groups is not None
        rows = np.flatnonzero(np.isin(self.groups.codes, positions))
        chosen = jax.tree.map(lambda array: array[..., rows], self.pooled())
        if isinstance(positions, int):
            return chosen
        codes = np.argsort(positions)[np.searchsorted(sorted(positions), self.groups.codes[rows])]
        return chosen._replace(groups=Groups([self.groups.labels[p] for p in positions], codes))

    def pooled(self) -> Self:
        """The same rows as one sample, without their groups."""
        return self._replace(groups=None)

    def to_frame(self) -> "pd.DataFrame":
        """The rows as a pandas frame, with a column for each batch axis."""
        names = sorted(self._arrays, key=lambda name: name == "weights")
        columns = {"group": self.group} | to_host({n: getattr(self, n) for n in names})
        return tables.as_frame(tables.keyed(columns, self.shape, None, len(self)))

    def _counts(self) -> Array:
        """The weights, or ones."""
        if self.weights is not None:
            return self.weights
        return namespace(self).ones((1,) * self._rank + (len(self),))

    def _describe(self, *facts: str) -> str:
        parts = [f"n={len(self)}", *facts]
        if self.shape:
            parts.append(f"batch={self.shape}")
        if self.labels is not None:
            parts.append(
                f"groups={list(self.labels) if len(self.labels) <= 8 else len(self.labels)}"
            )
        if self.weights is not None:
            parts.append("weighted")
        return tables.printable(f"{type(self).__name__}({', '.join(parts)})")


def _frozen_copy(array: Array) -> Array:
    if on_device(array):
        return array
    array = np.array(array)
    array.flags.writeable = False
    return array


def _require_some_weight(weights: Array, groups: Groups | None) -> None:
    fix = "Give at least one row a positive weight."
    require(weights.sum(axis=-1) > 0, "The weights are all zero, so the data are empty", fix)
    if groups is None or holds(weights > 0):
        return
    for block, (rows, real) in zip(groups.layout, groups.blocks(), strict=True):
        occupied = ((weights[..., rows] > 0) & real).any(axis=-1)
        labels = np.array([groups.labels[position] for position in block], object)
        if not holds(occupied):
            empty = labels[~np.asarray(occupied).reshape(-1, labels.size).all(axis=0)][0]
            raise ValueError(f"The weights of group {empty!r} are all zero. {fix}")
