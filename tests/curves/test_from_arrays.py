import jax
import numpy as np
import pytest

import bayessurv as bs
from tests.support import close


def test_a_step_curve_answers_like_any_other():
    curve = bs.step_curve([1, 3], [[0.6, 0.2], [0.9, 0]], labels=["a", "b"], tail="nan")
    close(curve.survival([0.5, 1, 3, 4]), [[1, 0.6, 0.2, np.nan], [1, 0.9, 0, 0]])
    close([curve["a"].median(), curve["b"].mean_life()], [3, 2.8])
    close(jax.grad(lambda s: bs.step_curve([1, 3], [s, 0]).restricted_mean(5))(0.5), 2, 1e-6)


def test_draws_from_arrays_have_limits_chains_and_comparisons(tmp_path):
    times, rate = np.linspace(0.01, 4, 400), np.random.default_rng(0).gamma(50, 0.02, (200, 2, 1))
    survival = np.exp(-rate * times)
    draws = bs.step_draws(times, survival, chains=4, labels=np.array([7, 9]))
    close(draws.interval(times[99]), np.quantile(survival[..., 99], [0.025, 0.975], axis=0))
    close(draws.median(), np.log(2) / rate[..., 0], 0.0101)
    close(bs.compare(draws).survival(1).probability, np.mean(rate[:, 0] < rate[:, 1]))
    assert draws.to_arviz().posterior["survival"].shape == (4, 50, 2, 400)
    bs.save(draws, tmp_path / "own.nc")
    with pytest.raises(ValueError, match="not independent"):
        bs.compare(draws, bs.load(tmp_path / "own.nc"))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bs.step_curve([2, 1], [0.5, 0.2]), "must increase"),
        (lambda: bs.step_curve([1, 2], [0.2, 0.5]), "must not rise"),
        (lambda: bs.step_curve([1, 2], [50, 20]), "between 0 and 1"),
        (lambda: bs.step_curve([1, 2], [0.5, np.nan]), "between 0 and 1"),
        (lambda: bs.step_curve([1, 2, 3], [0.5, 0.2]), "shapes are"),
        (lambda: bs.step_curve([1], [[0.5], [0.2]], labels=["a"]), "one for each"),
        (lambda: bs.step_draws([1, 2], [0.5, 0.2]), "bs.step_curve"),
        (lambda: bs.step_draws([1], np.ones((5, 1)), chains=2), "equally many"),
    ],
)
def test_bad_arrays_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
