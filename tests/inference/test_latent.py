"""`latent_curve` among NumPyro's handlers, and NUTS under JAX's other settings."""

import os
import subprocess
import sys

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.infer import Predictive
from scipy import stats

import bayessurv as bs
from bayessurv.inference.nuts import Sampler
from tests.support import close

GUESS = bs.Exponential(0.1)
PRIOR = bs.GammaProcess(GUESS, 50)
DATA = bs.Lifetimes([1, 2, 2, 3], [1, 1, 0, 0], [1, 2, 1, 1])


def model(name, times):
    curve = bs.latent_curve(name, PRIOR, DATA, times=times)
    numpyro.deterministic("survival", curve.survival(np.array(times)))


def test_predictive_takes_only_the_times_that_were_sampled():
    sites = handlers.trace(handlers.seed(model, 0)).get_trace("fitted", [0.5, 1.5])
    predict = Predictive(model, {"fitted": sites["fitted"]["value"][None]})
    key = jax.random.key(1)
    close(predict(key, "fitted", [0.5, 1.5])["survival"][0], sites["survival"]["value"], 1e-6)
    for times, needed in (([0.5], 6), ([0.5, 1.5, 2.5], 8)):
        with pytest.raises(ValueError, match=f"needs {needed} latent variables and was given 7"):
            predict(key, "fitted", times)
    with pytest.warns(UserWarning, match="sampled with other data or times"):
        predict(key, "fitted", [0.5, 2.5])


@pytest.mark.parametrize("size", [1, 3])
def test_a_plate_is_refused_with_the_way_to_get_several_curves(size):
    refusal = pytest.raises(ValueError, match="outside the plate, with group=")
    with handlers.seed(rng_seed=0), numpyro.plate("sites", size), refusal:
        model("plated", [1.0])


@pytest.mark.parametrize("family", [bs.Exponential, dist.Exponential])
def test_a_sampled_guess_has_the_same_cells_whether_or_not_it_is_traced(family):
    def cells(key):
        with handlers.seed(rng_seed=key):
            guess = family(numpyro.sample("rate", dist.LogNormal()))
            return bs.latent_curve("curve", bs.HomogeneousProcess(guess), DATA).log_pieces

    key = jax.random.key(0)
    assert cells(key).shape == jax.eval_shape(cells, key).shape


def test_the_binned_likelihood_row_by_row():
    ratio = np.array([0.3, -1, 2, 0])
    with jax.enable_x64(True), handlers.seed(rng_seed=0):
        curve = bs.latent_curve("curve", PRIOR, DATA, times=[0.5, 1.5])
        s = np.asarray(curve.survival(np.array([1.5, 3])))[:, None] ** np.exp(ratio)
        chances = [1 - s[0, 0], s[0, 1] - s[1, 1], s[0, 2] ** (2 / 3) * s[1, 2] ** (1 / 3), s[1, 3]]
        close(curve.binned_log_likelihood(ratio, [1.5, 3]), DATA.weights * np.log(chances))
        assert np.isfinite(jax.grad(lambda r: curve.binned_log_likelihood(r).sum())(ratio)).all()
        with pytest.raises(ValueError, match="not among the times"):
            curve.binned_log_likelihood(bins=[2.5])
        apart = bs.latent_curve("apart", PRIOR, bs.Lifetimes([1, 2], group=["a", "b"]))
        with pytest.raises(ValueError, match="share no time"):
            apart.binned_log_likelihood()


@pytest.mark.parametrize("progress", [None, True])
def test_without_standard_error_there_is_no_bar(monkeypatch, progress):
    monkeypatch.setattr(sys, "stderr", None)
    assert Sampler(10, 1, 10, progress=progress).progress is False


@pytest.mark.long
def test_numpyro_on_four_devices_with_a_bar_and_another_default_prng():
    code = (
        "import bayessurv as bs;"
        "toy = bs.datasets.kaplan_meier_toy();"
        "report = bs.check(bs.GammaProcess(), toy, warmup=305, seed=0, progress=True);"
        "assert report.passed, report"
    )
    settings = {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu", "JAX_DEFAULT_PRNG_IMPL": "rbg"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | settings, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert b"5220/5220" in done.stderr


def test_a_support_that_starts_below_zero_only_by_rounding_is_a_guess():
    law = stats.truncnorm(-7 / 0.6, np.inf, loc=7, scale=0.6)
    assert -1e-14 < law.support()[0] < 0
    guess = bs.DirichletProcess(law).guess
    close(guess.survival([0, 7, 8]), law.sf([0, 7, 8]))
    assert guess.quantile(0) == 0
    for refused in (
        stats.truncnorm(-7.001, np.inf, loc=7),
        stats.norm(100),
        stats.uniform(-1e-15, 1e-14),
    ):
        with pytest.raises(ValueError, match="positive line"):
            bs.DirichletProcess(refused)
