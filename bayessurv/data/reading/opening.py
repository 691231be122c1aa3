"""From a path to a table. The kind of file is told by its content, never by its name."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO

from bayessurv.data.reading import limits, packages, workbooks
from bayessurv.data.reading.cells import key
from bayessurv.data.reading.damage import as_damage
from bayessurv.data.reading.syntax import BLOCK
from bayessurv.data.reading.table import Dialect, Table
from bayessurv.data.reading.text import text_table

_ZIP = b"PK\x03\x04"
_IN_MEMORY = 2**24


@contextlib.contextmanager
def open_table(
    path: str | os.PathLike[str],
    titles: Sequence[str],
    dialect: Dialect,
    encoding: str | None,
    sheet: str | None,
) -> Iterator[Table]:
    """The table in which `titles` are the header. The file stays open, for columns read later."""
    if hasattr(path, "columns"):
        raise TypeError(
            "Pass a file's path. For a table, use Lifetimes.from_frame or Intervals.from_frame."
        )
    name = str(Path(path).expanduser())
    with open(name, "rb") as opened, tempfile.SpooledTemporaryFile(_IN_MEMORY) as spare:
        file: IO[bytes] = opened if opened.seekable() else io.BytesIO(opened.read())
        if _unpack(name, file, spare):
            file = spare
        yield _table(name, file, set(map(key, titles)), dialect, encoding, sheet)


def _start(file: IO[bytes]) -> bytes:
    file.seek(0)
    start = file.read(32)
    file.seek(0)
    return start


def _members(name: str, file: IO[bytes]) -> list[zipfile.ZipInfo]:
    with as_damage(name, "not a whole xlsx workbook or zip archive"), zipfile.ZipFile(file) as box:
        return [m for m in box.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]


def _decompressor(name: str, file: IO[bytes]) -> Callable[[], IO[bytes] | io.BufferedIOBase] | None:
    start = _start(file)
    if start.startswith(b"\x1f\x8b"):
        return lambda: gzip.open(file)
    if start.startswith(b"BZh") and start[4:10] == b"1AY&SY":
        return lambda: bz2.open(file)
    if start.startswith(b"\xfd7zXZ"):
        return lambda: lzma.open(file)
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow as pa

        return lambda: pa.CompressedInputStream(file, "zstd")
    if not start.startswith(_ZIP):
        return None
    members = _members(name, file)
    names = [member.filename for member in members]
    if "xl/workbook.xml" in names:
        return None
    if len(members) != 1:
        raise ValueError(
            f"{name} is no xlsx workbook, and holds {len(names)} files: {names[:5]}. Unpack the "
            "one with the data, or save it as xlsx or CSV."
        )
    limits.require_modest(name, members[0].file_size, file.seek(0, os.SEEK_END))
    return lambda: zipfile.ZipFile(file).open(members[0])


def _unpack(name: str, file: IO[bytes], target: IO[bytes]) -> bool:
    """Expand the file into `target`, if it is compressed."""
    decompressor = _decompressor(name, file)
    if decompressor is None:
        return False

    def blocks() -> Iterator[bytes]:
        with as_damage(name, "a damaged or locked compressed file"), decompressor() as stream:
            yield from iter(lambda: stream.read(BLOCK), b"")

    stored = file.seek(0, os.SEEK_END)
    file.seek(0)
    for block in blocks():
        target.write(block)
        limits.require_modest(name, target.tell(), stored)
    return True


def _table(
    name: str,
    file: IO[bytes],
    wanted: set[str],
    dialect: Dialect,
    encoding: str | None,
    sheet: str | None,
) -> Table:
    start = _start(file)
    if start.startswith(b"PAR1"):
        return packages.parquet_table(name, file, dialect)
    if start.startswith(_ZIP):
        expanded = sum(member.file_size for member in _members(name, file))
        stored = file.seek(0, os.SEEK_END)
        limits.require_modest(name, expanded, stored, limits.MOST_WORKBOOK_BYTES)
        return workbooks.workbook_table(
            name, workbooks.open_xlsx(name, file), wanted, dialect, sheet
        )
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return workbooks.workbook_table(
            name, workbooks.open_xls(name, file), wanted, dialect, sheet
        )
    table = packages.statistical_table(name, file, start, dialect, encoding)
    return table or text_table(name, file, wanted, dialect, encoding)
