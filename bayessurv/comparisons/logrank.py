"""The log-rank test: stratified, weighted, for trend, and with a robust variance."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, TypeAlias, Unpack

import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Column, Matrix, is_traced, to_host
from bayessurv.arrays.checks import as_numbers, require, warn
from bayessurv.arrays.lookup import (
    at_or_before,
    carrying_nan,
    count_below,
    next_row,
    previous,
    ratio,
)
from bayessurv.arrays.node import Node, column, note
from bayessurv.arrays.selection import pool_groups
from bayessurv.comparisons import scores
from bayessurv.comparisons.scores import Scores, chi_square
from bayessurv.data.counting.counts import product_limit
from bayessurv.data.counting.exits import Exits
from bayessurv.data.counting.marks import Marks
from bayessurv.data.counting.tabulate import Data, risk_table
from bayessurv.data.groups import Groups
from bayessurv.data.lifetimes import Lifetimes, RowOptions, as_lifetimes
from bayessurv.data.risk_table import RiskTable, count
from bayessurv.display import tables

if TYPE_CHECKING:
    import pandas as pd

Trend: TypeAlias = bool | ArrayLike | Mapping[Hashable, float]


class LogRank(Node):
    """The result of `logrank`.

    Attributes
    ----------
    statistic, p_value, degrees_of_freedom : arrays of shape (*batch,)
    observed, expected : arrays of shape (*batch, groups)
        Events, which with `rho` are weighted, as in R.
    trend : tuple or None
        The groups' scores in a test for trend.
    """

    statistic: Array
    p_value: Array
    degrees_of_freedom: Array
    observed: Array = column()
    expected: Array = column()
    labels: tuple[Hashable, ...] = note()
    trend: tuple[float, ...] | None = note(default=None)
    variant: str = note(default="")

    def to_frame(self) -> "pd.DataFrame":
        """One row a group: its observed and expected events."""
        return tables.as_frame(self._columns())

    def _columns(self) -> tables.Columns:
        columns = to_host({"observed": self.observed, "expected": self.expected})
        return tables.keyed({"score": self.trend} | columns, self.observed.shape, self.labels)

    def _heading(self) -> str:
        kind = f"{' for trend' * (self.trend is not None)}{self.variant}"
        if self.shape or is_traced(self):
            return f"Log-rank tests{kind}, a batch of shape {self.shape}"
        return (
            f"Log-rank test{kind}: chi-square {self.statistic:.5g} on {self.degrees_of_freedom} "
            f"degrees of freedom, p = {self.p_value:.3g}"
        )

    def __repr__(self) -> str:
        rows = [] if self.shape or is_traced(self) else [tables.as_text(self._columns())]
        return "\n".join([self._heading(), *rows])

    def _repr_html_(self) -> str:
        return tables.as_html(self._heading(), {} if self.shape else self._columns())


def logrank(
    data: Data,
    event: ArrayLike | None = None,
    *,
    strata: ArrayLike | None = None,
    rho: float = 0,
    trend: Trend = False,
    robust: bool | None = None,
    **columns: Unpack[RowOptions],
) -> LogRank:
    """Test whether two or more groups share one survival curve (Mantel 1966), as R's `survdiff`.

    `pairwise_logrank` says which of several groups differ.

    Parameters
    ----------
    data : Lifetimes with groups, or times of shape (*batch, n) with `event` and `**columns`
        Late entry is allowed for.
    strata : array of shape (n,), optional
        A label for each row. Groups are compared within each stratum, and the results added.
    rho : number
        Each time is weighted by pooled survival to this power (Harrington and Fleming 1982). 1
        stresses early differences.
    trend : bool, array of shape (groups,), or mapping from label
        The groups' scores, for a test on one degree of freedom that the hazard rises or falls with
        them. True takes labels that are numbers, and otherwise 1, 2, ... in the groups' order.
    robust : bool, optional
        True takes each row as one subject, whose weight is a sampling or propensity weight: the
        variance is then the sum of the rows' squared score residuals. False takes weights as counts
        of cases. So does the default, which warns when fractional weights make that doubtful.
    """
    rows, layers = checked_rows(data, event, columns, strata, robust)
    test = tested(rows, layers, rho, _trend_scores(trend, rows.labels or ()), bool(robust))
    problem = "No event falls at a time when two groups are at risk, so there is nothing to compare"
    fix = "The test needs more follow-up" + ", or strata that mix the groups" * (strata is not None)
    require(test.degrees_of_freedom > 0, problem, f"{fix}.")
    warn_of_weights(rows, robust)
    return test


def checked_rows(
    data: Data,
    event: ArrayLike | None,
    columns: RowOptions,
    strata: ArrayLike | None,
    robust: bool | None,
) -> tuple[Lifetimes | RiskTable, Groups | None]:
    """The data and their strata."""
    if isinstance(data, RiskTable) and event is None and not columns:
        if strata is not None or robust:
            raise ValueError("strata= and robust= need the rows, not a RiskTable. Pass Lifetimes.")
        scores.require_groups(data.labels, "The log-rank test")
        return data, None
    rows = as_lifetimes(data, event, **columns)
    scores.require_groups(rows.labels, "The log-rank test")
    return rows, scores.as_strata(strata, len(rows))


def warn_of_weights(data: Lifetimes | RiskTable, robust: bool | None) -> None:
    if robust is None and isinstance(data, Lifetimes) and (factor := scores.variance_factor(data)):
        warn(
            "These fractional weights are counted as cases. If they are sampling or propensity "
            f"weights, the true variance is about {factor:.2g} times the one used, and the p-value "
            "is wrong: pass robust=True. If they are cases, pass robust=False."
        )


def tested(
    data: Lifetimes | RiskTable,
    strata: Groups | None,
    rho: float,
    trend: np.ndarray | None,
    robust: bool,
) -> LogRank:
    """The test, which is NaN where there is nothing to compare."""
    power = scores.as_rho(rho)
    if isinstance(data, Lifetimes) and (strata is not None or robust):
        sums = scores.over_strata(_of_rows, data, strata, None, power, robust=robust)
    else:
        table = risk_table(data)
        marks = each(RiskTable.marks, table)
        given = {n: pool_groups(getattr(marks, n)) for n in ("time", "deaths", "censored")}
        pooled = each(count, Marks(**given))
        exposed, deaths = each(_exposure, table, pooled.time[..., None, :])
        sums = each(_of_counts, exposed, deaths, pooled.deaths, power)
    result = each(chi_square, *sums, trend)
    notes = [] if strata is None else [f"{len(strata.labels)} strata"]
    notes += [f"rho = {power:g}"] if not is_traced(power) and power else []
    notes += ["robust"] * robust
    return LogRank(
        observed=sums.observed,
        expected=sums.expected,
        labels=data.labels or (),
        trend=None if trend is None else tuple(trend.tolist()),
        variant=f" ({', '.join(notes)})" if notes else "",
        **{name: value[()] for name, value in result.items()},
    )


def _trend_scores(trend: Trend, labels: tuple[Hashable, ...]) -> np.ndarray | None:
    given: object = trend
    if trend is False or trend is None:
        return None
    if trend is True:
        given = range(1, len(labels) + 1) if isinstance(labels[0], str) else labels
    elif isinstance(trend, Mapping):
        given = [trend.get(label, np.nan) for label in labels]
    values = to_host(as_numbers(given, "trend"))
    if values.shape != (len(labels),) or not 0 < np.ptp(values) < np.inf:
        raise ValueError(
            f"trend must be True, or a score for each of the groups {list(labels)}, not all equal; "
            f"got {trend!r}."
        )
    return values


def _exposure(table: RiskTable, t: Column) -> tuple[Array, Array]:
    row = count_below(table.time, t)  # Each pooled time is the earliest of those it stands for.
    own_time = at_or_before(next_row(table.time, row, jnp.inf), t)
    exposed = jnp.where(own_time, table.exposed[row], next_row(table.at_risk, row, 0))
    return exposed, carrying_nan(jnp.where(own_time, table.deaths[row], 0), table.size)


def _time_weights(deaths: Array, total: Array, rho: Array) -> Array:
    """0 where nobody dies, as in the padding."""
    return jnp.where(deaths > 0, previous(product_limit(deaths, total), 1) ** rho, 0)


def _of_counts(exposed: Matrix, own_deaths: Matrix, deaths: Column, rho: Array) -> Scores:
    total = exposed.sum(axis=0)
    shares, weight = ratio(exposed, total), _time_weights(deaths, total, rho)
    survivors = jnp.where(
        total - deaths > 4 * jnp.finfo(total.dtype).eps * total, total - deaths, 0
    )
    # Fractional weights can bring the risk set down to 1, where the correction for ties has a pole.
    untied = jnp.where(total > 1, jnp.minimum(ratio(survivors, total - 1), 1), survivors > 0)
    links = jnp.matmul(shares * deaths * untied * weight**2, shares.T, precision="highest")
    return Scores((weight * own_deaths).sum(axis=1), (weight * shares * deaths).sum(axis=1), links)


def _of_rows(
    table: RiskTable, exits: Exits, group: Column, rho: Array, groups: int, robust: bool
) -> Scores:
    shape, died = (groups, table.time.size), exits.code > 0
    exposed = exits.exposed(group, shape)
    own_deaths = carrying_nan(exits.by_group(group, died, shape), table.size)
    sums = _of_counts(exposed, own_deaths, table.deaths, rho)
    if not robust:
        return sums
    total = exposed.sum(axis=0)
    weight = _time_weights(table.deaths, total, rho)

    def residual(values: Array) -> Array:
        return died * exits.at_exit(values) - exits.accrued(values * ratio(table.deaths, total))

    own = group == jnp.arange(groups)[:, None]
    effects = exits.weights * (own * residual(weight) - residual(weight * ratio(exposed, total)))
    return sums._replace(robust_links=-jnp.matmul(effects, effects.T, precision="highest"))
