"""What leaves or joins the risk set, and how that adds up at each distinct time."""

import jax
import jax.numpy as jnp
from jax import lax

from bayessurv.arrays import lookup
from bayessurv.arrays.boundary import Array
from bayessurv.arrays.node import Node, column
from bayessurv.arrays.running import running_sum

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
    counts = _totals(marks, row, rows, in_order)
    return counts | _at_risk(counts["deaths"] + counts["censored"], counts["entered"])


def _totals(marks: Marks, row: Array, rows: int, in_order: bool) -> dict[str, Array]:
    def total(values: Array) -> Array:
        if in_order and values.dtype == jnp.float32 and values.size > _ADDED_AT_ONCE:
            return _sum_in_stretches(values, row, rows)
        return jax.ops.segment_sum(values, row, rows, indices_are_sorted=in_order)

    return jax.tree.map(total, {name: getattr(marks, name) for name in Marks._arrays[1:]})


def _at_risk(exits: Array, entered: Array | None) -> dict[str, Array]:
    if entered is None:
        at_risk = running_sum(exits[::-1])[::-1]
        return {"at_risk": at_risk, "size": at_risk[0]}
    staying, size = running_sum((lookup.following(exits, 0) - entered)[::-1])[::-1], exits.sum()
    # Fractional weights leave rounding behind when the risk set empties.
    noise = min(64 * float(jnp.finfo(exits.dtype).eps), 1e-7) * size
    return {"at_risk": jnp.where(staying > noise, staying, 0) + exits, "size": size}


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


def row_numbers(time: Array) -> Array:
    """For sorted times, the number of each one's distinct time.

    A distinct time takes in those within rounding of itself, but not their neighbours in turn.
    """
    time = lax.stop_gradient(time)
    opens = ~lookup.at_or_before(time, lookup.previous(time, time[0]))
    if jax.device_count() > 1:  # Devices would have to confer on whether to skip this.
        opens = _cut_chains(time, opens)
    else:  # A loop that runs at most once. Under `vmap`, a `cond` would always run.
        # Only a link that its row goes on past can start a chain.
        chained = (links(time)[:-1] & ~opens[2:]).any()

        def cut(state: tuple) -> tuple:
            # Made to depend on the state, or XLA would do the search ahead of the loop.
            return _cut_chains(jnp.where(state[1], time, 0), state[0]), state[1] & False

        opens, _ = lax.while_loop(lambda state: state[1], cut, (opens, chained))
    return running_sum(opens.astype(jnp.int32))


def _cut_chains(time: Array, opens: Array) -> Array:
    """Each row's first time opens another at the first time clear of it. Hops double each turn."""

    def hop(_: int, state: tuple) -> tuple:
        opens, target = state
        more = opens.at[jnp.where(opens, target, time.size)].set(True, mode="drop")
        return more, lookup.next_row(target, target, time.size)

    start = jnp.asarray(opens).at[0].set(True), lookup.count_through(time, time)
    return lax.fori_loop(0, time.size.bit_length(), hop, start)[0].at[0].set(False)


def table_columns(marks: Marks) -> dict[str, Array]:
    """The fields of a risk table, from marks that are in order of time."""
    row, rows = row_numbers(marks.time), marks.time.size
    counts = _totals(marks, row, rows, in_order=True)
    distinct = jax.ops.segment_min(marks.time, row, rows, indices_are_sorted=True)
    return counts | completed(Marks(time=distinct, **counts))


def completed(totals: Marks) -> dict[str, Array]:
    """A table's `time`, `at_risk` and `size`, from one mark for each distinct time, in order."""
    time, exits = totals.time, totals.deaths + totals.censored
    last = jnp.max(jnp.where(exits > 0, time, 0))
    # Leading rows without weight go to time 0, or they would pass for the start of observation.
    moves = exits if totals.entered is None else exits + totals.entered
    first = jnp.min(jnp.where(moves > 0, time, jnp.inf))
    time = jnp.where(time < first, 0, jnp.minimum(time, last))
    return {"time": time} | _at_risk(exits, totals.entered)
