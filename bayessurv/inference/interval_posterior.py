"""The posterior given intervals, which `Prior.posterior` returns for them."""

import functools
from typing import TYPE_CHECKING, ClassVar, Self, Unpack

import jax.numpy as jnp
import numpy as np
from numpy.random import SeedSequence, default_rng

from bayessurv.arrays.batching import each_on_host
from bayessurv.arrays.boundary import (
    Array,
    ArrayLike,
    Column,
    Scalar,
    T,
    is_traced,
    pad_points,
    padded_size,
    to_host,
)
from bayessurv.arrays.checks import warn, whole_number
from bayessurv.arrays.lookup import after_rows, count_through, next_row, ratio
from bayessurv.arrays.memory import require_memory
from bayessurv.arrays.node import attached, column
from bayessurv.arrays.seeds import Seed, seed_words, streams
from bayessurv.arrays.selection import take
from bayessurv.curves import grids
from bayessurv.curves.curve import Curve
from bayessurv.curves.draw_statistics import Options
from bayessurv.curves.draws import Draws, Origin
from bayessurv.curves.formula import Extent, Question, Traits, warn_if_blind
from bayessurv.curves.hyperpriors import require_known
from bayessurv.curves.limits_by_sampling import Sampled
from bayessurv.data.counting.counts import last_times
from bayessurv.data.intervals import Intervals, packed_intervals
from bayessurv.data.lifetimes import RowOptions
from bayessurv.data.risk_table import RiskTable
from bayessurv.display import tables
from bayessurv.distributions.families import Parametric
from bayessurv.estimators.turnbull import turnbull
from bayessurv.inference import gibbs
from bayessurv.inference.diagnostics import ConvergenceWarning
from bayessurv.inference.places import Problem, hazard_at
from bayessurv.life_testing.hazard_draws import hazard_draws
from bayessurv.priors import exact
from bayessurv.priors.dirichlet import DirichletProcess
from bayessurv.priors.posterior import require_possible
from bayessurv.priors.prior import Prior, posterior_for

if TYPE_CHECKING:
    import pandas as pd

_EVEN_STEPS = 256
# Past the data, draws follow the guess over these rises of its cumulative hazard.
_TAIL_RISES = np.append(12 * np.linspace(0, 1, 257)[1:] ** 2, [14, 17, 20, 25, 40])


class IntervalPosterior(Sampled):
    """A Dirichlet or beta-Stacy posterior given `Intervals`, drawn by Gibbs sampling.

    As a curve it is the posterior mean, from 4,000 draws with seed 0. Its limits take the `draws`
    and `seed` of `sample`, and questions with the same seed share one run. For an operator such as
    `ifra`, pass `sample()` or `mean()`.
    """

    process: DirichletProcess
    rows: Intervals
    table: RiskTable  # The counts that Turnbull's estimate expects.
    data: Intervals | None = attached(default=None)

    @property
    def prior(self) -> DirichletProcess:
        """The prior, with the guess that was fitted if it had none."""
        prior = self.process
        while prior.shape[:1] == (1,):
            prior = take(prior, 0, 0)
        return prior

    def sample(self, times: ArrayLike | None = None, draws: int = 4000, seed: Seed = None) -> Draws:
        """Draws that are exact at `times`, steps between those, and NaN past them.

        Eight chains run, with as many steps to a draw as bring R-hat to 1.01 and the effective
        sample size above a quarter of the draws. A `ConvergenceWarning` says if they did not.

        Parameters
        ----------
        times : array of shape (times,), optional
            By default the intervals' ends, and even steps up to the last of them.
        draws : int
        seed : int or JAX key, optional

        Returns
        -------
        Draws
            Of shape (draws, *posterior.shape), with the chains that `to_arviz` passes on.
        """
        grid = to_host(self._data_grid() if times is None else grids.as_grid(times))
        words, draws = seed_words(seed, self, times), whole_number(draws, "draws")
        survival = np.exp(-self.hazard_draws(pad_points(grid, draws // 8), draws, words))
        sample = exact.as_draws(survival, grid, self.table, words, "Gibbs draws").named_as(self)
        chains = 1 if draws % gibbs.CHAINS else gibbs.CHAINS
        return sample._replace(chains=chains, origin=Origin(self.data, self.prior))

    def hazard_draws(self, grid: Array, draws: int, words: Array) -> np.ndarray:
        """The cumulative hazard at sorted times, of shape (draws, *batch, times)."""
        way_out = "Ask for fewer draws or fewer times, or sample a slice of the batch at a time."
        require_memory((draws, *self.shape, 2 * grid.size), "The draws", way_out)
        if self.table.entered is not None:
            warn_if_blind(self.process.posterior(self.table), grid)
        hazard = each_on_host(_hazard, self, streams(words, self.shape), grid, draws=draws)
        return np.moveaxis(hazard, -2, 0)

    def diagnostics(self, draws: int = 4000, seed: Seed = 0) -> "pd.DataFrame":
        """One row a curve: ArviZ's R-hat and bulk ESS at its worst time, and the thinning."""
        words = streams(seed_words(seed), self.shape)
        found = each_on_host(_diagnostics, self, words, draws=whole_number(draws, "draws"))
        columns = dict(zip(("r_hat", "ess", "steps_per_draw"), found, strict=True))
        return tables.as_frame(tables.keyed(columns, self.shape, self.labels))

    def mean(self) -> Curve:
        """The posterior mean, as a plain curve."""
        return self._mean

    @functools.cached_property
    def _mean(self) -> Curve:
        size = padded_size(int(np.max(each_on_host(_count_times, self))))
        words = streams(seed_words(0), self.shape)
        time, before, values = each_on_host(_mean_at_ends, self, words, size=size)
        return GuidedCurve(
            time=time, before=before, values=values, guess=self.process.guess, table=self.table
        ).named_as(self)

    def answer(self, question: Question[T], points: Array, *extra: object, **static: object) -> T:
        return self._mean.answer(question, points, *extra, **static)

    def cumulative_at(self, t: Column) -> Column:
        raise TypeError("Apply this to posterior.sample(), or to posterior.mean().")

    def whole_draws(self, **options: Unpack[Options]) -> Draws:
        return self.sample(self._whole_grid(), **options)

    def area_draws(self, horizon: Array, **options: Unpack[Options]) -> Array:
        horizon, grid = to_host(horizon), self._whole_grid()
        far = np.where(np.isinf(horizon), grid[-1], horizon)
        draws = self.sample(np.append(grid, far), **options)
        # What a step guess never lets fall is left for ever.
        endless = np.isinf(horizon) & (draws.survival(far) > 1e-9) & self.process.has_atoms
        return np.where(endless, np.inf, draws.restricted_mean(far))

    def given(self, age: Scalar, restart: bool) -> Curve:
        """Draws, with seed 0."""
        return self.sample(np.append(self._whole_grid(), age), seed=0).given(age, restart)

    def _data_grid(self) -> Array:
        steps = grids.even_steps(last_times(self.table).max(), _EVEN_STEPS)
        return grids.as_grid(np.append(grids.knot_grid(self.table.time), steps))

    def _whole_grid(self) -> Array:
        guess = self.process.guess
        tail = guess.answer(Question(_tail_times), _TAIL_RISES, last_times(self.table).max())
        return grids.as_grid(np.append(self._data_grid(), grids.knot_grid(tail[np.isfinite(tail)])))

    def _estimate(self) -> Curve:
        return self._mean

    def _select(self, axis: int, index: int | tuple[int, ...]) -> Self:
        chosen = super()._select(axis, index)
        if self.data is not None and self.labels is not None and axis == self._rank - 1:
            kept = chosen.group_label if chosen.labels is None else list(chosen.labels)
            return chosen._replace(data=self.data.select(kept))
        return chosen

    def prior_guess(self) -> Curve:
        return self.prior.guess

    def heading(self) -> str:
        return f"Posterior given intervals, under {self.prior!r}"

    @property
    def traits(self) -> Traits:
        return Traits(follows_guess=True)

    def data_table(self) -> RiskTable:
        return self.table

    def knots(self) -> Column:
        return self.table.time

    def extent(self, age: Scalar | None = None) -> Extent:
        return super().extent()._replace(observed=self.table.last)


class GuidedCurve(Curve):
    """A curve known just `before` and at some times, which elsewhere falls as the guess does."""

    time: Array = column()
    before: Array = column()
    values: Array = column()
    guess: Parametric
    table: RiskTable

    title: ClassVar[str] = "Posterior mean"

    def survival_at(self, t: Column) -> Column:
        passed = count_through(self.time, t)
        start, top = after_rows(self.time, passed, 0), after_rows(self.values, passed, 1)
        at_start = self.guess.cumulative_at(start)
        fallen, whole = (
            -jnp.expm1(at_start - self.guess.cumulative_at(end))
            for end in (jnp.maximum(t, start), next_row(self.time, passed, start))
        )
        share = jnp.where(passed < self.time.size, ratio(fallen, whole), fallen)
        between = top - (top - next_row(self.before, passed, 0)) * share
        rest = top * jnp.exp(at_start - self.guess.cumulative_at(jnp.maximum(t, start)))
        return jnp.where(passed < self.time.size, between, rest)

    def knots(self) -> Column:
        return jnp.sort(jnp.append(self.time, self.guess.knots()))

    def landmarks(self, age: Scalar) -> Column:
        later = jnp.maximum(age, self.table.last)
        return jnp.append(self.guess.landmarks(age), self.guess.landmarks(later))

    def extent(self, age: Scalar | None = None) -> Extent:
        return super().extent()._replace(observed=self.table.last)

    def data_table(self) -> RiskTable:
        return self.table

    @property
    def traits(self) -> Traits:
        return Traits(follows_guess=True)


def _tail_times(guess: Parametric, rises: Column, last: Array) -> Column:
    return jnp.maximum(guess.time_at_hazard(guess.cumulative_at(last[None]) + rises), last)


def _run(member: IntervalPosterior, words: Array, draws: int) -> tuple[np.ndarray, gibbs.Run]:
    problem = Problem.of(member.process, member.rows)
    run = gibbs.sample(problem, words, draws)
    if not run.suffices_for(gibbs.LEAST_DRAWS):
        warn(
            f"With {run.thinning} Gibbs steps to a draw, R-hat is still {run.r_hat:.3f} and the "
            f"effective sample size {run.ess:.0f}. Raise draws, and see that the guess is on the "
            "data's scale. Many distinct inspection times slow the chains most.",
            ConvergenceWarning,
        )
    return problem.places.time, run


def _hazard(member: IntervalPosterior, words: Column, grid: Array, draws: int) -> np.ndarray:
    time, run = _run(member, words, draws)
    rises = run.rises[np.arange(draws) * len(run.rises) // draws]
    random = default_rng(SeedSequence(words.tolist(), spawn_key=(1,)))
    return hazard_at(member.process, time, rises, grid, random)


def _diagnostics(member: IntervalPosterior, words: Column, draws: int) -> tuple[float, float, int]:
    return _run(member, words, draws)[1][1:]


def _count_times(member: IntervalPosterior) -> int:
    return Problem.of(member.process, member.rows).places.time.size


def _mean_at_ends(member: IntervalPosterior, words: Column, size: int) -> list[np.ndarray]:
    time, run = _run(member, words, gibbs.LEAST_DRAWS)
    before, values = np.exp(-run.rises.cumsum(axis=1)).mean(axis=0).reshape(-1, 2).T
    return [np.pad(x, (0, size - time.size), "edge") for x in (time, before, values)]


@posterior_for.register
def given_intervals(
    data: Intervals, prior: Prior, event: ArrayLike | None = None, **columns: Unpack[RowOptions]
) -> IntervalPosterior:
    if event is not None or columns:
        raise ValueError(
            "Further columns were given beside Intervals. Put them into the Intervals."
        )
    if not isinstance(prior, DirichletProcess):
        raise ValueError(
            f"Under a {type(prior).__name__}, the posterior given Intervals needs NUTS: use "
            "bs.mcmc(prior, data). DirichletProcess and BetaStacyProcess have a Gibbs sampler, "
            "and bs.turnbull needs no prior."
        )
    require_known(prior)
    if is_traced(data, prior):
        raise ValueError(
            "Gibbs sampling cannot run under jit or vmap. Pass a batch of data instead."
        )
    data = to_host(data)
    table = turnbull(data).table
    prior = to_host(prior).with_guess_for(table)
    posterior = IntervalPosterior(
        process=prior, rows=packed_intervals(data), table=table, labels=data.labels, data=data
    )
    require_possible(np.asarray(each_on_host(_is_possible, posterior)))
    return posterior


def _is_possible(member: IntervalPosterior) -> bool:
    places = Problem.of(member.process, member.rows).places
    reached = member.rows.lower[member.rows._counts() > 0].max()
    return bool(places.log_a[2 * count_through(places.time, reached) - 1] > -1e200)


hazard_draws.register(IntervalPosterior, IntervalPosterior.hazard_draws)
