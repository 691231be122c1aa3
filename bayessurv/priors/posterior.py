"""The one posterior that serves every prior."""

from typing import ClassVar, Generic, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays import boundary
from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Column, Scalar
from bayessurv.arrays.checks import holds, require, whole_number
from bayessurv.arrays.lookup import after_rows, count_through, next_row, previous
from bayessurv.arrays.node import attached, column, static
from bayessurv.arrays.selection import take
from bayessurv.curves.answers import as_times
from bayessurv.curves.curve import Curve
from bayessurv.curves.draws import Origin
from bayessurv.curves.formula import Extent, Question, Traits
from bayessurv.curves.hyperpriors import require_known
from bayessurv.data.counting.merging import trimmed
from bayessurv.data.counting.tabulate import Data, risk_table
from bayessurv.data.lifetimes import Lifetimes, RowOptions
from bayessurv.data.risk_table import RiskTable
from bayessurv.distributions.step_guess import moment_before
from bayessurv.priors.course import Process
from bayessurv.priors.credible_curves import Credible
from bayessurv.priors.levy import LevyProcess
from bayessurv.priors.pieces import Pieces, tie_bound

PriorT = TypeVar("PriorT", bound=LevyProcess)

# How much hazard the guess may supply, where nobody is at risk, without a warning.
_GUESSED_HAZARD = 0.05
NO_EVIDENCE = (
    "A step curve as the guess has no density, so there is no evidence from which to learn a "
    "strength or to compare priors. Fix the strength at what the earlier study is worth, or take "
    "bs.fit_distribution of that study as the guess."
)


class Posterior(Credible, Generic[PriorT]):
    """A closed-form posterior. As a curve it is the posterior mean. Made by `Prior.posterior`.

    Limits come from closed-form moments wherever those settle them, and otherwise from 4,000 draws
    made for that question, which take `seed`. Passing `draws` makes all of them come from so many
    exact draws, as they do for JAX input.
    """

    process: PriorT
    table: RiskTable
    log_mean: Array = column()
    ties: int | None = static()
    data: Lifetimes | None = attached(default=None)

    title: ClassVar[str] = "Posterior"

    @classmethod
    def _fit(cls, prior: PriorT, data: Data, event: ArrayLike | None, columns: RowOptions) -> Self:
        require_known(prior)
        table = risk_table(data, event, **columns)
        if boundary.is_traced(
            prior
        ):  # As in a NumPyro model, which is compiled for these data alone.
            table = trimmed(table, fully=True)
        prior = prior.with_guess_for(table)
        if prior.has_atoms and table.inclusive is not None:
            require(
                each(_is_clear_of_atoms, prior, table),
                "An inclusive censoring falls on a step of the guess",
                "Give that row as an ordinary censoring just before its time.",
            )
        ties = tie_bound(table)
        log_mean, possible = each(_fit_one, prior, table, ties=ties)
        require_possible(possible)
        rows = data if isinstance(data, Lifetimes) else None
        # The rows serve `to_arviz` only, which is not worth a copy of very large arrays.
        if not (
            isinstance(data, Lifetimes | RiskTable)
            or boundary.is_traced(table)
            or np.size(data) > 1e5
        ):
            rows = Lifetimes(data, event, **columns)
        return cls(
            process=prior, table=table, log_mean=log_mean, ties=ties, labels=table.labels, data=rows
        )

    @property
    def prior(self) -> PriorT:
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
        return evidence if boundary.on_device(evidence) else np.array(evidence)[()]

    def moment(self, t: ArrayLike, order: int) -> Array:
        """The posterior mean of S(t) ** order, for a whole `order`."""
        return self.answer(
            Question(type(self)._moment, 1.0), as_times(t), order=whole_number(order, "order")
        )

    def covariance(self, s: ArrayLike, t: ArrayLike) -> Array:
        """The posterior covariance of S(s) and S(t), which broadcast.

        ``covariance(t[:, None], t)`` is the matrix.
        """
        s, t = as_times(s), as_times(t)
        xp = boundary.namespace(self, s, t)
        early, late = xp.minimum(s, t), xp.maximum(s, t)
        mean = self.survival(early)
        return self.variance(early) * self.survival(late) / xp.where(mean > 0, mean, 1)

    def _process(self) -> Process:
        return Process.of(self.process, self.table)._replace(ties=self.ties)

    def _origin_of_draws(self) -> Origin:
        return Origin(self.data, self.prior)

    def prior_guess(self) -> Curve:
        return self.prior.guess

    def heading(self) -> str:
        return f"Posterior under {self.prior!r}"

    def _select(self, axis: int, index: int | tuple[int, ...]) -> Self:
        chosen = super()._select(axis, index)
        if self.data is not None and self.labels is not None and axis == self._rank - 1:
            kept = chosen.group_label if chosen.labels is None else list(chosen.labels)
            return chosen._replace(data=self.data.select(kept))
        return chosen

    @property
    def traits(self) -> Traits:
        return Traits(follows_guess=True)

    def data_table(self) -> RiskTable:
        return self.table

    def knots(self) -> Column:
        return Pieces.of(self.table, self.process.change_times()).time

    def _log_moment(self, t: Column, order: int) -> Column:
        prior, pieces = self.process, Pieces.of(self.table, self.process.change_times())
        running = self.log_mean
        if order != 1:
            running = _running_log_moment(prior, pieces, order, self.ties)
        passed = count_through(pieces.time, t)
        cell, rises = prior.cells(t, after_rows(pieces.time, passed, 0))
        at_risk = next_row(pieces.at_risk, passed, 0)
        rest = jnp.where(rises, prior.stretch_law(cell, at_risk).log_moment(order), 0)
        extinct = jnp.isinf(prior.guess.cumulative_at(t))
        return jnp.where(extinct, -jnp.inf, after_rows(running, passed, 0) + rest)

    def cumulative_at(self, t: Column) -> Column:
        return 0 - self._log_moment(t, 1)

    def _moment(self, t: Column, order: int) -> Column:
        return jnp.exp(self._log_moment(t, order))

    def landmarks(self, age: Scalar) -> Column:
        ages = jnp.stack([age, jnp.maximum(age, self.table.last)])
        guess = self.process.guess
        return jnp.append(jax.vmap(guess.landmarks)(ages), guess.knots())

    def extent(self, age: Scalar | None = None) -> Extent:
        return super().extent()._replace(observed=self.table.last)

    def blind_from(self, age: Scalar) -> Column:
        table = self.table
        if table.entered is None:
            return super().blind_from(age)
        start = jnp.maximum(previous(table.time, 0), age)
        cell, rises = self.process.cells(jnp.maximum(table.time, age), start)
        guessed = jnp.where(rises & (table.at_risk <= 0), cell.rise, 0)
        decides = jnp.cumsum(guessed) > _GUESSED_HAZARD
        first = jnp.min(jnp.where(decides, start, jnp.inf))
        return jnp.stack([first, jnp.max(jnp.where(decides & (guessed > 0), table.time, 0))])


def require_possible(possible: Array) -> None:
    problem = "The guess gives no chance of living as long as the data did"
    require(possible, problem, "Use a guess whose support reaches past the last time.")


def _is_clear_of_atoms(prior: LevyProcess, table: RiskTable) -> Array:
    assert table.inclusive is not None
    return ~jnp.any(prior.cells(table.time, moment_before(table.time))[1] & (table.inclusive > 0))


def _fit_one(prior: LevyProcess, table: RiskTable, ties: int | None) -> tuple[Array, Array]:
    possible = ~jnp.isinf(prior.guess.cumulative_at(table.time[-1:])[0])
    log_mean = _running_log_moment(prior, Pieces.of(table, prior.change_times()), 1, ties)
    return jnp.where(possible, log_mean, jnp.nan), possible


def _running_log_moment(prior: LevyProcess, pieces: Pieces, order: int, ties: int | None) -> Array:
    cell, rises = prior.cells(pieces.time)
    stretches = jnp.where(rises, prior.stretch_law(cell, pieces.at_risk).log_moment(order), 0)
    jumps = pieces.at_deaths(lambda *at: prior.jump_law(*at).log_moment(order), cell, ties)
    return jnp.cumsum(stretches + jumps)


def log_evidence(prior: LevyProcess, table: RiskTable, ties: int | None) -> tuple[Array, Array]:
    """The log evidence of one data set, and whether it is defined."""
    if prior.has_atoms:
        raise ValueError(NO_EVIDENCE)
    pieces = Pieces.of(table, prior.change_times())
    cell, _ = prior.cells(pieces.time)
    died = pieces.deaths > 0
    log_hazard = jnp.where(died, prior.guess.log_hazard_at(jnp.where(died, pieces.time, 1)), 0)
    jumps = pieces.at_deaths(prior.log_jump_mass, cell, ties)
    total = jnp.sum(jumps + log_hazard) + prior.log_survival_chance(pieces, table, ties)
    defined = ~jnp.any((pieces.time == 0) & jnp.isinf(log_hazard))
    return jnp.where(defined & prior.is_valid() & table.is_valid(), total, jnp.nan), defined
