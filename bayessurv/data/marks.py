"""What leaves or joins the risk set, and how that adds up at each distinct time."""

import jax
import jax.numpy as jnp
from jax import lax

from bayessurv.arrays.boundary import Array
from bayessurv.arrays.lookup import at_or_before, following, previous
from bayessurv.arrays.node import Node, column


class Marks(Node):
    """What leaves or joins the risk set, and when, before ties are counted together.

    Padding has an infinite time and no weight.
    """

    time: Array = column()
    deaths: Array = column()
    censored: Array = column()
    inclusive: Array | None = column(None)
    entered: Array | None = column(None)


def sort_marks(marks: Marks) -> Marks:
    columns, tree = jax.tree.flatten(marks)
    return jax.tree.unflatten(tree, lax.sort(columns, num_keys=1))


def tally(marks: Marks, row: Array, rows: int, in_order: bool = False) -> dict[str, Array]:
    """Add each mark to its row of a table, and find the number at risk."""

    def total(values: Array) -> Array:
        return jax.ops.segment_sum(values, row, rows, indices_are_sorted=in_order)

    counts = jax.tree.map(total, {name: getattr(marks, name) for name in Marks._arrays[1:]})
    exits = counts["deaths"] + counts["censored"]
    at_risk = lax.cumsum(exits, reverse=True)
    size = at_risk[0]
    if marks.entered is not None:
        staying = following(at_risk, 0) - lax.cumsum(counts["entered"], reverse=True)
        # Fractional weights leave rounding behind when the risk set empties.
        noise = min(64 * float(jnp.finfo(exits.dtype).eps), 1e-7) * size
        at_risk = jnp.where(staying > noise, staying, 0) + exits
    return counts | {"at_risk": at_risk, "size": size}


def row_numbers(time: Array) -> Array:
    """For sorted times, the number of each one's distinct time."""
    return jnp.cumsum(~at_or_before(time, previous(time, time[0])), dtype=jnp.int32)


def table_columns(marks: Marks) -> dict[str, Array]:
    """The fields of a risk table, from marks that are in order of time."""
    time = marks.time
    row = row_numbers(time)
    counts = tally(marks, row, time.size, in_order=True)
    distinct = jax.ops.segment_min(time, row, time.size, indices_are_sorted=True)
    last = jnp.max(jnp.where(counts["deaths"] + counts["censored"] > 0, distinct, 0))
    return counts | {"time": jnp.minimum(distinct, last)}
