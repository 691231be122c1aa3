"""A table of raw cells, wherever it came from, which knows how to name each of its rows."""

import dataclasses
import datetime as dt
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bayessurv.arrays.checks import one_of
from bayessurv.data.reading.cells import MISSING, Cells, key

SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "weeks": 604800}
SECONDS |= {"months": 2629800, "years": 31557600}
HEAD_ROWS = 1000

# The columns at some positions: whole, or only so many first rows.
Fetch = Callable[[list[int], int | None], list[Cells]]


@dataclasses.dataclass(frozen=True)
class Dialect:
    """What the user said of the cells, and what the source suggests."""

    unit: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    missing: Sequence[str] = MISSING
    all_text: bool = False  # A text or spreadsheet file, in which 1 and "1" are the same label.
    semicolons: bool = False  # As in countries where 1.234 may be a whole number.
    assumed_encoding: str | None = None
    serial_zero: dt.datetime = dt.datetime(1899, 12, 30)

    def __post_init__(self) -> None:
        if self.unit is not None:
            plural = self.unit if self.unit in SECONDS else f"{self.unit}s"
            one_of(plural if plural in SECONDS else self.unit, "unit", SECONDS)
            object.__setattr__(self, "unit", plural)
        if self.decimal is not None:
            one_of(self.decimal, "decimal", (".", ","))
        if isinstance(self.missing, str):
            object.__setattr__(self, "missing", (self.missing,))


class Column(NamedTuple):
    """Values, where they are missing, and the title of the column that they came from."""

    title: str
    values: np.ndarray
    missing: np.ndarray


class Table:
    """Named columns, which are read only when they are asked for.

    `notes` are warnings that wait until the reading has succeeded, so that an error comes first.
    """

    def __init__(
        self,
        titles: Sequence[object],
        fetch: Fetch,
        dialect: Dialect,
        place: Callable[[int], str] = "row {} (counting from 0)".format,
    ) -> None:
        self.titles, self._fetch, self.dialect, self._place = list(titles), fetch, dialect, place
        self.notes: list[str] = []
        self._columns: dict[int, Cells] = {}
        self._rows: np.ndarray | None = None

    def position(self, name: object) -> int:
        found = [k for k, title in enumerate(self.titles) if title == name]
        found = found or [k for k, title in enumerate(self.titles) if key(title) == key(name)]
        if len(found) > 1:
            raise ValueError(f"{len(found)} columns are called {name!r}. Rename all but one.")
        if not found and isinstance(name, list):
            raise ValueError(f"Name one column, not {name}. For crossed groups, join them first.")
        if not found:
            raise ValueError(f"There is no column {name!r}. The columns are {self.listing()}.")
        return found[0]

    def listing(self) -> str:
        return ", ".join(repr(title) for title in self.titles if key(title))

    def column(self, name: object) -> Cells:
        return self.load([self.position(name)])[0]

    def load(self, positions: Sequence[int]) -> list[Cells]:
        """Several columns, in one pass over the source, which are kept for later."""
        if new := sorted(set(positions) - set(self._columns)):
            self._columns.update(zip(new, self.glance(new), strict=True))
        return [self._columns[position] for position in positions]

    def glance(self, positions: list[int]) -> list[Cells]:
        """Columns that are not kept."""
        columns = self._named(positions, self._fetch(positions, None))
        return columns if self._rows is None else [cells.take(self._rows) for cells in columns]

    @functools.cached_property
    def head(self) -> list[Cells]:
        """The source's first rows, of every column."""
        positions = list(range(len(self.titles)))
        return self._named(positions, self._fetch(positions, HEAD_ROWS))

    def _named(self, positions: list[int], columns: Iterable[Cells]) -> list[Cells]:
        marks = frozenset({"", *map(key, self.dialect.missing)})
        return [
            dataclasses.replace(cells, title=str(self.titles[position]), marks=marks)
            for position, cells in zip(positions, columns, strict=True)
        ]

    def keep(self, rows: np.ndarray) -> None:
        """Go on with these rows, of which some may be repeated."""
        self._rows = rows if self._rows is None else self._rows[rows]
        self._columns = {position: cells.take(rows) for position, cells in self._columns.items()}

    def place(self, row: int) -> str:
        return self._place(int(row if self._rows is None else self._rows[row]))

    def refuse(self, cells: Cells, row: int, problem: str, fix: str) -> ValueError:
        value = cells.at(int(row))
        if not cells.title:
            return ValueError(f"{value!r} was passed: {problem}. {fix}")
        return ValueError(
            f"Column {cells.title!r} has {value!r} in {self.place(row)}: {problem}. {fix}"
        )
