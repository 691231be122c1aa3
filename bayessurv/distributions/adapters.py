"""SciPy and NumPyro distributions as curves."""

import functools
import sys
from typing import Any, Protocol, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays import boundary
from bayessurv.arrays.boundary import Array, Column, Scalar
from bayessurv.arrays.checks import holds
from bayessurv.arrays.node import column, static
from bayessurv.curves.curve import Curve
from bayessurv.curves.hyperpriors import is_numpyro
from bayessurv.distributions import families
from bayessurv.distributions.families import Parametric

_SCIPY_TWINS: dict[str, Any] = {
    "expon": lambda scale: families.Exponential(1 / scale),
    "weibull_min": lambda c, scale: families.Weibull(c, scale),
    "fisk": lambda c, scale: families.LogLogistic(c, scale),
    "lognorm": lambda s, scale: families.LogNormal(np.log(scale), s),
}
_NUMPYRO_TWINS = {
    "Exponential": lambda d: families.Exponential(d.rate),
    "Weibull": lambda d: families.Weibull(d.concentration, d.scale),
    "LogNormal": lambda d: families.LogNormal(d.loc, d.scale),
}


class _HasSupport(Protocol):
    @property
    def support(self) -> object: ...


# A curve, or a frozen SciPy or a NumPyro distribution.
Distribution: TypeAlias = Curve | _HasSupport


def as_curve(value: object, name: str) -> Curve:
    """A curve as it is, or a continuous distribution on the positive line as a curve."""
    if isinstance(value, Curve):
        return value
    if is_numpyro(value):
        return _from_numpyro(value, name)
    if hasattr(value, "support") and (hasattr(value, "logsf") or hasattr(value, "logccdf")):
        return _from_scipy(value, name)
    raise ValueError(
        f"{name} must be a curve such as bs.Exponential(rate=0.1), or a frozen SciPy or a NumPyro "
        f"distribution; got {type(value).__name__}. To make a curve of data, use bs.kaplan_meier."
    )


def as_distribution(value: object, name: str) -> Parametric:
    """As `as_curve`, but refusing estimates, which have atoms."""
    curve = as_curve(value, name)
    if not isinstance(curve, Parametric):
        raise ValueError(
            f"{name} must be a continuous distribution, such as bs.Weibull(shape=, scale=); "
            f"got {curve.heading()}. For an earlier study, use bs.fit_distribution."
        )
    return curve.without_limits()


def _refuse_support(name: str) -> ValueError:
    return ValueError(
        f"{name} must be one continuous distribution on the positive line. Truncate it at 0, or "
        "choose another family."
    )


def _starts_at_zero(lower: Array, scale: Array) -> bool:
    """Whether a support reaches below 0 only by rounding, as loc + (−loc / sd) · sd may."""
    return holds(lower >= -1e-10 * boundary.namespace(scale).abs(scale))


def _from_scipy(frozen: Any, name: str) -> Parametric:
    stats = sys.modules["scipy.stats"]
    if isinstance(frozen, stats.rv_continuous) and frozen.numargs:
        raise ValueError(f"{name} needs its parameters: pass scipy.stats.{frozen.name}(...).")
    family = frozen.dist if hasattr(frozen, "dist") else frozen
    discrete = isinstance(family, stats.rv_discrete)
    lower = frozen.support()[0]
    if discrete or "Discrete" in str(type(frozen).__mro__):
        raise _refuse_support(name)
    if not (np.all(lower >= 0) or _starts_at_zero(lower, frozen.median())):
        raise _refuse_support(name)
    recipe = None
    builtin = family is not frozen and type(family) is type(vars(stats).get(family.name))
    if builtin:
        shapes, loc, scale = family._parse_args(*frozen.args, **frozen.kwds)
        if family.name in _SCIPY_TWINS and np.all(loc == 0):
            return _SCIPY_TWINS[family.name](*shapes, scale)
        recipe = (family.name, *map(float, (*shapes, loc, scale))) if np.ndim(lower) == 0 else None
    if np.ndim(lower):
        raise _refuse_support(name)
    return ScipyCurve(anchor=np.ones(()), law=recipe or frozen)


class ScipyCurve(Parametric):
    """A SciPy distribution, evaluated on the host through a callback."""

    anchor: Array  # A curve needs one array to carry its batch axes.
    law: Any = static()  # The object, or (name, *arguments), which can be compared and saved.

    def _call(self, what: str, x: Array) -> Array:
        # As bits, because the callback's thread lies outside any float64 scope.
        bits = lax.bitcast_convert_type(lax.stop_gradient(x), jnp.uint8)
        host = functools.partial(_evaluate_scipy, self.law, what, x.dtype)
        shape = jax.ShapeDtypeStruct(bits.shape, bits.dtype)
        answer = jax.pure_callback(host, shape, bits, vmap_method="broadcast_all")
        return lax.bitcast_convert_type(answer, x.dtype)

    def positive_cumulative(self, t: Column) -> Column:
        return _scipy_cumulative(self, t)

    def log_hazard_at(self, t: Column) -> Column:
        return self._call("log_hazard", t)

    def quantile_at(self, p: Column) -> Column:
        return self._call("quantile", p)

    def heading(self) -> str:
        if isinstance(self.law, tuple):
            return f"scipy.stats.{self.law[0]}({', '.join(f'{x:.4g}' for x in self.law[1:])})"
        return f"SciPy {type(getattr(self.law, 'dist', self.law)).__name__}"


@jax.custom_jvp
def _scipy_cumulative(curve: ScipyCurve, t: Array) -> Array:
    return curve._call("cumulative", t)


@_scipy_cumulative.defjvp
def _hazard_is_the_slope(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    curve, t = primals
    return _scipy_cumulative(curve, t), jnp.nan_to_num(curve.hazard_at(t), posinf=0) * tangents[1]


def _evaluate_scipy(law: Any, what: str, dtype: np.dtype, bits: Array) -> np.ndarray:
    from scipy import integrate, stats

    law = getattr(stats, law[0])(*law[1:]) if isinstance(law, tuple) else law
    x = np.ascontiguousarray(bits).view(dtype)[..., 0].astype(np.float64)
    with np.errstate(all="ignore"):
        if what == "quantile":
            answer = np.maximum((getattr(law, "ppf", None) or law.icdf)(x), 0)
        else:
            answer = -np.array((getattr(law, "logsf", None) or law.logccdf)(x))
            # Many families take the logarithm of a survival that has already underflowed.
            lost = (answer > 700) & np.isfinite(law.logpdf(x)) & (x < law.support()[1])
            if lost.any():
                tail = integrate.tanhsinh(law.logpdf, x[lost], law.support()[1], log=True)
                answer[lost] = np.where(np.isnan(tail.integral), np.inf, -tail.integral.real)
            if what == "log_hazard":
                answer = answer + law.logpdf(x)
        return np.ascontiguousarray(answer, dtype)[..., None].view(np.uint8).reshape(bits.shape)


def _from_numpyro(distribution: Any, name: str) -> Parametric:
    # In a model, parameters may be sampled values that happen to be concrete on this run.
    if not boundary.is_traced(distribution) and not sys.modules["numpyro.primitives"]._PYRO_STACK:
        distribution = boundary.to_host(
            distribution
        )  # A float32 constant should not set the precision.
    family = type(distribution)
    if family.__name__ in _NUMPYRO_TWINS and family.__module__.startswith("numpyro."):
        return _NUMPYRO_TWINS[family.__name__](distribution)
    with boundary.host_scope() if not boundary.is_traced(distribution) else jax.named_scope(name):
        lower = getattr(distribution.support, "lower_bound", None)
        on_half_line = lower is not None and holds(lower >= 0)
    if distribution.is_discrete or distribution.shape() != () or not on_half_line:
        raise _refuse_support(name)
    leaves, tree = jax.tree.flatten(distribution)
    xp = boundary.namespace(leaves)
    flat = xp.concatenate([xp.ravel(xp.asarray(leaf)) * 1.0 for leaf in leaves])
    return NumPyroCurve(parameters=flat, tree=tree, shapes=tuple(map(np.shape, leaves)))


class NumPyroCurve(Parametric):
    """A NumPyro distribution, whose parameters are one flat column."""

    parameters: Array = column()
    tree: Any = static()
    shapes: tuple[tuple[int, ...], ...] = static()

    def _law(self) -> Any:
        sizes = [int(np.prod(shape)) for shape in self.shapes]
        pieces = jnp.split(self.parameters, np.cumsum(sizes)[:-1])
        leaves = [piece.reshape(shape) for piece, shape in zip(pieces, self.shapes, strict=True)]
        return jax.tree.unflatten(self.tree, leaves)

    def _log_density(self, t: Array) -> Array:
        law = self._law()
        inside = law.support(t) | (t == 0)
        value = law.log_prob(jnp.where(inside, t, law.support.feasible_like(t)))
        return jnp.where(inside & ~jnp.isnan(value), value, -jnp.inf).astype(t.dtype)

    def positive_cumulative(self, t: Column) -> Column:
        law = self._law()
        lower, upper = law.support.lower_bound, getattr(law.support, "upper_bound", None)
        try:
            failed = law.cdf(jnp.clip(t, lower, upper)).astype(t.dtype)
        except NotImplementedError:
            return jnp.maximum(self._tail_cumulative(t, lower, upper), 0)
        # Far out, 1 − cdf has no digits left.
        far = failed > 1 - np.cbrt(np.finfo(t.dtype).eps)
        tail = lax.cond(
            far.any(), lambda: self._tail_cumulative(t, lower, upper), lambda: jnp.zeros_like(t)
        )
        return jnp.where(far, tail, -jnp.log1p(-jnp.where(far, 0, failed)))

    def _tail_cumulative(self, t: Array, lower: Array, upper: Array | None) -> Array:
        """Minus the logarithm of the density's integral past t, by the trapezoid rule in logs."""
        step, start = 0.05, jnp.maximum(t, lower).astype(t.dtype)

        def add(total: jax.Array, x: jax.Array) -> tuple[jax.Array, None]:
            if upper is None:
                offset, log_slope = start * jnp.exp(x), jnp.log(start) + x
            else:
                room = jnp.maximum(upper - start, 0)
                offset = room * jax.nn.sigmoid(x)
                log_slope = jnp.log(room) + jax.nn.log_sigmoid(x) + jax.nn.log_sigmoid(-x)
            return jnp.logaddexp(total, self._log_density(start + offset) + log_slope), None

        nodes = jnp.arange(-40, 40, step, dtype=t.dtype)
        return -lax.scan(add, jnp.full_like(t, -jnp.inf), nodes)[0] - float(np.log(step))

    def log_hazard_at(self, t: Column) -> Column:
        return self._log_density(t) + self.cumulative_at(t)

    def is_valid(self) -> Scalar:
        return ~jnp.isnan(self.parameters).any()

    def heading(self) -> str:
        return f"NumPyro {self.tree.node_data()[0].__name__}"
