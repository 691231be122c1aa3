"""The predictive check: Kaplan-Meier curves of the data and of their replicates."""

import math

import jax
import numpy as np

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array
from bayessurv.curves.to_arviz import replicates
from bayessurv.data.counting.tabulate import risk_table
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.risk_table import RiskTable
from bayessurv.data.rows import Rows
from bayessurv.display import tables
from bayessurv.display.predictive import Check, Steps

_MOST_CURVES = 12
# Past so many units, a replicate's sampling error is less than the width of its line.
_MOST_UNITS = 100_000


def checks(
    data: Rows, survival: np.ndarray, times: np.ndarray, random: np.random.Generator
) -> list[Check]:
    """One for each curve, with a replicate for each draw of (draws, *batch, [groups,] times)."""
    shape, found = survival.shape[1:-1], []
    if math.prod(shape) > _MOST_CURVES:
        raise ValueError(
            f"A predictive check shows at most {_MOST_CURVES} curves, and these draws have "
            f"{math.prod(shape)}. Select one group with draws.group(label), or fit a smaller batch."
        )
    members = replicates.members(replicates.as_censorable(data, times), shape)
    names = tables.member_names(shape, data.labels)
    for (index, _, member), name in zip(members, names, strict=True):
        units = _as_units(member, times[-1])
        curves = np.moveaxis(survival, 0, -2)[index]
        time, event = replicates.censored(units, curves, times, random)
        copies = Lifetimes(time, event, units.weights, units.entry)
        start = 0.0 if units.entry is None else float(units.entry.min())
        observed, replicated = (_kaplan_meier(x, start, times[-1]) for x in (member, copies))
        found.append(Check(name, observed[0], replicated))
    return found


def _as_units(data: Lifetimes, end: float) -> Lifetimes:
    """A row for each unit that enters before `end`, since a row of weight 5 has five lifetimes."""
    weights = data._counts() * (True if data.entry is None else data.entry < end)
    if not weights.any():
        raise ValueError(
            f"No row enters before {end:g}, where the draws end. Draw with times=None."
        )
    share = min(1, max(_MOST_UNITS, len(data)) / weights.sum())
    parts = np.ceil(weights * share).astype(int)
    units: Lifetimes = jax.tree.map(lambda column: np.repeat(column, parts), data)
    if data.weights is None:
        return units
    return units._replace(weights=np.repeat(weights / np.maximum(parts, 1), parts))


def _kaplan_meier(data: Lifetimes, start: float, end: float) -> list[Steps]:
    curves = []
    time, values = map(np.atleast_2d, np.broadcast_arrays(*each(_steps, risk_table(data))))
    for t, survival in zip(time, values, strict=True):
        drops = (np.diff(survival, prepend=1) < 0) & (t <= end)
        held = np.append(1, survival[drops])
        curves.append(Steps(np.r_[start, t[drops], min(t[-1], end)], np.append(held, held[-1])))
    return curves


def _steps(table: RiskTable) -> tuple[Array, Array]:
    return table.time, table.product_limit
