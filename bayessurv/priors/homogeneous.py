"""The simple homogeneous process."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.random import Generator

from bayessurv.arrays.boundary import Array, Column, namespace
from bayessurv.arrays.seeds import branch, uniforms
from bayessurv.priors import rejection
from bayessurv.priors.laws import BetaJump, BetaPiece, GammaPiece, Outline
from bayessurv.priors.pieces import Cell
from bayessurv.priors.prior import Prior
from bayessurv.priors.special import digamma_step, log_beta, log_damping, log_one_minus_exp

# Past this, exp(−Y) is 0 in float64, so that further jumps change nothing.
_EXTINCT = 750.0


class HomogeneousProcess(Prior, init=False):
    """The simple homogeneous process of Ferguson and Phadia (1979).

    The guess keeps its weight into the tail, so a poor one makes intervals cover too rarely even at
    a strength of 5. If the guess is doubtful, lower the strength or use `DirichletProcess`.

    Parameters
    ----------
    guess : curve, or SciPy or NumPyro distribution, optional
        The prior mean: continuous, on the positive line. By default, an exponential is fitted to
        each curve's data.
    strength : positive number, array of shape (*batch,), or NumPyro distribution
        The intensity τ. It acts like τ more subjects at risk at every time. A distribution makes
        it unknown, for `mcmc` to sample.

    Notes
    -----
    The increments have no closed density, so NUTS uses a beta law with the same mean, on cells in
    which the guess's cumulative hazard rises by at most 0.05. Its relative error in the log of a
    moment is of second order in that rise, and at most 0.001 for a strength of 0.01 or more. A
    guess with unknown parameters gets 100 even cells instead, whatever their rise. The closed form
    and the exact draws make no such approximation.
    """

    largest_latent_rise: ClassVar[float] = 0.05

    def stretch_law(self, cell: Cell, at_risk: Column) -> "HomogeneousPiece":
        return HomogeneousPiece(self.strength * cell.rise, self.strength + at_risk)

    def jump_law(self, cell: Cell, survivors: Column, deaths: Column) -> BetaJump:
        return BetaJump(jnp.log(self.strength + survivors), deaths)

    def log_levy(self, cell: Cell, z: Column) -> Array:
        return jnp.log(self.strength) - self.strength * z - log_damping(z)

    def log_jump_mass(self, cell: Cell, survivors: Column, deaths: Column) -> Array:
        return jnp.log(self.strength) + log_beta(jnp.log(self.strength + survivors), deaths)

    def latent_law(self, cell: Cell) -> BetaPiece:
        log_mass = jnp.log(self.strength * cell.rise)
        return BetaPiece(log_mass - cell.rise - log_one_minus_exp(cell.rise), log_mass)


class HomogeneousPiece(NamedTuple):
    """The increment whose Lévy density is mass · exp(−rate · z) / (1 − exp(−z))."""

    mass: Array
    rate: Array

    def log_moment(self, order: int) -> Array:
        return -self.mass * sum(1 / (self.rate + step) for step in range(order))

    def log_laplace(self, power: Array | int) -> Array:
        return -self.mass * digamma_step(self.rate, power)

    def log_density(self, log_y: Array) -> Array:
        raise NotImplementedError("This law has no closed density; NUTS uses a beta law instead.")

    def outline(self) -> Outline:
        return GammaPiece(*self).outline()

    def sample(self, key: Array, draws: int) -> Array:
        """A gamma increment, plus a thinned compound Poisson one for the rest of the density."""
        gamma = GammaPiece(*self).sample(branch(key, "gamma"), draws)
        first = -jnp.log(uniforms(key, gamma.shape, gamma.dtype))
        room = self.mass / self.rate - first
        return rejection.redraw(key, gamma, room > 0, _add_jumps, gamma, room, self.rate)

    def draw(self, random: Generator, draws: int) -> np.ndarray:
        total = GammaPiece(*self).draw(random, draws)
        room = self.mass / self.rate - random.standard_exponential(total.shape)
        place = np.flatnonzero(room > 0)
        flat, room = total.ravel(), room.ravel()[place]
        while place.size:
            z = random.standard_exponential(place.size) / self.rate[place // draws, 0]
            flat[place] += z * (random.random(place.size) < _kept_share(z))
            room -= random.standard_exponential(place.size)
            active = (room > 0) & (flat[place] < _EXTINCT)
            place, room = place[active], room[active]
        return total


def _kept_share(z: Array) -> Array:
    xp = namespace(z)
    return xp.where(z < 1e-2, 0.5 + z / 12 - z**3 / 720, -1 / xp.expm1(-z) - 1 / z)


def _add_jumps(key: Array, total: Array, room: Array, rate: Array) -> tuple[Array, Array]:
    """Add a proposal for each arrival of a unit Poisson process while there is room."""

    def active(total: Array, room: Array) -> Array:
        return (room > 0) & (total < _EXTINCT)

    def arrive(state: tuple) -> tuple:
        turn, total, room = state
        u, v, w = uniforms(branch(key, "arrival", turn), (3, *total.shape), total.dtype)
        z = -jnp.log(u) / rate
        kept = active(total, room) & (v < _kept_share(z))
        return turn + 1, total + jnp.where(kept, z, 0), room + jnp.log(w)

    total = lax.while_loop(lambda state: active(*state[1:]).any(), arrive, (0, total, room))[1]
    return total, jnp.ones(total.shape, bool)
