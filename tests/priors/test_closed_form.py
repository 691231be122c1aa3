import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import integrate, stats

import bayessurv as bs
from bayessurv.priors import special
from tests.support import (
    DEFINITIONS,
    PRIORS,
    all_but_the_first_are_long,
    censored,
    close,
    reference_data,
)

TOY, GUESS = bs.datasets.kaplan_meier_toy(), bs.Weibull(1, 10)
every_prior = pytest.mark.parametrize("kind", PRIORS)


@pytest.mark.parametrize(
    "case", DEFINITIONS["posteriors"], ids=lambda c: f"{c['data']}-{c['prior']}"
)
def test_the_figures_from_the_definitions(case):
    prior = PRIORS[case["prior"]](bs.Weibull(**case["guess"]), case["strength"])
    posterior = prior.posterior(reference_data(case["data"]))
    close(posterior.survival(case["at"]), case["mean"], 0, 1e-12)
    close(posterior.variance(case["at"]), case["variance"], 0, 1e-10)
    close(posterior.log_evidence, case["log_evidence"], 1e-10)


def precise(kind, strength, rate, rows, t, order):
    """log E S(t)^order, or for order 0 the log evidence, at 60 digits. Rows are (u, d, c)."""
    tau, rate = mp.mpf(strength), mp.mpf(rate)

    def stretch(a, b, power):
        a, b = mp.mpf(a), mp.mpf(b)
        if kind == "gamma":
            return -rate * (b - a) / mp.log1p(1 / tau) * mp.log1p(power / tau)
        if kind == "homogeneous":
            return -tau * rate * (b - a) * (mp.digamma(tau + power) - mp.digamma(tau))
        return mp.log(mp.rf(tau * mp.exp(-rate * b), power) / mp.rf(tau * mp.exp(-rate * a), power))

    def jump(u, d, r):
        if kind == "gamma":
            area = mp.quad(
                lambda s: mp.beta(tau + r + s, d) / mp.beta(tau + r, d), [0, 0.01, 0.1, 1]
            )
            return mp.log(area * mp.beta(tau + r, d) / mp.log1p(1 / tau))
        mass = tau if kind == "homogeneous" else tau * mp.exp(-rate * u)
        return mp.log(mass * mp.beta(mass + r, d))

    def evidence(rows):
        total, start, at_risk = 0, 0, sum(d + c for _, d, c in rows)
        for u, d, c in rows:
            total += stretch(start, u, at_risk) + (
                mp.log(rate) + jump(u, d, at_risk - d) if d else 0
            )
            start, at_risk = u, at_risk - d - c
        return total

    # By Bayes' rule, a moment is the evidence of so many more subjects who outlive t.
    return evidence(sorted([*rows, (t, 0, order)])) - evidence(rows) if order else evidence(rows)


@every_prior
@pytest.mark.parametrize(("strength", "rate"), [(0.01, 0.3), (1e6, 0.3), (1, 1000), (5, 1e-8)])
def test_heavy_ties_extreme_strengths_time_zero_and_a_guess_on_the_wrong_scale(
    kind, strength, rate
):
    rows = [(0, 2, 1), (1, 3000, 10), (2, 1, 50_000), (3, 2.5, 0)]
    time, deaths, losses = np.transpose(rows)
    data = bs.Lifetimes(np.tile(time, 2), np.repeat([1, 0], 4), np.append(deaths, losses))
    posterior, t = PRIORS[kind](bs.Weibull(1, 1 / rate), strength).posterior(data), 2.5
    with mp.workdps(40):
        evidence, first, second, third = (
            precise(kind, strength, rate, rows, t, k) for k in range(4)
        )
        variance = mp.exp(second) - mp.exp(2 * first)
        close(posterior.log_evidence, float(evidence), 0, 1e-11)
        close(posterior.cumulative_hazard([t, t]), float(-first), 0, 1e-10)
        close(posterior.variance([t, t]), float(variance), 0, 1e-7)
        close(posterior.moment([t, t], 3), float(mp.exp(third)), 0, 1e-10)
    assert np.all(np.diff(posterior.survival([2.9, 3, 3.1, 1e3, np.inf])) <= 0)


def test_special_functions_against_mpmath():
    a, x = (g.ravel() for g in np.meshgrid([1e-6, 0.3, 1, 17, 1e5, 1e12], [1e-9, 0.4, 3, 1e7]))
    with jax.enable_x64(True), mp.workdps(50):
        pairs = [(mp.mpf(p), mp.mpf(q)) for p, q in zip(a, x, strict=True)]
        rising = [mp.loggamma(p + q) - mp.loggamma(p) for p, q in pairs]
        close(jax.jit(special.log_rising)(a, x), rising, 1e-14, 1e-12)
        close(
            jax.jit(special.digamma_step)(a, x),
            [mp.psi(0, p + q) - mp.psi(0, p) for p, q in pairs],
            1e-15,
            1e-12,
        )


def test_uncensored_dirichlet_is_fergusons_beta():
    posterior = bs.DirichletProcess(GUESS, 3).posterior([1, 2, 2, 5])
    t = np.array([1.5, 4.0])
    mean = (3 * np.exp(-t / 10) + [3, 1]) / 7
    close(posterior.survival(t), mean)
    close(
        posterior.covariance(t[:, None], t),
        np.minimum(mean[:, None], mean) * (1 - np.maximum(mean[:, None], mean)) / 8,
    )


def test_a_tie_of_a_death_with_an_exclusive_and_an_inclusive_censoring():
    prior = bs.DirichletProcess(GUESS, 1)
    means = [prior.posterior([1, 2, 2, 3], [1, 1, 0, 1], inclusive=i).survival(2.5) for i in (0, 1)]
    close(means, [0.55137, 0.48197], 5e-6)


@every_prior
def test_only_the_gamma_process_does_not_tend_to_kaplan_meier(kind):
    data = bs.Lifetimes([1, 3, 3, 4, 6], [1, 1, 0, 1, 0], entry=[0, 0, 0, 2, 2])
    t = [1, 3.5, 5]
    gap = PRIORS[kind](GUESS, 1e-9).posterior(data).survival(t) - bs.kaplan_meier(data).survival(t)
    assert (abs(gap).max() < 1e-7) == (kind != "gamma")


@every_prior
def test_the_short_formulas_for_large_tables_equal_the_long_ones(kind):
    time, event = censored(0, 3000)
    time[:200], t = time[:200].round(1), np.array([0.3, 1, 9])

    def answers(time):
        posterior = PRIORS[kind](bs.Weibull(1.2, 1), 4).posterior(time, event)
        return posterior.survival(t), posterior.variance(t), posterior.log_evidence

    time += 0.01
    with jax.enable_x64(True):
        long = jax.jit(answers)(time)
    for ours, expected in zip(answers(time), long, strict=True):
        close(ours, expected, 0, 1e-9)


def test_beta_stacy():
    t = np.array([1, 4, 8, 20.0])
    dirichlet = bs.DirichletProcess(GUESS, 3).posterior(TOY)
    constant = bs.BetaStacyProcess(GUESS, [3, 3, 3], breaks=[3.1, 15]).posterior(TOY)
    close(constant.survival(t), dirichlet.survival(t))
    close(constant.variance(t), dirichlet.variance(t))
    close(constant.log_evidence, dirichlet.log_evidence)
    close(bs.BetaStacyProcess(GUESS, 3).posterior(TOY).survival(t), dirichlet.survival(t))
    # Increments are independent, so each period is that of the Dirichlet process of its strength.
    changing = bs.BetaStacyProcess(GUESS, [3, 40, 0.5], breaks=[4, 15]).posterior(TOY)
    parts = [
        bs.DirichletProcess(GUESS, c).posterior(TOY).survival([0, 4, 15, 20]) for c in (3, 40, 0.5)
    ]
    close(changing.survival(20), np.prod([part[k + 1] / part[k] for k, part in enumerate(parts)]))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (bs.Exponential(0.2), stats.expon(scale=5)),
        (bs.Weibull(0.7, 5), stats.weibull_min(0.7, scale=5)),
        (bs.LogNormal(1, 0.5), stats.lognorm(0.5, scale=np.e)),
        (bs.LogLogistic(2, 5), stats.fisk(2, scale=5)),
        (dist.Gamma(2.0, 0.5), stats.gamma(2, scale=2)),
        (dist.Uniform(0.0, 20.0), stats.uniform(0, 20)),
    ],
)
def test_guesses_of_every_origin_agree(ours, theirs):
    # A shift of next to nothing keeps SciPy's distribution from being swapped for our own.
    shifted = (
        theirs.dist(*theirs.args, **({"loc": 1e-300} | theirs.kwds)) if theirs.kwds else theirs
    )
    t = np.array([0.5, 3, 14, 200])
    first, second = (bs.HomogeneousProcess(g, 2).posterior(TOY) for g in (ours, shifted))
    close(first.prior.guess.cumulative_hazard(t), -theirs.logsf(t), 1e-14, 1e-9)
    close(first.prior.guess.density(t), theirs.pdf(t), 1e-14, 1e-9)
    close(first.prior.guess.quantile([0.1, 0.9]), theirs.ppf([0.1, 0.9]), 0, 1e-8)
    close(first.survival(t), second.survival(t), 1e-10)
    close(first.log_evidence, second.log_evidence, 1e-9)


def test_a_scipy_guess_whose_tail_underflows():
    guess = bs.GammaProcess(stats.gamma(2, scale=0.001)).posterior(TOY).prior.guess
    close(guess.cumulative_hazard(5), 5000 - np.log(5001), 0, 1e-10)


def test_with_no_guess_an_exponential_is_fitted_and_said():
    posterior = bs.GammaProcess().posterior(bs.datasets.gehan())
    close(posterior.prior.guess.rate, [9 / 359, 21 / 182])
    assert "fitted to the data" in repr(posterior["6-MP"])


def test_quantiles_and_restricted_means_of_the_mean_curve():
    posterior = bs.DirichletProcess(GUESS, 8).posterior(TOY)
    area = integrate.quad(posterior.survival, 0, 30, points=TOY.time, epsabs=1e-12)[0]
    close(posterior.restricted_mean(30), area, 1e-9)
    at_jump, between = posterior.quantile([0.08, 0.9])
    assert at_jump == 0.8
    close(posterior.survival(between), 0.1, 1e-10)


@pytest.mark.parametrize("kind", all_but_the_first_are_long(PRIORS))
def test_gradients_match_finite_differences(kind):
    data = reference_data("six_mp")

    def answers(x):
        posterior = PRIORS[kind](bs.Weibull(x[0], x[1]), x[2]).posterior(data)
        return posterior.log_evidence + posterior.survival(12.0) + 100 * posterior.variance(40.0)

    x, steps = np.array([1.3, 30.0, 5.0]), 1e-5 * np.eye(3)
    expected = [(answers(x + step) - answers(x - step)) / 2e-5 for step in steps]
    close(jax.jit(jax.grad(answers))(jnp.asarray(x)), expected, 1e-4, 1e-3)


def test_the_gradient_of_a_quantile():
    def late(strength):
        return bs.GammaProcess(GUESS, strength).posterior(TOY).quantile(0.9)

    def at_a_death(unit):
        return bs.DirichletProcess(GUESS).posterior(unit * TOY.time, TOY.event).quantile(0.08)

    close(jax.jit(jax.grad(at_a_death))(1.0), 0.8, 1e-6)
    close(jax.jit(jax.grad(late))(2.0), (late(2.001) - late(1.999)) / 0.002, 0, 1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bs.GammaProcess(GUESS, 0), "strength must be positive"),
        (lambda: bs.GammaProcess(GUESS, np.nan), "strength must be positive"),
        (lambda: bs.GammaProcess(GUESS, dist.Normal()), "negative values"),
        (lambda: bs.GammaProcess(5), "second argument"),
        (lambda: bs.GammaProcess(stats.norm(5, 1)), "positive line"),
        (lambda: bs.GammaProcess(stats.poisson(5)), "positive line"),
        (lambda: bs.GammaProcess(dist.Normal(5, 1)), "positive line"),
        (lambda: bs.GammaProcess(bs.kaplan_meier(TOY)), "continuous"),
        (lambda: bs.GammaProcess(stats.uniform(0, 5)).posterior(TOY), "support"),
        (lambda: bs.GammaProcess().posterior([1, 2], [0, 0]), "Give the prior a guess"),
        (lambda: bs.GammaProcess(GUESS, dist.Gamma(1.0)).posterior(TOY), "bs.mcmc"),
        (lambda: bs.GammaProcess(GUESS).posterior(bs.Intervals([1], [2])), "bs.turnbull"),
        (lambda: bs.GammaProcess(bs.Weibull(2, 1)).posterior([0, 1]).log_evidence, "Intervals"),
        (lambda: bs.BetaStacyProcess(GUESS, [1, 2]), "breaks"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
