"""Covariates on a gamma-process baseline (Kalbfleisch 1978), with ties treated exactly.

    beta_j ~ Normal(0, 10)
    S ~ GammaProcess(strength 0.1, guess: an exponential fitted to the data)
    lifetime_i | S, beta ~ S ** exp(x_i · beta), with centred x, seen up to its censoring time

The lung model also predicts the curve of a woman of 60. For this model as it stands,
`bs.proportional_hazards` gives the same posterior in one quick call: copy this to change it.

Run: python models/proportional_hazards.py
"""

import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS

import bayessurv as bs


def model(data, covariates, new=None, times=None):
    beta = numpyro.sample("beta", dist.Normal(0, 10).expand([covariates.shape[1]]))
    baseline = bs.latent_curve("baseline", bs.GammaProcess(strength=0.1), data, times)
    centre = covariates.mean(axis=0)
    numpyro.factor("likelihood", baseline.log_likelihood((covariates - centre) @ beta).sum())
    if new is not None:
        numpyro.deterministic(
            "survival", baseline.survival(times) ** jnp.exp((new - centre) @ beta)
        )


def fit(data, covariates, new=None, times=None):
    run = MCMC(NUTS(model, target_accept_prob=0.9), num_warmup=500, num_samples=1000, num_chains=4)
    matrix = np.column_stack(list(covariates.values())).astype(float)
    run.run(jax.random.key(0), data, matrix, new, times)
    coords, dims = {"covariate": list(covariates)}, {"beta": ["covariate"]}
    trace = az.from_numpyro(run, log_likelihood=False, coords=coords, dims=dims)
    print(az.summary(trace, var_names=["beta"]))
    print("Divergences:", int(trace.sample_stats["diverging"].sum()))
    if new is not None:
        curve = bs.step_draws(times, np.asarray(run.get_samples()["survival"]), chains=4)
        print(f"Predicted for {new}:", curve.to_frame(times), sep="\n")
    return trace


def main():
    gehan, lung = bs.datasets.gehan(), bs.datasets.columns("lung")
    return {
        "gehan": fit(gehan.pooled(), {"6-MP": gehan.group == "6-MP"}),
        "lung": fit(
            bs.datasets.lung(),
            {"female": lung["sex"] == 2, "decades": lung["age"] / 10},
            new=np.array([1.0, 6.0]),
            times=np.array([180.0, 365.0, 730.0]),
        ),
    }


if __name__ == "__main__":
    numpyro.set_host_device_count(4)
    numpyro.enable_x64()
    trace = main()
