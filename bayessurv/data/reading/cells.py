"""One column as it was found, held so that no work is done row by row in Python."""

from __future__ import annotations

import dataclasses
import functools
import unicodedata
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Self

import numpy as np

from bayessurv.arrays.checks import is_missing

if TYPE_CHECKING:
    import pyarrow as pa

MISSING = ("", "na", "n/a", "#n/a", "nan", "nat", "null", "<na>", ".", "-", "?", "*")
# No time and no status, though any of these may be a group's label.
_NOT_KNOWN = (
    "unknown", "unk", "missing", "not known", "not available", "not applicable", "not reported",
    "not recorded", "not evaluated", "not stated", "unspecified", "undetermined", "no data",
    "discrepancy", "blank(s)", "--", "'--", "–", "—",
)  # fmt: skip
NOT_KNOWN = frozenset(form.format(word) for word in _NOT_KNOWN for form in ("{}", "[{}]", "({})"))
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | {ord("−"): ord("-")}


def clean(text: str) -> str:
    """Without invisible characters, stray spaces, or two spellings of one accent."""
    visible = text.replace("\ufeff", "").replace("\u200b", "")
    return " ".join(unicodedata.normalize("NFC", visible).split())


def narrow(text: str) -> str:
    """Clean, and with full-width digits and signs in their ASCII form."""
    return clean(text).translate(_NARROW)


def key(title: object) -> str:
    return clean(str(title)).casefold()


def objects(cells: Sequence[object]) -> np.ndarray:
    return np.fromiter(cells, object, len(cells))


@dataclasses.dataclass(frozen=True, eq=False)
class Cells:
    """A NumPy array of any type, or an Arrow array of text."""

    raw: np.ndarray | pa.ChunkedArray
    categories: Sequence[object] = ()
    value_labels: Mapping[object, str] = dataclasses.field(default_factory=dict)
    zoned: bool = False  # Moments that had a time zone, and are now in UTC.
    title: str = ""  # Empty for a value that was passed as an argument.
    marks: frozenset[str] = frozenset({""})  # The texts that stand for a missing value.

    def __len__(self) -> int:
        return len(self.raw)

    def take(self, rows: np.ndarray) -> Self:
        return dataclasses.replace(self, raw=self.raw.take(rows))

    def at(self, row: int) -> object:
        cell = self.raw[row] if isinstance(self.raw, np.ndarray) else self.raw[row].as_py()
        cell = cell.item() if isinstance(cell, np.number | np.bool_) else cell
        return clean(cell) if isinstance(cell, str) else cell

    @property
    def typed(self) -> np.ndarray | None:
        """The array, if it holds numbers, booleans, moments or durations and nothing else."""
        return self.raw if isinstance(self.raw, np.ndarray) and self.raw.dtype != object else None

    @functools.cached_property
    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """The different cells, cleaned, and each row's position among them."""
        if self.typed is not None:
            return np.unique(self.typed, return_inverse=True)
        if isinstance(self.raw, np.ndarray):
            places: dict[object, int] = {}
            cells = (cell if isinstance(cell, Hashable) else repr(cell) for cell in self.raw)
            codes = np.array([places.setdefault(cell, len(places)) for cell in cells], np.intp)
            found = list(places)
        else:
            coded = self.raw.dictionary_encode("encode").combine_chunks()
            found, codes = coded.dictionary.to_pylist(), coded.indices.to_numpy()
        return objects([clean(c) if isinstance(c, str) else c for c in found]), codes

    @functools.cached_property
    def blank(self) -> np.ndarray:
        """Which of the distinct cells are missing."""
        found = self.distinct[0]
        marked = [isinstance(cell, str) and cell.casefold() in self.marks for cell in found]
        return is_missing(found) | np.array(marked, bool)

    @functools.cached_property
    def text(self) -> pa.ChunkedArray:
        """The cells that are text, made ready to be read as times. The others are null."""
        import pyarrow as pa
        import pyarrow.compute as pc

        text = self.raw
        if isinstance(text, np.ndarray):
            text = pa.chunked_array([[c if isinstance(c, str) else None for c in text]], "string")
        if pc.all(pc.string_is_ascii(text), min_count=0).as_py():
            text = pc.ascii_trim_whitespace(text)
        else:
            found = text.unique()
            tidy = pa.array([cell and narrow(cell) for cell in found.to_pylist()], "string")
            text = pc.take(tidy, pc.index_in(text, found))
        marks = pa.array(sorted(map(narrow, self.marks | NOT_KNOWN)))
        absent = pc.is_in(pc.ascii_lower(text), marks)
        return pc.if_else(absent, None, text) if pc.any(absent).as_py() else text

    @functools.cached_property
    def missing(self) -> np.ndarray:
        """The rows that hold no time or number."""
        if self.typed is not None:
            return is_missing(self.typed)
        absent = self.text.is_null().to_numpy()
        if isinstance(self.raw, np.ndarray):
            texts = np.array([isinstance(cell, str) for cell in self.raw], bool)
            return np.where(texts, absent, is_missing(self.raw))
        return absent
