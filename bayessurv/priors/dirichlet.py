"""The Dirichlet process."""

from typing import ClassVar

import jax.numpy as jnp

from bayessurv.arrays.boundary import Array, Column
from bayessurv.arrays.lookup import following
from bayessurv.data.risk_table import RiskTable
from bayessurv.distributions.step_guess import moment_before
from bayessurv.priors import special
from bayessurv.priors.laws import BetaJump, BetaPiece
from bayessurv.priors.pieces import Cell, Pieces, by_count
from bayessurv.priors.prior import Prior


class DirichletProcess(Prior, init=False):
    """The Dirichlet process (Ferguson 1973; under censoring, Susarla and Van Ryzin 1976).

    At n = 100 and a strength of 5, a guess three times off lowers coverage by a few points. If the
    guess is that doubtful, keep the strength near 1.

    Parameters
    ----------
    guess : curve, or SciPy or NumPyro distribution, optional
        The prior mean: a continuous distribution on the positive line, or a step curve such as an
        earlier study's Kaplan-Meier. By default, an exponential is fitted to each curve's data.
    strength : positive number, array of shape (*batch,), or NumPyro distribution
        The number of observations that the guess is worth. A distribution makes it unknown, for
        `mcmc` to sample.
    """

    # An atom A at a death time counts in the stretch before it, and that is exact: with r survivors
    # and d deaths, Beta(a + r + d, A) · Beta(a + r, d) is Beta(a + r, d + A).
    takes_atoms: ClassVar[bool] = True

    def _strength_at(self, t: Column) -> Column:
        return self.strength

    def _log_mass_beyond(self, cell: Cell, at: Column) -> Array:
        """log(strength · guess) at each cell's end, with the strength in force `at`."""
        return jnp.log(self._strength_at(at)) - (cell.hazard + cell.rise)

    def _log_mass_after_jump(self, cell: Cell) -> Array:
        """With atoms, a jump must have the strength of the stretch that holds its atom."""
        return self._log_mass_beyond(cell, moment_before(cell.end) if self.has_atoms else cell.end)

    def stretch_law(self, cell: Cell, at_risk: Column) -> BetaPiece:
        at_start = jnp.log(self._strength_at(cell.start)) - cell.hazard
        inside = at_start + jnp.log(-jnp.expm1(-cell.rise))
        beyond = self._log_mass_beyond(cell, cell.start)
        return BetaPiece(special.log_plus(beyond, at_risk), inside)

    def jump_law(self, cell: Cell, survivors: Column, deaths: Column) -> BetaJump:
        log_a = special.log_plus(self._log_mass_after_jump(cell), survivors)
        return BetaJump(log_a, deaths)

    def log_levy(self, cell: Cell, z: Column) -> Array:
        log_mass = self._log_mass_after_jump(cell)
        return log_mass - jnp.exp(log_mass) * z - special.log_damping(z)

    def log_jump_mass(self, cell: Cell, survivors: Column, deaths: Column) -> Array:
        log_a = self.jump_law(cell, survivors, deaths).log_a
        return self._log_mass_beyond(cell, cell.end) + special.log_beta(log_a, deaths)

    def log_survival_chance(self, pieces: Pieces, table: RiskTable, ties: int | None) -> Array:
        if self.change_times() is not None or table.entered is not None:
            return super().log_survival_chance(pieces, table, ties)
        # The stretches' gamma functions telescope, leaving one factor for each row that exits.
        # That makes the gradient, on which a collapsed NUTS run lives, several times cheaper.
        cell, _ = self.cells(pieces.time)
        staying = special.log_plus(
            self._log_mass_beyond(cell, cell.end), following(pieces.at_risk, 0)
        )
        exits = by_count(special.log_rising_from, table.deaths + table.censored, ties, staying)
        return exits.sum() - special.log_rising_from(
            jnp.log(self._strength_at(jnp.zeros(()))), table.size
        )
