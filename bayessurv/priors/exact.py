"""Exact draws: cut time at the data and at the grid, and draw every piece."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.batching import Columns, Scalars, batch_max, each
from bayessurv.arrays.boundary import (
    Array,
    ArrayLike,
    namespace,
    pad_points,
    require_memory,
)
from bayessurv.arrays.checks import whole_number
from bayessurv.arrays.lookup import at_or_before, count_before
from bayessurv.arrays.node import broadcast_shapes
from bayessurv.arrays.seeds import Seed, branch, seed_words, streams
from bayessurv.curves import grids
from bayessurv.curves.draws import Draws, Origin
from bayessurv.curves.steps import StepCurve
from bayessurv.data.risk_table import RiskTable
from bayessurv.priors.laws import Law
from bayessurv.priors.pieces import Pieces

if TYPE_CHECKING:
    from bayessurv.priors.prior import Prior

# Random numbers in one block of pieces: enough to keep the cores busy, and within their caches.
_BLOCK_NUMBERS = 2**17


def sample(
    prior: Prior,
    table: RiskTable | None,
    times: ArrayLike,
    draws: int,
    seed: Seed,
    name: str,
    values: dict[str, Array] | None = None,
) -> Draws:
    """Draws from a posterior, or without a table from the prior.

    With `values`, each draw has its own values of the prior's unknowns.
    """
    grid, words = grids.as_grid(times), seed_words(seed, prior, table, times)
    survival = draw_survival(prior, table, grid, whole_number(draws, "draws"), words, values)
    return as_draws(survival, grid, table, words, name)


def draw_survival(
    prior: Prior,
    table: RiskTable | None,
    grid: Array,
    draws: int,
    words: Array,
    values: dict[str, Array] | None = None,
    after: Array = None,
) -> Array:
    """Survival of shape (draws, *batch, padded grid), given that it is 1 up to `after`."""
    table = RiskTable._empty() if table is None else table
    shape = broadcast_shapes(prior.shape, table.shape, np.shape(after))
    way_out = "Ask for fewer draws or fewer times, or sample a slice of the batch at a time."
    require_memory((draws, *shape, grid.size), "The draws", way_out)
    # A spare time costs little beside a piece, and a compilation of the sampler costs much.
    padded = pad_points(grid, draws * math.prod(shape) // 8)
    if values:
        prior, shape = prior._padded_to(len(shape))._with_values(values), (draws, *shape)
    keys, count = Columns(value=streams(words, shape)), 1 if values else draws
    rows = table.time.shape[-1] + padded.size
    work = 2 * count * padded.size + 8 * min(_BLOCK_NUMBERS, count * rows) + 16 * rows
    start = None if after is None else Scalars(value=after)
    survival = each(_draw, prior, table, keys, padded, start, draws=count, work=work)
    return survival[..., 0, :] if values else namespace(survival).moveaxis(survival, -2, 0)


def as_draws(
    survival: Array, grid: Array, table: RiskTable | None, words: Array, name: str
) -> Draws:
    """Wrap survival of shape (draws, *batch, at least the grid's length)."""
    xp, spare = namespace(grid), survival.shape[-1] - grid.size
    time = xp.concatenate([grid, xp.repeat(grid[-1:], spare)])
    curves = StepCurve(time=time, values=survival, table=table, tail="grid", name=name)
    return Draws(curves=curves, grid=grid, stream=streams(words, survival.shape[1:-1]), name=name)


def sample_prior(prior: Prior, times: ArrayLike, draws: int, seed: Seed) -> Draws:
    if prior.guess is None:
        raise ValueError(
            "This prior has no guess until it meets data. Give it one to draw from it."
        )
    words = seed_words(seed, prior, times)
    count, keys = whole_number(draws, "draws"), streams(words, (len(prior._unknowns),), purpose=1)
    values = {u.name: u.draw(key, count) for u, key in zip(prior._unknowns, keys, strict=True)}
    if times is None:
        guess = prior._with_values({n: np.median(v) for n, v in values.items()}).guess
        shares = np.linspace(0, 0.999, 257)[1:]
        quantiles = guess.quantile(shares).reshape(-1, shares.size)
        xp = namespace(quantiles)
        times = xp.concatenate([quantiles.min(axis=0), grids.even_steps(quantiles.max(), 256)])
    drawn = sample(prior, None, times, draws, words, "Prior draws", values)
    return drawn._replace(origin=Origin(prior=prior, parameters=values))


def _draw(
    prior: Prior, table: RiskTable, words: Array, grid: Array, after: Array, draws: int
) -> Array:
    pieces = Pieces.of(table, prior._breaks(), grid, None if after is None else after[None])
    cell, rises = prior._cells(pieces.time)
    slot = count_before(grid, pieces.time)
    valid = prior._valid() & table._valid() & jnp.all(grid >= 0)
    wanted = (slot < grid.size) & table._valid()
    if after is not None:
        wanted &= ~at_or_before(pieces.time, after)
    died = pieces.deaths > 0
    stretch = prior._stretch(cell, pieces.at_risk)
    jump = prior._jump(cell, pieces.survivors, jnp.where(died, pieces.deaths, 1))
    total = jnp.zeros((grid.size, draws), grid.dtype)
    total = _add_pieces(
        total,
        branch(words, "stretch"),
        stretch,
        wanted & (cell.end > cell.start),
        jnp.where(rises, slot, grid.size),
    )
    # In order of their deaths, so that few blocks have to deal with ties.
    total = _add_pieces(total, branch(words, "jump"), jump, wanted & died, slot, pieces.deaths)
    return jnp.where(valid, jnp.exp(-jnp.cumsum(total, axis=0)), jnp.nan).T


def _add_pieces(
    total: Array, key: Array, law: Law, live: Array, slot: Array, sort_by: Array = 0
) -> Array:
    """Add each live piece to its slot, a block at a time: memory is that of the result."""
    slots, draws = total.shape
    size = min(max(_BLOCK_NUMBERS // draws, 1), live.size)
    order, count = jnp.argsort(jnp.where(live, sort_by, jnp.inf)), live.sum(dtype=jnp.int32)

    def add(turn: Array, total: Array) -> Array:
        place = turn * size + jnp.arange(size, dtype=jnp.int32)
        real = place < count
        row = order[jnp.where(real, place, 0)]
        block: Any = jax.tree.map(lambda x: jnp.broadcast_to(x, live.shape)[row, None], law)
        values = block.sample(branch(key, "block", turn), draws)
        return total.at[jnp.where(real, slot[row], slots)].add(values, mode="drop")

    return lax.fori_loop(jnp.int32(0), batch_max((count + size - 1) // size), add, total)
