"""The posterior of competing risks, under a Dirichlet or beta-Stacy prior."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple, Self, Unpack, cast

import jax.numpy as jnp
import numpy as np

from bayessurv.arrays import boundary
from bayessurv.arrays.batching import each, each_on_host
from bayessurv.arrays.boundary import Array, ArrayLike, Column, Limits, T
from bayessurv.arrays.checks import as_numbers, require, whole_number
from bayessurv.arrays.lookup import after_rows, count_through, next_row, step_at
from bayessurv.arrays.node import attached, column, without_notes
from bayessurv.arrays.seeds import Seed, seed_words, streams
from bayessurv.arrays.selection import members
from bayessurv.competing_risks.causes import Cause, against_the_rest
from bayessurv.competing_risks.draws import RiskDraws
from bayessurv.competing_risks.risks import Risks
from bayessurv.competing_risks.splitting import Split
from bayessurv.curves import grids
from bayessurv.curves.answers import as_times, tables_of, warn_if_assumed
from bayessurv.curves.draw_statistics import Options, words_of
from bayessurv.curves.draws import Draws
from bayessurv.curves.formula import Question, warn_if_blind
from bayessurv.curves.limits_by_sampling import Sampled
from bayessurv.curves.steps import StepCurve
from bayessurv.data.competing_risks import CompetingRisks
from bayessurv.data.counting.counts import last_times
from bayessurv.data.counting.exits import Exits, exits_of
from bayessurv.distributions.families import show
from bayessurv.priors import credible, exact, spacing
from bayessurv.priors.course import Course, Process
from bayessurv.priors.credible_curves import Credible
from bayessurv.priors.dirichlet import DirichletProcess
from bayessurv.priors.prior import Prior, posterior_for

Shares = ArrayLike | Mapping[Hashable, float] | None


class CausePosterior(Cause, Sampled):
    """One cause of a `RiskPosterior`. As a curve it is the posterior mean.

    Limits come from 4,000 draws made for the question, which take `seed`. In those, neighbouring
    pieces between which under 5% of the risk set is lost are drawn as one. Passing `draws` makes
    so many exact ones.
    """

    source: Credible
    shares: Array = column()  # Of this cause and of the others.

    def heading(self) -> str:
        return f"Posterior of 1 - incidence of {self.cause}"

    def failure_at(self, t: Column) -> Column:
        course = Course(self.source._process())
        t, mean = t + course.origin, Split.of(course, self.exits, self.shares, None).mean()
        passed = count_through(course.pieces.time, t)
        reached = after_rows(course.running[0], passed, 0)
        since = jnp.exp(-reached) * -jnp.expm1(reached - course.differences(t)[0])
        return jnp.minimum(after_rows(mean, 2 * passed, 0) + self.shares[0] * since, 1)

    def variance(self, t: ArrayLike, **options: Unpack[Options]) -> Array:
        """The posterior variance of the incidence at `t`, in closed form."""
        return self.answer(Question(type(self)._variance, 0.0), as_times(t))

    def _variance(self, t: Column) -> Column:
        course = Course(self.source._process())
        split = Split.of(course, self.exits, self.shares, t + course.origin)
        return step_at(split.time, split.variance(), t + course.origin, 0)

    def sample(self, times: ArrayLike | None = None, draws: int = 4000, seed: Seed = None) -> Draws:
        """Draws of this cause alone, as `RiskPosterior.sample` makes them."""
        pair = RiskPosterior(
            overall=self.source, exits=self.exits, shares=self.shares, causes=(self.cause, None)
        )
        return cast(Draws, pair.sample(times, draws, seed).cause(self.cause)).named_as(self)

    def survival_draws(self, t: Array, **options: Unpack[Options]) -> Array:
        warn_if_blind(self, t)
        return self._drawn(credible.survival_draws, t, options)

    def quantile_draws(self, p: Array, **options: Unpack[Options]) -> Array:
        warn_if_blind(self, np.inf)
        return self._drawn(_quantile_draws, p, options)

    def area_draws(self, horizon: Array, **options: Unpack[Options]) -> Array:
        warn_if_blind(self, horizon)
        return self._drawn(credible.area_draws, horizon, options)

    def area_interval(self, horizon: Array, level: float, **options: Unpack[Options]) -> Limits:
        warn_if_assumed(self, horizon)
        return super().area_interval(horizon, level, **options)

    def _drawn(self, question: exact.DrawQuestion, points: Array, options: Options) -> Array:
        words = streams(words_of(options, self, points), self.shape)
        count = whole_number(options.get("draws", credible.DRAWS), "draws")
        shape = (count, *self.shape, *points.shape)
        if not points.size:
            return np.zeros(shape)
        boundary.require_memory(shape, "The draws", exact.WAY_OUT)
        answers = _over_members(
            _answer, self.source._process(), self.exits, self.shares, words, points.reshape(-1),
            question=question, draws=count, pooled="draws" not in options,
        )  # fmt: skip
        return boundary.namespace(answers).moveaxis(answers, -2, 0).reshape(shape)


class RiskPosterior(Risks):
    """The closed-form posterior of the incidences. Made by ``prior.posterior(data, shares=)``.

    `incidence` and `time_lost` are posterior means, and `variance` is closed too. The limits take
    `seed` and `draws`.

    Attributes
    ----------
    shares : array of shape (*batch, causes)
        The prior's guess at each cause's share of the failures.
    """

    overall: Credible
    shares: Array = column()
    data: CompetingRisks | None = attached(default=None)

    def sample(
        self, times: ArrayLike | None = None, draws: int = 4000, seed: Seed = None
    ) -> RiskDraws:
        """Joint draws that are exact at `times`, steps between those, and NaN past them.

        The arguments are those of `Posterior.sample`. By default each group and batch member has
        a grid of its own.
        """
        warn_if_blind(self.overall, np.inf)
        process, table = self.overall._process(), tables_of(self.overall)
        assert table is not None
        count = whole_number(draws, "draws")
        words = streams(seed_words(seed, self, times), self.shape)
        centres = None
        if times is None:
            time = _own_grids(process, last_times(table).max())
            grid, centres = grids.knot_grid(time), exact.by_member(_centres, process, time)
        else:
            grid = grids.as_grid(times)
            time = boundary.pad_points(grid, count * int(np.prod(self.shape)) // 8)
        size = (count, *self.shape, 1 + len(self.causes), time.shape[-1])
        boundary.require_memory(size, "The draws", exact.WAY_OUT)
        drawn = _over_members(_joint, process, self.exits, self.shares, words, time, draws=count)
        drawn, name = boundary.namespace(drawn).moveaxis(drawn, -3, 0), "Posterior draws"
        curves = StepCurve(
            time=time, values=drawn[..., 0, :], centres=centres, table=table, tail="grid", name=name
        )
        overall = Draws(curves=curves, grid=grid, stream=words, name=name, thinned=times is None)
        return RiskDraws(
            overall=overall.named_as(self.overall), exits=self.exits, causes=self.causes,
            incidences=drawn[..., 1:, :],
        )  # fmt: skip

    def group(self, label: Hashable | Sequence[Hashable], *more: Hashable) -> Self:
        data = self.data and self.data.select(label, *more)
        return super().group(label, *more)._replace(data=data)

    def _heading(self) -> str:
        shares = self.shares.ravel() if self.shares.size == len(self.causes) else self.shares
        return f"{self.overall.heading()}, shares={show(shares)}"

    def _curve(self, position: int) -> CausePosterior:
        own, xp = self.shares[..., position], boundary.namespace(self.shares)
        return CausePosterior(
            source=self.overall, exits=against_the_rest(self.exits, position),
            shares=xp.stack([own, 1 - own], axis=-1), cause=self.causes[position],
        )  # fmt: skip


def risk_posterior(
    data: CompetingRisks, prior: Prior, event: None = None, shares: Shares = None, **columns: object
) -> RiskPosterior:
    if extra := [name for name, value in {"event": event, **columns}.items() if value is not None]:
        raise TypeError(f"With CompetingRisks, posterior takes only shares=; got {extra[0]}.")
    require_splittable(prior)
    rows, guessed = data.lifetimes(), as_shares(shares, data.causes)
    overall = (prior.spread_over(guessed.shape[:-1]) if guessed.ndim > 1 else prior).posterior(rows)
    exits = exits_of(rows, overall.table, data.code)
    return RiskPosterior(
        overall=overall, exits=exits, shares=guessed, causes=data.causes, data=data
    )


posterior_for.register(CompetingRisks, cast(Callable, risk_posterior))


def require_splittable(prior: object) -> None:
    if not isinstance(prior, DirichletProcess):
        raise ValueError(
            f"{type(prior).__name__} is no prior for competing risks: only under a Dirichlet or "
            "beta-Stacy process does each drop of survival split among the causes independently of "
            "its size. Use bs.DirichletProcess or bs.BetaStacyProcess."
        )


def as_shares(shares: Shares, causes: tuple[Hashable, ...]) -> Array:
    """Of shape (*batch, causes); by default equal."""
    if shares is None:
        return np.full(len(causes), 1 / len(causes))
    named = isinstance(shares, Mapping) and set(shares) == set(causes)
    given = [shares[cause] for cause in causes] if isinstance(shares, Mapping) and named else shares
    values = np.zeros(0) if isinstance(given, Mapping) else as_numbers(given, "shares")
    if values.shape[-1:] != (len(causes),):
        raise ValueError(f"shares must have one for each of the causes {list(causes)}.")
    require(values > 0, "shares must be positive", "Give a rare cause a small one.", values)
    total = values.sum(axis=-1)
    require(abs(total - 1) < 1e-6, "shares must add to 1", "Divide them by their sum.", total)
    return values / total[..., None]


class _CauseSampler(NamedTuple):
    """Stands in for an `exact.Sampler`, with one minus the first incidence as its survival."""

    exits: Exits
    shares: Array
    words: Array
    draws: int
    pooled: bool

    def survival(self, course: Course, grid: Array) -> Array:
        split = Split.of(course, self.exits, self.shares, grid)
        return 1 - split.draw(self.words, grid, self.draws, self.pooled)[:, 1]


def _over_members(kernel: Callable[..., T], *args: object, **static: object) -> T:
    if not boundary.on_device(args):
        return each_on_host(kernel, *args, **static)
    return each(kernel, *args, work=0, **static)


def _answer(
    process: Process,
    exits: Exits,
    shares: Column,
    words: Column,
    points: Column,
    question: exact.DrawQuestion,
    draws: int,
    pooled: bool,
) -> Array:
    sampler = cast(exact.Sampler, _CauseSampler(exits, shares, words, draws, pooled))
    return _if_valid(process, question(Course(process), sampler, points))


def _joint(
    process: Process, exits: Exits, shares: Column, words: Column, time: Column, draws: int
) -> Array:
    grid = time + process.origin
    drawn = Split.of(Course(process), exits, shares, grid).draw(words, grid, draws, pooled=False)
    return _if_valid(process, drawn)


def _if_valid(process: Process, values: Array) -> Array:
    return jnp.where(process.is_valid(), values, jnp.nan) if boundary.on_device(values) else values


def _quantile_draws(course: Course, sampler: exact.Sampler, p: Array) -> Array:
    xp, grid = course.xp, spacing.own_grid(course, course.landmarks(course.start + np.inf).far)
    survival = sampler.survival(course, grid)
    passed = xp.stack([xp.sum(survival > 1 - share, axis=1) for share in p], axis=-1)
    return xp.where(p == 0, 0, next_row(grid - course.origin, passed, np.inf))


def _own_grids(process: Process, end: Array) -> Array:
    """Of shape (*batch, times); a shorter grid repeats its last time."""
    if boundary.on_device(process, end):
        return each(_own_grid, process, end)
    own = [_own_grid(member, end) for member in members(without_notes(process))]
    size = boundary.padded_size(max(map(len, own)), copies=2**19)
    return np.reshape([np.pad(x, (0, size - x.size), "edge") for x in own], (*process.shape, size))


def _own_grid(process: Process, end: Array) -> Array:
    return spacing.own_grid(Course(process), end + process.origin) - process.origin


def _centres(process: Process, grid: Column) -> Array:
    return spacing.centres(Course(process), grid + process.origin) - process.origin
