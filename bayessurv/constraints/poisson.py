"""The Poisson average behind smoothing, and the choice of its rate."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from bayessurv.arrays import memory
from bayessurv.arrays.batching import batch_max, batch_size, blockwise
from bayessurv.arrays.boundary import Array
from bayessurv.arrays.lookup import previous, ratio, step_at
from bayessurv.data.risk_table import RiskTable

# Terms further from the mean than this many standard deviations sum to less than 1e-16.
_REACH = 8.5
_TERMS_AT_ONCE = 32
_MOST_TERMS = 4096  # On an accelerator. One turn then serves a mean of up to 50,000.


def poisson_average(
    f: Callable[[Array], Array], t: Array, rate: Array, flat_after: Array | float = jnp.inf
) -> tuple[Array, Array]:
    """Σₖ Poisson(k; rate · t) f(k / rate), and its derivative in t.

    `f` takes times of shape (len(t), terms), and is constant past `flat_after`.
    """
    mean = rate * t
    # Where every term is the same, or the weights are too narrow to matter, the sum is f(t).
    narrowest = 1e8 if t.dtype == jnp.float64 else 1e7
    direct = (mean - _REACH * jnp.sqrt(mean) > rate * flat_after + 1) | ~(mean < narrowest)
    mean = jnp.where(direct, 0, mean)[:, None]
    first = jnp.floor(jnp.maximum(mean - _REACH * jnp.sqrt(mean), 0))
    terms = jnp.max(mean + _REACH * jnp.sqrt(mean) + 25 - first)
    at_once = _TERMS_AT_ONCE
    if memory.device_memory() is not None:
        at_once = min(max(memory.block_numbers() // (t.size * batch_size()), at_once), _MOST_TERMS)
    offsets = jnp.arange(at_once + 1, dtype=t.dtype)

    def add(turn: Array, state: tuple) -> tuple:
        leading, *sums = state
        k = first + turn.astype(t.dtype) * at_once + offsets
        # Ratios of neighbours keep their digits where k log(mean) − mean − log k! would not.
        weights = jnp.cumprod(jnp.concatenate([leading, mean / k[:, 1:]], axis=1), axis=1)
        values = f(jnp.where(direct[:, None], t[:, None], k / rate))
        parts: tuple[Array | int, ...] = (1, values[:, :-1], jnp.diff(values))
        sums = [
            total + jnp.sum(weights[:, :-1] * x, axis=1)
            for total, x in zip(sums, parts, strict=True)
        ]
        return weights[:, -1:], *sums

    turns = batch_max((terms // at_once + 1).astype(jnp.int32))
    start = jnp.ones_like(mean), *[jnp.zeros_like(t)] * 3
    _, weight, value, change = lax.fori_loop(jnp.int32(0), turns, add, start)
    return value / weight, rate * change / weight


def cross_validated_rate(table: RiskTable) -> Array:
    """The rate with the least leave-one-out squared error in survival, averaged over the events.

    To first order in 1/n that error is a constant, plus the squared distance of the smooth curve
    from Kaplan-Meier's, plus twice their covariance, which Greenwood's sum gives under censoring.
    """
    survival, greenwood = table.product_limit, jnp.cumsum(table.greenwood_steps)
    # Points spread as the events are, but between them, where neither curve is at a jump.
    shares = (jnp.arange(64, dtype=survival.dtype) + 0.5) / 64 * (1 - survival[-1])
    row = jnp.searchsorted(1 - survival, shares)
    last_event = previous(lax.cummax(jnp.where(table.deaths > 0, table.time, 0)), 0)[row]
    before = previous(survival, 1)[row]
    t = last_event + (table.time[row] - last_event) * ratio(
        shares - 1 + before, before - survival[row]
    )
    rough = step_at(table.time, survival, t, 1)

    def error(rate: Array) -> Array:
        # A choice among rates needs no exact sum: a few evenly spaced terms stand for the rest.
        mean = rate * t[:, None]
        stride = jnp.ceil((8 * jnp.sqrt(mean) + 8) / _TERMS_AT_ONCE)
        k = jnp.floor(jnp.maximum(mean - 4 * jnp.sqrt(mean), 0))
        k += stride * jnp.arange(_TERMS_AT_ONCE, dtype=t.dtype)
        weights = jax.nn.softmax(jax.scipy.stats.poisson.logpmf(k, mean), axis=1)
        terms = weights * step_at(table.time, survival, k / rate, 1)
        shared = terms * step_at(table.time, greenwood, jnp.minimum(k / rate, t[:, None]), 0)
        return jnp.mean((terms.sum(axis=1) - rough) ** 2 + 2 * rough * shared.sum(axis=1))

    typical = jnp.where(t[32] > 0, t[32], table.last)
    rates = (4 * table.size + 4) ** jnp.linspace(0, 1, 33, dtype=t.dtype) / typical
    return rates[jnp.argmin(blockwise(error, rates, 16 * t.size * _TERMS_AT_ONCE))]
