"""The Kaplan-Meier and Nelson-Aalen estimators."""

import math
from typing import ClassVar, Self, Unpack

import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.batching import blockwise, each
from bayessurv.arrays.boundary import (
    Array,
    ArrayLike,
    Column,
    Limits,
    Scalar,
    namespace,
    on_device,
    on_host,
)
from bayessurv.arrays.checks import confidence_level, one_of, probability, require, warn
from bayessurv.arrays.lookup import at_or_before, following, ratio, step_at
from bayessurv.curves.answers import as_horizon, as_times
from bayessurv.curves.curve import Curve
from bayessurv.curves.formula import Question
from bayessurv.curves.numerics import step_quantile
from bayessurv.curves.sides import Side, sided
from bayessurv.curves.steps import TAILS, Steps
from bayessurv.curves.wrappers import table_after
from bayessurv.data.counting.counts import last_times
from bayessurv.data.counting.exits import Exits, exits_of
from bayessurv.data.counting.tabulate import Data, risk_table
from bayessurv.data.lifetimes import RowOptions, as_lifetimes
from bayessurv.data.risk_table import RiskTable
from bayessurv.estimators import beta_product, jackknife, normal_limits
from bayessurv.estimators.host_product import product_limit_on_host, steps_on_host
from bayessurv.estimators.normal_limits import SCALES, normal_quantile

_FEW_ANSWERS = 2**18


class CountingEstimate(Steps):
    """A step estimate from a risk table, with normal limits. Weights count as cases."""

    table: RiskTable

    @classmethod
    def _fit(cls, table: RiskTable, tail: str) -> Self:
        tail = one_of(tail, "tail", TAILS)
        return cls(table=table, values=cls._all_values(table), tail=tail, labels=table.labels)

    @classmethod
    def _all_values(cls, table: RiskTable) -> Array:
        return each(cls._values_of, table)

    @staticmethod
    def _values_of(table: RiskTable) -> Array:
        raise NotImplementedError

    def _running_variance(self) -> Array:
        """The variance of the cumulative hazard at each row."""
        raise NotImplementedError

    def variance(self, t: ArrayLike) -> Array:
        """The sampling variance of survival at `t`; NaN where the curve is 0."""
        return self.answer(Question(type(self)._variance, 0.0), as_times(t))

    def cumulative_hazard_variance(self, t: ArrayLike) -> Array:
        """The sampling variance of `cumulative_hazard(t)`; NaN where the curve is 0."""
        return self.answer(Question(type(self)._hazard_variance, 0.0), as_times(t))

    @sided(0, 1)
    def interval(
        self,
        t: ArrayLike,
        level: float = 0.95,
        *,
        side: Side = "both",
        scale: str = "log-log",
        method: str = "normal",
    ) -> Limits:
        """Pointwise limits (lower, upper) for survival at `t`; NaN where the curve is 0.

        `scale` is where the estimate is taken to be normal: "log-log", "log" (R's default),
        "plain", "logit" or "arcsin". Before the first event these limits are [1, 1], which claims
        too much. There, and with few at risk, pass ``method="beta-product"``: the limits of Fay,
        Brittain and Proschan (2013), which without censoring are the exact binomial ones.
        """
        scale = one_of(scale, "scale", SCALES)
        if self._wants_exact(method):
            return beta_product.survival_limits(self, self.table, as_times(t), level)
        return self.answer(
            Question(type(self)._interval, 1.0), as_times(t), normal_quantile(level), scale=scale
        )

    @sided(0, 1)
    def band(
        self,
        t: ArrayLike,
        level: float = 0.95,
        *,
        side: Side = "both",
        method: str = "equal-precision",
        scale: str = "arcsin",
    ) -> Limits:
        """A simultaneous band (lower, upper) from the earliest to the latest time in `t`.

        `method` is "equal-precision" (Nair 1984), a widened pointwise interval, or "hall-wellner"
        (Hall and Wellner 1980), which is narrower in the middle and wider at the ends. `scale` is
        as in `interval`. Before the first event the band is [1, 1] and claims nothing.
        """
        kind = one_of(method, "method", ("equal-precision", "hall-wellner"))
        self._mind_weights()
        scale, share = one_of(scale, "scale", SCALES), np.float64(confidence_level(level))
        return self.answer(
            Question(type(self)._band, 1.0), as_times(t), share, kind=kind, scale=scale
        )

    @sided(0, np.inf)
    def quantile_interval(
        self,
        p: ArrayLike,
        level: float = 0.95,
        *,
        side: Side = "both",
        scale: str = "log-log",
        method: str = "normal",
    ) -> Limits:
        """Where the pointwise limits cross 1 − p (Brookmeyer and Crowley 1982), as in R.

        A limit is inf where R has NA: where its curve does not cross before it becomes undefined.
        `scale` and `method` are as in `interval`.
        """
        if self._wants_exact(method):
            return beta_product.quantile_limits(self.table, probability(p, "p"), level)
        z, scale = normal_quantile(level), one_of(scale, "scale", SCALES)
        return self.answer(
            Question(type(self)._quantile_interval, of_shares=True),
            probability(p, "p"),
            z,
            scale=scale,
        )

    def restricted_mean_variance(self, horizon: ArrayLike) -> Array:
        """The sampling variance of `restricted_mean(horizon)`."""
        return self.answer(Question(type(self)._area_variance), as_horizon(horizon))

    @sided(0, np.inf)
    def restricted_mean_interval(
        self, horizon: ArrayLike, level: float = 0.95, *, side: Side = "both"
    ) -> Limits:
        """The restricted mean, plus and minus a normal quantile times its standard error."""
        self._mind_weights()
        mean = self.restricted_mean(horizon)
        reach = float(normal_quantile(level)) * self.restricted_mean_variance(horizon) ** 0.5
        return mean - reach, mean + reach

    @sided(0, np.inf)
    def mean_life_interval(self, level: float = 0.95, *, side: Side = "both") -> Limits:
        """As `restricted_mean_interval`. Past a final censoring only the lower limit is known."""
        self._mind_weights()
        lower, reach = self.answer(
            Question(type(self)._observed_mean_limit), np.zeros(()), normal_quantile(level)
        )
        return lower, self.mean_life() + reach

    def _wants_exact(self, method: str) -> bool:
        exact = one_of(method, "method", ("normal", "beta-product")) != "normal"
        if not exact:
            self._mind_weights()
        return exact

    def _mind_weights(self) -> None:
        """Called before normal limits are given."""

    def _observed_mean_limit(self, like: Array, z: Array) -> tuple[Array, Array]:
        last = like + self.table.last
        reach = z * jnp.sqrt(self._area_variance(last))
        return self.area_to(last) - reach, reach

    def given(self, age: Scalar, restart: bool) -> Self:
        # Under late entry the curve may be 0 by then, and conditioning is the remedy.
        observed = ~at_or_before(last_times(self.table), age)
        require(observed, f"Nobody is observed beyond age {age.max()}", "Choose an earlier age.")
        table = each(table_after, self.table, age, restart=restart)
        size = namespace(table).where(observed & (age >= 0), table.size, np.nan)
        table = table._replace(size=size, labels=self.labels)
        return self._replace(table=table, values=self._all_values(table))

    def survival_on_host(self, t: np.ndarray) -> np.ndarray | None:
        # Where the search is most of the work, XLA's repays its compilation.
        many = t.size * math.prod(self.shape) > _FEW_ANSWERS and 8 * t.size > self.values.shape[-1]
        if many or self.tail != "hold" or np.isnan(self.table.size).any():
            return None
        return steps_on_host(self.table.time, self.values, t)

    def knots(self) -> Column:
        return self.table.time

    def _failure_from(self, log_steps: Array, t: Array) -> Array:
        failed = 0 - jnp.expm1(jnp.cumsum(log_steps))
        return self.with_tail(t, step_at(self.table.time, failed, t, 0), 1)

    def _hazard_variance(self, t: Column) -> Column:
        variance = step_at(self.table.time, self._running_variance(), t, 0)
        return jnp.where(self.survival_at(t) > 0, variance, jnp.nan)

    def _variance(self, t: Column) -> Column:
        return self.survival_at(t) ** 2 * self._hazard_variance(t)

    def _interval(self, t: Column, z: Array, scale: str) -> Limits:
        return normal_limits.limits(
            self.survival_at(t), z * jnp.sqrt(self._hazard_variance(t)), scale
        )

    def _band(self, t: Column, level: Array, kind: str, scale: str) -> Limits:
        variance, size = self._hazard_variance(t), self.table.size
        odds = size * variance
        last = jnp.max(jnp.where(odds > 0, odds, 0))
        if kind == "hall-wellner":
            reach = normal_limits.hall_wellner_critical(last, level) * (1 + odds) / jnp.sqrt(size)
        else:
            # The band holds from the first time asked, or from the first event if that is later.
            every = size * self._running_variance()
            first = jnp.maximum(jnp.nanmin(odds), jnp.min(jnp.where(every > 0, every, jnp.inf)))
            reach = normal_limits.equal_precision_critical(first, last, level) * jnp.sqrt(variance)
        return normal_limits.limits(self.survival_at(t), reach, scale)

    def _quantile_interval(self, p: Column, z: Array, scale: str) -> Limits:
        time = self.table.time
        lower, upper = normal_limits.limits(
            self.values, z * jnp.sqrt(self._running_variance()), scale
        )
        return step_quantile(time, lower, p, time[-1]), step_quantile(time, upper, p, time[-1])

    def _area_variance(self, horizon: Column) -> Column:
        def one(horizon: Array) -> Array:
            time = jnp.minimum(self.table.time, horizon)
            beyond = lax.cumsum((following(time, horizon) - time) * self.values, reverse=True)
            return self._weighted_variance(beyond)

        return self.within_end(horizon, blockwise(one, self.reach(horizon), self.values.size))

    def _weighted_variance(self, factors: Array) -> Array:
        """The variance of a sum of the steps of −log S, each times its factor."""
        return jnp.sum(factors**2 * self.table.greenwood_steps)


class KaplanMeier(CountingEstimate):
    """The product-limit curve, with Greenwood's variance. Made by `kaplan_meier`."""

    title: ClassVar[str] = "Kaplan-Meier"

    @classmethod
    def _all_values(cls, table: RiskTable) -> Array:
        return product_limit_on_host(table) if on_host(table) else super()._all_values(table)

    @staticmethod
    def _values_of(table: RiskTable) -> Array:
        return table.product_limit

    def failure_at(self, t: Column) -> Column:
        return self._failure_from(jnp.log1p(-self.table.hazard_steps), t)

    def _running_variance(self) -> Array:
        return jnp.cumsum(self.table.greenwood_steps)

    def _mind_weights(self) -> None:
        if not on_device(self) and not jackknife.may_be_counts(self.table):
            warn(
                "These limits take the fractional weights as counts of cases, so they change with "
                "the weights' scale. For sampling or inverse-probability weights, fit with "
                "bs.kaplan_meier(data, robust=True)."
            )


class RobustKaplanMeier(KaplanMeier):
    """The same curve, with the variance of the infinitesimal jackknife."""

    exits: Exits

    title: ClassVar[str] = "Kaplan-Meier with robust variance"

    def _running_variance(self) -> Array:
        return jackknife.running_variance(self.table, self.exits)

    def _weighted_variance(self, factors: Array) -> Array:
        return jackknife.weighted_variance(self.table, self.exits, factors)

    def _mind_weights(self) -> None:
        """Any weights will do."""

    def _wants_exact(self, method: str) -> bool:
        if super()._wants_exact(method):
            raise ValueError("Beta-product limits take weights as counts. Fit without robust=True.")
        return False


class NelsonAalen(CountingEstimate):
    """The curve exp(−Σ d/n), with the variance Σ d/n² for the sum. Made by `nelson_aalen`."""

    title: ClassVar[str] = "Nelson-Aalen"

    @staticmethod
    def _values_of(table: RiskTable) -> Array:
        return jnp.exp(-jnp.cumsum(table.hazard_steps))

    def failure_at(self, t: Column) -> Column:
        return self._failure_from(-self.table.hazard_steps, t)

    def blind_from(self, age: Scalar) -> Column:
        return Curve.blind_from(self, age)  # It never falls to 0.

    def _running_variance(self) -> Array:
        return jnp.cumsum(ratio(self.table.hazard_steps, self.table.exposed))


def kaplan_meier(
    data: Data,
    event: ArrayLike | None = None,
    *,
    tail: str = "hold",
    robust: bool = False,
    **columns: Unpack[RowOptions],
) -> KaplanMeier:
    """The product-limit estimate of survival (Kaplan and Meier 1958).

    Parameters
    ----------
    data : Lifetimes, RiskTable, or times of shape (*batch, n)
    event : array of shape (*batch, n), optional
        With `**columns`, the other arguments of `Lifetimes`, when `data` is an array of times.
    tail : {"hold", "nan", "zero"}
        The curve past a final censoring, where the data say nothing.
    robust : bool
        Take each row as one subject, whatever its weight, and use the variance of the
        infinitesimal jackknife, as R's ``survfit(robust=TRUE)`` does. This is for sampling and
        inverse-probability weights. By default weights are counts of cases.

    Returns
    -------
    KaplanMeier
        A curve of shape (*batch, [groups]).
    """
    if not robust:
        return KaplanMeier._fit(risk_table(data, event, **columns), tail)
    rows = as_lifetimes(data, event, **columns)
    fit = KaplanMeier._fit(risk_table(rows), tail)
    exits = exits_of(rows, fit.table)
    return RobustKaplanMeier(
        table=fit.table, values=fit.values, tail=tail, labels=fit.labels, exits=exits
    )


def nelson_aalen(
    data: Data, event: ArrayLike | None = None, *, tail: str = "hold", **columns: Unpack[RowOptions]
) -> NelsonAalen:
    """The estimate Σ d/n of the cumulative hazard (Nelson 1972; Aalen 1978).

    Parameters
    ----------
    data, event, tail, **columns
        As for `kaplan_meier`.

    Returns
    -------
    NelsonAalen
        A curve of shape (*batch, [groups]), whose survival is exp(−cumulative hazard).
    """
    return NelsonAalen._fit(risk_table(data, event, **columns), tail)
