"""Curves whose intervals come from draws that they make themselves."""

from typing import ClassVar, Unpack

from bayessurv.arrays.boundary import Array, ArrayLike, namespace
from bayessurv.arrays.seeds import Seed
from bayessurv.curves.draw_statistics import ByDraws, Options
from bayessurv.curves.draws import Draws


class Sampled(ByDraws):
    """A curve with a `sample` method. Each interval takes that method's `draws` and `seed`."""

    takes_seed: ClassVar[bool] = True

    def sample(self, times: ArrayLike | None = None, draws: int = 4000, seed: Seed = None) -> Draws:
        raise NotImplementedError

    def survival_draws(self, t: Array, **options: Unpack[Options]) -> Array:
        xp = namespace(t)
        return self.sample(xp.maximum(t, 0) if t.size else xp.zeros(1), **options).survival(t)

    def quantile_draws(self, p: Array, **options: Unpack[Options]) -> Array:
        return self.whole_draws(**options).quantile(p)

    def area_draws(self, horizon: Array, **options: Unpack[Options]) -> Array:
        return self.whole_draws(**options).area_draws(horizon)

    def whole_draws(self, **options: Unpack[Options]) -> Draws:
        """Draws that are exact at all times."""
        return self.sample(None, **options)
