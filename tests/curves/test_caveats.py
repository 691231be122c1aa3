"""Answers say when they rest on a held tail, on the guess, or on an empty risk set."""

import io

import mpmath
import numpy as np
import pytest
from scipy import stats

import bayessurv as bs
from bayessurv.arrays import batching, progress
from tests.support import close

FANS, GEHAN = bs.kaplan_meier(bs.datasets.genfan()), bs.datasets.gehan()
WOMEN, MEN = (bs.datasets.channing("sex").select(sex) for sex in "FM")


@pytest.mark.parametrize(
    ("curve", "law"),
    [
        (bs.Weibull(30, 100), stats.weibull_min(30, scale=100)),
        (bs.Weibull(0.15, 1e-3), stats.weibull_min(0.15, scale=1e-3)),
        (bs.LogLogistic(1.01, 5), stats.fisk(1.01, scale=5)),
        (bs.LogLogistic(200, 5), stats.fisk(200, scale=5)),
        (bs.LogNormal(3, 0.01), stats.lognorm(0.01, scale=np.exp(3))),
        (bs.LogNormal(0, 3), stats.lognorm(3)),
    ],
)
def test_mean_lives_of_steep_and_of_heavy_tailed_laws(curve, law):
    close(curve.mean_life(), law.mean(), 0, 1e-7)


def test_areas_follow_a_steep_fall_under_a_far_horizon():
    steep, mean = bs.Weibull(30, 100), float(100 * mpmath.gamma(1 + 1 / 30))
    close(steep.restricted_mean([1e4, 1e30]), [mean, mean], 1e-9)
    close(bs.LifeTestPlan(steep, 5, 1e4).test_time(1e4), mean, 1e-9)
    left = mpmath.quad(lambda t: mpmath.exp(1.2**30 - (t / 100) ** 30), np.linspace(120, 121, 41))
    close(steep.remaining_life(120).restricted_mean(1e4), float(left), 0, 1e-8)
    posterior = bs.DirichletProcess(steep, 3).posterior([20.0])
    with pytest.warns(bs.AssumptionWarning, match="guess decides"):
        close(posterior.restricted_mean(1e4), (3 * mean + 20) / 4, 1e-9)
    assert bs.LogLogistic(1, 5).mean_life() == np.inf


def test_failure_keeps_its_digits_near_zero():
    close(bs.Exponential(1.0).failure([-1, 1e-20, np.inf]), [0, 1e-20, 1], 0, 1e-15)
    data = bs.Lifetimes([1, 2], [1, 0], weights=[1, 1e15 - 1])
    for fit in (bs.kaplan_meier, bs.nelson_aalen):
        close(fit(data).failure([0.5, 1]), [0, 1e-15], 0, 1e-12)
    close(bs.kaplan_meier(data, tail="zero").failure(3), 1)
    posterior = bs.DirichletProcess(bs.Exponential(1.0), 1).posterior([5.0])
    close(posterior.failure(1e-20), 0.5e-20, 0, 1e-12)


def test_a_held_tail_that_makes_much_of_an_area_is_announced():
    FANS.survival(1e5), FANS.restricted_mean(11_600)
    resamples = bs.bootstrap(bs.datasets.genfan(), draws=20, seed=0)
    for ask in (FANS.restricted_mean, FANS.restricted_mean_interval, resamples.restricted_mean):
        with pytest.warns(bs.AssumptionWarning, match="8.% of the area .* merely held") as caught:
            ask(1e5)
        assert caught[0].filename == __file__
    with pytest.warns(bs.AssumptionWarning, match="infinite"):
        assert FANS.mean_life_interval() == (FANS.restricted_mean_interval(11_500)[0], np.inf)
    with pytest.warns(bs.AssumptionWarning, match="unknown"):
        assert np.isnan(bs.kaplan_meier(bs.datasets.genfan(), tail="nan").mean_life())


def test_the_mean_life_of_complete_data_is_their_mean():
    time = np.array([1.0, 2, 2, 7, 13])
    km = bs.kaplan_meier(time)
    close(km.mean_life(), 5)
    close(km.mean_life_interval(), stats.norm(5, time.std() / 5**0.5).interval(0.95))
    assert "past_last_observation" not in km.summary(horizon=100)


def test_tables_mark_what_lies_past_the_data_and_what_the_guess_has_pulled():
    posterior = bs.DirichletProcess(bs.Exponential(1 / 20), 2).posterior(GEHAN)
    summary = posterior.summary(horizon=20)
    assert summary["past_last_observation"].tolist() == ["median_upper", ""]
    assert "pulled_by_guess" not in summary
    marks = bs.compare(posterior, times=[10, 30], seed=0).summary()["past_last_observation"]
    assert marks.tolist() == ["6-MP", "", "", "control"]
    fans = bs.DirichletProcess().posterior(bs.datasets.genfan())
    assert "past_last_observation=median" in repr(fans)
    # Just after the one death: (20 · 0.9) / 21 against 0, with the sd of a beta law.
    strong = bs.DirichletProcess(bs.Exponential(-np.log(0.9)), 20).posterior([1.0])
    pull = 18 / 21 / stats.beta(18, 3).std()
    assert strong.summary()["pulled_by_guess"][0] == f"{pull:.3g} sd from Kaplan-Meier"
    assert "pulled_by_guess" in strong.sample(None, 50, 0).summary()


def test_a_comparison_names_its_groups():
    posterior = bs.DirichletProcess().posterior(GEHAN)
    pair = posterior["control"].remaining_life(1), posterior["6-MP"].sample(None, 50, 0)
    assert bs.compare(*pair, seed=0).plot().lines[0].get_label() == "control minus 6-MP"
    assert repr(bs.compare(*pair, seed=0, names=("a", "b"))).startswith("Comparison, a minus b")


def test_channing_house_lacks_only_the_five_rows_that_were_never_at_risk():
    # R's manual counts 365 women and 97 men, of whom 130 and 46 died.
    assert bs.datasets.columns("channing")["died"].size == 365 + 97
    assert (len(WOMEN), WOMEN.event.sum()) == (365 - 4, 130 - 1)
    assert (len(MEN), MEN.event.sum()) == (97 - 1, 46)
    assert bs.datasets.channing().labels is None


def test_the_default_guess_starts_where_observation_starts(tmp_path):
    posterior = bs.DirichletProcess().posterior(WOMEN)
    assert bs.kaplan_meier(WOMEN).median() == 1018
    lower, upper = posterior.quantile_interval(0.5, seed=0)
    assert lower < 1018 < upper
    assert abs(posterior.median() - 1018) < (upper - lower) / 8
    assert posterior.survival(WOMEN.entry.min()) == 1
    bs.save(posterior, tmp_path / "women.nc")
    assert bs.load(tmp_path / "women.nc").median() == posterior.median()


def test_a_guess_or_a_zero_that_decides_before_entry_points_to_conditional():
    posterior = bs.DirichletProcess(bs.Exponential(1e-3)).posterior(WOMEN)
    men = bs.kaplan_meier(MEN)
    for curve, age in ((posterior, 733), (men, 782)):
        for ask in (curve.median, lambda c=curve: c.interval(900), curve.summary):
            with pytest.warns(bs.AssumptionWarning, match=rf"conditional\({age}\)"):
                ask()
        assert 950 < curve.conditional(age).median() < 1050
    assert men.survival(770) == 1


def test_groups_inform_the_guess_only_while_they_are_observed():
    fit = bs.empirical_bayes_groups(bs.datasets.lung("institution")).survival(1000)
    close(fit, np.full(19, bs.kaplan_meier(bs.datasets.lung()).survival(1000)), 0.015)
    # Group 0 leaves at 1 with all its mass, which then falls with the others': by 1/4 at time 2.
    data = bs.Lifetimes([1, 2, 9, 9, 9], [0, 1, 0, 0, 0], group=[0, 1, 1, 2, 2])
    guess = (3 / 4 + 1 / 2) / 2
    close(bs.empirical_bayes_groups(data, strength=2).survival(3)[2], (2 * guess + 2) / 4)


def test_the_best_exponential_says_when_it_stops_at_its_bound():
    guess = bs.Exponential(1.0)
    with pytest.warns(UserWarning, match="slowest rate"):
        bs.LifeTestPlan(guess, 10, 3, variance_cost=1e6).best_exponential()
    with pytest.warns(UserWarning, match="fastest rate"):
        bs.LifeTestPlan(guess, 10, 3, variance_cost=1e-60).best_exponential()


@pytest.mark.parametrize("place", ["terminal", "notebook", "file"])
def test_lasting_work_shows_progress_to_whoever_watches(place, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: place == "terminal"
    monkeypatch.setattr("sys.stderr", screen)
    if place == "notebook":
        monkeypatch.setitem(progress.sys.modules, "ipykernel", object())
    posterior = bs.DirichletProcess(bs.Exponential(0.1)).posterior([1, 2])
    posterior.sample([1.0], seed=0)
    assert screen.getvalue() == ""
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(batching, "_CHUNK_NUMBERS", 50)
    posterior.sample([1.0], seed=0), bs.kaplan_meier(np.ones((40, 3))).median()
    shown = [title in screen.getvalue() for title in ("Drawing curves", "Computing a batch")]
    assert shown == [place != "file"] * 2
