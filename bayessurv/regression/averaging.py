"""The mean of many subjects' curves, for each draw, without forming those curves."""

import numpy as np

from bayessurv.arrays.boundary import Array

# Two linear interpolations at this spacing move a curve by at most 3e-5.
_SPACING = 0.02
# Below the first exponent a chance of failing is proportional to the hazard; above the second, 1.
_LINEAR, _CERTAIN = -12.0, 4.0
_NUMBERS_AT_ONCE = 2**20
_FEW_ROWS = 24


def total_failure(beta: Array, x: Array, weights: Array, hazard: Array) -> np.ndarray:
    """Σ weights · (1 − exp(−exp(x · beta) · hazard)) over the rows of x, for each draw and time.

    A term depends only on the sum of two logarithms. With both on one lattice, the sums for all
    draws are one matrix product, and the work is rows + times in place of their product.
    """
    if len(x) <= _FEW_ROWS:
        terms = zip(np.exp(np.minimum(x @ beta.T, 200)), weights, strict=True)
        return np.asarray(-sum(weight * np.expm1(-w[:, None] * hazard) for w, weight in terms))
    step = int(np.clip(_NUMBERS_AT_ONCE // len(x), 1, 500))
    blocks = (slice(start, start + step) for start in range(0, len(beta), step))
    return np.concatenate([_one_block(beta[k] @ x.T, weights, hazard[k]) for k in blocks])


def _one_block(predictor: Array, weights: Array, hazard: Array) -> np.ndarray:
    least = predictor.min(axis=-1, keepdims=True)
    predictor = predictor - least
    with np.errstate(divide="ignore"):
        level = np.minimum(np.log(hazard) + least, _CERTAIN)
    floor = max(_LINEAR - predictor.max(), level.min())

    below, part, nodes = _on_lattice(predictor)
    place = (below + nodes.size * np.arange(len(below))[:, None]).ravel()
    mass = sum(
        np.bincount(place + side, (weights * share).ravel(), nodes.size * len(below))
        for side, share in enumerate((1 - part, part))
    )
    below, part, levels = _on_lattice(np.maximum(level - floor, 0))
    failure = -np.expm1(-np.exp(np.minimum(nodes[:, None] + levels + floor, _CERTAIN)))
    table = np.reshape(mass, (-1, nodes.size)) @ failure
    lower, upper = (np.take_along_axis(table, below + side, axis=-1) for side in (0, 1))
    return (lower + part * (upper - lower)) * np.exp(np.minimum(level - floor, 0))


def _on_lattice(values: Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The node below each value, how far that lies towards the next, and the nodes."""
    position = np.asarray(values) / _SPACING
    below = position.astype(int)
    return below, position - below, _SPACING * np.arange(below.max() + 2)
