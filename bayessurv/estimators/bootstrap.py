"""The bootstrap of Kaplan-Meier."""

import math
from typing import Unpack

import jax
import jax.numpy as jnp

from bayessurv.arrays import boundary
from bayessurv.arrays.batching import each, each_on_host
from bayessurv.arrays.boundary import Array, ArrayLike, Column
from bayessurv.arrays.checks import whole_number
from bayessurv.arrays.lookup import count_before, count_through, ratio, step_at
from bayessurv.arrays.seeds import Seed, seed_words, streams
from bayessurv.arrays.selection import move_own_axis_first
from bayessurv.curves import grids
from bayessurv.curves.draws import Draws
from bayessurv.curves.steps import StepCurve
from bayessurv.data.counting.marks import tally
from bayessurv.data.counting.tabulate import marks_of, packed_rows, risk_table
from bayessurv.data.lifetimes import Lifetimes, RowOptions, as_lifetimes
from bayessurv.data.risk_table import RiskTable
from bayessurv.estimators.host_resampling import resampled_curves
from bayessurv.estimators.resampling import has_many_cases, resampled_weights

# Resamples are kept at every time of the data up to this many numbers, and thinned beyond.
_MOST_NUMBERS = 2**25
# With more members than so many a draw, compiling one kernel beats a loop over them.
_MEMBERS_PER_DRAW = 4


def bootstrap(
    data: Lifetimes | ArrayLike,
    event: ArrayLike | None = None,
    *,
    draws: int = 2000,
    seed: Seed = None,
    times: ArrayLike | None = None,
    **columns: Unpack[RowOptions],
) -> Draws:
    """Kaplan-Meier curves of resamples of the rows, within each group (Efron 1981).

    Parameters
    ----------
    data : Lifetimes, or times of shape (*batch, n) with `event` and `**columns`
        Weights count as cases, which are resampled one by one.
    draws : int
    seed : int or JAX key, optional
    times : array of shape (times,), optional
        Keep the curves on this grid only, as posterior draws are. By default they are kept whole,
        unless that takes more than 2**25 numbers: then a curve with very many times keeps enough
        for steps under a tenth of its standard deviation.

    Returns
    -------
    Draws
        Of shape (draws, *batch, [groups]).
    """
    data = as_lifetimes(data, event, **columns)
    table = risk_table(data)
    shape = (whole_number(draws, "draws"), *table.shape)
    grid = None if times is None else grids.as_grid(times)
    whole = draws * sum(part.size for part in jax.tree.leaves(table.time)) <= _MOST_NUMBERS
    if grid is not None:
        time = boundary.pad_points(grid, math.prod(shape))
    elif whole:
        time = table.time
    else:
        size = table.time.shape[-1] if boundary.is_traced(table) else float(table.size.max())
        time = each(_own_times, table, size=grids.steps_for(size))
    kept = sum(part.size for part in jax.tree.leaves(time))
    way_out = "Ask for fewer draws, or pass a short grid as times=."
    result = (draws, kept) if grid is None else (*shape, kept)
    boundary.require_memory(result, "The resamples", way_out, boundary.on_device(data))
    words, thinned = streams(seed_words(seed, data), shape), grid is None and not whole
    rows, own = (*packed_rows(data), table), None if time is table.time else time
    if boundary.on_host(data, words, time) and math.prod(table.shape) <= _MEMBERS_PER_DRAW * draws:
        drawn = each_on_host(resampled_curves, *rows, words[0], own, draws=draws)
        values = move_own_axis_first(drawn)
    else:
        many, work = has_many_cases(data.weights), 8 * rows[0].time.shape[-1]
        values = each(_resample, *rows, words, own, many=many, work=work)
    name = "Bootstrap of Kaplan-Meier"
    curves = StepCurve(
        time=time, values=values, table=table, name=name, tail="hold" if grid is None else "grid",
        centres=each(_centres, table, time) if thinned else None,
    )  # fmt: skip
    return Draws(
        curves=curves, grid=grids.knot_grid(time) if grid is None else grid, stream=words[:1],
        name=name, labels=data.labels, thinned=thinned,
    )  # fmt: skip


def _own_times(table: RiskTable, size: int) -> Array:
    return table.time if table.time.size <= size else grids.table_grid(table, size)


def _centres(table: RiskTable, grid: Column) -> Array:
    """The mean time of Kaplan-Meier's drop in each cell."""
    drops = -jnp.diff(table.product_limit, prepend=1)
    cell = count_before(grid, table.time)
    lead = grids.cell_sums(drops * (grid[cell] - table.time), cell, grid.size)
    return grid - ratio(lead, grids.cell_sums(drops, cell, grid.size))


def _resample(
    rows: Lifetimes, real: Column, table: RiskTable, words: Column, grid: Column | None, many: bool
) -> Array:
    weights = real.astype(rows.time.dtype) if rows.weights is None else rows.weights
    marks = marks_of(rows._replace(weights=resampled_weights(words, weights, many)), real)
    # Rows past the table's end have no weight; padding repeats its last time.
    row = jnp.searchsorted(table.time, table.time[count_through(table.time, marks.time) - 1])
    survival = table._replace(**tally(marks, row, table.time.size)).product_limit
    return survival if grid is None else step_at(table.time, survival, grid, 1)
