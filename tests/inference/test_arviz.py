"""What ArviZ makes of our draws, on either of its generations, and our own predictive check."""

import arviz as az
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import bayessurv as bs
from bayessurv.curves.to_arviz.bins import log_likelihood
from bayessurv.curves.to_arviz.log_prior import log_prior
from tests.support import all_but_the_first_are_long, censored, close, mean_agrees

OLD = az.__version__.startswith("0.")
PRIOR, DRAWS = bs.DirichletProcess(bs.Exponential(1.0), 2), 1000
needs_new = pytest.mark.skipif(OLD, reason="ArviZ 0.x has no functions for censored data")
# ArviZ 1.x uses names that xarray is retiring.
pytestmark = pytest.mark.filterwarnings(r"ignore:Data(Tree|set)\.\w+ is deprecated:FutureWarning")


def draws_of(data, prior=PRIOR):
    return prior.posterior(data).sample(draws=DRAWS, seed=0)


def entering_late(size=130, group=None):
    random = np.random.default_rng(0)
    entry = random.uniform(0.3, 1, size) + (0 if group is None else 0.4 * group)
    life, loss = entry + random.exponential([[1], [3]], (2, size))
    return bs.Lifetimes(np.minimum(life, loss), life <= loss, entry=entry, group=group)


def in_whole_units():
    time, event = censored(2, 130)
    return bs.Lifetimes(np.minimum(np.ceil(3 * time), 4) / 3, event & (time <= 4 / 3))


CASES = {
    "complete": bs.Lifetimes(np.random.default_rng(1).exponential(size=60)),
    "censored": bs.Lifetimes(*censored(0, 130, mean_censoring=1)),
    "late": entering_late(),
    "tied": in_whole_units(),
}
HEAVY = CASES["censored"]


@pytest.fixture(scope="module")
def grouped():
    return draws_of(bs.datasets.gehan(), bs.DirichletProcess())


def by_draw(variable):
    return variable.values.reshape(-1, *variable.shape[2:])


def loo(trace):
    result = az.loo(trace, pointwise=True)
    return (result.loo_i if OLD else result.elpd_i).values, result.pareto_k.values


def loo_pit(trace):
    return az.loo_pit(trace, y="lifetime") if OLD else az.loo_pit(trace)["lifetime"].values


def test_the_rows_keep_their_names_and_only_the_lifetime_is_an_outcome(grouped):
    trace, data = grouped.to_arviz(), bs.datasets.gehan()
    for group in ("observed_data", "posterior_predictive", "prior_predictive", "log_likelihood"):
        assert list(trace[group].data_vars) == ["lifetime"]
    close(trace.observed_data["lifetime"], data.time)
    close(trace.observed_data["event"], data.event)
    close(trace.constant_data["lifetime"], data.event)
    assert trace.observed_data["row_group"].values.tolist() == data.group.tolist()
    assert trace.posterior["survival"].dims == ("chain", "draw", "group", "time")
    alive = 1 - by_draw(trace.posterior_predictive["event"])[:, data.group == "6-MP"].mean(axis=1)
    mean_agrees(alive - grouped.survival(grouped.times[-1])[:, 0], 0)


def test_predictive_lifetimes_have_no_ties_and_follow_their_own_group(grouped):
    lifetimes = by_draw(grouped.to_arviz().posterior_predictive["lifetime"])
    assert (np.diff(np.sort(lifetimes), axis=1) > 0).all()
    t, group = np.array([5.9, 6, 8, 23]), bs.datasets.gehan().group
    expected = grouped.origin.prior.posterior(bs.datasets.gehan())
    for label in grouped.labels:
        beyond = (lifetimes[:, group == label, None] > t).mean(axis=1)
        mean_agrees(beyond, expected[label].survival(t))


@needs_new
def test_the_survival_curves_of_arviz_are_right():
    from arviz_stats.survival import generate_survival_curves

    draws = draws_of(HEAVY)
    trace = draws.to_arviz()
    time, values = az.kaplan_meier(trace, "lifetime")["lifetime"].values
    close(values, bs.kaplan_meier(HEAVY).survival(time))
    t = np.array([0.2, 0.6, 1.2])
    time, values = generate_survival_curves(trace, "lifetime")["lifetime"].values
    heights = np.where(time[..., None] <= t, values[..., None], 1).min(axis=1)
    mean_agrees(heights, PRIOR.posterior(HEAVY).survival(t))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.filterwarnings("ignore:Nobody is at risk")
def test_a_correct_model_looks_correct_with_censored_replicates(case):
    data = CASES[case]
    trace = draws_of(data).to_arviz(censor=True)
    assert stats.kstest(loo_pit(trace), "uniform").pvalue > 0.01
    time, event = (by_draw(trace.posterior_predictive[name]) for name in ("lifetime", "event"))
    assert data.entry is None or (time > data.entry * (1 - 1e-5)).all()
    for replicated, observed in ((time, data.time), (event, data.event)):
        lower, upper = np.quantile(replicated.mean(axis=1), [0.01, 0.99])
        assert lower <= observed.mean() <= upper


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_a_wrong_model_looks_wrong_with_censored_replicates():
    trace = draws_of(HEAVY, bs.DirichletProcess(bs.Exponential(5.0), 1000)).to_arviz(censor=True)
    assert stats.kstest(loo_pit(trace), "uniform").pvalue < 1e-4


def refitted(data, edges):
    """Each row's log probability, by the closed form without that row."""
    weights, knots = 1 - np.eye(len(data)), np.append(0, edges)
    without = PRIOR.posterior(bs.Lifetimes(data.time, data.event, weights))
    survival = np.pad(without.survival(knots), [(0, 0), (0, 1)])
    row, place = np.arange(len(data)), np.searchsorted(knots, data.time * (1 - 1e-9))
    return np.log(survival[row, place - 1] - survival[row, place])


@pytest.mark.parametrize("seed", range(4))
def test_loo_on_the_default_bins_agrees_with_refitting(seed):
    data = bs.Lifetimes(np.random.default_rng(seed).exponential(size=60))
    trace = draws_of(data).to_arviz(predictive=False)
    elpd, k = loo(trace)
    assert k.max() < 0.7
    weights = np.exp(-by_draw(trace.log_likelihood["lifetime"]))
    error = weights.std(axis=0) / weights.mean(axis=0) / np.sqrt(DRAWS)
    exact = refitted(data, trace.constant_data["bin_edges"].values)
    assert (np.abs(elpd - exact) < 4.5 * error).all()


@pytest.mark.parametrize(
    "data",
    [
        HEAVY,
        CASES["late"],
        CASES["tied"],
        entering_late(260, np.arange(260) % 2),
        bs.datasets.gehan(),
    ],
    ids=["censored", "late", "tied", "late groups", "gehan"],
)
def test_importance_sampling_is_reliable_on_the_default_bins(data):
    elpd, k = loo(draws_of(data, bs.DirichletProcess()).to_arviz(predictive=False))
    assert k.max() < 0.7
    assert elpd.min() > -5


def test_deaths_at_time_zero_may_have_a_bin_of_their_own():
    data, t = bs.Lifetimes([0, 0, 1, 3], [1, 0, 1, 1]), np.array([0.0, 2])
    close(np.exp(log_likelihood(data, np.array([0.8, 0.3]), t, t)), [0.2, 0.8, 0.5, 0.3])


def test_groups_do_not_move_the_default_bins(grouped):
    pooled = draws_of(bs.datasets.gehan().pooled(), bs.DirichletProcess())
    close(*(d.to_arviz(predictive=False).constant_data["bin_edges"] for d in (grouped, pooled)))


@pytest.mark.filterwarnings("ignore:Nobody is at risk")
def test_the_likelihood_of_late_entries_by_hand_and_of_rows_that_say_nothing():
    data = bs.Lifetimes([3, 3, 5, 9, 3], [1, 0, 1, 1, 1], [1, 2, 1, 1, 0], [1, 2, 2, 7, 1])
    draws = PRIOR.posterior(data).sample([1, 4, 6], DRAWS, seed=0)
    values = by_draw(draws.to_arviz(bins=[4, 6], predictive=False).log_likelihood["lifetime"])
    s1, s4, s6 = draws.survival([1, 4, 6]).T
    s2, s3 = (s1 * (s4 / s1) ** share for share in (1 / 3, 2 / 3))
    sound = s6 > 1e-100
    expected = [1 - s4 / s1, (s3 / s2) ** 2, (s4 - s6) / s2]
    close(np.exp(values[:, :3]).T[:, sound], np.array(expected)[:, sound], 1e-9)
    close(values[:, 3:], 0, 1e-9)
    assert np.ptp(values[:, 3:], axis=0).all()  # Or ArviZ 1.x refuses them.


@pytest.mark.parametrize(
    "process", all_but_the_first_are_long([bs.DirichletProcess, bs.GammaProcess])
)
def test_a_power_of_the_prior_multiplies_its_strength(process):
    data, guess = CASES["complete"], bs.Exponential(0.5)
    trace = draws_of(data, process(guess, 20)).to_arviz(predictive=False)
    edges = trace.constant_data["bin_edges"].values
    survival, density = (
        by_draw(trace.posterior["survival"].sel(time=edges)),
        by_draw(trace.log_prior["survival"]),
    )
    # The slope of a posterior mean in the power is its covariance with the log prior.
    products = (survival - survival.mean(axis=0)) * (density - density.mean())[:, None]
    low, high = (process(guess, 20 * x).posterior(data).survival(edges) for x in (0.99, 1.01))
    mean_agrees(products, (high - low) / 0.02)


def test_with_hyperpriors_the_log_prior_is_theirs():
    prior, strength = bs.GammaProcess(PRIOR.guess, dist.LogNormal(0.0, 1.0)), np.array([0.5, 3])
    terms = log_prior(prior, {"strength": strength}, np.ones((2, 1)), np.ones(1))
    assert list(terms) == ["strength"]
    close(terms["strength"], stats.lognorm(1).logpdf(strength))


@pytest.mark.long
def test_a_batch_of_priors_on_groups_keeps_each_row_with_its_own_curve():
    data = bs.Lifetimes([1, 2, 3, 4], group=list("abab"))
    rates = np.array([[0.1, 0.2], [0.4, 0.8], [1.0, 0.05]])
    draws = bs.DirichletProcess(bs.Exponential(rates), 1e6).posterior(data).sample([2, 4], DRAWS, 0)
    trace, own = draws.to_arviz(bins=[2]), np.exp(-2 * rates[:, [0, 1, 0, 1]])
    mean_agrees(by_draw(trace.posterior_predictive["lifetime"]) > 2, own)
    chances = np.exp(by_draw(trace.log_likelihood["lifetime"])).mean(axis=0)
    close(chances, np.where(data.time <= 2, 1 - own, own), 1e-4)


def psense_plot(trace, coords):
    trace["posterior"]["failure"] = 1 - trace["posterior"]["survival"]
    return az.plot_psense_dist(trace, var_names=["survival"], coords=coords)


CALLS = {
    "summary": lambda trace, at: az.summary(trace, coords=at, kind="stats"),
    "plot_forest": lambda trace, at: az.plot_forest(trace, coords=at),
    "plot_khat": lambda trace, at: az.plot_khat(az.loo(trace, pointwise=True)),
} | (
    {
        "plot_ppc": lambda trace, at: az.plot_ppc(trace, num_pp_samples=20),
        "plot_prior_ppc": lambda trace, at: az.plot_ppc(trace, num_pp_samples=20, group="prior"),
        "plot_bpv": lambda trace, at: az.plot_bpv(trace),
        "plot_loo_pit": lambda trace, at: az.plot_loo_pit(trace, "lifetime"),
        "plot_posterior": lambda trace, at: az.plot_posterior(trace, coords=at),
        "plot_dist_comparison": lambda trace, at: az.plot_dist_comparison(trace, coords=at),
        "psens": lambda trace, at: az.psens(trace.sel(**at), component="prior"),
    }
    if OLD
    else {
        "plot_ppc_dist": lambda trace, at: az.plot_ppc_dist(trace),
        "plot_ppc_pit": lambda trace, at: az.plot_ppc_pit(trace),
        "plot_ppc_tstat": lambda trace, at: az.plot_ppc_tstat(trace),
        "plot_ppc_interval": lambda trace, at: az.plot_ppc_interval(trace),
        "plot_ppc_censored": lambda trace, at: az.plot_ppc_censored(trace, num_samples=10),
        "plot_loo_pit": lambda trace, at: az.plot_loo_pit(trace),
        "plot_dist": lambda trace, at: az.plot_dist(trace, coords=at),
        "plot_prior_posterior": lambda trace, at: az.plot_prior_posterior(trace, coords=at),
        "psense_summary": lambda trace, at: az.psense_summary(trace, coords=at),
        "plot_psense_dist": psense_plot,
    }
)


@pytest.mark.parametrize("name", CALLS)
def test_arviz_takes_grouped_draws(grouped, name):
    group_dim = "arm" if name == "plot_prior_posterior" else "group"
    trace = grouped.to_arviz(censor=name != "plot_ppc_censored", group_dim=group_dim)
    assert CALLS[name](trace, {"time": [8.0, 12.0]}) is not None


def test_the_container_saves_with_its_coordinates(grouped, tmp_path):
    grouped.to_arviz().to_netcdf(tmp_path / "trace.nc")
    close(az.from_netcdf(tmp_path / "trace.nc").observed_data["event"], bs.datasets.gehan().event)


def lines(ax, gid):
    return [line for line in ax.lines if line.get_gid() == gid]


def heights(drawn, t):
    places = [np.searchsorted(line.get_xdata(), t, side="right") - 1 for line in drawn]
    return np.array([line.get_ydata()[place] for line, place in zip(drawn, places, strict=True)])


def test_the_predictive_check_of_groups(grouped):
    ax, t = grouped.plot_predictive(replicates=100), np.array([6, 8, 12])
    close(heights(lines(ax, "observed"), t), bs.kaplan_meier(bs.datasets.gehan()).survival(t))
    replicates = heights(lines(ax, "replicate"), t).reshape(2, 100, 3)
    mean_agrees(replicates.swapaxes(0, 1), grouped.survival(t).mean(axis=0))
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend == ["6-MP, observed", "control, observed", "100 replicates"]


@pytest.mark.filterwarnings("ignore:Nobody is at risk")
def test_the_predictive_check_starts_where_rows_enter():
    data, t = CASES["late"], np.array([1, 1.5, 2])
    ax, start = draws_of(data).plot_predictive(replicates=100), data.entry.min()
    assert {line.get_xdata()[0] for line in lines(ax, "replicate")} == {start}
    assert ax.get_xlim()[0] == start
    close(heights(lines(ax, "observed"), t)[0], bs.kaplan_meier(data).survival(t))
    posterior = PRIOR.posterior(data)
    mean_agrees(
        heights(lines(ax, "replicate"), t), posterior.survival(t) / posterior.survival(start)
    )


@pytest.mark.long
def test_a_row_of_weight_five_has_five_lifetimes_in_a_replicate():
    sure = bs.DirichletProcess(PRIOR.guess, 1e6)
    draws = draws_of(bs.Lifetimes(np.linspace(0.1, 2, 20), weights=np.full(20, 5)), sure)
    found = heights(lines(draws.plot_predictive(replicates=100), "replicate"), 1.0)
    mean_agrees((found - np.exp(-1)) ** 2, np.exp(-1) * (1 - np.exp(-1)) / 100)


def test_what_cannot_be_replicated_is_refused(grouped):
    posterior = PRIOR.posterior(HEAVY)
    with pytest.raises(ValueError, match="do not know their rows"):
        grouped._replace(origin=None).plot_predictive()
    with pytest.raises(ValueError, match="know only 3 of their times"):
        posterior.sample([1, 2, 9], DRAWS, seed=0).plot_predictive()
    with pytest.raises(ValueError, match="end at 1 and the data at"):
        posterior.sample(np.linspace(0.01, 1, 400), DRAWS, seed=0).to_arviz(censor=True)
    with pytest.raises(ValueError, match="replicates"):
        grouped.plot_predictive(replicates=0)
    with pytest.raises(ValueError, match="not yet in use"):
        grouped.to_arviz(group_dim="time")
    origin = type(grouped.origin)(bs.Intervals([0, 1], [2, np.inf], group=grouped.labels))
    with pytest.raises(ValueError, match="turnbull"):
        grouped._replace(origin=origin).plot_predictive()
    close(grouped._replace(origin=origin).to_arviz().constant_data["lifetime"], [1, 0])
