"""Default limits against exact laws and exact draws: within 0.1 sd, beyond Monte Carlo error."""

import jax
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import stats

import bayessurv as bs
from bayessurv.priors.laws import BetaJump, BetaPiece, GammaPiece
from tests.support import PRIORS, censored, close, counted_compilations, mean_agrees, moments_agree

pytestmark = pytest.mark.filterwarnings("ignore::bayessurv.AssumptionWarning")

SIX_MP = bs.datasets.gehan().select("6-MP")
SIX_MP_POSTERIOR = bs.DirichletProcess(bs.Exponential(1 / 20), 2).posterior(SIX_MP)
KINDS = {**PRIORS, "beta-Stacy": lambda guess, c: bs.BetaStacyProcess(guess, [c, 3 * c], [0.4])}
SHARES = [0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999]
TAILS = np.array([0.025, 0.975])


def slack(*draws):
    """4.5 Monte Carlo standard errors of the probability below a limit."""
    return 4.5 * np.sqrt(0.025 * 0.975 * sum(1 / count for count in draws))


def near(limits, chance_below, sd, error):
    """Within 0.1 sd of each limit, the distribution function passes its level."""
    limits = np.asarray(limits)
    finite = np.where(np.isfinite(limits), limits, 1e12)
    below, above = (chance_below(finite * (1 + s * 1e-8) + s * (0.1 * sd + 1e-14)) for s in (-1, 1))
    assert np.all(below <= TAILS + error), (limits, below)
    assert np.all((above >= TAILS - error) | np.isinf(limits)), (limits, above)


def near_sample(limits, sample, *draws):
    ordered = np.sort(sample)
    # A heavy tail would make the sd, and so the allowance, larger than the interval.
    sd = min(ordered.std(), np.ptp(np.quantile(ordered, TAILS)))
    near(limits, lambda x: np.searchsorted(ordered, x, "right") / ordered.size, sd, slack(*draws))


@st.composite
def posteriors(draw, sizes):
    random, n = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.sampled_from(sizes))
    life = random.weibull(draw(st.sampled_from([0.6, 1, 3])), n)
    loss = random.exponential(draw(st.sampled_from([0.3, 2, 1e9])), n)
    time = np.minimum(life, loss)
    time = np.ceil(time * 8) / 8 if draw(st.booleans()) else time
    guess = bs.Weibull(draw(st.sampled_from([0.7, 1, 2])), draw(st.sampled_from([0.4, 1, 3])))
    prior = KINDS[draw(st.sampled_from(list(KINDS)))](guess, draw(st.sampled_from([0.1, 1, 50])))
    posterior = prior.posterior(time, life <= loss)
    age = draw(st.sampled_from([None, None, 0.3, 2]))
    return posterior if age is None else posterior.remaining_life(age)


def check_all_limits(curve, p, horizon, draws):
    """Against exact draws on a grid of this test's own, dense in log time and near the limits."""
    t = np.array([0.003, 0.2, 1, 4])
    quantiles = np.array(curve.quantile_interval(p, seed=1))
    dense = [np.geomspace(1e-7, 1e4, 700), np.linspace(0, 3, 301), [horizon], t]
    dense += [limit * np.linspace(0.9, 1.1, 41) for limit in quantiles]
    exact = curve.sample(np.concatenate(dense), draws, seed=2)
    grid, survival = exact.times, exact.survival(exact.times)
    for limits, sample in zip(
        np.transpose(curve.interval(t, seed=1)), exact.survival(t).T, strict=True
    ):
        near_sample(limits, sample, 4000, draws)
    failed = (survival <= 1 - p).mean(axis=0)
    crossings = grid[np.minimum((survival > 1 - p).sum(axis=1), grid.size - 1)]
    sd = min(crossings.std(), np.ptp(quantiles))
    # The grid brackets each draw's quantile, so each side of the bracket bounds the chance.
    lowest = np.append(0, failed)[np.searchsorted(grid, quantiles * (1 - 1e-8) - 0.1 * sd, "right")]
    highest = np.append(failed, 1)[np.searchsorted(grid, quantiles + 0.1 * sd)]
    assert np.all(lowest <= TAILS + slack(4000, draws)), (quantiles, lowest)
    assert np.all(highest >= TAILS - slack(4000, draws)), (quantiles, highest)
    inside = grid <= horizon
    areas = np.trapezoid(survival[:, inside], grid[inside], axis=1)
    # The trapezoids misplace the drop at each death by the same amount in nearly every draw.
    areas += curve.restricted_mean(horizon) - np.trapezoid(
        curve.survival(grid[inside]), grid[inside]
    )
    near_sample(curve.restricted_mean_interval(horizon, seed=1), areas, 4000, draws)


@pytest.mark.long
@settings(max_examples=24, phases=[Phase.generate])
@given(posteriors([1, 3, 20, 100, 400]), st.sampled_from(SHARES), st.sampled_from([0.05, 1, 1e4]))
def test_default_limits_agree_with_exact_draws(curve, p, horizon):
    check_all_limits(curve, p, horizon, 6000)


@pytest.mark.long
@settings(max_examples=4, phases=[Phase.generate])
@given(posteriors([5000]), st.sampled_from(SHARES), st.sampled_from([0.05, 1, 1e4]))
def test_default_limits_agree_with_exact_draws_on_large_data(curve, p, horizon):
    check_all_limits(curve, p, horizon, 4000)


def fergusons_law(time, strength, rate):
    """The distribution function of the quantile, and its sd, without censoring."""
    time = np.sort(time)

    def failed_by(t, p):
        t = np.maximum(t, 0)
        died = np.searchsorted(time, t, "right")
        below, above = -strength * np.expm1(-rate * t), strength * np.exp(-rate * t)
        return stats.beta.sf(p, below + died + 1e-300, above + time.size - died + 1e-300)

    def sd(p):
        grid = np.union1d(time, np.geomspace(1e-9, 30, 3000) / rate)
        mass = np.diff(failed_by(grid, p), prepend=0)
        return np.sqrt(mass @ (grid - mass @ grid) ** 2)

    return failed_by, sd


@pytest.mark.parametrize("n", [1, 30, 1000, 10_000, 100_000])
def test_quantile_limits_at_every_share_against_fergusons_beta(n):
    time = np.random.default_rng(0).exponential(1000, n)
    posterior = bs.DirichletProcess(bs.Exponential(1e-3), 1).posterior(time)
    failed_by, sd = fergusons_law(time, 1, 1e-3)
    for p, limits in zip(
        SHARES, np.transpose(posterior.quantile_interval(SHARES, seed=0)), strict=True
    ):
        near(limits, lambda t, p=p: failed_by(t, p), sd(p), 1e-4 if n > 1000 else slack(4000))
    if n == 10_000:
        close(posterior.quantile_interval(0.001, seed=0), [0.487, 1.554], 1e-3)


@pytest.mark.long
@pytest.mark.optimised
@pytest.mark.parametrize("kind", ["posterior", "bootstrap"])
def test_default_draws_serve_each_of_two_unequal_groups_at_both_ends(kind):
    random = np.random.default_rng(0)
    small, large = random.exponential(5, 100), random.exponential(1000, 20_000)
    data = bs.Lifetimes(np.append(small, large), group=np.repeat(["few", "many"], [100, 20_000]))
    if kind == "bootstrap":
        draws = bs.bootstrap(data, seed=0)
    else:
        draws = (
            bs.DirichletProcess(bs.Exponential(1e-3), 1e-3).posterior(data).sample(None, 2000, 0)
        )
    for label, time in (("few", small), ("many", large)):
        time, own = np.sort(time), draws[label]
        failed_by, sd = fergusons_law(time, 1e-3, 1e-3)
        if kind == "bootstrap":

            def failed_by(t, p, time=time):
                share = np.searchsorted(time, t, "right") / time.size
                return stats.binom.sf(np.floor(p * time.size), time.size, share)

        shares = np.array([0.00101, 0.505, 0.99901] if label == "many" else [0.025, 0.505, 0.955])
        for p, limits in zip(shares, np.transpose(own.quantile_interval(shares)), strict=True):
            near(limits, lambda t, p=p, f=failed_by: f(t, p), sd(p), slack(2000))
        mean_agrees(own.restricted_mean(time[-1]), time.mean())


def test_a_group_has_the_limits_that_it_has_alone():
    random = np.random.default_rng(0)
    small, large = random.exponential(5, 100), random.exponential(1000, 3000)
    prior, group = bs.DirichletProcess(), np.repeat([0, 1], [100, 3000])
    together, alone = prior.posterior(np.append(small, large), group=group), prior.posterior(small)
    for ask in (
        lambda curve: curve.quantile_interval(0.5, seed=0),
        lambda curve: curve.interval(4, seed=0),
        lambda curve: curve.restricted_mean_interval(4, seed=0),
    ):
        close(np.array(ask(together))[:, 0], ask(alone))


def test_far_horizons_and_ages_on_six_mp():
    close(SIX_MP_POSTERIOR.mean_life(), 30.67, 0.005)
    # Within 4.5 Monte Carlo errors, which the density at each limit makes 0.15 and 0.8.
    for limits in (
        SIX_MP_POSTERIOR.restricted_mean_interval(1e6, seed=0),
        SIX_MP_POSTERIOR.mean_life_interval(seed=0),
    ):
        assert np.all(np.abs(np.subtract(limits, [19.7, 54.1])) < [0.7, 3.6])
    later = SIX_MP_POSTERIOR.remaining_life(100)
    close(later.quantile_interval(0.5, seed=0), [0.506, 73.8], 0, 1e-3)
    twice = SIX_MP_POSTERIOR.remaining_life(60).remaining_life(40)
    close(twice.quantile_interval(0.5, seed=0), later.quantile_interval(0.5, seed=0), 1e-9)
    both = SIX_MP_POSTERIOR.prior.posterior(bs.datasets.gehan())
    gain = bs.compare(both, horizon=1e6, seed=0).restricted_mean()
    error = np.sqrt(both.restricted_mean_variance(1e6).sum() / 4000)
    close(gain.estimate, -np.diff(both.restricted_mean(1e6))[0], 4.5 * error)


def test_a_heavy_tailed_guess_and_another_share_do_not_move_the_median():
    posterior = bs.DirichletProcess(bs.LogLogistic(0.5, 20), 2).posterior(SIX_MP)
    upper = posterior.quantile_interval([0.5, 0.99], seed=0)[1][0]
    unfailed = posterior.sample([upper], 100_000, 0).survival(upper) > 0.5
    close(unfailed.mean(), 0.025, slack(4000, 100_000))
    assert posterior.mean_life() == np.inf
    assert np.isfinite(posterior.mean_life_interval(seed=0)).all()  # Each draw's tail is light.
    assert np.transpose(posterior.quantile_interval([0, 1], seed=0)).tolist() == [
        [0, 0],
        [np.inf] * 2,
    ]


def test_a_life_table_of_ten_million_has_kaplan_meiers_limits():
    days = np.arange(1.0, 1201)
    data = bs.Lifetimes(days, weights=np.round(-1e7 * np.diff(np.exp(-np.arange(1201) / 100))))
    posterior, km = bs.DirichletProcess().posterior(data), bs.kaplan_meier(data)
    expected, sd = km.restricted_mean_interval(1200), km.restricted_mean_variance(1200) ** 0.5
    close(posterior.restricted_mean_interval(1200, seed=0), expected, 0.01 * sd)
    close(posterior.mean_life_interval(seed=0), expected, 0.01 * sd)
    mean_agrees(posterior.sample(None, 1000, 0).restricted_mean(1200), km.restricted_mean(1200))


def test_the_variance_of_the_mean_life_is_fergusons():
    """Var ∫ x dP = Var(x) / (total + 1), under the posterior's base measure."""
    time = np.array([1.0, 2, 2, 7])
    posterior = bs.DirichletProcess(bs.Exponential(0.5), 3).posterior(time)
    first, second = (3 * 2 + time.sum()) / 7, (3 * 8 + (time**2).sum()) / 7
    close(posterior.mean_life(), first, 1e-10)
    close(posterior.restricted_mean_variance(1e4), (second - first**2) / 8, 0, 1e-4)


@pytest.mark.long
def test_jax_input_gets_the_same_limits_under_jit():
    time, event = censored(0, 30)

    def limits(time, key=0):
        posterior = bs.GammaProcess(bs.Exponential(1.0), 2).posterior(time, event)
        areas = posterior.restricted_mean_interval(1e3, seed=key)
        return posterior.quantile_interval(0.1, seed=key), areas, posterior.interval(1, seed=key)

    posterior = bs.GammaProcess(bs.Exponential(1.0), 2).posterior(time, event)
    exact = posterior.sample(np.append(np.geomspace(1e-3, 1e3, 3000), [1, *time]), 4000, 1)
    samples = exact.quantile(0.1), exact.restricted_mean(1e3), exact.survival(1)
    for found, sample in zip(jax.jit(limits)(time, jax.random.key(0)), samples, strict=True):
        near_sample(np.array(found, float), sample, 4000, 4000)


def test_the_check_of_limits_fails_for_limits_a_fifth_of_an_sd_off():
    sample = np.random.default_rng(0).normal(size=100_000)
    near_sample([-1.96, 1.96], sample, 100_000)
    with pytest.raises(AssertionError):
        near_sample([-1.76, 1.96], sample, 100_000)


@pytest.mark.parametrize("law", [GammaPiece, BetaPiece, BetaJump])
def test_numpys_generator_gives_each_law(law):
    shapes = [0.02, 0.09, 0.3, 1, 2, 4, 5, 7.5, 1e6]
    a, b = (x.reshape(-1, 1) for x in np.meshgrid([0.1, 1, 3, 200], shapes))
    random = np.random.default_rng(0)
    if law is GammaPiece:
        shares = stats.gamma.cdf(a * GammaPiece(b, a).draw(random, 20_000), b)
    else:
        y = law(np.log(a), b if law is BetaJump else np.log(b)).draw(random, 20_000)
        shares = np.where(
            y < 1, stats.beta.cdf(-np.expm1(-y), b, a), stats.beta.sf(np.exp(-y), a, b)
        )
    assert min(stats.kstest(row, "uniform").pvalue for row in shares) > 1e-3 / len(shares)


@pytest.mark.long
@pytest.mark.parametrize("kind", PRIORS)
def test_the_compiled_sampler_has_the_closed_form_moments(kind):
    data = bs.Lifetimes([0, 1, 2, 2, 4, 9], [1, 1, 0, 1, 1, 1], [1, 0.3, 1, 20, 2.5, 3])
    posterior, t = PRIORS[kind](bs.Weibull(1, 10), 2).posterior(data), np.array([0.5, 2, 3.1, 8])
    with jax.enable_x64(True):
        sample = np.asarray(posterior.sample(jax.numpy.asarray(t), 40_000, 0).survival(t))
    moments_agree(sample, posterior.survival(t), posterior.variance(t))


def test_other_grids_and_data_compile_no_sampler():
    prior = bs.GammaProcess(bs.Exponential(1.0))
    first, second = (prior.posterior(*censored(n, n)) for n in (20, 700))
    first.sample(None, 50, 0)
    with counted_compilations() as later:
        for times in (None, [1.0], np.linspace(0, 2, 2000)):
            second.sample(times, 70, 0)
        second.interval([1, 9], seed=0), second.quantile_interval(0.99, seed=0)
    assert not later


def test_a_law_with_only_a_jax_sampler_is_drawn_too():
    from typing import NamedTuple

    class Plain(NamedTuple):
        shape: jax.Array
        rate: jax.Array

        def log_moment(self, order):
            return GammaPiece(*self).log_moment(order)

        def sample(self, key, draws):
            return GammaPiece(*self).sample(key, draws)

    class Own(bs.GammaProcess):
        def _stretch(self, cell, at_risk):
            return Plain(*super()._stretch(cell, at_risk))

    posterior, t = Own(bs.Exponential(0.1), 5).posterior([2, 5], [1, 0]), [1, 4, 8]
    moments_agree(
        posterior.sample(t, 4000, 0).survival(t), posterior.survival(t), posterior.variance(t)
    )


@pytest.mark.long
@pytest.mark.optimised
def test_thinned_draws_say_when_conditioning_outruns_their_grid():
    draws = bs.bootstrap(np.random.default_rng(0).exponential(size=100_000), draws=400, seed=0)
    draws.quantile_interval([0.001, 0.5, 0.999])
    with pytest.warns(bs.GridWarning, match="skip some death times"):
        draws.remaining_life(0.7).quantile_interval(0.001)
