"""The one posterior that serves every prior."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import each, take
from bayessurv.arrays.boundary import Array, ArrayLike, is_traced, namespace, on_device
from bayessurv.arrays.checks import holds, require, whole_number
from bayessurv.arrays.lookup import after_rows, count_through
from bayessurv.arrays.node import attached, column, static
from bayessurv.arrays.seeds import Seed, seed_words
from bayessurv.curves import grids
from bayessurv.curves.core import as_times
from bayessurv.curves.curve import Conditional, Curve
from bayessurv.curves.draws import Draws, Origin
from bayessurv.curves.sampled import Sampled
from bayessurv.curves.unknown import require_known
from bayessurv.data.counting import risk_table
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.merging import trimmed
from bayessurv.data.risk_table import RiskTable
from bayessurv.priors import exact
from bayessurv.priors.pieces import Pieces, tie_bound

if TYPE_CHECKING:
    from bayessurv.priors.prior import Prior


class Posterior(Sampled):
    """A closed-form posterior. As a curve it is the posterior mean. Made by `Prior.posterior`.

    Credible intervals come from exact draws, and take the `draws` and `seed` of `sample`.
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

    def variance(self, t: ArrayLike, **options: Any) -> Array:
        """The posterior variance of survival at `t`, in closed form, so without any draws."""
        return self._at_times("_variance", t)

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

    def sample(self, times: ArrayLike = None, draws: int = 4000, seed: Seed = None) -> Draws:
        """Draws that are exact at `times`, steps between those, and NaN past them.

        A quantile that a draw has not reached by the last time is inf. The posterior's own
        `quantile_interval` follows the guess past the data, and so can be finite there.

        Parameters
        ----------
        times : array of shape (times,), optional
            Where the draws are exact. By default the death times, thinned for large data, and
            even steps up to the last observation: about 500 to 4,000 times.
        draws : int
        seed : int or JAX key, optional
            The same seed gives the same draws. Required under `jit`.

        Returns
        -------
        Draws
            Of shape (draws, *posterior.shape).
        """
        times = self._grid_to(self._fact("_last").max()) if times is None else times
        sample = exact.sample(self.process, self.table, times, draws, seed, "Posterior draws")
        return sample._replace(labels=self.labels, origin=Origin(self.data, self.prior))

    def _grid_to(self, end: Array) -> Array:
        size = grids.grid_size(self.table.size.max() + self.process.strength.max())
        return grids.data_grid(self.table, end, size)

    def _grid_for_quantiles(self, p: Array) -> Array:
        # The limits may lie past the data, where the guess takes over: follow it until, by
        # Markov's inequality, hardly a draw can still be above 1 − p.
        last, xp = self._fact("_last").max(), namespace(self, p)
        far = self.quantile(1 - (1 - xp.minimum(p.max(), 0.999)) / 1000)
        far = xp.where(xp.isfinite(far), far, last).max()
        fine = np.linspace(0, 1, 257, dtype=last.dtype)[1:] ** 2
        return xp.concatenate([self._grid_to(last), last + xp.maximum(far - last, 0) * fine])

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

    def _require_survivors(self, age: Array) -> None:
        reached = self.cumulative_hazard(age) != np.inf
        require(
            reached, f"The guess gives no chance of reaching age {age}", "Choose an earlier age."
        )

    def _given(self, age: Array, restart: bool) -> Curve:
        return ConditionalPosterior(source=self, age=age, restart=restart, labels=self.labels)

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

    def _variance(self, t: Array) -> Array:
        return _variance_from_logs(self._log_moment(t, 1), self._log_moment(t, 2))


class ConditionalPosterior(Conditional, Sampled):
    """The posterior of S(t) / S(age), which is independent of the curve before that age."""

    source: Posterior

    def variance(self, t: ArrayLike, **options: Any) -> Array:
        """The posterior variance of conditional survival at `t`."""
        return self._at_times("_variance", t)

    def sample(self, times: ArrayLike = None, draws: int = 4000, seed: Seed = None) -> Draws:
        """Exact draws, as from `Posterior.sample`."""
        grid = grids.as_grid(self._grid_to(self._fact("_last").max()) if times is None else times)
        words, source = seed_words(seed, self, grid), self.source
        # Only the pieces after the age are drawn, since the curve up to it may underflow.
        survival = exact.draw_survival(
            source.process, source.table, grid + self._origin.reshape(-1)[0],
            whole_number(draws, "draws"), words, after=self.age,
        )  # fmt: skip
        sample = exact.as_draws(survival, grid, self._fact("_table"), words, "Posterior draws")
        return sample._replace(labels=self.labels)

    def _own_times(self, times: Array) -> Array:
        return namespace(times).maximum(times - self._origin.reshape(-1)[0], 0)

    def _grid_to(self, end: Array) -> Array:
        return self._own_times(self.source._grid_to(end + self._origin.reshape(-1)[0]))

    def _grid_for_quantiles(self, p: Array) -> Array:
        return self._own_times(self.source._grid_for_quantiles(p))

    def _variance(self, t: Array) -> Array:
        times = jnp.append(self._source_time(t), self.age)
        logs = (self.source._log_moment(times, order) for order in (1, 2))
        return _variance_from_logs(*(log[:-1] - log[-1] for log in logs))


def _variance_from_logs(first: Array, second: Array) -> Array:
    """A plain difference of the moments would lose its digits at large n."""
    spread = jnp.where(jnp.isinf(first), 0, second - 2 * first)
    return jnp.exp(second) * -jnp.expm1(-jnp.maximum(spread, 0))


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
