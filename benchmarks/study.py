"""How far can each estimator be trusted? The study that section 5 of Hsu (1980) asks for.

    python benchmarks/study.py            # writes benchmarks/results/study.csv
    python benchmarks/study_report.py     # the manual's tables and figure, from that file

Every figure is an average over the times by which 15, 25, ..., 65% have failed, and comes with its
Monte Carlo standard error. Past its horizon a constrained estimate falls back on Kaplan-Meier, as a
user would, and its interval is not counted. Any other undefined interval counts as a miss.
"""

import functools
import itertools
import multiprocessing
import time
import warnings
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import optimize

import bayessurv as bs

RESULTS = Path(__file__).parent / "results"
TRUTHS = {
    "exponential": bs.Weibull(1, 1),
    "wear-out": bs.Weibull(2, 1),
    "early failure": bs.Weibull(0.7, 1),
    "lognormal": bs.LogNormal(0, 1),
}
CLASSES = {"exponential": "ifra nbu dfra nwu", "wear-out": "ifra nbu", "early failure": "dfra nwu"}
CENSORING = {"light": 0.15, "heavy": 0.5}
PRIORS = {
    "Dirichlet": bs.DirichletProcess,
    "gamma": bs.GammaProcess,
    "homogeneous": bs.HomogeneousProcess,
}
OPERATORS = {
    "ifra": bs.ifra,
    "ifra isotonic": functools.partial(bs.ifra, method="isotonic"),
    "nbu": bs.nbu,
    "dfra": bs.dfra,
    "dfra isotonic": functools.partial(bs.dfra, method="isotonic"),
    "nwu": bs.nwu,
    "smooth": bs.smooth,
    "smooth cv": functools.partial(bs.smooth, rate="cv"),
}
SHARES = np.linspace(0.15, 0.65, 6)
# Data sets for closed forms, for intervals from draws, and for intervals from projected draws.
RUNS = {100: (2000, 320, 80), 1000: (400, 48, 12), 30: (1000, 60, 20), 10: (1000, 60, 20)}
DRAWS, STRENGTH = 300, 5.0


class Scenario:
    """One truth, size and censoring, and the rows of results that it has gathered."""

    def __init__(self, n, truth, censoring, seed):
        self.keys, self.rows = {"n": n, "truth": truth, "censoring": censoring}, []
        self.n, self.truth, self.seeds = n, TRUTHS[truth], itertools.count(1000 * seed)
        life = self.truth.quantile((np.arange(1000) + 0.5) / 1000)
        rate = optimize.brentq(
            lambda r: np.mean(-np.expm1(-r * life)) - CENSORING[censoring], 1e-3, 99
        )
        self.loss, self.t = bs.Exponential(rate), self.truth.quantile(SHARES)
        self.grid = np.append(self.t, self.truth.quantile(np.linspace(0.005, 0.92, 138)))
        self.data = self.simulate(n, RUNS[n][0])
        self.km = bs.kaplan_meier(self.data)
        self.baseline = self.km.survival(self.t)
        # A good guess is an exponential with the right median; a bad one has a third of it.
        self.guesses = {
            q: bs.Exponential(k * np.log(2) / self.truth.median())
            for q, k in (("good", 1), ("bad", 3))
        }

    def simulate(self, n, runs, **design):
        return bs.simulate(
            self.truth, n, batch=runs, censoring=self.loss, seed=next(self.seeds), **design
        )

    def fate(self):
        """The survival function of a unit that gets censored."""
        life = self.truth.quantile(np.arange(4000) / 4000)
        caught = np.cumsum((1 - self.loss.survival(life))[::-1])[::-1]
        return lambda t: jnp.interp(t, life, caught / caught[0])

    def first(self, runs):
        return bs.Lifetimes(self.data.time[:runs], self.data.event[:runs])

    def record(self, method, measure, values):
        values = np.asarray(values, float)
        values = values[~np.isnan(values)]
        error = values.std(ddof=1) / np.sqrt(values.size)
        self.rows.append(
            self.keys | {"method": method, "measure": measure, "value": values.mean(), "se": error}
        )

    def estimate(self, method, survival, baseline=None):
        baseline = self.baseline[: len(survival)] if baseline is None else baseline
        error = np.where(np.isnan(survival), baseline, survival) - (1 - SHARES)
        ours, theirs = np.mean(error**2, axis=1), np.mean((baseline - 1 + SHARES) ** 2, axis=1)
        share = ours.mean() / theirs.mean()
        self.record(method, "bias", error.mean(axis=1))
        # Values with the ratio as their mean, and the delta method's spread.
        self.record(method, "relative error", share + (ours - share * theirs) / theirs.mean())

    def interval(self, method, limits, truth=1 - SHARES, together=False, may_end=False):
        lower, upper = (np.reshape(limit, (len(limit), -1)) for limit in limits)
        covers = np.ma.array(
            (lower - 1e-12 <= truth) & (truth <= upper + 1e-12), mask=may_end & np.isnan(lower)
        )
        covered = covers.all(axis=1) if together else covers.mean(axis=1)
        self.record(method, "coverage", covered.astype(float).filled(np.nan))
        with np.errstate(invalid="ignore"):
            self.record(
                method, "width", np.ma.masked_invalid(upper - lower).mean(axis=1).filled(np.nan)
            )

    def interval_and_band(self, method, curve, may_end=False):
        self.interval(f"{method}: interval", curve.interval(self.t), may_end=may_end)
        self.interval(f"{method}: band", curve.band(self.t), together=True, may_end=may_end)

    def all_intervals(self, method, curve):
        median, horizon = self.truth.median(), self.t[-1]
        self.interval_and_band(method, curve)
        lower, upper = curve.quantile_interval(0.5)
        self.interval(f"{method}: median", (lower, upper), median)
        area = self.truth.restricted_mean(horizon)
        self.interval(f"{method}: restricted mean", curve.restricted_mean_interval(horizon), area)


def weibull_fit(data, t):
    """Maximum likelihood, by bisection on the profile score of the shape."""
    logs, deaths = np.log(data.time), np.maximum(data.event.sum(axis=1, keepdims=True), 0.5)
    low, high = np.full_like(deaths, 0.05), np.full_like(deaths, 20.0)
    for _ in range(30):
        shape = np.sqrt(low * high)
        powers = np.exp(shape * logs)
        centre = np.sum(powers * logs, axis=1, keepdims=True) / powers.sum(axis=1, keepdims=True)
        score = 1 / shape + np.sum(data.event * logs, axis=1, keepdims=True) / deaths - centre
        low, high = np.where(score > 0, shape, low), np.where(score > 0, high, shape)
    return np.exp(-deaths * t**shape / powers.sum(axis=1, keepdims=True))


def closed_forms(s):
    known, aalen = bs.known_censoring(s.data, censoring=s.loss), bs.nelson_aalen(s.data)
    curves = {"Kaplan-Meier": s.km, "Nelson-Aalen": aalen, "polygon": bs.polygon(s.km)}
    curves |= {name: operator(s.km) for name, operator in OPERATORS.items()}
    curves |= {"known censoring": known, "known censoring, monotone": known.monotone()}
    curves["known fate"] = bs.known_fate(s.data, fate=s.fate())
    # The truth as the bound, and as the other sample, is the hardest case for an order.
    curves["at_least"] = bs.at_least(s.km, s.truth)
    other = bs.kaplan_meier(s.simulate(s.n, len(s.km)))
    curves["ordered_pair"] = bs.ordered_pair(s.km, other, weight="size")[0]
    if s.n == 100:  # These two cost tens of milliseconds a curve.
        curves["smooth_at_least"] = bs.smooth_at_least(s.km[:50], s.truth)
        curves["smooth_pair"] = bs.smooth_pair(s.km[:50], other[:50], weight="size")[0]
    for (name, process), (quality, guess) in itertools.product(PRIORS.items(), s.guesses.items()):
        curves[f"{name}, {quality} guess"] = process(guess, STRENGTH).posterior(s.data)
    s.estimate("Weibull fit", weibull_fit(s.data, s.t))
    for name, curve in curves.items():
        s.estimate(name, curve.survival(s.t))
    s.all_intervals("Kaplan-Meier", s.km)
    s.all_intervals("Nelson-Aalen", aalen)
    for scale in ("log", "plain", "logit", "arcsin"):
        s.interval(f"Kaplan-Meier: {scale} interval", s.km.interval(s.t, scale=scale))
    s.interval(
        "Kaplan-Meier: Hall-Wellner band", s.km.band(s.t, method="hall-wellner"), together=True
    )
    s.interval("known censoring: interval", known.interval(s.t))
    s.interval("known fate: interval", curves["known fate"].interval(s.t))


def from_draws(s):
    data, few = s.first(RUNS[s.n][1]), RUNS[s.n][2]
    for (name, process), (quality, guess) in itertools.product(PRIORS.items(), s.guesses.items()):
        draws = process(guess, STRENGTH).posterior(data).sample(s.t, DRAWS, next(s.seeds))
        s.interval_and_band(f"{name}, {quality} guess", draws)
    s.all_intervals("bootstrap", bs.bootstrap(data, draws=DRAWS, seed=next(s.seeds)))
    default_prior = bs.DirichletProcess(s.guesses["good"])
    s.all_intervals(
        "Dirichlet, strength 1", default_prior.posterior(data).sample(s.grid, DRAWS, next(s.seeds))
    )
    sources = {
        "bootstrap": bs.bootstrap(s.first(few), draws=DRAWS, seed=next(s.seeds)),
        "posterior": default_prior.posterior(s.first(few)).sample(s.grid, DRAWS, next(s.seeds)),
    }
    for (name, operator), (source, draws) in itertools.product(OPERATORS.items(), sources.items()):
        if name.split()[0] in f"smooth {CLASSES.get(s.keys['truth'], '')}":
            s.interval_and_band(f"{name} of {source}", operator(draws), may_end=True)
    s.interval_and_band("at_least of bootstrap", bs.at_least(sources["bootstrap"], s.truth))
    other = bs.bootstrap(s.simulate(s.n, few), draws=DRAWS, seed=next(s.seeds))
    pair = bs.ordered_pair(sources["bootstrap"], other, weight="size")
    s.interval_and_band("ordered_pair of bootstrap", pair[0])


def differences(s):
    """Two samples of the same truth, so that every true difference is 0."""
    prior, runs = bs.DirichletProcess(s.guesses["good"]), RUNS[s.n][1]
    pair = [
        prior.posterior(s.simulate(s.n, runs)).sample(s.grid, DRAWS, next(s.seeds))
        for _ in range(2)
    ]
    comparison = bs.compare(*pair, horizon=s.t[-1])
    for name, difference in (
        ("survival", comparison.survival(s.t)),
        ("median", comparison.median()),
        ("restricted mean", comparison.restricted_mean()),
    ):
        s.interval(f"compare: {name}", (difference.lower, difference.upper), 0)


def individuals(s):
    """Each row has a curve of its own, from a Dirichlet process of strength 1 about the truth."""
    random = np.random.default_rng(next(s.seeds))
    life, loss = (law.quantile(random.random((12, s.n))) for law in (s.truth, s.loss))
    outlives = life[..., None] > s.t
    own = random.beta(1 - SHARES + outlives, SHARES + ~outlives).reshape(len(life), -1)
    for name, options in (("kernel", {}), ("known censoring", {"censoring": s.loss})):
        fit = bs.empirical_bayes_individuals(np.minimum(life, loss), life <= loss, **options)
        s.interval(f"individuals, {name}: interval", fit.interval(s.t), own)


def other_designs(s):
    """Estimators that need other data than one right-censored sample."""
    random = np.random.default_rng(next(s.seeds))
    data = s.simulate(5 * s.n, 200)
    data = bs.Lifetimes(data.time, data.event, group=np.arange(5 * s.n) % 5)
    shrunk = bs.empirical_bayes_groups(data).group(0)
    s.estimate(
        "empirical Bayes, 5 like groups",
        shrunk.survival(s.t),
        bs.kaplan_meier(data).group(0).survival(s.t),
    )
    s.interval("empirical Bayes, 5 like groups: interval", shrunk.interval(s.t))

    data = s.simulate(s.n // 3, 60, stress=[2, 3, 4], use_stress=1.5, coefficient=1.0)
    life = bs.accelerated_life(data, use_stress=1.5)
    s.estimate("accelerated life", life.survival(s.t))
    s.interval_and_band("accelerated life", life.sample(s.t, DRAWS, next(s.seeds)))
    limits = life.coefficient_interval(draws=DRAWS, seed=next(s.seeds))
    s.interval("accelerated life: coefficient", limits, 1.0)

    # Each unit is inspected at its own random offset, a quarter of the median apart.
    life, gap = s.truth.quantile(random.random((100, s.n))), s.truth.median() / 4
    offset = gap * random.random(life.shape)
    upper = offset + gap * np.ceil((life - offset) / gap)
    fit = bs.turnbull(bs.Intervals(np.maximum(upper - gap, 0), upper))
    s.estimate("Turnbull", fit.survival(s.t), bs.kaplan_meier(life).survival(s.t))
    s.interval_and_band("Turnbull", fit.sample(s.t, 100, next(s.seeds)))


def variants(s):
    """Near relatives of the estimators above."""
    data = s.first(RUNS[s.n][1])
    for quality, guess in s.guesses.items():
        prior = bs.BetaStacyProcess(guess, [STRENGTH, 1], breaks=[s.truth.median()])
        name = f"beta-Stacy, {quality} guess"
        s.estimate(name, prior.posterior(s.data).survival(s.t))
        s.interval_and_band(name, prior.posterior(data).sample(s.t, DRAWS, next(s.seeds)))
    s.estimate("at_most", bs.at_most(s.km, s.truth).survival(s.t))

    data = s.simulate(3 * s.n, 200)
    groups = bs.kaplan_meier(data.time, data.event, group=np.arange(3 * s.n) % 3)
    ordered = bs.ordered_groups(groups, "decreasing")
    s.estimate("ordered_groups", ordered.group(0).survival(s.t), groups.group(0).survival(s.t))

    random = np.random.default_rng(next(s.seeds))
    life, loss = (law.quantile(random.random(s.data.time.shape)) for law in (s.truth, s.loss))
    data = bs.Lifetimes(np.minimum(life, loss), life <= loss)
    followed = bs.followed_up(data, failure_time=life)
    s.estimate("followed_up", followed.survival(s.t), bs.kaplan_meier(data).survival(s.t))
    s.interval("followed_up: interval", followed.interval(s.t))


def one_size(n):
    warnings.filterwarnings("ignore", category=RuntimeWarning)  # Means of no defined width.
    rows = []
    for seed, (truth, censoring) in enumerate(itertools.product(TRUTHS, CENSORING), start=10 * n):
        scenario = Scenario(n, truth, censoring, seed)
        closed_forms(scenario)
        from_draws(scenario)
        if n == 100 and censoring == "light":
            differences(scenario)
            individuals(scenario)
            other_designs(scenario)
        variants(scenario)
        rows += scenario.rows
        print(f"n = {n}, {truth}, {censoring} censoring", time.strftime("%X"), flush=True)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    start = time.perf_counter()
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        results = pd.concat(pool.map(one_size, RUNS, chunksize=1))
    results.to_csv(RESULTS / "study.csv", index=False, float_format="%.4f")
    print(f"{(time.perf_counter() - start) / 60:.1f} minutes")
