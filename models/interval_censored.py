"""Breast retraction, seen only between visits, for which there is no closed form.

    F_g ~ DirichletProcess(strength 5, guess Exponential(mean 30 months)), for each treatment g
    lifetime_i | F ~ F_g(i), known to lie in (lower_i, upper_i]

For this model alone, `prior.posterior(spans).sample()` is much faster. NUTS is for a larger model.

Run: python models/interval_censored.py
"""

import arviz as az
import jax
import numpy as np
import numpyro
from numpyro.infer import MCMC, NUTS

import bayessurv as bs

TIMES = np.array([12.0, 24, 36])


def model(spans):
    prior = bs.DirichletProcess(bs.Exponential(rate=1 / 30), strength=5)
    curves = bs.latent_curve("curves", prior, spans, times=TIMES)
    numpyro.factor("likelihood", curves.log_likelihood().sum())
    numpyro.deterministic("survival", curves.survival(TIMES))
    numpyro.deterministic("advantage", curves["RT"].survival(24.0) - curves["RCT"].survival(24.0))


def main():
    spans = bs.datasets.breast_cosmesis()
    # An interval does not say which of its cells holds the mass, and that needs small steps.
    run = MCMC(NUTS(model, target_accept_prob=0.97), num_warmup=500, num_samples=1000, num_chains=4)
    run.run(jax.random.key(0), spans)
    coords, dims = {"group": list(spans.labels), "time": TIMES}, {"survival": ["group", "time"]}
    trace = az.from_numpyro(run, log_likelihood=False, coords=coords, dims=dims)
    print(az.summary(trace, var_names=["survival", "advantage"]))
    print("Divergences:", int(trace.sample_stats["diverging"].sum()))
    print("Turnbull's estimate:", bs.turnbull(spans).survival(TIMES).round(3).tolist())
    return trace


if __name__ == "__main__":
    numpyro.set_host_device_count(4)
    numpyro.enable_x64()
    trace = main()
