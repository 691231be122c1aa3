"""Tables in memory: pandas, Polars, Arrow, structured arrays and dicts of columns."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from bayessurv.arrays.checks import as_array
from bayessurv.data.foreign import warn_of_unequal_indexes
from bayessurv.data.reading.cells import Cells, objects
from bayessurv.data.reading.table import Dialect, Table

if TYPE_CHECKING:
    import narwhals as nw
    import pyarrow as pa


def frame_table(frame: object, dialect: Dialect) -> Table:
    if isinstance(frame, np.ndarray) and frame.dtype.names:
        frame = {name: frame[name] for name in frame.dtype.names}
    if isinstance(frame, Mapping):
        return _mapping_table(frame, dialect)
    import narwhals as nw

    try:
        wrapped = nw.from_native(frame)  # type: ignore[call-overload]
    except TypeError:
        kind = type(frame).__name__
        raise ValueError(f"frame must be a pandas, Polars or Arrow table; got {kind}.") from None
    table = wrapped.collect() if isinstance(wrapped, nw.LazyFrame) else wrapped
    titles = table.columns

    def fetch(positions: list[int], limit: int | None) -> list[Cells]:
        part = table if limit is None else table.head(limit)
        return [_series_cells(part.get_column(titles[k])) for k in positions]

    return Table(titles, fetch, dialect)


def _mapping_table(frame: Mapping[object, object], dialect: Dialect) -> Table:
    warn_of_unequal_indexes(**{repr(title): values for title, values in frame.items()})
    given = list(frame.values())
    lengths: set[int] = set()

    def fetch(positions: list[int], limit: int | None) -> list[Cells]:
        columns = []
        for values in (given[k] for k in positions):
            order = list(getattr(getattr(values, "dtype", None), "categories", ()))
            cells = array_cells(np.atleast_1d(np.asarray(as_array(values, "A column")))[:limit])
            columns.append(dataclasses.replace(cells, categories=order))
        lengths.update(len(cells) for cells in columns if limit is None)
        if len(lengths) > 1:
            raise ValueError(f"The columns have the lengths {sorted(lengths)}, which must match.")
        return columns

    return Table(list(frame), fetch, dialect)


def array_cells(values: np.ndarray) -> Cells:
    if values.dtype.kind not in "OUST":
        return Cells(values)
    import pyarrow as pa

    values = values.astype(object)
    try:  # Bytes are how pandas gives the labels of a SAS file.
        return Cells(pa.chunked_array([pa.array(values, pa.large_string(), from_pandas=True)]))
    except (pa.ArrowException, UnicodeError):
        return Cells(values)


def _series_cells(series: nw.Series) -> Cells:
    import narwhals as nw

    if series.implementation.is_pyarrow():
        return arrow_cells(series.to_native())
    dtype = series.dtype
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:
        moments = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return Cells(moments.to_numpy(), zoned=True)
    if (dtype.is_integer() or dtype == nw.Boolean) and not series.null_count():
        return Cells(series.to_numpy())
    if dtype.is_float() or (dtype in (nw.Datetime, nw.Duration)):
        values = series.to_numpy()
        if values.dtype != object:
            # pandas reads the zero of a SAS transport file as this power of 16.
            sas_zero = values == 16.0**-65 if values.dtype == np.float64 else False
            return Cells(np.where(sas_zero, 0.0, values) if np.any(sas_zero) else values)
    order: list[object] = []
    if isinstance(dtype, nw.Enum):
        order = list(dtype.categories)
    elif dtype == nw.Categorical and series.implementation.is_pandas_like():
        native = series.to_native()
        if hasattr(native.dtype, "pyarrow_dtype"):
            return arrow_cells(native.array.__arrow_array__())
        order = list(native.dtype.categories)
    return dataclasses.replace(array_cells(objects(series.to_list())), categories=order)


def arrow_cells(column: pa.ChunkedArray, field: pa.Field | None = None) -> Cells:
    import pyarrow as pa

    kind, types = column.type, pa.types
    if types.is_dictionary(kind):
        order = _polars_order(field)
        if not order and kind.ordered and column.num_chunks:
            order = column.unify_dictionaries().chunk(0).dictionary.to_pylist()
        decoded = [chunk.dictionary_decode() for chunk in column.chunks]
        plain = arrow_cells(pa.chunked_array(decoded, kind.value_type))
        return dataclasses.replace(plain, categories=order)
    if types.is_string(kind) or types.is_large_string(kind):
        return Cells(column)
    if types.is_timestamp(kind):
        return Cells(column.to_numpy(), zoned=kind.tz is not None)
    whole = (types.is_integer(kind) or types.is_boolean(kind)) and not column.null_count
    if whole or types.is_floating(kind) or types.is_duration(kind) or types.is_date(kind):
        return Cells(column.to_numpy())
    return array_cells(objects(column.to_pylist()))


def _polars_order(field: pa.Field | None) -> list[str]:
    """Polars keeps the order of an Enum beside the column, as "3;low4;high"."""
    rest = (field.metadata or {}).get(b"_PL_ENUM_VALUES2", b"") if field is not None else b""
    order = []
    while length := re.match(rb"(\d+);", rest):
        end = length.end() + int(length[1])
        order.append(rest[length.end() : end].decode())
        rest = rest[end:]
    return order
