from fractions import Fraction

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayessurv as bs
from tests.support import DEFINITIONS, R, censored, close, reference, reference_data


def unreached(values):
    return np.nan_to_num(np.array(values, float), nan=np.inf)


@pytest.mark.parametrize("unit", [1, 1e-9, 7e11])
@pytest.mark.parametrize("case", reference("edge_cases"), ids=lambda case: case["id"])
def test_edge_cases_in_any_unit(case, unit):
    columns = {name: case[name] for name in ("time", "event", "entry", "weights") if name in case}
    if unit != 1:
        columns |= {n: unit * np.array(case[n], float) for n in ("time", "entry") if n in case}
    ask, expected = case["ask"], case["expected"]
    if ask == "error":
        with pytest.raises(ValueError, match=r"time|event|entry"):
            bs.Lifetimes(**columns)
        return
    data = bs.Lifetimes(
        **{n: pd.Series(x, index=np.arange(len(x))[::-1]) for n, x in columns.items()}
    )
    km, t = bs.kaplan_meier(data), unit * np.array(case["args"].get("times", []))
    if ask == "survival_at":
        close(km.survival(t), expected)
    elif ask == "quantile":
        close(km.quantile(case["args"]["probs"]) / unit, unreached(expected))
    elif ask == "ci_at":
        close(km.interval(t), [expected["lower"], expected["upper"]])
    elif ask == "cumhaz_at":
        close(bs.nelson_aalen(data).cumulative_hazard(t), expected)
    else:
        horizon = unit * case["args"]["tau"]
        close(km.restricted_mean(horizon) / unit, expected)
        close(
            km.restricted_mean_variance(horizon) ** 0.5 / unit, float(case["note"].split()[-1][:-1])
        )


@pytest.mark.parametrize("estimator", ["kaplan_meier", "nelson_aalen"])
@pytest.mark.parametrize("name", R["cases"])
def test_agrees_with_r(name, estimator):
    case = R["cases"][name]
    fit, r, t = getattr(bs, estimator)(bs.Lifetimes(**case["data"])), case[estimator], case["at"]
    close(fit.survival(t), r["survival"], 1e-9)
    close(fit.variance(t) ** 0.5, r["se"], 1e-9)
    close(fit.quantile(R["probs"]), unreached(r["quantile"]), 1e-9)
    mean, variance = (
        fit.restricted_mean(case["horizon"]),
        fit.restricted_mean_variance(case["horizon"]),
    )
    close([mean, variance**0.5], r["restricted_mean"], 1e-9)
    for scale, limits in r["scales"].items():
        close(fit.interval(t, 0.9, scale=scale), [limits["lower"], limits["upper"]], 1e-9)
        expected = unreached([limits["quantile_lower"], limits["quantile_upper"]])
        close(fit.quantile_interval(R["probs"], 0.9, scale=scale), expected, 1e-9)


def test_the_default_intervals_on_six_mp():
    r, km = DEFINITIONS["kaplan_meier_six_mp_from_r"], bs.kaplan_meier(reference_data("six_mp"))
    close(km.interval(r["at"]), [r["lower"], r["upper"]])
    close([km.quantile(0.2), *km.quantile_interval(0.2)], r["quantile_20_with_interval"])
    mean, se = r["restricted_mean_with_se"]
    close(km.restricted_mean_interval(30), stats.norm(mean, se).interval(0.95))


ROW = st.tuples(
    st.integers(0, 6), st.booleans(), st.integers(0, 3), st.integers(1, 7), st.booleans()
)


@given(st.lists(ROW, min_size=1, max_size=12), st.booleans())
def test_equals_a_slow_twin_in_fractions(rows, late):
    rows = [(t + late, e, w, max(t + 1 - stay, 0) if late else -1, i) for t, e, w, stay, i in rows]
    rows.append((4, True, 1, 0 if late else -1, False))
    survival, expected = Fraction(1), []
    for u in range(9):
        deaths = sum(w for t, e, w, _, _ in rows if e and t == u)
        known = sum(w for t, e, w, a, i in rows if a < u <= t and not (t == u and i and not e))
        survival *= 1 - Fraction(deaths, known) if deaths else 1
        expected.append(survival)
    time, event, weights, entry, inclusive = map(np.array, zip(*rows, strict=True))
    data = bs.Lifetimes(time, event, weights / 10, entry if late else None, inclusive)
    survival = bs.kaplan_meier(data).survival(np.arange(9))
    close(survival, expected)
    assert (survival == 0).tolist() == [value == 0 for value in expected]


def test_a_large_sample_agrees_with_scipy():
    time, event = censored(0, 20_000)
    time, t = time.round(3), np.linspace(0, 4, 50)
    peer = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf.evaluate(t)
    close(bs.kaplan_meier(time, event).survival(t), peer)


def test_tails():
    toy, t = bs.datasets.kaplan_meier_toy(), [12.1, 13]
    for tail, beyond in (("hold", 21 / 80), ("nan", np.nan), ("zero", 0)):
        km = bs.kaplan_meier(toy, tail=tail)
        close(km.survival(t), [21 / 80, beyond])
        close(np.diff(km.restricted_mean(t)), [0.9 * beyond])
        assert km.quantile(0.9) == (12.1 if tail == "zero" else np.inf)
    assert bs.kaplan_meier([1, 2], tail="nan").survival(5) == 0
    assert np.isnan(bs.kaplan_meier([1, 2], [1, 0], weights=[1, 0.5], tail="nan").survival(5))
    assert np.isnan(
        bs.kaplan_meier([1, 2, 9], [1, 0, 1], weights=[1, 1, 0], tail="nan").survival(5)
    )


def test_band_critical_values():
    km = bs.kaplan_meier(np.arange(1.0, 10_001))

    def critical(t, method):
        lower, upper = km.band(t, method=method, scale="plain")
        return (upper - lower)[1] / 2 * 100

    # Over the whole range, Kolmogorov's; for a = 0.1 to 0.6, the 2.8826 of Nair's table.
    close(critical([1, 5000, 9999], "hall-wellner"), stats.kstwobign.ppf(0.95), 1e-4)
    close(critical([1000, 5000, 6000], "equal-precision") / 0.5, 2.8826, 1e-3)


@pytest.mark.parametrize("method", ["equal-precision", "hall-wellner"])
def test_bands_cover_the_whole_curve(method):
    t = np.linspace(0.2, 1.5, 100)
    lower, upper = bs.kaplan_meier(*censored(0, (2000, 300))).band(t, method=method)
    covered = ((lower <= np.exp(-t)) & (np.exp(-t) <= upper)).all(axis=-1).mean()
    assert 0.95 - 4 * np.sqrt(0.05 * 0.95 / 2000) < covered < 0.985


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("gehan", bs.datasets.gehan()),
        ("lung_by_sex", bs.datasets.lung("sex")),
        ("fluid", bs.datasets.insulating_fluid()),
    ],
)
def test_logrank_agrees_with_r(name, data):
    test = bs.logrank(data)
    close(test.statistic, R["logrank"][name], 1e-9)
    close(test.p_value, stats.chi2.sf(R["logrank"][name], len(data.labels) - 1), 0, 1e-8)


def test_logrank_with_late_entry_by_hand():
    # At 2: 1 of 2 against 0 of 1. At 3: 0 of 1 against 1 of 2. At 4: 1 of 1 against 0 of 1.
    test = bs.logrank([2, 4, 3, 5], [1, 1, 1, 0], entry=[0, 0, 0, 2], group=list("aabb"))
    close(test.expected, [1.5, 1.5])
    close(test.statistic, 0.25 / (2 / 9 + 2 / 9 + 1 / 4))
    with pytest.raises(ValueError, match="two or more"):
        bs.logrank([1, 2])


def test_a_fractional_risk_set_near_1_does_not_swamp_the_logrank_test():
    time, group = np.append(np.arange(1, 61), [70, 71]), np.append(np.arange(60) // 30, [0, 1])
    tests = [bs.logrank(time, weights=[1] * 60 + [w, w], group=group) for w in (0.5, 0.5000001)]
    close(tests[0].statistic, tests[1].statistic, 1e-3)


def slow_logrank(time, weights, group):
    """From the definition, at 60 digits. Every row is a death."""
    with mpmath.workdps(60):
        weights, kept = np.array([mpmath.mpf(float(w)) for w in weights]), range(group.max())
        score, covariance = mpmath.zeros(len(kept), 1), mpmath.zeros(len(kept))
        for t in np.unique(time)[:-1]:
            n, d = weights[time >= t].sum(), weights[time == t].sum()
            share = mpmath.matrix([weights[(time >= t) & (group == g)].sum() / n for g in kept])
            score += mpmath.matrix([weights[(time == t) & (group == g)].sum() for g in kept])
            score -= d * share
            covariance += d * (n - d) / (n - 1) * (mpmath.diag(share) - share * share.T)
        return float((score.T * mpmath.lu_solve(covariance, score))[0])


@pytest.mark.parametrize("heavy", [1, 1e7, 1e12])
@pytest.mark.parametrize("light", [0, 1, 2])
def test_logrank_keeps_a_small_group_beside_heavy_ones(heavy, light):
    group = np.repeat([0, 1, 2], 20)
    time = np.where(group == light, np.arange(60) % 3, np.arange(60) % 20) + 1.0
    weights = np.where(group == light, 1, heavy)
    test = bs.logrank(time, weights=weights, group=group)
    assert test.degrees_of_freedom == 2 and test.p_value < 1e-6
    close(test.statistic, slow_logrank(time, weights, group), 0, 1e-9)


def test_logrank_counts_only_the_groups_that_meet():
    time, entry = np.array([1, 3, 2, 4, 11, 13, 12, 14]), np.repeat([0, 10], 4)
    apart = bs.logrank(time, entry=entry, group=np.arange(8) // 2)
    assert apart.degrees_of_freedom == 2
    close(apart.statistic, 2 * (2 / 3) ** 2 / (1 / 4 + 2 / 9 + 1 / 4))
    with pytest.raises(ValueError, match="nothing to compare"):
        bs.logrank([1, 1, 1], weights=[0.1, 0.2, 0.3], group=[0, 1, 2])
