"""The risk table: who is at risk, who dies and who leaves at each distinct time."""

from typing import TYPE_CHECKING, Any, Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.batching import by_row, members
from bayessurv.arrays.boundary import Array, namespace, to_host
from bayessurv.arrays.lookup import (
    at_or_before,
    count_before,
    count_through,
    following,
    next_row,
    ratio,
)
from bayessurv.arrays.node import Node, column, note
from bayessurv.data.marks import Marks, sort_marks, table_columns
from bayessurv.data.merging import merge
from bayessurv.display import tables

if TYPE_CHECKING:
    import pandas as pd

# The share of the rows that must outlive the default horizon of an ageing constraint.
_HORIZON_SHARE = 0.1


class RiskTable(Node):
    """Counts at each distinct time: all that the estimators need of right-censored data.

    Make one with `risk_table`. Tables add, `first + second`, to the table of all their rows, and
    every estimator takes one in place of the data.
    """

    # Columns are padded with rows that repeat the last time and count nothing.
    time: Array = column()
    at_risk: Array = column()
    deaths: Array = column()
    censored: Array = column()
    inclusive: Array | None = column(None)  # The part of `censored` not known to outlive the time.
    entered: Array | None = column(None)
    size: Array
    labels: tuple[Any, ...] | None = note()

    @classmethod
    def _empty(cls) -> Self:
        nothing = np.zeros(1)
        return cls(
            time=nothing, at_risk=nothing, deaths=nothing, censored=nothing, size=np.zeros(())
        )

    def _valid(self) -> Array:
        return ~jnp.isnan(self.size)

    @property
    def _last(self) -> Array:
        return self.time[-1]

    @property
    def _exposed(self) -> Array:
        """Those whose fate at each time is known: the deaths and the known survivors."""
        if self.inclusive is None:
            return self.at_risk
        exposed = self.at_risk - self.inclusive
        noise = 4 * np.finfo(exposed.dtype).eps * self.at_risk
        return namespace(exposed).where(exposed - self.deaths > noise, exposed, self.deaths)

    @property
    def _survivors(self) -> Array:
        return self._exposed - self.deaths

    @property
    def _hazard_steps(self) -> Array:
        return ratio(self.deaths, self._exposed)

    @property
    def _greenwood_steps(self) -> Array:
        return ratio(self._hazard_steps, self._survivors)

    @property
    def _product_limit(self) -> Array:
        return product_limit(self.deaths, self._exposed)

    def _at_risk_before(self, t: Array) -> Array:
        """The number at risk just before t."""
        return next_row(self.at_risk, count_before(self.time, t), 0)

    def _beyond(self, t: Array) -> Array:
        """The number of rows whose time exceeds t, where there is no late entry."""
        return next_row(self.at_risk, count_through(self.time, t), 0)

    def _default_horizon(self, survival: Array) -> Array:
        """The last observed time that a tenth of the rows outlive with `survival` positive."""
        exits = self.deaths + self.censored
        outlive = self.at_risk - exits
        if self.entered is not None:
            outlive = following(lax.cumsum(exits, reverse=True), 0)
        enough = at_or_before(_HORIZON_SHARE * self.size, outlive)
        return jnp.max(jnp.where((exits > 0) & enough & (survival > 0), self.time, 0))

    def _emptied(self, age: Array) -> Array:
        """When after `age` all at risk first die, with entrants to come; and the last entry."""
        assert self.entered is not None
        opens = (self.deaths > 0) & (self._survivors <= 0) & (self.time < self._last)
        opens &= self.time > age
        final = jnp.max(jnp.where(opens, self.time, -jnp.inf))
        resumes = jnp.where((self.entered > 0) & (self.time >= final), self.time, jnp.inf)
        return jnp.stack([jnp.min(jnp.where(opens, self.time, jnp.inf)), resumes.min()])

    @property
    def _first_entry(self) -> Array:
        assert self.entered is not None
        return jnp.min(jnp.where(self.entered > 0, self.time, jnp.inf))

    def _marks(self) -> Marks:
        return Marks._build(**{name: getattr(self, name) for name in Marks._fields})

    def __add__(self, other: "RiskTable") -> "RiskTable":
        if not isinstance(other, RiskTable):
            return NotImplemented
        return merge(self, other)

    def __radd__(self, other: int) -> "RiskTable":
        return self if other == 0 else NotImplemented  # Lets `sum` start.

    def to_frame(self) -> "pd.DataFrame":
        """The table as a pandas frame: time, at_risk, events, censored and, if any, entered."""
        parts = map(RiskTable._columns, members(self))
        return tables.as_frame(tables.stacked(parts, self.shape, self.labels))

    def _columns(self) -> dict[str, np.ndarray]:
        table = to_host(self)
        columns = {"time": table.time, "at_risk": table.at_risk, "events": table.deaths}
        columns["censored"] = table.censored
        real = table.deaths + table.censored > 0
        if table.entered is not None:
            columns["entered"] = table.entered
            real |= table.entered > 0
        return {name: values[real] for name, values in columns.items()}

    def __repr__(self) -> str:
        return f"RiskTable(shape={self.shape})" if self.shape else f"RiskTable(n={self.size})"


def product_limit(deaths: Array, exposed: Array) -> Array:
    """The running product of the shares that survive each time (Kaplan and Meier 1958)."""
    if deaths.dtype == jnp.float64:
        xp = namespace(deaths, exposed)
        return xp.cumprod(xp.where(deaths > 0, ratio(exposed - deaths, exposed), 1))
    # In float32 a factor near 1 keeps few digits of the hazard; its logarithm keeps them all.
    hazard = ratio(deaths, exposed)
    extinct = hazard >= 1
    logs = jnp.log1p(-jnp.where(extinct, 0, hazard))
    return jnp.exp(jnp.cumsum(jnp.where(extinct, -jnp.inf, logs)))


def count_sorted(marks: Marks) -> RiskTable:
    """Count marks that are in order of time."""
    return RiskTable(**table_columns(marks))


def count(marks: Marks) -> RiskTable:
    """Count marks in any order."""
    return count_sorted(sort_marks(marks))


def totals(table: RiskTable) -> tuple[Array, Array]:
    """The size and the events of each member of a table."""
    return table.size, by_row(table.deaths, lambda deaths: deaths.sum(axis=-1))


def last_times(table: RiskTable) -> Array:
    """The last observed time of each member of a table."""
    return by_row(table.time, lambda time: time[..., -1])
