"""Which rows are events, and whether a column that says so was overlooked."""

import re

import numpy as np

from bayessurv.data.reading import statuses
from bayessurv.data.reading.cells import Cells, key
from bayessurv.data.reading.statuses import FATES, Status, Token, status_of
from bayessurv.data.reading.table import HEAD_ROWS, Column, Table

# CDISC's ADaM: 0 is the event, and each positive whole number a reason for censoring.
_CDISC_TITLE = re.compile(r"(?<![a-z])cnsr(?![a-z])")
_INVERTED_TITLE = re.compile(
    r"(?<!un)(?<!li)cens(?!us)|cnsr|alive|surviv(ed|or|ing)|suspen|living|running|withdr|lost"
    r"|^(is.?|still.?)?(active|retained)$"
)
_EVENT_TITLE = re.compile(
    r"event|status|dead|death|died|deceased|fail|outcome|delta|observed|relapse|^state$|uncens|churn"
)
_HINTING_TITLE = re.compile(
    r"last.?(seen|visit|contact|follow)|cause|vital|(end|exit|stop).?reason"
)
_TELLING = {word for word in FATES if len(str(word)) > 1} - {"active"}
_PAIRS = ({"f", "s"}, {"f", "c"}, {"d", "a"}, {"d", "c"})
_CODES = ({0, 1}, {1, 2}, {0, 1, 2}, {0, 1, 2, 3})
_COLUMNS_AT_ONCE = 8


def meanings_of(cells: Cells) -> dict[int, Status]:
    """The meaning of each distinct cell that is there, by its position among them."""
    found = cells.distinct[0]
    said = {
        k: status_of(found[k], cells.value_labels.get(found[k]))
        for k in np.flatnonzero(~cells.blank).tolist()
    }
    if any(status.words == "t" for status in said.values()):  # Beside T, F is false.
        return {k: Status(0.0, "f") if s.token == "f" else s for k, s in said.items()}
    return said


def _flags(cells: Cells, meanings: dict[int, bool]) -> Column:
    """Cells without a meaning are missing."""
    found, codes = cells.distinct
    flags = np.array([meanings.get(k, False) for k in range(len(found))], bool)
    absent = np.array([k not in meanings for k in range(len(found))], bool)
    return Column(cells.title, flags[codes], absent[codes])


def _first_row(cells: Cells, positions: list[int]) -> int:
    return int(np.isin(cells.distinct[1], positions).argmax())


def as_booleans(table: Table, cells: Cells) -> Column:
    said = meanings_of(cells)
    if odd := [k for k, status in said.items() if status.token not in (0, 1)]:
        row = _first_row(cells, odd)
        raise table.refuse(cells, row, "that is neither true nor false", "Correct the cell.")
    return _flags(cells, {k: status.token == 1 for k, status in said.items()})


def as_events(table: Table, cells: Cells, event_value: object) -> Column:
    said = meanings_of(cells)
    if event_value is not None:
        return _flags(cells, _by_value(table, cells, said, statuses.as_list(event_value)))
    return _flags(
        cells, _by_meaning(table, cells, {k: s for k, s in said.items() if not s.unknown})
    )


def _is_cdisc(cells: Cells, said: dict[int, Status]) -> bool:
    codes = (
        isinstance(s.token, float) and s.token >= 0 and s.token % 1 == 0 for s in said.values()
    )
    return bool(_CDISC_TITLE.search(key(cells.title))) and all(codes)


def _by_value(
    table: Table, cells: Cells, said: dict[int, Status], given: list[object]
) -> dict[int, bool]:
    found, where = cells.distinct[0].tolist(), repr(cells.title)
    matches = [
        {k for k, s in said.items() if s.token == status_of(value).token or s.words == key(value)}
        for value in given
    ]
    events = set().union(*matches)
    known = {k: status for k, status in said.items() if k in events or not status.unknown}
    if known:
        absent = [value for value, match in zip(given, matches, strict=True) if not match]
        seen = sorted({found[k] for k in known}, key=str)
        table.notes += statuses.about_absent(absent, len(given), where, seen)
    if not _is_cdisc(cells, known):
        others = [(found[k], status) for k, status in known.items() if k not in events]
        table.notes += statuses.about_others(others, where)
    elif any(said[k].token != 0 for k in events):
        table.notes.append(f"In CDISC files {where} is 0 for an event, unlike this event_value=.")
    return {k: k in events for k in known}


def _by_meaning(table: Table, cells: Cells, said: dict[int, Status]) -> dict[int, bool]:
    if _is_cdisc(cells, said):
        return {k: status.token == 0 for k, status in said.items()}
    seen = ", ".join(sorted(map(repr, set(cells.distinct[0][list(said)].tolist())))[:10])
    fix = statuses.WHICH_EVENT
    tokens = {status.token for status in said.values()}
    fates = FATES | ({"f": True} if any(FATES.get(token) is False for token in tokens) else {})
    worded = {k: fates[status.words] for k, status in said.items() if status.words in fates}
    if len(worded) == len(said) and not tokens <= {0, 1}:
        return worded
    if tokens & {0, 1} and _INVERTED_TITLE.search(key(cells.title)) and len(worded) < len(said):
        raise ValueError(
            f"Column {cells.title!r} holds {seen}, and its name leaves open whether a true value "
            "marks an event or a censoring. Say which value stands for an event with event_value=."
        )
    if 2 in tokens and tokens <= {1, 2}:
        raise ValueError(
            f"Column {cells.title!r} is coded 1/2, and either could be the event. {fix}"
        )
    known: dict[Token, bool] = {0.0: False, 1.0: True} | fates
    meanings = {k: known[status.token] for k, status in said.items() if status.token in known}
    if odd := [k for k in said if k not in meanings]:
        problem = f"that is not clearly an event or a censoring, among {seen}"
        raise table.refuse(cells, _first_row(cells, odd), problem, fix)
    if odd := [
        k for k in said if meanings[k] != worded.get(k, meanings[k] and not said[k].censored)
    ]:
        problem = f"that code stands for {said[odd[0]].words!r}, against the usual 1 for an event"
        raise table.refuse(cells, _first_row(cells, odd), problem, fix)
    return meanings


def refuse_overlooked_events(
    table: Table, used: set[int], marked: bool, ended: np.ndarray | None
) -> None:
    """Before times are taken as events, look for a column that says otherwise.

    `ended` marks those rows, where the others are already known to be censored.
    """
    unused = [k for k in range(len(table.titles)) if k not in used]
    # The first rows are enough to judge measurements and identifiers, which seldom repeat.
    varied = [k for k in unused if len(table.head[k].distinct[0]) > HEAD_ROWS // 10]
    doubts = [_doubt(table.head[k], marked, None) for k in varied]
    rest = sorted(set(unused) - set(varied))
    for first in range(0, len(rest), _COLUMNS_AT_ONCE):
        columns = table.glance(rest[first : first + _COLUMNS_AT_ONCE])
        doubts += [_doubt(cells, marked, ended) for cells in columns]
    if titles := [repr(title) for title in doubts if title is not None]:
        table.notes.append(
            f"Every {'row' if ended is None else 'filled time'} is taken as an event, though "
            f"column {' or '.join(titles[:10])} could be an event column. Name it with event=, or "
            "pass event=True if none is."
        )


def _doubt(cells: Cells, marked: bool, ended: np.ndarray | None) -> str | None:
    """Refuse a column that looks like censoring, and give the title of one that might be."""
    said, title = meanings_of(cells).values(), key(cells.title)
    tokens, words = {status.token for status in said}, {status.words for status in said}
    if not tokens:
        return None
    if ended is not None:
        codes = cells.distinct[1]
        of_events = np.unique(codes[ended])
        if of_events.size == 1 and of_events[0] not in codes[~ended]:
            return None  # It says what is known already.
    few = len(tokens) <= 10
    in_words = (
        words & _TELLING
        or words in _PAIRS
        or (few and any(s.censored for s in said if s.words[3:]))
    )
    named = _EVENT_TITLE.search(title)
    if in_words or _INVERTED_TITLE.search(title) or (named and (few or "status" in title)):
        raise ValueError(
            f"Column {cells.title!r} looks like an event column, or one of censored times, but "
            "none was named. Name it with event= or censored_time=, or pass event=True if every "
            "time is an event's. If it holds several causes, use bs.CompetingRisks.from_frame or "
            "bs.read_competing_risks."
        )
    hinted = (named or _HINTING_TITLE.search(title)) and not re.search(r"(\b|_)id$", title)
    possible = hinted or (tokens in _CODES and ended is None)
    return cells.title if possible and not marked else None
