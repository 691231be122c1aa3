"""Design a trial: the type I error and power of a posterior-probability rule on restricted mean.

Two arms of 100 are followed for 24 to 36 months. The trial succeeds if the treated arm's mean
survival over 24 months is the longer one with a posterior probability above 0.975.

The trials are shared among all devices. For several processes, start this script in each with
JAX_COORDINATOR_ADDRESS set, and with PROCESSES and PROCESS unless a scheduler such as Slurm says.
"""

import os

import jax
import numpy as np
from jax.scipy.stats import norm
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import bayessurv as bs

TRIALS = int(os.environ.get("TRIALS", 10_000))
ARM, HORIZON, THRESHOLD, CONTROL_RATE = 100, 24.0, 0.975, np.log(2) / 12
HAZARD_RATIOS = {"Type I error": 1.0, "Power": 0.6}
CHECKED = 8

if "JAX_COORDINATOR_ADDRESS" in os.environ:
    given = [os.environ.get(name) for name in ("PROCESSES", "PROCESS")]
    jax.distributed.initialize(None, *(None if value is None else int(value) for value in given))
mesh = Mesh(np.array(jax.devices()), ["trials"])
shared_out, everywhere = (NamedSharding(mesh, PartitionSpec(*axes)) for axes in (["trials"], []))
prior = bs.DirichletProcess(bs.Exponential(CONTROL_RATE), strength=1)


def simulate():
    """Times and events of shape (trials, arms, subjects). The scenarios share the control arm."""
    rates = CONTROL_RATE * np.array([1, *HAZARD_RATIOS.values()])
    random, shape = np.random.default_rng(0), (TRIALS, rates.size, ARM)
    life = random.exponential(1 / rates[:, None], shape)
    followed = np.minimum(random.uniform(24, 36, shape), random.exponential(120, shape))
    return np.minimum(life, followed), life <= followed


@jax.jit(out_shardings=everywhere)
def chance_of_benefit(time, event):
    """For each scenario, by a normal law with the posterior's closed-form mean and variance."""
    posterior = prior.posterior(time, event)
    mean, variance = posterior.restricted_mean(HORIZON), posterior.restricted_mean_variance(HORIZON)
    return norm.cdf((mean[:, 1:] - mean[:, :1]) / (variance[:, 1:] + variance[:, :1]) ** 0.5)


def chances(time, event):
    """In rounds, which bound the memory. A last short one is filled up from the start."""
    size, found = 100 * jax.device_count(), []
    for start in range(0, TRIALS, size):
        rows = np.arange(start, start + size) % TRIALS
        parts = [x[rows] for x in (time, event)]
        sharded = [jax.make_array_from_callback(x.shape, shared_out, x.__getitem__) for x in parts]
        found.append(np.asarray(chance_of_benefit(*sharded)))
    return np.concatenate(found)[:TRIALS]


def by_exact_draws(time, event, seed):
    draws = prior.posterior(time, event).sample(np.linspace(0, HORIZON, 241), seed=seed)
    control, treated = draws.restricted_mean(HORIZON).T
    return np.mean(treated > control)


time, event = simulate()
found = chances(time, event)
if jax.process_index() == 0:
    gaps = []
    for arm, (name, chance) in enumerate(zip(HAZARD_RATIOS, found.T, strict=True), start=1):
        rate = np.mean(chance > THRESHOLD)
        error = np.sqrt(rate * (1 - rate) / TRIALS)
        print(f"{name} at a hazard ratio of {HAZARD_RATIOS[name]}: {rate:.4f} (s.e. {error:.4f})")
        # The normal law matters only where it could change a verdict.
        for trial in np.argsort(np.abs(chance - THRESHOLD))[:CHECKED]:
            pair = time[trial, [0, arm]], event[trial, [0, arm]]
            gaps.append(by_exact_draws(*pair, seed=len(gaps)) - chance[trial])
    print(
        f"In the {len(gaps)} closest trials, exact draws move the probability on average by: "
        f"{np.mean(gaps):+.4f} (s.e. {np.std(gaps, ddof=1) / len(gaps) ** 0.5:.4f})"
    )
