"""The one posterior that serves every prior."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Self, Unpack

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import each, take
from bayessurv.arrays.boundary import Array, ArrayLike, is_traced, namespace, on_device
from bayessurv.arrays.checks import confidence_level, holds, probability, require, whole_number
from bayessurv.arrays.lookup import after_rows, count_through, previous
from bayessurv.arrays.node import attached, column, static
from bayessurv.arrays.seeds import Seed, seed_words
from bayessurv.curves.core import as_times
from bayessurv.curves.curve import Conditional, Curve, as_horizon
from bayessurv.curves.draws import Draws, Origin, central_interval
from bayessurv.curves.sampled import Options, Sampled
from bayessurv.curves.unknown import require_known
from bayessurv.data.counting import risk_table
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.merging import trimmed
from bayessurv.data.risk_table import RiskTable, last_times
from bayessurv.priors import credible, exact
from bayessurv.priors.closed_limits import area_limits
from bayessurv.priors.course import Course, Process, variance_of
from bayessurv.priors.exact import Question
from bayessurv.priors.pieces import Pieces, tie_bound

if TYPE_CHECKING:
    from bayessurv.priors.prior import Prior

# How much hazard the guess may supply, where nobody is at risk, without a warning.
_GUESSED_HAZARD = 0.05


class Credible(Sampled):
    """What a posterior shares with its conditional curves. A subclass writes `_process`."""

    def _process(self) -> Process:
        raise NotImplementedError

    def sample(self, times: ArrayLike = None, draws: int = 4000, seed: Seed = None) -> Draws:
        """Draws that are exact at `times`, steps between those, and NaN past them.

        A quantile that a draw has not reached by the last time is inf. The posterior's own
        `quantile_interval` follows the guess past the data, and so can be finite there.

        Parameters
        ----------
        times : array of shape (times,), optional
            Where the draws are exact. By default each curve's death times, thinned for large data,
            and steps of 0.08 of its standard deviation, up to the last observation.
        draws : int
        seed : int or JAX key, optional
            The same seed gives the same draws. Required under `jit`.

        Returns
        -------
        Draws
            Of shape (draws, *posterior.shape).
        """
        self._mind_blindness(np.inf)
        table = self._tables()
        assert table is not None
        sample = exact.sample(
            self._process(), table, times, lambda: last_times(table).max(), draws, seed,
            "Posterior draws",
        )  # fmt: skip
        return sample._named_as(self)._replace(
            thinned=times is None, origin=self._origin_of_draws()
        )

    def variance(self, t: ArrayLike, **options: Unpack[Options]) -> Array:
        """The posterior variance of survival at `t`, in closed form, so without any draws."""
        return self._at_times("_variance", t)

    def restricted_mean_variance(self, horizon: ArrayLike) -> Array:
        """The posterior variance of the restricted mean up to each `horizon`, in closed form."""
        horizon = as_horizon(horizon)
        self._mind_blindness(horizon)
        variance = credible.area_moments(self._process(), horizon.reshape(-1)).variance
        return variance.reshape(self.shape + horizon.shape)[()]

    def interval(
        self, t: ArrayLike, level: float = 0.95, **options: Unpack[Options]
    ) -> tuple[Array, Array]:
        """Equal-tailed credible limits (lower, upper) for survival at `t`."""
        t = as_times(t)
        self._mind_blindness(t)
        return self._limits(credible.survival_limits, credible.survival_draws, t, level, options)

    def quantile_interval(
        self, p: ArrayLike, level: float = 0.95, **options: Unpack[Options]
    ) -> tuple[Array, Array]:
        """Equal-tailed credible limits for the time by which a share `p` has failed."""
        p = probability(p, "p")
        self._mind_blindness(np.inf)
        return self._limits(credible.quantile_limits, credible.quantile_draws, p, level, options)

    def _area_interval(
        self, horizon: Array, level: float, **options: Unpack[Options]
    ) -> tuple[Array, Array]:
        def closed(process: Process, points: np.ndarray, tail: float) -> np.ndarray:
            moments = credible.area_moments(process, points)
            return area_limits(np.reshape(mean, moments.variance.shape), moments, tail)

        if not on_device(self, horizon):  # Also for its warnings.
            mean = self.mean_life() if np.isinf(horizon).any() else self.restricted_mean(horizon)
        return self._limits(closed, credible.area_draws, horizon, level, options)

    def _limits(
        self,
        closed: Callable[[Process, np.ndarray, float], np.ndarray],
        question: Question,
        points: Array,
        level: float,
        options: Options,
    ) -> tuple[Array, Array]:
        process, words = self._process(), _words(options, self, points)
        if "draws" in options or on_device(process, points, words) or not points.size:
            return central_interval(self._drawn(question, points, **options), level)
        flat, tail = points.reshape(-1), (1 - confidence_level(level)) / 2
        limits = credible.completed(
            closed(process, flat, tail), question, process, flat, level, words
        )
        lower, upper = limits.reshape(2, *self.shape, *points.shape)
        return lower, upper

    def _drawn(self, question: Question, points: Array, **options: Unpack[Options]) -> Array:
        words, count = _words(options, self, points), options.get("draws", credible.DRAWS)
        shape = (whole_number(count, "draws"), *self.shape, *points.shape)
        if not points.size:
            return np.zeros(shape)
        pooled = "draws" not in options
        return exact.drawn(
            question, self._process(), points.reshape(-1), count, words, pooled
        ).reshape(shape)

    def _survival_draws(self, t: Array, **options: Unpack[Options]) -> Array:
        self._mind_blindness(t)
        return self._drawn(credible.survival_draws, t, **options)

    def _quantile_draws(self, p: Array, **options: Unpack[Options]) -> Array:
        self._mind_blindness(np.inf)
        return self._drawn(credible.quantile_draws, p, **options)

    def _area_draws(self, horizon: Array, **options: Unpack[Options]) -> Array:
        self._mind_blindness(horizon)
        return self._drawn(credible.area_draws, horizon, **options)

    def _origin_of_draws(self) -> Origin | None:
        return None

    def _require_survivors(self, age: Array) -> None:
        process = self._process()
        reached = process.prior.guess.cumulative_hazard(age + process.origin.ravel()[0]) != np.inf
        problem = f"The guess gives no chance of reaching age {age}"
        require(reached, problem, "Choose an earlier age.")

    def _given(self, age: Array, restart: bool) -> Curve:
        return ConditionalPosterior(source=self, age=age, restart=restart, labels=self.labels)

    def _variance(self, t: Array) -> Array:
        process = self._process()
        return variance_of(*Course(process).differences(t + process.origin)[:2])

    def _pull(self) -> Array:
        return credible.pull(self._process())


def _words(options: Options, *inputs: object) -> Array:
    unknown = set(options) - {"draws", "seed"}
    if unknown:
        raise TypeError(f"An interval takes draws= and seed=; got {', '.join(sorted(unknown))}.")
    return seed_words(options.get("seed"), *inputs)


class Posterior(Credible):
    """A closed-form posterior. As a curve it is the posterior mean. Made by `Prior.posterior`.

    Limits come from closed-form moments wherever those settle them, and otherwise from 4,000 draws
    made for that question, which take `seed`. Passing `draws` makes all of them come from so many
    exact draws, as they do for JAX input.
    """

    process: Prior
    table: RiskTable
    log_mean: Array = column()
    ties: int | None = static()
    data: Lifetimes | None = attached()

    _title: ClassVar[str] = "Posterior"

    @classmethod
    def _fit(cls, prior: Prior, data: Any, event: ArrayLike, columns: dict[str, Any]) -> Self:
        require_known(prior)
        table = risk_table(data, event, **columns)
        if is_traced(prior):  # As in a NumPyro model, which is compiled for these data alone.
            table = trimmed(table, fully=True)
        prior = prior._with_guess_for(table)
        ties = tie_bound(table)
        log_mean, possible = each(_fit_one, prior, table, ties=ties, ragged=True)
        require_possible(possible)
        if not isinstance(data, Lifetimes):
            # The rows serve `to_arviz` only, which is not worth a copy of very large arrays.
            light = not (isinstance(data, RiskTable) or is_traced(table)) and np.size(data) <= 1e5
            data = Lifetimes(data, event, **columns) if light else None
        return cls(
            process=prior, table=table, log_mean=log_mean, ties=ties, labels=table.labels, data=data
        )

    @property
    def prior(self) -> Prior:
        """The prior, with the guess that was fitted if it had none."""
        prior = self.process
        while prior.shape[:1] == (1,):
            prior = take(prior, 0, 0)
        return prior

    @property
    def log_evidence(self) -> Array:
        """The log marginal likelihood of the data, of shape `posterior.shape`."""
        evidence, defined = each(log_evidence, self.process, self.table, ties=self.ties)
        if not holds(defined):
            raise ValueError(
                "The evidence is undefined: there is an event at time 0, where the guess's hazard "
                "is 0 or infinite. Give such rows as Intervals, from 0 to the first inspection, or "
                "use a guess with a finite, positive hazard at 0."
            )
        return evidence if on_device(evidence) else np.array(evidence)[()]

    def moment(self, t: ArrayLike, order: int) -> Array:
        """The posterior mean of S(t) ** order, for a whole `order`."""
        return self._at_times("_moment", t, before=1.0, order=whole_number(order, "order"))

    def covariance(self, s: ArrayLike, t: ArrayLike) -> Array:
        """The posterior covariance of S(s) and S(t), which broadcast.

        ``covariance(t[:, None], t)`` is the matrix.
        """
        s, t = as_times(s), as_times(t)
        xp = namespace(self, s, t)
        early, late = xp.minimum(s, t), xp.maximum(s, t)
        mean = self.survival(early)
        return self.variance(early) * self.survival(late) / xp.where(mean > 0, mean, 1)

    def _process(self) -> Process:
        return Process.of(self.process, self.table)._replace(ties=self.ties)

    def _origin_of_draws(self) -> Origin:
        return Origin(self.data, self.prior)

    def _guess(self) -> Curve:
        return self.prior.guess

    def _heading(self) -> str:
        return f"Posterior under {self.prior!r}"

    def _select(self, axis: int, index: Any) -> Self:
        chosen = super()._select(axis, index)
        one_group = self.labels is not None and chosen.labels is None
        if one_group and self.data is not None and self.labels is not None:
            return chosen._replace(data=self.data.select(self.labels[index]))
        return chosen

    @property
    def _follows_guess(self) -> bool:
        return True

    @property
    def _has_table(self) -> bool:
        return True

    def _table(self) -> RiskTable:
        return self.table

    def _knots(self) -> Array:
        return Pieces.of(self.table, self.process._breaks()).time

    def _log_moment(self, t: Array, order: int) -> Array:
        prior, pieces = self.process, Pieces.of(self.table, self.process._breaks())
        running = self.log_mean
        if order != 1:
            running = _running_log_moment(prior, pieces, order, self.ties)
        passed = count_through(pieces.time, t)
        cell, rises = prior._cells(t, after_rows(pieces.time, passed, 0))
        at_risk = pieces.at_risk.at[passed].get(mode="fill", fill_value=0)
        rest = jnp.where(rises, prior._stretch(cell, at_risk).log_moment(order), 0)
        extinct = jnp.isinf(prior.guess._cumulative(t))
        return jnp.where(extinct, -jnp.inf, after_rows(running, passed, 0) + rest)

    def _cumulative(self, t: Array) -> Array:
        return 0 - self._log_moment(t, 1)

    def _moment(self, t: Array, order: int) -> Array:
        return jnp.exp(self._log_moment(t, order))

    def _landmarks(self, age: Array) -> Array:
        ages = jnp.stack([age, jnp.maximum(age, self.table._last)])
        guess = self.process.guess
        return jnp.append(jax.vmap(guess._landmarks)(ages), guess._knots())

    def _observed(self) -> Array:
        return self.table._last

    def _blind_from(self, age: Array) -> Array:
        table = self.table
        if table.entered is None:
            return super()._blind_from(age)
        start = jnp.maximum(previous(table.time, 0), age)
        cell, rises = self.process._cells(jnp.maximum(table.time, age), start)
        guessed = jnp.where(rises & (table.at_risk <= 0), cell.rise, 0)
        decides = jnp.cumsum(guessed) > _GUESSED_HAZARD
        first = jnp.min(jnp.where(decides, start, jnp.inf))
        return jnp.stack([first, jnp.max(jnp.where(decides & (guessed > 0), table.time, 0))])


class ConditionalPosterior(Conditional, Credible):
    """The posterior of S(t) / S(age), which is independent of the curve before that age."""

    source: Credible

    def _process(self) -> Process:
        return self.source._process().given(self.age, self.restart)


def require_possible(possible: Array) -> None:
    problem = "The guess gives no chance of living as long as the data did"
    require(possible, problem, "Use a guess whose support reaches past the last time.")


def _fit_one(prior: Prior, table: RiskTable, ties: int | None) -> tuple[Array, Array]:
    possible = ~jnp.isinf(prior.guess._cumulative(table.time[-1:])[0])
    log_mean = _running_log_moment(prior, Pieces.of(table, prior._breaks()), 1, ties)
    return jnp.where(possible, log_mean, jnp.nan), possible


def _running_log_moment(prior: Prior, pieces: Pieces, order: int, ties: int | None) -> Array:
    cell, rises = prior._cells(pieces.time)
    stretches = jnp.where(rises, prior._stretch(cell, pieces.at_risk).log_moment(order), 0)
    jumps = pieces.at_deaths(lambda *at: prior._jump(*at).log_moment(order), cell, ties)
    return jnp.cumsum(stretches + jumps)


def log_evidence(prior: Prior, table: RiskTable, ties: int | None) -> tuple[Array, Array]:
    """The log evidence of one data set, and whether it is defined."""
    pieces = Pieces.of(table, prior._breaks())
    cell, _ = prior._cells(pieces.time)
    died = pieces.deaths > 0
    log_hazard = jnp.where(died, prior.guess._log_hazard(jnp.where(died, pieces.time, 1)), 0)
    jumps = pieces.at_deaths(prior._log_jump_mass, cell, ties)
    total = jnp.sum(jumps + log_hazard) + prior._log_survival_chance(pieces, table, ties)
    defined = ~jnp.any((pieces.time == 0) & jnp.isinf(log_hazard))
    return jnp.where(defined & prior._valid() & table._valid(), total, jnp.nan), defined
