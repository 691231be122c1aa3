"""A fit beside NUTS on the full model, which integrates nothing out."""

from typing import TYPE_CHECKING

import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, to_host
from bayessurv.arrays.node import Node
from bayessurv.arrays.seeds import Seed, seed_words, streams
from bayessurv.curves.from_arrays import step_draws
from bayessurv.curves.grids import as_grid
from bayessurv.display import coefficients, tables
from bayessurv.inference import diagnostics
from bayessurv.inference.check import CheckReport, check_of, z_limit
from bayessurv.inference.latent import latent_curve
from bayessurv.inference.modelling import import_numpyro
from bayessurv.inference.nuts import Sampler
from bayessurv.regression.coefficient_prior import CoefficientPrior
from bayessurv.regression.fit import ProportionalHazards
from bayessurv.regression.grids import last_times
from bayessurv.regression.inputs import centre_and_spread
from bayessurv.regression.nuts import run_nuts
from bayessurv.regression.sampling import rough_shape

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCORES = {"mean_z": "mean", "sd_z": "standard deviation"}


class RegressionCheck(CheckReport):
    """With a row for each coefficient, and for the baseline at each time and in each stratum."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each quantity's z-scores, between the limits of the verdict."""
        scores = {label: self._columns[name] for name, label in _SCORES.items()}
        ax = coefficients.draw_scores(ax, list(self._columns["quantity"]), scores, self.threshold)
        ax.set_title("Check passed" if self.passed else "Check failed")
        return ax


@check_of.register
def check_fit(
    fit: ProportionalHazards, prior: Node, times: ArrayLike | None, sampler: Sampler, seed: Seed
) -> CheckReport:
    """Both sides are samples, so a z-score counts the Monte Carlo errors of both."""
    if fit.shape:
        raise ValueError("check takes one fit. Take a member of the batch, as in bs.check(fit[0]).")
    given, fit = fit.coefficient_prior, to_host(fit)
    data, labels = fit.data, fit.data.labels
    if times is None:
        shared = data.time[data.time <= last_times(data).min()]
        times = np.quantile(shared, [0.25, 0.5, 0.75], method="nearest")
    t = to_host(as_grid(times))
    centre, spread = centre_and_spread(data, fit.design.matrix)
    x, law = fit.design.matrix - centre, CoefficientPrior(given, fit.names, spread)

    def full_model(free: Array) -> Array:
        beta, log_prior = law.at(free)
        baseline = latent_curve("baseline", fit.prior, data, t)
        import_numpyro().deterministic("survival", baseline.survival(t))
        return log_prior + baseline.log_likelihood(x @ beta[0]).sum()

    shape = rough_shape(law, data, x / spread)
    sites, diverging = run_nuts(full_model, shape, sampler, streams(seed_words(seed), (), 7))
    exact = np.exp(-fit._baseline(t, quietly=True)[0])
    ours, theirs = (
        np.column_stack([beta, survival.reshape(len(beta), -1)])
        for beta, survival in ((fit.sample, exact), (law.at(sites["free"])[0], sites["survival"]))
    )
    where = [""] if labels is None else [f" in {label}" for label in labels]
    names = [*fit.names, *(f"baseline at {time:.4g}{end}" for end in where for time in t)]
    rhat, ess = (diagnostics.diagnose(theirs, sampler.chains, what) for what in ("rhat", "bulk"))
    columns: tables.Columns = {"quantity": np.array(names)}
    columns |= _compared(ours, fit.chains, theirs, sampler.chains) | {"r_hat": rhat, "ess": ess}

    threshold = z_limit(len(_SCORES) * len(names))
    problems = [
        f"The {label} of {names[worst]} differs from NUTS by {size[worst]:.1f} standard errors."
        for name, label in _SCORES.items()
        for size in [np.abs(columns[name])]
        for worst in [int(size.argmax())]
        if not size[worst] <= threshold
    ]
    divergences = int(diverging.sum())
    problems += diagnostics.troubles(divergences, rhat, ess, sampler.chains)
    draws = step_draws(t, sites["survival"], chains=sampler.chains, labels=labels)
    heading = f"Check of proportional hazards on {fit.prior!r}"
    return RegressionCheck(threshold, divergences, tuple(problems), draws, heading, columns)


def _compared(ours: Array, our_chains: int, theirs: Array, their_chains: int) -> tables.Columns:
    def z(first: Array, second: Array) -> Array:
        # The two have one variance if they agree, and the larger has seen more of the rare jumps.
        variance, shares = np.maximum(first.var(axis=0), second.var(axis=0)), 0.0
        for values, chains in ((first, our_chains), (second, their_chains)):
            shares += 1 / np.nan_to_num(
                diagnostics.diagnose(values, chains, "mean"), nan=len(values)
            )
        gap = first.mean(axis=0) - second.mean(axis=0)
        return gap / np.maximum(np.sqrt(variance * shares), 1e-14)

    return {
        "mean": ours.mean(axis=0),
        "sd": ours.std(axis=0, ddof=1),
        "nuts_mean": theirs.mean(axis=0),
        "nuts_sd": theirs.std(axis=0, ddof=1),
        "mean_z": z(ours, theirs),
        "sd_z": z(*((x - x.mean(axis=0)) ** 2 for x in (ours, theirs))),
    }
