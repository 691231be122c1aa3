"""Do the groups differ in a stated order, and is that order tenable at all times?"""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Unpack

import numpy as np

from bayessurv.arrays.boundary import (
    Array,
    ArrayLike,
    Scalar,
    is_traced,
    namespace,
    to_host,
)
from bayessurv.arrays.node import Node, note
from bayessurv.arrays.portable import (
    each_portable,
    special,
)
from bayessurv.comparisons.logrank import logrank
from bayessurv.constraints.classes import breaking_level
from bayessurv.constraints.evidence import mind_weights
from bayessurv.constraints.limits import RULING_LEVEL
from bayessurv.constraints.ranked import Ranked, ranked, ranking_of
from bayessurv.data.counting.tabulate import Data, risk_table
from bayessurv.data.lifetimes import RowOptions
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
        bound = "p = 1" if self.p_order >= 1 else f"p ≤ {self.p_order:.2g}"
        return tables.printable(
            f"{heading}\n  The groups {differ} in this direction (one-sided p = "
            f"{self.p_trend:.2g}).\n  The order is {stands} ({bound})."
        )


def order_test(
    data: Data,
    order: str | Sequence[Hashable],
    event: ArrayLike | None = None,
    **columns: Unpack[RowOptions],
) -> OrderTest:
    """Test equal survival against a stochastic order, and that order against any other.

    The first is `logrank` for trend, with the ranks as scores. The second is the level at which the
    order leaves nothing of the groups' bands, or at which a log-rank test finds some pair the wrong
    way round. Weights count as cases.

    Parameters
    ----------
    data : Lifetimes with groups, or times of shape (*batch, n) with `event` and `**columns`
    order : "decreasing", "increasing", or a sequence of all the labels
        As for `ordered_groups`.
    """
    table = risk_table(data, event, **columns)
    if table.labels is None or len(table.labels) < 2:
        raise ValueError("An order compares groups: give the data two or more with group=.")
    mind_weights(table)
    ranking = ranking_of(table.labels, order)
    place = np.argsort(ranking)
    trend = logrank(table, trend=place)
    direction = namespace(trend).sign(((trend.observed - trend.expected) * place).sum(axis=-1))
    statistic = direction * trend.statistic**0.5
    groups, work = ranked(kaplan_meier(table), ranking), 64 * len(ranking) * table.time.shape[-1]
    return OrderTest(
        statistic=statistic,
        p_trend=special(statistic).ndtr(-statistic),
        p_order=each_portable(_p_order, groups, statistic, work=work)[()],
        order=tuple(table.labels[k] for k in ranking),
    )


def _p_order(groups: Ranked, statistic: Scalar) -> Array:
    level = breaking_level(lambda alpha: groups.fence(alpha, 0).broken, statistic)
    return level + 0 * statistic  # Invalid traced data give NaN.
