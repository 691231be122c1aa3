"""Do the groups differ in a stated order, and is that order tenable at all times?"""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Unpack

import numpy as np

from bayessurv.arrays.batching import each, pool_groups
from bayessurv.arrays.boundary import (
    Array,
    ArrayLike,
    Column,
    Matrix,
    is_traced,
    namespace,
    to_host,
)
from bayessurv.arrays.lookup import carrying_nan, count_below, next_row, ratio
from bayessurv.arrays.node import Node, note
from bayessurv.arrays.portable import (
    each_portable,
    special,
)
from bayessurv.constraints.classes import breaking_level
from bayessurv.constraints.limits import RULING_LEVEL
from bayessurv.constraints.ranked import Ranked, ranked, ranking_of
from bayessurv.data.counting.marks import Marks
from bayessurv.data.counting.tabulate import Data, risk_table
from bayessurv.data.lifetimes import RowOptions
from bayessurv.data.risk_table import RiskTable, count
from bayessurv.display import tables
from bayessurv.estimators.product_limit import kaplan_meier

if TYPE_CHECKING:
    import pandas as pd


class OrderTest(Node):
    """The result of `order_test`.

    Attributes
    ----------
    statistic, p_trend : arrays of shape (*batch,)
        The log-rank score for trend, standardised, and its one-sided p-value. A small one says
        that the groups differ in the direction of the order.
    p_order : array of shape (*batch,)
        A conservative p-value of the order itself. A small one says that it fails at some time.
    order : tuple
        The labels, from the longest-lived group to the shortest-lived.
    """

    statistic: Array
    p_trend: Array
    p_order: Array
    order: tuple[Hashable, ...] = note()

    def to_frame(self) -> "pd.DataFrame":
        """One row a data set."""
        columns = {"statistic": self.statistic, "p_trend": self.p_trend, "p_order": self.p_order}
        return tables.as_frame(tables.keyed(to_host(columns), self.shape, None))

    def __repr__(self) -> str:
        heading = f"Order test of survival: {' >= '.join(map(str, self.order))}"
        if self.shape or is_traced(self):
            return tables.printable(f"{heading}, a batch of shape {self.shape}")
        differ = "differ" if self.p_trend < RULING_LEVEL / 2 else "do not clearly differ"
        stands = "ruled out" if self.p_order < RULING_LEVEL else "tenable"
        return tables.printable(
            f"{heading}\n  The groups {differ} in this direction (one-sided p = "
            f"{self.p_trend:.2g}).\n  The order is {stands} (p ≤ {self.p_order:.2g})."
        )


def order_test(
    data: Data,
    order: str | Sequence[Hashable],
    event: ArrayLike | None = None,
    **columns: Unpack[RowOptions],
) -> OrderTest:
    """Test equal survival against a stochastic order, and that order against any other.

    The first is the log-rank test for trend (Tarone 1975), with the ranks as scores. The second is
    the level at which the order leaves nothing of the groups' bands, or at which a log-rank test
    finds some pair the wrong way round.

    Parameters
    ----------
    data : Lifetimes with groups, or times of shape (*batch, n) with `event` and `**columns`
    order : "decreasing", "increasing", or a sequence of all the labels
        As for `ordered_groups`.
    """
    table = risk_table(data, event, **columns)
    if table.labels is None or len(table.labels) < 2:
        raise ValueError("An order compares groups: give the data two or more with group=.")
    ranking, marks = ranking_of(table.labels, order), each(RiskTable.marks, table)
    pooled = each(
        count, Marks(**{n: pool_groups(getattr(marks, n)) for n in ("time", "deaths", "censored")})
    )
    counts = each(_counts_at, table, pooled.time[..., None, :])
    found = each_portable(
        _test, ranked(kaplan_meier(table), ranking), *counts, pooled.deaths, np.argsort(ranking),
        work=64 * len(ranking) * pooled.time.shape[-1],
    )  # fmt: skip
    labels = tuple(table.labels[k] for k in ranking)
    return OrderTest(order=labels, **{name: value[()] for name, value in found.items()})


def _counts_at(table: RiskTable, t: Column) -> tuple[Array, Array]:
    at_risk = next_row(table.at_risk, count_below(table.time, t), 0)
    return at_risk, carrying_nan(table.deaths.sum(), table.size)


def _test(
    groups: Ranked, at_risk: Matrix, observed: Column, deaths: Column, place: Array
) -> dict[str, Array]:
    xp = namespace(groups)
    total, score = at_risk.sum(axis=0), place.astype(deaths.dtype)
    shares = ratio(at_risk, total)
    mean = xp.sum(score[:, None] * shares, axis=0)
    spread = xp.sum((score[:, None] - mean) ** 2 * shares, axis=0)
    untied = xp.where(total > 1, xp.clip(ratio(total - deaths, total - 1), 0, 1), 1)
    excess = xp.sum(score * observed) - xp.sum(deaths * mean)
    statistic = ratio(excess, xp.sqrt(xp.sum(deaths * untied * spread))) + 0 * excess
    level = breaking_level(lambda alpha: groups.fence(alpha, 0).broken, statistic)
    return {
        "statistic": statistic,
        "p_trend": special(statistic).ndtr(-statistic),
        "p_order": level + 0 * excess,
    }
