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
    sizes = [len(data)] if data.groups is None else data.groups.sizes
    events = shared_size(int(np.max(sizes)), _ROW_COUNTS)
    times, cells, rows = rounded.times, events + rounded.times, len(data) * math.prod(data.shape)
    if own_grid:  # It has the events of all curves.
        times = cells = shared_size(rows, _ROW_COUNTS) + EVEN_STEPS
    # A guess that suits the data has a cumulative hazard of about log n at the last of them.
    cells += int((math.log(events) + 3) / prior.largest_latent_rise)
    cells += 0 if data.entry is None else events
    if needed.cells > cells or (cells > 2 * needed.cells and rows > _ROW_COUNTS[2]):
        return rounded
    room = Lengths(cells, rounded.rows, (cells + min(events, cells)) * curves, times)
    return Lengths(*(r if r >= n else s for r, n, s in zip(room, needed, rounded, strict=True)))
