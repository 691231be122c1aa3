"""Curves and draws from a user's own arrays, such as those of a NumPyro model."""

from collections.abc import Hashable, Sequence

import jax
import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, namespace, on_device
from bayessurv.arrays.checks import as_numbers, non_negative, one_of, require, whole_number
from bayessurv.curves.curve import Curve
from bayessurv.curves.draws import Draws
from bayessurv.curves.steps import TAILS, StepCurve


def step_curve(
    times: ArrayLike,
    survival: ArrayLike,
    *,
    tail: str = "hold",
    labels: Sequence[Hashable] | None = None,
) -> Curve:
    """A curve that starts at 1, and steps to each value of `survival` at each of `times`.

    Parameters
    ----------
    times : increasing array of shape (times,)
    survival : array of shape (*batch, times)
        Between 0 and 1, and never rising.
    tail : {"hold", "nan", "zero"}
        The curve past the last time, as in `kaplan_meier`.
    labels : sequence, optional
        Makes the last batch axis one of groups.

    Returns
    -------
    Curve
        Of shape (*batch,).
    """
    time, values = _checked(times, survival)
    groups = _groups(labels, values.shape[:-1])
    return StepCurve(time=time, values=values, tail=one_of(tail, "tail", TAILS), labels=groups)


def step_draws(
    times: ArrayLike,
    survival: ArrayLike,
    *,
    chains: int = 1,
    labels: Sequence[Hashable] | None = None,
) -> Draws:
    """Draws of a curve from their values at some times: steps between those, and NaN past them.

    Parameters
    ----------
    times : increasing array of shape (times,)
    survival : array of shape (draws, *batch, times)
        Between 0 and 1, and never rising.
    chains : int
        How many chains lie end to end on the first axis, as in NumPyro's `get_samples()`.
    labels : sequence, optional
        Makes the last batch axis one of groups.

    Returns
    -------
    Draws
        Of shape (draws, *batch).
    """
    time, values = _checked(times, survival)
    if values.ndim < 2 or len(values) % whole_number(chains, "chains"):
        raise ValueError(
            f"survival must have shape (draws, *batch, times), with equally many draws in each of "
            f"{chains} chain(s); it has shape {values.shape}. For one curve, use bs.step_curve."
        )
    curves = StepCurve(time=time, values=values, tail="grid", name="Draws")
    groups = _groups(labels, values.shape[1:-1])
    return Draws(
        curves=curves, grid=time, stream=_fingerprint(values), chains=chains, labels=groups
    )


def _checked(times: ArrayLike, survival: ArrayLike) -> tuple[Array, Array]:
    time, values = non_negative(times, "times"), as_numbers(survival, "survival")
    if time.ndim != 1 or time.size == 0 or values.shape[-1:] != time.shape:
        raise ValueError(
            f"times must be one column, as long as the last axis of survival; their shapes are "
            f"{time.shape} and {values.shape}."
        )
    require(time[1:] > time[:-1], "times must increase", "Sort them, and survival with them.")
    inside = (values >= 0) & (values <= 1)
    require(inside, "survival must lie between 0 and 1", "Pass probabilities.", values)
    # Values from a model in float32 may wobble by its rounding.
    falls = values[..., 1:] <= values[..., :-1] + 4 * np.finfo(np.float32).eps
    require(falls, "survival must not rise with time", "For failure probabilities, pass 1 − F.")
    return (time, values) if on_device(time, values) else (time.copy(), values.copy())


def _groups(labels: Sequence[Hashable] | None, batch: tuple[int, ...]) -> tuple | None:
    if labels is None:
        return None
    groups = tuple(np.asarray(labels).tolist())
    if batch[-1:] != (len(groups),) or len(set(groups)) < len(groups):
        raise ValueError(
            f"labels must be distinct, one for each entry of the last batch axis; there are "
            f"{len(groups)} for a batch of shape {batch}."
        )
    return groups


def _fingerprint(values: Array) -> Array:
    """Two words for each member that stand in for a seed, so that no draws pair with themselves."""
    xp, sums = namespace(values), values.sum(axis=-1)
    words = xp.stack([sums[0], sums[1:].sum(axis=0)], axis=-1).astype(np.float32)
    return (jax.lax.stop_gradient(words) if on_device(words) else words).view(np.uint32)
