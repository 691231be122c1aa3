"""The evidence of times grouped into bins of equal width, which reads nothing into ties."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.boundary import Array, Column, Scalar
from bayessurv.arrays.lookup import previous, rounding
from bayessurv.data.risk_table import RiskTable
from bayessurv.priors.laws import StretchLaw
from bayessurv.priors.levy import LevyProcess
from bayessurv.priors.special import log_damping

_NEWTON_STEPS = 12
_NODES = np.linspace(-4.5, 4.5, 91)


def grouped_log_evidence(prior: LevyProcess, table: RiskTable, width: Scalar) -> Scalar:
    """The log chance of the deaths in each bin (k − 1, k] · width, given those at risk.

    A censoring or an entry within a bin counts for its share of that bin.
    """
    place = table.time / width
    number = jnp.maximum(jnp.ceil(place * (1 - rounding(place))), 1)
    closes = jnp.append(number[1:] > number[:-1], True)
    run = jnp.cumsum(jnp.append(0, closes[:-1]))

    def in_bin(values: Column) -> Column:
        return jax.ops.segment_sum(values, run, run.size, indices_are_sorted=True)[run]

    leaving = table.censored - (0 if table.entered is None else table.entered)
    deaths, before = in_bin(table.deaths), in_bin(table.at_risk * previous(closes, True))
    # Those who leave miss the rest of the bin, and those who enter gain it.
    outlive = jnp.maximum(before - deaths - in_bin(leaving * (number - place)), 0)
    start, end = (number - 1) * width, number * width
    last_end = jnp.minimum(previous(end, 0), start)
    gaps = _log_outliving(prior, last_end, start, table.at_risk)
    cell, rises = prior.cells(end, start)
    died = _log_dying(prior.latent_law(cell), jnp.maximum(deaths, 1e-3), outlive)
    bins = jnp.where(deaths > 0, jnp.where(rises, died, -jnp.inf), 0)
    bins += jnp.where(deaths > 0, 0, _log_outliving(prior, start, end, outlive))
    total = gaps.sum() + jnp.sum(jnp.where(closes, bins, 0))
    return jnp.where(prior.is_valid() & table.is_valid(), total, jnp.nan)


def _log_outliving(prior: LevyProcess, start: Column, end: Column, at_risk: Column) -> Column:
    """Cut where the prior changes, since no cell may straddle that."""
    changes = prior.change_times()
    edges = [start, *([] if changes is None else [c.clip(start, end) for c in changes]), end]
    total = jnp.zeros_like(end)
    for first, second in itertools.pairwise(edges):
        cell, rises = prior.cells(second, first)
        chance = prior.stretch_law(cell, jnp.zeros_like(end)).log_laplace(at_risk)
        total += jnp.where(rises, chance, 0)
    return total


def _log_dying(law: StretchLaw, deaths: Column, outlive: Column) -> Column:
    """log E (1 − exp(−Y))^deaths exp(−outlive · Y), by quadrature in log Y about the peak.

    Expanding the power would cancel catastrophically.
    """

    def log_integrand(log_y: Array) -> Array:
        y = jnp.exp(log_y)
        return law.log_density(log_y) + deaths * (log_y + log_damping(y)) - outlive * y

    outline = law.outline()
    shape = jnp.exp(outline.log_shape) + deaths
    slope = jax.grad(lambda log_y: log_integrand(log_y).sum())

    def climb(_: int, log_y: Array) -> Array:
        rise, bend = jax.jvp(slope, (log_y,), (jnp.ones_like(log_y),))
        return log_y + jnp.clip(rise / jnp.maximum(-bend, 0.5), -1, 1)

    guess = jnp.log(jnp.log1p(shape / jnp.maximum(outline.rate + outlive, 1e-30)))
    peak = lax.stop_gradient(lax.fori_loop(0, _NEWTON_STEPS, climb, guess))
    nodes, scale = _NODES.astype(peak.dtype)[:, None], lax.stop_gradient(shape**-0.5)
    log_y = jnp.minimum(peak + scale * np.sinh(nodes), 80)
    weights = scale * np.cosh(nodes) * (nodes[1] - nodes[0])
    return jax.nn.logsumexp(log_integrand(log_y), axis=0, b=weights)
