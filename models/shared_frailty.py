"""Lung cancer with a frailty that the patients of one institution share.

    beta_j ~ Normal(0, 2.5);  spread ~ HalfNormal(0.5);  log frailty_g ~ Normal(0, spread)
    S ~ DirichletProcess(strength 1, guess: an exponential fitted to the data)
    lifetime_i ~ S ** (frailty_g(i) · exp(x_i · beta)), x centred, seen up to its censoring time

Run: python models/shared_frailty.py
"""

import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS

import bayessurv as bs


def model(data, covariates, centre):
    beta = numpyro.sample("beta", dist.Normal(0, 2.5).expand([covariates.shape[1]]))
    spread = numpyro.sample("spread", dist.HalfNormal(0.5))
    # Standard scores spare NUTS the funnel at a spread near 0.
    score = numpyro.sample("score", dist.Normal().expand([centre.max() + 1]))
    numpyro.deterministic("frailty", jnp.exp(spread * score))
    baseline = bs.latent_curve("baseline", bs.DirichletProcess(), data)
    log_hazard_ratio = (covariates - covariates.mean(axis=0)) @ beta + spread * score[centre]
    numpyro.factor("likelihood", baseline.log_likelihood(log_hazard_ratio).sum())


def main():
    data, lung = bs.datasets.lung("institution"), bs.datasets.columns("lung")
    labels, centre = np.unique(data.group, return_inverse=True)
    covariates = np.column_stack([lung["sex"] == 2, lung["age"] / 10])
    run = MCMC(NUTS(model, target_accept_prob=0.9), num_warmup=500, num_samples=1000, num_chains=4)
    run.run(jax.random.key(0), data.pooled(), covariates, centre)
    coords = {"covariate": ["female", "decades"], "institution": labels}
    dims = {"beta": ["covariate"], "frailty": ["institution"]}
    trace = az.from_numpyro(run, log_likelihood=False, coords=coords, dims=dims)
    print(az.summary(trace, var_names=["beta", "spread", "frailty"]))
    print("Divergences:", int(trace.sample_stats["diverging"].sum()))
    return trace


if __name__ == "__main__":
    numpyro.set_host_device_count(4)
    numpyro.enable_x64()
    trace = main()
