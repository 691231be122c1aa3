"""Inspection data: how often Turnbull's band covers, and Gibbs sampling beside NUTS.

python benchmarks/inspection.py band [runs] [draws]
python benchmarks/inspection.py samplers
"""

import sys
import time
import warnings

import numpy as np

import bayessurv as bs

TRUTHS = {
    "exponential": bs.Weibull(1, 1),
    "wear-out": bs.Weibull(2, 1),
    "early failure": bs.Weibull(0.7, 1),
    "lognormal": bs.LogNormal(0, 1),
}
UNITS, SHARES = 100, np.linspace(0.15, 0.65, 6)


def band(runs=100, draws=100):
    """Inspections a quarter of the median apart, at each unit's own offset or all at once."""
    random = np.random.default_rng(0)
    for name, truth in TRUTHS.items():
        for design, offsets in (("own offsets", UNITS), ("shared", 1)):
            life, gap = truth.quantile(random.random((runs, UNITS))), truth.median() / 4
            offset = gap * random.random((runs, offsets))
            upper = offset + gap * np.ceil((life - offset) / gap)
            fit = bs.turnbull(bs.Intervals(np.maximum(upper - gap, 0), upper))
            lower, upper = fit.band(truth.quantile(SHARES), draws=draws, seed=1)
            covers = ((lower <= 1 - SHARES) & (upper >= 1 - SHARES)).all(axis=1).mean()
            width = np.mean(upper - lower)
            print(f"{name:14} {design:12} covers {covers:.1%}, width {width:.3f}", flush=True)


def samplers():
    """CPU seconds of a first call on the turbine wheels, compilation included."""
    import arviz as az

    wheels, prior = bs.datasets.turbine(), bs.DirichletProcess()
    t = np.unique(wheels.lower)[1:]
    warnings.simplefilter("ignore", bs.ConvergenceWarning)
    for name, sample in (
        ("Gibbs", lambda: prior.posterior(wheels).sample(t, seed=0)),
        ("NUTS", lambda: bs.mcmc(prior, wheels, times=t, seed=0)),
    ):
        start = time.process_time()
        draws = sample()
        seconds = time.process_time() - start
        ess = az.ess(draws.to_arviz(log_likelihood=False, predictive=False))["survival"].min()
        print(f"{name}: {seconds:.1f} s, least ESS {float(ess):.0f}", flush=True)


if __name__ == "__main__":
    samplers() if sys.argv[1:] == ["samplers"] else band(*map(int, sys.argv[2:]))
