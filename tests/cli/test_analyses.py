import json

import pandas as pd
import pytest

import bayessurv as bs
from bayessurv.cli import main
from tests.support import ROOT, close

SETS = ROOT / "bayessurv" / "data" / "sets"
COLON = [SETS / "colon.csv", "--time", "days", "--event", "died"]
FANS = [SETS / "genfan.csv", "--time", "hours", "--event", "status"]
MGUS = [SETS / "mgus2.csv", "--time", "months", "--cause", "outcome"]


@pytest.fixture
def run(capsys):
    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main([*map(str, arguments), "--format", "json"])
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        return (
            err
            if status
            else {k: pd.DataFrame(v) for k, v in json.loads(out).items() if isinstance(v, list)}
        )

    return run


def test_a_constraint_has_its_own_limits(run):
    (row,) = run("fit", *FANS, "--constraint", "ifra", "--times", "1500")["curve"].itertuples()
    close([row.lower, row.upper], bs.ifra(bs.kaplan_meier(bs.datasets.genfan())).interval(1500))


def test_covariates_follow_the_rows_that_are_selected_and_kept(run, tmp_path):
    frame = pd.read_csv(COLON[0]).astype({"age": float})
    frame.loc[[0, 5, 9], "age"] = None
    frame.to_csv(tmp_path / "gaps.csv", index=False, sep=";", decimal=",")
    arguments = ["fit", tmp_path / "gaps.csv", *COLON[1:], "--where", "sex=1", "--cox"]
    assert "'age' has a missing value" in run(*arguments, "--covariate", "age", status=2)
    found = run(*arguments, "--formula", "arm + log(age)", "--drop-missing")["coefficients"]
    men = frame[frame["sex"] == 1].dropna()
    expected = bs.cox(bs.Lifetimes(men["days"], men["died"]), men, "arm + log(age)")
    close(found["hazard_ratio"], expected.summary()["hazard_ratio"])


@pytest.mark.long
def test_the_other_analyses_with_their_figures(run, tmp_path):
    figure = ["--plot", tmp_path / "figure.png"]
    ratios = run("fit", *COLON, "--covariate", "over_4_nodes", *figure)["coefficients"]
    assert ratios["lower"][0] < 2.6 < ratios["upper"][0]
    incidence = run("fit", *MGUS, "--group", "sex", "--times", "120", *figure)["curve"]
    close(
        incidence["incidence"], bs.aalen_johansen(bs.datasets.mgus2("sex")).incidence(120).ravel()
    )
    fit = run("fit", *FANS, "--distribution", "weibull", "--times", "5000", *figure)["curve"]
    close(fit["survival"], [bs.Weibull(1.058, 26297).survival(5000)], 1e-3)
    arms = run(
        "compare", *COLON, "--group", "arm", "--reference", "Obs", "--strata", "sex", *figure
    )
    expected = bs.logrank(bs.datasets.colon(), strata=bs.datasets.columns("colon")["sex"])
    close(arms["test"]["statistic"], [expected.statistic])
    close(run("compare", *MGUS, "--group", "sex")["test"]["statistic"], [11.65, 1.195], 0.005)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", *MGUS, "--smooth"], "--cause cannot go with"),
        (["fit", *FANS, "--prior", "gamma", "--distribution", "weibull"], "cannot go with"),
        (["fit", *FANS, "--cox"], "either --covariate or --formula"),
        (["fit", *MGUS[:3], "--event", "outcome"], "--cause"),
        (["compare", *FANS], "--group"),
    ],
)
def test_flags_that_do_not_go_together(run, arguments, message):
    assert message in run(*arguments, status=2)
