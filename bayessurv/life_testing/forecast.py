"""How many of the units in service will fail within a further time."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import SeedSequence, default_rng

from bayessurv.arrays.batching import each_on_host
from bayessurv.arrays.boundary import (
    Array,
    ArrayLike,
    Column,
    Limits,
    Matrix,
    Scalar,
    is_traced,
    to_host,
)
from bayessurv.arrays.checks import confidence_level, non_negative, require, warn, whole_number
from bayessurv.arrays.lookup import at_or_before, count_through, ratio
from bayessurv.arrays.memory import require_memory
from bayessurv.arrays.node import Node, column, note, static
from bayessurv.arrays.seeds import Seed, seed_words, streams
from bayessurv.curves.answers import extents_of, tables_of
from bayessurv.curves.caveats import AssumptionWarning
from bayessurv.curves.curve import Curve
from bayessurv.curves.draws import Draws
from bayessurv.curves.formula import warn_if_blind
from bayessurv.curves.grids import as_grid
from bayessurv.curves.sides import Side, sided
from bayessurv.data.counting.counts import last_times
from bayessurv.data.intervals import Intervals
from bayessurv.display import tables
from bayessurv.distributions.adapters import Distribution, as_curve
from bayessurv.distributions.fitted import FittedDistribution
from bayessurv.life_testing.hazard_draws import hazard_draws
from bayessurv.priors.credible_curves import Credible
from bayessurv.priors.increments import guessed_share

if TYPE_CHECKING:
    import pandas as pd

# The shares of a forecast that may rest on a guess, and on a held tail, without a warning.
_GUESSED, _HELD = 1 / 3, 0.05
_AGES_AT_ONCE = 256


class Forecast(Node):
    """The result of `forecast`.

    Attributes
    ----------
    expected : array of shape (*batch, [groups])
        The mean number of failures.
    guess_share : array of that shape
        The share of those that is assumed, and not seen in the data. For a closed-form posterior
        it is all that the prior's guess supplies; else, what falls past the last observation.
    past_data : array of that shape
        The share of the coming time in service that lies past the last observation.
    """

    failures: Array = column()
    expected: Array
    guess_share: Array
    past_data: Array
    units: int = static()
    within: float = static()
    labels: tuple[Hashable, ...] | None = note(default=None)

    @property
    def counts(self) -> np.ndarray:
        """Draws of the number of failures, of shape (draws, *batch, [groups])."""
        return np.moveaxis(np.asarray(self.failures), -1, 0)

    @sided(0, np.inf)
    def interval(self, level: float = 0.95, *, side: Side = "both") -> Limits:
        """Prediction limits (lower, upper). They are whole numbers, and include their ends."""
        tail = (1 - confidence_level(level)) / 2
        lower, upper = np.quantile(self.counts, [tail, 1 - tail], axis=0, method="inverted_cdf")
        return lower, upper

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """One row a curve: the expected failures, their limits, and what they rest on."""
        return tables.as_frame(self._columns(level))

    def _columns(self, level: float) -> tables.Columns:
        lower, upper = self.interval(level)
        columns = {"expected": self.expected, "lower": lower, "upper": upper}
        columns |= {"guess_share": self.guess_share, "past_data": self.past_data}
        return tables.keyed(columns, self.shape, self.labels)

    def __repr__(self) -> str:
        heading = f"Failures among {self.units} units within {self.within:g}, with 95% limits"
        if np.prod(self.shape) > 12:
            return f"{heading}, a batch of shape {self.shape}"
        return f"{heading}\n{tables.as_text(self._columns(0.95))}"


def forecast(
    curve: Distribution,
    ages: ArrayLike,
    within: float,
    draws: int = 4000,
    seed: Seed = None,
    *,
    units: ArrayLike | None = None,
) -> Forecast:
    """Predict the failures among units now in service, none of which is replaced.

    Each draw takes one curve for all units, and then lets each fail by chance. So the interval
    carries both kinds of uncertainty. An `AssumptionWarning` says when over a third of the expected
    failures are assumed, or when a held tail leaves failures out.

    Parameters
    ----------
    curve : posterior, fit, estimate, draws or known distribution
        A batch, or groups, gives a forecast for the same units from each curve. Kaplan-Meier is
        drawn as the posterior at zero strength. A known distribution leaves only chance.
    ages : array of shape (n,)
        The age that each unit has reached.
    within : number
        The further time in service.
    draws : int
    seed : int or JAX key, optional
    units : whole numbers of shape (n,), optional
        How many units have each age. By default one.

    Returns
    -------
    Forecast
        With `counts`, of shape (draws, *batch, [groups]).
    """
    if is_traced(curve, ages, within):
        raise ValueError(
            "forecast cannot run under jit or vmap. Pass it a batch of curves instead."
        )
    span, draws = to_host(non_negative(within, "within")), whole_number(draws, "draws")
    if span.ndim:
        raise ValueError("within must be one number. For several times, forecast once for each.")
    start, count = _fleet(ages, units)
    curve, words = _source(as_curve(curve, "curve"), start[-1] + span), seed_words(seed)
    last = np.broadcast_to(_last_observed(curve), curve.fit_shape)
    grid = as_grid(
        np.concatenate([start, start + span, last.clip(start[0], start[-1] + span).flat])
    )
    require_memory((draws, *last.shape, grid.size), "The draws", "Round the ages, or draw fewer.")
    if isinstance(curve, Credible):
        warn_if_blind(curve.conditional(start[0]), grid)
    hazard = np.moveaxis(hazard_draws(curve, grid, draws, words), 0, -1)
    if np.isnan(hazard).any():
        raise ValueError(
            f"{curve.heading()} is undefined (NaN) before age {grid[-1]:.6g}, which a unit would "
            "reach. Forecast from a posterior or a fit, or draw with times= up to that age."
        )
    failures, expected, guessed, extinct = each_on_host(
        _simulate, hazard, last, streams(words, last.shape, purpose=4), grid, start, count,
        within=float(span), draws=draws,
    )  # fmt: skip
    if isinstance(curve, Credible):
        guessed = guessed_share(curve, start, start + span, count)
    beyond = np.clip(start + span - last[..., None], 0, span) @ count
    result = Forecast(
        failures=failures, expected=np.asarray(expected)[()], guess_share=guessed[()],
        past_data=ratio(beyond, span * count.sum())[()], units=int(count.sum()),
        within=float(span), labels=curve.labels,
    )  # fmt: skip
    _warn_of_assumptions(result, curve, bool(np.any(extinct)))
    return result


def _fleet(ages: ArrayLike, units: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    """The distinct ages, and the units of each."""
    given = np.atleast_1d(to_host(non_negative(ages, "ages")))
    if given.ndim > 1 or given.size == 0:
        raise ValueError(f"ages must hold one age for each unit; it has shape {given.shape}.")
    count = np.ones(given.size) if units is None else to_host(non_negative(units, "units"))
    if count.shape not in ((), given.shape):
        raise ValueError(f"units needs {given.size} entries, one an age; got shape {count.shape}.")
    require(count == np.round(count), "units must be whole", "Pass counts.", count)
    distinct, position = np.unique(given, return_inverse=True)
    return distinct, np.bincount(position, np.broadcast_to(count, given.shape)).astype(np.int64)


def _source(curve: Curve, end: Array) -> Curve:
    """For a posterior's draws, the posterior itself, which unlike them goes on past the data."""
    origin = curve.origin if isinstance(curve, Draws) else None
    if origin is None or origin.prior is None or origin.parameters or tables_of(curve) is None:
        return curve
    if not isinstance(origin.data, Intervals):
        return origin.prior.posterior(tables_of(curve)).named_as(curve)
    reaches = at_or_before(end, extents_of(curve).end).all()
    return curve if reaches or origin.sample_stats else origin.prior.posterior(origin.data)


def _last_observed(curve: Curve) -> np.ndarray:
    if isinstance(curve, FittedDistribution):
        return to_host(curve.last)
    table = tables_of(curve)
    return np.asarray(extents_of(curve).observed if table is None else last_times(table))


def _simulate(
    hazard: Matrix, last: Scalar, words: Column, grid: Array, ages: Array, units: Array,
    within: float, draws: int,
) -> tuple[np.ndarray, float, Array, bool]:  # fmt: skip
    """`hazard` has the shape (grid, draws or 1)."""
    random, failures = default_rng(SeedSequence(words.tolist())), np.zeros(draws, np.int64)
    expected, observed, extinct = 0.0, 0.0, False
    for start in range(0, ages.size, _AGES_AT_ONCE):
        age, count = (x[start : start + _AGES_AT_ONCE] for x in (ages, units))
        times = age, np.clip(last, age, age + within), age + within
        reached, seen, final = (hazard[count_through(grid, t) - 1] for t in times)
        with np.errstate(invalid="ignore"):
            # A unit that has outlived the whole curve fails at once.
            chance = np.nan_to_num(-np.expm1(reached - final), nan=1).clip(0, 1)
            observed += count @ np.nan_to_num(-np.expm1(reached - seen)).mean(axis=1)
        expected += count @ chance.mean(axis=1)
        extinct |= bool(np.isinf(reached).any())
        failures += random.binomial(count[:, None], chance, (age.size, draws)).sum(axis=0)
    return failures, expected, ratio(max(expected - observed, 0), np.array(expected)), extinct


def _warn_of_assumptions(result: Forecast, curve: Curve, extinct: bool) -> None:
    held = curve.traits.is_step and not curve.traits.on_grid
    if extinct:
        message = (
            "The curve, or a draw of it, is 0 at the age of a unit that is still in service. That "
            "unit is taken to fail. A posterior or a fit gives it a chance of surviving."
        )
    elif held and np.max(result.past_data) > _HELD:
        message = (
            f"{np.max(result.past_data):.0%} of the coming time in service lies past the last "
            "observation, where this curve predicts no failures, so the forecast is too low. "
            "Forecast from a posterior or from bs.fit_distribution."
        )
    elif np.max(result.guess_share) > _GUESSED:
        basis = "fitted family" if isinstance(curve, FittedDistribution) else "prior's guess"
        message = (
            f"{np.max(result.guess_share):.0%} of the expected failures rest on the {basis}, and "
            "not on the data. See how much another one moves the forecast."
        )
    else:
        return
    warn(message, AssumptionWarning)
