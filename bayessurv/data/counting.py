"""From rows to a risk table: packing groups, sorting and merging."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import Columns, each, join_blocks
from bayessurv.arrays.boundary import Array, ArrayLike, namespace, on_device
from bayessurv.arrays.lookup import at_or_before
from bayessurv.arrays.node import Ragged, is_ragged
from bayessurv.data.groups import row_capacity, table_capacity
from bayessurv.data.host_count import count_on_host
from bayessurv.data.lifetimes import Lifetimes, as_lifetimes
from bayessurv.data.risk_table import Marks, RiskTable, count, count_sorted, members
from bayessurv.data.rows import Rows


def risk_table(data: Lifetimes | ArrayLike, event: ArrayLike = None, **columns: Any) -> RiskTable:
    """Count the deaths, the censorings and the number at risk at each distinct time.

    Parameters
    ----------
    data : Lifetimes, or times of shape (*batch, n)
    event : array of shape (*batch, n), optional
        With `**columns`, the other arguments of `Lifetimes`, when `data` is an array of times.

    Returns
    -------
    RiskTable
        It adds to other tables, and stands in for the data in `kaplan_meier`, `nelson_aalen`,
        `logrank` and a prior's `posterior`.
    """
    if isinstance(data, RiskTable) and event is None and not columns:
        return data
    data = as_lifetimes(data, event, **columns)
    plain = data.weights is None and data.entry is None and data.inclusive is None
    if on_device(data) or jax.default_backend() != "cpu":
        table = each(_count_rows, *packed_rows(data), ragged=True)
    elif plain:
        table = _count_plain(data)
    else:
        table = each(count_sorted, _sorted_on_host(data), ragged=True)
    return trimmed(table)._replace(labels=data.labels)


def pack(data: Rows, values: Array, fill: Any) -> Any:
    """Lay a column out as (*batch, [groups,] width), padded with `fill`."""
    xp, copies = namespace(values), math.prod(data.shape)
    if data.groups is not None:
        parts = [
            xp.where(real, values[..., rows], fill) for rows, real in data.groups.blocks(copies)
        ]
        return parts[0] if len(parts) == 1 else Ragged(parts, data.groups.layout)
    if on_device(data):
        return values
    packed = np.empty((*values.shape[:-1], row_capacity(len(data), copies)), values.dtype)
    packed[..., : len(data)] = values
    packed[..., len(data) :] = fill
    return packed


def packed_rows(data: Lifetimes) -> tuple[Lifetimes, Columns]:
    """Packed columns, in which padding has no weight, and which of their rows are real."""
    fills = {"time": np.inf, "event": False, "weights": 0.0, "entry": np.inf, "inclusive": False}
    given = {name: getattr(data, name) for name in fills if getattr(data, name) is not None}
    rows = Lifetimes._build(**{name: pack(data, x, fills[name]) for name, x in given.items()})
    return rows, Columns(value=pack(data, np.ones(len(data), bool), False))


def marks_of(rows: Lifetimes, real: Array) -> Marks:
    """Along the last axis, in either array module."""
    xp = namespace(rows)
    weights = real.astype(rows.time.dtype) if rows.weights is None else rows.weights
    censored = xp.where(rows.event, 0, weights)
    marks = {"time": rows.time, "deaths": xp.where(rows.event, weights, 0), "censored": censored}
    if rows.inclusive is not None:
        marks["inclusive"] = xp.where(rows.inclusive, censored, 0)
    if rows.entry is not None:
        entries = dict.fromkeys(marks, xp.zeros_like(weights)) | {"time": rows.entry}
        entries["entered"], marks["entered"] = weights, xp.zeros_like(weights)
        marks = {n: xp.concatenate(xp.broadcast_arrays(marks[n], entries[n]), -1) for n in marks}
    return Marks._build(**dict(zip(marks, xp.broadcast_arrays(*marks.values()), strict=True)))


def _count_rows(rows: Lifetimes, real: Array) -> RiskTable:
    ok = (rows.time >= 0) & (rows.time < jnp.inf)
    if rows.weights is not None:
        ok &= (rows.weights >= 0) & (rows.weights < jnp.inf)
    if rows.entry is not None:
        ok &= (rows.entry >= 0) & ~at_or_before(rows.time, rows.entry)
    table = count(marks_of(rows, real))
    valid = jnp.all(ok | ~real) & (table.size > 0)
    return table._replace(size=jnp.where(valid, table.size, jnp.nan))


def _count_plain(data: Lifetimes) -> RiskTable:
    if data.groups is None:
        return count_on_host(data.time, data.event, len(data))
    layout, sizes = data.groups.layout, data.groups.sizes
    time, event = pack(data, data.time, np.inf), pack(data, data.event, False)
    if len(layout) == 1:
        return count_on_host(time, event, sizes)
    blocks = zip(time.parts, event.parts, (sizes[list(block)] for block in layout), strict=True)
    return join_blocks([count_on_host(*block) for block in blocks], layout, data._rank + 1)


def _sorted_on_host(data: Lifetimes) -> Marks:
    def sort(rows: Lifetimes, real: Columns) -> Marks:
        marks = marks_of(rows, real.value)
        order = np.argsort(marks.time)
        return jax.tree.map(lambda values: np.take_along_axis(values, order, -1), marks)

    return _by_block(sort, *packed_rows(data))


def _by_block(change: Callable[..., Any], *nodes: Any) -> Any:
    """Apply a NumPy function to each dense block of nodes that share one layout."""
    leaves = jax.tree.leaves(nodes, is_leaf=is_ragged)
    layout = next((leaf.layout for leaf in leaves if is_ragged(leaf)), None)
    if layout is None:
        return change(*nodes)
    blocks = [
        change(*jax.tree.map(lambda x, k=k: x.parts[k], nodes, is_leaf=is_ragged))
        for k in range(len(layout))
    ]
    return jax.tree.map(lambda *parts: Ragged(parts, layout), *blocks)


def trimmed(table: RiskTable, fully: bool = False) -> RiskTable:
    """Drop spare padding, which heavy ties or a merger leave, so that later steps skip it.

    `fully` drops all of it, for work that is compiled for one data set anyway.
    """
    if on_device(table):
        return table

    def trim(marks: Marks, at_risk: Columns) -> tuple[Marks, Columns]:
        width = marks.time.shape[-1]
        if not fully and (marks.time[..., width // 2] < marks.time[..., -1]).any():
            return marks, at_risk  # The usual case, which spares the count below.
        rows = int((marks.time < marks.time[..., -1:]).sum(axis=-1).max()) + 1
        keep = rows if fully else table_capacity(rows, width, marks.time.size // width)
        if keep == width:
            return marks, at_risk
        return jax.tree.map(lambda values: values[..., :keep].copy(), (marks, at_risk))

    marks, at_risk = _by_block(trim, table._marks(), Columns(value=table.at_risk))
    return table._replace(at_risk=at_risk.value, **{n: getattr(marks, n) for n in Marks._fields})


def merge(first: RiskTable, second: RiskTable) -> RiskTable:
    """The table of the rows of both."""
    if (first.labels is None) != (second.labels is None):
        raise ValueError("One risk table has groups and the other has none. Group both or neither.")
    if (first.entered is None) != (second.entered is None):
        raise ValueError("One risk table has late entry and the other has none. Give both entry=.")
    if first.labels != second.labels:
        return _merge_by_label(first, second)
    merged = trimmed(each(_merge, first, second, ragged=True))
    return merged._replace(labels=first.labels)


def _merge(first: RiskTable, second: RiskTable) -> RiskTable:
    columns = {}
    for name in Marks._fields:
        given = [getattr(table, name) for table in (first, second)]
        if any(values is not None for values in given):
            blanks = [jnp.zeros_like(table.time) for table in (first, second)]
            filled = [b if g is None else g for g, b in zip(given, blanks, strict=True)]
            columns[name] = jnp.concatenate(filled)
    return count(Marks(**columns))._replace(size=first.size + second.size)


def _merge_by_label(first: RiskTable, second: RiskTable) -> RiskTable:
    """A chunk of a large file need not hold every group: merge label by label, then restack."""
    if first._rank > 1 or second._rank > 1:
        raise ValueError("Batched risk tables must have the same groups to be added.")
    by_label: dict[Any, RiskTable] = {}
    for table in (first, second):
        for label, member in zip(table.labels or (), members(table), strict=True):
            member = member._replace(labels=None)
            by_label[label] = merge(by_label[label], member) if label in by_label else member
    labels = tuple(sorted(by_label))
    tables = [by_label[label] for label in labels]
    if any(table.inclusive is not None for table in tables):
        tables = [t._replace(inclusive=0 * t.time) if t.inclusive is None else t for t in tables]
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
