"""Numbers written as text, with either decimal mark."""

import numbers
import re

import numpy as np

from bayessurv.data.reading.table import Column, Table

_MARKS = (".", ",")
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+"
        rf"|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}|\d+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?|[-+]?inf(?:inity)?",
        re.IGNORECASE | re.ASCII,
    )
    for mark, other in (_MARKS, _MARKS[::-1])
}


def parse(text: str, mark: str) -> float | None:
    text = text.replace("−", "-")
    if not _SPELLINGS[mark].fullmatch(text):
        return None
    return float(re.sub(f"[ '’{',' if mark == '.' else '.'}]", "", text).replace(",", "."))


def _marks_shown(column: Column) -> dict[str, int]:
    """Each decimal mark that some cell can only be read with, and the first such row."""
    shown: dict[str, int] = {}
    for row, cell in enumerate(column.values if column.values.dtype == object else ()):
        if isinstance(cell, str) and ("," in cell or "." in cell):
            possible = [mark for mark in _MARKS if parse(cell.rstrip("+ "), mark) is not None]
            if len(possible) == 1:
                shown.setdefault(possible[0], row)
    return shown


def _decimal_mark(table: Table, column: Column) -> str | None:
    """The mark that the user gave, or that the column, or else the whole table, shows."""
    if table.dialect.decimal:
        return table.dialect.decimal
    shown = _marks_shown(column)
    if len(shown) == 2:
        fix = "Write all numbers with one decimal mark."
        raise table.refuse(column, max(shown.values()), "its decimal mark is not that above", fix)
    written = "".join(cell for cell in column.values if isinstance(cell, str))
    if shown or not ("," in written or "." in written):
        return next(iter(shown), ".")
    others = {m for k in range(len(table.titles)) for m in _marks_shown(table.column_at(k))}
    if "," not in written and not table.dialect.semicolons:
        return None if others == {","} else "."
    return others.pop() if len(others) == 1 else None


def as_numbers(table: Table, column: Column) -> Column:
    if column.values.dtype.kind in "iuf":
        return column._replace(values=column.values.astype(float))
    mark, values = _decimal_mark(table, column), np.full(len(column.values), np.nan)
    for row in np.flatnonzero(~column.missing).tolist():
        cell = column.values[row]
        if isinstance(cell, numbers.Number) and not isinstance(cell, bool | np.timedelta64):
            values[row] = cell
            continue
        readings = {parse(cell, m) for m in (mark or _MARKS)} if isinstance(cell, str) else {None}
        if len(readings - {None}) != 1:
            if None in readings:
                raise table.refuse(column, row, "that is not a number", "Correct the cell.")
            fix = "Say which mark is the decimal one with decimal='.' or decimal=','."
            raise table.refuse(column, row, "it could have decimals or thousands", fix)
        values[row] = (readings - {None}).pop()
    return column._replace(values=values)
