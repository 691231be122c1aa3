import numpy as np
import pytest
from scipy import optimize, stats

import bayessurv as bs
from tests.support import censored, close, run_example

TIME = np.random.default_rng(0).exponential(size=100)
KM = bs.kaplan_meier(TIME)


def counts(edges):
    exposure = np.diff(np.minimum(TIME[:, None], edges).sum(axis=0))
    return np.diff(np.sum(TIME[:, None] <= edges, axis=0)), exposure


@pytest.mark.parametrize(("kind", "power"), [("ifr", 1), ("dfr", 2)])
def test_a_monotone_hazard_is_the_isotonic_regression_of_the_cells(kind, power):
    fit, edges = getattr(bs, kind)(KM, 2.0), 2 * np.linspace(0, 1, 17) ** power
    deaths, exposure = counts(edges)
    twin = optimize.isotonic_regression(deaths / exposure, weights=exposure, increasing=power == 1)
    close(fit.hazard(edges), np.append(twin.x, twin.x[-1]))
    close(fit.cumulative_hazard(edges[1:]), np.cumsum(twin.x * np.diff(edges)))
    assert np.isnan(fit.hazard(2.1))
    assert bs.in_class(fit, kind, 2.0)
    assert not bs.in_class(KM, kind, 2.0)


@pytest.mark.parametrize(("kind", "sign"), [("nbu", 1), ("nwu", -1)])
def test_least_squares_equals_the_solution_of_its_dual(kind, sign):
    edges = np.linspace(0, 2, 17)
    (deaths, exposure), total = counts(edges), np.tril(np.ones((17, 16)), -1)
    pairs = [total[i + j] - total[i] - total[j] for i in range(1, 16) for j in range(1, 17 - i)]
    root = np.sqrt(exposure)
    cone, target = np.concatenate([sign * np.array(pairs), np.eye(16)]) / root, deaths / root
    rates = (target + cone.T @ optimize.nnls(cone.T, -target)[0]) / root
    fit = getattr(bs, kind)(KM, 2.0, "least-squares")
    close(fit.cumulative_hazard(edges), total @ rates / 8, 1e-6)


def test_fits_with_no_failure_are_flat():
    km = bs.kaplan_meier(TIME, np.zeros(100))
    close([bs.ifr(km).survival(1), bs.nbu(km, method="least-squares").survival(1)], [1, 1])


def test_the_trend_statistic_by_hand_and_its_null_law():
    # The total times on test are 4, 7, 11 and 12, and the last death ends the test.
    test = bs.ageing_test([1, 2, 4, 5], [1, 0, 1, 1], seed=0)
    close(test.statistic, (4 / 12 + 11 / 12 - 1) / np.sqrt(2 / 12))
    complete = bs.ageing_test([1, 2, 4, 5], seed=0)
    exact = stats.irwinhall(3).sf(22 / 12)
    close([complete.p_wear_out, complete.p_early_failure], [exact, 1 - exact], 4.5 * 0.0112)
    assert bs.ageing_test([5] * 4, [0] * 4, seed=0).p_wear_out == 1


def test_the_verdicts_in_words():
    test = bs.ageing_test(bs.datasets.lung(), seed=0)
    assert "show wear-out" in repr(test)
    assert "Ruled out: DFR (p" in repr(test)
    assert test.p_class("nwu") < 0.01 < 0.5 < test.p_class("ifra")
    t, total = test.plot().lines[0].get_data()
    assert np.mean(total > t) > 0.9


def test_p_class_is_the_level_at_which_the_band_is_empty():
    # A bathtub, which has no trend on the whole.
    time = np.append(np.linspace(0.001, 0.02, 12), np.linspace(1, 2, 48))
    level = bs.ageing_test(time, seed=0).p_class("ifra")
    lower, upper = (
        np.transpose(
            [
                -np.log(bs.smooth(bs.kaplan_meier(time)).band(time, 1 - level * k))
                for k in (0.9, 1.1)
            ],
            (1, 0, 2),
        )[::-1]
        / time
    )
    assert (np.maximum.accumulate(lower, axis=1) > upper).any(axis=1).tolist() == [False, True]


def test_the_order_test():
    gehan = bs.datasets.gehan()
    right, wrong = (bs.order_test(gehan, order) for order in ("decreasing", "increasing"))
    close([right.statistic, -wrong.statistic], [np.sqrt(bs.logrank(gehan).statistic)] * 2)
    assert right.p_trend < 1e-4 < 0.5 < right.p_order
    assert "6-MP >= control" in repr(right)
    assert "ruled out" in repr(wrong)
    with pytest.raises(ValueError, match="two or more"):
        bs.order_test(TIME, "decreasing")


@pytest.mark.long
@pytest.mark.optimised
def test_the_size_where_the_normal_law_fails():
    life = censored(0, (3000, 20), mean_censoring=1e9)[0]
    test = bs.ageing_test(np.minimum(life, 2), life <= 2, draws=199, seed=0)
    for p in (test.p_wear_out, test.p_early_failure):
        assert abs(np.mean(p <= 0.05) - 0.05) < 3.5 * np.sqrt(0.05 * 0.95 / 3000)
    assert np.mean(test.statistic > 1.645) > 0.064


@pytest.mark.long
def test_the_fan_example(tmp_path, monkeypatch):
    table = run_example("fan_b10", tmp_path, monkeypatch)["table"]
    assert table["B10 at least"].tolist()[0] == 1150 < table["B10 at least"].tolist()[1] < 2000
    assert table["B1 at least"].tolist()[0] == 0 < table["B1 at least"].tolist()[1]
