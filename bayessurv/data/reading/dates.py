"""Columns of dates and durations, as numbers in one unit."""

import contextlib
import datetime as dt

import numpy as np

from bayessurv.data.reading import moments
from bayessurv.data.reading.cells import Cells, narrow
from bayessurv.data.reading.numbers import as_numbers
from bayessurv.data.reading.table import SECONDS, Column, Table

_CELLS_TO_EXAMINE = 200
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
# Excel's number for 1990. Below it lie today's dates as SAS, Stata and R count them.
_SURELY_EXCEL = 32874


def _first_cells(cells: Cells) -> list[object]:
    found = map(cells.at, np.flatnonzero(~cells.missing)[:_CELLS_TO_EXAMINE].tolist())
    return [narrow(cell) if isinstance(cell, str) else cell for cell in found]


def kind_of(cells: Cells) -> str:
    """ "date", "duration" or "number", by the first cell that is there."""
    if cells.typed is not None:
        return {"M": "date", "m": "duration"}.get(cells.typed.dtype.kind, "number")
    return moments.kind_of_cell(next(iter(_first_cells(cells)), None))


def kind_in_span(cells: Cells, serials: bool) -> str:
    """As `kind_of`, for a start or an end, where 20240131 is a date, and so may 45322 be."""
    kind, first = kind_of(cells), _first_cells(cells)
    dated = (
        moments.is_eight_digit_date(cell)
        or moments.kind_of_cell(cell) == "date"
        or (serials and moments.serial(cell))
        for cell in first
    )
    return "date" if kind == "number" and first and all(dated) else kind


def elapsed(table: Table, columns: list[Cells], start: Cells | None) -> list[Column]:
    """Each column as numbers, counted from `start` if there is one."""
    unit = table.dialect.unit
    every = columns if start is None else [start, *columns]
    kinds = {
        cells: kind_of(cells) if start is None else kind_in_span(cells, unit is not None)
        for cells in every
        if not cells.missing.all()
    }
    dated = [cells for cells, kind in kinds.items() if kind == "date"]
    if start is not None and len(set(kinds.values())) > 1:
        raise ValueError(f"{_titles(every)} must all hold dates, or all hold numbers.")
    if start is None and dated:
        raise ValueError(
            f"{_titles(dated[:1])} holds dates. Name the columns of the first and the last date "
            "as start= and end=."
        )
    if unit is None and set(kinds.values()) - {"number"}:
        raise ValueError(
            f"{_titles(every[:1])} holds dates or durations. Say in which unit to count them, as "
            "with unit='days'."
        )
    read = dict(zip(dated, _since_epoch(table, dated), strict=True))
    for cells in every:
        if cells not in read:
            timed = kinds.get(cells) == "duration"
            read[cells] = _lengths(table, cells) if timed else as_numbers(table, cells).values
    zero = 0 if start is None else read[start]
    scales = {c: 1 if kinds.get(c, "number") == "number" else SECONDS[unit or ""] for c in columns}
    with np.errstate(invalid="ignore"):
        return [Column(c.title, (read[c] - zero) / scales[c], c.missing) for c in columns]


def _titles(columns: list[Cells]) -> str:
    names = " and ".join(repr(cells.title) if cells.title else "censor_at=" for cells in columns)
    return f"Column {names}" if len(columns) == 1 else f"The columns {names}"


def _present(cells: Cells) -> list[tuple[int, object]]:
    """The distinct cells that are not missing, each with its position among all distinct ones."""
    found, codes = cells.distinct
    used = np.flatnonzero(np.bincount(codes[~cells.missing])).tolist()
    return [(k, narrow(found[k]) if isinstance(found[k], str) else found[k]) for k in used]


def _lengths(table: Table, cells: Cells) -> np.ndarray:
    if cells.typed is not None:
        return cells.typed / np.timedelta64(1, "s")
    found, codes = cells.distinct
    seconds = np.full(len(found), np.nan)
    for k, cell in _present(cells):
        try:
            seconds[k] = moments.length(cell)
        except ValueError:
            row = int((codes == k).argmax())
            raise table.refuse(cells, row, "that is not a duration", "Correct it.") from None
    return seconds[codes]


def _since_epoch(table: Table, columns: list[Cells]) -> list[np.ndarray]:
    """Seconds, for columns that must agree on the order of day and month, and on having zones."""
    dayfirst = _day_first(table, [cells for cells in columns if cells.typed is None])
    read = [
        _all_at_once(cells, dayfirst) or _one_by_one(table, cells, dayfirst) for cells in columns
    ]
    if any(zoned.any() for _, zoned in read):
        for cells, (_, zoned) in zip(columns, read, strict=True):
            if (bare := ~zoned & ~cells.missing).any():
                fix = "Give every date its zone, as in 2024-03-31 00:00+01:00, or give none."
                problem = "it has no time zone, and other dates have one"
                raise table.refuse(cells, bare.argmax(), problem, fix)
    _note_assumptions(table, {cells: _first_cells(cells) for cells in columns})
    return [seconds for seconds, _ in read]


def _note_assumptions(table: Table, first: dict[Cells, list[object]]) -> None:
    every = [cell for cells in first.values() for cell in cells]
    if serials := [days for days in map(moments.serial, every) if days is not None]:
        unit = table.dialect.unit or "days"
        matters = unit != "days" or len(serials) < len(every)
        if SECONDS[unit] < SECONDS["days"] or (matters and min(serials) < _SURELY_EXCEL):
            day = table.dialect.serial_zero + dt.timedelta(min(serials))
            table.notes.append(
                f"Numbers were read as Excel's serial dates, so {min(serials):g} is "
                f"{day:%Y-%m-%d}. If they are not, leave out unit=, or write them as dates."
            )
    in_columns = [str(cell) for cells in first if cells.title for cell in first[cells]]
    months = [cell for cell in in_columns if moments.MONTH_ONLY.fullmatch(cell)]
    if 0 < len(months) < len(in_columns):
        table.notes.append(f"Dates without a day, such as {months[0]!r}, were read as the 1st.")


def _day_first(table: Table, columns: list[Cells]) -> bool:
    if table.dialect.dayfirst is not None or not columns:
        return bool(table.dialect.dayfirst)
    import pyarrow.compute as pc

    shown, unclear = set(), []
    for cells in columns:
        # Only the date is looked at, since there are few of those however many the moments.
        dates = pc.utf8_slice_codeunits(cells.text, 0, 12)
        for date in dates.unique().drop_null().to_pylist():
            if (match := moments.DAY_AND_MONTH.match(date)) and int(match[1]) != int(match[2]):
                unclear.append((cells, dates, date))
                if max(int(match[1]), int(match[2])) > 12:
                    shown.add(int(match[1]) > 12)
    if len(shown) != 1 and unclear:
        cells, dates, date = unclear[0]
        problem = "that date could be day-first or month-first"
        fix = "Say which with dayfirst=True or dayfirst=False."
        raise table.refuse(cells, pc.index(dates, date).as_py(), problem, fix)
    return True in shown


def _all_at_once(cells: Cells, dayfirst: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """Seconds and which rows had a zone, if the whole column is in one of the usual forms."""

    def counted(values: np.ndarray, zoned: bool) -> tuple[np.ndarray, np.ndarray]:
        seconds = (values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        return seconds, np.full(len(values), zoned)

    if isinstance(cells.raw, np.ndarray):
        return counted(cells.raw, cells.zoned) if cells.raw.dtype.kind == "M" else None
    import pyarrow as pa
    import pyarrow.compute as pc

    text = cells.text
    if moments.DAY_AND_MONTH.match(str(_first_cells(cells)[0])):
        text = pc.replace_substring_regex(text, r"(^|[ /])(\d)\b", r"\10\2")
        iso = r"\3-\2-\1" if dayfirst else r"\3-\1-\2"
        text = pc.replace_substring_regex(text, r"^(\d\d)[./-](\d\d)[./-](\d{4})", iso)
    for zone in (None, "UTC"):
        with contextlib.suppress(pa.ArrowInvalid):
            kind = pa.timestamp("us", zone)
            text[:_CELLS_TO_EXAMINE].cast(kind)  # A cast is slow to fail on many cells.
            return counted(text.cast(kind).to_numpy(), zone is not None)
    return None


def _one_by_one(table: Table, cells: Cells, dayfirst: bool) -> tuple[np.ndarray, np.ndarray]:
    found, codes = cells.distinct
    seconds, zoned = np.full(len(found), np.nan), np.zeros(len(found), bool)
    for k, cell in _present(cells):
        try:
            moment = moments.moment(cell, dayfirst, table.dialect.serial_zero)
            zoned[k] = moment.tzinfo is not None
            seconds[k] = (moment.replace(tzinfo=moment.tzinfo or dt.UTC) - _EPOCH).total_seconds()
        except (ValueError, ArithmeticError, TypeError) as error:
            problem, fix = "that is not a date", "Correct it."
            if isinstance(error, moments.UnknownZoneError):
                problem = "a time zone's abbreviation can mean several zones"
                fix = "Write its offset, as in +01:00."
            raise table.refuse(cells, int((codes == k).argmax()), problem, fix) from None
    return seconds[codes], zoned[codes]
