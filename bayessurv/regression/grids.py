"""The times at which predictions are drawn, and how far the data reach."""

import math

import numpy as np

from bayessurv.arrays.boundary import Array
from bayessurv.arrays.checks import warn
from bayessurv.arrays.lookup import at_or_before
from bayessurv.curves import grids
from bayessurv.curves.caveats import AssumptionWarning
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.regression.inputs import strata_of, weights_of

_NUMBERS = 2**26
_FEWEST_TIMES, _EVEN_STEPS = 128, 100
# The share of an average that may come from strata whose own data have ended.
_GUESSED_SHARE = 1 / 3


def by_stratum(data: Lifetimes) -> list[np.ndarray]:
    """The numbers of the rows in each stratum."""
    strata = strata_of(data)
    return np.split(np.argsort(strata, stable=True), np.cumsum(np.bincount(strata))[:-1])


def last_times(data: Lifetimes) -> np.ndarray:
    """Of shape (*batch, strata)."""
    time = np.where(weights_of(data) > 0, data.time, 0)
    return np.stack([time[..., rows].max(axis=-1) for rows in by_stratum(data)], axis=-1)


def last_shared_time(data: Lifetimes) -> np.ndarray:
    """The last time that the strata of most of the rows reach, of shape (*batch,)."""
    last, weights = last_times(data)[..., strata_of(data)], weights_of(data)
    return np.quantile(last, _GUESSED_SHARE, axis=-1, weights=weights, method="inverted_cdf")


def default_grid(data: Lifetimes, last: Array, curves: int) -> np.ndarray:
    """The death times and even steps up to the `last` times, thinned to suit so many curves."""
    end, died = np.max(last), data.event & (weights_of(data) > 0)
    times = grids.in_order(np.concatenate([data.time[died], np.ravel(last)]))
    times = times[at_or_before(times, end)]
    # Between two of so many times, a curve falls by under a tenth of its standard deviation.
    enough = math.ceil(math.pi * math.sqrt(weights_of(data).sum(axis=-1).max()) / grids.STEP)
    room = max(_NUMBERS // curves, _FEWEST_TIMES)
    if room < 0.8 * min(times.size, enough):
        warn(
            f"To fit in memory these curves are drawn at only {room} of {times.size} event times, "
            "and are too high between those. Pass the times= that you need, or fewer rows.",
            grids.GridWarning,
        )
    kept = grids.thinned(times, times >= 0, end, min(room, enough))
    return np.asarray(grids.in_order(np.append(kept, grids.even_steps(end, _EVEN_STEPS))))


def warn_if_past(grid: Array, last: Array) -> None:
    if not np.all(at_or_before(grid[-1], last)):
        warn(
            f"The time {grid[-1]:.6g} lies past the last observation, at {np.min(last):.6g}, so "
            "the prior's guess decides the curve there. For an answer from the data, ask for "
            "earlier times.",
            AssumptionWarning,
        )
