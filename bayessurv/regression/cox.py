"""Cox's regression, and the curves that it predicts."""

import math
from collections.abc import Callable
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays import boundary
from bayessurv.arrays.batching import each, each_on_host
from bayessurv.arrays.boundary import Array, ArrayLike, Column, Limits, Matrix, T, namespace
from bayessurv.arrays.checks import holds, one_of, probability, require, warn
from bayessurv.arrays.lookup import step_at
from bayessurv.arrays.node import column, static
from bayessurv.curves.answers import as_times
from bayessurv.curves.formula import Question
from bayessurv.curves.numerics import step_quantile
from bayessurv.curves.sides import Side, sided
from bayessurv.curves.steps import StepCurve
from bayessurv.data.groups import Groups
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.display import tables
from bayessurv.estimators import normal_limits
from bayessurv.estimators.normal_limits import SCALES, normal_quantile
from bayessurv.inference.diagnostics import ConvergenceWarning
from bayessurv.regression.covariates import Covariates
from bayessurv.regression.inputs import centre_and_spread, design_for, weights_of
from bayessurv.regression.partial_likelihood import PartialLikelihood, inverse, maximise, product
from bayessurv.regression.results import Regression, Strata
from bayessurv.regression.risk_sets import RiskSets

# A standardised coefficient with a larger variance has no information behind it.
_LARGEST_VARIANCE = 1e8


class CoxCurve(StepCurve):
    """A curve that `Cox.predict` gives, whose limits allow for the coefficients' errors."""

    hazard_variance: Array = column()

    route_to_limits: ClassVar[str] = "The predictions of bs.proportional_hazards have one."

    def variance(self, t: ArrayLike) -> Array:
        """The sampling variance of survival at `t`."""
        return self.answer(Question(type(self)._variance, 0.0), as_times(t))

    @sided(0, 1)
    def interval(
        self, t: ArrayLike, level: float = 0.95, *, side: Side = "both", scale: str = "log-log"
    ) -> Limits:
        """Pointwise limits (lower, upper) for survival at `t`, on a `scale` as in Kaplan-Meier."""
        z, scale = normal_quantile(level), one_of(scale, "scale", SCALES)
        return self.answer(Question(type(self)._interval, 1.0), as_times(t), z, scale=scale)

    @sided(0, np.inf)
    def quantile_interval(
        self, p: ArrayLike, level: float = 0.95, *, side: Side = "both", scale: str = "log-log"
    ) -> Limits:
        """Where the pointwise limits cross 1 − p; inf where they do not."""
        z, scale = normal_quantile(level), one_of(scale, "scale", SCALES)
        question = Question(type(self)._crossings, of_shares=True)
        return self.answer(question, probability(p, "p"), z, scale=scale)

    def _variance(self, t: Column) -> Column:
        return self.survival_at(t) ** 2 * step_at(self.time, self.hazard_variance, t, 0)

    def _interval(self, t: Column, z: Array, scale: str) -> Limits:
        reach = z * jnp.sqrt(step_at(self.time, self.hazard_variance, t, 0))
        return normal_limits.limits(self.survival_at(t), reach, scale)

    def _crossings(self, p: Column, z: Array, scale: str) -> Limits:
        lower, upper = (
            step_quantile(self.time, lax.cummin(jnp.nan_to_num(limit)), p, self.time[-1])
            for limit in self._interval(self.time, z, scale)
        )
        return lower, upper


class Cox(Regression):
    """The result of `cox`.

    Attributes
    ----------
    names : tuple of str
    coefficients, standard_errors : arrays of shape (*batch, p)
        Log hazard ratios for one unit of each covariate.
    covariance : array of shape (*batch, p, p)
    log_likelihood : array of shape (*batch,)
        The partial likelihood at its maximum.
    converged : boolean array of shape (*batch, p)
        False for a coefficient that has no finite estimate.
    robust : boolean array of shape (*batch,)
        Whether the covariance is the sandwich.
    """

    coefficients: Array = column()
    covariance: Array = column(axes=2)
    log_likelihood: Array
    converged: Array = column()
    robust: Array
    ties: str = static()

    @property
    def standard_errors(self) -> Array:
        return namespace(self.covariance).abs(self.covariance.diagonal(axis1=-2, axis2=-1)) ** 0.5

    @sided(0, np.inf)
    def hazard_ratio_interval(self, level: float = 0.95, *, side: Side = "both") -> Limits:
        """Wald's limits (lower, upper) for the hazard ratios, each of shape (*batch, p)."""
        xp, reach = namespace(self), float(normal_quantile(level)) * self.standard_errors
        reach = xp.where(self.converged, reach, np.inf)
        with np.errstate(over="ignore"):
            return xp.exp(self.coefficients - reach), xp.exp(self.coefficients + reach)

    def predict(self, new_covariates: Covariates, *, group: Strata = None) -> CoxCurve:
        """The curves of new subjects, as R's `survfit` gives them; NaN past the last observation.

        Parameters
        ----------
        new_covariates : frame, dict, or array of shape (rows, p)
        group : label, or one for each row, optional
            The stratum. By default each row gets a curve in every stratum.

        Returns
        -------
        Curve
            Of shape (*batch, rows, [groups]), with `interval` and `quantile_interval`.
        """
        new = self.design.matrix_for(new_covariates)
        strata, labels = self._strata_for(group, new.shape[-2])
        size = (*self.shape, *strata.shape, len(self.data) // len(self.data.labels or [0]))
        boundary.require_memory(size, "The curves", "Predict for fewer rows at a time.")
        fitted = self.data, self.design.matrix, self.coefficients, self.covariance
        found = _over_batch(
            _curves, *fitted, new, strata=tuple(strata.flat), efron=self._takes_efron()
        )
        time, values, variance = (x.reshape(*x.shape[:-2], *strata.shape, -1) for x in found)
        return CoxCurve(
            time=time, values=values, hazard_variance=variance, tail="nan", labels=labels,
            name="Cox prediction",
        )  # fmt: skip

    def _takes_efron(self) -> bool:
        return self.ties == "efron"

    def _title(self) -> str:
        robust = "" if holds(~self.robust) else ", robust errors"
        return f"Cox regression ({self.ties.capitalize()} ties{robust})"

    def _columns(self, level: float) -> tables.Columns:
        fit = boundary.to_host(self)
        lower, upper = fit.hazard_ratio_interval(level)
        with np.errstate(all="ignore"):
            z, ratio = np.abs(fit.coefficients / fit.standard_errors), np.exp(fit.coefficients)
        return {
            "coefficient": fit.coefficients,
            "standard_error": fit.standard_errors,
            "hazard_ratio": ratio,
            "lower": lower,
            "upper": upper,
            "p_value": np.where(fit.converged, np.vectorize(math.erfc)(z / 2**0.5), np.nan),
        }


def cox(
    data: Lifetimes,
    covariates: Covariates,
    formula: str | None = None,
    ties: str = "efron",
    *,
    robust: bool | None = None,
    cluster: ArrayLike | None = None,
) -> Cox:
    """Proportional hazards by partial likelihood (Cox 1972), as R's `coxph`.

    It runs under `jit` and `vmap`, where invalid input gives NaN. A coefficient without a finite
    estimate, as under separation, gives a `ConvergenceWarning` and is marked in `converged`.

    Parameters
    ----------
    data : Lifetimes
        Its groups are strata. A covariate that changes with time takes a row for each spell, with
        `entry`.
    covariates : frame, dict of columns, or array of shape (*batch, n, p)
        Paired with the data by position. Text and categorical columns are set against their first
        category.
    formula : str, optional
        As in "arm * sex + log(age)". By default every column enters.
    ties : {"efron", "breslow"}
        As in R, Efron's rule counts tied rows, so that it tells a row of weight 2 from two rows.
    robust : bool, optional
        Whether to use the sandwich of Lin and Wei (1989). By default it is used with `cluster`, or
        if any weight is fractional.
    cluster : array of shape (n,), optional
        A label shared by rows that are not independent, such as the spells of one subject.
    """
    design = design_for(data, covariates, formula)
    efron = one_of(ties, "ties", ("efron", "breslow")) == "efron"
    died = (data.event & (weights_of(data) > 0)).any(axis=-1)
    require(died, "Cox's regression needs at least one event", "Check the event column.")
    if cluster is not None and np.shape(cluster) != (len(data),):
        raise ValueError(f"cluster must have one label for each of the {len(data)} rows.")
    clusters = None if cluster is None else Groups.of(cluster, len(data))
    if robust is None and (clusters is not None or data.weights is None):
        robust = clusters is not None
    found = _over_batch(_fit, data, design.matrix, efron=efron, robust=robust, clusters=clusters)
    if not holds(found["converged"]):
        settled = np.asarray(found["converged"]).reshape(-1, len(design.names))
        names = np.array(design.names)[~settled.all(axis=0)].tolist()
        where = f" in {(~settled).any(axis=1).sum()} of the batch" if len(settled) > 1 else ""
        warn(
            f"The coefficients of {names} have no finite estimate{where}, as under separation: "
            "when one category has no events, or a covariate orders them perfectly. Their values "
            "and errors mean nothing. bs.proportional_hazards still gives a proper posterior.",
            ConvergenceWarning,
        )
    return Cox(data=data, design=design, ties=ties, **{n: x[()] for n, x in found.items()})


def _over_batch(kernel: Callable[..., T], *args: object, **settings: object) -> T:
    """NumPy input is fitted by NumPy, in less time than compiling would take."""
    if boundary.on_device(args):
        return each(kernel, *args, work=0, **settings)
    with np.errstate(all="ignore"):
        return each_on_host(kernel, *args, **settings)


def _fit(
    data: Lifetimes, x: Matrix, efron: bool, robust: bool | None, clusters: Groups | None
) -> dict[str, Array]:
    xp, sets, weights = namespace(data, x), RiskSets.of(data), weights_of(data)
    centre, spread = centre_and_spread(data, x)
    standard = ((x - centre) / spread)[sets.row].T
    beta, settled = maximise(sets, standard, efron)
    at = PartialLikelihood(sets, standard, beta, efron)
    covariance = inverse(at.information())
    settled &= xp.abs(xp.diag(covariance)) < min(_LARGEST_VARIANCE, 1e-3 / np.finfo(x.dtype).eps)
    sandwich = xp.any(weights % 1 != 0) if robust is None else xp.asarray(robust)
    if robust is not False:
        unit = sets.row if clusters is None else xp.asarray(clusters.codes)[sets.row]
        influence = product(_summed_by(unit, at.score_residuals().T, len(data)), covariance)
        covariance = xp.where(sandwich, product(influence.T, influence), covariance)
    valid = xp.all((data.time >= 0) & (data.time < np.inf) & (weights >= 0)) & sets.died.any()
    if data.entry is not None:
        valid &= xp.all((data.entry >= 0) & (data.entry < data.time))
    spoilt = xp.where(valid & xp.isfinite(standard).all(), 0, np.nan).astype(x.dtype)
    return {
        "coefficients": beta / spread + spoilt,
        "covariance": covariance / xp.outer(spread, spread) + spoilt,
        "log_likelihood": at.value + spoilt,
        "converged": settled & (spoilt == 0),
        "robust": sandwich,
    }


def _summed_by(unit: Array, values: Array, units: int) -> Array:
    if boundary.on_device(values):
        return jnp.zeros((units, values.shape[1]), values.dtype).at[unit].add(values)
    return np.stack([np.bincount(unit, part, units) for part in values.T], axis=-1)


def _curves(
    data: Lifetimes,
    x: Matrix,
    beta: Column,
    covariance: Matrix,
    new: Matrix,
    strata: tuple[int, ...],
    efron: bool,
) -> tuple[Array, Array, Array]:
    """Times, survival, and the variance of its logarithm (Tsiatis 1981), for each of `strata`."""
    xp, sets, centre = namespace(data, x, beta, new), RiskSets.of(data), x.mean(axis=0)
    at = PartialLikelihood(sets, (x - centre)[sets.row].T, beta, efron)
    start, stop = sets.edges[np.array(strata)], sets.edges[np.array(strata) + 1]
    marks = np.maximum(stop[:, None] - 1 - np.arange((stop - start).max() - 1), start[:, None] + 1)
    new = xp.repeat(new - centre, len(strata) // len(new), axis=0)
    risk = xp.exp(product(new, beta) - at.shift)[:, None]
    hazard, noise = (sets.remaining(part)[marks] for part in (at.hazard, at.hazard / at.at_risk))
    # The slope in the coefficients is new · hazard − pull; its square is expanded to save memory.
    pull = sets.remaining(at.hazard * at.mean)
    leverage = product(new, covariance)
    variance = noise + hazard**2 * (leverage * new).sum(axis=-1)[:, None]
    variance += (pull * product(covariance, pull)).sum(axis=0)[marks]
    variance -= 2 * hazard * xp.take_along_axis(product(leverage, pull), marks, axis=-1)
    return xp.asarray(sets.time)[marks], xp.exp(-risk * hazard), risk**2 * variance
