"""Delimited text, block by block: pyarrow reads the regular ones, and `csv` the rest."""

from __future__ import annotations

import bisect
import contextlib
import csv
import dataclasses
import io
import itertools
import re
from collections.abc import Iterator
from typing import IO, TYPE_CHECKING

import numpy as np

from bayessurv.data.reading import layout, syntax
from bayessurv.data.reading.cells import Cells, key
from bayessurv.data.reading.layout import Row
from bayessurv.data.reading.limits import LONGEST_LINE
from bayessurv.data.reading.table import HEAD_ROWS, Dialect, Table

if TYPE_CHECKING:
    import pyarrow as pa

_LINES_OF_A_NOTE = 8
_TOP = 2**16


def text_table(
    name: str, file: IO[bytes], wanted: set[str], dialect: Dialect, encoding: str | None
) -> Table:
    encoding, assumed = syntax.find_encoding(name, file, encoding)
    source = _Source(name, file, encoding, wanted)
    dialect = dataclasses.replace(
        dialect,
        all_text=True,
        semicolons=source.delimiter == ";",
        assumed_encoding=encoding if assumed else None,
    )
    table = Table(source.layout.titles, source.fetch, dialect, source.place)
    table.notes += source.layout.notes
    if wanted <= set(map(key, table.titles)):
        table.load(source.used)
        layout.skip_totals(table, source.used, source.first, source.last)
    return table


class _Stream:
    """Whole lines of a file, and how many have been read."""

    def __init__(self, name: str, text: IO[str]) -> None:
        self.name, self.text, self.lines = name, text, 0

    def read(self, size: int = 0) -> str:
        block, rest = self.text.read(size), self.text.readline(LONGEST_LINE)
        block = (block + rest).lstrip("\ufeff").rstrip("\x1a\x00")
        if "\x00" in block:
            raise ValueError(
                f"{self.name} holds NUL bytes, so it is not a CSV file or any other table."
            )
        if len(rest) == LONGEST_LINE:
            raise ValueError(
                f"{self.name} has a line past the limit of {LONGEST_LINE:,} characters."
            )
        block += "\n" if block and not block.endswith("\n") else ""
        self.lines += block.count("\n")
        return block

    def block(self) -> str:
        """Many lines, which as a rule do not end inside a quoted cell."""
        block = self.read(syntax.BLOCK)
        quotes = block.count('"') if '"' in block else 0
        for _ in range(_LINES_OF_A_NOTE):
            line = self.read() if quotes % 2 else ""
            block, quotes = block + line, quotes + line.count('"')
        return block


class _Source:
    def __init__(self, name: str, file: IO[bytes], encoding: str, wanted: set[str]) -> None:
        self.name, self.file, self.encoding = name, file, encoding
        with self._stream(0) as stream:
            lines, filled = [], 0
            while filled < HEAD_ROWS and (line := stream.read()):
                lines.append(line)
                filled += bool(line.strip(',;|" \t\n'))
        self.delimiter = syntax.find_delimiter(lines, wanted)
        rows = syntax.split(lines, self.delimiter, layout.ROWS_TO_EXAMINE)
        self.layout = layout.find_layout(name, rows, wanted, "line")
        self.width, self.used = len(self.layout.titles), self.layout.used
        self.first = [row for row in rows if row.number > self.layout.above]
        self.last: list[Row] = []
        self._blocks: list[tuple[int, int]] = []  # The rows and the lines above each block.
        with self._stream(0) as stream:  # A quote in the header could swallow rows too.
            above = "".join(stream.read() for _ in range(self.layout.above))
            list(self._rows(above, stream))

    @contextlib.contextmanager
    def _stream(self, skip: int) -> Iterator[_Stream]:
        self.file.seek(0)
        text = io.TextIOWrapper(self.file, self.encoding)
        try:
            stream = _Stream(self.name, text)
            stream.lines = sum(1 for _ in itertools.islice(text, skip))
            yield stream
        finally:
            text.detach()

    def place(self, row: int) -> str:
        rows, lines = self._blocks[bisect.bisect(self._blocks, row, key=lambda b: b[0]) - 1]
        with self._stream(lines) as stream:
            found = self._rows(stream.block(), stream)
            return f"line {next(itertools.islice(found, row - rows, None)).number}"

    def fetch(self, positions: list[int], limit: int | None) -> list[Cells]:
        import pyarrow as pa

        chunks: list[list[pa.Array]] = [[] for _ in positions]
        last: list[Row] = []
        count, blocks = 0, []
        with self._stream(self.layout.above) as stream:
            while limit is None or count < limit:
                blocks.append((count, stream.lines))
                if not (block := stream.block()):
                    break
                columns = self._regular(block, positions)
                if columns is None:
                    rows = list(self._rows(block, stream))
                    for row in rows:
                        layout.require_titles(self.name, row, self.width, "line")
                    columns = [
                        pa.array([row.at(k) or "" for row in rows], "string") for k in positions
                    ]
                else:
                    lines = block.rstrip(f"{self.delimiter} \n").rsplit("\n", 2 * layout.LAST_ROWS)
                    rows = syntax.split(lines[len(lines) > 2 * layout.LAST_ROWS :], self.delimiter)
                last = [*last, *rows[-layout.LAST_ROWS :]]
                count += len(columns[0])
                for chunk, column in zip(chunks, columns, strict=True):
                    chunk.append(column)
        if limit is None:
            self._blocks, self.last = blocks, last[-layout.LAST_ROWS :]
        return [Cells(pa.chunked_array(chunk, "string")[:limit]) for chunk in chunks]

    def _rows(self, block: str, stream: _Stream) -> Iterator[Row]:
        """The rows of the block just read, and the rest of a quoted cell that it ends in."""
        before, record = stream.lines - block.count("\n"), []

        def lines() -> Iterator[str]:
            for line in itertools.chain(io.StringIO(block), iter(stream.read, "")):
                record.append(line)
                yield line

        reader = csv.reader(lines(), delimiter=self.delimiter, skipinitialspace=True)
        while before + reader.line_num < stream.lines:
            first = before + reader.line_num + 1
            record.clear()
            try:
                cells = next(reader)
            except csv.Error:
                cells = None
            if cells is None or (
                "\n" in "".join(cells)
                and syntax.swallows_rows(record, cells, self.delimiter, self.used, self.width)
            ):
                raise ValueError(
                    f"In {self.name}, a quote opened in line {first} is not closed, or swallows "
                    'the rows after it. Remove it, or write it as "" inside a quoted cell.'
                )
            # As in `_regular`, so that both leave out the same rows.
            if "".join(cells).strip():
                yield Row(before + reader.line_num, layout.trimmed(cells))

    def _regular(self, block: str, positions: list[int]) -> list[pa.Array] | None:
        """The columns, if the block's rows are of one width and its quotes are beyond doubt."""
        import pyarrow as pa
        import pyarrow.compute as pc
        from pyarrow import csv as arrow_csv

        in_a_row = max(*self.used, min(self.width - 1, 1))
        if '"' in block and not syntax.quotes_are_plain(block, self.delimiter, in_a_row):
            return None
        if self.delimiter == " " and ("  " in block or "\n " in block or block[0] == " "):
            if '"' in block:
                return None
            block = re.sub(" +", " ", block).replace("\n ", "\n").lstrip(" ")
        top = io.StringIO(block[:_TOP].lstrip("\n") + "\n")

        def read(chosen: list[int]) -> pa.Table:
            return arrow_csv.read_csv(
                pa.py_buffer(block.encode()),
                arrow_csv.ReadOptions(use_threads=False, block_size=2**26, column_names=names),
                arrow_csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=True),
                arrow_csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=[names[k] for k in chosen],
                ),
            )

        def filled(columns: list[pa.ChunkedArray]) -> np.ndarray:
            lengths = (pc.binary_length(pc.utf8_trim_whitespace(column)) for column in columns)
            return np.logical_or.reduce([length.to_numpy() > 0 for length in lengths])

        try:
            names = list(map(str, range(len(next(csv.reader(top, delimiter=self.delimiter))))))
            if len(names) <= max(positions):
                return None
            columns = read([*positions, *range(self.width, len(names))]).columns
        except (ValueError, csv.Error):
            return None
        columns, untitled = columns[: len(positions)], columns[len(positions) :]
        if untitled and filled(untitled).any():
            return None
        if not filled(columns[:1]).all() and not filled(columns).all():
            rows = filled(read(list(range(len(names)))).columns)
            columns = [column.filter(rows) for column in columns]
        return [column.combine_chunks() for column in columns]
