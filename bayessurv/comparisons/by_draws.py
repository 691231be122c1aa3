"""Comparing posteriors, or sets of draws."""

from typing import NamedTuple, cast

import numpy as np

from bayessurv.arrays.boundary import Array, namespace, to_host
from bayessurv.arrays.node import column, note
from bayessurv.comparisons.comparison import Ask, Comparison, Row
from bayessurv.curves.answers import warn_if_assumed
from bayessurv.curves.curve import Curve
from bayessurv.curves.draw_statistics import ByDraws, Options, central_interval, draw_quantiles
from bayessurv.curves.draws import Draws
from bayessurv.display import tables
from bayessurv.priors.credible import DRAWS


class Difference(NamedTuple):
    """The first curve's value minus the second's, or over it.

    Attributes
    ----------
    estimate : array
        The mean of the differences; for ratios and quantiles, which may be infinite, their median.
    lower, upper : arrays
        Equal-tailed limits.
    probability : array
        The share of the draws in which the first is strictly greater. For posteriors this is the
        posterior probability of that. It is not a p-value.
    """

    estimate: Array
    lower: Array
    upper: Array
    probability: Array


class DrawComparison(Comparison[Difference]):
    """Curves that are compared through independent draws, the same each time they are asked."""

    seeds: Array = column(axes=2)
    draws: int = note()

    def _options(self, position: int) -> Options:
        seed = self.seeds[position]
        # Left to choose, a posterior pools its like pieces.
        return {"seed": seed} if self.draws == DRAWS else {"seed": seed, "draws": self.draws}

    def _survival(self, t: Array) -> Ask:
        return lambda curve, k: cast(ByDraws, curve).survival_draws(t, **self._options(k))

    def _area(self, horizon: Array) -> Ask:
        def ask(curve: Curve, k: int) -> Array:
            if not isinstance(curve, Draws):  # Those warn of their own tails.
                warn_if_assumed(curve, horizon)
            return cast(ByDraws, curve).area_draws(horizon, **self._options(k))

        return ask

    def _quantile(self, p: Array) -> Ask:
        return lambda curve, k: cast(ByDraws, curve).quantile_draws(p, **self._options(k))

    def _short_of(self, whole: Array | float, ask: Ask) -> Ask:
        return lambda curve, k: whole - ask(curve, k)

    def _difference(self, first: Array, second: Array, level: float) -> Difference:
        return _difference(first, second, level)

    def _quantile_gap(self, first: Array, second: Array, level: float) -> Difference:
        return _difference(first, second, level, median=True)

    def _ratio(self, first: Array, second: Array, level: float) -> Difference:
        xp = namespace(first, second)
        with np.errstate(divide="ignore", over="ignore"):
            # The logarithms change places and signs, so that a value of 0 is at infinity.
            logs = _difference(-xp.log(second), -xp.log(first), level, median=True)
            return Difference._make([*map(xp.exp, logs[:3]), logs.probability])

    def _best(self, values: list[Array]) -> Array:
        stacked = namespace(values).stack(values)
        leads = stacked == stacked.max(axis=0)
        with np.errstate(invalid="ignore"):  # NaN, where a draw is, has no leader.
            return (leads / leads.sum(axis=0)).mean(axis=1)

    def _columns(self, result: Difference) -> tables.Columns:
        return to_host(result._asdict())

    def _rows(self, level: float) -> list[Row[Difference]]:
        if self._of_causes:
            return super()._rows(level)
        ask = self._quantile(np.array(0.5))
        medians = [to_host(ask(curve, k)) for k, curve in enumerate(self.curves[0])]
        gap = self._compared(lambda curve, k: medians[k], self._quantile_gap, level)
        first = Row("median", gap, lambda k: central_interval(medians[k], level)[1])
        return [first, *super()._rows(level)]


def _difference(first: Array, second: Array, level: float, median: bool = False) -> Difference:
    xp, tail = namespace(first, second), (1 - level) / 2
    undecided = xp.isinf(first) & xp.isinf(second)
    gap = xp.where(undecided, 0, first) - xp.where(undecided, 0, second)
    (upper,) = draw_quantiles(xp.where(undecided, np.inf, gap), [1 - tail])
    (lower,) = draw_quantiles(xp.where(undecided, np.inf, -gap), [1 - tail])
    estimate = draw_quantiles(gap, [0.5])[0] if median else gap.mean(axis=0)
    estimate = xp.where(undecided.mean(axis=0) > 0.5, np.nan, estimate)[()]
    return Difference(
        estimate, 0 - lower, upper, xp.where(xp.isnan(gap), np.nan, gap > 0).mean(axis=0)
    )
