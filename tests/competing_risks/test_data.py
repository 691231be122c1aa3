import numpy as np
import pandas as pd
import pytest

import bayessurv as bs


@pytest.mark.parametrize(
    ("cause", "options", "causes", "code"),
    [
        ([10, 0, 2.0], {}, (2, 10), [2, 0, 1]),
        (["wear", 0, "shock"], {}, ("shock", "wear"), [2, 0, 1]),
        (["wear", "Censored", "shock"], {}, ("shock", "wear"), [2, 0, 1]),
        (["A", "C", "S"], {}, ("A", "C", "S"), [1, 2, 3]),
        ([0, 1, 9], {"censored": [1, 9]}, (0,), [1, 0, 0]),
        ([0, 1, 1], {"censored": None}, (0, 1), [1, 2, 2]),
        (["b", "unknown", 0], {"causes": ["unknown", "c", "b"]}, ("unknown", "c", "b"), [3, 1, 0]),
    ],
)
def test_causes_are_found(cause, options, causes, code):
    frame = {"time": [1, 2, 3], "why": np.array(cause, object if "0" in map(str, cause) else None)}
    for data in (
        bs.CompetingRisks([1, 2, 3], cause, **options),
        bs.CompetingRisks.from_frame(frame, "time", "why", **options),
    ):
        assert (data.causes, data.code.tolist()) == (causes, code)


@pytest.mark.parametrize(
    ("cause", "options", "message"),
    [
        ([1, np.nan, 2], {}, "missing value.*row 1"),
        (["a", "unknown", "b"], {}, "unknown, but row 1"),
        (["a", "alive", "lost"], {}, "may stand for a censoring"),
        (["a", "none", "b"], {}, "may stand for a censoring"),
        (["a", "censored", "b"], {"censored": "censord"}, "may stand for a censoring"),
        ([0, 1, 2], {"causes": [1]}, "must not be taken as a censoring"),
        ([0, 1, 2], {"causes": [0, 1, 2]}, "each cause once"),
        ([0, 0, 0], {}, "names no cause"),
        ([0, 1], {}, "cause has shape"),
        ([0, 1, 2], {"entry": 1}, "entry must come before"),
    ],
)
def test_what_is_unclear_is_refused(cause, options, message):
    with pytest.raises(ValueError, match=message):
        bs.CompetingRisks([1, 2, 3], cause, **options)


def test_a_mark_of_censoring_that_is_nowhere_warns():
    with pytest.warns(UserWarning, match="occurs nowhere"):
        bs.CompetingRisks([1, 2, 3], ["x", "y", "z"], censored="w")


def test_a_file_with_a_mode_only_for_the_failures(tmp_path):
    path = tmp_path / "fans.csv"
    path.write_text("hours,state,mode,site\n5,F,wear,x\n7,S,,x\n9,F,shock,y\n12,F,wear,y\n")
    for options in ({"censored": ""}, {"event": "state"}):
        data = bs.read_competing_risks(path, "hours", "mode", group="site", **options)
        assert data.to_frame()["cause"].tolist() == ["wear", "censored", "shock", "wear"]
        assert data.select("y").code.tolist() == [1, 2]
    with pytest.raises(ValueError, match=r'line 3.*censored=""'):
        bs.read_competing_risks(path, "hours", "mode", drop_missing=True)
    with pytest.warns(UserWarning, match="after censor_at"):
        cut = bs.read_competing_risks(path, "hours", "mode", censored="", censor_at=10)
    assert (cut.time.tolist(), cut.code.tolist()) == ([5, 7, 9, 10], [2, 0, 1, 0])


def test_a_file_of_codes_with_a_gap(tmp_path):
    path = tmp_path / "codes.csv"
    path.write_text("time,status\n1,2\n2,0\n3,NA\n4,1\n")
    with pytest.raises(ValueError, match="missing value in line 4"):
        bs.read_competing_risks(path, cause="status")
    with pytest.warns(UserWarning, match="Dropped 1 of 4"):
        data = bs.read_competing_risks(path, cause="status", drop_missing=True)
    assert repr(data) == "CompetingRisks(n=3, events={1: 1, 2: 1}, censored=1)"


def test_a_status_with_several_causes_points_here():
    frame = pd.DataFrame(bs.datasets.columns("mgus2"))
    for call in (
        lambda: bs.Lifetimes([1, 2, 3], [0, 1, 2]),
        lambda: bs.Lifetimes(frame["months"], frame["outcome"], event_value="progression"),
        lambda: bs.Lifetimes.from_frame(frame, "months"),
        lambda: bs.Lifetimes.from_frame(frame, "months", "outcome"),
        lambda: bs.Lifetimes.from_frame(frame, "months", "outcome", event_value="progression"),
        lambda: bs.aalen_johansen(bs.datasets.lung()),
    ):
        with pytest.raises((ValueError, UserWarning), match=r"bs\.CompetingRisks"):
            call()
    with pytest.raises(ValueError, match=r"bs\.aalen_johansen.*lifetimes\(cause\)"):
        bs.kaplan_meier(bs.datasets.mgus2())


def test_the_lifetimes_of_one_cause_of_several_and_of_all(tmp_path):
    data = bs.CompetingRisks([1, 2, 3, 4], [0, 1, 2, 3], weights=[1, 2, 3, 4], group=list("aabb"))
    bs.save(data, tmp_path / "data.nc")
    data = bs.load(tmp_path / "data.nc")
    for cause, events in ((2, [0, 0, 1, 0]), ([1, 3], [0, 1, 0, 1]), (None, [0, 1, 1, 1])):
        rows = data.lifetimes(cause)
        assert (rows.event.tolist(), rows.labels, rows.weights.sum()) == (events, ("a", "b"), 10)
    with pytest.raises(KeyError, match="no cause 4"):
        data.lifetimes(4)
