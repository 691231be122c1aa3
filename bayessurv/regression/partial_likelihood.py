"""Cox's partial likelihood, its derivatives and its maximum, for one data set in NumPy or JAX."""

from typing import NamedTuple

import numpy as np
from jax import lax

from bayessurv.arrays.boundary import Array, namespace, on_device
from bayessurv.regression.risk_sets import RiskSets

_MOST_STEPS = 80


def product(left: Array, right: Array) -> Array:
    """A matrix product that an accelerator does not round to half precision."""
    xp = namespace(left, right)
    return left @ right if xp is np else xp.matmul(left, right, precision="highest")


class PartialLikelihood:
    """At coefficients `beta`, for covariates `x` of shape (p, marks).

    Each death has a risk set of its own. Under Efron's rule the k-th of d tied deaths sees all of
    them with a share k / d gone, and under Breslow's with none gone.
    """

    def __init__(self, sets: RiskSets, x: Array, beta: Array, efron: bool) -> None:
        xp = self.xp = namespace(sets.time, x, beta)
        self.sets, self.x = sets, x
        predictor = product(beta, x)
        self.shift = xp.where(sets.weight > 0, predictor, -np.inf).max()
        predictor = xp.minimum(predictor - self.shift, 0)
        self.risk = sets.weight * xp.exp(predictor)
        self.deaths = xp.where(sets.died, sets.weight, 0)
        self.tied = (sets.last - sets.first + 1).astype(x.dtype)
        self.gone = efron * (xp.arange(sets.time.size) - sets.first).astype(x.dtype) / self.tied
        self.share = sets.over_tie(self.deaths) / self.tied * sets.died
        self.at_risk = xp.where(sets.died, self._over_risk_set(self.risk), 1)
        self.mean = self._over_risk_set(self.risk * x) / self.at_risk * sets.died
        self.hazard = self.share / self.at_risk
        self.value = xp.sum(self.deaths * predictor - self.share * xp.log(self.at_risk))

    def _over_risk_set(self, values: Array) -> Array:
        running = self.sets.running(values)
        with_ties, without = running[..., self.sets.last], running[..., self.sets.first - 1]
        return (1 - self.gone) * with_ties + self.gone * without

    def _while_at_risk(self, values: Array) -> Array:
        """For each mark, the sum of the values of the deaths in whose risk set it counts."""
        sets, rest = self.sets, self.sets.remaining(values)
        own = rest[..., sets.first] - sets.over_tie(self.gone * values)
        return self.xp.where(sets.died, own, rest)

    def score(self, by_time: Array | float = 1.0) -> Array:
        """The gradient, with each death counted `by_time` times."""
        return ((self.deaths * self.x - self.share * self.mean) * by_time).sum(axis=-1)

    def information(self, by_time: Array | float = 1.0) -> Array:
        """Minus the Hessian, with each death counted `by_time` times."""
        expected = self.risk * self._while_at_risk(self.hazard * by_time)
        squares = product(self.x * expected, self.x.T)
        return squares - product(self.mean * self.share * by_time, self.mean.T)

    def schoenfeld_residuals(self) -> Array:
        """Each death's covariates less those of its risk set, times its weight."""
        return self.deaths * (self.x - self.sets.over_tie(self.mean) / self.tied)

    def score_residuals(self) -> Array:
        """Each mark's part of the score. A row's is the sum over its marks."""
        expected = self.x * self._while_at_risk(self.hazard)
        expected -= self._while_at_risk(self.hazard * self.mean)
        return self.schoenfeld_residuals() - self.risk * expected


def inverse(information: Array) -> Array:
    """For standardised covariates. A singular matrix gives huge variances, not an error."""
    xp = namespace(information)
    ridge = np.finfo(information.dtype).eps * (1 + xp.abs(information).max())
    return xp.linalg.inv(information + ridge * xp.eye(len(information), dtype=information.dtype))


class _Search(NamedTuple):
    beta: Array
    value: Array
    step: Array
    gain: Array
    turn: Array


def maximise(sets: RiskSets, x: Array, efron: bool, ridge: float = 0.0) -> tuple[Array, Array]:
    """Newton's method with step halving, for standardised `x`; and which coefficients settled.

    `ridge` is the precision of a normal penalty.
    """
    xp, eps = namespace(sets.time, x), float(np.finfo(x.dtype).eps)
    tolerance = eps**0.57

    def goes_on(state: _Search) -> Array:
        return (state.gain > tolerance) & (state.turn < _MOST_STEPS)

    def advance(state: _Search) -> _Search:
        beta = state.beta + state.step
        at = PartialLikelihood(sets, x, beta, efron)
        value, score = at.value - ridge * xp.sum(beta**2) / 2, at.score() - ridge * beta
        step = product(inverse(at.information() + ridge * xp.eye(len(x), dtype=x.dtype)), score)
        gain = xp.abs(xp.sum(step * score))
        better = (value >= state.value - 64 * eps * xp.abs(value)) & xp.isfinite(gain)
        moved = _Search(beta, value, step, gain, state.turn + 1)
        halved = state._replace(step=state.step / 2, turn=state.turn + 1)
        return _Search(*(xp.where(better, *pair) for pair in zip(moved, halved, strict=True)))

    zero, infinite = xp.zeros_like(x[:, 0]), xp.full_like(x[0, 0], np.inf)
    state = _Search(zero, -infinite, zero, infinite, xp.zeros((), np.int32))
    if on_device(state):
        state = lax.while_loop(goes_on, advance, state)
    else:
        while goes_on(state):
            state = advance(state)
    # Under separation the likelihood levels off while the steps stay long.
    short = xp.abs(state.step) < min(30 * tolerance**0.5, 0.03)
    return state.beta + state.step, short & (state.gain <= tolerance)
