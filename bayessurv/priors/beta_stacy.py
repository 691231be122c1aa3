"""The beta-Stacy process."""

import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, Column, namespace
from bayessurv.arrays.checks import positive, require
from bayessurv.arrays.lookup import count_through
from bayessurv.arrays.node import Node, column
from bayessurv.arrays.selection import all_values
from bayessurv.curves.hyperpriors import parameter
from bayessurv.distributions.adapters import Distribution
from bayessurv.distributions.families import show
from bayessurv.priors.dirichlet import DirichletProcess


class BetaStacyProcess(DirichletProcess):
    """A Dirichlet process whose strength changes with time (Walker and Muliere 1997).

    Parameters
    ----------
    guess : curve, or SciPy or NumPyro distribution, optional
        As for `DirichletProcess`.
    strength : positive array of shape (*batch, len(breaks) + 1), number, or NumPyro distribution
        The strength before the first break, from each break to the next, and after the last.
        One number gives the Dirichlet process.
    breaks : increasing array of shape (breaks,), optional
        The times at which the strength changes. An atom of the guess at a break takes the
        strength before it.
    """

    strength: Array = column()
    breaks: Array | None = column(default=None)

    def __init__(
        self,
        guess: Distribution | None = None,
        strength: ArrayLike = 1.0,
        breaks: ArrayLike | None = None,
    ):
        strength = parameter(strength, "strength")
        strength = strength[(None,)] if strength.ndim == 0 else strength
        if breaks is not None:
            breaks = positive(breaks, "breaks").reshape(-1)
            require(breaks[1:] > breaks[:-1], "breaks must increase", "Sort them.")
            breaks = breaks if breaks.size else None
        periods = 1 if breaks is None else breaks.size + 1
        if strength.shape[-1] not in (1, periods):
            raise ValueError(
                f"strength has {strength.shape[-1]} values, but the breaks make {periods} "
                "period(s). Pass breaks= with one time fewer than there are strengths."
            )
        Node.__init__(self, guess=self._as_guess(guess, strength), strength=strength, breaks=breaks)

    def _strength_at(self, t: Column) -> Column:
        if self.breaks is None or np.size(self.strength) == 1:
            return self.strength[0]
        return self.strength[count_through(self.breaks, t)]

    def change_times(self) -> Array | None:
        atoms = super().change_times()
        if atoms is None or self.breaks is None:
            return self.breaks if atoms is None else atoms
        return namespace(self).concatenate([all_values(self.breaks), all_values(atoms)])

    def __repr__(self) -> str:
        breaks = "" if self.breaks is None else f", breaks={show(self.breaks)}"
        return f"{super().__repr__()[:-1]}{breaks})"
