"""Simulation-based calibration (Talts et al. 2018) of the exact sampler and of NUTS.

    python benchmarks/calibration.py

Draw a curve from the prior, draw censored data from that curve, and rank the curve's survival among
the posterior draws. If prior, likelihood and sampler agree, the ranks are uniform.

A curve of these priors is all jumps, and ties in the data come from its atoms. So the data's cells
must be fine enough that two deaths in one cell are as good as surely one atom.
"""

import numpy as np
from scipy import stats

import bayessurv as bs

GUESS = bs.Exponential(1.0)
PRIORS = {
    "Dirichlet": bs.DirichletProcess(GUESS, 3.0),
    "gamma": bs.GammaProcess(GUESS, 3.0),
    "homogeneous": bs.HomogeneousProcess(GUESS, 3.0),
    "beta-Stacy": bs.BetaStacyProcess(GUESS, [2.0, 10.0], breaks=[0.5]),
}
CELLS = np.arange(1, 1441) / 960
TIMES = CELLS[[383, 959]]
DRAWS, BINS = 49, 10


def simulate(prior, runs, n, seed):
    """Survival at TIMES of `runs` curves from the prior, and a censored sample from each."""
    random, curves = np.random.default_rng(seed), prior.sample(CELLS, runs, seed)
    levels = random.random((runs, n))
    cell = np.stack(
        [np.searchsorted(-s, -u) for s, u in zip(curves.survival(CELLS), levels, strict=True)]
    )
    life, loss = np.append(CELLS, np.inf)[cell], random.uniform(0.3, CELLS[-1], (runs, n))
    return curves.survival(TIMES), bs.Lifetimes(np.minimum(life, loss), life <= loss)


def uniformity(truth, draws):
    """For each time, the p-value of a chi-square test that the truth's ranks are uniform."""
    ranks = np.sum(draws < truth, axis=0) * BINS // (DRAWS + 1)
    return np.array([stats.chisquare(np.bincount(r, minlength=BINS)).pvalue for r in ranks.T])


def exact(prior, runs, seed, fitted_prior=None):
    truth, data = simulate(prior, runs, 12, seed)
    posterior = (fitted_prior or prior).posterior(data)
    return uniformity(truth, posterior.sample(TIMES, DRAWS, seed + 1).survival(TIMES))


def nuts(prior, runs, seed):
    """All the data sets run as one batch, and the chains are thinned."""
    truth, data = simulate(prior, runs, 4, seed)
    draws = bs.mcmc(prior, data, times=TIMES, draws=5 * DRAWS, chains=2, warmup=200, seed=seed + 1)
    return uniformity(truth, draws.survival(TIMES)[::10])


if __name__ == "__main__":
    print(f"p-values of uniformity for S({TIMES[0]:g}) and S({TIMES[1]:g})")
    for seed, (name, prior) in enumerate(PRIORS.items()):
        print(
            f"{name:12} exact, 10,000 runs: {exact(prior, 10_000, 4 * seed).round(3)}", flush=True
        )
        print(
            f"{name:12} NUTS, 200 runs:     {nuts(prior, 200, 4 * seed + 2).round(3)}", flush=True
        )
