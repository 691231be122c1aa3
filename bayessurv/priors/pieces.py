"""Time cut into the independent pieces of a posterior: stretches, and jumps at their ends."""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.boundary import Array, namespace, on_device, padded_size
from bayessurv.arrays.lookup import next_row
from bayessurv.arrays.running import running_sum
from bayessurv.data.risk_table import RiskTable


class Cell(NamedTuple):
    """A stretch of time (start, end]: the guess's cumulative hazard at its start, and its rise."""

    start: Array
    end: Array
    hazard: Array
    rise: Array


class Pieces(NamedTuple):
    """Stretches that end at `time`, with the number at risk on them and the events at the end."""

    time: Array
    at_risk: Array
    deaths: Array
    survivors: Array

    @classmethod
    def of(cls, table: RiskTable, *cuts: Array | None) -> Self:
        """The table's rows, cut again at further times."""
        given = [cut for cut in cuts if cut is not None]
        if not given:
            return cls(table.time, table.at_risk, table.deaths, table.survivors)
        xp = namespace(table, given)
        time = xp.concatenate([table.time, *given])
        order = xp.argsort(time, stable=True)
        deaths, survivors = (
            next_row(counts, order, 0) for counts in (table.deaths, table.survivors)
        )
        return cls(time[order], table.at_risk_before(time[order]), deaths, survivors)

    def at_deaths(
        self, quantity: Callable[[Cell, Array, Array], Array], cell: Cell, ties: int | None
    ) -> Array:
        """``quantity(cell, survivors, deaths)`` where there are deaths, and 0 elsewhere."""
        return by_count(quantity, self.deaths, ties, cell, self.survivors)


def by_count(
    quantity: Callable[..., Array], count: Array, ties: int | None, *args: object
) -> Array:
    """``quantity(*args, count)`` where the count is positive, and 0 elsewhere.

    A count of 1, passed as a Python int, has short formulas. Given a bound on the number of rows
    with other counts, the long formulas see those rows only.
    """
    present = count > 0
    count = jnp.where(present, count, 1)
    values = quantity(*args, count if ties is None else 1)
    if ties:
        rank = running_sum((count != 1).astype(jnp.int32))
        rows = jnp.searchsorted(rank, jnp.arange(1, ties + 1, dtype=jnp.int32))
        tied = jax.tree.map(lambda x: x.at[rows].get(mode="clip"), (*args, count))
        values = jnp.asarray(values).at[..., rows].set(quantity(*tied), mode="drop")
    return jnp.where(present, values, 0)


def tie_bound(table: RiskTable) -> int | None:
    """A padded bound on the rows with more than one exit, or a fraction of one, for `by_count`.

    None where that is unknown, or where it would save nothing.
    """
    deaths, censored = jax.tree.leaves(table.deaths), jax.tree.leaves(table.censored)
    if on_device(table) or sum(part.size for part in deaths) <= 1440:
        return None
    most = 0
    for d, c in zip(deaths, censored, strict=True):
        plain = ((d == 0) & ((c == 0) | (c == 1))) | ((d == 1) & (c == 0))
        most = max(most, d.shape[-1] - int(np.min(np.count_nonzero(plain, axis=-1))))
    return most and padded_size(max(most, 16))
