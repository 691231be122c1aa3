"""Independence Metropolis-Hastings (Tierney 1994), for a posterior that is nearly normal.

No proposal depends on the chain, so all of them are evaluated in one batch.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.random import Generator

from bayessurv.arrays.boundary import Array

# From points of shape (draws, p) to their log densities.
Density: TypeAlias = Callable[[Array], Array]

_BURN_IN = 25
# With fewer proposals than this, a poor chain could pass for a good one.
_FEWEST_PROPOSALS = 1000
# Effective draws a proposal: enough at once, and enough once the chain is made longer and thinned.
_GOOD, _FAIR, _LONGER = 0.5, 0.1, 5
_STENCIL_STEP = 0.5
_MOST_STEPS = 30


class Ellipse(NamedTuple):
    """A centre, and a `root` that takes standard coordinates to the posterior's."""

    centre: np.ndarray
    root: np.ndarray

    def at(self, standard: Array) -> Array:
        return self.centre + standard @ self.root.T


class Chains(NamedTuple):
    """Draws with their chains end to end, and the effective sample size of each coordinate."""

    points: np.ndarray
    ess: np.ndarray
    acceptance: float
    mixed: bool


def laplace(density: Density, start: Ellipse) -> Ellipse:
    """The mode and the curvature there, by Newton's method.

    Differences over half a standard deviation cost one batch, and pass over a prior's kinks.
    """
    (centre, root), size = start, start.centre.size
    unit, (first, second) = np.eye(size), np.triu_indices(size, 1)
    offsets = _STENCIL_STEP * np.concatenate([unit, unit[first] + unit[second]])
    lengths = np.append(0.5 ** np.arange(12), 0)
    for _ in range(_MOST_STEPS):
        here = Ellipse(centre, root)
        values = density(here.at(np.concatenate([0 * unit[:1], offsets, -offsets])))
        if not np.isfinite(values).all():
            root = root / 4
            continue
        ahead, behind = (values[1:] - values[0]).reshape(2, -1)
        slope, bend = (ahead - behind)[:size] / (2 * _STENCIL_STEP), -(ahead + behind)
        curvature = np.diag(bend[:size])
        curvature[second, first] = (bend[size:] - bend[first] - bend[second]) / 2
        scales, axes = np.linalg.eigh(curvature / _STENCIL_STEP**2)
        scales = np.maximum(np.abs(scales), 0.1)
        step = axes @ (axes.T @ slope / scales)
        trials = np.asarray(here.at(lengths[:, None] * step))
        best = np.argmax(np.nan_to_num(density(trials), nan=-np.inf))
        centre, root = trials[best], root @ axes / np.sqrt(scales)
        if lengths[best] * (step @ slope) < 0.25 and np.abs(np.log(scales)).max() < 1:
            break
    return Ellipse(centre, root)


def sample(
    density: Density, shape: Ellipse, draws: int, chains: int, random: Generator
) -> tuple[Chains, Ellipse]:
    """The chains, and the best proposal that was found."""
    thinning = -(-_FEWEST_PROPOSALS // draws)
    first, moments = _run(density, shape, draws, chains, thinning, random, _GOOD)
    if first.mixed or moments is None:
        return first, shape
    return _run(density, moments, draws, chains, _LONGER * thinning, random, _FAIR)[0], moments


def _run(
    density: Density,
    shape: Ellipse,
    draws: int,
    chains: int,
    thinning: int,
    random: Generator,
    enough: float,
) -> tuple[Chains, Ellipse | None]:
    size, length = shape.centre.size, _BURN_IN + draws // chains * thinning
    # Heavy tails guard against a long-tailed posterior, but cost more in many dimensions.
    freedom = 3 + 3 * size
    standard = random.standard_normal((chains * length, size))
    standard /= np.sqrt(random.chisquare(freedom, (chains * length, 1)) / freedom)
    points = np.asarray(shape.at(standard))
    log_weight = np.nan_to_num(density(points), nan=-np.inf, neginf=-np.inf)
    log_weight += (freedom + size) / 2 * np.log1p((standard**2).sum(axis=-1) / freedom)

    weights, margins = log_weight.tolist(), random.standard_exponential(len(points)).tolist()
    path, current = [], 0
    for turn, weight in enumerate(weights):
        if turn % length == 0 or weight + margins[turn] > weights[current]:
            current = turn
        path.append(current)
    states = np.reshape(path, (chains, length))[:, _BURN_IN:]
    kept = states[:, thinning - 1 :: thinning].ravel()
    mixed = bool(_effective_size(points, states.ravel()).min() >= enough * states.size)
    found = Chains(
        points[kept], _effective_size(points, kept), np.unique(states).size / states.size, mixed
    )
    return found, _weighted_moments(points, log_weight)


def _effective_size(points: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Distinct states are as good as independent, so the loss is in how long each is held."""
    distinct, held = np.unique(states, return_counts=True)
    squares = (points[distinct] - points[states].mean(axis=0)) ** 2 + 1e-300
    return states.size * (held @ squares) / (held**2 @ squares)


def _weighted_moments(points: np.ndarray, log_weight: np.ndarray) -> Ellipse | None:
    """The posterior's mean and spread by importance weights, if enough points share the weight."""
    weights = np.exp(log_weight - log_weight.max())
    if not weights.sum() ** 2 / (weights**2).sum() > 20 * points.shape[1]:
        return None
    covariance = np.atleast_2d(np.cov(points.T, aweights=weights))
    return Ellipse(np.average(points, axis=0, weights=weights), np.linalg.cholesky(covariance))
