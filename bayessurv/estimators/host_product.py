"""Product-limit curves of a NumPy table on a CPU, made and read in parts that fit a cache.

XLA takes twice as long, much of it in touching fresh memory, and must compile first. It also holds
on to its input until its next call, so a loop of large fits would keep two of them in memory.
"""

import functools
import itertools

import jax
import numpy as np

from bayessurv.arrays.boundary import Array, aligned_empty, in_threads, slices
from bayessurv.arrays.lookup import count_through, rounding
from bayessurv.arrays.selection import by_block, dense
from bayessurv.data.counting.counts import known_fates, surviving_shares
from bayessurv.data.risk_table import RiskTable

_ROWS_AT_ONCE = 2**18
_POINTS_AT_ONCE = 2**15
_LOCKED_MEMBERS = 500  # Over so few, NumPy holds Python's lock unless they come one by one.


def product_limit_on_host(table: RiskTable) -> Array:
    """Of shape (*batch, [groups,] rows), as the table's columns are."""
    columns = table.held_columns()
    return by_block(_products, columns["at_risk"], columns["deaths"], columns.get("inclusive"))


def _products(*columns: np.ndarray | None) -> np.ndarray:
    shape = np.broadcast_shapes(*(column.shape for column in jax.tree.leaves(columns)))
    whole, width = aligned_empty(shape), shape[-1]
    values = whole.reshape(-1, width)
    columns = jax.tree.map(lambda x: np.broadcast_to(x, shape).reshape(-1, width), columns)

    def multiply(at: tuple[slice, slice]) -> None:
        at_risk, deaths, inclusive = jax.tree.map(lambda x: x[at], columns)
        exposed = at_risk if inclusive is None else known_fates(1.0 * at_risk, deaths, inclusive)
        # Heavy ties leave much padding, over which the curves are flat.
        part = values[at]
        used = part.shape[1] - (int(deaths.any(axis=0)[::-1].argmax()) if len(part) > 1 else 0)
        shares = surviving_shares(deaths[:, :used], exposed[:, :used])
        for own in range(len(part)) if len(part) <= _LOCKED_MEMBERS else [np.s_[:]]:
            np.multiply.accumulate(shares[own], axis=-1, out=part[own, :used])
        part[:, used:] = part[:, used - 1, None].copy()

    members = slices(len(values), max(_ROWS_AT_ONCE // width, 1))
    stretches = slices(width, _ROWS_AT_ONCE)
    in_threads(multiply, list(itertools.product(members, stretches)))
    for stretch in stretches[1:]:
        values[:, stretch] *= values[:, stretch.start - 1, None].copy()
    return whole


def steps_on_host(time: Array, values: Array, t: np.ndarray) -> np.ndarray:
    """Curves that start at 1, at a column of times: of shape (*batch, [groups,] times)."""
    return np.asarray(dense(by_block(functools.partial(_steps_at, t=t), time, values)))


def _steps_at(time: np.ndarray, values: np.ndarray, t: np.ndarray) -> np.ndarray:
    *batch, width = shape = np.broadcast_shapes(time.shape, values.shape)
    time, values = (np.broadcast_to(x, shape).reshape(-1, width) for x in (time, values))
    found = np.empty((len(time), t.size))

    def look_up(at: slice) -> None:
        passed = _count_through(time[at], t)
        before = width * np.arange(len(passed))[:, None] - 1
        found[at] = np.where(passed > 0, values[at].take(passed + before), 1)

    in_threads(look_up, slices(len(time), max(_POINTS_AT_ONCE // max(t.size, 1), 1)))
    return found.reshape(*batch, t.size)


def _count_through(time: np.ndarray, t: np.ndarray) -> np.ndarray:
    """For each member. NumPy searches one column only, so several are halved side by side."""
    if len(time) == 1:
        return np.asarray(count_through(time[0], t))[None]
    (members, width), flat, reach = time.shape, time.ravel(), t[:, None] * (1 + rounding(time))
    first = width * np.arange(members)
    place = np.tile(first, (t.size, 1))
    while width > 1:
        place += width // 2 * (flat[width // 2 :].take(place, mode="clip") <= reach)
        width -= width // 2
    return (place - first + (flat.take(place) <= reach)).T
