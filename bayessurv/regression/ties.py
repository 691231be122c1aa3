"""The jump of the baseline at a death time, when those who die differ in their risks.

Its density is proportional to Π (1 − exp(−wz)) ** c · exp(−az) · g(z) / z. The product runs over
the deaths, with relative risks w and weights c; a is the prior's rate plus the risk of the
survivors; and g(z) is 1 for the gamma process, and z / (1 − exp(−z)) for the others, which are
called damped. Expanding the product would cancel catastrophically, so it is never expanded.
"""

from typing import NamedTuple, Self

import jax
import numpy as np
from numpy.random import Generator

from bayessurv.arrays.boundary import Array, namespace
from bayessurv.regression.special import special_functions

# The error allowed in the logarithm of one integral, and the drop past which nothing counts.
_TOLERANCE = 1e-6
_NEGLIGIBLE = 20.0
_NODES = 49
_NUMBERS_AT_ONCE = 2**17
_HERMITE = np.polynomial.hermite_e.hermegauss(7)
_TINY = 1e-300


class Ties(NamedTuple):
    """Death times: `risk` and `weight` of shape (times, deaths), and `rate` of shape (times,)."""

    risk: Array
    weight: Array
    rate: Array
    damped: bool

    def select(self, chosen: Array | slice) -> Self:
        return type(self)(self.risk[chosen], self.weight[chosen], self.rate[chosen], self.damped)

    def total(self, values: Array) -> Array:
        """The weighted sum over the deaths, of values of shape (times, deaths, points)."""
        return namespace(values).einsum("td,tdp->tp", self.weight, values)

    @property
    def deaths(self) -> Array:
        return self.weight.sum(axis=-1)

    @property
    def steepest_rate(self) -> Array:
        """The jump is larger than a gamma of this rate and of shape `deaths`."""
        return self.rate + (self.weight * self.risk).sum(axis=-1) / 2

    def log_density(self, s: Array) -> Array:
        """Of s = log z, of shape (times, points), and not normalised."""
        xp = namespace(self.risk, s)
        z = xp.exp(s)
        value = self.total(xp.log(-xp.expm1(self.risk[..., None] * -z[:, None])))
        return value - self.rate[:, None] * z + (s - xp.log(-xp.expm1(-z)) if self.damped else 0)


def by_series(risk: Array, weight: Array, rate: Array, damped: bool) -> tuple[Array, Array]:
    """The log of the integral while wz is small, and where that is within the tolerance.

    As 1 − exp(−x) = x exp(−x/2 + x²/24 − x⁴/2880 + ...), it is an expectation under a gamma law.
    `risk` has shape (draws, deaths, times) and `weight` (deaths, times).
    """
    xp, d, squares = namespace(risk), weight.sum(axis=0), risk * risk
    first, second, fourth, logs = (
        xp.einsum("dt,mdt->mt", weight, x) for x in (risk, squares, squares * squares, xp.log(risk))
    )
    rate = xp.maximum(rate + (first - damped) / 2, first / 4)
    inverse = 1 / (rate * rate)
    square, quartic = (second - damped) * inverse / 24, (fourth - damped) * inverse * inverse / 2880
    moment = d * (d + 1)
    correction = square + square * square * (2 * d + 3) - quartic * ((d + 2) * (d + 3))
    value = logs + special_functions(d).gammaln(d) - d * xp.log(rate) + moment * correction
    # The next terms are of the sixth order in wz.
    reach = xp.sqrt(fourth + damped) * inverse * (d + 3) ** 2
    return value, reach < (_TOLERANCE * xp.sqrt(d + 3) / 6e-4) ** (1 / 3)


def by_quadrature(ties: Ties) -> np.ndarray:
    """The log of the integral, for any deaths, in NumPy."""
    step = max(_NUMBERS_AT_ONCE // (8 * ties.risk.shape[-1]), 1)
    parts = [ties.select(slice(k, k + step)) for k in range(0, len(ties.rate), step)]
    return np.concatenate([_one_block(part) for part in parts])


def _one_block(ties: Ties) -> np.ndarray:
    value = _by_hermite(ties)
    todo, nodes = np.flatnonzero(np.isnan(value)), _NODES
    low, high = _bracket(ties.select(todo))
    while todo.size:
        s, logs = _on_grid(ties.select(todo), low, high, nodes)
        deaths = ties.deaths[todo]
        value[todo] = fine = _trapezoid(s, logs, deaths)
        resolved = logs.max(axis=-1) + np.log(s[:, 1] - s[:, 0]) < fine - 1
        agree = np.abs(fine - _trapezoid(s[:, ::2], logs[:, ::2], deaths)) < _TOLERANCE**0.5
        again = ~(resolved & agree) & np.isfinite(fine) & (nodes < 2000)
        todo, nodes = todo[again], 2 * nodes - 1
        low, high = _narrowed(s[again], logs[again])
    return value


def by_fixed_rule(ties: Ties) -> Array:
    """The same with no choice that depends on the values, for JAX to differentiate."""
    held = Ties(*jax.lax.stop_gradient(ties[:3]), ties.damped)
    low, high = _bracket(held)
    for _ in range(2):
        low, high = _narrowed(*_on_grid(held, low, high, _NODES // 2))
    return _trapezoid(*_on_grid(ties, low, high, 2 * _NODES), ties.deaths)


def _by_hermite(ties: Ties) -> np.ndarray:
    """Seven nodes, where the cube root of the jump proves nearly normal; elsewhere NaN."""
    t, weights = _HERMITE
    value, todo = np.full(len(ties.rate), np.nan), np.flatnonzero(ties.deaths >= 8)
    deaths = ties.deaths[todo]
    root = np.cbrt(deaths / ties.select(todo).steepest_rate)
    centre, spread = root * (1 - 1 / (9 * deaths)), root / (3 * np.sqrt(deaths))
    for _ in range(4):
        if not todo.size:
            break
        v = centre[:, None] + spread[:, None] * t
        logs = ties.select(todo).log_density(3 * np.log(v)) + t**2 / 2
        peak = logs.max(axis=-1)
        terms = weights * np.exp(logs - peak[:, None]) * 3 * spread[:, None] / v
        total = terms.sum(axis=-1)
        mean, second, third, fourth = (terms @ t**k / total for k in (1, 2, 3, 4))
        variance, skew = second - mean**2, third - 3 * mean * second + 2 * mean**3
        centred = (np.abs(mean) < 0.25) & (np.abs(variance - 1) < 0.08)
        normal = (np.abs(skew) < 0.08) & (np.abs(fourth - 3 * second**2) < 0.2)
        value[todo] = np.where(centred & normal, peak + np.log(total), np.nan)
        centre, spread = centre + spread * mean, spread * np.sqrt(np.clip(variance, 0.5, 2))
        again = ~centred & (centre > 5 * spread)
        todo, centre, spread = todo[again], centre[again], spread[again]
    return value


def _bracket(ties: Ties) -> tuple[Array, Array]:
    """Ends for log z: the jump lies between two gamma laws."""
    xp, d, steepest = namespace(ties.risk), ties.deaths, ties.steepest_rate
    low = xp.log(d / steepest) - 6 / xp.sqrt(d) - 12 / d
    # Below this the integrand is a power of z, which `_trapezoid` sums to the end.
    low = xp.maximum(low, xp.log(1e-8 / (steepest + 1)))
    return low, xp.log((d + 6 * xp.sqrt(d + 1) + 16) / ties.rate)


def _on_grid(ties: Ties, low: Array, high: Array, nodes: int) -> tuple[Array, Array]:
    s = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, nodes)
    return s, ties.log_density(s)


def _narrowed(s: Array, logs: Array) -> tuple[Array, Array]:
    xp, step = namespace(s), s[:, 1] - s[:, 0]
    counts = logs > logs.max(axis=-1, keepdims=True) - _NEGLIGIBLE
    low, high = xp.where(counts, s, np.inf).min(axis=-1), xp.where(counts, s, -np.inf).max(axis=-1)
    return xp.maximum(low - step, s[:, 0]), xp.minimum(high + step, s[:, -1])


def _trapezoid(s: Array, logs: Array, deaths: Array) -> Array:
    xp, step, peak = namespace(s), s[:, 1] - s[:, 0], logs.max(axis=-1)
    terms = xp.exp(logs - peak[:, None])
    below = terms[:, 0] / xp.expm1(xp.minimum(deaths * step, 100))
    return peak + xp.log(step * (terms.sum(axis=-1) + below))


def draw_jumps(ties: Ties, random: Generator) -> np.ndarray:
    """One exact jump for each time, by rejection.

    The log of the product is concave in log z, so a tangent bounds it by a power of z; and g(z) is
    at most 1 + z. The envelope is then a gamma law, or a mixture of two.
    """
    jumps, todo = np.empty(len(ties.rate)), np.arange(len(ties.rate))
    touch, turn = ties.deaths / ties.steepest_rate, 0
    while todo.size:
        if turn == 3:  # The first tangent is a poor one where most of a risk set dies.
            touch = _best_tangent(ties)
        slope = _slope(ties, touch)
        raised = ties.damped & (random.random(todo.size) * (ties.rate + slope) < slope)
        jumps[todo] = z = np.maximum(random.standard_gamma(slope + raised) / ties.rate, _TINY)
        dying = np.expm1(ties.risk * -z[:, None]) / np.expm1(ties.risk * -touch[:, None])
        log_ratio = ties.total(np.log(np.maximum(dying, _TINY))[..., None])[:, 0]
        log_ratio -= slope * np.log(z / touch)
        if ties.damped:
            log_ratio += np.log(z / (1 + z) / -np.expm1(-z))
        again = np.flatnonzero(log_ratio < -random.standard_exponential(todo.size))
        ties, todo, touch, turn = ties.select(again), todo[again], touch[again], turn + 1
    return jumps


def _slope(ties: Ties, z: Array) -> Array:
    """Of the log of the product, against log z."""
    x = np.clip(ties.risk * z[:, None], _TINY, 600)
    return ties.total((x / np.expm1(x))[..., None])[:, 0]


def _best_tangent(ties: Ties) -> Array:
    """The envelope has least mass when it touches at its own mean of log z."""
    rate, (low, high) = ties.rate, _bracket(ties)
    low = np.minimum(low, -np.log(ties.steepest_rate) - 1 / ties.deaths)
    for _ in range(24):
        middle = (low + high) / 2
        slope = _slope(ties, np.exp(middle))
        plain_share = rate / (rate + slope) if ties.damped else 1
        mean = special_functions(slope).digamma(slope + 1) - plain_share / slope - np.log(rate)
        low, high = np.where(mean > middle, middle, low), np.where(mean > middle, high, middle)
    return np.exp(np.maximum(low, -300))
