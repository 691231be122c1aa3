"""Sorting NumPy rows and finding their distinct times. On a CPU, NumPy sorts far faster than XLA.

Each mark is sorted as one key, since the bits of a non-negative float sort as the float does.
Arrays have shape (members, length), and one longer than `at_once` has one member and no padding.
"""

import itertools

import numpy as np

from bayessurv.arrays.boundary import in_threads, slices
from bayessurv.arrays.lookup import at_or_before, rounding

_TWO = np.uint64(2)
# Times multiplied by this leave the two top bits of the exponent free, besides the sign.
_SCALE = 2.0**-768
_SHORTEST, _LONGEST = 2.0**-254, 2.0**256
_LEAST_NORMAL = np.uint64(1 << 52)  # Some processes flush smaller floats to zero.


def sort(keys: np.ndarray, at_once: int) -> None:
    """In place."""
    if keys.size <= at_once:
        keys.sort()
        return
    half = keys.size // 2
    keys.partition(half)  # Cheap beside a sort, and it gives two cores a half each.
    in_threads(np.ndarray.sort, [keys[0, :half], keys[0, half:]])


def has_spare_bits(time: np.ndarray) -> bool:
    """Whether these finite times come through `sorted_with_kinds` exactly, as any real ones do."""
    tiny = time.min() < _SHORTEST and ((time > 0) & (time < _SHORTEST)).any()
    return bool(time.max() < _LONGEST and not tiny)


def sorted_with_kinds(
    parts: list[tuple[np.ndarray, np.ndarray]], at_once: int
) -> tuple[np.ndarray, np.ndarray]:
    """Times and their kinds, 0 to 3, joined and put in order. Padding comes back merely huge."""
    members, length = parts[0][0].shape
    keys = np.empty((members, len(parts) * length), np.uint64)
    flat, time, kinds = keys.ravel(), keys.view(float), np.empty(keys.shape, np.uint8)
    # Without padding the keys are positive floats, which AVX2 sorts a third faster than integers.
    as_floats = keys.size > at_once

    def pack(task: tuple[int, slice]) -> None:
        part, at = task
        (given, kind), own = parts[part], keys[:, part * length : (part + 1) * length][:, at]
        np.multiply(given[:, at], _SCALE, out=own.view(float))
        own <<= _TWO
        own |= kind[:, at]
        if as_floats:
            own += _LEAST_NORMAL

    def unpack(at: slice) -> None:
        np.bitwise_and(flat[at].astype(np.uint8), 3, out=kinds.ravel()[at])
        if as_floats:
            flat[at] -= _LEAST_NORMAL
        flat[at] >>= _TWO
        time.ravel()[at] *= 1 / _SCALE

    in_threads(pack, list(itertools.product(range(len(parts)), slices(length, at_once))))
    sort(time if as_floats else keys, at_once)
    in_threads(unpack, slices(keys.size, at_once))
    return time, kinds


def sorted_with_order(time: np.ndarray, at_once: int) -> tuple[np.ndarray, np.ndarray]:
    """The times in order, and the flat place that each came from.

    A key's place stands in for its last bits, since sorting is several times faster than `argsort`.
    The few times that differ only in those bits are put right afterwards.
    """
    keys = np.abs(time, order="C").view(np.uint64)  # Negative zero would come last.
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
    falls = ordered[:, 1:] < ordered[:, :-1]
    for member in np.flatnonzero(falls.any(axis=1)):
        own = ordered[member]
        # Apart from their last bits the keys are in order, which is all that this search needs.
        stems = np.unique(own[1:][falls[member]] & ~low)
        first, past = own.searchsorted(stems), own.searchsorted(stems | low, "right")
        lengths = past - first
        places = np.arange(lengths.sum()) + np.repeat(past - lengths.cumsum(), lengths)
        mended = places[own[places].argsort()]
        own[places], order[member, places] = own[mended], order[member, mended]
    return ordered.view(float), order


def openings(time: np.ndarray, at_once: int) -> np.ndarray:
    """Which of the sorted times are the first of a distinct time."""
    flat, opens = time.ravel(), np.empty(time.shape, bool)

    def compare(at: slice) -> np.ndarray:
        """Returns the links: the places of times that are later, but only within rounding."""
        own = flat[at.start : at.stop + 1]
        rises = opens.ravel()[at.start + 1 : at.stop + 1]
        np.logical_not(at_or_before(own[1:], own[:-1]), out=rises)
        if rises.all():
            return np.zeros(0, int)
        return np.flatnonzero((own[1:] > own[:-1]) ^ rises) + (at.start + 1)

    links = np.concatenate(in_threads(compare, slices(time.size, at_once)))
    opens[:, 0] = True
    if links.size:
        opens.ravel()[_cuts(time, links)] = True
    return opens


def _cuts(ordered: np.ndarray, links: np.ndarray) -> np.ndarray:
    """The links that open a row all the same, being clear of the first time in the row before."""
    links = links[links % ordered.shape[1] > 0]
    before, time = ordered.take(links - 1), ordered.take(links)
    starts = (before != np.roll(time, 1)) | (np.diff(links // ordered.shape[1], prepend=-1) > 0)
    chain = np.cumsum(starts) - 1
    first = before[starts][chain]
    far = ~at_or_before(time, first)
    cuts, reach, current, slack = [], 0.0, -1, 1 + rounding(time)
    for link, t, number in zip(*(x[far].tolist() for x in (links, time, chain)), strict=True):
        if number != current or t > reach:
            cuts.append(link)
            reach, current = t * slack, number
    return np.array(cuts, int)
