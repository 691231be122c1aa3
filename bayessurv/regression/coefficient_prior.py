"""The prior of the coefficients, in coordinates that range over the whole line."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias

import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.boundary import Array, namespace, on_device, padded_size, run, to_host
from bayessurv.curves.hyperpriors import is_numpyro

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

Given: TypeAlias = "Distribution | Mapping[str, Distribution] | None"

# The default's standard deviation, for a covariate whose own is 1.
DEFAULT_SCALE = 2.5


class CoefficientPrior:
    """Independent normals scaled by `spread`, but for the coefficients that are `given` a law."""

    def __init__(self, given: Given, names: tuple[str, ...], spread: Array) -> None:
        self.spread = spread
        self.places: tuple[tuple[int, ...], ...] = ()
        self.laws: list[Distribution] = []
        if isinstance(given, Mapping):
            if absent := [name for name in given if name not in names]:
                raise ValueError(
                    f"coefficient_prior names {absent[0]!r}, which is not among the coefficients "
                    f"{list(names)}."
                )
            self.places, self.laws = tuple((names.index(n),) for n in given), list(given.values())
        elif given is not None:
            self.places, self.laws = (tuple(range(len(names))),), [given]
        for places, law in zip(self.places, self.laws, strict=True):
            if not is_numpyro(law) or law.is_discrete or law.shape() not in ((), (len(places),)):
                raise ValueError(
                    "coefficient_prior must be a continuous NumPyro distribution, of one number or "
                    f"of shape ({len(names)},), or a dict of them by name; got {law!r}."
                )
        self.laws = to_host(self.laws)
        self.is_default = ~np.isin(np.arange(len(names)), sum(self.places, ()))

    def at(self, free: Array) -> tuple[Array, Array]:
        """The coefficients at coordinates of shape (draws, p), and the log density of those."""
        standard = free * (self.is_default * self.spread / DEFAULT_SCALE)
        default = -(standard**2).sum(axis=-1) / 2
        if not self.laws:
            return free, default
        count = len(free)
        spare = 0 if on_device(free) else padded_size(max(count, 360)) - count
        padded = namespace(free).pad(free, ((0, spare), (0, 0)))
        beta, density = run(_given, self.laws, padded, small=True, places=self.places)
        return beta[:count], default + density[:count]


def _given(
    laws: "list[Distribution]", free: Array, places: tuple[tuple[int, ...], ...]
) -> tuple[Array, Array]:
    from numpyro.distributions import biject_to

    beta, density = jnp.asarray(free), jnp.zeros(len(free))
    for law, own in zip(laws, map(np.array, places), strict=True):
        transform = biject_to(law.support)
        values = transform(free[:, own])
        beta = beta.at[:, own].set(values)
        for term in (law.log_prob(values), transform.log_abs_det_jacobian(free[:, own], values)):
            density += term.reshape(len(free), -1).sum(axis=-1)
    return beta, density
