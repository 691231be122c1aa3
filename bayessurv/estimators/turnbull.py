"""Turnbull's estimator for left-, interval- and doubly-censored data."""

import warnings
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.batching import Columns, each
from bayessurv.arrays.boundary import Array, ArrayLike
from bayessurv.arrays.checks import holds, positive, whole_number
from bayessurv.arrays.isotonic import isotonic
from bayessurv.arrays.lookup import at_or_before, previous, ratio
from bayessurv.arrays.node import static
from bayessurv.arrays.seeds import Seed, seed_words, streams
from bayessurv.curves import grids
from bayessurv.curves.draws import Draws
from bayessurv.curves.sampled import Sampled
from bayessurv.curves.steps import StepCurve, Steps
from bayessurv.data.counting import pack
from bayessurv.data.intervals import Intervals, as_intervals
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.risk_table import RiskTable
from bayessurv.estimators.resampling import has_many_cases, resampled_weights


class Turnbull(Steps, Sampled):
    """Turnbull's estimate. Made by `turnbull`. Its intervals come from the bootstrap.

    Attributes
    ----------
    gap : array of shape `curve.shape`
        The largest violation of the optimality conditions, 0 at the maximum.
    """

    table: RiskTable  # The counts that the estimate expects.
    gap: Array
    rows: Intervals
    settings: tuple[float, int] = static()

    _title: ClassVar[str] = "Turnbull"

    def sample(self, times: ArrayLike = None, draws: int = 1000, seed: Seed = None) -> Draws:
        """Refit on `draws` resamples of the rows. The draws are exact at all `times`."""
        shape = (whole_number(draws, "draws"), *self.shape)
        words = streams(seed_words(seed, self), shape)
        width = self.table.time.shape[-1]
        values, gap = each(
            _refit, self.rows, Columns(value=words), settings=self.settings, ragged=True,
            work=64 * width, many=has_many_cases(self.rows.weights),
        )  # fmt: skip
        _warn_unless_converged(gap, self.settings)
        name = "Bootstrap of Turnbull"
        curves = StepCurve(time=self.table.time, values=values, table=self.table, name=name)
        if times is None:
            times = grids.knot_grid(self.table.time)
        return Draws(
            curves=curves,
            grid=grids.as_grid(times),
            stream=words[:1],
            name=name,
            labels=self.labels,
        )

    def _knots(self) -> Array:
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
    values, table, gap = each(_fit, rows, settings=settings, ragged=True)
    _warn_unless_converged(gap, settings)
    return Turnbull(
        values=values, table=table, gap=gap, rows=rows, settings=settings, labels=data.labels
    )


def _warn_unless_converged(gap: Array, settings: tuple[float, int]) -> None:
    if not holds(gap <= _reachable(settings[0], gap.dtype)):
        warnings.warn(
            f"Turnbull's estimator did not converge in {settings[1]} iterations: the optimality "
            f"conditions are off by {float(gap.max()):.2g}. Raise max_iterations.",
            stacklevel=3,
        )


def _reachable(tolerance: float, dtype: np.dtype) -> float:
    return max(tolerance, 1000 * float(np.finfo(dtype).eps))


class _Likelihood:
    """The likelihood of masses on places: two for each distinct time, and one beyond them all."""

    def __init__(self, rows: Intervals, weights: Array) -> None:
        counted = rows._counts() > 0
        ends = jnp.concatenate([rows.lower, rows.upper])
        real = jnp.tile(counted, 2) & (ends < jnp.inf)
        last = jnp.max(jnp.where(real, ends, 0))
        ends = jnp.sort(jnp.where(real, ends, last))
        distinct = jnp.cumsum(~at_or_before(ends, previous(ends, ends[0])))
        self.time = jnp.full_like(ends, last).at[distinct].min(ends)
        self.size = 2 * ends.size + 1
        first, past = rows._places(lambda t: distinct[jnp.maximum(jnp.searchsorted(ends, t), 0)])
        self.first = jnp.where(counted, first, 0)
        self.past = jnp.where(counted & (rows.upper < jnp.inf), past, self.size)
        self.weights = weights / weights.sum()

    def chances(self, mass: Array) -> Array:
        beyond = jnp.append(lax.cumsum(mass, reverse=True), 0)
        # A single place is read directly, since a difference of sums would lose its digits.
        single = self.past == self.first + 1
        return jnp.where(single, mass[self.first], beyond[self.first] - beyond[self.past])

    def at_ends(self, values: Array, sign: int) -> Array:
        total = jnp.zeros(self.size + 1, values.dtype).at[self.first].add(values)
        return total.at[self.past].add(sign * values)

    def gradient(self, mass: Array) -> Array:
        return jnp.cumsum(self.at_ends(ratio(self.weights, self.chances(mass)), -1))[:-1]

    def gain(self, mass: Array, chances: Array) -> Array:
        """The rise in log-likelihood from masses with these chances."""
        relative = jnp.where(self.weights > 0, self.chances(mass) / chances, 1)
        return jnp.sum(self.weights * jnp.log(jnp.maximum(relative, 0)))

    def innermost(self) -> Array:
        """The last place of each stretch from a row's start to the next end of a row."""
        place, present = jnp.arange(self.size), (self.weights > 0).astype(self.weights.dtype)
        starts = jnp.zeros(self.size + 1).at[self.first].max(present)[:-1] > 0
        stops = jnp.zeros(self.size + 1).at[self.past].max(present)[1:] > 0
        latest_stop = previous(lax.cummax(jnp.where(stops, place, -1)), -1)
        return stops & (lax.cummax(jnp.where(starts, place, -1)) > latest_stop)

    def convex_minorant_step(self, mass: Array, innermost: Array) -> Array:
        """A Newton step on the distribution function with a diagonal Hessian, kept monotone."""
        chances = self.chances(mass)
        score = ratio(self.weights, chances)
        # The function is flat between innermost intervals, so each one owns the run after it.
        level = jnp.cumsum(innermost)
        slope, curvature = (
            jax.ops.segment_sum(self.at_ends(x, sign)[1:], level, self.size + 1)[level]
            for x, sign in ((-score, -1), (ratio(score, chances), 1))
        )
        free = innermost & (level < level[-1])
        target = jnp.cumsum(mass) + ratio(slope, curvature)
        fitted = jnp.clip(isotonic(target, jnp.where(free, curvature, 0)), 0, 1)
        fitted = jnp.where(level == level[-1], 1, jnp.where(level == 0, 0, fitted))
        proposal = jnp.where(innermost, jnp.maximum(fitted - previous(fitted, 0), 0), 0)
        steps = jnp.asarray([0, 1 / 64, 1 / 8, 1 / 2, 1], mass.dtype)
        gains = jax.vmap(lambda step: self.gain(mass + step * (proposal - mass), chances))(steps)
        # Near the maximum the gain is below rounding, and the longest step is the best.
        best = gains >= jnp.nanmax(gains) - jnp.finfo(mass.dtype).eps
        return mass + jnp.max(jnp.where(best, steps, 0)) * (proposal - mass)

    def maximise(self, tolerance: float, limit: int) -> tuple[Array, Array]:
        innermost = self.innermost()
        tolerance = _reachable(tolerance, self.weights.dtype)

        def iterate(state: tuple) -> tuple:
            turn, mass, _ = state
            mass = self.convex_minorant_step(mass, innermost)
            mass = mass * self.gradient(mass)
            excess = self.gradient(mass) - 1
            return turn + 1, mass, jnp.max(jnp.maximum(excess, jnp.minimum(-excess, mass)))

        start = innermost.astype(self.weights.dtype) / innermost.sum()
        state = 0, start, jnp.asarray(jnp.inf, start.dtype)
        return lax.while_loop(lambda s: (s[0] < limit) & (s[2] > tolerance), iterate, state)[1:]


def _survival(mass: Array) -> Array:
    return jnp.minimum(lax.cumsum(mass, reverse=True)[2::2], 1)


def _fit(rows: Intervals, settings: tuple[float, int]) -> tuple[Array, RiskTable, Array]:
    weights = rows._counts()
    likelihood = _Likelihood(rows, weights)
    mass, gap = likelihood.maximise(*settings)
    valid = jnp.all((rows.lower >= 0) & at_or_before(rows.lower, rows.upper) & (weights >= 0))
    # Rows with a finite end share out their weight as deaths; the others stay censored.
    open_ended = jnp.where(rows.upper == jnp.inf, weights, 0)
    likelihood.weights = weights - open_ended
    deaths = (mass * likelihood.gradient(mass))[:-1].reshape(-1, 2).sum(axis=1)
    censored = jnp.zeros_like(deaths).at[(likelihood.first - 1) // 2].add(open_ended)
    deaths = jnp.maximum(deaths, 0)
    table = RiskTable(
        time=likelihood.time, at_risk=lax.cumsum(deaths + censored, reverse=True), deaths=deaths,
        censored=censored, size=jnp.where(valid, weights.sum(), jnp.nan),
    )  # fmt: skip
    return _survival(mass), table, gap


def _refit(
    rows: Intervals, words: Array, settings: tuple[float, int], many: bool
) -> tuple[Array, Array]:
    mass, gap = _Likelihood(rows, resampled_weights(words, rows._counts(), many)).maximise(
        *settings
    )
    return _survival(mass), gap
