"""From rows to a risk table: packing groups, and choosing how to count."""

import math
from typing import Any, TypeAlias, Unpack

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import by_block, each, join_blocks
from bayessurv.arrays.boundary import Array, ArrayLike, Column, namespace, on_device
from bayessurv.arrays.lookup import at_or_before
from bayessurv.arrays.node import Ragged
from bayessurv.data.counting.host_count import count_on_host
from bayessurv.data.counting.marks import Marks, links, table_columns
from bayessurv.data.counting.merging import trimmed
from bayessurv.data.groups import row_capacity
from bayessurv.data.lifetimes import Lifetimes, RowOptions, as_lifetimes
from bayessurv.data.risk_table import RiskTable, count
from bayessurv.data.rows import Rows

Data: TypeAlias = Lifetimes | RiskTable | ArrayLike


def risk_table(
    data: Data, event: ArrayLike | None = None, **columns: Unpack[RowOptions]
) -> RiskTable:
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
        table = each(_count_rows, *packed_rows(data))
    elif plain:
        table = _count_plain(data)
    else:
        marks = _sorted_on_host(data)
        may_chain = any(links(part).any() for part in jax.tree.leaves(marks.time))
        table = each(_count_sorted, marks, may_chain=may_chain)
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


def packed_rows(data: Lifetimes) -> tuple[Lifetimes, Array]:
    """Packed columns, in which padding has no weight, and which of their rows are real."""
    fills = {"time": np.inf, "event": False, "weights": 0.0, "entry": np.inf, "inclusive": False}
    given = {name: getattr(data, name) for name in fills if getattr(data, name) is not None}
    rows = Lifetimes._build(**{name: pack(data, x, fills[name]) for name, x in given.items()})
    return rows, pack(data, np.ones(len(data), bool), False)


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


def _count_rows(rows: Lifetimes, real: Column) -> RiskTable:
    ok = (rows.time >= 0) & (rows.time < jnp.inf)
    if rows.weights is not None:
        ok &= (rows.weights >= 0) & (rows.weights < jnp.inf)
    if rows.entry is not None:
        ok &= (rows.entry >= 0) & ~at_or_before(rows.time, rows.entry)
    table = count(marks_of(rows, real))
    valid = jnp.all(ok | ~real) & (table.size > 0)
    return table._replace(size=jnp.where(valid, table.size, jnp.nan))


def _count_sorted(marks: Marks, may_chain: bool) -> RiskTable:
    return RiskTable(**table_columns(marks, may_chain))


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
    def sort(rows: Lifetimes, real: Array) -> Marks:
        marks = marks_of(rows, real)
        order = np.argsort(marks.time)
        return jax.tree.map(lambda values: np.take_along_axis(values, order, -1), marks)

    return by_block(sort, *packed_rows(data))
