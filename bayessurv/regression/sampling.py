"""Draws of the coefficients of one data set: by independent proposals, or else by NUTS."""

from typing import NamedTuple

import jax
import numpy as np

from bayessurv.arrays.boundary import Array, Column, Matrix
from bayessurv.arrays.node import Node, column
from bayessurv.arrays.seeds import branch, generator
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.inference import diagnostics
from bayessurv.inference.nuts import Sampler
from bayessurv.priors.prior import Prior
from bayessurv.regression import independence
from bayessurv.regression.baseline import Baseline
from bayessurv.regression.coefficient_prior import DEFAULT_SCALE, CoefficientPrior, Given
from bayessurv.regression.evidence import Evidence
from bayessurv.regression.independence import Ellipse
from bayessurv.regression.inputs import centre_and_spread, weights_of
from bayessurv.regression.nuts import run_nuts

_WARMUP = 400


class Sample(NamedTuple):
    """One data set's draws, and how they were made. The middle two are of the proposals."""

    draws: Array
    ess: Array
    acceptance: Array
    mixed: Array
    used_nuts: Array
    diverging: Array


class StratifiedPrior(Node):
    """A prior whose last batch axis, that of the strata, is hidden from the batch."""

    prior: Prior = column()


def sample_coefficients(
    strata: StratifiedPrior,
    data: Lifetimes,
    x: Matrix,
    words: Column,
    given: Given,
    names: tuple[str, ...],
    draws: int,
    chains: int,
    nuts: bool | None,
) -> Sample:
    centre, spread = centre_and_spread(data, x)
    evidence = Evidence(Baseline(strata.prior, data, x - centre))
    prior = CoefficientPrior(given, names, spread)

    def density(free: Array) -> Array:
        beta, log_prior = prior.at(free)
        return log_prior + evidence(beta)

    shape = independence.laplace(density, rough_shape(prior, data, (x - centre) / spread))
    found, shape = independence.sample(density, shape, draws, chains, generator(words, 0))
    points, ess = found.points, found.ess
    diverging: Array = np.zeros(draws, bool)
    hand_over = not found.mixed if nuts is None else nuts
    if hand_over:
        length = max(draws // chains, 4)
        sites, diverging = run_nuts(
            jax.jit(density), shape, Sampler(length, chains, _WARMUP), branch(words, "nuts")
        )
        ess = diagnostics.diagnose(sites["free"], chains, "bulk")
        points, diverging = np.asarray(sites["free"][:draws]), diverging[:draws]
    beta = prior.at(points)[0]
    facts = np.array(found.acceptance), np.array(found.mixed), np.array(hand_over)
    return Sample(beta, ess, *facts, diverging)


def rough_shape(prior: CoefficientPrior, data: Lifetimes, standard: Array) -> Ellipse:
    """No effect, or the nearest that the prior allows, with the spread that so many events give."""
    weights, size = weights_of(data), standard.shape[1]
    correlation = (standard.T * weights) @ standard / weights.sum()
    information = (weights @ data.event) * correlation + np.eye(size) / DEFAULT_SCALE**2
    root = np.linalg.cholesky(np.linalg.inv(information)) / np.asarray(prior.spread)[:, None]
    trials = np.repeat(np.linspace(-16, 16, 257)[:, None], size, axis=1)
    beta = prior.at(trials)[0]
    unbounded, error = (beta == trials).all(axis=0), np.linalg.norm(root, axis=1)
    nearest = np.where(unbounded, 128, np.abs(np.abs(beta) - error).argmin(axis=0))
    slope = np.abs(np.gradient(beta, trials[:, 0], axis=0))[nearest, np.arange(size)]
    root /= np.where(unbounded, 1, np.maximum(slope, error))[:, None]
    return Ellipse(trials[nearest, 0], root)
