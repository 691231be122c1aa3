"""Parametric curves: prior guesses, bounds, censoring laws and truths for simulation."""

import math
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtri, xlogy

from bayessurv.arrays.boundary import Array, ArrayLike, Column, Scalar, is_traced, namespace
from bayessurv.arrays.checks import as_numbers, is_finite, require
from bayessurv.arrays.node import Node
from bayessurv.curves.curve import Curve
from bayessurv.curves.formula import Extent, Traits
from bayessurv.curves.hyperpriors import Unknown, parameter
from bayessurv.curves.numerics import LANDMARK_RISES, bisect
from bayessurv.display.tables import cell


class Parametric(Curve):
    """A continuous life distribution. A family writes its formulas for times above 0."""

    route_to_limits: ClassVar[str] = "It is a known distribution, not an estimate."
    signed: ClassVar[tuple[str, ...]] = ()

    def positive_cumulative(self, t: Column) -> Column:
        raise NotImplementedError

    def log_hazard_at(self, t: Column) -> Column:
        raise NotImplementedError

    def cumulative_at(self, t: Column) -> Column:
        inside = (t > 0) & (t < jnp.inf)
        return jnp.where(inside, self.positive_cumulative(jnp.where(inside, t, 1)), t)

    def hazard_at(self, t: Column) -> Column:
        return jnp.exp(self.log_hazard_at(t))

    def time_at_hazard(self, level: Column) -> Column:
        """The inverse of the cumulative hazard, also where survival is too small for `quantile`."""
        return bisect(lambda t: self.cumulative_at(t) >= level, level)

    def quantile_at(self, p: Column) -> Column:
        return self.time_at_hazard(-jnp.log1p(-p))

    def knots(self) -> Column:
        return jnp.zeros(1, jax.tree.leaves(self)[0].dtype)

    def landmarks(self, age: Scalar) -> Column:
        levels = self.cumulative_at(age[None]) + LANDMARK_RISES.astype(age.dtype)
        return jax.lax.stop_gradient(self.time_at_hazard(levels))

    def extent(self, age: Scalar | None = None) -> Extent:
        """It lasts until one in a hundred of those who reached the age is left."""
        level = self.cumulative_at(self.knots() if age is None else age[None]) + math.log(100)
        return Extent(0.0, self.time_at_hazard(level)[0])

    def is_valid(self) -> Scalar:
        valid = jnp.array(True)
        for name in self._arrays:
            value = getattr(self, name)
            valid &= jnp.isfinite(value) & ((value > 0) | (name in self.signed))
        return valid

    @property
    def traits(self) -> Traits:
        return Traits(has_density=True)

    def without_limits(self) -> "Parametric":
        """The distribution alone, as a guess takes it."""
        return self

    def heading(self) -> str:
        shown = ", ".join(f"{name}={show(getattr(self, name))}" for name in self._arrays)
        return f"{type(self).__name__}({shown})"

    def __repr__(self) -> str:
        return self.heading()


def show(value: ArrayLike | Unknown) -> str:
    """A parameter, briefly."""
    if isinstance(value, Unknown):
        return repr(value)
    if is_traced(value) or np.size(value) > 6:
        return f"<array of shape {np.shape(value)}>"
    texts = [cell("", float(number)) for number in np.ravel(value)]
    return texts[0] if len(texts) == 1 else f"[{', '.join(texts)}]"


class LogLocationScale(Parametric):
    """A family in which log T = location + spread · W, for one fixed law of W."""

    @classmethod
    def on_log_scale(cls, location: Array, spread: Array) -> Self:
        raise NotImplementedError

    @staticmethod
    def spread_of(shape: Array) -> Array:
        """The spread that goes with a value of the family's shape parameter."""
        return 1 / shape

    def parameters_by_name(self) -> dict[str, Array]:
        """As the constructor takes them."""
        return {name: getattr(self, name) for name in self._arrays}


class Exponential(LogLocationScale):
    """S(t) = exp(−rate · t).

    Parameters
    ----------
    rate : positive number, array of shape (*batch,), or NumPyro distribution
        A distribution makes the parameter unknown, for `mcmc` to sample.
    """

    rate: Array

    def __init__(self, rate: ArrayLike) -> None:
        Node.__init__(self, rate=parameter(rate, "rate"))

    @classmethod
    def on_log_scale(cls, location: Array, spread: Array) -> Self:
        return cls._build(rate=namespace(location).exp(-location))

    def positive_cumulative(self, t: Column) -> Column:
        return self.rate * t

    def log_hazard_at(self, t: Column) -> Column:
        return jnp.log(self.rate) + jnp.zeros_like(t)

    def time_at_hazard(self, level: Column) -> Column:
        return level / self.rate


class DelayedExponential(Exponential):
    """An exponential life that begins at `start`: the default guess under late entry."""

    start: Array

    signed: ClassVar[tuple[str, ...]] = ("start",)

    def positive_cumulative(self, t: Column) -> Column:
        return self.rate * jnp.maximum(t - self.start, 0)

    def log_hazard_at(self, t: Column) -> Column:
        return jnp.where(t < self.start, -jnp.inf, jnp.log(self.rate))

    def time_at_hazard(self, level: Column) -> Column:
        return jnp.where(level > 0, self.start + level / self.rate, 0)

    def knots(self) -> Column:
        return self.start[None]

    def heading(self) -> str:
        return f"Exponential(rate={show(self.rate)}) from time {show(self.start)}"


class ShapeScale(LogLocationScale):
    """A family in (t / scale) ** shape. `shape` is taken by the batch axes, hence `exponent`."""

    exponent: Array
    scale: Array

    def __init__(self, shape: ArrayLike, scale: ArrayLike) -> None:
        Node.__init__(self, exponent=parameter(shape, "shape"), scale=parameter(scale, "scale"))

    @classmethod
    def on_log_scale(cls, location: Array, spread: Array) -> Self:
        return cls._build(exponent=1 / spread, scale=namespace(location).exp(location))

    def parameters_by_name(self) -> dict[str, Array]:
        return {"shape": self.exponent, "scale": self.scale}

    def _log_slope(self, t: Array) -> Array:
        """The logarithm of the derivative of (t / scale) ** shape."""
        return jnp.log(self.exponent / self.scale) + xlogy(self.exponent - 1, t / self.scale)

    def heading(self) -> str:
        return f"{type(self).__name__}(shape={show(self.exponent)}, scale={show(self.scale)})"


class Weibull(ShapeScale, init=False):
    """S(t) = exp(−(t / scale) ** shape).

    Parameters
    ----------
    shape, scale : positive number, array of shape (*batch,), or NumPyro distribution
        A distribution makes the parameter unknown, for `mcmc` to sample. The attribute `shape`
        is the batch shape, as on every curve; the parameter is read back as `exponent`.
    """

    def positive_cumulative(self, t: Column) -> Column:
        return (t / self.scale) ** self.exponent

    def log_hazard_at(self, t: Column) -> Column:
        return self._log_slope(t)

    def time_at_hazard(self, level: Column) -> Column:
        return self.scale * level ** (1 / self.exponent)


class LogLogistic(ShapeScale, init=False):
    """S(t) = 1 / (1 + (t / scale) ** shape), whose median is `scale`.

    Parameters
    ----------
    shape, scale : positive number, array of shape (*batch,), or NumPyro distribution
        As for `Weibull`.
    """

    def positive_cumulative(self, t: Column) -> Column:
        return jax.nn.softplus(self.exponent * jnp.log(t / self.scale))

    def log_hazard_at(self, t: Column) -> Column:
        return self._log_slope(t) - self.cumulative_at(t)

    def time_at_hazard(self, level: Column) -> Column:
        return self.scale * jnp.exp((level + jnp.log(-jnp.expm1(-level))) / self.exponent)


class LogNormal(LogLocationScale):
    """The logarithm of the lifetime is normal, with mean `mu` and standard deviation `sigma`.

    Parameters
    ----------
    mu, sigma : number, array of shape (*batch,), or NumPyro distribution
        `sigma` is positive. A distribution makes the parameter unknown, for `mcmc` to sample.
    """

    mu: Array
    sigma: Array

    signed: ClassVar[tuple[str, ...]] = ("mu",)

    def __init__(self, mu: ArrayLike, sigma: ArrayLike) -> None:
        Node.__init__(self, mu=parameter(mu, "mu", _finite), sigma=parameter(sigma, "sigma"))

    @classmethod
    def on_log_scale(cls, location: Array, spread: Array) -> Self:
        return cls._build(mu=location, sigma=spread)

    @staticmethod
    def spread_of(shape: Array) -> Array:
        return shape

    def positive_cumulative(self, t: Column) -> Column:
        z = (jnp.log(t) - self.mu) / self.sigma
        # Early on, survival is too close to 1 for its logarithm to keep the digits.
        early = -jnp.log1p(-jax.scipy.special.ndtr(jnp.minimum(z, 0)))
        return jnp.where(z < 0, early, -log_ndtr(-z, series_order=8))

    def log_hazard_at(self, t: Column) -> Column:
        safe = jnp.where(t > 0, t, 1)
        log_density = jax.scipy.stats.norm.logpdf(jnp.log(safe), self.mu, self.sigma)
        return jnp.where(t > 0, log_density - jnp.log(safe) + self.cumulative_at(t), -jnp.inf)

    def quantile_at(self, p: Column) -> Column:
        return jnp.exp(self.mu + self.sigma * ndtri(p))


def _finite(value: object, name: str) -> Array:
    array = as_numbers(value, name)
    require(is_finite(array), f"{name} must be finite", "Pass a number.", array)
    return array.copy()
