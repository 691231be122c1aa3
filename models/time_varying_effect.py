"""Lung cancer with an effect of sex that changes from one period to the next.

    beta_1 ~ Normal(0, 2.5);  drift ~ HalfNormal(0.5);  beta_(k+1) ~ Normal(beta_k, drift)
    S ~ DirichletProcess(strength 1, guess: an exponential fitted to the data)
    In period k, a row's cumulative hazard rises as that of S does, times exp(x · beta_k)

Each patient is cut into one row for each period that they reach, which enters at its start.

Run: python models/time_varying_effect.py
"""

import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS

import bayessurv as bs

STARTS = np.array([0.0, 120.0, 240.0, 365.0, 550.0])


def spells(data):
    """The rows, and the patient and the period of each."""
    patient, period = np.nonzero(data.time[:, None] > STARTS)
    time, end = data.time[patient], np.append(STARTS[1:], np.inf)[period]
    died = data.event[patient] & (time <= end)
    return bs.Lifetimes(np.minimum(time, end), died, entry=STARTS[period]), patient, period


def model(rows, x, period):
    first = numpyro.sample("first", dist.Normal(0, 2.5))
    drift = numpyro.sample("drift", dist.HalfNormal(0.5))
    steps = numpyro.sample("steps", dist.Normal().expand([STARTS.size - 1]))
    beta = numpyro.deterministic("beta", first + drift * jnp.append(0, steps.cumsum()))
    baseline = bs.latent_curve("baseline", bs.DirichletProcess(), rows)
    numpyro.factor("likelihood", baseline.log_likelihood(x * beta[period]).sum())


def main():
    rows, patient, period = spells(bs.datasets.lung())
    female = bs.datasets.columns("lung")["sex"] == 2
    run = MCMC(NUTS(model, target_accept_prob=0.95), num_warmup=500, num_samples=1000, num_chains=4)
    run.run(jax.random.key(0), rows, (female - female.mean())[patient], period)
    coords, dims = {"from_day": STARTS.astype(int)}, {"beta": ["from_day"]}
    trace = az.from_numpyro(run, log_likelihood=False, coords=coords, dims=dims)
    print(az.summary(trace, var_names=["beta", "drift"]))
    print("Divergences:", int(trace.sample_stats["diverging"].sum()))
    return trace


if __name__ == "__main__":
    numpyro.set_host_device_count(4)
    numpyro.enable_x64()
    trace = main()
