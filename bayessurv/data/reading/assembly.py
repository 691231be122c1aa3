"""From columns with gaps to complete data, with advice that does not bias the curve."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from bayessurv.arrays.checks import RowError
from bayessurv.data.reading.labels import Labels
from bayessurv.data.reading.table import Column, Table

Data = TypeVar("Data")

DROP = "Fill them in, or pass drop_missing=True."


@dataclasses.dataclass(frozen=True)
class Gap:
    """Rows that cannot be used. `risk` says why dropping them would bias the curve, if it would."""

    rows: np.ndarray
    problem: str
    fix: str = DROP
    risk: str | None = None

    @classmethod
    def of(cls, column: Column, fix: str = DROP, risk: str | None = None) -> "Gap":
        return cls(column.missing, f"Column {column.title!r} has a missing value", fix, risk)


@dataclasses.dataclass(frozen=True)
class Reading:
    """A constructor's arguments, with what is wrong in them. `status` is true where uncensored."""

    arguments: dict[str, np.ndarray]
    status: Column
    gaps: list[Gap]
    labels: Labels | None


def build(table: Table, reading: Reading, kind: Callable[..., Data], drop_missing: bool) -> Data:
    """Construct the data, with any error naming the row as the user knows it, and then warn."""
    gaps = sorted((gap for gap in reading.gaps if gap.rows.any()), key=lambda gap: not gap.risk)
    kept: np.ndarray | slice = slice(None)
    if gaps:
        gap = gaps[0]
        if not drop_missing:
            advice = f"{gap.risk} {gap.fix}" if gap.risk else gap.fix
            raise ValueError(
                f"{gap.problem} in {table.place(int(gap.rows.argmax()))}; that is so in "
                f"{gap.rows.sum()} row(s). {advice}"
            )
        dropped = np.logical_or.reduce([gap.rows for gap in gaps])
        if dropped.all():
            raise ValueError(f"{gap.problem}, and no row is complete, so the data are empty.")
        table.notes.append(_about_dropped(table, dropped, reading.status, gaps))
        kept = np.flatnonzero(~dropped)
    arguments: dict[str, object] = {name: x[kept] for name, x in reading.arguments.items()}
    if reading.labels is not None and reading.status.values.size:
        arguments["group"] = reading.labels.groups(kept)
    try:
        data = kind(**arguments)
    except RowError as error:
        if not error.index:
            raise
        row = np.arange(reading.status.values.size)[kept][error.index[-1]]
        raise ValueError(error.at(table.place(row))) from None
    for note in table.notes:
        warnings.warn(note, stacklevel=3)
    return data


def _about_dropped(table: Table, dropped: np.ndarray, status: Column, gaps: list[Gap]) -> str:
    unknown = (dropped & status.missing).sum()
    events = np.count_nonzero(status.values[dropped & ~status.missing])
    counts = f"{events} event(s), {dropped.sum() - events - unknown} censored"
    counts += f", {unknown} of unknown status" if unknown else ""
    reasons = " ".join(
        f"{gap.problem} in {gap.rows.sum()}." + (f" {gap.risk} {gap.fix}" if gap.risk else "")
        for gap in gaps
    )
    return (
        f"Dropped {dropped.sum()} of {dropped.size} rows ({counts}), the first in "
        f"{table.place(int(dropped.argmax()))}. {reasons}"
    )
