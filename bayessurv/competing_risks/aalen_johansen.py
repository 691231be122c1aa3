"""The Aalen-Johansen estimator, with the infinitesimal jackknife's variance."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.batching import blockwise
from bayessurv.arrays.boundary import Array, ArrayLike, Column, Limits, namespace
from bayessurv.arrays.checks import one_of, probability, warn
from bayessurv.arrays.lookup import following, previous, ratio, step_at
from bayessurv.arrays.node import note, static
from bayessurv.comparisons.scores import variance_factor
from bayessurv.competing_risks.causes import Cause, against_the_rest, own_table
from bayessurv.competing_risks.risks import Risks
from bayessurv.curves.answers import as_horizon, as_times
from bayessurv.curves.formula import Question
from bayessurv.curves.numerics import step_quantile
from bayessurv.curves.sides import Side, sided
from bayessurv.data.competing_risks import CompetingRisks, as_competing_risks
from bayessurv.data.counting.exits import exits_of, running_from_zero, sums_at
from bayessurv.estimators import normal_limits
from bayessurv.estimators.normal_limits import SCALES, normal_quantile
from bayessurv.estimators.product_limit import KaplanMeier, kaplan_meier


class _Lines(NamedTuple):
    """At each time of the table: the incidence, two hazards, and what one more event would do.

    One of this cause adds `gain` to the incidence. One of any cause takes the share `loss` of all
    that is added later.
    """

    incidence: Column
    own_hazard: Column
    hazard: Column
    gain: Column
    loss: Column


class CauseEstimate(Cause):
    """One cause of `aalen_johansen`, with normal limits."""

    source: KaplanMeier
    robust: bool = static(default=False)
    variance_factor: float | None = note(default=None)

    route_to_limits: ClassVar[str] = (
        "A posterior has it, and with a small strength is close to this estimate: "
        "bs.DirichletProcess().posterior(data)."
    )

    def heading(self) -> str:
        return f"Aalen-Johansen, 1 - incidence of {self.cause}"

    def failure_at(self, t: Column) -> Column:
        return step_at(self.knots(), self._lines().incidence, t, 0)

    def variance(self, t: ArrayLike) -> Array:
        """The sampling variance of the incidence at `t`."""
        self._mind_weights()
        return self.answer(Question(type(self)._variance, 0.0), as_times(t))

    @sided(0, 1)
    def interval(
        self, t: ArrayLike, level: float = 0.95, *, side: Side = "both", scale: str = "log-log"
    ) -> Limits:
        """Pointwise limits for 1 − incidence. It is the incidence that is normal on `scale`."""
        self._mind_weights()
        z, scale = normal_quantile(level), one_of(scale, "scale", SCALES)
        return self.answer(Question(type(self)._interval, 1.0), as_times(t), z, scale=scale)

    @sided(0, np.inf)
    def quantile_interval(
        self, p: ArrayLike, level: float = 0.95, *, side: Side = "both", scale: str = "log-log"
    ) -> Limits:
        """Where the pointwise limits of the incidence cross `p`."""
        self._mind_weights()
        z, scale = normal_quantile(level), one_of(scale, "scale", SCALES)
        question = Question(type(self)._quantile_interval, of_shares=True)
        return self.answer(question, probability(p, "p"), z, scale=scale)

    def restricted_mean_variance(self, horizon: ArrayLike) -> Array:
        """The sampling variance of `restricted_mean(horizon)`, and so of the time lost."""
        self._mind_weights()
        return self.answer(Question(type(self)._area_variance), as_horizon(horizon))

    @sided(0, np.inf)
    def restricted_mean_interval(
        self, horizon: ArrayLike, level: float = 0.95, *, side: Side = "both"
    ) -> Limits:
        """Limits that take the time lost, as a share of the horizon, as normal in its logit."""
        end = as_horizon(horizon)
        lost, sd = end - self.restricted_mean(end), self.restricted_mean_variance(end) ** 0.5
        xp, kept = namespace(lost), end - lost
        step = float(normal_quantile(level)) * ratio(sd * end, lost * kept)
        odds = xp.exp(xp.minimum(step, 50))
        return ratio(end * kept, kept + lost * odds)[()], ratio(end * kept, kept + lost / odds)[()]

    def _mind_weights(self) -> None:
        if self.variance_factor is not None:
            warn(
                "These fractional weights are counted as cases. If they are sampling or propensity "
                f"weights, the true variance is about {self.variance_factor:.2g} times this one: "
                "fit with robust=True. If they are cases, fit with robust=False."
            )

    def _lines(self) -> _Lines:
        table = self.source.table
        own, died = own_table(table, self.exits).deaths, table.deaths > 0
        gain = died * ratio(previous(self.source.values, 1), table.exposed)
        incidence = jnp.minimum(jnp.cumsum(gain * own), 1)
        loss = ratio(died.astype(own.dtype), table.survivors)
        return _Lines(incidence, ratio(own, table.exposed), table.hazard_steps, gain, loss)

    @property
    def _squares(self) -> Column:
        """How often each row's squared influence counts."""
        return self.exits.weights**2 if self.robust else self.exits.weights

    def _influence(self, gain: Array, loss: Array, lines: _Lines) -> tuple[Array, Array]:
        """Each row's influence on a sum of so much gained and lost at the events of each line.

        And what a row at risk accrues in each line, with the opposite sign.
        """
        exits, steps = self.exits, gain * lines.own_hazard - loss * lines.hazard
        jump = (exits.code == 1) * exits.at_exit(gain) - (exits.code > 0) * exits.at_exit(loss)
        return jump - exits.accrued(steps), steps

    def _running_variance(self) -> Column:
        """At every line in one pass, since a row's influence at t is a(t) − incidence(t) · b(t).

        Its pair (a, b) is `final` once it has left, and `start` − `running` while it is at risk.
        """
        lines, exits, count = self._lines(), self.exits, self._squares
        level, size = lines.incidence, lines.incidence.size
        gains = jnp.stack([lines.gain, jnp.zeros_like(level)])
        final, steps = self._influence(gains, -lines.loss * jnp.stack([level, level**0]), lines)
        running = running_from_zero(steps)
        first = jnp.zeros_like(exits.past) if exits.first is None else exits.first
        start, shared = running[:, first], running[0, 1:] - level * running[1, 1:]

        def so_far(place: Array, values: Array) -> Array:
            return jnp.cumsum(sums_at(place, count * values, size), axis=-1)[..., 1:]

        def at_risk(values: Array) -> Array:
            return so_far(first, values) - so_far(exits.past, values)

        def products(pair: Array) -> Array:
            return jnp.stack([pair[0] ** 2, pair[0] * pair[1], pair[1] ** 2])

        aa, ab, bb = so_far(exits.past, products(final)) + at_risk(products(start))
        a, b, rows = at_risk(jnp.concatenate([start, jnp.ones_like(start[:1])]))
        variance = aa - 2 * level * ab + level**2 * bb
        return jnp.maximum(variance - 2 * shared * (a - level * b) + shared**2 * rows, 0)

    def _variance(self, t: Column) -> Column:
        return step_at(self.knots(), self._running_variance(), t, 0)

    def _interval(self, t: Column, z: Array, scale: str) -> Limits:
        incidence = self.failure_at(t)
        reach = z * ratio(jnp.sqrt(self._variance(t)), incidence)
        lower, upper = normal_limits.limits(incidence, reach, scale)
        return jnp.where(incidence > 0, 1 - upper, 1), jnp.where(incidence > 0, 1 - lower, 1)

    def _quantile_interval(self, p: Column, z: Array, scale: str) -> Limits:
        time = self.knots()
        lower, upper = self._interval(time, z, scale)
        return step_quantile(time, lower, p, time[-1]), step_quantile(time, upper, p, time[-1])

    def _area_variance(self, horizon: Column) -> Column:
        lines = self._lines()

        def one(horizon: Array) -> Array:
            time = jnp.minimum(self.knots(), horizon)
            beyond = lax.cumsum((following(time, horizon) - time) * lines.incidence, reverse=True)
            later = beyond - lines.incidence * (horizon - time)
            influence, _ = self._influence(lines.gain * (horizon - time), lines.loss * later, lines)
            return jnp.sum(self._squares * influence**2)

        return blockwise(one, horizon, self.exits.past.size + self.knots().size)


class AalenJohansen(Risks):
    """The estimates of the causes' incidences. Made by `aalen_johansen`."""

    overall: KaplanMeier
    robust: bool = static(default=False)
    variance_factor: float | None = note(default=None)

    title: ClassVar[str] = "Aalen-Johansen"

    def _curve(self, position: int) -> CauseEstimate:
        return CauseEstimate(
            source=self.overall, exits=against_the_rest(self.exits, position),
            cause=self.causes[position], robust=self.robust, variance_factor=self.variance_factor,
        )  # fmt: skip

    def time_lost_variance(self, horizon: ArrayLike) -> Array:
        """The sampling variance of `time_lost(horizon)`."""
        parts = [self._curve(k).restricted_mean_variance(horizon) for k in range(len(self.causes))]
        return namespace(parts).stack(parts, axis=self._rank)


def aalen_johansen(data: CompetingRisks, *, robust: bool | None = None) -> AalenJohansen:
    """The cumulative incidence of each cause (Aalen and Johansen 1978).

    Variances are those of the infinitesimal jackknife, as in R's `survfit`. Causes that tie share
    the drop of their time, and nothing is jittered. Past a final censoring the curves are held.

    Parameters
    ----------
    data : CompetingRisks
    robust : bool, optional
        True takes each row as one subject with a sampling weight, as R does. False takes weights
        as counts of cases. So does the default, which warns when that is doubtful.

    Returns
    -------
    AalenJohansen
        Of shape (*batch, [groups]).
    """
    rows = as_competing_risks(data).lifetimes()
    overall = kaplan_meier(rows, robust=bool(robust))
    return AalenJohansen(
        overall=overall,
        exits=exits_of(rows, overall.table, data.code),
        causes=data.causes,
        robust=bool(robust),
        variance_factor=variance_factor(rows) if robust is None else None,
    )
