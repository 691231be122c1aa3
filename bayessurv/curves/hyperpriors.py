"""A parameter that has a distribution, a hyperprior, in place of a value."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from bayessurv.arrays.boundary import Array, host_scope, to_host
from bayessurv.arrays.checks import positive
from bayessurv.arrays.seeds import key_of


class Unknown:
    """A pytree leaf that holds a NumPyro distribution, and the name of what it is the prior of.

    It stands where an array of one number would, and takes on axes of length 1 as that would.
    """

    def __init__(self, name: str, distribution: Any, ndim: int = 0) -> None:
        self.name, self.distribution, self.ndim, self.shape = name, distribution, ndim, (1,) * ndim

    def __getitem__(self, new_axes: tuple) -> "Unknown":
        return Unknown(self.name, self.distribution, self.ndim + new_axes.count(None))

    def draw(self, words: Array, count: int) -> np.ndarray:
        with host_scope():
            return to_host(self.distribution.sample(key_of(words), (count,)))

    def __repr__(self) -> str:
        return f"<{type(self.distribution).__name__} prior>"


def is_numpyro(value: object) -> bool:
    """Whether this is a NumPyro distribution, found without importing NumPyro."""
    return any(base.__module__.startswith("numpyro.distributions") for base in type(value).__mro__)


def parameter(value: Any, name: str, check: Callable[[object, str], Array] = positive) -> Any:
    """A validated value, or an `Unknown`."""
    if not is_numpyro(value):
        return check(value, name)
    if value.shape() != () or value.is_discrete:
        raise ValueError(f"The hyperprior of {name} must be one continuous, scalar distribution.")
    lower = getattr(value.support, "lower_bound", None)
    if check is positive and (lower is None or lower < 0):
        raise ValueError(
            f"{name} is positive, but its hyperprior {type(value).__name__} allows negative "
            "values. Use a distribution on the positive line, such as LogNormal or Gamma."
        )
    return Unknown(name, value)


def unknowns(node: object) -> list[Unknown]:
    return [leaf for leaf in jax.tree.leaves(node) if isinstance(leaf, Unknown)]


def require_known(node: object) -> None:
    names = [unknown.name for unknown in unknowns(node)]
    if names:
        raise ValueError(
            f"There is no closed form while {' and '.join(names)} has a hyperprior. Sample it "
            "with bs.mcmc(prior, data), or give it a number."
        )
