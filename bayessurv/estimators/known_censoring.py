"""Zheng's (1996) unbiased estimators, for a test whose stopping times were drawn by design."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.batching import Scalars, each
from bayessurv.arrays.boundary import Array, ArrayLike, is_traced, namespace, to_host
from bayessurv.arrays.checks import as_numbers, require
from bayessurv.arrays.lookup import at_or_before, ratio, rounding, step_at
from bayessurv.arrays.node import static
from bayessurv.curves.curve import Curve
from bayessurv.curves.foreign import as_curve, as_stopping
from bayessurv.curves.numerics import gauss_legendre, step_quantile
from bayessurv.curves.steps import StepCurve
from bayessurv.data.counting import risk_table
from bayessurv.data.lifetimes import Lifetimes, as_lifetimes
from bayessurv.data.risk_table import RiskTable
from bayessurv.estimators.limits import normal_quantile
from bayessurv.estimators.product_limit import KaplanMeier, kaplan_meier

Weighting = Callable[[Array, Array], Array]


class SampleMean(Curve):
    """A mean of one term a row. A subclass writes `_mean_power`."""

    table: RiskTable

    _route_to_uncertainty: ClassVar[str] = (
        "It has variance(t) and interval(t); for more, use bs.kaplan_meier on the same data."
    )

    def _mean_power(self, t: Array, power: int) -> Array:
        """The mean of the rows' terms, or of their squares."""
        raise NotImplementedError

    def variance(self, t: ArrayLike) -> Array:
        """The estimated sampling variance of survival at `t`: (7) or (18) of Zheng (1996)."""
        return self._at_times("_variance", t)

    def interval(self, t: ArrayLike, level: float = 0.95) -> tuple[Array, Array]:
        """Pointwise limits (lower, upper) within [0, 1]: Wilson's for (6), otherwise normal."""
        return self._at_times("_interval", t, normal_quantile(level), before=1.0)

    def _survival(self, t: Array) -> Array:
        return self._mean_power(t, 1)

    def _variance(self, t: Array) -> Array:
        return jnp.maximum(self._mean_power(t, 2) - self._survival(t) ** 2, 0) / self.table.size

    def _interval(self, t: Array, z: Array) -> tuple[Array, Array]:
        centre, reach = self._survival(t), z * jnp.sqrt(self._variance(t))
        return jnp.clip(centre - reach, 0, 1), jnp.clip(centre + reach, 0, 1)

    def _knots(self) -> Array:
        return self.table.time

    def _table(self) -> RiskTable:
        return self.table

    @property
    def _has_table(self) -> bool:
        return True


class KnownCensoring(SampleMean):
    """An unbiased curve, which may rise and may exceed 1. Made by `known_censoring`.

    Its quantiles are those of its monotone version.
    """

    censoring: Curve
    phi: tuple[Weighting, Weighting] | None = static(None)

    _title: ClassVar[str] = "Known-censoring estimate"

    def monotone(self) -> Curve:
        """The running minimum, capped at 1: a survival curve, but biased downward."""
        values = each(KnownCensoring._running_minimum, self, ragged=True)
        name = "Monotone known-censoring estimate"
        table = self.table
        return StepCurve(time=table.time, values=values, table=table, labels=self.labels, name=name)

    def update(self, data: ArrayLike, event: ArrayLike = None, **columns: Any) -> Self:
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

    def _ask(self, method: str, points: Array, *extra: Any, **static: Any) -> Any:
        if method != "_quantile":
            at = points * (1 - 4 * rounding(points)) if method == "_area" else points
            require(
                self.censoring.cumulative_hazard(at) != np.inf,
                "The censoring survival is 0 at a time asked for, so no unit is followed that long",
                "Ask for earlier times, or design the test with later stopping times.",
            )
        return super()._ask(method, points, *extra, **static)

    def _mean_power(self, t: Array, power: int) -> Array:
        table, phi, followed = self.table, self.phi, self.censoring._survival(t)
        if phi is None:
            total = ratio(table._beyond(t), followed**power)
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

            total = lax.map(one, t)
        return jnp.where(jnp.isinf(self.censoring._cumulative(t)), jnp.nan, total / table.size)

    def _interval(self, t: Array, z: Array) -> tuple[Array, Array]:
        if self.phi is not None:
            return super()._interval(t, z)
        count, size = self.table._beyond(t), self.table.size
        centre, reach = count + z**2 / 2, z * jnp.sqrt(count * (size - count) / size + z**2 / 4)
        scale = (size + z**2) * self.censoring._survival(t)
        return jnp.clip(ratio(centre - reach, scale), 0, 1), jnp.clip(
            (centre + reach) / scale, 0, 1
        )

    def _running_minimum(self) -> Array:
        """It falls only at the knots. Where nobody is followed any more, it is held."""
        values = self._survival(self.table.time)
        return lax.cummin(jnp.where(jnp.isnan(values), 1, jnp.minimum(values, 1)))

    def _landmarks(self, age: Array) -> Array:
        return self.censoring._landmarks(age)

    def _quantile(self, p: Array) -> Array:
        return step_quantile(self.table.time, self._running_minimum(), p, self.table._last)

    def _last(self) -> Array:
        last = self.table._last
        stopped = jnp.isinf(self.censoring._cumulative(last[None])[0])
        return jnp.where(stopped, last * (1 - 100 * rounding(last)), last)


def _same_design(first: KnownCensoring, second: KnownCensoring) -> bool:
    (ours, kind), (theirs, other_kind) = (jax.tree.flatten(c.censoring) for c in (first, second))
    if (first.phi, kind) != (second.phi, other_kind):
        return False
    pairs = zip(to_host(ours), to_host(theirs), strict=True) if not is_traced(ours, theirs) else ()
    return all(np.array_equal(np.ravel(a), np.ravel(b)) for a, b in pairs)


def known_censoring(
    data: ArrayLike,
    event: ArrayLike = None,
    *,
    censoring: Any,
    phi: tuple[Weighting, Weighting] | None = None,
    **columns: Any,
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
    require_followed(law, each(_last_time, table))
    return KnownCensoring(table=table, censoring=law, phi=phi, labels=table.labels)


def _table_without_entry(data: ArrayLike, event: ArrayLike, columns: dict[str, Any]) -> RiskTable:
    table = risk_table(data, event, **columns)
    if table.entered is not None:
        raise ValueError("Zheng's estimators do not allow for late entry. Use kaplan_meier.")
    return table


def _last_time(table: RiskTable) -> Array:
    return table._last


def require_followed(law: Curve, time: Array) -> None:
    """Refuse a censoring law under which no unit could stay on test for its `time`."""
    problem = "A unit stayed on test past the time by which the censoring law stops every unit"
    require(may_be_followed(law, time), problem, "Pass the law that the test really used.")


def may_be_followed(law: Curve, time: Array) -> Array:
    return each(_may_reach, law, Scalars(value=time))


def _may_reach(law: Curve, time: Array) -> Array:
    return ~jnp.isinf(law._cumulative(time[None] * (1 - 4 * rounding(time)))[0])


def _meets_condition(law: Curve, phi: tuple[Weighting, Weighting]) -> Array:
    """Ḡ(x) Φ₁(t, x) + ∫ Φ₂(t, y) dG(y) over (t, x] is 1, at some pairs of quantiles t < x."""
    nodes, weights = gauss_legendre(64, law._knots().dtype)

    def error(shares: Array) -> Array:
        # Short of the quantiles, so that neither time is an atom of the law.
        t, x = ends = law._quantile(shares) * jnp.asarray([0.499, 0.999], shares.dtype)
        start, stop = 1 - law._survival(ends)
        between = law._quantile(start + nodes * (stop - start))
        stopped = jnp.where(stop > start, (stop - start) * jnp.sum(weights * phi[1](t, between)), 0)
        total = (1 - stop) * jnp.sum(phi[0](t, x[None])) + stopped
        return jnp.where((x > t) & jnp.isfinite(x), total - 1, 0)

    pairs = jnp.asarray([[0.05, 0.3], [0.05, 0.9], [0.4, 0.6], [0.7, 0.95]], nodes.dtype)
    return jnp.all(jnp.abs(lax.map(error, pairs)) < (0.03 if law._is_step else 1e-3))


class KnownFate(SampleMean):
    """Zheng's (16). Made by `known_fate`."""

    fate: Curve | None = None
    function: Callable[[Array], Array] | None = static(None)

    _title: ClassVar[str] = "Known-fate estimate"

    def _landmarks(self, age: Array) -> Array:
        return super()._landmarks(age) if self.fate is None else self.fate._landmarks(age)

    def _mean_power(self, t: Array, power: int) -> Array:
        table, function = self.table, self.function if self.fate is None else self.fate._survival
        assert function is not None
        failed = jnp.cumsum(table.deaths)
        later = failed[-1] - step_at(table.time, failed, t, 0)
        return (later + table.censored.sum() * function(t) ** power) / table.size


def known_fate(data: ArrayLike, event: ArrayLike = None, *, fate: Any, **columns: Any) -> KnownFate:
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
    data: Lifetimes | ArrayLike, event: ArrayLike = None, *, failure_time: ArrayLike
) -> KaplanMeier:
    """`known_fate`, with the fate estimated by following the censored units until they fail.

    By Theorem 3 of Zheng (1996) that is the empirical curve of the completed lifetimes.

    Parameters
    ----------
    data : Lifetimes, or times of shape (*batch, n) with `event`
    failure_time : array of shape (*batch, n)
        When each censored unit failed. Entries in the rows of events are not read.

    Returns
    -------
    KaplanMeier
    """
    data, final = as_lifetimes(data, event), as_numbers(failure_time, "failure_time")
    if final.shape[-1:] != (len(data),):
        raise ValueError(f"failure_time needs {len(data)} entries, one a row; got {final.shape}.")
    problem = "failure_time must be finite, and no earlier than the censoring"
    ok = data.event | ((final >= data.time) & (final < np.inf))
    require(ok, problem, "Follow every censored unit to its failure.", final)
    time = namespace(data, final).where(data.event, data.time, final)
    return kaplan_meier(data._replace(time=time, event=np.ones(len(data), bool)))
