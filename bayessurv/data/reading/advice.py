"""What to advise about empty cells, which are often the censored rows."""

import re

import numpy as np

from bayessurv.data.reading import dates
from bayessurv.data.reading.assembly import DROP, Gap
from bayessurv.data.reading.cells import Cells, key
from bayessurv.data.reading.numbers import as_numbers
from bayessurv.data.reading.request import Request
from bayessurv.data.reading.table import Column, Table

_LOWER_TITLE = re.compile(r"(?<![a-z])(left|lower|low|lo|lb)(?![a-z])|^l$")
_UPPER_TITLE = re.compile(r"(?<![a-z])(right|upper|high|hi|ub)(?![a-z])|^[ru]$")
_INTERVALS = "use bs.read_intervals or Intervals.from_frame, with lower= and upper="
_CENSOR = (
    "Name the column that has the censored rows' times with censored_time=, or give the end of "
    "follow-up with censor_at=."
)


def mind_intervals(table: Table, request: Request, start: Cells, end: Cells) -> str:
    """Numbers under `start` and `end` may be the ends of intervals, whose widths mean nothing."""
    if request.event is not None or dates.kind_in_span(start, bool(table.dialect.unit)) != "number":
        return ""
    hint = f"If each lifetime lies between {start.title!r} and {end.title!r}, {_INTERVALS}."
    widths = f"{hint} If it is their difference, say so with event=True."
    if _LOWER_TITLE.search(key(start.title)) and _UPPER_TITLE.search(key(end.title)):
        raise ValueError(f"start= and end= would give the widths of intervals. {widths}")
    starts, ends = (np.unique(as_numbers(table, cells).values) for cells in (start, end))
    if starts.size > 2 and np.isin(starts[1:], ends).all():
        table.notes.append(f"The rows look like the intervals between inspections. {widths}")
    return f" {hint}"


def start_gap(start: Cells, hint: str) -> Gap:
    column = Column(start.title, start.missing, start.missing)
    if not hint:
        return Gap.of(column)
    return Gap.of(column, "Otherwise fill them in.", f"They may be left-censored.{hint}")


def time_gap(request: Request, time: Column, status: Column, named: bool, hint: str) -> Gap:
    missing, bias = time.missing, "so dropping them would bias the curve."
    if not missing.any():
        return Gap.of(time)
    ended, censored = ((status.values != 0) == side for side in (True, False))
    ended, censored = ended & ~status.missing, censored & ~status.missing
    offered = request.censored_time is not None or request.censor_at is not None
    fix = "Fill them in, or give the end of follow-up with censor_at=." if offered else _CENSOR
    if not named and not offered and (request.event is None or request.end is not None):
        return Gap.of(time, _CENSOR + hint, f"These may be the censored rows, {bias}")
    running = request.end is not None and not offered and (missing & censored).any()
    if running or _goes_with(missing, censored, ended):
        share = f"{(missing & censored).sum()} of the {censored.sum()} censored rows"
        return Gap.of(time, fix, f"They include {share}, {bias}")
    if _goes_with(missing, ended, censored):
        share = f"{(missing & ended).sum()} of the {ended.sum()} events"
        fix = "Name the column of the events' times here, and the other with censored_time=."
        return Gap.of(time, "Fill them in." if offered else fix, f"They include {share}, {bias}")
    return Gap.of(time)


def status_gap(status: Column) -> Gap:
    known = status.values[~status.missing] != 0
    if status.missing.any() and known.size and (known.all() or not known.any()):
        risk = (
            f"Every other row is {'an event' if known.all() else 'censored'}, so these may be the "
            f"{'censored rows' if known.all() else 'events'}, and dropping them biases the curve."
        )
        fix = "Fill them in. If each group has its own status column, list them all in event=."
        return Gap.of(status, fix, risk)
    return Gap.of(status, f"A status that is not known counts as missing. {DROP}")


def _goes_with(missing: np.ndarray, these: np.ndarray, others: np.ndarray) -> bool:
    """Whether values are missing among `these` rows far more than chance would have it."""
    if not (missing & these).any():
        return False
    if not others.any():
        return bool(missing[these].all())
    here, there, pooled = (missing[rows].mean() for rows in (these, others, these | others))
    error = np.sqrt(pooled * (1 - pooled) * (1 / these.sum() + 1 / others.sum()))
    return bool(here - there >= 0.5 or here - there > 3 * error)
