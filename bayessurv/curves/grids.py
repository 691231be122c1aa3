"""The times on which curves are drawn."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays import lookup
from bayessurv.arrays.boundary import Array, ArrayLike, namespace, on_device
from bayessurv.arrays.checks import non_negative, warn
from bayessurv.arrays.selection import all_values, members
from bayessurv.data.counting.counts import last_times
from bayessurv.data.risk_table import RiskTable

# Fewer times than this were surely chosen for themselves, not to trace a curve.
COARSE_SIZE = 32
# A default grid's step, in standard deviations of its curve, and the most steps that it takes.
STEP = 0.08
MOST_STEPS = 2**15
_LAST_HAZARD = 18.0
_MOST_KNOTS = 4096


class GridWarning(UserWarning):
    """Draws were asked about the curve between their times, which are too far apart for that."""


def warn_of_coarse_grid(size: int) -> None:
    warn(
        f"These draws were made at only {size} time{'s' * (size > 1)} and are held as steps in "
        "between, so quantiles, restricted means and survival at other times come out too high. "
        "Draw again with those times included, or with times=None for a fine grid.",
        GridWarning,
    )


def warn_of_skipped_deaths(skipped: Array) -> None:
    """`skipped` is how far the deaths since the last grid time move a curve, in its own sd."""
    if (skipped > 0.1).any():
        warn(
            "To fit in memory these draws skip some death times, which moves these limits by up "
            f"to {np.nanmax(skipped):.2g} standard deviations. Draw again with times= close "
            "together there, or condition and ask the posterior or the estimate itself.",
            GridWarning,
        )


def skipped_deaths(table: RiskTable, grid: Array, t: Array) -> Array:
    """For one curve held as steps on `grid`: the argument of `warn_of_skipped_deaths` at `t`."""
    hazard, variance = jnp.cumsum(table.hazard_steps), jnp.cumsum(table.greenwood_steps)
    since = lookup.step_at(grid, grid, t, 0)
    missed = lookup.step_at(table.time, hazard, t, 0) - lookup.step_at(table.time, hazard, since, 0)
    return lookup.ratio(missed, jnp.sqrt(lookup.step_at(table.time, variance, t, 0)))


def lie_on(grid: Array, t: Array) -> bool:
    """Whether no time falls between two of the grid's, or between 0 and its first."""
    inside = t[(t > 0) & (t < grid[-1])]
    later = grid[np.searchsorted(grid, inside * (1 - lookup.rounding(grid)))]
    return bool(lookup.at_or_before(later, inside).all())


def as_grid(times: ArrayLike) -> Array:
    """Sorted times. NumPy times are also made distinct."""
    times = non_negative(times, "times", "Curves are drawn at finite times from 0 on.").reshape(-1)
    if times.size == 0:
        raise ValueError("times is empty. Pass at least one time, or None for the default grid.")
    return in_order(times)


def in_order(times: Array) -> Array:
    """Sorted. NumPy times are also made distinct."""
    times = namespace(times).sort(times)
    if on_device(times):
        return times
    return times[np.append(True, times[1:] > times[:-1] * (1 + lookup.rounding(times)))]


def distance(hazard: Array, variance: Array) -> Array:
    """How many of its own standard deviations a curve has fallen, at each point of a mesh.

    It takes the cumulative hazard, and the variance of survival over its square. Equal steps of
    this distance lie closest where the curve is best known, as it is at both ends.
    """
    xp = namespace(hazard, variance)
    hazard, sd = xp.minimum(hazard, _LAST_HAZARD), xp.sqrt(variance)
    rise = xp.maximum(hazard - lookup.previous(hazard, 0), 0)
    return xp.cumsum(lookup.ratio(2 * rise, sd + lookup.previous(sd, 0)))


def steps_for(size: float) -> int:
    """Enough steps for any curve from so many subjects, which falls by at most π √size."""
    return 2 ** math.ceil(math.log2(math.pi * math.sqrt(size + 1) / STEP))


def thinned(time: Array, wanted: Array, end: Array, most: int) -> Array:
    """At most so many of the wanted times up to `end`, most densely at both ends."""
    xp, wanted = namespace(time, end), wanted & (time <= end)
    time = time[wanted] if xp is np else xp.sort(xp.where(wanted, time, end))
    if time.size <= most:
        return time
    shares = np.sin(np.linspace(0, np.pi / 2, most, dtype=time.dtype)) ** 2
    # Each rank is at least one past the rank before it, so that none is wasted.
    ranks = np.arange(most) + xp.round(shares * xp.maximum(wanted.sum() - most, 0)).astype(int)
    return time[ranks]


def cell_sums(values: Array, cell: Array, cells: int) -> Array:
    if on_device(values):
        return jax.ops.segment_sum(values, cell, cells, indices_are_sorted=True)
    return np.bincount(cell, values, cells)


def table_grid(table: RiskTable, size: int) -> Array:
    """So many times of one table, at equal steps of its Kaplan-Meier curve's `distance`."""
    hazard = -lookup.safe_log(table.product_limit)
    covered = distance(hazard, jnp.cumsum(table.greenwood_steps))
    rows = lookup.count_below(covered, even_steps(covered[-1], size - size // 8))
    deaths = thinned(table.time, table.deaths > 0, table.last, size // 8)
    return jnp.sort(jnp.concatenate([table.time[rows], deaths])).at[-1].set(table.last)


def data_grid(table: RiskTable, even: int) -> Array:
    """The members' death times, thinned if very many, and `even` steps to each one's last time.

    Members of like length share their steps, since each is a further variable for NUTS.
    """
    died = [thinned(x.time, x.deaths > 0, x.last, _MOST_KNOTS) for x in members(table)]
    lasts = np.sort(last_times(table), axis=None)[::-1]
    _, unlike = np.unique(np.floor(np.log2(lookup.ratio(lasts[:1], lasts) + (lasts == 0))), True)
    return knot_grid(np.concatenate([*died, *(even_steps(last, even) for last in lasts[unlike])]))


def knot_grid(knots: Array) -> Array:
    """The times of a batch of step curves: its knots, thinned if there are very many."""
    times = as_grid(all_values(knots))
    return thinned(times, times >= 0, times[-1], _MOST_KNOTS)


def even_steps(end: Array, count: int) -> Array:
    """Equal steps up to `end`, without time 0, where every draw is 1."""
    return end * np.linspace(0, 1, count + 1, dtype=end.dtype)[1:]
