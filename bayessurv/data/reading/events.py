"""Which rows are events, from the words and codes that people use."""

import numbers
import re
import warnings
from typing import Any

import numpy as np

from bayessurv.data.reading.numbers import parse
from bayessurv.data.reading.table import Column, Table, key


def _meanings(true: str, false: str) -> dict[str, bool]:
    return dict.fromkeys(true.split(), True) | dict.fromkeys(false.split(), False)


# What these mean depends on what the column is called.
_TRUTHS = _meanings(
    "true t yes y wahr ja vrai oui verdadero verdadeiro vero sí si sim waar",
    "false no n falsch nein faux non falso não onwaar nee",
)
_FATES = _meanings(
    "dead died death deceased d event failed failure fail broken relapse relapsed observed "
    "uncensored",
    "alive a living censored censor cens c right-censored suspended suspension s survived "
    "surviving running working unfailed withdrawn lost",
)
_TELLING = {word for word in _FATES if len(word) > 1}
_INVERTED_TITLE = re.compile(
    r"(?<!un)cens|alive|surviv(ed|or|ing)|suspen|living|running|withdr|lost"
)
_EVENT_TITLE = re.compile(
    rf"event|status|dead|death|died|deceased|fail|outcome|delta|observed|relapse|^state$"
    rf"|uncens|{_INVERTED_TITLE.pattern}"
)


def _token(cell: Any) -> Any:
    """A number or a lower-case word, so that 1, "1.0" and TRUE are the same."""
    if isinstance(cell, numbers.Number | np.bool_):
        return float(cell)  # type: ignore[arg-type]
    word = key(cell)
    number = parse(word.replace(",", "."), ".")
    return float(_TRUTHS[word]) if word in _TRUTHS else word if number is None else number


def _tokens(column: Column) -> dict[Any, Any]:
    """The token of each distinct cell."""
    tokens = {cell: _token(cell) for cell in set(column.values[~column.missing].tolist())}
    if any(key(cell) == "t" for cell in tokens):  # Beside T, F is false.
        return {cell: 0.0 if token == "f" else token for cell, token in tokens.items()}
    return tokens


def _flags(column: Column, meanings: dict[Any, bool]) -> Column:
    flags = np.zeros(len(column.values), bool)
    flags[~column.missing] = [meanings[cell] for cell in column.values[~column.missing].tolist()]
    return column._replace(values=flags)


def as_booleans(table: Table, column: Column) -> Column:
    tokens = _tokens(column)
    for cell, token in tokens.items():
        if token not in (0, 1):
            row = column.values.tolist().index(cell)
            raise table.refuse(column, row, "that is neither true nor false", "Correct the cell.")
    return _flags(column, {cell: token == 1 for cell, token in tokens.items()})


def report_absent_events(absent: list[Any], asked: int, where: str, seen: list[Any]) -> None:
    """A misspelt `event_value` would turn events into censorings without a word."""
    if not absent:
        return
    message = f"event_value={absent[0]!r} occurs nowhere in {where}, which holds {seen[:10]}."
    if len(absent) == asked and len(seen) > 1:
        raise ValueError(f"{message} Pass the value that stands for an event.")
    warnings.warn(f"{message} If it is misspelt, events are being read as censored.", stacklevel=5)


def as_events(table: Table, column: Column, event_value: Any) -> Column:
    tokens = _tokens(column)
    seen = ", ".join(map(repr, sorted(tokens, key=str)[:10]))
    if event_value is not None:
        given = event_value if isinstance(event_value, list | tuple | set) else [event_value]
        found = {
            value: {
                c for c, token in tokens.items() if token == _token(value) or key(c) == key(value)
            }
            for value in given
        }
        if tokens:
            absent = [value for value, cells in found.items() if not cells]
            report_absent_events(absent, len(found), repr(column.title), sorted(tokens, key=str))
        return _flags(
            column, {cell: any(cell in cells for cells in found.values()) for cell in tokens}
        )
    fix = "Say which value stands for an event with event_value=."
    kinds = set(tokens.values())
    if kinds & {0, 1} and _INVERTED_TITLE.search(key(column.title)):
        raise ValueError(
            f"Column {column.title!r} holds {seen}, and its name leaves open whether a true value "
            f"marks an event or a censoring. {fix}"
        )
    if 2 in kinds and kinds <= {1, 2}:
        raise ValueError(
            f"Column {column.title!r} is coded 1/2, and either could be the event. {fix}"
        )
    known: dict[Any, bool] = {0: False, 1: True} | _FATES
    if any(_FATES.get(token) is False for token in kinds):  # Beside S or C, F is failed.
        known["f"] = True
    unknown = {cell for cell, token in tokens.items() if token not in known}
    if unknown:
        row = next(k for k, cell in enumerate(column.values.tolist()) if cell in unknown)
        raise table.refuse(
            column, row, f"that is not clearly an event or a censoring, among {seen}", fix
        )
    return _flags(column, {cell: known[token] for cell, token in tokens.items()})


def refuse_overlooked_events(table: Table, used: set[int], marked: bool) -> None:
    """Before every row is taken as an event, look for a column that says otherwise."""
    fix = "Name it with event=, or pass event=True if every row is an event."
    for position, title in enumerate(table.titles):
        if position in used:
            continue
        try:
            kinds = set(_tokens(table.column_at(position)).values())
        except TypeError:  # Cells that are lists, say.
            continue
        in_words = kinds & _TELLING or kinds in ({"f", "s"}, {"f", "c"}, {"d", "a"}, {"d", "c"})
        if (in_words or _EVENT_TITLE.search(key(title))) and 0 < len(kinds) <= 10:
            raise ValueError(
                f"Column {title!r} looks like an event column, but none was named. {fix}"
            )
        if kinds in ({0, 1}, {1, 2}) and not marked:
            warnings.warn(
                f"Every row is taken as an event, though column {title!r} could be an event "
                f"column. {fix}",
                stacklevel=4,
            )
