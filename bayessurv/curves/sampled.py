"""Curves whose intervals come from draws that they make themselves."""

from typing import Any

from bayessurv.arrays.boundary import Array, ArrayLike, namespace
from bayessurv.arrays.checks import probability
from bayessurv.arrays.seeds import Seed
from bayessurv.curves.core import as_times
from bayessurv.curves.curve import Curve, as_horizon
from bayessurv.curves.draws import Draws


class Sampled(Curve):
    """A curve with a `sample` method. Each interval takes that method's `draws` and `seed`."""

    def sample(self, times: ArrayLike = None, draws: int = 4000, seed: Seed = None) -> Draws:
        raise NotImplementedError

    def _grid_to(self, end: Array) -> Array:
        """Times up to `end`, dense enough for quantiles and areas; None if any grid is exact."""
        return None

    def _grid_for_quantiles(self, p: Array) -> Array:
        return None

    def _sample_at(self, t: Array, **options: Any) -> Draws:
        xp = namespace(t)
        return self.sample(xp.maximum(t, 0) if t.size else xp.zeros(1), **options)

    def variance(self, t: ArrayLike, **options: Any) -> Array:
        """The variance of survival at `t`, from ``sample(t, **options)``."""
        return self._sample_at(as_times(t), **options).variance(t)

    def interval(self, t: ArrayLike, level: float = 0.95, **options: Any) -> tuple[Array, Array]:
        """Equal-tailed limits for survival at `t`, from ``sample(t, **options)``."""
        return self._sample_at(as_times(t), **options).interval(t, level)

    def band(self, t: ArrayLike, level: float = 0.95, **options: Any) -> tuple[Array, Array]:
        """A sup-norm band over the times `t`, from ``sample(t, **options)``."""
        return self._sample_at(as_times(t), **options).band(t, level)

    def quantile_interval(
        self, p: ArrayLike, level: float = 0.95, **options: Any
    ) -> tuple[Array, Array]:
        """Equal-tailed limits for `quantile(p)`, from draws on a fine grid."""
        grid = self._grid_for_quantiles(probability(p, "p"))
        return self.sample(grid, **options).quantile_interval(p, level)

    def restricted_mean_interval(
        self, horizon: ArrayLike, level: float = 0.95, **options: Any
    ) -> tuple[Array, Array]:
        """Equal-tailed limits for `restricted_mean(horizon)`, from draws on a fine grid."""
        grid = self._grid_to(as_horizon(horizon).max())
        return self.sample(grid, **options).restricted_mean_interval(horizon, level)

    def _uncertainty(self, method: str, *args: Any, seed: int = 0) -> Any:
        return getattr(self, method)(*args, seed=seed)
