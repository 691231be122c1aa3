import numpy as np
import pytest
from scipy import stats

import bayessurv as bs
from tests.support import close, reference

R = reference("life_testing")
FANS = bs.datasets.genfan()
NUMBER = np.arange(1, 71)
WEIGHTS, ENTRY = 0.3 + NUMBER % 7 / 2, FANS.time * (NUMBER % 3) / 4
EXACT = {"method": "beta-product"}


def test_a_test_without_failures_gets_the_binomial_bound():
    km = bs.kaplan_meier(np.full(22, 1000), np.zeros(22))
    bound = 0.1 ** (1 / 22)
    close(km.interval([500, 1000, 1001], 0.9, side="lower", **EXACT), [[bound, bound, 0], [1] * 3])
    close(km.quantile_interval([0.05, 0.1], 0.9, side="lower", **EXACT), [[0, 1000], [np.inf] * 2])


def test_without_censoring_the_limits_are_clopper_and_pearsons():
    time, t = np.array([1, 2, 2, 2, 5, 7, 7, 9, 12, 13]), np.arange(15.0)
    km = bs.kaplan_meier(time)
    exact = [stats.binomtest(int(np.sum(time > x)), 10).proportion_ci() for x in t]
    close(km.interval(t, **EXACT), np.transpose(exact))
    close(km.quantile_interval(0.5, **EXACT), [2, 12])  # The 2nd and the 9th of ten.


def test_under_censoring_the_limits_are_those_of_the_product():
    km = bs.kaplan_meier(bs.datasets.gehan())
    rows = km["6-MP"].to_frame().query("time <= 20")
    random, deaths = np.random.default_rng(0), rows.query("events > 0")
    shapes = deaths["at_risk"] - deaths["events"] + 1, deaths["events"]
    product = random.beta(*shapes, (100_000, len(deaths))).prod(axis=1)
    one_more = product * random.beta(7, 1, product.size)
    lower, upper = km.interval(21, **EXACT)
    close([np.mean(one_more < lower[0]), np.mean(product > upper[0])], [0.025, 0.025], 0.0025)


def test_the_robust_variance_is_that_of_survfit(tmp_path):
    t = [1600, 4000, 9000]
    for entry, expected in ((None, R["robust_se"]), (ENTRY, R["robust_se_late"])):
        km = bs.kaplan_meier(FANS.time, FANS.event, weights=WEIGHTS, entry=entry, robust=True)
        close(np.sqrt(km.variance(t)), expected)
    bs.save(km, tmp_path / "km.nc")
    close(bs.load(tmp_path / "km.nc").interval(t), km.interval(t))


@pytest.mark.long
def test_the_robust_variances_are_sums_of_squared_derivatives():
    def fit(weights, **options):
        data = bs.Lifetimes(FANS.time, FANS.event, weights, ENTRY, inclusive=NUMBER % 2 == 0)
        return bs.kaplan_meier(data, **options).remaining_life(1200)

    robust = fit(WEIGHTS, robust=True)
    up, down = (fit(WEIGHTS * (1 + step * np.eye(70))) for step in (1e-5, -1e-5))
    for name, variance in (
        ("survival", robust.variance),
        ("restricted_mean", robust.restricted_mean_variance),
    ):
        slopes = (getattr(up, name)([900, 7000]) - getattr(down, name)([900, 7000])) / 2e-5
        close(variance([900, 7000]), np.sum(slopes**2, axis=0), 0, 1e-7)


def test_fractional_weights_are_not_silently_counts():
    for weights in (WEIGHTS / WEIGHTS.mean(), WEIGHTS + 20):
        km = bs.kaplan_meier(FANS.time, FANS.event, weights=weights)
        with pytest.warns(UserWarning, match="robust=True"):
            km.interval(4000)
    with pytest.raises(ValueError, match="whole counts"):
        km.interval(4000, **EXACT)
