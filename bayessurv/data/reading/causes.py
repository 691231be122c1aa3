"""Which values of a column are causes, and which stand for a censoring."""

from collections.abc import Hashable, Sequence

import numpy as np

from bayessurv.data.reading import events, labels
from bayessurv.data.reading.assembly import Reading
from bayessurv.data.reading.cells import key
from bayessurv.data.reading.columns import timed_reading
from bayessurv.data.reading.request import Request, choose_rows
from bayessurv.data.reading.statuses import Status, as_list, status_of
from bayessurv.data.reading.table import Column, Table

Causes = tuple[Hashable, ...]

_MOST_CAUSES = 100
_DOUBTFUL = {"none", "ok", "no failure", "not failed", "event-free", "event free", "in service"}


def cause_reading(
    table: Table,
    request: Request,
    censored: object,
    causes: Sequence[Hashable] | None,
    event_value: object,
) -> tuple[Reading, Causes]:
    """The rows, whose "event" is 0 or the number of a cause; and the causes."""
    if request.cause is None:
        raise ValueError(f"Name the column of causes with cause=. There are {table.listing()}.")
    if event_value is not None and request.event is None:
        raise ValueError("event_value was given without an event column. Name it with event=.")
    request = choose_rows(table, request)
    cells = table.column(request.cause)
    names, places = labels.as_labels(table, cells).names.tolist(), cells.distinct[1]
    ended, unsure = np.ones(len(cells), bool), np.zeros(len(cells), bool)
    if request.event is not None:
        _, ended, unsure = events.as_events(table, table.column(request.event), event_value)
    if "" in as_list(censored):
        ended = ended & ~cells.blank[places]
        censored = [value for value in as_list(censored) if value != ""]
    used, kept = set(places[ended].tolist()), [*(causes or ()), *as_list(censored)]
    said = {
        k: status
        for k, status in events.meanings_of(cells).items()
        if k in used and (not status.unknown or names[k] in kept)
    }
    found, where = [names[k] for k in said], f"column {cells.title!r}"
    numbers = np.full(len(names), -1)
    numbers[list(said)], causes, notes = number_causes(
        found, list(said.values()), censored, causes, where
    )
    table.notes += notes
    code = np.where(ended, numbers[places], 0)
    if request.event is not None and (both := ended & (code == 0)).any():
        problem = "that stands for a censoring, but the row is said to be an event"
        raise table.refuse(cells, int(both.argmax()), problem, "Correct one of them.")
    if request.event is None and cells.blank.any() and (code != 0).all():
        problem = "no row is censored, so the empty cells may be the censored rows"
        fix = 'If they are, pass censored="", or name the status column with event=.'
        raise table.refuse(cells, int(cells.blank[places].argmax()), problem, fix)
    status = Column(cells.title, np.maximum(code, 0), (code < 0) | unsure)
    return timed_reading(table, request, status), causes


def number_causes(
    found: Sequence[Hashable],
    said: Sequence[Status],
    censored: object,
    causes: Sequence[Hashable] | None,
    where: str,
) -> tuple[np.ndarray, Causes, list[str]]:
    """For each distinct value 0 or the number of its cause; the causes; and what to warn of."""
    marks = [] if censored is None else as_list(censored)
    found = [int(x) if isinstance(x, float) and x.is_integer() else x for x in found]
    values = dict(zip(found, said, strict=True))
    out = {x for x, s in values.items() if any(_is(s, mark) for mark in marks)}
    # A single letter is as likely to be the name of a failure mode.
    others = {x: s for x, s in values.items() if x not in out and x not in (causes or ())}
    plain = [x for x, s in others.items() if s.censored and len(s.words) > 1]
    doubtful = plain + [x for x, s in others.items() if s.words in _DOUBTFUL]
    notes = []
    if marks == [0] and not out and len(doubtful) == len(plain) == 1:
        out = set(plain)
    elif doubtful and censored is not None:
        raise ValueError(
            f"In {where}, {doubtful} may stand for a censoring. List all values that do in "
            "censored=, or list the causes in causes= if these are among them."
        )
    elif not out and marks not in ([], [0]) and causes is None:
        notes.append(
            f"censored={censored!r} occurs nowhere in {where}, which holds {found[:10]}. If it is "
            "misspelt, censorings are being read as a cause."
        )
    names = _causes([x for x in values if x not in out], causes, marks, where)
    return np.array([0 if x in out else names.index(x) + 1 for x in found], np.int32), names, notes


def _is(status: Status, value: object) -> bool:
    return status.token == status_of(value).token or status.words == key(value)


def _causes(
    seen: list[Hashable], given: Sequence[Hashable] | None, marks: list[object], where: str
) -> Causes:
    if given is None:
        if not seen:
            raise ValueError(f"Every row is censored, so {where} names no cause. Pass causes=.")
        if len(seen) > _MOST_CAUSES:
            raise ValueError(
                f"There are {len(seen)} different values in {where}. Check that these are the "
                "causes, and not the times; then join the rare ones, or list them all in causes=."
            )
        return tuple(sorted(seen, key=lambda name: (isinstance(name, str), name)))
    names = tuple(x.item() if isinstance(x, np.generic) else x for x in given)
    if not names or len(set(names) - set(marks)) < len(names) or isinstance(given, str):
        raise ValueError(f"causes must list each cause once, and no censoring; got {given!r}.")
    if unlisted := [x for x in seen if x not in names]:
        raise ValueError(
            f"In {where}, {unlisted[:10]} are neither in causes= nor in censored=. Add them to "
            "causes=: a competing cause must not be taken as a censoring."
        )
    return names
