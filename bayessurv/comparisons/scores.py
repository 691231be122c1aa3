"""What the rank tests share: strata, the chi-square of scores that sum to 0, and weights."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaincc

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Column, Matrix, is_traced, to_host
from bayessurv.arrays.checks import as_numbers, is_finite, require
from bayessurv.arrays.lookup import ratio
from bayessurv.data.counting.exits import exits_of
from bayessurv.data.counting.tabulate import pack, risk_table
from bayessurv.data.groups import Groups
from bayessurv.data.lifetimes import Lifetimes

# How far fractional weights may put a variance off without a warning.
_VARIANCE_SLACK = 0.05


class Scores(NamedTuple):
    """Each group's events, and minus the covariances of their excesses. Strata add."""

    observed: Column
    expected: Column
    links: Matrix
    robust_links: Matrix | None = None


def over_strata(
    kernel: Callable[..., Scores],
    data: Lifetimes,
    strata: Groups | None,
    code: Array | None,
    rho: Array,
    **static: object,
) -> Scores:
    """The sum of ``kernel(table, exits, group, rho, groups=)`` over the strata."""
    assert data.groups is not None
    rows, groups = data._replace(groups=strata), len(data.groups.labels)
    table, group = risk_table(rows), pack(rows, data.groups.codes, 0)
    work = 8 * groups * (groups + 1) * table.time.shape[-1]
    exits = exits_of(rows, table, code)
    scores = each(kernel, table, exits, group, rho, work=work, groups=groups, **static)
    return scores if strata is None else jax.tree.map(lambda x: x.sum(axis=data._rank), scores)


def chi_square(
    observed: Column,
    expected: Column,
    links: Matrix,
    robust_links: Matrix | None,
    trend: Array | None = None,
) -> dict[str, Array]:
    """The test that no group has an excess; or, given their scores, no trend in it."""
    excess, used = observed - expected, links if robust_links is None else robust_links
    if trend is None:
        # The largest group comes last, so its score, which has the most rounding, is not used.
        order = jnp.argsort(observed + expected)
        score, variances = _independent(excess[order], used[order][:, order])
        if robust_links is not None:
            # These have both signs, so only the others can tell a variance of 0 from rounding.
            variances *= _independent(excess[order], links[order][:, order])[1] > 0
    else:
        score = jnp.sum((trend - trend.mean()) * excess)
        variances = jnp.sum(used * (trend[:, None] - trend) ** 2) / 2
    statistic, freedom = jnp.sum(ratio(score, variances) * score), jnp.sum(variances > 0)
    statistic = jnp.where((freedom > 0) & ~jnp.isnan(observed.sum()), statistic, jnp.nan)
    p_value = gammaincc(freedom.astype(statistic.dtype) / 2, statistic / 2)
    return {"statistic": statistic, "p_value": p_value, "degrees_of_freedom": freedom}


def _independent(score: Array, links: Array) -> tuple[Array, Array]:
    """Uncorrelated scores and their variances, from ones with covariances of minus `links`.

    Groups are eliminated in turn, and each variance is the sum of the links to later groups. With
    no subtraction, a variance is 0 only if it truly is, however small it is beside the others.
    """
    groups = jnp.arange(score.size)

    def eliminate(state: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
        score, links = state
        later = jnp.where(groups > k, links[k], 0)
        shares = ratio(later, later.sum())
        return (score + shares * score[k], links + jnp.outer(shares, later)), later.sum()

    # A group's score no longer changes once the group is eliminated.
    (score, _), variances = lax.scan(eliminate, (score, links), groups)
    return score, variances


def require_groups(labels: tuple[Hashable, ...] | None, test: str) -> tuple[Hashable, ...]:
    if labels is None or len(labels) < 2:
        raise ValueError(f"{test} compares groups: give the data two or more with group=.")
    return labels


def as_strata(strata: ArrayLike | None, rows: int) -> Groups | None:
    return None if strata is None else Groups.of(strata, rows, "strata")


def as_rho(rho: float) -> Array:
    power = as_numbers(rho, "rho")
    if power.ndim:
        raise ValueError(f"rho must be one number; it has shape {power.shape}.")
    require(is_finite(power), "rho must be finite", "Pass 0 for equal weights.", power)
    return power


def variance_factor(data: Lifetimes) -> float | None:
    """By about what factor fractional weights put a variance off, if that is enough to matter."""
    if data.weights is None or is_traced(data.weights):
        return None
    weights = to_host(data.weights)
    if (weights % 1 == 0).all():
        return None
    parts: list[np.ndarray] = [weights]
    if data.groups is not None:
        parts = [weights[..., data.groups.codes == k] for k in range(len(data.groups.labels))]
    factors = np.array([(part**2).sum(axis=-1) / part.sum(axis=-1) for part in parts])
    worst = float(factors.flat[np.abs(np.log(factors)).argmax()])
    return worst if abs(worst - 1) > _VARIANCE_SLACK else None
