"""A posterior's drops, split among the causes: the moments of the incidences, and exact draws.

Of what survives to a piece of time, the shares that outlive it and that fail in it of each cause
are Dirichlet, and independent from piece to piece (Arfè, Peluso and Muliere 2019).
"""

from typing import NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.random import Generator

from bayessurv.arrays.batching import batch_size
from bayessurv.arrays.boundary import Array, Column, Matrix, namespace, on_device
from bayessurv.arrays.lookup import count_before, previous, ratio
from bayessurv.arrays.memory import block_numbers
from bayessurv.arrays.progress import progress
from bayessurv.arrays.seeds import in_shares, key_of
from bayessurv.data.counting.exits import Exits
from bayessurv.priors.course import Course
from bayessurv.priors.laws import BetaJump, BetaPiece

_DRAWS_AT_ONCE = 1000
_NUMBERS_AT_ONCE = 2**16
# Neighbours with nobody lost between them are one Dirichlet piece. Pooling lets so much be lost.
_EXACT_LOSS, _POOLED_LOSS = 1e-10, 0.05


class Split(NamedTuple):
    """Stretches and jumps in turn. `hazard` and `second` are as in `Course`."""

    time: Column
    hazard: Column
    second: Column
    log_total: Column  # Of the Dirichlet law's parameters.
    drops: Matrix  # The mean share that fails of each cause, of shape (causes, pieces).

    @classmethod
    def of(cls, course: Course, exits: Exits, shares: Column, cuts: Array | None) -> Self:
        xp, table, pieces = course.xp, course.table, course.cut_at(cuts)
        stretches, jumps = course.steps(pieces)
        stretch, jump = cast(BetaPiece, stretches.law), cast(BetaJump, jumps.law)
        lines = table.time.size
        deaths = xp.stack([exits.deaths(exits.code == k + 1, lines) for k in range(shares.size)])
        deaths = deaths[:, xp.minimum(count_before(table.time, pieces.time), lines - 1)]

        def in_turn(of_stretch: Array, of_jump: Array) -> Array:
            both = xp.stack(xp.broadcast_arrays(of_stretch, of_jump), axis=-1)
            return both.reshape(*both.shape[:-2], -1)

        hazard, second = in_turn(stretches.differences.T, jumps.differences.T)[:2]
        totals = xp.logaddexp(*stretch), xp.logaddexp(jump.log_a, xp.log(jump.deaths))
        drops = in_turn(shares[:, None], ratio(deaths, deaths.sum(axis=0))) * -xp.expm1(-hazard)
        time = xp.repeat(pieces.time, 2)
        return cls(time, hazard, xp.clip(second, 0, hazard), in_turn(*totals), drops)

    def mean(self) -> Column:
        """Of the first cause's incidence, at the end of each piece."""
        return jnp.cumsum(jnp.exp(-_before(self.hazard)) * self.drops[0])

    def variance(self) -> Column:
        """The same, by a recursion in central moments, which keeps its digits at large n."""
        drop, noise = self.drops[0], jax.nn.sigmoid(-self.log_total)
        # The second moment and the variance of survival, and its covariance with the incidence,
        # each over mean survival.
        square = jnp.exp(_before(self.second - self.hazard))
        spread = square * -jnp.expm1(-_before(self.second))
        shared = _before(drop * (spread - square * noise))
        added = 2 * shared + square * (1 - drop) * noise + spread * drop
        return jnp.maximum(jnp.cumsum(jnp.exp(-_before(self.hazard)) * drop * added), 0)

    def draw(self, words: Array, grid: Array, draws: int, pooled: bool) -> Array:
        """Survival and then the incidences at the cuts `grid`: (draws, 1 + causes, grid)."""
        cell = count_before(grid, self.time)
        if on_device(self):
            return _draw_on_device(self, cell, grid.size, words, draws)
        log_shapes, cell = _joined(self, cell, grid.size, _POOLED_LOSS if pooled else _EXACT_LOSS)
        return _draw_on_host(
            log_shapes, np.searchsorted(cell, range(grid.size), "right"), words, draws
        )


def dirichlet(log_shapes: Array, gamma: Array, exponential: Array) -> Array:
    """Shares on the first axis, from draws of Gamma(shape + 1) and of the exponential law.

    A gamma variable is G · exp(−E / shape). In logarithms that survives shapes that underflow.
    """
    xp = namespace(gamma, log_shapes)
    top, far = log_shapes.max(axis=0), 0.45 * float(np.log(np.finfo(gamma.dtype).max))
    scaled = exponential * xp.exp(xp.minimum(top - log_shapes, far))
    logs = xp.log(gamma) - (scaled - scaled.min(axis=0)) * xp.exp(xp.minimum(-top, far))
    weights = xp.exp(xp.maximum(logs - logs.max(axis=0), -2 * far)) * (log_shapes > -np.inf)
    return weights / weights.sum(axis=0)


def _before(steps: Array) -> Array:
    return previous(namespace(steps).cumsum(steps), 0)


def _log_shapes(log_total: Array, hazard: Array, drops: Array) -> Array:
    xp = namespace(drops)
    with np.errstate(divide="ignore"):
        return log_total + xp.concatenate([-hazard[None], xp.log(drops)])


def _joined(split: Split, cell: Array, cells: int, loss: float) -> tuple[Array, Array]:
    """The log shapes and the cells of the live pieces, with like neighbours in a cell as one."""
    live = (split.hazard > 0) & (cell < cells)
    _, hazard, _, log_total, drops = (x[..., live] for x in split)
    if not live.any():
        return np.zeros((1 + len(drops), 0)), cell[live]
    lost = np.abs(log_total - previous(log_total - hazard, log_total[0])).cumsum()
    opens = np.diff([cell[live], lost // loss], prepend=-1).any(axis=0)
    starts, block, before = np.flatnonzero(opens), opens.cumsum() - 1, _before(hazard)
    before = before - before[starts][block]
    drops = drops * np.exp(-before)
    drop = drops.sum(axis=0)

    def total(values: Array) -> Array:
        return np.add.reduceat(values, starts, axis=-1)

    # Each piece's total, taken back to the start of its block, counts by its drop.
    shift = ratio(total(drop * (log_total + before - log_total[starts][block])), total(drop))
    return _log_shapes(log_total[starts] + shift, total(hazard), total(drops)), cell[live][starts]


def _draw_on_host(log_shapes: Array, passed: Array, words: Array, draws: int) -> np.ndarray:
    """`passed` counts the pieces up to each time of the grid."""
    parts, pieces = log_shapes.shape
    result = np.zeros((draws, parts, passed.size))
    result[:, 0] = 1

    with progress(-(-draws // _DRAWS_AT_ONCE) * pieces, "Drawing incidences") as advance:

        def fill(random: Generator, own: np.ndarray) -> None:
            state = np.zeros((parts, 1, len(own))) + (np.arange(parts) == 0)[:, None, None]
            size = max(_NUMBERS_AT_ONCE // state.size, 1)
            for first in range(0, pieces, size):
                logs = log_shapes[:, first : first + size, None]
                shape = parts, logs.shape[1], len(own)
                gamma = random.standard_gamma(np.exp(logs) + 1, shape)
                path = dirichlet(logs, gamma, random.standard_exponential(shape))
                path = np.concatenate([state, path], axis=1)
                np.cumprod(path[0], axis=0, out=path[0])
                path[1:, 1:] *= path[0, :-1]
                np.cumsum(path[1:], axis=1, out=path[1:])
                here = slice(*np.searchsorted(passed, [first, first + size], "right"))
                own[..., here] = path[:, passed[here] - first].transpose(2, 0, 1)
                state = path[:, -1:]
                advance(shape[1])

        in_shares(fill, result, words, _DRAWS_AT_ONCE)
    return np.minimum(result, 1, out=result)


def _draw_on_device(split: Split, cell: Array, cells: int, words: Array, draws: int) -> Array:
    log_shapes = _log_shapes(split.log_total, split.hazard, split.drops)
    (parts, pieces), dtype = log_shapes.shape, log_shapes.dtype
    size = min(max(block_numbers() // (batch_size() * parts * draws), 1), pieces)
    # The last block is filled up with pieces that fall in no cell.
    log_shapes = jnp.pad(log_shapes, [(0, 0), (0, -pieces % size)], "edge")
    cell = jnp.pad(cell, (0, -pieces % size), constant_values=cells).reshape(-1, size)

    def add(state: tuple, block: tuple) -> tuple[tuple, None]:
        (survival, drops), (logs, cell, keys) = state, block
        shape = parts, size, draws
        gamma = jax.random.gamma(keys[0], jnp.exp(logs) + 1, shape, dtype)
        shares = dirichlet(logs, gamma, jax.random.exponential(keys[1], shape, dtype))
        alive = jnp.cumprod(jnp.concatenate([survival[None], shares[0]]), axis=0)
        fallen = (alive[:-1] * shares[1:]).swapaxes(0, 1)
        return (alive[-1], drops.at[cell].add(fallen, mode="drop")), None

    start = jnp.ones(draws, dtype), jnp.zeros((cells, parts - 1, draws), dtype)
    logs = log_shapes.reshape(parts, -1, size, 1).swapaxes(0, 1)
    keys = jax.random.split(key_of(words), (len(cell), 2))
    (_, drops), _ = lax.scan(add, start, (logs, cell, keys))
    incidences = jnp.minimum(jnp.cumsum(drops, axis=0), 1)
    survival = jnp.maximum(1 - incidences.sum(axis=1, keepdims=True), 0)
    return jnp.concatenate([survival, incidences], axis=1).T
