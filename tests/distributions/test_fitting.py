import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayessurv as bs
from tests.support import all_but_the_first_are_long, close, mean_agrees, reference

R = reference("life_testing")
FANS = bs.datasets.genfan()
Z = stats.norm.ppf(0.975)


def agrees_with_survreg(fit, expected):
    close([[fit.location], [fit.spread]], [expected["location"], expected["spread"]], 0, 1e-9)
    close([fit.log_likelihood], expected["log_likelihood"], 1e-8)
    size = fit.estimated
    close(fit.covariance[:size, :size].ravel(), expected["covariance"], 0, 1e-7)
    centre, error = expected["log_b10"]
    close(np.log(fit.quantile_interval(0.1)), [centre - Z * error, centre + Z * error], 1e-7)


@pytest.mark.parametrize(
    "family", all_but_the_first_are_long(["weibull", "exponential", "lognormal", "loglogistic"])
)
def test_fits_agree_with_survreg(family):
    agrees_with_survreg(bs.fit_distribution(FANS, family), R["genfan"][family])
    agrees_with_survreg(bs.fit_distribution(bs.datasets.turbine(), family), R["turbine"][family])


def test_a_known_shape():
    agrees_with_survreg(bs.fit_distribution(FANS, shape=2), R["genfan_shape_2"])
    one = bs.fit_distribution([3.0, 4, 12], event=[1, 0, 0], shape=2)
    close(one.parameters["scale"], 13, 1e-9)


def test_limits_by_hand():
    fit, t = bs.fit_distribution(FANS), 8000.0
    z = (np.log(t) - fit.location) / fit.spread
    slope = np.array([-1 / fit.spread, -z])
    error = np.sqrt(slope @ fit.covariance @ slope)
    close(fit.interval(t), np.exp(-np.exp([z + Z * error, z - Z * error])))
    close(fit.interval([0, np.inf]), [[1, 0], [1, 0]])
    slope = np.array([1, fit.spread * special.digamma(1 + fit.spread)])
    reach = Z * np.sqrt(slope @ fit.covariance @ slope) * np.array([-1, 1])
    mean = fit.location + special.gammaln(1 + fit.spread)
    close(np.log(fit.mean_life_interval()), mean + reach, 1e-6)
    reach = Z * np.sqrt(fit.covariance[1, 1]) * np.array([-1, 1])
    close(fit.parameter_interval("shape"), np.exp(reach) / fit.spread)
    mean_agrees(np.log(fit.sample(seed=0).curves.exponent), -np.log(fit.spread))


def test_late_entry_and_intervals_against_a_plain_optimiser():
    frame = pd.DataFrame(
        {"a": [None, 2, 3, 5, 4, 6], "b": [3, 2, 7, None, 5, 6], "e": [1, 0, 2, 4, 4, 1]}
    )
    spans = bs.Intervals.from_frame(frame, "a", "b", entry="e")
    close(spans.lower, [1, 2, 3, 5, 4, 6])

    def loss(logs):
        law = stats.weibull_min(np.exp(logs[0]), scale=np.exp(logs[1]))
        within = law.sf(spans.lower) - law.sf(spans.upper)
        chance = np.where(spans.lower == spans.upper, law.pdf(spans.lower), within)
        return -np.log(chance / law.sf(spans.entry)).sum()

    best = optimize.minimize(loss, [0, 1], tol=1e-10)
    fit = bs.fit_distribution(spans)
    close(np.log(list(fit.parameters.values())), best.x, 1e-5)
    close(fit.log_likelihood, -best.fun, 1e-9)
    with pytest.raises(ValueError, match="entry must come before upper"):
        bs.Intervals([1, 2], [3, np.inf], entry=[0, 4])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (bs.Lifetimes([1, 2], [0, 0]), "no failures"),
        (bs.Lifetimes([1, 2, 3], [1, 0, 0]), "one failure is too few"),
        (bs.Lifetimes([1, 2, 2], [0, 1, 1]), "no maximum"),
        (bs.Intervals([0, 5], [5, np.inf], [4, 6]), "no maximum"),
        (bs.Intervals([0, 5], [8, np.inf], [4, 6]), "no maximum"),
        (bs.Lifetimes([0, 1, 2]), "cannot fail at time 0"),
    ],
)
def test_data_that_cannot_be_fitted(data, message):
    with pytest.raises(ValueError, match=message):
        bs.fit_distribution(data)


def test_the_unit_of_time_does_not_matter():
    for unit in (1e-12, 1e12):
        fit = bs.fit_distribution(FANS.time * unit, event=FANS.event)
        close([fit.spread], R["genfan"]["weibull"]["spread"], 1e-9)
    with pytest.warns(UserWarning, match="fewer than 4 failures"):
        bs.fit_distribution([1.0, 2, 4])


@pytest.mark.long
def test_groups_and_the_fit_as_guess_and_bound(tmp_path):
    fluid = bs.datasets.insulating_fluid()
    with pytest.warns(UserWarning, match="failures in 26"):
        fits = bs.fit_distribution(fluid)
    alone = bs.fit_distribution(fluid.select(34))
    close(fits.group(34).interval(5.0), alone.interval(5.0), 1e-9)
    close(alone.parameters["shape"], 0.771, 5e-4)  # As Chaubey and Kochar have it.
    assert fits.summary().shape[0] == 7
    km, t = bs.kaplan_meier(fluid.select(32)), np.array([0.5, 5, 50])
    close(bs.at_least(km, alone).survival(t), np.maximum(km.survival(t), alone.survival(t)))
    assert type(bs.DirichletProcess(alone).guess) is bs.Weibull
    bs.save(fits, tmp_path / "fits.nc")
    close(bs.load(tmp_path / "fits.nc").interval(5.0), fits.interval(5.0))


@pytest.mark.long
def test_a_gradient_flows_through_the_fit():
    def rate(time):
        return bs.fit_distribution(time, "exponential").parameters["rate"]

    close(jax.jit(jax.grad(rate))(jnp.array([1.0, 3.0])), [-1 / 8, -1 / 8], 1e-4)


def test_remaining_life_and_comparisons_are_sent_to_draws_that_serve_them():
    fit = bs.fit_distribution(bs.datasets.gehan(), "exponential")
    for refused in (lambda: fit.remaining_life(10).interval(5), lambda: bs.compare(fit)):
        with pytest.raises((bs.UndefinedError, ValueError), match=r"fit\.sample\(\)"):
            refused()
    draws = fit.sample(seed=0)
    close(draws.remaining_life(10).interval(5), draws.interval(5), 1e-9)  # It has no memory.
