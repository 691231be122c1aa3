"""The life distribution at use stress, from tests at higher stresses."""

import math
import warnings
from typing import TYPE_CHECKING, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays import boundary
from bayessurv.arrays.batching import each, marked
from bayessurv.arrays.boundary import Array, ArrayLike, Column, Limits
from bayessurv.arrays.checks import holds, is_finite, require, whole_number
from bayessurv.arrays.lookup import ratio, step_at
from bayessurv.arrays.memory import require_memory
from bayessurv.arrays.node import Node, column
from bayessurv.arrays.seeds import Seed, branch, seed_words, streams
from bayessurv.curves import grids
from bayessurv.curves.draw_statistics import central_interval
from bayessurv.curves.draws import Draws
from bayessurv.curves.limits_by_sampling import Sampled
from bayessurv.curves.sides import Side, sided
from bayessurv.curves.steps import StepCurve, Steps
from bayessurv.data.lifetimes import Lifetimes, as_lifetimes
from bayessurv.data.risk_table import RiskTable
from bayessurv.estimators.product_limit import KaplanMeier, kaplan_meier
from bayessurv.estimators.resampling import has_many_cases, resampled_weights
from bayessurv.life_testing.rows_by_level import StressTest, by_level
from bayessurv.life_testing.stress_laws import Acceleration, Law

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID_SIZE = 1024


class AcceleratedLife(Steps, Sampled):
    """The curve at one stress. Made by `accelerated_life`.

    Its intervals come from resampling the rows and estimating the coefficient anew each time:
    within levels, but from all rescaled rows for the estimate from means under a named law. They
    take the `draws` and `seed` of `sample`, and can cover a few points too rarely.

    Attributes
    ----------
    coefficient : array of shape `curve.shape`
        With a law for each stress variable, it has a last axis for those.
    """

    table: RiskTable
    test: StressTest
    alpha: Array
    stress: Array

    title: ClassVar[str] = "Accelerated life"

    @classmethod
    def _at(cls, test: StressTest, alpha: Array, stress: ArrayLike) -> Self:
        stress = test.model.checked(stress, "use_stress")
        table, values = each(_curve_at, test, *_marked(test, alpha, stress))
        return cls(table=table, values=values, test=test, alpha=alpha, stress=stress)

    @property
    def coefficient(self) -> Array:
        return self.alpha[()]

    def at(self, stress: ArrayLike) -> Self:
        """The curve at another stress; an array of stresses gives a batch."""
        return self._at(self.test, self.alpha, stress)

    def sample(self, times: ArrayLike | None = None, draws: int = 2000, seed: Seed = None) -> Draws:
        """Bootstrap curves, each with its own coefficient, exact at `times`.

        The default `times` are 1,024 steps of equal ratio over the range of the resamples.
        """
        words, alpha = self._resampled_coefficients(draws, seed)
        members = self.test, words, *_marked(self.test, alpha, self.stress)
        if times is None:
            first, last = each(_range, *members, work=self.test._rows)
            times = first.min() * (last.max() / first.min()) ** _shares(first.dtype)
        grid = grids.as_grid(times)
        require_memory((*alpha.shape, grid.size), "The resamples", "Ask for fewer draws or times.")
        time = boundary.pad_points(grid, math.prod(alpha.shape))
        name = "Bootstrap of accelerated life"
        work = 8 * (self.test._rows + time.size)
        values = each(_resampled_curve, *members, time, many=self._many, work=work)
        curves = StepCurve(time=time, values=values, table=self.table, tail="grid", name=name)
        return Draws(curves=curves, grid=grid, stream=words[:1], name=name)

    @sided(-np.inf, np.inf)
    def coefficient_interval(
        self, level: float = 0.95, *, side: Side = "both", draws: int = 2000, seed: Seed = None
    ) -> Limits:
        """Bootstrap limits (lower, upper) for `coefficient`."""
        return central_interval(self._resampled_coefficients(draws, seed)[1], level)

    def levels(self) -> KaplanMeier:
        """Each level's own curve, rescaled to this stress. If the model fits, they coincide."""
        time = each(StressTest._rescaled, self.test, *_marked(self.test, self.alpha, self.stress))
        curves = kaplan_meier(time, self.test.event, weights=self.test.weights)
        stress = self.test.stress[(0,) * self._rank]
        labels = None if boundary.is_traced(stress) else tuple(map(_label, np.asarray(stress)))
        return curves._replace(labels=labels)

    def plot_levels(self, ax: "Axes | None" = None) -> "Axes":
        """Draw `levels` around the pooled curve, on a logarithmic time axis."""
        ax = self.levels().plot(ax, interval=None, linewidth=1.2)
        self.plot(
            ax, interval=None, label="pooled", color="0.45", linewidth=3, linestyle="-", zorder=1
        )
        time = boundary.to_host(self.table.time)
        ax.set_xlim(time[time > 0].min() / 2, time.max() * 1.5)
        stress = _label(boundary.to_host(self.stress).max(axis=tuple(range(self._rank))))
        ax.set(xscale="log", xlabel=f"Time, rescaled to stress {stress}")
        return ax

    @property
    def _many(self) -> bool:
        return has_many_cases(self.test.weights)

    def _resampled_coefficients(self, draws: int, seed: Seed) -> tuple[Array, Array]:
        words = streams(seed_words(seed, self), (whole_number(draws, "draws"), *self.shape))
        work = (16 + 4 * self.test.time.shape[-2]) * self.test._rows
        alpha = each(_resampled_coefficient, self.test, words, many=self._many, work=work)
        if not holds(is_finite(alpha)):
            warnings.warn(
                "In some resamples no coefficient fits the levels' means, so limits are NaN. The "
                "data are too few for this law: add units or levels, or choose another.",
                stacklevel=3,
            )
        return words, alpha

    def whole_draws(self, draws: int = 2000, seed: Seed = None) -> Draws:
        words, alpha = self._resampled_coefficients(draws, seed)
        members = self.test, words, *_marked(self.test, alpha, self.stress)
        require_memory((2, *alpha.shape, self.test._rows), "The resamples", "Ask for fewer draws.")
        time, values = each(_whole_curve, *members, many=self._many, work=8 * self.test._rows)
        curves = StepCurve(
            time=time, values=values, table=self.table, name="Bootstrap of accelerated life"
        )
        return Draws(curves=curves, grid=np.zeros(1), stream=words[:1], name=curves.name)

    def knots(self) -> Column:
        return self.table.time


class VectorAcceleratedLife(AcceleratedLife):
    """The same where each stress is a vector."""

    stress: Array = column()


class MultipleAcceleratedLife(VectorAcceleratedLife):
    """The same with a coefficient for each stress variable."""

    alpha: Array = column()


def _marked(test: StressTest, alpha: Array, stress: Array) -> tuple[Node, Node]:
    model = test.model
    return marked(alpha, model.has_several_coefficients), marked(
        stress, model.variables is not None
    )


def _label(stress: Array) -> str:
    return ", ".join(f"{value:g}" for value in np.atleast_1d(stress))


def _shares(dtype: np.dtype) -> np.ndarray:
    return np.linspace(0, 1, _GRID_SIZE, dtype=dtype)


def _curve_at(test: StressTest, alpha: Array, stress: Array) -> tuple[RiskTable, Array]:
    table = test._pooled(test.weights, alpha, stress)
    return table, table.product_limit


def _resample(test: StressTest, words: Column, many: bool) -> Array:
    def one(level: Array, weights: Array) -> Array:
        return resampled_weights(branch(words, "level", level), weights, many)

    return jax.vmap(one)(jnp.arange(len(test.stress)), test.weights)


def _resampled_coefficient(test: StressTest, words: Column, many: bool) -> Array:
    if test.model.by_ranks:
        return test._coefficient(_resample(test, words, many))
    pooled = _coefficient_from_pool(test, branch(words, "pool"), many)
    if not test.may_be_censored:
        return pooled
    complete = jnp.all(test.event | (test.weights == 0))
    return jnp.where(complete, pooled, test._coefficient(_resample(test, words, many)))


def _coefficient_from_pool(test: StressTest, words: Array, many: bool) -> Array:
    """The estimate from means, less its error when every level is drawn from all rescaled rows.

    A level of few units shows neither how much its log mean varies, nor that it is biased low.
    """
    model, stress, weights = test.model, test.stress, test.weights
    alpha = model.from_means(test.time, weights, stress)
    pool = test._rescaled(alpha, stress[0]).ravel()

    def one(level: Array, to: Array, size: Array) -> tuple[Array, Array]:
        shares = weights.ravel() * size / weights.sum()
        drawn = resampled_weights(branch(words, "level", level), shares, many)
        return model.rescale(pool, alpha, stress[0], to), drawn

    time, drawn = jax.vmap(one)(jnp.arange(len(stress)), stress, weights.sum(axis=1))
    return 2 * alpha - model.from_means(time, drawn, stress)


def _whole_curve(
    test: StressTest, words: Column, alpha: Array, stress: Array, many: bool
) -> tuple[Array, Array]:
    table = test._pooled(_resample(test, words, many), alpha, stress)
    valid = table.is_valid() & jnp.isfinite(alpha)
    return table.time, jnp.where(valid, table.product_limit, jnp.nan)


def _resampled_curve(
    test: StressTest, words: Column, alpha: Array, stress: Array, grid: Array, many: bool
) -> Array:
    time, values = _whole_curve(test, words, alpha, stress, many)
    return jnp.where(jnp.isnan(values[0]), jnp.nan, step_at(time, values, grid, 1))


def _range(test: StressTest, words: Column, alpha: Array, stress: Array) -> tuple[Array, Array]:
    time = test._rescaled(alpha, stress)
    real = (test.weights > 0) & (time > 0)
    return jnp.min(jnp.where(real, time, jnp.inf)) * 0.99, jnp.max(jnp.where(real, time, 0)) * 1.01


def accelerated_life(
    data: Lifetimes | ArrayLike,
    event: ArrayLike | None = None,
    *,
    stress: ArrayLike | None = None,
    use_stress: ArrayLike,
    law: Law = "power",
    transform: str = "scale",
    reference_time: float | None = None,
    temperature_unit: str | None = None,
    by_ranks: bool = False,
) -> AcceleratedLife:
    """Estimate how stress speeds up time, and pool all levels at the use stress.

    Without censoring the coefficient is that of Shaked, Zimmer and Ball (1979), from the ratios of
    the levels' means. Means are wrong under censoring, so there it solves the log-rank estimating
    equation, to which a level without failures still contributes.

    Parameters
    ----------
    data : Lifetimes, or times of shape (*batch, n) with `event`
    stress : array of shape (n,) or (n, variables), optional
        Each row's stress. By default the data's group labels. At least two levels need failures.
    use_stress : number, or array of shape (variables,)
    law : {"power", "arrhenius", "exponential"}, a list of them, or g(coefficient, stress)
        Time runs faster by the factor g: V ** α, exp(−α / V) with V in kelvin, or exp(α V). Write
        a function of your own with `jax.numpy`; the search for its coefficient starts at 1.
        A list names a law for each stress variable: their factors multiply, and each has its own
        coefficient. A function gets one vector of the variables, and one coefficient; a pair of
        levels whose ratio of means it cannot reach has no weight.
    transform : {"scale", "power"}
        Whether g multiplies time, or log(time / reference_time) as in (3.29) of Hsu (1980).
    reference_time : positive number, optional
        Required by ``transform="power"``. The levels' mean logs must all lie on one side of it.
    temperature_unit : {"kelvin", "celsius", "fahrenheit"}, optional
        Of the Arrhenius law's stresses. By default kelvin, with a warning for any below 230. The
        coefficient is in kelvin in every case; times 8.617e-5 it is the activation energy in eV.
    by_ranks : bool
        Solve the log-rank equation for uncensored data too. It weights the levels by their units,
        which the means do not, so its interval is narrower where levels differ in size.

    Returns
    -------
    AcceleratedLife
        A curve of shape (*batch,), with `coefficient`.
    """
    data = as_lifetimes(data, event)
    model = Acceleration.of(law, transform, reference_time, temperature_unit, by_ranks)
    test = by_level(data, data.group if stress is None else stress, model)
    alpha, failing, same_sign = each(_fit, test, work=16 * len(data))
    fix = "Test longer, or at higher stresses."
    problem = "The coefficient needs failures at two or more stress levels"
    if model.has_several_coefficients:
        problem = "The stress variables must vary apart from one another, at levels with failures"
        fix = "Test at further combinations of them, or drop a variable."
    require(failing, problem, fix)
    if reference_time is not None:
        problem = "The levels' mean logs of time / reference_time differ in sign, or are not finite"
        require(same_sign, problem, "Choose a reference_time below, or above, every level's times.")
    problem = "No coefficient reproduces the ratios of the levels' mean times under this law"
    require(is_finite(alpha), problem, "Check the law, and that no level has only times of 0.")
    kind = AcceleratedLife if test.model.variables is None else VectorAcceleratedLife
    kind = MultipleAcceleratedLife if model.has_several_coefficients else kind
    return kind._at(test, alpha, use_stress)


def _fit(test: StressTest) -> tuple[Array, Array, Array]:
    fails = jnp.any(test.event & (test.weights > 0), axis=1)
    failing = jnp.sum(fails) >= 2
    if test.model.has_several_coefficients:
        x = test.model.covariates(test.stress)
        apart = jnp.where(fails[:, None], ratio(x - x[jnp.argmax(fails)], jnp.ptp(x, axis=0)), 0)
        failing = jnp.linalg.matrix_rank(apart, rtol=1e-5) == x.shape[1]
    means = test.model.level_means(test.time, test.weights)
    same_sign = jnp.all(means * means[0] > 0) & jnp.all(jnp.isfinite(means))
    usable = failing & (same_sign | (test.model.reference_time is None))
    return jnp.where(usable, test._coefficient(test.weights), jnp.nan), failing, same_sign
