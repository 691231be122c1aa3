"""A step curve, such as an earlier study's, in the place of a prior's guess."""

from typing import Self

import jax.numpy as jnp
from jax import lax

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, Column, Scalar
from bayessurv.arrays.checks import holds
from bayessurv.arrays.lookup import count_below, next_row, rounding, step_at, with_moment_after
from bayessurv.arrays.node import column, note
from bayessurv.arrays.selection import all_values
from bayessurv.curves.curve import Curve
from bayessurv.curves.draws import Draws
from bayessurv.curves.formula import Extent, Traits
from bayessurv.distributions.families import Parametric

# The cumulative hazard where the curve is 0. Survival underflows there, but the hazard stays
# finite, so that new data may outlive the guess, as Ferguson's posterior allows.
_EXTINCT = 800.0


class StepGuess(Parametric):
    """Atoms at `time`, from each of which on the cumulative hazard is `heights`."""

    time: Array = column()
    heights: Array = column()
    name: str = note(default="Step curve")

    @classmethod
    def of(cls, curve: Curve) -> Self:
        if isinstance(curve, cls):
            return curve
        if isinstance(curve, Draws):
            raise ValueError("A guess is one curve, not draws. Pass the estimate itself.")
        time, heights = each(_atoms, curve)
        if not holds(all_values(heights) >= 0):
            raise ValueError(
                f"{curve.heading()} is undefined (NaN) at late times, and a guess must cover all. "
                "Make it with tail='hold' or tail='zero'."
            )
        if not holds(~(curve.survival(0.0) < 1)):
            raise ValueError("A guess cannot drop at time 0. Pass curve.conditional(0) instead.")
        return cls(time=time, heights=heights, name=curve.heading(), labels=curve.labels)

    def cumulative_at(self, t: Column) -> Column:
        return step_at(self.time, self.heights, t, 0)

    def log_hazard_at(self, t: Column) -> Column:
        return jnp.full_like(t, -jnp.inf)

    def time_at_hazard(self, level: Column) -> Column:
        before = count_below(self.heights, jnp.minimum(level, _EXTINCT))
        return jnp.where(level > 0, next_row(self.time, before, jnp.inf), 0)

    def knots(self) -> Column:
        return self.time

    def extent(self, age: Scalar | None = None) -> Extent:
        return Extent(0.0, self.time[-1])

    def is_valid(self) -> Scalar:
        return jnp.all(self.heights >= 0) & (
            self.cumulative_at(jnp.zeros_like(self.time[:1]))[0] == 0
        )

    @property
    def traits(self) -> Traits:
        return Traits(is_step=True)

    def heading(self) -> str:
        return self.name


def moment_before(time: Array) -> Array:
    """The last moment that counts as earlier than each time."""
    return time * (1 - 2 * rounding(time))


def _atoms(curve: Curve) -> tuple[Array, Array]:
    time = with_moment_after(curve.knots())  # Where a tail of "zero" drops.
    return time, lax.cummax(jnp.minimum(curve.cumulative_at(time), _EXTINCT))
