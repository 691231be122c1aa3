"""The grid on which one posterior is drawn, and where the drop of each of its cells falls."""

import math
from typing import NamedTuple

import numpy as np

from bayessurv.arrays.boundary import Array, is_traced, namespace, on_device
from bayessurv.arrays.lookup import count_before, previous, ratio
from bayessurv.curves import grids
from bayessurv.priors.course import Course

_EVEN_STEPS = 128
_MOST_DEATHS = 2048
_QUANTILE_REACH = 6.0
# Enough steps for a grid that answers one question.
FEW_STEPS = 512


class Profile(NamedTuple):
    """A course just before and at each time of a mesh, and the distance that it has covered."""

    time: Array
    differences: Array
    distance: Array


def mesh(course: Course, end: Array, *times: Array) -> Array:
    """Sorted times up to `end`, between which the course is gentle."""
    xp = course.xp
    parts = [course.pieces.time, course.landmarks(end).gentle, *times, end[None]]
    return grids.in_order(xp.clip(xp.concatenate(parts), course.start, end))


def profile(course: Course, end: Array) -> Profile:
    xp, marks = course.xp, course.landmarks(end)
    time = mesh(course, end, marks.in_data, marks.past_data)
    both = [course.differences(time, just_before=True), course.differences(time)]
    differences = xp.stack(both, axis=-1).reshape(4, -1)
    variance = xp.expm1(xp.clip(differences[1], 0, 40))
    return Profile(xp.repeat(time, 2), differences, grids.distance(differences[0], variance))


def own_grid(course: Course, end: Array, most: int = grids.MOST_STEPS) -> Array:
    """Times up to `end` that follow the deaths, the guess, and the spread in `most` steps."""
    xp, marks, along = course.xp, course.landmarks(end), profile(course, end)
    last = xp.minimum(course.last, end)
    jumps = (course.pieces.deaths > 0) | course.prior.has_atoms
    parts = [
        xp.interp(_distances(course, along.distance[-1], most), along.distance, along.time),
        grids.thinned(course.pieces.time, jumps, end, min(most, _MOST_DEATHS)),
        course.start + grids.even_steps(xp.maximum(last - course.start, 0), _EVEN_STEPS),
        marks.in_data,
        end[None],
    ]
    if on_device(end, last) or end > last:
        parts += [marks.past_data, xp.where(marks.gentle > marks.past_data[-1], marks.gentle, end)]
    return grids.in_order(xp.minimum(xp.concatenate(parts), end))


def _distances(course: Course, total: Array, most: int) -> Array:
    if on_device(total):
        strength = course.prior.strength
        worth = course.table.time.size + (0 if is_traced(strength) else float(strength.max()))
        return grids.even_steps(total, min(grids.steps_for(worth), most))
    return grids.even_steps(total, min(max(math.ceil(total / grids.STEP), 1), most))


def centres(course: Course, grid: Array) -> Array:
    """The mean time of the drop in each cell of a grid.

    Steps that fall there have the right area on average, however coarse the grid is.
    """
    xp = course.xp
    time = mesh(course, xp.maximum(grid[-1], course.start), grid)
    start = previous(time, time[0])
    cell = xp.minimum(count_before(grid, time), grid.size - 1)
    at_grid = course.differences(grid)[0]
    on_entry = previous(at_grid, 0)

    def lost(t: Array, just_before: bool = False) -> Array:
        return -xp.expm1(xp.minimum(on_entry[cell] - course.differences(t, just_before)[0], 0))

    simpson = (lost(start) + 4 * lost((start + time) / 2) + lost(time, just_before=True)) / 6
    area = grids.cell_sums(simpson * (time - start), cell, grid.size)
    lead = ratio(area, -xp.expm1(xp.minimum(on_entry - at_grid, 0)))
    return xp.maximum(grid - lead, previous(grid, 0))


def quantile_grid(course: Course, shares: Array) -> Array:
    """Times that are close together wherever the quantile of one of these shares may fall."""
    xp, marks = course.xp, course.landmarks(course.start + np.inf)
    along = profile(course, marks.far)
    # By Markov's inequality on the first and fourth moments, few draws are still above 1 − p.
    hazard, second, third, fourth = along.differences
    level = xp.log1p(-shares.max())
    log_chance = xp.minimum(-hazard - level, 6 * second + 4 * third + fourth - 4 * (hazard + level))
    end = xp.min(xp.where(log_chance < math.log(1e-3), along.time, marks.far))
    step = grids.STEP / 2
    offsets = np.arange(-_QUANTILE_REACH, _QUANTILE_REACH, step, dtype=along.time.dtype)
    near = xp.round(distance_at(along, shares) / step)[:, None] * step + offsets
    parts = [own_grid(course, end, FEW_STEPS), xp.interp(near.ravel(), along.distance, along.time)]
    return grids.in_order(xp.concatenate([*parts, xp.maximum(marks.gentle, end), marks.far[None]]))


def distance_at(along: Profile, p: Array) -> Array:
    xp = namespace(along, p)
    return xp.interp(-xp.log1p(-p), along.differences[0], along.distance)
