"""Gibbs draws and NUTS, side by side, for intervals."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, to_host
from bayessurv.arrays.node import Node
from bayessurv.arrays.seeds import Seed, seed_words, streams
from bayessurv.arrays.selection import all_values
from bayessurv.curves.draws import Draws
from bayessurv.curves.grids import as_grid
from bayessurv.data.intervals import Intervals
from bayessurv.display import plots, tables
from bayessurv.inference.check import CheckReport, check_of, z_limit
from bayessurv.inference.diagnostics import diagnose, troubles
from bayessurv.inference.interval_posterior import given_intervals
from bayessurv.inference.nuts import Sampler
from bayessurv.priors.prior import Prior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCORES = {"mean_z": "mean", "sd_z": "sd"}


class IntervalCheck(CheckReport):
    """With no closed form, each z-score is a difference between the two samplers."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        ax = plots.axes_or_new(ax)
        scores = {f"Gibbs less NUTS, {what}": self._columns[name] for name, what in _SCORES.items()}
        plots.draw_scores(ax, self._columns["time"], scores, self.threshold)
        ax.set_title("Check passed" if self.passed else "Check failed")
        return ax


@check_of.register
def _check_intervals(
    data: Intervals, prior: Node, times: ArrayLike | None, sampler: Sampler, seed: Seed
) -> CheckReport:
    if not isinstance(prior, Prior):
        raise ValueError("check takes a prior and data, as in bs.check(prior, data), or a fit.")
    posterior = given_intervals(data, prior)
    if times is None:
        ends = np.unique(all_values(posterior.table.time))
        times = np.quantile(ends, np.linspace(0.1, 0.95, 8), method="nearest")
    t = to_host(as_grid(times))
    nuts_seed, gibbs_seed = streams(seed_words(seed), (2,), purpose=3)
    nuts = sampler.sample(prior, data, t, nuts_seed, collapse=False)
    gibbs = posterior.sample(t, -(-len(nuts) // 8) * 8, gibbs_seed)
    centre = gibbs.survival(t).mean(axis=0)
    columns: dict[str, Array] = {"time": t}
    for name, sample in (("gibbs", gibbs), ("nuts", nuts)):
        values = sample.survival(t)
        columns |= {f"{name}_mean": values.mean(axis=0), f"{name}_sd": values.std(axis=0, ddof=1)}
    columns["mean_z"] = _score(gibbs, nuts, lambda values: values, t)
    columns["sd_z"] = _score(gibbs, nuts, lambda values: (values - centre) ** 2, t)
    for prefix, sample in (("gibbs_", gibbs), ("", nuts)):
        rhat, ess = (diagnose(sample.survival(t), sample.chains, what) for what in ("rhat", "bulk"))
        columns |= {f"{prefix}r_hat": rhat, f"{prefix}ess": ess}
    flat = tables.keyed(columns, nuts.fit_shape, nuts.labels, t.size)
    threshold = z_limit(len(_SCORES) * rhat.size)
    problems = [
        f"Gibbs and NUTS differ in the {what} by {np.abs(flat[name]).max():.1f} standard errors."
        for name, what in _SCORES.items()
        if not (np.abs(flat[name]) <= threshold).all()
    ]
    assert nuts.origin is not None
    divergences = int(nuts.origin.sample_stats["diverging"].sum())
    problems += [f"NUTS: {text}" for text in troubles(divergences, rhat, ess, sampler.chains)]
    problems += [f"Gibbs: {x}" for x in troubles(0, flat["gibbs_r_hat"], flat["gibbs_ess"], 1)]
    heading = f"Check of {posterior.prior!r}"
    return IntervalCheck(threshold, divergences, tuple(problems), nuts, heading, flat)


def _score(first: Draws, second: Draws, quantity: Callable[[Array], Array], t: Array) -> Array:
    """The difference of the two samples' means of a quantity, in Monte Carlo standard errors."""
    means, noise = [], np.zeros(())
    for sample in (first, second):
        values = quantity(sample.survival(t))
        ess = np.nan_to_num(diagnose(values, sample.chains, "mean"), nan=len(values))
        means.append(values.mean(axis=0))
        noise = noise + values.var(axis=0) / ess
    return (means[0] - means[1]) / np.maximum(np.sqrt(noise), 1e-14)
