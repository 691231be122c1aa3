"""A prior whose every hazard rises (Dykstra and Laud 1981), beside the limits of `bs.ifr`.

    hazard(t) = the sum of independent gamma increments over the cells up to t
    deaths in a cell | hazard have the Poisson likelihood, with the cell's time at risk

This is their extended gamma process, with its increments gathered at the starts of 16 cells. Its
intervals are narrower than those of `bs.ifr` because the prior says more than that the hazard
rises: it expects a steady rise, and gives a constant hazard no chance.

Run: python models/increasing_hazard.py
"""

import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS

import bayessurv as bs

EDGES = np.linspace(0, 640, 17)  # Days.
TIMES = np.array([30.0, 180, 365, 540])
SHAPE = 0.5  # Of each increment.
FINAL_HAZARD = 2 / 365  # The prior's mean in the last cell.


def time_in_cells(t):
    return np.diff(np.minimum(t[:, None], EDGES))


def model(deaths, exposure):
    with numpyro.plate("cells", len(deaths)):
        rise = numpyro.sample("rise", dist.Gamma(SHAPE, SHAPE))
    hazard = numpyro.deterministic("hazard", FINAL_HAZARD * jnp.cumsum(rise) / len(deaths))
    numpyro.factor("likelihood", jnp.sum(deaths * jnp.log(hazard) - exposure * hazard))
    numpyro.deterministic("survival", jnp.exp(-time_in_cells(TIMES) @ hazard))


def main():
    data = bs.datasets.lung()
    deaths = np.histogram(data.time[data.event == 1], EDGES)[0]
    sampler = NUTS(model, target_accept_prob=0.97)
    run = MCMC(sampler, num_warmup=500, num_samples=1000, num_chains=4)
    run.run(jax.random.key(0), deaths, time_in_cells(data.time).sum(axis=0))
    trace = az.from_numpyro(
        run, log_likelihood=False, coords={"time": TIMES}, dims={"survival": ["time"]}
    )
    print(az.summary(trace, var_names=["survival"]))
    print("Divergences:", int(trace.sample_stats["diverging"].sum()))

    table = bs.ifr(bs.kaplan_meier(data), EDGES[-1]).to_frame(TIMES)
    credible = np.quantile(run.get_samples()["survival"], [0.025, 0.975], axis=0)
    table["prior_lower"], table["prior_upper"] = credible
    print("95% limits of survival: from bs.ifr, and under this prior")
    print(table[["time", "lower", "upper", "prior_lower", "prior_upper"]].round(3))
    return trace


if __name__ == "__main__":
    numpyro.set_host_device_count(4)
    numpyro.enable_x64()
    trace = main()
