"""Curves that are computed from other curves when they are asked."""

import math
from typing import Any, ClassVar

import jax.numpy as jnp

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array
from bayessurv.arrays.lookup import at_or_before
from bayessurv.arrays.node import column, static
from bayessurv.curves.curve import Curve
from bayessurv.curves.numerics import step_area, step_quantile
from bayessurv.curves.parametric import Parametric
from bayessurv.data.risk_table import RiskTable


class Derived(Curve):
    """A curve that shares its knots, its data and its end with `source`."""

    source: Curve

    @property
    def _on_grid(self) -> bool:
        return self._is_step and self.source._on_grid

    @property
    def _has_table(self) -> bool:
        return self.source._has_table

    @property
    def _cost_per_point(self) -> int:
        return self.source._cost_per_point

    def _knots(self) -> Array:
        return self.source._knots()

    def _table(self) -> RiskTable | None:
        return self.source._table()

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
        knots = self._knots()
        area = step_area(knots, jnp.nan_to_num(self._survival(knots)), horizon)
        return jnp.where(at_or_before(horizon, self._end()), area, jnp.nan)

    def _heading(self) -> str:
        return f"{self._title} of {self.source._heading()}"


class Conditional(Derived):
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

    def _table(self) -> RiskTable | None:
        table = self.source._table()
        if table is None:
            return None
        # A posterior is defined past its data, where the table is merely empty.
        later = table_after(table, self.age, self.restart)
        return later._replace(size=jnp.nan_to_num(later.size) + 0 * table.size)

    def _last(self) -> Array:
        if isinstance(self.source, Parametric):
            # Until one in a hundred of those who reached the age is left.
            level = self.source._cumulative(self.age[None]) + math.log(100)
            return self.source._time_at_hazard(level)[0] - self._origin
        return jnp.maximum(self.source._last(), self.age) - self._origin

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
