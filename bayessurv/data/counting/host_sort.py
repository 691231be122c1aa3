"""Sorting NumPy rows and finding their distinct times. On a CPU, NumPy sorts far faster than XLA.

Each row is one integer key. The bits of a non-negative float sort as the float does, and its sign
bit is free: shifted out, it leaves room for the event flag. Keys have shape (members, length).
"""

import itertools

import numpy as np

from bayessurv.arrays.boundary import in_threads
from bayessurv.arrays.lookup import at_or_before, rounding

_ONE, _TWO = np.uint64(1), np.uint64(2)
# Times divided by this lie below 2, and so leave the top bit of the exponent free as well.
_SCALE = 2.0**512


def slices(count: int, step: int) -> list[slice]:
    return [slice(start, start + step) for start in range(0, count, step)]


def keys_of(time: np.ndarray, event: np.ndarray) -> np.ndarray:
    keys = np.left_shift(time.view(np.uint64), _ONE, order="C")
    keys |= event
    return keys


def times_of(keys: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    bits = np.right_shift(keys, _ONE, out=None if out is None else out.view(np.uint64))
    return bits.view(np.float64)


def events_of(keys: np.ndarray) -> np.ndarray:
    return keys.view(np.int64) & 1


def sort(keys: np.ndarray, at_once: int) -> None:
    """In place. More keys than `at_once` belong to one member."""
    if keys.size <= at_once:
        keys.sort()
        return
    half = keys.size // 2
    keys.partition(half)  # Cheap beside a sort, and it gives two cores a half each.
    in_threads(np.ndarray.sort, [keys[0, :half], keys[0, half:]])


def has_spare_bit(time: np.ndarray) -> bool:
    """Whether these finite times come through `sorted_with_kinds` exactly, as any real ones do."""
    return bool(time.max() < _SCALE and not ((time > 0) & (time < 4 / _SCALE)).any())


def sorted_with_kinds(
    parts: list[tuple[np.ndarray, np.ndarray]], at_once: int
) -> tuple[np.ndarray, np.ndarray]:
    """From times and their kinds, 0 to 3, the keys in order, without events, and their kinds."""
    members, length = parts[0][0].shape
    keys = np.empty((members, len(parts) * length), np.uint64)
    flat, kinds = keys.ravel(), np.empty(keys.shape, np.uint8)

    def pack(task: tuple[int, slice]) -> None:
        part, at = task
        (time, kind), own = parts[part], keys[:, part * length : (part + 1) * length][:, at]
        np.multiply(time[:, at], 1 / _SCALE, out=own.view(np.float64))
        own <<= _TWO
        own |= kind[:, at]

    def unpack(at: slice) -> None:
        np.bitwise_and(flat[at].astype(np.uint8), 3, out=kinds.ravel()[at])
        flat[at] >>= _TWO
        flat.view(np.float64)[at] *= _SCALE
        flat[at] <<= _ONE

    in_threads(pack, list(itertools.product(range(len(parts)), slices(length, at_once))))
    sort(keys, at_once)
    in_threads(unpack, slices(keys.size, at_once))
    return keys, kinds


def sorted_with_order(keys: np.ndarray, at_once: int) -> tuple[np.ndarray, np.ndarray]:
    """The keys in order of time, and the flat place that each came from.

    A key's place stands in for its last bits, since sorting is several times faster than `argsort`.
    The few times that differ only in those bits are put right afterwards.
    """
    low = np.uint64((1 << keys.size.bit_length()) - 1)
    tagged, ordered = np.empty_like(keys), np.empty_like(keys)
    flat, tags, result, parts = (
        keys.ravel(),
        tagged.ravel(),
        ordered.ravel(),
        slices(keys.size, at_once),
    )

    def tag(at: slice) -> None:
        np.bitwise_and(flat[at], ~low, out=tags[at])
        tags[at] |= np.arange(at.start, at.start + tags[at].size, dtype=np.uint64)

    def gather(at: slice) -> None:
        tags[at] &= low
        flat.take(tags[at].view(np.int64), out=result[at], mode="clip")

    in_threads(tag, parts)
    sort(tagged, at_once)
    in_threads(gather, parts)
    order = tagged.view(np.int64)
    falls = (ordered[:, 1:] | _ONE) < ordered[:, :-1]
    for member in np.flatnonzero(falls.any(axis=1)):
        own = ordered[member]
        # Apart from their last bits the keys are in order, which is all that this search needs.
        stems = np.unique(own[1:][falls[member]] & ~low)
        first, past = own.searchsorted(stems), own.searchsorted(stems | low, "right")
        lengths = past - first
        places = np.arange(lengths.sum()) + np.repeat(past - lengths.cumsum(), lengths)
        mended = places[own[places].argsort()]
        own[places], order[member, places] = own[mended], order[member, mended]
    return ordered, order


def openings(keys: np.ndarray, at_once: int) -> np.ndarray:
    """Which of the sorted keys are the first of a distinct time."""
    flat, opens = keys.ravel(), np.empty(keys.shape, bool)

    def compare(at: slice) -> np.ndarray:
        """Returns the links: the places of keys that are later, but only within rounding."""
        time = times_of(flat[at.start : at.stop + 1])
        rises = opens.ravel()[at.start + 1 : at.stop + 1]
        np.logical_not(at_or_before(time[1:], time[:-1]), out=rises)
        if rises.all():
            return np.zeros(0, int)
        return np.flatnonzero((time[1:] > time[:-1]) ^ rises) + (at.start + 1)

    links = np.concatenate(in_threads(compare, slices(keys.size, at_once)))
    opens[:, 0] = True
    if links.size:
        opens.ravel()[_cuts(keys, links)] = True
    return opens


def _cuts(keys: np.ndarray, links: np.ndarray) -> np.ndarray:
    """The links that open a row all the same, being clear of the first time in the row before."""
    links = links[links % keys.shape[1] > 0]
    before, time = times_of(keys.take(links - 1)), times_of(keys.take(links))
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
