"""The log density of the prior, for ArviZ's power-scaling."""

from typing import Protocol

import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, host_scope, to_host
from bayessurv.curves.hyperpriors import unknowns


class Moments(Protocol):
    def moment(self, t: ArrayLike, order: int) -> Array: ...


class Process(Protocol):
    def posterior(self, data: ArrayLike, event: ArrayLike) -> Moments: ...


def log_prior(
    prior: Process, parameters: dict[str, np.ndarray], survival: np.ndarray, edges: np.ndarray
) -> dict[str, np.ndarray]:
    """Terms of shape (draws,): those of the hyperpriors, or else that of the curves at `edges`.

    Power-scaling is for the top level of a hierarchy, on which the lower levels depend.
    """
    if unknowns(prior):
        with host_scope():
            return to_host(
                {u.name: u.distribution.log_prob(parameters[u.name]) for u in unknowns(prior)}
            )
    uninformed = prior.posterior([0.0], [False])  # A row censored at time 0 says nothing.
    moments = (to_host(uninformed.moment(edges, order)) for order in (1, 2))
    return {"survival": _beta_log_kernel(survival, *moments).reshape(len(survival), -1).sum(axis=1)}


def _beta_log_kernel(survival: np.ndarray, mean: np.ndarray, square: np.ndarray) -> np.ndarray:
    """For the log odds of outliving each bin, under the beta law with the prior's two moments.

    That is the Dirichlet process's own law, and a power of it multiplies the strength.
    """
    share, mean, square = map(_bin_by_bin, (survival, mean, square))
    variance = square - mean**2
    strength = (mean - square) / np.where(variance > 0, variance, np.inf)
    share = np.clip(share, np.finfo(float).tiny, 1 - np.finfo(float).eps)
    return strength * (mean * np.log(share) + (1 - mean) * np.log1p(-share))


def _bin_by_bin(values: np.ndarray) -> np.ndarray:
    """Each value as a share of the one before."""
    before = np.insert(values[..., :-1], 0, 1, axis=-1)
    return values / np.where(before > 0, before, np.inf)
