"""Step curves."""

from typing import ClassVar

import jax.numpy as jnp
from jax import lax

from bayessurv.arrays.boundary import Array, Column, Scalar
from bayessurv.arrays.lookup import at_or_before, step_at
from bayessurv.arrays.node import column, note, static
from bayessurv.curves.curve import Curve
from bayessurv.curves.formula import Extent, Traits
from bayessurv.curves.numerics import step_area, step_quantile
from bayessurv.data.risk_table import RiskTable

TAILS = ("hold", "nan", "zero")


class Steps(Curve):
    """A curve that starts at 1 and takes `values` from its knots on.

    Past the last knot it holds its value, is NaN unless it has reached 0, or drops to 0. With the
    tail "grid" the knots only sample some other curve, which is NaN past them.
    """

    values: Array = column()
    table: RiskTable | None = None
    tail: str = static(default="hold")

    @property
    def traits(self) -> Traits:
        return Traits(is_step=True, on_grid=self.tail == "grid")

    def data_table(self) -> RiskTable | None:
        return self.table

    def survival_at(self, t: Column) -> Column:
        return self.with_tail(t, step_at(self.knots(), self.values, t, 1), 0)

    def with_tail(self, t: Array, inside: Array, at_zero: float) -> Array:
        """Apply the tail to something that is `at_zero` where the curve has dropped to 0."""
        if self.tail == "zero":
            return jnp.where(at_or_before(t, self.knots()[-1]), inside, at_zero)
        return inside if self.tail == "hold" else self.within_end(t, inside)

    def within_end(self, t: Array, values: Array) -> Array:
        return jnp.where(at_or_before(t, jnp.asarray(self.extent().end)), values, jnp.nan)

    def extent(self, age: Scalar | None = None) -> Extent:
        final = self.knots()[-1]
        at_zero = ((self.values[-1] == 0) | (self.tail == "zero")) & (self.tail != "grid")
        known = jnp.where(at_zero, jnp.inf, final)
        extent = super().extent()._replace(observed=known, known=known)
        return extent.ending(
            known if self.tail in ("nan", "grid") else jnp.full_like(known, jnp.inf)
        )

    def blind_from(self, age: Scalar) -> Column:
        table = self.table
        if table is None or table.entered is None or self.traits.on_grid:
            return super().blind_from(age)
        return table.emptied(age)

    def quantile_at(self, p: Column) -> Column:
        time = self.knots()
        quantile = step_quantile(time, lax.cummin(jnp.asarray(self.values)), p, time[-1])
        return jnp.minimum(quantile, time[-1]) if self.tail == "zero" else quantile

    def area_to(self, horizon: Column) -> Column:
        area = step_area(self.drop_times(), self.values, self.reach(horizon))
        return self.within_end(horizon, area)

    def reach(self, horizon: Array) -> Array:
        return jnp.minimum(horizon, self.knots()[-1]) if self.tail == "zero" else horizon


class StepCurve(Steps):
    """Steps at knots of their own."""

    time: Array = column()
    centres: Array | None = column(
        default=None
    )  # Where each step's drop falls on average, if earlier.
    name: str = note(default="Step curve")

    title: ClassVar[str] = "Step curve"

    def knots(self) -> Column:
        return self.time

    def drop_times(self) -> Column:
        return self.time if self.centres is None else self.centres

    def heading(self) -> str:
        return self.name
