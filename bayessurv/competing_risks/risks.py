"""What every result for competing risks answers, from the curves of its causes."""

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, ClassVar, Self

import jax
import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, Limits, T, namespace
from bayessurv.arrays.node import Node, note
from bayessurv.arrays.selection import take
from bayessurv.competing_risks import display
from bayessurv.curves.answers import as_horizon
from bayessurv.curves.curve import Curve
from bayessurv.curves.sides import Side, short_of, sided
from bayessurv.data.competing_risks import cause_position
from bayessurv.data.counting.exits import Exits
from bayessurv.data.groups import positions_of
from bayessurv.display import tables

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Risks(Node):
    """The cumulative incidences of several causes. With `survival` they add to 1.

    A method given points of shape `s` returns arrays of shape ``(*batch, [groups,] causes, *s)``.
    The keywords of the limits are those of the causes' curves.

    Attributes
    ----------
    causes : tuple
    overall : Curve
        Of the time to the first event of any cause.
    """

    overall: Curve
    exits: Exits
    causes: tuple[Hashable, ...] = note()

    title: ClassVar[str]

    def _curve(self, position: int) -> Curve:
        raise NotImplementedError

    @property
    def labels(self) -> tuple[Hashable, ...] | None:
        """The groups' labels, or None without groups."""
        return self.overall.labels

    def cause(self, label: Hashable) -> Curve:
        """The curve whose `failure` is this cause's incidence."""
        return self._curve(cause_position(label, self.causes)).named_as(self.overall)

    def survival(self, t: ArrayLike) -> Array:
        """The probability of no event of any cause by each time, without an axis of causes."""
        return self.overall.survival(t)

    def incidence(self, t: ArrayLike) -> Array:
        """The probability of having failed of each cause by each time in `t`."""
        return self._by_cause(lambda curve: curve.failure(t), self.shape)

    def variance(self, t: ArrayLike) -> Array:
        """The sampling variance of the incidence, or its posterior variance."""
        return self._by_cause(lambda curve: curve.variance(t))

    @sided(0, 1)
    def interval(
        self, t: ArrayLike, level: float = 0.95, *, side: Side = "both", **options: object
    ) -> Limits:
        """Pointwise limits (lower, upper) for the incidence at `t`."""
        given: dict = options
        return short_of(1, self._by_cause(lambda curve: curve.interval(t, level, **given)))

    @sided(0, 1)
    def band(
        self, t: ArrayLike, level: float = 0.95, *, side: Side = "both", **options: object
    ) -> Limits:
        """For each cause, limits that hold at all of the times `t` together. It needs draws."""
        given: dict = options
        return short_of(1, self._by_cause(lambda curve: curve.band(t, level, **given)))

    def time_lost(self, horizon: ArrayLike) -> Array:
        """The mean time before `horizon` that is lost to each cause: the area under its incidence.

        With the restricted mean of `overall`, these add to the horizon (Andersen 2013).
        """
        end = as_horizon(horizon)
        return end - self._by_cause(lambda curve: curve.restricted_mean(end), self.shape)

    @sided(0, np.inf)
    def time_lost_interval(
        self, horizon: ArrayLike, level: float = 0.95, *, side: Side = "both", **options: object
    ) -> Limits:
        """Limits (lower, upper) for `time_lost(horizon)`."""
        end = as_horizon(horizon)
        given: dict = options
        return short_of(
            end, self._by_cause(lambda curve: curve.restricted_mean_interval(end, level, **given))
        )

    def conditional(self, age: ArrayLike) -> Self:
        """The incidences among those who reach `age` with no event."""
        return self._replace(overall=self.overall.conditional(age))

    def remaining_life(self, age: ArrayLike) -> Self:
        """As `conditional`, with time counted from `age`."""
        return self._replace(overall=self.overall.remaining_life(age))

    def group(self, label: Hashable | Sequence[Hashable], *more: Hashable) -> Self:
        """The result for the group with this label. Several, or a list, keep the axis of groups."""
        index = positions_of(label, more, self.labels)
        return take(self, self._rank - 1, index)._replace(overall=self.overall.group(label, *more))

    def __getitem__(self, key: str | int | slice) -> Self:
        """By a group's text label, or by position or slice on the first batch axis."""
        if isinstance(key, str):
            return self.group(key)
        overall, positions = self.overall[key], range(self.shape[0])[key]
        index = positions if isinstance(positions, int) else tuple(positions)
        return take(self, 0, index)._replace(overall=overall)

    def summary(self, horizon: float | None = None, level: float = 0.95) -> "pd.DataFrame":
        """One row a group and cause: events, the incidence at `horizon`, and the time lost by then.

        The default horizon is the earliest of the groups' last observed times. Limits that come
        from draws use seed 0.
        """
        return tables.as_frame(display.summary(self._curves(), horizon, level))

    def to_frame(self, times: ArrayLike | None = None, level: float = 0.95) -> "pd.DataFrame":
        """One row a group, cause and time: counts, the incidence, its sd and its limits."""
        return tables.as_frame(display.frame(self._curves(), times, level))

    def plot(
        self,
        ax: "Axes | Sequence[Axes] | None" = None,
        *,
        stacked: bool = True,
        until: float | None = None,
        **options: object,
    ) -> "Axes | np.ndarray":
        """Draw the incidences, with a panel for each group, and return the axes: one, or an array.

        Parameters
        ----------
        ax : matplotlib Axes, or one for each group, optional
        stacked : bool
            Lay the causes on top of each other, so that the room above them is survival.
            Otherwise each is a line, with its limits.
        until : float, optional
            The last time drawn. By default the last observed one.
        **options
            For Matplotlib's `fill_between` if stacked, and otherwise for `Curve.plot`.
        """
        return display.plot(self._curves(), ax, stacked, until, options)

    def __repr__(self) -> str:
        heading, columns = display.described(self._heading(), self._curves())
        return tables.printable("\n".join([heading, tables.as_text(columns)]).rstrip())

    def _repr_html_(self) -> str:
        return tables.as_html(*display.described(self._heading(), self._curves()))

    def _heading(self) -> str:
        return self.title

    def _curves(self) -> dict[Hashable, Curve]:
        return {label: self.cause(label) for label in self.causes}

    def _by_cause(self, ask: Callable[[Curve], T], before: tuple[int, ...] | None = None) -> T:
        """The causes' answers, stacked behind the axes `before`: by default those of the fits."""
        axis = len(self.overall.fit_shape if before is None else before)
        answers = map(ask, self._curves().values())
        return jax.tree.map(lambda *parts: namespace(parts).stack(parts, axis=axis), *answers)
