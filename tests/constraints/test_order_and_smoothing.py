import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import isotonic_regression

import bayessurv as bs
from tests.support import DEFINITIONS, censored, close, reference_data, tied_data

KV32, KV34 = (bs.kaplan_meier(reference_data(name)) for name in ("kv32", "kv34"))
GRID = np.arange(121) / 20


def assert_ordered_survival_curves(upper, lower):
    for survival in (upper, lower):
        assert np.all((survival >= 0) & (survival <= 1 + 1e-12))
        assert np.all(np.diff(survival) <= 1e-12)
    assert np.all(upper >= lower - 1e-12)


def test_the_figures_from_the_definitions():
    figures = DEFINITIONS["smoothing_kv32_over_kv34"]
    upper, lower = bs.smooth_pair(KV32, KV34, monotone=False)
    curves = {
        "smooth_upper_alone": bs.smooth(KV32),
        "smooth_at_least": bs.smooth_at_least(KV32, bs.Weibull(**figures["bound"]), monotone=False),
        "smooth_pair_upper": upper,
        "smooth_pair_lower": lower,
    }
    for name, curve in curves.items():
        close(curve.survival(figures["at"]), figures[name])
    close([upper.rate, lower.rate], [0.069735, 0.260667], 1e-6)


def test_bounds():
    bound, t = bs.Weibull(0.771, 11.22), (np.arange(100_000) + 0.5) / 1000
    for operator, extreme in ((bs.at_least, np.maximum), (bs.at_most, np.minimum)):
        twin = extreme(KV32.survival(t), bound.survival(t))
        close(operator(KV32, bound).survival(t), twin)
        close(operator(KV32, bound).restricted_mean(100), twin.mean() * 100, 1e-6)


@given(
    tied_data(), tied_data(), st.sampled_from([None, 0.3, "size"]), st.sampled_from([0.5, 1, 1.5])
)
def test_a_pair_is_ordered_and_follows_the_paper_where_both_are_known(
    first, second, weight, stretch
):
    a, b = bs.kaplan_meier(*first), bs.kaplan_meier(second[0] * stretch, second[1])
    upper, lower = (curve.survival(GRID) for curve in bs.ordered_pair(a, b, weight))
    assert_ordered_survival_curves(upper, lower)
    known = 3.3 * min(stretch, 1) >= GRID
    high, low = a.survival(GRID)[known], b.survival(GRID)[known]
    share = len(second[0]) / (len(first[0]) + len(second[0])) if weight == "size" else weight
    pivots = (low, high) if weight is None else [share * low + (1 - share) * high] * 2
    close([upper[known], lower[known]], [np.maximum(high, pivots[0]), np.minimum(low, pivots[1])])


def test_a_held_tail_is_not_data():
    observed, held = bs.kaplan_meier([1, 2, 3, 4]), bs.kaplan_meier([0.5, 1.5], [1, 0])
    upper, lower = bs.ordered_pair(observed, held)
    close([c.survival([1.2, 3, 4]) for c in (upper, lower)], [[0.75, 0.25, 0], [0.5, 0.25, 0]])
    assert lower.median() == 1.75


def test_groups_are_ordered_by_isotonic_regression():
    km = bs.kaplan_meier(bs.datasets.insulating_fluid())
    t = np.geomspace(0.05, 3000, 100)
    twin = [
        isotonic_regression(s, weights=[3, 5, 11, 15, 19, 15, 8], increasing=False).x
        for s in km.survival(t).T
    ]
    for order in ("decreasing", km.labels):
        close(bs.ordered_groups(km, order).survival(t), np.transpose(twin))
    with pytest.raises(ValueError, match="each of"):
        bs.ordered_groups(km, [26, 28])


def test_censored_groups_and_their_draws_stay_ordered():
    time, event = censored(0, 90, mean_censoring=1.0)
    data = bs.Lifetimes(time, event, group=np.repeat(["c", "a", "b"], [10, 30, 50]))
    for curves in (bs.kaplan_meier(data), bs.bootstrap(data, draws=20, seed=0)):
        survival = bs.ordered_groups(curves, "increasing").survival(GRID)
        assert_ordered_survival_curves(survival[..., 1:, :], survival[..., :-1, :])


@given(tied_data(), st.sampled_from([None, 0.7, 400.0]), st.sampled_from([1, 1e-7, 3.3e5]))
def test_smoothing_equals_the_sum_over_drops_in_any_unit(data, rate, unit):
    km, z = bs.kaplan_meier(*data), np.unique(data[0])
    drops, lam = -np.diff(km.survival(z), prepend=1), rate or len(data[0]) / 3.3
    steps, mean = np.ceil(np.round(lam * z, 8))[:, None], lam * GRID
    fit = bs.smooth(bs.kaplan_meier(data[0] * unit, data[1]), rate and rate / unit)
    close(fit.survival(GRID * unit), 1 - drops @ stats.poisson.sf(steps - 1, mean), 1e-11)
    close(fit.density(GRID * unit) * unit, lam * drops @ stats.poisson.pmf(steps - 1, mean), 1e-9)


def test_the_summaries_of_a_smooth_curve():
    fit = bs.smooth(KV34)
    close(fit.survival(fit.median()), 0.5, 1e-10)
    close(fit.hazard(5.0), fit.density(5.0) / fit.survival(5.0))
    time = reference_data("kv34").time
    close(
        fit.restricted_mean(1000), np.mean(np.ceil(np.round(time * fit.rate, 9))) / fit.rate, 1e-8
    )
    with pytest.raises(bs.UndefinedError, match=r"bs\.smooth"):
        KV34.hazard(1)


def test_smoothing_continues_a_constrained_curve_past_its_horizon():
    fit, k = bs.ifra(KV34, 30), np.arange(200)
    continued = np.where(k <= 30, fit.survival(np.minimum(k, 30)), fit.survival(30) ** (k / 30))
    close(bs.smooth(fit, 1).survival([29, 31]), [stats.poisson.pmf(k, 29) @ continued, np.nan])


@pytest.mark.long
@pytest.mark.optimised
@settings(max_examples=10)
@given(tied_data(), tied_data(), st.sampled_from(["lower", "upper"]))
def test_smooth_pairs_are_ordered_survival_curves(first, second, start):
    pair, t = (
        (bs.kaplan_meier(*first), bs.kaplan_meier(second[0] / 2, second[1])),
        np.linspace(0, 8, 1440),
    )
    monotone = [curve.survival(t) for curve in bs.smooth_pair(*pair, start=start)]
    assert_ordered_survival_curves(*monotone)
    raw = [curve.survival(t) for curve in bs.smooth_pair(*pair, monotone=False, start=start)]
    close(monotone, np.clip(np.minimum.accumulate(raw, axis=1), 0, 1), 1e-5)


@given(tied_data(), st.floats(0.4, 3))
def test_the_smooth_stays_above_its_bound(data, shape):
    bound = bs.Weibull(shape, 2)
    assert_ordered_survival_curves(
        bs.smooth_at_least(bs.kaplan_meier(*data), bound).survival(GRID), bound.survival(GRID)
    )


def test_with_one_rate_the_start_does_not_matter():
    first, second = (
        bs.smooth_pair(KV32, KV34, 0.2, monotone=False, start=s) for s in ("lower", "upper")
    )
    close([c.survival(GRID * 20) for c in first], [c.survival(GRID * 20) for c in second])


def test_cross_validation_is_near_the_brute_force_choice_and_helps_on_skewed_data():
    time = np.random.default_rng(0).lognormal(0, 2, (50, 100))
    km, t = bs.kaplan_meier(time), stats.lognorm(2).ppf(np.linspace(0.005, 0.995, 100))
    errors = [
        np.mean((bs.smooth(km, r).survival(t) - stats.lognorm(2).sf(t)) ** 2) for r in ("cv", None)
    ]
    assert errors[0] < errors[1] / 3
    z = np.sort(time[0])
    between = (z[1:] + z[:-1]) / 2

    def left_out(rate):
        own = stats.poisson.cdf(np.ceil(rate * z)[:, None] - 1, rate * between)
        return np.mean(((z[:, None] > between) - (own.sum(axis=0) - own) / 99) ** 2)

    scores = [left_out(rate) for rate in np.geomspace(1, 400, 40)]
    assert left_out(bs.smooth(km, "cv").rate[0]) - min(scores) < 0.05 * np.ptp(scores)


def test_draws_that_share_a_seed_do_not_combine():
    gehan = bs.datasets.gehan()
    first, second = (bs.bootstrap(gehan.select(name), draws=20, seed=0) for name in gehan.labels)
    with pytest.raises(ValueError, match="same seed"):
        bs.ordered_pair(bs.ifra(first), second)
    both = bs.bootstrap(gehan, draws=20, seed=0)
    upper, lower = bs.ordered_pair(both["control"], both["6-MP"])
    assert_ordered_survival_curves(upper.survival(GRID * 6), lower.survival(GRID * 6))
    assert bs.at_least(first, bs.Exponential(np.array([0.1, 0.2]))).interval(10)[0].shape == (2,)


def test_a_drop_just_after_a_last_observation_reaches_every_summary():
    upper, _ = bs.ordered_pair(bs.kaplan_meier([1, 2, 10, 11]), bs.kaplan_meier([3] * 4, [0] * 4))
    close([upper.restricted_mean(10), upper.quantile(0.4)], [6.5, 3], 1e-8)
    close(bs.dfra(upper, 9.0).survival(3.5), 0.5)
    data = bs.Lifetimes([1, 2, 10, 11, 3, 3], [1, 1, 1, 1, 0, 0], group=list("aaaabb"))
    close(
        bs.ordered_groups(bs.kaplan_meier(data), "decreasing")["a"].survival([3, 4]), [2 / 3, 0.5]
    )
    ending = bs.kaplan_meier([1, 2, 3, 4], [1, 1, 0, 0], tail="zero")
    close(bs.at_least(ending, bs.kaplan_meier([0.5])).restricted_mean(10), 2.75, 1e-8)
