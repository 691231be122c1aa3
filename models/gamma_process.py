"""A gamma process for the life of generator fans, by NUTS and in closed form.

    −log S has independent gamma increments of rate 10, with E S(t) = exp(−t / 30,000 hours)
    lifetime_i | S ~ S, seen up to its censoring time

Run: python models/gamma_process.py
"""

import arviz as az
import jax
import numpy as np
import numpyro
from numpyro.infer import MCMC, NUTS

import bayessurv as bs

PRIOR = bs.GammaProcess(bs.Exponential(rate=1 / 30_000), strength=10)
TIMES = np.array([2000.0, 5000, 8000, 10_000])


def model(data):
    curve = bs.latent_curve("curve", PRIOR, data, times=TIMES)
    numpyro.factor("likelihood", curve.log_likelihood().sum())
    numpyro.deterministic("survival", curve.survival(TIMES))


def main():
    data = bs.datasets.genfan()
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
