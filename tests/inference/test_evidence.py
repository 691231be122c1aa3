import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import optimize, stats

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


@pytest.mark.long
def test_a_comparison_against_two_beta_laws():
    prior = bs.DirichletProcess(bs.Exponential(np.log(2) / 2.5), 2)
    first, second = prior.posterior([1, 3, 4, 5, 6]), prior.posterior([1, 2, 2, 3])
    comparison = bs.compare(first, second, times=[2.5], seed=0)
    difference, laws = comparison.survival(2.5), (stats.beta(5, 2), stats.beta(2, 4))
    chance = laws[0].expect(laws[1].cdf)
    close(difference.probability, chance, 4.5 * np.sqrt(chance * (1 - chance) / 4000))
    close(difference.estimate, 5 / 7 - 1 / 3, 4.5 * np.sqrt((laws[0].var() + laws[1].var()) / 4000))
    area = comparison.restricted_mean()
    error = (area.upper - area.lower) / 4 / np.sqrt(4000)
    close(area.estimate, first.restricted_mean(3) - second.restricted_mean(3), 4.5 * error)
    assert comparison.summary()["quantity"].tolist() == [
        "median",
        "restricted mean to 3",
        "survival at 2.5",
    ]
    line = comparison.plot().lines[0]
    close(line.get_ydata(), comparison.survival(line.get_xdata()).estimate)


def test_a_curve_compared_with_itself_is_drawn_twice():
    posterior = bs.DirichletProcess(bs.Exponential(0.3), 2).posterior([1, 3, 4, 5, 6])
    close(
        bs.compare(posterior, posterior, seed=0).survival(2).probability,
        0.5,
        4.5 * 0.5 / np.sqrt(4000),
    )
    draws = bs.bootstrap(TOY, draws=50, seed=0)
    with pytest.raises(ValueError, match="same seed"):
        bs.compare(draws, draws)
    with pytest.raises(ValueError, match=r"bs\.bootstrap"):
        bs.compare(bs.kaplan_meier(TOY), draws)
    unreached = bs.compare(draws, bs.bootstrap(TOY, draws=50, seed=1)).quantile(0.8)
    assert (unreached.lower, unreached.upper) == (-np.inf, np.inf)
