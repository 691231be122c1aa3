"""The mathematics of a neutral-to-the-right prior: what a new one writes, and what all share."""

from collections.abc import Mapping
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, Column, Scalar, is_traced, namespace
from bayessurv.arrays.checks import holds, require
from bayessurv.arrays.lookup import previous
from bayessurv.arrays.node import Node, insert_axes, note
from bayessurv.curves.hyperpriors import Unknown, unknowns
from bayessurv.data.risk_table import RiskTable
from bayessurv.distributions.families import DelayedExponential, Exponential, Parametric
from bayessurv.distributions.step_guess import StepGuess
from bayessurv.priors.laws import Law, StretchLaw
from bayessurv.priors.pieces import Cell, Pieces

# Users' priors may write or call these methods under the names on the left.
_OTHER_NAMES = {
    "_stretch": "stretch_law",
    "_jump": "jump_law",
    "_log_levy": "log_levy",
    "_log_jump_mass": "log_jump_mass",
    "_latent_law": "latent_law",
}


class LevyProcess(Node):
    """A prior under which −log S has independent increments. Write the first four methods."""

    guess: Parametric = None  # type: ignore[assignment]
    strength: Array
    members: Array | None = None  # Zeros, which only widen the batch shape.
    guess_is_fitted: bool = note(default=False)

    # The largest rise of the guess's cumulative hazard that `latent_law` allows in one cell.
    largest_latent_rise: ClassVar[float] = np.inf
    # Whether `stretch_law` and `jump_law` stay right when the guess has an atom at a cell's end.
    takes_atoms: ClassVar[bool] = False

    def __init_subclass__(cls, init: bool = True) -> None:
        super().__init_subclass__()
        for other, name in _OTHER_NAMES.items():
            setattr(cls, name, vars(cls).get(other) or getattr(cls, name))
            setattr(cls, other, getattr(cls, name))

    # One prior, in JAX, for a column of cells. `deaths` is a Python 1 where none are tied.

    def stretch_law(self, cell: Cell, at_risk: Column) -> StretchLaw:
        """The law of the increment over each cell, given so many who outlive it."""
        raise NotImplementedError

    def jump_law(self, cell: Cell, survivors: Column, deaths: Column) -> Law:
        """The law of the jump at each cell's end, given the deaths and survivors there."""
        raise NotImplementedError

    def log_levy(self, cell: Cell, z: Column) -> Array:
        """log(z ρ(z)) at each cell's end, where ρ is the Lévy density per unit of hazard."""
        raise NotImplementedError

    def log_jump_mass(self, cell: Cell, survivors: Column, deaths: Column) -> Array:
        """log ∫ (1 − exp(−z))^deaths exp(−survivors · z) ρ(z) dz."""
        raise NotImplementedError

    def log_survival_chance(self, pieces: Pieces, table: RiskTable, ties: int | None) -> Array:
        """The log prior chance that those at risk outlive every stretch."""
        cell, rises = self.cells(pieces.time)
        chances = self.stretch_law(cell, jnp.zeros_like(cell.rise)).log_laplace(pieces.at_risk)
        return jnp.sum(jnp.where(rises, chances, 0))

    def latent_law(self, cell: Cell) -> StretchLaw:
        """The prior law of each cell's increment, with a density that NUTS can use."""
        return self.stretch_law(cell, jnp.zeros_like(cell.rise))

    def change_times(self) -> Array | None:
        """Times at which the prior changes, which no cell may straddle."""
        return self.guess.time if isinstance(self.guess, StepGuess) else None

    @property
    def has_atoms(self) -> bool:
        """Whether the guess is a step curve."""
        return isinstance(self.guess, StepGuess)

    def is_valid(self) -> Scalar:
        return super().is_valid() & jnp.all((self.strength > 0) & (self.strength < jnp.inf))

    def cells(self, end: Array, start: Array | None = None) -> tuple[Cell, Array]:
        """Cells, by default end to end, and which of them have a rise.

        Cells without one are given a rise of 1, so that no law sees 0 and gradients stay finite.
        """
        ceiling = float(jnp.finfo(end.dtype).max) ** 0.75
        at_end = jnp.minimum(self.guess.cumulative_at(end), ceiling)
        if start is None:
            start, at_start = previous(end, 0), previous(at_end, 0)
        else:
            at_start = jnp.minimum(self.guess.cumulative_at(start), ceiling)
        rises = ~(at_end <= at_start)
        at_start = jnp.where(rises, at_start, at_end - 1)
        return Cell(start, end, at_start, jnp.where(rises, at_end - at_start, 1)), rises

    # The whole batch.

    def with_guess_for(self, table: RiskTable) -> Self:
        """This prior; if it has no guess, with the exponential that fits each curve's data best.

        That starts at the first entry, since the data say nothing of the time before.
        """
        if self.guess is not None:
            return self
        rate, start = each(_fitted_exponential, table)
        problem = "No exponential guess can be fitted to data without events or time at risk"
        require((rate > 0) & (rate < np.inf), problem, "Give the prior a guess.")
        guess = Exponential._build(rate=rate)
        if table.entered is not None and (is_traced(start) or not holds(start == 0)):
            guess = DelayedExponential._build(rate=rate, start=start)
        return self._replace(guess=guess, guess_is_fitted=True)

    def with_values(self, values: Mapping[str, Array]) -> Self:
        """Put values in place of the unknowns. Their common axes go in front of the batch's."""
        extra = max(map(np.ndim, values.values()), default=0)

        def fill(leaf: Array | Unknown) -> Array:
            if not isinstance(leaf, Unknown):
                return leaf[(None,) * extra]
            return namespace(values).asarray(values[leaf.name])[(..., *(None,) * leaf.ndim)]

        return jax.tree.map(fill, self)

    def padded_to(self, rank: int) -> Self:
        """With at least `rank` batch axes, so that an axis of draws can go in front of them."""
        return insert_axes(self, 0, max(rank - self._rank, 0))

    def spread_over(self, shape: tuple[int, ...]) -> Self:
        """With this batch shape, so that each member gets draws of its own."""
        return self._replace(members=np.zeros(shape))

    @property
    def unknowns(self) -> list[Unknown]:
        return unknowns(self)


def _fitted_exponential(table: RiskTable) -> tuple[Array, Array]:
    exposure = jnp.sum(table.at_risk * (table.time - previous(table.time, 0)))
    return table.deaths.sum() / exposure, table.start
