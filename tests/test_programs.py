"""The programs in models/ and examples/ run by themselves, and say what they should."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

import bayessurv as bs
from tests.support import ROOT, R, run_example

pytestmark = [pytest.mark.long, pytest.mark.optimised]

# Runs a model as its own program, and then reports on the trace that it left.
REPORT = """
import json, runpy, sys
import arviz as az
found = runpy.run_path(sys.argv[1], run_name="__main__")
traces = found["trace"] if isinstance(found["trace"], dict) else {"": found["trace"]}
report = {}
for name, trace in traces.items():
    names = [n for n in trace.posterior.data_vars if n not in ("curve", "curves", "baseline")]
    report[name] = {
        "divergences": int(trace.sample_stats["diverging"].sum()),
        "r_hat": max(float(az.rhat(trace, var_names=[n])[n].max()) for n in names),
        "mean": {n: trace.posterior[n].mean(("chain", "draw")).values.tolist() for n in names},
        "error": {n: az.mcse(trace, var_names=[n])[n].values.tolist() for n in names},
    }
print(json.dumps(report))
"""


@pytest.mark.parametrize("path", sorted((ROOT / "models").glob("*.py")), ids=lambda path: path.stem)
def test_model(path):
    done = subprocess.run([sys.executable, "-c", REPORT, path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "r_hat" in done.stdout.splitlines()[0]
    for name, run in json.loads(done.stdout.splitlines()[-1]).items():
        assert run["divergences"] == 0
        assert run["r_hat"] < 1.01
        if path.stem == "proportional_hazards":
            cox = R["cox"][name]
            assert np.all(
                np.abs(np.subtract(run["mean"]["beta"], cox["estimate"])) < np.divide(cox["se"], 2)
            )
        elif path.stem.endswith("_process"):
            closed = np.array(
                re.search(r"Closed-form mean: \[(.*)\]", done.stdout)[1].split(), float
            )
            limit = 4.5 * np.array(run["error"]["survival"]) + 0.0005  # It prints three decimals.
            assert np.all(np.abs(run["mean"]["survival"] - closed) < limit)
        elif path.stem == "accelerated_life":
            assert 16 < run["mean"]["coefficient"] < 19.5


def hsu_gamma_formula(t):
    u, died = bs.datasets.kaplan_meier_toy().time, bs.datasets.kaplan_meier_toy().event
    i, shape = np.arange(1, np.sum(u <= t) + 1), 0.1 / np.log(2)
    stretches = ((10 - i) ** 2 / ((11 - i) * (9 - i))) ** (shape * u[i - 1])
    jumps = (np.log((11 - i) / (10 - i)) / np.log((10 - i) / (9 - i))) ** died[i - 1]
    return ((9 - i.size) / (10 - i.size)) ** (shape * t) * np.prod(stretches * jumps)


CLAIMS = {
    "hsu_toy": lambda v: np.allclose(
        v["table"]["gamma"], [hsu_gamma_formula(t) for t in v["data"].time]
    ),
    "chaubey_kochar": lambda v: round(float(v["smooth_lower"].rate), 6) == 0.260667,
    "wang_ageing": lambda v: all(d[-1] < d[0] for d in v["distances"].values()),
    "ifra_posterior": lambda v: bs.in_class(v["projected"][:20], "ifra").all(),
    "zheng_table": lambda v: np.allclose(
        *v["table"].iloc[:, -2:].values.T, rtol=4.5 * np.sqrt(2 / 2000)
    ),
    "insulating_fluid": lambda v: round(v["life"].coefficient, 6) == 18.139936,
    "lung_institutions": lambda v: v["table"]["shrunk"].std() < v["table"]["own"].std(),
    "compare_groups": lambda v: v["comparison"].restricted_mean().lower > 0,
    "large_data": lambda v: v["medians"][0] == v["medians"][1],
    "demo": lambda v: v["report"].passed,
}


def test_every_example_is_run_by_some_test():
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    stems = [path.stem for path in (ROOT / "examples").glob("*.py")]
    run = [*CLAIMS, *re.findall(r'(?:run_example\(|"examples" / )"(\w+)', tests)]
    assert sorted(set(stems) - set(run)) == []


@pytest.mark.parametrize("name", CLAIMS)
def test_example(name, tmp_path, monkeypatch):
    assert CLAIMS[name](run_example(name, tmp_path, monkeypatch))
