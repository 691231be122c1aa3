"""How stress changes time, and the estimate of its coefficient (Shaked, Zimmer and Ball 1979)."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.boundary import Array, ArrayLike
from bayessurv.arrays.checks import as_numbers, is_finite, one_of, positive, require
from bayessurv.arrays.lookup import ratio, sum_from

# log g is the coefficient times these.
_COVARIATES = {"power": jnp.log, "arrhenius": lambda v: -1 / v, "exponential": lambda v: v}


@dataclasses.dataclass(frozen=True)
class Acceleration:
    """Stress V multiplies time by g(α, V); or, given a reference time, log(time / reference)."""

    law: str | Callable[[Array, Array], Array]
    reference_time: float | None = None
    variables: int | None = None  # The length of one stress, if that is a vector.

    @classmethod
    def of(
        cls,
        law: str | Callable[[Array, Array], Array],
        transform: str,
        reference_time: float | None,
    ) -> "Acceleration":
        if not callable(law):
            one_of(law, "law, if not a function g(coefficient, stress),", _COVARIATES)
        powered = one_of(transform, "transform", ("scale", "power")) == "power"
        if powered != (reference_time is not None):
            raise ValueError(
                "transform='power' depends on the unit of time, so it needs a reference_time to "
                "divide by; transform='scale' takes none."
            )
        return cls(law, float(positive(reference_time, "reference_time")) if powered else None)

    def checked(self, stress: ArrayLike | None, name: str) -> Array:
        if self.law in ("power", "arrhenius"):
            unit = " in kelvin" if self.law == "arrhenius" else ""
            return positive(stress, f"{name}{unit}, under the {self.law} law,")
        values = as_numbers(stress, name)
        if self.variables is not None and values.shape[-1:] != (self.variables,):
            raise ValueError(
                f"{name} needs {self.variables} entries on its last axis, one for each stress "
                f"variable; it has shape {values.shape}."
            )
        require(is_finite(values), f"{name} must be finite", "Correct it.", values)
        return values

    def log_g(self, coefficient: Array, stress: Array) -> Array:
        if isinstance(self.law, str):
            return coefficient * _COVARIATES[self.law](stress)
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

        A pair whose ratio the law cannot reach has no weight, which is the limit of (3.26).
        """
        means, linear = self.level_means(time, weights), isinstance(self.law, str)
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

        def score(coefficient: Array) -> Array:
            rescaled = self.rescale(time, coefficient, stress[:, None], stress[0])
            covariate = jnp.broadcast_to(self.slope(coefficient, stress)[:, None], time.shape)
            columns = tuple(jnp.ravel(x) for x in (rescaled, covariate, weights, weights * event))
            order, x, w, deaths = lax.sort(columns, num_keys=1)
            tied = lax.cummax(jnp.where(jnp.diff(order, prepend=-1) > 0, jnp.arange(order.size), 0))
            mean = ratio(sum_from(w * x), sum_from(w))[tied]
            return direction * jnp.sum(deaths * (x - mean))

        start = jnp.where(jnp.isfinite(start), start, 1)
        unit = 1 / jnp.ptp(self.slope(start, stress))

        def edge(side: int) -> Array:
            def short(reach: Array) -> Array:
                return (side * score(start + side * reach * unit) >= 0) & (reach < 64)

            return start + side * unit * lax.while_loop(
                short, lambda r: 2 * r, jnp.full_like(unit, 1 / 16)
            )

        def halve(_: Array, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (bounds[0] + bounds[1]) / 2
            below = score(middle) > 0
            return jnp.where(below, middle, bounds[0]), jnp.where(below, bounds[1], middle)

        return jnp.add(*lax.fori_loop(0, 40, halve, (edge(-1), edge(1)))) / 2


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
