import itertools
import subprocess
import sys
import warnings

import arviz as az
import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import handlers

import bayessurv as bs
from bayessurv.inference.diagnostics import diagnose
from bayessurv.priors.pieces import Cell, Pieces
from tests.support import PRIORS, all_but_the_first_are_long, close

TOY, GUESS = bs.datasets.kaplan_meier_toy(), bs.Exponential(0.1)
T = np.array([1.0, 4, 8, 15])


def chain_mean_agrees(values, expected, chains=4):
    error = values.std(axis=0) / np.sqrt(diagnose(values, chains, "mean"))
    assert np.all(np.abs(values.mean(axis=0) - expected) < 4.5 * error)


@pytest.mark.optimised
@pytest.mark.parametrize("kind", all_but_the_first_are_long(PRIORS))
def test_the_check_passes_on_gehan_and_lung_with_good_geometry(kind):
    # One run serves both: gehan's arms, with weeks times 30, and lung are three groups.
    gehan, lung = bs.datasets.gehan(), bs.datasets.lung()
    data = bs.Lifetimes(
        np.append(30 * gehan.time, lung.time),
        np.append(gehan.event, lung.event),
        group=np.append(gehan.group, ["lung"] * len(lung)),
    )
    report = bs.check(
        PRIORS[kind](), data, times=[60, 200, 400, 650], draws=600, warmup=300, seed=0
    )
    frame = report.to_frame()
    assert report.passed, report
    assert report.divergences == 0
    assert frame["r_hat"].max() < 1.01
    assert frame["ess"].min() > 0.4 * 2400


def test_the_check_rejects_one_subject_too_many_in_the_risk_set(monkeypatch):
    true_pieces = Pieces.of.__func__

    def one_too_many(cls, *args):
        pieces = true_pieces(cls, *args)
        return pieces._replace(at_risk=pieces.at_risk + 1, survivors=pieces.survivors + 1)

    class Miscounted(bs.GammaProcess):
        """A class of its own, so that no compiled code is shared with the true one."""

    monkeypatch.setattr(Pieces, "of", classmethod(one_too_many))
    report = bs.check(Miscounted(GUESS), TOY, seed=0)
    assert not report.passed
    assert any("NUTS, mean" in problem for problem in report.problems)
    assert report.plot().get_title() == "Check failed"
    assert "FAILED" in report._repr_html_()


@pytest.mark.long
def test_beta_stacy_with_weights_late_entry_inclusive_censoring_and_times_past_the_data():
    data = bs.Lifetimes(
        [2, 2, 2, 5, 9], [1, 0, 0, 1, 0], [1.5, 2, 1, 3, 1], [0, 0, 1, 2, 3], [0, 1, 0, 0, 0]
    )
    report = bs.check(bs.BetaStacyProcess(GUESS, [1, 60, 5], [3, 12]), data, times=T + 1, seed=0)
    assert report.passed, report


@pytest.mark.parametrize("strength", [0.01, 1, 100])
def test_the_homogeneous_latent_law_errs_in_second_order(strength):
    prior = bs.HomogeneousProcess(GUESS, strength)
    with jax.enable_x64(True):
        rise = np.array([0.05, 0.025])
        cell = Cell(rise, rise, 0 * rise, rise)
        for order in (1, 2, 50):
            ratio = prior._latent_law(cell).log_moment(order) / prior._stretch(
                cell, 0 * rise
            ).log_moment(order)
            error = np.abs(ratio - 1)
            assert error[0] < (1e-12 if order == 1 else 1e-3)
            assert order == 1 or error[0] / error[1] == pytest.approx(4, abs=0.1)


@pytest.mark.long
@pytest.mark.optimised
@pytest.mark.parametrize("kind", PRIORS)
def test_intervals_against_enumeration_and_the_closed_form(kind):
    """Group "a" is enumerated, and group "b" is all right censorings."""
    lower, upper = [0, 1, 4, 1, 8], [4, 8, np.inf, np.inf, np.inf]
    spans = bs.Intervals(lower, upper, [2, 1, 1, 1, 2], group=list("aaabb"))
    prior = PRIORS[kind](GUESS, 4)
    drawn = bs.mcmc(prior, spans, times=T, seed=0).survival(T)
    chain_mean_agrees(drawn[:, 1], prior.posterior([1, 8], [0, 0], weights=[1, 2]).survival(T))

    def expectation(*extra):
        """Each factor S(l) − S(u) splits into two terms, each the evidence of a censoring."""
        total = 0
        for ends in itertools.product((0, 4), (0, 4), (1, 8)):
            sign = (-1) ** (ends[:2].count(4) + (ends[2] == 8))
            times = np.array([*ends, 4, *extra], float)
            total += sign * np.exp(prior.posterior(times, 0 * times).log_evidence)
        return total

    chain_mean_agrees(drawn[:, 0], [expectation(t) / expectation() for t in T])


@pytest.fixture(scope="module")
def unknown_strength():
    return bs.check(bs.DirichletProcess(GUESS, dist.LogNormal(1.5, 0.7)), TOY, times=T, seed=0)


@pytest.mark.long
def test_a_hyperprior_against_quadrature_and_the_full_model(unknown_strength):
    assert unknown_strength.passed, unknown_strength
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    strengths = np.exp(1.5 + 0.7 * nodes)
    posteriors = bs.DirichletProcess(GUESS, strengths).posterior(TOY)
    weights = weights * np.exp(posteriors.log_evidence)
    collapsed = bs.mcmc(unknown_strength.draws.origin.prior, TOY, times=T, seed=1)
    for draws in (collapsed, unknown_strength.draws):
        chain_mean_agrees(draws.survival(T), np.average(posteriors.survival(T), 0, weights))
        chain_mean_agrees(draws.parameters["strength"], np.average(strengths, 0, weights))


@pytest.mark.long
def test_arviz_in_full(unknown_strength, tmp_path):
    draws = unknown_strength.draws
    trace = draws.to_arviz(bins=[1, 8])
    survival = trace.posterior["survival"]
    assert dict(survival.sizes) == {"chain": 4, "draw": 1000, "time": 4}
    close(survival["time"], T)
    close(draws[::2].parameters["strength"], draws.parameters["strength"][::2])
    assert trace.sample_stats["diverging"].shape == (4, 1000)
    close(trace.observed_data["lifetime"], TOY.time)
    s1, s8 = draws.survival([1, 8]).T
    # The deaths at 0.8, 3.1 and 9.2, and the censorings at 1.0 and 12.1.
    chances = np.exp(trace.log_likelihood["lifetime"].values.reshape(4000, 8)[:, [0, 3, 6, 1, 7]])
    close(chances.T, [1 - s1, s1 - s8, s8, s1, s8])
    early = draws.to_arviz(bins=[4], predictive=False).log_likelihood["lifetime"].values[..., 1]
    close(early.ravel(), np.log(draws.survival(4)) / 4)
    for group, expected in (
        ("posterior_predictive", draws.survival(4).mean()),
        ("prior_predictive", np.exp(-0.4)),
    ):
        chain_mean_agrees((trace[group]["lifetime"].values > 4).mean(axis=-1).ravel(), expected, 1)
    assert len(az.summary(trace)) == 5
    assert float(az.rhat(trace)["survival"].max()) < 1.01
    assert float(az.ess(trace)["strength"]) > 400
    az.plot_trace(trace)
    trace.to_netcdf(tmp_path / "trace.nc")
    wrong = bs.DirichletProcess(bs.Exponential(2.0), 50).posterior(TOY).sample(T, seed=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Eight rows are few for importance sampling.
        ranking = az.compare(
            {"wrong": wrong.to_arviz(bins=[1, 8], predictive=False), "right": trace}
        )
    assert list(ranking.index) == ["right", "wrong"]
    with pytest.raises(ValueError, match="not among the times"):
        draws.to_arviz(bins=[2])
    bs.save(draws, tmp_path / "draws.nc")
    assert bs.load(tmp_path / "draws.nc").to_arviz().prior["strength"].shape == (1, 1000)


@pytest.mark.long
def test_a_poor_run_warns_and_shows_progress(capsys, monkeypatch):
    for name in ("CI", "PYTEST_XDIST_WORKER"):  # NumPyro hides its bar under either.
        monkeypatch.delenv(name, raising=False)
    with pytest.warns(bs.ConvergenceWarning, match="raise draws"):
        draws = bs.mcmc(
            bs.GammaProcess(), TOY, draws=20, chains=1, warmup=20, seed=0, progress=True
        )
    assert "40/40" in capsys.readouterr().err
    assert np.isin(TOY.time[TOY.event], draws.times).all()


def test_the_likelihood_of_a_latent_curve_row_by_row():
    data, ratio = bs.Lifetimes([1, 2, 2, 3], [1, 1, 0, 0], [1, 2, 1, 1]), np.array([0.3, -1, 2, 0])
    with jax.enable_x64(True), handlers.seed(rng_seed=0):
        curve = bs.latent_curve(
            "curve", bs.GammaProcess(GUESS, 50), data, times=[1 - 1e-8, 2 - 1e-8]
        )
        after, before = (
            np.asarray(curve.survival(t)) ** np.exp(ratio) for t in (data.time, data.time - 1e-8)
        )
        close(
            curve.log_likelihood(ratio),
            data.weights * np.log(np.where(data.event, before - after, after)),
            1e-6,
        )


@pytest.mark.long
def test_a_model_runs_when_arviz_and_then_a_subpackage_of_numpyro_were_imported_first():
    code = (
        "import arviz, numpyro.distributions; import bayessurv as bs;"
        "model = numpyro.handlers.seed(bs.latent_curve, 0);"
        "assert 0 < model('curve', bs.GammaProcess(), bs.Lifetimes([1, 2])).survival(1) < 1"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
