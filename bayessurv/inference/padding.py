"""The lengths to which a run of NUTS is padded, so that other data reuse its compiled code."""

import math
from typing import NamedTuple

import numpy as np

from bayessurv.arrays.boundary import padded_size
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.rows import Rows
from bayessurv.priors.prior import Prior

EVEN_STEPS = 100  # Of the default grid.
# Closer together than other padded lengths, since NUTS pays for padding in every gradient.
_SIZES = (24, 48, 80, 120, 176, 264, 400, 600, 900)
# Off the round numbers, so that data sets of "about 100 rows" fall together.
_ROW_COUNTS = (28, 88, 144, 272, 440, 720, 1150)
_FEW_VARIABLES = 264


class Lengths(NamedTuple):
    """Of one curve's cells, of the rows, of one member's latent variables, and of the grid."""

    cells: int
    rows: int
    variables: int
    times: int


def shared_size(size: int, sizes: tuple[int, ...] = _SIZES) -> int:
    """One of a few lengths that is at least `size`."""
    return next((fit for fit in sizes if fit >= size), padded_size(size, copies=2**19))


def snug(needed: Lengths, curves: int, copies: int) -> Lengths:
    """Each length rounded up. A member has so many `curves`, and the draws `copies` grids."""
    cells = shared_size(needed.cells)
    variables = min(shared_size(needed.variables), 2 * cells * curves)
    rows = shared_size(max(needed.rows, _ROW_COUNTS[2]), _ROW_COUNTS)
    return Lengths(cells, rows, variables, padded_size(needed.times, copies // 8))


def roomy(
    needed: Lengths, curves: int, copies: int, prior: Prior, data: Rows, own_grid: bool
) -> Lengths:
    """Lengths that follow from the number of rows alone, whatever their ties and censoring.

    They have room for every row to be a distinct event. Large data that would waste most of it get
    `snug` ones, as do intervals, whose long trajectories cost more than compiling does.
    """
    rounded = snug(needed._replace(variables=max(needed.variables, _FEW_VARIABLES)), curves, copies)
    if not isinstance(data, Lifetimes):
        return rounded
    events = _event_room(data)
    times = _grid_room(data) if own_grid else rounded.times
    cells = times if own_grid else events + times  # The default grid holds all the events.
    # A guess that suits the data has a cumulative hazard of about log n at the last of them.
    cells += int((math.log(events) + 3) / prior.largest_latent_rise)
    cells += 0 if data.entry is None else events
    if not _is_worth(cells, needed.cells, data):
        return rounded
    room = Lengths(cells, rounded.rows, (cells + min(events, cells)) * curves, times)
    return Lengths(*(r if r >= n else s for r, n, s in zip(room, needed, rounded, strict=True)))


def table_length(needed: int, data: Lifetimes) -> int:
    """As `roomy`, for the risk table of a collapsed run."""
    room = _event_room(data) * (1 if data.entry is None else 2)
    return room if _is_worth(room, needed, data) else shared_size(needed)


def grid_length(needed: int, data: Lifetimes) -> int:
    """As `roomy`, for the default grid of a collapsed run."""
    room = _grid_room(data)
    return room if _is_worth(room, needed, data) else needed


def _event_room(data: Rows) -> int:
    sizes = [len(data)] if data.groups is None else data.groups.sizes
    return shared_size(int(np.max(sizes)), _ROW_COUNTS)


def _grid_room(data: Rows) -> int:
    return shared_size(len(data) * math.prod(data.shape), _ROW_COUNTS) + EVEN_STEPS


def _is_worth(room: int, needed: int, data: Rows) -> bool:
    small = len(data) * math.prod(data.shape) <= _ROW_COUNTS[2]
    return needed <= room and (small or room <= 2 * needed)
