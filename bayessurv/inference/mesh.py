"""The cells on which a latent curve lives, and where each row of the data falls among them.

This is built from the rows alone and not from the risk table, so that NUTS checks that too.
"""

import dataclasses
import math
import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import (
    Array,
    ArrayLike,
    Column,
    is_traced,
    namespace,
    on_device,
    to_host,
)
from bayessurv.arrays.lookup import at_or_before, count_through, previous
from bayessurv.arrays.node import broadcast_shapes
from bayessurv.arrays.selection import take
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

    time: Array
    at_risk: Array
    deaths: Array
    survivors: Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Mesh:
    """Cells of shape (*batch, [groups,] cells), and places of shape (*batch, n).

    A row survives the places from `entry` up to `first` and, if `past` is greater than that, dies
    in one of those from `first` up to `past`. Places count stretches and jumps in turn, and run on
    from one group to the next. No row's range of places has more than `longest`.
    """

    cells: Cells
    entry: Array
    first: Array
    past: Array
    weights: Array
    last: Array
    data: Rows | None
    grouped: bool = dataclasses.field(metadata={"static": True})
    longest: int = dataclasses.field(metadata={"static": True})

    @property
    def latent(self) -> Array:
        """Which stretches and jumps, in turn, have a variable: (*batch, [groups,] 2 · cells)."""
        time, xp = self.cells.time, namespace(self.cells)
        stretches = xp.diff(time, prepend=0) > 0
        return xp.stack([stretches, self.cells.deaths > 0], axis=-1).reshape(*time.shape[:-1], -1)

    def padded(self, wider: int, more: int) -> "Mesh":
        """With so many cells and rows, and without its data, so that compilations are shared."""
        width = self.cells.time.shape[-1]

        def moved(places: Array) -> Array:
            return places + places // (2 * width + 1) * 2 * (wider - width)

        columns = (*map(moved, (self.entry, self.first, self.past)), self.weights)
        entry, first, past, weights = (extended(x, more, "constant") for x in columns)
        longest = 1 if self.longest <= 1 else 2 * wider
        cells = _padded(self.cells, wider)
        return Mesh(cells, entry, first, past, weights, self.last, None, self.grouped, longest)


def build_mesh(prior: Prior, data: Rows, times: ArrayLike | None, beyond_data: bool) -> Mesh:
    if is_traced(data, times):
        return _traced_mesh(prior, data, times)
    data, shape = to_host(data), data.shape
    cuts = np.zeros(0) if times is None else to_host(as_grid(times))
    if (changes := prior.change_times()) is not None:
        cuts = np.append(cuts, np.unique(to_host(changes)))
    spans = as_intervals(data)
    entry, weights = _entry_and_weights(data)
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
    longest = int((places[2] - places[1]).max())
    grouped = data.groups is not None
    return Mesh(stacked, places[0], places[1], places[2], weights, last, data, grouped, longest)


def _entry_and_weights(data: Rows) -> tuple[Array, Array]:
    xp, shape, entry = namespace(data), (*data.shape, len(data)), getattr(data, "entry", None)
    entry = xp.full(1, -1.0) if entry is None else entry
    return xp.broadcast_to(entry, shape), xp.broadcast_to(data._counts(), shape)


def _one(spans: Intervals, entry: Array, weights: Array, cuts: Array) -> tuple[Cells, tuple]:
    ends = np.concatenate([spans.lower, spans.upper, entry, cuts])
    return _placed(spans, entry, weights, to_host(as_grid(ends[(ends >= 0) & (ends < np.inf)])))


def _placed(spans: Intervals, entry: Array, weights: Array, time: Array) -> tuple[Cells, tuple]:
    """The cells that end at `time`, whose last may be repeated, and each row's three places."""
    xp = namespace(time)

    def position(t: Array) -> Array:
        return xp.minimum(count_through(time, t) - 1, (time < time[-1]).sum())

    def totals(places: Array, counts: Array, size: int) -> Array:
        if xp is np:
            return np.bincount(places, counts, size + 1)[:-1]
        return jax.ops.segment_sum(counts, places, size)

    first, past = spans._places(position)
    past = xp.where(xp.isfinite(spans.upper) & (weights > 0), past, first)
    entered = 2 * position(entry) + 2
    come, gone = (totals(x, weights, 2 * time.size) for x in (entered, (first + past) // 2))
    outlive = xp.maximum(xp.cumsum(come) - xp.cumsum(gone), 0)
    deaths = totals(first // 2, weights * spans._exact, time.size)
    return Cells(time, outlive[::2], deaths, outlive[1::2]), (entered, first, past)


def _traced_mesh(prior: Prior, data: Rows, times: ArrayLike | None) -> Mesh:
    """With room for every time to be distinct, since the values cannot set a shape."""
    data = jax.tree.map(jnp.asarray, data)
    given = [jnp.ravel(x) for x in (prior.change_times(),) if x is not None]
    cuts = jnp.concatenate([jnp.zeros(0) if times is None else as_grid(times), *given])
    spans, (entry, weights) = as_intervals(data).pooled(), _entry_and_weights(data)
    valid = (spans.lower >= 0) & (spans.lower < jnp.inf) & (weights >= 0)
    valid &= at_or_before(spans.lower, spans.upper) & at_or_before(entry, spans.lower)
    grouped, ranges = data.groups is not None, isinstance(data, Intervals)
    codes = np.zeros(len(data), int) if data.groups is None else data.groups.codes
    rows = [np.flatnonzero(codes == group) for group in range(codes.max() + 1)]
    late, fine = getattr(data, "entry", None) is not None, prior.largest_latent_rise < np.inf
    parts = [
        each(
            _one_traced, *jax.tree.map(lambda x, own=own: x[..., own], (spans, entry, weights)),
            cuts, ranges=ranges, late=late, fine=fine,
        )
        for own in rows
    ]  # fmt: skip
    width = max(cells.time.shape[-1] for cells, _ in parts)
    padded = [_padded(cells, width) for cells, _ in parts]
    cells = jax.tree.map(lambda *x: jnp.stack(x, -2), *padded) if grouped else padded[0]
    order = np.argsort(np.concatenate(rows))
    entered, first, past = (
        jnp.concatenate(places, -1)[..., order] + codes * (2 * width + 1)
        for places in zip(*(places for _, places in parts), strict=True)
    )
    weights, longest = jnp.where(valid, weights, jnp.nan), 2 * width if ranges else 1
    return Mesh(cells, entered, first, past, weights, cells.time[..., -1], data, grouped, longest)


def _one_traced(
    spans: Intervals,
    entry: Column,
    weights: Column,
    cuts: Array,
    ranges: bool,
    late: bool,
    fine: bool,
) -> tuple[Cells, tuple]:
    ends = jnp.concatenate([spans.lower, *[spans.upper] * ranges, *[entry] * late, cuts])
    ends = jnp.where(ends < jnp.inf, ends, spans.lower[0])
    ends = jnp.sort(jnp.append(ends, even_steps(ends.max(), _EVEN_CELLS)) if fine else ends)
    distinct = ~at_or_before(ends, previous(ends, -1))
    time = jnp.sort(jnp.where(distinct, ends, jnp.max(ends * distinct)))
    return _placed(spans, entry, weights, time)


def _padded(cells: Cells, width: int) -> Cells:
    counts = (extended(x, width, "constant") for x in cells[1:])
    return Cells(extended(cells.time, width, "edge"), *counts)


def extended(values: Array, length: int, mode: str) -> Array:
    extra = [(0, 0)] * (values.ndim - 1) + [(0, length - values.shape[-1])]
    return namespace(values).pad(values, extra, mode)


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
