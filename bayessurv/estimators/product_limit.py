"""The Kaplan-Meier and Nelson-Aalen estimators."""

from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike
from bayessurv.arrays.checks import confidence_level, one_of, probability, require
from bayessurv.arrays.lookup import at_or_before, following, ratio, step_at
from bayessurv.curves.curve import Curve, as_horizon
from bayessurv.curves.numerics import step_quantile
from bayessurv.curves.sourced import table_after
from bayessurv.curves.steps import TAILS, Steps
from bayessurv.data.counting import risk_table
from bayessurv.data.risk_table import RiskTable
from bayessurv.estimators import limits
from bayessurv.estimators.limits import SCALES, normal_quantile


class CountingEstimate(Steps):
    """A step estimate from a risk table, with normal limits. Weights count as cases."""

    table: RiskTable

    @classmethod
    def _fit(cls, table: RiskTable, tail: str) -> Self:
        values = each(cls._values_of, table, ragged=True)
        return cls(
            table=table, values=values, tail=one_of(tail, "tail", TAILS), labels=table.labels
        )

    @staticmethod
    def _values_of(table: RiskTable) -> Array:
        raise NotImplementedError

    def _running_variance(self) -> Array:
        """The variance of the cumulative hazard at each row."""
        raise NotImplementedError

    def variance(self, t: ArrayLike) -> Array:
        """The sampling variance of survival at `t`; NaN where the curve is 0."""
        return self._at_times("_variance", t)

    def cumulative_hazard_variance(self, t: ArrayLike) -> Array:
        """The sampling variance of `cumulative_hazard(t)`; NaN where the curve is 0."""
        return self._at_times("_hazard_variance", t)

    def interval(
        self, t: ArrayLike, level: float = 0.95, *, scale: str = "log-log"
    ) -> tuple[Array, Array]:
        """Pointwise limits (lower, upper) for survival at `t`; NaN where the curve is 0.

        `scale` is where the estimate is taken to be normal: "log-log", "log" (R's default),
        "plain", "logit" or "arcsin".
        """
        scale = one_of(scale, "scale", SCALES)
        return self._at_times("_interval", t, normal_quantile(level), before=1.0, scale=scale)

    def band(
        self,
        t: ArrayLike,
        level: float = 0.95,
        *,
        method: str = "equal-precision",
        scale: str = "arcsin",
    ) -> tuple[Array, Array]:
        """A simultaneous band (lower, upper) from the earliest to the latest time in `t`.

        `method` is "equal-precision" (Nair 1984), a widened pointwise interval, or "hall-wellner"
        (Hall and Wellner 1980), which is narrower in the middle and wider at the ends. `scale` is
        as in `interval`. Before the first event the band is [1, 1] and claims nothing.
        """
        kind = one_of(method, "method", ("equal-precision", "hall-wellner"))
        scale, share = one_of(scale, "scale", SCALES), np.float64(confidence_level(level))
        return self._at_times("_band", t, share, before=1.0, kind=kind, scale=scale)

    def quantile_interval(
        self, p: ArrayLike, level: float = 0.95, *, scale: str = "log-log"
    ) -> tuple[Array, Array]:
        """Where the pointwise limits cross 1 − p (Brookmeyer and Crowley 1982), as in R.

        A limit is inf where R has NA: where its curve does not cross before it becomes undefined.
        """
        z, scale = normal_quantile(level), one_of(scale, "scale", SCALES)
        return self._ask("_quantile_interval", probability(p, "p"), z, scale=scale)

    def restricted_mean_variance(self, horizon: ArrayLike) -> Array:
        """The sampling variance of `restricted_mean(horizon)`."""
        return self._ask("_area_variance", as_horizon(horizon))

    def restricted_mean_interval(
        self, horizon: ArrayLike, level: float = 0.95
    ) -> tuple[Array, Array]:
        """The restricted mean, plus and minus a normal quantile times its standard error."""
        mean = self.restricted_mean(horizon)
        reach = float(normal_quantile(level)) * self.restricted_mean_variance(horizon) ** 0.5
        return mean - reach, mean + reach

    def mean_life_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """As `restricted_mean_interval`. Past a final censoring only the lower limit is known."""
        lower, reach = self._ask("_observed_mean_limit", np.zeros(()), normal_quantile(level))
        return lower, self.mean_life() + reach

    def _observed_mean_limit(self, like: Array, z: Array) -> tuple[Array, Array]:
        last = like + self.table._last
        reach = z * jnp.sqrt(self._area_variance(last))
        return self._area(last) - reach, reach

    def _require_survivors(self, age: Array) -> None:
        # Under late entry the curve may be 0 by then, and conditioning is the remedy.
        observed = ~at_or_before(self._fact("_last"), age)
        require(observed, f"Nobody is observed beyond age {age}", "Choose an earlier age.")

    def _given(self, age: Array, restart: bool) -> Self:
        table = each(table_after, self.table, age, restart=restart, ragged=True)
        return self._fit(table._replace(labels=self.labels), self.tail)

    def _knots(self) -> Array:
        return self.table.time

    def _failure_from(self, log_steps: Array, t: Array) -> Array:
        failed = 0 - jnp.expm1(jnp.cumsum(log_steps))
        return self._with_tail(t, step_at(self.table.time, failed, t, 0), 1)

    def _hazard_variance(self, t: Array) -> Array:
        variance = step_at(self.table.time, self._running_variance(), t, 0)
        return jnp.where(self._survival(t) > 0, variance, jnp.nan)

    def _variance(self, t: Array) -> Array:
        return self._survival(t) ** 2 * self._hazard_variance(t)

    def _interval(self, t: Array, z: Array, scale: str) -> tuple[Array, Array]:
        return limits.limits(self._survival(t), z * jnp.sqrt(self._hazard_variance(t)), scale)

    def _band(self, t: Array, level: Array, kind: str, scale: str) -> tuple[Array, Array]:
        variance, size = self._hazard_variance(t), self.table.size
        odds = size * variance
        last = jnp.max(jnp.where(odds > 0, odds, 0))
        if kind == "hall-wellner":
            reach = limits.hall_wellner_critical(last, level) * (1 + odds) / jnp.sqrt(size)
        else:
            # The band holds from the first time asked, or from the first event if that is later.
            every = size * self._running_variance()
            first = jnp.maximum(jnp.nanmin(odds), jnp.min(jnp.where(every > 0, every, jnp.inf)))
            reach = limits.equal_precision_critical(first, last, level) * jnp.sqrt(variance)
        return limits.limits(self._survival(t), reach, scale)

    def _quantile_interval(self, p: Array, z: Array, scale: str) -> tuple[Array, Array]:
        time = self.table.time
        lower, upper = limits.limits(self.values, z * jnp.sqrt(self._running_variance()), scale)
        return step_quantile(time, lower, p, time[-1]), step_quantile(time, upper, p, time[-1])

    def _area_variance(self, horizon: Array) -> Array:
        def one(horizon: Array) -> Array:
            time = jnp.minimum(self.table.time, horizon)
            beyond = lax.cumsum((following(time, horizon) - time) * self.values, reverse=True)
            return jnp.sum(beyond**2 * self.table._greenwood_steps)

        return self._inside(horizon, lax.map(one, self._reach(horizon)))


class KaplanMeier(CountingEstimate):
    """The product-limit curve, with Greenwood's variance. Made by `kaplan_meier`."""

    _title: ClassVar[str] = "Kaplan-Meier"

    @staticmethod
    def _values_of(table: RiskTable) -> Array:
        return table._product_limit

    def _failure(self, t: Array) -> Array:
        return self._failure_from(jnp.log1p(-self.table._hazard_steps), t)

    def _running_variance(self) -> Array:
        return jnp.cumsum(self.table._greenwood_steps)


class NelsonAalen(CountingEstimate):
    """The curve exp(−Σ d/n), with the variance Σ d/n² for the sum. Made by `nelson_aalen`."""

    _title: ClassVar[str] = "Nelson-Aalen"

    @staticmethod
    def _values_of(table: RiskTable) -> Array:
        return jnp.exp(-jnp.cumsum(table._hazard_steps))

    def _failure(self, t: Array) -> Array:
        return self._failure_from(-self.table._hazard_steps, t)

    def _blind_from(self, age: Array) -> Array:
        return Curve._blind_from(self, age)  # It never falls to 0.

    def _running_variance(self) -> Array:
        return jnp.cumsum(ratio(self.table._hazard_steps, self.table._exposed))


def kaplan_meier(
    data: ArrayLike, event: ArrayLike = None, *, tail: str = "hold", **columns: Any
) -> KaplanMeier:
    """The product-limit estimate of survival (Kaplan and Meier 1958).

    Parameters
    ----------
    data : Lifetimes, RiskTable, or times of shape (*batch, n)
    event : array of shape (*batch, n), optional
        With `**columns`, the other arguments of `Lifetimes`, when `data` is an array of times.
    tail : {"hold", "nan", "zero"}
        The curve past a final censoring, where the data say nothing.

    Returns
    -------
    KaplanMeier
        A curve of shape (*batch, [groups]).
    """
    return KaplanMeier._fit(risk_table(data, event, **columns), tail)


def nelson_aalen(
    data: ArrayLike, event: ArrayLike = None, *, tail: str = "hold", **columns: Any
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
