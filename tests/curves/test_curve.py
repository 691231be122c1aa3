import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bayessurv as bs
from tests.support import close, unequal_groups

GEHAN = bs.kaplan_meier(bs.datasets.gehan())


def test_selection_by_label_and_by_position():
    assert GEHAN["control"].median() == GEHAN[1].median() == GEHAN[-1].median() == 8
    assert [curve.median() for curve in GEHAN] == [23, 8]
    by_sex = bs.kaplan_meier(bs.datasets.lung("sex"))
    assert (by_sex.group(1).median(), by_sex.group(2).median()) == (270, 426)
    with pytest.raises(ValueError, match=r"\.group\(1\)"):
        by_sex[1]
    with pytest.raises(KeyError, match="'6-MP', 'control'"):
        GEHAN["placebo"]
    with pytest.raises(IndexError):
        GEHAN[2]


def test_the_repr_gives_n_events_and_median():
    assert repr(GEHAN["6-MP"]) == "Kaplan-Meier: n=21, events=9, median=23"
    assert "median=not reached" in repr(bs.kaplan_meier(bs.datasets.genfan()))
    assert repr(GEHAN).splitlines()[-1].split() == ["control", "21", "21", "8"]
    assert repr(bs.kaplan_meier(np.ones((100, 3)))) == "Kaplan-Meier, a batch of shape (100,)"


def test_tables():
    summary = GEHAN.summary(horizon=30).set_index("group")
    assert summary.loc["6-MP", ["median_lower", "median_upper"]].tolist() == [13, np.inf]
    close(summary.loc["control", "restricted_mean"], 182 / 21)
    frame = GEHAN.to_frame()
    assert frame.groupby("group")["events"].sum().tolist() == [9, 21]
    assert frame.iloc[0, :5].tolist() == ["6-MP", 6, 21, 3, 1]
    chosen = GEHAN["6-MP"].to_frame([20, 10])
    assert chosen[["at_risk", "events", "censored"]].values.tolist() == [[8, 2, 4], [15, 5, 3]]
    close(chosen[["lower", "upper"]].T, GEHAN["6-MP"].interval([20, 10]))
    assert list(bs.ifra(GEHAN).to_frame().columns)[-3:] == ["survival", "lower", "upper"]


def test_conditional_survival_and_remaining_life():
    data = bs.datasets.gehan().select("6-MP")
    later = data.time > 10
    survivors = bs.kaplan_meier(data.time[later] - 10, data.event[later])
    left, t = GEHAN.remaining_life(10)["6-MP"], np.array([0, 3, 12, 20])
    close(left.interval(t), survivors.interval(t))
    close(left.restricted_mean(20), survivors.restricted_mean(20))
    close(GEHAN["6-MP"].conditional(10).survival([5, 22]), [1, survivors.survival(12)])
    close(bs.Exponential(2.0).remaining_life(3).median(), np.log(2) / 2)
    with pytest.raises(ValueError, match="earlier age"):
        GEHAN.conditional(30)


def test_draws_of_unequal_groups_select_summarise_and_average():
    draws = bs.bootstrap(unequal_groups(), draws=30, seed=0)
    survival = draws.survival(0.3)
    close(draws["c"].survival(0.3), survival[:, 2])
    close(draws[4].survival(0.3), survival[4])
    close(draws.interval(0.3, 0.8), np.quantile(survival, [0.1, 0.9], axis=0))
    assert draws.summary()["n"].tolist() == [3000, 40, 7, 5, 50]
    bounded = bs.at_least(draws, bs.Exponential(1.0))
    mean = bounded.mean()
    close(mean["c"].survival(0.3), bounded.survival(0.3)[:, 2].mean())
    close(np.exp(-mean.cumulative_hazard(0.3)), bounded.survival(0.3).mean(axis=0))


def test_conditioning_needs_survivors_in_the_data_and_in_every_draw():
    emptied = bs.kaplan_meier([2, 5, 6, 7, 8], entry=[1, 3, 3, 3, 3])
    close(emptied.conditional(3).survival([3, 5]), [1, 0.75])
    for curve in (bs.kaplan_meier([1, 2, 3], [1, 1, 0]), bs.bootstrap([1, 2, 9], draws=30, seed=0)):
        with pytest.raises(ValueError, match="earlier age"):
            curve.remaining_life(5)
    assert np.isnan(jax.jit(lambda age: GEHAN["control"].remaining_life(age).survival(1.0))(30.0))
    assert np.isnan(
        jax.jit(lambda age: bs.Exponential(1.0).remaining_life(age).survival(1.0))(-3.0)
    )
    assert np.isnan(jax.jit(bs.LogLogistic(0.5, 1).quantile)(2.0))


def test_draws_from_vmap_are_not_summarised_over_the_wrong_axis():
    data = bs.Lifetimes(jnp.arange(12.0).reshape(3, 4))
    draws = jax.vmap(lambda rows: bs.bootstrap(rows, draws=20, seed=0))(data)
    with pytest.raises(ValueError, match="out_axes=1"):
        draws.interval(3.5)
