"""A Gibbs sampler for intervals under a Dirichlet or beta-Stacy prior (Doss 1994).

It gives each failure a place within its interval, and then draws the rise of the cumulative hazard
at each place from its beta law. Right censoring and late entry only change who is at risk, so they
need no such step. It is NumPy, since a step is too small to repay a compilation.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from numpy.random import Generator, SeedSequence, default_rng

from bayessurv.arrays.boundary import Array
from bayessurv.arrays.progress import progress
from bayessurv.inference import diagnostics
from bayessurv.inference.exchanges import exchanges
from bayessurv.inference.places import HUGE_RISE, Problem
from bayessurv.priors.host_gamma import any_beta

CHAINS = 8
# At least so many draws are made, since fewer cannot show that the chains agree.
LEAST_DRAWS = 4000
# The share of the draws that their effective number must reach, and the share that is aimed at.
_NEEDED_SHARE, _AIMED_SHARE = 0.28, 0.42
# The numbers that a run of 4,000 draws may handle, which takes about half a minute.
_MOST_WORK = 4e8
_WATCHED_TIMES = 64


class Run(NamedTuple):
    """Rises of shape (draws, places), chain after chain, and how well the worst time has mixed."""

    rises: np.ndarray
    r_hat: float
    ess: float
    thinning: int

    def suffices_for(self, draws: int) -> bool:
        enough = not self.ess < _NEEDED_SHARE * draws
        return enough and not self.r_hat > diagnostics.LARGEST_RHAT


class _Chains:
    """All chains side by side. `rises` has the shape (chains, live places)."""

    def __init__(self, problem: Problem, random: Generator) -> None:
        self.problem, self.random = problem, random
        self.log_shapes = np.stack(problem.places[1:])[:, None, problem.live]
        self.shapes = np.exp(self.log_shapes)
        size = problem.deaths.size
        # One at a time is cheapest, unless many cases share few intervals.
        self.singly = problem.cases.sum() <= 2 * problem.cases.size * size
        self.work = CHAINS * (8 * size + min(problem.cases.sum(), 2 * problem.cases.size * size))
        if self.singly:
            offset = size * np.arange(CHAINS)[:, None]
            self.first = (offset + np.repeat(problem.first, problem.cases)).ravel()
            self.past = (offset + np.repeat(problem.past, problem.cases)).ravel()
        else:
            place = np.arange(size)
            self.inside = (problem.first[:, None] <= place) & (place < problem.past[:, None])
        self.exchanges = itertools.cycle(exchanges(problem, CHAINS) or [None])
        a, b = self.shapes
        mean = np.log1p((b + problem.deaths) / (a + problem.survivors + 1))
        self.rises = (mean + 1e-9) * random.standard_exponential((CHAINS, size))

    def step(self) -> None:
        problem, rises = self.problem, np.minimum(self.rises, 40)
        placed = self._place_singly(rises) if self.singly else self._place_together(rises)
        counts = np.stack([problem.survivors - placed.cumsum(axis=1), problem.deaths + placed])
        log_shapes = np.where(counts > 0, np.log(self.shapes + counts), self.log_shapes)
        self.rises = np.minimum(any_beta(self.random, log_shapes.reshape(2, -1, 1), 1), HUGE_RISE)
        self.rises = self.rises.reshape(CHAINS, -1)
        for exchange in filter(None, itertools.islice(self.exchanges, 2)):
            exchange.apply(self.rises, self.random)

    def _place_singly(self, rises: np.ndarray) -> np.ndarray:
        """Invert the cumulative hazard, which runs on from one chain into the next."""
        hazard = np.zeros(rises.size + 1)
        np.cumsum(rises, out=hazard[1:])
        start = hazard[self.first]
        share = self.random.random(start.size) * np.expm1(start - hazard[self.past])
        place = hazard.searchsorted(start - np.log1p(share), "right") - 1
        place = np.minimum(place, self.past - 1)
        return np.bincount(place, minlength=rises.size).reshape(rises.shape)

    def _place_together(self, rises: np.ndarray) -> np.ndarray:
        within = rises[:, None] * self.inside
        mass = np.exp(within - within.cumsum(axis=-1)) * -np.expm1(-within)
        shares = mass / mass.sum(axis=-1, keepdims=True)
        return self.random.multinomial(self.problem.cases, shares).sum(axis=1)

    def run(self, length: int, thinning: int) -> Run:
        kept = np.zeros((CHAINS, length, self.problem.live.size))
        with progress(length, "Gibbs sampling") as advance, np.errstate(all="ignore"):
            for draw in range(length):
                for _ in range(thinning):
                    self.step()
                kept[:, draw, self.problem.live] = self.rises
                advance(1)
        rises = kept.reshape(CHAINS * length, -1)
        watched = np.linspace(1, rises.shape[1] - 1, _WATCHED_TIMES).astype(int) | 1
        survival = np.exp(-rises.cumsum(axis=1)[:, np.unique(watched)])
        r_hat, ess = (diagnostics.diagnose(survival, CHAINS, what) for what in ("rhat", "bulk"))
        return Run(rises, np.fmax.reduce(r_hat), np.fmin.reduce(ess), thinning)


def sample(problem: Problem, words: Array, draws: int) -> Run:
    """At least so many draws. Several questions with one seed share one run."""
    length = -(-max(draws, LEAST_DRAWS) // CHAINS)
    return _remembered(_Request(problem, tuple(words.tolist()), length))


class _Request:
    """The arguments of a run, which compare by their contents."""

    def __init__(self, problem: Problem, words: tuple[int, ...], length: int) -> None:
        self.problem, self.words, self.length = problem, words, length
        self.key = words, length, *(array.tobytes() for array in (*problem[0], *problem[1:]))

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Request) and self.key == other.key


@functools.lru_cache(maxsize=8)
def _remembered(request: _Request) -> Run:
    """Run again with more steps to a draw, until the draws are good. Earlier runs are warm-up."""
    chains = _Chains(request.problem, default_rng(SeedSequence(request.words)))
    length = request.length
    most = max(int(_MOST_WORK / (LEAST_DRAWS // CHAINS * (chains.work + 3000))), 2)
    run = chains.run(length, 1)
    while True:
        wanted = run.thinning * np.fmax(_AIMED_SHARE * CHAINS * length / run.ess, 1.5)
        run = chains.run(length, min(int(wanted + 0.5), 16 * run.thinning, most))
        if run.suffices_for(CHAINS * length) or run.thinning == most:
            return run
