"""The class that users hold: its answers, and selecting, conditioning, tabulating and drawing."""

from collections.abc import Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from bayessurv.arrays.boundary import ArrayLike, Scalar
from bayessurv.arrays.checks import non_negative, require
from bayessurv.arrays.selection import take
from bayessurv.curves import to_plots, to_tables
from bayessurv.curves.answers import Answers
from bayessurv.curves.wrappers import GivenAge, Wrapper
from bayessurv.data.groups import positions_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Curve(Answers):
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

    def conditional(self, age: ArrayLike) -> "Curve":
        """The curve of those who outlive `age`: S(t) / S(age), and 1 before `age`.

        A vector of ages gives a batch, as in `remaining_life`.
        """
        return self.given(_as_age(age, self.fit_shape), restart=False).named_as(self)

    def remaining_life(self, age: ArrayLike) -> "Curve":
        """The curve of the time left to those who outlive `age`: S(age + t) / S(age).

        A vector of ages gives a batch, with their axis after any of draws and before all others.
        """
        return self.given(_as_age(age, self.fit_shape), restart=True).named_as(self)

    def group(self, label: Hashable | Sequence[Hashable], *more: Hashable) -> Self:
        """The curve of the group with this label. Several, or a list, keep the axis of groups."""
        return self._select(self._rank - 1, positions_of(label, more, self.labels))

    def __getitem__(self, key: str | int | slice) -> Self:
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

    def __contains__(self, label: Hashable) -> bool:
        return label in (self.labels or ())

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Self]:
        return (self._select(0, position) for position in range(len(self)))

    def summary(self, horizon: float | None = None, level: float = 0.95) -> "pd.DataFrame":
        """One row a curve: n, events, the median and, given a `horizon`, the restricted mean.

        Limits are included where the curve has them. Those that come from draws use seed 0. Two
        more columns appear where they apply: `past_last_observation` names the entries that the
        data do not reach, and `pulled_by_guess` says that a prior has moved the curve by more than
        two posterior standard deviations from Kaplan-Meier.
        """
        return to_tables.summary(self, horizon, level)

    def to_frame(self, times: ArrayLike | None = None, level: float = 0.95) -> "pd.DataFrame":
        """One row a curve and time: counts, survival, and its standard deviation and limits.

        The default `times` are each curve's own. Limits that come from draws use seed 0.
        """
        return to_tables.frame(self, times, level)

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
        colors: to_plots.Colours | None = None,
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
        """
        options = to_plots.Options(
            kind, interval, level, at_risk, censorings, guess, until, label, colors, draws
        )
        return to_plots.plot(self, ax, options, style)

    def __repr__(self) -> str:
        return to_tables.describe(self)

    def _repr_html_(self) -> str:
        return to_tables.describe(self, html=True)

    def _select(self, axis: int, index: int | tuple[int, ...]) -> Self:
        if index == ():
            raise IndexError("The slice selects no curve.")
        labels, label = self.labels, self.group_label
        if labels is not None and axis == self._rank - 1:
            label = labels[index] if isinstance(index, int) else None
            labels = None if isinstance(index, int) else tuple(labels[i] for i in index)
        return take(self, axis, index)._replace(labels=labels, group_label=label)

    def named_as(self, other: "Curve") -> Self:
        """With the labels of another curve."""
        return self._replace(labels=other.labels, group_label=other.group_label)

    def given(self, age: Scalar, restart: bool) -> "Curve":
        """What `conditional` and `remaining_life` return."""
        problem = f"The curve, or a draw of it, is 0 or undefined at age {age.max()}"
        fix = "Choose an earlier age, or fit only the rows that outlive this one."
        require(self.survival(age) > 0, problem, fix)
        return Conditional(source=self, age=age, restart=restart)


class Derived(Wrapper, Curve):
    """The base of what an operator returns."""

    source: Curve


class Conditional(GivenAge, Curve):
    """The curve of those who outlive an age. Made by `conditional` and `remaining_life`."""

    route_to_limits: ClassVar[str] = (
        "For a fit, condition its draws, as in fit.sample().conditional(age).interval(t). "
        + Curve.route_to_limits
    )


def _as_age(age: ArrayLike, batch: tuple[int, ...]) -> Scalar:
    ages = non_negative(age, "age")
    if ages.ndim > 1 or ages.size == 0:
        raise ValueError(f"age must be one number or a vector of them; it has shape {ages.shape}.")
    return ages.reshape(-1, *(1,) * len(batch)) if ages.ndim else ages
