"""The gamma process."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.random import Generator

from bayessurv.arrays.boundary import Array, Column, namespace
from bayessurv.arrays.seeds import branch, uniforms
from bayessurv.curves.numerics import gauss_legendre
from bayessurv.priors import host_gamma, rejection
from bayessurv.priors.laws import BetaJump, GammaPiece, Outline
from bayessurv.priors.pieces import Cell
from bayessurv.priors.prior import Prior
from bayessurv.priors.special import log_beta, log_rising


class GammaProcess(Prior, init=False):
    """A gamma process for −log S (Doksum 1974; Ferguson and Phadia 1979).

    The guess keeps its weight into the tail, so a poor one makes intervals cover too rarely even at
    a strength of 5. If the guess is doubtful, lower the strength or use `DirichletProcess`.

    Parameters
    ----------
    guess : curve, or SciPy or NumPyro distribution, optional
        The prior mean: continuous, on the positive line. By default, an exponential is fitted to
        each curve's data.
    strength : positive number, array of shape (*batch,), or NumPyro distribution
        The rate τ of the increments. It acts like τ more subjects at risk at every time. A
        distribution makes it unknown, for `mcmc` to sample.
    """

    @property
    def _shape_per_hazard(self) -> Array:
        return 1 / jnp.log1p(1 / self.strength)

    def stretch_law(self, cell: Cell, at_risk: Column) -> GammaPiece:
        return GammaPiece(cell.rise * self._shape_per_hazard, self.strength + at_risk)

    def jump_law(self, cell: Cell, survivors: Column, deaths: Column) -> "GammaJump":
        return GammaJump(self.strength + survivors, deaths)

    def log_levy(self, cell: Cell, z: Column) -> Array:
        return jnp.log(self._shape_per_hazard) - self.strength * z

    def log_jump_mass(self, cell: Cell, survivors: Column, deaths: Column) -> Array:
        return jnp.log(self._shape_per_hazard) + self.jump_law(cell, survivors, deaths).log_zeta()


class GammaJump(NamedTuple):
    """exp(−J) ~ Beta(a + s, d), where s on [0, 1] has a density proportional to B(a + s, d).

    Its normaliser is ζ(a, d) = ∫₀¹ B(a + s, d) ds. The papers' alternating sum for ζ cancels
    catastrophically, so this is a quadrature in log(a + s).
    """

    a: Array
    deaths: Array

    def _offset(self, u: Array | float) -> Array:
        """The s for which log(a + s) lies a share u of the way through its range."""
        xp = namespace(self.a, u)
        return self.a * xp.expm1(u * xp.log1p(1 / self.a))

    def _log_weight(self, s: Array) -> Array:
        """The log density of that share, relative to its value at s = 0."""
        return log_rising(self.a + 1, s) - log_rising(self.a + self.deaths, s)

    def _nodes(self) -> tuple[Array, Array]:
        u, weights = gauss_legendre(32, self.a.dtype)
        s = self._offset(u[:, None])
        return s, weights[:, None] * jnp.exp(self._log_weight(s))

    def log_zeta(self) -> Array:
        single = jnp.log(jnp.log1p(1 / self.a))
        if isinstance(self.deaths, int):
            return single
        at_zero = jnp.log(self.a) + log_beta(jnp.log(self.a), self.deaths)
        return single + at_zero + jnp.log(self._nodes()[1].sum(axis=0))

    def log_moment(self, order: int) -> Array:
        a = self.a
        if isinstance(self.deaths, int):
            share = jnp.log1p(order / a / (a + order + 1)) / jnp.log1p(1 / a)
            direct = jnp.log(jnp.log1p(1 / (a + order)) / jnp.log1p(1 / a))
            return jnp.where(share < 0.5, jnp.log1p(-jnp.minimum(share, 0.5)), direct)
        s, weights = self._nodes()
        moments = -jnp.stack([jnp.log1p(self.deaths / (a + s + j)) for j in range(order)]).sum(0)
        excess = jnp.sum(weights * jnp.expm1(moments - moments[0]), axis=0) / weights.sum(axis=0)
        return moments[0] + jnp.log1p(excess)

    def outline(self) -> Outline:
        return BetaJump(jnp.log(self.a + self._offset(0.5)), self.deaths).outline()

    def sample(self, key: Array, draws: int) -> Array:
        offset = self._offset(uniforms(key, (self.a.size, draws), self.a.dtype))
        tied = jnp.broadcast_to(self.deaths != 1, offset.shape)
        offset = rejection.redraw(branch(key, "offset"), offset, tied, _propose_offset, *self)
        return BetaJump(jnp.log(self.a + offset), self.deaths).sample(key, draws)

    def draw(self, random: Generator, draws: int) -> np.ndarray:
        offset = self._offset(random.random((self.a.size, draws)))
        values = random.standard_exponential(offset.shape) / (self.a + offset)
        tied = self.deaths[:, 0] != 1
        law, offset = GammaJump(self.a[tied], self.deaths[tied]), offset[tied]
        # The weight runs from 1 to this ratio, so most uniform numbers settle it by themselves.
        ratio, level = (law.a + 1) / (law.a + law.deaths), random.random(offset.shape)
        place = np.flatnonzero(level > np.minimum(ratio, 1 / ratio))
        doubtful = GammaJump(*(parameter[place // draws, 0] for parameter in law))
        place = place[~doubtful._accepts(offset.ravel()[place], level.ravel()[place])]
        while place.size:
            again = GammaJump(*(parameter[place // draws, 0] for parameter in law))
            offset.ravel()[place] = proposed = again._offset(random.random(place.size))
            place = place[~again._accepts(proposed, random.random(place.size))]
        values[tied] = host_gamma.jumps(random, law.a + offset, law.deaths)
        return values

    def _accepts(self, s: Array, uniform: Array) -> Array:
        xp = namespace(s)
        bound = xp.maximum(xp.log((self.a + 1) / (self.a + self.deaths)), 0)  # It is monotone in s.
        return ~(xp.log(uniform) > self._log_weight(s) - bound)


def _propose_offset(key: Array, a: Array, deaths: Array) -> tuple[Array, Array]:
    law = GammaJump(a, deaths)
    u, v = uniforms(key, (2, *a.shape), a.dtype)
    s = law._offset(u)
    return s, law._accepts(s, v)
