"""Whether hazards are proportional: the score test and plot of Grambsch and Therneau (1994)."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayessurv.arrays.batching import each_on_host
from bayessurv.arrays.boundary import Array, Matrix, to_host
from bayessurv.arrays.checks import require
from bayessurv.arrays.lookup import count_before
from bayessurv.arrays.node import Node, column, note
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.display import coefficients, tables
from bayessurv.estimators.normal_limits import normal_quantile
from bayessurv.regression.covariates import Design
from bayessurv.regression.inputs import centre_and_spread
from bayessurv.regression.partial_likelihood import PartialLikelihood, inverse, maximise
from bayessurv.regression.risk_sets import RiskSets

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_PERIODS = 8
_DEATHS_A_PERIOD = 10


class Proportionality(Node):
    """The result of a fit's `proportionality`. A small p-value says that an effect drifts.

    Attributes
    ----------
    names : tuple of str
    statistic, p_value : arrays of shape (*batch, p)
        For each coefficient, on one degree of freedom.
    global_statistic, global_p_value : arrays of shape (*batch,)
        For all together, on p.
    """

    statistic: Array = column()
    p_value: Array = column()
    global_statistic: Array
    global_p_value: Array
    constant: Array = column()
    period_ends: Array = column()
    by_period: Array = column(axes=2)
    errors: Array = column(axes=2)
    names: tuple[str, ...] = note()

    def to_frame(self) -> "pd.DataFrame":
        """One row a coefficient, and one for all together."""
        return tables.as_frame(self._columns())

    def plot(self, axes: "Sequence[Axes] | None" = None, *, level: float = 0.95) -> "list[Axes]":
        """Each hazard ratio in periods with equally many events, beside the constant one.

        A period's value is the mean of its scaled Schoenfeld residuals. `axes` has one entry for
        each coefficient.
        """
        if self.shape:
            raise ValueError("A batch has no one plot. Take fit[k].proportionality().plot().")
        titles = [f"{n}: p = {p:.2g}" for n, p in zip(self.names, self.p_value, strict=True)]
        test, reach = to_host(self), normal_quantile(level) * self.errors
        return coefficients.draw_periods(
            axes, titles, *map(np.asarray, (test.period_ends, test.by_period, reach, test.constant))
        )

    def _columns(self) -> tables.Columns:
        count = len(self.names)
        columns = {
            "covariate": np.array([*self.names, "(all)"]),
            "chi_square": np.concatenate([self.statistic, self.global_statistic[..., None]], -1),
            "degrees_of_freedom": np.array([1] * count + [count]),
            "p_value": np.concatenate([self.p_value, self.global_p_value[..., None]], -1),
        }
        return tables.keyed(columns, self.shape, None, count + 1)

    def __repr__(self) -> str:
        if self.shape:
            return f"Tests of proportional hazards, a batch of shape {self.shape}"
        return f"Test of proportional hazards\n{tables.as_text(self._columns())}"


def proportionality(data: Lifetimes, design: Design, efron: bool) -> Proportionality:
    from scipy.special import chdtrc

    with np.errstate(all="ignore"):
        found = each_on_host(_test, to_host(data), to_host(design.matrix), efron=efron)
    require(
        found.pop("defined"),
        "The test needs a finite Cox estimate, and events at several times",
        "Leave out a covariate that separates the events from the rest.",
    )
    return Proportionality(
        p_value=chdtrc(1, found["statistic"]),
        global_p_value=chdtrc(len(design.names), found["global_statistic"]),
        names=design.names,
        **{name: value[()] for name, value in found.items()},
    )


def _test(data: Lifetimes, x: Matrix, efron: bool) -> dict[str, Array]:
    """The score test for adding each covariate times the share that has failed so far."""
    sets, (centre, spread) = RiskSets.of(data), centre_and_spread(data, x)
    standard = ((x - centre) / spread)[sets.row].T
    beta, settled = maximise(sets, standard, efron)
    at = PartialLikelihood(sets, standard, beta, efron)
    failed = _failed_before(data, sets.time)
    failed = failed - np.sum(failed * at.deaths) / at.deaths.sum()
    covariance, link, score = inverse(at.information()), at.information(failed), at.score(failed)
    variance = at.information(failed**2) - link @ covariance @ link

    time, deaths = sets.time[sets.died], at.deaths[sets.died]
    periods = np.clip(time.size // _DEATHS_A_PERIOD, 2, _MOST_PERIODS)
    shares = np.minimum(np.arange(1, _MOST_PERIODS + 1) / periods, 1)
    ends = np.quantile(time, shares, method="inverted_cdf") if time.size else shares
    inside = count_before(ends, time)[:, None] == np.arange(_MOST_PERIODS)
    scaled = deaths.sum() * covariance @ at.schoenfeld_residuals()[:, sets.died]
    errors = np.sqrt(np.diag(covariance)[:, None] * deaths.sum() / (deaths @ inside))
    return {
        "statistic": score**2 / np.diag(variance),
        "global_statistic": score @ inverse(variance) @ score,
        "constant": beta / spread,
        "period_ends": np.append(0 if data.entry is None else data.entry.min(), ends),
        "by_period": (beta[:, None] + scaled @ inside / (deaths @ inside)) / spread[:, None],
        "errors": errors / spread[:, None],
        "defined": settled.all() & (np.diag(variance) > 1e-12).all(),
    }


def _failed_before(data: Lifetimes, t: Array) -> np.ndarray:
    """One minus the Kaplan-Meier curve of all strata together, just before each t."""
    sets = RiskSets.of(data.pooled())
    after, died = sets.running(sets.weight), np.flatnonzero(sets.died)[::-1]
    survival = np.append(1, np.cumprod(after[died - 1] / after[died]))
    return 1 - survival[count_before(sets.time[died], t)]
