import numpy as np

import bayessurv as bs
from tests.support import mean_agrees, moments_agree


def test_the_bootstrap_has_the_binomial_variance_whatever_the_weights():
    for weight in (None, 3, 1000):
        data = bs.Lifetimes([1, 2, 2, 3, 4], weights=weight and np.full(5, weight))
        survival = bs.bootstrap(data, draws=4000, seed=0).survival([1, 2, 3])
        truth = np.array([0.8, 0.4, 0.2])
        moments_agree(survival, truth, truth * (1 - truth) / (5 * (weight or 1)))


def test_the_bootstrap_resamples_late_entry_with_its_row():
    data = bs.Lifetimes([2, 3], [1, 0], entry=[0, 2])
    mean_agrees(bs.bootstrap(data, draws=4000, seed=0, times=[2]).survival(2), 1 / 4)
