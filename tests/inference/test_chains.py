"""Compiled samplers are reused, and the members of a batch are sampled apart."""

import threading

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import log_density

import bayessurv as bs
from bayessurv.inference import latent, nuts
from bayessurv.inference.evidence import log_evidence
from bayessurv.inference.open_prior import OpenPrior
from tests.inference.test_nuts import chain_mean_agrees
from tests.support import censored, close, counted_compilations

GUESS, T = bs.Exponential(1.0), np.array([0.2, 0.6, 1.0])
PRIOR = bs.GammaProcess(GUESS, 2)


def test_other_data_of_like_size_and_another_strength_compile_nothing(monkeypatch):
    tracers, curve_at = set(), latent.curve_at

    def noting(*args):
        tracers.add(threading.current_thread())
        return curve_at(*args)

    monkeypatch.setattr(latent, "curve_at", noting)
    bs.mcmc(PRIOR, *censored(0, 15), times=T, seed=0)
    assert tracers <= {threading.current_thread()}  # The chains' own threads run beside imports.
    prior, data = bs.GammaProcess(GUESS, 5), bs.Lifetimes(*censored(1, 19))
    with counted_compilations() as found:
        draws = bs.mcmc(prior, data, times=T, seed=1)
    assert not found
    chain_mean_agrees(draws.survival(T), prior.posterior(data).survival(T))


@pytest.mark.parametrize("times", [None, T])
@pytest.mark.parametrize(
    ("prior", "late"),
    [
        (PRIOR, False),
        (PRIOR, True),
        (bs.HomogeneousProcess(GUESS), False),
        (bs.DirichletProcess(GUESS, dist.LogNormal(0.0, 1.0)), False),
    ],
)
@pytest.mark.filterwarnings("ignore::bayessurv.RoundingWarning")
def test_ties_and_censoring_do_not_change_what_is_compiled(prior, late, times, monkeypatch):
    asked = set()

    def note(kernel, target, *_):
        asked.add((kernel, jax.tree.structure(target), *map(np.shape, jax.tree.leaves(target))))
        raise InterruptedError

    monkeypatch.setattr(nuts, "run_chains", note)
    for rows, ties, dying in [(70, 1e9, 1), (67, 4, 1), (50, 1e9, 0.2), (80, 20, 0.6)]:
        time = np.ceil(ties * censored(rows, rows)[0]) / ties
        data = bs.Lifetimes(time, np.arange(rows) < dying * rows, entry=time / 3 if late else None)
        with pytest.raises(InterruptedError):
            bs.mcmc(prior, data, times=times, seed=0)
    assert len(asked) == 1


def test_equal_hyperpriors_share_code_and_unequal_ones_do_not():
    first, same, other = (
        jax.tree.structure(OpenPrior.of(bs.GammaProcess(GUESS, dist.LogNormal(0.0, sd))))
        for sd in (1.0, 1.0, 2.0)
    )
    assert first == same
    assert first != other


@pytest.mark.parametrize(
    "method", ["sequential", pytest.param("vectorized", marks=pytest.mark.long)]
)
@pytest.mark.optimised
def test_each_member_of_a_batch_has_its_own_step_size(method):
    data = bs.Lifetimes(*censored(2, (3, 15)))
    draws = bs.mcmc(PRIOR, data, times=T, seed=0, chain_method=method)
    chain_mean_agrees(draws.survival(T), PRIOR.posterior(data).survival(T))
    stats = draws.origin.sample_stats
    assert stats["step_size"].shape == stats["member_diverging"].shape == (4000, 3)
    assert stats["diverging"].shape == stats["energy"].shape == (4000,)
    assert np.unique(stats["step_size"]).size == 4 * 3


def test_a_warning_names_the_members_that_it_concerns():
    priors = bs.GammaProcess(GUESS, [2, 3])
    with pytest.warns(bs.ConvergenceWarning, match=r"2 of 2 members: \[0\], \[1\]"):
        bs.mcmc(priors, *censored(0, 15), times=T, seed=0, draws=20)


def model(data, prior=PRIOR):
    curve = bs.latent_curve("curve", prior, data, times=T)
    numpyro.factor("likelihood", curve.log_likelihood().sum())
    numpyro.deterministic("survival", curve.survival(T))


@pytest.mark.parametrize(
    ("data", "count"),
    [
        (
            bs.Lifetimes(
                [2, 2, 0.6, 3, 0.5], [1, 0, 1, 1, 0], [1.5, 2, 1, 0, 1], [0, 1, 0, 2, 0.1],
                [0, 1, 0, 0, 0], group=list("aabab"),
            ),
            12,
        ),
        (bs.Intervals([0, 0.6, 1, 2], [1, 0.6, np.inf, 3], [2, 1, 1, 1]), 6),
    ],
)  # fmt: skip
def test_traced_data_have_the_density_of_concrete_data(data, count):
    def density(data, w):
        return log_density(model, (data,), {}, {"curve": w})[0]

    w = np.random.default_rng(0).normal(size=count)
    with jax.enable_x64(True):
        expected = jax.jit(lambda w: density(data, w))(w)
        close(jax.jit(density)(data, w), expected, 1e-10)
        assert np.isnan(jax.jit(density)(data, w[1:]))


@pytest.mark.long
def test_a_whole_numpyro_run_under_vmap_and_with_jit_model_args():
    def survival(key, data, **options):
        kernel = NUTS(model, target_accept_prob=0.9)
        run = MCMC(kernel, num_warmup=300, num_samples=1000, progress_bar=False, **options)
        run.run(key, data)
        return run.get_samples()["survival"]

    time, event = censored(3, (2, 12))
    time = np.ceil(time * 10) / 10
    expected = PRIOR.posterior(time, event).survival(T)
    data, keys = bs.Lifetimes(jnp.asarray(time), event), jax.random.split(jax.random.key(0))
    drawn = np.asarray(jax.jit(jax.vmap(survival))(keys, data), float)
    chain_mean_agrees(drawn.swapaxes(0, 1), expected, 1)
    drawn = survival(keys[0], bs.Lifetimes(time[0], event[0]), jit_model_args=True)
    chain_mean_agrees(np.asarray(drawn, float), expected[0], 1)


@pytest.mark.long
@pytest.mark.optimised
def test_a_hyperprior_learns_from_bins_as_quadrature_does():
    data = bs.datasets.gehan()
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    strengths, guess = np.exp(1.5 + 0.7 * nodes), bs.Exponential(0.05)
    priors = bs.DirichletProcess(guess, strengths[:, None])
    weights = weights * np.exp(log_evidence(priors, data, resolution=4).sum(axis=1))
    prior = bs.DirichletProcess(guess, dist.LogNormal(1.5, 0.7))
    draws = bs.mcmc(prior, data, times=[10], resolution=4, seed=0)
    chain_mean_agrees(draws.parameters["strength"], np.average(strengths, 0, weights))
    with pytest.raises(ValueError, match="applies to a collapsed run"):
        bs.mcmc(PRIOR, data, resolution=4)
