"""Exact draws of the baseline, given each draw of the coefficients."""

import jax
import numpy as np
from numpy.random import Generator

from bayessurv.arrays.boundary import Array, Column, Matrix, in_threads
from bayessurv.arrays.lookup import count_before
from bayessurv.arrays.progress import progress
from bayessurv.arrays.seeds import generator
from bayessurv.curves.caveats import warn_of_blind_stretch
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.priors import host_gamma
from bayessurv.priors.homogeneous import HomogeneousPiece
from bayessurv.priors.laws import BetaPiece, GammaPiece
from bayessurv.regression.baseline import Baseline, Deaths, StretchLaw
from bayessurv.regression.inputs import centre_and_spread
from bayessurv.regression.sampling import StratifiedPrior
from bayessurv.regression.ties import Ties, draw_jumps

# How much hazard the guess may supply, while nobody is at risk yet, without a warning.
_GUESSED_HAZARD = 0.05
_LARGEST_PIECE = 1e200


def draw_hazard(
    strata: StratifiedPrior,
    data: Lifetimes,
    x: Matrix,
    beta: Matrix,
    words: Column,
    grid: Array,
    quietly: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """−log S at the covariates' mean, of shape (draws, strata, grid); and when each step falls.

    The jumps have a stream of their own, so that they are the same on every grid.
    """
    baseline = Baseline(strata.prior, data, x - centre_and_spread(data, x)[0], grid)
    if not quietly:
        _warn_if_blind(baseline, float(grid[-1]))
    stretches = baseline.stretches
    stretches = jax.tree.map(lambda x: x[count_before(grid, stretches.end) < grid.size], stretches)
    ends = np.concatenate([stretches.end, *(part.time for part in baseline.deaths)])
    stratum = np.concatenate([stretches.stratum, *(part.stratum for part in baseline.deaths)])
    shape = baseline.sets.edges.size - 1, grid.size + 1  # The last cell is for later jumps.
    cell, cells = stratum * shape[1] + count_before(grid, ends), shape[0] * shape[1]
    hazard, step = np.empty((len(beta), shape[0], grid.size)), baseline.draws_at_once
    starts, drops = range(0, len(beta), step), np.zeros(ends.size)

    with progress(len(starts), "Drawing curves") as advance:

        def fill(start: int) -> None:
            risk, running = baseline.risks(beta[start : start + step])
            first, second = generator(words, 1, start), generator(words, 2, start)
            with np.errstate(all="ignore"):
                parts = [_stretches(stretches.law, running[:, stretches.mark], first)]
                parts += [_jumps(baseline, part, risk, running, second) for part in baseline.deaths]
            pieces = np.minimum(np.concatenate(parts, axis=-1), _LARGEST_PIECE)
            sums = np.reshape([np.bincount(cell, row, cells) for row in pieces], (-1, *shape))
            hazard[start : start + step] = sums[..., :-1].cumsum(axis=-1)
            if start == 0:
                drops[:] = _typical_sizes(stretches.law, running[0, stretches.mark], pieces)
            advance(1)

        in_threads(fill, starts)
    ends[: stretches.end.size] = (stretches.start + stretches.end) / 2
    moment, total = (
        np.bincount(cell, x, cells).reshape(shape)[:, :-1] for x in (drops * ends, drops)
    )
    return hazard, np.where(total > 0, moment / np.where(total > 0, total, 1), grid)


def _stretches(law: StretchLaw, at_risk: Array, random: Generator) -> Array:
    """Each stretch's increment, given those who outlive it, of shape (draws, stretches)."""
    if isinstance(law, GammaPiece):
        return host_gamma.gamma(random, law.shape[:, None], len(at_risk)).T / (law.rate + at_risk)

    def flat(*parameters: Array) -> list[Array]:
        return [np.broadcast_to(x, at_risk.shape).reshape(-1, 1) for x in parameters]

    if isinstance(law, HomogeneousPiece):
        tilted = HomogeneousPiece(*flat(law.mass, law.rate + at_risk))
        return tilted.draw(random, 1).reshape(at_risk.shape)
    log_a = np.where(at_risk > 0, np.log(np.exp(law.log_a) + at_risk), law.log_a)
    return BetaPiece(*flat(log_a, law.log_b)).draw(random, 1).reshape(at_risk.shape)


def _jumps(
    baseline: Baseline, deaths: Deaths, risk: Array, running: Array, random: Generator
) -> np.ndarray:
    rate = deaths.rate + running.take(deaths.marks[0] - 1, axis=-1)
    dying = risk.take(deaths.marks.T, axis=-1).reshape(rate.size, -1)
    ties = Ties(dying, np.tile(deaths.weight.T, (len(risk), 1)), rate.ravel(), baseline.damped)
    return draw_jumps(ties, random).reshape(rate.shape)


def _typical_sizes(law: StretchLaw, at_risk: Array, pieces: Array) -> Array:
    """Roughly each piece's mean. A stretch is nearly always 0, so its draws would not tell."""
    sizes = np.minimum(pieces, 1).mean(axis=0)
    mass, rate = np.exp(law[::-1]) if isinstance(law, BetaPiece) else law
    sizes[: at_risk.size] = mass / (rate + at_risk + mass + 1e-300)
    return sizes


def _warn_if_blind(baseline: Baseline, until: float) -> None:
    """Of a time with nobody at risk, before later entrants, in which the guess decides."""
    if not baseline.late_entry:
        return
    stretches, sets = baseline.stretches, baseline.sets
    awaited = sets.running(1.0 * (sets.weight < 0)) > 0
    blind = (awaited & ~baseline.occupied)[stretches.mark] & (stretches.start < until)
    guessed = np.bincount(stretches.stratum, stretches.rise * blind)[stretches.stratum]
    blind &= guessed > _GUESSED_HAZARD
    # Whoever dies last of a risk set takes the curve to 0, or nearly.
    emptied = sets.died & awaited & ~baseline.occupied[sets.first - 1] & (sets.time < until)
    if blind.any() or emptied.any():
        start = np.append(stretches.start[blind], sets.time[emptied])
        entries = sets.time[(sets.weight < 0) & (sets.time >= start.max())]
        warn_of_blind_stretch(start.min(), float(entries.min()))
