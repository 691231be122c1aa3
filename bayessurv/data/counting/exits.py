"""Where each row of the data stands in a risk table: what sums over rows need beside its counts."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, Column, Matrix, on_device
from bayessurv.arrays.lookup import count_before
from bayessurv.arrays.node import Node, column
from bayessurv.data.counting.tabulate import pack, packed_rows
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.risk_table import RiskTable


class Exits(Node):
    """A row is exposed in the table's lines from `first` up to, but without, `past`.

    Its methods are for one table, of `lines` lines. Padding has no weight.
    """

    first: Array | None = column(default=None)
    past: Array = column()
    code: Array = column()  # 0 for a censoring, or the number of the event's cause.
    weights: Array = column()

    def at_exit(self, values: Array) -> Array:
        """For each row, the value in its last line."""
        return values[..., self.past - 1]

    def accrued(self, steps: Array) -> Array:
        """For each row, the sum of the steps in the lines in which it is exposed."""
        running = running_from_zero(steps)
        return running[..., self.past] - (0 if self.first is None else running[..., self.first])

    def deaths(self, chosen: Array, lines: int) -> Column:
        """The weight of the chosen rows that ends in each line."""
        weights = self.weights * chosen
        if on_device(weights):
            return sums_at(self.past, weights, lines)[1:]
        return np.bincount(np.clip(self.past, 0, lines), weights, lines + 1)[1:]

    def by_group(self, group: Column, chosen: Array, shape: tuple[int, int]) -> Matrix:
        """As `deaths`, of shape (groups, lines)."""
        return _table(group, self.past, self.weights * chosen, shape)[:, 1:]

    def exposed(self, group: Column, shape: tuple[int, int]) -> Matrix:
        """The weight that is exposed, of shape (groups, lines)."""

        def total(values: Array) -> Array:
            moves = _table(group, self.past, values, shape)
            if self.first is not None:
                moves -= _table(group, self.first, values, shape)
            return lax.cumsum(jnp.asarray(moves), axis=1, reverse=True)[:, 1:]

        if self.first is None:
            return total(self.weights)
        # Fractional weights leave rounding behind when a risk set empties.
        return jnp.where(total((self.weights > 0).astype(jnp.int32)) > 0, total(self.weights), 0)


def exits_of(data: Lifetimes, table: RiskTable, code: Array | None = None) -> Exits:
    """`table` is that of `data`. By default every event has the `code` 1."""
    packed = None if code is None else pack(data, code, 0)
    return each(_locate, *packed_rows(data), table, packed)


def sums_at(place: Array, values: Array, lines: int) -> Array:
    """Add up the last axis at places from 0 to `lines`."""
    return jnp.zeros((*values.shape[:-1], lines + 1), values.dtype).at[..., place].add(values)


def running_from_zero(steps: Array) -> Array:
    """The sums of the first 0, 1, 2, ... steps, along the last axis."""
    return jnp.cumulative_sum(steps, axis=-1, include_initial=True)


def _table(group: Array, place: Array, values: Array, shape: tuple[int, int]) -> Array:
    return jnp.zeros((shape[0], shape[1] + 1), values.dtype).at[group, place].add(values)


def _locate(rows: Lifetimes, real: Column, table: RiskTable, code: Column | None) -> Exits:
    def after(time: Array) -> Array:
        return jnp.minimum(count_before(table.time, time) + 1, table.time.size)

    past = after(rows.time)
    if rows.inclusive is not None:
        past -= rows.inclusive & ~rows.event
    return Exits(
        first=None if rows.entry is None else after(rows.entry),
        past=past,
        code=(rows.event if code is None else code).astype(jnp.int32),
        weights=real.astype(table.time.dtype) if rows.weights is None else rows.weights,
    )
