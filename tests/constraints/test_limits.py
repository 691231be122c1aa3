import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

import bayessurv as bs
from bayessurv.constraints import cumulants
from bayessurv.constraints.classes import CLASSES
from tests.support import censored, close

LUNG = bs.kaplan_meier(bs.datasets.lung())
FLUID = bs.kaplan_meier(bs.datasets.insulating_fluid())
T = np.array([0.01, 0.1, 0.4, 0.7, 1.05])


def covers(limits, truth):
    return (limits[0] <= truth) & (truth <= limits[1])


def assert_just_outside(limits, exact):
    """The gamma laws that stand in for a beta's err outward, by under 2% of the width."""
    outward = np.subtract(limits, exact) * [[-1], [1]] / np.diff(exact, axis=0)
    assert np.all((outward > -1e-4) & (outward < 0.02))


def test_cumulants_and_quantiles_against_scipy():
    a, b = np.array([1, 0.3, 40, 1e6]), np.array([1, 2.5, 7, 1])
    exact = [(-1) ** k * (special.polygamma(k, a + b) - special.polygamma(k, a)) for k in range(3)]
    close(cumulants.of_log_beta(a, b), exact, 0, 0.01)
    shape, z = np.array([[1.0], [3], [50], [1e6]]), np.array([-3, -1, 0, 2, 3.5])
    error = cumulants.gamma_quantile(shape, z) / stats.gamma.ppf(special.ndtr(z), shape) - 1
    assert np.all(np.abs(error) < 0.061 / shape**1.5 + 1e-8)


def test_without_a_belief_or_censoring_the_limits_are_clopper_and_pearsons():
    fit, failed = bs.smooth(bs.kaplan_meier(np.arange(1.0, 41))), np.array([0, 1, 5, 20, 33])
    exact = [stats.binomtest(40 - k, 40).proportion_ci() for k in failed]
    assert_just_outside(fit.interval(failed + 0.5), np.transpose(exact))
    close(fit.interval([-1, 0]), np.ones((2, 2)))


def test_with_censoring_they_are_the_beta_product_limits():
    t = [3, 100, 365, 600]
    assert_just_outside(bs.smooth(LUNG).interval(t), LUNG.interval(t, method="beta-product"))


def test_the_band_holds_at_about_its_level():
    """All the order statistics of a uniform sample lie within it together."""
    for n in (5, 100, 1000):
        lower, upper = bs.smooth(bs.kaplan_meier(np.arange(1.0, n + 1))).band(np.arange(1, n + 1))
        survival = np.sort(np.random.default_rng(0).random((4000, n)))[:, ::-1]
        assert 0.94 < covers((lower, upper), survival).all(axis=1).mean() < 0.975


@pytest.mark.parametrize("kind", CLASSES)
def test_a_class_removes_nothing_of_a_member_that_the_band_holds(kind):
    sign, t = CLASSES[kind].sign, np.geomspace(1e-3, 8, 60)
    for shape in (1, 1.7**sign):
        time, event = censored(3, (8, 40), shape)
        km, truth = bs.kaplan_meier(time, event), bs.Weibull(shape, 1)
        edges = np.concatenate([time.ravel(), time.ravel() * (1 + 1e-8)])
        assert covers(bs.smooth(km).band(edges, 0.999), truth.survival(edges)).all()
        plain, tight = bs.smooth(km).band(t, 0.999), getattr(bs, kind)(km).band(t, 0.999)
        assert covers(tight, truth.survival(t)).all()
        assert covers(plain, np.array(tight)).all()
        assert np.all(np.diff(tight) <= 1e-12)
        assert np.all(np.sum(tight[1] - tight[0], axis=1) < np.sum(plain[1] - plain[0], axis=1))


@pytest.mark.parametrize("kind", ["ifr", "ifra", "dfr", "dfra"])
def test_the_limits_are_the_extremes_of_a_linear_programme(kind):
    z, sign = np.sort(censored(1, 12, mean_censoring=1e9)[0]), CLASSES[kind].sign
    km, asked = bs.kaplan_meier(z), (z[1:-1] + z[:-2]) / 2
    t = np.union1d(z[:-1], asked)
    box = -np.log(bs.smooth(km).band(t))[::-1].T
    rises = np.diff(np.eye(t.size), axis=0, prepend=0)
    slopes = np.diag(1 / t) if "a" in kind else rises / np.diff(t, prepend=0)[:, None]
    cone = -np.concatenate([sign * np.diff(slopes, axis=0), rises])

    def extreme(x, side):
        return side * optimize.linprog(side * (t == x), cone, 0 * cone[:, 0], bounds=box).fun

    twin = [[extreme(x, side) for x in asked] for side in (-1, 1)]
    found = -np.log(getattr(bs, kind)(km, z[-2]).band(asked))
    assert np.all((found[0] >= np.array(twin[0]) - 1e-7) & (found[1] <= np.array(twin[1]) + 1e-7))
    close(found, twin, 1e-7, 0 if "a" in kind else 0.1)


def test_wear_out_bounds_survival_with_no_failure_and_past_the_data():
    fit = bs.ifra(bs.kaplan_meier([1000] * 20, [0] * 20))
    close(fit.band([100, 1000], side="lower")[0], 0.05 ** np.array([0.1 / 20, 1 / 20]), 0.002)
    close(fit.interval(2000), [0, 1])
    plain = bs.smooth(LUNG)
    assert bs.ifra(LUNG).interval(3000)[1] < 0.01 < 0.1 < plain.interval(3000)[1]
    assert bs.nbu(LUNG).mean_life_interval()[1] < 700 < plain.mean_life_interval()[1] == np.inf


def test_quantile_limits_invert_the_pointwise_ones():
    fit, p = bs.ifra(LUNG), np.array([0.001, 0.1, 0.5, 0.99])
    for side, t in enumerate(fit.quantile_interval(p)):
        assert np.all(fit.interval(t * (1 + 1e-7))[side] <= 1 - p)
        assert np.all(fit.interval(t * (1 - 1e-7))[side] > 1 - p)
    close(fit.quantile_interval(0), [0, 0])


def test_the_area_limits_are_those_of_dirichlet_weights_with_one_more_point():
    time, random = np.minimum(censored(0, 30)[0], 1.5), np.random.default_rng(0)
    weights = random.dirichlet(np.ones(31), 100_000)
    twin = [np.quantile(weights @ np.append(time, x), q) for x, q in ((0, 0.025), (1.5, 0.975))]
    close(bs.smooth(bs.kaplan_meier(time)).restricted_mean_interval(1.5), twin, 0.012)


def test_a_belief_that_the_data_rule_out_is_named_and_dropped():
    with pytest.warns(bs.AssumptionWarning, match="rule out DFRA"):
        close(bs.dfra(LUNG).interval([30, 300]), bs.smooth(LUNG).interval([30, 300]))
    with pytest.warns(bs.AssumptionWarning, match="rule out the order"):
        close(bs.at_most(LUNG, bs.Exponential(1)).band(300), bs.smooth(LUNG).band(300))
    with pytest.warns(bs.AssumptionWarning, match="rule out the order"):
        bs.ordered_pair(FLUID.group(38), FLUID.group(30))[1].quantile_interval(0.5)
    with pytest.warns(bs.AssumptionWarning, match=r"the order for \[26, 28"):
        bs.ordered_groups(FLUID, "increasing").interval(5)


def test_in_an_order_each_band_clips_the_other():
    data, t = bs.datasets.insulating_fluid().select([32, 34]), np.geomspace(0.1, 300, 20)
    km = bs.kaplan_meier(data)
    lower, upper = bs.smooth(km).band(t, 0.975)
    twin = [[lower.max(axis=0), lower[1]], [upper[0], upper.min(axis=0)]]
    groups = bs.ordered_groups(km, "decreasing")
    close(groups.band(t), twin)
    close(groups.group(34).band(t), np.array(twin)[:, 1])
    close(np.stack([c.band(t) for c in bs.ordered_pair(km.group(32), km.group(34))], 1), twin)
    bound = bs.Weibull(0.771, 11.22)
    close(bs.at_least(km.group(32), bound).interval(0.1)[0], bound.survival(0.1))


def test_weights_groups_units_and_conditions_change_nothing():
    time, event = censored(0, 30, 1.5)
    time, weights = np.ceil(time * 10) / 10, np.arange(30) % 3 + 1
    alone = bs.ifra(bs.kaplan_meier(np.repeat(time, weights), np.repeat(event, weights)))
    data = bs.Lifetimes(
        np.append(time, [1, 2, 3]) * 1e6, np.append(event, [1, 1, 0]),
        weights=np.append(weights, [1, 1, 1]), group=[0] * 30 + [1] * 3,
    )  # fmt: skip
    close(np.array(bs.ifra(bs.kaplan_meier(data)).interval(T * 1e6))[:, 0], alone.interval(T))
    with pytest.warns(UserWarning, match="counted as cases"):
        bs.ifra(bs.kaplan_meier(time, event, weights=weights * np.pi)).interval(0.5)
    late = time > 0.35
    entering = bs.kaplan_meier(time[late], event[late], entry=np.full(late.sum(), 0.35))
    given = bs.kaplan_meier(time, event).conditional(0.35)
    close(bs.smooth(entering).band(T), bs.smooth(given).band(T))


def test_a_posterior_gives_its_own_limits():
    time, event = censored(0, 100)
    weak, strong = (
        bs.ifra(bs.DirichletProcess(bs.Exponential(1.0), strength).posterior(time, event))
        for strength in (0.01, 2000.0)
    )
    close(weak.interval(T), bs.ifra(bs.kaplan_meier(time, event)).interval(T), 0.015)
    close(strong.interval(T), strong.source.interval(T, seed=0), 0.025)


def test_tables_and_plots_have_the_limits():
    fit = bs.ifra(LUNG)
    close(fit.to_frame([100])[["lower", "upper"]].T, fit.interval([100]))
    close(fit.summary()[["median_lower", "median_upper"]].T, fit.quantile_interval([0.5]))
    smooth = bs.smooth(LUNG, "hazard")
    for kind, limits in (("hazard", smooth.hazard_interval), ("density", smooth.density_interval)):
        ax = smooth.plot(kind=kind)
        t, shaded = ax.lines[0].get_xdata()[100], ax.collections[0].get_paths()[0].vertices
        close(np.sort(shaded[shaded[:, 0] == t, 1]), limits(t))
    with pytest.raises(bs.UndefinedError, match="condition comes first"):
        fit.conditional(5).interval(100)
    with pytest.raises(bs.UndefinedError, match="no interval"):
        bs.ifra(bs.Weibull(2, 1), 1).interval(0.5)
    with pytest.raises(bs.UndefinedError, match="not robust"):
        bs.ifra(bs.kaplan_meier(bs.datasets.lung(), robust=True)).interval(100)


def test_the_rate_for_a_hazard_halves_the_error_of_the_default():
    km = bs.kaplan_meier(*censored(0, (40, 300)))
    errors = [np.mean((bs.smooth(km, rate).hazard(T) - 1) ** 2) for rate in ("hazard", None)]
    assert errors[0] < errors[1] / 2


def test_projected_draws_warn_only_if_they_have_moved():
    draws = bs.bootstrap(*censored(0, 40), draws=50, seed=0)
    with pytest.warns(bs.AssumptionWarning, match=r"moved these draws.*kaplan_meier"):
        bs.nbu(draws).interval(0.3)
    close(bs.at_least(draws, bs.Exponential(50.0)).interval(0.3), draws.interval(0.3))


@pytest.mark.long
def test_coverage_with_late_entry():
    random = np.random.default_rng(0)
    entry = random.uniform(-0.2, 1, (250, 60)).clip(0)
    km = bs.kaplan_meier(entry + random.exponential(size=entry.shape), entry=entry)
    with pytest.warns(bs.AssumptionWarning):  # Of a few samples in so many.
        held = covers(bs.ifra(km).interval(T), np.exp(-T))
    assert np.all(held.mean(axis=0) > 0.93)


@pytest.mark.long
def test_under_jit_the_limits_are_the_same():
    def limits(time, event):
        fit = bs.ifr(bs.kaplan_meier(time, event))
        return fit.interval(T), fit.quantile_interval(0.3), fit.restricted_mean_interval(1.0)

    data = censored(0, (2, 40), 1.5)
    for ours, theirs in zip(jax.jit(limits)(*data), limits(*data), strict=True):
        close(ours, theirs, 3e-4)


@pytest.mark.long
def test_new_results_are_saved_whole(tmp_path):
    data = bs.datasets.gehan()
    km = bs.kaplan_meier(data)
    for k, fit in enumerate(
        [bs.ordered_groups(km, "decreasing"), bs.ifr(km), bs.nbu(km, method="least-squares")]
    ):
        bs.save(fit, tmp_path / f"{k}.nc")
        assert bs.load(tmp_path / f"{k}.nc").to_frame([5]).equals(fit.to_frame([5]))
    for k, test in enumerate([bs.ageing_test(data, seed=0), bs.order_test(data, "decreasing")]):
        bs.save(test, tmp_path / f"test{k}.nc")
        assert repr(bs.load(tmp_path / f"test{k}.nc")) == repr(test)
