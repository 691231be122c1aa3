"""From the names of a table's columns to the arguments of `Lifetimes` and `Intervals`."""

import numbers
import re
import warnings
from typing import Any

import numpy as np

from bayessurv.data.reading import dates, events
from bayessurv.data.reading.numbers import as_numbers
from bayessurv.data.reading.table import Column, Table, key

_CENSORING_MARK = re.compile(r"> ?(.+)|(.+?) ?\+")
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d*)([.,]\d+)?")


def lifetime_columns(
    table: Table,
    time: str | None,
    event: str | bool | None,
    event_value: Any,
    start: str | None,
    end: str | None,
    names: dict[str, str | None],
) -> dict[str, Column]:
    if (start is None) != (end is None) or (start is not None and time is not None):
        raise ValueError("Name either one column as time=, or two as start= and end=.")
    if end is None and time is None:
        time = _obvious_time(table)
    exits, marked = _without_marks(table.column(time if end is None else end))
    origin = None if start is None else dates.spelt_out(table.column(start))
    exits = exits if origin is None else dates.spelt_out(exits)
    _require_use_of_unit(table, exits)
    columns = _extras(table, names)
    entry = None if names["entry"] is None else table.column(names["entry"])
    entry = entry if entry is None or origin is None else dates.spelt_out(entry)
    if entry is not None and origin is not None and dates.kind_of(entry) == dates.kind_of(origin):
        columns["time"], columns["entry"] = dates.elapsed(table, [exits, entry], origin)
    else:
        (columns["time"],) = dates.elapsed(table, [exits], origin)
        if entry is not None:
            (columns["entry"],) = dates.elapsed(table, [entry], None)
    if event is None or event is True:
        if event_value is not None:
            raise ValueError("event_value was given without an event column. Name it with event=.")
        if event is None:
            used = [name for name in (time, start, end, *names.values()) if name is not None]
            events.refuse_overlooked_events(
                table, set(map(table.position, used)), bool(marked.any())
            )
        said = exits._replace(values=~marked | bool(event))
    else:
        said = events.as_events(table, table.column(event), event_value)
    if (marked & said.values).any():
        problem = "it is marked as censored, but the row is said to be an event"
        row = int((marked & said.values).argmax())
        raise table.refuse(table.column(exits.title), row, problem, "Correct one of the two.")
    return columns | {"event": said}


def interval_columns(
    table: Table, lower: str, upper: str, start: str | None, names: dict[str, str | None]
) -> dict[str, Column]:
    ends = [table.column(lower), table.column(upper)]
    origin = None if start is None else dates.spelt_out(table.column(start))
    ends = ends if origin is None else list(map(dates.spelt_out, ends))
    _require_use_of_unit(table, ends[0])
    low, high = dates.elapsed(table, ends, origin)
    unbounded = ends[1].missing
    high = high._replace(
        values=np.where(unbounded, np.inf, high.values), missing=high.missing & ~unbounded
    )
    return {"lower": low, "upper": high} | _extras(table, names)


def _obvious_time(table: Table) -> Any:
    titled = [title for title in table.titles if key(title)]
    found = titled if len(titled) == 1 else [title for title in titled if key(title) == "time"]
    if not found:
        raise ValueError(f"Name the column of times with time=. The columns are {table.listing()}.")
    return found[0]


def _require_use_of_unit(table: Table, column: Column) -> None:
    if (
        table.dialect.unit is not None
        and dates.kind_of(column) == "number"
        and not column.missing.all()
    ):
        raise ValueError(
            f"Column {column.title!r} holds plain numbers, whose unit is unknown, so they cannot "
            "be converted. Leave out unit=, which is for dates and durations."
        )


def _without_marks(column: Column) -> tuple[Column, np.ndarray]:
    """Take the sign of a censored time off "12+" and ">12"."""
    marked = np.zeros(len(column.values), bool)
    if column.values.dtype != object:
        return column, marked
    values = column.values.copy()
    for row, cell in enumerate(values):
        if isinstance(cell, str) and (match := _CENSORING_MARK.fullmatch(cell)):
            values[row], marked[row] = match[1] or match[2], True
    return column._replace(values=values), marked


def _extras(table: Table, names: dict[str, str | None]) -> dict[str, Column]:
    readers = {"weights": as_numbers, "inclusive": events.as_booleans, "group": _as_labels}
    return {
        role: read(table, table.column(names[role]))
        for role, read in readers.items()
        if names.get(role) is not None
    }


def _as_labels(table: Table, column: Column) -> Column:
    if column.values.dtype == object:
        # "-" is a label beside "+". In a frame, which has real nulls, so is any other text.
        kept = [
            isinstance(cell, str) and (cell == "-" or (cell != "" and not table.dialect.all_text))
            for cell in column.values
        ]
        column = column._replace(missing=column.missing & ~np.array(kept, bool))
    present = set(column.values[~column.missing].tolist())
    if not table.dialect.all_text:
        return column
    if all(_is_number(cell) for cell in present):
        named = {cell: float(str(cell).replace(",", ".")) for cell in present}
        # Labels such as "1.1" and "1.10" differ as text only.
        if len(set(named.values())) == len(set(map(str, present))):
            whole = all(value.is_integer() and abs(value) < 2**53 for value in named.values())
            values = [named.get(cell, 0) for cell in column.values.tolist()]
            return column._replace(values=np.array(values, int if whole else float))
    texts = sorted(map(str, present))
    if len(set(map(key, texts))) < len(set(texts)):
        warnings.warn(
            f"Column {column.title!r} has labels that differ only in letter case, which are kept "
            f"as separate groups: {texts[:10]}.",
            stacklevel=5,
        )
    if table.dialect.assumed_encoding and not "".join(texts).isascii():
        warnings.warn(
            f"The file is not UTF-8, so its labels were read as {table.dialect.assumed_encoding}: "
            f"{texts[:10]}. If they look wrong, pass encoding=.",
            stacklevel=5,
        )
    return column._replace(values=np.array([str(cell) for cell in column.values], object))


def _is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(_PLAIN_NUMBER.fullmatch(cell))
    return isinstance(cell, numbers.Real) and not isinstance(cell, bool)
