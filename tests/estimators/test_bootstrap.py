import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bayessurv as bs
from bayessurv.arrays.seeds import streams
from bayessurv.estimators.resampling import resampled_weights
from tests.support import mean_agrees, moments_agree, unequal_groups


def test_the_bootstrap_has_the_binomial_variance_whatever_the_weights():
    for weight in (None, 3, 1000):
        data = bs.Lifetimes([1, 2, 2, 3, 4], weights=weight and np.full(5, weight))
        survival = bs.bootstrap(data, draws=4000, seed=0).survival([1, 2, 3])
        truth = np.array([0.8, 0.4, 0.2])
        moments_agree(survival, truth, truth * (1 - truth) / (5 * (weight or 1)))


def test_the_bootstrap_resamples_late_entry_with_its_row():
    data = bs.Lifetimes([2, 3], [1, 0], entry=[0, 2])
    mean_agrees(bs.bootstrap(data, draws=4000, seed=0, times=[2]).survival(2), 1 / 4)


@pytest.mark.filterwarnings("ignore:Nobody is at risk")
@pytest.mark.parametrize("array", [np.asarray, jnp.asarray], ids=["numpy", "jax"])
def test_every_kind_of_row_against_all_resamples(array):
    time, event, entry = np.array([2.0, 2, 3, 4]), np.array([1, 0, 1, 0]), np.array([0, 1, 2, 0])
    inclusive, weights, t = np.array([0, 1, 0, 1]), np.array([1.5, 0.5, 1, 1]), [2.0, 3, 5]
    picks = np.array(list(itertools.product(range(4), repeat=4)))
    chances = np.prod(weights[picks] / 4, axis=1)
    every = bs.kaplan_meier(
        time[picks], event[picks], entry=entry[picks], inclusive=inclusive[picks]
    ).survival(t)
    mean = chances @ every
    data = bs.Lifetimes(array(time), event, weights, entry, inclusive)
    moments_agree(bs.bootstrap(data, seed=0).survival(t), mean, chances @ (every - mean) ** 2)


def test_groups_of_unequal_size_are_resampled_apart():
    data = unequal_groups()
    data = bs.Lifetimes(data.time, group=data.group)
    truth = bs.kaplan_meier(data).survival([0.3, 0.6])
    for times in (None, [0.3, 0.6]):
        drawn = bs.bootstrap(data, seed=0, times=times).survival([0.3, 0.6])
        moments_agree(drawn, truth, truth * (1 - truth) / data.groups.sizes[:, None])


def test_counts_split_by_halves_are_multinomial():
    weights = np.arange(37.0) % 5 * 100
    words = streams(np.zeros(2, np.uint32), (2000,))
    counts = np.asarray(jax.vmap(lambda w: resampled_weights(w, jnp.asarray(weights), True))(words))
    assert (counts.sum(axis=1) == weights.sum()).all()
    moments_agree(counts, weights, weights * (1 - weights / weights.sum()))
