"""What every neutral-to-the-right prior shares, and what a new one must supply."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, is_traced, namespace
from bayessurv.arrays.checks import holds, require
from bayessurv.arrays.lookup import previous
from bayessurv.arrays.node import Node, insert_axes, note
from bayessurv.arrays.seeds import Seed
from bayessurv.curves.draws import Draws
from bayessurv.curves.foreign import as_distribution
from bayessurv.curves.parametric import DelayedExponential, Exponential, Parametric, show
from bayessurv.curves.unknown import Unknown, parameter, unknowns
from bayessurv.data.risk_table import RiskTable
from bayessurv.priors.exact import sample_prior
from bayessurv.priors.laws import Law, StretchLaw
from bayessurv.priors.pieces import Cell, Pieces
from bayessurv.priors.posterior import Posterior


class Prior(Node):
    """A prior under which −log S has independent increments, and E S(t) is the guess.

    Attributes
    ----------
    guess : curve or None
    strength : array
    """

    guess: Parametric = None  # type: ignore[assignment]
    strength: Array
    members: Array | None = None  # Zeros, which only widen the batch shape.
    guess_is_fitted: bool = note(False)

    # The largest rise of the guess's cumulative hazard that `_latent_law` allows in one cell.
    _largest_latent_rise: ClassVar[float] = np.inf

    def __init__(self, guess: Any = None, strength: ArrayLike = 1.0) -> None:
        super().__init__(guess=as_guess(guess), strength=parameter(strength, "strength"))

    def posterior(self, data: ArrayLike, event: ArrayLike = None, **columns: Any) -> Posterior:
        """The closed-form posterior given right-censored data (Ferguson and Phadia 1979).

        Parameters
        ----------
        data : Lifetimes, RiskTable, or times of shape (*batch, n)
        event : array of shape (*batch, n), optional
            With `**columns`, the other arguments of `Lifetimes`, when `data` is an array of times.

        Returns
        -------
        Posterior
            A curve whose shape is that of the data and groups, broadcast with the prior's.
        """
        return Posterior._fit(self, data, event, columns)

    def sample(self, times: ArrayLike = None, draws: int = 4000, seed: Seed = None) -> Draws:
        """Exact draws from the prior, hyperpriors included.

        Parameters
        ----------
        times : array of shape (times,), optional
            Where the draws are exact. By default, a grid up to the guess's 99.9th percentile.
        draws : int
        seed : int or JAX key, optional

        Returns
        -------
        Draws
            Of shape (draws, *prior.shape).
        """
        return sample_prior(self, times, draws, seed)

    def __repr__(self) -> str:
        guess = "an exponential fitted to the data" if self.guess is None else repr(self.guess)
        fitted = " fitted to the data" if self.guess_is_fitted else ""
        return f"{type(self).__name__}(guess={guess}{fitted}, strength={show(self.strength)})"

    # One prior, in JAX, for a column of cells. `deaths` is a Python 1 where none are tied.

    def _stretch(self, cell: Cell, at_risk: Array) -> StretchLaw:
        """The law of the increment over each cell, given so many who outlive it."""
        raise NotImplementedError

    def _jump(self, cell: Cell, survivors: Array, deaths: Array) -> Law:
        """The law of the jump at each cell's end, given the deaths and survivors there."""
        raise NotImplementedError

    def _log_levy(self, cell: Cell, z: Array) -> Array:
        """log(z ρ(z)) at each cell's end, where ρ is the Lévy density per unit of hazard."""
        raise NotImplementedError

    def _log_jump_mass(self, cell: Cell, survivors: Array, deaths: Array) -> Array:
        """log ∫ (1 − exp(−z))^deaths exp(−survivors · z) ρ(z) dz."""
        raise NotImplementedError

    def _log_survival_chance(self, pieces: Pieces, table: RiskTable, ties: int | None) -> Array:
        """The log prior chance that those at risk outlive every stretch."""
        cell, rises = self._cells(pieces.time)
        chances = self._stretch(cell, jnp.zeros_like(cell.rise)).log_laplace(pieces.at_risk)
        return jnp.sum(jnp.where(rises, chances, 0))

    def _latent_law(self, cell: Cell) -> StretchLaw:
        """The prior law of each cell's increment, with a density that NUTS can use."""
        return self._stretch(cell, jnp.zeros_like(cell.rise))

    def _breaks(self) -> Array | None:
        """Times at which the prior changes, which no cell may straddle."""
        return None

    def _valid(self) -> Array:
        return super()._valid() & jnp.all((self.strength > 0) & (self.strength < jnp.inf))

    def _cells(self, end: Array, start: Array | None = None) -> tuple[Cell, Array]:
        """Cells, by default end to end, and which of them have a rise.

        Cells without one are given a rise of 1, so that no law sees 0 and gradients stay finite.
        """
        ceiling = float(jnp.finfo(end.dtype).max) ** 0.75
        at_end = jnp.minimum(self.guess._cumulative(end), ceiling)
        if start is None:
            start, at_start = previous(end, 0), previous(at_end, 0)
        else:
            at_start = jnp.minimum(self.guess._cumulative(start), ceiling)
        rises = ~(at_end <= at_start)
        at_start = jnp.where(rises, at_start, at_end - 1)
        return Cell(start, end, at_start, jnp.where(rises, at_end - at_start, 1)), rises

    # The whole batch.

    def _with_guess_for(self, table: RiskTable) -> Self:
        """This prior; if it has no guess, with the exponential that fits each curve's data best.

        That starts at the first entry, since the data say nothing of the time before.
        """
        if self.guess is not None:
            return self
        rate = each(_events_per_time, table)
        problem = "No exponential guess can be fitted to data without events or time at risk"
        require((rate > 0) & (rate < np.inf), problem, "Give the prior a guess.")
        guess = Exponential._build(rate=rate)
        if table.entered is not None:
            start = each(_first_entry, table)
            if is_traced(start) or not holds(start == 0):
                guess = DelayedExponential._build(rate=rate, start=start)
        return self._replace(guess=guess, guess_is_fitted=True)

    def _with_values(self, values: dict[str, Array]) -> Self:
        """Put values in place of the unknowns. Their common axes go in front of the batch's."""
        extra = max(map(np.ndim, values.values()), default=0)

        def fill(leaf: Any) -> Array:
            if not isinstance(leaf, Unknown):
                return leaf[(None,) * extra]
            return namespace(values).asarray(values[leaf.name])[(..., *(None,) * leaf.ndim)]

        return jax.tree.map(fill, self)

    def _padded_to(self, rank: int) -> Self:
        """With at least `rank` batch axes, so that an axis of draws can go in front of them."""
        return insert_axes(self, 0, max(rank - self._rank, 0))

    def _spread_over(self, shape: tuple[int, ...]) -> Self:
        """With this batch shape, so that each member gets draws of its own."""
        return self._replace(members=np.zeros(shape))

    @property
    def _unknowns(self) -> list[Unknown]:
        return unknowns(self)


def as_guess(guess: Any) -> Parametric | None:
    if guess is None:
        return None
    if isinstance(guess, int | float):
        raise ValueError(
            f"guess must be a distribution such as bs.Exponential(rate=0.1); got {guess!r}. The "
            "strength is the second argument."
        )
    return as_distribution(guess, "guess")


def _events_per_time(table: RiskTable) -> Array:
    return table.deaths.sum() / jnp.sum(table.at_risk * (table.time - previous(table.time, 0)))


def _first_entry(table: RiskTable) -> Array:
    return table._first_entry
