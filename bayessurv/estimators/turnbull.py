"""Turnbull's estimator for left-, interval- and doubly-censored data."""

import warnings
from typing import ClassVar, Unpack

import jax.numpy as jnp
from jax import lax

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import (
    Array,
    ArrayLike,
    Column,
    Limits,
    namespace,
    on_device,
    padded_size,
)
from bayessurv.arrays.checks import confidence_level, holds, positive, whole_number
from bayessurv.arrays.lookup import at_or_before, count_before, next_row, previous, sum_from
from bayessurv.arrays.node import Node, column, static
from bayessurv.arrays.seeds import Seed, seed_words, streams
from bayessurv.curves import grids
from bayessurv.curves.answers import as_times
from bayessurv.curves.draw_statistics import Options, sup_norm_band
from bayessurv.curves.draws import Draws
from bayessurv.curves.formula import Question
from bayessurv.curves.limits_by_sampling import Sampled
from bayessurv.curves.sides import Side, sided
from bayessurv.curves.steps import StepCurve, Steps
from bayessurv.data.counting.marks import row_numbers
from bayessurv.data.intervals import Intervals, packed_intervals, unless_scipy
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.risk_table import RiskTable
from bayessurv.estimators.npmle import Likelihood, Truncated, reachable
from bayessurv.estimators.resampling import has_many_cases, resampled_weights

Settings = tuple[float, int]  # The tolerance and the most iterations.
_RESAMPLE_TOLERANCE = 1e-6


class Cover(Node):
    """Which of the `count` innermost intervals each row covers, and how many each time closes."""

    first: Array = column()
    past: Array = column()
    weights: Array = column()
    censored_at: Array = column()
    closed: Array = column()
    count: Array
    entered: Array | None = column(default=None)  # The first interval after each row's entry.
    entered_at: Array | None = column(default=None)

    @property
    def _room(self) -> int:
        """A padded number of intervals. There are no more of them than of rows."""
        return (
            self.first.shape[-1] if on_device(self) else padded_size(max(int(self.count.max()), 16))
        )

    def _solve(
        self, weights: Array, size: int, settings: Settings
    ) -> tuple[Likelihood, Array, Array]:
        likelihood = Likelihood(self.first, self.past, weights / weights.sum())
        search = likelihood if self.entered is None else Truncated(likelihood, self.entered)
        return likelihood, *search.maximise(self.count, min(size, weights.size), *settings)

    def survival_at(self, mass: Array) -> Array:
        return jnp.minimum(jnp.append(sum_from(mass), 0)[self.closed], 1)


class Turnbull(Steps, Sampled):
    """Turnbull's estimate. Made by `turnbull`. Its intervals come from the bootstrap.

    Attributes
    ----------
    gap : array of shape `curve.shape`
        The largest violation of the optimality conditions, 0 at the maximum.
    """

    table: RiskTable  # The counts that the estimate expects.
    gap: Array
    cover: Cover
    settings: Settings = static()

    title: ClassVar[str] = "Turnbull"

    def sample(self, times: ArrayLike | None = None, draws: int = 1000, seed: Seed = None) -> Draws:
        """Refit on `draws` resamples of the rows. The draws are exact at all `times`."""
        shape = (whole_number(draws, "draws"), *self.shape)
        words = streams(seed_words(seed, self), shape)
        width = self.table.time.shape[-1]
        settings = max(self.settings[0], _RESAMPLE_TOLERANCE), self.settings[1]
        values, gap = each(
            _refit, self.cover, words, size=self.cover._room, settings=settings,
            many=has_many_cases(self.cover.weights), work=64 * width,
        )  # fmt: skip
        _warn_unless_converged(gap, settings)
        name = "Bootstrap of Turnbull"
        curves = StepCurve(time=self.table.time, values=values, table=self.table, name=name)
        grid = grids.knot_grid(self.table.time) if times is None else grids.as_grid(times)
        return Draws(curves=curves, grid=grid, stream=words[:1], name=name, labels=self.labels)

    @sided(0, 1)
    def band(
        self, t: ArrayLike, level: float = 0.95, *, side: Side = "both", **options: Unpack[Options]
    ) -> Limits:
        """A bootstrap band (lower, upper) that holds at all of the times `t` together.

        The data do not say when, between two inspections, the curve falls. So the upper limit at a
        time is that at the inspection before it, and the lower limit that at the one after. The
        bootstrap understates this estimator's error, so the band leaves out only half as many of
        the resamples as `level` would.
        """
        t, draws = as_times(t), self.whole_draws(**options)
        flat, xp, held = t.reshape(-1), namespace(self, t), (1 + confidence_level(level)) / 2
        ends = draws.survival(flat), draws.answer(Question(_at_next_knot, 1.0), flat)
        lower, upper = sup_norm_band(xp.concatenate(ends, axis=-1), held)
        shape = self.shape + t.shape
        return lower[..., t.size :].reshape(shape)[()], upper[..., : t.size].reshape(shape)[()]

    def knots(self) -> Column:
        return self.table.time


def _at_next_knot(curve: Steps, t: Column) -> Column:
    time = curve.knots()
    return curve.survival_at(next_row(time, count_before(time, t), time[-1]))


def turnbull(
    data: Intervals | Lifetimes, *, tolerance: float = 1e-9, max_iterations: int = 2000
) -> Turnbull:
    """The nonparametric maximum likelihood estimate for interval-censored data (Turnbull 1976).

    The data fix only the mass of each innermost interval, not its place within it. The curve drops
    at each one's upper end, and holds any mass that lies beyond the last finite time. Each
    iteration is a self-consistency step and an iterative convex minorant step (Wellner and Zhan
    1997). Under late entry the curve is that of those who reached the first entry, and both
    steps are taken on the cumulative hazard.

    Parameters
    ----------
    data : Intervals or Lifetimes
    tolerance : float
        Stop when the optimality conditions hold to this: no interval's gradient exceeds the
        average by more, and the gradients of intervals with mass agree with it.
    max_iterations : int
        Warn if this many are not enough.

    Returns
    -------
    Turnbull
        A curve of shape (*batch, [groups]).
    """
    data = unless_scipy(data)
    if not isinstance(data, Intervals | Lifetimes):
        raise ValueError(f"data must be bs.Intervals(lower, upper); got {type(data).__name__}.")
    settings = (
        float(positive(tolerance, "tolerance")),
        whole_number(max_iterations, "max_iterations"),
    )
    time, cover = each(_innermost, packed_intervals(data))
    values, table, gap = each(_fit, time, cover, size=cover._room, settings=settings)
    _warn_unless_converged(gap, settings)
    return Turnbull(
        values=values, table=table, gap=gap, cover=cover, settings=settings, labels=data.labels
    )


def _warn_unless_converged(gap: Array, settings: Settings) -> None:
    if not holds(~(gap > reachable(settings[0], gap.dtype))):
        warnings.warn(
            f"Turnbull's estimator did not converge in {settings[1]} iterations: the optimality "
            f"conditions are off by {float(gap.max()):.2g}. Raise max_iterations.",
            stacklevel=3,
        )


def _innermost(rows: Intervals) -> tuple[Array, Cover]:
    """The distinct times, and the stretches from a row's start to the very next end of a row.

    An entry ends a stretch too, since mass before it does not count against the entrant.
    """
    counted = rows._counts() > 0
    columns = [rows.lower, rows.upper] + ([] if rows.entry is None else [rows.entry])
    ends = jnp.concatenate(columns)
    real = jnp.tile(counted, len(columns)) & (ends < jnp.inf)
    last = jnp.max(jnp.where(real, ends, 0))
    ends = jnp.sort(jnp.where(real, ends, last))
    distinct = row_numbers(ends)
    time, place = jnp.full_like(ends, last).at[distinct].min(ends), jnp.arange(2 * ends.size + 1)
    first, past = rows._places(lambda t: distinct[jnp.searchsorted(ends, t)])
    past = jnp.where(rows.upper < jnp.inf, past, place.size)
    starts, stops = (jnp.zeros(place.size, bool).at[at].max(counted) for at in (first, past - 1))
    entry = None if rows.entry is None else distinct[jnp.searchsorted(ends, rows.entry)]
    if entry is not None:
        stops = stops.at[2 * entry + 1].max(counted)
    latest_stop = previous(lax.cummax(jnp.where(stops, place, -1)), -1)
    closes = stops & (lax.cummax(jnp.where(starts, place, -1)) > latest_stop)
    before = jnp.append(0, jnp.cumsum(closes))
    valid = (rows.lower >= 0) & at_or_before(rows.lower, rows.upper) & (rows._counts() >= 0)
    return time, Cover(
        first=before[first], past=before[past], weights=jnp.where(valid, rows._counts(), jnp.nan),
        censored_at=jnp.where(rows.upper < jnp.inf, time.size, (first - 1) // 2),
        closed=before[2::2], count=before[-1], entered_at=entry,
        entered=None if entry is None else before[2 * entry + 2],
    )  # fmt: skip


def _fit(
    time: Column, cover: Cover, size: int, settings: Settings
) -> tuple[Array, RiskTable, Array]:
    likelihood, mass, gap = cover._solve(cover.weights, size, settings)
    # Rows with a finite end share out their weight as deaths; the others stay censored.
    bounded = jnp.where(cover.censored_at == time.size, cover.weights, 0)
    shared = jnp.maximum(mass * likelihood.gradient(mass, bounded), 0)
    if cover.entered is not None:
        # Those who enter after the curve has reached 0 have no mass to share.
        shared = shared.at[cover.past - 1].add(jnp.where(likelihood.chances(mass) > 0, 0, bounded))
    deaths = jnp.diff(jnp.append(0, jnp.cumsum(shared))[cover.closed], prepend=0)
    censored = jnp.zeros_like(time).at[cover.censored_at].add(cover.weights, mode="drop")
    at_risk, total = sum_from(deaths + censored), cover.weights.sum()
    table = RiskTable(time=time, at_risk=at_risk, deaths=deaths, censored=censored, size=total)
    if cover.entered_at is not None:
        entered = jnp.zeros_like(time).at[cover.entered_at].add(cover.weights)
        at_risk -= sum_from(entered)
        emptied = at_risk - deaths < reachable(settings[0], time.dtype) * total
        table = table._replace(at_risk=jnp.where(emptied, deaths, at_risk), entered=entered)
    return cover.survival_at(mass), table, gap


def _refit(
    cover: Cover, words: Column, size: int, settings: Settings, many: bool
) -> tuple[Array, Array]:
    _, mass, gap = cover._solve(resampled_weights(words, cover.weights, many), size, settings)
    return cover.survival_at(mass), gap
