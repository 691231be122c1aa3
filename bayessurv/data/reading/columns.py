"""From the names of a table's columns to the arguments of `Lifetimes` and `Intervals`."""

import dataclasses

import numpy as np

from bayessurv.arrays.lookup import at_or_before
from bayessurv.data.reading import advice, dates, events, labels
from bayessurv.data.reading.assembly import DROP, Gap, Reading
from bayessurv.data.reading.cells import Cells, objects
from bayessurv.data.reading.frames import array_cells
from bayessurv.data.reading.labels import Labels
from bayessurv.data.reading.numbers import as_numbers
from bayessurv.data.reading.request import Request, choose_rows
from bayessurv.data.reading.table import Column, Table


def lifetime_reading(table: Table, request: Request, event_value: object) -> Reading:
    request = choose_rows(table, request)
    titles = request.status_titles
    if event_value is not None and not titles:
        raise ValueError("event_value was given without an event column. Name it with event=.")
    said = [events.as_events(table, table.column(title), event_value) for title in titles]
    if not isinstance(request.event, list | tuple) or not said:
        return timed_reading(table, request, said[0] if said else None)
    if request.group is not None:
        raise ValueError("Several event columns are the groups, so leave out group=.")
    empty = [cells.blank[cells.distinct[1]] for cells in map(table.column, titles)]
    rows, position = _stack(table, empty)
    values = np.stack([column.values for column in said])[position, rows]
    missing = np.stack([column.missing for column in said])[position, rows]
    reading = timed_reading(table, request, Column(said[0].title, values, missing))
    names = [column.title for column in said]
    groups = Labels(Column("", position, missing), objects(names), names)
    return dataclasses.replace(reading, labels=groups)


def timed_reading(table: Table, request: Request, status: Column | None) -> Reading:
    """Rows with a time and a status, which is false or 0 for a censoring.

    Any other value is passed on as "event", so it may as well be the number of a cause.
    """
    named = status is not None
    if status is None and request.censored_time is not None and request.start is None:
        status = _two_lists(table, request)
    exits, marked = _without_marks(
        table.column(request.time if request.end is None else request.end)
    )
    start = None if request.start is None else table.column(request.start)
    time, fallback, cut_off, entry = _times(table, request, exits, start)
    open_ended = fallback is not None or cut_off is not None
    if status is None:
        ended = (~marked | (request.event is True)) & ~(time.missing & open_ended)
        status = Column(time.title, ended, np.zeros(len(exits), bool))
    if (both := marked & (status.values != 0)).any():
        problem = "it is marked as censored, but the row is said to be an event"
        raise table.refuse(
            table.column(exits.title), both.argmax(), problem, "Correct one of them."
        )
    hint = "" if start is None else advice.mind_intervals(table, request, start, exits)
    if request.event is None and not named:
        used = set(map(table.position, request.titles))
        events.refuse_overlooked_events(
            table, used, bool(marked.any()), status.values if open_ended else None
        )
    censored = (status.values == 0) & ~status.missing
    if fallback is not None:
        time = _replaced(time, censored & ~marked, fallback)
    gaps = [] if start is None else [advice.start_gap(start, hint)]
    if cut_off is not None:
        time, status = _cut(
            table, _replaced(time, censored & time.missing, cut_off), status, cut_off
        )
        fix = "Check the dates, or pass drop_missing=True."
        later = np.broadcast_to(cut_off.values < 0, len(exits))
        gaps.append(Gap(later, "The start is after censor_at=", fix))
    gaps = [advice.time_gap(request, time, status, named, hint), advice.status_gap(status), *gaps]
    if not named and not open_ended and request.event is None:
        status = status._replace(missing=time.missing)
    arguments = {"time": time.values, "event": status.values}
    if entry is not None:
        arguments["entry"] = entry.values
        fix = "They are never at risk. Correct them, or drop them with drop_missing=True."
        problem = "entry must come before time, but is at or after it"
        never = at_or_before(time.values, entry.values) & (time.values >= 0)
        gaps += [Gap.of(entry), Gap(np.asarray(never), problem, fix)]
    return _with_extras(table, request, arguments, status, gaps)


def interval_reading(table: Table, request: Request) -> Reading:
    """A left-censored row gets the lower end -inf."""
    choose_rows(table, request)
    ends = list(map(table.column, request.ends))
    start = None if request.start is None else table.column(request.start)
    _require_use_of_unit(table, ends, start)
    low, high = dates.elapsed(table, ends, start)
    lower = np.where(low.missing, -np.inf, low.values)
    upper = np.where(high.missing, np.inf, high.values)
    neither = low.missing & high.missing
    gaps = [Gap(neither, f"Columns {low.title!r} and {high.title!r} both have a missing value")]
    gaps += [] if start is None else [advice.start_gap(start, "")]
    status = Column(high.title, upper < np.inf, neither)
    return _with_extras(table, request, {"lower": lower, "upper": upper}, status, gaps)


def _stack(table: Table, empty: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Make a row of each filled cell of some columns, and say which row and column it was in."""
    filled = ~np.stack(empty, axis=1)
    filled[:, 0] |= ~filled.any(axis=1)  # A row with none stays, as a missing value.
    rows, positions = np.nonzero(filled)
    table.keep(rows)
    return rows, positions


def _two_lists(table: Table, request: Request) -> Column:
    lists = [table.column(request.time), table.column(request.censored_time)]
    twice = ~lists[0].missing & ~lists[1].missing
    if twice.any() and any((np.diff(cells.missing.astype(int)) < 0).any() for cells in lists):
        table.notes.append(
            f"{twice.sum()} row(s) have a time in both {lists[0].title!r} and {lists[1].title!r}, "
            "and count as two units each. If a row is one unit, name its status with event=."
        )
    rows, positions = _stack(table, [cells.missing for cells in lists])
    neither = (lists[0].missing & lists[1].missing)[rows]
    return Column(lists[0].title, positions == 0, neither)


def _times(
    table: Table, request: Request, exits: Cells, start: Cells | None
) -> tuple[Column, Column | None, Column | None, Column | None]:
    """The exits, censored times, cut-off and entries, on one scale."""
    given = {"time": exits}
    if request.censored_time is not None:
        given["fallback"] = table.column(request.censored_time)
    _require_use_of_unit(table, list(given.values()), start)
    if request.censor_at is not None:
        given["cut"] = array_cells(np.array(request.censor_at).ravel())
        if given["cut"].missing.tolist() != [False]:
            raise ValueError(f"censor_at must be a date or a number; got {request.censor_at!r}.")
    read: dict[str, Column] = {}
    if request.entry is not None:
        entry = table.column(request.entry)
        serials = (
            bool(table.dialect.unit) and start is not None and dates.kind_of(start) == "number"
        )
        if start is None or dates.kind_in_span(entry, serials) == dates.kind_in_span(
            start, serials
        ):
            given["entry"] = entry
        else:
            (read["entry"],) = dates.elapsed(table, [entry], None)
    read.update(zip(given, dates.elapsed(table, list(given.values()), start), strict=True))
    return read["time"], read.get("fallback"), read.get("cut"), read.get("entry")


def _require_use_of_unit(table: Table, columns: list[Cells], start: Cells | None) -> None:
    for cells in columns if table.dialect.unit is not None else ():
        kind = dates.kind_of(cells) if start is None else dates.kind_in_span(cells, True)
        if kind == "number" and not cells.missing.all():
            raise ValueError(
                f"Column {cells.title!r} holds plain numbers, whose unit is unknown, so they "
                "cannot be converted. Leave out unit=, which is for dates and durations."
            )


def _without_marks(cells: Cells) -> tuple[Cells, np.ndarray]:
    """Take the sign of a censored time off "12+" and ">12"."""
    if cells.typed is not None:
        return cells, np.zeros(len(cells), bool)
    import pyarrow.compute as pc

    text = cells.text
    marked = pc.or_(pc.starts_with(text, ">"), pc.ends_with(text, "+")).fill_null(False).to_numpy()
    if not marked.any():
        return cells, marked
    bare = pc.utf8_rtrim(pc.utf8_ltrim(text, "> "), "+ ")
    if isinstance(cells.raw, np.ndarray):
        bare = np.where(marked, bare.to_numpy(), cells.raw)
    return dataclasses.replace(cells, raw=bare), marked


def _replaced(time: Column, rows: np.ndarray, other: Column) -> Column:
    missing = np.where(rows, other.missing, time.missing)
    title = other.title if missing.any() and rows[missing.argmax()] else time.title
    return Column(title, np.where(rows, other.values, time.values), missing)


def _cut(table: Table, time: Column, status: Column, cut_off: Column) -> tuple[Column, Column]:
    """Events after the cut-off would be counted while survivors after it are not."""
    late = time.values > cut_off.values
    if hidden := np.count_nonzero(status.values[late]):
        table.notes.append(f"{hidden} event(s) came after censor_at=, and are censored there.")
    return _replaced(time, late, cut_off), status._replace(values=status.values * ~late)


def _with_extras(
    table: Table,
    request: Request,
    arguments: dict[str, np.ndarray],
    status: Column,
    gaps: list[Gap],
) -> Reading:
    for role, title, read in (
        ("weights", request.weights, as_numbers),
        ("inclusive", request.inclusive, events.as_booleans),
    ):
        if title is not None:
            column = read(table, table.column(title))
            arguments[role] = column.values
            gaps.append(Gap.of(column))
    groups = None
    if request.group is not None:
        groups = labels.as_labels(table, table.column(request.group))
        text = " If it is a label, list the marks of missing values in missing=."
        gaps.append(Gap.of(groups.codes, DROP + text * table.dialect.all_text))
    return Reading(arguments, status, gaps, groups)
