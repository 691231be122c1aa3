"""Gray's test that groups share each cause's cumulative incidence."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import lax

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Column, Matrix, is_traced, to_host
from bayessurv.arrays.checks import require, warn
from bayessurv.arrays.lookup import carrying_nan, previous, ratio
from bayessurv.arrays.node import Node, column, note
from bayessurv.comparisons import scores
from bayessurv.comparisons.scores import Scores, chi_square
from bayessurv.data.competing_risks import CompetingRisks, as_competing_risks
from bayessurv.data.counting.exits import Exits
from bayessurv.data.risk_table import RiskTable
from bayessurv.display import tables

if TYPE_CHECKING:
    import pandas as pd


class GrayTest(Node):
    """The result of `gray_test`.

    Attributes
    ----------
    statistic, p_value, degrees_of_freedom : arrays of shape (*batch, causes)
        The first two are NaN for a cause with no event while two groups are at risk.
    causes, labels : tuples
    """

    statistic: Array = column()
    degrees_of_freedom: Array = column()
    p_value: Array = column()
    causes: tuple[Hashable, ...] = note()
    labels: tuple[Hashable, ...] = note()

    def to_frame(self) -> "pd.DataFrame":
        """One row a cause."""
        return tables.as_frame(self._columns())

    def _columns(self) -> tables.Columns:
        columns = {"cause": self.causes} | to_host({n: getattr(self, n) for n in self._arrays})
        return tables.keyed(columns, self.shape, None, len(self.causes))

    def _heading(self) -> str:
        batch = f", a batch of shape {self.shape}" if self.shape else ""
        return f"Gray's test of equal incidence in {len(self.labels)} groups{batch}"

    def __repr__(self) -> str:
        rows = [] if self.shape or is_traced(self) else [tables.as_text(self._columns())]
        return "\n".join([self._heading(), *rows])

    def _repr_html_(self) -> str:
        return tables.as_html(self._heading(), {} if self.shape else self._columns())


def gray_test(data: CompetingRisks, *, strata: ArrayLike | None = None, rho: float = 0) -> GrayTest:
    """For each cause, test that the groups share its incidence (Gray 1988), as R's `cmprsk`.

    The log-rank test of ``data.lifetimes(cause)`` asks another question: whether they share its
    hazard among those with no event so far.

    Parameters
    ----------
    data : CompetingRisks with groups
        Weights count as cases, and late entry is allowed for.
    strata : array of shape (n,), optional
        As for `logrank`.
    rho : number
        Each time is weighted by one minus the pooled incidence, to this power.
    """
    rows = as_competing_risks(data).lifetimes()
    labels = scores.require_groups(data.labels, "Gray's test")
    layers, power = scores.as_strata(strata, len(data)), scores.as_rho(rho)
    sums = scores.over_strata(_all_causes, rows, layers, data.code, power, causes=len(data.causes))
    result = each(chi_square, *sums)
    problem = "No event falls at a time when two groups are at risk, so there is nothing to compare"
    require(result["degrees_of_freedom"].any(axis=-1), problem, "The test needs more follow-up.")
    if factor := scores.variance_factor(rows):
        warn(
            "Gray's test counts these fractional weights as cases. If they are sampling or "
            f"propensity weights, the true variance is about {factor:.2g} times the one used, and "
            "the p-values are wrong: use bs.compare(bs.aalen_johansen(data, robust=True))."
        )
    return GrayTest(causes=data.causes, labels=labels, **result)


def _all_causes(
    table: RiskTable, exits: Exits, group: Column, rho: Array, groups: int, causes: int
) -> Scores:
    shape = groups, table.time.size
    exposed = exits.exposed(group, shape)

    def one(code: Array) -> Scores:
        own = exits.by_group(group, exits.code == code, shape)
        others = exits.by_group(group, (exits.code > 0) & (exits.code != code), shape)
        return _scores(exposed, carrying_nan(own, table.size), others, rho)

    return lax.map(one, jnp.arange(1, causes + 1))


def _scores(exposed: Matrix, own: Matrix, others: Matrix, rho: Array) -> Scores:
    """From counts of shape (groups, times)."""
    before = jax.vmap(previous, (0, None))
    survival = jnp.cumprod(jnp.maximum(1 - ratio(own + others, exposed), 0), axis=1)
    # How many a group would have had at the start, were none lost or late.
    cohort = ratio(exposed, before(survival, 1))
    own = own * (cohort > 0)
    deaths, total = own.sum(axis=0), cohort.sum(axis=0)
    risk_set = cohort * (1 - before(jnp.cumsum(ratio(own, cohort), axis=1), 0))
    step = ratio(deaths, total)
    free = 1 - jnp.cumsum(step)  # One minus the incidence that the groups share, if they do.
    weight = jnp.where(deaths > 0, previous(free, 1) ** rho, 0)
    expected = weight * deaths * ratio(risk_set, risk_set.sum(axis=0))

    # How each score (first axis) moves with a group's incidence (second), at once and later.
    own_group = jnp.eye(len(cohort), dtype=cohort.dtype)[..., None]
    at_once = weight * cohort[:, None] * (own_group - ratio(cohort, total))
    onward = lax.cumsum(at_once * ratio(step, previous(free, 1)), axis=2, reverse=True)
    later = jnp.pad(onward[..., 1:], [(0, 0), (0, 0), (0, 1)])
    carried = ratio(free, survival)

    def covariance(effect: Array, variance: Array) -> Array:
        return jnp.einsum("ikt,jkt,kt->ij", effect, effect, variance, precision="highest")

    def untied(tied: Array, among: Array) -> Array:
        return 1 - ratio(jnp.maximum(tied - 1, 0), among - 1)

    own_variance = untied(deaths, total * before(survival, 1)) * ratio(step, cohort)
    other_variance = untied(others, exposed) * ratio(others, cohort**2)
    spread = covariance(at_once + (1 - carried) * later, own_variance)
    spread += covariance(carried * later, other_variance)
    return Scores((weight * own).sum(axis=1), expected.sum(axis=1), -spread)
