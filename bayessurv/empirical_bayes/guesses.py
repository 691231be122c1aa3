"""An individual's guess, from all the other rows.

Every leave-one-out guess is a correction to shared sums, so no table of rows × rows is built.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import blockwise, each
from bayessurv.arrays.boundary import Array, Column, Scalar
from bayessurv.arrays.lookup import after_rows, at_or_before, count_before, ratio, step_at
from bayessurv.arrays.node import Node, column
from bayessurv.curves.curve import Curve
from bayessurv.data.counting.counts import product_limit
from bayessurv.data.risk_table import RiskTable

_KERNEL_CELLS = 256
HAZARD_CELLS = 512


class Guess(Node):
    """Survival as estimated from all rows but one, which has this `time` and `event`."""

    table: RiskTable

    def _without(self, time: Array, event: Array, t: Array) -> Array:
        raise NotImplementedError

    def _also_at_own_time(self, time: Array, event: Array, t: Array) -> Array:
        """At the times t, and then at the row's own."""
        return self._without(time, event, jnp.append(t, time))

    def _others_beyond(self, time: Array, t: Array) -> Array:
        return self.table.beyond(t) - ~at_or_before(time, t)


class CensoringGuess(Guess):
    """(3.7): the share of the others still on test, over the chance of not being censored."""

    censoring: Curve | None = None

    def _without(self, time: Array, event: Array, t: Array) -> Array:
        table = self.table
        if self.censoring is None:
            exposure = jnp.sum((table.deaths + table.censored) * table.time) - time
            followed: Column = jnp.exp(-ratio(table.censored.sum() - ~event, exposure) * t)
        else:
            followed = self.censoring.survival_at(t)
        return ratio(self._others_beyond(time, t), (table.size - 1) * followed)


class RowCensoringGuess(Guess):
    """(3.7) with a law for each row: each of the others counts over its own chance."""

    rows: "FollowedRows"
    own_law: Curve
    at_own_time: Array  # The sum over the others. It costs n a row, so it is kept.

    def _also_at_own_time(self, time: Array, event: Array, t: Array) -> Array:
        own = jnp.where(at_or_before(time, t), 0, ratio(1, self.own_law.survival_at(t)))
        rest, largest = self.rows._sum_beyond(t)
        rest += jnp.where(own < largest * (1 - 64 * jnp.finfo(own.dtype).eps), largest - own, 0)
        total = jnp.where(self._others_beyond(time, t) > 0, rest, 0)
        return jnp.append(total, self.at_own_time) / (self.table.size - 1)


class FollowedRows(Node):
    """Every row's time, count and censoring law."""

    time: Array = column()
    weights: Array = column()
    laws: Curve = column()

    def _sum_beyond(self, t: Array) -> tuple[Array, Array]:
        """The cases that outlive each t, each over its chance of not being censored by then.

        The largest term comes apart from the rest, whose digits it could otherwise swallow.
        """

        def at(t: Array) -> tuple[Array, Array]:
            chance = each(type(self.laws).survival_at, self.laws, t[None])[:, 0]
            terms = jnp.where(at_or_before(self.time, t), 0, ratio(self.weights > 0, chance))
            apart = jnp.arange(terms.size) == terms.argmax()
            return jnp.sum((self.weights - apart) * terms), terms.max()

        return blockwise(at, t, self.time.size)

    def is_valid(self) -> Scalar:
        return jnp.all(each(type(self.laws).is_valid, self.laws))

    def _at_own_times(self) -> Array:
        return jnp.add(*self._sum_beyond(self.time))


class ProductLimitGuess(Guess):
    """The Kaplan-Meier curve of the others."""

    def _without(self, time: Array, event: Array, t: Array) -> Array:
        table, row = self.table, count_before(self.table.time, time)
        fewer = jnp.maximum(table.exposed - 1, table.deaths)
        before, after = product_limit(table.deaths, fewer), table.product_limit
        own_step = 1 - ratio(table.deaths[row] - event, table.exposed[row] - 1)
        later = jnp.where(after[row] > 0, ratio(step_at(table.time, after, t, 1), after[row]), 1)
        past = after_rows(before, row, 1) * own_step * later
        return jnp.where(at_or_before(time, t), past, step_at(table.time, before, t, 1))


class KernelGuess(Guess):
    """(3.9) and (3.10): the integral of a kernel estimate of the hazard, cell by cell."""

    edges: Array = column()
    mass: Array = column()  # The kernel's mass from all deaths, in each cell.
    kernel: Array = column()  # Its integral from 0, on an even grid over [0, 1].
    bandwidth: Array
    limit: Array = column()  # The most that the cumulative hazard may rise in each cell.

    def _without(self, time: Array, event: Array, t: Array) -> Array:
        own = event * -jnp.diff(_integral(self.kernel, (time - self.edges) / self.bandwidth))
        middle, width = (self.edges[1:] + self.edges[:-1]) / 2, jnp.diff(self.edges)
        rise = jnp.maximum(ratio(self.mass - own, self._others_beyond(time, middle)), 0)
        rise = jnp.where(width > 0, jnp.minimum(rise, self.limit), 0)
        # The kernel looks ahead, so the mass of the earliest deaths falls before time 0. Unless the
        # hazard is bounded, that becomes an atom there.
        lost = self.table.deaths.sum() - self.mass.sum() - (event - own.sum())
        atom = jnp.where(
            jnp.isinf(self.limit).any(), jnp.clip(lost / (self.table.size - 1), 0, 1), 0
        )
        return (1 - atom) * jnp.exp(-jnp.interp(t, self.edges, jnp.append(0, jnp.cumsum(rise))))


def _integral(kernel: Array, u: Array) -> Array:
    place = jnp.clip(u, 0, 1) * _KERNEL_CELLS
    cell = jnp.minimum(place.astype(jnp.int32), _KERNEL_CELLS - 1)
    return kernel[cell] + (place - cell.astype(u.dtype)) * (kernel[cell + 1] - kernel[cell])


def kernel_cells(table: RiskTable, kernel: Array, bandwidth: Scalar | None) -> dict[str, Array]:
    shares = jnp.linspace(0, 1, HAZARD_CELLS + 1, dtype=kernel.dtype)
    exits = jnp.cumsum(table.deaths + table.censored)
    quantiles = table.time[jnp.searchsorted(exits, shares * exits[-1])]
    if bandwidth is None:
        typical = quantiles[HAZARD_CELLS // 2]
        bandwidth = jnp.where(typical > 0, typical, table.last) / jnp.sqrt(table.size)
    edges = jnp.sort(jnp.concatenate([quantiles, shares * table.last]))

    def mass_ahead(edge: Array) -> Array:
        reached = _integral(kernel, (table.time - edge) / bandwidth)
        return jnp.dot(table.deaths, reached, precision="highest")

    ahead = blockwise(mass_ahead, edges, table.time.size)
    return {"edges": edges, "mass": -jnp.diff(ahead), "bandwidth": bandwidth}


def triangle(u: Array) -> Array:
    return 2 * (1 - u)


def tabulated(kernel: Callable[[Array], Array]) -> np.ndarray:
    middles = (np.arange(_KERNEL_CELLS) + 0.5) / _KERNEL_CELLS
    integral = (
        np.cumsum(np.broadcast_to(kernel(middles), middles.shape), dtype=float) / _KERNEL_CELLS
    )
    if not abs(integral[-1] - 1) < 1e-2:
        raise ValueError(f"kernel must integrate to 1 over (0, 1); it gives {integral[-1]:.3g}.")
    return np.append(0, integral / integral[-1])
