"""A simple homogeneous process for Kaplan and Meier's example, by NUTS and in closed form.

    −log S has the Lévy density τ exp(−τz) / (1 − exp(−z)) per unit of 0.1 t, with τ = 1
    lifetime_i | S ~ S, seen up to its censoring time

The increments have no closed density, so NUTS uses a beta law of the same mean on small cells.

Run: python models/homogeneous_process.py
"""

import arviz as az
import jax
import numpy as np
import numpyro
from numpyro.infer import MCMC, NUTS

import bayessurv as bs

PRIOR = bs.HomogeneousProcess(bs.Exponential(rate=0.1), strength=1)
TIMES = np.array([1.0, 4, 8, 12])


def model(data):
    curve = bs.latent_curve("curve", PRIOR, data, times=TIMES)
    numpyro.factor("likelihood", curve.log_likelihood().sum())
    numpyro.deterministic("survival", curve.survival(TIMES))


def main():
    data = bs.datasets.kaplan_meier_toy()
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
