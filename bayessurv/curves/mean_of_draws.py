"""The mean of draws that are not plain steps on one grid."""

from typing import ClassVar

import jax

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, Column, T
from bayessurv.arrays.node import column
from bayessurv.curves.curve import Curve, Derived
from bayessurv.curves.formula import AREA, DENSITY, SURVIVAL, Question, Traits


class MeanCurve(Derived):
    """The pointwise mean of draws, which are the hidden axis of `members`."""

    members: Curve = column()

    title: ClassVar[str] = "Mean"

    @property
    def traits(self) -> Traits:
        return self.source.traits

    def survival_at(self, t: Column) -> Column:
        return each(SURVIVAL.kernel, self.members, t).mean(axis=0)

    def density_at(self, t: Column) -> Column:
        return each(DENSITY.kernel, self.members, t).mean(axis=0)

    def area_to(self, horizon: Column) -> Column:
        return each(AREA.kernel, self.members, horizon).mean(axis=0)

    def workspace(self, points: int, sweeps: bool) -> int:
        return self.members.shape[-1] * self.members.workspace(points, sweeps)

    def answer(self, question: Question[T], points: Array, *extra: object, **static: object) -> T:
        if question not in (SURVIVAL, DENSITY, AREA):
            return super().answer(question, points, *extra, **static)
        # Asked from outside, the draws run in chunks.
        draws = self.members.answer(question, points)
        return jax.tree.map(lambda values: values.mean(axis=self._rank), draws)
