import io
import json
import subprocess
import sys

import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayessurv as bs
from bayessurv.cli import main, output
from tests.support import ROOT, close

SETS = ROOT / "bayessurv" / "data" / "sets"
GEHAN = [str(SETS / "gehan.csv"), "--time", "weeks", "--event", "event", "--group", "group"]


@pytest.fixture
def run(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return stop.value.code, *capsys.readouterr()

    return run


def test_the_installed_module_prints_a_table():
    done = subprocess.run(
        [sys.executable, "-m", "bayessurv", "fit", *GEHAN],
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.splitlines()[3].split() == ["6-MP", "21", "9", "23", "13", "not", "reached"]
    assert done.stderr == ""


def test_json_and_csv(run):
    status, out, _ = run("fit", *GEHAN, "--times", "6,30", "--format", "json")
    result = json.loads(out)
    assert status == 0
    assert result["summary"][0]["median_upper"] is None
    close([row["survival"] for row in result["curve"]], [18 / 21, 0.4481792717086834, 12 / 21, 0])
    frame = pd.read_csv(io.StringIO(run("fit", *GEHAN, "--format", "csv")[1]))
    pd.testing.assert_frame_equal(frame, bs.kaplan_meier(bs.datasets.gehan()).to_frame())


def test_a_constraint_and_smoothing_with_a_figure(run, tmp_path):
    figure = tmp_path / "curve.png"
    options = [
        "--constraint",
        "ifra",
        "--rate",
        "2",
        "--draws",
        "50",
        "--times",
        "10",
        "--format",
        "json",
    ]
    status, out, err = run("fit", *GEHAN, *options, "--plot", figure)
    expected = bs.smooth(bs.ifra(bs.kaplan_meier(bs.datasets.gehan())), 2).survival(10)
    close([row["survival"] for row in json.loads(out)["curve"]], expected)
    assert (status, figure.read_bytes()[:4]) == (0, b"\x89PNG")
    assert err.startswith("warning: The limits")


@pytest.mark.long
def test_a_prior(run):
    options = ["--prior", "gamma", "--strength", "5", "--guess", "weibull:1.3,30", "--times", "20"]
    row = json.loads(run("fit", *GEHAN, *options, "--format", "json")[1])["curve"][0]
    close(row["survival"], 0.5983135007540968)
    assert row["lower"] < row["survival"] < row["upper"]


@pytest.mark.long
def test_a_failed_check_exits_with_1(run):
    status, out, _ = run("check", *GEHAN, "--draws", "20", "--warmup", "20", "--format", "json")
    assert (status, json.loads(out)["passed"]) == (1, False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "nowhere.csv"], "No such file"),
        (["fit", SETS / "lung.csv", "--time", "days", "--event", "status"], "with --event-value."),
        (["fit", SETS / "lung.csv", "--time", "days"], "--all-events"),
        (
            ["fit", SETS / "lung.csv", "--time", "age", "--all-events", "--group", "institution"],
            "--drop-missing",
        ),
        (["fit", *GEHAN, "--strength", "2"], "need --prior"),
        (["fit", *GEHAN, "--prior", "gamma", "--strength", "0"], "positive"),
        (["fit", *GEHAN, "--guess", "weibull:1"], "weibull:SHAPE,SCALE"),
        (["fit", *GEHAN, "--times", "soon"], "list of numbers"),
        (["fit", *GEHAN, "--plot", SETS / "gehan.csv"], ".png"),
        (["fit", *GEHAN, "--colour"], "No such option"),
    ],
)
def test_an_error_is_one_line_and_status_2(run, arguments, message):
    status, out, err = run(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_help_and_version(run):
    assert bs.__version__ in run("--version")[1]
    assert "--event-value" in run("check", "--help")[1]


def test_the_layouts_of_trials_and_subscriptions(run, tmp_path):
    def summary(text, *options):
        (file := tmp_path / "data.csv").write_text(text)
        status, out, err = run("fit", file, *options, "--format", "json")
        return [(r["n"], r["events"]) for r in json.loads(out)["summary"]] if status == 0 else err

    trial = "PARAMCD,AVAL,CNSR\nOS,3,0\nOS,4,0\nOS,5,2\nPFS,1,0\n"
    assert summary(trial, "--time", "AVAL", "--event", "CNSR", "--where", "PARAMCD=OS") == [(3, 2)]
    assert summary("time,b\n1,5\n2,\n", "--censored-time", "b") == [(3, 2)]
    assert summary("time,a,b\n1,1,\n2,,0\n", "--event", "a", "--event", "b") == [(1, 1), (1, 0)]
    dated, span = "a,b\n2024-01-01,2024-01-09\n2024-01-01,\n", ["--start", "a", "--end", "b"]
    assert summary(dated, *span, "--unit", "days", "--censor-at", "2024-02-01") == [(2, 1)]
    assert "--censor-at." in summary(dated, *span, "--unit", "days")
    assert "--lower and --upper" in summary("l,r\n1,2\n", "--start", "l", "--end", "r")


@pytest.mark.long
@pytest.mark.optimised
def test_intervals(run):
    arguments = ["fit", SETS / "breast_cosmesis.csv", "--lower", "lower", "--upper", "upper"]
    out = run(*arguments, "--times", "12,30", "--format", "json")[1]
    expected = bs.turnbull(bs.datasets.breast_cosmesis().pooled()).survival([12, 30])
    close([row["survival"] for row in json.loads(out)["curve"]], expected)
    assert "--event does not go with" in run(*arguments, "--event", "upper")[2]
    assert "both --lower and --upper" in run(*arguments[:4])[2]


def test_a_constrained_plot_shows_the_data_and_a_legend(run, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    options = ["--constraint", "ifra", "--rate", "2", "--draws", "50", "--times", "10"]
    assert run("fit", *GEHAN, *options, "--plot", tmp_path / "curve.png")[0] == 0
    ax = figures[0].axes[0]
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend == ["6-MP", "control", "smoothed IFRA, with 95% limits", "Kaplan-Meier"]
    own = next(line for line in ax.lines if line.get_linestyle() == ":")
    expected = bs.kaplan_meier(bs.datasets.gehan().select("6-MP")).survival(own.get_xdata())
    close(own.get_ydata(), expected)
    assert own.get_color() == ax.get_legend().get_lines()[0].get_color()


@pytest.mark.parametrize(
    ("style", "label"), [("table", rb"\u0141" + b"\xf3d"), ("csv", "Łódź".encode())]
)
def test_a_legacy_console_without_standard_error(tmp_path, monkeypatch, style, label):
    (file := tmp_path / "data.csv").write_text("time,city,x\n1,Łódź,0\n2,Łódź,1\n", "utf-8")
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    monkeypatch.setattr(sys, "stderr", None)
    output.progress("Nobody sees this")
    for arguments, status in [
        (["fit", str(file), "--group", "city", "--format", style], 0),
        ([], 2),
    ]:
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        assert stop.value.code == status
    assert label in console.buffer.getvalue()
