"""The baseline's default prior.

Even a weak prior moves the coefficients when its guess has the wrong shape, and each stratum adds
to that. So the default guess follows the data's own hazard, in a few periods.
"""

import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import each_on_host
from bayessurv.arrays.boundary import Array, Column, Matrix, Scalar
from bayessurv.arrays.checks import require, warn
from bayessurv.arrays.lookup import count_before, count_through
from bayessurv.arrays.node import column
from bayessurv.curves.caveats import AssumptionWarning
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.distributions.families import Parametric
from bayessurv.priors.gamma import GammaProcess
from bayessurv.regression.coefficient_prior import DEFAULT_SCALE
from bayessurv.regression.inputs import centre_and_spread, strata_of, weights_of
from bayessurv.regression.partial_likelihood import maximise
from bayessurv.regression.risk_sets import RiskSets

_MOST_PERIODS = 10
_DEATHS_A_PERIOD = 8
# A weaker prior pushes the coefficients outward, and a stronger one pulls them in.
_STRENGTH = 0.2
_EVENTS_A_COEFFICIENT = 10


class PiecewiseExponential(Parametric):
    """From each of the sorted times `start` on the hazard is `rate`, and before the first 0."""

    start: Array = column()
    rate: Array = column()

    @property
    def _heights(self) -> Column:
        return jnp.append(0, jnp.cumsum(self.rate[:-1] * jnp.diff(self.start)))

    def positive_cumulative(self, t: Column) -> Column:
        period = jnp.maximum(count_through(self.start, t) - 1, 0)
        return self._heights[period] + self.rate[period] * jnp.maximum(t - self.start[period], 0)

    def log_hazard_at(self, t: Column) -> Column:
        period = jnp.maximum(count_before(self.start, t) - 1, 0)
        return jnp.where(t < self.start[0], -jnp.inf, jnp.log(self.rate[period]))

    def time_at_hazard(self, level: Column) -> Column:
        period = jnp.maximum(count_through(self._heights, level) - 1, 0)
        return self.start[period] + (level - self._heights[period]) / self.rate[period]

    def knots(self) -> Column:
        return self.start

    def is_valid(self) -> Scalar:
        return jnp.all((self.rate > 0) & (self.start >= 0))

    def heading(self) -> str:
        return "PiecewiseExponential"

    def __repr__(self) -> str:
        return "a piecewise exponential"


def default_prior(data: Lifetimes) -> GammaProcess:
    """With a last batch axis of strata, if the data have any."""
    with np.errstate(all="ignore"):
        start, rate = each_on_host(_fitted, data)
    problem = "No guess can be fitted to data without events or time at risk"
    require(((rate > 0) & (rate < np.inf)).all(), problem, "Pass a prior that has a guess.")
    if data.labels is None:
        start, rate = start[..., 0, :], rate[..., 0, :]
    guess = PiecewiseExponential(start=start, rate=rate)
    return GammaProcess(guess, _STRENGTH)._replace(guess_is_fitted=True)


def _fitted(data: Lifetimes) -> tuple[np.ndarray, np.ndarray]:
    """Of shape (strata, periods): periods with about equally many deaths, shared by the strata.

    A stratum's rate is its own where it has many deaths, and else nearer to the pooled rate times
    its overall ratio to that. So no rate is 0.
    """
    weights, strata = np.asarray(weights_of(data)), strata_of(data)
    time, deaths = np.asarray(data.time), weights * data.event
    entry = np.zeros(len(data)) if data.entry is None else np.asarray(data.entry)
    first = np.full(strata.max() + 1, np.inf)
    np.minimum.at(first, strata, np.where(weights > 0, entry, np.inf))
    count = int(np.clip(deaths.sum() // _DEATHS_A_PERIOD, 1, _MOST_PERIODS))
    cuts = np.zeros(0)
    if count > 1:
        cuts = np.quantile(time, np.arange(1, count) / count, weights=deaths, method="inverted_cdf")
    start = np.unique(np.append(first.min(), cuts[cuts < time[deaths > 0].max(initial=0)]))
    end = np.append(start[1:], np.inf)
    period = np.maximum(count_before(start, time) - 1, 0)
    spans = np.clip(time, start[:, None], end[:, None]) - np.clip(
        entry, start[:, None], end[:, None]
    )
    exposure = np.stack([np.bincount(strata, weights * span) for span in spans], axis=-1)
    events = np.bincount(strata * start.size + period, deaths, exposure.size).reshape(
        exposure.shape
    )
    pooled = events.sum(axis=0) / exposure.sum(axis=0)
    ratio = (events.sum(axis=-1) + 1) / (exposure @ pooled + 1)
    shared = ratio[:, None] * pooled
    rate = shared * (events + _DEATHS_A_PERIOD) / (shared * exposure + _DEATHS_A_PERIOD)
    spare = ((0, 0), (0, _MOST_PERIODS - start.size))
    return np.pad(np.maximum(start, first[:, None]), spare, "edge"), np.pad(rate, spare, "edge")


def warn_of_pull(data: Lifetimes, x: Array, beta: Array, names: tuple[str, ...]) -> None:
    """If draws of shape (*batch, draws, p) under the default priors are far from Cox's estimate."""
    with np.errstate(all="ignore"):
        pull = each_on_host(_pull, data, x, beta).reshape(-1, len(names)).max(axis=0)
    if pull.max() > 1:
        warn(
            f"The baseline's default prior moves the coefficient of {names[pull.argmax()]!r} by "
            f"{pull.max():.1f} posterior standard deviations from Cox's estimate, as it can with "
            "very strong effects or many strata. Set bs.cox beside this fit, and try other priors.",
            AssumptionWarning,
        )


def _pull(data: Lifetimes, x: Matrix, beta: Matrix) -> np.ndarray:
    """0 where Cox's estimate is no yardstick: with few events, or with most of them tied."""
    sets, (centre, spread) = RiskSets.of(data), centre_and_spread(data, x)
    events = sets.weight[sets.died].sum()
    if (
        not _EVENTS_A_COEFFICIENT * x.shape[1]
        <= events
        <= 2 * np.unique(sets.first[sets.died]).size
    ):
        return np.zeros(x.shape[1])
    mode, _ = maximise(sets, ((x - centre) / spread)[sets.row].T, True, DEFAULT_SCALE**-2)
    errors = np.abs(np.median(beta, axis=0) - mode / spread) / beta.std(axis=0)
    return errors - 4 / np.sqrt(len(beta))  # Less what Monte Carlo error could explain.
