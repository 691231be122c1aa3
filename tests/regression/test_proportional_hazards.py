"""The posterior of proportional hazards, against quadrature, the closed form and NUTS."""

import arviz as az
import numpy as np
import pytest
from scipy import stats

import bayessurv as bs
from bayessurv.inference.modelling import import_numpyro
from bayessurv.regression.baseline import Baseline
from bayessurv.regression.evidence import Evidence
from tests.support import PRIORS, censored, close, moments_agree, reference, run_example

dist = import_numpyro().distributions
CASES = reference("proportional_hazards")["cases"]
LUNG = bs.datasets.columns("lung")
SEPARATED = bs.Lifetimes(1.0 + np.arange(16), np.arange(16) % 2 == 0), np.arange(16) % 2.0


def chain_agrees(values, expected):
    error = np.ravel(az.mcse(np.reshape(values, (4, -1)).astype(float)))[0]
    assert abs(np.mean(values) - expected) < 4.5 * error


def fit_case(case, **options):
    prior = PRIORS[case["prior"]](bs.Exponential(case["rate"]), case["strength"])
    data, law = bs.Lifetimes(case["time"], case["event"]), dist.Normal(0, case["coefficient_sd"])
    return bs.proportional_hazards(data, {"x": case["x"]}, prior, None, law, **options)


@pytest.fixture(scope="module")
def lung():
    return bs.proportional_hazards(bs.datasets.lung(), LUNG, formula="C(sex) * age", draws=1000)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["prior"])
def test_it_agrees_with_quadrature_on_tied_data(case):
    fit = fit_case(case, draws=20_000)
    chain_agrees(fit.coefficients, case["mean"])
    chain_agrees((fit.coefficients - case["mean"]) ** 2, case["sd"] ** 2)
    survival = fit.predict({"x": 1}, [case["at"]]).survival(case["at"])
    chain_agrees(survival, case["survival_at_x_1"])
    close(fit.ess, az.ess(fit.coefficients.reshape(4, -1)), 0, rtol=0.2)


@pytest.mark.parametrize("name", [*PRIORS, "beta-stacy"])
def test_without_effects_the_curves_are_the_closed_form_posterior(name):
    time, event = censored(0, 40)
    time, t, row = np.ceil(5 * time), [0.5, 2, 3.5, 6], np.arange(40)
    data = bs.Lifetimes(
        time, event, 0.5 + row % 3 / 2, entry=(row % 5 == 0) * time / 2, group=row % 2
    )
    guess = bs.Exponential(0.3)
    prior = bs.BetaStacyProcess(guess, [9, 2], [2.5])
    prior = PRIORS[name](guess, [3.0, 8.0]) if name in PRIORS else prior
    fit, posterior = bs.proportional_hazards(data, row % 7, prior), prior.posterior(data)
    curves = fit._replace(sample=0 * fit.sample).predict([3], t)
    assert (curves.shape, curves.labels) == ((4000, 1, 2), (0, 1))
    moments_agree(curves.survival(t)[:, 0], posterior.survival(t), posterior.variance(t))


def test_default_draws_have_the_right_area_and_end_with_their_stratum():
    data, prior = bs.datasets.gehan(), bs.DirichletProcess(bs.Exponential(0.05), 30)
    fit = bs.proportional_hazards(data, np.arange(42) % 5, prior)
    curves, posterior = fit._replace(sample=0 * fit.sample).predict([1]), prior.posterior(data)
    moments = posterior.restricted_mean(20), posterior.restricted_mean_variance(20)
    moments_agree(curves.restricted_mean(20)[:, 0], *moments)
    assert np.isnan(curves.survival([23, 24])[0, 0]).tolist() == [[False, False], [False, True]]
    with pytest.warns(bs.AssumptionWarning, match="past the last observation, at 23"):
        fit.predict([1], [30], group="control")


def test_a_weak_prior_gives_what_cox_gives(lung):
    cox = bs.cox(bs.datasets.lung(), LUNG, "C(sex) * age")
    table = lung.summary()
    assert tuple(table["covariate"]) == cox.names == ("C(sex)[T.2]", "age", "C(sex)[T.2]:age")
    close((table["coefficient"] - cox.coefficients) / cox.standard_errors, 0, 0.25)
    close(table["sd"] / cox.standard_errors, 1, 0.15)
    close(
        table["probability_of_benefit"], stats.norm.cdf(-table["coefficient"] / table["sd"]), 0.06
    )
    lower, upper = lung.hazard_ratio_interval(0.9, side="upper")
    close([lower, (np.exp(lung.coefficients) < upper).mean(axis=0)], [[0] * 3, [0.9] * 3], 0.005)


@pytest.mark.parametrize(("shape", "strata"), [(0.25, 1), (3, 1), (1, 10)])
def test_the_default_prior_moves_no_coefficient_whatever_the_baseline(shape, strata):
    x = np.random.default_rng(0).normal(size=200)
    time = (np.random.default_rng(1).exponential(size=200) * np.exp(-x)) ** (1 / shape)
    data = bs.Lifetimes(time, group=np.arange(200) % strata)
    cox, fit = bs.cox(data, x), bs.proportional_hazards(data, x)
    close(fit.coefficients.mean(axis=0), cox.coefficients, cox.standard_errors[0] / 2)


def test_a_default_prior_that_does_move_a_coefficient_says_so():
    x = np.random.default_rng(0).normal(size=100)
    time = np.random.default_rng(1).exponential(size=100) * np.exp(-4 * x)
    with pytest.warns(bs.AssumptionWarning, match="moves the coefficient of 'x0'"):
        bs.proportional_hazards(bs.Lifetimes(time), x)


def test_the_default_guess_expects_the_events_that_there_are():
    (time, event), entry = censored(6, 100), 5 + np.arange(100) % 2 / 1000
    data = bs.Lifetimes(time + 5.01, event, entry=entry)
    guess = bs.proportional_hazards(data, np.arange(100) % 3, draws=4).prior.guess
    close(np.sum(guess.cumulative_hazard(data.time) - guess.cumulative_hazard(entry)), event.sum())
    close(guess.quantile(guess.failure([5.1, 6, 20])), [5.1, 6, 20], 1e-6)
    close(guess.hazard(6) * 1e-6, np.diff(guess.cumulative_hazard([6, 6 + 1e-6])), 1e-10)
    assert guess.survival(5) == 1


def test_sampling_weights_and_matched_sets_are_told_of_cox():
    time, x = censored(7, 20)[0], np.arange(20) % 3
    with pytest.warns(UserWarning, match="fractional weights"):
        bs.proportional_hazards(bs.Lifetimes(time, weights=np.sqrt(2 + x)), x)
    with pytest.warns(bs.AssumptionWarning, match="2 events a stratum"):
        bs.proportional_hazards(bs.Lifetimes(time, group=np.arange(20) // 2), x)


def test_weights_are_cases_and_the_default_prior_follows_the_scale():
    (time, event), x, counts = censored(2, 30), np.arange(30.0) % 7, 1 + np.arange(30) % 3
    weighted = bs.proportional_hazards(bs.Lifetimes(time, event, counts), x)
    rows = np.repeat(np.arange(30), counts)
    repeated = bs.proportional_hazards(bs.Lifetimes(time[rows], event[rows]), 1e6 * x[rows] + 1e9)
    close(1e6 * repeated.coefficients, weighted.coefficients, 1e-5)


def test_standardising_averages_the_rows_own_predictions():
    data, t = bs.datasets.lung("sex"), [100, 365, 700]
    columns = {"age": LUNG["age"], "site": np.where(LUNG["institution"] < 10, "a", "b")}
    fit = bs.proportional_hazards(data, columns, formula="site * age", draws=200)
    curves = fit.standardize("site", times=t)
    assert (curves.shape, curves.labels) == ((200, 2), ("a", "b"))
    each = fit.predict(columns | {"site": "b"}, t, group=data.group).survival(t)
    close(curves["b"].survival(t), each.mean(axis=1), 3e-5)
    assert fit.standardize("age", [50, 70], t).labels == (50, 70)
    with pytest.raises(ValueError, match="Name those to set"):
        fit.standardize("age")


def test_two_predictions_are_compared_as_a_pair(lung):
    young, old = (lung.predict({"sex": 1, "age": age}, [365]) for age in (60, 61))
    benefit = bs.compare(old, young).survival(365).probability
    close(benefit, lung.summary()["probability_of_benefit"][1])


def posterior_cdf(prior, data, x, log_prior, beta):
    logs = Evidence(Baseline(prior, data, (x - x.mean())[:, None]))(beta[:, None]) + log_prior(beta)
    mass = np.exp(logs - logs.max()) * np.gradient(beta)
    return (mass.cumsum() - mass / 2) / mass.sum()


def quantiles_agree(fit, log_prior, beta):
    shares = [0.05, 0.5, 0.95]
    quantiles = np.interp(shares, posterior_cdf(fit.process, *SEPARATED, log_prior, beta), beta)
    for share, quantile in zip(shares, quantiles, strict=True):
        chain_agrees(fit.coefficients < quantile, share)


@pytest.mark.parametrize(
    ("law", "log_prior", "ends"),
    [
        (None, stats.norm(0, 5).logpdf, (-30, 5)),
        ({"x0": dist.Uniform(-6, -1)}, np.zeros_like, (-6, -1)),
    ],
)
def test_under_separation_the_posterior_is_still_right(law, log_prior, ends):
    fit = bs.proportional_hazards(*SEPARATED, coefficient_prior=law)
    quantiles_agree(fit, log_prior, np.linspace(*ends, 4000))


@pytest.mark.long
@pytest.mark.optimised
def test_a_sampler_that_mixes_badly_hands_over_to_nuts():
    time, event = censored(3, 40)
    data, x = bs.Lifetimes(time, event), np.random.default_rng(0).normal(size=(40, 22))
    with pytest.warns(bs.ConvergenceWarning, match="mixed badly"):
        bs.proportional_hazards(data, x, nuts=False)
    with pytest.warns(UserWarning, match="NUTS drew the coefficients"):
        fit = bs.proportional_hazards(data, x)
    assert fit.used_nuts and fit.ess.min() > 400 and "by NUTS" in repr(fit)


@pytest.mark.long
@pytest.mark.optimised
def test_nuts_agrees_with_quadrature():
    fit = fit_case(CASES[0], nuts=True)
    chain_agrees(fit.coefficients, CASES[0]["mean"])
    chain_agrees((fit.coefficients - CASES[0]["mean"]) ** 2, CASES[0]["sd"] ** 2)


@pytest.mark.long
@pytest.mark.optimised
def test_the_check_passes_and_fails_when_the_evidence_forgets_the_stretches(monkeypatch):
    report = bs.check(fit_case(CASES[1]), seed=0)
    assert report.passed and "PASSED" in repr(report), report
    assert report.plot().get_title() == "Check passed"
    monkeypatch.setattr(Evidence, "_outliving", lambda self, at_risk: 0 * at_risk[:, 0])
    report = bs.check(fit_case(CASES[1]), seed=0)
    assert not report.passed and "differs from NUTS" in report.problems[0]


def test_a_batch_gives_each_member_its_own_fit():
    (time, event), x = censored(4, (3, 40)), np.random.default_rng(0).normal(size=(3, 40, 2))
    fits = bs.proportional_hazards(bs.Lifetimes(time, event), x, draws=2000)
    alone = bs.proportional_hazards(bs.Lifetimes(time[2], event[2]), x[2], draws=2000)
    assert fits.coefficients.shape == (2000, 3, 2) and len(fits.summary()) == 6
    error = 2**0.5 * alone.coefficients.std(axis=0) / alone.ess**0.5
    close((fits[2].coefficients - alone.coefficients).mean(axis=0) / error, 0, 4.5)
    together, one = (fit.predict(x[0, :2], [0.5]).survival(0.5) for fit in (fits, fits[2]))
    close(together[:, 2], one)
    assert fits.standardize("x0", [0, 1], [0.5]).shape == (2000, 3, 2)
    assert fits.to_arviz().log_likelihood["lifetime"].shape == (4, 500, 3, 40)


@pytest.mark.parametrize("prior", [None, bs.DirichletProcess()])
def test_a_stratum_without_events_gets_a_curve(prior):
    data = bs.Lifetimes(1.0 + np.arange(12), np.arange(12) % 3 > 0, group=np.arange(12) % 3 > 0)
    with pytest.warns(bs.AssumptionWarning, match="no events"):
        fit = bs.proportional_hazards(data, np.arange(12) % 2, prior)
    without, within = fit.predict([0.5], [8]).survival(8).mean(axis=0)[0]
    assert without > 0.8 > 0.5 > within


def test_a_curve_past_an_empty_risk_set_says_so():
    data = bs.Lifetimes([1, 2, 6, 7, 8, 9], entry=[0, 0, 5, 5, 5, 5])
    fit = bs.proportional_hazards(data, [0, 1, 1, 0, 1, 0])
    with pytest.warns(bs.AssumptionWarning, match=r"from time 2.*conditional\(5\)"):
        fit.predict([0], [7])


def test_a_saved_fit_gives_the_same_answers(lung, tmp_path):
    own = bs.proportional_hazards(
        bs.datasets.lung("sex"), {"age": LUNG["age"]}, coefficient_prior={"age": dist.Normal(0, 1)}
    )
    for fit in (lung, own):
        bs.save(fit, tmp_path / "fit.nc")
        loaded, new = bs.load(tmp_path / "fit.nc"), {"sex": 2, "age": 55}
        assert repr(loaded) == repr(fit)
        close(*(x.predict(new, [365]).survival(365) for x in (loaded, fit)), 0)
    assert loaded.coefficient_prior["age"].scale == 1


def test_arviz_prefers_the_formula_with_the_real_effect():
    (time, _), x = censored(5, 150), np.random.default_rng(1).normal(size=(2, 150))
    data = bs.Lifetimes(time * np.exp(-x[0]), weights=np.arange(150) > 0)
    traces = {
        name: bs.proportional_hazards(data, {name: values}).to_arviz()
        for name, values in zip(("real", "noise"), x, strict=True)
    }
    assert list(az.compare(traces).index) == ["real", "noise"]
    assert traces["real"].posterior["hazard_ratio"].sel(covariate="real").shape == (4, 1000)
    assert float(az.rhat(traces["real"])["coefficient"].max()) < 1.02


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": "age"}, "A formula goes in formula="),
        ({"prior": bs.GammaProcess(strength=dist.Exponential())}, "has a hyperprior"),
        ({"prior": bs.GammaProcess(stats.uniform(0, 3))}, "no chance of living"),
        ({"prior": bs.DirichletProcess(bs.step_curve([1], [0.5]))}, "must be continuous"),
        ({"coefficient_prior": 2.0}, "continuous NumPyro distribution"),
        ({"coefficient_prior": dist.Normal(np.zeros(3))}, r"shape \(1,\)"),
        ({"coefficient_prior": {"sex": dist.Normal()}}, "not among the coefficients"),
    ],
)
def test_bad_priors_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        bs.proportional_hazards(*SEPARATED, **options)


@pytest.mark.long
def test_the_colon_example(tmp_path, monkeypatch):
    found = run_example("colon_regression", tmp_path, monkeypatch)
    table = found["fit"].summary().set_index("covariate")
    assert table.loc["arm[T.Lev+5FU]", "upper"] < 1 < table.loc["arm[T.Lev]", "upper"]
    assert 0 < found["gain"].restricted_mean().lower < found["gain"].restricted_mean().upper < 365
