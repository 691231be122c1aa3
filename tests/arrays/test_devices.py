import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bayessurv as bs
from tests.support import PRIORS, censored, close

T, GUESS = np.array([0.2, 0.5, 1.0]), bs.Weibull(1.2, 1)
HOST_CALL = re.compile(r"custom_call @\w*callback|stablehlo.(send|outfeed)")
GROUP = np.arange(12) % 3 + 1


def product_limit(time, event, key):
    km = bs.kaplan_meier(time, event, weights=time, entry=time / 9, inclusive=True)
    answers = km.band(T), km.band(T, method="hall-wellner"), km.quantile_interval(0.5)
    more = km.restricted_mean_interval(1), km.remaining_life(0.1).interval(T)
    return (
        answers,
        more,
        bs.nelson_aalen(time, event).variance(T),
        bs.logrank(time, event, group=GROUP),
    )


def posteriors(time, event, key):
    priors = [*(kind() for kind in PRIORS.values()), bs.BetaStacyProcess(GUESS, [1, 2], [0.5])]
    fits = [prior.posterior(time, event) for prior in priors]
    drawn = [fit.sample(T, 8, key).survival(T) for fit in fits]
    closed = [(fit.variance(T), fit.log_evidence) for fit in fits]
    return drawn, closed, fits[0].median(), fits[0].restricted_mean_interval(1, draws=8, seed=key)


def constraints(time, event, key):
    km, draws = bs.kaplan_meier(time, event), bs.bootstrap(time, event, draws=8, seed=key)
    curves = [bs.ifra(km), bs.dfra(draws, method="isotonic").mean(), bs.polygon(km), bs.nwu(km)]
    curves += [bs.smooth(km, "cv"), bs.smooth_pair(km, km)[0], bs.smooth_at_least(km, GUESS)]
    curves.append(bs.ordered_groups(bs.kaplan_meier(time, event, group=GROUP), "decreasing"))
    nbu = bs.nbu(km)
    more = nbu.median(), nbu.restricted_mean(0.1), bs.in_class(km, "nbu"), draws.band(T)
    return [curve.survival(T) for curve in curves], more


def life_tests(time, event, key):
    data = bs.Lifetimes(time, event, group=GROUP)
    curves = [bs.empirical_bayes_groups(data), bs.empirical_bayes_individuals(time, event)]
    curves.append(bs.empirical_bayes_individuals(time, event, guess="kaplan-meier"))
    curves.append(bs.empirical_bayes_individuals(time, censoring_by_row=bs.Exponential(time)))
    curves += [bs.known_censoring(time, censoring=GUESS), bs.known_fate(time, event, fate=GUESS)]
    sampled = bs.accelerated_life(data, use_stress=1), bs.turnbull(bs.Intervals(time, time + 1))
    tests = bs.simulate(GUESS, 4, stop_failures=5, replace=True, seed=key)
    plan = bs.LifeTestPlan(GUESS, 9, time[0], variance_cost=1).best_exponential().rate
    drawn = [curve.interval(T, draws=8, seed=key) for curve in sampled]
    return [curve.interval(T) for curve in curves], drawn, tests.time, plan


@pytest.mark.parametrize("kernels", [product_limit, posteriors, constraints, life_tests])
def test_every_kernel_exports_for_cuda_in_float32_with_no_host_callback(kernels):
    shapes = jax.ShapeDtypeStruct((12,), jnp.float32), jax.ShapeDtypeStruct((12,), bool)
    flat = jax.jit(lambda *args: jax.tree.leaves(kernels(*args)))
    module = jax.export.export(flat, platforms=["cuda"])(*shapes, jax.random.key(0)).mlir_module()
    assert "stablehlo.while" in module
    assert not HOST_CALL.search(module)
    assert "xf64" not in module


def test_the_search_for_callbacks_finds_that_of_a_scipy_guess():
    fit = jax.jit(lambda time: bs.GammaProcess(stats.gamma(2)).posterior(time).survival(1.0))
    assert HOST_CALL.search(fit.lower(jnp.ones(3)).as_text())


@pytest.mark.long
def test_float32_stays_close_to_float64_at_100_000_rows():
    time, event = censored(0, 100_000)
    time, t = time.astype(np.float32), np.linspace(0.01, 5, 100, dtype=np.float32)

    def answers(time):
        table = bs.risk_table(time, event)
        km = bs.kaplan_meier(table)
        curves = [km, bs.nelson_aalen(table), bs.ifra(km, 5.0), bs.smooth(km)]
        return [
            c.survival(t) for c in curves + [p(GUESS).posterior(table) for p in PRIORS.values()]
        ]

    close(jax.jit(answers)(time), answers(time), 1e-4)
