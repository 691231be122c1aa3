"""The closed form, exact draws and NUTS, side by side."""

import dataclasses
import functools
import warnings
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, to_host
from bayessurv.arrays.node import Node
from bayessurv.arrays.seeds import Seed, seed_words, streams
from bayessurv.arrays.selection import all_values
from bayessurv.curves.draws import Draws
from bayessurv.curves.grids import as_grid
from bayessurv.data.counting.tabulate import risk_table
from bayessurv.data.lifetimes import Lifetimes, as_lifetimes
from bayessurv.data.rows import Rows
from bayessurv.display import plots, tables
from bayessurv.inference import diagnostics
from bayessurv.inference.evidence import RoundingWarning
from bayessurv.inference.modelling import with_guess
from bayessurv.inference.nuts import Sampler
from bayessurv.priors.course import raw_moments, variance_of
from bayessurv.priors.credible import differences_at
from bayessurv.priors.posterior import Posterior
from bayessurv.priors.prior import Prior

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# The chance that a correct result fails on some z-score, over all of them together.
_FALSE_ALARM = 0.001
_SCORES = {
    "exact_mean_z": "exact draws, mean",
    "exact_sd_z": "exact draws, sd",
    "nuts_mean_z": "NUTS, mean",
    "nuts_sd_z": "NUTS, sd",
}


@dataclasses.dataclass(frozen=True, repr=False)
class CheckReport:
    """The result of `check`.

    Attributes
    ----------
    passed : bool
    problems : tuple of str
        Why it did not pass.
    threshold : float
        The largest |z| allowed.
    divergences : int
    draws : Draws
        The NUTS run.
    """

    threshold: float
    divergences: int
    problems: tuple[str, ...]
    draws: Draws
    _heading: str
    _columns: dict[str, np.ndarray]

    @property
    def passed(self) -> bool:
        return not self.problems

    def to_frame(self) -> "pd.DataFrame":
        """One row a curve and time: three means and sds, four z-scores, R-hat and bulk ESS."""
        return tables.as_frame(self._columns)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the z-scores against time, between the limits of the verdict."""
        ax = plots.axes_or_new(ax)
        scores = {label: self._columns[name] for name, label in _SCORES.items()}
        plots.draw_scores(ax, self._columns["time"], scores, self.threshold)
        ax.set_title("Check passed" if self.passed else "Check failed")
        return ax

    def _verdict(self) -> str:
        if not self.passed:
            return f"FAILED. {' '.join(self.problems)}"
        largest = max(np.abs(z).max() for name, z in self._columns.items() if name.endswith("_z"))
        return f"PASSED. Largest |z| {largest:.2f}, limit {self.threshold:.2f}; no divergences."

    def __repr__(self) -> str:
        return "\n".join([self._heading, tables.as_text(self._columns), self._verdict()])

    def _repr_html_(self) -> str:
        return tables.as_html(f"{self._heading}: {self._verdict()}", self._columns)


def z_limit(scores: int) -> float:
    """Bonferroni's two-sided limit for this many z-scores."""
    return -NormalDist().inv_cdf(_FALSE_ALARM / (2 * scores))


def check(
    prior: Node,
    data: Rows | ArrayLike | None = None,
    event: ArrayLike | None = None,
    *,
    times: ArrayLike | None = None,
    draws: int = 1000,
    chains: int = 4,
    warmup: int = 500,
    seed: Seed = None,
    progress: bool | None = None,
) -> CheckReport:
    """Test the closed-form posterior against exact draws and against NUTS.

    NUTS runs on the full prior times likelihood, and shares neither a conjugate result nor the
    risk table with the closed form. The check passes if every mean and standard deviation lies
    within a limit in Monte Carlo standard errors, set by Bonferroni's rule for one false alarm in
    a thousand, and NUTS has converged. With hyperpriors, the closed form is averaged over the
    draws of a collapsed run, whose own Monte Carlo error is counted.

    Parameters
    ----------
    prior : Prior
    data : Lifetimes, or times of shape (*batch, n) with `event`
    times : array of shape (times,), optional
        By default up to eight event times, spread over the data.
    draws, chains, warmup, seed, progress
        As for `mcmc`. There are ``chains * draws`` exact draws too.
    """
    subject = prior if data is None else data
    if data is not None and (event is not None or not isinstance(data, Rows)):
        subject = as_lifetimes(data, event)
    sampler = Sampler(draws, chains, warmup, progress=progress, roomy=False)
    return check_of(subject, prior, times, sampler, seed)


@functools.singledispatch
def check_of(
    subject: object, prior: Node, times: ArrayLike | None, sampler: Sampler, seed: Seed
) -> CheckReport:
    """What `check` does. A room with another kind of data, or a fit, registers its own way."""
    if not isinstance(prior, Prior) or not isinstance(subject, Rows):
        raise ValueError("check takes a prior and data, as in bs.check(prior, data), or a fit.")
    data, chains, draws = to_host(as_lifetimes(subject)), sampler.chains, sampler.draws
    t = to_host(_default_times(data) if times is None else as_grid(times))
    nuts_seed, exact_seed = streams(seed_words(seed), (2,), purpose=3)
    prior = to_host(with_guess(prior, data))

    @functools.cache
    def reference() -> tuple[_ClosedForm, dict[str, Array]]:
        if prior.unknowns:
            exact = sampler.sample(prior, data, t, exact_seed, collapse=True)
            given = prior.padded_to(len(exact.fit_shape)).with_values(exact.parameters)
            closed = _ClosedForm(given.posterior(data), t, exact.chains)
        else:
            posterior = prior.posterior(data)
            exact = posterior.sample(t, chains * draws, exact_seed)
            closed = _ClosedForm(posterior, t, None)
        return closed, closed.score(exact, "exact")

    if not prior.unknowns:  # NumPyro cannot trace two models at once.
        sampler.meanwhile = reference
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RoundingWarning)  # Nothing is being learned here.
        nuts = sampler.sample(prior, data, t, nuts_seed, collapse=False)
        closed, of_exact = reference()
    assert nuts.origin is not None
    columns = {"time": t, "mean": closed.mean, "sd": np.sqrt(closed.variance)}
    columns |= of_exact | closed.score(nuts, "nuts")
    rhat, ess = (diagnostics.diagnose(nuts.survival(t), chains, what) for what in ("rhat", "bulk"))
    flat = tables.keyed(columns | {"r_hat": rhat, "ess": ess}, nuts.fit_shape, nuts.labels, t.size)
    threshold = z_limit(len(_SCORES) * rhat.size)
    problems = [
        f"The closed form differs from {label} by {np.abs(flat[name]).max():.1f} standard errors."
        for name, label in _SCORES.items()
        if not (np.abs(flat[name]) <= threshold).all()
    ]
    divergences = int(nuts.origin.sample_stats["diverging"].sum())
    problems += diagnostics.troubles(divergences, rhat, ess, chains)
    return CheckReport(threshold, divergences, tuple(problems), nuts, f"Check of {prior!r}", flat)


def _default_times(data: Lifetimes) -> Array:
    table = risk_table(data)
    time, deaths = all_values(table.time), all_values(table.deaths)
    chosen = time[deaths > 0] if deaths.any() else time
    return as_grid(np.quantile(chosen, np.linspace(0.05, 0.95, 8), method="nearest"))


class _ClosedForm:
    """The moments that the samples should have; with `chains`, averaged over the first axis."""

    def __init__(self, posterior: Posterior, t: Array, chains: int | None) -> None:
        mean, differences = posterior.survival(t), differences_at(posterior._process(), t)
        variance, (second, third, fourth) = variance_of(*differences[:2]), raw_moments(differences)
        self.t = t
        self.mean_noise = self.variance_noise = np.zeros(())
        if chains is not None:
            variance = variance + (mean - mean.mean(axis=0)) ** 2
            self.mean_noise, self.variance_noise = (
                np.nan_to_num(x.var(axis=0) / diagnostics.diagnose(x, chains, "mean"))
                for x in (mean, variance)
            )
            moments = (mean, variance, second, third, fourth)
            mean, variance, second, third, fourth = (x.mean(axis=0) for x in moments)
        self.mean, self.variance = mean, variance
        # A sample that misses a rare, large jump understates the error of its variance. The
        # closed form does not, where rounding leaves its fourth moment any digits.
        spread = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4 - variance**2
        self.square_variance = np.where(spread > 1e-12 * fourth, spread, 0)

    def score(self, sample: Draws, name: str) -> dict[str, Array]:
        values, chains = sample.survival(self.t), sample.chains

        def z(values: Array, target: Array, variance: Array, noise: Array | float) -> np.ndarray:
            ess = np.nan_to_num(diagnostics.diagnose(values, chains, "mean"), nan=len(values))
            error = np.sqrt(np.maximum(values.var(axis=0), variance) / ess + noise)
            return (values.mean(axis=0) - target) / np.maximum(error, 1e-14)

        squares = (values - self.mean) ** 2
        return {
            f"{name}_mean": values.mean(axis=0),
            f"{name}_sd": values.std(axis=0, ddof=1),
            f"{name}_mean_z": z(values, self.mean, self.variance, self.mean_noise),
            f"{name}_sd_z": z(squares, self.variance, self.square_variance, self.variance_noise),
        }
