"""Numbers written as text, with either decimal mark."""

from __future__ import annotations

import numbers
import re
from typing import TYPE_CHECKING

import numpy as np

from bayessurv.data.reading.cells import Cells, narrow
from bayessurv.data.reading.table import HEAD_ROWS, Column, Table

if TYPE_CHECKING:
    import pyarrow as pa

_OTHER = {".": ",", ",": "."}
_SPELLINGS = {
    mark: (
        rf"(?i)^(?:[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+"
        rf"|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}|\d+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?|[-+]?inf(?:inity)?)$"
    )
    for mark, other in _OTHER.items()
}


def plain_number(text: str) -> float | None:
    """One cell that has no thousands."""
    text = narrow(text).replace(",", ".")
    return float(text) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) else None


def _has(text: pa.ChunkedArray, mark: str) -> bool:
    import pyarrow.compute as pc

    return bool(pc.any(pc.match_substring(text, mark)).as_py())


def _read(text: pa.ChunkedArray, mark: str) -> np.ndarray:
    """The numbers under this decimal mark, and NaN for what is none."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if mark == "." or not _has(text, "."):
        try:
            plain = text if mark == "." else pc.replace_substring(text, ",", ".")
            plain[:HEAD_ROWS].cast("float64")  # A cast is slow to fail on many cells.
            return plain.cast("float64").to_numpy()
        except pa.ArrowInvalid:
            pass
    text = pc.if_else(pc.match_substring_regex(text, _SPELLINGS[mark]), text, None)
    for separator in f" '’{_OTHER[mark]}":
        text = pc.replace_substring(text, separator, "")
    return pc.replace_substring(text, ",", ".").cast("float64").to_numpy()


def _mark_shown(text: pa.ChunkedArray) -> str | None:
    """The decimal mark of the first cell that can be read with one only."""
    if not (_has(text, ".") or _has(text, ",")):
        return None
    point, comma = (np.isnan(_read(text, mark)) for mark in ".,")
    telling = point != comma
    return None if not telling.any() else "," if point[telling.argmax()] else "."


def _decimal_mark(table: Table, text: pa.ChunkedArray) -> str | None:
    """The mark that the user gave, or that the column, or else the table's first rows, show."""
    if shown := table.dialect.decimal or _mark_shown(text[:HEAD_ROWS]):
        return shown
    commas = _has(text, ",")
    if not (commas or _has(text, ".")):
        return "."
    if shown := _mark_shown(text):
        return shown
    others = {_mark_shown(cells.text) for cells in table.head if cells.typed is None} - {None}
    if not commas and not table.dialect.semicolons:
        return None if others == {","} else "."
    return others.pop() if len(others) == 1 else None


def as_numbers(table: Table, cells: Cells) -> Column:
    if cells.typed is not None and cells.typed.dtype.kind in "iuf":
        return Column(cells.title, cells.typed.astype(float), cells.missing)
    mark = _decimal_mark(table, cells.text)
    values = _read(cells.text, mark or ".")
    if mark is None and (unclear := abs(values - _read(cells.text, ",")) > 0).any():
        fix = "Say which mark is the decimal one with decimal='.' or decimal=','."
        raise table.refuse(cells, unclear.argmax(), "it could have decimals or thousands", fix)
    if isinstance(cells.raw, np.ndarray):
        given = [cell if _is_number(cell) else np.nan for cell in cells.raw]
        values = np.where(np.isnan(values), np.array(given, float), values)
    if (unread := np.isnan(values) & ~cells.missing).any():
        row = int(unread.argmax())
        if not np.isnan(_read(cells.text[row : row + 1], _OTHER[mark or "."])[0]):
            fix = "Write all numbers with one decimal mark."
            raise table.refuse(cells, row, f"its decimal mark is not {mark!r}", fix)
        edge = ", or remove the row if it holds units, totals or a note"
        fix = f"Correct the cell{edge if row == 0 or row >= len(cells) - 3 else ''}."
        raise table.refuse(cells, row, "that is not a number", fix)
    return Column(cells.title, values, cells.missing)


def _is_number(cell: object) -> bool:
    return isinstance(cell, numbers.Number) and not isinstance(cell, bool | np.timedelta64)
