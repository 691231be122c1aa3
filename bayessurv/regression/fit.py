"""The posterior of a proportional hazards model, and what follows from it."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays import boundary
from bayessurv.arrays.batching import each_on_host
from bayessurv.arrays.boundary import Array, ArrayLike, Limits, Matrix, namespace, to_host
from bayessurv.arrays.checks import warn
from bayessurv.arrays.lookup import count_through
from bayessurv.arrays.node import attached, column, note
from bayessurv.arrays.selection import take
from bayessurv.curves.draw_statistics import central_interval
from bayessurv.curves.draws import Draws
from bayessurv.curves.grids import as_grid
from bayessurv.curves.sides import Side, sided
from bayessurv.curves.steps import StepCurve
from bayessurv.curves.to_arviz import bins as binning
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.display import tables
from bayessurv.priors.prior import Prior
from bayessurv.regression import grids, to_arviz
from bayessurv.regression.averaging import total_failure
from bayessurv.regression.baseline_draws import draw_hazard
from bayessurv.regression.coefficient_prior import Given
from bayessurv.regression.covariates import Covariates
from bayessurv.regression.inputs import centre_and_spread, weights_of
from bayessurv.regression.results import Regression, Strata
from bayessurv.regression.sampling import StratifiedPrior

if TYPE_CHECKING:
    from bayessurv.display.arviz import Container

_MOST_LEVELS = 12
_MOST_POINTWISE = 2e7
_WAY_OUT = "Ask for fewer times or rows, or take a member of the batch, as in fit[0]."


class _Steps(NamedTuple):
    """The baseline, with last axes (strata, times): where it is drawn, and where its steps fall."""

    time: np.ndarray
    hazard: np.ndarray
    centres: np.ndarray


class ProportionalHazards(Regression):
    """The result of `proportional_hazards`.

    In its `summary`, `coefficient` is the posterior mean, `hazard_ratio` the posterior median, and
    `probability_of_benefit` the probability that one unit more lowers the hazard.

    Attributes
    ----------
    names : tuple of str
    coefficients : array of shape (draws, *batch, p)
        Log hazard ratios for one unit of each covariate. The chains lie end to end.
    ess : array of shape (*batch, p)
        The effective sample size of each.
    acceptance : array of shape (*batch,)
        The share of the independent proposals that was accepted.
    used_nuts : boolean array of shape (*batch,)
        Whether the draws are those of NUTS instead.
    prior : Prior
        That of the baseline, with the guess that was fitted if it had none.
    """

    process: Prior = column()  # Its own axis is that of the strata.
    sample: Array = column(axes=2)
    ess: Array = column()
    acceptance: Array
    used_nuts: Array
    diverging: Array = column()
    stream: Array = column()
    chains: int = note(default=1)
    coefficient_prior: Given = attached(default=None)

    @property
    def coefficients(self) -> Array:
        return namespace(self.sample).moveaxis(self.sample, -2, 0)

    @property
    def prior(self) -> Prior:
        prior = self.process if self.data.labels else take(self.process, self._rank, 0)
        while prior.shape[:1] == (1,):
            prior = take(prior, 0, 0)
        return prior

    @sided(0, np.inf)
    def hazard_ratio_interval(self, level: float = 0.95, *, side: Side = "both") -> Limits:
        """Equal-tailed limits (lower, upper) for the hazard ratios, each of shape (*batch, p)."""
        xp, (lower, upper) = namespace(self.sample), central_interval(self.coefficients, level)
        with np.errstate(over="ignore"):
            return xp.exp(lower), xp.exp(upper)

    def predict(
        self, new_covariates: Covariates, times: ArrayLike | None = None, *, group: Strata = None
    ) -> Draws:
        """Exact draws of the curves of new subjects.

        All predictions of one fit share its draws, so `compare` takes any two of them as a pair.

        Parameters
        ----------
        new_covariates : frame, dict, or array of shape (rows, p)
            In a dict, one value stands for all rows.
        times : array of shape (times,), optional
            Where the draws are exact. By default the event times, thinned for large data, and even
            steps; the curves are then NaN past the last observation of their stratum.
        group : label, or one for each row, optional
            The stratum. By default each row gets a curve in every stratum.

        Returns
        -------
        Draws
            Of shape (draws, *batch, rows, [groups]).
        """
        fit = self._on_host()
        new = to_host(fit.design.matrix_for(new_covariates))
        strata, labels = fit._strata_for(group, new.shape[-2])
        last = grids.last_times(fit.data)
        grid = fit._grid(times, last[..., strata], strata.size)
        steps = fit._steps(grid, last if times is None else None, strata.size)
        time, hazard, centres = (x.take(strata, axis=-2, mode="clip") for x in steps)
        risk = fit._relative_risks(new).reshape(*steps.hazard.shape[:-2], -1, *(1,) * strata.ndim)
        with np.errstate(over="ignore"):
            survival = np.exp(np.multiply(hazard, -risk, out=hazard), out=hazard)
        return self._as_draws(grid, time, survival, centres, labels, "Predictions")

    def standardize(
        self,
        variable: str,
        values: Sequence[Hashable] | None = None,
        times: ArrayLike | None = None,
    ) -> Draws:
        """The mean curve of the data's rows, had all of them had each value of one variable.

        Each row keeps its weight, its stratum and its other covariates, and counts as a subject:
        so this does not suit data with several rows for one. The rows are taken as given.

        Parameters
        ----------
        variable : str
            A column of the covariates, before any formula is applied.
        values : sequence, optional
            By default its categories, or its distinct values if they are at most 12.
        times : array of shape (times,), optional
            As for `predict`. The default ends when the strata of a third of the rows have ended.

        Returns
        -------
        Draws
            Of shape (draws, *batch, values), with one group a value.
        """
        fit = self._on_host()
        labels = fit.design.values_of(variable)
        if values is not None:
            labels = tuple(dict.fromkeys(np.ravel(np.array(values, object)).tolist()))
        if not labels or (values is None and len(labels) > _MOST_LEVELS):
            raise ValueError(
                f"{variable!r} has {len(labels)} values. Name those to set, as in "
                f"standardize({variable!r}, values=[50, 70])."
            )
        last = grids.last_shared_time(fit.data)[..., None]
        grid = fit._grid(times, last, len(labels))
        time, hazard, centres = fit._steps(grid, last if times is None else None, len(labels))
        centre, by_member = fit._centre()[..., None, :], np.moveaxis(hazard, 0, -3)
        by_member = by_member.reshape(*by_member.shape[:-2], -1)
        curves = [
            each_on_host(_mean_curve, fit.data, x - centre, fit.sample, by_member)
            for x in (fit.design.matrix_with(variable, value) for value in labels)
        ]
        survival = np.moveaxis(np.stack(curves, axis=-2), -3, 0)
        # A step falls when those of the strata do, in proportion to their sizes.
        drops = np.diff(np.minimum(hazard, 10).mean(axis=0), prepend=0) + 1e-300
        centres = np.average(centres, axis=-2, weights=drops, keepdims=True)
        return self._as_draws(grid, time, survival, centres, labels, f"Standardised by {variable}")

    def to_arviz(
        self, *, bins: ArrayLike | None = None, log_likelihood: bool | None = None
    ) -> "Container":
        """The draws as ArviZ's container: an `InferenceData` on 0.x, a `DataTree` on 1.x.

        The posterior has `coefficient` and `hazard_ratio`, along the dimension "covariate".

        Parameters
        ----------
        bins : array of shape (bins,), optional
            Edges of the bins of time on which the pointwise log-likelihood is taken, as in
            `Draws.to_arviz`. The default depends on the times and events alone, so `az.compare`
            can choose among formulas, strata and priors.
        log_likelihood : bool, optional
            Whether to add it. By default up to 20 million numbers, and with a warning beyond.
        """
        fit, pointwise = self._on_host(), None
        data, x = fit.data, fit.design.matrix
        if log_likelihood is None:
            log_likelihood = fit.diverging.size * len(data) <= _MOST_POINTWISE
            if not log_likelihood:
                warn(
                    "The pointwise log-likelihood is left out, being large. Set log_likelihood= to "
                    "True or False."
                )
        if log_likelihood:
            size = (*fit.diverging.shape, len(data), 4)
            boundary.require_memory(size, "The log-likelihood", "Set log_likelihood=False.")
            edges, times = to_arviz.edges_and_times(data, bins)
            survival = np.exp(-fit._baseline(times, quietly=True)[0])
            survival = survival if data.labels else survival[..., 0, :]
            values = binning.log_likelihood(data, survival, times, edges, fit._relative_risks(x))
            pointwise = values, edges
        diverging = np.moveaxis(np.asarray(fit.diverging), -1, 0)
        stats: dict[str, Array] = {"diverging": diverging}
        if not fit.used_nuts.any():
            stats["acceptance_rate"] = fit.acceptance + np.zeros(diverging.shape)
        return to_arviz.container(
            data, x, fit.names, fit.chains, fit.coefficients, stats, pointwise
        )

    def __getitem__(self, position: int) -> Self:
        """The fit of one member on the first batch axis."""
        return super().__getitem__(position)._replace(coefficient_prior=self.coefficient_prior)

    def _on_host(self) -> Self:
        if boundary.is_traced(self):
            raise ValueError(
                "A fit cannot make curves under jit. Make them outside, and pass those."
            )
        return to_host(self)

    def _centre(self) -> Array:
        return centre_and_spread(self.data, self.design.matrix)[0]

    def _relative_risks(self, x: Array) -> np.ndarray:
        """Against the covariates' mean, of shape (draws, *batch, rows)."""
        predictor = self.sample @ np.swapaxes(x - self._centre()[..., None, :], -1, -2)
        return np.exp(np.clip(np.moveaxis(np.asarray(predictor), -2, 0), -700, 700))

    def _grid(self, times: ArrayLike | None, last: Array, curves: int) -> np.ndarray:
        curves = self.diverging.size * max(curves, len(self.data.labels or [0]))
        if times is None:
            grid = grids.default_grid(self.data, last, curves)
        else:
            grid = to_host(as_grid(times))
            grids.warn_if_past(grid, last)
        boundary.require_memory((curves, grid.size), "The draws", _WAY_OUT)
        return grid

    def _baseline(self, grid: Array, quietly: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """−log S of shape (draws, *batch, strata, grid), and the mean time of each of its steps."""
        given = StratifiedPrior(prior=self.process), self.data, self.design.matrix, self.sample
        hazard, centres = each_on_host(draw_hazard, *given, self.stream, grid=grid, quietly=quietly)
        return np.moveaxis(hazard, -3, 0), centres

    def _steps(self, grid: Array, last: Array | None, curves: int) -> _Steps:
        """With `last`, a stratum ends at the last time of the grid that its data reach."""
        # Questions to the draws are compiled for their length, so it should be one of a few.
        size = boundary.padded_size(grid.size, self.diverging.size * curves // 8)
        final = np.full(1, grid.size - 1)
        if last is not None and np.ptp(last) > 0:
            final = np.maximum(count_through(grid, last) - 1, 0)
        place = np.minimum(np.arange(size), final[..., None])
        hazard, centres = (
            np.take_along_axis(x, place[(None,) * (x.ndim - place.ndim)], axis=-1)
            for x in self._baseline(grid)
        )
        return _Steps(np.asarray(grid)[place], hazard, centres)

    def _as_draws(
        self,
        grid: Array,
        time: Array,
        survival: np.ndarray,
        centres: Array,
        labels: tables.Labels,
        name: str,
    ) -> Draws:
        curves = StepCurve(time=time, values=survival, centres=centres, tail="grid", name=name)
        # Predictions share their random numbers by design, and so must not look as if by mistake.
        stream = survival.sum(axis=(0, -1))[..., None].view(np.uint32)
        draws = Draws(
            curves=curves, grid=grid, stream=stream, chains=self.chains, name=name, labels=labels
        )
        return jax.tree.map(jnp.asarray, draws) if boundary.on_device(self) else draws

    def _title(self) -> str:
        by_nuts = "" if boundary.is_traced(self) or not self.used_nuts.any() else " by NUTS"
        draws = self.sample.shape[-2]
        return f"Proportional hazards on a {type(self.process).__name__} ({draws} draws{by_nuts})"

    def _columns(self, level: float) -> tables.Columns:
        beta, (lower, upper) = to_host(self.coefficients), self.hazard_ratio_interval(level)
        with np.errstate(over="ignore"):
            ratio = np.exp(np.median(beta, axis=0))
        return {
            "coefficient": beta.mean(axis=0),
            "sd": beta.std(axis=0, ddof=1),
            "hazard_ratio": ratio,
            "lower": lower,
            "upper": upper,
            "probability_of_benefit": (beta < 0).mean(axis=0),
            "ess": self.ess.round(),
        }


def _mean_curve(data: Lifetimes, x: Matrix, beta: Matrix, hazard: Matrix) -> np.ndarray:
    """`hazard` has the grids of the strata end to end."""
    strata, shares = grids.by_stratum(data), weights_of(data) / weights_of(data).sum()
    failure = sum(
        total_failure(beta, x[rows], shares[rows], own)
        for rows, own in zip(strata, np.split(hazard, len(strata), axis=-1), strict=True)
    )
    return np.minimum.accumulate(np.maximum(1 - failure, 0), axis=-1)
