"""One cause of several, as a curve."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Self

import jax
import jax.numpy as jnp

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Column, Scalar, namespace
from bayessurv.arrays.node import note
from bayessurv.comparisons.comparison import Incidence
from bayessurv.curves.curve import Derived
from bayessurv.curves.formula import Traits
from bayessurv.data.counting.exits import Exits
from bayessurv.data.risk_table import RiskTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Cause(Derived, Incidence):
    """The curve whose `failure` is one cause's cumulative incidence. A subclass writes that.

    So `survival` is the chance of not having failed of this cause, and counts those who failed of
    another. In its tables they are among the censored. `conditional` and `remaining_life` are for
    those who reach the age with no event of any cause.
    """

    exits: Exits  # The code is 1 for this cause, and 2 for any other.
    cause: Hashable = note()

    @property
    def traits(self) -> Traits:
        return self.source.traits

    def survival_at(self, t: Column) -> Column:
        return 1 - self.failure_at(t)

    def cumulative_at(self, t: Column) -> Column:
        return 0 - jnp.log1p(-self.failure_at(t))

    def data_table(self) -> RiskTable:
        return each(own_table, self.source.data_table(), self.exits)

    def given(self, age: Scalar, restart: bool) -> Self:
        return self._replace(source=self.source.given(age, restart))

    def plot(self, ax: "Axes | None" = None, **options: object) -> "Axes":
        """As `Curve.plot`, but by default the incidence, and without marks for censorings."""
        chosen: dict = {"kind": "failure", "censorings": False} | options
        ax = super().plot(ax, **chosen)
        if chosen["kind"] in ("failure", "survival"):
            ax.set_ylabel(
                "Cumulative incidence" if chosen["kind"] == "failure" else "1 − incidence"
            )
        return ax


def against_the_rest(exits: Exits, position: int) -> Exits:
    """With the code 1 for the cause at this position, and 2 for all others."""
    xp = namespace(exits.code)
    code = jax.tree.map(lambda x: xp.where(x == position + 1, 1, 2 * xp.sign(x)), exits.code)
    return exits._replace(code=code)


def own_table(table: RiskTable, exits: Exits) -> RiskTable:
    """The table in which only the first cause's events are deaths."""
    own = jnp.where(table.deaths > 0, exits.deaths(exits.code == 1, table.time.size), 0)
    return table._replace(deaths=own, censored=table.censored + jnp.maximum(table.deaths - own, 0))
