"""The columns of a risk table, and what the estimators read from those of one curve."""

from collections.abc import Hashable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays import lookup
from bayessurv.arrays.boundary import Array, Column, Scalar, namespace
from bayessurv.arrays.node import Field, Node, column, note
from bayessurv.arrays.running import running_product, running_sum
from bayessurv.arrays.selection import by_row
from bayessurv.data.counting.marks import Marks

# The share of the rows that must outlive the default horizon of an ageing constraint.
_HORIZON_SHARE = 0.1


class _Tally(Field):
    """A column of counts, read as floats. A large table of whole counts holds narrow integers.

    Writing float64 columns costs more than sorting, and a kernel widens only what it reads.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, table: "Counts | None", owner: type) -> object:
        if table is None:
            return self

        def widened(counts: Array) -> Array:
            whole = isinstance(counts, Array) and counts.dtype.kind == "u"
            return counts.astype(jax.tree.leaves(table.time)[0].dtype) if whole else counts

        return jax.tree.map(widened, vars(table)[self.name])

    def __set__(self, table: "Counts", value: object) -> None:
        """Never called, but without it Python would read the instance's entry directly."""


def _tally(**default: None) -> Any:
    return _Tally("array", own_axes=1, **default)


class Counts(Node):
    """What lies behind `RiskTable`. Its properties and methods are for one curve, in a kernel."""

    # Columns are padded with rows that repeat the last time and count nothing.
    time: Array = column()
    at_risk: Array = _tally()
    deaths: Array = _tally()
    censored: Array = _tally()
    inclusive: Array | None = _tally(default=None)  # Those censored not known to outlive the time.
    entered: Array | None = _tally(default=None)
    size: Array
    labels: tuple[Hashable, ...] | None = note(default=None)

    @classmethod
    def empty(cls) -> Self:
        nothing = np.zeros(1)
        return cls(
            time=nothing, at_risk=nothing, deaths=nothing, censored=nothing, size=np.zeros(())
        )

    def is_valid(self) -> Scalar:
        return ~jnp.isnan(self.size)

    @property
    def last(self) -> Scalar:
        return self.time[-1]

    @property
    def exposed(self) -> Column:
        return known_fates(self.at_risk, self.deaths, self.inclusive)

    @property
    def survivors(self) -> Column:
        return self.exposed - self.deaths

    @property
    def hazard_steps(self) -> Column:
        return lookup.ratio(self.deaths, self.exposed)

    @property
    def greenwood_steps(self) -> Column:
        return lookup.ratio(self.hazard_steps, self.survivors)

    @property
    def product_limit(self) -> Column:
        return product_limit(self.deaths, self.exposed)

    def at_risk_before(self, t: Column) -> Column:
        """The number at risk just before t."""
        return lookup.next_row(self.at_risk, lookup.count_before(self.time, t), 0)

    def beyond(self, t: Column) -> Column:
        """The number of rows whose time exceeds t, where there is no late entry."""
        return lookup.next_row(self.at_risk, lookup.count_through(self.time, t), 0)

    def default_horizon(self, survival: Column | float) -> Array:
        """The last observed time that a tenth of the rows outlive with `survival` positive."""
        exits = self.deaths + self.censored
        outlive = self.at_risk - exits
        if self.entered is not None:
            outlive = lookup.following(lookup.sum_from(exits), 0)
        enough = lookup.at_or_before(_HORIZON_SHARE * self.size, outlive)
        return jnp.max(jnp.where((exits > 0) & enough & (survival > 0), self.time, 0))

    def emptied(self, age: Scalar) -> Array:
        """When after `age` all at risk first die, with entrants to come; and the last entry."""
        assert self.entered is not None
        opens = (self.deaths > 0) & (self.survivors <= 0) & (self.time < self.last)
        opens &= self.time > age
        entering = self.entered > 0

        def bounds() -> Array:
            final = jnp.max(jnp.where(opens, self.time, -jnp.inf))
            resumes = jnp.where(entering & (self.time >= final), self.time, jnp.inf)
            return jnp.stack([jnp.min(jnp.where(opens, self.time, jnp.inf)), resumes.min()])

        never = jnp.full_like(self.time[:1].repeat(2), jnp.inf)
        return lax.cond(opens.any(), bounds, lambda: never)

    @property
    def start(self) -> Scalar:
        """When observation starts: at the first entry, or at the age that the rows had to reach."""
        moves = self.deaths + self.censored + (0 if self.entered is None else self.entered) > 0
        row = jnp.argmax(moves)
        return jnp.where(
            self.at_risk[row] == 0, self.time[row], jnp.where(row > 0, self.time[0], 0)
        )

    def marks(self) -> Marks:
        return Marks._build(**{name: getattr(self, name) for name in Marks._fields})

    def held_columns(self) -> dict[str, Array]:
        """The columns that it has, not widened."""
        held = {name: vars(self)[name] for name in ("at_risk", *Marks._arrays)}
        return {name: values for name, values in held.items() if values is not None}


def known_fates(at_risk: Array, deaths: Array, inclusive: Array | None) -> Array:
    """Those whose fate at each time is known: the deaths and the known survivors."""
    if inclusive is None:
        return at_risk
    exposed = at_risk - inclusive
    noise = 4 * np.finfo(exposed.dtype).eps * at_risk
    return namespace(exposed).where(exposed - deaths > noise, exposed, deaths)


def surviving_shares(deaths: Array, exposed: Array) -> Array:
    """Of those exposed at each time; 1 where nobody is."""
    exposed = exposed + (exposed <= 0)
    return (exposed - deaths) / exposed


def product_limit(deaths: Array, exposed: Array) -> Array:
    """The running product of the shares that survive each time (Kaplan and Meier 1958)."""
    if deaths.dtype == jnp.float64:
        return running_product(surviving_shares(deaths, exposed))
    # In float32 a factor near 1 keeps few digits of the hazard; its logarithm keeps them all.
    hazard = lookup.ratio(deaths, exposed)
    extinct = hazard >= 1
    logs = jnp.log1p(-jnp.where(extinct, 0, hazard))
    return jnp.exp(running_sum(jnp.where(extinct, -jnp.inf, logs)))


def totals(table: Counts) -> tuple[Array, Array]:
    """The size and the events of each member of a table."""
    return table.size, by_row(table.deaths, lambda deaths: deaths.sum(axis=-1))


def last_times(table: Counts) -> Array:
    """The last observed time of each member of a table."""
    return by_row(table.time, lambda time: time[..., -1])
