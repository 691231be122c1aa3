"""Step curves."""

from typing import ClassVar

import jax.numpy as jnp
from jax import lax

from bayessurv.arrays.boundary import Array
from bayessurv.arrays.lookup import at_or_before, step_at
from bayessurv.arrays.node import column, note, static
from bayessurv.curves.curve import Curve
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
    tail: str = static("hold")

    @property
    def _is_step(self) -> bool:
        return True

    @property
    def _on_grid(self) -> bool:
        return self.tail == "grid"

    @property
    def _has_table(self) -> bool:
        return self.table is not None

    def _table(self) -> RiskTable | None:
        return self.table

    def _survival(self, t: Array) -> Array:
        return self._with_tail(t, step_at(self._knots(), self.values, t, 1), 0)

    def _with_tail(self, t: Array, inside: Array, at_zero: float) -> Array:
        """Apply the tail to something that is `at_zero` where the curve has dropped to 0."""
        if self.tail == "zero":
            return jnp.where(at_or_before(t, self._knots()[-1]), inside, at_zero)
        return inside if self.tail == "hold" else self._inside(t, inside)

    def _inside(self, t: Array, values: Array) -> Array:
        return jnp.where(at_or_before(t, self._end()), values, jnp.nan)

    def _known(self) -> Array:
        last = self._knots()[-1]
        if self.tail == "grid":
            return last
        return jnp.where((self.values[-1] == 0) | (self.tail == "zero"), jnp.inf, last)

    def _end(self) -> Array:
        return (
            self._known()
            if self.tail in ("nan", "grid")
            else jnp.asarray(jnp.inf, self.values.dtype)
        )

    def _blind_from(self, age: Array) -> Array:
        table = self.table
        if table is None or table.entered is None or self._on_grid:
            return super()._blind_from(age)
        return table._emptied(age)

    def _quantile(self, p: Array) -> Array:
        time = self._knots()
        quantile = step_quantile(time, lax.cummin(self.values), p, time[-1])
        return jnp.minimum(quantile, time[-1]) if self.tail == "zero" else quantile

    def _area(self, horizon: Array) -> Array:
        area = step_area(self._drop_times(), self.values, self._reach(horizon))
        return self._inside(horizon, area)

    def _reach(self, horizon: Array) -> Array:
        return jnp.minimum(horizon, self._knots()[-1]) if self.tail == "zero" else horizon


class StepCurve(Steps):
    """Steps at knots of their own."""

    time: Array = column()
    centres: Array | None = column(None)  # Where each step's drop falls on average, if earlier.
    name: str = note("Step curve")

    _title: ClassVar[str] = "Step curve"

    def _knots(self) -> Array:
        return self.time

    def _drop_times(self) -> Array:
        return self.time if self.centres is None else self.centres

    def _heading(self) -> str:
        return self.name
