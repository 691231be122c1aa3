"""The times on which curves are drawn."""

import math
import warnings
from typing import Any

import numpy as np

from bayessurv.arrays.batching import all_values
from bayessurv.arrays.boundary import Array, ArrayLike, is_traced, namespace, on_device, to_host
from bayessurv.arrays.checks import non_negative
from bayessurv.arrays.lookup import at_or_before, rounding
from bayessurv.data.risk_table import RiskTable

# Fewer times than this were surely chosen for themselves, not to trace a curve.
COARSE_SIZE = 32


class GridWarning(UserWarning):
    """Draws made at a few times were asked about the curve between them."""


def warn_of_coarse_grid(size: int) -> None:
    warnings.warn(
        f"These draws were made at only {size} time{'s' * (size > 1)} and are held as steps in "
        "between, so quantiles, restricted means and survival at other times come out too high. "
        "Draw again with those times included, or with times=None for a fine grid.",
        GridWarning,
        stacklevel=4,
    )


def lie_on(grid: np.ndarray, t: np.ndarray) -> bool:
    """Whether no time falls between two of the grid's, or between 0 and its first."""
    inside = t[(t > 0) & (t < grid[-1])]
    later = grid[np.searchsorted(grid, inside * (1 - rounding(grid)))]
    return bool(at_or_before(later, inside).all())


def as_grid(times: ArrayLike) -> Array:
    """Sorted times. NumPy times are also made distinct."""
    times = non_negative(times, "times", "Curves are drawn at finite times from 0 on.").reshape(-1)
    if times.size == 0:
        raise ValueError("times is empty. Pass at least one time, or None for the default grid.")
    times = namespace(times).sort(times)
    if on_device(times):
        return times
    return times[np.append(True, times[1:] > times[:-1] * (1 + rounding(times)))]


def grid_size(information: Any, default: float = 0.0) -> int:
    """A cell's error goes as 1 / size and the spread as 1 / √n; this keeps them 1 to 10."""
    amount = default if is_traced(information) else float(np.max(to_host(information)))
    return 2 ** min(max(math.ceil(math.log2(5 * math.sqrt(amount + 1))), 9), 12)


def data_grid(table: RiskTable, end: Array, size: int, even: int | None = None) -> Array:
    """`size` times from 0 to `end`: the death times, thinned to half of them, and even steps."""
    time, deaths = all_values(table.time), all_values(table.deaths)
    xp = namespace(time, end)
    wanted = (deaths > 0) & (time <= end)
    if xp is np:
        died = np.unique(time[wanted])
        if died.size > size // 2:
            died = died[np.linspace(0, died.size - 1, size // 2).round().astype(int)]
    else:
        ranks = xp.round(xp.linspace(0, 1, size // 2) * xp.maximum(wanted.sum() - 1, 0))
        died = xp.sort(xp.where(wanted, time, end))[ranks.astype(int)]
    return xp.concatenate([died, even_steps(end, even or size - died.size)])


def knot_grid(knots: Any) -> Array:
    """The times of a batch of step curves: its knots, thinned if there are very many."""
    times = as_grid(all_values(knots))
    return times if times.size <= 4096 else times[np.linspace(0, times.size - 1, 4096).astype(int)]


def even_steps(end: Array, count: int) -> Array:
    """Equal steps up to `end`, without time 0, where every draw is 1."""
    return end * np.linspace(0, 1, count + 1, dtype=end.dtype)[1:]
