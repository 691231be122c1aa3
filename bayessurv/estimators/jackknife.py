"""Kaplan-Meier's variance by the infinitesimal jackknife.

It is the sum over the rows of (weight · the estimate's derivative by that weight)².
"""

import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.boundary import Array
from bayessurv.arrays.lookup import ratio
from bayessurv.arrays.selection import all_values
from bayessurv.data.counting.exits import Exits, sums_at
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


def weighted_variance(table: RiskTable, exits: Exits, factors: Array | float) -> Array:
    """The variance of a sum of the steps of −log S, each times its factor."""
    return jnp.sum((exits.weights * _influence(table, exits, factors)) ** 2)


def running_variance(table: RiskTable, exits: Exits) -> Array:
    """The variance of −log S at each row of the table, in one pass."""
    running, squares = jnp.cumsum(table.greenwood_steps), exits.weights**2
    entered = jnp.zeros_like(exits.past) if exits.first is None else exits.first

    def since(place: Array, values: Array) -> Array:
        return jnp.cumsum(sums_at(place, values, running.size)[:-1])

    # While a subject is exposed, its influence is the running sum less that at its entry.
    left, at_entry = jnp.maximum(exits.past - 1, entered), jnp.append(0, running)[entered]
    zeroth, first, second = (
        since(entered, squares * at_entry**k) - since(left, squares * at_entry**k) for k in range(3)
    )
    exposed = zeroth * running**2 - 2 * first * running + second
    return jnp.maximum(exposed, 0) + since(left, squares * _influence(table, exits, 1.0) ** 2)


def _influence(table: RiskTable, exits: Exits, factors: Array | float) -> Array:
    death = exits.at_exit(jnp.where(table.deaths > 0, ratio(factors, table.survivors), 0))
    return exits.accrued(factors * table.greenwood_steps) - jnp.where(exits.code > 0, death, 0)
