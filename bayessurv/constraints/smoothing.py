"""Poisson smoothing, alone and under stochastic order (Chaubey and Kochar 2000)."""

from typing import ClassVar

import jax.numpy as jnp
from jax import lax

from bayessurv.arrays import lookup
from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Column, Limits, Scalar
from bayessurv.arrays.checks import one_of, positive, require
from bayessurv.arrays.node import column, static
from bayessurv.constraints.hazard_limits import rate_for_hazard
from bayessurv.constraints.horizon import over_knots
from bayessurv.constraints.limits import Constrained
from bayessurv.constraints.order import Bounded, ordered_members
from bayessurv.constraints.poisson import cross_validated_rate, poisson_average
from bayessurv.curves.answers import tables_of
from bayessurv.curves.curve import Curve
from bayessurv.curves.formula import Extent, Traits
from bayessurv.curves.operands import Same, rewrap, unwrap
from bayessurv.data.risk_table import RiskTable
from bayessurv.distributions.adapters import Distribution, as_curve


def _continued(curve: Curve, times: Array) -> Array:
    """Survival at times of any shape. Past the curve's end, H goes on as t · H(end) / end."""
    t, end = times.ravel(), curve.extent().end
    survival = curve.survival_at(jnp.minimum(t, end))
    return jnp.where(t > end, survival ** (t / end), survival).reshape(times.shape)


def _flat_after(*curves: Curve) -> Array | float:
    if not all(curve.traits.is_step for curve in curves):
        return jnp.inf
    flat = [jnp.where(jnp.isinf(c.extent().end), c.knots()[-1], jnp.inf) for c in curves]
    return jnp.max(jnp.stack(flat))


class Smoothed(Constrained):
    """The Poisson average of `source`.

    Attributes
    ----------
    rate : array
    """

    rate: Array

    title: ClassVar[str] = "Poisson smooth"

    def _average(self, t: Column) -> tuple[Array, Array]:
        source = self.source
        return poisson_average(lambda s: _continued(source, s), t, self.rate, _flat_after(source))

    def smoothing_rate(self) -> Scalar:
        return self.rate

    def _defined(self, t: Column) -> Column:
        return lookup.at_or_before(t, jnp.asarray(self.extent().end, t.dtype))

    def survival_at(self, t: Column) -> Column:
        return jnp.where(self._defined(t), self._average(t)[0], jnp.nan)

    def density_at(self, t: Column) -> Column:
        return jnp.where(self._defined(t), 0 - self._average(t)[1], jnp.nan)

    def _reach(self) -> Array:
        """The time by which the weights have left the data behind."""
        extent = self.extent()
        return jnp.minimum((jnp.sqrt(self.rate * extent.last) + 5) ** 2 / self.rate, extent.end)

    def knots(self) -> Column:
        # The weights have one width in √t.
        return self._reach() * jnp.linspace(0, 1, 65, dtype=self.rate.dtype) ** 2

    def is_valid(self) -> Scalar:
        return super().is_valid() & (self.rate > 0)

    def workspace(self, points: int, sweeps: bool) -> int:
        return 128 * (points + 512 * sweeps)

    @property
    def traits(self) -> Traits:
        inner = super().traits
        return inner._replace(has_density=True, point_cost=1024 * inner.point_cost)


class SmoothedGap(Smoothed):
    """`base`, plus or minus the Poisson average of the gap between `source` and `other`."""

    base: Curve
    other: Curve
    sign: int = static()

    title: ClassVar[str] = "Ordered Poisson smooth"

    def _average(self, t: Column) -> tuple[Array, Array]:
        def gap(s: Array) -> Array:
            return jnp.maximum(
                self.sign * (_continued(self.source, s) - _continued(self.other, s)), 0
            )

        value, slope = poisson_average(gap, t, self.rate, _flat_after(self.source, self.other))
        density = self.base.density_at(t) if self.base.traits.has_density else 0
        return self.base.survival_at(t) + self.sign * value, self.sign * slope - density

    def _reach(self) -> Array:
        beside = self.base._reach() if isinstance(self.base, Smoothed) else 0
        return jnp.minimum(jnp.maximum(super()._reach(), beside), self.extent().end)

    def knots(self) -> Column:
        return jnp.sort(jnp.concatenate([super().knots(), self.base.knots()]))

    def extent(self, age: Scalar | None = None) -> Extent:
        return self.source.extent().ending(self.base.extent().end)

    @property
    def traits(self) -> Traits:
        return super().traits._replace(has_density=self.base.traits.has_density)


class RunningMinimum(Constrained):
    """`source`, held between its running minima at the grid times on either side."""

    source: SmoothedGap
    time: Array = column()
    least: Array = column()

    @property
    def rate(self) -> Array:
        """The rate of smoothing."""
        return self.source.rate

    def smoothing_rate(self) -> Scalar:
        return self.rate

    @staticmethod
    def _columns(curve: SmoothedGap) -> dict[str, Array]:
        reach = curve._reach()
        root = jnp.linspace(0, 1, 513, dtype=reach.dtype)
        values = curve.survival_at(reach * root**2)
        # Move each local minimum to the vertex of the parabola through it and its neighbours.
        fall = lookup.previous(values, values[0]) - values
        rise = lookup.following(values, values[-1]) - values
        shift = jnp.where((fall > 0) & (rise > 0), lookup.ratio(fall - rise, 2 * (fall + rise)), 0)
        parts = [reach * (root + shift / 512) ** 2]
        parts.append(
            jnp.minimum(reach * jnp.linspace(1, 3, 33, dtype=reach.dtype) ** 2, curve.extent().end)
        )
        if not curve.base.traits.has_density:
            knots = jnp.minimum(curve.base.knots(), curve.extent().end)
            parts.append(jnp.concatenate([knots, knots * (1 - 4 * lookup.rounding(knots))]))
        # Apart, since the widest weights set the cost of each call.
        values = jnp.concatenate([curve.survival_at(part) for part in parts])
        time, values = lax.sort((jnp.concatenate(parts), values), num_keys=1)
        return {"time": time, "least": jnp.clip(lax.cummin(values), 0, 1)}

    def _limits(self, t: Array) -> Limits:
        passed = jnp.searchsorted(self.time, t, side="right")
        floor = lookup.next_row(self.least, passed, 0)
        return floor, lookup.after_rows(self.least, passed, 1)

    def survival_at(self, t: Column) -> Column:
        return jnp.clip(self.source.survival_at(t), *self._limits(t))

    def density_at(self, t: Column) -> Column:
        (floor, ceiling), (value, slope) = self._limits(t), self.source._average(t)
        slack = 4 * jnp.finfo(t.dtype).eps
        moving = (value >= floor - slack) & (value <= ceiling + slack) & (floor < ceiling)
        density = jnp.where(moving, jnp.maximum(-slope, 0), 0)
        return jnp.where(self.source._defined(t), density, jnp.nan)

    def workspace(self, points: int, sweeps: bool) -> int:
        return self.source.workspace(points, sweeps)

    @property
    def traits(self) -> Traits:
        return self.source.traits

    def heading(self) -> str:
        return self.source.heading()


def smooth(curve: Same, rate: ArrayLike | None = None) -> Same:
    """Replace S(t) by the mean of S(K / rate), with K ~ Poisson(rate · t) (Chaubey and Sen 1996).

    The sum is exact for every kind of curve. It reaches past a horizon or a grid, where H is
    continued as t · H(T) / T; the result itself is NaN there, as the input was.

    Parameters
    ----------
    curve : Curve or Draws
    rate : positive number, "cv" or "hazard", optional
        Larger is rougher. The default, n / (largest time), is the paper's. It oversmooths the
        survival of skewed data, and leaves a hazard bumpy. "cv" minimises the leave-one-out squared
        error of survival, in its first-order closed form. "hazard" suits a hazard or a density.
        Draws all take their data's rate.

    Returns
    -------
    Curve or Draws, with `density`, `hazard` and their intervals
        The limits of survival are those of the unsmoothed data, so the smoothing's bias cannot
        spoil them. Those of the hazard come from the data's counts alone, without any prior.
    """
    given = as_curve(curve, "curve")
    return rewrap(Smoothed(source=unwrap(given)[0], rate=_rate(given, rate)), curve)


def smooth_at_least(
    curve: Same, bound: Distribution, rate: ArrayLike | None = None, monotone: bool = True
) -> Same:
    """Smooth the excess of a curve over a known bound (Chaubey and Kochar 2000, section 2.1).

    Parameters
    ----------
    curve, rate
        As for `smooth`.
    bound : Curve, or SciPy or NumPyro distribution
    monotone : bool
        The paper's formula, False, may rise or leave [0, 1]. True takes its running minimum, found
        on a grid of 512 cells, and clips it; the order is kept.
    """
    inputs = as_curve(curve, "curve"), as_curve(bound, "bound")
    source, base = unwrap(*inputs)
    raised = Bounded(source=source, other=base, above=True)
    result = SmoothedGap(source=raised, other=base, base=base, rate=_rate(inputs[0], rate), sign=1)
    return rewrap(_monotone(result, monotone), curve, inputs[1])


def smooth_pair(
    upper: Same,
    lower: Same,
    rate: ArrayLike | None = None,
    weight: ArrayLike | None = None,
    monotone: bool = True,
    start: str = "lower",
) -> tuple[Same, Same]:
    """Smooth one of an ordered pair, then the gap to the other (Chaubey and Kochar 2000).

    Parameters
    ----------
    upper, lower, weight
        As for `ordered_pair`.
    rate : positive number, "cv" or "hazard", or a pair of them for (upper, lower), optional
        By default each sample's own, as in `smooth`.
    monotone : bool
        As for `smooth_at_least`.
    start : {"lower", "upper"}
        Which is smoothed first: equations (5) and (6), or (7) and (8). With one common rate the
        two agree.
    """
    inputs = as_curve(upper, "upper"), as_curve(lower, "lower")
    rates = tuple(rate) if isinstance(rate, tuple | list) else (rate, rate)
    if len(rates) != 2:
        raise ValueError(f"rate must be one rate or a pair (upper, lower); got {rate!r}.")
    members = ordered_members(inputs, weight)
    first = ("upper", "lower").index(one_of(start, "start", ("lower", "upper")))
    base = Smoothed(source=members[first], rate=_rate(inputs[first], rates[first]))
    second = SmoothedGap(
        source=members[1 - first], other=members[first], base=base, sign=2 * first - 1,
        rate=_rate(inputs[1 - first], rates[1 - first]),
    )  # fmt: skip
    results = [rewrap(x, upper, inputs[1]) for x in (base, _monotone(second, monotone))]
    return results[first], results[1 - first]


def _monotone(curve: SmoothedGap, monotone: bool) -> Curve:
    if not monotone:
        return curve
    columns = over_knots(RunningMinimum._columns, curve)
    return RunningMinimum(source=curve, time=columns["time"], least=columns["least"])


def _rate(curve: Curve, rate: ArrayLike | None) -> Array:
    if rate is not None and not isinstance(rate, str):
        return positive(rate, "rate")
    rules = {None: _default_rate, "cv": cross_validated_rate, "hazard": rate_for_hazard}
    if rate not in rules:
        raise ValueError(f"rate must be a positive number, 'cv', 'hazard' or None; got {rate!r}.")
    table = tables_of(curve)
    if table is None:
        raise ValueError(f"{curve.heading()} has no data from which to choose a rate. Pass rate=.")
    chosen = each(rules[rate], table, work=2**13)
    require(chosen != jnp.inf, "All times are 0, so no rate can be chosen", "Pass rate=.")
    return chosen


def _default_rate(table: RiskTable) -> Array:
    return table.size / table.last
