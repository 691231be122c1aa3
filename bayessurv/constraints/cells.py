"""Least-squares fits: each cell's deaths over its time at risk, projected on a class's cone."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays import lookup
from bayessurv.arrays.boundary import Array, Column, Limits, Scalar, is_traced
from bayessurv.arrays.isotonic import isotonic
from bayessurv.arrays.node import column, static
from bayessurv.constraints.classes import ADDITIVE, CONVEX, AgeingClass, chords, signed
from bayessurv.constraints.limits import fence_of
from bayessurv.constraints.star import Polygon
from bayessurv.constraints.time_on_test import time_on_test_at
from bayessurv.curves.curve import Curve
from bayessurv.curves.formula import Traits

# Times the cube root of n: 16 cells for 100 rows.
_CELLS_PER_ROOT = 3.4
_MOST_MONOTONE_CELLS = 128
# The work of an additive fit grows as the fourth power of its cells.
_ADDITIVE_ROOMS = (16, 36, 64)
_NEWTON_STEPS = 30


class MonotoneHazard(Polygon):
    """A hazard that is constant on each cell, and rises (a `sign` of 1) or falls (−1)."""

    rates: Array = column()
    sign: int = static()

    @staticmethod
    def _columns(curve: Curve, horizon: Scalar, sign: int) -> dict[str, Array]:
        # A falling hazard changes fastest at the start, so its cells are shortest there.
        return _fit(
            curve, horizon, _MOST_MONOTONE_CELLS, 1 if sign > 0 else 2,
            lambda rates, weights, count: sign * isotonic(sign * rates, weights),
        )  # fmt: skip

    @property
    def ageing_class(self) -> AgeingClass:
        return CONVEX[self.sign]

    @property
    def traits(self) -> Traits:
        return super().traits._replace(has_density=True)

    def hazard_at(self, t: Column) -> Column:
        rate = lookup.step_at(self.time[:-1], self.rates, t, 0)
        return jnp.where(lookup.at_or_before(t, self.horizon), rate, jnp.nan)

    def hazard_fence(self, t: Column, alpha: Scalar) -> Limits:
        table, band = self.data_table(), fence_of(self.source, alpha).at
        assert table is not None
        start = self.ageing_class.origin(table)
        slopes = chords(
            lambda age: band(age + start), table.time - start, self.horizon - start, self.sign
        ).slopes(t - start)
        return signed(*slopes, self.sign)

    def heading(self) -> str:
        return f"{self.ageing_class.name} fit of {self.source.heading()}"


class AdditiveFit(Polygon):
    """A polygon on equal cells, which is NBU or NWU if it is so at its vertices."""

    sign: int = static()

    @staticmethod
    def _columns(curve: Curve, horizon: Scalar, sign: int, room: int) -> dict[str, Array]:
        fit = _fit(curve, horizon, room, 1, functools.partial(_additive_rates, sign=sign))
        return {"time": fit["time"], "heights": fit["heights"]}

    @property
    def ageing_class(self) -> AgeingClass:
        return ADDITIVE[self.sign]

    def heading(self) -> str:
        return f"Least-squares {self.ageing_class.name} fit of {self.source.heading()}"


def additive_room(curve: Curve) -> int:
    """The least of a few array lengths that holds the cells of every member."""
    table = curve.data_table()
    if table is None or is_traced(table):
        return _ADDITIVE_ROOMS[-1]
    cells = _CELLS_PER_ROOT * np.cbrt(np.max(jax.device_get(table.size)))
    return next((room for room in _ADDITIVE_ROOMS if cells <= room), _ADDITIVE_ROOMS[-1])


def _fit(
    curve: Curve,
    horizon: Scalar,
    room: int,
    power: int,
    project: Callable[[Column, Column, Scalar], Column],
) -> dict[str, Array]:
    table, start = curve.data_table(), jnp.minimum(curve.extent().start, horizon)
    wanted = room if table is None else jnp.ceil(_CELLS_PER_ROOT * jnp.cbrt(table.size))
    count = jnp.clip(wanted, 2, room).astype(horizon.dtype)
    share = jnp.minimum(jnp.arange(room + 1, dtype=horizon.dtype) / count, 1) ** power
    time = jnp.where(share < 1, start + (horizon - start) * share, horizon)
    # Drop over area is deaths over time at risk, in a form that every curve has.
    drops = -jnp.diff(jnp.append(1, curve.survival_at(time[1:])))
    area = jnp.where(jnp.diff(time) > 0, jnp.diff(curve.area_to(time)), 0)
    at_risk = area if table is None else jnp.diff(time_on_test_at(table, time))
    weights = jnp.where(area > 0, lookup.ratio(at_risk, at_risk.sum()), 0)
    rates = project(lookup.ratio(jnp.maximum(drops, 0), area), weights, count)
    heights = jnp.append(0, jnp.cumsum(rates * jnp.diff(time)))
    return {"time": time, "heights": lookup.carrying_nan(heights, horizon), "rates": rates}


def _additive_rates(rates: Column, weights: Column, count: Scalar, sign: int) -> Column:
    """Among the first `count` cells, a window against the first one of its length."""
    cell = np.arange(rates.size)
    length, offset = np.nonzero((cell[:, None] >= 1) & (cell >= cell[:, None]))
    length, offset = (x[length + offset <= rates.size] for x in (length, offset))
    later = (cell >= offset[:, None]) & (cell < (offset + length)[:, None])
    windows = sign * (later.astype(int) - (cell < length[:, None]))
    rows = jnp.asarray(np.concatenate([windows, np.eye(rates.size)]), rates.dtype)
    used = np.append(length + offset, cell + 1) <= count
    scale, inside = jnp.sum(weights * rates), cell < count
    # A strictly monotone hazard lies strictly inside the cone.
    start = jnp.where(inside, 1.5 + sign * (cell.astype(rates.dtype) / count - 0.5), 0)
    weights = jnp.where(inside, jnp.maximum(weights, 1e-6), 1)
    return scale * _project(lookup.ratio(rates, scale), weights, rows, used, start)


def _project(target: Column, weights: Column, rows: Array, used: Array, start: Column) -> Column:
    """Weighted least squares under rows @ x ≥ 0, by a primal-dual interior-point method.

    Every step stays inside the cone, so the result is in its class however far it has converged.
    """
    least_gap = jnp.finfo(target.dtype).eps ** 0.75 / used.sum()

    def slack_of(x: Array) -> Array:
        return jnp.where(used, rows @ x, 1)

    def step(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        x, dual = state
        slack = slack_of(x)
        centre = used * jnp.maximum(0.15 * (slack @ dual) / used.sum(), least_gap) / slack
        curvature = jnp.diag(weights) + (rows.T * (dual / slack)) @ rows
        factor = jax.scipy.linalg.cho_factor(curvature)
        move = jax.scipy.linalg.cho_solve(factor, weights * (target - x) + centre @ rows)
        opening = used * (rows @ move) / slack
        shift = centre - dual * (1 + opening)
        fastest = jnp.maximum(-opening, -lookup.ratio(shift, dual)).max()
        share = 1 / jnp.maximum(fastest / 0.99, 1)
        sound = jnp.all(slack_of(x + share * move) > 0)  # Rounding ends the search in float32.
        moved = jnp.where(sound, x + share * move, x), jnp.where(sound, dual + share * shift, dual)
        return moved, None

    with jax.default_matmul_precision("highest"):
        state = start, used / (used.sum() * slack_of(start))
        return lax.scan(step, state, length=_NEWTON_STEPS)[0][0]
