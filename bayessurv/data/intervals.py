"""Lifetimes that are known only to lie in an interval."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Self, cast

import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, T, is_traced, namespace
from bayessurv.arrays.checks import as_array, as_numbers, non_negative, require
from bayessurv.arrays.lookup import at_or_before
from bayessurv.arrays.node import column
from bayessurv.data import foreign
from bayessurv.data.counting.tabulate import pack
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.reading.assembly import build
from bayessurv.data.reading.cells import MISSING
from bayessurv.data.reading.columns import interval_reading
from bayessurv.data.reading.frames import frame_table
from bayessurv.data.reading.late_entry import with_entry
from bayessurv.data.reading.request import Request
from bayessurv.data.reading.table import Dialect
from bayessurv.data.rows import Rows

_CLOSED = ("right", "left", "both", "neither")


class Intervals(Rows):
    """Left-, right-, interval- and doubly-censored lifetimes.

    Parameters
    ----------
    lower, upper : arrays of shape (*batch, n)
        The lifetime lies in (lower, upper]. A `lower` of 0 is left-censored, an `upper` of inf is
        right-censored, and equal ends are an exact time. SciPy's `CensoredData` stand for both.
    weights : array of shape (*batch, n), optional
        Case counts, which may be fractional or zero.
    closed : {"right", "left", "both", "neither"}, or an array of these of shape (n,)
        Which ends belong to the interval. Exact times are always closed.
    group : array of shape (n,), optional
        A label for each row, as in `Lifetimes`.
    entry : number or array of shape (*batch, n), optional
        Time of late entry: the row is in the data only because it outlived this. A left-censored
        row then lies in (entry, upper].

    Attributes
    ----------
    lower, upper, weights, entry : arrays or None
    """

    lower: Array = column()
    upper: Array = column()
    lower_closed: Array = column()
    upper_closed: Array = column()
    entry: Array | None = column(default=None)

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        closed: ArrayLike = "right",
        group: ArrayLike | None = None,
        entry: ArrayLike | None = None,
    ) -> None:
        foreign.warn_of_unequal_indexes(
            lower=lower, upper=upper, weights=weights, group=group, entry=entry
        )
        if foreign.is_censored_data(lower):
            foreign.require_alone(upper=upper, weights=weights, group=group, entry=entry)
            whole = self._from_open_ends(*foreign.censored_data_ends(lower), closed=closed)
            self.__dict__.update(vars(whole))
            return
        if upper is None:
            raise TypeError("Intervals needs upper as well as lower.")
        lower = non_negative(lower, "lower", "A left-censored row has lower=0.")
        upper = as_numbers(upper, "upper")
        fix = "A right-censored row has upper=inf."
        require(upper == upper, "upper must not be missing (NaN)", fix, upper)
        ends = as_array(closed, "closed")
        problem = f"closed must be one of {', '.join(map(repr, _CLOSED))}"
        require(np.isin(ends, _CLOSED), problem, "Name the ends that belong to the interval.", ends)
        ends = np.broadcast_to(ends, lower.shape[-1:]) if ends.ndim == 0 else ends
        left, right = (np.isin(ends, (side, "both")) for side in ("left", "right"))
        if entry is not None:
            entry = non_negative(entry, "entry")
            entry = namespace(entry).full(lower.shape[-1:], entry) if entry.ndim == 0 else entry
        self._store(
            weights, group, True, lower=lower, upper=upper, lower_closed=left, upper_closed=right,
            entry=entry,
        )  # fmt: skip
        require(
            at_or_before(lower, upper), "upper must not be below lower", "Check the order.", upper
        )
        if entry is not None:
            self.__dict__.update(vars(self._from_entry_on(entry)))

    def _from_entry_on(self, entry: Array) -> Self:
        """With no interval reaching back to its row's entry, which the row has outlived."""
        ok = ~at_or_before(self.upper, entry) & (
            at_or_before(entry, self.lower) | (self.lower == 0)
        )
        problem = "entry must come before upper, and not after a positive lower"
        require(ok, problem, "A row is observed only from its entry on. Correct it.", entry)
        return self._replace(
            lower=namespace(self).maximum(self.lower, entry),
            lower_closed=self.lower_closed & ~at_or_before(self.lower, entry),
        )

    @classmethod
    def from_frame(
        cls,
        frame: object,
        lower: str,
        upper: str,
        *,
        weights: str | None = None,
        group: str | None = None,
        entry: str | None = None,
        closed: str = "right",
        start: str | None = None,
        where: Mapping[str, object] | None = None,
        unit: str | None = None,
        dayfirst: bool | None = None,
        decimal: str | None = None,
        drop_missing: bool = False,
        missing: Sequence[str] = MISSING,
    ) -> "Intervals":
        """Take intervals from the columns of a pandas, Polars or Arrow table.

        Parameters
        ----------
        frame : table
        lower, upper : str
            Columns of numbers, durations or, with `start`, dates. An empty `upper` is
            right-censored. An empty `lower` is left-censored, and includes an event at time 0.
            Minitab's `*` counts as empty.
        closed : {"right", "left", "both", "neither"}
        start : str, optional
            A column of dates or numbers from which `lower` and `upper` are counted.
        weights, group, entry, where, unit, dayfirst, decimal, drop_missing, missing
            As for `Lifetimes.from_frame`.
        """
        request = Request(
            weights=weights, group=group, entry=entry, start=start, where=where, ends=(lower, upper)
        )
        table = frame_table(frame, Dialect(unit, dayfirst, decimal, missing))
        kind = functools.partial(cls._from_open_ends, closed=closed)
        reading = with_entry(table, request, interval_reading(table, request))
        return build(table, reading, kind, drop_missing)

    @classmethod
    def _from_open_ends(cls, lower: np.ndarray, upper: np.ndarray, **more: ArrayLike) -> Self:
        """With -inf for no lower end, which unlike 0 leaves room for an event at time 0."""
        unbounded = lower == -np.inf
        spans = cls(np.where(unbounded, 0.0, lower), upper, **more)
        return spans._replace(lower_closed=spans.lower_closed | (unbounded & (spans.entry is None)))

    @property
    def _exact(self) -> Array:
        return at_or_before(self.upper, self.lower)

    def _places(self, position: Callable[[Array], Array]) -> tuple[Array, Array]:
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
        late = [] if self.entry is None else ["late entry"]
        return self._describe(f"exact={int(self._exact.sum())}", f"right-censored={right}", *late)


def as_intervals(data: Rows) -> Intervals:
    """Any rows as intervals."""
    if isinstance(data, Intervals):
        return data
    assert isinstance(data, Lifetimes)
    never = np.zeros(len(data), bool)
    return Intervals._build(
        lower=data.time,
        upper=namespace(data).where(data.event, data.time, np.inf),
        lower_closed=never if data.inclusive is None else data.inclusive,
        upper_closed=never,
        entry=data.entry,
        weights=data.weights,
        groups=data.groups,
    )


def packed_intervals(data: Rows) -> Intervals:
    """Columns of shape (*batch, [groups,] width), in which padding has no weight."""
    spans = as_intervals(data)
    fills = {"lower": 0.0, "upper": np.inf, "lower_closed": False, "upper_closed": False}
    fills |= {} if spans.entry is None else {"entry": 0.0}
    columns = {name: pack(spans, getattr(spans, name), fill) for name, fill in fills.items()}
    return Intervals._build(weights=pack(spans, spans._counts(), 0.0), **columns)


def unless_scipy(data: T) -> T | Intervals:
    """`data` as it is, or SciPy's `CensoredData` as intervals."""
    return Intervals(cast(ArrayLike, data)) if foreign.is_censored_data(data) else data
