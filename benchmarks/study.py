"""How far can each estimator be trusted? The study that section 5 of Hsu (1980) asks for.

    python benchmarks/study.py [PART ...]   # these parts' rows of benchmarks/results/study.csv
    python benchmarks/study_report.py       # the manual's figures, from that file

Every figure is an average over the times by which 15, 25, ..., 65% have failed, and comes with its
Monte Carlo standard error. Past its horizon a constrained estimate falls back on Kaplan-Meier, as a
user would. An undefined interval counts as a miss.
"""

import functools
import itertools
import multiprocessing
import sys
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
    "ifr": bs.ifr,
    "dfr": bs.dfr,
    "nbu least squares": functools.partial(bs.nbu, method="least-squares"),
    "smooth": bs.smooth,
    "smooth cv": functools.partial(bs.smooth, rate="cv"),
}
SHARES = np.linspace(0.15, 0.65, 6)
STRENGTH = 5.0


class Scenario:
    """One truth, size and censoring, and the rows of results that it has gathered."""

    def __init__(self, n, runs, truth, censoring, seed):
        self.keys, self.rows = {"n": n, "truth": truth, "censoring": censoring}, []
        self.n, self.truth, self.seeds = n, TRUTHS[truth], itertools.count(1000 * seed)
        life = self.truth.quantile((np.arange(1000) + 0.5) / 1000)
        rate = optimize.brentq(
            lambda r: np.mean(-np.expm1(-r * life)) - CENSORING[censoring], 1e-3, 99
        )
        self.loss, self.t = bs.Exponential(rate), self.truth.quantile(SHARES)
        self.runs, self.random = runs, np.random.default_rng(next(self.seeds))
        self.data = self.simulate(n, runs)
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

    def lives_and_losses(self, n):
        return (law.quantile(self.random.random((self.runs, n))) for law in (self.truth, self.loss))

    def priors(self):
        for quality, guess in self.guesses.items():
            for name, process in PRIORS.items():
                yield f"{name}, {quality} guess", process(guess, STRENGTH)
            falling = bs.BetaStacyProcess(guess, [STRENGTH, 1], breaks=[self.truth.median()])
            yield f"beta-Stacy, {quality} guess", falling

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

    def interval(self, method, limits, truth=1 - SHARES, together=False):
        lower, upper = (np.reshape(limit, (len(limit), -1)) for limit in limits)
        covers = (lower - 1e-12 <= truth) & (truth <= upper + 1e-12)
        self.record(method, "coverage", covers.all(axis=1) if together else covers.mean(axis=1))
        with np.errstate(invalid="ignore"):
            widths = np.ma.masked_invalid(upper - lower)
        self.record(method, "width", widths.mean(axis=1).filled(np.nan))

    def all_intervals(self, method, curve, **options):
        median, horizon = self.truth.median(), self.t[-1]
        self.interval(method, curve.interval(self.t, **options))
        self.interval(f"{method}: band", curve.band(self.t, **options), together=True)
        self.interval(f"{method}: median", curve.quantile_interval(0.5, **options), median)
        limits = curve.restricted_mean_interval(horizon, **options)
        self.interval(f"{method}: restricted mean", limits, self.truth.restricted_mean(horizon))


def errors(s):
    known = bs.known_censoring(s.data, censoring=s.loss)
    curves = {"Kaplan-Meier": s.km, "Nelson-Aalen": bs.nelson_aalen(s.data)}
    curves |= {name: operator(s.km) for name, operator in OPERATORS.items()}
    curves |= {"polygon": bs.polygon(s.km), "known censoring": known}
    curves["known censoring, monotone"] = known.monotone()
    curves["known fate"] = bs.known_fate(s.data, fate=s.fate())
    # The truth as the bound, and as the other sample, is the hardest case for an order.
    curves |= {"at_least": bs.at_least(s.km, s.truth), "at_most": bs.at_most(s.km, s.truth)}
    other = bs.kaplan_meier(s.simulate(s.n, s.runs))
    curves["ordered_pair"] = bs.ordered_pair(s.km, other, weight="size")[0]
    curves |= {name: prior.posterior(s.data) for name, prior in s.priors()}
    if s.n > 10:  # With fewer, some samples have too few failures for a shape.
        curves["Weibull fit"] = bs.fit_distribution(s.data, "weibull")
    for name, curve in curves.items():
        s.estimate(name, curve.survival(s.t))


def errors_of_other_designs(s):
    """Estimators that need other data than one right-censored sample, or that are dear."""
    other = bs.kaplan_meier(s.simulate(s.n, s.runs))
    s.estimate("smooth_at_least", bs.smooth_at_least(s.km[:40], s.truth).survival(s.t))
    s.estimate("smooth_pair", bs.smooth_pair(s.km[:40], other[:40], weight="size")[0].survival(s.t))
    data = s.simulate(3 * s.n, s.runs)
    groups = bs.kaplan_meier(data.time, data.event, group=np.arange(3 * s.n) % 3)
    ordered = bs.ordered_groups(groups, "decreasing")
    s.estimate("ordered_groups", ordered.group(0).survival(s.t), groups.group(0).survival(s.t))
    life, loss = s.lives_and_losses(s.n)
    data = bs.Lifetimes(np.minimum(life, loss), life <= loss)
    followed = bs.followed_up(data, failure_time=life)
    s.estimate("followed_up", followed.survival(s.t), bs.kaplan_meier(data).survival(s.t))


def normal_limits(s):
    s.all_intervals("Kaplan-Meier", s.km)
    s.all_intervals("Nelson-Aalen", bs.nelson_aalen(s.data))
    for scale in ("log", "plain", "logit", "arcsin"):
        s.interval(f"Kaplan-Meier: {scale} scale", s.km.interval(s.t, scale=scale))
    band = s.km.band(s.t, method="hall-wellner")
    s.interval("Kaplan-Meier: Hall-Wellner band", band, together=True)
    s.interval("known censoring", bs.known_censoring(s.data, censoring=s.loss).interval(s.t))
    s.interval("known fate", bs.known_fate(s.data, fate=s.fate()).interval(s.t))


def posteriors(s):
    for name, prior in s.priors():
        s.interval(name, prior.posterior(s.data).interval(s.t, seed=next(s.seeds)))


def defaults(s):
    s.all_intervals(
        "default posterior", bs.DirichletProcess().posterior(s.data), seed=next(s.seeds)
    )
    s.all_intervals("bootstrap", bs.bootstrap(s.data, draws=500, seed=next(s.seeds)))
    s.interval("Weibull fit", bs.fit_distribution(s.data, "weibull").interval(s.t))


def constraints(s):
    """Each class under the truths that are in it."""
    for name in ["smooth", *CLASSES.get(s.keys["truth"], "").split()]:
        s.interval(name, OPERATORS[name](s.km).interval(s.t))
    other = bs.kaplan_meier(s.simulate(s.n, s.runs))
    s.interval("ordered_pair", bs.ordered_pair(s.km, other, weight="size")[0].interval(s.t))


def low_quantiles(s):
    """The time by which one unit in the whole sample is expected to have failed."""
    share, posterior = 1 / s.n, bs.DirichletProcess().posterior(s.data)
    first = s.truth.quantile(share)
    for name, curve, options in (
        ("Kaplan-Meier", s.km, {}),
        ("beta product", s.km, {"method": "beta-product"}),
        ("default posterior", posterior, {"seed": next(s.seeds)}),
    ):
        s.interval(f"{name}: survival at 1%", curve.interval(first, **options), 1 - share)
        if curve is s.km:  # The posterior's quantile covers exactly when its survival does.
            s.interval(f"{name}: 1% quantile", curve.quantile_interval(share, **options), first)


def unequal_groups(s):
    """A group of 30, beside one of ten times as many that live a hundred times as long."""
    group = np.arange(11 * s.n) >= s.n
    data = s.simulate(group.size, s.runs)
    data = bs.Lifetimes(data.time * np.where(group, 100, 1), data.event, group=group.astype(int))
    s.interval("Kaplan-Meier: small group", bs.kaplan_meier(data).group(0).interval(s.t))
    small = bs.DirichletProcess().posterior(data).group(0)
    s.interval("default posterior: small group", small.interval(s.t, seed=next(s.seeds)))


def late_entry(s):
    """Entry at a share of failures from 0 to a half, and the curve of those who reach 10%."""
    entered = s.random.random((s.runs, 8 * s.n)) / 2
    outlived = s.random.random(entered.shape)
    seen = np.argsort(outlived <= entered, axis=1, kind="stable")[:, : s.n]
    entry, life = (s.truth.quantile(np.take_along_axis(x, seen, 1)) for x in (entered, outlived))
    loss = entry + s.loss.quantile(s.random.random(life.shape))
    data, age = (
        bs.Lifetimes(np.minimum(life, loss), life <= loss, entry=entry),
        s.truth.quantile(0.1),
    )
    truth, t = (1 - SHARES[1:]) / 0.9, s.t[1:]
    s.interval(
        "Kaplan-Meier: late entry", bs.kaplan_meier(data).conditional(age).interval(t), truth
    )
    later = bs.DirichletProcess().posterior(data).conditional(age)
    s.interval("default posterior: late entry", later.interval(t, seed=next(s.seeds)), truth)


def comparisons(s):
    """Two samples of the same truth, and two causes with shares of 0.6 and 0.4 at every time."""
    other = s.simulate(s.n, s.runs)
    posteriors = [bs.DirichletProcess().posterior(data) for data in (s.data, other)]
    drawn = bs.compare(*posteriors, draws=1000, seed=next(s.seeds))
    normal = bs.compare(s.km, bs.kaplan_meier(other), horizon=s.t[-1])
    for name, difference in (
        ("posteriors", drawn.survival(s.t)),
        ("Kaplan-Meier", normal.survival(s.t)),
        ("Kaplan-Meier, restricted mean", normal.restricted_mean()),
    ):
        s.interval(f"compare: {name}", (difference.lower, difference.upper), 0)
    cause = s.data.event * (1 + (s.random.random(s.data.time.shape) > 0.6))
    risks = bs.aalen_johansen(bs.CompetingRisks(s.data.time, cause))
    s.interval("Aalen-Johansen", [limit[:, 0] for limit in risks.interval(s.t)], 0.6 * SHARES)


def empirical_bayes(s):
    data = s.simulate(5 * s.n, s.runs)
    data = bs.Lifetimes(data.time, data.event, group=np.arange(5 * s.n) % 5)
    shrunk, own = bs.empirical_bayes_groups(data).group(0), bs.kaplan_meier(data).group(0)
    s.estimate("empirical Bayes, 5 like groups", shrunk.survival(s.t), own.survival(s.t))
    s.interval("empirical Bayes, 5 like groups", shrunk.interval(s.t))
    # Each row has a curve of its own, from a Dirichlet process of strength 1 about the truth.
    life, loss = (x[:8] for x in s.lives_and_losses(s.n))
    outlives = life[..., None] > s.t
    truth = s.random.beta(1 - SHARES + outlives, SHARES + ~outlives).reshape(len(life), -1)
    for name, options in (("kernel", {}), ("known censoring", {"censoring": s.loss})):
        fit = bs.empirical_bayes_individuals(np.minimum(life, loss), life <= loss, **options)
        s.interval(f"individuals, {name}", fit.interval(s.t), truth)


def accelerated(s):
    data = s.simulate(s.n // 3, s.runs, stress=[2, 3, 4], use_stress=1.5, coefficient=1.0)
    life = bs.accelerated_life(data, use_stress=1.5)
    s.estimate("accelerated life", life.survival(s.t))
    s.interval("accelerated life", life.interval(s.t, draws=200, seed=next(s.seeds)))


def inspections(s):
    """Each unit is inspected at its own random offset, a quarter of the median apart."""
    life, gap = next(s.lives_and_losses(s.n)), s.truth.median() / 4
    offset = gap * s.random.random(life.shape)
    upper = offset + gap * np.ceil((life - offset) / gap)
    fit = bs.turnbull(bs.Intervals(np.maximum(upper - gap, 0), upper))
    s.estimate("Turnbull", fit.survival(s.t), bs.kaplan_meier(life).survival(s.t))
    s.interval("Turnbull: band", fit.band(s.t, draws=200, seed=next(s.seeds)), together=True)


# Each part's runs at each n, for each truth and each of its censorings.
PARTS = {
    posteriors: ({100: 250}, CENSORING),
    errors: ({10: 400, 30: 400, 100: 400, 1000: 60}, CENSORING),
    defaults: ({100: 150}, CENSORING),
    inspections: ({100: 160}, ["light"]),
    constraints: ({100: 200}, CENSORING),
    accelerated: ({100: 160}, ["light"]),
    comparisons: ({100: 150}, CENSORING),
    low_quantiles: ({100: 400}, CENSORING),
    unequal_groups: ({30: 150}, CENSORING),
    late_entry: ({100: 150}, CENSORING),
    empirical_bayes: ({100: 200}, ["light"]),
    errors_of_other_designs: ({100: 200}, ["light"]),
    normal_limits: ({10: 1000, 30: 1000, 100: 1000, 1000: 400}, CENSORING),
}


def run(part):
    # Among thousands of samples some warn, as they should. A mean of no defined width does too.
    warnings.simplefilter("ignore")
    (sizes, censorings), rows, start = PARTS[part], [], time.process_time()
    settings = itertools.product(sizes.items(), TRUTHS, censorings)
    for seed, (size, truth, censoring) in enumerate(settings, start=100 * list(PARTS).index(part)):
        scenario = Scenario(*size, truth, censoring, seed)
        part(scenario)
        rows += scenario.rows
    print(f"{part.__name__}: {time.process_time() - start:.0f} CPU seconds", flush=True)
    return pd.DataFrame(rows).assign(part=part.__name__)


if __name__ == "__main__":
    chosen = [part for part in PARTS if part.__name__ in sys.argv[1:] or not sys.argv[1:]]
    path = RESULTS / "study.csv"
    with multiprocessing.get_context("spawn").Pool(2, maxtasksperchild=1) as pool:
        for new in pool.imap_unordered(run, chosen):
            old = pd.read_csv(path) if path.exists() else new
            results = pd.concat([old[old["part"] != new["part"][0]], new])
            results.sort_values("part", kind="stable").to_csv(
                path, index=False, float_format="%.4f"
            )
