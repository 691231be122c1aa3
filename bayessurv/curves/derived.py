"""Curves that are computed from other curves when they are asked."""

from typing import Any, ClassVar

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array
from bayessurv.arrays.node import column
from bayessurv.curves.curve import Curve
from bayessurv.curves.sourced import Sourced


class Derived(Sourced, Curve):
    """The base of what an operator returns."""

    source: Curve


class MeanCurve(Derived):
    """The pointwise mean of draws, which are the hidden axis of `members`."""

    members: Curve = column()

    _title: ClassVar[str] = "Mean"

    @property
    def _has_density(self) -> bool:
        return self.source._has_density

    @property
    def _is_step(self) -> bool:
        return self.source._is_step

    def _mean(self, method: str, points: Array) -> Array:
        return each(_call, self.members, points, method=method).mean(axis=0)

    def _survival(self, t: Array) -> Array:
        return self._mean("_survival", t)

    def _density(self, t: Array) -> Array:
        return self._mean("_density", t)

    def _area(self, horizon: Array) -> Array:
        return self._mean("_area", horizon)

    def _work(self, method: str, points: int) -> int:
        return self.members.shape[-1] * self.members._work(method, points)

    def _ask(self, method: str, points: Array, *extra: Any, **static: Any) -> Any:
        if method in ("_survival", "_density", "_area"):
            # Asked from outside, the draws run in chunks.
            draws = self.members._ask(method, points, *extra, **static)
            return draws.mean(axis=self._rank)
        return super()._ask(method, points, *extra, **static)


def _call(curve: Curve, points: Array, method: str) -> Array:
    return getattr(curve, method)(points)
