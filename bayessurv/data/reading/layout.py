"""Where the data are in a sheet of rows: below a title, a header and units, and above totals."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayessurv.data.reading.cells import MISSING, clean, key
from bayessurv.data.reading.moments import kind_of_cell
from bayessurv.data.reading.numbers import as_numbers, plain_number
from bayessurv.data.reading.table import Table

ROWS_TO_EXAMINE = 200
LAST_ROWS = 8
_UNIT = re.compile(
    r"[\[(]?(in )?(s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|wks?|weeks?|mo|months?"
    r"|y|yrs?|years?|km|mi|miles|cycles|[ymd]{2,4}[./-][md]{2,3}[./-][ymd]{2,4})\.?[\])]?"
)
_TOTAL = re.compile(
    r"((grand |sub-?)?totals?|sum|summe|gesamt|totale|totaal|合計|mean|average|median|count) ?:?"
)


class Row(NamedTuple):
    """A row that is not empty, without its empty end. `number` is that of its last line."""

    number: int
    cells: Sequence[object]

    def at(self, position: int) -> object:
        return self.cells[position] if position < len(self.cells) else None


class Layout(NamedTuple):
    """The titles, the positions of the wanted ones, and the last row that is not data."""

    titles: list[str]
    used: list[int]
    above: int
    notes: list[str]


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not clean(cell))


def trimmed(cells: Sequence[object]) -> Sequence[object]:
    end = len(cells)
    while end and is_blank(cells[end - 1]):
        end -= 1
    return cells[:end]


def is_number(cell: object) -> bool:
    return plain_number(str(cell).strip("+> ")) is not None


def is_time(cell: object) -> bool:
    return is_number(re.sub("[.,]", "", str(cell))) or kind_of_cell(cell) != "number"


def _is_data(cells: Sequence[object]) -> bool:
    """Whether these cells are all numbers or missing, as no titles would be."""
    return all(is_blank(cell) or key(cell) in MISSING or is_number(cell) for cell in cells)


def find_header(rows: list[Row], wanted: set[str]) -> int:
    """The first row with the most of the wanted titles; without any, the first as wide as most."""
    rows = rows[:ROWS_TO_EXAMINE]
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]

    def merit(row: Row) -> tuple[int, bool]:
        found = len(wanted & {key(cell) for cell in row.cells if cell is not None})
        # When a title is misspelt, a status such as "death" must not pass for the header.
        stray = 0 < found < len(wanted) and any(map(is_number, row.cells))
        return 0 if stray else found, len(row.cells) >= usual and not _is_data(row.cells)

    merits = list(map(merit, rows))
    return merits.index(max(merits))


def find_layout(name: str, rows: list[Row], wanted: set[str], unit: str) -> Layout:
    if not rows:
        raise ValueError(f"{name} is empty. It needs a header row, and a row for each subject.")
    header = find_header(rows, wanted)
    if not wanted and any(_is_data(row.cells) for row in rows[: header + 1]):
        raise ValueError(f"{name} has no header row. Add one that names the columns.")
    titles = ["" if cell is None else clean(str(cell)) for cell in rows[header].cells]
    used = [k for k, title in enumerate(titles) if key(title) in wanted | {"time"}] or [0]
    if len(rows) > header + 2 and _holds_units(*rows[header + 1 : header + 3]):
        number = rows[header + 1].number
        return Layout(titles, used, number, [f"Skipped {unit} {number}, which holds units."])
    return Layout(titles, used, rows[header].number, [])


def _holds_units(row: Row, below: Row) -> bool:
    units = (_UNIT.fullmatch(key(c)) and is_time(below.at(k)) for k, c in enumerate(row.cells))
    dashes = [key(cell) for cell in row.cells if not is_blank(cell)]
    unitless = len(dashes) > 1 and set(dashes) <= {"-", "[-]", "(-)"}
    return unitless or (any(units) and not any(map(is_time, row.cells)))


def require_titles(name: str, row: Row, width: int, unit: str) -> None:
    if len(row.cells) > width:
        raise ValueError(
            f"In {name}, {unit} {row.number} has {len(row.cells)} cells under {width} titles. Give "
            "every column a title, and quote cells that contain the delimiter."
        )


def skip_totals(table: Table, positions: list[int], first: list[Row], last: list[Row]) -> None:
    """Leave out the rows at the foot that sum up the others."""
    size = len(table.load(positions)[0])
    rows = size
    for row in reversed(last):
        if rows < 2 or not _is_total(table, positions, first[: rows - 1], row, rows - 1):
            break
        rows -= 1
    if rows < size:
        table.notes.append(f"Skipped {size - rows} row(s) of totals, from {table.place(rows)}.")
        table.keep(np.arange(rows))


def _is_total(table: Table, positions: list[int], first: list[Row], row: Row, index: int) -> bool:
    """A word such as "Total" may be a label too, so the column above it has a say."""
    for k, cell in enumerate(row.cells):
        if _TOTAL.fullmatch(key(cell)):
            above = [other.at(k) for other in first]
            named = k in positions and not any(map(is_time, above))
            if (
                key(cell) not in map(key, above)
                and not named
                and not any(map(is_time, row.cells[:k]))
            ):
                return True
            return _adds_up(table, positions, index)
    gaps = (k for k in range(len(table.titles)) if is_blank(row.at(k)))
    unusual = any(not any(is_blank(other.at(k)) for other in first) for k in gaps)
    return unusual and index > 3 and _adds_up(table, positions, index)


def _adds_up(table: Table, positions: list[int], index: int) -> bool:
    """Whether this row's numbers are all the sums of those above."""
    pairs = []
    for cells in table.load(positions):
        with contextlib.suppress(ValueError):
            values = as_numbers(table, cells).values if is_number(cells.at(index)) else None
            if values is not None:
                pairs.append((np.nansum(values[:index]), values[index]))
    return any(total > 2 for total, _ in pairs) and all(np.isclose(*pair) for pair in pairs)
