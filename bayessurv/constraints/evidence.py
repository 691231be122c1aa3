"""What the data alone say of the cumulative hazard H: a band, pointwise limits, limits of an area.

At the j-th death H is distributed as the sum of Eᵢ / nᵢ so far, with E standard exponential and nᵢ
at risk. Until the next death it is less than that sum with one more term. A posterior gives its own
law in place of the sum. Nothing is drawn: the laws come from their cumulants.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from bayessurv.arrays import lookup
from bayessurv.arrays.boundary import Array, Column, Limits, Scalar, namespace, on_device
from bayessurv.arrays.checks import warn
from bayessurv.arrays.lookup import at_or_before, next_row, previous, ratio
from bayessurv.arrays.node import Node, column
from bayessurv.arrays.portable import (
    max_so_far,
    min_from,
    repeated,
    special,
)
from bayessurv.constraints import cumulants
from bayessurv.constraints.cumulants import lower_limit, of_exponential, upper_limit
from bayessurv.constraints.time_on_test import start_of, time_on_test
from bayessurv.curves.answers import Answers
from bayessurv.data.risk_table import RiskTable
from bayessurv.estimators.counting_estimate import CountingEstimate
from bayessurv.estimators.jackknife import may_be_counts
from bayessurv.estimators.product_limit import RobustKaplanMeier
from bayessurv.priors.credible_curves import Credible

# The least and the greatest H at times of any shape.
Bounds: TypeAlias = Callable[[Array], Limits]


def has_evidence(curve: Answers) -> bool:
    """Whether the curve is an estimate or a posterior from right-censored cases."""
    counts_cases = not isinstance(curve, RobustKaplanMeier)
    return isinstance(curve, CountingEstimate | Credible) and counts_cases


def mind_weights(table: RiskTable | None) -> None:
    if table is not None and not on_device(table) and not may_be_counts(table):
        warn(
            "These fractional weights are counted as cases, so limits and p-values change with "
            "their scale. For sampling or inverse-probability weights, use the unconstrained "
            "bs.kaplan_meier(data, robust=True)."
        )


def normal_score(alpha: Scalar) -> Scalar:
    return -special(alpha).ndtri(alpha / 2)


class Band(NamedTuple):
    """Limits for H at each time of the data."""

    time: Array
    lower: Array
    upper: Array
    start: Array

    def at(self, t: Array) -> Limits:
        upper = next_row(self.upper, lookup.count_before(self.time, t), np.inf)
        return _from_start(self.start, t, lookup.step_at(self.time, self.lower, t, 0), upper)


class Evidence(Node):
    """All that a band needs, at any level: the cumulants of its two edges at each time."""

    time: Array = column()
    least: Array = column(axes=2)
    most: Array = column(axes=2)
    growth: Array = column()  # Of the logarithm of the variance, from one death to the next.
    tails: Array  # How many limits there are besides those that `growth` counts.
    start: Array

    def band(self, alpha: Scalar) -> Band:
        """Limits that all hold together, but for a chance `alpha`."""
        z = self._score(alpha)
        lower = max_so_far(lower_limit(self.least, z))
        upper = min_from(upper_limit(self.most, z))
        return Band(self.time, lower, upper, self.start)

    def _score(self, alpha: Scalar) -> Scalar:
        """The normal score of each limit, by the chance that a standardised random walk crosses it.

        That is Siegmund's (1985) approximation, with his correction for the size of the steps.
        """
        xp = namespace(alpha)
        ndtr, ndtri = special(alpha).ndtr, special(alpha).ndtri

        def density(x: Array) -> Array:
            return xp.exp(-(x**2) / 2) / math.sqrt(math.tau)

        def improve(z: Array) -> Array:
            half = xp.maximum(z * xp.sqrt(self.growth) / 2, 1e-2)
            below = ndtr(half)
            overshoot = (below - 0.5) / (half * (half * below + density(half)))
            crossings = z * density(z) / ndtr(-z) * xp.sum(self.growth * overshoot)
            return -ndtri(alpha / (self.tails + crossings))

        return repeated(improve, normal_score(alpha / 16 + 0 * self.tails), 5)


class Laws(NamedTuple):
    """The cumulants of H at each row of one table. Upper ones are 0 where there is no limit."""

    table: RiskTable
    start: Array
    before: Array
    first: Array  # After the first of the row's deaths.
    after: Array
    most_before: Array  # With one more death than came before the row.
    most_within: Array  # After the last of its deaths, or else the same.
    most_after: Array  # With one more death among those who outlive it.

    def evidence(self) -> Evidence:
        """Of tied deaths the first gives the lower limit and the last the upper one."""
        xp = namespace(self)
        table = self.table
        variance = max_so_far(xp.where(table.deaths > 0, self.after[1], 0))
        growth = xp.log(xp.maximum(ratio(variance, previous(variance, 0)), 1))
        final = xp.max(xp.where(table.deaths > 0, table.time, -1))
        tails = 2 + ((final >= 0) & (final < table.last)).astype(growth.dtype)
        return Evidence(
            time=table.time, least=self.first, most=self.most_within, growth=growth, tails=tails,
            start=self.start,
        )  # fmt: skip

    def pointwise(self, alpha: Scalar) -> Bounds:
        """Without censoring these are the limits of Clopper and Pearson (1934)."""
        xp = namespace(alpha)
        time, z = self.table.time, normal_score(alpha)
        lower = max_so_far(lower_limit(self.after, z))
        in_turn = xp.stack([self.most_before, self.most_after], axis=-1).reshape(3, -1)
        upper = min_from(upper_limit(in_turn, z))

        def at(t: Array) -> Limits:
            row = lookup.count_before(time, t)
            on_row = at_or_before(next_row(time, row, np.inf), t)
            low = lookup.after_rows(lower, row + on_row, 0)
            return _from_start(self.start, t, low, next_row(upper, 2 * row + on_row, np.inf))

        return at

    def area_limits(self, horizon: Scalar, alpha: Scalar) -> Limits:
        """For the restricted mean: from the area under the random curve behind each limit."""
        xp = namespace(horizon)
        table, z = self.table, normal_score(alpha)
        start = xp.minimum(self.start, horizon)
        edges = xp.append(xp.clip(table.time, start, horizon), horizon)
        widths = edges - previous(edges, start)
        held = self.after[:, xp.argmax(table.time), None]
        length, law = _area_law(xp.append(self.before, held, axis=1), widths)
        upper = length * xp.exp(-lower_limit(law, z))
        seen = xp.cumsum((self.most_before[1] == 0) & (widths[:-1] > 0)) == 0
        length, law = _area_law(self.most_before, xp.where(seen, widths[:-1], 0))
        return start + length * xp.exp(-upper_limit(law, z)), start + upper


def laws_of(curve: Answers) -> Laws:
    """For one curve that `has_evidence`."""
    xp = namespace(curve)
    table = curve.data_table()
    assert table is not None
    real, share = table.time > previous(table.time, -1), xp.minimum(table.deaths, 1)
    if isinstance(curve, CountingEstimate):
        after = xp.cumsum(cumulants.of_log_beta(table.survivors + 1, table.deaths), axis=1)
        before, from_prior = _shifted(after), xp.zeros_like(share)
    else:
        before, after, from_prior = _of_posterior(curve, table)
    one = of_exponential(xp.maximum(table.exposed + from_prior, 1))
    waiting = _waiting(table) + from_prior
    delay = of_exponential(xp.maximum(waiting, 1)) - one
    late = xp.cumsum(share * delay, axis=1)
    outliving = xp.minimum(table.survivors + from_prior, waiting)
    most = (
        (waiting, before + _shifted(late) + of_exponential(waiting)),
        (waiting, after + late + (1 - share) * of_exponential(waiting)),
        (outliving, after + late + of_exponential(outliving)),
    )
    first = xp.where(table.deaths > 1, before + one, after)
    return Laws(
        table, start_of(table), before, xp.where(real, first, 0), xp.where(real, after, 0),
        *(xp.where(real & (rate > 0), law, 0) for rate, law in most),
    )  # fmt: skip


def _of_posterior(curve: Answers, table: RiskTable) -> tuple[Array, Array, Array]:
    """The laws before and after each row, and how many more at risk the prior is worth there."""
    xp = namespace(curve)
    t = xp.stack([table.time * (1 - 4 * lookup.rounding(table.time)), table.time]).ravel()
    hazard = curve.cumulative_hazard(t)
    law, total = cumulants.of_moments(xp.exp(-hazard), -xp.expm1(-hazard), curve.variance(t))
    before, after = xp.split(law, 2, axis=1)
    worth = xp.exp(-hazard) * xp.maximum(total - table.size, 0)
    return xp.where(table.time > 0, before, 0), after, worth[table.time.size :]


def _waiting(table: RiskTable) -> Column:
    """The number at risk; under late entry, its mean since the last death if that is less."""
    xp = namespace(table)
    if table.entered is None:
        return table.exposed
    total, died, start = time_on_test(table), table.deaths > 0, start_of(table)
    since = previous(max_so_far(xp.where(died, table.time, start)), start)
    mean = ratio(total - previous(max_so_far(xp.where(died, total, 0)), 0), table.time - since)
    return xp.where(table.time > since, xp.minimum(table.exposed, mean), table.exposed)


def _shifted(laws: Array) -> Array:
    xp = namespace(laws)
    return xp.pad(laws[:, :-1], ((0, 0), (1, 0)))


def _from_start(start: Scalar, t: Array, lower: Array, upper: Array) -> Limits:
    """A curve is that of those who reach the start of observation."""
    xp = namespace(t)
    return lower, xp.where(at_or_before(t, start) & (lower == 0), 0, upper)


def _area_law(laws: Array, widths: Column) -> tuple[Array, Array]:
    """The length of some cells, and the cumulants of −log of the mean survival over them."""
    xp = namespace(laws)
    scale = ratio(laws[1], laws[0])
    shape = ratio(laws[0], scale)
    hazard = shape * xp.log1p(scale)
    spread = xp.expm1(shape * xp.log1p(scale**2 / (1 + 2 * scale)))
    spread = max_so_far(xp.where(widths > 0, spread, 0))
    shares = ratio(widths, widths.sum())
    beyond = xp.cumsum((shares * xp.exp(-hazard))[::-1])[::-1]
    variance = xp.sum((spread - previous(spread, 0)) * beyond**2)
    lost = xp.sum(shares * -xp.expm1(-hazard))
    return widths.sum(), cumulants.of_moments(beyond[0], lost, variance)[0]
