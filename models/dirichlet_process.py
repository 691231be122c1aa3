"""A Dirichlet process for remission under 6-MP, by NUTS and in closed form.

    F ~ DirichletProcess(strength 5, guess Exponential(mean 30 weeks))
    lifetime_i | F ~ F, seen up to its censoring time

Run: python models/dirichlet_process.py
"""

import arviz as az
import jax
import numpy as np
import numpyro
from numpyro.infer import MCMC, NUTS

import bayessurv as bs

PRIOR = bs.DirichletProcess(bs.Exponential(rate=1 / 30), strength=5)
TIMES = np.array([6.0, 10, 20, 30])


def model(data):
    curve = bs.latent_curve("curve", PRIOR, data, times=TIMES)
    numpyro.factor("likelihood", curve.log_likelihood().sum())
    numpyro.deterministic("survival", curve.survival(TIMES))


def main():
    data = bs.datasets.gehan().select("6-MP")
    run = MCMC(NUTS(model, target_accept_prob=0.9), num_warmup=500, num_samples=1000, num_chains=4)
    run.run(jax.random.key(0), data)
    trace = az.from_numpyro(
        run, log_likelihood=False, coords={"time": TIMES}, dims={"survival": ["time"]}
    )
    print(az.summary(trace, var_names=["survival"]))
    print("Divergences:", int(trace.sample_stats["diverging"].sum()))
    print("Closed-form mean:", PRIOR.posterior(data).survival(TIMES).round(3))
    return trace


if __name__ == "__main__":
    numpyro.set_host_device_count(4)
    numpyro.enable_x64()
    trace = main()
