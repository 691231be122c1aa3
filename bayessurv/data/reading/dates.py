"""Dates and durations, as numbers in one unit."""

import datetime as dt
import re
from typing import Any

import numpy as np

from bayessurv.data.reading.numbers import as_numbers
from bayessurv.data.reading.table import SECONDS, Column, Table

_DAY_AND_MONTH = re.compile(r"(\d{1,2})[./-] ?(\d{1,2})[./-] ?(?:\d{4}|\d\d)(?!\d)")
_YEAR_FIRST = re.compile(r"\d{4}[./-]\d{1,2}[./-]\d{1,2}")
_MONTH_NAME = re.compile(r"(?i)(?=.*\d).*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)")
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)|(\d+) days?")
_EIGHT_DIGITS = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:\.0)?")
_EPOCH = dt.datetime(1970, 1, 1)


def kind_of(column: Column) -> str:
    """ "date", "duration" or "number", by the first cell that is there."""
    if column.values.dtype.kind in "Mm":
        return "date" if column.values.dtype.kind == "M" else "duration"
    cell = None if column.missing.all() else column.values[column.missing.argmin()]
    if isinstance(cell, str):
        if any(form.match(cell) for form in (_DAY_AND_MONTH, _YEAR_FIRST, _MONTH_NAME)):
            return "date"
        return "duration" if _CLOCK.fullmatch(cell) else "number"
    if isinstance(cell, dt.date):
        return "date"
    return "duration" if isinstance(cell, dt.timedelta | dt.time) else "number"


def spelt_out(column: Column) -> Column:
    """A column of dates such as 20240131, which must not be subtracted as numbers, as ISO text."""
    values = np.full(len(column.values), None, object)
    for row in np.flatnonzero(~column.missing):
        match = _EIGHT_DIGITS.fullmatch(str(column.values[row]))
        if match is None:
            return column
        values[row] = "-".join(match.groups())
    return column._replace(values=values)


def elapsed(table: Table, columns: list[Column], start: Column | None) -> list[Column]:
    """Each column as numbers, counted from `start` if there is one."""
    every = columns if start is None else [start, *columns]
    kinds = {kind_of(column) for column in every if not column.missing.all()}
    if start is not None and len(kinds) > 1:
        titles = " and ".join(repr(column.title) for column in every)
        raise ValueError(f"The columns {titles} must all hold dates, or all hold numbers.")
    if start is None and "date" in kinds:
        raise ValueError(
            f"Column {next(c.title for c in every if kind_of(c) == 'date')!r} holds dates. Name "
            "the columns of the first and the last date as start= and end=."
        )
    timed = bool(kinds - {"number"})
    if timed and table.dialect.unit is None:
        raise ValueError(
            f"Column {every[0].title!r} holds dates or durations. Say in which unit to count them, "
            "as with unit='days'."
        )
    dayfirst = _day_first(table, every) if "date" in kinds else False
    values = [
        as_numbers(table, c).values if kind_of(c) == "number" else _seconds(table, c, dayfirst)
        for c in every
    ]
    if start is not None:
        values = [later - values[0] for later in values[1:]]
    return [
        column._replace(
            values=x if kind_of(column) == "number" else x / SECONDS[table.dialect.unit or "days"],
            missing=column.missing if start is None else column.missing | start.missing,
        )
        for column, x in zip(columns, values, strict=True)
    ]


def _day_first(table: Table, columns: list[Column]) -> bool:
    if table.dialect.dayfirst is not None:
        return table.dialect.dayfirst
    found = [
        (int(match[1]), int(match[2]), column, row)
        for column in columns
        for row, cell in enumerate(column.values if column.values.dtype == object else ())
        if isinstance(cell, str) and (match := _DAY_AND_MONTH.match(cell))
    ]
    shown = {first > 12 for first, second, *_ in found if max(first, second) > 12}
    unclear = [(column, row) for first, second, column, row in found if first != second]
    if len(shown) != 1 and unclear:
        fix = "Say which with dayfirst=True or dayfirst=False."
        raise table.refuse(*unclear[0], "that date could be day-first or month-first", fix)
    return True in shown


def _seconds(table: Table, column: Column, dayfirst: bool) -> np.ndarray:
    values = column.values
    if values.dtype.kind in "Mm":
        since = values - np.datetime64(0, "s") if values.dtype.kind == "M" else values
        return since / np.timedelta64(1, "s")
    seconds, kind = np.full(len(values), np.nan), kind_of(column)
    for row in np.flatnonzero(~column.missing).tolist():
        try:
            cell = values[row]
            seconds[row] = _since_epoch(cell, dayfirst) if kind == "date" else _length(cell)
        except (ValueError, OverflowError, TypeError):
            raise table.refuse(column, row, f"that is not a {kind}", "Correct the cell.") from None
    return seconds


def _length(cell: Any) -> float:
    if isinstance(cell, dt.timedelta):
        return cell.total_seconds()
    match = _CLOCK.fullmatch(str(cell))
    if match is None:
        raise ValueError(cell)
    return sum(
        float(x or 0) * s for x, s in zip(match.groups(), (86400, 3600, 60, 1, 86400), strict=True)
    )


def _since_epoch(cell: Any, dayfirst: bool) -> float:
    moment = _parse(cell, dayfirst) if isinstance(cell, str) else cell
    if not isinstance(moment, dt.datetime):
        moment = dt.datetime.combine(moment, dt.time())
    if moment.tzinfo is not None:
        moment = moment.astimezone(dt.UTC).replace(tzinfo=None)
    return (moment - _EPOCH).total_seconds()


def _parse(text: str, dayfirst: bool) -> dt.datetime:
    from dateutil import parser

    try:
        return dt.datetime.fromisoformat(text)
    except ValueError:
        match = _DAY_AND_MONTH.match(text)
    # The parser would fill in what is missing, and swap a day and a month that do not fit.
    first, second = (
        parser.parse(text, dayfirst=dayfirst and bool(match), default=default)
        for default in (dt.datetime(2000, 1, 1), dt.datetime(2004, 3, 3))
    )
    if first != second or (match and first.day != int(match[1 if dayfirst else 2])):
        raise ValueError(text)
    return first
