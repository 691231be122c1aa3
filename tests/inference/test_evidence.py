import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import optimize

import bayessurv as bs
from tests.support import close

TOY, SIX_MP = bs.datasets.kaplan_meier_toy(), bs.datasets.gehan().select("6-MP")


def test_maximum_evidence_against_a_search_without_gradients():
    def loss(x):
        return (
            -bs.GammaProcess(bs.Weibull(*np.exp(x[:2])), np.exp(x[2]))
            .posterior(SIX_MP)
            .log_evidence
        )

    with pytest.warns(bs.RoundingWarning, match="Intervals"):
        best = bs.maximize_evidence(
            bs.GammaProcess(bs.Weibull(1, 20)), SIX_MP, over=["shape", "scale", "strength"]
        )
    expected = np.exp(optimize.minimize(loss, [0, 3, 1], method="Nelder-Mead", tol=1e-8).x)
    close([best.guess.exponent, best.guess.scale, best.strength], expected, 0, 1e-4)


def test_without_ties_the_strength_has_no_maximum():
    with pytest.warns(UserWarning, match="no clear maximum"):
        bs.maximize_evidence(bs.DirichletProcess(), TOY)
    with pytest.raises(ValueError, match="'strength', 'rate'"):
        bs.maximize_evidence(bs.DirichletProcess(), TOY, over="shape")


def test_the_sensitivity_table():
    with pytest.warns(bs.RoundingWarning):
        table = bs.sensitivity(SIX_MP, bs.Weibull(1.3, 30), times=[6, 20], strengths=[1, 5])
    row = table.set_index(["prior", "strength", "time"]).loc["GammaProcess", 5, 20]
    assert len(table) == 12
    close(row[["survival", "log_evidence"]], [0.5983135007540968, -43.41823119694704])


def test_a_hyperprior_on_rounded_times_warns():
    with pytest.raises(bs.RoundingWarning):
        bs.mcmc(bs.DirichletProcess(strength=dist.LogNormal()), SIX_MP, seed=0)
