"""Draws of the cumulative hazard from each kind of curve, as a forecast needs them."""

import functools

import numpy as np
from numpy.random import SeedSequence, default_rng

from bayessurv.arrays.batching import each_on_host
from bayessurv.arrays.boundary import Array, Column, to_host
from bayessurv.arrays.checks import warn
from bayessurv.arrays.lookup import count_through
from bayessurv.arrays.seeds import streams
from bayessurv.curves.answers import tables_of
from bayessurv.curves.caveats import AssumptionWarning
from bayessurv.curves.curve import Curve
from bayessurv.curves.draws import Draws
from bayessurv.curves.limits_by_sampling import Sampled
from bayessurv.data.risk_table import RiskTable
from bayessurv.distributions.fitted import FittedDistribution
from bayessurv.estimators.counting_estimate import CountingEstimate
from bayessurv.priors.credible_curves import Credible
from bayessurv.priors.increments import hazard_since


@functools.singledispatch
def hazard_draws(curve: Curve, grid: Array, draws: int, words: Array) -> np.ndarray:
    """Of shape (draws or 1, *batch, times), at sorted times. Only its differences are meant."""
    if tables_of(curve) is not None:
        warn(
            f"{curve.heading()} has no draws, so this forecast takes the curve as known and its "
            "interval is too narrow. Forecast from a posterior, a fit, or draws of this curve.",
            AssumptionWarning,
        )
    return to_host(curve.cumulative_hazard(grid))[None]


hazard_draws.register(Credible, hazard_since)


@hazard_draws.register
def _of_draws(curve: Draws, grid: Array, draws: int, words: Array) -> np.ndarray:
    hazard, count = to_host(curve.cumulative_hazard(grid)), len(curve)
    return hazard if count == draws else hazard[np.arange(draws) * count // draws]


@hazard_draws.register
def _by_sampling(
    curve: Sampled | FittedDistribution, grid: Array, draws: int, words: Array
) -> np.ndarray:
    return _of_draws(curve.sample(grid, draws, words), grid, draws, words)


@hazard_draws.register
def _of_counts(curve: CountingEstimate, grid: Array, draws: int, words: Array) -> np.ndarray:
    table = to_host(curve.table)
    hazard = each_on_host(_beta_jumps, table, streams(words, table.shape), grid, draws=draws)
    return np.where(np.isnan(to_host(curve.survival(grid))), np.nan, np.moveaxis(hazard, -2, 0))


def _beta_jumps(table: RiskTable, words: Column, grid: Array, draws: int) -> np.ndarray:
    """The posterior at zero strength, whose mean is Kaplan-Meier's curve."""
    random, edges = default_rng(SeedSequence(words.tolist())), count_through(table.time, grid)
    rises, deaths, survivors = np.zeros((grid.size, draws)), table.deaths, table.survivors
    for row in edges[0] + np.flatnonzero(deaths[edges[0] : edges[-1]] > 0):
        surviving = random.beta(max(survivors[row], 1e-12), deaths[row], draws)
        rises[np.searchsorted(edges, row, "right")] -= np.log(np.maximum(surviving, 1e-20))
    return np.cumsum(rises, axis=0).T
