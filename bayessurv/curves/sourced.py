"""The mathematics of a curve that is computed from another when it is asked."""

import jax.numpy as jnp

from bayessurv.arrays.boundary import Array
from bayessurv.arrays.lookup import at_or_before
from bayessurv.arrays.node import static
from bayessurv.curves.core import CurveCore
from bayessurv.curves.numerics import step_area, step_quantile
from bayessurv.data.risk_table import RiskTable


class Sourced(CurveCore):
    """A curve that shares its knots, its data and its end with `source`."""

    source: CurveCore

    @property
    def _on_grid(self) -> bool:
        return self._is_step and self.source._on_grid

    @property
    def _has_table(self) -> bool:
        return self.source._has_table

    @property
    def _follows_guess(self) -> bool:
        return self.source._follows_guess

    @property
    def _cost_per_point(self) -> int:
        return self.source._cost_per_point

    def _knots(self) -> Array:
        return self.source._knots()

    def _landmarks(self, age: Array) -> Array:
        return self.source._landmarks(age)

    def _table(self) -> RiskTable | None:
        return self.source._table()

    def _stored_table(self) -> RiskTable | None:
        return self.source._stored_table()

    def _observed(self) -> Array:
        return jnp.minimum(self.source._observed(), self._known())

    def _blind_from(self, age: Array) -> Array:
        return self.source._blind_from(age)

    def _last(self) -> Array:
        return jnp.minimum(self.source._last(), self._end())

    def _end(self) -> Array:
        return self.source._end()

    def _known(self) -> Array:
        return jnp.minimum(self.source._known(), self._end())

    def _work(self, method: str, points: int) -> int:
        return max(super()._work(method, points), self.source._work("_survival", points))

    def _quantile(self, p: Array) -> Array:
        if not self._is_step:
            return super()._quantile(p)
        knots = self._knots()
        return step_quantile(knots, self._survival(knots), p, self._last())

    def _area(self, horizon: Array) -> Array:
        if not self._is_step:
            return super()._area(horizon)
        survival = jnp.nan_to_num(self._survival(self._knots()))
        area = step_area(self._drop_times(), survival, horizon)
        return jnp.where(at_or_before(horizon, self._end()), area, jnp.nan)

    def _heading(self) -> str:
        return f"{self._title} of {self.source._heading()}"


class GivenAge(Sourced):
    """`source` for those who outlive `age`; with `restart`, time counts from that age."""

    age: Array
    restart: bool = static(False)

    @property
    def _is_step(self) -> bool:
        return self.source._is_step

    @property
    def _has_density(self) -> bool:
        return self.source._has_density

    @property
    def _origin(self) -> Array:
        return self.age * self.restart

    def _valid(self) -> Array:
        reached = jnp.isfinite(self.source._cumulative(self.age[None])[0])
        return super()._valid() & reached & (self.age >= 0)

    def _source_time(self, t: Array) -> Array:
        return jnp.maximum(t + self._origin, self.age)

    def _cumulative(self, t: Array) -> Array:
        both = self.source._cumulative(jnp.append(self._source_time(t), self.age))
        return both[:-1] - both[-1]

    def _hazard(self, t: Array) -> Array:
        return jnp.where(t + self._origin < self.age, 0, self.source._hazard(self._source_time(t)))

    def _knots(self) -> Array:
        return jnp.maximum(self.source._knots(), self.age) - self._origin

    def _drop_times(self) -> Array:
        return jnp.maximum(self.source._drop_times(), self.age) - self._origin

    def _landmarks(self, age: Array) -> Array:
        return self.source._landmarks(self._source_time(age)) - self._origin

    def _observed(self) -> Array:
        return jnp.maximum(self.source._observed(), self.age) - self._origin

    def _blind_from(self, age: Array) -> Array:
        return self.source._blind_from(self._source_time(age)) - self._origin

    def _stored_table(self) -> None:
        return None

    def _table(self) -> RiskTable | None:
        table = self.source._table()
        if table is None:
            return None
        # A posterior is defined past its data, where the table is merely empty.
        later = table_after(table, self.age, self.restart)
        return later._replace(size=jnp.nan_to_num(later.size) + 0 * table.size)

    def _last(self) -> Array:
        return self.source._last_given(self.age) - self._origin

    def _end(self) -> Array:
        return self.source._end() - self._origin

    def _known(self) -> Array:
        return self.source._known() - self._origin

    def _heading(self) -> str:
        return f"{self.source._heading()}, {'remaining life' if self.restart else 'conditional'}"


def table_after(table: RiskTable, age: Array, restart: bool) -> RiskTable:
    """The table of those who outlive `age`."""
    later = ~at_or_before(table.time, age)
    counts = {
        name: jnp.where(later, getattr(table, name), 0)
        for name in ("deaths", "censored", "inclusive", "entered")
        if getattr(table, name) is not None
    }
    size = jnp.sum(counts["deaths"] + counts["censored"])
    return table._replace(
        time=jnp.maximum(table.time, age) - age * restart,
        at_risk=jnp.where(later, table.at_risk, table.at_risk[jnp.argmax(later)] * later.any()),
        size=jnp.where(table._valid() & (size > 0) & (age >= 0), size, jnp.nan),
        **counts,
    )
