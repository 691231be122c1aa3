"""The baseline of one data set, cut into the pieces that are independent given the coefficients."""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.boundary import Array, namespace, padded_size, run
from bayessurv.arrays.lookup import count_before, previous
from bayessurv.arrays.node import without_notes
from bayessurv.arrays.selection import take
from bayessurv.curves.grids import in_order
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.priors.gamma import GammaJump
from bayessurv.priors.homogeneous import HomogeneousPiece
from bayessurv.priors.laws import BetaJump, BetaPiece, GammaPiece
from bayessurv.priors.levy import LevyProcess
from bayessurv.priors.posterior import require_possible
from bayessurv.regression.risk_sets import RiskSets

StretchLaw: TypeAlias = GammaPiece | HomogeneousPiece | BetaPiece

# Bounds that keep fourth powers and reciprocals finite, and lie far outside any posterior.
_LARGEST_PREDICTOR = 150.0
LEAST_RATE = 1e-100
_NUMBERS_AT_ONCE = 2**17


class Stretches(NamedTuple):
    """Spans of time: their prior laws, and the mark at which the running sum is their risk set."""

    law: StretchLaw
    start: Array
    end: Array
    rise: np.ndarray  # Of the guess's cumulative hazard.
    stratum: np.ndarray
    mark: np.ndarray


class Deaths(NamedTuple):
    """Death times with about equally many rows: `marks` and `weight` have shape (rows, times)."""

    marks: np.ndarray
    weight: Array
    rate: np.ndarray  # The prior's part of the rate at which the jump's density falls.
    time: Array
    stratum: np.ndarray

    @property
    def are_single(self) -> bool:
        return len(self.weight) == 1 and bool((self.weight == 1).all())


class Baseline:
    """For a prior with an axis of strata, centred covariates `x`, and further `cuts` in time."""

    def __init__(
        self, prior: LevyProcess, data: Lifetimes, x: Array, cuts: Array | None = None
    ) -> None:
        sets = self.sets = RiskSets.of(data)
        self.x = np.ascontiguousarray(x[sets.row].T)
        self.occupied = sets.running(np.sign(sets.weight)) > 0
        self.late_entry = data.entry is not None
        self.draws_at_once = max(_NUMBERS_AT_ONCE // sets.time.size, 1)
        rate, parts = np.zeros(sets.time.size), []
        for stratum in range(sets.edges.size - 1):
            own, process = slice(*sets.edges[stratum : stratum + 2]), take(prior, 0, stratum)
            marked = sets.time[own][:0:-1]
            further = [x for x in (process.change_times(), cuts) if x is not None]
            end = in_order(np.concatenate([marked, *further]))
            start, mark = previous(end, 0), own.stop - 1 - count_before(marked, end)
            law, jump, rise, possible = _laws_between(process, start, end)
            require_possible(possible[count_before(end, marked[-1])])
            if not isinstance(law, StretchLaw) or not isinstance(jump, BetaJump | GammaJump):
                raise ValueError(
                    f"{type(prior).__name__} has laws of its own, which this regression cannot "
                    "integrate out. Use it through bs.latent_curve in a NumPyro model."
                )
            self.damped = isinstance(jump, BetaJump)
            rates = np.exp(jump.log_a) if isinstance(jump, BetaJump) else jump.a
            rate[own][:0:-1] = np.maximum(rates, LEAST_RATE)[count_before(end, marked)]
            whole = Stretches(law, start, end, rise, np.full(end.size, stratum), mark)
            parts.append(jax.tree.map(lambda x, rise=rise: x[rise > 0], whole))
        self.stretches: Stretches = jax.tree.map(lambda *x: np.concatenate(x), *parts)
        self.deaths = _deaths_by_size(sets, rate)

    def risks(self, beta: Array) -> tuple[Array, Array]:
        """Each mark's relative risk and the running sum of those, of shape (draws, marks)."""
        xp = namespace(beta)
        predictor = xp.einsum("mp,pn->mn", beta, self.x)
        risk = xp.exp(xp.clip(predictor, -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR))
        running = self.sets.running(risk * self.sets.weight)
        if self.late_entry:  # Taking the entrants out leaves rounding behind.
            running = xp.where(self.occupied & (running > 0), running, 0)
        return risk, running


def _laws_between(prior: LevyProcess, start: Array, end: Array) -> tuple:
    spare = padded_size(max(end.size, 1440)) - end.size
    padded = (np.pad(time, (0, spare)) for time in (start, end))
    found = run(_laws, without_notes(prior), *padded, small=True)
    return jax.tree.map(lambda x: x[: end.size], found)


def _laws(prior: LevyProcess, start: Array, end: Array) -> tuple:
    (cell, rises), nobody = prior.cells(end, start), jnp.zeros_like(end)
    laws = prior.stretch_law(cell, nobody), prior.jump_law(cell, nobody, nobody + 1)
    law, jump = jax.tree.map(lambda x: jnp.broadcast_to(x, end.shape), laws)
    return law, jump, jnp.where(rises, cell.rise, 0), jnp.isfinite(prior.guess.cumulative_at(end))


def _deaths_by_size(sets: RiskSets, rate: np.ndarray) -> list[Deaths]:
    """Times go together if their deaths are within a factor of 2, so that padding is cheap."""
    first = np.flatnonzero(sets.died & (sets.first == np.arange(sets.first.size)))
    size, weight, time = np.asarray(sets.last)[first] - first + 1, sets.weight, sets.time
    kind = np.where((size == 1) & (weight[first] == 1), -1, np.ceil(np.log2(size)))
    found = []
    for chosen in (kind == k for k in np.unique(kind)):
        opening, place = first[chosen], np.arange(size[chosen].max())[:, None]
        real = place < size[chosen]
        marks, stratum = opening + place * real, np.searchsorted(sets.edges, opening, "right") - 1
        found.append(Deaths(marks, weight[marks] * real, rate[opening], time[opening], stratum))
    return found
