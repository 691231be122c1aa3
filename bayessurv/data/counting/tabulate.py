"""From rows to a risk table: packing groups, and choosing how to count."""

import math
from typing import Any, TypeAlias, Unpack

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Column, namespace, on_device, on_host
from bayessurv.arrays.lookup import at_or_before
from bayessurv.arrays.node import Ragged, is_ragged
from bayessurv.arrays.selection import join_blocks
from bayessurv.data.counting.device_count import count_plain
from bayessurv.data.counting.host_count import HostRows, count_on_host
from bayessurv.data.counting.marks import Marks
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
    table = _count_on_host(data) if on_host(data) else each(_count_rows, *packed_rows(data))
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
    rows = Lifetimes._build(**_packed_columns(data))
    return rows, pack(data, np.ones(len(data), bool), False)


def _packed_columns(data: Lifetimes) -> dict[str, Array | Ragged | None]:
    fills = {"time": np.inf, "event": False, "weights": 0.0, "entry": np.inf, "inclusive": False}
    given = {name: getattr(data, name) for name in fills}
    return {name: None if x is None else pack(data, x, fills[name]) for name, x in given.items()}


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
    plain = rows.weights is None and rows.entry is None and rows.inclusive is None
    table = count_plain(rows.time, rows.event, real) if plain else count(marks_of(rows, real))
    valid = jnp.all(ok | ~real) & (table.size > 0)
    return table._replace(size=jnp.where(valid, table.size, jnp.nan))


def _count_on_host(data: Lifetimes) -> RiskTable:
    rows = HostRows._make(getattr(data, name) for name in HostRows._fields)
    spare_bits = rows.has_spare_bits()
    if data.groups is None:
        return count_on_host(rows, len(data), spare_bits)
    layout, sizes = data.groups.layout, data.groups.sizes
    rows = HostRows._make(_packed_columns(data).values())
    if len(layout) == 1:
        return count_on_host(rows, sizes, spare_bits)
    blocks = [
        jax.tree.map(lambda x, k=k: x.parts[k], rows, is_leaf=is_ragged) for k in range(len(layout))
    ]
    tables = [
        count_on_host(block, sizes[list(groups)], spare_bits)
        for block, groups in zip(blocks, layout, strict=True)
    ]
    return join_blocks(tables, layout, data._rank + 1)
