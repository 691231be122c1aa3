"""How stress changes time, and the estimate of its coefficient (Shaked, Zimmer and Ball 1979)."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.boundary import Array, ArrayLike
from bayessurv.arrays.checks import as_numbers, holds, is_finite, one_of, positive, require, warn
from bayessurv.arrays.lookup import ratio, sum_from

# log g is the coefficient times these.
_COVARIATES = {"power": jnp.log, "arrhenius": lambda v: -1 / v, "exponential": lambda v: v}
# Kelvin is (temperature + offset) · factor.
_UNITS = {"kelvin": (0.0, 1.0), "celsius": (273.15, 1.0), "fahrenheit": (459.67, 5 / 9)}
# Hardly a test or a use is colder in kelvin, and most are lower in Celsius.
_COLDEST = 230.0
_RANK_ROUNDS = 6

Law: TypeAlias = str | Sequence[str] | Callable[[Array, Array], Array]


@dataclasses.dataclass(frozen=True)
class Acceleration:
    """Stress V multiplies time by g(α, V); or, given a reference time, log(time / reference).

    Named laws that are joined by "+" take one stress variable and one coefficient each.
    """

    law: str | Callable[[Array, Array], Array]
    reference_time: float | None = None
    variables: int | None = None  # The length of one stress, if that is a vector.
    temperature_unit: str | None = None
    by_ranks: bool = False  # Whether uncensored data take the rank estimate too.

    @classmethod
    def of(
        cls,
        law: Law,
        transform: str,
        reference_time: float | None,
        temperature_unit: str | None = None,
        by_ranks: bool = False,
    ) -> "Acceleration":
        if not callable(law):
            law = "+".join(map(str, law)) if isinstance(law, list | tuple) else str(law)
        names = law.split("+") if isinstance(law, str) else []
        for name in names:
            one_of(name, "law, if not a function g(coefficient, stress),", _COVARIATES)
        if temperature_unit is not None:
            one_of(temperature_unit, "temperature_unit", _UNITS)
            if "arrhenius" not in names:
                raise ValueError("temperature_unit is for law='arrhenius'. Leave it out.")
        powered = one_of(transform, "transform", ("scale", "power")) == "power"
        if powered != (reference_time is not None):
            raise ValueError(
                "transform='power' depends on the unit of time, so it needs a reference_time to "
                "divide by; transform='scale' takes none."
            )
        reference = float(positive(reference_time, "reference_time")) if powered else None
        variables = len(names) if len(names) > 1 else None
        return cls(law, reference, variables, temperature_unit, by_ranks)

    @property
    def laws(self) -> list[str]:
        """The named law of each stress variable; none for a function."""
        return self.law.split("+") if isinstance(self.law, str) else []

    @property
    def has_several_coefficients(self) -> bool:
        return len(self.laws) > 1

    def checked(self, stress: ArrayLike | None, name: str) -> Array:
        values = as_numbers(stress, name)
        if self.variables is not None and values.shape[-1:] != (self.variables,):
            raise ValueError(
                f"{name} needs {self.variables} entries on its last axis, one for each stress "
                f"variable; it has shape {values.shape}."
            )
        require(is_finite(values), f"{name} must be finite", "Correct it.", values)
        for law, variable in self._variables(values):
            if law != "exponential":
                unit = " in kelvin" if law == "arrhenius" else ""
                positive(variable, f"{name}{unit}, under the {law} law,")
            if law == "arrhenius" and not (self.temperature_unit or holds(variable >= _COLDEST)):
                warn(
                    f"{name} goes down to {variable.min():g}, which looks like Celsius but is "
                    "taken as kelvin. Say which with temperature_unit='celsius' or 'kelvin'."
                )
        return values.copy()

    def _variables(self, stress: Array) -> list[tuple[str, Array]]:
        """Each named law with its variable, and temperatures in kelvin."""
        offset, factor = _UNITS[self.temperature_unit or "kelvin"]
        several = self.has_several_coefficients
        named = [(law, stress[..., k] if several else stress) for k, law in enumerate(self.laws)]
        return [(law, (x + offset) * factor if law == "arrhenius" else x) for law, x in named]

    def covariates(self, stress: Array) -> Array:
        """Of named laws, on a last axis: what each coefficient multiplies in log g."""
        return jnp.stack([_COVARIATES[law](x) for law, x in self._variables(stress)], axis=-1)

    def log_g(self, coefficient: Array, stress: Array) -> Array:
        if self.has_several_coefficients:
            return jnp.sum(coefficient * self.covariates(stress), axis=-1)
        if isinstance(self.law, str):
            return coefficient * self.covariates(stress)[..., 0]
        if self.variables is None:
            return jnp.log(self.law(coefficient, stress))
        return jnp.log(jnp.vectorize(self.law, signature="(),(k)->()")(coefficient, stress))

    def slope(self, coefficient: Array, stress: Array) -> Array:
        """∂ log g / ∂α."""
        return jax.jvp(
            lambda a: self.log_g(a, stress), (coefficient,), (jnp.ones_like(coefficient),)
        )[1]

    def linear(self, time: Array) -> Array:
        """Time on the scale that stress multiplies."""
        return time if self.reference_time is None else jnp.log(time / self.reference_time)

    def rescale(self, time: Array, coefficient: Array, stress: Array, to: Array) -> Array:
        factor = jnp.exp(self.log_g(coefficient, stress) - self.log_g(coefficient, to))
        scaled = self.linear(time) * factor
        moved = scaled if self.reference_time is None else self.reference_time * jnp.exp(scaled)
        return jnp.minimum(moved, jnp.finfo(time.dtype).max ** 0.5)

    def level_means(self, time: Array, weights: Array) -> Array:
        """Of rows of shape (levels, width), on the linear scale."""
        return jnp.sum(jnp.where(weights > 0, weights * self.linear(time), 0), 1) / weights.sum(1)

    def from_means(self, time: Array, weights: Array, stress: Array) -> Array:
        """The weighted average (3.25) of Hsu (1980) over all pairs of levels.

        A pair whose ratio the law cannot reach has no weight, which is the limit of (3.26). For a
        named law that average is the least-squares slope of the log means, which also serves
        several coefficients.
        """
        means, linear = self.level_means(time, weights), isinstance(self.law, str)
        if self.has_several_coefficients:
            x = self.covariates(stress) - self.covariates(stress).mean(axis=0)
            return -_regress(x, jnp.ones_like(means), jnp.log(means / means[0]) @ x)
        first, second = np.triu_indices(len(stress), 1)

        def solve(log_ratio: Array, low: Array, high: Array) -> tuple[Array, Array]:
            def gap(coefficient: Array) -> Array:
                return self.log_g(coefficient, high) - self.log_g(coefficient, low) - log_ratio

            one = jnp.ones_like(log_ratio)
            root = one - gap(one) / jax.grad(gap)(one) if linear else _newton(gap, one)
            precision = jax.grad(gap)(root) ** 2
            unreachable = jnp.isfinite(log_ratio) & ~(jnp.isfinite(root) & (precision > 0))
            return jnp.where(unreachable, 0, root), jnp.where(unreachable, 0, precision)

        log_ratios = jnp.log(means[first] / means[second])
        roots, precisions = jax.vmap(solve)(log_ratios, stress[first], stress[second])
        return jnp.sum(precisions * roots) / jnp.sum(precisions)

    def from_ranks(
        self, time: Array, event: Array, weights: Array, stress: Array, start: Array
    ) -> Array:
        """Where the log-rank score of the rescaled times changes sign."""
        direction = jnp.sign(self.level_means(time, weights).sum())

        def residuals(coefficient: Array, x: Array) -> tuple[Array, Array]:
            """The deaths in order, and their covariates less the mean of those at risk."""
            rescaled = self.rescale(time, coefficient, stress[:, None], stress[0])
            level = jnp.broadcast_to(jnp.arange(len(stress))[:, None], time.shape)
            columns = tuple(jnp.ravel(x) for x in (rescaled, level, weights, weights * event))
            order, level, w, deaths = lax.sort(columns, num_keys=1)
            tied = lax.cummax(jnp.where(jnp.diff(order, prepend=-1) > 0, jnp.arange(order.size), 0))
            mean = ratio(sum_from(w[:, None] * x[level]), sum_from(w)[:, None])[tied]
            return deaths, direction * (x[level] - mean)

        def score(coefficient: Array, x: Array) -> Array:
            deaths, residual = residuals(coefficient, x[:, None])
            return jnp.sum(deaths * residual[:, 0])

        if not self.has_several_coefficients:
            start = jnp.where(jnp.isfinite(start), start, 1)
            unit = 1 / jnp.ptp(self.slope(start, stress))
            return _sign_change(lambda at: score(at, self.slope(at, stress)), start, unit, 40)
        x = self.covariates(stress) - self.covariates(stress).mean(axis=0)

        def improve(_: Array, at: Array) -> Array:
            """The score is a step function, so Newton's method gives only the line to search."""
            deaths, residual = residuals(at, x)
            line = _regress(residual, deaths, deaths @ residual)
            line = ratio(line, jnp.ptp(x @ line))
            zero = jnp.zeros((), at.dtype)
            return at + line * _sign_change(lambda s: score(at + s * line, x @ line), zero, 1, 14)

        return lax.fori_loop(0, _RANK_ROUNDS, improve, start)


def _regress(x: Array, weights: Array, target: Array) -> Array:
    """Solve (xᵀ W x) b = target, with the columns of x brought to one scale."""
    scale = jnp.abs(x).max(axis=0)
    products = jnp.sum(weights[:, None, None] * (x / scale)[:, None] * (x / scale)[..., None], 0)
    return jnp.linalg.solve(products, target / scale) / scale


def _sign_change(
    falling: Callable[[Array], Array], start: Array, unit: Array | int, halvings: int
) -> Array:
    def edge(side: int) -> Array:
        def short(reach: Array) -> Array:
            return (side * falling(start + side * reach * unit) >= 0) & (reach < 64)

        reach = lax.while_loop(short, lambda r: 2 * r, jnp.full_like(start, 1 / 16))
        return start + side * unit * reach

    def halve(_: Array, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bounds[0] + bounds[1]) / 2
        below = falling(middle) > 0
        return jnp.where(below, middle, bounds[0]), jnp.where(below, bounds[1], middle)

    return jnp.add(*lax.fori_loop(0, halvings, halve, (edge(-1), edge(1)))) / 2


def _newton(f: Callable[[Array], Array], start: Array) -> Array:
    """A root by Newton's method, with each step halved as needed; NaN if none is found."""
    lengths = jnp.asarray(0.5 ** np.arange(24), start.dtype)
    # Where the law overflows at the start, begin nearer to 0.
    starts = start * lengths**2
    start = starts[jnp.argmax(jnp.isfinite(jax.vmap(f)(starts) + jax.vmap(jax.grad(f))(starts)))]

    def improve(_: Array, x: Array) -> Array:
        trials = x - lengths * f(x) / jax.grad(f)(x)
        return trials[jnp.nanargmin(jnp.abs(jax.vmap(f)(trials)))]

    root = lax.fori_loop(0, 60, improve, start)
    return jnp.where(jnp.abs(f(root)) < jnp.finfo(start.dtype).eps ** 0.5, root, jnp.nan)
