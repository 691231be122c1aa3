"""Limits and bands from values whose first axis is one of draws."""

from typing import TypedDict, Unpack

import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, Limits, namespace
from bayessurv.arrays.checks import confidence_level, probability
from bayessurv.arrays.seeds import Seed, seed_words
from bayessurv.curves.answers import as_horizon, as_times
from bayessurv.curves.curve import Curve
from bayessurv.curves.sides import Side, sided


class Options(TypedDict, total=False):
    """The keywords of `sample` that an interval takes too."""

    draws: int
    seed: Seed


def words_of(options: Options, *inputs: object) -> Array:
    """The seed's words, once all the keywords are known ones."""
    unknown = set(options) - {"draws", "seed"}
    if unknown:
        raise TypeError(f"An interval takes draws= and seed=; got {', '.join(sorted(unknown))}.")
    return seed_words(options.get("seed"), *inputs)


class ByDraws(Curve):
    """A curve whose limits are those of its draws' answers. A subclass writes the first three."""

    def survival_draws(self, t: Array, **options: Unpack[Options]) -> Array:
        """Each draw's survival, of shape (draws, *batch, *t.shape)."""
        raise NotImplementedError

    def quantile_draws(self, p: Array, **options: Unpack[Options]) -> Array:
        raise NotImplementedError

    def area_draws(self, horizon: Array, **options: Unpack[Options]) -> Array:
        """An infinite horizon asks for the mean life."""
        raise NotImplementedError

    def variance(self, t: ArrayLike, **options: Unpack[Options]) -> Array:
        """The variance of survival at `t`, across draws."""
        return self.survival_draws(as_times(t), **options).var(axis=0, ddof=1)

    @sided(0, 1)
    def interval(
        self, t: ArrayLike, level: float = 0.95, *, side: Side = "both", **options: Unpack[Options]
    ) -> Limits:
        """Equal-tailed limits (lower, upper) for survival at `t`."""
        return central_interval(self.survival_draws(as_times(t), **options), level)

    @sided(0, 1)
    def band(
        self, t: ArrayLike, level: float = 0.95, *, side: Side = "both", **options: Unpack[Options]
    ) -> Limits:
        """A sup-norm band, which holds a share `level` of the draws at all of the times `t`.

        Distances are standardised on the arcsine-root scale, where draws near 0 or 1 are about
        symmetric. The band is never narrower than `interval`, and is NaN where the draws are.
        """
        t = as_times(t)
        lower, upper = sup_norm_band(self.survival_draws(t.reshape(-1), **options), level)
        shape = self.fit_shape + t.shape
        return lower.reshape(shape)[()], upper.reshape(shape)[()]

    @sided(0, np.inf)
    def quantile_interval(
        self, p: ArrayLike, level: float = 0.95, *, side: Side = "both", **options: Unpack[Options]
    ) -> Limits:
        """Equal-tailed limits for `quantile(p)`."""
        return central_interval(self.quantile_draws(probability(p, "p"), **options), level)

    @sided(0, np.inf)
    def restricted_mean_interval(
        self,
        horizon: ArrayLike,
        level: float = 0.95,
        *,
        side: Side = "both",
        **options: Unpack[Options],
    ) -> Limits:
        """Equal-tailed limits for `restricted_mean(horizon)`."""
        return self.area_interval(as_horizon(horizon), level, **options)

    @sided(0, np.inf)
    def mean_life_interval(
        self, level: float = 0.95, *, side: Side = "both", **options: Unpack[Options]
    ) -> Limits:
        """Equal-tailed limits for `mean_life()`."""
        return self.area_interval(np.array(np.inf), level, **options)

    def area_interval(self, horizon: Array, level: float, **options: Unpack[Options]) -> Limits:
        return central_interval(self.area_draws(horizon, **options), level)


def sup_norm_band(survival: Array, level: float) -> Limits:
    """From draws of shape (draws, *batch, times), as `Draws.band` describes it."""
    xp = namespace(survival)
    angle = xp.arcsin(xp.sqrt(xp.clip(survival, 0, 1)))
    centre, spread = angle.mean(axis=0), angle.std(axis=0)
    varies = spread > 4 * np.finfo(angle.dtype).eps
    distance = xp.where(varies, abs(angle - centre) / xp.where(varies, spread, 1), 0)
    furthest = distance.max(axis=-1, keepdims=True, initial=0)
    reach = spread * draw_quantiles(furthest, [confidence_level(level)])[0]
    lower, upper = (xp.sin(xp.clip(centre + s * reach, 0, np.pi / 2)) ** 2 for s in (-1, 1))
    pointwise = central_interval(survival, level)
    return xp.minimum(lower, pointwise[0]), xp.maximum(upper, pointwise[1])


def draw_quantiles(values: Array, shares: list[float]) -> list[Array]:
    """Quantiles along the first axis. Unlike NumPy's, they stay right beside infinite draws."""
    xp = namespace(values)
    ordered, answers = xp.sort(values, axis=0), []
    for share in shares:
        below, part = divmod(share * (len(ordered) - 1), 1)
        low, high = ordered[int(below)], ordered[min(int(below) + (part > 0), len(ordered) - 1)]
        finite = xp.isfinite(low) & xp.isfinite(high)
        between = low + part * (xp.where(finite, high, 0) - xp.where(finite, low, 0))
        answer = xp.where(xp.isinf(high) & xp.isfinite(low), high, between)
        answers.append(xp.where(xp.isnan(ordered[-1]), np.nan, answer)[()])
    return answers


def shift_in_spreads(moved: np.ndarray, original: np.ndarray) -> float:
    """How far some draws' median lies from that of others, at most, in standard deviations."""
    shares = [0.16, 0.5, 0.84]
    after, before = (draw_quantiles(values, shares) for values in (moved, original))
    with np.errstate(invalid="ignore", divide="ignore"):
        spread = np.maximum(after[2] - after[0], before[2] - before[0]) / 2
        shift = np.abs(after[1] - before[1]) / spread
    return float(np.max(shift, where=np.isfinite(shift) & (spread > 1e-9 * after[1]), initial=0))


def central_interval(values: Array, level: float) -> Limits:
    tail = (1 - confidence_level(level)) / 2
    lower, upper = draw_quantiles(values, [tail, 1 - tail])
    return lower, upper
