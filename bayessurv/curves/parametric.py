"""Parametric curves: prior guesses, bounds, censoring laws and truths for simulation."""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtri, xlogy

from bayessurv.arrays.boundary import Array, ArrayLike, is_traced
from bayessurv.arrays.checks import as_numbers, require
from bayessurv.curves.curve import Curve
from bayessurv.curves.numerics import LANDMARK_RISES, bisect
from bayessurv.curves.unknown import Unknown, parameter


class Parametric(Curve):
    """A continuous life distribution. A family writes its formulas for times above 0."""

    _route_to_uncertainty: ClassVar[str] = "It is a known distribution, not an estimate."
    _signed: ClassVar[tuple[str, ...]] = ()

    def _positive_cumulative(self, t: Array) -> Array:
        raise NotImplementedError

    def _log_hazard(self, t: Array) -> Array:
        raise NotImplementedError

    def _cumulative(self, t: Array) -> Array:
        inside = (t > 0) & (t < jnp.inf)
        return jnp.where(inside, self._positive_cumulative(jnp.where(inside, t, 1)), t)

    def _hazard(self, t: Array) -> Array:
        return jnp.exp(self._log_hazard(t))

    def _time_at_hazard(self, level: Array) -> Array:
        """The inverse of the cumulative hazard, also where survival is too small for `quantile`."""
        return bisect(lambda t: self._cumulative(t) >= level, level)

    def _quantile(self, p: Array) -> Array:
        return self._time_at_hazard(-jnp.log1p(-p))

    def _knots(self) -> Array:
        return jnp.zeros(1, jax.tree.leaves(self)[0].dtype)

    def _landmarks(self, age: Array) -> Array:
        levels = self._cumulative(age[None]) + LANDMARK_RISES.astype(age.dtype)
        return jax.lax.stop_gradient(self._time_at_hazard(levels))

    def _last(self) -> Array:
        return self._quantile(self._knots() + 0.99)[0]

    def _last_given(self, age: Array) -> Array:
        """Until one in a hundred of those who reached the age is left."""
        return self._time_at_hazard(self._cumulative(age[None]) + math.log(100))[0]

    def _valid(self) -> Array:
        valid = jnp.array(True)
        for name in self._arrays:
            value = getattr(self, name)
            valid &= jnp.isfinite(value) & ((value > 0) | (name in self._signed))
        return valid

    @property
    def _has_density(self) -> bool:
        return True

    def _heading(self) -> str:
        shown = ", ".join(f"{name}={show(getattr(self, name))}" for name in self._arrays)
        return f"{type(self).__name__}({shown})"

    def __repr__(self) -> str:
        return self._heading()


def show(value: Any) -> str:
    """A parameter, briefly."""
    if isinstance(value, Unknown):
        return repr(value)
    if is_traced(value) or np.size(value) > 6:
        return f"<array of shape {np.shape(value)}>"
    texts = [f"{number:.4g}" for number in np.ravel(value)]
    return texts[0] if len(texts) == 1 else f"[{', '.join(texts)}]"


class Exponential(Parametric):
    """S(t) = exp(−rate · t).

    Parameters
    ----------
    rate : positive number, array of shape (*batch,), or NumPyro distribution
        A distribution makes the parameter unknown, for `mcmc` to sample.
    """

    rate: Array

    def __init__(self, rate: ArrayLike) -> None:
        super().__init__(rate=parameter(rate, "rate"))

    def _positive_cumulative(self, t: Array) -> Array:
        return self.rate * t

    def _log_hazard(self, t: Array) -> Array:
        return jnp.log(self.rate) + jnp.zeros_like(t)

    def _time_at_hazard(self, level: Array) -> Array:
        return level / self.rate


class DelayedExponential(Exponential):
    """An exponential life that begins at `start`: the default guess under late entry."""

    start: Array

    _signed: ClassVar[tuple[str, ...]] = ("start",)

    def _positive_cumulative(self, t: Array) -> Array:
        return self.rate * jnp.maximum(t - self.start, 0)

    def _log_hazard(self, t: Array) -> Array:
        return jnp.where(t < self.start, -jnp.inf, jnp.log(self.rate))

    def _time_at_hazard(self, level: Array) -> Array:
        return jnp.where(level > 0, self.start + level / self.rate, 0)

    def _knots(self) -> Array:
        return self.start[None]

    def _last(self) -> Array:
        return self._last_given(self.start)

    def _heading(self) -> str:
        return f"Exponential(rate={show(self.rate)}) from time {show(self.start)}"


class ShapeScale(Parametric):
    """A family in (t / scale) ** shape. `shape` is taken by the batch axes, hence `exponent`."""

    exponent: Array
    scale: Array

    def __init__(self, shape: ArrayLike, scale: ArrayLike) -> None:
        super().__init__(exponent=parameter(shape, "shape"), scale=parameter(scale, "scale"))

    def _log_slope(self, t: Array) -> Array:
        """The logarithm of the derivative of (t / scale) ** shape."""
        return jnp.log(self.exponent / self.scale) + xlogy(self.exponent - 1, t / self.scale)

    def _heading(self) -> str:
        return f"{type(self).__name__}(shape={show(self.exponent)}, scale={show(self.scale)})"


class Weibull(ShapeScale):
    """S(t) = exp(−(t / scale) ** shape).

    Parameters
    ----------
    shape, scale : positive number, array of shape (*batch,), or NumPyro distribution
        A distribution makes the parameter unknown, for `mcmc` to sample. The attribute `shape`
        is the batch shape, as on every curve; the parameter is read back as `exponent`.
    """

    def _positive_cumulative(self, t: Array) -> Array:
        return (t / self.scale) ** self.exponent

    def _log_hazard(self, t: Array) -> Array:
        return self._log_slope(t)

    def _time_at_hazard(self, level: Array) -> Array:
        return self.scale * level ** (1 / self.exponent)


class LogLogistic(ShapeScale):
    """S(t) = 1 / (1 + (t / scale) ** shape), whose median is `scale`.

    Parameters
    ----------
    shape, scale : positive number, array of shape (*batch,), or NumPyro distribution
        As for `Weibull`.
    """

    def _positive_cumulative(self, t: Array) -> Array:
        return jax.nn.softplus(self.exponent * jnp.log(t / self.scale))

    def _log_hazard(self, t: Array) -> Array:
        return self._log_slope(t) - self._cumulative(t)

    def _time_at_hazard(self, level: Array) -> Array:
        return self.scale * jnp.exp((level + jnp.log(-jnp.expm1(-level))) / self.exponent)


class LogNormal(Parametric):
    """The logarithm of the lifetime is normal, with mean `mu` and standard deviation `sigma`.

    Parameters
    ----------
    mu, sigma : number, array of shape (*batch,), or NumPyro distribution
        `sigma` is positive. A distribution makes the parameter unknown, for `mcmc` to sample.
    """

    mu: Array
    sigma: Array

    _signed: ClassVar[tuple[str, ...]] = ("mu",)

    def __init__(self, mu: ArrayLike, sigma: ArrayLike) -> None:
        super().__init__(mu=parameter(mu, "mu", _finite), sigma=parameter(sigma, "sigma"))

    def _positive_cumulative(self, t: Array) -> Array:
        z = (jnp.log(t) - self.mu) / self.sigma
        # Early on, survival is too close to 1 for its logarithm to keep the digits.
        early = -jnp.log1p(-jax.scipy.special.ndtr(jnp.minimum(z, 0)))
        return jnp.where(z < 0, early, -log_ndtr(-z, series_order=8))

    def _log_hazard(self, t: Array) -> Array:
        safe = jnp.where(t > 0, t, 1)
        log_density = jax.scipy.stats.norm.logpdf(jnp.log(safe), self.mu, self.sigma)
        return jnp.where(t > 0, log_density - jnp.log(safe) + self._cumulative(t), -jnp.inf)

    def _quantile(self, p: Array) -> Array:
        return jnp.exp(self.mu + self.sigma * ndtri(p))


def _finite(value: ArrayLike, name: str) -> Array:
    array = as_numbers(value, name)
    require(abs(array) < np.inf, f"{name} must be finite", "Pass a number.", array)
    return array.copy()
