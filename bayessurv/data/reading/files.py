"""Lifetimes, intervals and competing risks from files, as people save them."""

import functools
import os
from collections.abc import Hashable, Mapping, Sequence

from bayessurv.data.competing_risks import CompetingRisks, from_codes
from bayessurv.data.intervals import Intervals
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.reading.assembly import build
from bayessurv.data.reading.causes import cause_reading
from bayessurv.data.reading.cells import MISSING
from bayessurv.data.reading.columns import interval_reading, lifetime_reading
from bayessurv.data.reading.late_entry import with_entry
from bayessurv.data.reading.opening import open_table
from bayessurv.data.reading.request import CutOff, Request
from bayessurv.data.reading.table import Dialect


def read_lifetimes(
    path: str | os.PathLike[str],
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
    encoding: str | None = None,
    sheet: str | None = None,
) -> Lifetimes:
    """Read lifetimes from a CSV, Excel, Parquet, SAS, Stata or SPSS file, which may be compressed.

    The kind of file, its encoding, its delimiter, its decimal mark and its header row are found
    from its content. What stays ambiguous is refused, with the option that settles it.

    Parameters
    ----------
    path : path
    time, event, weights, entry, inclusive, group, event_value, start, end
        As for `Lifetimes.from_frame`.
    censored_time, censor_at, where, unit, dayfirst, decimal, drop_missing, missing
        As for `Lifetimes.from_frame`.
    encoding : str, optional
        For a file that is not Unicode. A text file is by default Windows-1252, with a warning if
        that decides how a group's label reads.
    sheet : str, optional
        For a workbook in which several sheets have these columns.
    """
    request = Request(
        time, event, weights, entry, inclusive, group, start, end, censored_time, censor_at, where
    )
    dialect = Dialect(unit, dayfirst, decimal, missing)
    with open_table(path, request.titles, dialect, encoding, sheet) as table:
        return build(table, lifetime_reading(table, request, event_value), Lifetimes, drop_missing)


def read_intervals(
    path: str | os.PathLike[str],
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
    encoding: str | None = None,
    sheet: str | None = None,
) -> Intervals:
    """Read interval-censored lifetimes from any file that `read_lifetimes` takes.

    Parameters
    ----------
    path : path
    lower, upper, closed, start
        As for `Intervals.from_frame`.
    weights, group, entry, where, unit, dayfirst, decimal, drop_missing, missing, encoding, sheet
        As for `read_lifetimes`.
    """
    request = Request(
        weights=weights, group=group, entry=entry, start=start, where=where, ends=(lower, upper)
    )
    dialect = Dialect(unit, dayfirst, decimal, missing)
    kind = functools.partial(Intervals._from_open_ends, closed=closed)
    with open_table(path, request.titles, dialect, encoding, sheet) as table:
        return build(
            table, with_entry(table, request, interval_reading(table, request)), kind, drop_missing
        )


def read_competing_risks(
    path: str | os.PathLike[str],
    time: str | None = None,
    cause: str | None = None,
    *,
    censored: object = 0,
    causes: Sequence[Hashable] | None = None,
    event: str | None = None,
    event_value: object = None,
    weights: str | None = None,
    entry: str | None = None,
    group: str | None = None,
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
    encoding: str | None = None,
    sheet: str | None = None,
) -> CompetingRisks:
    """Read lifetimes with several causes from any file that `read_lifetimes` takes.

    Parameters
    ----------
    path : path
    cause, censored, causes, event, event_value
        As for `CompetingRisks.from_frame`.
    time, weights, entry, group, start, end, censored_time, censor_at, where
        As for `read_lifetimes`.
    unit, dayfirst, decimal, drop_missing, missing, encoding, sheet
        As for `read_lifetimes`.
    """
    roles = time, event, weights, entry, None, group, start, end, censored_time
    request = Request(*roles, censor_at, where, cause=cause)
    dialect = Dialect(unit, dayfirst, decimal, missing)
    with open_table(path, request.titles, dialect, encoding, sheet) as table:
        reading, names = cause_reading(table, request, censored, causes, event_value)
        return build(table, reading, functools.partial(from_codes, names), drop_missing)
