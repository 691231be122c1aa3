"""The likelihood of the coefficients, with the baseline integrated out (Kalbfleisch 1978)."""

import jax
import numpy as np

from bayessurv.arrays.boundary import Array, in_threads, namespace, on_device
from bayessurv.arrays.progress import progress
from bayessurv.priors.homogeneous import HomogeneousPiece
from bayessurv.priors.laws import GammaPiece
from bayessurv.regression import special, ties
from bayessurv.regression.baseline import LEAST_RATE, Baseline, Deaths


class Evidence:
    """The log evidence, up to a constant, at coefficients of shape (draws, p).

    NumPy chooses between series and quadrature for each tie and draw. JAX cannot, and takes the
    series only for the ties at which it has served in every NumPy call so far.
    """

    def __init__(self, baseline: Baseline) -> None:
        self.baseline = baseline
        watched = baseline.occupied[baseline.stretches.mark]
        self.stretches = jax.tree.map(lambda x: x[watched], baseline.stretches)
        self.needs_quadrature = [np.zeros(part.time.size, bool) for part in baseline.deaths]

    def __call__(self, beta: Array) -> Array:
        if on_device(beta):
            return self._at(beta)
        step = self.baseline.draws_at_once
        starts = range(0, len(beta), step)
        with progress(len(starts), "Sampling coefficients") as advance:

            def part(start: int) -> Array:
                with np.errstate(all="ignore"):
                    value = self._at(beta[start : start + step])
                advance(1)
                return value

            return np.concatenate(in_threads(part, starts))

    def _at(self, beta: Array) -> Array:
        xp, (risk, running) = namespace(beta), self.baseline.risks(beta)
        total = self._outliving(xp.take(running, self.stretches.mark, axis=-1))
        for deaths, hard in zip(self.baseline.deaths, self.needs_quadrature, strict=True):
            rate = deaths.rate + xp.take(running, deaths.marks[0] - 1, axis=-1)
            dying = xp.take(risk, deaths.marks, axis=-1)
            if deaths.are_single:
                logs = self._dying_alone(dying[:, 0], rate)
            else:
                logs = self._dying_together(deaths, dying, rate, hard)
            total += logs.sum(axis=-1)
        return total

    def _outliving(self, at_risk: Array) -> Array:
        """The log of the prior's Laplace transform at the risk set, over all stretches."""
        xp, law = namespace(at_risk), self.stretches.law
        if isinstance(law, GammaPiece):
            return -(law.shape * xp.log(law.rate + at_risk)).sum(axis=-1)
        if isinstance(law, HomogeneousPiece):
            digamma = special.special_functions(at_risk).digamma
            return -(law.mass * digamma(law.rate + at_risk)).sum(axis=-1)
        beyond = np.maximum(np.exp(law.log_a), LEAST_RATE)
        return -special.log_rising(beyond + at_risk, np.exp(law.log_b)).sum(axis=-1)

    def _dying_alone(self, risk: Array, rate: Array) -> Array:
        xp, damped = namespace(risk), self.baseline.damped
        return xp.log(special.digamma_step(rate, risk) if damped else xp.log1p(risk / rate))

    def _dying_together(self, deaths: Deaths, risk: Array, rate: Array, hard: np.ndarray) -> Array:
        xp, damped = namespace(risk), self.baseline.damped
        if on_device(risk):
            easy = risk[..., ~hard], deaths.weight[:, ~hard], rate[:, ~hard]
            parts = [ties.by_series(*easy, damped)[0]]
            if hard.any():
                weight = deaths.weight.T[hard]
                rule = jax.vmap(lambda w, a: ties.by_fixed_rule(ties.Ties(w.T, weight, a, damped)))
                parts.append(rule(risk[..., hard], rate[:, hard]))
            return xp.concatenate(parts, axis=-1)
        value, served = ties.by_series(risk, deaths.weight, rate, damped)
        draw, time = np.nonzero(~served)
        if draw.size:
            hard[time] = True
            rest = ties.Ties(risk[draw, :, time], deaths.weight.T[time], rate[draw, time], damped)
            value[draw, time] = ties.by_quadrature(rest)
        return value
