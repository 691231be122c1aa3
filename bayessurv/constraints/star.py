"""IFRA and DFRA: H(t) / t is monotone. A `sign` of 1 means rising, and −1 falling."""

import jax.numpy as jnp
from jax import lax

from bayessurv.arrays import lookup
from bayessurv.arrays.boundary import Array, Column, Scalar
from bayessurv.arrays.isotonic import isotonic
from bayessurv.arrays.node import column, note, static
from bayessurv.constraints.classes import STAR, AgeingClass
from bayessurv.constraints.horizon import UpToHorizon, profile
from bayessurv.curves.curve import Curve


class StarProjection(UpToHorizon):
    """t times the least, or greatest, H(s) / s from t to the horizon (Wang 1985, (2.1))."""

    time: Array = column()
    slope: Array = column()  # sign · H / t at each time.
    bound: Array = column()  # The least of those from just before each time on.
    sign: int = static()

    @staticmethod
    def _columns(curve: Curve, horizon: Scalar, sign: int) -> dict[str, Array]:
        at = profile(curve, horizon)
        slope = sign * lookup.ratio(at.hazard, at.time)
        before = sign * lookup.ratio(at.hazard_before, at.time_before)
        bound = lax.cummin(
            jnp.where(at.time > 0, jnp.minimum(slope, before), jnp.inf), reverse=True
        )
        return {"time": at.time, "slope": jnp.where(at.time > 0, slope, -jnp.inf), "bound": bound}

    def _inside(self, t: Column) -> Column:
        passed, own = lookup.count_through(self.time, t), self.source.cumulative_at(t)
        ceiling = lookup.next_row(self.bound, passed, jnp.inf)
        # The floor matters only between the grid times of a curve that is no step curve.
        slope = jnp.maximum(
            self.sign * lookup.ratio(own, t), lookup.after_rows(self.slope, passed, -jnp.inf)
        )
        at_zero = 0 if self.sign > 0 else own
        return jnp.where(t > 0, self.sign * t * jnp.minimum(slope, ceiling), at_zero)

    def knots(self) -> Column:
        if self.sign > 0:
            return self.time
        # The majorant also bends where it leaves a step for a ray.
        bend = jnp.nan_to_num(self.time * self.slope / lookup.following(self.bound, -jnp.inf))
        bend = jnp.clip(bend, self.time, lookup.following(self.time, self.horizon))
        return jnp.stack([self.time, bend], axis=-1).ravel()

    @property
    def ageing_class(self) -> AgeingClass:
        return STAR[self.sign]

    def heading(self) -> str:
        name = "IFRA minorant" if self.sign > 0 else "DFRA majorant"
        return f"{name} of {self.source.heading()}"


class Polygon(UpToHorizon):
    """A cumulative hazard that is linear between its knots."""

    time: Array = column()
    heights: Array = column()
    name: str = note(default="Polygon")

    @staticmethod
    def _even(curve: Curve, horizon: Scalar, start: Scalar, cells: int) -> dict[str, Array]:
        time = jnp.linspace(start, horizon, cells + 1, dtype=horizon.dtype)
        valid = (start >= 0) & (start < horizon)
        return {"time": time, "heights": jnp.where(valid, curve.cumulative_at(time), jnp.nan)}

    @staticmethod
    def _projected(curve: Curve, horizon: Scalar, sign: int) -> dict[str, Array]:
        """Wang's projection from the values on a grid alone, with no left limits."""
        at = profile(curve, horizon)
        on_grid = jnp.append(lookup.at_or_before(curve.knots(), horizon), False) & (at.time > 0)
        slope = sign * lookup.ratio(at.hazard, at.time)
        least = lax.cummin(jnp.where(on_grid, slope, jnp.inf), reverse=True)
        final = jnp.max(jnp.where(on_grid, jnp.arange(on_grid.size), -1))
        slope = sign * jnp.where(jnp.arange(on_grid.size) <= final, least, slope[final])
        heights = jnp.where(at.time > 0, at.time * slope, at.hazard * (sign < 0))
        return {"time": at.time, "heights": heights}

    def _inside(self, t: Column) -> Column:
        passed = lookup.count_through(self.time, t)
        start = lookup.after_rows(self.time, passed, 0)
        low = lookup.after_rows(self.heights, passed, 0)
        end, high = (jnp.take(x, passed, mode="clip") for x in (self.time, self.heights))
        rise = (high - low) * lookup.ratio(t - start, end - start)
        return jnp.where(lookup.at_or_before(t, start) | (high == low), low, low + rise)

    def knots(self) -> Column:
        return self.time

    def heading(self) -> str:
        return f"{self.name} of {self.source.heading()}"


class IsotonicSlopes(UpToHorizon):
    """t times a slope that is linear between knots, kept from falling by a floor and a ceiling."""

    time: Array = column()
    slope: Array = column()
    floor: Array = column()
    ceiling: Array = column()
    sign: int = static()

    @staticmethod
    def _targets(curve: Curve, horizon: Scalar) -> tuple[Array, Array, Array]:
        """The times, the hazard that each slope should meet, and where there is one to meet."""
        at, table = profile(curve, horizon), curve.data_table()
        counted = at.time > lookup.previous(at.time, 0)
        if table is not None:
            died = lookup.step_at(table.time, jnp.cumsum(table.deaths), at.time, 0)
            counted &= died > lookup.previous(died, 0)
        if not curve.traits.on_grid:
            return at.time, (at.hazard + at.hazard_before) / 2, counted
        on_grid = jnp.append(lookup.at_or_before(curve.knots(), horizon), False)
        return at.time, at.hazard, counted & on_grid

    @staticmethod
    def _columns(
        curve: Curve, horizon: Scalar, variance: Column | None, sign: int
    ) -> dict[str, Array]:
        time, hazard, counted = IsotonicSlopes._targets(curve, horizon)
        if variance is None:
            table = curve.data_table()
            assert table is not None
            variance = lookup.step_at(table.time, jnp.cumsum(table.greenwood_steps), time, 0)
        counted &= jnp.isfinite(hazard) & (variance > 0)
        weights = jnp.where(counted, lookup.ratio((time / horizon) ** 2, variance), 0)
        fit = sign * isotonic(sign * lookup.ratio(hazard, time), weights)
        # Rows in between take the line through their counted neighbours; the ends hold.
        row = jnp.arange(time.size)
        left = lax.cummax(jnp.where(counted, row, -1))
        right = lax.cummin(jnp.where(counted, row, time.size), reverse=True)
        left, right = jnp.where(left < 0, right, left), jnp.where(right == time.size, left, right)
        share = lookup.ratio(time - time[left], time[right] - time[left])
        slope = fit[left] + share * (fit[right] - fit[left])
        overall = curve.cumulative_at(horizon[None])[0] / horizon
        # Under a falling slope the product can overshoot the next fitted height, or fall.
        floor = lax.cummax(jnp.where(counted, time * fit, 0))
        ceiling = lax.cummin(jnp.where(counted, floor, jnp.inf), reverse=True)
        slope = jnp.where(counted.any(), slope, overall)
        return {"time": time, "slope": slope, "floor": floor, "ceiling": ceiling}

    def _inside(self, t: Column) -> Column:
        hazard = jnp.where(
            t > 0, t * jnp.interp(t / self.horizon, self.time / self.horizon, self.slope), 0
        )
        if self.sign > 0:
            return hazard
        passed = lookup.count_through(self.time, t)
        ceiling = lookup.next_row(self.ceiling, passed, jnp.inf)
        hazard = jnp.clip(hazard, lookup.after_rows(self.floor, passed, 0), ceiling)
        # A falling average allows an atom at time 0.
        return jnp.maximum(hazard, self.source.cumulative_at(jnp.zeros(1, t.dtype)))

    def knots(self) -> Column:
        return self.time

    @property
    def ageing_class(self) -> AgeingClass:
        return STAR[self.sign]

    def heading(self) -> str:
        return f"Isotonic {self.ageing_class.name} fit of {self.source.heading()}"
