"""Lung cancer by institution: the full-Bayes twin of Hollander and Korwar (1977).

    shape ~ LogNormal(0, 0.5);  scale ~ LogNormal(log 400 days, 1)
    F_g | shape, scale ~ DirichletProcess(strength 20, guess Weibull(shape, scale))
    lifetime_i | F ~ F_g(i), seen up to its censoring time

The curves integrate out, so NUTS runs on two parameters and the curves are then drawn exactly.
The strength is fixed, as in the paper: times rounded to days would distort a learned one.

Run: python models/hierarchical_groups.py
"""

import arviz as az
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.infer import MCMC, NUTS

import bayessurv as bs

STRENGTH, YEAR = 20.0, 365.0


def model(data):
    shape = numpyro.sample("shape", dist.LogNormal(0, 0.5))
    scale = numpyro.sample("scale", dist.LogNormal(np.log(400), 1))
    prior = bs.DirichletProcess(bs.Weibull(shape, scale), STRENGTH)
    numpyro.factor("evidence", prior.posterior(data).log_evidence.sum())


def main():
    data = bs.datasets.lung("institution")
    run = MCMC(NUTS(model, target_accept_prob=0.9), num_warmup=500, num_samples=1000, num_chains=4)
    run.run(jax.random.key(0), data)
    trace = az.from_numpyro(run, log_likelihood=False)
    print(az.summary(trace))
    print("Divergences:", int(trace.sample_stats["diverging"].sum()))

    # A batch of priors, one for each draw, against the axis of groups.
    guess = bs.Weibull(**{name: np.asarray(x)[:, None] for name, x in run.get_samples().items()})
    curves = bs.DirichletProcess(guess, STRENGTH).posterior(data).sample([YEAR], draws=1, seed=0)[0]
    survival = curves.survival(YEAR)
    columns = {
        "own": bs.kaplan_meier(data).survival(YEAR),
        "empirical_bayes": bs.empirical_bayes_groups(data, strength=STRENGTH).survival(YEAR),
        "full_bayes": survival.mean(axis=0),
        "sd": survival.std(axis=0),
    }
    print(
        "One-year survival by institution:", pd.DataFrame(columns, data.labels).round(3), sep="\n"
    )
    return trace


if __name__ == "__main__":
    numpyro.set_host_device_count(4)
    numpyro.enable_x64()
    trace = main()
