"""Zheng's (1996) unbiased estimators, for a test whose stopping times were drawn by design."""

from collections.abc import Callable
from typing import ClassVar, Self, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays import boundary
from bayessurv.arrays.batching import blockwise, each
from bayessurv.arrays.boundary import Array, ArrayLike, Column, Limits, Scalar, T
from bayessurv.arrays.checks import as_numbers, require
from bayessurv.arrays.lookup import at_or_before, ratio, rounding, step_at
from bayessurv.arrays.node import static
from bayessurv.curves.answers import as_times
from bayessurv.curves.curve import Curve
from bayessurv.curves.formula import Extent, Question
from bayessurv.curves.numerics import gauss_legendre, step_quantile
from bayessurv.curves.sides import Side, sided
from bayessurv.curves.steps import StepCurve
from bayessurv.data.counting.counts import last_times
from bayessurv.data.counting.tabulate import Data, risk_table
from bayessurv.data.lifetimes import Lifetimes, RowOptions, as_lifetimes
from bayessurv.data.risk_table import RiskTable
from bayessurv.distributions.adapters import Distribution, as_curve
from bayessurv.distributions.stopping import Stopping, as_stopping, require_followed
from bayessurv.estimators.normal_limits import normal_quantile
from bayessurv.estimators.product_limit import KaplanMeier, kaplan_meier

Weighting = Callable[[Array, Array], Array]


class SampleMean(Curve):
    """A mean of one term a row. A subclass writes `_mean_power`."""

    table: RiskTable

    route_to_limits: ClassVar[str] = (
        "It has variance(t) and interval(t); for more, use bs.kaplan_meier on the same data."
    )

    def _mean_power(self, t: Column, power: int) -> Column:
        """The mean of the rows' terms, or of their squares."""
        raise NotImplementedError

    def variance(self, t: ArrayLike) -> Array:
        """The estimated sampling variance of survival at `t`: (7) or (18) of Zheng (1996)."""
        return self.answer(Question(type(self)._variance, 0.0), as_times(t))

    @sided(0, 1)
    def interval(self, t: ArrayLike, level: float = 0.95, *, side: Side = "both") -> Limits:
        """Pointwise limits (lower, upper) within [0, 1]: Wilson's for (6), otherwise normal."""
        return self.answer(Question(type(self)._interval, 1.0), as_times(t), normal_quantile(level))

    def survival_at(self, t: Column) -> Column:
        return self._mean_power(t, 1)

    def _variance(self, t: Column) -> Column:
        return jnp.maximum(self._mean_power(t, 2) - self.survival_at(t) ** 2, 0) / self.table.size

    def _interval(self, t: Column, z: Array) -> Limits:
        centre, reach = self.survival_at(t), z * jnp.sqrt(self._variance(t))
        return jnp.clip(centre - reach, 0, 1), jnp.clip(centre + reach, 0, 1)

    def knots(self) -> Column:
        return self.table.time

    def data_table(self) -> RiskTable:
        return self.table


class KnownCensoring(SampleMean):
    """An unbiased curve, which may rise and may exceed 1. Made by `known_censoring`.

    Its quantiles are those of its monotone version.
    """

    censoring: Curve
    phi: tuple[Weighting, Weighting] | None = static(default=None)

    title: ClassVar[str] = "Known-censoring estimate"

    def monotone(self) -> Curve:
        """The running minimum, capped at 1: a survival curve, but biased downward."""
        values = each(KnownCensoring._running_minimum, self)
        name = "Monotone known-censoring estimate"
        table = self.table
        return StepCurve(time=table.time, values=values, table=table, labels=self.labels, name=name)

    def update(
        self, data: Data, event: ArrayLike | None = None, **columns: Unpack[RowOptions]
    ) -> Self:
        """The estimate with more rows from the same design. The old rows are not needed."""
        return self.merge(
            known_censoring(data, event, censoring=self.censoring, phi=self.phi, **columns)
        )

    def merge(self, other: "KnownCensoring") -> Self:
        """The estimate from the rows of both, which must have one censoring law."""
        if not isinstance(other, KnownCensoring) or not _same_design(self, other):
            raise ValueError(
                "Only known-censoring estimates with the same censoring and phi merge."
            )
        table = self.table._replace(labels=self.labels) + other.table._replace(labels=other.labels)
        return self._replace(table=table, labels=table.labels)

    def answer(self, question: Question[T], points: Array, *extra: object, **static: object) -> T:
        if not question.of_shares:
            at = points * (1 - 4 * rounding(points)) if question.before is None else points
            require(
                self.censoring.cumulative_hazard(at) != np.inf,
                "The censoring survival is 0 at a time asked for, so no unit is followed that long",
                "Ask for earlier times, or design the test with later stopping times.",
            )
        return super().answer(question, points, *extra, **static)

    def _mean_power(self, t: Column, power: int) -> Column:
        table, phi, followed = self.table, self.phi, self.censoring.survival_at(t)
        if phi is None:
            total = ratio(table.beyond(t), followed**power)
        else:

            def one(t: Array) -> Array:
                terms = (
                    jnp.where(
                        (count > 0) & ~at_or_before(table.time, t),
                        count * f(t, table.time) ** power,
                        0,
                    )
                    for f, count in zip(phi, (table.deaths, table.censored), strict=True)
                )
                return jnp.sum(sum(terms))

            total = blockwise(one, t, table.time.size)
        return jnp.where(jnp.isinf(self.censoring.cumulative_at(t)), jnp.nan, total / table.size)

    def _interval(self, t: Column, z: Array) -> Limits:
        if self.phi is not None:
            return super()._interval(t, z)
        count, size = self.table.beyond(t), self.table.size
        centre, reach = count + z**2 / 2, z * jnp.sqrt(count * (size - count) / size + z**2 / 4)
        scale = (size + z**2) * self.censoring.survival_at(t)
        return ratio(centre - reach, scale).clip(0, 1), ((centre + reach) / scale).clip(0, 1)

    def _running_minimum(self) -> Array:
        """It falls only at the knots. Where nobody is followed any more, it is held."""
        values = self.survival_at(self.table.time)
        return lax.cummin(jnp.where(jnp.isnan(values), 1, jnp.minimum(values, 1)))

    def landmarks(self, age: Scalar) -> Column:
        return self.censoring.landmarks(age)

    def quantile_at(self, p: Column) -> Column:
        return step_quantile(self.table.time, self._running_minimum(), p, self.table.last)

    def extent(self, age: Scalar | None = None) -> Extent:
        last = self.table.last
        stopped = jnp.isinf(self.censoring.cumulative_at(last[None])[0])
        return Extent(0.0, jnp.where(stopped, last * (1 - 100 * rounding(last)), last))


def _same_design(first: KnownCensoring, second: KnownCensoring) -> bool:
    (ours, kind), (theirs, other_kind) = (jax.tree.flatten(c.censoring) for c in (first, second))
    if (first.phi, kind) != (second.phi, other_kind):
        return False
    pairs = () if boundary.is_traced(ours, theirs) else zip(ours, theirs, strict=True)
    return all(np.array_equal(np.ravel(a), np.ravel(b)) for a, b in pairs)


def known_censoring(
    data: Data,
    event: ArrayLike | None = None,
    *,
    censoring: Stopping,
    phi: tuple[Weighting, Weighting] | None = None,
    **columns: Unpack[RowOptions],
) -> KnownCensoring:
    """The share of units still on test, over the chance of not yet being stopped (Zheng 1996).

    It is unbiased, with the least variance in the class (4), and it updates without the old data.
    Kaplan-Meier's variance is smaller still.

    Parameters
    ----------
    data : Lifetimes, or times on test of shape (*batch, n) with `**columns`
    event : array of shape (*batch, n), optional
        Needed only with `phi`.
    censoring : curve, distribution, or number
        The survival curve from which the stopping times were drawn. A number is one fixed time.
    phi : pair of functions of (t, time), optional
        Another member of the class (4): the weights of a failure and of a stopped unit whose time
        exceeds t. Write them with `jax.numpy`. They must meet condition (3), which is checked.

    Returns
    -------
    KnownCensoring
        A curve of shape (*batch, [groups]).
    """
    table, law = _table_without_entry(data, event, columns), as_stopping(censoring, "censoring")
    if phi is not None:
        if event is None and not isinstance(data, Lifetimes | RiskTable):
            raise ValueError("phi weights failures and stopped units differently: pass event too.")
        phi = phi[0], phi[1]
        problem = "phi does not meet Zheng's condition (3), so its estimate would be biased"
        require(each(_meets_condition, law, phi=phi), problem, "Correct phi, or leave it out.")
    require_followed(law, last_times(table))
    return KnownCensoring(table=table, censoring=law, phi=phi, labels=table.labels)


def _table_without_entry(data: Data, event: ArrayLike | None, columns: RowOptions) -> RiskTable:
    table = risk_table(data, event, **columns)
    if table.entered is not None:
        raise ValueError("Zheng's estimators do not allow for late entry. Use kaplan_meier.")
    return table


def _meets_condition(law: Curve, phi: tuple[Weighting, Weighting]) -> Array:
    """Ḡ(x) Φ₁(t, x) + ∫ Φ₂(t, y) dG(y) over (t, x] is 1, at some pairs of quantiles t < x."""
    nodes, weights = gauss_legendre(64, law.knots().dtype)

    def error(shares: Array) -> Array:
        # Short of the quantiles, so that neither time is an atom of the law.
        t, x = ends = law.quantile_at(shares) * jnp.asarray([0.499, 0.999], shares.dtype)
        start, stop = 1 - law.survival_at(ends)
        between = law.quantile_at(start + nodes * (stop - start))
        stopped = jnp.where(stop > start, (stop - start) * jnp.sum(weights * phi[1](t, between)), 0)
        total = (1 - stop) * jnp.sum(phi[0](t, x[None])) + stopped
        return jnp.where((x > t) & jnp.isfinite(x), total - 1, 0)

    pairs = jnp.asarray([[0.05, 0.3], [0.05, 0.9], [0.4, 0.6], [0.7, 0.95]], nodes.dtype)
    return jnp.all(jnp.abs(lax.map(error, pairs)) < (0.03 if law.traits.is_step else 1e-3))


class KnownFate(SampleMean):
    """Zheng's (16). Made by `known_fate`."""

    fate: Curve | None = None
    function: Callable[[Array], Array] | None = static(default=None)

    title: ClassVar[str] = "Known-fate estimate"

    def landmarks(self, age: Scalar) -> Column:
        return super().landmarks(age) if self.fate is None else self.fate.landmarks(age)

    def _mean_power(self, t: Column, power: int) -> Column:
        table, function = self.table, self.function if self.fate is None else self.fate.survival_at
        assert function is not None
        failed = jnp.cumsum(table.deaths)
        later = failed[-1] - step_at(table.time, failed, t, 0)
        return (later + table.censored.sum() * function(t) ** power) / table.size


def known_fate(
    data: Data,
    event: ArrayLike | None = None,
    *,
    fate: Distribution | Callable[[Array], Array],
    **columns: Unpack[RowOptions],
) -> KnownFate:
    """Credit each censored unit with a known chance of outliving t (Zheng 1996, (16)).

    It is unbiased, and its variance (18) is below that of the uncensored empirical curve.

    Parameters
    ----------
    data : Lifetimes, or times of shape (*batch, n) with `event` and `**columns`
    fate : curve, distribution, or function of t written with `jax.numpy`
        P(X > t | X > Y): the survival curve, from time 0, of a unit that gets censored.

    Returns
    -------
    KnownFate
        A curve of shape (*batch, [groups]).
    """
    table = _table_without_entry(data, event, columns)
    if callable(fate) and not hasattr(fate, "support"):
        return KnownFate(table=table, function=fate, labels=table.labels)
    return KnownFate(table=table, fate=as_curve(fate, "fate"), labels=table.labels)


def followed_up(
    data: Data, event: ArrayLike | None = None, *, failure_time: ArrayLike
) -> KaplanMeier:
    """`known_fate`, with the fate estimated by following the censored units until they fail.

    By Theorem 3 of Zheng (1996) that is the empirical curve of the completed lifetimes.

    Parameters
    ----------
    data : Lifetimes, or times of shape (*batch, n) with `event`
    failure_time : array of shape (*batch, n)
        When each censored unit failed. Entries in the rows of events are not read.
    """
    data, final = as_lifetimes(data, event), as_numbers(failure_time, "failure_time")
    if final.shape[-1:] != (len(data),):
        raise ValueError(f"failure_time needs {len(data)} entries, one a row; got {final.shape}.")
    problem = "failure_time must be finite, and no earlier than the censoring"
    ok = data.event | ((final >= data.time) & (final < np.inf))
    require(ok, problem, "Follow every censored unit to its failure.", final)
    time = boundary.namespace(data, final).where(data.event, data.time, final)
    return kaplan_meier(data._replace(time=time, event=np.ones(len(data), bool)))
