"""The risk table of NumPy rows on a CPU, counted by NumPy in parts that fit a cache."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, aligned_empty, in_threads, slices
from bayessurv.data.counting import host_sort
from bayessurv.data.counting.marks import Marks, completed
from bayessurv.data.groups import row_capacity, table_capacity
from bayessurv.data.risk_table import RiskTable

_KEYS_AT_ONCE = 2**18
_NARROW_FROM = 2**19
_FEW_TIES = 32
_CENSORED, _DIED, _INCLUSIVE, _ENTERED = map(np.uint8, range(4))


class HostRows(NamedTuple):
    """Columns of shape (*batch, length). Padding comes last, at infinity and without an event."""

    time: np.ndarray
    event: np.ndarray
    weights: np.ndarray | None
    entry: np.ndarray | None
    inclusive: np.ndarray | None

    @property
    def plain(self) -> bool:
        return self.weights is None and self.entry is None and self.inclusive is None

    @property
    def marks_a_row(self) -> int:
        return 1 if self.entry is None else 2

    def column_names(self) -> list[str]:
        """Those that counting writes."""
        more = {"at_risk": self.weights is None, "inclusive": self.inclusive is not None}
        more["entered"] = self.entry is not None
        return ["time", "deaths", "censored", *(name for name in more if more[name])]

    def marks(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The times and kinds of the exits, and of any entries."""
        kind = self.event.astype(np.uint8)
        if self.inclusive is not None:
            kind += _INCLUSIVE * (self.inclusive & ~self.event)
        if self.entry is None:
            return [(self.time, kind)]
        return [(self.time, kind), (self.entry, np.broadcast_to(_ENTERED, kind.shape))]

    def has_spare_bits(self) -> bool:
        """Whether the keys can carry all that there is to know of the marks."""
        times = jax.tree.leaves((self.time, self.entry))
        return self.weights is None and all(map(host_sort.has_spare_bits, times))

    def part(self, at: slice | tuple[slice, slice]) -> "HostRows":
        return jax.tree.map(lambda column: column[at], self)


class _Sorted(NamedTuple):
    """Marks of shape (members, length), of which `size` are real and beyond which `later` lie."""

    time: np.ndarray
    opens: np.ndarray
    kinds: np.ndarray
    weights: np.ndarray | None
    size: np.ndarray
    later: int = 0

    @classmethod
    def of(cls, rows: HostRows, size: np.ndarray, spare_bits: bool) -> "_Sorted":
        weights = None
        if spare_bits:
            time, kinds = host_sort.sorted_with_kinds(rows.marks(), _KEYS_AT_ONCE)
        else:
            time, kinds = (_joined(parts) for parts in zip(*rows.marks(), strict=True))
            time, order = host_sort.sorted_with_order(time, _KEYS_AT_ONCE)
            kinds = kinds.take(order)
            if rows.weights is not None:
                weights = _joined([rows.weights] * rows.marks_a_row).take(order)
        opens, size = host_sort.openings(time, _KEYS_AT_ONCE), size * rows.marks_a_row
        if size.min() < time.shape[1]:
            opens &= np.arange(time.shape[1]) < size
        return cls(time, opens, kinds, weights, size)

    def stretch(self, start: int, stop: int) -> "_Sorted":
        """Of a single member without padding."""
        time, opens, kinds, weights = jax.tree.map(lambda x: x[:, start:stop], self[:4])
        size, later = np.array([[stop - start]]), self.time.size - stop
        return _Sorted(time, opens, kinds, weights, size, later)


def _joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


Columns = dict[str, np.ndarray]


def count_on_host(rows: HostRows, size: Array | int, spare_bits: bool) -> RiskTable:
    """Count rows of which the first `size` are real."""
    shape = np.broadcast_shapes(*(column.shape for column in jax.tree.leaves(rows)))
    batch, length = shape[:-1], shape[-1]
    rows = jax.tree.map(lambda column: np.broadcast_to(column, shape).reshape(-1, length), rows)
    sizes = np.broadcast_to(size, batch).reshape(-1, 1)
    width = row_capacity(int(sizes.max()), math.prod(batch)) * rows.marks_a_row
    count = _count_short if length * rows.marks_a_row <= _KEYS_AT_ONCE else _count_long
    columns = {
        name: x.reshape(*batch, -1) for name, x in count(rows, sizes, width, spare_bits).items()
    }
    if rows.weights is not None:
        return RiskTable._build(**columns | each(completed, Marks(**columns)))
    total = sizes.reshape(batch).astype(float)
    if not rows.plain:
        _count_at_risk(columns, total)
    return RiskTable._build(size=total, **columns)


def _count_at_risk(columns: Columns, size: np.ndarray) -> None:
    """In place. Whole counts add up exactly in any order, even where unsigned ones wrap round."""
    at_risk, entered = columns["at_risk"], columns.get("entered")
    at_risk[..., 0] = size if entered is None else 0
    change = at_risk[..., 1:]
    change[...] = 0 if entered is None else entered[..., :-1]
    change -= columns["deaths"][..., :-1]
    change -= columns["censored"][..., :-1]
    np.cumsum(at_risk, axis=-1, dtype=at_risk.dtype, out=at_risk)


def _empty(rows: HostRows, width: int, most_tied: int) -> Columns:
    """Narrow where that pays, and in one allocation: touching fresh pages is much of the work."""
    members, length = rows.time.shape
    kinds = dict.fromkeys(rows.column_names(), np.dtype(float))
    if rows.weights is None and members * width >= _NARROW_FROM:
        kinds = dict.fromkeys(kinds, np.min_scalar_type(min(most_tied, length)))
        kinds |= {"time": np.dtype(float), "at_risk": np.min_scalar_type(length)}
    size = members * width
    ends = np.cumsum([-(-size * kind.itemsize // 64) * 64 for kind in kinds.values()])
    parts = np.split(aligned_empty((int(ends[-1]),), np.uint8), ends[:-1])
    return {
        name: part.view(kind)[:size].reshape(members, width)
        for (name, kind), part in zip(kinds.items(), parts, strict=True)
    }


def _count_short(rows: HostRows, sizes: np.ndarray, width: int, spare_bits: bool) -> Columns:
    """Several members at a time, from their rows to their tables."""
    members, length = rows.time.shape
    columns = _empty(rows, width, length)

    def count(at: slice) -> None:
        marks = _Sorted.of(rows.part(at), sizes[at], spare_bits)
        _fill(marks, {name: column[at] for name, column in columns.items()}, rows.plain)

    in_threads(count, slices(members, _KEYS_AT_ONCE // (length * rows.marks_a_row)))
    return columns


def _count_long(rows: HostRows, sizes: np.ndarray, width: int, spare_bits: bool) -> Columns:
    """Each member in stretches that split no tie."""
    members = [
        _Sorted.of(rows.part(np.s_[k : k + 1, : size[0]]), size[None], spare_bits)
        for k, size in enumerate(sizes)
    ]
    distinct = [int(np.count_nonzero(marks.opens)) for marks in members]
    width = table_capacity(max(distinct), width, len(members))
    most_tied = rows.time.shape[1] * rows.marks_a_row - min(distinct) + 1
    columns, tasks = _empty(rows, width, most_tied), []
    for member, marks in enumerate(members):
        opens, row = marks.opens[0], 0
        parts = slices(opens.size, _KEYS_AT_ONCE)
        cuts = [at.start + int(opens[at].argmax()) for at in parts if opens[at].any()]
        for start, stop in itertools.pairwise([*cuts, opens.size]):
            end = row + int(np.count_nonzero(opens[start:stop])) if stop < opens.size else width
            targets = {name: column[None, member, row:end] for name, column in columns.items()}
            tasks.append((marks.stretch(start, stop), targets))
            row = end
    in_threads(lambda task: _fill(*task, rows.plain), tasks)
    return columns


def _fill(marks: _Sorted, columns: Columns, plain: bool) -> None:
    """Write the table's columns, padding included, by the cheapest way that applies."""
    ties = marks.opens.size - np.count_nonzero(marks.opens)
    if not plain:
        _fill_by_kind(marks, columns)
    elif ties == 0 or (
        ties <= _FEW_TIES and len(marks.time) == 1 and marks.size == marks.time.size
    ):
        _fill_untied(marks, columns)
    else:
        _fill_tied(marks, columns)


def _fill_untied(marks: _Sorted, columns: Columns) -> None:
    """Each mark is a row, but for the few ties that rounding leaves among one member's many."""
    time, deaths, censored, at_risk = columns.values()
    length, row = marks.time.shape[1], 0
    tied, remaining = np.flatnonzero(~marks.opens[0]).tolist(), length + marks.later
    for before, stop in itertools.pairwise([-1, *tied, length]):
        run, at = np.s_[:, before + 1 : stop], np.s_[:, row : row + stop - before - 1]
        time[at], deaths[at], censored[at] = marks.time[run], marks.kinds[run], 1 - marks.kinds[run]
        at_risk[at] = np.arange(remaining - before - 1, remaining - stop, -1)
        row += stop - before - 1
        if stop < length:
            (deaths if marks.kinds[0, stop] else censored)[0, row - 1] += 1
    _pad(columns, row, marks.later)


def _fill_tied(marks: _Sorted, columns: Columns) -> None:
    """From the place of each row's first mark. Padding rows start where their member ends."""
    members, length = marks.time.shape
    opening, offset = np.flatnonzero(marks.opens), length * np.arange(members + 1)
    rows_before = opening.searchsorted(offset)
    rows, final = np.diff(rows_before), opening[rows_before[1:] - 1, None]
    used, end = int(rows.max()), offset[:-1, None] + marks.size
    start = np.repeat(end, used + 1, axis=1)
    start[np.arange(used + 1) < rows[:, None]] = opening
    time, deaths, censored, at_risk = (column[:, :used] for column in columns.values())
    died = np.zeros(marks.time.size + 1, np.int32)
    died[1:] = marks.kinds.ravel()
    # In the columns' own types, which are quicker if narrow. Unsigned ones wrap round harmlessly.
    deaths[:] = np.diff(died.cumsum(out=died).take(start).astype(deaths.dtype))
    place = start.astype(at_risk.dtype)
    censored[:] = np.diff(place) - deaths
    at_risk[:] = place[:, -1:] - place[:, :-1] + marks.later
    time[:] = marks.time.take(np.minimum(start, final, out=start))[:, :-1]
    _pad(columns, used, marks.later)


def _pad(columns: Columns, used: int, later: int) -> None:
    time, deaths, censored, at_risk = columns.values()
    time[:, used:], at_risk[:, used:] = time[:, used - 1 : used], later
    deaths[:, used:] = censored[:, used:] = 0


def _fill_by_kind(marks: _Sorted, columns: Columns) -> None:
    """The amounts at each distinct time, without the number at risk."""
    (members, length), width, tied = marks.time.shape, columns["time"].shape[1], ~marks.opens
    distinct = np.array([np.count_nonzero(marks.opens)]) if members == 1 else marks.opens.sum(1)
    through, time = distinct.cumsum(), marks.time[marks.opens]
    _write(columns["time"], distinct, time, time[through - 1, None])
    # A tied mark joins the last row opened, which lies past the padding of earlier members.
    places = np.flatnonzero(tied)
    member, spare = places // length, width * np.arange(members) - (through - distinct)
    real = places - member * length < marks.size[member, 0]
    joined = (places - np.arange(1, places.size + 1) + spare[member])[real]

    def amounts(chosen: np.ndarray) -> dict[str, np.ndarray]:
        kind = marks.kinds.ravel()[chosen]
        counted = {"deaths": kind == _DIED, "censored": kind & 1 == _CENSORED}
        counted |= {"inclusive": kind == _INCLUSIVE, "entered": kind == _ENTERED}
        weights = None if marks.weights is None else marks.weights.ravel()[chosen]
        return {
            n: x if weights is None else x * weights for n, x in counted.items() if n in columns
        }

    more = amounts(places[real])
    for name, first in amounts(marks.opens.ravel()).items():
        _write(columns[name], distinct, first, 0)
        np.add.at(columns[name].reshape(-1), joined, more[name].astype(columns[name].dtype))


def _write(column: np.ndarray, rows: np.ndarray, values: np.ndarray, padding: Array | int) -> None:
    """Share out the values, so many to each member, and pad the rest."""
    column[:, rows.min() :] = padding
    if rows.min() == rows.max():
        column[:, : rows[0]] = values.reshape(len(column), -1)
    else:
        used = column[:, : rows.max()]
        used[np.arange(used.shape[1]) < rows[:, None]] = values.astype(column.dtype, copy=False)
