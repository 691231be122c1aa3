"""Kaplan-Meier's variance by the infinitesimal jackknife.

It is the sum over the rows of (weight · the estimate's derivative by that weight)².
"""

import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import all_values
from bayessurv.arrays.boundary import Array, Column
from bayessurv.arrays.lookup import count_before, ratio
from bayessurv.arrays.node import Node, column
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.risk_table import RiskTable

# The factor by which the two variances may differ, under short decimals, without a warning.
_TOLERATED = 3.0


def has_whole_counts(table: RiskTable, parts: int = 1) -> bool:
    """Whether all deaths and censorings are whole multiples of 1 / `parts`."""
    counts = parts * np.append(all_values(table.deaths), all_values(table.censored))
    return not (np.abs(counts - np.round(counts)) > 1e-6).any()


def may_be_counts(table: RiskTable) -> bool:
    """Whether the weights are whole, or are shares of cases under which little is at stake.

    Computed weights have more than two decimals. The robust variance is about a typical weight
    times Greenwood's; ties add weights up, so a low quantile stands for that.
    """
    exits = np.append(all_values(table.deaths), all_values(table.censored))
    exits = exits[exits > 0]
    alike = exits.size and 1 / _TOLERATED < np.quantile(exits, 0.25) < _TOLERATED
    return has_whole_counts(table, 100 if alike else 1)


class Subjects(Node):
    """Each is exposed at the rows of a risk table from `first` up to `past`, and may die last."""

    first: Array = column()
    past: Array = column()
    died: Array = column()
    weights: Array = column()

    @staticmethod
    def of(table: RiskTable, rows: Lifetimes, real: Column) -> "Subjects":
        past = count_before(table.time, rows.time) + 1
        if rows.inclusive is not None:
            past -= rows.inclusive & ~rows.event
        entered = past * 0 if rows.entry is None else count_before(table.time, rows.entry) + 1
        weights = real.astype(table.time.dtype) if rows.weights is None else rows.weights
        first, past = (jnp.minimum(place, table.time.size) for place in (entered, past))
        return Subjects(first=first, past=past, died=rows.event, weights=weights)

    def weighted_variance(self, table: RiskTable, factors: Array | float) -> Array:
        """The variance of a sum of the steps of −log S, each times its factor."""
        return jnp.sum((self.weights * self._influence(table, factors)) ** 2)

    def running_variance(self, table: RiskTable) -> Array:
        """The variance of −log S at each row of the table, in one pass."""
        running, squares = jnp.cumsum(table.greenwood_steps), self.weights**2

        def since(place: Array, values: Array) -> Array:
            return jnp.cumsum(jnp.zeros_like(running).at[place].add(values, mode="drop"))

        # While a subject is exposed, its influence is the running sum less that at its entry.
        left, at_entry = jnp.maximum(self.past - 1, self.first), jnp.append(0, running)[self.first]
        zeroth, first, second = (
            since(self.first, squares * at_entry**k) - since(left, squares * at_entry**k)
            for k in range(3)
        )
        exposed = zeroth * running**2 - 2 * first * running + second
        return jnp.maximum(exposed, 0) + since(left, squares * self._influence(table, 1.0) ** 2)

    def _influence(self, table: RiskTable, factors: Array | float) -> Array:
        running = jnp.append(0, jnp.cumsum(factors * table.greenwood_steps))
        death = jnp.where(table.deaths > 0, ratio(factors, table.survivors), 0)[self.past - 1]
        return running[self.past] - running[self.first] - jnp.where(self.died, death, 0)
