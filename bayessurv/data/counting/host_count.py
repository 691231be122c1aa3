"""The risk table of plain NumPy rows on a CPU, where NumPy sorts and counts far faster than XLA.

Each row is one integer key. The bits of a non-negative float sort as the float does, and its sign
bit is free: shifted out, it leaves room for the event flag. Work goes in parts that fit a cache.
"""

import itertools
import math

import numpy as np

from bayessurv.arrays.boundary import Array, aligned_empty, in_threads
from bayessurv.arrays.lookup import at_or_before, rounding
from bayessurv.data.groups import row_capacity, table_capacity
from bayessurv.data.risk_table import RiskTable

_KEYS_AT_ONCE = 2**18
_COLUMNS = ("time", "at_risk", "deaths", "censored")
_ONE = np.uint64(1)


def count_on_host(time: Array, event: Array, size: Array | int) -> RiskTable:
    """Count rows of shape (*batch, length), of which `size` are real and the rest at infinity."""
    time, event = np.broadcast_arrays(time, event)
    batch, length = time.shape[:-1], time.shape[-1]
    sizes = np.broadcast_to(size, batch).reshape(-1, 1)
    width = row_capacity(int(sizes.max()), math.prod(batch))
    count = _count_short if length <= _KEYS_AT_ONCE else _count_long
    columns = count(time.reshape(-1, length), event.reshape(-1, length), sizes, width)
    named = {name: x.reshape(*batch, -1) for name, x in zip(_COLUMNS, columns, strict=True)}
    return RiskTable(size=sizes.reshape(batch).astype(float), **named)


def _count_short(time: np.ndarray, event: np.ndarray, sizes: np.ndarray, width: int) -> list:
    """Several members at a time, from their rows to their tables."""
    columns = [aligned_empty((len(time), width)) for _ in _COLUMNS]

    def count(at: slice) -> None:
        keys = _keys(time[at], event[at])
        keys.sort()
        opens_row = np.empty(keys.shape, bool)
        opens_row.ravel()[1:], links = _rises(keys.ravel())
        opens_row[:, 0] = True
        opens_row.ravel()[_cuts(keys, links)] = True
        if sizes[at].min() < keys.shape[1]:
            opens_row &= np.arange(keys.shape[1]) < sizes[at]
        _fill(keys, opens_row, sizes[at], 0, *(column[at] for column in columns))

    in_threads(count, _slices(len(time), _KEYS_AT_ONCE // time.shape[1]))
    return columns


def _count_long(time: np.ndarray, event: np.ndarray, sizes: np.ndarray, width: int) -> list:
    """Each member in stretches that split no tie."""

    def sort(member: int) -> tuple[np.ndarray, np.ndarray]:
        real = member, slice(sizes[member, 0])
        keys = _keys(time[real], event[real])
        half = keys.size // 2
        keys.partition(half)  # Cheap beside a sort, and it gives two cores a half each.
        in_threads(np.ndarray.sort, [keys[:half], keys[half:]])
        parts = _slices(keys.size, _KEYS_AT_ONCE)
        rises, links = zip(
            *in_threads(lambda at: _rises(keys[at.start : at.stop + 1], at.start), parts),
            strict=True,
        )
        opens_row = np.concatenate([[True], *rises])
        opens_row[_cuts(keys[None], np.concatenate(links))] = True
        return keys, opens_row

    members = [sort(member) for member in range(len(time))]
    rows = max(int(np.count_nonzero(opens)) for _, opens in members)
    width = table_capacity(rows, width, len(time))
    columns = [aligned_empty((len(time), width)) for _ in _COLUMNS]
    stretches: list[tuple] = []
    for member, (keys, opens) in enumerate(members):
        parts, row = _slices(keys.size, _KEYS_AT_ONCE), 0
        cuts = [at.start + int(opens[at].argmax()) for at in parts if opens[at].any()]
        for start, stop in itertools.pairwise([*cuts, keys.size]):
            end = row + int(np.count_nonzero(opens[start:stop])) if stop < keys.size else width
            counts = np.array([[stop - start]]), keys.size - stop
            targets = [column[None, member, row:end] for column in columns]
            stretches.append((keys[None, start:stop], opens[None, start:stop], *counts, *targets))
            row = end
    in_threads(lambda stretch: _fill(*stretch), stretches)
    return columns


def _slices(count: int, step: int) -> list[slice]:
    return [slice(start, start + step) for start in range(0, count, step)]


def _keys(time: np.ndarray, event: np.ndarray) -> np.ndarray:
    keys = np.left_shift(time.view(np.uint64), _ONE, order="C")
    keys |= event
    return keys


def _times(keys: np.ndarray) -> np.ndarray:
    return (keys >> _ONE).view(np.float64)


def _rises(keys: np.ndarray, offset: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Whether each key but the first is at a later time than the one before, and the links.

    Those are the positions, from `offset`, of the keys that are later only within rounding.
    """
    time = _times(keys)
    rises = ~at_or_before(time[1:], time[:-1])
    return np.asarray(rises), np.flatnonzero((time[1:] > time[:-1]) ^ rises) + (offset + 1)


def _cuts(keys: np.ndarray, links: np.ndarray) -> np.ndarray:
    """The links that open a row all the same, being clear of the first time in the row before."""
    links = links[links % keys.shape[1] > 0]
    before, time = _times(keys.take(links - 1)), _times(keys.take(links))
    starts = (before != np.roll(time, 1)) | (np.diff(links // keys.shape[1], prepend=-1) > 0)
    chain = np.cumsum(starts) - 1
    first = before[starts][chain]
    far = ~at_or_before(time, first)
    cuts, reach, current, slack = [], 0.0, -1, 1 + rounding(time)
    for link, t, number in zip(*(x[far].tolist() for x in (links, time, chain)), strict=True):
        if number != current or t > reach:
            cuts.append(link)
            reach, current = t * slack, number
    return np.array(cuts, int)


def _fill(
    keys: np.ndarray, opens_row: np.ndarray, size: np.ndarray, later: int, *columns: np.ndarray
) -> None:
    """Write the `_COLUMNS` for keys of shape (members, length), beyond which `later` more lie."""
    if opens_row.all():
        _fill_untied(keys, np.arange(keys.shape[1], 0, -1.0), later, *columns)
    elif len(keys) == 1 and np.count_nonzero(opens_row) > 0.9 * size[0, 0]:
        # A few ties, as rounding leaves among many rows, are cheapest added afterwards.
        opening, extra = np.flatnonzero(opens_row), np.flatnonzero(~opens_row[0, : size[0, 0]])
        _fill_untied(keys.take(opening, axis=1), size - opening, later, *columns)
        rows, died = extra - np.arange(1, extra.size + 1), (keys[0, extra] & _ONE).astype(float)
        for column, counts in zip(columns[2:], (died, 1 - died), strict=True):
            np.add.at(column[0], rows, counts)
    else:
        _fill_tied(keys, opens_row, size, later, *columns)


def _fill_untied(keys: np.ndarray, left: np.ndarray, later: int, *columns: np.ndarray) -> None:
    """Each key is a row of the table, with `left` keys from it on."""
    time, at_risk, deaths, censored = (column[:, : keys.shape[1]] for column in columns)
    np.right_shift(keys, _ONE, out=time.view(np.uint64))
    np.add(left, later, out=at_risk)
    np.bitwise_and(keys.view(np.int64), 1, out=deaths)
    np.subtract(1, deaths, out=censored)
    for column, padding in zip(columns, (time[:, -1:], later, 0, 0), strict=True):
        column[:, keys.shape[1] :] = padding


def _fill_tied(
    keys: np.ndarray, opens_row: np.ndarray, size: np.ndarray, later: int, *columns: np.ndarray
) -> None:
    time, at_risk, deaths, censored = columns
    (members, length), width = keys.shape, time.shape[1]
    # Where each row of the table starts among the flat keys. Padding rows are empty.
    opening, offset = np.flatnonzero(opens_row), length * np.arange(members + 1)[:, None]
    rows_before, end = np.searchsorted(opening, offset), offset[:-1] + size
    start = np.repeat(end, width + 1, axis=1)
    start[np.arange(width + 1) < np.diff(rows_before, axis=0)] = opening
    died_before = np.zeros(keys.size + 1, np.int64)
    np.cumsum(keys.view(np.int64) & 1, out=died_before[1:])
    died = np.diff(died_before.take(start))
    deaths[:], censored[:] = died, np.diff(start) - died
    at_risk[:] = end + later - start[:, :-1]
    first = np.minimum(start[:, :-1], opening[rows_before[1:] - 1])
    np.right_shift(keys.take(first), _ONE, out=time.view(np.uint64))
