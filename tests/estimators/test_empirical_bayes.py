import numpy as np
import pytest
from hypothesis import given
from scipy import stats

import bayessurv as bs
from tests.support import beyond, censored, close, mean_agrees, tied_data

T = np.array([0.2, 0.6, 1.2])
STOPPING = bs.Exponential(1 / 0.7)


def test_groups_without_censoring_are_hollander_and_korwars():
    sizes = np.array([30, 27, 24])
    time, group = censored(0, 81)[0].round(1), np.repeat([0, 1, 2], sizes)
    fit, own = (
        bs.empirical_bayes_groups(time, group=group, strength=7),
        [beyond(time[group == g], T) for g in range(3)],
    )
    p = (7 / (7 + sizes))[:, None]
    mean = p * (np.sum(own, axis=0) - own) / 2 + (1 - p) * own
    close(fit.survival(T), mean)
    close(fit.conditions()["weight"], [0.19, 0.21, 0.23], 0.005)
    total = (7 + sizes)[:, None]
    close(fit.interval(T), stats.beta(total * mean, total * (1 - mean)).interval(0.95), 1e-8)


@given(tied_data(), tied_data())
def test_censored_groups_follow_the_product_3_5(first, second):
    time, event = (np.concatenate(x) for x in zip(first, second, strict=True))
    fit = bs.empirical_bayes_groups(
        time, event, group=np.arange(time.size) >= first[0].size, strength=3
    )
    guess, t = bs.kaplan_meier(*second).survival, np.arange(35) / 10
    expected = (3 * guess(t) + first[0].size * beyond(first[0], t)) / (3 + first[0].size)
    for z, count in zip(*np.unique(first[0][~first[1]], return_counts=True), strict=True):
        expected *= np.where(t >= z, 1 + count / (3 * guess(z) + np.sum(first[0] > z)), 1)
    close(fit.survival(t)[0], expected)


def dirichlet_groups(sizes, strength, runs):
    """The chance of outliving time 1 in each group, and times of 0.5 or 1.5 drawn with it."""
    random, group = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    truth = random.beta(strength / 2, strength / 2, (runs, len(sizes)))
    return truth, bs.Lifetimes(
        0.5 + (random.random((runs, group.size)) < truth[:, group]), group=group
    )


def test_condition_4_2_tells_on_which_side_the_risk_lies():
    truth, data = dirichlet_groups([2, 12], 6, 20_000)
    fit = bs.empirical_bayes_groups(data, strength=6)
    gain = (bs.kaplan_meier(data).survival(1) - truth) ** 2 - (fit.survival(1) - truth) ** 2
    score = gain.mean(axis=0) / gain.std(axis=0) * np.sqrt(20_000)
    conditions = fit[0].conditions()
    assert (
        conditions["condition_4_2"].tolist() == [score[0] > 4.5, score[1] > -4.5] == [True, False]
    )
    assert not conditions[["condition_4_3", "condition_4_4"]].any(axis=None)


def test_the_strength_is_estimated_from_how_much_groups_differ():
    estimates = bs.empirical_bayes_groups(dirichlet_groups([10] * 40, 4, 200)[1]).strength
    mean_agrees(1 / (estimates + 1), 1 / 5)


def test_bayes_risk():
    truth, data = dirichlet_groups([5], 3, 20_000)
    guess = bs.Exponential(np.log(2))
    error = bs.DirichletProcess(guess, 3).posterior(data).survival(1) - truth
    mean_agrees(error**2, bs.bayes_risk(guess, 3, 5, weight=stats.uniform(1, 1e-9)))
    close(bs.bayes_risk(guess, 3, 5), 3 / (4 * 8) / 6)


def kernel_guess(time, event, t):
    x = (np.arange(40_000) + 0.5) / 10_000
    u = (time[event, None] - x) / 0.3
    mass, at_risk = (
        np.sum(2 * (1 - u) * ((u > 0) & (u < 1)), axis=0),
        np.sum(time[:, None] > x, axis=0),
    )
    hazard = np.minimum(mass / 0.3 / np.maximum(at_risk, 1), 2)
    return np.exp(-np.interp(t, x + 5e-5, np.cumsum(hazard) / 10_000))


@pytest.mark.parametrize(
    ("options", "guess", "tolerance"),
    [
        ({"censoring": STOPPING}, lambda z, d, t: beyond(z, t) * np.exp(t / 0.7), 1e-12),
        (
            {"censoring": "exponential"},
            lambda z, d, t: beyond(z, t) * np.exp(t * np.mean(~d) / z.mean()),
            1e-12,
        ),
        ({"guess": "kaplan-meier"}, lambda z, d, t: bs.kaplan_meier(z, d).survival(t), 1e-12),
        ({"bandwidth": 0.3, "max_hazard": 2}, kernel_guess, 3e-4),
    ],
)
@pytest.mark.parametrize("last_is_event", [False, True])
def test_individuals_equal_formula_3_6_with_each_row_left_out(
    options, guess, tolerance, last_is_event
):
    time = np.array([0.2, 0.5, 0.5, 0.5, 0.9, 1.3, 1.3, 2.0, 3.0])
    event, t = np.array([1, 1, 0, 1, 0, 1, 1, 0, last_is_event], bool), np.arange(36) / 10
    fit = bs.empirical_bayes_individuals(time, event, strength=2, **options).survival(t)
    for row, z in enumerate(time):
        others = guess(np.delete(time, row), np.delete(event, row), np.append(t, z))
        mass, share = 2 * np.minimum(others, 1), np.minimum(others[:-1] / (others[-1] or 1), 1)
        after = mass[:-1] if event[row] else (1 + mass[-1]) * np.where(t == z, 1, share)
        close(fit[row], np.where(t < z, 1 + mass[:-1], after) / 3, tolerance)


def test_an_individuals_variance_is_that_of_its_dirichlet_posterior():
    time, event = np.array([1.0, 2, 3, 4, 5]), np.array([1, 0, 1, 1, 1])
    fit = bs.empirical_bayes_individuals(time, event, strength=2, guess="kaplan-meier")
    # Without the row censored at 2, the guess is 3/4 at times 1.5 and 2, and 1/2 at time 3.5.
    before, share = stats.beta(2.5, 0.5), stats.beta(1, 0.5)
    late = before.moment(2) * share.moment(2) - (before.mean() * share.mean()) ** 2
    close(fit[1].variance([1.5, 3.5]), [before.var(), late])


def test_the_kernel_guess_keeps_deaths_at_time_0():
    time = np.append(np.zeros(10), np.arange(1, 11))
    fit = bs.empirical_bayes_individuals(time, strength=1e9, bandwidth=0.1)
    close(fit[-1].survival(0.5), 9 / 19, 1e-8)
    bounded = bs.empirical_bayes_individuals(time, strength=1e9, max_hazard=lambda x: 9.0 * (x > 5))
    close(bounded[-1].survival(4.9), 1, 1e-8)
