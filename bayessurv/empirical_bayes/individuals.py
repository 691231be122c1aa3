"""Empirical Bayes for individuals (Susarla and Van Ryzin 1978).

Each row's curve is a Dirichlet posterior mean given that one row, with a guess from the others.
"""

import warnings
from collections.abc import Callable
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Column, Scalar
from bayessurv.arrays.checks import holds, non_negative, one_of, positive, require
from bayessurv.arrays.lookup import at_or_before, ratio
from bayessurv.arrays.node import insert_axes
from bayessurv.arrays.selection import NodeT
from bayessurv.curves.curve import Curve
from bayessurv.curves.numerics import step_quantile
from bayessurv.data.counting.tabulate import risk_table
from bayessurv.data.lifetimes import Lifetimes, as_lifetimes
from bayessurv.data.risk_table import RiskTable
from bayessurv.distributions import stopping
from bayessurv.distributions.stopping import Stopping
from bayessurv.empirical_bayes import guesses
from bayessurv.empirical_bayes.guesses import Guess, KernelGuess
from bayessurv.empirical_bayes.plug_in import PlugInPosterior


class EmpiricalBayesIndividuals(PlugInPosterior):
    """One curve for each row, by (3.6) of Hsu (1980). Made by `empirical_bayes_individuals`."""

    guess: Guess
    time: Array
    event: Array
    strength: Array

    title: ClassVar[str] = "Empirical Bayes for individuals"

    def _moment(self, t: Column, order: int) -> Column:
        guess = self.guess._also_at_own_time(self.time, self.event, t)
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

    def knots(self) -> Column:
        return self.guess.table.time

    def quantile_at(self, p: Column) -> Column:
        if isinstance(self.guess, KernelGuess):
            return super().quantile_at(p)
        knots = self.knots()  # The curve falls only there.
        return step_quantile(knots, lax.cummin(jnp.asarray(self.survival_at(knots))), p, knots[-1])

    def is_valid(self) -> Scalar:
        return super().is_valid() & (self.strength > 0)

    def workspace(self, points: int, sweeps: bool) -> int:
        cells = 2 * guesses.HAZARD_CELLS * isinstance(self.guess, KernelGuess)
        if sweeps:
            points += self.guess.table.time.shape[-1]
        return 4 * (points + cells)


def empirical_bayes_individuals(
    data: Lifetimes | ArrayLike,
    event: ArrayLike | None = None,
    *,
    strength: ArrayLike = 1.0,
    censoring: Stopping | None = None,
    censoring_by_row: Stopping | None = None,
    guess: str | None = None,
    kernel: Callable[[Array], Array] | None = None,
    bandwidth: ArrayLike | None = None,
    max_hazard: ArrayLike | Callable[[Array], Array] | None = None,
) -> EmpiricalBayesIndividuals:
    """A curve for each individual, from its own row and a guess from the others.

    The method is that of Susarla and Van Ryzin (1978), as in (3.6) to (3.10) of Hsu (1980).

    Parameters
    ----------
    data : Lifetimes, or times of shape (*batch, n) with `event`
        Without groups or late entry. Weights are whole counts, of which one case is left out.
    strength : positive number
    censoring : curve, distribution, number or "exponential", optional
        The known survival curve of all rows' censoring times, one fixed time, or "exponential" to
        estimate a rate from the other rows. The guess is then (3.7), and the curves can rise. A
        batch of laws gives a batch of analyses.
    censoring_by_row : curve or array of shape (*batch, n), optional
        The same, with a law or a fixed time for each row. The guess is too low past the first time
        by which some row is surely censored. Fitting takes time in proportion to n².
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
    if sum(choice is not None for choice in (censoring, censoring_by_row, guess)) > 1:
        raise ValueError(
            "censoring= decides the guess, as censoring_by_row= and guess= do. Pass one, not both."
        )
    tuned = any(setting is not None for setting in (kernel, bandwidth, max_hazard))
    if tuned and (censoring is not None or censoring_by_row is not None or kind != "kernel"):
        raise ValueError("kernel, bandwidth and max_hazard apply to guess='kernel' only.")
    others: Guess
    if censoring_by_row is not None:
        others = _by_row(data, table, stopping.as_stopping(censoring_by_row, "censoring_by_row"))
    elif censoring is not None:
        others = _for_every_row(_by_one_law(table, censoring))
    elif kind == "kernel":
        others = _for_every_row(_by_kernel(table, kernel, bandwidth, max_hazard))
    else:
        others = _for_every_row(guesses.ProductLimitGuess(table=table))
    return EmpiricalBayesIndividuals(
        guess=others, time=data.time.copy(), event=data.event.copy(),
        strength=positive(strength, "strength")[..., None],
    )  # fmt: skip


def _for_every_row(node: NodeT) -> NodeT:
    return insert_axes(node, node._rank, 1)


def _by_one_law(table: RiskTable, censoring: Stopping) -> Guess:
    if isinstance(censoring, str):
        one_of(censoring, "censoring, if not a distribution,", ("exponential",))
        return guesses.CensoringGuess(table=table)
    law = stopping.as_stopping(censoring, "censoring")
    if not holds(stopping.may_be_followed(law, table.time[..., -1])):
        warnings.warn(
            "Some rows stayed on test past the time by which the censoring law stops every unit, "
            "so the guess is 0 from then on. Pass the law that the test really used.",
            stacklevel=3,
        )
    return guesses.CensoringGuess(table=table, censoring=law)


def _by_row(data: Lifetimes, table: RiskTable, laws: Curve) -> Guess:
    if laws.shape[-1:] != (len(data),):
        raise ValueError(
            f"censoring_by_row needs a batch of {len(data)} laws, one a row; it has shape "
            f"{laws.shape}. For one law that all rows share, use censoring=."
        )
    stopping.require_followed(laws, data.time)
    weights = data._counts().copy()
    rows = guesses.FollowedRows(time=data.time.copy(), weights=weights, laws=laws)
    at_own_time = each(guesses.FollowedRows._at_own_times, rows, work=2**17 + len(data))
    return guesses.RowCensoringGuess(
        table=_for_every_row(table), rows=_for_every_row(rows), own_law=laws,
        at_own_time=at_own_time,
    )  # fmt: skip


def _by_kernel(
    table: RiskTable,
    kernel: Callable[[Array], Array] | None,
    bandwidth: ArrayLike | None,
    max_hazard: ArrayLike | Callable[[Array], Array] | None,
) -> Guess:
    integral = guesses.tabulated(kernel or guesses.triangle)
    width = None if bandwidth is None else positive(bandwidth, "bandwidth")
    cells = each(guesses.kernel_cells, table, integral, width)
    start, end = cells["edges"][..., :-1], cells["edges"][..., 1:]
    limit: Array = np.full(start.shape[-1], np.inf)
    if max_hazard is not None:
        bound = max_hazard((start + end) / 2) if callable(max_hazard) else max_hazard
        limit = non_negative(bound, "max_hazard") * (end - start)
    return KernelGuess(table=table, kernel=integral, limit=limit, **cells)
