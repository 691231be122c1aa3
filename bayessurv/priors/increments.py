"""A posterior's rises of the cumulative hazard between times, and the guess's part in them.

Past the data a draw of survival often rounds to 0, and no ratio can then be taken of it. The rises
are independent, so they are drawn by themselves.
"""

import jax
import numpy as np
from numpy.random import SeedSequence, default_rng

from bayessurv.arrays.batching import each_on_host
from bayessurv.arrays.boundary import Array, Column, to_host
from bayessurv.arrays.lookup import count_before, count_through, previous, ratio
from bayessurv.arrays.seeds import streams
from bayessurv.priors.course import Course, Process
from bayessurv.priors.credible_curves import Credible
from bayessurv.priors.host_draws import _draw_law

_NUMBERS_AT_ONCE = 2**18
# Nobody outlives a rise of this size, and sums of such rises keep their digits.
_FATAL_RISE = 50.0


def hazard_since(posterior: Credible, grid: Array, draws: int, words: Array) -> np.ndarray:
    """The cumulative hazard since the first of sorted times: shape (draws, *batch, times)."""
    process = to_host(posterior._process()).given(grid[0, ...], restart=False)
    hazard = each_on_host(_hazard, process, streams(words, process.shape), grid, draws=draws)
    return np.moveaxis(hazard, -2, 0)


def _hazard(process: Process, words: Column, grid: Array, draws: int) -> np.ndarray:
    course, random = Course(process), default_rng(SeedSequence(words.tolist()))
    pieces = course.cut_at(grid + process.origin)
    cell, size = count_before(grid + process.origin, pieces.time), -(-_NUMBERS_AT_ONCE // draws)
    rises = np.zeros((grid.size, draws))
    for steps in course.steps(pieces):
        live = np.flatnonzero((steps.differences[:, 0] > 0) & (cell < grid.size))
        for start in range(0, live.size, size):
            rows = live[start : start + size]
            law = jax.tree.map(lambda x, rows=rows: x[rows, None], steps.law)
            values = np.minimum(_draw_law(law, random, draws, size), _FATAL_RISE)
            cells, first = np.unique(cell[rows], return_index=True)
            rises[cells] += np.add.reduceat(values, first)
    return np.cumsum(rises, axis=0, out=rises).T


def guessed_share(posterior: Credible, ages: Array, ends: Array, units: Array) -> np.ndarray:
    """Of the failures expected between these ages and ends, the share that the guess supplies.

    The mean curve falls at the data's death times because of the data, and elsewhere because of the
    guess.
    """
    return np.asarray(
        each_on_host(_guessed_share, to_host(posterior._process()), ages, ends, units)
    )


def _guessed_share(process: Process, ages: Array, ends: Array, units: Array) -> Array:
    course, ages, ends = Course(process), ages + process.origin, ends + process.origin
    pieces = course.cut_at(np.append(ages, ends))
    stretches, jumps = (np.minimum(x.differences[:, 0], _FATAL_RISE) for x in course.steps(pieces))
    hazard = np.cumsum(stretches + jumps)
    with np.errstate(divide="ignore"):
        log_drops = np.log(-np.expm1(-stretches)) - previous(hazard, 0)
    log_later = np.append(np.logaddexp.accumulate(log_drops[::-1])[::-1], -np.inf)
    first, last = (np.maximum(count_through(pieces.time, t), 1) for t in (ages, ends))
    reached = hazard[first - 1]
    guessed = np.exp(log_later[first] + reached) - np.exp(log_later[last] + reached)
    return np.minimum(ratio(units @ guessed, units @ -np.expm1(reached - hazard[last - 1])), 1)
