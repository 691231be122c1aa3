"""Progression or death first, in patients under 40 with monoclonal gammopathy.

    F ~ DirichletProcess(strength 3, guess Exponential(mean 30 years) × shares 0.6 and 0.4)
    (lifetime_i, cause_i) | F ~ F, seen up to its censoring time

Run: python models/competing_risks.py
"""

import arviz as az
import jax
import numpy as np
import numpyro
from numpyro.infer import MCMC, NUTS

import bayessurv as bs

PRIOR = bs.DirichletProcess(bs.Exponential(rate=1 / 360), strength=3)
SHARES = {"death": 0.6, "progression": 0.4}
TIMES = np.array([120.0, 240])


def model(data):
    risks = bs.latent_risks("curve", PRIOR, data, SHARES, times=TIMES)
    numpyro.factor("likelihood", risks.log_likelihood().sum())
    numpyro.deterministic("incidence", risks.incidence(TIMES))


def main():
    table = bs.datasets.columns("mgus2")
    young = table["age"] < 40
    data = bs.CompetingRisks(table["months"][young], table["outcome"][young], censored="censored")
    run = MCMC(NUTS(model, target_accept_prob=0.9), num_warmup=500, num_samples=1000, num_chains=4)
    run.run(jax.random.key(0), data)
    coords, dims = {"cause": list(data.causes), "time": TIMES}, {"incidence": ["cause", "time"]}
    trace = az.from_numpyro(run, log_likelihood=False, coords=coords, dims=dims)
    print(az.summary(trace, var_names=["incidence"]))
    print("Divergences:", int(trace.sample_stats["diverging"].sum()))
    closed = PRIOR.posterior(data, shares=SHARES).incidence(TIMES)
    print("Closed-form mean:", closed.ravel().round(3))
    return trace


if __name__ == "__main__":
    numpyro.set_host_device_count(4)
    numpyro.enable_x64()
    trace = main()
