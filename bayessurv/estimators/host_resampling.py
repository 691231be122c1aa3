"""Kaplan-Meier curves of resamples by NumPy, which on a CPU counts many times faster than XLA."""

import numpy as np
from numpy.random import Generator

from bayessurv.arrays.boundary import Array, Column, aligned_empty
from bayessurv.arrays.lookup import count_through
from bayessurv.arrays.memory import block_numbers
from bayessurv.arrays.progress import progress
from bayessurv.arrays.seeds import in_shares
from bayessurv.data.counting.counts import surviving_shares
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.risk_table import RiskTable

# Beyond this, a binomial for each kind of row is cheaper than a uniform number for each case.
_CASES_A_KIND = 12


def resampled_curves(
    rows: Lifetimes, real: Column, table: RiskTable, words: Column, grid: Column | None, draws: int
) -> np.ndarray:
    """Survival of shape (draws, times), at the `grid` or else at the table's own times."""
    passed = np.append(0, np.cumsum(table.deaths > 0))
    exits, entries, weights = _kinds_of_row(rows, real, table, passed)
    columns = passed[count_through(table.time, table.time if grid is None else grid)]
    cases, width = min(max(round(weights.sum()), 1), 2**62), passed[-1] + 1
    by_case = cases <= _CASES_A_KIND * weights.size and (weights % 1 == 0).all()
    if by_case:
        exits, entries = (np.repeat(x, weights.astype(int)) for x in (exits, entries))
    survival = aligned_empty((draws, columns.size))
    step = max(2 * block_numbers() // max(exits.size, columns.size), 1)

    def fill(random: Generator, own: np.ndarray) -> None:
        count = len(own)
        if by_case:
            chosen, copies = random.integers(cases, size=(count, cases)), None
        else:
            chosen = np.arange(weights.size)
            copies = random.multinomial(cases, weights / weights.sum(), count).ravel()

        def tally(place: np.ndarray, places: int) -> np.ndarray:
            flat = place.take(chosen) + places * np.arange(count)[:, None]
            return np.bincount(flat.ravel(), copies, count * places).reshape(count, places)

        counts = tally(exits, 2 * width)
        deaths = counts[:, 1::2]
        leaving = counts[:, ::2] + deaths
        if rows.entry is not None:
            leaving -= tally(entries, width)
        exposed = leaving[:, ::-1].cumsum(axis=1)[:, ::-1]
        curves = np.cumprod(surviving_shares(deaths, exposed), axis=1)
        curves.take(columns, axis=1, out=own, mode="clip")
        advance(count)

    with progress(draws, "Resampling") as advance:
        in_shares(fill, survival, words, step)
    return survival


def _kinds_of_row(
    rows: Lifetimes, real: Array, table: RiskTable, passed: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows as Kaplan-Meier tells them apart, and the weight of each kind.

    `passed` counts the death times among so many rows of the table. An exit is twice those that
    the row is known to reach, plus its event. An entry is those that it missed.
    """
    weights = real if rows.weights is None else rows.weights
    kept = np.flatnonzero(weights)
    event, row = rows.event[kept], count_through(table.time, rows.time[kept])
    if rows.inclusive is not None:
        row = np.minimum(row, (table.time < table.last).sum() + 1) - (rows.inclusive[kept] & ~event)
    missed = 0 if rows.entry is None else passed[count_through(table.time, rows.entry[kept])]
    kinds, which = np.unique((2 * passed[row] + event) * passed.size + missed, return_inverse=True)
    return kinds // passed.size, kinds % passed.size, np.bincount(which, weights[kept])
