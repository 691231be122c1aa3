import numpy as np
import pytest

import bayessurv as bs
from tests.support import close

POSTERIOR = bs.DirichletProcess(bs.Exponential(1 / 20), 2).posterior(bs.datasets.gehan())


@pytest.fixture(scope="module")
def coarse():
    return POSTERIOR.sample([10, 20], 50, seed=0)


@pytest.mark.parametrize(
    "question",
    [
        lambda draws: draws.median(),
        lambda draws: draws.restricted_mean_interval(20),
        lambda draws: draws.interval(9),
        lambda draws: draws["control"].survival([10, 15]),
        lambda draws: draws.summary(),
        lambda draws: bs.compare(draws).survival(5),
    ],
)
def test_draws_at_a_few_times_warn_of_what_rests_on_their_steps(coarse, question):
    with pytest.warns(bs.GridWarning, match="only 2 times"):
        question(coarse)


def test_they_answer_at_their_own_times_without_a_warning(coarse):
    survival = coarse.survival([-1, 0, 10 * (1 + 1e-12), 10 * (1 - 1e-12), 20, 21])
    close(survival[..., :2], np.ones((50, 2, 2)))
    close(survival[..., 2], survival[..., 3])
    assert np.isnan(survival[..., -1]).all()
    assert repr(coarse) == "Posterior draws (50 draws at 2 times), a batch of shape (2,)"
    assert coarse.to_frame()["time"].tolist() == [10, 20, 10, 20]
    assert coarse.remaining_life(10).survival(10).shape == (50, 2)
    with pytest.warns(bs.GridWarning):
        assert "survival at 10" in repr(bs.compare(coarse))
