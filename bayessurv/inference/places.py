"""Interval data and a Dirichlet or beta-Stacy prior, laid out on the places that cut time.

Place 2k is the open stretch before the k-th time, and place 2k + 1 is that time.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bayessurv.arrays.boundary import Array
from bayessurv.arrays.checks import require
from bayessurv.arrays.lookup import count_before, count_through
from bayessurv.curves.grids import in_order
from bayessurv.data.intervals import Intervals
from bayessurv.priors.course import Course, Process
from bayessurv.priors.host_gamma import any_beta
from bayessurv.priors.levy import LevyProcess
from bayessurv.priors.pieces import Pieces

# Survival is 0 after a rise of this size.
HUGE_RISE = 800.0


class Places(NamedTuple):
    """The prior of each place: exp(−rise) ~ Beta(a, b), with log b = −inf where it has no mass."""

    time: np.ndarray
    log_a: np.ndarray
    log_b: np.ndarray

    @classmethod
    def of(cls, prior: LevyProcess, time: Array) -> "Places":
        nobody = np.zeros(time.size)
        stretches, jumps = Course(Process.of(prior)).steps(Pieces(time, nobody, nobody, nobody))
        (log_a, log_b), (at_time, _) = np.array(stretches.law), np.array(jumps.law)
        masses = np.where(stretches.differences[:, 0] > 0, log_b, -np.inf), nobody - np.inf
        masses = masses[::-1] if prior.has_atoms else masses
        return cls(np.asarray(time), _in_turn(log_a, at_time), _in_turn(*masses))


def _in_turn(stretches: Array, times: Array) -> np.ndarray:
    return np.stack([stretches, times], axis=-1).ravel()


def cut_times(prior: LevyProcess, *times: Array, until: Array) -> Array:
    """The given times and those at which the prior changes, sorted and distinct."""
    changes = prior.change_times()
    joined = np.concatenate([*times, [] if changes is None else changes])
    return in_order(joined[joined <= until])


class Problem(NamedTuple):
    """One sample, on the places that can hold mass, which are those marked `live`.

    The failures whose place is unknown come in runs of `cases`, each between `first` and `past`.
    `survivors` counts them as outliving every place after their entry.
    """

    places: Places
    live: np.ndarray
    deaths: np.ndarray
    survivors: np.ndarray
    first: np.ndarray
    past: np.ndarray
    cases: np.ndarray

    @classmethod
    def of(cls, prior: LevyProcess, rows: Intervals) -> "Problem":
        weights = np.asarray(rows._counts())
        failed = (rows.upper < np.inf) & (weights > 0)
        entry = np.full(weights.size, -1.0) if rows.entry is None else rows.entry
        ends = rows.lower[weights > 0], rows.upper[failed], entry[(weights > 0) & (entry > 0)]
        last = np.concatenate(ends).max()
        places = Places.of(prior, cut_times(prior, *ends, until=last))
        first, past = rows._places(lambda t: count_through(places.time, t) - 1)
        entered = 2 * count_through(places.time, entry)
        live = places.log_b > -np.inf
        live[first[failed & rows._exact]] = True
        before, size = np.append(0, np.cumsum(live)), live.sum()
        entered, first, past = (before[np.clip(x, 0, live.size)] for x in (entered, first, past))
        require(
            (past > first) | ~failed,
            "The guess gives no chance of failing within an interval of the data",
            "Use a continuous guess whose support covers the data.",
        )
        hidden = failed & (past > first + 1)
        require(
            ~hidden | (weights == np.round(weights)),
            "Gibbs sampling shares out whole cases, but an interval has a fractional weight",
            "Use bs.mcmc(prior, data).",
        )

        def total(place: np.ndarray, chosen: np.ndarray) -> np.ndarray:
            return np.bincount(place, weights * chosen, size + 1)[:size]

        survivors = np.cumsum(total(entered, weights > 0) - total(first, ~hidden))
        whole = survivors.round()  # Rounding must not leave a trace of a survivor.
        survivors = np.where(abs(survivors - whole) < 1e-9, whole, survivors)
        runs, run = np.unique([first[hidden], past[hidden]], axis=1, return_inverse=True)
        count = np.bincount(run.ravel(), weights[hidden]).astype(int)
        return cls(places, live, total(first, failed & ~hidden), survivors, runs[0], runs[1], count)


def hazard_at(
    prior: LevyProcess, time: np.ndarray, rises: np.ndarray, grid: Array, random: Generator
) -> np.ndarray:
    """The cumulative hazard of shape (draws, grid), given the rises at the places of `time`.

    The data say nothing of where within a stretch its mass lies, nor of anything past them. So both
    are drawn exactly, from the prior.
    """
    fine = Places.of(prior, cut_times(prior, time, grid, until=max(time[-1], grid[-1])))
    before, through = count_before(time, fine.time), count_through(time, fine.time)
    owner = _in_turn(2 * before, before + through)
    result, has_mass = np.zeros((owner.size, len(rises))), fine.log_b > -np.inf
    known = np.flatnonzero(owner % 2)
    result[known] = rises.T[owner[known]]
    parts = np.flatnonzero(has_mass & (owner % 2 == 0) & (owner < 2 * time.size))
    stretches = np.split(parts, np.flatnonzero(np.diff(owner[parts])) + 1) if parts.size else []
    with np.errstate(all="ignore"):
        for part in stretches:
            result[part] = _divided(rises[:, owner[part[0]]], fine.log_b[part], random)
        later = has_mass & (owner == 2 * time.size)
        result[later] = any_beta(random, np.stack(fine[1:])[:, later, None], len(rises))
    hazard = np.cumsum(np.minimum(result, HUGE_RISE), axis=0)
    return hazard[2 * count_through(fine.time, grid) - 1].T


def _divided(rise: np.ndarray, log_b: np.ndarray, random: Generator) -> np.ndarray:
    """A stretch's rise over its parts, whose shares of its mass are Dirichlet(b)."""
    log_rest = np.logaddexp.accumulate(log_b[::-1])[-2::-1]
    broken = any_beta(random, np.stack([log_rest, log_b[:-1]])[..., None], rise.size)
    left = np.log(-np.expm1(-rise)) - np.cumsum(broken, axis=0)
    reached = np.clip(-np.logaddexp(-rise, left), 0, rise)
    return np.maximum(np.diff(reached, axis=0, prepend=0, append=rise[None]), 0)
