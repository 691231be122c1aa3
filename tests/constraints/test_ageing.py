import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import isotonic_regression

import bayessurv as bs
from tests.support import DEFINITIONS, censored, close, reference_data, tied_data

KINDS = ("ifra", "dfra", "nbu", "nwu")
SIGN = {"ifra": 1, "dfra": -1, "nbu": 1, "nwu": -1}
# Half the data's unit, so that the grid has every jump and every gap between jumps.
GRID, HORIZON = np.arange(61) / 20, 3.0
TOY = bs.kaplan_meier(bs.datasets.kaplan_meier_toy())
every_kind = pytest.mark.parametrize("kind", KINDS)


def assert_in_class(hazard, kind, t=GRID):
    assert np.all(hazard >= 0)
    assert np.all(np.diff(hazard) >= -1e-12)
    if "fra" in kind:
        assert np.all(SIGN[kind] * np.diff(hazard[..., 1:] / t[1:]) >= -1e-11)
    else:
        for k in range(1, t.size):
            excess = hazard[..., k:] - hazard[..., :-k] - hazard[..., k : k + 1]
            assert np.all(SIGN[kind] * excess >= -1e-12)


@pytest.mark.parametrize(
    "case", DEFINITIONS["ageing"], ids=lambda c: f"{c['data']}-{c['constraint']}"
)
def test_the_figures_from_the_definitions(case):
    fit = getattr(bs, case["constraint"])(
        bs.kaplan_meier(reference_data(case["data"])), case["horizon"]
    )
    close(fit.survival(case["at"]), case["survival"])
    assert np.isnan(fit.survival(case["horizon"] * 1.001))


@every_kind
@given(tied_data(), st.sampled_from([1e-6, 3.7, 1e9]))
def test_in_its_class_on_its_side_and_in_any_unit(kind, data, unit):
    km, project = bs.kaplan_meier(*data), getattr(bs, kind)
    fit = project(km, HORIZON)
    hazard = fit.cumulative_hazard(GRID)
    assert_in_class(hazard, kind)
    assert np.all(SIGN[kind] * (km.cumulative_hazard(GRID) - hazard) >= -1e-12)
    rescaled = project(bs.kaplan_meier(data[0] * unit, data[1]), HORIZON * unit)
    close(rescaled.cumulative_hazard(GRID * unit), hazard)


@pytest.mark.parametrize("kind", ["nbu", "nwu"])
@given(tied_data())
def test_windows_and_their_summaries_equal_a_slow_twin(kind, data):
    km = bs.kaplan_meier(*data)
    hazard, extreme = km.cumulative_hazard(GRID), np.min if kind == "nbu" else np.max
    twin = np.exp([-extreme(hazard[k:] - hazard[: 61 - k]) for k in range(61)])
    fit = getattr(bs, kind)(km, HORIZON)
    close(fit.survival(GRID), twin)
    close(fit.restricted_mean(HORIZON), twin[1::2].sum() / 10, 1e-8)
    for p in (0.123, 0.456):
        passed = np.flatnonzero(twin <= 1 - p)
        close(fit.quantile(p), passed[0] // 2 / 10 if passed.size else np.inf)


@pytest.mark.parametrize("kind", ["nbu", "nwu"])
def test_windows_in_blocks_equal_all_at_once(kind):
    time, event = censored(0, 6000)
    km, t = bs.kaplan_meier(time, event), np.array([0.01, 0.7, 1.49])
    deaths, rises = np.append(time[event & (time <= 1.5)], 0), []
    for length in t:
        start = deaths[deaths + length <= 1.5] if kind == "nbu" else np.maximum(deaths - length, 0)
        rises.append(km.cumulative_hazard(start + length) - km.cumulative_hazard(start))
    expected = [rise.min() if kind == "nbu" else rise.max() for rise in rises]
    close(getattr(bs, kind)(km, 1.5).cumulative_hazard(t), expected)


@pytest.mark.parametrize("kind", ["ifra", "nbu"])
@given(tied_data(), st.floats(1, 3), st.floats(0.5, 5))
def test_wangs_lemmas(kind, data, shape, scale):
    """No further from a member of the class than Kaplan-Meier is; for NBU, than twice that."""
    km, truth = bs.kaplan_meier(*data), bs.Weibull(shape, scale)
    t = np.concatenate([GRID, GRID[1:] - 1e-8])

    def distance(curve):
        return np.abs(curve.cumulative_hazard(t) - truth.cumulative_hazard(t)).max()

    assert (
        distance(getattr(bs, kind)(km, HORIZON))
        <= (1 if kind == "ifra" else 2) * distance(km) + 1e-6
    )


@every_kind
def test_a_curve_in_the_class_is_left_alone_and_known_as_a_member(kind):
    project, t = getattr(bs, kind), np.linspace(0, 9, 91)
    weibulls = bs.Weibull(np.array([1.5, 1, 0.6]), 4)
    member = bs.in_class(weibulls, kind, 9)
    assert member.tolist() == [SIGN[kind] > 0, True, SIGN[kind] < 0]
    close(project(weibulls, 9).survival(t)[member], weibulls.survival(t)[member], 1e-9)
    fit = project(TOY, 9)
    close(project(fit, 9).survival(t), fit.survival(t), 1e-9)
    assert bs.in_class((bs.ifra if SIGN[kind] > 0 else bs.dfra)(TOY, 9), kind, 9)
    assert not bs.in_class(TOY, kind, 9)


@pytest.mark.parametrize("kind", ["ifra", "dfra"])
def test_star_summaries_against_a_fine_grid(kind):
    fit, t = getattr(bs, kind)(TOY, 12), (np.arange(120_000) + 0.5) / 10_000
    survival = fit.survival(t)
    close(fit.restricted_mean(12), survival.mean() * 12, 1e-8)
    close(fit.median(), t[np.argmax(survival <= 0.5)], 1e-4)


@pytest.mark.parametrize("kind", ["ifra", "dfra"])
@given(tied_data())
def test_the_isotonic_fit_equals_a_slow_twin(kind, data):
    km = bs.kaplan_meier(*data)
    fit = getattr(bs, kind)(km, HORIZON, "isotonic")
    assert_in_class(fit.cumulative_hazard(GRID), kind)
    z = np.unique(data[0][data[1]])
    if z.size:
        middle = (km.cumulative_hazard(z) + km.cumulative_hazard(z - 0.01)) / 2
        weights = z**2 / km.cumulative_hazard_variance(z)
        slopes = isotonic_regression(middle / z, weights=weights, increasing=kind == "ifra").x
        heights, passed = np.maximum.accumulate(z * slopes), np.searchsorted(z, GRID, "right")
        limits = np.append(0, heights)[passed], np.append(heights, np.inf)[passed]
        close(fit.cumulative_hazard(GRID), np.clip(GRID * np.interp(GRID, z, slopes), *limits))


@pytest.mark.parametrize(("kind", "shape"), [("ifra", 1), ("ifra", 1.5), ("dfra", 0.7)])
def test_the_isotonic_fit_beats_kaplan_meier(kind, shape):
    km = bs.kaplan_meier(np.random.default_rng(0).weibull(shape, (2000, 50)))
    t = bs.Weibull(shape, 1).quantile(np.linspace(0.02, 0.8, 40))
    fit, truth = getattr(bs, kind)(km, method="isotonic").survival(t), np.exp(-(t**shape))
    errors = [np.nansum((s - truth + 0 * fit) ** 2) for s in (fit, km.survival(t))]
    assert errors[0] < (0.93 if kind == "ifra" else 1) * errors[1]


def test_the_polygon():
    fit = bs.polygon(TOY, 3, 9)
    corners = TOY.cumulative_hazard([0, 3, 6, 9])
    close(fit.cumulative_hazard(GRID * 3), np.interp(GRID * 3, [0, 3, 6, 9], corners))
    assert not bs.in_class(fit, "ifra", 9)
    assert bs.in_class(bs.polygon(TOY, 2, 6), "ifra", 6)


def test_the_polygon_starts_where_lifetimes_do():
    km = bs.kaplan_meier(np.arange(11.0, 21))
    fit = bs.polygon(km, 2, 18, start=10)
    close(fit.survival([5, 10, 12, 14, 18]), [1, 1, 0.6**0.5, 0.6, 0.2])
    with pytest.raises(ValueError, match="start must come before"):
        bs.polygon(km, 2, 18, start=18)


def test_horizons():
    assert bs.ifra(TOY).horizon == 9.2
    assert bs.ifra(bs.kaplan_meier(np.arange(1.0, 31))).horizon == 27
    for project in (bs.ifra, bs.nwu):
        with pytest.raises(ValueError, match=r"past the data.*12\.1"):
            project(TOY, 13)
    for project in (bs.dfra, bs.nwu):
        with pytest.raises(ValueError, match="infinite"):
            project(bs.kaplan_meier([1, 2, 3]), 3)
    with pytest.raises(ValueError, match="too few distinct times"):
        bs.ifra(bs.kaplan_meier([2, 2]))
    assert np.isnan(jax.jit(lambda h: bs.ifra(TOY, h).survival(1.0))(13.0))


@pytest.fixture(scope="module")
def samples():
    data = bs.Lifetimes(np.ceil(censored(0, 40)[0] * 20) / 10, censored(0, 40)[1])
    return bs.bootstrap(data, draws=50, seed=0), bs.GammaProcess().posterior(data).sample(
        GRID, 50, 0
    )


@pytest.mark.parametrize(
    ("kind", "method"), [*((k, None) for k in KINDS), ("ifra", "isotonic"), ("dfra", "isotonic")]
)
@pytest.mark.filterwarnings("ignore:Constraining or smoothing has moved")
def test_every_draw_is_constrained(samples, kind, method):
    for draws in samples:
        fit = getattr(bs, kind)(draws, 2.0, **({"method": method} if method else {}))
        assert_in_class(fit.cumulative_hazard(GRID[:41]), kind, GRID[:41])
        close(fit.mean().survival(GRID[:41]), fit.survival(GRID[:41]).mean(axis=0))
        assert np.all(np.less(*fit.interval(1.0)))


def test_posterior_draws_are_projected_without_left_limits(samples):
    slopes = samples[1].cumulative_hazard(GRID[1:41]) / GRID[1:41]
    least = np.minimum.accumulate(slopes[:, ::-1], axis=1)[:, ::-1]
    close(bs.ifra(samples[1], 2.0).cumulative_hazard(GRID[1:41]), least * GRID[1:41])


def test_resamples_take_the_horizon_of_their_data():
    survival = bs.ifra(bs.bootstrap(bs.datasets.kaplan_meier_toy(), draws=50, seed=0)).survival(
        [9.2, 9.3]
    )
    assert np.isnan(survival).mean(axis=0).tolist() == [0, 1]


@pytest.mark.parametrize("method", ["majorant", "isotonic"])
def test_dfra_keeps_an_atom_at_time_0(method):
    close(
        bs.dfra(bs.kaplan_meier([0, 0, 0, 1, 2, 3]), method=method).survival([0, 1e-3]), [0.5, 0.5]
    )
