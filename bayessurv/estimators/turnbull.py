"""Turnbull's estimator for left-, interval- and doubly-censored data."""

import warnings
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Column, on_device, padded_size
from bayessurv.arrays.checks import holds, positive, whole_number
from bayessurv.arrays.lookup import at_or_before, previous, sum_from
from bayessurv.arrays.node import Node, column, static
from bayessurv.arrays.seeds import Seed, seed_words, streams
from bayessurv.curves import grids
from bayessurv.curves.draws import Draws
from bayessurv.curves.limits_by_sampling import Sampled
from bayessurv.curves.steps import StepCurve, Steps
from bayessurv.data.counting.marks import row_numbers
from bayessurv.data.counting.tabulate import pack
from bayessurv.data.intervals import Intervals, as_intervals, unless_scipy
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.risk_table import RiskTable
from bayessurv.estimators.npmle import Likelihood, reachable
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
        return likelihood, *likelihood.maximise(self.count, min(size, weights.size), *settings)

    def survival_at(self, mass: Array) -> Array:
        return jnp.minimum(jnp.append(sum_from(mass), 0)[self.closed], 1)


class Turnbull(Steps, Sampled):
    """Turnbull's estimate. Made by `turnbull`. Its intervals come from the bootstrap.

    At n = 100 its `band` can cover a few points too rarely, and more so from few draws: keep the
    default number, and raise `level` where that matters.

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

    def knots(self) -> Column:
        return self.table.time


def turnbull(
    data: Intervals | Lifetimes, *, tolerance: float = 1e-9, max_iterations: int = 2000
) -> Turnbull:
    """The nonparametric maximum likelihood estimate for interval-censored data (Turnbull 1976).

    The data fix only the mass of each innermost interval, not its place within it. The curve drops
    at each one's upper end, and holds any mass that lies beyond the last finite time. Each
    iteration is a self-consistency step and an iterative convex minorant step (Wellner and Zhan
    1997).

    Parameters
    ----------
    data : Intervals, or Lifetimes without late entry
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
    if getattr(data, "entry", None) is not None:
        raise ValueError("turnbull does not allow for late entry. Use kaplan_meier for these data.")
    spans = as_intervals(data)
    settings = (
        float(positive(tolerance, "tolerance")),
        whole_number(max_iterations, "max_iterations"),
    )
    fills = {"lower": 0.0, "upper": np.inf, "lower_closed": False, "upper_closed": False}
    columns = {name: pack(spans, getattr(spans, name), fill) for name, fill in fills.items()}
    rows = Intervals._build(weights=pack(spans, spans._counts(), 0.0), **columns)
    time, cover = each(_innermost, rows)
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
    """The distinct times, and the stretches from a row's start to the very next end of a row."""
    counted = rows._counts() > 0
    ends = jnp.concatenate([rows.lower, rows.upper])
    real = jnp.tile(counted, 2) & (ends < jnp.inf)
    last = jnp.max(jnp.where(real, ends, 0))
    ends = jnp.sort(jnp.where(real, ends, last))
    distinct = row_numbers(ends)
    time, place = jnp.full_like(ends, last).at[distinct].min(ends), jnp.arange(2 * ends.size + 1)
    first, past = rows._places(lambda t: distinct[jnp.searchsorted(ends, t)])
    past = jnp.where(rows.upper < jnp.inf, past, place.size)
    starts, stops = (jnp.zeros(place.size, bool).at[at].max(counted) for at in (first, past - 1))
    latest_stop = previous(lax.cummax(jnp.where(stops, place, -1)), -1)
    closes = stops & (lax.cummax(jnp.where(starts, place, -1)) > latest_stop)
    before = jnp.append(0, jnp.cumsum(closes))
    valid = (rows.lower >= 0) & at_or_before(rows.lower, rows.upper) & (rows._counts() >= 0)
    return time, Cover(
        first=before[first], past=before[past], weights=jnp.where(valid, rows._counts(), jnp.nan),
        censored_at=jnp.where(rows.upper < jnp.inf, time.size, (first - 1) // 2),
        closed=before[2::2], count=before[-1],
    )  # fmt: skip


def _fit(
    time: Column, cover: Cover, size: int, settings: Settings
) -> tuple[Array, RiskTable, Array]:
    likelihood, mass, gap = cover._solve(cover.weights, size, settings)
    # Rows with a finite end share out their weight as deaths; the others stay censored.
    bounded = jnp.where(cover.censored_at == time.size, cover.weights, 0)
    died = jnp.append(0, jnp.cumsum(jnp.maximum(mass * likelihood.gradient(mass, bounded), 0)))
    deaths = jnp.diff(died[cover.closed], prepend=0)
    censored = jnp.zeros_like(time).at[cover.censored_at].add(cover.weights, mode="drop")
    at_risk, total = sum_from(deaths + censored), cover.weights.sum()
    table = RiskTable(time=time, at_risk=at_risk, deaths=deaths, censored=censored, size=total)
    return cover.survival_at(mass), table, gap


def _refit(
    cover: Cover, words: Column, size: int, settings: Settings, many: bool
) -> tuple[Array, Array]:
    _, mass, gap = cover._solve(resampled_weights(words, cover.weights, many), size, settings)
    return cover.survival_at(mass), gap
