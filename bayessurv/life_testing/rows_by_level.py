"""The rows of a test at several levels of stress."""

import dataclasses
import math

import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, is_traced, namespace, to_host
from bayessurv.arrays.checks import holds, require
from bayessurv.arrays.node import Node, column, static
from bayessurv.data.counting.marks import Marks
from bayessurv.data.groups import Groups
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.risk_table import RiskTable, count
from bayessurv.life_testing.stress_laws import Acceleration


class StressTest(Node):
    """The rows of each level, of shape (levels, width). Padding has no weight."""

    time: Array = column(axes=2)
    event: Array = column(axes=2)
    weights: Array = column(axes=2)
    stress: Array = column()
    model: Acceleration = static()
    may_be_censored: bool = static()

    @property
    def _rows(self) -> int:
        return math.prod(self.time.shape[-2:])

    def _coefficient(self, weights: Array) -> Array:
        estimate = self.model.from_means(self.time, weights, self.stress)
        if not (self.may_be_censored or self.model.by_ranks):
            return estimate
        ranked = self.model.from_ranks(self.time, self.event, weights, self.stress, estimate)
        complete = jnp.all(self.event | (self.weights == 0))
        return ranked if self.model.by_ranks else jnp.where(complete, estimate, ranked)

    def _rescaled(self, coefficient: Array, stress: Array) -> Array:
        return self.model.rescale(self.time, coefficient, self.stress[:, None], stress)

    def _pooled(self, weights: Array, coefficient: Array, stress: Array) -> RiskTable:
        time = self._rescaled(coefficient, stress).ravel()
        deaths, censored = (
            jnp.where(flag, weights, 0).ravel() for flag in (self.event, ~self.event)
        )
        table = count(Marks(time=time, deaths=deaths, censored=censored))
        valid = jnp.all((self.time >= 0) & (self.time < jnp.inf) & (weights >= 0))
        return table._replace(size=jnp.where(valid & ~jnp.isnan(time).any(), table.size, jnp.nan))


class VectorStressTest(StressTest):
    """The same where each stress is a vector."""

    stress: Array = column(axes=2)


def by_level(data: Lifetimes, stress: ArrayLike | None, model: Acceleration) -> StressTest:
    """Check the stresses, and lay the rows out by level."""
    if stress is None:
        raise ValueError("Pass stress=, with each row's stress, or group the data by stress.")
    if data.entry is not None or data.inclusive is not None:
        raise ValueError("accelerated_life does not allow for late entry or inclusive censoring.")
    if is_traced(stress):
        raise ValueError("stress sets the levels, so it cannot be traced. Pass a NumPy array.")
    stress = to_host(model.checked(stress, "stress"))
    if stress.ndim == 2 and callable(model.law):
        model = dataclasses.replace(model, variables=stress.shape[1])
    elif stress.ndim == 2 and not model.has_several_coefficients:
        raise ValueError(
            f"stress has shape {stress.shape}, but the {model.law} law takes one number a row. For "
            "a coefficient each, name a law for each variable, as in law=['arrhenius', 'power']. "
            "For one coefficient, pass law= a function g(coefficient, stress)."
        )
    if stress.ndim not in (1, 2) or len(stress) != len(data):
        raise ValueError(
            f"stress needs {len(data)} entries, one a row; it has shape {stress.shape}."
        )
    distinct, level = np.unique(stress, axis=0, return_inverse=True)
    levels = Groups(range(len(distinct)), level.reshape(-1))
    if len(levels.labels) < 2:
        raise ValueError(
            "The data have one stress level only, which says nothing of how stress changes life. "
            "Test at two or more, or use kaplan_meier for the curve at this one."
        )
    codes = levels.codes if data.groups is None else data.groups.codes
    if np.unique(codes * len(data) + levels.codes).size != len(levels.labels):
        raise ValueError(
            "The data's groups are not its stress levels. Use data.select or data.pooled."
        )
    rows, real = levels.rows_of(np.arange(len(levels.labels)), int(levels.sizes.max()))
    weights = namespace(data).where(real, data._counts()[..., rows], 0)
    require((weights > 0).any(axis=-1), "A stress level has no weight", "Remove its rows.")
    return (StressTest if model.variables is None else VectorStressTest)(
        time=data.time[..., rows], event=data.event[..., rows], weights=weights, model=model,
        stress=distinct, may_be_censored=is_traced(data) or not holds(data.event),
    )  # fmt: skip
