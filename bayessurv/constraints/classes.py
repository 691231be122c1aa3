"""What each ageing class removes from a band for H. A `sign` of 1 is wear-out, and −1 its dual.

At a time t the class is taken to hold up to the horizon, or up to t if that is later.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayessurv.arrays import lookup
from bayessurv.arrays.boundary import Array, Column, Limits, Scalar, namespace
from bayessurv.arrays.lookup import at_or_before, ratio
from bayessurv.arrays.portable import (
    max_so_far,
    min_from,
    repeated,
    special,
)
from bayessurv.constraints.evidence import Bounds
from bayessurv.constraints.time_on_test import start_of, trend_scores
from bayessurv.data.risk_table import RiskTable

# Classes that compare pairs of times use so many of them. Any subset gives valid limits.
ANCHORS = 64
# The band alone rules out a true class far less often than its level says, which leaves room for
# a test of trend at this share of the level.
TREND_SHARE = 0.2


class Fence(NamedTuple):
    """The limits for H that a belief leaves, and whether it leaves no curve at all."""

    at: Bounds
    broken: Scalar


def both(first: Limits, second: Limits) -> Limits:
    xp = namespace(first)
    return xp.fmax(first[0], second[0]), xp.fmin(first[1], second[1])


def reversed_at(limits: Limits) -> Array:
    return limits[0] > limits[1] * (1 + 1e-5)


def breaking_level(broken: Callable[[Scalar], Scalar], like: Scalar) -> Scalar:
    """The least chance of a miss, down to 1e-13, at which a belief leaves nothing of a band."""
    xp = namespace(like)

    def halve(state: tuple[Array, Array]) -> tuple[Array, Array]:
        log_level, step = state
        return log_level - step * broken(xp.exp(log_level - step)), step / 2

    return xp.exp(repeated(halve, (xp.zeros_like(like), xp.full_like(like, 15)), 14)[0])


def star(band: Bounds, time: Column, horizon: Scalar, sign: int) -> Fence:
    """IFRA and DFRA: rays from the origin through the band's edges."""
    xp = namespace(time)
    time = xp.sort(xp.append(time, horizon))
    lower, upper = band(time)
    early, late = (lower, upper) if sign > 0 else (upper, lower)
    behind = max_so_far(xp.where(time > 0, sign * ratio(early, time), -np.inf))
    inside = (time > 0) & at_or_before(time, horizon)
    ahead = min_from(xp.where(inside, sign * ratio(late, time), np.inf))

    def at(t: Array) -> Limits:
        least = lookup.step_at(time, behind, t, -np.inf)
        most = lookup.next_row(ahead, lookup.count_before(time, t), np.inf)
        return both(band(t), signed(t * least, t * most, sign))

    return Fence(at, xp.any(inside & reversed_at(signed(behind, ahead, sign))))


def additive(band: Bounds, time: Column, horizon: Scalar, sign: int) -> Fence:
    """NBU and NWU: H(s + t) against H(s) + H(t), and H(kt) against k H(t)."""
    xp = namespace(time)
    s = _anchors(time, horizon)
    lower, upper = band(s)
    inside = (s > 0) & at_or_before(s, horizon)

    def at(times: Array) -> Limits:
        t = times[..., None]
        whole = xp.floor(ratio(t, s))
        end = s + t if sign > 0 else xp.minimum(s + t, horizon)
        low, high = band(xp.stack([end, xp.maximum(t - s, 0), xp.maximum(t - whole * s, 0)]))
        if sign > 0:
            least = xp.where(whole > 0, xp.maximum(lower + low[1], whole * lower + low[2]), 0)
            window = xp.where(at_or_before(end, horizon), high[0] - lower, np.inf)
            most = xp.where(inside, xp.fmin(window, upper / xp.floor(s / t)), np.inf)
        else:
            window = xp.fmax(low[0] - upper, lower / xp.ceil(s / t))
            least = xp.where(inside & (t > 0), window, 0)
            parts = xp.minimum(upper + high[1], whole * upper + xp.minimum(high[2], upper))
            most = xp.where(whole > 0, parts, np.inf)
        return both(band(times), (least.max(axis=-1), most.min(axis=-1)))

    return Fence(at, xp.any(inside & reversed_at(at(s))))


class Chords(NamedTuple):
    """Of the convex function sign · H at some times: its limits, and those of its slope."""

    time: Column
    lower: Column
    upper: Column
    least_after: Column
    most_before: Column

    def slopes(self, t: Array) -> Limits:
        xp = namespace(t)
        passed = at_or_before(self.time, t[..., None])
        least = xp.where(passed, self.least_after, -np.inf).max(axis=-1)
        return least, xp.where(passed, np.inf, self.most_before).min(axis=-1)


def chords(band: Bounds, time: Column, horizon: Scalar, sign: int) -> Chords:
    xp = namespace(time)
    s = xp.append(0, _anchors(time, horizon))
    lower, upper = (xp.where(s > 0, edge, 0) for edge in signed(*band(s), sign))
    run = s - s[:, None]  # From each row's time to each column's.
    apart = run > lookup.rounding(s) * s
    least = xp.where(apart, ratio(lower - upper[:, None], run), -np.inf).max(axis=0)
    within = apart & at_or_before(s, horizon)
    most = xp.where(within, ratio(upper - lower[:, None], run), np.inf).min(axis=1)
    return Chords(s, lower, upper, least, most)


def convex(band: Bounds, time: Column, horizon: Scalar, sign: int) -> Fence:
    """IFR and DFR: a convex function lies below its chords, and above their extensions."""
    xp = namespace(time)
    rays = star(band, time, horizon, sign)
    s, lower, upper, least_after, most_before = chords(band, time, horizon, sign)
    inside, run = at_or_before(s, horizon), s - s[:, None]
    usable = (run > lookup.rounding(s) * s) & inside & xp.isfinite(upper + upper[:, None])
    slopes = xp.where(usable, ratio(upper - upper[:, None], run), np.inf)
    # The flattest chord from each time: among these are the sides of the convex hull.
    flattest, reach = slopes.min(axis=1), s[slopes.argmin(axis=1)]

    def at(times: Array) -> Limits:
        gap = times[..., None] - s
        extended = lower + gap * xp.where(gap > 0, least_after, most_before)
        least = xp.where(xp.isfinite(extended), extended, -np.inf).max(axis=-1)
        spans = (gap >= 0) & (times[..., None] <= reach) & xp.isfinite(flattest)
        most = xp.where(spans, upper + gap * flattest, np.inf).min(axis=-1)
        return both(rays.at(times), signed(least, most, sign))

    return Fence(at, rays.broken | xp.any(inside & (s > 0) & reversed_at(at(s))))


class AgeingClass(NamedTuple):
    name: str
    sign: int
    tighten: Callable[[Bounds, Column, Scalar, int], Fence]

    def origin(self, table: RiskTable) -> Scalar:
        """Where ages count from. H is 0 until observation starts, which only wear-out allows."""
        return start_of(table) * (self.sign < 0)

    def fence(self, given: Fence, table: RiskTable, horizon: Scalar, alpha: Scalar) -> Fence:
        xp = namespace(horizon)
        origin = self.origin(table)
        own = self.tighten(
            lambda age: given.at(age + origin), table.time - origin, horizon - origin, self.sign
        )
        broken = own.broken | given.broken | (self._p_trend(table, horizon) < TREND_SHARE * alpha)
        return Fence(lambda t: own.at(xp.maximum(t - origin, 0)), broken)

    def _p_trend(self, table: RiskTable, horizon: Scalar) -> Scalar:
        """A slight but steady trend the wrong way can pass through a band."""
        xp = namespace(table)
        least, most = trend_scores(table, horizon)
        p = special(horizon).ndtr(most if self.sign > 0 else -least)
        # Only a monotone hazard keeps its trend whatever the ages at which units come into view.
        from_birth = (table.entered is None) & (start_of(table) == 0)
        return xp.where(from_birth | (self.tighten is convex), p, 1)


STAR = {1: AgeingClass("IFRA", 1, star), -1: AgeingClass("DFRA", -1, star)}
ADDITIVE = {1: AgeingClass("NBU", 1, additive), -1: AgeingClass("NWU", -1, additive)}
CONVEX = {1: AgeingClass("IFR", 1, convex), -1: AgeingClass("DFR", -1, convex)}
CLASSES = {
    pair[sign].name.lower(): pair[sign] for sign in (1, -1) for pair in (CONVEX, STAR, ADDITIVE)
}


def signed(lower: Array, upper: Array, sign: int) -> Limits:
    """Limits for sign · x, from those for x."""
    return (lower, upper) if sign > 0 else (-upper, -lower)


def _anchors(time: Column, horizon: Scalar) -> Column:
    """The horizon, and the distinct times: of many, a selection that is densest at the start."""
    xp = namespace(time)
    rank = xp.cumsum(time > lookup.previous(time, 0), dtype=time.dtype)
    turn = xp.arange(1, ANCHORS + 1, dtype=time.dtype)
    wanted = xp.clip(xp.ceil(rank[-1] * (turn / ANCHORS) ** 2), turn, rank[-1])
    return xp.append(time[lookup.count_below(rank, wanted)], horizon)
