"""Exact draws: cut time at the data and at the grid, and draw every piece."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays import boundary
from bayessurv.arrays.batching import batch_max, batch_size, each, each_on_host
from bayessurv.arrays.boundary import Array, ArrayLike, Column
from bayessurv.arrays.checks import whole_number
from bayessurv.arrays.lookup import at_or_before, count_before
from bayessurv.arrays.memory import block_numbers
from bayessurv.arrays.node import without_notes
from bayessurv.arrays.seeds import Seed, branch, seed_words, streams
from bayessurv.arrays.selection import members
from bayessurv.curves import grids
from bayessurv.curves.draws import Draws, Origin
from bayessurv.curves.steps import StepCurve
from bayessurv.data.risk_table import RiskTable
from bayessurv.priors import host_draws, spacing
from bayessurv.priors.course import Course, Process
from bayessurv.priors.laws import Law
from bayessurv.priors.levy import LevyProcess
from bayessurv.priors.pieces import Pieces

Result = TypeVar("Result")

# The fewest random numbers in a member's block: enough to keep a CPU's cores busy.
_BLOCK_NUMBERS = 2**17
# Up to so many numbers, all members are drawn at all of their times, so that each is exact there.
_SHARED_NUMBERS = 2**25
# With more members than so many a draw, compiling one sampler beats a loop over them.
_MEMBERS_PER_DRAW = 32
WAY_OUT = "Ask for fewer draws or fewer times, or sample a slice of the batch at a time."


class Sampler(NamedTuple):
    """One member's random stream, how many draws it takes, and whether it pools like pieces."""

    words: Array
    draws: int
    pooled: bool

    def survival(self, course: Course, grid: Array) -> Array:
        """At sorted times, of shape (draws, times)."""
        if boundary.on_device(self.words):
            return _draw(course.prior, course.table, self.words, grid, course.after, self.draws)
        return host_draws.draw(course, self.words, grid, self.draws, self.pooled)


DrawQuestion = Callable[[Course, Sampler, Array], Array]


def drawn(
    question: DrawQuestion, process: Process, points: Array, draws: int, words: Array, pooled: bool
) -> Array:
    """Each draw's answer to a question, of shape (draws, *batch, points).

    `points` is one column for all members, or has one for each.
    """
    shape, stays = process.shape, boundary.on_device(process, points, words)
    boundary.require_memory((draws, *shape, points.shape[-1]), "The draws", WAY_OUT, stays)
    args = process, streams(words, shape), points
    static: dict[str, Any] = {"question": question, "draws": draws, "pooled": pooled}
    if boundary.on_host(args) and math.prod(shape) <= _MEMBERS_PER_DRAW * draws:
        answers = each_on_host(_answer, *args, **static)
    else:
        rows = process.table.time.shape[-1] + points.shape[-1]
        kept = points.shape[-1] + (question is not _on_grid) * 4 * spacing.FEW_STEPS
        work = (
            2 * draws * kept
            + 8 * min(max(_BLOCK_NUMBERS, block_numbers()), draws * rows)
            + 16 * rows
        )
        answers = each(_answer, *args, work=work, **static)
    return boundary.namespace(answers).moveaxis(answers, -2, 0)


def _answer(
    process: Process,
    words: Column,
    points: Column,
    question: DrawQuestion,
    draws: int,
    pooled: bool,
) -> Array:
    return question(Course(process), Sampler(words, draws, pooled), points)


def _on_grid(course: Course, sampler: Sampler, grid: Array) -> Array:
    return sampler.survival(course, grid + course.origin)


def by_member(kernel: Callable[..., Result], process: Process, *args: object) -> Result:
    """A closed-form kernel over a process: at once for a few NumPy members, and else compiled."""
    if boundary.on_host(process, args) and math.prod(process.shape) <= _MEMBERS_PER_DRAW:
        return each_on_host(kernel, process, *args)
    return each(kernel, process, *args, work=64 * (process.table.time.shape[-1] + 256))


def sample(
    process: Process,
    table: RiskTable | None,
    times: ArrayLike | None,
    end: Callable[[], Array],
    draws: int,
    seed: Seed,
    name: str,
) -> Draws:
    """Exact draws at `times`, or by default on each member's own grid up to `end()`."""
    words, draws = seed_words(seed, process, times), whole_number(draws, "draws")
    if times is not None:
        grid = grids.as_grid(times)
        boundary.require_memory((draws, *process.shape, grid.size), "The draws", WAY_OUT)
        time = _padded(grid, draws * math.prod(process.shape))
        return as_draws(
            drawn(_on_grid, process, time, draws, words, False), grid, table, words, name
        )
    own = _own_grids(process, end())
    shared = grids.as_grid(own)
    if math.prod(process.shape) == 1 or draws * own[..., 0].size * shared.size <= _SHARED_NUMBERS:
        time = _padded(shared, draws * math.prod(process.shape))
    else:
        time, shared = own, grids.knot_grid(own)
    curves = StepCurve(
        time=time, values=drawn(_on_grid, process, time, draws, words, False), table=table,
        centres=by_member(_centres, process, time), tail="grid", name=name,
    )  # fmt: skip
    return Draws(curves=curves, grid=shared, stream=streams(words, process.shape), name=name)


def _padded(grid: Array, copies: int) -> Array:
    """Questions to the draws are compiled for their length, so it should be one of a few."""
    return boundary.pad_points(grid, copies // 8)


def _own_grids(process: Process, end: Array) -> Array:
    """Of shape (*batch, times); a shorter grid repeats its last time."""
    if boundary.on_device(process, end):
        return each(_own_grid, process, end)
    own = [_own_grid(member, end) for member in members(without_notes(process))]
    size = boundary.padded_size(max(grid.size for grid in own), copies=2**19)
    padded = [np.pad(grid, (0, size - grid.size), "edge") for grid in own]
    return np.reshape(padded, (*process.shape, size))


def _own_grid(process: Process, end: Array) -> Array:
    grid = spacing.own_grid(Course(process), end + process.origin) - process.origin
    # Time 0 is left out where nothing falls there, as every draw is then 1.
    died_at_once = (process.table.time[0] == 0) & (process.table.deaths[0] > 0)
    return grid if boundary.on_device(grid) or died_at_once or end == 0 else grid[grid > 0]


def _centres(process: Process, grid: Column) -> Array:
    return spacing.centres(Course(process), grid + process.origin) - process.origin


def draw_survival(
    prior: LevyProcess,
    table: RiskTable | None,
    grid: Array,
    draws: int,
    words: Array,
    values: Mapping[str, Array] | None = None,
    after: Array | None = None,
) -> Array:
    """Survival of shape (draws, *batch, padded grid), given that it is 1 up to `after`.

    With `values`, each draw has its own values of the prior's unknowns.
    """
    process = Process.of(prior, table, after)
    time = _padded(grid, draws * math.prod(process.shape))
    if not values:
        return drawn(_on_grid, process, time, draws, words, False)
    prior = prior.padded_to(process._rank).with_values(values)
    return drawn(_on_grid, Process.of(prior, table, after), time, 1, words, False)[0]


def as_draws(
    survival: Array, grid: Array, table: RiskTable | None, words: Array, name: str
) -> Draws:
    """Wrap survival of shape (draws, *batch, at least the grid's length)."""
    xp, spare = boundary.namespace(grid), survival.shape[-1] - grid.size
    time = xp.concatenate([grid, xp.repeat(grid[-1:], spare)])
    curves = StepCurve(time=time, values=survival, table=table, tail="grid", name=name)
    return Draws(curves=curves, grid=grid, stream=streams(words, survival.shape[1:-1]), name=name)


def sample_prior(prior: LevyProcess, times: ArrayLike | None, draws: int, seed: Seed) -> Draws:
    if prior.guess is None:
        raise ValueError(
            "This prior has no guess until it meets data. Give it one to draw from it."
        )
    words, name = seed_words(seed, prior, times), "Prior draws"
    count, keys = whole_number(draws, "draws"), streams(words, (len(prior.unknowns),), purpose=1)
    values = {u.name: u.draw(key, count) for u, key in zip(prior.unknowns, keys, strict=True)}
    typical = prior.with_values({n: np.median(v) for n, v in values.items()})

    def end() -> Array:
        return typical.guess.quantile(0.999).max()

    if values:
        grid = grids.as_grid(_own_grids(Process.of(typical), end()) if times is None else times)
        survival = draw_survival(prior, None, grid, count, words, values)
        drawn = as_draws(survival, grid, None, words, name)
    else:
        drawn = sample(Process.of(prior), None, times, end, count, words, name)
    return drawn._replace(origin=Origin(prior=prior, parameters=values))


def _draw(
    prior: LevyProcess, table: RiskTable, words: Array, grid: Array, after: Array, draws: int
) -> Array:
    pieces = Pieces.of(table, prior.change_times(), grid, jnp.maximum(after, 0)[None])
    cell, rises = prior.cells(pieces.time)
    slot = count_before(grid, pieces.time)
    valid = prior.is_valid() & table.is_valid() & jnp.all(grid >= 0)
    wanted = (slot < grid.size) & table.is_valid() & ~at_or_before(pieces.time, after)
    died = pieces.deaths > 0
    stretch = prior.stretch_law(cell, pieces.at_risk)
    jump = prior.jump_law(cell, pieces.survivors, jnp.where(died, pieces.deaths, 1))
    total: Array = jnp.zeros((grid.size, draws), grid.dtype)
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
    total: Array, key: Array, law: Law, live: Array, slot: Array, sort_by: Array | int = 0
) -> Array:
    """Add each live piece to its slot, a block at a time: memory is that of the result."""
    slots, draws = total.shape
    numbers = max(_BLOCK_NUMBERS, block_numbers() // batch_size())
    size = min(max(numbers // draws, 1), live.size)
    order, count = jnp.argsort(jnp.where(live, sort_by, jnp.inf)), live.sum(dtype=jnp.int32)

    def add(turn: jax.Array, total: jax.Array) -> jax.Array:
        place = turn * size + jnp.arange(size, dtype=jnp.int32)
        real = place < count
        row = order[jnp.where(real, place, 0)]
        block: Law = jax.tree.map(lambda x: jnp.broadcast_to(x, live.shape)[row, None], law)
        values = block.sample(branch(key, "block", turn), draws)
        return total.at[jnp.where(real, slot[row], slots)].add(values, mode="drop")

    return lax.fori_loop(jnp.int32(0), batch_max((count + size - 1) // size), add, total)
