import runpy

import pytest

import bayessurv as bs
from tests.support import ROOT, all_but_the_first_are_long

CALIBRATION = runpy.run_path(str(ROOT / "benchmarks" / "calibration.py"))


@pytest.mark.parametrize("name", all_but_the_first_are_long(CALIBRATION["PRIORS"]))
def test_the_ranks_of_the_truth_are_uniform(name):
    assert CALIBRATION["exact"](CALIBRATION["PRIORS"][name], 500, seed=0).min() > 1e-3


def test_the_wrong_strength_is_found_out():
    true, wrong = (
        CALIBRATION["PRIORS"]["Dirichlet"],
        bs.DirichletProcess(CALIBRATION["GUESS"], 30.0),
    )
    assert CALIBRATION["exact"](true, 500, seed=0, fitted_prior=wrong).max() < 1e-3
