"""Replicates of the data, one from each draw of the curve."""

import functools
from collections.abc import Iterator
from typing import TypeVar

import jax
import numpy as np

from bayessurv.arrays.boundary import Array
from bayessurv.arrays.lookup import rounding
from bayessurv.curves.grids import COARSE_SIZE
from bayessurv.data.counting.tabulate import risk_table
from bayessurv.data.intervals import as_intervals
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.rows import Rows

RowsT = TypeVar("RowsT", bound=Rows)

# The relative width over which an atom is spread: more than rounding, and too little to matter.
_ATOM = 1e-8
_TINY = np.finfo(float).tiny


def members(
    data: RowsT, shape: tuple[int, ...]
) -> Iterator[tuple[tuple[int, ...], np.ndarray, RowsT]]:
    """For each curve in `shape`, (*batch, [groups]): its index, its rows' numbers, and its rows."""
    batch = shape if data.groups is None else shape[:-1]

    def part(index: tuple[int, ...], rows: np.ndarray, column: np.ndarray) -> np.ndarray:
        return np.broadcast_to(column, (*batch, len(data)))[index[: len(batch)]][rows]

    for index in np.ndindex(shape):
        rows = np.arange(len(data))
        if data.groups is not None:
            rows = rows[data.groups.codes == index[-1]]
        yield index, rows, jax.tree.map(functools.partial(part, index, rows), data.pooled())


def for_arviz(
    data: Rows, survival: np.ndarray, times: np.ndarray, censor: bool, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Times and event flags of shape (draws, *batch, n), from (draws, *batch, [groups,] times).

    No two times are equal, since ArviZ's survival curves count tied times once.
    """
    batch = survival.shape[1 : -1 if data.groups is None else -2]
    time = np.empty((*batch, len(survival), len(data)))
    event = np.empty(time.shape, int)
    for index, rows, member in members(data, survival.shape[1:-1]):
        curves = np.moveaxis(survival, 0, -2)[index]
        nudge = random.random((len(curves), rows.size))
        if censor:
            drawn, died = censored(as_censorable(member, times), curves, times, random)
            # A shift for each row breaks a tie with its observation at random, as a PIT needs.
            drawn *= 1 + 100 * _ATOM * (nudge - random.random(rows.size))
        else:
            drawn = lifetimes(member, curves, times, random)
            died = np.isfinite(drawn)
            drawn = np.where(died, drawn, times[-1] * (1 + _ATOM * nudge))
        time[index[: len(batch)]][:, rows] = np.where(drawn > 0, drawn, nudge * _TINY)
        event[index[: len(batch)]][:, rows] = died
    return np.moveaxis(time, -2, 0), np.moveaxis(event, -2, 0)


def as_censorable(data: Rows, times: np.ndarray) -> Lifetimes:
    """The data, if replicates from draws at these times can be censored as they were."""
    if not isinstance(data, Lifetimes):
        raise ValueError(
            "Intervals do not say when each row would have been inspected, so replicates cannot "
            "be censored as the data were. Plot the draws over bs.turnbull(data) instead."
        )
    if times.size < COARSE_SIZE:
        raise ValueError(
            f"Censored replicates need whole curves, and these draws know only {times.size} of "
            "their times. Draw again with times=None."
        )
    return data


def censored(
    data: Lifetimes, survival: np.ndarray, times: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Times and events of shape (draws, n) for one sample, followed up to the last of `times`.

    Each row keeps its entry, and draws its censoring from the reverse Kaplan-Meier estimate.
    """
    life = lifetimes(data, survival, times, random, data.entry)
    table = risk_table(data)._columns()
    survivors = np.maximum(table["at_risk"] - table["events"], _TINY)
    hazard = np.cumsum(-np.log(np.maximum(1 - table["censored"] / survivors, _TINY)))
    level = random.exponential(size=life.shape)
    if data.entry is not None:
        passed = np.searchsorted(table["time"], data.entry * (1 + rounding(times)), "right")
        level += np.append(0, hazard)[passed]
    loss = np.append(table["time"], np.inf)[np.searchsorted(hazard, level)]
    loss = np.minimum(loss, times[-1])
    return np.minimum(life, loss), life <= loss


def lifetimes(
    data: Rows,
    survival: np.ndarray,
    times: np.ndarray,
    random: np.random.Generator,
    entry: Array | None = None,
) -> np.ndarray:
    """Lifetimes past `entry` of shape (draws, n), from (draws, times); inf past the last time."""
    knots, hazard = _cumulative_hazard(data, survival, times)
    level = random.exponential(size=(len(survival), len(data)))
    drawn = np.empty_like(level)
    for draw, curve in enumerate(hazard):
        start = 0 if entry is None else np.interp(entry, knots, curve)
        drawn[draw] = np.interp(start + level[draw], curve, knots, right=np.inf)
    return drawn if entry is None else np.maximum(drawn, entry * (1 + _ATOM))


def _cumulative_hazard(
    data: Rows, survival: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Knots, and values to be joined by lines. A cell whose only deaths are at its end jumps."""
    spans, slack = as_intervals(data), rounding(times)
    deaths = spans.upper[spans._exact]
    cell = np.searchsorted(times, deaths * (1 - slack))
    at_end = np.append(times, np.inf)[cell] <= deaths * (1 + slack)
    jumps = np.setdiff1d(cell[at_end], cell[~at_end])
    knots = np.append(0, times)
    knots = np.insert(knots, jumps + 1, np.maximum(times[jumps] * (1 - _ATOM), knots[jumps]))
    held = np.insert(np.arange(times.size + 1), jumps + 1, jumps)
    return knots, np.pad(-np.log(np.maximum(survival, _TINY)), [(0, 0), (1, 0)])[:, held]
