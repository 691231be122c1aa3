import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bayessurv as bs
from bayessurv.arrays import batching
from bayessurv.data.counting import tabulate as counting
from tests.support import censored, close, counted_compilations, unequal_groups

T, GUESS = np.array([0.2, 0.5, 1.0]), bs.Exponential(1.0)
FITS = {
    "kaplan_meier": bs.kaplan_meier,
    "posterior": bs.GammaProcess().posterior,
    "ifra": lambda data: bs.ifra(bs.kaplan_meier(data), 1.0),
    "smooth_nbu": lambda data: bs.smooth(bs.nbu(bs.kaplan_meier(data), 1.0)),
}


def test_import_loads_nothing_heavy_and_sets_nothing():
    code = (
        "import sys, jax; before = dict(jax.config.values); import bayessurv;"
        "assert not {'numpyro', 'arviz', 'matplotlib', 'pandas'} & set(sys.modules);"
        "bayessurv.kaplan_meier([1, 2]).survival(1);"
        "assert all(jax.config.values[name] == value for name, value in before.items())"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_numpy_gives_float64_numpy_of_the_shape_asked():
    km = bs.kaplan_meier(np.array([[1, 2, 3], [4, 5, 6]], np.float32))
    for t, shape in ((2, (2,)), ([], (2, 0)), (np.ones((4, 5)), (2, 4, 5))):
        survival = km.survival(t)
        assert (type(survival), survival.dtype, survival.shape) == (np.ndarray, np.float64, shape)
    assert km[0].survival([-1, np.inf]).tolist() == [1, 0]
    assert isinstance(km[0].median(), float)
    with pytest.raises(ValueError, match="NaN"):
        km.survival(np.nan)


@pytest.mark.parametrize("name", FITS)
def test_jit_and_vmap_keep_the_callers_precision_and_the_answer(name):
    time, event = censored(0, (3, 30))

    def answers(time, event):
        return FITS[name](bs.Lifetimes(time, event)).survival(T)

    expected = answers(time, event)
    close(expected[1], answers(time[1], event[1]))
    # Even where float64 is on, float32 stays float32.
    with jax.enable_x64(True):
        single = jax.jit(jax.vmap(answers))(jnp.asarray(time, jnp.float32), event)
    assert single.dtype == jnp.float32
    close(single, expected, 1e-5)


def test_curves_pass_through_transformations_as_pytrees():
    gehan, strengths = bs.datasets.gehan(), np.array([1.0, 30.0])
    stacked = jax.vmap(lambda s: bs.DirichletProcess(GUESS, s).posterior(gehan))(
        jnp.asarray(strengths)
    )
    expected = bs.DirichletProcess(GUESS, strengths[:, None]).posterior(gehan).survival(3)
    assert (stacked.shape, stacked.labels) == ((2, 2), gehan.labels)
    close(jax.jit(lambda curve: curve.survival(3))(stacked), expected, 1e-5)
    close(jax.jit(bs.kaplan_meier)(gehan)["6-MP"].survival(6), 18 / 21, 1e-6)


def test_invalid_traced_input_gives_nan():
    @jax.jit
    def answers(time, event, weight, entry, rate, strength):
        data = bs.Lifetimes([time, 2.0], [event, 1], [weight, 1.0], [entry, 0.0])
        posterior = bs.DirichletProcess(bs.Exponential(rate), strength).posterior(data)
        km = bs.kaplan_meier(data)
        return jnp.stack(
            [km.survival(0.1), km.median(), posterior.survival(0.1), posterior.log_evidence]
        )

    good = [1.0, 1.0, 1.0, 0.0, 1.0, 1.0]
    assert np.isfinite(answers(*good)).all()
    for position, bad in [
        (0, -1.0),
        (0, np.nan),
        (0, np.inf),
        (1, 2.0),
        (2, -0.5),
        (3, 1.0),
        (4, -1.0),
        (5, 0.0),
    ]:
        spoiled = answers(*good[:position], bad, *good[position + 1 :])
        assert np.isnan(spoiled[2 * (position > 3) :]).all(), (position, bad)


@pytest.mark.parametrize("name", ["kaplan_meier", "posterior", "ifra"])
def test_groups_of_unequal_size_equal_separate_fits_and_cost_their_rows(name):
    data, fit = (
        unequal_groups(),
        FITS[name] if name != "ifra" else lambda d: bs.ifra(bs.kaplan_meier(d)),
    )
    together = fit(data)
    for position, label in enumerate(data.labels):
        alone = fit(data.select(label)).survival(T)
        close(together.survival(T)[position], alone)
        close(together[label].survival(T), alone)
    close(together[1:4].survival(T), together.survival(T)[1:4])
    assert max(leaf.size for leaf in jax.tree.leaves(together)) < 1.3 * len(data)


def test_numpy_input_takes_the_route_of_an_accelerator_to_the_same_table(monkeypatch):
    time, event = censored(0, 50)
    data = bs.Lifetimes(time, event, entry=time / 3, group=np.arange(50) % 3)
    on_cpu = bs.risk_table(data).to_frame()
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.delattr(counting, "_count_on_host")
    assert bs.risk_table(data).to_frame().equals(on_cpu)


def test_chunks_give_the_answer_of_the_whole(monkeypatch):
    km = bs.kaplan_meier(*censored(0, (7, 5, 20)))
    whole = km.survival(T)
    monkeypatch.setattr(batching, "_CHUNK_NUMBERS", 50)
    close(km.survival(T), whole)


def test_similar_sizes_and_other_labels_share_their_compilations():
    def fit(n, label):
        data = bs.Lifetimes(*censored(n, n), group=np.full(n, label))
        bs.ifra(bs.kaplan_meier(data)).survival(np.linspace(0, 1, n // 20))
        bs.GammaProcess(bs.Exponential(n), n).posterior(data).survival(T)

    with counted_compilations() as first:
        fit(950, "a")
    with counted_compilations() as later:
        for n in range(960, 1100, 15):
            fit(n, str(n))
    assert 0 < len(first) <= 8
    assert not later


def test_a_result_too_large_for_memory_is_refused_at_once():
    posterior = bs.DirichletProcess(GUESS).posterior([1, 2])
    with pytest.raises(bs.TooLargeError, match=r"8,000\.0 GB.*fewer draws"):
        posterior.sample(np.arange(1000), draws=10**9, seed=0)
    with pytest.raises(MemoryError, match="fewer times"):
        bs.Exponential(np.ones(10**6)).survival(np.ones(10**6))
    with pytest.raises(bs.TooLargeError, match="fewer draws"):
        bs.bootstrap([1, 2], draws=10**11, seed=0)


def test_a_fit_runs_with_jit_disabled():
    with jax.disable_jit():
        close(bs.kaplan_meier([1, 2, 2, 3, 5], [1, 1, 0, 1, 1]).survival(2), 0.6)
        close(bs.DirichletProcess(bs.Exponential(np.log(2))).posterior([2]).survival(1), 0.75)
