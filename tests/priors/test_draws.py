import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import bayessurv as bs
from bayessurv.priors.laws import BetaJump, BetaPiece, GammaPiece
from tests.support import (
    PRIORS,
    all_but_the_first_are_long,
    close,
    mean_agrees,
    moments_agree,
    reference_data,
)

TOY, GUESS = bs.datasets.kaplan_meier_toy(), bs.Weibull(1, 10)
TIMES, DRAWS = np.array([0.5, 2, 3.1, 8, 15]), 40_000
SHAPES = np.array([0.01, 0.3, 0.9, 1, 1.1, 40, 1e6])


def draw_pieces(law):
    with jax.enable_x64(True):
        sample = jax.jit(lambda law: law.sample(np.array([1, 2], np.uint32), 20_000))
        return np.asarray(sample(jax.tree.map(lambda x: x[:, None], law)))


def all_uniform(shares):
    assert min(stats.kstest(row, "uniform").pvalue for row in shares) > 1e-3 / len(shares)


def test_gamma_pieces_have_their_law_even_when_most_are_rejected():
    shapes = np.append(SHAPES, np.full(8, 3.0))
    all_uniform(
        stats.gamma.cdf(2 * draw_pieces(GammaPiece(shapes, np.full(15, 2.0))), shapes[:, None])
    )


@pytest.mark.parametrize("jump", [False, True])
def test_beta_pieces_have_their_law(jump):
    a, b = (x.ravel() for x in np.meshgrid([0.1, 0.9, 1, 3, 200], [*SHAPES, 2, 16, 17]))
    y = draw_pieces(BetaJump(np.log(a), b) if jump else BetaPiece(np.log(a), np.log(b)))
    a, b = a[:, None], b[:, None]
    all_uniform(
        np.where(y < 1, stats.beta.cdf(-np.expm1(-y), b, a), stats.beta.sf(np.exp(-y), a, b))
    )


@pytest.mark.parametrize("kind", all_but_the_first_are_long(PRIORS))
def test_exact_draws_have_the_closed_form_moments(kind):
    fractional = bs.Lifetimes([0, 1, 2, 4, 9], [1, 1, 0, 1, 1], [1, 0.3, 1, 2.5, 3])
    cases = [
        (TOY, 1, 10),
        (TOY, 1e6, 10),
        (reference_data("heavy_ties"), 1, 20),
        (fractional, 0.01, 10),
    ]
    for seed, (data, strength, scale) in enumerate([*cases, (TOY, 2, 2)]):
        posterior = PRIORS[kind](bs.Weibull(1, scale), strength).posterior(data)
        sample = posterior.sample(TIMES, DRAWS, seed).survival(TIMES)
        mean = posterior.survival(TIMES)
        moments_agree(sample[:, :4], mean[:4], posterior.variance(TIMES)[:4])
        mean_agrees(sample[:, 4], mean[4])
        mean_agrees((sample[:, 1] - mean[1]) * (sample[:, 3] - mean[3]), posterior.covariance(2, 8))
    wrong_scale = PRIORS[kind](bs.Weibull(1, 1e-4), 1).posterior(TOY).sample(TIMES, DRAWS, 0)
    assert np.isfinite(wrong_scale.survival(TIMES)).all()
    assert wrong_scale.survival(15).max() == 0


def test_beta_stacy_draws_from_the_prior_are_centred_on_the_guess():
    sample = bs.BetaStacyProcess(GUESS, [2, 30], [4]).sample(TIMES, DRAWS, 0).survival(TIMES)
    guess = GUESS.survival(TIMES)
    mean_agrees(sample, guess)
    moments_agree(sample[:, :3], guess[:3], (guess * (1 - guess) / 3)[:3])


def test_prior_draws_include_the_hyperprior():
    draws = bs.GammaProcess(bs.Exponential(dist.Gamma(2.0, 20.0)), 5).sample(TIMES, 4000, 0)
    mean_agrees(draws.survival(TIMES), (1 + TIMES / 20) ** -2)
    mean_agrees(draws.parameters["rate"], 0.1)


def test_seeds():
    posterior = bs.DirichletProcess(GUESS).posterior(TOY)

    def sample(seed):
        return posterior.sample(TIMES, DRAWS, seed).survival(8)

    first = sample(3)
    assert isinstance(sample(jax.random.key(3)), np.ndarray)
    for same in (3, np.int64(3), jax.random.key(3), jax.random.PRNGKey(3)):
        np.testing.assert_array_equal(sample(same), first)
    mean_agrees((first - first.mean()) * sample(4), 0)
    assert not np.array_equal(sample(None), sample(None))
    with pytest.raises(ValueError, match="seed is required"):
        jax.jit(lambda: sample(None))()
    with pytest.raises(ValueError, match="seed must be"):
        sample(-1)


def test_identical_groups_get_independent_draws_under_jit_and_vmap():
    def sample(time, seed):
        posterior = bs.DirichletProcess(GUESS).posterior(time, group=[0, 0, 1, 1])
        return posterior.sample(np.array([1.5]), 4000, seed).survival(1.5)

    drawn = jax.jit(jax.vmap(sample))(jnp.array([[1.0, 2, 1, 2]] * 2), jnp.arange(2))
    assert drawn.shape == (2, 4000, 2)
    assert drawn.dtype == jnp.float32
    columns, mean = np.moveaxis(drawn, 1, 0).reshape(4000, 4), (np.exp(-0.15) + 1) / 3
    moments_agree(columns, mean, mean * (1 - mean) / 4)
    mean_agrees((columns[:, :1] - mean) * (columns[:, 1:] - mean), 0)


@pytest.mark.long
def test_credible_intervals_against_fergusons_beta():
    time = np.arange(1.0, 11)
    posterior = bs.DirichletProcess(GUESS, 2).posterior(time)

    def law(t):
        beyond = 2 * np.exp(-t / 10) + np.sum(time > t)
        return stats.beta(beyond, 12 - beyond)

    error = 4.5 * np.sqrt(0.05 * 0.95 / 4000)
    close(law(4.5).cdf(posterior.interval(4.5, 0.9, seed=0)), [0.05, 0.95], error)
    # The quantile is at most t exactly when S(t) ≤ 1 − p. Its upper limit lies past the data.
    lower, upper = posterior.quantile_interval(0.9, 0.9, seed=0)
    assert law(lower - 0.01).cdf(0.1) - error < 0.05 < law(lower).cdf(0.1) + error
    assert upper > 10
    close(law(upper).cdf(0.1), 0.95, error)
    draws = posterior.sample(seed=0)
    areas = draws.restricted_mean(10)
    assert abs(areas.mean() - posterior.restricted_mean(10)) < 0.1 * areas.std()
    limits = posterior.restricted_mean_interval(10, seed=0)
    close(limits, np.quantile(areas, [0.025, 0.975]))
    assert np.isin(time, draws.times).all()
    assert np.isnan(draws.survival(10.5)).all()
    lower, upper = draws.band(draws.times[100:])
    inside = draws.survival(draws.times[100:])
    close(((lower <= inside) & (inside <= upper)).all(axis=1).mean(), 0.95, 1e-3)


def test_remaining_life_has_its_own_closed_form_and_draws():
    posterior = bs.DirichletProcess(GUESS, 3).posterior(TOY)
    left = posterior.remaining_life(3.1)
    close(left.survival([0, 4]), posterior.survival([3.1, 7.1]) / posterior.survival(3.1))
    t = [1, 4, 12]
    moments_agree(left.sample(t, DRAWS, 0).survival(t), left.survival(t), left.variance(t))


def test_conditional_draws_do_not_mind_a_curve_that_underflows_before_late_entry():
    posterior = (
        bs.DirichletProcess(GUESS).posterior([75, 78, 90], entry=[70, 70, 71]).conditional(70)
    )
    t = [72, 76, 80]
    mean_agrees(posterior.sample(t, DRAWS, 0).survival(t), posterior.survival(t))


def test_rounding_in_a_pooled_count_of_deaths_does_not_change_the_draws():
    log_a = np.log([[20.0]])
    whole, rounded = (
        BetaPiece(log_a, np.array([[error]])).draw(np.random.default_rng(0), 50)
        for error in (0.0, 1e-12)
    )
    close(rounded, whole, 1e-9)
