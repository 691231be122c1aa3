import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import bayessurv as bs
from tests.support import close, mean_agrees, moments_agree

T = np.array([0.2, 0.6, 1.2])
STOPPING = bs.Exponential(1 / 0.7)


@pytest.fixture(scope="module")
def by_design():
    return bs.simulate(bs.Exponential(1.0), 30, batch=20_000, censoring=STOPPING, seed=0)


def test_known_censoring_is_unbiased_with_variance_7_and_beats_another_member(by_design):
    truth, followed = np.exp(-T), np.exp(-T / 0.7)
    fit = bs.known_censoring(by_design, censoring=STOPPING)
    variance = truth * (1 / followed - truth) / 30
    moments_agree(fit.survival(T), truth, variance)
    mean_agrees(fit.variance(T) * 30 / 29, variance)
    # Halfway between (6) and weighting each failure by 1 / Ḡ at its own time.
    phi = (
        lambda t, x: 0.5 * jnp.exp(x / 0.7) + 0.5 * jnp.exp(t / 0.7),
        lambda t, y: 0.5 * jnp.exp(t / 0.7) + 0 * y,
    )
    short = bs.simulate(stats.uniform(0, 1.5), 30, batch=20_000, censoring=STOPPING, seed=1)
    other, best = (
        bs.known_censoring(short, censoring=STOPPING, phi=p).survival(T[:2]) for p in (phi, None)
    )
    mean_agrees(other, 1 - T[:2] / 1.5)
    loss = (other - 1 + T[:2] / 1.5) ** 2 - (best - 1 + T[:2] / 1.5) ** 2
    assert np.all(loss.mean(axis=0) > 4.5 * loss.std(axis=0) / np.sqrt(20_000))
    with pytest.raises(ValueError, match=r"condition \(3\)"):
        bs.known_censoring(short, censoring=STOPPING, phi=(phi[0], phi[0]))


def test_known_censoring_by_hand():
    time = np.array([0.1, 0.4, 0.9, 1.0])
    fit = bs.known_censoring(time[:1], censoring=STOPPING).update(time[1:3])
    fit = fit.merge(bs.known_censoring(time[3:], censoring=bs.Exponential(1 / 0.7)))
    close(fit.survival([0.05, 0.5]), np.exp(np.array([0.05, 0.5]) / 0.7) * [1, 0.5])
    close(fit.monotone().survival([0.05, 0.5]), [1, 0.75 * np.exp(0.1 / 0.7)])
    wilson = stats.binomtest(1, 4).proportion_ci(method="wilson")
    close(fit.interval(0.95), np.minimum(np.array(wilson) * np.exp(0.95 / 0.7), 1))
    with pytest.raises(ValueError, match="same censoring"):
        fit.merge(bs.known_censoring(time, censoring=bs.Exponential(1.0)))
    type_i = bs.known_censoring(time, censoring=1.0)
    close(type_i.restricted_mean(1.0), time.mean())
    with pytest.raises(ValueError, match="censoring survival is 0"):
        type_i.survival([0.5, 1.0])
    with pytest.raises(ValueError, match="past the time"):
        bs.known_censoring(time, censoring=0.5)


def test_known_fate_is_unbiased_with_variance_18(by_design):
    def caught(start):
        return integrate.quad(lambda x: -np.expm1(-x / 0.7) * np.exp(-x), start, np.inf)[0]

    def fate(t):
        return (jnp.exp(-t) - jnp.exp(-t * 17 / 7) * 7 / 17) / (10 / 17)

    late, truth = np.array([caught(t) for t in T]), np.exp(-T)
    variance = (truth - truth**2 - late * (caught(0) - late) / caught(0)) / 30
    fit = bs.known_fate(by_design, fate=fate)
    moments_agree(fit.survival(T), truth, variance)
    mean_agrees(fit.variance(T) * 30 / 29, variance)
    completed = bs.followed_up([1, 2, 3], [1, 0, 0], failure_time=[np.nan, 9, 4])
    close(completed.survival([1, 4, 9]), [2 / 3, 1 / 3, 0])


def test_condition_3_under_laws_with_atoms():
    with pytest.raises(ValueError, match=r"condition \(3\)"):
        bs.known_censoring([1, 5], [1, 0], censoring=5.0, phi=(lambda t, x: 2.0,) * 2)
    law = bs.kaplan_meier([1, 2, 3])
    own = bs.known_censoring(
        [1, 2.5], [0, 1], censoring=law, phi=(lambda t, x: 1 / law.survival(t),) * 2
    )
    close(own.survival(1.5), 0.75)
