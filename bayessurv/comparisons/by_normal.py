"""Comparing estimates that have a variance, by normal limits and p-values."""

from typing import NamedTuple, Protocol, cast, runtime_checkable

import jax.scipy.special
import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, namespace, to_host
from bayessurv.comparisons.comparison import Ask, Comparison, Row
from bayessurv.comparisons.pairs import adjusted
from bayessurv.curves.answers import UndefinedError
from bayessurv.curves.curve import Curve
from bayessurv.display import tables
from bayessurv.estimators.normal_limits import normal_quantile

_NODES = 1000


@runtime_checkable
class Estimate(Protocol):
    """What a curve needs besides `variance` to be compared without draws."""

    def restricted_mean_variance(self, horizon: ArrayLike) -> Array: ...


class NormalDifference(NamedTuple):
    """The first estimate minus the second, or over it.

    Attributes
    ----------
    estimate : array
    lower, upper : arrays
        Normal confidence limits; for a ratio, normal in its logarithm. NaN where a curve is 0.
    p_value : array
        Two-sided, of the hypothesis that the two are equal, and not adjusted for other tests.
    """

    estimate: Array
    lower: Array
    upper: Array
    p_value: Array


class NormalComparison(Comparison[NormalDifference]):
    """Estimates from independent samples. Each quantity is an estimate and its variance."""

    def _survival(self, t: Array) -> Ask:
        return lambda curve, k: _pair(curve.survival(t), curve.variance(t))

    def _area(self, horizon: Array) -> Ask:
        def ask(curve: Curve, k: int) -> Array:
            variance = cast(Estimate, curve).restricted_mean_variance(horizon)
            return _pair(curve.restricted_mean(horizon), variance)

        return ask

    def _quantile(self, p: Array) -> Ask:
        raise UndefinedError(
            "A step estimate's quantile has no normal variance. For medians, compare "
            "bs.bootstrap(data) or posteriors."
        )

    def _short_of(self, whole: Array | float, ask: Ask) -> Ask:
        def short(curve: Curve, k: int) -> Array:
            estimate, variance = ask(curve, k)
            return _pair(whole - estimate, variance)

        return short

    def _difference(self, first: Array, second: Array, level: float) -> NormalDifference:
        xp = namespace(first, second)
        gap, sd = first[0] - second[0], xp.sqrt(first[1] + second[1])
        reach = float(normal_quantile(level)) * sd
        with np.errstate(divide="ignore", invalid="ignore"):
            z = xp.where((gap == 0) & (sd == 0), 0, abs(gap) / sd)
        return NormalDifference(gap, gap - reach, gap + reach, 2 * _normal_cdf(-z))

    def _ratio(self, first: Array, second: Array, level: float) -> NormalDifference:
        xp = namespace(first, second)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            logs = (_pair(xp.log(x), variance / x**2) for x, variance in (first, second))
            gap = self._difference(next(logs), next(logs), level)
            return NormalDifference._make([*map(xp.exp, gap[:3]), gap.p_value])

    def _best(self, values: list[Array]) -> Array:
        from scipy.special import ndtri

        xp = namespace(values)
        mean, variance = xp.stack(values, axis=1)[..., None]
        # A curve that has reached 0 has no variance, and is surely not above any other.
        sd = xp.sqrt(xp.where(mean == 0, 0, variance)) + 1e-30
        z = ndtri((np.arange(_NODES) + 0.5) / _NODES)

        def chance(k: int) -> Array:
            others = np.arange(len(values)) != k
            lead = (mean[k] - mean[others] + sd[k] * z) / sd[others]
            return _normal_cdf(lead).prod(axis=0).mean(axis=-1)

        chances = xp.stack([chance(k) for k in range(len(values))])
        return chances / chances.sum(axis=0)

    def _columns(self, result: NormalDifference) -> tables.Columns:
        columns = to_host(result._asdict())
        if len(self.names) > 2:
            axis = len(self._batch)
            by_pair = np.moveaxis(columns["p_value"], axis, -1)
            columns["holm_p_value"] = np.moveaxis(to_host(adjusted(by_pair, "holm")), -1, axis)
        return columns

    def _rows(self, level: float) -> list[Row[NormalDifference]]:
        rows = super()._rows(level)
        if self._of_causes:
            return rows + self._by_time("ratio of incidence", self.failure_ratio(self.times, level))
        ratio = self.restricted_mean_ratio(level=level)
        rows.append(Row(f"ratio of {rows[0].name}", ratio, rows[0].reach))
        return rows + self._by_time("ratio of survival", self.survival_ratio(self.times, level))


def _pair(estimate: Array, variance: Array) -> Array:
    return namespace(estimate, variance).stack([estimate, variance])


def _normal_cdf(z: Array) -> Array:
    import scipy.special

    return (scipy.special if namespace(z) is np else jax.scipy.special).ndtr(z)
