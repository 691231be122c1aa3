"""On an accelerator each turn of a loop costs a launch, so turns must not grow with the data."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.extend.core import jaxprs_in_params

import bayessurv as bs
from bayessurv.arrays import memory
from tests.arrays import test_devices
from tests.support import censored

T, GUESS = test_devices.T, test_devices.GUESS


@pytest.fixture(autouse=True)
def large_accelerator(monkeypatch):
    monkeypatch.setattr(memory, "device_memory", lambda: 80e9)
    jax.clear_caches()
    yield
    jax.clear_caches()


def equations(jaxpr, turns=1):
    """Each equation, and how often the loops of known length around it run it."""
    for equation in jaxpr.eqns:
        yield equation, turns
        inner = turns * (equation.params["length"] if equation.primitive.name == "scan" else 1)
        for part in jaxprs_in_params(equation.params):
            yield from equations(part, inner)


def traced(kernels, rows, monkeypatch):
    monkeypatch.setattr(test_devices, "GROUP", np.arange(rows) % 3 + 1)
    flat = jax.make_jaxpr(lambda *args: jax.tree.leaves(kernels(*args)))
    return list(equations(flat(jnp.ones(rows), jnp.ones(rows, bool), jax.random.key(0)).jaxpr))


def turns_by_loop(found):
    """The turns of the loops of known length, by the line of the package that made them."""
    turns = {}
    for equation, outer in found:
        if equation.primitive.name == "scan":
            frames = equation.source_info.traceback.frames
            own = [f for f in frames if f.file_name.startswith(bs.__path__[0])][:2]
            place = tuple((frame.file_name, frame.line_num) for frame in own)
            turns[place] = turns.get(place, 0) + outer * equation.params["length"]
    return turns


def weights_and_pairs(time, event, key):
    resamples = bs.bootstrap(time, event, weights=100 * time, draws=8, seed=key)
    pair = (lambda t, x: 1 / GUESS.survival(t),) * 2
    known = bs.known_censoring(time, event, censoring=GUESS, phi=pair)
    return (
        resamples.survival(T),
        known.survival(time),
        bs.kaplan_meier(time, event).quantile(time / 9),
    )


def many_points(time, event, key):
    """As many times, shares and horizons as there are rows."""
    km, shares = bs.kaplan_meier(time, event), time / 9
    posterior = bs.DirichletProcess(GUESS).posterior(time, event)
    robust = bs.kaplan_meier(time, event, robust=True)
    areas = [fit.restricted_mean_variance(time) for fit in (km, robust, posterior)]
    drawn = posterior.quantile_interval(shares[::8], draws=8, seed=key)
    return areas, drawn, bs.nbu(km).quantile(shares), bs.nbu(km).survival(time)


def causes(time, event, key):
    data = bs.CompetingRisks(time, event * 2, group=test_devices.GROUP, causes=[1, 2])
    risks, posterior = bs.aalen_johansen(data), bs.DirichletProcess(GUESS).posterior(data)
    limits = risks.interval(time), risks.time_lost_interval(time)
    drawn = posterior.sample(T, 8, key).incidence(T)
    return limits, bs.gray_test(data).statistic, posterior.variance(time), drawn


def fits(time, event, key):
    data, km = bs.Lifetimes(time, event), bs.kaplan_meier(time, event)
    cox = bs.cox(data, jnp.stack([time, time**2], axis=-1))
    shaped = bs.ifr(km).interval(T), bs.nbu(km, method="least-squares").survival(time)
    return cox.coefficients, bs.fit_distribution(data, "weibull").interval(time), shaped


def limits_and_tests(time, event, key):
    km, arms = bs.kaplan_meier(time, event), bs.Lifetimes(time, event, group=test_devices.GROUP)
    bounded = [bs.at_least(km, GUESS), bs.ordered_pair(km, bs.kaplan_meier(time))[0], bs.ifra(km)]
    limits = [curve.interval(time) for curve in bounded], bs.smooth(km).hazard_interval(T)
    tests = bs.order_test(arms, "decreasing"), bs.pairwise_logrank(arms)
    ageing = bs.ageing_test(time, event, draws=99, seed=key).p_wear_out
    return limits, tests, ageing, bs.followed_up(time, event, failure_time=2 * time).survival(T)


KERNELS = [test_devices.product_limit, test_devices.posteriors, test_devices.constraints]
KERNELS += [test_devices.life_tests, weights_and_pairs, many_points, causes, fits, limits_and_tests]


@pytest.mark.long
@pytest.mark.parametrize("kernels", KERNELS)
def test_loops_of_known_length_grow_as_a_logarithm_and_products_are_exact(kernels, monkeypatch):
    few, many = (traced(kernels, rows, monkeypatch) for rows in (48, 768))
    before = turns_by_loop(few)
    grown = {at: n for at, n in turns_by_loop(many).items() if n > 4 * before.get(at, 8)}
    assert not grown  # Sixteen times the rows; a search within a search would triple.
    rough = [
        str(equation.source_info.traceback)
        for equation, _ in many
        if equation.primitive.name == "dot_general"
        and equation.params["precision"] != (lax.Precision.HIGHEST,) * 2
    ]
    assert not rough


def turns_at_run_time(kernel, rows, monkeypatch):
    """The turns of the package's loops whose length depends on the values."""
    turns = []

    def counted(loop, place):
        def with_count(*args, **options):
            def body(*state):
                jax.debug.callback(lambda: turns.append(1))
                return args[place](*state)

            fixed = place == 2 and not isinstance(args[1], jax.core.Tracer)
            return loop(
                *args[:place], args[place] if fixed else body, *args[place + 1 :], **options
            )

        return with_count

    with monkeypatch.context() as patch:
        patch.setattr(lax, "while_loop", counted(lax.while_loop, 1))
        patch.setattr(lax, "fori_loop", counted(lax.fori_loop, 2))
        jax.block_until_ready(jax.jit(kernel)(*censored(0, rows)))
    jax.effects_barrier()
    return len(turns)


def draws(time, event):
    return bs.GammaProcess(GUESS).posterior(time, event).sample(T, 2000, 0).survival(T)


def nbu(time, event):
    curve = bs.nbu(bs.kaplan_meier(time, event))
    return curve.survival(T), curve.restricted_mean(1)


def smooth(time, event):
    return bs.smooth(bs.kaplan_meier(time, event), rate=time.size).survival(T)


def isotonic(time, event):
    return bs.ifra(bs.kaplan_meier(time, event), method="isotonic").survival(T)


@pytest.mark.long
@pytest.mark.parametrize("kernel", [draws, nbu, smooth, isotonic])
def test_loops_of_varying_length_grow_as_a_logarithm(kernel, monkeypatch):
    few, many = (turns_at_run_time(kernel, rows, monkeypatch) for rows in (32, 512))
    assert 0 < many <= 3 * few
