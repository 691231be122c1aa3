"""The questions that every curve answers, and what tables and plots need to know of it."""

from collections.abc import Hashable, Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Limits, on_device
from bayessurv.arrays.checks import as_numbers, non_negative, probability, require
from bayessurv.arrays.node import attached, note
from bayessurv.arrays.selection import members
from bayessurv.curves import caveats, formula
from bayessurv.curves.formula import Extent, Formula, Question
from bayessurv.curves.sides import Side
from bayessurv.data.counting.counts import last_times
from bayessurv.data.risk_table import RiskTable


class UndefinedError(NotImplementedError, ValueError):
    """A method has no meaning for this curve. The message names another way to the answer."""


class Answers(Formula):
    """The numerical half of `Curve`. A curve with limits writes the methods that give them."""

    labels: tuple[Hashable, ...] | None = note(default=None)
    group_label: Hashable = attached(default=None)  # Of the group that this was selected as.

    route_to_limits: ClassVar[str] = (
        "Kaplan-Meier (not robust), Nelson-Aalen and posteriors of right-censored data keep their "
        "limits under constraints and smoothing, if any condition comes first, as in "
        "bs.ifra(km.conditional(age)).interval(t). Otherwise use the unconstrained curve's limits."
    )
    takes_seed: ClassVar[bool] = False  # Whether its limits do.

    def survival(self, t: ArrayLike) -> Array:
        """The probability of outliving each time in `t`."""
        return self.answer(formula.SURVIVAL, as_times(t))

    def failure(self, t: ArrayLike) -> Array:
        """The probability of failing by each time in `t`: 1 − survival, with its digits kept."""
        return self.answer(formula.FAILURE, as_times(t))

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        """Minus the logarithm of `survival`."""
        return self.answer(formula.CUMULATIVE, as_times(t))

    def density(self, t: ArrayLike) -> Array:
        """The density of the lifetime, for parametric and smoothed curves."""
        self._require_density("density")
        return self.answer(formula.DENSITY, as_times(t))

    def hazard(self, t: ArrayLike) -> Array:
        """The hazard rate, `density` over `survival`, for parametric and smoothed curves."""
        self._require_density("hazard rate")
        return self.answer(formula.HAZARD, as_times(t))

    def quantile(self, p: ArrayLike) -> Array:
        """The time by which a share `p` has failed: on a plateau its midpoint, inf if unreached."""
        return self.answer(formula.QUANTILE, probability(p, "p"))

    def median(self) -> Array:
        """`quantile(0.5)`, of shape `curve.shape`."""
        return self.quantile(0.5)

    def restricted_mean(self, horizon: ArrayLike) -> Array:
        """The mean lifetime up to each finite `horizon`: the area under the curve.

        An `AssumptionWarning` says when over 5% of that is a held tail, or a third the guess.
        """
        horizon = as_horizon(horizon)
        area = self.answer(formula.AREA, horizon)
        warn_if_assumed(self, horizon, area)
        return area

    def mean_life(self) -> Array:
        """The mean lifetime, of shape `curve.shape`: the whole area under the curve.

        It is inf where a tail is held above 0 or is too heavy, and NaN for a curve that ends. An
        `AssumptionWarning` says so, and also when much of it lies past the last observation.
        """
        area = self.answer(formula.MEAN_LIFE, np.zeros(()))
        if not on_device(area) and np.isnan(area).any():
            caveats.warn_of_no_tail(self.heading())
        else:
            warn_if_assumed(self, np.array(np.inf), area)
        return area

    def variance(self, t: ArrayLike) -> Array:
        """The variance of survival at `t`: sampling variance, or posterior variance."""
        raise self._undefined("variance")

    def interval(self, t: ArrayLike, level: float = 0.95, *, side: Side = "both") -> Limits:
        """Pointwise limits (lower, upper) for survival at `t`.

        Here and in the other limits, ``side="lower"`` or ``"upper"`` puts all of 1 − `level` in
        that tail. The result is still a pair, whose other end is 0, 1 or inf.
        """
        raise self._undefined("interval")

    def band(self, t: ArrayLike, level: float = 0.95, *, side: Side = "both") -> Limits:
        """Limits (lower, upper) that hold at all of the times `t` together."""
        raise self._undefined("band")

    def quantile_interval(
        self, p: ArrayLike, level: float = 0.95, *, side: Side = "both"
    ) -> Limits:
        """Limits (lower, upper) for `quantile(p)`."""
        raise self._undefined("quantile interval")

    def restricted_mean_interval(
        self, horizon: ArrayLike, level: float = 0.95, *, side: Side = "both"
    ) -> Limits:
        """Limits (lower, upper) for `restricted_mean(horizon)`."""
        raise self._undefined("restricted mean interval")

    def mean_life_interval(self, level: float = 0.95, *, side: Side = "both") -> Limits:
        """Limits (lower, upper) for `mean_life()`."""
        raise self._undefined("mean life interval")

    def hazard_interval(self, t: ArrayLike, level: float = 0.95, *, side: Side = "both") -> Limits:
        """Pointwise limits (lower, upper) for `hazard(t)`."""
        self._require_density("hazard rate")
        raise self._undefined("hazard interval")

    def density_interval(self, t: ArrayLike, level: float = 0.95, *, side: Side = "both") -> Limits:
        """Pointwise limits (lower, upper) for `density(t)`."""
        self._require_density("density")
        raise self._undefined("density interval")

    @property
    def fit_shape(self) -> tuple[int, ...]:
        """The batch axes of the summaries, which leave out an axis of draws."""
        return self.shape

    def representative(self) -> "Answers":
        """The curves whose knots and data stand for all: of draws, the first."""
        return self

    def unconstrained(self) -> "Answers":
        """The curve as it was before any constraint or smoothing."""
        return self

    def prior_guess(self) -> "Answers | None":
        """What a posterior's plot shows beside it."""
        return None

    def pull(self) -> Array | None:
        """How far a prior has moved the curve from Kaplan-Meier, in posterior sd."""
        return None

    def _fits(self) -> Iterator["Answers"]:
        return members(self._replace(labels=None))

    def _estimate(self) -> "Answers":
        """The curve that tables and plots show."""
        return self

    def _own_grid(self) -> Array | None:
        """The times at which draws were made."""
        return None

    def _undefined(self, what: str) -> UndefinedError:
        return UndefinedError(f"{self.heading()} has no {what}. {self.route_to_limits}")

    def _require_density(self, what: str) -> None:
        if not self.traits.has_density:
            raise UndefinedError(
                f"{self.heading()} may jump, so it has no {what}. Smooth it first, as in "
                "bs.smooth(curve, rate='hazard').hazard(t)."
            )


def tables_of(curve: Answers) -> RiskTable | None:
    """The members' risk tables."""
    one = curve.representative()
    table = one.data_table()
    return table if table is None or table.shape == one.shape else each(type(one).data_table, one)


def extents_of(curve: Answers) -> Extent:
    """The members' extents, each time of shape `curve.fit_shape`."""
    return each(_extent, curve.representative())


def knots_of(curve: Answers) -> Array:
    one = curve.representative()
    return each(type(one).knots, one)


def _extent(curve: Formula) -> Extent:
    extent = curve.extent()
    return jax.tree.map(lambda time: jnp.asarray(time, extent.last.dtype), extent)


def warn_if_assumed(curve: Answers, horizon: Array, area: Array | None = None) -> None:
    """Warn if much of an area is assumed. Values on a device are not read back for this."""
    table = None if on_device(curve, horizon) or not horizon.size else tables_of(curve)
    if table is None or horizon.max() <= last_times(table).min():
        return
    area = curve.answer(formula.AREA, horizon) if area is None else area
    observed = curve.answer(OBSERVED_AREA, np.minimum(horizon, 1e300))
    draws, guessed = tuple(range(curve._rank - len(curve.fit_shape))), curve.traits.follows_guess
    caveats.warn_of_assumed_area(area.mean(axis=draws), observed.mean(axis=draws), guessed)


OBSERVED_AREA: Question[Array] = Question(
    lambda curve, horizon: curve.area_to(jnp.minimum(horizon, curve.extent().observed))
)


def as_times(t: ArrayLike) -> Array:
    t = as_numbers(t, "t")
    require(t == t, "t must not be NaN", "Pass the times at which to evaluate the curve.", t)
    return t


def as_horizon(horizon: ArrayLike) -> Array:
    return non_negative(horizon, "horizon", "Pass the time up to which the mean is taken.")
