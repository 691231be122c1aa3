"""The coverage of the limits of incidences, and the size of the tests between groups.

    python benchmarks/competing_risks.py

Each figure is a percentage of simulated data sets, with its standard error. All of a row's data
sets run as one batch. Every hypothesis that is tested is true, and every level is 95% or 5%.
"""

import warnings

import numpy as np

import bayessurv as bs

RUNS, POSTERIOR_RUNS, SIZES = 4000, 900, (50, 200)
# Cause 1 ends so many of the lifetimes, at exponential times of mean 1.
SHARE = 0.4
TIMES, HORIZON = np.array([0.3, 1.0, 2.0]), 2.0


def competing(random, runs, n, other_mean=2.0, follow_up=4.0):
    """Times and causes, of which a third or so are censored."""
    cause = np.where(random.random((runs, n)) < SHARE, 1, 2)
    life = random.exponential(np.where(cause == 1, 1.0, other_mean))
    loss = random.uniform(0, follow_up, (runs, n))
    return np.minimum(life, loss), cause * (life <= loss)


def covered(limits, truth):
    """For cause 1."""
    return (limits[0][:, 0] <= truth) & (truth <= limits[1][:, 0])


def coverage(random, n):
    time, cause = competing(random, RUNS, n)
    truth, lost = SHARE * -np.expm1(-TIMES), SHARE * (HORIZON + np.expm1(-HORIZON))
    risks = bs.aalen_johansen(bs.CompetingRisks(time, cause))
    some = bs.CompetingRisks(time[:POSTERIOR_RUNS], cause[:POSTERIOR_RUNS])
    draws = bs.DirichletProcess().posterior(some).sample(TIMES, 1000, seed=n)
    for name, result in (("Aalen-Johansen", risks), ("Dirichlet posterior", draws)):
        for t, hits in zip(truth, covered(result.interval(TIMES), truth).T, strict=True):
            yield f"{name}, incidence of {t:.2f}", hits
    yield "Aalen-Johansen, time lost", covered(risks.time_lost_interval(HORIZON), lost)


def gray(random, n):
    """The groups share cause 1's incidence, but neither cause 2's nor their censoring."""
    group = np.arange(n) % 2
    time, cause = competing(random, RUNS, n, np.where(group, 2.0, 0.5), np.where(group, 4.0, 2.5))
    data = bs.CompetingRisks(time, cause, group=group)
    yield "Gray", bs.gray_test(data).p_value[:, 0] < 0.05
    gap = bs.compare(bs.aalen_johansen(data), horizon=1.0).incidence(1.0)
    yield "compare: incidence", gap.p_value[:, 0] < 0.05
    # Half would enter late. Those who do not last until then are never seen, so have no weight.
    entry = random.uniform(0, 1, time.shape) * (random.random(time.shape) < 0.5)
    late = bs.CompetingRisks(time, cause, 0, entry < time, entry * (entry < time), group)
    yield "Gray, late entry", bs.gray_test(late).p_value[:, 0] < 0.05


def survival(random, n):
    group, (time, cause) = np.arange(n) % 2, competing(random, RUNS, n)
    data = bs.Lifetimes(time, cause > 0, group=group)
    yield "log-rank", bs.logrank(data).p_value < 0.05
    comparison = bs.compare(bs.kaplan_meier(data), horizon=1.5)
    yield "compare: survival", comparison.survival(1.0).p_value < 0.05
    yield "compare: restricted mean", comparison.restricted_mean().p_value < 0.05
    yield "compare: its ratio", comparison.restricted_mean_ratio().p_value < 0.05
    weights = 1 / random.uniform(0.15, 0.85, time.shape)
    weighted = bs.Lifetimes(time, cause > 0, weights, group=group)
    for name, robust in (("as cases", False), ("robust", True)):
        yield f"log-rank, weights {name}", bs.logrank(weighted, robust=robust).p_value < 0.05


if __name__ == "__main__":
    # A few small samples end before the horizon. They count all the same.
    warnings.simplefilter("ignore", bs.AssumptionWarning)
    for seed, study in enumerate((coverage, gray, survival)):
        found = [dict(study(np.random.default_rng([seed, n]), n)) for n in SIZES]
        print(f"\n| {study.__name__} | {' | '.join(f'n = {n}' for n in SIZES)} |")
        for name in found[0]:
            hits = [100.0 * by_name[name] for by_name in found]
            cells = (f"{x.mean():.1f} ± {x.std() / np.sqrt(x.size):.1f}" for x in hits)
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
