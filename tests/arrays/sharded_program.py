"""Run by `test_sharding.py` on four devices: in one process, or as one of two at an address."""

import re
import sys

import jax
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

import bayessurv as bs

RANDOM, T = np.random.default_rng(0), np.array([0.2, 0.7])
TIME, EVENT = RANDOM.exponential(size=(8, 50)), RANDOM.random((8, 50)) < 0.8


def closed_forms(time, event):
    km = bs.kaplan_meier(time, event)
    curves = [km, bs.ifra(km), bs.DirichletProcess().posterior(time, event)]
    return [curve.survival(T) for curve in curves] + [km.variance(T)]


def samplers(time, event):
    exact = bs.GammaProcess().posterior(time, event).sample(T, 16, 0)
    resamples = bs.bootstrap(time, event, draws=16, seed=0)
    return [draws.mean().survival(T) for draws in (exact, resamples)]


def exchanged(compiled):
    """The types of all that passes between devices."""
    collective = r"= (.+) (?:all-gather|all-reduce|all-to-all|collective-permute)[-a-z]*\("
    return set(re.findall(r"\w+\[.*?\]", " ".join(re.findall(collective, compiled.as_text()))))


def check_batch(axis_type, expected):
    mesh = Mesh(np.array(jax.devices()), ["curves"], axis_types=(axis_type,))
    sharding = NamedSharding(mesh, PartitionSpec("curves"))
    data = [jax.make_array_from_callback(x.shape, sharding, x.__getitem__) for x in (TIME, EVENT)]
    exact, random = (jax.jit(f).lower(*data).compile() for f in (closed_forms, samplers))
    assert exchanged(exact) == set()
    assert exchanged(random) == {"s32[]"}  # A counter, which ends a loop on all devices at once.
    km = bs.kaplan_meier(*data)
    results = [km.survival(T), *exact(*data), *random(*data)]
    for result, whole in zip(results, [expected[0], *expected], strict=True):
        assert result.sharding.is_equivalent_to(sharding, 2)
        for shard in result.addressable_shards:
            np.testing.assert_allclose(shard.data, whole[shard.index], atol=1e-5)
    if jax.process_count() == 1:
        np.testing.assert_allclose(km[5].survival(T), expected[0][5], atol=1e-5)


def check_inside_shard_map(expected):
    mesh, spec = jax.make_mesh((2, 2), ("curves", "spare")), PartitionSpec("curves")
    data = jax.device_put((TIME, EVENT), NamedSharding(mesh, spec))
    for axes in ({"curves"}, {"curves", "spare"}):
        mapped = jax.shard_map(
            closed_forms, mesh=mesh, in_specs=spec, out_specs=spec, axis_names=axes
        )
        np.testing.assert_allclose(jax.jit(mapped)(*data), expected, atol=1e-5)


def check_chains():
    prior, time = bs.GammaProcess(), TIME[0, :9]
    posterior = prior.posterior(time)
    draws = bs.mcmc(prior, time, times=T, seed=0, chain_method="parallel")
    error = np.sqrt(posterior.variance(T) / 1600)
    assert np.all(abs(draws.mean().survival(T) - posterior.survival(T)) < 4.5 * error)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        address, process = sys.argv[1], int(sys.argv[2])
        jax.distributed.initialize(address, 2, process, coordinator_bind_address=address)
    assert len(jax.devices()) == 4
    exact, random = closed_forms(TIME, EVENT), jax.device_get(jax.jit(samplers)(TIME, EVENT))
    for axis_type in (AxisType.Auto, AxisType.Explicit):
        check_batch(axis_type, exact + random)
    if jax.process_count() == 1:
        check_inside_shard_map(exact)
        check_chains()
