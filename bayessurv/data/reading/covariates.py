"""Lifetimes from a file together with further columns of the same rows."""

import dataclasses
import os

import numpy as np

from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.reading import labels
from bayessurv.data.reading.assembly import Gap, build
from bayessurv.data.reading.columns import lifetime_reading
from bayessurv.data.reading.numbers import as_numbers
from bayessurv.data.reading.opening import open_table
from bayessurv.data.reading.request import Request
from bayessurv.data.reading.table import Column, Dialect, Table


def read_with_covariates(
    path: str | os.PathLike[str],
    request: Request,
    dialect: Dialect,
    event_value: object,
    drop_missing: bool,
    encoding: str | None,
    sheet: str | None,
) -> tuple[Lifetimes, dict[str, np.ndarray]]:
    """The columns of `request.covariates` keep to the rows that are selected and not dropped."""
    with open_table(path, request.titles, dialect, encoding, sheet) as table:
        reading = lifetime_reading(table, request, event_value)
        columns = {title: _covariate(table, title) for title in request.covariates}
        gaps = [*reading.gaps, *map(Gap.of, columns.values())]
        data = build(table, dataclasses.replace(reading, gaps=gaps), Lifetimes, drop_missing)
    kept = ~np.logical_or.reduce(np.broadcast_arrays(*(gap.rows for gap in gaps)))
    return data, {title: column.values[kept] for title, column in columns.items()}


def _covariate(table: Table, title: str) -> Column:
    """Numbers if most cells are, so that a stray text among them is refused; else categories."""
    cells = table.column(title)
    named = labels.as_labels(table, cells)
    values = named.names[named.codes.values]
    present = values[~named.codes.missing]
    if cells.value_labels or sum(map(labels.is_number, present)) <= present.size / 2:
        return named.codes._replace(values=values)
    return as_numbers(table, cells)
