"""Rows in an order in which one running sum gives every risk set. In NumPy or in JAX."""

import itertools
from typing import NamedTuple, Self

import numpy as np

from bayessurv.arrays.boundary import Array, namespace, on_device
from bayessurv.arrays.lookup import at_or_before
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.regression.inputs import strata_of, weights_of

# The order of the marks of one time: entrants leave the sum, and then those join it who outlive
# the time, who die at it, and who are only known to reach it.
_ENTERS, _OUTLIVES, _DIES, _REACHES = range(4)


class RiskSets(NamedTuple):
    """A mark for each exit and entry, by stratum and backward in time.

    Each stratum opens with a blank mark. `weight` is the row's weight, negative for an entry. The
    deaths tied with a death are the marks from its `first` to its `last`.
    """

    row: Array
    time: Array
    weight: Array
    died: Array
    first: Array
    last: Array
    edges: np.ndarray  # Where each stratum starts, and the last one ends.

    @classmethod
    def of(cls, data: Lifetimes) -> Self:
        xp, rows, strata = namespace(data), np.arange(len(data)), strata_of(data)
        weights, blank = weights_of(data), np.arange(strata.max() + 1)
        censored = _OUTLIVES
        if data.inclusive is not None:
            censored = xp.where(data.inclusive, _REACHES, _OUTLIVES)
        nothing = xp.zeros(blank.size, data.time.dtype)
        parts = [
            (0 * blank, nothing + np.inf, nothing, 0 * blank + _ENTERS),
            (rows, data.time, weights, xp.where(data.event & (weights > 0), _DIES, censored)),
        ]
        if data.entry is not None:
            parts.append((rows, data.entry, -weights, 0 * rows + _ENTERS))
        row, time, weight, kind = (xp.concatenate(part) for part in zip(*parts, strict=True))
        stratum = np.concatenate([blank, *[strata] * (len(parts) - 1)])
        edges = np.append(0, np.cumsum(np.bincount(stratum)))

        order = xp.lexsort((-time, stratum))
        ordered = time[order]
        opens = ~at_or_before(xp.roll(ordered, 1), ordered) | (ordered == np.inf)
        key = 4 * xp.cumsum(opens) + kind[order]
        within = xp.argsort(key, stable=True)
        order, key = order[within], key[within]
        first, past = xp.searchsorted(key, key, "left"), xp.searchsorted(key, key, "right")
        return cls(row[order], ordered, weight[order], kind[order] == _DIES, first, past - 1, edges)

    def running(self, values: Array) -> Array:
        """Sums along the last axis, up to each mark from the latest time of its stratum."""
        return _cumulated(values, self.edges)

    def remaining(self, values: Array) -> Array:
        """Sums along the last axis, from each mark on to the earliest time of its stratum."""
        return _cumulated(values[..., ::-1], self.edges[-1] - self.edges[::-1])[..., ::-1]

    def over_tie(self, values: Array) -> Array:
        """For each death, the sum over those tied with it."""
        rest = self.remaining(values)
        return rest[..., self.first] - rest[..., self.last] + values[..., self.last]


def _cumulated(values: Array, edges: np.ndarray) -> Array:
    """Strata are summed apart: a difference of one long sum would lose the small ones."""
    if edges.size == 2:
        return values.cumsum(axis=-1)
    xp, sizes = namespace(values), np.diff(edges)
    if not on_device(values) and sizes.max() > 16:
        parts = [values[..., a:b].cumsum(axis=-1) for a, b in itertools.pairwise(edges)]
        return np.concatenate(parts, axis=-1)
    place = np.arange(edges[-1]) - np.repeat(edges[:-1], sizes)
    for power in range(int(sizes.max() - 1).bit_length()):
        values = values + xp.where(place >= 2**power, xp.roll(values, 2**power, axis=-1), 0)
    return values
