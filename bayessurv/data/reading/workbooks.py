"""Excel workbooks, read cell by cell, so that empty space costs nothing."""

from __future__ import annotations

import bisect
import dataclasses
import datetime as dt
import functools
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from typing import IO, TYPE_CHECKING

from bayessurv.data.reading import layout, limits
from bayessurv.data.reading.cells import Cells, key, objects
from bayessurv.data.reading.damage import as_damage
from bayessurv.data.reading.layout import Row
from bayessurv.data.reading.table import Dialect, Table

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

    import xlrd
    from openpyxl import Workbook

_UNIT = "spreadsheet row"
_UNSTORED = object()  # In place of a formula's value, where the file has none.
# A merged range: its first and last row, from 1, and its first and last column, from 0.
Range = tuple[int, int, int, int]
# A sheet's rows. Its merged ranges are put into the list, at the latest when the rows end.
Sheet = Callable[[list[Range]], Iterator[tuple[int, Sequence[object]]]]
Book = tuple[dict[str, Sheet], dt.datetime]


def workbook_table(
    name: str, book: Book, wanted: set[str], dialect: Dialect, sheet: str | None
) -> Table:
    sheets, serial_zero = book
    sheet = _choose(name, sheets, wanted) if sheet is None else sheet
    if sheet not in sheets:
        raise ValueError(f"There is no sheet {sheet!r}. The sheets are {list(sheets)}.")
    merged: list[Range] = []
    rows = list(_filled(name, sheets[sheet](merged)))
    found = layout.find_layout(name, rows, wanted, _UNIT)
    # A title may be merged with the cell below it.
    above = max([found.above, *(last for first, last, *_ in merged if first <= found.above)])
    tall = any(first <= found.above < last and k in found.used for first, last, k, _ in merged)
    body = [row for row in rows if row.number > (above if tall else found.above)]
    _fill(name, body, merged, len(found.titles))

    def fetch(positions: list[int], limit: int | None) -> list[Cells]:
        for row in body if limit is None else ():
            layout.require_titles(name, row, len(found.titles), _UNIT)
        return [Cells(objects([row.at(k) for row in body[:limit]])) for k in positions]

    for row, k in itertools.product(body, found.used):
        if row.at(k) is _UNSTORED:
            raise ValueError(
                f"Column {found.titles[k]!r} has a formula with no stored value in {_UNIT} "
                f"{row.number}. Open {name} in a spreadsheet program and save it again."
            )
    dialect = dataclasses.replace(dialect, all_text=True, serial_zero=serial_zero)
    table = Table(found.titles, fetch, dialect, lambda row: f"{_UNIT} {body[row].number}")
    table.notes += found.notes
    if wanted <= set(map(key, table.titles)):
        first, last = body[: layout.ROWS_TO_EXAMINE], body[-layout.LAST_ROWS :]
        layout.skip_totals(table, found.used, first, last)
    return table


def _filled(name: str, rows: Iterator[tuple[int, Sequence[object]]]) -> Iterator[Row]:
    count = 0
    for number, cells in rows:
        count += len(cells)
        limits.require_few_cells(name, count)
        if cells := layout.trimmed(cells):
            yield Row(number, cells)


def _choose(name: str, sheets: dict[str, Sheet], wanted: set[str]) -> str:
    tops = {
        title: list(itertools.islice(_filled(name, sheet([])), layout.ROWS_TO_EXAMINE))
        for title, sheet in sheets.items()
    }
    filled = [title for title, rows in tops.items() if rows]
    fitting = [t for t in filled if any(wanted <= set(map(key, row.cells)) for row in tops[t])]
    if len(fitting) > 1:
        raise ValueError(f"The sheets {fitting} all have these columns. Choose one with sheet=.")
    return next(iter(fitting or filled or sheets), "")


def _fill(name: str, body: list[Row], merged: list[Range], width: int) -> None:
    """Give each cell of a merged range its value, in the rows that hold anything."""
    numbers, count = [row.number for row in body], 0
    for first, last, left, right in merged:
        top, stop = bisect.bisect_left(numbers, first), bisect.bisect(numbers, last)
        value = body[top].at(left) if top < stop and numbers[top] == first else None
        columns = range(left, min(right + 1, width))
        count += (stop - top) * width
        limits.require_few_cells(name, count)
        for k in range(top, stop) if value is not None else ():
            cells = (
                value if j in columns else body[k].at(j)
                for j in range(max(width, len(body[k].cells)))
            )
            body[k] = Row(numbers[k], layout.trimmed(list(cells)))


def _is_clock(number_format: str) -> bool:
    """Excel shows 36 hours as 12:00 under h:mm, but the cell still holds 36 hours."""
    codes = re.sub(r'"[^"]*"|\[[^\]]{3,}\]', "", number_format.lower())
    return bool(re.search("[hs]", codes)) and not re.search("[dy]", codes)


def open_xlsx(name: str, file: IO[bytes]) -> Book:
    import openpyxl

    with as_damage(name, "not a whole xlsx workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # About styles, which are not read.
        with zipfile.ZipFile(file) as archive:
            uncomputed = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        titles = [page.title for page in book.worksheets]
    return {t: functools.partial(_xlsx_rows, name, book, t, uncomputed) for t in titles}, book.epoch


def _xlsx_rows(
    name: str, book: Workbook, title: str, uncomputed: bool, merged: list[Range]
) -> Iterator[tuple[int, Sequence[object]]]:
    # Only openpyxl's parser gives values, formulas and merged ranges in one pass, and no gaps.
    from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Element) -> dict[str, object]:
            cell = super().parse_cell(element)
            # XlsxWriter stores 0 for each formula, and asks for all to be computed on loading.
            empty = cell["value"] is None or (uncomputed and cell["value"] == 0)
            if empty and element.get("t") != "str" and element.find(FORMULA_TAG) is not None:
                cell["value"] = _UNSTORED
            return cell

        def parse_extensions(self, element: Element) -> None:
            """They hold no values, and openpyxl would warn that it drops them."""

    page = book[title]
    with as_damage(name, "not a whole xlsx workbook"), page._get_source() as source:
        formats = BUILTIN_FORMATS | dict(enumerate(book._number_formats, BUILTIN_FORMATS_MAX_SIZE))
        clocks = {
            k for k in book._date_formats if _is_clock(formats[book._cell_styles[k].numFmtId])
        }
        parser = Parser(source, page._shared_strings, True, book.epoch, book._date_formats, clocks)
        for number, cells in parser.parse():
            values = {
                cell["column"] - 1: cell["value"] for cell in cells if cell["value"] is not None
            }
            yield number, [values.get(k) for k in range(max(values, default=-1) + 1)]
        for span in parser.merged_cells.mergeCell if parser.merged_cells else ():
            merged.append((span.min_row, span.max_row, span.min_col - 1, span.max_col - 1))


def open_xls(name: str, file: IO[bytes]) -> Book:
    import xlrd

    with as_damage(name, "a locked or damaged Excel file"):
        book = xlrd.open_workbook(
            file_contents=file.read(), formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
    zero = dt.datetime(1904, 1, 1) if book.datemode else Dialect.serial_zero
    return {p.name: functools.partial(_xls_rows, name, p, zero) for p in book.sheets()}, zero


def _xls_rows(
    name: str, page: xlrd.sheet.Sheet, zero: dt.datetime, merged: list[Range]
) -> Iterator[tuple[int, Sequence[object]]]:
    import xlrd

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            shown = page.book.format_map[page.book.xf_list[cell.xf_index].format_key].format_str
            length = dt.timedelta(milliseconds=round(cell.value * 86_400_000))
            return length if _is_clock(shown) else zero + length
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        whole = isinstance(cell.value, float) and cell.value.is_integer()
        return int(cell.value) if whole else cell.value

    merged += [(top + 1, bottom, left, right - 1) for top, bottom, left, right in page.merged_cells]
    with as_damage(name, "a damaged Excel file"):
        for k in range(page.nrows):
            yield k + 1, list(map(value, page.row(k)))
