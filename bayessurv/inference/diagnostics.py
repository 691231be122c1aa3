"""Convergence diagnostics, from ArviZ."""

import math
import warnings

import numpy as np

from bayessurv.arrays.boundary import Array, to_host
from bayessurv.curves.draws import Draws
from bayessurv.display.arviz import import_arviz

LARGEST_RHAT = 1.01
LEAST_ESS_PER_CHAIN = 100


class ConvergenceWarning(UserWarning):
    """NUTS may not have sampled the posterior well."""


def diagnose(values: Array, chains: int, what: str) -> np.ndarray:
    """ "rhat", "bulk" ESS or "mean" ESS along the first axis; NaN where the values are constant."""
    import xarray as xr

    az = import_arviz()
    columns = values.reshape(chains, len(values) // chains, -1)
    varies = np.ptp(columns, axis=(0, 1)) > 0
    result = np.full(varies.shape, np.nan)
    if varies.any():
        if what == "rhat" and chains == 1:  # The halves of one chain can still disagree.
            half = columns.shape[1] // 2
            columns = columns[0, : 2 * half].reshape(2, half, -1)
        data = xr.Dataset({"x": (("chain", "draw", "column"), columns[..., varies])})
        with np.errstate(invalid="ignore", divide="ignore"):
            found = az.rhat(data) if what == "rhat" else az.ess(data, method=what)
        result[varies] = found["x"].values
    return result.reshape(values.shape[1:])


def troubles(divergences: int, rhat: np.ndarray, ess: np.ndarray, chains: int) -> list[str]:
    """What is wrong with a run, each with what to try."""
    found = []
    if divergences:
        found.append(
            f"{divergences} transitions diverged: raise target_accept towards 0.99, and see that "
            "the guess is on the data's scale."
        )
    if (rhat > LARGEST_RHAT).any():
        found.append(f"R-hat reaches {np.nanmax(rhat):.3f}: raise warmup and draws.")
    if (ess < LEAST_ESS_PER_CHAIN * chains).any():
        found.append(f"The effective sample size falls to {np.nanmin(ess):.0f}: raise draws.")
    return found


def warn_of_trouble(sample: Draws) -> None:
    assert sample.origin is not None
    times = sample.times[np.unique(np.linspace(0, sample.times.size - 1, 20).astype(int))]
    stats, count = sample.origin.sample_stats, sample.shape[0]
    # Members that have chains of their own are judged apart.
    diverging = stats.get("member_diverging", stats["diverging"])
    batch = diverging.shape[1:]
    values = to_host(sample.survival(times)).reshape(count, *batch, -1)
    if sample.parameters:
        values = np.column_stack([values, *sample.parameters.values()])
    rhat, ess = (diagnose(values, sample.chains, what) for what in ("rhat", "bulk"))
    found = troubles(int(diverging.sum()), rhat, ess, sample.chains)
    if found and batch:
        poor = [
            str(list(at))
            for at in np.ndindex(batch)
            if troubles(int(diverging[:, *at].sum()), rhat[at], ess[at], sample.chains)
        ]
        listed = ", ".join(poor[:10]) + ", ..." * (len(poor) > 10)
        found.append(f"This concerns {len(poor)} of {math.prod(batch)} members: {listed}.")
    if found:
        warnings.warn(" ".join(found), ConvergenceWarning, stacklevel=3)
