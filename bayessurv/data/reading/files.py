"""CSV, TSV, xlsx and Parquet files, as people save them."""

import codecs
import csv
import dataclasses
import io
import os
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.reading.columns import lifetime_columns
from bayessurv.data.reading.numbers import parse
from bayessurv.data.reading.table import MISSING, Dialect, Table, clean, key

_DELIMITERS = (",", ";", "\t", "|", " ")
_ROWS_TO_EXAMINE = 200
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class Row(NamedTuple):
    number: int
    cells: list[Any]


def read_lifetimes(
    path: str | os.PathLike,
    time: str | None = None,
    event: str | bool | None = None,
    *,
    weights: str | None = None,
    entry: str | None = None,
    inclusive: str | None = None,
    group: str | None = None,
    event_value: Any = None,
    start: str | None = None,
    end: str | None = None,
    unit: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    drop_missing: bool = False,
    missing: Sequence[str] = MISSING,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Lifetimes:
    """Read lifetimes from a CSV, TSV, xlsx or Parquet file.

    The kind of file, its encoding, its delimiter, its decimal mark and its header row are found
    from its content. What stays ambiguous is refused, with the option that settles it.

    Parameters
    ----------
    path : path
    time, event, weights, entry, inclusive, group, event_value, start, end
        As for `Lifetimes.from_frame`.
    unit, dayfirst, decimal, drop_missing
        As for `Lifetimes.from_frame`.
    missing : sequence of str
        The texts that stand for a missing value, besides an empty cell.
    encoding : str, optional
        For a text file that is not Unicode. By default Windows-1252, with a warning if that
        decides how a group's label reads.
    sheet : str, optional
        For a workbook in which several sheets have these columns.

    Returns
    -------
    Lifetimes
    """
    if hasattr(path, "columns"):
        raise TypeError(
            "read_lifetimes takes a file's path. For a table, use Lifetimes.from_frame."
        )
    names = {"weights": weights, "entry": entry, "inclusive": inclusive, "group": group}
    wanted = {key(n) for n in (time, event, start, end, *names.values()) if isinstance(n, str)}
    dialect = Dialect(unit, dayfirst, decimal, (missing,) if isinstance(missing, str) else missing)
    table = read_table(Path(path).expanduser(), wanted, dialect, encoding, sheet)
    columns = lifetime_columns(table, time, event, event_value, start, end, names)
    return table.build(Lifetimes, columns, drop_missing)


def read_table(
    path: Path, wanted: set[str], dialect: Dialect, encoding: str | None, sheet: str | None
) -> Table:
    content = path.read_bytes()
    if content.startswith(b"PAR1"):
        return _parquet(path, content, dialect)
    dialect = dataclasses.replace(dialect, all_text=True)
    if content.startswith(b"PK\x03\x04"):
        return _workbook(path, content, wanted, dialect, sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old or a locked Excel file. Save it as xlsx or CSV.")
    text, assumed = _decode(path, content, encoding)
    delimiter = _delimiter(text, wanted)
    dialect = dataclasses.replace(dialect, semicolons=delimiter == ";", assumed_encoding=assumed)
    try:
        rows = _split(text, delimiter)
    except csv.Error as error:
        raise ValueError(
            f"{path} is not a well-formed table ({error}). Check its quotes."
        ) from None
    return _below_header(path, rows, wanted, dialect, "line")


def _parquet(path: Path, content: bytes, dialect: Dialect) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        return Table.of(pq.ParquetFile(pa.BufferReader(content)).read(), dialect)
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"{path} is a damaged Parquet file ({error}). Write it again.") from None


def _workbook(
    path: Path, content: bytes, wanted: set[str], dialect: Dialect, sheet: str | None
) -> Table:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # About styles, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError):
        raise ValueError(f"{path} is not a whole xlsx workbook. Save it as xlsx or CSV.") from None
    sheets = {
        page.title: _filled([Row(k, list(cells)) for k, cells in enumerate(page.values, 1)])
        for page in book.worksheets
    }
    if sheet is None:
        filled = [name for name, rows in sheets.items() if rows]
        fitting = [n for n in filled if any(wanted <= set(map(key, r.cells)) for r in sheets[n])]
        if len(fitting) > 1:
            raise ValueError(
                f"The sheets {fitting} all have these columns. Choose one with sheet=."
            )
        sheet = (fitting or filled or list(sheets))[0]
    if sheet not in sheets:
        raise ValueError(f"There is no sheet {sheet!r}. The sheets are {list(sheets)}.")
    return _below_header(path, sheets[sheet], wanted, dialect, "spreadsheet row")


def _decode(path: Path, content: bytes, encoding: str | None) -> tuple[str, str | None]:
    """The text, and its encoding if that had to be assumed."""
    marked = next(
        (name for bom, name in _BYTE_ORDER_MARKS.items() if content.startswith(bom)), None
    )
    even, odd = content[0:400:2].count(0), content[1:400:2].count(0)
    if marked is None and max(even, odd) > len(content[:400]) / 8 > 8 * min(even, odd):
        marked = "utf-16-le" if odd > even else "utf-16-be"
    known = marked or encoding
    for name in [known] if known else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = content.decode(name).lstrip("\ufeff").rstrip("\x1a\x00")
        except UnicodeDecodeError:
            continue
        except LookupError:
            raise ValueError(f"encoding={name!r} is unknown. Try 'cp1252' or 'cp1251'.") from None
        if "\x00" in text:
            raise ValueError(f"{path} holds NUL bytes, so it is not a CSV, xlsx or Parquet file.")
        return text, None if known or name == "utf-8" else name
    raise ValueError(f"{path} is not valid {known}. It is damaged, or needs another encoding=.")


def _split(text: str, delimiter: str, limit: int | None = None) -> list[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    for cells in reader:
        first = rows[-1].number + 1 if rows else 1
        if limit is None and any(cell.count(delimiter) > 1 < cell.count("\n") for cell in cells):
            raise csv.Error(f"a quote opened near line {first} swallows the lines after it")
        rows.append(Row(reader.line_num, cells))
        if limit is not None and len(rows) >= limit:
            break
    return _filled(rows)


def _is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not clean(cell))


def _filled(rows: list[Row]) -> list[Row]:
    """The rows that are not empty, without their empty ends."""
    for row in rows:
        while row.cells and _is_blank(row.cells[-1]):
            row.cells.pop()
    return [row for row in rows if row.cells]


def _delimiter(text: str, wanted: set[str]) -> str:
    if announced := re.match(r'"?sep=(.)', text):
        return announced[1]

    def merit(delimiter: str) -> tuple:
        try:
            rows = _split(text, delimiter, _ROWS_TO_EXAMINE)
        except csv.Error:
            rows = []
        if not rows:
            return (-1,)
        header = _header(rows, wanted)
        titles, body = rows[header].cells, rows[header + 1 :]
        fits = sum(len(row.cells) <= len(titles) for row in body) >= 0.9 * len(body)
        # Spaces separate columns only where nothing else does.
        width = len(titles) * (delimiter != " ")
        return len(wanted & set(map(key, titles))), fits, width

    return max(_DELIMITERS, key=merit)


def _is_data(cells: list[Any]) -> bool:
    """Whether these cells are all numbers or missing, as no titles would be."""
    texts = [key(cell).strip("+> ").replace(",", ".") for cell in cells]
    return all(text in MISSING or parse(text, ".") is not None for text in texts)


def _header(rows: list[Row], wanted: set[str]) -> int:
    """The first row with the most of the wanted titles; without any, the first as wide as most."""
    rows = rows[:_ROWS_TO_EXAMINE]
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]

    def merit(row: Row) -> tuple[int, bool]:
        titles = [key(cell) for cell in row.cells if not _is_blank(cell)]
        wordy = not _is_data(titles)
        return len(wanted & set(titles)), wordy and len(row.cells) >= usual

    merits = list(map(merit, rows))
    return merits.index(max(merits))


def _below_header(
    path: Path, rows: list[Row], wanted: set[str], dialect: Dialect, unit: str
) -> Table:
    if not rows:
        raise ValueError(f"{path} is empty. It needs a header row, and a row for each subject.")
    header = _header(rows, wanted)
    titles = ["" if cell is None else clean(str(cell)) for cell in rows[header].cells]
    body = rows[header + 1 :]
    if not wanted and any(_is_data(row.cells) for row in rows[: header + 1]):
        raise ValueError(f"{path} has no header row. Add one that names the columns.")
    for row in body:
        if len(row.cells) > len(titles) and wanted <= set(map(key, titles)):
            raise ValueError(
                f"In {path}, {unit} {row.number} has {len(row.cells)} cells under {len(titles)} "
                "titles. Give every column a title, and quote cells that contain the delimiter."
            )

    def cells(position: int) -> tuple[np.ndarray, tuple]:
        values = (row.cells[position] if position < len(row.cells) else None for row in body)
        return np.fromiter(values, object, len(body)), ()

    return Table(titles, cells, dialect, lambda row: f"{unit} {body[row].number}")
