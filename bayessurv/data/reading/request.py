"""Which columns and rows the user asks for."""

import dataclasses
import datetime as dt
from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from bayessurv.data.reading import labels
from bayessurv.data.reading.cells import key
from bayessurv.data.reading.table import Table

CutOff = str | float | dt.date | np.datetime64


@dataclasses.dataclass(frozen=True)
class Request:
    """The title of the column in each role, and what else says which rows are meant."""

    time: str | None = None
    event: str | Sequence[str] | bool | None = None
    weights: str | None = None
    entry: str | None = None
    inclusive: str | None = None
    group: str | None = None
    start: str | None = None
    end: str | None = None
    censored_time: str | None = None
    censor_at: CutOff | None = None
    where: Mapping[str, object] | None = None
    ends: tuple[str, ...] = ()  # The lower and the upper end of intervals.
    cause: str | None = None
    covariates: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.where is not None and not isinstance(self.where, Mapping):
            raise ValueError("where must map columns to values, as {'PARAMCD': 'OS'} does.")

    @property
    def status_titles(self) -> list[str]:
        if self.event is None or self.event is True:
            return []
        return list(self.event) if isinstance(self.event, list | tuple) else [cast(str, self.event)]

    @property
    def titles(self) -> list[str]:
        times = [self.time, self.start, self.end, self.censored_time, *self.ends]
        others = [
            self.cause,
            self.weights,
            self.entry,
            self.inclusive,
            self.group,
            *self.covariates,
        ]
        named = [*times, *self.status_titles, *others]
        return [title for title in named if title is not None] + list(self.where or ())


def choose_rows(table: Table, request: Request) -> Request:
    """Load the columns, apply `where`, and settle the column of times if none was named."""
    if not request.ends:
        spanned = request.start is not None
        if spanned != (request.end is not None) or (spanned and request.time is not None):
            raise ValueError("Name either one column as time=, or two as start= and end=.")
        if not spanned and request.time is None:
            request = dataclasses.replace(request, time=_obvious_time(table))
    named = [table.position(title) for title in request.titles]
    endpoints = [k for k, title in enumerate(table.titles) if key(title) == "paramcd"]
    table.load(named + endpoints)
    labels.select(table, request.where or {})
    if endpoints and key(request.group) not in ("paramcd", "param"):
        labels.note_mixed_endpoints(table, endpoints[0])
    return request


def _obvious_time(table: Table) -> str:
    titled = [title for title in table.titles if key(title)]
    found = titled if len(titled) == 1 else [title for title in titled if key(title) == "time"]
    if not found:
        raise ValueError(f"Name the column of times with time=. The columns are {table.listing()}.")
    return str(found[0])
