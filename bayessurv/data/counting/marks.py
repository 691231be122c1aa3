"""What leaves or joins the risk set, and how that adds up at each distinct time."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from bayessurv.arrays import lookup
from bayessurv.arrays.boundary import Array
from bayessurv.arrays.node import Node, column

# The longest float32 column that is added up in one pass.
_ADDED_AT_ONCE = 2**12


class Marks(Node):
    """What leaves or joins the risk set, and when, before ties are counted together.

    Padding has an infinite time and no weight.
    """

    time: Array = column()
    deaths: Array = column()
    censored: Array = column()
    inclusive: Array | None = column(default=None)
    entered: Array | None = column(default=None)


def sort_marks(marks: Marks) -> Marks:
    columns, tree = jax.tree.flatten(marks)
    return jax.tree.unflatten(tree, lax.sort(columns, num_keys=1))


def tally(marks: Marks, row: Array, rows: int, in_order: bool = False) -> dict[str, Array]:
    """Add each mark to its row of a table, and find the number at risk."""

    def total(values: Array) -> Array:
        if in_order and values.dtype == jnp.float32 and values.size > _ADDED_AT_ONCE:
            return _sum_in_stretches(values, row, rows)
        return jax.ops.segment_sum(values, row, rows, indices_are_sorted=in_order)

    counts = jax.tree.map(total, {name: getattr(marks, name) for name in Marks._arrays[1:]})
    exits = counts["deaths"] + counts["censored"]
    at_risk = lookup.sum_from(exits)
    size = at_risk[0]
    if marks.entered is not None:
        staying = lookup.following(at_risk, 0) - lookup.sum_from(counts["entered"])
        # Fractional weights leave rounding behind when the risk set empties.
        noise = min(64 * float(jnp.finfo(exits.dtype).eps), 1e-7) * size
        at_risk = jnp.where(staying > noise, staying, 0) + exits
    return counts | {"at_risk": at_risk, "size": size}


def _sum_in_stretches(values: Array, row: Array, rows: int) -> Array:
    """Sums by sorted row, from subtotals: added one by one, a float32 count stops at 2²⁴."""
    stretch = row + jnp.arange(row.size, dtype=row.dtype) // _ADDED_AT_ONCE
    stretches = rows + row.size // _ADDED_AT_ONCE
    subtotals = jax.ops.segment_sum(values, stretch, stretches, indices_are_sorted=True)
    owner = jnp.zeros(stretches, row.dtype).at[stretch].set(row, indices_are_sorted=True)
    return jax.ops.segment_sum(subtotals, owner, rows)


def links(time: Array) -> Array:
    """Whether each sorted time but the first is later than the last, yet only within rounding."""
    return (time[..., 1:] > time[..., :-1]) & lookup.at_or_before(time[..., 1:], time[..., :-1])


def row_numbers(time: Array, may_chain: bool = True) -> Array:
    """For sorted times, the number of each one's distinct time.

    A distinct time takes in those within rounding of itself, but not their neighbours in turn.
    Where `links` is known to find none, `may_chain=False` spares compiling that rule.
    """
    time = lax.stop_gradient(time)
    opens = ~lookup.at_or_before(time, lookup.previous(time, time[0]))
    if not may_chain:
        return jnp.cumsum(opens, dtype=jnp.int32)
    # A loop that runs at most once. Under `vmap`, a `cond` would always run.
    opens, _ = lax.while_loop(
        lambda state: state[1],
        lambda state: (_cut_chains(time, state[0]), state[1] & False),
        (opens, links(time).any()),
    )
    return jnp.cumsum(opens, dtype=jnp.int32)


def _cut_chains(time: Array, opens: Array) -> Array:
    """Each row's first time opens another at the first time clear of it. Hops double each turn."""

    def hop(state: tuple) -> tuple:
        opens, target, _ = state
        more = opens.at[jnp.where(opens, target, time.size)].set(True, mode="drop")
        return more, lookup.next_row(target, target, time.size), (more != opens).any()

    opens = jnp.asarray(opens).at[0].set(True)
    start = opens, lookup.count_through(time, time), opens[0]
    return lax.while_loop(lambda state: state[2], hop, start)[0].at[0].set(False)


def table_columns(marks: Marks, may_chain: bool = True) -> dict[str, Any]:
    """The fields of a risk table, from marks that are in order of time."""
    time = marks.time
    row = row_numbers(time, may_chain)
    counts = tally(marks, row, time.size, in_order=True)
    distinct = jax.ops.segment_min(time, row, time.size, indices_are_sorted=True)
    exits = counts["deaths"] + counts["censored"]
    last = jnp.max(jnp.where(exits > 0, distinct, 0))
    # Leading rows without weight go to time 0, or they would pass for the start of observation.
    moves = exits if marks.entered is None else exits + counts["entered"]
    first = jnp.min(jnp.where(moves > 0, distinct, jnp.inf))
    return counts | {"time": jnp.where(distinct < first, 0, jnp.minimum(distinct, last))}
