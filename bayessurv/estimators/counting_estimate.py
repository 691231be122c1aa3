"""What step estimates from a risk table share: their variances, limits and bands."""

import math
from typing import Self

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
)
from bayessurv.arrays.checks import confidence_level, one_of, probability, require
from bayessurv.arrays.lookup import at_or_before, following, step_at
from bayessurv.curves.answers import as_horizon, as_times
from bayessurv.curves.formula import Question
from bayessurv.curves.numerics import step_quantile
from bayessurv.curves.sides import Side, sided
from bayessurv.curves.steps import TAILS, Steps
from bayessurv.curves.wrappers import table_after
from bayessurv.data.counting.counts import last_times
from bayessurv.data.risk_table import RiskTable
from bayessurv.estimators import beta_product, normal_limits
from bayessurv.estimators.host_product import steps_on_host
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
