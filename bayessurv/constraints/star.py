"""IFRA and DFRA: H(t) / t is monotone. A `sign` of 1 means rising, and −1 falling."""

import jax.numpy as jnp
from jax import lax

from bayessurv.arrays.boundary import Array
from bayessurv.arrays.isotonic import isotonic
from bayessurv.arrays.lookup import (
    after_rows,
    at_or_before,
    count_through,
    following,
    previous,
    ratio,
    step_at,
)
from bayessurv.arrays.node import column, note, static
from bayessurv.constraints.horizon import UpToHorizon, profile
from bayessurv.curves.curve import Curve


class StarProjection(UpToHorizon):
    """t times the least, or greatest, H(s) / s from t to the horizon (Wang 1985, (2.1))."""

    time: Array = column()
    slope: Array = column()  # sign · H / t at each time.
    bound: Array = column()  # The least of those from just before each time on.
    sign: int = static()

    @staticmethod
    def _columns(curve: Curve, horizon: Array, sign: int) -> dict[str, Array]:
        at = profile(curve, horizon)
        slope, before = (
            sign * ratio(at.hazard, at.time),
            sign * ratio(at.hazard_before, at.time_before),
        )
        bound = lax.cummin(
            jnp.where(at.time > 0, jnp.minimum(slope, before), jnp.inf), reverse=True
        )
        return {"time": at.time, "slope": jnp.where(at.time > 0, slope, -jnp.inf), "bound": bound}

    def _inside(self, t: Array) -> Array:
        passed, own = count_through(self.time, t), self.source._cumulative(t)
        ceiling = self.bound.at[passed].get(mode="fill", fill_value=jnp.inf)
        # The floor matters only between the grid times of a curve that is no step curve.
        slope = jnp.maximum(self.sign * ratio(own, t), after_rows(self.slope, passed, -jnp.inf))
        at_zero = 0 if self.sign > 0 else own
        return jnp.where(t > 0, self.sign * t * jnp.minimum(slope, ceiling), at_zero)

    def _knots(self) -> Array:
        if self.sign > 0:
            return self.time
        # The majorant also bends where it leaves a step for a ray.
        bend = jnp.nan_to_num(self.time * self.slope / following(self.bound, -jnp.inf))
        bend = jnp.clip(bend, self.time, following(self.time, self.horizon))
        return jnp.stack([self.time, bend], axis=-1).ravel()

    def _heading(self) -> str:
        name = "IFRA minorant" if self.sign > 0 else "DFRA majorant"
        return f"{name} of {self.source._heading()}"


class Polygon(UpToHorizon):
    """A cumulative hazard that is linear between its knots."""

    time: Array = column()
    heights: Array = column()
    name: str = note("Polygon")

    @staticmethod
    def _even(curve: Curve, horizon: Array, start: Array, cells: int) -> dict[str, Array]:
        time = jnp.linspace(start, horizon, cells + 1, dtype=horizon.dtype)
        valid = (start >= 0) & (start < horizon)
        return {"time": time, "heights": jnp.where(valid, curve._cumulative(time), jnp.nan)}

    @staticmethod
    def _projected(curve: Curve, horizon: Array, sign: int) -> dict[str, Array]:
        """Wang's projection from the values on a grid alone, with no left limits."""
        at = profile(curve, horizon)
        on_grid = jnp.append(at_or_before(curve._knots(), horizon), False) & (at.time > 0)
        slope = sign * ratio(at.hazard, at.time)
        least = lax.cummin(jnp.where(on_grid, slope, jnp.inf), reverse=True)
        final = jnp.max(jnp.where(on_grid, jnp.arange(on_grid.size), -1))
        slope = sign * jnp.where(jnp.arange(on_grid.size) <= final, least, slope[final])
        heights = jnp.where(at.time > 0, at.time * slope, at.hazard * (sign < 0))
        return {"time": at.time, "heights": heights}

    def _inside(self, t: Array) -> Array:
        passed = count_through(self.time, t)
        start, low = after_rows(self.time, passed, 0), after_rows(self.heights, passed, 0)
        end, high = (x.at[passed].get(mode="clip") for x in (self.time, self.heights))
        rise = (high - low) * ratio(t - start, end - start)
        return jnp.where(at_or_before(t, start) | (high == low), low, low + rise)

    def _knots(self) -> Array:
        return self.time

    def _heading(self) -> str:
        return f"{self.name} of {self.source._heading()}"


class IsotonicSlopes(UpToHorizon):
    """t times a slope that is linear between knots, kept from falling by a floor and a ceiling."""

    time: Array = column()
    slope: Array = column()
    floor: Array = column()
    ceiling: Array = column()
    sign: int = static()

    @staticmethod
    def _targets(curve: Curve, horizon: Array) -> tuple[Array, Array, Array]:
        """The times, the hazard that each slope should meet, and where there is one to meet."""
        at, table = profile(curve, horizon), curve._table()
        counted = at.time > previous(at.time, 0)
        if table is not None:
            died = step_at(table.time, jnp.cumsum(table.deaths), at.time, 0)
            counted &= died > previous(died, 0)
        if not curve._on_grid:
            return at.time, (at.hazard + at.hazard_before) / 2, counted
        on_grid = jnp.append(at_or_before(curve._knots(), horizon), False)
        return at.time, at.hazard, counted & on_grid

    @staticmethod
    def _columns(
        curve: Curve, horizon: Array, variance: Array | None, sign: int
    ) -> dict[str, Array]:
        time, hazard, counted = IsotonicSlopes._targets(curve, horizon)
        if variance is None:
            table = curve._table()
            assert table is not None
            variance = step_at(table.time, jnp.cumsum(table._greenwood_steps), time, 0)
        counted &= jnp.isfinite(hazard) & (variance > 0)
        weights = jnp.where(counted, ratio((time / horizon) ** 2, variance), 0)
        fit = sign * isotonic(sign * ratio(hazard, time), weights)
        # Rows in between take the line through their counted neighbours; the ends hold.
        row = jnp.arange(time.size)
        left = lax.cummax(jnp.where(counted, row, -1))
        right = lax.cummin(jnp.where(counted, row, time.size), reverse=True)
        left, right = jnp.where(left < 0, right, left), jnp.where(right == time.size, left, right)
        share = ratio(time - time[left], time[right] - time[left])
        slope = fit[left] + share * (fit[right] - fit[left])
        overall = curve._cumulative(horizon[None])[0] / horizon
        # Under a falling slope the product can overshoot the next fitted height, or fall.
        floor = lax.cummax(jnp.where(counted, time * fit, 0))
        ceiling = lax.cummin(jnp.where(counted, floor, jnp.inf), reverse=True)
        slope = jnp.where(counted.any(), slope, overall)
        return {"time": time, "slope": slope, "floor": floor, "ceiling": ceiling}

    def _inside(self, t: Array) -> Array:
        hazard = jnp.where(
            t > 0, t * jnp.interp(t / self.horizon, self.time / self.horizon, self.slope), 0
        )
        if self.sign > 0:
            return hazard
        passed = count_through(self.time, t)
        ceiling = self.ceiling.at[passed].get(mode="fill", fill_value=jnp.inf)
        hazard = jnp.clip(hazard, after_rows(self.floor, passed, 0), ceiling)
        # A falling average allows an atom at time 0.
        return jnp.maximum(hazard, self.source._cumulative(jnp.zeros(1, t.dtype)))

    def _knots(self) -> Array:
        return self.time

    def _heading(self) -> str:
        return f"Isotonic {'IFRA' if self.sign > 0 else 'DFRA'} fit of {self.source._heading()}"
