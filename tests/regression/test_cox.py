"""Cox's regression against R's `coxph`, `survfit` and `cox.zph`, and on bad input."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

import bayessurv as bs
from tests.support import censored, close, reference

R = reference("cox")
COLON = pd.DataFrame(bs.datasets.columns("colon"))
COLON["arm"] = pd.Categorical(COLON["arm"], ["Obs", "Lev", "Lev+5FU"])
PLAIN, TERMS = bs.datasets.colon().pooled(), "arm + age + over_4_nodes"
NEW = {"arm": ["Obs", "Lev+5FU"], "age": [70, 45], "over_4_nodes": [1, 0]}
ROW = np.arange(len(COLON))


def spells(weights=None):
    months = np.ceil(COLON["days"].to_numpy() / 30)
    entry = np.floor(months * (ROW % 4) / 5)
    return bs.Lifetimes(months, COLON["died"], weights, entry, group=COLON["sex"])


CASES = {
    "plain": (PLAIN, TERMS, {}),
    "spells": (spells(), TERMS, {}),
    "whole": (spells(1 + ROW % 3), TERMS, {}),
    "fraction": (spells(0.3 + ROW % 7 / 4), TERMS, {}),
    "cluster": (spells(0.3 + ROW % 7 / 4), TERMS, {"cluster": ROW // 3}),
    "formula": (PLAIN, "arm * sex + log(age)", {}),
}


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("case", CASES)
def test_it_agrees_with_r(case, ties):
    (data, formula, options), expected = CASES[case], R[f"{case}_{ties}"]
    fit = bs.cox(data, COLON, formula, ties, **options)
    close(fit.coefficients, expected["coefficients"], 1e-9)
    close(fit.standard_errors, expected["se"], 1e-9)
    close(fit.log_likelihood, expected["log_likelihood"][0], 1e-8)
    assert fit.robust == (case in ("fraction", "cluster"))
    if "zph" in expected:
        close(fit.proportionality().to_frame()["chi_square"], expected["zph"], 1e-7)


@pytest.mark.parametrize("case", ["spells_efron", "spells_breslow", "whole_efron"])
def test_predicted_curves_agree_with_r(case):
    name, ties = case.split("_")
    fit, t = bs.cox(CASES[name][0], COLON, TERMS, ties), [12, 36, 60]
    curves = fit.predict(NEW, group=[0, 1])
    close(curves.survival(t).ravel(), R[case]["survival"], 1e-9)
    close(np.reshape(curves.interval(t), (2, -1)), [R[case]["lower"], R[case]["upper"]], 1e-9)
    if case == "spells_efron":
        everywhere = fit.predict(NEW)
        assert (everywhere.shape, everywhere.labels) == ((2, 2), (0, 1))
        close(everywhere.survival(36).diagonal(), curves.survival(36))
        lower, upper = (limit[0] for limit in curves.quantile_interval(0.5))
        assert curves.interval(lower)[0][0] <= 0.5 < curves.interval(lower - 1)[0][0]
        assert curves.interval(upper)[1][0] <= 0.5 < curves.interval(upper - 1)[1][0]


def test_every_kind_of_covariates_gives_one_fit():
    frame = COLON[["arm", "age"]]
    expected = bs.cox(PLAIN, frame)
    assert expected.names == ("arm[T.Lev]", "arm[T.Lev+5FU]", "age")
    arm = pl.Series(frame["arm"].tolist(), dtype=pl.Enum(list(frame["arm"].cat.categories)))
    array = np.column_stack([frame["arm"] == "Lev", frame["arm"] == "Lev+5FU", frame["age"]])
    for given in (dict(frame), pl.DataFrame({"arm": arm, "my age": frame["age"].tolist()}), array):
        close(bs.cox(PLAIN, given).coefficients, expected.coefficients)


def test_a_spline_keeps_its_knots_through_a_file(tmp_path):
    fit = bs.cox(PLAIN, COLON, "bs(age, df=4) + C(arm, contr.treatment('Lev'))")
    bs.save(fit, tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    close(loaded.design.matrix_for(COLON[5:7]), fit.design.matrix[5:7])


def test_an_inclusive_censoring_leaves_just_before_its_time():
    time, event, x = np.array([1, 2, 2, 3, 4, 5.0]), [1, 1, 0, 1, 1, 0], [1, 0, 3, 2, 0, 1.0]
    early = bs.cox(bs.Lifetimes(time - [0, 0, 0.5, 0, 0, 0], event), x)
    close(bs.cox(bs.Lifetimes(time, event, inclusive=True), x).coefficients, early.coefficients)


def test_batches_under_jit_and_vmap_are_each_members_own_fit():
    time, event = censored(0, (3, 40))
    time, x = np.ceil(5 * time), np.random.default_rng(0).normal(size=(3, 40, 2))
    columns = {"group": np.arange(40) % 2, "weights": 0.5 + np.arange(40) % 3, "entry": 0.5}

    def fit(time, event, x):
        found = bs.cox(bs.Lifetimes(time, event, **columns), x)
        curve = found.predict(np.ones((1, 2)), group=1)
        return found.coefficients, found.standard_errors, curve.survival(2)

    alone = [np.stack(part) for part in zip(*map(fit, time, event, x), strict=True)]
    compiled = jax.jit(jax.vmap(fit))
    for ours, mapped, expected in zip(
        fit(time, event, x), compiled(time, event, x), alone, strict=True
    ):
        close(ours, expected)
        close(mapped, expected, 2e-5)
    x[1, 3, 0] = np.nan
    assert jnp.isnan(compiled(time, event, x)[0][:, 0]).tolist() == [False, True, False]


@pytest.mark.parametrize("x", [np.arange(12) > 7, np.arange(12.0)])
def test_separation_warns_and_shows_no_limits(x):
    with pytest.warns(bs.ConvergenceWarning, match="separation"):
        fit = bs.cox(bs.Lifetimes(2.0 + np.arange(12), np.arange(12) < 8), x)
    assert not fit.converged.any()
    assert np.ravel(fit.hazard_ratio_interval()).tolist() == [0, np.inf]


def test_a_stratum_without_events_changes_nothing():
    group = np.where(PLAIN.event | (ROW % 2 == 0), "a", "b")
    data = bs.Lifetimes(PLAIN.time, PLAIN.event, group=group)
    with pytest.warns(bs.AssumptionWarning, match="no events, such as 'b'"):
        fit = bs.cox(data, COLON["age"])
    close(fit.coefficients, bs.cox(data.select("a"), COLON["age"][group == "a"]).coefficients)


@pytest.mark.parametrize(
    ("covariates", "formula", "message"),
    [
        ({"age": np.where(ROW == 5, np.nan, ROW)}, None, "'age' has a missing value.*row 5"),
        ({"arm": [None, *COLON["arm"][1:]]}, "arm", "'arm' has a missing value"),
        ({"age": ROW, "one": 0 * ROW + 0.1}, None, "'one' is constant"),
        ({"site": ["a"] * len(ROW)}, None, "'site' is constant"),
        ({"age": COLON["age"].astype(str)}, None, "numbers as text"),
        (COLON, "age + sex + I(age - 2 * sex)", "collinear"),
        (COLON, None, "'days' is the lifetime itself"),
        (COLON[:10], "age", "929 rows and the covariates 10"),
        (COLON, "agee", "not among the columns"),
        (COLON, "days ~ age", "covariates only"),
        (COLON, "log(sex)", "must be finite"),
        (COLON, "age + strata(sex)", "Strata are the data's group"),
        (COLON, "I(age.sum())", "not allowed"),
        (COLON, "np.load('ages.npy')", "not allowed"),
    ],
)
def test_bad_covariates_are_named(covariates, formula, message):
    with pytest.raises(ValueError, match=message):
        bs.cox(PLAIN, covariates, formula)


def test_a_covariate_that_the_strata_absorb_is_refused():
    with pytest.raises(ValueError, match=r"constant within each stratum.*pooled"):
        bs.cox(bs.datasets.colon(), COLON, "age + arm")


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"arm": "Surgery", "sex": 1}, "fitted categories.*'Surgery'"),
        ({"arm": "Obs", "sex": 2}, "not among those that were fitted"),
        ({"arm": "Obs"}, "lack .'sex'"),
    ],
)
def test_bad_new_covariates_are_named(new, message):
    with pytest.raises(ValueError, match=message):
        bs.cox(PLAIN, COLON, "arm + C(sex)").predict(new)


def test_the_plots_show_the_tables():
    fit = bs.cox(PLAIN, COLON, "over_4_nodes + obstruction")
    segments = np.array(fit.plot().collections[0].get_segments())
    close(segments[..., 0], fit.summary()[["lower", "upper"]])
    test = fit.proportionality()
    periods = np.array(test.plot()[1].collections[0].get_segments())[:, 0, 1]
    assert test.p_value[1] < 0.05 and periods[0] > np.exp(fit.coefficients[1]) > periods[-1]
    close(np.log(periods).mean(), fit.coefficients[1], 0.02)
