import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayessurv as bs
from tests.support import close, mean_agrees, moments_agree, tied_data


@given(tied_data(), st.booleans())
def test_turnbull_is_kaplan_meier_on_right_censored_data(data, inclusive):
    lifetimes, t = bs.Lifetimes(*data, inclusive=inclusive), np.arange(35) / 10
    close(bs.turnbull(lifetimes).survival(t), bs.kaplan_meier(lifetimes).survival(t), 1e-7)


SPAN = st.tuples(st.integers(0, 8), st.sampled_from([0, 1, 2, 5, np.inf]), st.integers(1, 9))


def assert_optimal(fit, lower, upper, weights):
    """No time could take more mass to advantage. Times are whole numbers."""
    start, x = np.where(lower == upper, lower - 0.5, lower), np.arange(70)[:, None]
    chances = fit.survival(start) - np.where(upper < np.inf, fit.survival(upper), 0)
    gradient = ((start < x) & (x <= upper)) @ (weights / chances) / weights.sum()
    close(gradient.max(), 1, 1e-8)


@given(st.lists(SPAN, min_size=1, max_size=20))
def test_turnbull_meets_the_optimality_conditions(rows):
    lower, width, weights = np.transpose(rows)
    assert_optimal(
        bs.turnbull(bs.Intervals(lower, lower + width, weights / 7)), lower, lower + width, weights
    )


def test_closed_ends_decide_whether_intervals_share_a_time():
    at_1 = [
        bs.turnbull(bs.Intervals([0, 1], [1, 2], closed=c)).survival(1)
        for c in ("right", "left", "both", "neither")
    ]
    close(at_1, [0.5, 0.5, 0, 0.5], 1e-8)


def test_turnbull_on_breast_cosmesis():
    spans = bs.datasets.breast_cosmesis()
    for label in spans.labels:
        rows = spans.select(label)
        assert_optimal(bs.turnbull(spans)[label], rows.lower, rows.upper, np.ones(len(rows)))
    with pytest.warns(UserWarning, match="did not converge"):
        bs.turnbull(spans, max_iterations=2)
    half = bs.turnbull(bs.Intervals([0, 2], [1, np.inf], [8, 8])).sample(draws=400, seed=0)
    moments_agree(half.survival(1.5), 0.5, 0.25 / 16)


def test_under_late_entry_turnbull_is_kaplan_meier_on_right_censored_data():
    fans, t = bs.datasets.genfan(), np.arange(0, 12000, 250)
    late = bs.Lifetimes(fans.time, fans.event, entry=fans.time * (np.arange(70) % 3) / 4)
    fit, km = bs.turnbull(late), bs.kaplan_meier(late)
    close(fit.survival(t), km.survival(t), 1e-7)
    close(fit.table.at_risk_before(t[1:]), km.table.at_risk_before(t[1:]), 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_under_late_entry_no_rise_of_the_hazard_would_fit_better(seed):
    random = np.random.default_rng(seed)
    entry = random.integers(0, 6, 60) * (np.arange(60) > 20)
    lower = entry + random.integers(0, 5, 60)
    upper = np.where(lower > 7, np.inf, lower + random.choice([1, 2, 4, np.inf], 60))
    lower[0], upper[0] = 12, np.inf  # So that the curve stays above 0.
    fit = bs.turnbull(bs.Intervals(lower, upper, entry=entry))
    within = fit.survival(lower) / np.where(upper < np.inf, fit.survival(upper), 1e-300) - 1
    x = np.arange(1, 13)[:, None]
    slope = ((lower < x) & (x <= upper)) @ (1 / within) - ((entry < x) & (x <= lower)).sum(axis=1)
    assert slope.max() < 1e-6
    close(slope * np.diff(fit.survival(np.arange(13))), np.zeros(12), 1e-6)


def test_a_curve_that_ends_before_others_enter_says_so():
    fit = bs.turnbull(bs.Intervals([0, 4, 5], [2, 6, np.inf], entry=[0, 3, 3]))
    with pytest.warns(bs.AssumptionWarning, match="Nobody is at risk"):
        assert fit.survival(5) == 0


def test_between_inspections_the_band_spans_both():
    fit = bs.turnbull(bs.Intervals([0, 1, 2], [1, 2, np.inf], [8, 4, 4]))
    lower, upper = fit.band([1, 1.5, 2], draws=400, seed=0)
    assert (lower[1], upper[1]) == (lower[2], upper[0])


@pytest.mark.long
def test_resamples_keep_their_entries():
    late = bs.Intervals([0, 2, 2], [1, np.inf, np.inf], [8, 8, 48], entry=[0, 0, 1])
    mean_agrees(bs.turnbull(late).sample(draws=400, seed=0).survival(1.5), 0.5)
