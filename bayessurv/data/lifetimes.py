"""Right-censored lifetimes."""

import functools
import operator
import warnings
from collections.abc import Mapping, Sequence
from typing import TypedDict, Unpack

import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, is_traced, namespace, on_device
from bayessurv.arrays.checks import as_array, holds, is_missing, non_negative, require
from bayessurv.arrays.lookup import at_or_before
from bayessurv.arrays.node import Node, column
from bayessurv.data import foreign
from bayessurv.data.reading import statuses
from bayessurv.data.reading.assembly import build
from bayessurv.data.reading.cells import MISSING
from bayessurv.data.reading.columns import lifetime_reading
from bayessurv.data.reading.frames import frame_table
from bayessurv.data.reading.request import CutOff, Request
from bayessurv.data.reading.table import Dialect
from bayessurv.data.rows import Rows


class RowOptions(TypedDict, total=False):
    """The keywords of `Lifetimes` that an estimator takes beside an array of times."""

    weights: ArrayLike | None
    entry: ArrayLike | None
    inclusive: ArrayLike | None
    group: ArrayLike | None
    event_value: object


class Lifetimes(Rows):
    """Lifetimes, of which some may be right-censored.

    Parameters
    ----------
    time : array of shape (*batch, n)
        Time of the event or of the censoring. Finite and not negative. SciPy's `CensoredData` and
        scikit-survival's structured arrays stand for both `time` and `event`.
    event : array of shape (*batch, n), optional
        True or 1 for an event, False or 0 for a censoring. By default every row is an event.
    weights : array of shape (*batch, n), optional
        Case counts, which may be fractional or zero.
    entry : number or array of shape (*batch, n), optional
        Time of late entry. A row is at risk on (entry, time].
    inclusive : bool or array of shape (*batch, n), optional
        True where a censored row says "at least `time`" rather than the usual "more than
        `time`". The two differ only where an event falls at the same time.
    group : array of shape (n,), optional
        A label for each row. Results gain a group axis, in sorted order of the labels, or in the
        order of a categorical column's categories.
    event_value : value or list of values, optional
        What stands for an event in `event`. Other values are censorings, with a warning if they
        are several and do not plainly say so. "Unknown" and the like are refused as missing.
        A status with several causes belongs in `CompetingRisks`.

    Attributes
    ----------
    time, event, weights, entry, inclusive : arrays or None
        The validated columns; `event` and `inclusive` are boolean.
    """

    time: Array = column()
    event: Array = column()
    entry: Array | None = column(default=None)
    inclusive: Array | None = column(default=None)

    def __init__(
        self,
        time: ArrayLike,
        event: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        inclusive: ArrayLike | None = None,
        group: ArrayLike | None = None,
        event_value: object = None,
        *,
        _copy: bool = True,
    ) -> None:
        foreign.warn_of_unequal_indexes(
            time=time, event=event, weights=weights, entry=entry, inclusive=inclusive, group=group
        )
        if foreign.is_censored_data(time):
            foreign.require_alone(
                event=event, weights=weights, entry=entry, inclusive=inclusive, group=group
            )
            time, event = foreign.censored_data_rows(time)
        elif foreign.is_structured(time):
            foreign.require_alone(event=event)
            time, event = foreign.structured_rows(np.asarray(time))
        time = non_negative(time, "time")
        _warn_of_a_table(time, event)
        if event is None and event_value is not None:
            raise ValueError("event_value was given without event. Pass the event column too.")
        row_shape = time.shape[-1:]
        event_ok: Array | bool = True
        inclusive_ok: Array | bool = True
        if event is None:
            event = np.ones(row_shape, bool)
        elif event_value is not None:
            event = _matches(as_array(event, "event"), event_value)
        else:
            fix = f"{statuses.WHICH_EVENT} Start times go in entry=."
            event, event_ok = _flags(event, "event", fix)
        if inclusive is not None:
            inclusive, inclusive_ok = _flags(inclusive, "inclusive", "Pass booleans.")
            inclusive = _for_every_row(inclusive, row_shape)
        entry = as_entry(entry, time)
        self._store(weights, group, _copy, time=time, event=event, entry=entry, inclusive=inclusive)
        require_at_risk(time, entry, type(self))
        if is_traced(event_ok, inclusive_ok):
            # A traced flag cannot be refused, and a boolean cannot carry NaN; the time can.
            spoiled = namespace(self).where(event_ok & inclusive_ok, self.time, np.nan)
            self.__dict__["time"] = spoiled

    @classmethod
    def from_frame(
        cls,
        frame: object,
        time: str | None = None,
        event: str | Sequence[str] | bool | None = None,
        *,
        weights: str | None = None,
        entry: str | None = None,
        inclusive: str | None = None,
        group: str | None = None,
        event_value: object = None,
        start: str | None = None,
        end: str | None = None,
        censored_time: str | None = None,
        censor_at: CutOff | None = None,
        where: Mapping[str, object] | None = None,
        unit: str | None = None,
        dayfirst: bool | None = None,
        decimal: str | None = None,
        drop_missing: bool = False,
        missing: Sequence[str] = MISSING,
    ) -> "Lifetimes":
        """Take lifetimes from the columns of a pandas, Polars or Arrow table.

        Parameters
        ----------
        frame : table
            Or a dict of columns, or a structured array. Its index plays no part.
            Column names match in any letter case.
        time : str, optional
            A column of numbers or durations. In text, "12+" is a censored time.
        event : str, list of str, or True, optional
            A column of booleans, 0/1, or words that leave no doubt, such as dead and alive.
            True says that every row is an event. Leaving it out says so too, but is refused
            when a column looks like an event column. In CDISC's CNSR, 0 is the event. A list names
            one status column for each group, as Prism has them.
        weights, entry, inclusive, group : str, optional
            Columns, with the meaning that they have in `Lifetimes`.
        event_value : value or list of values, optional
            What stands for an event.
        start, end : str, optional
            Columns of dates or numbers, whose difference takes the place of `time`.
        censored_time : str, optional
            The column that has the censored rows' times, or with `start` their last dates. With
            `event`, the status picks the column. Without, each filled cell of the two columns is
            a unit; but with `start` each row is, and is an event if it has an `end`.
        censor_at : date or number, optional
            The end of follow-up. Rows with no `end` or `time` are censored there, and so are those
            that end later.
        where : dict, optional
            Keep the rows in which each of these columns has this value, or one of a list.
        unit : {"seconds", "minutes", "hours", "days", "weeks", "months", "years"}, optional
            The unit into which dates and durations are turned. A year is 365.25 days, and a
            month is a twelfth of that.
        dayfirst : bool, optional
            Whether the text 01/02/2024 is the first of February.
        decimal : {".", ","}, optional
            The decimal mark of numbers written as text.
        drop_missing : bool
            Drop rows that have a missing value or are never at risk, instead of refusing them. A
            warning counts the events and the censorings that were dropped.
        missing : sequence of str
            The texts that stand for a missing value, besides an empty cell.
        """
        roles = time, event, weights, entry, inclusive, group, start, end, censored_time
        request = Request(*roles, censor_at, where)
        table = frame_table(frame, Dialect(unit, dayfirst, decimal, missing))
        return build(table, lifetime_reading(table, request, event_value), cls, drop_missing)

    def __repr__(self) -> str:
        facts = [] if self.shape or is_traced(self) else [f"events={int(self.event.sum())}"]
        return self._describe(*facts, *(["late entry"] if self.entry is not None else []))


def as_lifetimes(
    data: "Node | ArrayLike", event: ArrayLike | None = None, **columns: Unpack[RowOptions]
) -> Lifetimes:
    """`data` itself, or lifetimes that borrow the arrays `data` and `event` without a copy."""
    if unknown := sorted(columns.keys() - RowOptions.__annotations__.keys()):
        raise TypeError(f"This method got an unexpected keyword argument {unknown[0]!r}.")
    if not isinstance(data, Rows):
        if hasattr(data, "columns"):
            raise ValueError(
                "A table needs its columns named: use Lifetimes.from_frame(table, time=, event=)."
            )
        if isinstance(data, Node):
            raise ValueError(
                f"data must be Lifetimes or an array of times; got {type(data).__name__}. Pass the "
                "rows themselves, and check the order of the arguments."
            )
        return Lifetimes(data, event, _copy=False, **columns)
    if not isinstance(data, Lifetimes):
        raise ValueError(f"This method needs right-censored Lifetimes. {data.route_to_lifetimes}")
    extra = [name for name, value in {"event": event, **columns}.items() if value is not None]
    if extra:
        raise ValueError(f"{extra[0]} was given beside a Lifetimes. Put it into the Lifetimes.")
    return data


def as_entry(entry: ArrayLike | None, time: Array) -> Array | None:
    return None if entry is None else _for_every_row(non_negative(entry, "entry"), time.shape[-1:])


def require_at_risk(time: Array, entry: Array | None, kind: type) -> None:
    if entry is not None and not holds(at_risk := ~at_or_before(time, entry)):
        require(
            at_risk,
            "entry must come before time, since a row is at risk on (entry, time]",
            f"{(~at_risk).sum()} row(s) are never at risk. Correct them, keep the rows with "
            f"entry < time, or use {kind.__name__}.from_frame with drop_missing=True.",
        )


def _warn_of_a_table(time: Array, event: ArrayLike | None) -> None:
    """Columns of a table would pass for a batch of samples."""
    if on_device(time) or time.ndim != 2 or max(time.shape) < 10:
        return
    pair = time if len(time) == 2 else time.T
    flags = len(pair) == 2 and event is None and np.isin(pair[1], (0, 1)).all()
    if flags and not np.isin(pair[0], (0, 1)).all():
        warnings.warn(
            f"time has shape {time.shape}, so it is read as a batch of uncensored samples. If it "
            "holds a column of times and one of events, pass them apart, as time and event.",
            stacklevel=3,
        )


def _for_every_row(array: Array, shape: tuple[int, ...]) -> Array:
    return namespace(array).broadcast_to(array, shape) if array.ndim == 0 else array


def _flags(value: ArrayLike, name: str, fix: str) -> tuple[Array, Array | bool]:
    """Booleans, and where the input really was one."""
    array = as_array(value, name)
    if array.dtype == bool:
        return array, True
    _require_present(array, name)
    flags = array == 1
    ok = flags | (array == 0)
    require(ok, f"{name} must be boolean or 0/1", fix, array)
    return flags, ok


def _require_present(array: Array, name: str) -> None:
    if array.dtype.kind in "fO":
        present = array == array if on_device(array) else ~is_missing(array)
        require(present, f"{name} has a missing value (NaN)", "Fill it in or remove the row.")


def _matches(array: Array, event_value: object) -> Array:
    _require_present(array, "event")
    wanted = statuses.as_list(event_value)
    matches = [array == value for value in wanted]
    events = functools.reduce(operator.or_, matches, np.zeros(array.shape, bool))
    found = [holds(namespace(match).any(match)) for match in matches]
    absent = [value for value, seen in zip(wanted, found, strict=True) if not seen]
    if not array.size or is_traced(array):
        return events
    # Two values, which are the usual case, are told without fetching or sorting the array.
    other = array.ravel()[events.ravel().argmin()]
    if not absent and not isinstance(other, str) and holds(events | (array == other)):
        return events
    array, chosen = np.asarray(array), np.asarray(events)
    others = set(array[~chosen].tolist())
    if unknown := list(filter(statuses.is_unknown, others)):
        problem = "event must not be missing or unknown"
        require(~np.isin(array, unknown), problem, "Fill it in or remove the row.", array)
    seen = sorted(others | set(array[chosen].tolist()), key=str)
    notes = statuses.about_absent(absent, len(wanted), "event", seen)
    for note in notes + statuses.about_others(
        [(x, statuses.status_of(x)) for x in others], "event"
    ):
        warnings.warn(note, stacklevel=3)
    return events
