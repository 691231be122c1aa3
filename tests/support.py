"""Reference figures, data generators and assertions that many tests share."""

import contextlib
import json
import runpy
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import strategies as st

import bayessurv as bs

ROOT = Path(__file__).parents[1]
PRIORS = {
    "dirichlet": bs.DirichletProcess,
    "gamma": bs.GammaProcess,
    "homogeneous": bs.HomogeneousProcess,
}


def all_but_the_first_are_long(cases):
    first, *rest = cases
    return [first, *(pytest.param(case, marks=pytest.mark.long) for case in rest)]


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


DEFINITIONS, R = reference("definitions"), reference("r_survival")


def reference_data(name):
    return bs.Lifetimes(**{k: v for k, v in DEFINITIONS["data"][name].items() if k != "source"})


def close(actual, expected, atol=1e-12, rtol=0):
    expected = np.array(expected, dtype=float)
    np.testing.assert_allclose(np.asarray(actual, float), expected, rtol=rtol, atol=atol)


def mean_agrees(sample, expected, limit=4.5):
    """Independent draws on the first axis, within `limit` Monte Carlo standard errors."""
    sample = np.asarray(sample, float)
    error = sample.std(axis=0, ddof=1) / np.sqrt(len(sample))
    off = np.abs(sample.mean(axis=0) - expected)
    assert np.all(off <= limit * error + 1e-14), off / error


def moments_agree(sample, mean, variance):
    mean_agrees(sample, mean)
    mean_agrees((sample - np.asarray(mean)) ** 2, variance)


def beyond(time, t):
    """The empirical survival curve."""
    return np.mean(np.asarray(time)[..., None] > t, axis=-2)


def censored(seed, shape, weibull=1.0, mean_censoring=3.0):
    random = np.random.default_rng(seed)
    life, loss = random.weibull(weibull, shape), random.exponential(mean_censoring, shape)
    return np.minimum(life, loss), life <= loss


@st.composite
def tied_data(draw):
    """Tenths, whose sums round badly, with ties, censoring, and a last row that is censored."""
    rows = draw(st.lists(st.tuples(st.integers(1, 30), st.booleans()), min_size=3, max_size=25))
    time, event = zip(*rows, (31, False), (32, False), (33, False), strict=True)
    return np.array(time) / 10, np.array(event)


def unequal_groups():
    """Sizes that need three blocks."""
    group = np.random.default_rng(0).permutation(np.repeat([3, 0, 1, 2, 4], [5, 3000, 40, 7, 50]))
    time, event = censored(1, group.size)
    return bs.Lifetimes(time, event, group=np.array(list("abcde"))[group])


@contextlib.contextmanager
def counted_compilations():
    found = []

    def listen(event, duration, **details):
        if event == "/jax/core/compile/backend_compile_duration":
            found.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield found
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def run_example(name, folder, monkeypatch):
    """The variables that an example leaves, having run in `folder` and saved any figure."""
    path = ROOT / "examples" / f"{name}.py"
    monkeypatch.chdir(folder)
    variables = runpy.run_path(str(path))
    assert (folder / "output" / f"{name}.png").exists() == ("savefig" in path.read_text("utf-8"))
    return variables
