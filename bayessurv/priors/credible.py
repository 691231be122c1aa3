"""A posterior's limits: in closed form where that is trusted, and else from draws made to order.

Each member and each question gets the times that it needs, so no answer depends on the others.
"""

import functools
import math
from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

from bayessurv.arrays.batching import blockwise, each_on_host
from bayessurv.arrays.boundary import Array, on_device, pad_points
from bayessurv.arrays.lookup import count_through, next_row, ratio
from bayessurv.arrays.node import without_notes
from bayessurv.arrays.progress import progress
from bayessurv.arrays.seeds import streams
from bayessurv.arrays.selection import member_at
from bayessurv.curves import grids
from bayessurv.curves.draw_statistics import central_interval
from bayessurv.curves.numerics import doublings
from bayessurv.data.counting.counts import product_limit
from bayessurv.priors import closed_limits, exact, spacing
from bayessurv.priors.closed_limits import AreaMoments
from bayessurv.priors.course import Course, Process, variance_of
from bayessurv.priors.exact import DrawQuestion, Sampler

Result = TypeVar("Result")

DRAWS = 4000
_STEPS_TO_A_HORIZON = 32
_NUMBERS_A_PIECE = 64  # In the quadrature of an area's moments.


# One member's draws, of shape (draws, points).


def survival_draws(course: Course, sampler: Sampler, t: Array) -> Array:
    xp = course.xp
    time = xp.clip(t, 0, _never(t)) + course.origin
    grid = grids.in_order(time)
    survival = sampler.survival(course, grid)[:, count_through(grid, time) - 1]
    return xp.where(t < 0, 1, survival)


def quantile_draws(course: Course, sampler: Sampler, shares: Array) -> Array:
    xp = course.xp
    inner = xp.where((shares > 0) & (shares < 1), shares, 0.5)
    grid = spacing.quantile_grid(course, inner)
    survival = sampler.survival(course, grid)
    passed = _for_each(lambda p: xp.sum(survival > 1 - p, axis=1), inner, survival.size)
    # No draw is ever 0 before the guess is, though it may round to 0.
    ends = xp.where(
        shares == 0, 0, course.landmarks(course.start + np.inf).support_end - course.origin
    )
    quantile = xp.where(inner == shares, next_row(grid - course.origin, passed.T, np.inf), ends)
    return xp.where(xp.isnan(survival[:, :1]) | ~((shares >= 0) & (shares <= 1)), np.nan, quantile)


def area_draws(course: Course, sampler: Sampler, horizon: Array) -> Array:
    xp = course.xp
    end = _finite(course, horizon)
    grid = spacing.own_grid(course, end.max(), spacing.FEW_STEPS)
    if end.size > 1:
        inside = xp.maximum(end - course.start, 0)[:, None]
        steps = course.start + grids.even_steps(inside, _STEPS_TO_A_HORIZON).ravel()
        grid = grids.in_order(xp.concatenate([grid, steps]))
    survival, centres = sampler.survival(course, grid), spacing.centres(course, grid)
    edges = xp.clip(xp.append(centres, grid[-1])[:, None], course.origin, end)
    with jax.default_matmul_precision("highest"):
        area = edges[0] - course.origin + survival @ xp.diff(edges, axis=0)
    endless = xp.isinf(horizon) & (survival[:, -1:] * end > 1e-3 * area)
    return xp.where(endless, np.inf, area)


def _never(like: Array) -> float:
    return float(np.sqrt(np.finfo(like.dtype).max))


def _finite(course: Course, horizon: Array) -> Array:
    """Horizons in the prior's time, with a far one in place of infinity."""
    xp = course.xp
    far = xp.minimum(doublings(xp.where(course.last > 0, course.last, 1))[-1], _never(horizon))
    return xp.where(xp.isinf(horizon), far, horizon + course.origin)


def _for_each(answer: Callable[[Array], Result], points: Array, work: int) -> Result:
    if on_device(points):
        return blockwise(answer, points, work)
    return jax.tree.map(lambda *parts: np.stack(parts), *map(answer, points))


# The closed forms of a batch, of shape (2, *batch, points), and NaN where they are not trusted.


def survival_limits(process: Process, t: np.ndarray, tail: float) -> np.ndarray:
    return np.where(t < 0, 1, closed_limits.survival_limits(differences_at(process, t), tail))


def differences_at(process: Process, t: Array) -> np.ndarray:
    """`Course.differences` of a NumPy batch, of shape (4, *batch, times)."""
    differences = exact.by_member(_differences, process, pad_points(t, math.prod(process.shape)))
    return np.moveaxis(np.asarray(differences)[..., : t.size], -2, 0)


def _differences(process: Process, t: Array) -> Array:
    return Course(process).differences(t + process.origin)


def quantile_limits(process: Process, shares: np.ndarray, tail: float) -> np.ndarray:
    inner = (shares > 0) & (shares < 1)

    def one(member: Process) -> np.ndarray:
        limits = closed_limits.quantile_limits(Course(member), np.where(inner, shares, 0.5), tail)
        return np.where(inner, limits - member.origin, np.nan)

    return np.moveaxis(each_on_host(one, process), -2, 0)


def area_moments(process: Process, horizon: Array) -> AreaMoments:
    """Each of shape (*batch, horizons)."""
    return exact.by_member(_area_moments, process, horizon)


def _area_moments(process: Process, horizon: Array) -> AreaMoments:
    course = Course(process)
    _ = course.running  # Worked out once, outside the loop over the horizons.
    work = _NUMBERS_A_PIECE * (course.pieces.time.size + spacing.FEW_STEPS)
    moments = functools.partial(closed_limits.area_moments, course)
    return _for_each(moments, _finite(course, horizon), work)


def pull(process: Process) -> Array:
    """The mean curve's largest distance from Kaplan-Meier's, in posterior standard deviations."""
    course = Course(process)
    xp, pieces, (hazard, second) = course.xp, course.pieces, course.running[:2]
    estimate = product_limit(pieces.deaths, pieces.deaths + pieces.survivors)
    gap = ratio(abs(xp.exp(-hazard) - estimate), xp.sqrt(variance_of(hazard, second)))
    return xp.max(xp.where((pieces.at_risk > 0) & (pieces.time > course.after), gap, 0))


def completed(
    limits: np.ndarray,
    question: DrawQuestion,
    process: Process,
    points: np.ndarray,
    level: float,
    words: Array,
) -> np.ndarray:
    """`limits`, with draws for those that the closed form left open."""
    missing, keys = np.isnan(limits).any(axis=0), streams(words, process.shape)
    places = [tuple(index) for index in np.argwhere(missing.any(axis=-1))]
    with progress(len(places), "Drawing for the limits") as advance:
        for index in places:
            course = Course(member_at(without_notes(process), index))
            asked = missing[index]
            values = question(course, Sampler(keys[index], DRAWS, pooled=True), points[asked])
            limits[(slice(None), *index)][:, asked] = central_interval(values, level)
            advance(1)
    return limits
