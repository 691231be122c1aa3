"""Laws of the times at which units are taken off test."""

import numbers
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Scalar
from bayessurv.arrays.checks import positive, require
from bayessurv.arrays.lookup import rounding
from bayessurv.curves.curve import Curve
from bayessurv.curves.steps import StepCurve
from bayessurv.distributions.adapters import Distribution, as_curve

# A law of stopping times, or one fixed time.
Stopping: TypeAlias = Distribution | ArrayLike


def as_stopping(value: object, name: str) -> Curve:
    """The survival curve of stopping times, where a number stands for one fixed time."""
    if isinstance(value, numbers.Real | list | tuple) or hasattr(value, "__array__"):
        time = positive(value, name)[..., None]
        return StepCurve(time=time, values=np.zeros(1), name="Fixed stopping time")
    return as_curve(value, name)


def require_followed(law: Curve, time: Array) -> None:
    """Refuse a censoring law under which no unit could stay on test for its `time`."""
    problem = "A unit stayed on test past the time by which the censoring law stops every unit"
    require(may_be_followed(law, time), problem, "Pass the law that the test really used.")


def may_be_followed(law: Curve, time: Array) -> Array:
    return each(_may_reach, law, time)


def _may_reach(law: Curve, time: Scalar) -> Array:
    return ~jnp.isinf(law.cumulative_at(time[None] * (1 - 4 * rounding(time)))[0])
