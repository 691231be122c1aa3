"""The Kaplan-Meier and Nelson-Aalen estimators."""

from typing import ClassVar, Unpack

import jax.numpy as jnp

from bayessurv.arrays.boundary import (
    Array,
    ArrayLike,
    Column,
    Scalar,
    on_device,
    on_host,
)
from bayessurv.arrays.checks import warn
from bayessurv.arrays.lookup import ratio
from bayessurv.curves.curve import Curve
from bayessurv.data.counting.exits import Exits, exits_of
from bayessurv.data.counting.tabulate import Data, risk_table
from bayessurv.data.lifetimes import RowOptions, as_lifetimes
from bayessurv.data.risk_table import RiskTable
from bayessurv.estimators import jackknife
from bayessurv.estimators.counting_estimate import CountingEstimate
from bayessurv.estimators.host_product import product_limit_on_host


class KaplanMeier(CountingEstimate):
    """The product-limit curve, with Greenwood's variance. Made by `kaplan_meier`."""

    title: ClassVar[str] = "Kaplan-Meier"

    @classmethod
    def _all_values(cls, table: RiskTable) -> Array:
        return product_limit_on_host(table) if on_host(table) else super()._all_values(table)

    @staticmethod
    def _values_of(table: RiskTable) -> Array:
        return table.product_limit

    def failure_at(self, t: Column) -> Column:
        return self._failure_from(jnp.log1p(-self.table.hazard_steps), t)

    def _running_variance(self) -> Array:
        return jnp.cumsum(self.table.greenwood_steps)

    def _mind_weights(self) -> None:
        if not on_device(self) and not jackknife.may_be_counts(self.table):
            warn(
                "These limits take the fractional weights as counts of cases, so they change with "
                "the weights' scale. For sampling or inverse-probability weights, fit with "
                "bs.kaplan_meier(data, robust=True)."
            )


class RobustKaplanMeier(KaplanMeier):
    """The same curve, with the variance of the infinitesimal jackknife."""

    exits: Exits

    title: ClassVar[str] = "Kaplan-Meier with robust variance"

    def _running_variance(self) -> Array:
        return jackknife.running_variance(self.table, self.exits)

    def _weighted_variance(self, factors: Array) -> Array:
        return jackknife.weighted_variance(self.table, self.exits, factors)

    def _mind_weights(self) -> None:
        """Any weights will do."""

    def _wants_exact(self, method: str) -> bool:
        if super()._wants_exact(method):
            raise ValueError("Beta-product limits take weights as counts. Fit without robust=True.")
        return False


class NelsonAalen(CountingEstimate):
    """The curve exp(−Σ d/n), with the variance Σ d/n² for the sum. Made by `nelson_aalen`."""

    title: ClassVar[str] = "Nelson-Aalen"

    @staticmethod
    def _values_of(table: RiskTable) -> Array:
        return jnp.exp(-jnp.cumsum(table.hazard_steps))

    def failure_at(self, t: Column) -> Column:
        return self._failure_from(-self.table.hazard_steps, t)

    def blind_from(self, age: Scalar) -> Column:
        return Curve.blind_from(self, age)  # It never falls to 0.

    def _running_variance(self) -> Array:
        return jnp.cumsum(ratio(self.table.hazard_steps, self.table.exposed))


def kaplan_meier(
    data: Data,
    event: ArrayLike | None = None,
    *,
    tail: str = "hold",
    robust: bool = False,
    **columns: Unpack[RowOptions],
) -> KaplanMeier:
    """The product-limit estimate of survival (Kaplan and Meier 1958).

    Parameters
    ----------
    data : Lifetimes, RiskTable, or times of shape (*batch, n)
    event : array of shape (*batch, n), optional
        With `**columns`, the other arguments of `Lifetimes`, when `data` is an array of times.
    tail : {"hold", "nan", "zero"}
        The curve past a final censoring, where the data say nothing.
    robust : bool
        Take each row as one subject, whatever its weight, and use the variance of the
        infinitesimal jackknife, as R's ``survfit(robust=TRUE)`` does. This is for sampling and
        inverse-probability weights. By default weights are counts of cases.

    Returns
    -------
    KaplanMeier
        A curve of shape (*batch, [groups]).
    """
    if not robust:
        return KaplanMeier._fit(risk_table(data, event, **columns), tail)
    rows = as_lifetimes(data, event, **columns)
    fit = KaplanMeier._fit(risk_table(rows), tail)
    exits = exits_of(rows, fit.table)
    return RobustKaplanMeier(
        table=fit.table, values=fit.values, tail=tail, labels=fit.labels, exits=exits
    )


def nelson_aalen(
    data: Data, event: ArrayLike | None = None, *, tail: str = "hold", **columns: Unpack[RowOptions]
) -> NelsonAalen:
    """The estimate Σ d/n of the cumulative hazard (Nelson 1972; Aalen 1978).

    Parameters
    ----------
    data, event, tail, **columns
        As for `kaplan_meier`.

    Returns
    -------
    NelsonAalen
        A curve of shape (*batch, [groups]), whose survival is exp(−cumulative hazard).
    """
    return NelsonAalen._fit(risk_table(data, event, **columns), tail)
