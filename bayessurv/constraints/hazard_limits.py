"""The rate of smoothing that suits a hazard, and limits for the hazard from the data."""

import jax.numpy as jnp
from jax.scipy.special import i0e

from bayessurv.arrays.boundary import Array, Column, Limits, Scalar
from bayessurv.arrays.lookup import at_or_before, count_below, ratio, step_at
from bayessurv.constraints.cumulants import gamma_quantile
from bayessurv.constraints.evidence import normal_score
from bayessurv.constraints.poisson import poisson_average
from bayessurv.constraints.time_on_test import time_on_test_at
from bayessurv.data.risk_table import RiskTable


def rate_for_hazard(table: RiskTable) -> Array:
    """Events ** 0.4, the order that balances bias and variance, over the scale of their times.

    The scale is variance / mean, whose constant is near the best for a Weibull of shape 2. For
    skewed times it is that of the exponential with their median.
    """
    deaths = jnp.maximum(table.deaths.sum(), 1)
    shares, time = table.deaths / deaths, table.time / table.last
    mean = jnp.sum(shares * time)
    variance = jnp.sum(shares * (time - mean) ** 2) + (mean / deaths) ** 2
    later = jnp.cumsum(jnp.where(time > 0, shares, 0))
    median = jnp.where(later[-1] > 0, time[count_below(later, later[-1] / 2)], 1)
    rate = deaths**0.4 * jnp.maximum(ratio(mean, variance), jnp.log(2) / median) / table.last
    return jnp.where(table.last == 0, jnp.inf, rate)


def hazard_limits(table: RiskTable, t: Column, alpha: Scalar, rate: Scalar) -> Limits:
    """Garwood's (1936) limits for deaths over time at risk, both under the Poisson weights.

    The window is narrower than suits an estimate, so that its bias is small beside the limits. It
    also shrinks toward time 0, where a hazard may be 0 or infinite.
    """
    seen = ~at_or_before(t, table.start) & at_or_before(t, table.last)
    t = jnp.where(seen, t, table.last)
    local = jnp.maximum(jnp.maximum(rate, 2 * rate_for_hazard(table)), 4 / t)
    died, scale = jnp.cumsum(table.deaths), local[:, None]
    deaths, exposure = (
        poisson_average(total, local * t, jnp.ones_like(alpha))[1] / i0e(2 * local * t)
        for total in (
            lambda k: step_at(table.time, died, k / scale, 0),
            lambda k: time_on_test_at(table, k / scale),
        )
    )  # The squared weights add up to i0e, so `deaths` has about its own variance.
    z, seen = normal_score(alpha), seen & (exposure > 0)
    lower, upper = gamma_quantile(deaths, -z), gamma_quantile(deaths + 1, z)
    return jnp.where(seen, lower / exposure, 0), jnp.where(seen, upper / exposure, jnp.inf)
