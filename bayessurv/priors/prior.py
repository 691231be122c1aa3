"""What users do with any prior: draw from it, and give it data."""

import functools
from typing import Any, Self, Unpack, cast, overload

from bayessurv.arrays.boundary import ArrayLike, namespace
from bayessurv.arrays.node import Node
from bayessurv.arrays.seeds import Seed
from bayessurv.arrays.selection import all_values
from bayessurv.curves.curve import Curve
from bayessurv.curves.draws import Draws
from bayessurv.curves.grids import COARSE_SIZE, even_steps
from bayessurv.curves.hyperpriors import parameter, unknowns
from bayessurv.curves.limits_by_sampling import Sampled
from bayessurv.data.competing_risks import CompetingRisks
from bayessurv.data.counting.tabulate import Data
from bayessurv.data.intervals import Intervals
from bayessurv.data.lifetimes import RowOptions
from bayessurv.distributions.adapters import Distribution, as_distribution
from bayessurv.distributions.families import Parametric, show
from bayessurv.distributions.step_guess import StepGuess
from bayessurv.priors.exact import sample_prior
from bayessurv.priors.levy import LevyProcess
from bayessurv.priors.posterior import NO_EVIDENCE, Posterior


class Prior(LevyProcess):
    """A prior under which −log S has independent increments, and E S(t) is the guess.

    Attributes
    ----------
    guess : curve or None
    strength : array
    """

    def __init__(self, guess: Distribution | None = None, strength: ArrayLike = 1.0) -> None:
        strength = parameter(strength, "strength")
        Node.__init__(self, guess=self._as_guess(guess, strength), strength=strength)

    def _as_guess(self, guess: Distribution | None, strength: object) -> Parametric | None:
        if not (isinstance(guess, Curve) and guess.traits.is_step):
            return as_guess(guess)
        if not self.takes_atoms:
            raise ValueError(
                f"The guess of a {type(self).__name__} must be a continuous distribution; got "
                f"{guess.heading()}. DirichletProcess and BetaStacyProcess take a step curve, and "
                "bs.fit_distribution makes a continuous guess from an earlier study."
            )
        if unknowns(strength):
            raise ValueError(NO_EVIDENCE)
        return StepGuess.of(guess)

    @overload
    def posterior(
        self, data: Data, event: ArrayLike | None = None, **columns: Unpack[RowOptions]
    ) -> Posterior[Self]: ...
    @overload
    def posterior(self, data: Intervals) -> Sampled: ...
    @overload  # A `RiskPosterior`, whose room comes after this one.
    def posterior(self, data: CompetingRisks, *, shares: object = None) -> Any: ...
    def posterior(self, data: Any, event: ArrayLike | None = None, **columns: Any) -> object:
        """The closed-form posterior given right-censored data (Ferguson and Phadia 1979).

        Given `Intervals`, a Dirichlet or beta-Stacy prior returns an `IntervalPosterior`, which
        is drawn by Gibbs sampling. Given `CompetingRisks`, and a guess at the causes' `shares`, it
        returns a `RiskPosterior`.

        Parameters
        ----------
        data : Lifetimes, RiskTable, Intervals, CompetingRisks, or times of shape (*batch, n)
        event : array of shape (*batch, n), optional
            With `**columns`, the other arguments of `Lifetimes`, when `data` is an array of times.

        Returns
        -------
        Posterior
            A curve whose shape is that of the data and groups, broadcast with the prior's.
        """
        return cast(Posterior[Self], posterior_for(data, self, event, **columns))

    def sample(self, times: ArrayLike | None = None, draws: int = 4000, seed: Seed = None) -> Draws:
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
        if times is None and isinstance(self.guess, StepGuess):
            atoms = all_values(self.guess.time)
            times = namespace(atoms).append(atoms, even_steps(atoms.max(), 2 * COARSE_SIZE))
        return sample_prior(self, times, draws, seed)

    def __repr__(self) -> str:
        guess = "an exponential fitted to the data" if self.guess is None else repr(self.guess)
        fitted = " fitted to the data" if self.guess_is_fitted else ""
        return f"{type(self).__name__}(guess={guess}{fitted}, strength={show(self.strength)})"


@functools.singledispatch
def posterior_for(
    data: object, prior: Prior, event: ArrayLike | None, **columns: Unpack[RowOptions]
) -> object:
    """What `Prior.posterior` does. A room with another kind of data registers its own way."""
    return Posterior._fit(prior, cast(Data, data), event, columns)


def as_guess(guess: Distribution | None) -> Parametric | None:
    if guess is None:
        return None
    if isinstance(guess, int | float):
        raise ValueError(
            f"guess must be a distribution such as bs.Exponential(rate=0.1); got {guess!r}. The "
            "strength is the second argument."
        )
    return as_distribution(guess, "guess")
