"""The beta-product limits for survival of Fay, Brittain and Proschan (2013).

The upper limit is a quantile of the product of Beta(survivors + 1, deaths) over the death times so
far. The lower limit allows one more death among those still at risk. The product is taken as the
beta law with its mean and variance, which it is exactly until a censoring precedes a death.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import each_on_host
from bayessurv.arrays.boundary import Array, Limits, is_traced, on_device, to_host
from bayessurv.arrays.checks import confidence_level
from bayessurv.arrays.lookup import after_rows, count_before, count_through, next_row
from bayessurv.curves.curve import Curve
from bayessurv.data.risk_table import RiskTable
from bayessurv.estimators.jackknife import has_whole_counts


def survival_limits(curve: Curve, table: RiskTable, t: Array, level: float) -> Limits:
    limits = _over_batch(_at_times, table, t, level)
    return _in_kind(np.where(np.isnan(to_host(curve.survival(t))), np.nan, limits), table, t)


def quantile_limits(table: RiskTable, p: Array, level: float) -> Limits:
    return _in_kind(_over_batch(_crossings, table, p, level), table, p)


def _over_batch(
    kernel: Callable[..., np.ndarray], table: RiskTable, points: Array, level: float
) -> np.ndarray:
    if is_traced(table, points):
        raise ValueError("Beta-product limits come from SciPy, so ask for them outside jit.")
    table, tail = to_host(table), (1 - confidence_level(level)) / 2
    if not has_whole_counts(table):
        raise ValueError(
            "Beta-product limits need whole counts, but some weights are fractional. Use the "
            "normal limits of bs.kaplan_meier(data, robust=True)."
        )
    limits = each_on_host(kernel, table, to_host(points).ravel(), tail=tail)
    return np.moveaxis(limits, -2, 0).reshape(2, *table.shape, *points.shape)


def _in_kind(limits: np.ndarray, *inputs: object) -> Limits:
    lower, upper = jnp.asarray(limits) if on_device(inputs) else limits
    return lower, upper


def _at_times(table: RiskTable, t: Array, tail: float) -> np.ndarray:
    passed, row = count_through(table.time, t), count_before(table.time, t)
    # Those who are censored at a time are known to outlive it.
    observed = (row < passed) & (next_row(table.at_risk, row, 0) > 0)
    remaining = np.where(observed, next_row(table.survivors, row, 0), table.beyond(t))
    return np.where(t < 0, 1, _limits(table, passed, remaining, tail))


def _crossings(table: RiskTable, p: Array, tail: float) -> np.ndarray:
    """Where the limits first reach 1 − p. Each holds from one time of the table to the next."""
    start = np.append(0, table.time)
    start = start[np.argmax(table.at_risk > 0) :]  # Under late entry, from the first entry on.
    limits = _limits(table, count_through(table.time, start), table.beyond(start), tail)
    above = [np.searchsorted(-np.minimum.accumulate(limit), p - 1) for limit in limits]
    return np.stack([next_row(start, count, np.inf) for count in above])


def _limits(table: RiskTable, passed: Array, remaining: Array, tail: float) -> np.ndarray:
    moments = _log_moments(table.survivors + 1, table.deaths)
    so_far = after_rows(np.cumsum(moments, axis=1), passed, 0)
    one_more = so_far + _log_moments(np.maximum(remaining, 1), 1)
    lower = np.where(remaining > 0.5, _quantile(one_more, tail), 0)
    return np.stack([lower, _quantile(so_far, 1 - tail)])


def _log_moments(a: Array, b: Array | int) -> np.ndarray:
    """Of Beta(a, b): −log of its mean, and log(1 + its variance over the squared mean)."""
    return np.log1p([b / a, b / (a * (a + b + 1))])


def log_beta_shapes(hazard: Array, spread: Array) -> tuple[np.ndarray, np.ndarray]:
    """Of the beta law with the mean exp(−hazard) and the relative variance expm1(spread)."""
    log_total = np.log(np.expm1(hazard) / np.expm1(spread) - 1)
    return log_total - hazard, log_total + np.log(-np.expm1(-hazard))


def _quantile(moments: Array, share: float) -> np.ndarray:
    from scipy.special import betaincinv

    hazard, spread = np.where(moments[0] > 0, moments, np.array([[1], [0.5]]))
    quantile = betaincinv(*np.exp(log_beta_shapes(hazard, spread)), share)
    return np.where(moments[0] > 0, quantile, 1)
