"""What one status means, in the words and codes that people use."""

import numbers
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from bayessurv.data.reading.cells import MISSING, NOT_KNOWN, key, narrow
from bayessurv.data.reading.numbers import plain_number

Token = float | str

_TO_COMPETING_RISKS = "use bs.CompetingRisks, its from_frame, or bs.read_competing_risks"
WHICH_EVENT = (
    "Say which value stands for an event with event_value=. If the values are several causes of "
    f"failure, {_TO_COMPETING_RISKS} instead."
)


def _meanings(true: str, false: str) -> dict[Token, bool]:
    return {word: word in true.split() for word in f"{true} {false}".split()}


# What these mean depends on what the column is called.
_TRUTHS = _meanings(
    "true t yes y wahr ja vrai oui verdadero verdadeiro vero sí si sim waar",
    "false no n falsch nein faux non falso não onwaar nee",
)
FATES = _meanings(
    "dead died death deceased d event failed failure fail broken relapse relapsed observed "
    "uncensored churned cancelled canceled",
    "alive a living censored censor cens c right-censored suspended suspension s survived "
    "surviving running working unfailed withdrawn lost active",
) | dict.fromkeys(("right censored", "lost to follow-up", "lost to follow up", "no event"), False)
_CODED = re.compile(r"(\d+) ?[:=] ?(\D.*)")
_NOT_KNOWN = re.compile(r"\b(unknown|missing|not known|don'?t know)\b|^n/a\b")


class Status(NamedTuple):
    """A cell's token, so that 1, "1.0" and TRUE are the same; and its words, if it has a code."""

    token: Token
    words: str

    @property
    def censored(self) -> bool:
        """Whether it plainly means so, as "alive with disease" does."""
        opening = self.words.removeprefix("still ").split(" ")[0].rstrip(",;:")
        return FATES.get(self.words) is False or (len(opening) > 3 and FATES.get(opening) is False)

    @property
    def unknown(self) -> bool:
        said = self.words.replace("_", " ")
        return said in NOT_KNOWN or (bool(_NOT_KNOWN.search(said)) and not self.censored)


def status_of(cell: object, label: str | None = None) -> Status:
    if isinstance(cell, numbers.Real | np.bool_) and not isinstance(cell, np.timedelta64):
        return Status(float(cell), key(label or ""))
    words = narrow(str(cell)).casefold()
    if coded := _CODED.fullmatch(words):
        return Status(float(coded[1]), coded[2])
    number = float(_TRUTHS[words]) if words in _TRUTHS else plain_number(words)
    return Status(words if number is None else number, key(label) if label else words)


def as_list(value: object) -> list[object]:
    return list(value) if isinstance(value, list | tuple | set | range) else [value]


def is_unknown(cell: object) -> bool:
    return isinstance(cell, str) and (
        key(cell) in set(MISSING) - {"", "-"} or status_of(cell).unknown
    )


def about_absent(absent: list[object], asked: int, where: str, seen: list[object]) -> list[str]:
    """A misspelt `event_value` would turn events into censorings without a word."""
    if not absent:
        return []
    message = f"event_value={absent[0]!r} occurs nowhere in {where}, which holds {seen[:10]}."
    if len(absent) == asked and len(seen) > 1:
        raise ValueError(f"{message} Pass the value that stands for an event.")
    return [f"{message} If it is misspelt, events are being read as censored."]


def about_others(others: Collection[tuple[object, Status]], where: str) -> list[str]:
    """What to say when these cells, which are not `event_value`, are taken as censored."""
    if len({status.token for _, status in others}) < 2 or all(s.censored for _, s in others):
        return []
    listed = sorted((cell for cell, _ in others), key=str)
    return [
        f"In {where}, {listed[:10]}{' and more' * (len(listed) > 10)} were all taken as censored. "
        "A code for an unknown status is a missing value. Competing causes must not be censored, "
        f"or 1 - survival overstates the chance of the event: {_TO_COMPETING_RISKS}."
    ]
