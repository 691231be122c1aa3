"""Proportional hazards: its speed beside its peers, and simulation-based calibration.

    python benchmarks/regression.py [speed] [large] [numpyro] [defaults] [calibration]

Times are CPU times, summed over the cores, so that other work on the machine matters little.
"""

import resource
import runpy
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import bayessurv as bs

IMPORTS = "import jax, pandas, matplotlib.pyplot"
WHOLE = """
import runpy, bayessurv as bs
print(bs.proportional_hazards(*runpy.run_path({path!r})["trial"]({rows})).summary())
"""


def trial(rows, covariates=10, batch=(), tick=1):
    """Whole days, or ticks of so many, of which about 43% end in an event."""
    random = np.random.default_rng(0)
    x = random.normal(size=(*batch, rows, covariates))
    x[..., ::2] = x[..., ::2] > 0.5
    life = (
        5000 * random.weibull(1.2, x.shape[:-1]) * np.exp(-x @ np.linspace(-0.3, 0.3, covariates))
    )
    loss = random.uniform(500, 6000, life.shape)
    return bs.Lifetimes(np.ceil(np.minimum(life, loss) / tick), life <= loss), x


def seconds(task, repeats=3):
    def once():
        start = time.process_time()
        task()
        return time.process_time() - start

    return min(once() for _ in range(repeats))


def process(program):
    """The CPU time of a new process, and a bound on its memory in GB, which counts earlier ones."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-c", program], stdout=subprocess.DEVNULL, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    unit = 1e9 if sys.platform == "darwin" else 1e6
    return sum(after[:2]) - sum(before[:2]), after.ru_maxrss / unit


def report(name, wait, peer=None, peer_name="", limit=None):
    ratio = "" if peer is None else f"{wait / peer:6.2f} × {peer_name}"
    verdict = (
        "" if limit is None else f", limit {limit}: {'met' if wait / peer <= limit else 'MISSED'}"
    )
    print(f"{name:52} {wait:6.2f} s {ratio}{verdict}", flush=True)


def speed():
    import arviz as az
    import pandas as pd
    from lifelines import CoxPHFitter

    data, x = trial(3000)
    gammas = seconds(lambda: np.random.default_rng(0).gamma(2.0, size=(4000, 330)), 7)
    for prior in (bs.DirichletProcess(), bs.HomogeneousProcess(), None):
        fit = bs.proportional_hazards(data, x, prior)
        ess = min(float(az.ess(beta.reshape(4, -1))) for beta in fit.coefficients.T)
        wait = seconds(lambda prior=prior: bs.proportional_hazards(data, x, prior))
        report(
            f"3,000 rows, {type(fit.prior).__name__}, ESS {ess:.0f}", wait, gammas, "the gammas", 25
        )
    frame = pd.DataFrame(x).assign(time=data.time, event=data.event)
    lifelines = seconds(lambda: CoxPHFitter().fit(frame, "time", "event"))
    report(
        "The default prior",
        seconds(lambda: bs.proportional_hazards(data, x)),
        lifelines,
        "lifelines",
    )
    report("bs.cox", seconds(lambda: bs.cox(data, x)), lifelines, "lifelines")
    report("A subject's curve", seconds(lambda: fit.predict(x[:1]), 1))
    yearly = trial(3000, tick=365)
    report("Times in whole years", seconds(lambda: bs.proportional_hazards(*yearly), 1))
    trials = trial(200, 2, batch=(100,))
    report("100 trials of 200 rows", seconds(lambda: bs.proportional_hazards(*trials), 1))
    programs = IMPORTS, WHOLE.format(path=__file__, rows=3000)
    imports, whole = np.min([[process(p)[0] for p in programs] for _ in range(2)], axis=0)
    report("3,000 rows, a whole process", whole, imports, "the imports", 5)


def large():
    for rows in (10_000, 100_000):
        wait, memory = process(WHOLE.format(path=__file__, rows=rows))
        report(f"{rows:,} rows, a whole process, at most {memory:.2f} GB", wait, 60, "a minute", 1)


def numpyro():
    """The full model of models/proportional_hazards.py, for as many draws."""
    import jax
    from numpyro.infer import MCMC, NUTS

    model = runpy.run_path(Path(__file__).parents[1] / "models" / "proportional_hazards.py")[
        "model"
    ]
    (data, x), prior = trial(3000), bs.GammaProcess(strength=0.1)
    run = MCMC(
        NUTS(model, target_accept_prob=0.9), num_warmup=500, num_samples=4000, progress_bar=False
    )

    def sample():
        run.run(jax.random.key(0), data, x)
        jax.block_until_ready(run.get_samples())

    with jax.enable_x64(True):
        theirs = seconds(sample, 1)
    ours = seconds(lambda: bs.proportional_hazards(data, x, prior), 1)
    report("The NumPyro program, 3,000 rows", theirs, ours, "our first call")


def defaults(runs=12):
    """How far the baseline's prior moves a coefficient of 1 from Cox's estimate."""
    priors = {"default": None, "Dirichlet": bs.DirichletProcess(), "gamma": bs.GammaProcess()}
    print("The mean shift, and the posterior's sd, in Cox's standard errors")
    for strata, shape in ((1, 1), (1, 0.25), (1, 3), (4, 1), (20, 1)):
        random = np.random.default_rng(0)
        x = random.normal(size=(runs, 200, 1))
        life = random.exponential(np.exp(-x[..., 0]))
        loss = random.exponential(4, life.shape)
        time, group = np.minimum(life, loss) ** (1 / shape), np.arange(200) % strata
        data, found = bs.Lifetimes(time, life <= loss, group=group), []
        cox = bs.cox(data, x)
        for name, prior in priors.items():
            with warnings.catch_warnings(action="ignore", category=bs.AssumptionWarning):
                beta = bs.proportional_hazards(data, x, prior, draws=1000).coefficients
            scores = (beta - cox.coefficients) / cox.standard_errors
            found.append(f"{name} {scores.mean():+.2f} ({scores.std(axis=0).mean():.2f})")
        print(f"200 rows, {strata:2} strata, Weibull shape {shape:4}:", *found, sep="  ")


def calibration(runs=500, rows=12, draws=48):
    """Ranks of the truth among the draws, for data from the prior (Talts et al. 2018)."""
    from calibration import CELLS, PRIORS, TIMES
    from numpyro.distributions import Normal
    from scipy import stats

    print("p-values of uniformity for two coefficients, and a subject's survival at two times")
    for seed, (name, prior) in enumerate(PRIORS.items()):
        random = np.random.default_rng(seed)
        x, beta = random.normal(size=(rows, 2)), random.normal(size=(runs, 2))
        risk = np.exp(beta @ (x - x.mean(axis=0)).T)
        curves = prior.sample(CELLS, runs, seed)
        levels = random.random((runs, rows)) ** (1 / risk)
        cell = [
            np.searchsorted(-s, -u) for s, u in zip(curves.survival(CELLS), levels, strict=True)
        ]
        life, loss = np.append(CELLS, np.inf)[cell], random.uniform(0.3, CELLS[-1], (runs, rows))
        data = bs.Lifetimes(np.minimum(life, loss), life <= loss)
        fit = bs.proportional_hazards(data, x, prior, None, Normal(), draws, seed + 100)
        with warnings.catch_warnings(action="ignore", category=bs.AssumptionWarning):
            survival = fit.predict(x[:1], TIMES).survival(TIMES)[:, :, 0]
        truth = np.column_stack([beta, curves.survival(TIMES) ** risk[:, :1]])
        ranks = np.sum(np.concatenate([fit.coefficients, survival], axis=-1) < truth, axis=0)
        counts = [np.bincount(r * 7 // (draws + 1), minlength=7) for r in ranks.T]
        print(
            f"{name:12} {runs} runs: {stats.chisquare(counts, axis=1).pvalue.round(3)}", flush=True
        )


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (speed, large, numpyro, defaults, calibration)}
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
