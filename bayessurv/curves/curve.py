"""The public interface of every curve."""

from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from bayessurv.arrays.batching import members, take
from bayessurv.arrays.boundary import Array, ArrayLike, on_device
from bayessurv.arrays.checks import non_negative, probability, require
from bayessurv.arrays.node import attached, note
from bayessurv.curves import caveats, plotting, reports
from bayessurv.curves.core import CurveCore
from bayessurv.curves.sourced import GivenAge
from bayessurv.data.groups import position_of
from bayessurv.data.risk_table import last_times

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class UndefinedError(NotImplementedError, ValueError):
    """A method has no meaning for this curve. The message names another way to the answer."""


class Curve(CurveCore):
    """A survival curve, or a batch of them.

    Curves are right-continuous, immutable pytrees. A method given points of shape `s` returns an
    array of shape ``curve.shape + s``: float64 NumPy for NumPy input, JAX for JAX input.

    Attributes
    ----------
    shape : tuple of int
        The batch axes, in the order (draw, batch, group).
    labels : tuple or None
        The groups' labels, if the last batch axis runs over groups.
    """

    labels: tuple[Any, ...] | None = note()
    group_label: Hashable = attached()  # Of the group that this was selected as.

    _route_to_uncertainty: ClassVar[str] = (
        "Apply the same operation to draws, as in bs.ifra(bs.bootstrap(data)).interval(t) or "
        "bs.ifra(posterior.sample()).interval(t). The unconstrained curve's own is often safer."
    )

    def survival(self, t: ArrayLike) -> Array:
        """The probability of outliving each time in `t`."""
        return self._at_times("_survival", t, before=1.0)

    def failure(self, t: ArrayLike) -> Array:
        """The probability of failing by each time in `t`: 1 − survival, with its digits kept."""
        return self._at_times("_failure", t)

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        """Minus the logarithm of `survival`."""
        return self._at_times("_cumulative", t)

    def density(self, t: ArrayLike) -> Array:
        """The density of the lifetime, for parametric and smoothed curves."""
        self._require_density("density")
        return self._at_times("_density", t)

    def hazard(self, t: ArrayLike) -> Array:
        """The hazard rate, `density` over `survival`, for parametric and smoothed curves."""
        self._require_density("hazard rate")
        return self._at_times("_hazard", t)

    def quantile(self, p: ArrayLike) -> Array:
        """The time by which a share `p` has failed: on a plateau its midpoint, inf if unreached."""
        return self._ask("_quantile", probability(p, "p"))

    def median(self) -> Array:
        """`quantile(0.5)`, of shape `curve.shape`."""
        return self.quantile(0.5)

    def restricted_mean(self, horizon: ArrayLike) -> Array:
        """The mean lifetime up to each finite `horizon`: the area under the curve.

        An `AssumptionWarning` says when over 5% of that lies past the last observation.
        """
        horizon = as_horizon(horizon)
        area = self._ask("_area", horizon)
        self._mind_tail(horizon, area)
        return area

    def mean_life(self) -> Array:
        """The mean lifetime, of shape `curve.shape`: the whole area under the curve.

        It is inf where a tail is held above 0 or is too heavy, and NaN for a curve that ends. An
        `AssumptionWarning` says so, and also when over 5% of it lies past the last observation.
        """
        area = self._ask("_mean_life", np.zeros(()))
        if not on_device(area) and np.isnan(area).any():
            caveats.warn_of_no_tail(self._heading())
        else:
            self._mind_tail(np.float64(np.inf), area)
        return area

    def variance(self, t: ArrayLike) -> Array:
        """The variance of survival at `t`: sampling variance, or posterior variance."""
        raise self._undefined("variance")

    def interval(self, t: ArrayLike, level: float = 0.95) -> tuple[Array, Array]:
        """Pointwise limits (lower, upper) for survival at `t`."""
        raise self._undefined("interval")

    def band(self, t: ArrayLike, level: float = 0.95) -> tuple[Array, Array]:
        """Limits (lower, upper) that hold at all of the times `t` together."""
        raise self._undefined("band")

    def quantile_interval(self, p: ArrayLike, level: float = 0.95) -> tuple[Array, Array]:
        """Limits (lower, upper) for `quantile(p)`."""
        raise self._undefined("quantile interval")

    def restricted_mean_interval(
        self, horizon: ArrayLike, level: float = 0.95
    ) -> tuple[Array, Array]:
        """Limits (lower, upper) for `restricted_mean(horizon)`."""
        raise self._undefined("restricted mean interval")

    def mean_life_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Limits (lower, upper) for `mean_life()`."""
        raise self._undefined("mean life interval")

    def conditional(self, age: ArrayLike) -> "Curve":
        """The curve of those who outlive `age`: S(t) / S(age), and 1 before `age`."""
        return self._given(self._reachable(age), restart=False)._named_as(self)

    def remaining_life(self, age: ArrayLike) -> "Curve":
        """The curve of the time left to those who outlive `age`: S(age + t) / S(age)."""
        return self._given(self._reachable(age), restart=True)._named_as(self)

    def group(self, label: Any) -> Self:
        """The curve of the group with this label."""
        return self._select(self._rank - 1, position_of(label, self.labels))

    def __getitem__(self, key: Any) -> Any:
        """By text label, or by position or slice on the first batch axis."""
        if isinstance(key, str):
            return self.group(key)
        if not self.shape:
            raise TypeError("This is a single curve: it has no batch axis to index.")
        if isinstance(key, bool) or not isinstance(key, int | np.integer | slice):
            raise TypeError(f"Index by text label, int or slice, or use .group(); got {key!r}.")
        if isinstance(key, slice):
            return self._select(0, tuple(range(self.shape[0])[key]))
        if self._rank == 1 and self.labels is not None and key in self.labels:
            raise ValueError(
                f"[{key}] could mean the label {key} or position {key}. Use .group({key}) for the "
                "label, or .group(curve.labels[position]) for a position."
            )
        if not -self.shape[0] <= key < self.shape[0]:
            raise IndexError(f"Position {key} is outside a batch of {self.shape[0]}.")
        return self._select(0, int(key) % self.shape[0])

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("This is a single curve: it has no length.")
        return self.shape[0]

    def __contains__(self, label: Any) -> bool:
        return label in (self.labels or ())

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Any]:
        return (self._select(0, position) for position in range(len(self)))

    def summary(self, horizon: float | None = None, level: float = 0.95) -> "pd.DataFrame":
        """One row a curve: n, events, the median and, given a `horizon`, the restricted mean.

        Limits are included where the curve has them. Those that come from draws use seed 0. Two
        more columns appear where they apply: `past_last_observation` names the entries that the
        data do not reach, and `pulled_by_guess` says that a prior has moved the curve by more than
        two posterior standard deviations from Kaplan-Meier.
        """
        return reports.summary(self, horizon, level)

    def to_frame(self, times: ArrayLike = None, level: float = 0.95) -> "pd.DataFrame":
        """One row a curve and time: counts, survival, and its standard deviation and limits.

        The default `times` are each curve's own. Limits that come from draws use seed 0.
        """
        return reports.frame(self, times, level)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str = "survival",
        interval: str | None = "pointwise",
        level: float = 0.95,
        at_risk: "bool | ArrayLike" = False,
        censorings: bool = True,
        guess: bool = True,
        until: float | None = None,
        label: str | None = None,
        colors: plotting.Colours | None = None,
        draws: int = 0,
        **style: object,
    ) -> "Axes":
        """Draw the curve. More than 12 curves are drawn as their median and spread.

        It starts where observation does: at the first entry, or at the age that is given.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default, those of a new figure.
        kind : {"survival", "failure", "cumulative_hazard", "hazard", "density"}
        interval : {"pointwise", "band", None}
            What to shade, at `level`, where the curve has it.
        at_risk : bool or array of shape (times,)
            Add a table of the number at risk just before each tick; times become the ticks. The
            table follows later changes of ticks, limits and size.
        censorings, guess : bool
            Mark the censorings on a step curve, at most 80; draw a posterior's prior guess.
        until : float, optional
            The last time drawn. By default the last observed one, or for a parametric curve the
            last that `ax` already shows.
        label : str, optional
            The legend's text, put before any group's label.
        colors : sequence, or mapping from label, optional
            A colour for each group, or for each curve of a batch.
        draws : int
            How many single draws to lay over the shading. Those made for the plot use seed 0.
        **style
            Passed to Matplotlib's `plot`.

        Returns
        -------
        matplotlib Axes
        """
        options = plotting.Options(
            kind, interval, level, at_risk, censorings, guess, until, label, colors, draws
        )
        return plotting.plot(self, ax, options, style)

    def __repr__(self) -> str:
        return reports.describe(self)

    def _repr_html_(self) -> str:
        return reports.describe(self, html=True)

    # What tables and plots ask.

    @property
    def _fit_shape(self) -> tuple[int, ...]:
        """The batch axes of the summaries, which leave out an axis of draws."""
        return self.shape

    def _fits(self) -> Iterator[Any]:
        return members(self._replace(labels=None))

    def _estimate(self) -> "Curve":
        """The curve that tables and plots show."""
        return self

    def _uncertainty(self, method: str, *args: Any, seed: int = 0) -> Any:
        """A repeatable variance, interval or band to display; None if the curve has none."""
        try:
            return getattr(self, method)(*args)
        except UndefinedError:
            return None

    def _mind_tail(self, horizon: Array, area: Array | None = None) -> None:
        """Warn if much of `area` is assumed. Values on a device are not read back for this."""
        table = None if on_device(self, horizon) or not horizon.size else self._tables()
        if table is None or horizon.max() <= last_times(table).min():
            return
        area = self._ask("_area", horizon) if area is None else area
        observed = self._ask("_area_observed", np.minimum(horizon, 1e300))
        basis = "the prior's guess decides" if self._follows_guess else "the curve is merely held"
        caveats.warn_of_assumed_area(self._typical(area), self._typical(observed), basis)

    def _typical(self, values: Array) -> Array:
        """Answers without any axis of draws."""
        return values

    def _pull(self) -> Array | None:
        """How far a prior has moved the curve from Kaplan-Meier, in posterior sd."""
        return None

    def _guess(self) -> "Curve | None":
        return None

    def _select(self, axis: int, index: Any) -> Self:
        if index == ():
            raise IndexError("The slice selects no curve.")
        labels, label = self.labels, self.group_label
        if labels is not None and axis == self._rank - 1:
            label = labels[index] if isinstance(index, int) else None
            labels = None if isinstance(index, int) else tuple(labels[i] for i in index)
        return take(self, axis, index)._replace(labels=labels, group_label=label)

    def _named_as(self, other: "Curve") -> Self:
        return self._replace(labels=other.labels, group_label=other.group_label)

    def _given(self, age: Array, restart: bool) -> "Curve":
        return Conditional(source=self, age=age, restart=restart, labels=self.labels)

    def _reachable(self, age: ArrayLike) -> Array:
        age = non_negative(age, "age")
        if age.ndim:
            raise ValueError(f"age must be one number; it has shape {age.shape}.")
        self._require_survivors(age)
        return age

    def _require_survivors(self, age: Array) -> None:
        problem = f"The curve, or a draw of it, is 0 or undefined at age {age}"
        fix = "Choose an earlier age, or fit only the rows that outlive this one."
        require(self.survival(age) > 0, problem, fix)

    def _undefined(self, what: str) -> UndefinedError:
        return UndefinedError(f"{self._heading()} has no {what}. {self._route_to_uncertainty}")

    def _require_density(self, what: str) -> None:
        if not self._has_density:
            raise UndefinedError(
                f"{self._heading()} may jump, so it has no {what}. Smooth it first, as in "
                "bs.smooth(curve).hazard(t)."
            )


class Conditional(GivenAge, Curve):
    """The curve of those who outlive an age. Made by `conditional` and `remaining_life`."""


def as_horizon(horizon: ArrayLike) -> Array:
    return non_negative(horizon, "horizon", "Pass the time up to which the mean is taken.")
