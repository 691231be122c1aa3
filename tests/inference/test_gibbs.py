import arviz as az
import numpy as np
import pytest

import bayessurv as bs
from bayessurv.inference.diagnostics import diagnose
from tests.support import close, moments_agree

GUESS = bs.Weibull(1.3, 4)
LOWER, UPPER = np.array([0, 1, 2, 0, 3, 4.0]), np.array([2, 4, 5, 3, np.inf, np.inf])
T = np.array([1, 1.5, 2, 3, 4, 4.5, 5, 7])


def weighted_prior_draws(strength, weights, entry):
    """Importance sampling from the prior's own product of betas: means, and their errors."""
    guess = np.append(1, GUESS.survival(T))
    size = (200_000, T.size)
    kept = np.random.default_rng(0).beta(strength * guess[1:], -strength * np.diff(guess), size)
    survival = np.cumprod(kept, axis=1)
    padded, times = np.pad(survival, [(0, 0), (1, 1)], constant_values=(1, 0)), np.append(0, T)
    lower, upper, entered = (padded[:, np.searchsorted(times, t)] for t in (LOWER, UPPER, entry))
    likelihood = np.prod(((lower - upper) / np.maximum(entered, 1e-300)) ** weights, axis=1)
    share, powers = likelihood / likelihood.sum(), np.hstack([survival, survival**2])
    mean = share @ powers
    return mean, np.sqrt(share**2 @ (powers - mean) ** 2)


@pytest.mark.parametrize(
    ("strength", "weights", "entry"),
    [
        ([2, 2], [1, 2, 1, 1, 1, 1.5], [0, 0, 0, 0, 0, 0]),
        pytest.param([6, 1.5], [2, 1, 1, 1, 2, 1], [0, 1, 1, 0, 2, 3], marks=pytest.mark.long),
        pytest.param([3, 3], [0, 0, 0, 14, 9, 0], [0, 0, 0, 0, 0, 0], marks=pytest.mark.long),
    ],
)
def test_gibbs_agrees_with_importance_sampling(strength, weights, entry):
    spans = bs.Intervals(LOWER, UPPER, weights, entry=entry if any(entry) else None)
    posterior = bs.BetaStacyProcess(GUESS, strength, breaks=[3]).posterior(spans)
    draws = posterior.sample(T, seed=0)
    powers = np.hstack([draws.survival(T), draws.survival(T) ** 2])
    mean, error = weighted_prior_draws(np.where(T <= 3, *strength), np.array(weights), entry)
    error = np.sqrt(error**2 + powers.var(axis=0) / diagnose(powers, draws.chains, "mean"))
    assert np.all(np.abs(powers.mean(axis=0) - mean) < 4.5 * error)
    assert np.all(np.abs(posterior.survival(T) - mean[: T.size]) < 4.5 * error[: T.size])


@pytest.mark.parametrize("guess", [GUESS, bs.step_curve([1, 2, 4.5], [0.8, 0.5, 0.2])])
def test_right_censored_rows_give_the_closed_form(guess):
    time, event = np.array([1, 2, 2, 3, 4.0]), np.array([1, 1, 0, 1, 0])
    prior = bs.DirichletProcess(guess, 3)
    draws = prior.posterior(bs.Intervals(time, np.where(event, time, np.inf))).sample(T, seed=0)
    closed = prior.posterior(time, event)
    moments_agree(draws.survival(T), closed.survival(T), closed.variance(T))


def test_the_turbine_wheels_converge(tmp_path):
    posterior = bs.DirichletProcess().posterior(bs.datasets.turbine())
    trace = posterior.sample([10, 20, 30, 40], seed=0).to_arviz(predictive=False)
    assert az.ess(trace)["survival"].min() > 1000
    assert az.rhat(trace)["survival"].max() < 1.01
    assert posterior.diagnostics()["ess"][0] > 1000
    bs.save(posterior, tmp_path / "wheels.nc")
    close(bs.load(tmp_path / "wheels.nc").survival(20), posterior.survival(20))


@pytest.mark.long
def test_groups_and_batches_are_fitted_apart():
    spans = bs.Intervals(np.tile(LOWER, 2), np.tile(UPPER, 2), group=np.repeat(["a", "b"], 6))
    strengths = np.array([[2.0], [1e6]])
    posterior = bs.DirichletProcess(GUESS, strengths).posterior(spans)
    assert posterior.sample(T, draws=100, seed=0).shape == (100, 2, 2)
    alone = bs.DirichletProcess(GUESS, 2).posterior(spans.select("b"))
    error = np.sqrt(2 * alone.variance(T, seed=0) / 1000)
    assert np.all(np.abs(posterior.group("b").survival(T)[0] - alone.survival(T)) < 4.5 * error)
    close(posterior.survival(T)[1], [GUESS.survival(T)] * 2, 1e-4)
    lower, upper = alone.mean_life_interval(seed=0)
    assert lower < alone.restricted_mean(5) < upper < np.inf


@pytest.mark.long
@pytest.mark.optimised
def test_check_sets_gibbs_beside_nuts():
    spans = bs.Intervals(LOWER, UPPER, entry=[0, 1, 1, 0, 2, 3])
    report = bs.check(bs.DirichletProcess(GUESS, 8), spans, times=[2, 4], draws=500, seed=0)
    assert report.passed, report
    assert "PASSED" in repr(report)
    assert report.plot().get_title() == "Check passed"


def test_what_needs_nuts_says_so():
    for prior, weights in ((bs.GammaProcess(GUESS), None), (bs.DirichletProcess(GUESS), [0.5] * 6)):
        with pytest.raises(ValueError, match=r"bs\.mcmc"):
            prior.posterior(bs.Intervals(LOWER, UPPER, weights))
    with pytest.raises(ValueError, match="no chance of failing"):
        bs.DirichletProcess(bs.step_curve([9], [0])).posterior(bs.Intervals(LOWER, UPPER))
