"""Empirical Bayes for groups (Hollander and Korwar 1977), and Ferguson's Bayes risk."""

from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, Unpack

import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays import lookup
from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Column, Matrix, Scalar, to_host
from bayessurv.arrays.checks import non_negative, positive
from bayessurv.arrays.node import column, static
from bayessurv.arrays.selection import pool_groups
from bayessurv.curves.curve import Curve, Derived
from bayessurv.curves.formula import Extent, Traits
from bayessurv.curves.numerics import gauss_legendre
from bayessurv.data.counting.counts import product_limit
from bayessurv.data.counting.tabulate import Data, risk_table
from bayessurv.data.lifetimes import RowOptions
from bayessurv.display import tables
from bayessurv.distributions.adapters import Distribution, as_curve
from bayessurv.empirical_bayes.plug_in import PlugInPosterior
from bayessurv.estimators.product_limit import KaplanMeier, kaplan_meier

if TYPE_CHECKING:
    import pandas as pd

_LEAST_STRENGTH = 0.01
_CONDITIONS = ("condition_4_2", "condition_4_3", "condition_4_4")


class EmpiricalBayesGroups(PlugInPosterior, Derived):
    """Each group's curve, shrunk towards the others'. Made by `empirical_bayes_groups`.

    Attributes
    ----------
    strength : array
        The given or estimated α.
    weight : array of shape `curve.shape`
        α / (α + size), the weight of the other groups.
    """

    source: KaplanMeier
    time: Array = column()
    total: Array = column()  # The sum of all the groups' curves, at `time`.
    others: Array
    alpha: Array
    weight: Array
    holds: Array = column()
    # Whether a curve goes on past its final censoring as the groups still observed do, or is held.
    continued: bool = static(default=False)

    title: ClassVar[str] = "Empirical Bayes"

    @property
    def strength(self) -> Array:
        return (self.alpha if self.labels is None else self.alpha[..., 0])[()]

    def conditions(self) -> "pd.DataFrame":
        """One row a group: its size, its weight, and conditions (4.2) to (4.4) of Hsu (1980).

        Without censoring, (4.2) holds exactly when this estimate has a smaller Bayes risk than the
        group's own curve. (4.3) and (4.4) are each sufficient for that, for all groups at once.
        """
        columns = {"n": self.source.table.size, "strength": self.alpha, "weight": self.weight}
        columns |= {name: self.holds[..., k] for k, name in enumerate(_CONDITIONS)}
        return tables.as_frame(tables.keyed(to_host(columns), self.shape, self.labels))

    @property
    def traits(self) -> Traits:
        return Traits(is_step=True)

    def knots(self) -> Column:
        return self.time

    def extent(self, age: Scalar | None = None) -> Extent:
        last = self.time[-1]
        return Extent(self.source.table.start, last, observed=last, known=last)

    def is_valid(self) -> Scalar:
        return super().is_valid() & (self.alpha > 0) & ~jnp.isnan(self.total[0])

    def heading(self) -> str:
        return self.title

    def _prior_mass(
        self, t: Array, count: Callable[[Array, Array], Array] = lookup.count_through
    ) -> Array:
        """α times the mean of the other groups' curves, at t or just before it."""
        own = lookup.after_rows(self.source.values, count(self.source.table.time, t), 1)
        total = lookup.after_rows(self.total, count(self.time, t), self.others + 1)
        if self.continued:
            last = self.source.table.time[-1:]
            at_last = lookup.step_at(self.time, self.total, last, 0)
            own *= jnp.where(lookup.at_or_before(t, last), 1, lookup.ratio(total, at_last))
        guess = (total - own) / self.others
        return self.alpha * jnp.where(guess > 64 * jnp.finfo(t.dtype).eps, guess, 0)

    def _moment(self, t: Column, order: int) -> Column:
        """Product (3.5) piece by piece, which allows the guess its atoms."""

        def share(after: Array, before: Array) -> Array:
            # Where neither the guess nor the data have anything left, the curve is held.
            factors = [
                jnp.where(before > 0, lookup.ratio(after + k, before + k), 1) for k in range(order)
            ]
            return jnp.prod(jnp.stack(factors), axis=0)

        table = self.source.table
        at, before = self._prior_mass(table.time), self._prior_mass(table.time, lookup.count_before)
        stretch = share(before + table.at_risk, lookup.previous(at, self.alpha) + table.at_risk)
        jump = share(at + table.survivors, before + table.exposed)
        new = table.time > lookup.previous(table.time, -1)
        running = jnp.cumprod(jnp.where(new, stretch * jump, 1))
        passed = lookup.count_through(table.time, t)
        at_risk = lookup.next_row(table.at_risk, passed, 0)
        rest = share(
            self._prior_mass(t) + at_risk, lookup.after_rows(at, passed, self.alpha) + at_risk
        )
        return lookup.after_rows(running, passed, 1) * rest


def empirical_bayes_groups(
    data: Data,
    event: ArrayLike | None = None,
    *,
    strength: ArrayLike | None = None,
    **columns: Unpack[RowOptions],
) -> EmpiricalBayesGroups:
    """Shrink each group's curve towards the other groups' (Hollander and Korwar 1977).

    Each curve is a Dirichlet posterior mean, whose guess is the unweighted mean of the other
    groups' Kaplan-Meier curves. Without censoring that is p · guess + (1 − p) · own curve, with
    p = strength / (strength + size). A group informs the guess only while it is observed: past its
    final censoring, its curve falls as those of the groups still observed do together.

    Parameters
    ----------
    data : Lifetimes with two or more groups, or times with `event` and `**columns`
    strength : positive number, optional
        By default a moment estimate, from how much more two subjects differ between groups than
        within one. It is kept from 0.01 up to the size of the other groups together, where the
        result is about the pooled curve.

    Returns
    -------
    EmpiricalBayesGroups
        A curve of shape (*batch, groups).
    """
    table = risk_table(data, event, **columns)
    if table.labels is None or len(table.labels) < 2:
        raise ValueError("Empirical Bayes borrows from other groups: give the data two or more.")
    own = kaplan_meier(table)
    time, total = each(_sum_of_curves, *map(pool_groups, each(_drops, own)), table.size)
    if strength is None:
        t = each(_deciles, time, total, table.size)
        strength = each(_estimate_strength, *each(_pair_chances, own, t[..., None, :]), table.size)
    alpha = positive(strength, "strength")
    weight, holds = each(_conditions, alpha, table.size)
    return EmpiricalBayesGroups(
        source=own, time=time[..., None, :], total=total[..., None, :], alpha=alpha[..., None],
        others=np.array(len(table.labels) - 1.0), weight=weight, holds=holds, labels=table.labels,
        continued=True,
    )  # fmt: skip


def _drops(own: KaplanMeier) -> tuple[Array, Array, Array]:
    """Each drop of a curve, and what is left of it when its observation ends."""
    time = jnp.append(own.table.time, own.table.last)
    drops = jnp.append(-jnp.diff(own.values, prepend=1), 0)
    return time, drops, jnp.zeros_like(time).at[-1].set(own.values[-1])


def _sum_of_curves(time: Column, drops: Column, left: Column, sizes: Column) -> tuple[Array, Array]:
    """A product-limit of the observed curves' masses, which is their sum while none has ended."""
    turn = time * (
        1 + lookup.rounding(time) * (left > 0)
    )  # A group is still observed at its last time.
    order = jnp.argsort(turn)
    time, drops, left = time[order], drops[order], left[order]
    observed = lookup.sum_from(drops + left)
    return lax.cummax(jnp.asarray(time)), lookup.carrying_nan(
        sizes.size * product_limit(drops, observed), sizes
    )


def _deciles(time: Column, total: Column, sizes: Column) -> Array:
    levels = jnp.linspace(sizes.size, total[-1], 11, dtype=total.dtype)[1:-1]
    return time[jnp.searchsorted(-total, -levels)]


def _pair_chances(own: KaplanMeier, t: Column) -> tuple[Array, Array, Array]:
    """The chances that one subject outlives t, and that two different ones do; and a weight."""
    table = own.table
    second = jnp.where(table.exposed > 1, lookup.ratio(table.survivors - 1, table.exposed - 1), 1)
    both = own.values * jnp.cumprod(jnp.where(table.deaths > 0, jnp.maximum(second, 0), 1))
    weight = jnp.where(
        lookup.at_or_before(t, own.extent().known), jnp.maximum(table.size - 1, 0), 0
    )
    return own.survival_at(t), lookup.step_at(table.time, both, t, 1), weight


def _estimate_strength(one: Matrix, both: Matrix, weight: Matrix, sizes: Column) -> Array:
    """Two subjects differ at t with chance c α / (α + 1) within a group, and c between groups."""
    total = weight.sum(axis=0)
    pairs = total**2 - jnp.sum(weight**2, axis=0)
    # Each group is weighted alike in both means, so that its noise cancels between them.
    within = jnp.sum(weight * (total - weight) * (one - both), axis=0)
    alive, dead = weight * one, weight * (1 - one)
    between = alive.sum(axis=0) * dead.sum(axis=0) - jnp.sum(alive * dead, axis=0)
    within, between = lookup.ratio(within, pairs).sum(), lookup.ratio(between, pairs).sum()
    estimate = jnp.where(between > within, lookup.ratio(within, between - within), jnp.inf)
    return jnp.clip(estimate, _LEAST_STRENGTH, sizes.sum() - sizes.mean())


def _conditions(alpha: Scalar, sizes: Column) -> tuple[Array, Array]:
    others = sizes.size - 1
    spread = alpha * (jnp.sum(1 / sizes) - 1 / sizes) + others
    each_group = 1 / sizes > spread / (others**2 * (alpha + sizes))
    by_size = others * sizes.min() > sizes.max()
    by_strength = (2 * others - 1) * jnp.minimum(alpha, sizes.min()) > jnp.maximum(
        alpha, sizes.max()
    )
    return alpha / (alpha + sizes), jnp.stack(
        jnp.broadcast_arrays(each_group, by_size, by_strength), -1
    )


def bayes_risk(
    guess: Distribution, strength: ArrayLike, n: ArrayLike, weight: Distribution | None = None
) -> Array:
    """The Bayes risk of the Dirichlet posterior mean, without censoring (Hsu 1980, (4.1)).

    Parameters
    ----------
    guess : curve or distribution
    strength, n : numbers, or arrays that broadcast
        The prior's strength, and the size of the sample.
    weight : curve or distribution, optional
        The distribution of times over which squared error is averaged. By default the guess.
    """
    guess = as_curve(guess, "guess")
    weight = guess if weight is None else as_curve(weight, "weight")
    alpha, n = positive(strength, "strength"), non_negative(n, "n")
    return each(_mean_variance, guess, weight) * alpha / ((alpha + 1) * (alpha + n))


def _mean_variance(guess: Curve, weight: Curve) -> Scalar:
    shares, weights = gauss_legendre(256, guess.knots().dtype)
    survival = guess.survival_at(weight.quantile_at(shares))
    return jnp.sum(weights * survival * (1 - survival))
