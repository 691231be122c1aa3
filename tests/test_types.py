"""A user's program passes a strict type check, and its slips do not."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT

PROGRAM = """
from typing import assert_type

import numpy as np
from scipy import stats

import bayessurv as bs

data = bs.datasets.gehan()
km = bs.kaplan_meier(np.array([1.0, 2.0]), [1, 0], weights=[2, 1])
prior = bs.DirichletProcess(bs.Weibull(1.2, 20), strength=2)
posterior = prior.posterior(data)
draws = posterior.remaining_life(5).sample(seed=0)

assert_type(posterior.prior, bs.DirichletProcess)
assert_type(bs.ifra(km), bs.Curve)
assert_type(bs.smooth(bs.nbu(draws)), bs.Draws)
assert_type(bs.ordered_pair(draws["a"], draws["b"]), tuple[bs.Draws, bs.Draws])
assert_type(bs.at_least(km, stats.expon()), bs.Curve)
assert_type(draws[0], bs.Curve)
lower, upper = posterior.interval([5, 10], seed=0)
rows: int = (upper - lower).shape[0]

bs.ifra(km).survivl(1)  # slip
bs.kaplan_meier([1, 2], wieghts=[1, 1])  # slip
posterior.interval(1, sed=0)  # slip
bs.ifra(km).to_arviz()  # slip

from bayessurv.curves.steps import StepCurve
StepCurve(time=lower, values="none")  # slip
"""


@pytest.mark.long
def test_a_users_program_type_checks(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--cache-dir",
        ROOT / ".mypy_cache",
        tmp_path / "program.py",
    ]
    checked = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"MYPYPATH": str(ROOT)}, capture_output=True, text=True
    )
    found = {int(line.split(":")[1]) for line in checked.stdout.splitlines() if ": error:" in line}
    slips = {number for number, line in enumerate(PROGRAM.splitlines(), 1) if "# slip" in line}
    assert found == slips, checked.stdout
