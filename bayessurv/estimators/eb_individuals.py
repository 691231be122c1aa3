"""Empirical Bayes for individuals (Susarla and Van Ryzin 1978).

Each row's curve is a Dirichlet posterior mean given that one row, with a guess from the others.
Every leave-one-out guess is a correction to shared sums, so no table of rows × rows is built.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.batching import Scalars, each
from bayessurv.arrays.boundary import Array, ArrayLike
from bayessurv.arrays.checks import non_negative, one_of, positive, require
from bayessurv.arrays.lookup import after_rows, at_or_before, count_before, ratio, step_at
from bayessurv.arrays.node import Node, column, insert_axes
from bayessurv.curves.curve import Curve
from bayessurv.curves.foreign import as_curve
from bayessurv.curves.numerics import step_quantile
from bayessurv.data.counting import risk_table
from bayessurv.data.lifetimes import Lifetimes, as_lifetimes
from bayessurv.data.risk_table import RiskTable, product_limit
from bayessurv.estimators.beta_limits import PlugInPosterior

_KERNEL_CELLS = 256
_HAZARD_CELLS = 512


class Guess(Node):
    """Survival as estimated from all rows but one, which has this `time` and `event`."""

    table: RiskTable

    def _without(self, time: Array, event: Array, t: Array) -> Array:
        raise NotImplementedError

    def _others_beyond(self, time: Array, t: Array) -> Array:
        return self.table._beyond(t) - ~at_or_before(time, t)


class CensoringGuess(Guess):
    """(3.7): the share of the others still on test, over the chance of not being censored."""

    censoring: Curve | None = None

    def _without(self, time: Array, event: Array, t: Array) -> Array:
        table = self.table
        if self.censoring is None:
            exposure = jnp.sum((table.deaths + table.censored) * table.time) - time
            followed = jnp.exp(-ratio(table.censored.sum() - ~event, exposure) * t)
        else:
            followed = self.censoring._survival(t)
        return ratio(self._others_beyond(time, t), (table.size - 1) * followed)


class ProductLimitGuess(Guess):
    """The Kaplan-Meier curve of the others."""

    def _without(self, time: Array, event: Array, t: Array) -> Array:
        table, row = self.table, count_before(self.table.time, time)
        fewer = jnp.maximum(table._exposed - 1, table.deaths)
        before, after = product_limit(table.deaths, fewer), table._product_limit
        own_step = 1 - ratio(table.deaths[row] - event, table._exposed[row] - 1)
        later = jnp.where(after[row] > 0, ratio(step_at(table.time, after, t, 1), after[row]), 1)
        past = after_rows(before, row, 1) * own_step * later
        return jnp.where(at_or_before(time, t), past, step_at(table.time, before, t, 1))


class KernelGuess(Guess):
    """(3.9) and (3.10): the integral of a kernel estimate of the hazard, cell by cell."""

    edges: Array = column()
    mass: Array = column()  # The kernel's mass from all deaths, in each cell.
    kernel: Array = column()  # Its integral from 0, on an even grid over [0, 1].
    bandwidth: Array
    limit: Array = column()  # The most that the cumulative hazard may rise in each cell.

    def _without(self, time: Array, event: Array, t: Array) -> Array:
        own = event * -jnp.diff(_integral(self.kernel, (time - self.edges) / self.bandwidth))
        middle, width = (self.edges[1:] + self.edges[:-1]) / 2, jnp.diff(self.edges)
        rise = jnp.maximum(ratio(self.mass - own, self._others_beyond(time, middle)), 0)
        rise = jnp.where(width > 0, jnp.minimum(rise, self.limit), 0)
        # The kernel looks ahead, so the mass of the earliest deaths falls before time 0. Unless the
        # hazard is bounded, that becomes an atom there.
        lost = self.table.deaths.sum() - self.mass.sum() - (event - own.sum())
        atom = jnp.where(
            jnp.isinf(self.limit).any(), jnp.clip(lost / (self.table.size - 1), 0, 1), 0
        )
        return (1 - atom) * jnp.exp(-jnp.interp(t, self.edges, jnp.append(0, jnp.cumsum(rise))))


def _integral(kernel: Array, u: Array) -> Array:
    place = jnp.clip(u, 0, 1) * _KERNEL_CELLS
    cell = jnp.minimum(place.astype(jnp.int32), _KERNEL_CELLS - 1)
    return kernel[cell] + (place - cell.astype(u.dtype)) * (kernel[cell + 1] - kernel[cell])


def _kernel_cells(table: RiskTable, kernel: Array, bandwidth: Array | None) -> dict[str, Array]:
    shares = jnp.linspace(0, 1, _HAZARD_CELLS + 1, dtype=kernel.dtype)
    exits = jnp.cumsum(table.deaths + table.censored)
    quantiles = table.time[jnp.searchsorted(exits, shares * exits[-1])]
    if bandwidth is None:
        typical = quantiles[_HAZARD_CELLS // 2]
        bandwidth = jnp.where(typical > 0, typical, table._last) / jnp.sqrt(table.size)
    edges = jnp.sort(jnp.concatenate([quantiles, shares * table._last]))
    ahead = lax.map(lambda x: table.deaths @ _integral(kernel, (table.time - x) / bandwidth), edges)
    return {"edges": edges, "mass": -jnp.diff(ahead), "bandwidth": bandwidth}


def _triangle(u: Array) -> Array:
    return 2 * (1 - u)


def _tabulated(kernel: Callable[[Array], Array]) -> np.ndarray:
    middles = (np.arange(_KERNEL_CELLS) + 0.5) / _KERNEL_CELLS
    integral = (
        np.cumsum(np.broadcast_to(kernel(middles), middles.shape), dtype=float) / _KERNEL_CELLS
    )
    if not abs(integral[-1] - 1) < 1e-2:
        raise ValueError(f"kernel must integrate to 1 over (0, 1); it gives {integral[-1]:.3g}.")
    return np.append(0, integral / integral[-1])


class EmpiricalBayesIndividuals(PlugInPosterior):
    """One curve for each row, by (3.6) of Hsu (1980). Made by `empirical_bayes_individuals`."""

    guess: Guess
    time: Array
    event: Array
    strength: Array

    _title: ClassVar[str] = "Empirical Bayes for individuals"

    def _moment(self, t: Array, order: int) -> Array:
        guess = self.guess._without(self.time, self.event, jnp.append(t, self.time))
        mass, later = self.strength * jnp.minimum(guess, 1), at_or_before(self.time, t)
        censored = later & ~self.event
        beyond = jnp.where(censored, mass[-1] + 1, mass[:-1] + ~later)
        # With nobody beyond a censored row this is 0 / 0, which is taken as 0.
        share = jnp.minimum(ratio(guess[:-1], guess[-1]), 1)
        share = jnp.where(at_or_before(t, self.time), 1, share)
        moment = beyond / (self.strength + 1) * jnp.where(censored, share, 1)
        if order == 2:
            again = jnp.where(censored, (share * mass[-1] + 1) / (mass[-1] + 1), 1)
            moment *= (beyond + 1) / (self.strength + 2) * again
        return moment

    def _knots(self) -> Array:
        return self.guess.table.time

    def _quantile(self, p: Array) -> Array:
        if isinstance(self.guess, KernelGuess):
            return super()._quantile(p)
        knots = self._knots()  # The curve falls only there.
        return step_quantile(knots, lax.cummin(self._survival(knots)), p, knots[-1])

    def _valid(self) -> Array:
        return super()._valid() & (self.strength > 0)

    def _work(self, method: str, points: int) -> int:
        cells = 2 * _HAZARD_CELLS * isinstance(self.guess, KernelGuess)
        if method in ("_quantile", "_area"):
            points += self.guess.table.time.shape[-1]
        return 4 * (points + cells)


def empirical_bayes_individuals(
    data: Lifetimes | ArrayLike,
    event: ArrayLike = None,
    *,
    strength: ArrayLike = 1.0,
    censoring: Any = None,
    guess: str | None = None,
    kernel: Callable[[Array], Array] | None = None,
    bandwidth: ArrayLike = None,
    max_hazard: ArrayLike = None,
) -> EmpiricalBayesIndividuals:
    """A curve for each individual, from its own row and a guess from the others.

    The method is that of Susarla and Van Ryzin (1978), as in (3.6) to (3.10) of Hsu (1980).

    Parameters
    ----------
    data : Lifetimes, or times of shape (*batch, n) with `event`
        Without groups or late entry. Weights are whole counts, of which one case is left out.
    strength : positive number
    censoring : curve, distribution or "exponential", optional
        The known survival curve of the censoring times, or "exponential" to estimate its rate from
        the other rows. The guess is then (3.7), and the curves can rise.
    guess : {"kernel", "kaplan-meier"}, optional
        For unknown censoring: the integral of a kernel hazard, on 1,024 cells, which is the
        default; or the Kaplan-Meier curve of the other rows. Neither can rise.
    kernel : function on (0, 1) that integrates to 1, optional
        By default 2(1 − u).
    bandwidth : positive number, optional
        By default the median time over √n: the hazard is integrated, so bias matters most.
    max_hazard : positive number, or function of time, optional
        The bound r on the kernel hazard. Without one, the kernel mass that falls before time 0 is
        kept as an atom there.

    Returns
    -------
    EmpiricalBayesIndividuals
        A curve of shape (*batch, n).
    """
    data = as_lifetimes(data, event)
    if data.groups is not None or data.entry is not None or data.inclusive is not None:
        raise ValueError(
            "empirical_bayes_individuals takes one sample, without groups, late entry or inclusive "
            "censoring. Use data.select(label) or data.pooled() for grouped data."
        )
    if data.weights is not None:
        whole = (data.weights >= 1) & (data.weights % 1 == 0)
        require(whole, "weights must be whole counts here", "One case is left out.", data.weights)
    table = risk_table(data)
    require(~(table.size < 2), "The guess comes from the other rows", "Pass at least two.")
    kind = "kernel" if guess is None else one_of(guess, "guess", ("kernel", "kaplan-meier"))
    if censoring is not None and guess is not None:
        raise ValueError("censoring= decides the guess. Pass censoring= or guess=, not both.")
    tuned = any(setting is not None for setting in (kernel, bandwidth, max_hazard))
    if tuned and (censoring is not None or kind != "kernel"):
        raise ValueError("kernel, bandwidth and max_hazard apply to guess='kernel' only.")
    others: Guess
    if isinstance(censoring, str):
        one_of(censoring, "censoring, if not a distribution,", ("exponential",))
        others = CensoringGuess(table=table)
    elif censoring is not None:
        others = CensoringGuess(table=table, censoring=as_curve(censoring, "censoring"))
    elif kind == "kernel":
        integral = _tabulated(kernel or _triangle)
        width = None if bandwidth is None else Scalars(value=positive(bandwidth, "bandwidth"))
        cells = each(_kernel_cells, table, integral, width)
        start, end = cells["edges"][..., :-1], cells["edges"][..., 1:]
        limit = np.full(start.shape[-1], np.inf)
        if max_hazard is not None:
            bound = max_hazard((start + end) / 2) if callable(max_hazard) else max_hazard
            limit = non_negative(bound, "max_hazard") * (end - start)
        others = KernelGuess(table=table, kernel=integral, limit=limit, **cells)
    else:
        others = ProductLimitGuess(table=table)
    return EmpiricalBayesIndividuals(
        guess=insert_axes(others, others._rank, 1), time=data.time.copy(), event=data.event.copy(),
        strength=positive(strength, "strength")[..., None],
    )  # fmt: skip
