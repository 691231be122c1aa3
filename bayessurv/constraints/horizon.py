"""The horizon up to which an ageing constraint holds, and the times at which it is imposed."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from bayessurv.arrays.batching import Scalars, each
from bayessurv.arrays.boundary import Array, ArrayLike
from bayessurv.arrays.checks import positive, require
from bayessurv.arrays.lookup import at_or_before, previous, rounding, safe_log
from bayessurv.curves.curve import Curve
from bayessurv.curves.derived import Derived
from bayessurv.curves.draws import Draws, unwrap
from bayessurv.curves.foreign import as_curve
from bayessurv.curves.steps import Steps

# Cells added to the knots of a curve that also moves between them.
GRID_CELLS = 512


class UpToHorizon(Derived):
    """A curve on [0, horizon], and NaN beyond. A subclass writes `_inside`."""

    horizon: Array

    def _inside(self, t: Array) -> Array:
        """The cumulative hazard at times up to the horizon."""
        raise NotImplementedError

    def _cumulative(self, t: Array) -> Array:
        inside = self._inside(jnp.minimum(t, self.horizon))
        return jnp.where(at_or_before(t, self.horizon), inside, jnp.nan)

    def _knots(self) -> Array:
        return jnp.minimum(self.source._knots(), self.horizon)

    def _last(self) -> Array:
        return self.horizon

    def _end(self) -> Array:
        return self.horizon

    def _valid(self) -> Array:
        return super()._valid() & (self.horizon > 0)


class Profile(NamedTuple):
    """A cumulative hazard at sorted times up to a horizon, and at a moment before each."""

    time: Array
    hazard: Array
    time_before: Array
    hazard_before: Array


def profile(curve: Curve, horizon: Array) -> Profile:
    """At the knots and the horizon; for a curve that is no step curve, on an even grid too."""
    knots = curve._knots()
    if not curve._is_step:
        even = horizon * jnp.linspace(0, 1, GRID_CELLS + 1, dtype=knots.dtype)
        time = jnp.sort(jnp.concatenate([jnp.minimum(knots, horizon), even]))
        before = time * (1 - 4 * rounding(time))
        hazard, hazard_before = jnp.split(curve._cumulative(jnp.concatenate([time, before])), 2)
        return Profile(time, hazard, before, hazard_before)
    survival = curve.values if isinstance(curve, Steps) else curve._survival(knots)
    final = curve._survival(horizon[None])
    hazard = -safe_log(jnp.append(jnp.where(at_or_before(knots, horizon), survival, final), final))
    time = jnp.append(jnp.minimum(knots, horizon), horizon)
    return Profile(time, hazard, time, previous(hazard, 0))


def prepare(given: Any, horizon: ArrayLike) -> tuple[Curve, Curve, Scalars]:
    """An operator's input as a curve, its plain curves, and their checked horizon."""
    curve = as_curve(given, "curve")
    (source,) = unwrap(curve)
    # Draws and resamples all take the horizon of the original data.
    original = curve._representative()
    asked = None if horizon is None else Scalars(value=positive(horizon, "horizon"))
    chosen, limit = each(_choose, original, asked)
    fix = "Pass a horizon inside the data."
    require(chosen != 0, "The data have too few distinct times for a default horizon", fix)
    if asked is not None and not getattr(limit, "shape", ()):
        fix = f"Choose one up to {limit}, or leave it out."
    require(chosen == chosen, "The horizon lies past the data, or past the curve's end", fix)
    return curve, source, Scalars(value=chosen)


def _choose(curve: Curve, asked: Array | None) -> tuple[Array, Array]:
    table = curve._table()
    limit = curve._end() if table is None else curve._last()
    if asked is not None:
        return jnp.where(
            at_or_before(asked, limit + 0 * asked) & (asked > 0), asked, jnp.nan
        ), limit
    if table is None:
        return curve._last(), limit
    # Only under late entry can the estimate reach 0 while rows remain.
    may_vanish = table.entered is not None and curve._is_step and not curve._on_grid
    return jnp.minimum(
        table._default_horizon(table._product_limit if may_vanish else 1), limit
    ), limit


def require_finite(curve: Curve, source: Curve, horizon: Scalars, name: str) -> None:
    """Refuse a majorant of an infinite cumulative hazard. A single such draw just gives 0."""
    alive = each(_alive_at, source, horizon)
    alive = alive.any(axis=0) if isinstance(curve, Draws) else alive
    problem = f"The curve is 0 at the horizon, so its {name} cumulative hazard would be infinite"
    require(alive, problem, "Choose a horizon before the last event, or leave it out.")


def _alive_at(curve: Curve, horizon: Array) -> Array:
    return curve._survival(horizon[None])[0] != 0
