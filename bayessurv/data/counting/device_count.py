"""The risk table of plain JAX rows, from one integer key a row.

XLA sorts such keys several times faster than times with a payload, and whole counts stay exact.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.boundary import Array, Column
from bayessurv.arrays.lookup import following, previous
from bayessurv.arrays.running import running_sum
from bayessurv.data.counting.device_sort import sorted_keys
from bayessurv.data.counting.marks import row_numbers
from bayessurv.data.risk_table import RiskTable


def count_plain(given: Column, event: Column, real: Column) -> RiskTable:
    """Rows that are not `real` lie at infinity."""
    unsigned, length = np.dtype(f"uint{8 * given.dtype.itemsize}"), given.size
    bits = lax.bitcast_convert_type(lax.stop_gradient(given), unsigned)
    keys = sorted_keys(bits << 1 | event.astype(unsigned))
    time = _moving_with(lax.bitcast_convert_type(keys >> 1, given.dtype), given)
    size, places = real.sum(dtype=jnp.int32), jnp.arange(length, dtype=jnp.int32)
    rows = jnp.full_like(places, size).at[row_numbers(time)]
    start = rows.min(places, indices_are_sorted=True, mode="promise_in_bounds")
    past = following(start, size)
    died = _at(running_sum((keys & 1).astype(jnp.int32)), past - 1)
    deaths = died - previous(died, 0)
    final = jnp.max(jnp.where(start < size, start, 0))
    counts = {"deaths": deaths, "censored": past - start - deaths, "at_risk": size - start}
    return RiskTable._build(
        time=_at(time, jnp.minimum(start, final)),
        size=size.astype(time.dtype),
        **{name: values.astype(time.dtype) for name, values in counts.items()},
    )


def _at(values: Array, places: Array) -> Array:
    return jnp.asarray(values).at[places].get(mode="clip", wrap_negative_indices=False)


@jax.custom_jvp
def _moving_with(ordered: Array, given: Array) -> Array:
    """The sorted times, with the derivative that their bits have lost."""
    return ordered


@_moving_with.defjvp
def _sorted_tangent(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return _moving_with(*primals), tangents[1][jnp.argsort(primals[1])]
