"""The mathematics of a curve that is computed from another when it is asked."""

from typing import Self

import jax.numpy as jnp

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, Column, Scalar
from bayessurv.arrays.lookup import at_or_before, carrying_nan
from bayessurv.arrays.node import static
from bayessurv.curves.answers import Answers
from bayessurv.curves.formula import Extent, Formula, Traits
from bayessurv.curves.numerics import step_area, step_quantile
from bayessurv.data.risk_table import RiskTable


class Wrapper(Formula):
    """A curve that shares its knots, its data and its bounds with `source`."""

    source: Formula

    @property
    def traits(self) -> Traits:
        inner = self.source.traits
        return Traits(follows_guess=inner.follows_guess, point_cost=inner.point_cost)

    def knots(self) -> Column:
        return self.source.knots()

    def landmarks(self, age: Scalar) -> Column:
        return self.source.landmarks(age)

    def data_table(self) -> RiskTable | None:
        return self.source.data_table()

    def extent(self, age: Scalar | None = None) -> Extent:
        return self.source.extent()

    def blind_from(self, age: Scalar) -> Column:
        return self.source.blind_from(age)

    def workspace(self, points: int, sweeps: bool) -> int:
        return max(super().workspace(points, sweeps), self.source.workspace(points, False))

    def quantile_at(self, p: Column) -> Column:
        if not self.traits.is_step:
            return super().quantile_at(p)
        knots = self.knots()
        return step_quantile(knots, self.survival_at(knots), p, self.extent().last)

    def area_to(self, horizon: Column) -> Column:
        if not self.traits.is_step:
            return super().area_to(horizon)
        area = step_area(self.drop_times(), jnp.nan_to_num(self.survival_at(self.knots())), horizon)
        end = jnp.asarray(self.extent().end, horizon.dtype)
        return jnp.where(at_or_before(horizon, end), area, jnp.nan)

    def heading(self) -> str:
        return f"{self.title} of {self.source.heading()}"


class GivenAge(Wrapper):
    """`source` for those who outlive `age`; with `restart`, time counts from that age."""

    age: Array
    restart: bool = static(default=False)

    @property
    def traits(self) -> Traits:
        return self.source.traits

    @property
    def _origin(self) -> Scalar:
        return self.age * self.restart

    def _source_time(self, t: Array) -> Array:
        return jnp.maximum(t + self._origin, self.age)

    def _own_time(self, t: Array | float) -> Array:
        return jnp.maximum(t, self.age) - self._origin

    def is_valid(self) -> Scalar:
        reached = jnp.isfinite(self.source.cumulative_at(self.age[None])[0])
        return super().is_valid() & reached & (self.age >= 0)

    def unconstrained(self) -> Self:
        plain = self.source.unconstrained() if isinstance(self.source, Answers) else self.source
        return self if plain is self.source else self._replace(source=plain)

    def cumulative_at(self, t: Column) -> Column:
        both = self.source.cumulative_at(jnp.append(self._source_time(t), self.age))
        return both[:-1] - both[-1]

    def hazard_at(self, t: Column) -> Column:
        hazard = self.source.hazard_at(self._source_time(t))
        return jnp.where(t + self._origin < self.age, 0, hazard)

    def knots(self) -> Column:
        return self._own_time(self.source.knots())

    def drop_times(self) -> Column:
        return self._own_time(self.source.drop_times())

    def landmarks(self, age: Scalar) -> Column:
        return self._own_time(self.source.landmarks(self._source_time(age)))

    def blind_from(self, age: Scalar) -> Column:
        return self._own_time(self.source.blind_from(self._source_time(age)))

    def extent(self, age: Scalar | None = None) -> Extent:
        return Extent(*map(self._own_time, self.source.extent(self.age)))

    def data_table(self) -> RiskTable | None:
        table = self.source.data_table()
        return None if table is None else each(table_after, table, self.age, restart=self.restart)

    def heading(self) -> str:
        return f"{self.source.heading()}, {'remaining life' if self.restart else 'conditional'}"


def table_after(table: RiskTable, age: Scalar, restart: bool) -> RiskTable:
    """The table of those who outlive `age`, which may be empty."""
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
        size=carrying_nan(size, table.size),
        **counts,
    )
