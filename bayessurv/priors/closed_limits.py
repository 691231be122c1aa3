"""Credible limits from closed-form moments, each with the verdict whether it can be trusted.

Survival at one time is taken as a beta variable times a constant, fitted to three moments and
judged by the fourth. That law is exact for a Dirichlet process without censoring. An area is taken
as a shifted gamma variable, where no piece has much effect on it. What is not trusted is drawn.
"""

from statistics import NormalDist
from typing import NamedTuple, Self

import numpy as np

from bayessurv.arrays.boundary import Array
from bayessurv.arrays.lookup import previous, ratio
from bayessurv.priors import spacing
from bayessurv.priors.course import Course

# The largest error, in standard deviations, that the moments may foretell for a trusted limit.
_TOLERANCE = 0.02
_SEARCH_REACH = 10.0
_AREA_NODES = 4
_HIGHEST_HAZARD = 80.0
# A piece is rough if it can move an area by so many sd, or the relative variance is above this.
_ROUGH_EFFECT, _ROUGH_VARIANCE, _ROUGH_SHARE = 0.3, 0.15, 0.02


class ScaledBeta(NamedTuple):
    """S = top · Beta(a, b), and how far its skewness and kurtosis are from the true ones."""

    top: np.ndarray
    a: np.ndarray
    b: np.ndarray
    skew_error: np.ndarray
    kurtosis_error: np.ndarray
    certain: np.ndarray

    @classmethod
    def of(cls, differences: Array) -> Self:
        hazard, second, third, fourth = differences
        with np.errstate(all="ignore"):
            # E S^(k+1) / E S^k = top (a + k) / (total + k), at k = 0, 1 and 2.
            variance = np.expm1(second)
            log_ratio = second + np.log(np.expm1(second + third) / variance)
            total = np.where(log_ratio < 0, 2 / np.expm1(-log_ratio), np.inf)
            total = np.minimum(total, 1e6 * (1 + 1 / variance))
            odds = variance * (total + 1)
            a, b = total / (1 + odds), total * odds / (1 + odds)
            own = [np.log1p(b / ((a + k) * (total + k + 1))) for k in range(3)]
            rounding = 16 * np.finfo(float).eps * hazard
            scale = np.minimum(second, 1)
            skew_error = np.abs(own[1] - own[0] - third) / scale**1.5
            kurtosis_error = (np.abs(own[2] - 2 * own[1] + own[0] - fourth) + rounding) / scale**2
            certain = (hazard == 0) | (hazard > 700)
            top = np.exp(-hazard) * np.where(certain, 1, 1 + odds)
        return cls(top, a, b, skew_error, kurtosis_error, certain)

    def trusted(self, tail: float, in_probability: bool = False) -> np.ndarray:
        """Whether the limits are near the exact ones: in sd, or also `in_probability`.

        The error is foretold by the first terms of Cornish and Fisher's series. That holds only
        where the law has a bell; else much of it lies in a spike, of which moments say little.
        """
        z = max(-NormalDist().inv_cdf(tail), 1.96)
        error = self.skew_error * (z**2 - 1) / 6 + self.kurtosis_error * (z**3 - 3 * z) / 24
        bell = (self.a >= 5) & (self.b >= (0.9 if z < 2 else 4)) & (error <= _TOLERANCE)
        hardly_fallen = (self.a >= 5) & (error <= _TOLERANCE / 10) & (not in_probability)
        plain_beta = (error < 1e-8) & (np.abs(self.top - 1) < 1e-8)
        return self.certain | bell | hardly_fallen | plain_beta

    def quantile(self, share: float) -> np.ndarray:
        from scipy.special import betaincinv

        value = np.minimum(self.top * betaincinv(self.a, self.b, share), 1)
        return np.where(self.certain, self.top, value)

    def chance_below(self, level: float) -> np.ndarray:
        from scipy.special import betainc

        with np.errstate(all="ignore"):
            chance = betainc(self.a, self.b, np.minimum(level / self.top, 1))
        return np.where(self.certain, self.top <= level, chance)


def survival_limits(differences: Array, tail: float) -> np.ndarray:
    """(lower, upper) on the first axis, from `Course.differences`; NaN where not trusted."""
    law = ScaledBeta.of(differences)
    return np.where(law.trusted(tail), [law.quantile(tail), law.quantile(1 - tail)], np.nan)


def quantile_limits(course: Course, shares: np.ndarray, tail: float) -> np.ndarray:
    """The same for quantiles, of shape (2, shares): Q(p) ≤ t exactly when S(t) ≤ 1 − p."""
    along = spacing.profile(course, course.landmarks(np.array(np.inf)).far)
    limits = np.full((2, shares.size), np.nan)
    for column, p in enumerate(shares):
        centre = spacing.distance_at(along, p)
        first, last = np.searchsorted(
            along.distance, [centre - _SEARCH_REACH, centre + _SEARCH_REACH]
        )
        near = slice(max(first - 1, 0), last + 1)
        law = ScaledBeta.of(along.differences[:, near])
        for row, chance in enumerate((tail, 1 - tail)):
            limits[row, column] = _crossing(course, along.time[near], law, p, chance, rounds=2)
    return limits


def _crossing(
    course: Course, time: Array, law: ScaledBeta, p: float, chance: float, rounds: int
) -> float:
    """When the chance that a share `p` has failed reaches `chance`."""
    failed = law.chance_below(1 - p)
    row = int(np.argmax(failed >= chance))
    pair = slice(row - 1, row + 1)
    if row == 0 or not law.trusted(min(chance, 1 - chance), in_probability=True)[pair].all():
        return np.nan
    start, end = time[pair]
    if start == end or rounds == 0:
        return float(np.interp(chance, failed[pair], time[pair]))
    finer = np.linspace(start, end, 65)
    differences = course.differences(finer)
    differences[:, -1:] = course.differences(finer[-1:], just_before=True)
    return _crossing(course, finer, ScaledBeta.of(differences), p, chance, rounds - 1)


class AreaMoments(NamedTuple):
    """Of the area under S. `rough` is the share of its variance that comes from large pieces."""

    variance: Array
    skewness: Array
    rough: Array


def area_moments(course: Course, horizon: Array) -> AreaMoments:
    """For s ≤ t ≤ u the central moments of S(s), S(t) and S(u) factorise, so this is one pass."""
    xp = course.xp
    end = spacing.mesh(course, xp.maximum(horizon, course.start))
    start = previous(end, end[0])
    width = (end - start)[:, None]
    nodes, weights, partial = (x.astype(end.dtype) for x in _running_rule())

    def by_cell(values: Array) -> Array:
        return xp.sum(values * weights * width, axis=1)

    def so_far(values: Array, width: Array = width) -> Array:
        """The integral up to each node."""
        before = previous(xp.cumsum(xp.sum(values * weights * width, axis=1)), 0)
        return before[:, None] + xp.sum(values[:, None, :] * partial, axis=-1) * width

    hazard, second, third, _ = course.differences(start[:, None] + width * nodes)
    mean, second = xp.exp(-hazard), xp.maximum(second, 0)
    variance_over_mean = xp.exp(xp.minimum(second - hazard, 0)) * -xp.expm1(-second)
    variance = 2 * by_cell(mean * so_far(variance_over_mean)).sum()
    sd = xp.sqrt(variance)

    known = second < _ROUGH_VARIANCE
    relative, cubic = (xp.expm1(xp.where(known, x, 0)) for x in (second, 2 * second + third))
    beyond = so_far(mean[::-1, ::-1], width[::-1])[::-1, ::-1]
    inner = so_far(mean * (cubic - 2 * relative)) + relative * so_far(mean * cubic)
    skewness = 6 * ratio(by_cell(mean * beyond * xp.where(known, inner, 0)).sum(), sd**3)

    hazard, second = xp.clip(course.differences(end)[:2], 0, _HIGHEST_HAZARD)
    rise, spread = hazard - previous(hazard, 0), second - previous(second, 0)
    at_stake = ratio(xp.cumsum(by_cell(mean)[::-1])[::-1], sd)
    rough = (at_stake * spread > _ROUGH_EFFECT * rise) | (second > _ROUGH_VARIANCE)
    share = at_stake**2 * (xp.expm1(second) - previous(xp.expm1(second), 0))
    return AreaMoments(variance, skewness, xp.sum(xp.where(rough, share, 0)))


def area_limits(mean: np.ndarray, moments: AreaMoments, tail: float) -> np.ndarray:
    """As `survival_limits`, for areas, by the gamma quantile of Wilson and Hilferty (1931)."""
    z = -NormalDist().inv_cdf(tail)
    skew = moments.skewness / 6
    shifted = np.stack([-z - skew, z - skew])
    reach = shifted + skew * shifted**2 + skew**2 * shifted**3 / 3
    trusted = (moments.rough <= _ROUGH_SHARE) & (np.abs(skew) * z**3 < 1)
    return np.where(trusted, mean + reach * np.sqrt(moments.variance), np.nan)


def _running_rule() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss's nodes and weights on [0, 1], and the weights of the integral up to each node."""
    nodes, weights = np.polynomial.legendre.leggauss(_AREA_NODES)
    nodes, powers = (nodes + 1) / 2, np.arange(1, _AREA_NODES + 1)
    partial = nodes[:, None] ** powers / powers @ np.linalg.inv(np.vander(nodes, increasing=True))
    return nodes, weights / 2, partial
