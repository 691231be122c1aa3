"""A pointwise likelihood for curves without a density: that of bins of time."""

import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, namespace, to_host
from bayessurv.arrays.lookup import rounding
from bayessurv.curves.grids import as_grid
from bayessurv.data.intervals import as_intervals
from bayessurv.data.rows import Rows

_MOST_BINS = 10
_DEATHS_A_BIN = 8
# To leave out one of a bin's m rows takes importance weights with a Pareto k of about 1 / m.
_FEWEST_ROWS = 5


def bin_edges(data: Rows, times: np.ndarray, bins: ArrayLike | None) -> np.ndarray:
    """The edges asked for, or the default ones, all among the `times` at which curves are exact."""
    if bins is None:
        return _default_edges(data, times)
    edges = to_host(as_grid(bins))
    on_grid = np.isclose(edges[:, None], times, rtol=rounding(times), atol=0).any(axis=1)
    if not on_grid.all():
        raise ValueError(
            f"The bin edge {edges[~on_grid][0]} is not among the times of these draws, which are "
            "exact only there. Include the edges in times= when sampling."
        )
    return edges


def _default_edges(data: Rows, times: np.ndarray) -> np.ndarray:
    """Quantiles of the event times, but for those that would leave few rows in a bin.

    Groups play no part, so that a model with groups can be compared with one without.
    """
    spans, slack = as_intervals(data), rounding(times)
    counted = np.broadcast_to(data._counts() > 0, spans.upper.shape)
    died = counted & np.isfinite(spans.upper)
    count = int(np.clip(died.sum(axis=-1).min() // _DEATHS_A_BIN, 2, _MOST_BINS))
    shares = np.linspace(0, 1, count + 1)[1:]
    deaths, entry = spans.upper[died] if died.any() else times, _entry(data)

    def grid_times_at(shares: np.ndarray) -> np.ndarray:
        wanted = np.quantile(deaths, shares, method="inverted_cdf") * (1 - slack)
        return np.unique(times[np.minimum(np.searchsorted(times, wanted), times.size - 1)])

    def support(start: float, edge: float) -> int:
        """The deaths in a bin or the rows that outlive it, whichever are fewer."""
        start, edge = start * (1 + slack), edge * (1 + slack)
        inside = died & (spans.upper > start) & (spans.upper <= edge)
        outlive = counted & (spans.lower > edge) & (entry <= edge)
        return int(np.minimum(inside.sum(axis=-1), outlive.sum(axis=-1)).min())

    edges = [-1.0]
    for edge in grid_times_at(shares):
        if support(edges[-1], edge) >= _FEWEST_ROWS:
            edges.append(edge)
    if edges[1:]:
        return np.array(edges[1:])
    return np.array([max(grid_times_at(np.linspace(0, 1, 21)), key=lambda t: support(-1, t))])


def _entry(data: Rows) -> np.ndarray:
    entry = getattr(data, "entry", None)
    return np.zeros(len(data)) if entry is None else np.asarray(entry)


def log_likelihood(
    data: Rows, survival: Array, times: np.ndarray, edges: np.ndarray, power: Array | float = 1.0
) -> Array:
    """Each row's log probability on the bins, times its weight, of shape (*batch, n).

    `survival` has shape (*batch, [groups,] times), and a row's own curve is that to its `power`.
    """
    xp, spans, slack = namespace(survival, power), as_intervals(data), rounding(edges)
    batch = survival.shape[: -1 if data.groups is None else -2]
    tiny = np.finfo(survival.dtype).tiny
    # Places count time 0, the times, and infinity; the bins end at those in `cuts`.
    knots, flat = np.append(0, times), survival.reshape(*batch, -1)
    cuts = np.r_[0, np.searchsorted(times, edges * (1 - 2 * slack)) + 1, knots.size]
    offset = 0 if data.groups is None else data.groups.codes * times.size
    opening = np.minimum(_opening(data, knots), cuts[-2])

    def log_at(place: np.ndarray) -> Array:
        column = np.broadcast_to(
            np.clip(place - 1, 0, times.size - 1) + offset, (*batch, len(data))
        )
        logs = xp.log(xp.maximum(xp.take_along_axis(flat, column, -1), tiny))
        return xp.where(place == 0, 0, logs)

    def outliving(t: Array) -> Array:
        """With a constant hazard within each bin, from the opening up to the last edge."""
        t = np.clip(t, knots[opening], knots[cuts[-2]])
        inside = np.searchsorted(knots[cuts[1:-2]], t, side="right")
        low, high = np.maximum(cuts[inside], opening), cuts[inside + 1]
        width, below = knots[high] - knots[low], log_at(low)
        return below + (log_at(high) - below) * ((t - knots[low]) / np.where(width > 0, width, 1))

    passed = np.where(spans.lower_closed | spans._exact, 1 - slack, 1 + slack) * spans.lower
    first = cuts[np.where(passed > 0, np.searchsorted(edges, passed), 0)]
    past = cuts[np.searchsorted(edges, spans.upper * (1 - slack)) + 1]
    entered = xp.where(_entry(data) > 0, outliving(_entry(data)), 0)
    # Rounded down to an edge, an early censoring would be certain, which PSIS cannot handle.
    start = xp.where(spans.upper < np.inf, log_at(first), outliving(spans.lower))
    start = xp.minimum(start, entered)
    dies = xp.where(past == knots.size, 1, -xp.expm1(power * (log_at(past) - start)))
    return data._counts() * (power * (start - entered) + xp.log(xp.maximum(dies, tiny)))


def _opening(data: Rows, knots: np.ndarray) -> np.ndarray:
    """For each row, the knot at which its group's first row has entered and none has died.

    Before it the curve is the prior's alone, whose wild draws must not be spread over a bin.
    """
    if not _entry(data).any():
        return np.zeros(len(data), int)
    codes = np.zeros(len(data), int) if data.groups is None else data.groups.codes
    entered = np.searchsorted(knots, _entry(data))
    alive = np.searchsorted(knots, as_intervals(data).upper * (1 - rounding(knots))) - 1
    places = np.where(data._counts() > 0, np.minimum(entered, alive), knots.size)
    earliest = np.full((codes.max() + 1, *places.T.shape[1:]), knots.size)
    np.minimum.at(earliest, codes, places.T)
    return earliest[codes].T
