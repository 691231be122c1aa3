"""The laws of the independent pieces of Y = −log S that more than one prior uses."""

import functools
from typing import NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln
from numpy.random import Generator

from bayessurv.arrays.batching import batch_max
from bayessurv.arrays.boundary import Array
from bayessurv.arrays.seeds import branch, uniforms
from bayessurv.priors import host_gamma, rejection
from bayessurv.priors.special import log_beta, log_damping, log_plus, log_rising

# Up to here, an exponential for each death is cheaper than a beta by rejection.
_FEW_DEATHS = 16


class Outline(NamedTuple):
    """Roughly where a piece lies: as a gamma law would, with this mean. It only guides NUTS."""

    log_shape: Array
    rate: Array
    mean: Array


class Law(Protocol):
    """The law of a column of pieces: a named tuple of parameters, each a number or a column."""

    def log_moment(self, order: int) -> Array:
        """log E exp(−order · Y)."""

    def sample(self, key: Array, draws: int) -> Array:
        """Exact draws of shape (pieces, draws), from parameters of shape (pieces, 1)."""

    def outline(self) -> Outline: ...


@runtime_checkable
class HostLaw(Protocol):
    """A law that NumPy's generator can draw too, which on a CPU needs no compilation."""

    def draw(self, random: Generator, draws: int) -> np.ndarray:
        """As `sample`."""


class StretchLaw(Law, Protocol):
    """What the increment over a stretch has besides."""

    def log_laplace(self, power: Array | int) -> Array:
        """`log_moment` at any real power."""

    def log_density(self, log_y: Array) -> Array:
        """The log density of log Y."""


class GammaPiece(NamedTuple):
    """Y ~ Gamma(shape, rate)."""

    shape: Array
    rate: Array

    def log_moment(self, order: int) -> Array:
        return self.log_laplace(order)

    def log_laplace(self, power: Array | int) -> Array:
        return -self.shape * jnp.log1p(power / self.rate)

    def log_density(self, log_y: Array) -> Array:
        scaled = log_y + jnp.log(self.rate)
        return self.shape * scaled - jnp.exp(scaled) - gammaln(self.shape)

    def outline(self) -> Outline:
        return Outline(jnp.log(self.shape), self.rate, self.shape / self.rate)

    def sample(self, key: Array, draws: int) -> Array:
        u, v = uniforms(key, (2, self.shape.size, draws), self.shape.dtype)
        x, gamma = rejection.small_shape_proposal(u, self.shape)
        doubtful = (self.shape > 1) | (v * gamma > x)
        return (
            rejection.redraw(key, gamma, doubtful, _settle_gamma, gamma, v, self.shape) / self.rate
        )

    def draw(self, random: Generator, draws: int) -> np.ndarray:
        return host_gamma.gamma(random, self.shape, draws) / self.rate


def _settle_gamma(key: Array, gamma: Array, v: Array, shape: Array) -> tuple[Array, Array]:
    """Keep the first proposal if it passes the exact test, and else propose anew."""
    kept = (shape <= 1) & (jnp.log(v) <= (1 - shape) * log_damping(gamma))
    fresh, accepted = rejection.propose_gamma(key, shape)
    return jnp.where(kept, gamma, fresh), kept | accepted


class BetaPiece(NamedTuple):
    """exp(−Y) ~ Beta(a, b), with a and b in logarithms because they may underflow."""

    log_a: Array
    log_b: Array

    def log_moment(self, order: int) -> Array:
        shifted = [self.log_a, *(log_plus(self.log_a, j) for j in range(1, order))]
        return -functools.reduce(
            jnp.add, (jax.nn.softplus(self.log_b - log_a) for log_a in shifted)
        )

    def log_laplace(self, power: Array | int) -> Array:
        # The first factors carry any underflow. The rest is symmetric in b and the power, and
        # keeps most digits when it steps by the smaller.
        log_tilted = log_plus(self.log_a, power)
        first = jax.nn.softplus(self.log_b - log_tilted) - jax.nn.softplus(self.log_b - self.log_a)
        a, b = jnp.exp(self.log_a) + 1, jnp.exp(self.log_b)
        step, offset = jnp.where(b < power, b, power), jnp.where(b < power, power, b)
        return first + log_rising(a, step) - log_rising(a + offset, step)

    def log_density(self, log_y: Array) -> Array:
        a, b, y = jnp.exp(self.log_a), jnp.exp(self.log_b), jnp.exp(log_y)
        return b * log_y + (b - 1) * log_damping(y) - a * y - log_beta(self.log_a, b)

    def outline(self) -> Outline:
        a, b = jnp.exp(self.log_a), jnp.exp(self.log_b)
        return Outline(self.log_b, a, 1 / a + jnp.log1p(jnp.maximum(b - 1, 0) / (a + 0.5)))

    def sample(self, key: Array, draws: int) -> Array:
        a, b = jnp.exp(self.log_a), jnp.exp(self.log_b)
        u, v = uniforms(key, (2, a.size, draws), a.dtype)
        x, scaled = rejection.small_shape_proposal(u, b)
        doubtful = (a < 1) | (b > 1) | (v * scaled > x)
        return rejection.redraw(key, scaled / a, doubtful, _settle_beta, scaled, v, *self)

    def draw(self, random: Generator, draws: int) -> np.ndarray:
        return host_gamma.minus_log_beta(random, self.log_a, self.log_b, draws)


def _settle_beta(
    key: Array, scaled: Array, v: Array, log_a: Array, log_b: Array
) -> tuple[Array, Array]:
    """As `_settle_gamma`. For a ≥ 1 ≥ b the test is the ratio of the densities over its bound."""
    a, b = jnp.exp(log_a), jnp.exp(log_b)
    log_ratio = (1 - b) * (log_damping(scaled) - log_damping(scaled / a))
    kept = (a >= 1) & (b <= 1) & (jnp.log(v) <= log_ratio)
    fresh, accepted = rejection.propose_minus_log_beta(key, log_a, log_b)
    return jnp.where(kept, scaled / a, fresh), kept | accepted


class BetaJump(NamedTuple):
    """exp(−J) ~ Beta(a, deaths)."""

    log_a: Array
    deaths: Array

    def _piece(self) -> BetaPiece:
        return BetaPiece(self.log_a, jnp.log(self.deaths + jnp.zeros_like(self.log_a)))

    def log_moment(self, order: int) -> Array:
        return self._piece().log_moment(order)

    def outline(self) -> Outline:
        return self._piece().outline()

    def sample(self, key: Array, draws: int) -> Array:
        """For a few whole deaths, a sum of exponentials of rates a, a + 1, ..."""
        a, few = jnp.exp(self.log_a), (self.deaths % 1 == 0) & (self.deaths <= _FEW_DEATHS)
        total = jnp.zeros((len(a), draws), a.dtype)

        def add(turn: Array, total: Array) -> Array:
            u = uniforms(branch(key, "death", turn), total.shape, a.dtype)
            died = turn.astype(a.dtype)
            return total - jnp.where(died < self.deaths, jnp.log(u) / (a + died), 0)

        turns = batch_max(jnp.max(jnp.where(few, self.deaths, 0)).astype(jnp.int32))
        total = lax.fori_loop(jnp.int32(0), turns, add, total)
        others, logs = jnp.broadcast_to(~few, total.shape), (self.log_a, jnp.log(self.deaths))
        return rejection.redraw(key, total, others, rejection.propose_minus_log_beta, *logs)

    def draw(self, random: Generator, draws: int) -> np.ndarray:
        return host_gamma.minus_log_beta(random, self.log_a, np.log(self.deaths), draws)
