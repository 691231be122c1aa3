"""A step curve as the guess, against finite Dirichlet laws and products of betas."""

import numpy as np
import pytest
from scipy import stats

import bayessurv as bs
from tests.support import close, moments_agree

GEHAN = bs.datasets.gehan()
EARLIER = bs.kaplan_meier(GEHAN.select("control"))
T = np.array([0.5, 1, 6, 7.5, 8, 22, 22.5, 23, 30, 35, 50])


def test_without_censoring_the_posterior_is_fergusons():
    time = GEHAN.select("6-MP").time  # It shares times with the guess, and outlives it.
    posterior = bs.DirichletProcess(EARLIER, 5).posterior(time)
    beyond = 5 * EARLIER.survival(T) + (time[:, None] > T).sum(axis=0)
    mean = beyond / 26
    close(posterior.survival(T), mean)
    close(posterior.variance(T), mean * (1 - mean) / 27)
    inside = (mean > 0) & (mean < 1)
    limits = stats.beta.ppf([[0.025], [0.975]], beyond[inside], 26 - beyond[inside])
    close(posterior.interval(T[inside]), limits, 1e-8)
    moments_agree(posterior.sample(T, seed=0).survival(T), mean, mean * (1 - mean) / 27)

    days = np.arange(36.0)
    beyond = 5 * EARLIER.survival(days) + (time[:, None] > days).sum(axis=0)
    reached = stats.beta.cdf(0.5, beyond + 1e-12, 26 - beyond + 1e-12)
    close(posterior.quantile_interval(0.5), days[np.searchsorted(reached, [0.025, 0.975])])
    masses = -np.diff(beyond, prepend=26) / 26
    close(posterior.mean_life(), masses @ days, 1e-8)
    spread = (masses @ days**2 - (masses @ days) ** 2) / 27
    close(posterior.restricted_mean_variance(40), spread, 1e-8)
    moments_agree(posterior.sample(seed=0).restricted_mean(35), masses @ days, spread)
    with pytest.raises(ValueError, match="no chance of reaching"):
        posterior.conditional(40)


def product_form(data, strength, order):
    """Walker and Muliere's independent beta hazards, at whole times."""
    days = np.arange(1, 51)[:, None]
    before, after = (EARLIER.survival(days[:, 0] - k) for k in (1, 0))
    deaths = ((data.time == days) & data.event).sum(axis=1)
    a = strength * after + (data.time >= days).sum(axis=1) - deaths
    b = strength * (before - after) + deaths
    factors = [np.where(b > 0, (a + k) / (a + b + k + (b == 0)), 1) for k in range(order)]
    return np.append(1, np.cumprod(np.prod(factors, axis=0)))[T.astype(int)]


@pytest.mark.long
def test_beta_stacy_under_censoring_with_a_break_at_an_atom_and_a_death(tmp_path):
    data = GEHAN.select("6-MP")
    prior = bs.BetaStacyProcess(EARLIER, [20, 3], breaks=[22])
    posterior, strength = prior.posterior(data), np.where(np.arange(1, 51) <= 22, 20, 3)
    mean, second = (product_form(data, strength, order) for order in (1, 2))
    close(posterior.survival(T), mean)
    close(posterior.variance(T), second - mean**2)
    moments_agree(posterior.sample(T, seed=1).survival(T), mean, second - mean**2)
    bs.save(posterior, tmp_path / "posterior.nc")
    close(bs.load(tmp_path / "posterior.nc").survival(T), mean)


def test_the_prior_has_the_guess_as_its_mean():
    held = bs.kaplan_meier(GEHAN.select("6-MP"))
    mean = held.survival(T[:-1])
    draws = bs.DirichletProcess(held, 4).sample(seed=0)
    moments_agree(draws.survival(T[:-1]), mean, mean * (1 - mean) / 5)


def test_what_atoms_rule_out():
    prior = bs.DirichletProcess(EARLIER)
    for call, message in [
        (lambda: bs.GammaProcess(EARLIER), "continuous distribution"),
        (lambda: prior.posterior([3.0, 4]).log_evidence, "no density"),
        (lambda: prior.posterior([8.0, 9], [0, 1], inclusive=True), "inclusive censoring"),
        (lambda: bs.DirichletProcess(bs.kaplan_meier([0, 1])), "time 0"),
        (lambda: bs.DirichletProcess(bs.kaplan_meier([1, 2], [1, 0], tail="nan")), "undefined"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
