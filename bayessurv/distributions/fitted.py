"""A parametric curve that was fitted to data, and its normal limits."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import TYPE_CHECKING, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Column, Limits, namespace, to_host
from bayessurv.arrays.checks import confidence_level, one_of, probability, whole_number
from bayessurv.arrays.lookup import ratio
from bayessurv.arrays.node import column, static
from bayessurv.arrays.seeds import Seed, seed_words, streams, uniforms
from bayessurv.curves import grids
from bayessurv.curves.answers import as_horizon, as_times, extents_of
from bayessurv.curves.draws import Draws
from bayessurv.curves.formula import AREA, MEAN_LIFE, Question
from bayessurv.curves.sides import Side, sided
from bayessurv.display import tables
from bayessurv.distributions.families import LogLocationScale, Parametric, show

if TYPE_CHECKING:
    import pandas as pd

_GRID_STEPS = 256


class FittedDistribution(Parametric):
    """A maximum likelihood fit, as a curve of shape (*batch, [groups]). Made by `fit_distribution`.

    Limits take the family to be right. They are normal ones from the observed information: on the
    scale of probability paper for survival, and on the log scale for times.

    Attributes
    ----------
    distribution : Weibull, Exponential, LogNormal or LogLogistic
        The same curve without limits.
    location, spread : arrays of shape `curve.shape`
        Of the log lifetime: the intercept and the scale of R's `survreg`.
    covariance : array of shape (*curve.shape, 2, 2)
        Of `location` and the logarithm of `spread`.
    log_likelihood, size, failures, last : arrays of shape `curve.shape`
        `last` is the last observed time. Past it the family alone decides the curve.
    """

    distribution: LogLocationScale
    location: Array
    spread: Array
    covariance: Array = column(axes=2)
    log_likelihood: Array
    size: Array
    failures: Array
    last: Array
    estimated: int = static()  # How many parameters were.

    route_to_limits: ClassVar[str] = "Take them from its draws, as in fit.sample().interval(t)."

    @property
    def parameters(self) -> dict[str, Array]:
        """The estimates, by the names that the family's constructor takes."""
        return {name: x[()] for name, x in self.distribution.parameters_by_name().items()}

    @property
    def aic(self) -> Array:
        """Akaike's criterion. Of the families fitted to the same data, the lowest fits best."""
        return 2 * (self.estimated - self.log_likelihood)

    @sided(-np.inf, np.inf)
    def parameter_interval(self, name: str, level: float = 0.95, *, side: Side = "both") -> Limits:
        """Limits (lower, upper) for one of `parameters`."""
        xp, family = namespace(self), type(self.distribution)
        one_of(name, "name", self.parameters)
        # Each parameter depends on the location alone, or on the spread alone.
        reach = float(_normal_reach(level)) * xp.sqrt(xp.diagonal(self.covariance, 0, -2, -1))
        first, second = (
            family.on_log_scale(
                self.location + sign * reach[..., 0], self.spread * xp.exp(sign * reach[..., 1])
            ).parameters_by_name()[name]
            for sign in (-1, 1)
        )
        return xp.minimum(first, second), xp.maximum(first, second)

    def variance(self, t: ArrayLike) -> Array:
        """The sampling variance of survival at `t`, by the delta method."""
        return self.answer(Question(type(self)._variance, 0.0), as_times(t))

    @sided(0, 1)
    def interval(self, t: ArrayLike, level: float = 0.95, *, side: Side = "both") -> Limits:
        """Pointwise limits (lower, upper) for survival at `t`."""
        return self.answer(Question(type(self)._interval, 1.0), as_times(t), _normal_reach(level))

    @sided(0, 1)
    def band(self, t: ArrayLike, level: float = 0.95, *, side: Side = "both") -> Limits:
        """Limits that hold at all times together, from the parameters' confidence ellipse."""
        radius = np.sqrt(-2 * np.log1p(-confidence_level(level)))
        reach = radius if self.estimated == 2 else _normal_reach(level)
        return self.answer(Question(type(self)._interval, 1.0), as_times(t), reach)

    @sided(0, np.inf)
    def quantile_interval(
        self, p: ArrayLike, level: float = 0.95, *, side: Side = "both"
    ) -> Limits:
        """Limits (lower, upper) for `quantile(p)`. At p = 0.1 that is the B10 life."""
        question = Question(type(self)._quantile_interval, of_shares=True)
        return self.answer(question, probability(p, "p"), _normal_reach(level))

    @sided(0, np.inf)
    def restricted_mean_interval(
        self, horizon: ArrayLike, level: float = 0.95, *, side: Side = "both"
    ) -> Limits:
        """Limits (lower, upper) for `restricted_mean(horizon)`."""
        question, horizon = Question(type(self)._area_interval), as_horizon(horizon)
        lower, upper = self.answer(question, horizon, _normal_reach(level), area=AREA.kernel)
        return lower, namespace(upper).minimum(upper, horizon)

    @sided(0, np.inf)
    def mean_life_interval(self, level: float = 0.95, *, side: Side = "both") -> Limits:
        """Limits (lower, upper) for `mean_life()`; 0 and inf where that is infinite."""
        question = Question(type(self)._area_interval)
        return self.answer(question, np.zeros(()), _normal_reach(level), area=MEAN_LIFE.kernel)

    def sample(self, times: ArrayLike | None = None, draws: int = 4000, seed: Seed = None) -> Draws:
        """Curves of the family, with parameters from the estimate's normal law.

        They are exact at all times; `times` are those that their tables show.
        """
        shape = (whole_number(draws, "draws"), *self.shape)
        words = streams(seed_words(seed, self), shape)
        if times is None:
            last = extents_of(self).last
            times = grids.even_steps(namespace(last).nanmax(last), _GRID_STEPS)
        return Draws(
            curves=each(_draw, self, words), grid=grids.as_grid(times), stream=words[:1],
            name=f"Draws of the {self._family_name} fit", labels=self.labels,
        )  # fmt: skip

    def summary(self, horizon: float | None = None, level: float = 0.95) -> "pd.DataFrame":
        """As for any curve, and with the parameters, their limits, the log-likelihood and AIC."""
        columns = {"n": self.size, "events": self.failures}
        for name, value in self.parameters.items():
            lower, upper = self.parameter_interval(name, level)
            columns |= {name: value, f"{name}_lower": lower, f"{name}_upper": upper}
        columns |= {"log_likelihood": self.log_likelihood, "aic": self.aic}
        frame = tables.as_frame(tables.keyed(to_host(columns), self.shape, self.labels))
        return frame.assign(**super().summary(horizon, level))

    def without_limits(self) -> Parametric:
        return self.distribution.named_as(self)

    def positive_cumulative(self, t: Column) -> Column:
        return self.distribution.positive_cumulative(t)

    def log_hazard_at(self, t: Column) -> Column:
        return self.distribution.log_hazard_at(t)

    def time_at_hazard(self, level: Column) -> Column:
        return self.distribution.time_at_hazard(level)

    def quantile_at(self, p: Column) -> Column:
        return self.distribution.quantile_at(p)

    def is_valid(self) -> Array:
        return self.distribution.is_valid()

    @property
    def _family_name(self) -> str:
        return type(self.distribution).__name__

    def heading(self) -> str:
        return f"Fitted {self.distribution.heading()}"

    def __repr__(self) -> str:
        facts = {"n": self.size, "events": self.failures, "log-likelihood": self.log_likelihood}
        listed = [f"{name}={show(value)}" for name, value in facts.items()]
        listed += [f"groups={list(self.labels)}"] if self.labels and len(self.labels) <= 6 else []
        return tables.printable(f"{self.heading()}: {', '.join(listed)}")

    def _log_time_error(self, t: Array) -> Array:
        """The standard error of the log quantile that lies at each t."""
        inside = (t > 0) & (t < jnp.inf)
        u, v = jnp.log(jnp.where(inside, t, 1)) - self.location, self.covariance
        return jnp.where(inside, jnp.sqrt(v[0, 0] + 2 * u * v[0, 1] + u**2 * v[1, 1]), 0)

    def _variance(self, t: Column) -> Column:
        error = self._log_time_error(t)
        return jnp.where(error > 0, t * self.density_at(t) * error, 0) ** 2

    def _interval(self, t: Column, z: Array) -> Limits:
        factor = jnp.exp(z * self._log_time_error(t))
        return self.survival_at(t * factor), self.survival_at(t / factor)

    def _quantile_interval(self, p: Column, z: Array) -> Limits:
        quantile = self.quantile_at(p)
        factor = jnp.exp(z * self._log_time_error(quantile))
        return quantile / factor, quantile * factor

    def _area_interval(self, horizon: Column, z: Array, area: Callable[..., Array]) -> Limits:
        # Differences, since far out in the tail an exact derivative is 0 times infinity.
        step = math.cbrt(np.finfo(horizon.dtype).eps)
        moves = step * jnp.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]], horizon.dtype)

        def moved(move: Array) -> Array:
            location, spread = self.location + move[0], self.spread * jnp.exp(move[1])
            return area(self.distribution.on_log_scale(location, spread), horizon)

        areas = jax.vmap(moved)(moves)
        slope = ratio(areas[1:3] - areas[3:], 2 * step * areas[0])
        variance = jnp.sum(slope * slope[:, None] * self.covariance[..., None], axis=(0, 1))
        factor, finite = jnp.exp(z * jnp.sqrt(variance)), jnp.isfinite(areas).all(axis=0)
        return jnp.where(finite, areas[0] / factor, 0), jnp.where(finite, areas[0] * factor, np.inf)


def _normal_reach(level: float) -> np.float64:
    return np.float64(-NormalDist().inv_cdf((1 - confidence_level(level)) / 2))


def _draw(fit: FittedDistribution, words: Column) -> LogLocationScale:
    """The line on probability paper turns about the point at which it is best known.

    Under heavy censoring the location lies far from the data, and is far from normal.
    """
    v = fit.covariance
    shift, turn = jax.scipy.special.ndtri(uniforms(words, (2,), v.dtype))
    pivot, growth = -ratio(v[0, 1], v[1, 1]), jnp.exp(turn * jnp.sqrt(v[1, 1]))
    offset = pivot + shift * jnp.sqrt(v[0, 0] + pivot * v[0, 1])
    return fit.distribution.on_log_scale(
        fit.location + pivot - offset * growth, fit.spread * growth
    )
