"""Draws of one course by NumPy's generator, which on a CPU spares compiling a sampler."""

from typing import NamedTuple

import jax
import numpy as np
from numpy.random import Generator

from bayessurv.arrays.boundary import Array, run
from bayessurv.arrays.lookup import count_before
from bayessurv.arrays.progress import progress
from bayessurv.arrays.seeds import in_shares
from bayessurv.estimators.beta_product import log_beta_shapes
from bayessurv.priors.course import Course, Steps
from bayessurv.priors.laws import BetaPiece, HostLaw, Law

_DRAWS_AT_ONCE = 1000
_NUMBERS_AT_ONCE = 2**18  # With fewer, the threads mostly wait for Python's lock.
# Pieces are pooled where at least so many are at risk, and while that number changes little.
_POOL_FROM = 16
_POOL_LOG_RATIO = 0.22
_POOL_HAZARD = 0.25


class _Pieces(NamedTuple):
    """Laws, and in order the cell of the grid that each belongs to."""

    law: Law
    cell: np.ndarray


def draw(course: Course, words: Array, grid: Array, draws: int, pooled: bool) -> np.ndarray:
    """Survival of shape (draws, grid).

    It is exact, unless `pooled`: then like pieces of a large risk set within one cell are drawn as
    the one beta law with their mean and variance, so that the work does not grow with n.
    """
    pieces = course.cut_at(grid)
    cell = np.asarray(count_before(grid, pieces.time))
    sets = []
    for steps, outlive in zip(
        course.steps(pieces), (pieces.at_risk, pieces.survivors), strict=True
    ):
        live = (steps.differences[:, 0] > 0) & (cell < grid.size)
        pool = live & (outlive >= _POOL_FROM) & pooled
        alone = np.flatnonzero(live & ~pool)
        sets.append(_Pieces(jax.tree.map(lambda x, rows=alone: x[rows], steps.law), cell[alone]))
        sets.append(_pooled(steps, pool, cell, outlive))
    survival = np.empty((draws, grid.size))
    work = -(-draws // _DRAWS_AT_ONCE) * sum(part.cell.size for part in sets)

    with progress(work, "Drawing curves") as advance:

        def fill(random: Generator, own: np.ndarray) -> None:
            count = len(own)
            total, size = np.zeros((grid.size, count)), _NUMBERS_AT_ONCE // count
            for part in sets:
                for first in range(0, part.cell.size, size):
                    block = slice(first, first + size)
                    law = jax.tree.map(lambda x, block=block: x[block, None], part.law)
                    _add(total, part.cell[block], np.asarray(_draw_law(law, random, count, size)))
                    advance(part.cell[block].size)
            for row in range(1, grid.size):
                total[row] += total[row - 1]
            own[:] = np.exp(np.negative(total, out=total), out=total).T

        in_shares(fill, survival, words, _DRAWS_AT_ONCE)
    return survival


def _add(total: np.ndarray, cell: np.ndarray, values: np.ndarray) -> None:
    """By the shorter loop: over the cells, or over the places within a cell."""
    first = np.flatnonzero(np.diff(cell, prepend=-1))
    counts, sums = np.diff(first, append=cell.size), values[first]
    if counts.max() > counts.size:
        for row, (start, count) in enumerate(zip(first, counts, strict=True)):
            sums[row] = values[start : start + count].sum(axis=0)
    else:
        for place in range(1, counts.max()):
            sums[counts > place] += values[first[counts > place] + place]
    total[cell[first]] += sums


def _draw_law(law: Law, random: Generator, draws: int, size: int) -> Array:
    if isinstance(law, HostLaw):
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            return law.draw(random, draws)
    count = len(jax.tree.leaves(law)[0])
    padded = jax.tree.map(lambda x: np.resize(x, (size, 1)), law)
    return run(_sample, padded, random.integers(2**32, size=2, dtype=np.uint32), draws=draws)[
        :count
    ]


def _sample(law: Law, words: Array, draws: int) -> Array:
    return law.sample(words, draws)


def _pooled(steps: Steps, chosen: Array, cell: Array, outlive: Array) -> _Pieces:
    hazard, spread = steps.differences[chosen, :2].T
    alike = [
        cell[chosen],
        np.log(outlive[chosen]) // _POOL_LOG_RATIO,
        hazard.cumsum() // _POOL_HAZARD,
    ]
    starts = np.flatnonzero(np.diff(alike, prepend=-1).any(axis=0))
    hazard, spread = (np.add.reduceat(x, starts) for x in (hazard, spread))
    hazard = np.minimum(hazard, 600)
    spread = np.clip(spread, 1e-18 * hazard, hazard / 2)
    law = BetaPiece(*log_beta_shapes(hazard, spread))
    return _Pieces(law, np.asarray(cell[chosen][starts]))
