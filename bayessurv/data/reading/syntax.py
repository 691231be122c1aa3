"""How a text file is written: its encoding, its delimiter and its quotes."""

import codecs
import contextlib
import csv
import re
from collections.abc import Iterable, Sequence
from typing import IO

from bayessurv.data.reading import layout
from bayessurv.data.reading.cells import MISSING, key
from bayessurv.data.reading.layout import Row

BLOCK = 2**20
_DELIMITERS = (",", ";", "\t", "|", " ")
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def find_encoding(name: str, file: IO[bytes], encoding: str | None) -> tuple[str, bool]:
    """An encoding in which the whole file is valid, and whether it had to be assumed."""
    file.seek(0)
    start = file.read(400)
    marked = next((code for bom, code in _BYTE_ORDER_MARKS.items() if start.startswith(bom)), None)
    even, odd = start[::2].count(0), start[1::2].count(0)
    if marked is None and max(even, odd) > len(start) / 8 > 8 * min(even, odd):
        marked = "utf-16-le" if odd > even else "utf-16-be"
    known = marked or encoding
    for code in [known] if known else ["utf-8", "cp1252", "latin-1"]:
        try:
            "a".encode(code)
        except LookupError:
            raise ValueError(f"encoding={code!r} is unknown. Try 'cp1252' or 'cp1251'.") from None
        decoder = codecs.getincrementaldecoder(code)()
        file.seek(0)
        with contextlib.suppress(UnicodeError):
            while block := file.read(BLOCK):
                decoder.decode(block)
            decoder.decode(b"", final=True)
            return code, not known and code != "utf-8"
    raise ValueError(f"{name} is not valid {known}. It is damaged, or needs another encoding=.")


def split(lines: Iterable[str], delimiter: str, limit: int | None = None) -> list[Row]:
    """Rows to look at, as far as they can be made out."""
    reader, rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), []
    with contextlib.suppress(csv.Error):
        for cells in reader:
            if filled := layout.trimmed(cells):
                rows.append(Row(reader.line_num, filled))
            if len(rows) == limit:
                break
    return rows


def find_delimiter(lines: list[str], wanted: set[str]) -> str:
    if announced := re.match(r'"?sep=([^"\n])', "".join(lines[:1])):
        return announced[1]

    def merit(delimiter: str) -> tuple[int, ...]:
        rows = split(lines, delimiter, layout.ROWS_TO_EXAMINE)
        if not rows:
            return (-1,)
        header = layout.find_header(rows, wanted)
        titles, body = rows[header].cells, rows[header + 1 :]
        fits = sum(len(row.cells) <= len(titles) for row in body) >= 0.9 * len(body)
        # Spaces separate columns only where nothing else does.
        width = len(titles) * (delimiter != " ")
        return len(wanted & set(map(key, titles))), fits, width

    text = "".join(lines)
    return max((d for d in _DELIMITERS if d in text or d == ","), key=merit)


def quotes_are_plain(text: str, delimiter: str, in_a_row: int) -> bool:
    """Whether each quoted cell ends just before a delimiter, and cannot be hiding a row.

    It cannot if it is on one line, or has fewer delimiters than a row needs.
    """
    import pyarrow as pa
    import pyarrow.compute as pc

    d = rf"\x{{{ord(delimiter):x}}}"
    cell = rf'"(?:[^"\n]|"")*"| *(?:[^" {d}\n][^{d}\n]*)?'
    if in_a_row:
        piece = rf'(?:[^"{d}]|"")*'
        cell += rf'|"{piece}(?:{d}{piece}){{0,{min(in_a_row, 8) - 1}}}"'
    return pc.match_substring_regex(pa.scalar(text), rf"^(?:(?:{cell})[{d}\n])*$").as_py()


def swallows_rows(
    lines: list[str], cells: Sequence[str], delimiter: str, used: Sequence[int], width: int
) -> bool:
    """Whether a record on several lines comes from a stray quote, and not from a long note.

    Two ditto marks make valid CSV, so the sign is that several of its lines look like rows.
    """
    d = re.escape(delimiter)
    try:
        tight = [re.sub(rf'" +(?={d}|$)', '"', line) for line in lines]
        list(csv.reader(tight, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    timed = [
        k for k in used if k < len(cells) and layout.is_time(cells[k]) and "\n" not in cells[k]
    ]

    def parts_of(line: str) -> list[str]:
        closed = re.sub(rf'"[^"]*"(?={d}|$)', lambda cell: cell[0].replace(delimiter, "_"), line)
        parts = closed.replace('"', "").split(None if delimiter == " " else delimiter)
        return [part.strip() for part in parts]

    rows = [parts for parts in map(parts_of, lines) if len(parts) >= min(width, 2)]
    full = [parts for parts in rows if len(parts) == width]
    if not timed:
        return len(full) > 1 and any(layout.is_time(part) for parts in full for part in parts)

    def is_row(parts: list[str]) -> bool:
        if len(parts) <= max(timed):
            return False
        there = [parts[k] for k in timed if key(parts[k]) not in MISSING]
        return all(map(layout.is_time, there)) if there else len(full) == len(lines)

    return sum(map(is_row, rows)) > 1
