"""A table of raw cells, wherever it came from, which knows how to name each of its rows."""

import dataclasses
import unicodedata
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from bayessurv.arrays.checks import RowError, is_missing, one_of
from bayessurv.data.groups import Groups

Data = TypeVar("Data")

SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "weeks": 604800}
SECONDS |= {"months": 2629800, "years": 31557600}
MISSING = ("", "na", "n/a", "#n/a", "nan", "nat", "null", "<na>", ".", "-", "?")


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

    def __post_init__(self) -> None:
        if self.unit is not None:
            plural = self.unit if self.unit in SECONDS else f"{self.unit}s"
            one_of(plural if plural in SECONDS else self.unit, "unit", SECONDS)
            object.__setattr__(self, "unit", plural)
        if self.decimal is not None:
            one_of(self.decimal, "decimal", (".", ","))


class Column(NamedTuple):
    """Values, where they are missing, and the title of the column that they came from."""

    title: str
    values: np.ndarray
    missing: np.ndarray
    categories: Sequence[Any] = ()


def clean(text: str) -> str:
    """Without invisible characters, stray spaces, or two spellings of one accent."""
    visible = text.replace("\ufeff", "").replace("\u200b", "")
    return " ".join(unicodedata.normalize("NFC", visible).split())


def key(title: Any) -> str:
    return clean(str(title)).casefold()


class Table:
    """Named columns, which are converted only when they are asked for."""

    def __init__(
        self,
        titles: Sequence[Any],
        cells: Callable[[int], tuple[np.ndarray, Sequence[Any]]],
        dialect: Dialect,
        place: Callable[[int], str] = "row {} (counting from 0)".format,
    ) -> None:
        self.titles, self._cells, self.dialect, self.place = list(titles), cells, dialect, place
        self._columns: dict[int, Column] = {}

    @classmethod
    def of(cls, frame: Any, dialect: Dialect) -> Self:
        """From a pandas, Polars or Arrow table, or a dict of columns."""
        if isinstance(frame, Mapping):
            arrays = [np.asarray(values) for values in frame.values()]
            return cls(list(frame), lambda position: (arrays[position], ()), dialect)
        import narwhals as nw

        try:
            wrapped = nw.from_native(frame)
        except TypeError:
            kind = type(frame).__name__
            raise ValueError(
                f"frame must be a pandas, Polars or Arrow table; got {kind}."
            ) from None
        table = wrapped.collect() if isinstance(wrapped, nw.LazyFrame) else wrapped
        return cls(
            table.columns, lambda k: _series_cells(table.get_column(table.columns[k])), dialect
        )

    def position(self, name: Any) -> int:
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

    def column(self, name: Any) -> Column:
        return self.column_at(self.position(name))

    def column_at(self, position: int) -> Column:
        if position not in self._columns:
            values, categories = self._cells(position)
            missing = is_missing(values)
            if values.dtype.kind in "OU":
                cells = [clean(v) if isinstance(v, str) else v for v in values.tolist()]
                blank = {"", *map(key, self.dialect.missing)}
                missing |= np.array(
                    [isinstance(v, str) and v.casefold() in blank for v in cells], bool
                )
                values = np.fromiter(cells, object, len(cells))
            self._columns[position] = Column(
                str(self.titles[position]), values, missing, categories
            )
        return self._columns[position]

    def refuse(self, column: Column, row: int, problem: str, fix: str) -> ValueError:
        value = column.values[row]
        shown = value.item() if isinstance(value, np.number) else value
        return ValueError(
            f"Column {column.title!r} has {shown!r} in {self.place(row)}: {problem}. {fix}"
        )

    def build(
        self, kind: Callable[..., Data], columns: dict[str, Column], drop_missing: bool, **more: Any
    ) -> Data:
        """Construct the data, with any error naming the row as the user knows it."""
        missing = np.logical_or.reduce([column.missing for column in columns.values()])
        if missing.any():
            row = int(missing.argmax())
            if not drop_missing:
                title = next(c.title for c in columns.values() if c.missing[row])
                label = "group" in columns and title == columns["group"].title
                text = " If it is a label, list the marks of missing values in missing=."
                raise ValueError(
                    f"Column {title!r} has a missing value in {self.place(row)}; {missing.sum()} "
                    "row(s) have one. Fill them in, or pass drop_missing=True."
                    + (text if label and self.dialect.all_text else "")
                )
            warnings.warn(
                f"Dropped {missing.sum()} of {missing.size} rows for missing values, the first in "
                f"{self.place(row)}.",
                stacklevel=3,
            )
        kept = np.flatnonzero(~missing)
        arguments: dict[str, Any] = {name: column.values[kept] for name, column in columns.items()}
        if "group" in columns and kept.size:
            groups = Groups.of(arguments["group"], kept.size)
            arguments["group"] = groups.in_order(columns["group"].categories)
        try:
            return kind(**arguments, **more)
        except RowError as error:
            if not error.index:
                raise
            raise ValueError(error.at(self.place(int(kept[error.index[-1]])))) from None


def _series_cells(series: Any) -> tuple[np.ndarray, Sequence[Any]]:
    import narwhals as nw

    dtype, complete = series.dtype, not series.null_count()
    if dtype == nw.Datetime and dtype.time_zone:
        return series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy(), ()
    if complete and (dtype.is_integer() or dtype == nw.Boolean):
        return series.to_numpy(), ()
    if dtype.is_float() or (dtype in (nw.Datetime, nw.Duration)):
        values = series.to_numpy()
        if values.dtype != object:
            return values, ()
    categories: Sequence[Any] = ()
    if dtype == nw.Enum:
        categories = dtype.categories
    elif dtype == nw.Categorical and series.implementation.is_pandas_like():
        categories = list(getattr(series.to_native().dtype, "categories", ()))
    return np.fromiter(series.to_list(), object, len(series)), categories
