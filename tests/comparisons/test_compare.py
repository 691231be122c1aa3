import numpy as np
import pytest
from scipy import stats

import bayessurv as bs
from tests.support import close, reference, run_example

TOY, COLON = bs.datasets.kaplan_meier_toy(), bs.datasets.colon()
ARMS = {k: np.array(v) for k, v in reference("r_competing_risks")["colon_at_1826"].items()}


@pytest.mark.long
def test_a_comparison_against_two_beta_laws():
    prior = bs.DirichletProcess(bs.Exponential(np.log(2) / 2.5), 2)
    first, second = prior.posterior([1, 3, 4, 5, 6]), prior.posterior([1, 2, 2, 3])
    comparison = bs.compare(first, second, times=[2.5], seed=0)
    difference, laws = comparison.survival(2.5), (stats.beta(5, 2), stats.beta(2, 4))
    chance = laws[0].expect(laws[1].cdf)
    close(difference.probability, chance, 4.5 * np.sqrt(chance * (1 - chance) / 4000))
    close(difference.estimate, 5 / 7 - 1 / 3, 4.5 * np.sqrt((laws[0].var() + laws[1].var()) / 4000))
    area = comparison.restricted_mean()
    error = (area.upper - area.lower) / 4 / np.sqrt(4000)
    close(area.estimate, first.restricted_mean(3) - second.restricted_mean(3), 4.5 * error)
    assert comparison.summary()["quantity"].tolist() == [
        "median",
        "restricted mean to 3",
        "survival at 2.5",
    ]
    line = comparison.plot().lines[0]
    close(line.get_ydata(), comparison.survival(line.get_xdata()).estimate)


def test_a_curve_compared_with_itself_is_drawn_twice():
    posterior = bs.DirichletProcess(bs.Exponential(0.3), 2).posterior([1, 3, 4, 5, 6])
    close(
        bs.compare(posterior, posterior, seed=0).survival(2).probability,
        0.5,
        4.5 * 0.5 / np.sqrt(4000),
    )
    draws = bs.bootstrap(TOY, draws=50, seed=0)
    with pytest.raises(ValueError, match="same seed"):
        bs.compare(draws, draws)
    with pytest.raises(ValueError, match=r"bs\.bootstrap"):
        bs.compare(bs.kaplan_meier(TOY), draws)
    unreached = bs.compare(draws, bs.bootstrap(TOY, draws=50, seed=1)).quantile(0.8)
    assert (unreached.lower, unreached.upper) == (-np.inf, np.inf)


@pytest.fixture(scope="module")
def trial():
    return bs.compare(bs.kaplan_meier(COLON), reference="Obs", times=[1826], horizon=1826)


@pytest.mark.parametrize(
    ("method", "value", "error"),
    [("survival", "survival", "se"), ("restricted_mean", "mean", "mean_se")],
)
def test_kaplan_meier_curves_from_the_errors_of_r(trial, method, value, error):
    x, se, z = ARMS[value], ARMS[error], stats.norm.ppf(0.95)

    def expected(gap, sd):
        return np.array([gap, gap - z * sd, gap + z * sd, 2 * stats.norm.sf(abs(gap) / sd)])

    close(getattr(trial, method)(1826, 0.9), expected(x[:2] - x[2], np.hypot(se[:2], se[2])), 1e-9)
    logs = expected(np.log(x[:2] / x[2]), np.hypot(se[:2] / x[:2], se[2] / x[2]))
    close(getattr(trial, f"{method}_ratio")(1826, 0.9), [*np.exp(logs[:3]), logs[3]], 1e-9)


def test_the_complements_and_the_ends(trial):
    close(trial.failure(1826).lower, -trial.survival(1826).upper)
    close(trial.time_lost().upper, -trial.restricted_mean().lower, 1e-9)
    failed = 1 - ARMS["survival"]
    close(trial.failure_ratio(1826).estimate, failed[:2] / failed[2])
    close(trial.survival(0), [[0, 0], [0, 0], [0, 0], [1, 1]])
    with pytest.raises(bs.UndefinedError, match=r"bs\.bootstrap"):
        trial.median()


def test_the_best_estimate_against_the_normal_law_of_its_leads(trial):
    x, variance = ARMS["mean"], ARMS["mean_se"] ** 2
    for k, chance in enumerate(trial.probability_best()):
        rest = np.arange(3) != k
        leads = stats.multivariate_normal(x[rest] - x[k], np.diag(variance[rest]) + variance[k])
        close(chance, leads.cdf([0, 0]), 2e-4)
    close(trial.probability_best(0), [1 / 3] * 3)


def test_tables_and_the_plot_name_each_pair(trial):
    table = trial.summary().set_index(["comparison", "quantity"])
    p = trial.survival(1826).p_value
    close(table.loc[("Lev+5FU minus Obs", "survival at 1826"), "holm_p_value"], 2 * p[1])
    close(table.loc[("Lev minus Obs", "survival at 1826"), "holm_p_value"], p[0])
    assert trial.ranking()["curve"].tolist() == ["Lev", "Lev+5FU", "Obs"]
    names = ["Lev minus Obs", "Lev+5FU minus Obs"]
    assert trial.to_frame([9, 99])["comparison"].tolist() == np.repeat(names, 2).tolist()
    assert trial.plot().get_legend_handles_labels()[1] == names
    assert "probability_best" in repr(trial) and "probability_best" in trial._repr_html_()


def three_beta_laws():
    """Survival at 2.5 is Beta(5, 2), Beta(2, 4) and Beta(3, 2)."""
    time, group = [1, 3, 4, 5, 6, 1, 2, 2, 3, 1, 3, 4], np.repeat([10, 20, 30], [5, 4, 3])
    posterior = bs.DirichletProcess(bs.Exponential(np.log(2) / 2.5), 2).posterior(time, group=group)
    return posterior, [stats.beta(5, 2), stats.beta(2, 4), stats.beta(3, 2)]


def test_three_posteriors_against_their_beta_laws():
    posterior, laws = three_beta_laws()
    comparison, error = bs.compare(posterior, seed=0), 4.5 * 0.5 / np.sqrt(4000)
    assert comparison.pairs == ((0, 1), (0, 2), (1, 2))
    chances = [laws[a].expect(laws[b].cdf) for a, b in comparison.pairs]
    close(comparison.survival(2.5).probability, chances, error)
    best = [
        law.expect(lambda x, law=law: np.prod([y.cdf(x) for y in laws if y is not law]))
        for law in laws
    ]
    close(comparison.probability_best(2.5), best, error)
    ratio = bs.compare(posterior, reference=20, seed=0).survival_ratio(2.5)
    for value, share in zip(ratio, (0.5, 0.025, 0.975), strict=False):
        below = laws[1].expect(lambda y, value=value: laws[0].cdf(value[0] * y))
        close(below, share, 4.5 * np.sqrt(share * (1 - share) / 4000))
    close(ratio.probability[0], chances[0], error)


def test_a_batch_is_compared_member_by_member():
    time = np.stack([COLON.time, COLON.time[::-1]])
    curves = bs.kaplan_meier(time, COLON.event, group=COLON.group)
    batch, alone = bs.compare(curves, horizon=1826), bs.compare(curves[1], horizon=1826)
    assert batch.survival([9, 99, 999, 1826]).p_value.shape == (2, 3, 4)
    close(np.array(batch.restricted_mean())[:, 1], alone.restricted_mean(), 1e-9)
    close(batch.probability_best()[1], alone.probability_best(), 1e-9)
    close(
        batch.summary().query("batch == 1")["holm_p_value"], alone.summary()["holm_p_value"], 1e-9
    )


def test_comparisons_save_and_load(trial, tmp_path):
    posterior = three_beta_laws()[0]
    mixed = bs.compare(posterior.group(10), posterior.group(20).sample(None, 50, 0))
    for comparison in (trial, bs.compare(posterior), mixed):
        bs.save(comparison, tmp_path / "saved.nc")
        loaded = bs.load(tmp_path / "saved.nc")
        assert (type(loaded), loaded.names) == (type(comparison), comparison.names)
        close(loaded.survival(2.5), comparison.survival(2.5), 0)


def test_what_cannot_be_compared_is_refused():
    km = bs.kaplan_meier(COLON)
    for arguments, options, message in [
        ((km["Obs"],), {}, "two or more groups"),
        ((COLON, COLON), {}, "kaplan_meier"),
        ((km["Obs"], bs.Exponential(1)), {}, "got Exponential"),
        ((km,), {"names": ["a", "b"]}, "one for each"),
        ((km,), {"horizon": [1, 2]}, "one number"),
    ]:
        with pytest.raises(ValueError, match=message):
            bs.compare(*arguments, **options)
    with pytest.raises(KeyError, match="no group 'placebo'"):
        bs.compare(km, reference="placebo")


@pytest.mark.long
def test_the_example_of_three_arms(tmp_path, monkeypatch):
    found = run_example("colon_trial", tmp_path, monkeypatch)
    assert (found["pairs"].adjusted_p_value < 0.05).tolist() == [False, True]
    close(found["bayesian"].probability_best(), found["frequentist"].probability_best(), 0.01)


def test_a_probability_is_never_printed_as_certain():
    data = bs.Lifetimes(np.append(np.arange(1, 41), np.arange(101, 141)), group=np.arange(80) // 40)
    posterior = bs.DirichletProcess(bs.Exponential(0.01)).posterior(data)
    for order, printed, share in [((0, 1), "<0.001", 0), ((1, 0), ">0.999", 1)]:
        comparison = bs.compare(posterior.group(*order), times=[30], horizon=40, seed=0)
        assert str(comparison).splitlines()[-1].split()[-1] == printed
        assert comparison.survival(30).probability == share
