"""Lifetimes that end by one of several causes."""

import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, is_traced, namespace, to_host
from bayessurv.arrays.checks import as_array, is_missing, non_negative, require, warn
from bayessurv.arrays.node import column, note
from bayessurv.data import foreign
from bayessurv.data.groups import factorise
from bayessurv.data.lifetimes import Lifetimes, as_entry, require_at_risk
from bayessurv.data.reading import statuses
from bayessurv.data.reading.assembly import build
from bayessurv.data.reading.causes import cause_reading, number_causes
from bayessurv.data.reading.cells import MISSING
from bayessurv.data.reading.frames import frame_table
from bayessurv.data.reading.request import CutOff, Request
from bayessurv.data.reading.table import Dialect
from bayessurv.data.rows import Rows
from bayessurv.display import tables

if TYPE_CHECKING:
    import pandas as pd


class CompetingRisks(Rows):
    """Lifetimes that end by one of several causes, or are right-censored.

    Parameters
    ----------
    time : array of shape (*batch, n)
        Time of the first event, or of the censoring.
    cause : array of shape (*batch, n)
        Numbers or texts: what ended each row.
    censored : value or list of values
        What stands for a censoring in `cause`. Where the default, 0, does not occur, one word that
        leaves no doubt, such as "censored" or "alive", does. None says that no row is censored.
    weights, entry, group
        As for `Lifetimes`.
    causes : sequence, optional
        The causes, in the order that results are to have. They may include some that did not
        occur. By default those that did, sorted. Required under `jit`.

    Attributes
    ----------
    causes : tuple
    code : integer array of shape (*batch, n)
        0 for a censoring, and otherwise the row's position in `causes`, counting from 1.
    time, weights, entry : arrays or None
    """

    time: Array = column()
    code: Array = column()
    entry: Array | None = column(default=None)
    causes: tuple[Hashable, ...] = note()

    route_to_lifetimes: ClassVar[str] = (
        "For CompetingRisks use bs.aalen_johansen, bs.gray_test or a Dirichlet prior's posterior. "
        "data.lifetimes() is the time to any event, and data.lifetimes(cause) serves for tests "
        "and regression on one cause's hazard."
    )

    def __init__(
        self,
        time: ArrayLike,
        cause: ArrayLike,
        censored: object = 0,
        weights: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        group: ArrayLike | None = None,
        *,
        causes: Sequence[Hashable] | None = None,
    ) -> None:
        foreign.warn_of_unequal_indexes(
            time=time, cause=cause, weights=weights, entry=entry, group=group
        )
        code, names = _coded(cause, censored, causes)
        time = non_negative(time, "time")
        if code.shape[-1:] != time.shape[-1:]:
            raise ValueError(
                f"cause has shape {code.shape} and time has shape {time.shape}. Their lengths must "
                "match, with one entry a row on the last axis."
            )
        self._store(weights, group, True, time=time, code=code, entry=as_entry(entry, time))
        require_at_risk(self.time, self.entry, type(self))
        if is_traced(code):  # An unknown cause cannot be refused, and the time can carry NaN.
            self.__dict__["time"] = namespace(self).where(self.code < 0, np.nan, self.time)
        self.__dict__["causes"] = names

    @classmethod
    def from_frame(
        cls,
        frame: object,
        time: str | None = None,
        cause: str | None = None,
        *,
        censored: object = 0,
        causes: Sequence[Hashable] | None = None,
        event: str | None = None,
        event_value: object = None,
        weights: str | None = None,
        entry: str | None = None,
        group: str | None = None,
        start: str | None = None,
        end: str | None = None,
        censored_time: str | None = None,
        censor_at: CutOff | None = None,
        where: Mapping[str, object] | None = None,
        unit: str | None = None,
        dayfirst: bool | None = None,
        decimal: str | None = None,
        drop_missing: bool = False,
        missing: Sequence[str] = MISSING,
    ) -> "CompetingRisks":
        """Take competing risks from the columns of a pandas, Polars or Arrow table.

        Parameters
        ----------
        frame : table
        cause : str
            The column that says what ended each row.
        censored, causes
            As for `CompetingRisks`. ``censored=""`` says that an empty cell is a censoring.
        event, event_value : optional
            A separate status column, as for `Lifetimes.from_frame`. The cause is then read only
            in the rows that are events.
        time, weights, entry, group, start, end, censored_time, censor_at, where
            As for `Lifetimes.from_frame`.
        unit, dayfirst, decimal, drop_missing, missing
            As for `Lifetimes.from_frame`.
        """
        roles = time, event, weights, entry, None, group, start, end, censored_time
        request = Request(*roles, censor_at, where, cause=cause)
        table = frame_table(frame, Dialect(unit, dayfirst, decimal, missing))
        reading, names = cause_reading(table, request, censored, causes, event_value)
        return build(table, reading, functools.partial(from_codes, names), drop_missing)

    def lifetimes(self, cause: Hashable | Sequence[Hashable] = None) -> Lifetimes:
        """The time to the first event of any cause; or to this one, with the others censored.

        One cause's lifetimes are for its hazard: `logrank`, `nelson_aalen` and regression. One
        minus their Kaplan-Meier curve overstates the chance of that cause. A list joins causes.
        """
        wanted = self.causes if cause is None else statuses.as_list(cause)
        codes = np.array([1 + cause_position(one, self.causes) for one in wanted])
        event = namespace(self.code).isin(self.code, codes)
        return Lifetimes._build(
            time=self.time, event=event, entry=self.entry, weights=self.weights, groups=self.groups
        )

    def to_frame(self) -> "pd.DataFrame":
        """The rows as a pandas frame. A censored row has the cause 0, or "censored" among texts."""
        rows = to_host(self)
        numeric = not any(isinstance(name, str) for name in self.causes) and 0 not in self.causes
        names = np.array([0 if numeric else "censored", *self.causes], None if numeric else object)
        columns = {"group": self.group, "time": rows.time, "cause": names[rows.code]}
        columns |= {"entry": rows.entry, "weights": rows.weights}
        return tables.as_frame(tables.keyed(columns, self.shape, None, len(self)))

    def __repr__(self) -> str:
        facts = [f"causes={list(self.causes)}"]
        if not self.shape and not is_traced(self):
            censored, *events = np.bincount(self.code, minlength=len(self.causes) + 1).tolist()
            facts = [f"events={dict(zip(self.causes, events, strict=True))}", f"{censored=}"]
        return self._describe(*facts, *(["late entry"] if self.entry is not None else []))


def from_codes(
    causes: tuple[Hashable, ...],
    time: np.ndarray,
    event: np.ndarray,
    weights: np.ndarray | None = None,
    entry: np.ndarray | None = None,
    group: ArrayLike | None = None,
) -> CompetingRisks:
    """From a reader's columns, in which `event` numbers the causes."""
    numbers = range(1, len(causes) + 1)
    data = CompetingRisks(time, event, 0, weights, entry, group, causes=numbers)
    return data._replace(causes=causes)


def as_competing_risks(data: object) -> CompetingRisks:
    if not isinstance(data, CompetingRisks):
        raise ValueError(
            f"data must be CompetingRisks; got {type(data).__name__}. Make them with "
            "bs.CompetingRisks(time, cause), its from_frame, or bs.read_competing_risks."
        )
    return data


def cause_position(cause: object, causes: tuple[Hashable, ...]) -> int:
    if cause not in causes:
        raise KeyError(f"There is no cause {cause!r}. The causes are {list(causes)}.")
    return causes.index(cause)


def _coded(
    cause: ArrayLike, censored: object, causes: Sequence[Hashable] | None
) -> tuple[Array, tuple[Hashable, ...]]:
    values = as_array(cause, "cause")
    if is_traced(values):
        if causes is None:
            raise ValueError("The causes set the shape of the result. Under jit, pass causes=.")
        xp = namespace(values)
        code = xp.where(xp.isin(values, np.array(statuses.as_list(censored), float)), 0, -1)
        for number, name in enumerate(causes, 1):
            code = xp.where(values == name, number, code)
        return code, tuple(causes)
    # Through object, since NumPy would turn a NaN or a 0 among texts into a text.
    mixed = isinstance(cause, list | tuple) and values.dtype.kind == "U"
    host = np.array(cause, object) if mixed else np.asarray(values)
    fix = "Fill it in or remove the row. A censored row needs a value too, such as 0."
    require(~is_missing(host), "cause has a missing value", fix)
    if host.size == 0:
        raise ValueError("The data are empty: cause has no rows. Pass at least one.")
    if host.dtype == object and len({isinstance(x, str) for x in set(host.flat)}) > 1:
        host = host.astype(str)
    found, places = factorise(host.ravel(), "cause")
    places = places.reshape(host.shape)
    known = np.array([not statuses.is_unknown(x) or x in (causes or ()) for x in found])
    known |= [x in statuses.as_list(censored) for x in found]
    fix = "Fill it in, or list it in causes= to keep it as a cause of its own."
    require(known[places], "cause must not be missing or unknown", fix, host)
    said = [statuses.status_of(x) for x in found]
    numbers, names, notes = number_causes(found, said, censored, causes, "cause")
    for text in notes:
        warn(text)
    return namespace(values).asarray(numbers[places]), names
