"""Stochastic order: against a bound, between two samples, and along three or more groups."""

from collections.abc import Hashable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays import boundary
from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Column, Limits, Matrix, Scalar, namespace
from bayessurv.arrays.checks import probability
from bayessurv.arrays.isotonic import isotonic
from bayessurv.arrays.lookup import at_or_before, with_moment_after
from bayessurv.arrays.node import insert_axes, static
from bayessurv.arrays.selection import pool_groups
from bayessurv.constraints.classes import Fence, both, reversed_at
from bayessurv.constraints.evidence import has_evidence
from bayessurv.constraints.horizon import GRID_CELLS
from bayessurv.constraints.limits import Constrained, Limited, fence_of
from bayessurv.constraints.ranked import Ranked, Sample, ranked, ranking_of, runs_backward
from bayessurv.curves.answers import extents_of, tables_of
from bayessurv.curves.curve import Curve
from bayessurv.curves.formula import Extent, Traits
from bayessurv.curves.operands import Same, rewrap, unwrap
from bayessurv.curves.steps import StepCurve
from bayessurv.data.risk_table import RiskTable
from bayessurv.distributions.adapters import Distribution, as_curve
from bayessurv.distributions.families import Parametric


def _knots_and_after(curve: Curve) -> Array:
    return with_moment_after(curve.knots())


class Compared(Constrained):
    """`source`, kept above or below `other`."""

    other: Curve
    above: bool = static()

    @property
    def traits(self) -> Traits:
        steps = self.source.traits.is_step and self.other.traits.is_step
        return super().traits._replace(is_step=steps, on_grid=steps and self.source.traits.on_grid)

    def knots(self) -> Column:
        # A curve drops just after its last time if its tail is 0, or if its partner ends there.
        knots = [_knots_and_after(self.source), _knots_and_after(self.other)]
        if self.source.traits.is_step and isinstance(self.other, Parametric):
            # The result bends where the other curve crosses the level of a step.
            levels = jnp.append(self.source.survival_at(knots[0]), 1)
            bends = self.other.quantile_at(jnp.clip(1 - jnp.nan_to_num(levels), 0, 1))
            knots.append(jnp.where(jnp.isfinite(bends), bends, 0))
        return jnp.sort(jnp.concatenate(knots))

    def beliefs(self) -> tuple[str, ...]:
        others = self.other.beliefs() if isinstance(self.other, Limited) else ()
        return tuple(dict.fromkeys((*super().beliefs(), *others, "the order")))

    def fence(self, alpha: Scalar) -> Fence:
        if has_evidence(self.other.unconstrained()):
            own, other = fence_of(self.source, alpha / 2), fence_of(self.other, alpha / 2)
        else:
            own, other = fence_of(self.source, alpha), Fence(self._known, np.array(False))

        def at(t: Array) -> Limits:
            lower, upper = other.at(t)
            one_side = (0 * t, upper) if self.above else (lower, t + np.inf)
            return both(own.at(t), one_side)

        xp = namespace(alpha)
        tables = (self.source.data_table(), self.other.data_table())[:: 1 if self.above else -1]
        samples = [Sample.of(table) for table in tables if table is not None]
        time = xp.concatenate([sample.time for sample in samples])
        broken = own.broken | other.broken | ((time > 0) & reversed_at(at(time))).any()
        if has_evidence(self.other.unconstrained()):
            parts = xp.asarray([[one.against(another) for another in samples] for one in samples])
            broken |= runs_backward((parts[..., 0], parts[..., 1]), alpha)
        return Fence(at, broken)

    def _known(self, t: Array) -> Limits:
        """An estimate without a band says nothing here; a curve without data is exact."""
        if self.other.data_table() is not None:
            return 0 * t, t + np.inf
        hazard = self.other.cumulative_hazard(t)
        return hazard, hazard

    def landmarks(self, age: Scalar) -> Column:
        return jnp.concatenate([self.source.landmarks(age), self.other.landmarks(age)])

    def workspace(self, points: int, sweeps: bool) -> int:
        return super().workspace(points, sweeps) + self.other.workspace(points, False)


class Bounded(Compared):
    """The pointwise maximum or minimum."""

    def survival_at(self, t: Column) -> Column:
        extreme = jnp.maximum if self.above else jnp.minimum
        return extreme(self.source.survival_at(t), self.other.survival_at(t))

    def extent(self, age: Scalar | None = None) -> Extent:
        return self.source.extent().ending(self.other.extent().end)

    def heading(self) -> str:
        side = "at least" if self.above else "at most"
        return f"{self.source.heading()}, {side} {self.other.heading()}"


class PairMember(Compared):
    """One of an ordered pair. `weight` is the lower curve's share of the pivot between them."""

    weight: Array | None = None

    def survival_at(self, t: Column) -> Column:
        upper, lower = (self.source, self.other) if self.above else (self.other, self.source)
        known = jnp.minimum(upper.extent().known, lower.extent().known)
        times = jnp.concatenate([jnp.minimum(t, known), t])
        (high, own_high), (low, own_low) = (
            jnp.split(c.survival_at(times), 2) for c in (upper, lower)
        )
        if self.weight is None:
            high, low = jnp.maximum(high, low), jnp.minimum(high, low)
        else:
            pivot = self.weight * low + (1 - self.weight) * high
            high, low = jnp.maximum(high, pivot), jnp.minimum(low, pivot)
        # A held tail is not data: past it the other curve follows its own estimate, and a held
        # lower curve yields to the upper one.
        alone = ~at_or_before(t, known) & (upper.extent().known > known)
        high = jnp.where(alone | jnp.isnan(own_high), jnp.minimum(high, own_high), high)
        return high if self.above else jnp.minimum(jnp.fmin(low, high), own_low)

    def is_valid(self) -> Scalar:
        share = 0 if self.weight is None else self.weight
        return super().is_valid() & (share >= 0) & (share <= 1)

    def heading(self) -> str:
        return f"{self.source.heading()}, {'upper' if self.above else 'lower'} of an ordered pair"


class OrderedSteps(StepCurve, Limited):
    """One of some ordered groups. `place` is its position among `groups`, which draws lack."""

    groups: Ranked | None = None
    place: Array | None = None

    def beliefs(self) -> tuple[str, ...]:
        return ("the order",)

    def fence(self, alpha: Scalar) -> Fence:
        assert self.groups is not None
        assert self.place is not None
        return self.groups.fence(alpha, self.place)


def at_least(curve: Same, bound: Distribution) -> Same:
    """The pointwise maximum of a curve and a known lower bound (Chaubey and Kochar 2000, (1)).

    Its limits end at the bound, so they cover only if the bound is true.

    Parameters
    ----------
    curve : Curve or Draws
    bound : Curve, or SciPy or NumPyro distribution
        Its shape broadcasts with the curve's.
    """
    return _bounded(curve, bound, above=True)


def at_most(curve: Same, bound: Distribution) -> Same:
    """The pointwise minimum of a curve and a known upper bound; otherwise as `at_least`."""
    return _bounded(curve, bound, above=False)


def _bounded(curve: Same, bound: Distribution, above: bool) -> Same:
    inputs = as_curve(curve, "curve"), as_curve(bound, "bound")
    source, other = unwrap(*inputs)
    return rewrap(Bounded(source=source, other=other, above=above), curve, inputs[1])


def ordered_pair(upper: Same, lower: Same, weight: ArrayLike | None = None) -> tuple[Same, Same]:
    """Two estimates, changed so that the first never lies below the second.

    The order is imposed where both are known. Past a final censoring, the curve that is still
    observed follows its own estimate, kept monotone, and the held one yields to keep the order.

    For the limits of each result, the other's band clips its own.

    Parameters
    ----------
    upper, lower : Curve or Draws
        Their shapes broadcast. Two sets of draws must have been made independently.
    weight : number in [0, 1] or "size", optional
        By default the results are the pointwise maximum and minimum (Chaubey and Kochar 2000, (3)
        and (4)). With a weight w, where they cross both become w · lower + (1 − w) · upper, (10)
        and (11). "size" takes the lower sample's share of the rows.
    """
    inputs = as_curve(upper, "upper"), as_curve(lower, "lower")
    high, low = ordered_members(inputs, weight)
    return rewrap(high, upper, inputs[1]), rewrap(low, upper, inputs[1])


def ordered_members(inputs: tuple[Curve, Curve], weight: ArrayLike | None) -> tuple[Curve, Curve]:
    upper, lower = unwrap(*inputs)
    if isinstance(weight, str):
        if weight != "size" or upper.data_table() is None or lower.data_table() is None:
            raise ValueError(
                f"weight must be a number from 0 to 1, or 'size' for two estimates from data; got "
                f"{weight!r}."
            )
        weight = each(_lower_share, upper.data_table(), lower.data_table())
    elif weight is not None:
        weight = probability(weight, "weight")
    return (
        PairMember(source=upper, other=lower, above=True, weight=weight),
        PairMember(source=lower, other=upper, above=False, weight=weight),
    )


def _lower_share(upper: RiskTable, lower: RiskTable) -> Array:
    return lower.size / (lower.size + upper.size)


def ordered_groups(curves: Same, order: str | Sequence[Hashable]) -> Same:
    """Order any number of groups, by isotonic regression across them at each time.

    The weights are the groups' sizes, so that two groups give ``ordered_pair(weight="size")``
    wherever both are known. A group leaves the regression after its final censoring. The result is
    exact for step curves; others become steps on their knots and 512 even cells. It holds groups ×
    all knots numbers. For the limits, each group's band clips the others'.

    Parameters
    ----------
    curves : Curve or Draws with groups
    order : "decreasing", "increasing", or a sequence of all the labels
        Whether survival falls or rises along `curves.labels`, as it falls with the voltage; or the
        labels from the longest-lived group to the shortest-lived.

    Returns
    -------
    Curve or Draws, with the shape and labels of `curves`
    """
    ranking = ranking_of(as_curve(curves, "curves").labels, order)
    (source,) = unwrap(curves)
    time = pool_groups(each(_knots_and_after, curves.representative()))
    xp = boundary.namespace(time)
    if not source.traits.is_step:
        last = extents_of(curves).last.max(axis=-1)[..., None]
        time = xp.concatenate(
            [time, last * np.linspace(0, 1, GRID_CELLS + 1, dtype=time.dtype)], -1
        )
    many = boundary.on_device(time) or time.ndim > 1
    time = xp.sort(time) if many else boundary.pad_points(np.unique(time))
    time = time[..., None, :]
    survival, weights = each(_evidence_at, source, time, work=4 * time.shape[-1])
    values = each(
        _regress, survival, weights, np.array(ranking), work=16 * len(ranking) * time.shape[-1]
    )
    tail = "hold" if source.traits.is_step and not source.traits.on_grid else "grid"
    table, name = tables_of(curves), f"{source.heading()}, ordered"
    result = OrderedSteps(
        time=time, values=values, table=table, tail=tail, name=name, source=source
    )
    if has_evidence(source.unconstrained()):
        groups = ranked(source.unconstrained(), ranking)
        place = np.argsort(ranking).astype(np.int32)
        result = result._replace(groups=insert_axes(groups, groups._rank, 1), place=place)
    return rewrap(result, curves)


def _evidence_at(curve: Curve, time: Column) -> tuple[Array, Array]:
    table = curve.data_table()
    size = jnp.ones((), time.dtype) if table is None else table.size
    survival = jnp.where(curve.is_valid(), curve.survival_at(time), jnp.nan)
    known = jnp.asarray(curve.extent().known, time.dtype)
    return survival, jnp.where(at_or_before(time, known), size, 0)


def _regress(survival: Matrix, weights: Matrix, ranking: Array) -> Array:
    survival, weights = survival[ranking], weights[ranking]
    fit = -jax.vmap(isotonic, 1, 1)(-survival, weights)
    fit = lax.cummin(lax.cummin(jnp.where(weights > 0, fit, 1), axis=1), axis=0)
    return jnp.where(jnp.isnan(survival), jnp.nan, fit)[jnp.argsort(ranking)]
