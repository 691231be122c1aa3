import numpy as np
import pytest
from scipy import stats

import bayessurv as bs
from tests.support import close, mean_agrees, moments_agree, run_example

FANS = bs.datasets.genfan()
AGES = FANS.time[~FANS.event]


def chances(curve, ages, within):
    return 1 - curve.survival(ages + within) / curve.survival(ages)


def test_a_known_distribution_leaves_only_chance(tmp_path):
    law = bs.Weibull(2, 9000)
    result, p = bs.forecast(law, AGES, 1000, seed=0), chances(law, AGES, 1000)
    assert result.counts.shape == (4000,)
    close(result.expected, p.sum())
    moments_agree(result.counts, p.sum(), np.sum(p * (1 - p)))
    bs.save(result, tmp_path / "forecast.nc")
    assert repr(bs.load(tmp_path / "forecast.nc")) == repr(result)


def test_like_units_under_a_dirichlet_posterior_are_beta_binomial():
    guess, time = bs.Exponential(0.2), np.arange(1.0, 11)
    posterior = bs.DirichletProcess(guess, 3).posterior(time)
    result = bs.forecast(posterior, [2.5], 4, seed=0, units=30)
    guessed = 3 * (guess.survival(2.5) - guess.survival(6.5))
    law = stats.betabinom(30, guessed + 4, 3 * guess.survival(6.5) + 4)
    moments_agree(result.counts, law.mean(), law.var())
    close(result.guess_share, guessed / (guessed + 4))
    close(result.interval(0.8), law.interval(0.8), 1)
    assert result.interval(0.9, side="upper") == (0, result.interval(0.8)[1])


def test_far_past_the_data_the_guess_decides_and_says_so():
    guess, ages = bs.Exponential(0.5), np.array([20.0, 40, 60])
    draws = bs.DirichletProcess(guess).posterior(np.arange(1.0, 11)).sample(draws=10, seed=0)
    with pytest.warns(bs.AssumptionWarning, match="100% of the expected failures"):
        result = bs.forecast(draws, ages, 1, seed=0)
    mean_agrees(result.counts, 3 * guess.failure(1))
    assert result.past_data == 1


def test_kaplan_meier_by_group_and_its_held_tail():
    km, ages = bs.kaplan_meier(bs.datasets.gehan()), np.array([0.0, 3, 3, 8])
    result = bs.forecast(km, ages, 7, seed=0)
    mean_agrees(result.counts, chances(km, ages, 7).sum(axis=-1))
    assert list(result.summary()["group"]) == ["6-MP", "control"]
    with pytest.warns(bs.AssumptionWarning, match="too low"):
        bs.forecast(km["6-MP"], ages, 50, seed=0)
    with pytest.raises(ValueError, match="undefined"):
        bs.forecast(bs.kaplan_meier(FANS, tail="nan"), AGES, 1000)


def test_a_fit_adds_its_own_uncertainty():
    fit = bs.fit_distribution(FANS)
    own, known = (bs.forecast(x, [1000], 4000, seed=0, units=500) for x in (fit, fit.distribution))
    assert own.counts.std() > 2 * known.counts.std()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(([], 1), "one age"), (([-1], 1), "negative"), (([1], [1, 2]), "one number")],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        bs.forecast(bs.Exponential(1), *arguments)


@pytest.mark.long
def test_the_report_on_the_fans(tmp_path, monkeypatch):
    found = run_example("fan_report", tmp_path, monkeypatch)
    assert 0 < found["b10_lower"] < found["b10"]
    assert found["ageing"].p_wear_out > 0.1
