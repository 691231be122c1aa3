"""The insulating fluid's power-law coefficient, and its life at 20 kV.

    coefficient ~ Normal(0, 30);  shape ~ LogNormal(0, 0.5);  scale ~ LogNormal(log 20 minutes, 2)
    F ~ DirichletProcess(strength 10, guess Weibull(shape, scale)), the life at 32 kV
    lifetime_i · (kV_i / 32) ** coefficient | F ~ F

F integrates out, which leaves the evidence of the rescaled times and the rescaling's Jacobian.
With no ties that is the Weibull likelihood, so the coefficient leans on the guess's family; the
curve is then drawn exactly, and does not. Rescaling to a central voltage keeps the coefficient and
the scale nearly independent.

Run: python models/accelerated_life.py
"""

import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS

import bayessurv as bs

CENTRE, USE, STRENGTH = 32.0, 20.0, 10.0


def model(minutes, kv):
    coefficient = numpyro.sample("coefficient", dist.Normal(0, 30))
    shape = numpyro.sample("shape", dist.LogNormal(0, 0.5))
    scale = numpyro.sample("scale", dist.LogNormal(np.log(20), 2))
    log_factor = coefficient * np.log(kv / CENTRE)
    prior = bs.DirichletProcess(bs.Weibull(shape, scale), STRENGTH)
    evidence = prior.posterior(minutes * jnp.exp(log_factor)).log_evidence
    numpyro.factor("evidence", evidence + log_factor.sum())


def main():
    fluid = bs.datasets.insulating_fluid()
    run = MCMC(NUTS(model, target_accept_prob=0.9), num_warmup=500, num_samples=1000, num_chains=4)
    run.run(jax.random.key(0), fluid.time, fluid.group)
    trace = az.from_numpyro(run, log_likelihood=False)
    print(az.summary(trace))
    print("Divergences:", int(trace.sample_stats["diverging"].sum()))

    drawn = {name: np.asarray(x) for name, x in run.get_samples().items()}
    rescaled = fluid.time * (fluid.group / CENTRE) ** drawn["coefficient"][:, None]
    prior = bs.DirichletProcess(bs.Weibull(drawn["shape"], drawn["scale"]), STRENGTH)
    curves = prior.posterior(rescaled).sample(np.geomspace(1, 100, 400), draws=1, seed=0)[0]
    days = curves.median() * (CENTRE / USE) ** drawn["coefficient"] / (24 * 60)
    lower, middle, upper = np.quantile(days, [0.025, 0.5, 0.975])
    print(f"Median life at 20 kV: {middle:.0f} days, 95% interval {lower:.0f} to {upper:.0f}")
    return trace


if __name__ == "__main__":
    numpyro.set_host_device_count(4)
    numpyro.enable_x64()
    trace = main()
