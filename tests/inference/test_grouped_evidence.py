import mpmath
import numpy as np
import pytest
from scipy import stats

import bayessurv as bs
from tests.support import close

GUESS = bs.Exponential(0.1)


@pytest.mark.parametrize("strength", [0.01, 3, 1e5])
def test_the_dirichlet_evidence_of_bins_is_dirichlet_multinomial(strength):
    time = np.array([0, 0.5, 2, 2, 2, 7.9, 8, 30])
    counts, edges = [5, 0, 2, 0, 1, 0], np.array([0, 2, 6, 8, 28, 30, np.inf])
    law = stats.dirichlet_multinomial(-strength * np.diff(np.exp(-0.1 * edges)), 8)
    orders = np.log(40320 / (120 * 2))
    found = bs.log_evidence(bs.DirichletProcess(GUESS, strength), time, resolution=2)
    close(found, law.logpmf(counts) - orders, 1e-6)


@pytest.mark.parametrize("strength", [0.01, 3, 1e5])
def test_the_gamma_evidence_against_its_alternating_sum_at_many_digits(strength):
    # In bins of 2: 40 deaths beside 61 who outlive the first, one of them by half of it.
    data = bs.Lifetimes([1, 1, 5.5, 6], [1, 0, 1, 0], [40, 1, 1, 59])
    with mpmath.workdps(120):
        shape = mpmath.mpf(2) / 10 / mpmath.log1p(1 / mpmath.mpf(strength))

        def chance(deaths, outlive):
            terms = ((1 + mpmath.mpf(outlive + k) / strength) ** -shape for k in range(deaths + 1))
            return sum((-1) ** k * mpmath.binomial(deaths, k) * x for k, x in enumerate(terms))

        expected = float(mpmath.log(chance(40, 60.5) * chance(0, 60) * chance(1, 59)))
    close(bs.log_evidence(bs.GammaProcess(GUESS, strength), data, resolution=2), expected, 1e-5)


def test_a_late_entrant_counts_for_its_share_of_a_bin():
    data = bs.Lifetimes([8], [0], entry=[3])
    found = bs.log_evidence(bs.DirichletProcess(GUESS, 1e9), data, resolution=2)
    close(found, -0.5, 1e-6)


@pytest.mark.long
def test_the_strength_learned_from_days_measures_the_fit_of_the_guess():
    days = np.ceil(np.random.default_rng(0).weibull(2, 300) * 400)
    found = [
        bs.maximize_evidence(bs.DirichletProcess(guess), days, resolution=60).strength
        for guess in (bs.Weibull(2, 500), bs.Exponential(1 / 400), bs.Exponential(1 / 40))
    ]
    assert found[0] > 2 * found[1] > 4 * found[2]
