"""The cells on which a latent curve lives, and where each row of the data falls among them.

This is built from the rows alone and not from the risk table, so that NUTS checks that too.
"""

import dataclasses
import math
import warnings
from typing import NamedTuple

import jax
import numpy as np

from bayessurv.arrays.batching import take
from bayessurv.arrays.boundary import Array, ArrayLike, is_traced, on_device, to_host
from bayessurv.arrays.lookup import rounding
from bayessurv.arrays.node import broadcast_shapes
from bayessurv.curves.formula import Question
from bayessurv.curves.grids import as_grid, even_steps
from bayessurv.curves.hyperpriors import unknowns
from bayessurv.data.intervals import Intervals, as_intervals
from bayessurv.data.rows import Rows
from bayessurv.priors.prior import Prior

_MOST_EXTRA_CELLS = 2000
_EVEN_CELLS = 100


class Cells(NamedTuple):
    """Where each cell ends, and rough counts that only guide the choice of coordinates."""

    time: np.ndarray
    at_risk: np.ndarray
    deaths: np.ndarray
    survivors: np.ndarray


@dataclasses.dataclass(frozen=True)
class Mesh:
    """Cells of shape (*batch, [groups,] cells), and places of shape (*batch, n).

    A row survives the places from `entry` up to `first` and, if `past` is greater than that, dies
    in one of those from `first` up to `past`. Places count stretches and jumps in turn, and run on
    from one group to the next.
    """

    cells: Cells
    entry: np.ndarray
    first: np.ndarray
    past: np.ndarray
    weights: np.ndarray
    last: np.ndarray
    data: Rows


def build_mesh(prior: Prior, data: Rows, times: ArrayLike | None, beyond_data: bool) -> Mesh:
    if is_traced(data, times):
        raise ValueError(
            "The data and times set the number of latent variables, so they cannot be traced. "
            "Leave jit_model_args off, or close over them."
        )
    data, shape = to_host(data), data.shape
    cuts = np.zeros(0) if times is None else to_host(as_grid(times))
    if (changes := prior.change_times()) is not None:
        cuts = np.append(cuts, np.unique(to_host(changes)))
    spans = as_intervals(data)
    entry = getattr(data, "entry", None)
    full = {"entry": np.full(1, -1.0) if entry is None else entry, "weights": data._counts()}
    entry, weights = (np.broadcast_to(x, (*shape, len(data))) for x in full.values())
    ends: Array = np.where(np.isfinite(spans.upper), spans.upper, spans.lower)
    codes = np.zeros(len(data), int) if data.groups is None else data.groups.codes
    groups = int(codes.max()) + 1
    full_shape = shape + (() if data.groups is None else (groups,))
    places = np.zeros((3, *shape, len(data)), int)
    members, lasts = [], []
    for index in np.ndindex(shape):
        member = spans
        for position in index:
            member = take(member, 0, position)
        for group in range(groups):
            rows = np.flatnonzero(codes == group)
            part = jax.tree.map(lambda x, rows=rows: x[rows], member.pooled())
            counts = weights[index][rows]
            lasts.append(np.broadcast_to(ends, entry.shape)[index][rows].max())
            kept = cuts if beyond_data else cuts[cuts < lasts[-1]]
            place = index + (() if data.groups is None else (group,))
            kept = np.append(
                kept, _fine_cuts(prior, place, full_shape, kept.max(initial=lasts[-1]))
            )
            cells, places[(slice(None), *index, rows)] = _one(
                part, entry[index][rows], counts, kept
            )
            members.append(cells)
    width = max(cells.time.size for cells in members)
    padded = [_padded(cells, width) for cells in members]
    stacked = jax.tree.map(lambda *x: np.stack(x).reshape(*full_shape, width), *padded)
    places += codes * (2 * width + 1)
    last = np.reshape(lasts, full_shape)
    return Mesh(stacked, places[0], places[1], places[2], weights, last, data)


def _one(spans: Intervals, entry: np.ndarray, weights: np.ndarray, cuts: np.ndarray) -> tuple:
    ends = np.concatenate([spans.lower, spans.upper, entry, cuts])
    time = to_host(as_grid(ends[(ends >= 0) & (ends < np.inf)]))

    def position(t: Array) -> np.ndarray:
        return np.searchsorted(time, t * (1 + rounding(time)), side="right") - 1

    first, past = spans._places(position)
    past = np.where(np.isfinite(spans.upper) & (weights > 0), past, first)
    entered = 2 * position(entry) + 2

    def running(places: Array, counts: Array) -> np.ndarray:
        return np.cumsum(np.bincount(places, counts, 2 * time.size + 1))[:-1]

    outlive = np.maximum(running(entered, weights) - running((first + past) // 2, weights), 0)
    deaths = np.bincount(first // 2, weights * spans._exact, time.size + 1)[:-1]
    return Cells(time, outlive[::2], deaths, outlive[1::2]), (entered, first, past)


def _padded(cells: Cells, width: int) -> Cells:
    extra = (0, width - cells.time.size)
    return Cells(np.pad(cells.time, extra, "edge"), *(np.pad(x, extra) for x in cells[1:]))


def _fine_cuts(prior: Prior, place: tuple, shape: tuple, reach: float) -> np.ndarray:
    """Cuts that keep the cells of the curve at `place` small, if the latent law needs that."""
    step = prior.largest_latent_rise
    if step == np.inf:
        return np.zeros(0)
    # A sampled guess is concrete when NumPyro first runs the model, and must get the same cells.
    if (
        on_device(prior.guess)
        or unknowns(prior.guess)
        or broadcast_shapes(prior.guess.shape, shape) != shape
    ):
        return to_host(even_steps(np.array(reach), _EVEN_CELLS))
    guess = to_host(prior.padded_to(len(shape)).guess)
    for position in place:
        guess = take(guess, 0, position)
    total = float(np.max(guess.cumulative_hazard(reach)))
    if total > step * _MOST_EXTRA_CELLS:
        warnings.warn(
            f"The guess's cumulative hazard reaches {total:.3g} within the data, too much to cut "
            f"into cells of {step}, so NUTS samples only a rough version of this prior. Is the "
            "guess on the data's scale?",
            stacklevel=4,
        )
    count = min(math.ceil(total / step), _MOST_EXTRA_CELLS) if total < np.inf else _EVEN_CELLS
    levels = np.linspace(0, min(total, 1e300), count + 1)[1:-1]
    return np.minimum(guess.answer(Question(type(guess).time_at_hazard), levels).ravel(), reach)
