"""Lifetimes that are known only to lie in an interval."""

from typing import Any

import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, is_traced, namespace
from bayessurv.arrays.checks import as_array, as_numbers, non_negative, require
from bayessurv.arrays.lookup import at_or_before
from bayessurv.arrays.node import column
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.reading.columns import interval_columns
from bayessurv.data.reading.table import Dialect, Table
from bayessurv.data.rows import Rows

_CLOSED = ("right", "left", "both", "neither")


class Intervals(Rows):
    """Left-, right-, interval- and doubly-censored lifetimes.

    Parameters
    ----------
    lower, upper : arrays of shape (*batch, n)
        The lifetime lies in (lower, upper]. A `lower` of 0 is left-censored, an `upper` of inf is
        right-censored, and equal ends are an exact time.
    weights : array of shape (*batch, n), optional
        Case counts, which may be fractional or zero.
    closed : {"right", "left", "both", "neither"}, or an array of these of shape (n,)
        Which ends belong to the interval. Exact times are always closed.
    group : array of shape (n,), optional
        A label for each row, as in `Lifetimes`.

    Attributes
    ----------
    lower, upper, weights : arrays or None
    """

    lower: Array = column()
    upper: Array = column()
    lower_closed: Array = column()
    upper_closed: Array = column()

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        weights: ArrayLike = None,
        closed: ArrayLike = "right",
        group: ArrayLike = None,
    ) -> None:
        lower = non_negative(lower, "lower", "A left-censored row has lower=0.")
        upper = as_numbers(upper, "upper")
        fix = "A right-censored row has upper=inf."
        require(upper == upper, "upper must not be missing (NaN)", fix, upper)
        ends = as_array(closed, "closed")
        problem = f"closed must be one of {', '.join(map(repr, _CLOSED))}"
        require(np.isin(ends, _CLOSED), problem, "Name the ends that belong to the interval.", ends)
        ends = np.broadcast_to(ends, lower.shape[-1:]) if ends.ndim == 0 else ends
        left, right = (np.isin(ends, (side, "both")) for side in ("left", "right"))
        self._store(
            weights, group, True, lower=lower, upper=upper, lower_closed=left, upper_closed=right
        )
        require(
            at_or_before(lower, upper), "upper must not be below lower", "Check the order.", upper
        )

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        lower: str,
        upper: str,
        *,
        weights: str | None = None,
        group: str | None = None,
        closed: str = "right",
        start: str | None = None,
        unit: str | None = None,
        dayfirst: bool | None = None,
        decimal: str | None = None,
        drop_missing: bool = False,
    ) -> "Intervals":
        """Take intervals from the columns of a pandas, Polars or Arrow table.

        Parameters
        ----------
        frame : table
        lower, upper : str
            Columns of numbers, durations or, with `start`, dates. An empty `upper` is
            right-censored. An empty `lower` is a missing value: write 0 for left censoring.
        closed : {"right", "left", "both", "neither"}
        start : str, optional
            A column of dates or numbers from which `lower` and `upper` are counted.
        weights, group, unit, dayfirst, decimal, drop_missing
            As for `Lifetimes.from_frame`.

        Returns
        -------
        Intervals
        """
        table = Table.of(frame, Dialect(unit, dayfirst, decimal))
        columns = interval_columns(table, lower, upper, start, {"weights": weights, "group": group})
        return table.build(cls, columns, drop_missing, closed=closed)

    @property
    def _exact(self) -> Array:
        return at_or_before(self.upper, self.lower)

    def _places(self, position: Any) -> tuple[Array, Array]:
        """The first place inside each interval, and the first one past it.

        Place 2k is the open stretch before the k-th distinct time, and place 2k + 1 is that time.
        `position` gives the k of a time.
        """
        xp = namespace(self)
        first = 2 * position(self.lower) + xp.where(self.lower_closed | self._exact, 1, 2)
        return first, 2 * position(self.upper) + xp.where(self.upper_closed | self._exact, 2, 1)

    def __repr__(self) -> str:
        if self.shape or is_traced(self):
            return self._describe()
        right = int((self.upper == np.inf).sum())
        return self._describe(f"exact={int(self._exact.sum())}", f"right-censored={right}")


def as_intervals(data: Rows) -> Intervals:
    """Any rows as intervals, leaving out late entry."""
    if isinstance(data, Intervals):
        return data
    assert isinstance(data, Lifetimes)
    never = np.zeros(len(data), bool)
    return Intervals._build(
        lower=data.time,
        upper=namespace(data).where(data.event, data.time, np.inf),
        lower_closed=never if data.inclusive is None else data.inclusive,
        upper_closed=never,
        weights=data.weights,
        groups=data.groups,
    )
