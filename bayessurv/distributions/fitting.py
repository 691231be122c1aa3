"""Fitting a parametric family by maximum likelihood."""

from typing import Unpack

import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Scalar, is_traced, to_host
from bayessurv.arrays.checks import one_of, positive, require, warn
from bayessurv.data.intervals import Intervals, as_intervals, packed_intervals, unless_scipy
from bayessurv.data.lifetimes import Lifetimes, RowOptions, as_lifetimes
from bayessurv.display import tables
from bayessurv.distributions import families
from bayessurv.distributions.families import LogLocationScale
from bayessurv.distributions.fitted import FittedDistribution
from bayessurv.distributions.likelihood import maximum

FAMILIES: dict[str, type[LogLocationScale]] = {
    "weibull": families.Weibull,
    "exponential": families.Exponential,
    "lognormal": families.LogNormal,
    "loglogistic": families.LogLogistic,
}
# With fewer failures the shape is badly overestimated, and its normal limits mean little.
_FEW_FAILURES = 4
_KNOWN_SHAPE = "Pass a shape known from like units, as in shape=1.5."


def fit_distribution(
    data: Lifetimes | Intervals | ArrayLike,
    family: str = "weibull",
    *,
    event: ArrayLike | None = None,
    shape: ArrayLike | None = None,
    **columns: Unpack[RowOptions],
) -> FittedDistribution:
    """Fit a family by maximum likelihood, under any censoring, late entry and case weights.

    Data with too few failures are refused. In a batch, or among groups, such a member is NaN, with
    a warning.

    Parameters
    ----------
    data : Lifetimes, Intervals, or times of shape (*batch, n) with `event` and `**columns`
    family : {"weibull", "exponential", "lognormal", "loglogistic"}
    shape : positive number or array of shape (*batch, [groups]), optional
        A known shape, or the lognormal's `sigma`. Then one failure is enough.

    Returns
    -------
    FittedDistribution
        A curve with limits, of shape (*batch, [groups]), which also serves as a guess or a bound.
    """
    kind, given = FAMILIES[one_of(family, "family", FAMILIES)], unless_scipy(data)
    plain = isinstance(given, Intervals) and event is None and not columns
    rows = given if isinstance(given, Intervals) and plain else as_lifetimes(data, event, **columns)
    known = None if shape is None else kind.spread_of(positive(shape, "shape"))
    if kind is families.Exponential:
        if shape is not None:
            raise ValueError("The exponential has no shape. Leave it out, or fit 'weibull'.")
        known = np.ones(())
    else:
        require(
            (as_intervals(rows).upper > 0) | (rows._counts() == 0),
            f"The {family} family cannot fail at time 0",
            "Give such rows as Intervals, from 0 to the first inspection.",
        )
    spans = packed_intervals(rows)
    fit, failing = each(_fit, spans, known, family=kind, work=64 * len(rows))
    fit = fit._replace(labels=rows.labels)
    if not is_traced(fit):
        _report(to_host(fit), to_host(failing))
    return fit


def _fit(
    rows: Intervals, known: Scalar | None, family: type[LogLocationScale]
) -> tuple[FittedDistribution, Array]:
    counts, estimated = rows._counts(), 2 if known is None else 1
    failed = jnp.where(rows.upper < jnp.inf, counts, 0)
    failing = jnp.sum(jnp.where(failed > 0, jnp.maximum(failed, 1), 0))  # Weights may be shares.
    best = maximum(rows, known, family)
    location = jnp.where(failing >= estimated, best.location, jnp.nan)
    spread, covariance, height = (jnp.where(jnp.isnan(location), jnp.nan, x) for x in best[1:])
    ends = jnp.where(rows.upper < jnp.inf, rows.upper, rows.lower)
    return FittedDistribution(
        distribution=family.on_log_scale(location, spread), location=location, spread=spread,
        covariance=covariance, log_likelihood=height, size=counts.sum(), failures=failed.sum(),
        last=jnp.max(jnp.where(counts > 0, ends, 0)), estimated=estimated,
    ), failing  # fmt: skip


def _report(fit: FittedDistribution, failing: np.ndarray) -> None:
    """Say which members could not be fitted, and which rest on very few failures."""

    def named(chosen: np.ndarray) -> str:
        names = np.array(tables.member_names(fit.shape, fit.labels))[chosen.ravel()].tolist()
        more = f" and {len(names) - 5} more" if len(names) > 5 else ""
        return f" in {', '.join(names[:5])}{more}" if fit.shape else ""

    failed = np.isnan(fit.location)
    if failed.any():
        fewest = failing[failed].min()
        if fewest == 0:
            cause = (
                "there are no failures. For the lower limit that a test without failures gives, "
                "use bs.kaplan_meier(data).interval(t, side='lower', method='beta-product')."
            )
        elif fewest < fit.estimated:
            cause = f"one failure is too few to estimate a shape. {_KNOWN_SHAPE}"
        else:
            cause = "the likelihood has no maximum, as when all failures fall at one time or "
            cause += f"before one inspection. {_KNOWN_SHAPE if fit.estimated == 2 else ''}"
        if failed.all():
            raise ValueError(f"No distribution can be fitted: {cause}".strip())
        warn(f"The fit is NaN{named(failed)}: {cause}".strip())
    few = ~failed & (failing < _FEW_FAILURES) & (fit.estimated == 2)
    if few.any():
        warn(
            f"The shape rests on fewer than {_FEW_FAILURES} failures{named(few)}, too few for the "
            f"estimate or its limits to be trusted. {_KNOWN_SHAPE}"
        )
