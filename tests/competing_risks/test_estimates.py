import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bayessurv as bs
from tests.support import close, reference, run_example

R = reference("r_competing_risks")
TIED = {name: np.array(x) for name, x in R["tied"].items()}
T = np.array([4.0, 9, 16])


def tied(*names, **more):
    return bs.CompetingRisks(TIED["time"], TIED["cause"], **{n: TIED[n] for n in names}, **more)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        pytest.param("mgus2", bs.datasets.mgus2(), marks=pytest.mark.long),
        ("plain", tied()),
        ("entry", tied("entry")),
        ("weights", tied("entry", "weights")),
    ],
)
def test_aalen_johansen_agrees_with_r(name, data):
    r, risks = R["aalen_johansen"][name], bs.aalen_johansen(data, robust=True)
    t, end = r["at"], r["horizon"]
    close(risks.incidence(t), r["incidence"], 1e-9)
    close(risks.variance(t) ** 0.5, r["se"], 1e-9)
    close(risks.interval(t), [r["lower"], r["upper"]], 1e-9)
    close(risks.time_lost(end), r["time_lost"], 1e-9)
    close(risks.time_lost_variance(end) ** 0.5, r["time_lost_se"], 1e-9)
    close(risks.incidence(t).sum(axis=0) + risks.survival(t), 1)


def test_tied_causes_by_hand_and_the_ends():
    risks = bs.aalen_johansen(bs.CompetingRisks([1, 1, 1, 2, 3], ["a", "b", 0, "a", "b"]))
    t = [-1, 0.5, 1, 2, 3, 9]
    close(risks.incidence(t), [[0, 0, 0.2, 0.5, 0.5, 0.5], [0, 0, 0.2, 0.2, 0.5, 0.5]])
    close(risks.variance(t)[:, :3], [[0, 0, 0.2 * 0.8 / 5]] * 2)
    close(risks.interval([0.5, 0.7]), np.zeros((2, 2, 2)))
    close(risks.time_lost([0, 3]), [[0, 0.7], [0, 0.4]])
    close(risks.time_lost_interval([0, 0.5]), np.zeros((2, 2, 2)))
    lower, upper = risks.time_lost_interval(3)
    assert (lower > 0).all() and (lower < [0.7, 0.4]).all() and (upper < 3).all()
    close(risks.interval(t, 0.9, side="upper"), [np.zeros((2, 6)), risks.interval(t, 0.8)[1]])
    close(risks.cause("a").quantile([0.1, 0.3, 0.6]), [1, 2, np.inf])


def test_weights_count_as_cases_and_fractional_ones_warn():
    counts = np.arange(120) % 3
    rows = np.repeat(np.arange(120), counts)
    spelt = bs.aalen_johansen(bs.CompetingRisks(TIED["time"][rows], TIED["cause"][rows]))
    close(bs.aalen_johansen(tied(weights=counts)).variance(T), spelt.variance(T))
    with pytest.warns(UserWarning, match="robust=True"):
        bs.aalen_johansen(tied("weights")).variance(T)
    with pytest.warns(UserWarning, match="robust=True"):
        bs.gray_test(tied("weights", "group"))


def test_conditioning_keeps_those_with_no_event_of_any_cause():
    later = TIED["time"] > 3
    alone = bs.aalen_johansen(bs.CompetingRisks(TIED["time"][later] - 3, TIED["cause"][later]))
    risks = bs.aalen_johansen(tied())
    close(risks.remaining_life(3).incidence(T), alone.incidence(T))
    close(risks.conditional(3).variance(T + 3), alone.variance(T))
    close(risks.cause(2).remaining_life(3).failure(T), alone.incidence(T)[1])


@pytest.mark.parametrize(
    ("name", "data", "options"),
    [
        pytest.param("mgus2", bs.datasets.mgus2("sex"), {}, marks=pytest.mark.long),
        ("plain", tied("group"), {}),
        ("strata_rho", tied("group"), {"strata": TIED["stratum"], "rho": 1}),
    ],
)
def test_gray_agrees_with_cmprsk(name, data, options):
    close(bs.gray_test(data, **options).statistic, R["gray"][name], 1e-9)


def test_gray_has_no_verdict_on_a_cause_that_never_occurs():
    test = bs.gray_test(tied("group", causes=[3, 2, 1, 7]))
    close(test.statistic, [*R["gray"]["plain"][::-1], np.nan], 1e-9)
    with pytest.raises(ValueError, match="two or more"):
        bs.gray_test(tied())


@pytest.mark.long
def test_unequal_groups_of_a_batch_answer_as_they_do_alone(tmp_path):
    random = np.random.default_rng(0)
    group = random.permutation(np.repeat(list("abcde"), [45, 1500, 40, 37, 50]))
    time, cause = random.exponential(size=(2, group.size)), random.integers(3, size=group.size)
    data, t = bs.CompetingRisks(time, cause, group=group), [0.3, 1]
    part = bs.CompetingRisks(time[1, group == "c"], cause[group == "c"])
    for fit in (bs.aalen_johansen, bs.DirichletProcess(bs.Exponential(1)).posterior):
        bs.save(fit(data), tmp_path / "risks.nc")
        risks = bs.load(tmp_path / "risks.nc")
        close(risks.variance(t)[1, 2], fit(part).variance(t))
        close(risks[1]["c"].incidence(t), fit(part).incidence(t))
    assert risks.sample(t, 8, 0).incidence(t).shape == (8, 2, 5, 2, 2)
    one = bs.CompetingRisks(time[1], cause, group=group)
    close(bs.gray_test(data).statistic[1], bs.gray_test(one).statistic, 1e-9)


@pytest.mark.long
def test_under_jit_an_unknown_cause_gives_nan():
    def answers(time, cause):
        data = bs.CompetingRisks(time, cause, group=TIED["group"], causes=[1, 2, 3])
        return bs.aalen_johansen(data.pooled()).variance(T) ** 0.5, bs.gray_test(data).statistic

    se, gray = jax.jit(answers)(jnp.array(TIED["time"]), TIED["cause"] + jnp.array([[0], [1]]))
    close([se[0], se[1] * 0], [R["aalen_johansen"]["plain"]["se"], np.full((3, 3), np.nan)], 1e-6)
    close(gray, [R["gray"]["plain"], [np.nan] * 3], 1e-4)


def test_tables_plots_comparisons_and_files(tmp_path):
    risks = bs.aalen_johansen(tied("group"))
    frame, summary = risks.to_frame(T), risks.summary(9)
    assert frame["cause"].tolist() == np.tile(np.repeat([1, 2, 3], 3), 3).tolist()
    close(
        frame[["incidence", "lower"]].T, [risks.incidence(T).ravel(), risks.interval(T)[0].ravel()]
    )
    counts = [np.sum((TIED["group"] == g) & (TIED["cause"] == k)) for g in "abc" for k in (1, 2, 3)]
    assert summary["events"].tolist() == counts
    close(summary["time_lost_upper"], risks.time_lost_interval(9)[1].ravel())
    panel = risks.plot(until=9)[1]
    tops = [layer.get_paths()[0].vertices[:, 1].max() for layer in panel.collections]
    close(tops, risks["b"].incidence(9).cumsum())
    assert panel.get_title() == "b"
    gap = bs.compare(risks, reference="c").incidence(T)
    close(gap.estimate, risks.incidence(T)[:2] - risks.incidence(T)[2])
    close(bs.compare(risks.cause(2), reference="c").incidence(T).p_value, gap.p_value[:, 1])
    with pytest.raises(ValueError, match="joint draws"):
        bs.compare(risks["a"].cause(1), risks["a"].cause(2))
    for result in (risks, risks["a"].cause(2), bs.gray_test(tied("group"))):
        bs.save(result, tmp_path / "saved.nc")
        assert repr(bs.load(tmp_path / "saved.nc")) == repr(result)


@pytest.mark.long
def test_the_example(tmp_path, monkeypatch):
    found = run_example("mgus2", tmp_path, monkeypatch)
    assert (round(found["naive"], 2), round(found["incidence"], 2)) == (0.42, 0.13)
