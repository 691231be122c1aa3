"""The log-rank test."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Unpack

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import gammaincc

from bayessurv.arrays.batching import each, pool_groups
from bayessurv.arrays.boundary import Array, ArrayLike, Column, Matrix, is_traced, to_host
from bayessurv.arrays.checks import require
from bayessurv.arrays.lookup import at_or_before, carrying_nan, count_below, next_row, ratio
from bayessurv.arrays.node import Node, column, note
from bayessurv.data.counting.marks import Marks
from bayessurv.data.counting.tabulate import Data, risk_table
from bayessurv.data.lifetimes import RowOptions
from bayessurv.data.risk_table import RiskTable, count
from bayessurv.display import tables

if TYPE_CHECKING:
    import pandas as pd


class LogRank(Node):
    """The result of `logrank`.

    Attributes
    ----------
    statistic, p_value, degrees_of_freedom : arrays of shape (*batch,)
    observed, expected : arrays of shape (*batch, groups)
    """

    statistic: Array
    p_value: Array
    degrees_of_freedom: Array
    observed: Array = column()
    expected: Array = column()
    labels: tuple[Hashable, ...] = note()

    def to_frame(self) -> "pd.DataFrame":
        """One row a group: its observed and expected events."""
        return tables.as_frame(self._columns())

    def _columns(self) -> tables.Columns:
        columns = to_host({"observed": self.observed, "expected": self.expected})
        return tables.keyed(columns, self.observed.shape, self.labels)

    def _heading(self) -> str:
        if self.shape or is_traced(self):
            return f"Log-rank tests, a batch of shape {self.shape}"
        return (
            f"Log-rank test: chi-square {self.statistic:.5g} on {self.degrees_of_freedom} degrees "
            f"of freedom, p = {self.p_value:.3g}"
        )

    def __repr__(self) -> str:
        rows = [] if self.shape or is_traced(self) else [tables.as_text(self._columns())]
        return "\n".join([self._heading(), *rows])

    def _repr_html_(self) -> str:
        return tables.as_html(self._heading(), {} if self.shape else self._columns())


def logrank(data: Data, event: ArrayLike | None = None, **columns: Unpack[RowOptions]) -> LogRank:
    """Test whether two or more groups share one survival curve (Mantel 1966), as R's `survdiff`.

    Parameters
    ----------
    data : Lifetimes with groups, or times of shape (*batch, n) with `event` and `**columns`
        Weights count as cases, and late entry is allowed for.
    """
    table = risk_table(data, event, **columns)
    if table.labels is None or len(table.labels) < 2:
        raise ValueError(
            "The log-rank test compares groups: give the data two or more with group=."
        )
    marks = each(RiskTable.marks, table)
    given = {n: pool_groups(getattr(marks, n)) for n in ("time", "deaths", "censored")}
    pooled = each(count, Marks(**given))
    exposed, observed = each(_exposure, table, pooled.time[..., None, :])
    result = each(_test, exposed, observed, pooled.deaths)
    problem = "No event falls at a time when two groups are at risk, so there is nothing to compare"
    require(result["degrees_of_freedom"] > 0, problem, "The test needs more follow-up.")
    return LogRank(labels=table.labels, **{name: value[()] for name, value in result.items()})


def _exposure(table: RiskTable, t: Column) -> tuple[Array, Array]:
    row = count_below(table.time, t)  # Each pooled time is the earliest of those it stands for.
    own_time = at_or_before(next_row(table.time, row, jnp.inf), t)
    exposed = jnp.where(own_time, table.exposed[row], next_row(table.at_risk, row, 0))
    return exposed, carrying_nan(table.deaths.sum(), table.size)


def _test(exposed: Matrix, observed: Column, deaths: Column) -> dict[str, Array]:
    total = exposed.sum(axis=0)
    shares = ratio(exposed, total)
    survivors = jnp.where(
        total - deaths > 4 * jnp.finfo(total.dtype).eps * total, total - deaths, 0
    )
    # Fractional weights can bring the risk set down to 1, where the correction for ties has a pole.
    untied = jnp.where(total > 1, jnp.minimum(ratio(survivors, total - 1), 1), survivors > 0)
    expected = jnp.sum(shares * deaths, axis=1)
    links = jnp.matmul(shares * deaths * untied, shares.T, precision="highest")
    # The largest group comes last, so its score, which has the most rounding, is the one not used.
    order = jnp.argsort(observed + expected)
    statistic, freedom = _chi_square((observed - expected)[order], links[order][:, order])
    statistic = jnp.where((freedom > 0) & ~jnp.isnan(observed.sum()), statistic, jnp.nan)
    return {
        "statistic": statistic,
        "p_value": gammaincc(freedom.astype(statistic.dtype) / 2, statistic / 2),
        "degrees_of_freedom": freedom,
        "observed": observed,
        "expected": expected,
    }


def _chi_square(score: Array, links: Array) -> tuple[Array, Array]:
    """The quadratic form and rank for scores that sum to 0, with covariances of minus `links`.

    Groups are eliminated in turn, and each variance is the sum of the links to later groups. With
    no subtraction, a variance is 0 only if it truly is, however small it is beside the others.
    """
    groups = jnp.arange(score.size)

    def eliminate(state: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
        score, links = state
        later = jnp.where(groups > k, links[k], 0)
        shares = ratio(later, later.sum())
        return (score + shares * score[k], links + jnp.outer(shares, later)), later.sum()

    (score, _), variances = lax.scan(eliminate, (score, links), groups)
    # A group's score no longer changes once the group is eliminated.
    return jnp.sum(ratio(score, variances) * score), jnp.sum(variances > 0)
