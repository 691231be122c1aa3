"""Coverage and width of constrained limits, the size and power of the tests, and squared errors.

    python benchmarks/constraints.py [part ...]

Writes results/constraints.csv. Lifetimes are Weibull with scale 1, and unless a row says otherwise
are censored by an exponential of mean 4. Given parts, it runs those and prints them instead.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayessurv as bs

RUNS, TEST_RUNS = 700, 4000
SIZES = (20, 100, 1000)
FAILED = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.65])
# For each constraint, the shapes of two truths in its class.
SHAPES = {bs.ifra: (1, 2), bs.nbu: (1, 2), bs.ifr: (1, 2)}
SHAPES |= {bs.dfra: (1, 0.6), bs.nwu: (1, 0.6), bs.dfr: (1, 0.6)}
CENSORING = {
    "none": lambda random, size: np.full(size, np.inf),
    "exponential, mean 1": lambda random, size: random.exponential(1, size),
    "uniform to 1.5": lambda random, size: random.uniform(0, 1.5, size),
    "at time 2": lambda random, size: np.full(size, 2.0),
}


def sample(shape, n, seed=0):
    random = np.random.default_rng([n, round(10 * shape), seed])
    life, loss = random.weibull(shape, (RUNS, n)), random.exponential(4, (RUNS, n))
    return bs.Lifetimes(np.minimum(life, loss), life <= loss)


def holds(limits, truth):
    return (limits[0] <= truth) & (truth <= limits[1])


def rows(part, method, shape, n, measure, values, at=FAILED):
    """The mean over runs, which are on the first axis, at each share failed."""
    values = np.reshape(values, (len(values), -1))
    errors = values.std(axis=0) / np.sqrt(len(values))
    for failed, value, error in zip(np.atleast_1d(at), values.mean(axis=0), errors, strict=True):
        yield part, method, shape, n, measure, failed, value, error


def of_interval(part, method, fit, shape, n):
    t = bs.Weibull(shape, 1).quantile(FAILED)
    limits = fit.interval(t)
    yield from rows(part, method, shape, n, "coverage", holds(limits, 1 - FAILED))
    yield from rows(part, method, shape, n, "width", limits[1] - limits[0])


def limits():
    for n in SIZES:
        yield from of_interval("limits", "kaplan_meier", bs.kaplan_meier(sample(1, n)), 1, n)
        for constrain, shapes in SHAPES.items():
            for shape in shapes:
                fit = constrain(bs.kaplan_meier(sample(shape, n)))
                yield from of_interval("limits", constrain.__name__, fit, shape, n)


def summaries():
    """On exponential data, which lie on the edge of every class."""
    truth, many = bs.Weibull(1, 1), np.linspace(0.01, 0.65, 16)
    for n in SIZES[:2]:
        km = bs.kaplan_meier(sample(1, n))
        for constrain in (bs.ifra, bs.nbu):
            held = holds(constrain(km).band(truth.quantile(many)), 1 - many).all(axis=1)
            yield from rows("summaries", constrain.__name__, 1, n, "band coverage", held, np.nan)
        held = holds(bs.ifra(km).quantile_interval(FAILED), truth.quantile(FAILED))
        yield from rows("summaries", "ifra", 1, n, "quantile coverage", held)
        held = holds(bs.ifra(km).restricted_mean_interval(1.0), truth.restricted_mean(1.0))
        yield from rows("summaries", "ifra", 1, n, "restricted mean coverage", held, np.nan)
        posterior = bs.DirichletProcess().posterior(sample(1, n))
        yield from of_interval("summaries", "ifra of a posterior", bs.ifra(posterior), 1, n)


def order():
    """Where the truths coincide, which is the edge of the order."""
    for n in SIZES[:2]:
        first, second = (bs.kaplan_meier(sample(1, n, seed)) for seed in (0, 1))
        yield from of_interval("order", "ordered_pair", bs.ordered_pair(first, second)[0], 1, n)
        yield from of_interval("order", "at_least", bs.at_least(first, bs.Exponential(1.0)), 1, n)


def smoothing():
    for n in SIZES:
        for shape in (0.6, 1, 2):
            fit = bs.smooth(bs.kaplan_meier(sample(shape, n)), "hazard")
            truth = bs.Weibull(shape, 1)
            t = truth.quantile(FAILED)
            yield from of_interval("smoothing", "smooth", fit, shape, n)
            held = holds(fit.hazard_interval(t), truth.hazard(t))
            yield from rows("smoothing", "smooth", shape, n, "hazard coverage", held)
            if n < 1000:
                held = holds(fit.density_interval(t), truth.density(t))
                yield from rows("smoothing", "smooth", shape, n, "density coverage", held)
            if n == 100:
                for name, curve in (("rate='hazard'", fit), ("smooth", bs.smooth(fit.source))):
                    error = (curve.hazard(t[2:]) / truth.hazard(t[2:]) - 1) ** 2
                    measure = "relative squared error of the hazard"
                    yield from rows("smoothing", name, shape, n, measure, error.mean(1), np.nan)


def tests():
    for seed, (name, censor) in enumerate(CENSORING.items()):
        random = np.random.default_rng(seed)
        life, loss = random.exponential(size=(TEST_RUNS, 20)), censor(random, (TEST_RUNS, 20))
        test = bs.ageing_test(np.minimum(life, loss), life <= loss, draws=199, seed=seed)
        for trend, p in (("wear-out", test.p_wear_out), ("early failure", test.p_early_failure)):
            yield from rows(
                "tests", f"{trend}; censoring: {name}", 1, 20, "rejected", p <= 0.05, np.nan
            )
    for shape in (0.6, 1, 1.5):
        test = bs.ageing_test(sample(shape, 100), draws=199, seed=0)
        for name, p in (("wear-out", test.p_wear_out), ("IFRA", test.p_class("ifra"))):
            yield from rows("tests", name, shape, 100, "rejected", p <= 0.05, np.nan)


def errors():
    """Squared error in survival over Kaplan-Meier's, from 2% to 70% failed, within the horizon."""
    methods = {
        "ifra": (bs.ifra, 2), "ifr": (bs.ifr, 2), "dfr": (bs.dfr, 0.6), "nbu": (bs.nbu, 2),
        "nbu, least squares": (lambda km: bs.nbu(km, method="least-squares"), 2),
        "nwu": (bs.nwu, 0.6),
        "nwu, least squares": (lambda km: bs.nwu(km, method="least-squares"), 0.6),
    }  # fmt: skip
    failed = np.linspace(0.02, 0.7, 16)
    for name, (constrain, other) in methods.items():
        for shape in (1, other):
            km, t = bs.kaplan_meier(sample(shape, 100)), bs.Weibull(shape, 1).quantile(failed)
            fit = constrain(km).survival(t)
            own, plain = (
                np.nansum((s + 0 * fit - 1 + failed) ** 2, 1) for s in (fit, km.survival(t))
            )
            ratio = own.mean() / plain.mean()
            linearised = ratio + (own - ratio * plain) / plain.mean()
            yield from rows("errors", name, shape, 100, "squared error ratio", linearised, np.nan)


if __name__ == "__main__":
    # Among so many samples a few rule out a true class, and are counted as they come.
    warnings.simplefilter("ignore", bs.AssumptionWarning)
    parts = [limits, summaries, order, smoothing, tests, errors]
    found = [
        row
        for part in parts
        if part.__name__ in (sys.argv[1:] or [part.__name__])
        for row in part()
    ]
    columns = ["part", "method", "shape", "n", "measure", "failed", "value", "standard_error"]
    target = sys.stdout if sys.argv[1:] else Path(__file__).parent / "results" / "constraints.csv"
    pd.DataFrame(found, columns=columns).round(4).to_csv(target, index=False)
