import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bayessurv as bs
from bayessurv.comparisons.pairs import adjusted
from tests.support import close, reference

FIGURES = reference("r_competing_risks")
R, TIED = FIGURES["logrank"], {name: np.array(x) for name, x in FIGURES["tied"].items()}
COLON, SEX = bs.datasets.colon(), bs.datasets.columns("colon")["sex"]


def weighted(weights=TIED["weights"], time=TIED["time"], **more):
    return bs.Lifetimes(
        time, TIED["cause"] > 0, weights, TIED["entry"], group=TIED["group"], **more
    )


@pytest.mark.parametrize(
    ("name", "options"),
    [("strata", {"strata": SEX}), ("rho", {"rho": 1}), ("both", {"strata": SEX, "rho": 0.5})],
)
def test_strata_and_rho_agree_with_r(name, options):
    test = bs.logrank(COLON, **options)
    for field, value in R[name].items():
        close(getattr(test, field), value, 1e-9)


def test_the_trend_agrees_with_r_and_shows_its_scores():
    test = bs.logrank(COLON, trend={"Obs": 0, "Lev": 1, "Lev+5FU": 3})
    close([test.statistic, test.degrees_of_freedom], [R["trend"], 1], 1e-9)
    assert test.to_frame()["score"].tolist() == [1, 3, 0] and "for trend" in repr(test)
    doses = np.array([1, 3, 0])[COLON.groups.codes]
    close(bs.logrank(COLON.time, COLON.event, group=doses, trend=True).statistic, R["trend"], 1e-9)


def test_the_robust_test_is_the_robust_score_test_of_r_at_any_scale_of_the_weights():
    close(bs.logrank(weighted(), robust=True).statistic, R["robust"], 1e-9)
    test = bs.logrank(weighted(TIED["weights"] * 50), robust=True, strata=TIED["stratum"])
    close(test.statistic, R["robust_strata"], 1e-9)


def test_fractional_weights_warn_until_the_user_has_chosen():
    for test in (bs.logrank, bs.pairwise_logrank):
        with pytest.warns(UserWarning, match="robust=True"):
            default = test(weighted())
        close(default.statistic, test(weighted(), robust=False).statistic)
    assert bs.logrank(weighted(np.ceil(TIED["weights"]))).p_value > 0


@pytest.mark.long
def test_one_stratum_is_no_strata_even_with_inclusive_censoring():
    data = weighted(inclusive=TIED["stratum"] == 1)
    plain, layered = (bs.logrank(data, rho=1, robust=False, strata=s) for s in (None, [0] * 120))
    close([layered.statistic, *layered.expected], [plain.statistic, *plain.expected], 1e-10)


@pytest.mark.long
def test_matched_pairs_beside_a_large_stratum_add_as_the_sign_test_does():
    time = np.random.default_rng(0).exponential(size=(500, 2)) * [1, 1.3]
    wins = np.sum(time[:, 0] < time[:, 1])
    # The large stratum holds one group only, so it adds nothing but a second block.
    strata, group = np.append(np.arange(1000) // 2, [-1] * 300), [0, 1] * 500 + [0] * 300
    test = bs.logrank(np.append(time, np.arange(300)), group=group, strata=strata)
    close(test.statistic, (2 * wins - 500) ** 2 / 500, 1e-9)


@pytest.mark.parametrize("adjust", ["holm", "bonferroni", "benjamini-hochberg"])
def test_pairs_agree_with_r(adjust):
    tests = bs.pairwise_logrank(COLON, strata=SEX, adjust=adjust)
    close([tests.p_value, tests.adjusted_p_value], [R["pairs"]["p"], R["pairs"][adjust]])


def test_adjustments_keep_order_share_ties_and_skip_nan():
    p = np.array([0.01, 0.04, np.nan, 0.01, 0.03])
    close(adjusted(p, "holm"), [0.04, 0.06, np.nan, 0.04, 0.06])
    close(adjusted(p, "benjamini-hochberg"), [0.02, 0.04, np.nan, 0.02, 0.04])


def test_pairs_against_a_reference_from_a_table_save_and_load(tmp_path):
    tests = bs.pairwise_logrank(bs.risk_table(COLON), reference="Obs")
    assert tests.pairs == (("Lev", "Obs"), ("Lev+5FU", "Obs"))
    close(tests.statistic[1], bs.logrank(COLON.select("Lev+5FU", "Obs")).statistic)
    for test in (tests, bs.logrank(COLON, trend=True, rho=1)):
        bs.save(test, tmp_path / "test.nc")
        assert repr(bs.load(tmp_path / "test.nc")) == repr(test)


@pytest.mark.long
def test_a_traced_batch():
    def statistic(time):
        return bs.logrank(weighted(time=time), robust=True, strata=TIED["stratum"]).statistic

    found = jax.jit(statistic)(jnp.array([TIED["time"], -TIED["time"]], float))
    close(found, [R["robust_strata"], np.nan], 1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strata": "sex"}, "strata must have one label a row"),
        ({"strata": COLON.group}, "strata that mix the groups"),
        ({"rho": np.inf}, "rho must be finite"),
        ({"trend": [1, 1, 1]}, "not all equal"),
        ({"trend": {"Obs": 0, "Lev": 1}}, "a score for each"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        bs.logrank(COLON, **options)


def test_advice_on_options_can_be_followed():
    with pytest.raises(ValueError, match="need the rows"):
        bs.logrank(bs.risk_table(COLON), robust=True)
    with pytest.raises(TypeError, match="unexpected keyword argument 'strata'"):
        bs.kaplan_meier(COLON, strata=SEX)
