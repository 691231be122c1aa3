"""The horizon up to which an ageing constraint holds, and the times at which it is imposed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Column, Scalar, T
from bayessurv.arrays.checks import positive, require
from bayessurv.arrays.lookup import at_or_before, previous, rounding, safe_log
from bayessurv.constraints.classes import AgeingClass, Fence
from bayessurv.constraints.limits import Constrained
from bayessurv.curves.curve import Curve
from bayessurv.curves.draws import Draws
from bayessurv.curves.formula import Extent
from bayessurv.curves.operands import unwrap
from bayessurv.curves.steps import Steps
from bayessurv.distributions.adapters import as_curve

# Cells added to the knots of a curve that also moves between them.
GRID_CELLS = 512


class UpToHorizon(Constrained):
    """A curve on [0, horizon], and NaN beyond. A subclass writes `_inside`."""

    horizon: Array

    def _inside(self, t: Column) -> Column:
        """The cumulative hazard at times up to the horizon."""
        raise NotImplementedError

    @property
    def ageing_class(self) -> AgeingClass | None:
        """The class that the limits assume."""
        return None

    def beliefs(self) -> tuple[str, ...]:
        own = () if self.ageing_class is None else (self.ageing_class.name,)
        return super().beliefs() + own

    def fence(self, alpha: Scalar) -> Fence:
        given, table = super().fence(alpha), self.data_table()
        if self.ageing_class is None or table is None:
            return given
        return self.ageing_class.fence(given, table, self.horizon, alpha)

    def cumulative_at(self, t: Column) -> Column:
        inside = self._inside(jnp.minimum(t, self.horizon))
        return jnp.where(at_or_before(t, self.horizon), inside, jnp.nan)

    def knots(self) -> Column:
        return jnp.minimum(self.source.knots(), self.horizon)

    def extent(self, age: Scalar | None = None) -> Extent:
        return self.source.extent().ending(self.horizon)._replace(last=self.horizon)

    def is_valid(self) -> Scalar:
        return super().is_valid() & (self.horizon > 0)


class Profile(NamedTuple):
    """A cumulative hazard at sorted times up to a horizon, and at a moment before each."""

    time: Array
    hazard: Array
    time_before: Array
    hazard_before: Array


def profile(curve: Curve, horizon: Scalar) -> Profile:
    """At the knots and the horizon; for a curve that is no step curve, on an even grid too."""
    knots = curve.knots()
    if not curve.traits.is_step:
        even = horizon * jnp.linspace(0, 1, GRID_CELLS + 1, dtype=knots.dtype)
        time = jnp.sort(jnp.concatenate([jnp.minimum(knots, horizon), even]))
        before = time * (1 - 4 * rounding(time))
        at_time, earlier = jnp.split(curve.cumulative_at(jnp.concatenate([time, before])), 2)
        return Profile(time, at_time, before, earlier)
    survival = curve.values if isinstance(curve, Steps) else curve.survival_at(knots)
    final = curve.survival_at(horizon[None])
    hazard = -safe_log(jnp.append(jnp.where(at_or_before(knots, horizon), survival, final), final))
    time = jnp.append(jnp.minimum(knots, horizon), horizon)
    return Profile(time, hazard, time, previous(hazard, 0))


def prepare(given: Curve, horizon: ArrayLike | None) -> tuple[Curve, Scalar]:
    """An operator's plain curves, and their checked horizon."""
    curve = as_curve(given, "curve")
    (source,) = unwrap(curve)
    # Draws and resamples all take the horizon of the original data.
    original = curve.representative()
    asked = None if horizon is None else positive(horizon, "horizon")
    chosen, limit = each(_choose, original, asked)
    fix = "Pass a horizon inside the data."
    require(chosen != 0, "The data have too few distinct times for a default horizon", fix)
    if asked is not None and not getattr(limit, "shape", ()):
        fix = f"Choose one up to {limit}, or leave it out."
    require(chosen == chosen, "The horizon lies past the data, or past the curve's end", fix)
    return source, chosen


def _choose(curve: Curve, asked: Scalar | None) -> tuple[Array, Array]:
    table = curve.data_table()
    extent = curve.extent()
    limit = jnp.asarray(extent.end if table is None else extent.last, extent.last.dtype)
    if asked is not None:
        return jnp.where(at_or_before(asked, limit) & (asked > 0), asked, jnp.nan), limit
    if table is None:
        return extent.last, limit
    # Only under late entry can the estimate reach 0 while rows remain.
    may_vanish = table.entered is not None and curve.traits.is_step and not curve.traits.on_grid
    default = table.default_horizon(table.product_limit if may_vanish else 1)
    # A test that stops at one time with no failure has only that time.
    default = jnp.where((default == 0) & (table.deaths.sum() == 0), table.last, default)
    return jnp.minimum(default, limit), limit


def over_knots(kernel: Callable[..., T], source: Curve, *args: object, **static: object) -> T:
    """`each`, for a kernel that passes over all of a curve's knots."""
    return each(kernel, source, *args, work=source.workspace(1, True), **static)


def fitted(
    kernel: Callable[..., dict[str, Array]],
    source: Curve,
    end: Scalar,
    *args: object,
    **static: int,
) -> dict[str, Any]:
    """The fields of a projection. Draws keep one copy of their times, so look-ups are done once."""
    columns = over_knots(kernel, source, end, *args, **static)
    if source._rank > end.ndim and source.traits.is_step:
        columns["time"] = jax.tree.map(lambda time: time[:1].copy(), columns["time"])
    return columns | {"source": source, "horizon": end}


def require_finite(curve: Curve, source: Curve, horizon: Scalar, name: str) -> None:
    """Refuse a majorant of an infinite cumulative hazard. A single such draw just gives 0."""
    alive = each(_alive_at, source, horizon)
    somewhere = alive.any(axis=0) if isinstance(curve, Draws) else alive
    problem = f"The curve is 0 at the horizon, so its {name} cumulative hazard would be infinite"
    require(somewhere, problem, "Choose a horizon before the last event, or leave it out.")


def _alive_at(curve: Curve, horizon: Scalar) -> Array:
    return curve.survival_at(horizon[None])[0] != 0
