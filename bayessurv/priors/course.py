"""One posterior's course in time: the laws of its pieces, and the moments that they add up to.

The same code runs traced, in JAX, and at once, in NumPy. In NumPy only the prior's own formulas are
compiled, for one fixed length, so that no other data, grid or question compiles them again.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays import lookup
from bayessurv.arrays.boundary import Array, namespace, on_device, run
from bayessurv.arrays.node import Node, static
from bayessurv.curves.numerics import LANDMARK_RISES
from bayessurv.data.risk_table import RiskTable
from bayessurv.distributions.step_guess import moment_before
from bayessurv.priors.laws import Law
from bayessurv.priors.levy import LevyProcess
from bayessurv.priors.pieces import Pieces, by_count

Result = TypeVar("Result")

_PIECES_AT_ONCE = 1024
_FEW_TIES = 128
# Past this rise of the guess's hazard, hardly a draw is left above any share that is asked.
_LAST_RISE = 16.0
_FAR_RISE = 64.0
_STEPS_IN_DATA, _STEPS_PAST_DATA = 128, 512


class Process(Node):
    """A prior given a risk table, for those who outlive `after`, with time counted from `origin`.

    An `after` of −1 conditions on nothing, so that deaths at time 0 count.
    """

    prior: LevyProcess
    table: RiskTable
    after: Array
    origin: Array
    ties: int | None = static(default=None)

    @classmethod
    def of(
        cls, prior: LevyProcess, table: RiskTable | None = None, after: Array | None = None
    ) -> Self:
        table = RiskTable.empty() if table is None else table
        after = np.full((), -1.0) if after is None else after
        return cls(prior=prior, table=table, after=after, origin=np.zeros(()))

    def given(self, age: Array, restart: bool) -> Self:
        """For those who outlive `age`, which counts from the origin; `restart` moves that there."""
        reached = self.origin + age
        after = namespace(self, age).maximum(self.after, reached)
        return self._replace(after=after, origin=reached if restart else self.origin)


class Steps(NamedTuple):
    """Pieces of Y = −log S: their laws, and their `differences` of shape (pieces, 4)."""

    law: Law
    differences: Array


class Landmarks(NamedTuple):
    """Times that follow the guess: `gentle` for quadrature, the others for grids."""

    gentle: Array
    in_data: Array
    past_data: Array
    far: Array
    support_end: Array


class Course:
    """One member of a `Process`. Its methods count time as the prior does, not from `origin`.

    Moments come as differences of L(k) = log E S^k at 0: the cumulative hazard −L(1) of the mean
    curve, and the second to fourth differences, which are nearly the cumulants of log S. They are
    taken piece by piece and then added, which keeps their digits at large n.
    """

    def __init__(self, process: Process) -> None:
        self.prior, self.table, self.after = process.prior, process.table, process.after
        self.origin, self.xp = process.origin, namespace(process)
        self.start = self.xp.maximum(self.after, 0)
        self.last = self.xp.maximum(self.table.last, self.start)
        self.ties = process.ties if on_device(process) else _host_ties(self.table)

    @functools.cached_property
    def pieces(self) -> Pieces:
        return self.cut_at(None)

    @functools.cached_property
    def running(self) -> Array:
        """The differences at the end of each of `pieces`."""
        stretches, jumps = self.steps(self.pieces)
        return self.xp.cumsum(stretches.differences + jumps.differences, axis=0).T

    def cut_at(self, times: Array | None) -> Pieces:
        """The pieces between the data and `times`. Those up to `after` have nothing in them."""
        pieces = Pieces.of(self.table, self.prior.change_times(), self.start[None], times)
        early = lookup.at_or_before(pieces.time, self.after)
        time = self.xp.where(early, self.start, pieces.time)
        return pieces._replace(time=time, deaths=self.xp.where(early, 0, pieces.deaths))

    def steps(self, pieces: Pieces) -> tuple[Steps, Steps]:
        """Each piece's stretch, and the jump at its end."""
        ends = lookup.previous(pieces.time, self.start), pieces.time
        counts = pieces.survivors, pieces.deaths
        stretches = _by_piece(_stretches, self.prior, *ends, pieces.at_risk)
        return stretches, _by_piece(_jumps, self.prior, *ends, *counts, ties=self.ties)

    def differences(self, t: Array, just_before: bool = False) -> Array:
        """Of shape (4, *t.shape), at times `t` or just before them."""
        time, flat = self.pieces.time, self.xp.maximum(t.ravel(), self.start)
        passed = (lookup.count_before if just_before else lookup.count_through)(time, flat)
        if just_before and self.prior.has_atoms:
            flat = self.xp.maximum(moment_before(flat), self.start)
        start = self.xp.minimum(lookup.after_rows(time, passed, self.start), flat)
        at_risk = lookup.next_row(self.pieces.at_risk, passed, 0)
        rest = _by_piece(_stretches, self.prior, start, flat, at_risk).differences.T
        return (lookup.after_rows(self.running, passed, 0) + rest).reshape(4, *t.shape)

    def landmarks(self, end: Array) -> Landmarks:
        """Up to `end`, which may be infinite."""
        return run(_landmarks, self.prior, self.start, self.last, end, small=True)


def variance_of(hazard: Array, second: Array) -> Array:
    """Of survival. A plain difference of its moments would lose its digits at large n."""
    xp = namespace(hazard)
    second = xp.clip(second, 0, hazard)
    return xp.exp(second - 2 * hazard) * -xp.expm1(-second)


def raw_moments(differences: np.ndarray) -> np.ndarray:
    """E S², E S³ and E S⁴, by Newton's formula."""
    binomials = np.array([[-2, 1, 0, 0], [-3, 3, 1, 0], [-4, 6, 4, 1]])
    alive = np.isfinite(differences[0])
    return np.exp(np.tensordot(binomials, np.where(alive, differences, 0), 1)) * alive


def _host_ties(table: RiskTable) -> int | None:
    tied = np.count_nonzero(~np.isin(table.deaths, (0, 1)))
    return None if tied > _FEW_TIES else _FEW_TIES * bool(tied)


def _by_piece(
    kernel: Callable[..., Result], prior: LevyProcess, *columns: Array, **static: int | None
) -> Result:
    if on_device(prior, columns):
        return kernel(prior, *columns, **static)
    size = columns[0].size
    padded = np.zeros((len(columns), -(-size // _PIECES_AT_ONCE), _PIECES_AT_ONCE))
    padded.reshape(len(columns), -1)[:, :size] = columns
    parts = [run(kernel, prior, *part, small=True, **static) for part in padded.swapaxes(0, 1)]
    return jax.tree.map(lambda *chunks: np.concatenate(chunks)[:size], *parts)


def _differences(law: Law) -> list[Array]:
    first, second, third, fourth = (law.log_moment(order) for order in (1, 2, 3, 4))
    fourth += 6 * second - 4 * (third + first)
    return [-first, second - 2 * first, third - 3 * (second - first), fourth]


def _spelt_out(law: Law, shape: tuple[int, ...]) -> Law:
    return jax.tree.map(lambda parameter: jnp.broadcast_to(parameter, shape), law)


def _stretches(prior: LevyProcess, start: Array, end: Array, at_risk: Array) -> Steps:
    cell, rises = prior.cells(end, start)
    law = prior.stretch_law(cell, at_risk)
    differences = jnp.where(rises, jnp.stack(_differences(law)), 0)
    return Steps(_spelt_out(law, end.shape), differences.T)


def _jumps(
    prior: LevyProcess, start: Array, end: Array, survivors: Array, deaths: Array, ties: int | None
) -> Steps:
    cell, _ = prior.cells(end, start)
    law = prior.jump_law(cell, survivors, jnp.where(deaths > 0, deaths, 1))
    differences = by_count(
        lambda *at: jnp.stack(_differences(prior.jump_law(*at))), deaths, ties, cell, survivors
    )
    return Steps(_spelt_out(law, end.shape), differences.T)


def _landmarks(prior: LevyProcess, start: Array, last: Array, end: Array) -> Landmarks:
    guess, dtype = prior.guess, start.dtype
    end = jnp.minimum(end, float(np.sqrt(np.finfo(dtype).max)))
    last = jnp.minimum(last, end)
    first, second, third = guess.cumulative_at(jnp.stack([start, last, end]))

    def quadratic(low: Array, high: Array, count: int) -> Array:
        """Equal steps in the root of the hazard are about equal steps in standard deviations."""
        shares = np.linspace(0, 1, count + 1, dtype=dtype)[1:] ** 2
        return low + jnp.fmin(high - low, _LAST_RISE) * shares

    rises = LANDMARK_RISES.astype(dtype)
    levels = [
        jnp.concatenate([first + rises, second + rises]),
        quadratic(first, second, _STEPS_IN_DATA),
        quadratic(second, third, _STEPS_PAST_DATA),
        jnp.stack([second + _FAR_RISE, second + np.inf]),
    ]
    found = guess.time_at_hazard(jnp.concatenate(levels))
    times = jnp.fmax(jnp.fmin(found, end), start)
    gentle, in_data, past_data, far = jnp.split(times, np.cumsum([x.size for x in levels[:-1]]))
    gentle = jnp.concatenate([gentle, jnp.clip(guess.knots(), start, end)])
    in_data, far = jnp.minimum(in_data, last), jnp.maximum(far[0], last)
    return Landmarks(gentle, in_data, past_data, far, found[-1])
