"""Adding risk tables, and dropping the padding that this leaves."""

from collections.abc import Callable
from typing import Any, Literal, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, namespace, on_device
from bayessurv.arrays.node import Ragged
from bayessurv.arrays.selection import by_block, members
from bayessurv.data.counting.counts import Counts
from bayessurv.data.counting.marks import Marks, sort_marks, table_columns
from bayessurv.data.groups import table_capacity

Table = TypeVar("Table", bound=Counts)


def trimmed(table: Table, fully: bool = False) -> Table:
    """Drop spare padding, which heavy ties or a merger leave, so that later steps skip it.

    `fully` drops all of it, for work that is compiled for one data set anyway.
    """
    if on_device(table):
        return table

    def trim(columns: dict[str, Array]) -> dict[str, Array]:
        time = columns["time"]
        width = time.shape[-1]
        copies = time.size // width
        narrow = table_capacity(1, width, copies) == width
        if not fully and (narrow or (time[..., width // 2] < time[..., -1]).any()):
            return columns  # The usual cases, which spare the count below.
        rows = int((time < time[..., -1:]).sum(axis=-1).max()) + 1
        keep = rows if fully else table_capacity(rows, width, copies)
        if keep == width:
            return columns
        # As floats, so that a table cut down to a small size shares code with those born small.
        return {name: values[..., :keep].astype(float) for name, values in columns.items()}

    return table._replace(**by_block(trim, table.held_columns()))


def resized(table: Table, length: Callable[[int], int]) -> Table:
    """A NumPy table whose columns are padded from each length n to ``length(n)``."""

    def pad(values: np.ndarray, mode: Literal["edge", "constant"]) -> np.ndarray:
        extra = length(values.shape[-1]) - values.shape[-1]
        return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, extra)], mode)

    counts = {name: getattr(table, name) for name in ("at_risk", *Marks._arrays[1:])}
    time = jax.tree.map(lambda values: pad(values, "edge"), table.time)
    return table._replace(time=time, **jax.tree.map(lambda x: pad(x, "constant"), counts))


def merge(first: Table, second: Table) -> Table:
    """The table of the rows of both."""
    if (first.labels is None) != (second.labels is None):
        raise ValueError("One risk table has groups and the other has none. Group both or neither.")
    if (first.entered is None) != (second.entered is None):
        raise ValueError("One risk table has late entry and the other has none. Give both entry=.")
    if first.labels != second.labels:
        return _merge_by_label(first, second)
    merged = trimmed(each(_merge, first, second))
    return merged._replace(labels=first.labels)


def _merge(first: Table, second: Table) -> Table:
    columns = {}
    for name in Marks._fields:
        given = [getattr(table, name) for table in (first, second)]
        if any(values is not None for values in given):
            blanks = [jnp.zeros_like(table.time) for table in (first, second)]
            filled = [b if g is None else g for g, b in zip(given, blanks, strict=True)]
            columns[name] = jnp.concatenate(filled)
    return first._replace(
        **table_columns(sort_marks(Marks(**columns))) | {"size": first.size + second.size}
    )


def _merge_by_label(first: Table, second: Table) -> Table:
    """A chunk of a large file need not hold every group: merge label by label, then restack."""
    if first._rank > 1 or second._rank > 1:
        raise ValueError("Batched risk tables must have the same groups to be added.")
    by_label: dict[Any, Table] = {}
    for table in (first, second):
        for label, member in zip(table.labels or (), members(table), strict=True):
            member = member._replace(labels=None)
            by_label[label] = merge(by_label[label], member) if label in by_label else member
    labels = tuple(sorted(by_label))
    tables = [by_label[label] for label in labels]
    if any(table.inclusive is not None for table in tables):
        blank = namespace(tables).zeros_like
        tables = [t._replace(inclusive=blank(t.time)) if t.inclusive is None else t for t in tables]
    blocks: dict[int, list[int]] = {}
    for position, table in enumerate(tables):
        blocks.setdefault(table.time.size, []).append(position)
    layout = tuple(map(tuple, blocks.values()))

    def stack(*values: Array) -> Any:
        xp = namespace(values)
        if values[0].ndim == 0 or len(layout) == 1:
            return xp.stack(values)
        return Ragged([xp.stack([values[g] for g in block]) for block in layout], layout)

    return jax.tree.map(stack, *tables)._replace(labels=labels)
