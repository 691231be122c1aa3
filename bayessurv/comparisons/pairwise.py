"""Log-rank tests of several groups, two at a time."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Unpack

import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, is_traced, namespace, to_host
from bayessurv.arrays.checks import one_of
from bayessurv.arrays.node import Node, column, note
from bayessurv.arrays.selection import take
from bayessurv.comparisons.logrank import LogRank, checked_rows, tested, warn_of_weights
from bayessurv.comparisons.pairs import ADJUSTMENTS, adjusted, pairs_of
from bayessurv.data.counting.tabulate import Data
from bayessurv.data.groups import Groups
from bayessurv.data.lifetimes import RowOptions
from bayessurv.data.risk_table import RiskTable
from bayessurv.display import tables

if TYPE_CHECKING:
    import pandas as pd


class PairwiseLogRank(Node):
    """The result of `pairwise_logrank`.

    Attributes
    ----------
    pairs : tuple of pairs of labels
    statistic, p_value, adjusted_p_value : arrays of shape (*batch, pairs)
        NaN for a pair that is never at risk together when an event falls.
    """

    statistic: Array = column()
    p_value: Array = column()
    adjusted_p_value: Array = column()
    pairs: tuple[tuple[Hashable, Hashable], ...] = note()
    adjust: str = note()
    variant: str = note(default="")

    def to_frame(self) -> "pd.DataFrame":
        """One row a pair."""
        return tables.as_frame(self._columns())

    def _columns(self) -> tables.Columns:
        first, second = np.array(self.pairs, object).T
        numbers = to_host({name: getattr(self, name) for name in self._arrays})
        columns = {"first": first, "second": second} | numbers
        return tables.keyed(columns, self.shape, None, len(self.pairs))

    def _heading(self) -> str:
        batch = f", a batch of shape {self.shape}" if self.shape else ""
        return f"Pairwise log-rank tests{self.variant}, adjusted by {self.adjust.title()}{batch}"

    def __repr__(self) -> str:
        rows = [] if self.shape or is_traced(self) else [tables.as_text(self._columns())]
        return "\n".join([self._heading(), *rows])

    def _repr_html_(self) -> str:
        return tables.as_html(self._heading(), {} if self.shape else self._columns())


def pairwise_logrank(
    data: Data,
    event: ArrayLike | None = None,
    *,
    reference: Hashable = None,
    adjust: str = "holm",
    strata: ArrayLike | None = None,
    rho: float = 0,
    robust: bool | None = None,
    **columns: Unpack[RowOptions],
) -> PairwiseLogRank:
    """Log-rank tests of each pair of groups, on that pair's rows alone, with adjusted p-values.

    Parameters
    ----------
    data, event, strata, rho, robust, **columns
        As for `logrank`.
    reference : label, optional
        Test only each other group against this one.
    adjust : {"holm", "bonferroni", "benjamini-hochberg"}
        The first two bound the chance of any false rejection, and the last their expected share.
    """
    rows, layers = checked_rows(data, event, columns, strata, robust)
    labels, adjust = rows.labels or (), one_of(adjust, "adjust", ADJUSTMENTS)

    def test(pair: tuple[int, int]) -> LogRank:
        names, kept = tuple(labels[k] for k in pair), layers
        if isinstance(rows, RiskTable):
            table = take(rows, rows._rank - 1, pair)._replace(labels=names)
            return tested(table, None, rho, None, False)
        if layers is not None and rows.groups is not None:
            kept = Groups.of(layers.codes[chosen := np.isin(rows.groups.codes, pair)], chosen.sum())
        return tested(rows.select(list(names)), kept, rho, None, bool(robust))

    tests = [test(pair) for pair in pairs_of(labels, reference)]
    warn_of_weights(rows, robust)
    xp = namespace(tests)
    p_value = xp.stack([test.p_value for test in tests], axis=-1)
    return PairwiseLogRank(
        statistic=xp.stack([test.statistic for test in tests], axis=-1),
        p_value=p_value,
        adjusted_p_value=adjusted(p_value, adjust),
        pairs=tuple((test.labels[0], test.labels[1]) for test in tests),
        adjust=adjust,
        variant=tests[0].variant,
    )
