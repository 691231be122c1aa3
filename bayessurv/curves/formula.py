"""The interface of a curve: what a new one writes, and how that is carried over a batch.

The methods of `Formula` that take or give columns are for one curve, in pure JAX. `answer` maps
them over draws, batches and groups, and across the boundary to NumPy.
"""

import functools
import math
from collections.abc import Callable
from typing import ClassVar, Generic, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays import boundary
from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, Column, Scalar, T
from bayessurv.arrays.lookup import at_or_before, rounding, safe_log
from bayessurv.arrays.node import Node
from bayessurv.curves import caveats, numerics
from bayessurv.curves.hyperpriors import require_known
from bayessurv.data.risk_table import RiskTable


class Traits(NamedTuple):
    """What holds of all the members of a batch."""

    is_step: bool = False  # It is constant between its knots.
    has_density: bool = False
    on_grid: bool = False  # Its steps only sample another curve, so left limits mean nothing.
    follows_guess: bool = False  # A prior's guess decides it where nobody is at risk.
    point_cost: int = 1  # Relative to a look-up. Dear points are padded less.


class Extent(NamedTuple):
    """The times that bound one curve."""

    start: Scalar | float  # Where its observation starts.
    last: Scalar  # The last time of interest: the last observed one, if there are data.
    observed: Scalar | float = np.inf  # Past this it rests on an assumption.
    known: Scalar | float = np.inf  # Past this it is merely held, or NaN.
    end: Scalar | float = np.inf  # Past this it is NaN.

    def ending(self, end: Scalar | float) -> "Extent":
        """The same, for a curve that is NaN past `end` too."""
        return Extent(self.start, *(jnp.minimum(time, end) for time in self[1:]))


class Question(NamedTuple, Generic[T]):
    """A kernel of (curve, points, ...), and what its points are: times, shares or horizons."""

    kernel: Callable[..., T]
    before: float | None = None  # For times: the answer at negative ones.
    of_shares: bool = False
    sweeps: bool = True  # Whether it passes over all the knots, and so needs room for them.


class Formula(Node):
    """The mathematics of a curve. Write `survival_at` or `cumulative_at`, and `knots`.

    All else has a default that follows from those.
    """

    title: ClassVar[str] = "Curve"

    def survival_at(self, t: Column) -> Column:
        """Survival at times that are not negative."""
        return jnp.exp(-self.cumulative_at(t))

    def cumulative_at(self, t: Column) -> Column:
        """The cumulative hazard."""
        return 0 - safe_log(self.survival_at(t))

    def failure_at(self, t: Column) -> Column:
        """One minus survival."""
        return 0 - jnp.expm1(-self.cumulative_at(t))

    def density_at(self, t: Column) -> Column:
        """A curve with a density writes this or `hazard_at`."""
        survival = self.survival_at(t)
        return jnp.where(survival == 0, 0, self.hazard_at(t) * survival)

    def hazard_at(self, t: Column) -> Column:
        """The hazard rate."""
        return self.density_at(t) / self.survival_at(t)

    def quantile_at(self, p: Column) -> Column:
        """By default found by search."""
        return _search_quantile(self, p)

    def area_to(self, horizon: Column) -> Column:
        """By default found by quadrature between the knots and the landmarks."""
        inside = at_or_before(horizon, jnp.asarray(self.extent().end, horizon.dtype))
        cuts = jnp.concatenate([self.knots(), self.landmarks(jnp.zeros((), horizon.dtype))])
        area = numerics.integrate(self.survival_at, cuts, jnp.where(inside, horizon, 0))
        return jnp.where(inside, area, jnp.nan)

    def knots(self) -> Column:
        """Sorted times, which may repeat, between which the curve has no jump."""
        raise NotImplementedError

    def landmarks(self, age: Scalar) -> Column:
        """Times after `age` that cut the curve's smooth part into gentle stretches."""
        return age[None]

    def drop_times(self) -> Column:
        """Where each step of a step curve is taken to fall, when an area is asked."""
        return self.knots()

    def extent(self, age: Scalar | None = None) -> Extent:
        """The curve's bounds. `age` matters only to the last time of a curve without data."""
        table = self.data_table()
        return Extent(0.0, self.knots()[-1]) if table is None else Extent(table.start, table.last)

    def blind_from(self, age: Scalar) -> Column:
        """When, after `age`, an empty risk set first and last decides the curve; else inf."""
        return jnp.full(2, jnp.inf, age.dtype)

    # These take the whole batch.

    @property
    def traits(self) -> Traits:
        """What kind of curve this is."""
        return Traits()

    def data_table(self) -> RiskTable | None:
        """The risk table of the data behind the curve."""
        return None

    def heading(self) -> str:
        """The curve's name in tables."""
        return self.title

    def workspace(self, points: int, sweeps: bool) -> int:
        """Roughly how many working numbers one member needs to answer at so many points."""
        longest = max(leaf.size for leaf in jax.tree.leaves(self)) // math.prod(self.shape)
        return 8 * (points + longest + 256) if sweeps else points

    def survival_on_host(self, t: np.ndarray) -> np.ndarray | None:
        """`survival` at a column of times, if NumPy has a short cut that spares compiling."""
        return None

    def answer(self, question: Question[T], points: Array, *extra: object, **static: object) -> T:
        """Put a question to every member, at points of any shape."""
        require_known(self)
        warn_if_blind(self, np.inf if question.of_shares else points)
        shape = self.shape
        stays = boundary.on_device(self, points)
        way_out = "Ask for fewer times, or for a slice of the batch at a time."
        boundary.require_memory((*shape, points.size), "The result", way_out, stays)
        if question is SURVIVAL and boundary.on_host(self, points):
            found = self.survival_on_host(np.ravel(points))
            if found is not None:
                return cast(T, found.reshape(shape + points.shape)[()])
        column = boundary.pad_points(points.reshape(-1), math.prod(shape) * self.traits.point_cost)
        work = self.workspace(column.size, question.sweeps)
        answer = each(_answer, self, column, *extra, question=question, work=work, **static)

        def unpad(values: Array) -> Array:
            values = values[..., : points.size].reshape(shape + points.shape)
            return values if boundary.on_device(values) else np.array(values)[()]

        return jax.tree.map(unpad, answer)

    @functools.cached_property
    def _blind_stretch(self) -> tuple[float, float]:
        nodes = jax.tree.leaves(self, is_leaf=lambda node: isinstance(node, RiskTable))
        if boundary.on_device(self) or all(
            getattr(node, "entered", None) is None for node in nodes
        ):
            return np.inf, np.inf
        start, end = each(type(self).blind_from, self, np.zeros(())).reshape(-1, 2).T
        return start.min(), np.max(end[np.isfinite(start)], initial=0)


def _mean_life(curve: Formula, like: Column) -> Column:
    last = curve.extent().last.astype(like.dtype)
    far = numerics.doublings(jnp.where(last > 0, last, 1))
    tail = numerics.power_tail(far[-2:], curve.survival_at(far[-2:]))
    return jnp.full_like(like, curve.area_to(far)[-1] + tail)


SURVIVAL: Question[Array] = Question(lambda curve, t: curve.survival_at(t), 1.0, sweeps=False)
CUMULATIVE: Question[Array] = Question(lambda curve, t: curve.cumulative_at(t), 0.0, sweeps=False)
FAILURE: Question[Array] = Question(lambda curve, t: curve.failure_at(t), 0.0, sweeps=False)
DENSITY: Question[Array] = Question(lambda curve, t: curve.density_at(t), 0.0)
HAZARD: Question[Array] = Question(lambda curve, t: curve.hazard_at(t), 0.0)
QUANTILE: Question[Array] = Question(lambda curve, p: curve.quantile_at(p), of_shares=True)
AREA: Question[Array] = Question(lambda curve, horizon: curve.area_to(horizon))
MEAN_LIFE = Question(_mean_life, of_shares=True)


def warn_if_blind(curve: Formula, times: Array | float) -> None:
    """Warn if these times lie past a stretch that late entry left without data."""
    if not boundary.on_device(times) and np.max(times, initial=0) > curve._blind_stretch[0]:
        caveats.warn_of_blind_stretch(*curve._blind_stretch)


def _answer(
    curve: Formula, points: Array, *extra: object, question: Question[T], **static: object
) -> T:
    valid = curve.is_valid() & ~jnp.isnan(points)
    if question.before is None:
        valid &= (points >= 0) & ((points <= 1) | (not question.of_shares))

    def finish(values: Array) -> Array:
        if question.before is not None:
            values = jnp.where(points < 0, question.before, values)
        return jnp.where(valid, values, jnp.nan).astype(points.dtype)

    inside = jnp.where(points >= 0, points, 0)
    return jax.tree.map(finish, question.kernel(curve, inside, *extra, **static))


@jax.custom_jvp
def _search_quantile(curve: Formula, p: Column) -> Array:
    """Quantiles of any monotone curve."""
    levels = numerics.crossing_levels(p)
    # NaN counts as passed, which keeps the condition monotone beyond a curve's end.
    found = numerics.bisect(lambda t: ~(curve.cumulative_at(t) < levels), levels)
    extent = curve.extent()
    found = jnp.where(found > extent.end, jnp.inf, _snap(curve.knots(), found))
    return numerics.midway(found[: p.size], found[p.size :], p, extent.last)


def _snap(knots: Array, t: Array) -> Array:
    """A search stops a rounding short of a jump; give the jump's own time."""
    near = knots[jnp.minimum(jnp.searchsorted(knots, t), knots.size - 1)]
    return jnp.where(jnp.abs(near - t) <= 4 * rounding(t) * near, near, t)


@_search_quantile.defjvp
def _implicit_derivative(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    curve, p = primals
    quantile = _search_quantile(curve, p)
    at = jnp.where(jnp.isinf(quantile), 0, quantile)
    survival, moved = jax.jvp(lambda c: c.survival_at(at), (curve,), tangents[:1])
    slope = jax.jvp(curve.survival_at, (at,), (jnp.ones_like(at),))[1]
    # Inside a jump the quantile moves as the jump's time does.
    knots, knots_moved = jax.jvp(lambda c: c.knots(), (curve,), tangents[:1])
    with_jump = knots_moved[jnp.searchsorted(knots, at)] * jnp.isfinite(quantile)
    crossing = (jnp.abs(survival - (1 - p)) < np.sqrt(np.finfo(p.dtype).eps)) & (slope < 0)
    along = (moved + tangents[1]) * jnp.where(crossing, -1 / slope, 0)
    return quantile, along + with_jump * ~crossing
