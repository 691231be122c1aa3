"""Curves whose intervals come from draws that they make themselves."""

from typing import TypedDict, Unpack

import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, namespace
from bayessurv.arrays.checks import probability
from bayessurv.arrays.seeds import Seed
from bayessurv.curves.core import as_times
from bayessurv.curves.curve import Curve, as_horizon
from bayessurv.curves.draws import Draws, central_interval, sup_norm_band


class Options(TypedDict, total=False):
    """The keywords of `sample` that an interval takes too."""

    draws: int
    seed: Seed


class Sampled(Curve):
    """A curve with a `sample` method. Each interval takes that method's `draws` and `seed`."""

    def sample(self, times: ArrayLike = None, draws: int = 4000, seed: Seed = None) -> Draws:
        raise NotImplementedError

    # Each draw's answer, of shape (draws, *batch, *points.shape). A horizon may be infinite.

    def _survival_draws(self, t: Array, **options: Unpack[Options]) -> Array:
        return self._sample_at(t, **options).survival(t)

    def _quantile_draws(self, p: Array, **options: Unpack[Options]) -> Array:
        return self._whole(**options).quantile(p)

    def _area_draws(self, horizon: Array, **options: Unpack[Options]) -> Array:
        return self._whole(**options)._area_draws(horizon)

    def _whole(self, **options: Unpack[Options]) -> Draws:
        """Draws that are exact at all times."""
        return self.sample(None, **options)

    def _sample_at(self, t: Array, **options: Unpack[Options]) -> Draws:
        xp = namespace(t)
        return self.sample(xp.maximum(t, 0) if t.size else xp.zeros(1), **options)

    def variance(self, t: ArrayLike, **options: Unpack[Options]) -> Array:
        """The variance of survival at `t`, across draws."""
        return self._survival_draws(as_times(t), **options).var(axis=0, ddof=1)

    def interval(
        self, t: ArrayLike, level: float = 0.95, **options: Unpack[Options]
    ) -> tuple[Array, Array]:
        """Equal-tailed limits (lower, upper) for survival at `t`."""
        return central_interval(self._survival_draws(as_times(t), **options), level)

    def band(
        self, t: ArrayLike, level: float = 0.95, **options: Unpack[Options]
    ) -> tuple[Array, Array]:
        """A sup-norm band over the times `t`, as `Draws.band` gives it."""
        t = as_times(t)
        lower, upper = sup_norm_band(self._survival_draws(t.reshape(-1), **options), level)
        return lower.reshape(self.shape + t.shape)[()], upper.reshape(self.shape + t.shape)[()]

    def quantile_interval(
        self, p: ArrayLike, level: float = 0.95, **options: Unpack[Options]
    ) -> tuple[Array, Array]:
        """Equal-tailed limits for `quantile(p)`."""
        return central_interval(self._quantile_draws(probability(p, "p"), **options), level)

    def restricted_mean_interval(
        self, horizon: ArrayLike, level: float = 0.95, **options: Unpack[Options]
    ) -> tuple[Array, Array]:
        """Equal-tailed limits for `restricted_mean(horizon)`."""
        return self._area_interval(as_horizon(horizon), level, **options)

    def mean_life_interval(
        self, level: float = 0.95, **options: Unpack[Options]
    ) -> tuple[Array, Array]:
        """Equal-tailed limits for `mean_life()`."""
        return self._area_interval(np.float64(np.inf), level, **options)

    def _area_interval(
        self, horizon: Array, level: float, **options: Unpack[Options]
    ) -> tuple[Array, Array]:
        return central_interval(self._area_draws(horizon, **options), level)

    def _uncertainty(self, method: str, *args: Array | float, seed: int = 0) -> object:
        return getattr(self, method)(*args, seed=seed)
