"""Metropolis moves that share the rises at two neighbouring places out anew.

Under a weak prior most places are nearly empty, and Gibbs steps alone seldom fill or empty one.
These moves use the intervals' own likelihood, and so are not held back by where the failures were
last put.
"""

import collections

import numpy as np
from numpy.random import Generator

from bayessurv.inference.places import HUGE_RISE, Problem

_TINY = 1e-300


class Exchange:
    """The moves across some borders that share no place and no interval, and so are independent.

    Border k lies between the live places k − 1 and k. The first place's share of the two rises is
    proposed from an equal mixture of the uniform law and Beta(b, b′), its law when both are small.
    """

    def __init__(self, problem: Problem, borders: np.ndarray, chains: int) -> None:
        from scipy.special import betaln

        size, offset = problem.deaths.size, np.arange(chains)[:, None]
        a, b = (np.exp(logs[problem.live]) for logs in problem.places[1:])
        a += problem.survivors - np.cumsum(np.bincount(problem.first, problem.cases, size))
        pair = np.tile([borders - 1, borders], chains)
        self.a, self.b = a[pair], np.maximum(b + problem.deaths, _TINY)[pair]
        self.pair, self.log_norm = pair + size * np.repeat(offset, borders.size), -betaln(*self.b)
        # An interval that ends at a border holds its first place, and else the second.
        ends, starts = (np.flatnonzero(np.isin(x, borders)) for x in (problem.past, problem.first))
        rows = np.append(ends, starts)
        move = np.searchsorted(borders, np.append(problem.past[ends], problem.first[starts]))
        self.move, self.count = (
            (move + borders.size * offset).ravel(),
            np.tile(problem.cases[rows], chains),
        )
        self.held = self.move + np.tile(np.arange(rows.size) >= ends.size, chains) * pair.shape[1]
        self.first, self.past = (
            (x[rows] + size * offset).ravel() for x in (problem.first, problem.past)
        )

    def apply(self, rises: np.ndarray, random: Generator) -> None:
        """Change `rises`, of shape (chains, live places), in place."""
        flat, moves = rises.reshape(-1), self.log_norm.size
        hazard = np.zeros(flat.size + 1)
        np.cumsum(flat, out=hazard[1:])
        now = flat[self.pair]
        total, uniform = now[0] + now[1], random.random((2, moves))
        shape = np.where(uniform[0] < 0.5, self.b, 1)
        logs = (
            np.log(random.standard_gamma(shape + 1))
            - random.standard_exponential(shape.shape) / shape
        )
        both = np.array([now, total / (1 + np.exp(logs[::-1] - logs))])
        # The target's density over the proposal's, now and as proposed.
        safe = np.maximum(both, _TINY)
        log_damping = np.log(-np.expm1(-safe) / safe)
        weight = ((self.b - 1) * log_damping - self.a * both).sum(axis=1)
        weight -= np.logaddexp(self.log_norm, ((1 - self.b) * np.log(safe / total)).sum(axis=1))
        others = np.maximum(hazard[self.past] - hazard[self.first] - now.ravel()[self.held], 0)
        chances = np.log(-np.expm1(-others - both.reshape(2, -1)[:, self.held]))
        gain = np.bincount(self.move, self.count * (chances[1] - chances[0]), moves)
        accepted = (np.log(uniform[1]) < gain + weight[1] - weight[0]) & (total < HUGE_RISE)
        flat[self.pair] = np.where(accepted, both[1], now)


def exchanges(problem: Problem, chains: int) -> list[Exchange]:
    """Every border, in a few sets of independent ones. None is needed if no failure is hidden."""
    linked = collections.defaultdict(list)
    for first, past in zip(problem.first.tolist(), problem.past.tolist(), strict=True):
        linked[past].append(first)
    colours = np.full(problem.deaths.size, -1)
    for border in range(1, colours.size if linked else 0):
        taken = set(colours[[border - 1, *linked[border]]].tolist())
        colours[border] = min(set(range(len(taken) + 1)) - taken)
    return [
        Exchange(problem, np.flatnonzero(colours == colour), chains)
        for colour in range(colours.max(initial=-1) + 1)
    ]
