import jax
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


def test_a_guess_with_atoms_acts_as_weighted_rows():
    """The manual's way to take an earlier study as the guess, against product (3.5)."""
    toy, earlier, t = bs.datasets.kaplan_meier_toy(), np.array([1.0, 4, 9.2, 20]), np.arange(13.0)
    time, event = np.append(toy.time, earlier), np.append(toy.event, [1, 1, 1, 0])
    product = bs.empirical_bayes_groups(time, event, group=np.arange(12) >= 8, strength=3)
    weights = np.append(np.ones(8), np.full(4, 3 / 4))
    rows = bs.DirichletProcess(STOPPING, 1e-12).posterior(time, event, weights=weights)
    close(rows.survival(t), product.survival(t)[0], 1e-11)
    close(rows.variance(t), product.variance(t)[0], 1e-11)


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


def formula_3_6(z, died, guess, t):
    """At strength 2, from the guess at t and then at z."""
    mass, share = 2 * np.minimum(guess, 1), np.minimum(guess[:-1] / (guess[-1] or 1), 1)
    after = mass[:-1] if died else (1 + mass[-1]) * np.where(t == z, 1, share)
    return np.where(t < z, 1 + mass[:-1], after) / 3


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
        close(fit[row], formula_3_6(z, event[row], others, t), tolerance)


def test_each_of_the_others_counts_by_its_own_censoring_law(tmp_path):
    time, event = np.array([0.2, 0.5, 0.5, 0.9, 1.3, 2.0]), np.array([1, 1, 0, 0, 1, 0], bool)
    rates, weights = np.array([0.1, 0.9, 0.2, 0.5, 0.05, 0.3]), np.array([1, 2, 1, 1, 3, 1])
    t, data = np.arange(24) / 10, bs.Lifetimes(time, event, weights)
    laws = bs.Exponential(np.stack([rates, np.full(6, 0.4)]))
    fit = bs.empirical_bayes_individuals(data, strength=2, censoring_by_row=laws)
    for row, z in enumerate(time):
        u, others = np.append(t, z)[:, None], weights - (np.arange(6) == row)
        guess = np.sum(others * (time > u) * np.exp(rates * u), axis=1) / 8
        close(fit[0].survival(t)[row], formula_3_6(z, event[row], guess, t))
    shared = bs.empirical_bayes_individuals(data, strength=2, censoring=bs.Exponential(0.4))
    close(fit[1].variance(t), shared.variance(t))
    close(fit[1][2].median(), shared[2].median())
    bs.save(fit, tmp_path / "fit.nc")
    close(bs.load(tmp_path / "fit.nc").survival(t), fit.survival(t))

    def traced(rates):
        laws = bs.Exponential(rates)
        return bs.empirical_bayes_individuals(data, censoring_by_row=laws).survival(1.0)

    assert np.isnan(jax.jit(traced)(np.append(rates[1:], -1))).all()
    for options, message in [
        ({"censoring_by_row": STOPPING}, "6 laws, one a row"),
        ({"censoring_by_row": np.full(6, 1.0)}, "stayed on test past.*row 4"),
        ({"censoring": 2, "censoring_by_row": laws}, "Pass one"),
    ]:
        with pytest.raises(ValueError, match=message):
            bs.empirical_bayes_individuals(data, **options)


def test_a_shared_censoring_law_that_ends_too_early_warns():
    with pytest.warns(UserWarning, match="guess is 0 from then on"):
        fit = bs.empirical_bayes_individuals([1, 2, 5], censoring=stats.uniform(0, 4))
    close(fit.survival(4.5), [0, 0, 0.5])


def test_a_rows_own_censoring_law_plays_no_part_in_its_guess():
    time, rates = [1, 1.1, 1.2, 1.3, 5, 6], np.full((3, 6), 0.1)
    rates[:, -1] = 0.01, 0.1, 20
    fit = bs.empirical_bayes_individuals(time, censoring_by_row=bs.Exponential(rates))
    close(fit.survival(4.9)[:, -1], np.full(3, (1 + np.exp(0.49) / 5) / 2))
    fixed = bs.empirical_bayes_individuals(time, censoring_by_row=[7] * 6)
    close(fixed.survival(4.9)[-1], (1 + 1 / 5) / 2)


def test_the_melanoma_example():
    """Hsu prints only its sums: of the other 80, 46 died, 78 outlived week 16, in 7,055 weeks."""
    time = np.concatenate([[16, 13, 14], np.full(40, 50), np.full(38, (7055 - 27 - 2000) / 38)])
    event = (np.arange(81) >= 1) & (np.arange(81) <= 46)
    fit = bs.empirical_bayes_individuals(time, event, censoring="exponential")[0]
    close(fit.survival([15, 60]), [1, np.exp(0.00482 * (60 - 16)) * 38 / 78], 3e-5)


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
