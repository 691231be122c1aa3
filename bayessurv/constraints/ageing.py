"""The ageing constraints of Wang (1985), their duals, and tests of membership."""

import jax
import jax.numpy as jnp

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Scalar, namespace, on_device
from bayessurv.arrays.checks import non_negative, one_of, require, whole_number
from bayessurv.constraints.cells import AdditiveFit, MonotoneHazard, additive_room
from bayessurv.constraints.classes import CLASSES, CONVEX, STAR
from bayessurv.constraints.horizon import (
    GRID_CELLS,
    UpToHorizon,
    fitted,
    over_knots,
    prepare,
    profile,
    require_finite,
)
from bayessurv.constraints.star import IsotonicSlopes, Polygon, StarProjection
from bayessurv.constraints.windows import WindowProjection
from bayessurv.curves.curve import Curve
from bayessurv.curves.draws import Draws
from bayessurv.curves.operands import Same, rewrap


def ifra(curve: Same, horizon: ArrayLike | None = None, method: str = "minorant") -> Same:
    """Impose an increasing failure rate average: H(t) / t does not fall.

    The result is exact for step curves. Posterior draws are constrained from their grid values,
    and H is linear in between. Other curves are constrained at their knots and on 512 even cells.

    Given an estimate or a posterior, the result has `interval`, `band` and their kin, which hold
    if the class is true. Given draws, it is a projected posterior, whose intervals share the
    projection's bias and can miss badly.

    Parameters
    ----------
    curve : Curve or Draws, of any shape
    horizon : number, optional
        The constraint holds up to here, and the estimate is NaN beyond. By default the last
        observed time that a tenth of the rows outlive, since a sparse tail would decide it all.
    method : {"minorant", "isotonic"}
        "minorant" is the greatest star-shaped minorant of H (Wang 1985), which is biased upward
        in survival. "isotonic" fits H(z) / z at the event times by weighted isotonic regression,
        and has a smaller squared error.
    """
    return _star(curve, horizon, one_of(method, "method", ("minorant", "isotonic")), 1)


def dfra(curve: Same, horizon: ArrayLike | None = None, method: str = "majorant") -> Same:
    """Impose a decreasing failure rate average: H(t) / t does not rise.

    The dual of `ifra`, with the same grids and limits.

    Parameters
    ----------
    curve, horizon
        As for `ifra`. The curve must be positive at the horizon.
    method : {"majorant", "isotonic"}
    """
    return _star(curve, horizon, one_of(method, "method", ("majorant", "isotonic")), -1)


def ifr(curve: Same, horizon: ArrayLike | None = None) -> Same:
    """Impose an increasing failure rate: the hazard does not fall.

    The hazard is the isotonic regression of deaths over time at risk, on about 3.4 ∛n equal cells,
    128 at most. The result has `hazard`, `density` and their intervals, and limits as `ifra` has.

    Parameters
    ----------
    curve, horizon
        As for `ifra`.
    """
    return _monotone_hazard(curve, horizon, 1)


def dfr(curve: Same, horizon: ArrayLike | None = None) -> Same:
    """Impose a decreasing failure rate: as `ifr`, on cells that are shortest at the start."""
    return _monotone_hazard(curve, horizon, -1)


def nbu(curve: Same, horizon: ArrayLike | None = None, method: str = "minorant") -> Same:
    """Impose "new better than used": H(s + t) ≥ H(s) + H(t) (Wang 1985).

    By default H(t) becomes its least rise over any window of length t inside the horizon. That is
    exact for step curves. Posterior draws count as steps on their grid, which should be fine or
    even; other curves use windows that start at their knots and on 512 even cells. The restricted
    mean is exact up to 1,440 rows, and otherwise within 1/2,048 of its horizon.

    Parameters
    ----------
    curve, horizon
        As for `ifra`, and so are the limits.
    method : {"minorant", "least-squares"}
        Wang's "minorant" is biased upward in survival, near the exponential severely.
        "least-squares" is the nearest polygon in the class, on about 3.4 ∛n equal cells, up to 64.
    """
    return _additive(curve, horizon, one_of(method, "method", ("minorant", "least-squares")), 1)


def nwu(curve: Same, horizon: ArrayLike | None = None, method: str = "majorant") -> Same:
    """Impose "new worse than used": H(s + t) ≤ H(s) + H(t).

    The dual of `nbu`. The default takes the greatest rise, and is biased downward in survival.

    Parameters
    ----------
    curve, horizon
        As for `ifra`. For the majorant the curve must be positive at the horizon.
    method : {"majorant", "least-squares"}
    """
    return _additive(curve, horizon, one_of(method, "method", ("majorant", "least-squares")), -1)


def polygon(
    curve: Same, cells: int = 5, horizon: ArrayLike | None = None, *, start: ArrayLike = 0.0
) -> Same:
    """Interpolate H linearly on equal cells (Wang 1985, Remark 2).

    With few cells the result is probably, not surely, in the truth's ageing class: ask `in_class`.

    Parameters
    ----------
    curve, horizon
        As for `ifra`.
    cells : int
        To follow the truth ever more closely, it must grow about as the cube root of n.
    start : number
        Where the cells begin: the least possible lifetime, if that is known to exceed 0.
    """
    source, end = prepare(curve, horizon)
    start = non_negative(start, "start")
    require(~(start >= end), "start must come before the horizon", "Choose an earlier one.")
    columns = each(Polygon._even, source, end, start, cells=whole_number(cells, "cells"))
    return rewrap(
        Polygon(source=source, horizon=end, time=columns["time"], heights=columns["heights"]), curve
    )


def in_class(
    curve: Curve, kind: str, horizon: ArrayLike | None = None, tolerance: float = 1e-8
) -> Array:
    """Whether a curve is in an ageing class up to the horizon: whether projection leaves it alone.

    This is a property of the curve, and a step estimate is hardly ever in a class. To ask whether
    the data allow one, use `ageing_test`. It is exact for step curves; others are examined at their
    knots and on 512 even cells, and posterior draws on their grid. IFR and DFR use the cells alone.

    Parameters
    ----------
    curve, horizon
        As for `ifra`.
    kind : {"ifr", "ifra", "nbu", "dfr", "dfra", "nwu"}
    tolerance : float
        The largest change in H, relative to 1 + H, that counts as none.

    Returns
    -------
    bool array of shape `curve.shape`
    """
    ageing = CLASSES[one_of(kind, "kind", CLASSES)]
    (source, end), sign = prepare(curve, horizon), ageing.sign
    if ageing is CONVEX[sign]:
        member = over_knots(_is_convex, source, end, sign=sign, tolerance=tolerance)
    else:
        projected = (_wang_star if ageing is STAR[sign] else _windows)(source, end, sign)
        member = over_knots(_unchanged, projected, tolerance=tolerance)
    return member if on_device(member) else member.copy()[()]


def _is_convex(curve: Curve, horizon: Scalar, sign: int, tolerance: float) -> Array:
    start = jnp.minimum(curve.extent().start, horizon)
    hazard = curve.cumulative_at(jnp.linspace(start, horizon, GRID_CELLS + 1, dtype=horizon.dtype))
    slack = max(tolerance, 64 * float(jnp.finfo(hazard.dtype).eps)) * (1 + hazard[1:-1])
    bends = (sign * jnp.diff(hazard, 2) >= -slack) | (jnp.isinf(hazard[2:]) & (sign > 0))
    return bends.all() & ((hazard[0] == 0) | (sign < 0))


def _unchanged(projected: UpToHorizon, tolerance: float) -> Array:
    source = projected.source
    time = profile(source, projected.horizon).time
    tolerance = max(tolerance, 64 * float(jnp.finfo(time.dtype).eps))
    if source.traits.on_grid:
        time = jnp.where(source.knots() <= projected.horizon, source.knots(), 0)
    else:
        time = jnp.concatenate([time, time * (1 - max(1e-8, tolerance))])
    before, after = source.cumulative_at(time), projected.cumulative_at(time)
    return jnp.all(
        (before == after)
        | (jnp.abs(after - before) <= tolerance * (1 + jnp.minimum(before, after)))
    )


def _monotone_hazard(curve: Same, horizon: ArrayLike | None, sign: int) -> Same:
    fields = fitted(MonotoneHazard._columns, *prepare(curve, horizon), sign=sign)
    return rewrap(MonotoneHazard(sign=sign, **fields), curve)


def _additive(curve: Same, horizon: ArrayLike | None, method: str, sign: int) -> Same:
    source, end = prepare(curve, horizon)
    if method == "least-squares":
        room = additive_room(source)
        work = source.workspace(1, True) + room**3
        columns = each(AdditiveFit._columns, source, end, sign=sign, room=room, work=work)
        fit = AdditiveFit(
            source=source, horizon=end, sign=sign, time=columns["time"], heights=columns["heights"]
        )
        return rewrap(fit, curve)
    if sign < 0:
        require_finite(curve, source, end, "NWU")
    return rewrap(_windows(source, end, sign), curve)


def _windows(source: Curve, end: Scalar, sign: int) -> UpToHorizon:
    return WindowProjection(sign=sign, **fitted(WindowProjection._columns, source, end))


def _wang_star(source: Curve, end: Scalar, sign: int) -> UpToHorizon:
    if source.traits.on_grid:
        name = "IFRA minorant" if sign > 0 else "DFRA majorant"
        return Polygon(name=name, **fitted(Polygon._projected, source, end, sign=sign))
    return StarProjection(sign=sign, **fitted(StarProjection._columns, source, end, sign=sign))


def _star(curve: Same, horizon: ArrayLike | None, method: str, sign: int) -> Same:
    source, end = prepare(curve, horizon)
    if sign < 0:
        require_finite(curve, source, end, "DFRA")
    if method != "isotonic":
        return rewrap(_wang_star(source, end, sign), curve)
    sampled = isinstance(curve, Draws)
    if source.data_table() is None and not (sampled and source.traits.on_grid):
        raise ValueError(
            f"method='isotonic' weights the event times of the data, and {source.heading()} has "
            "no data. Use the default method."
        )
    variance = None
    if sampled:
        variance = jax.tree.map(_finite_variance, over_knots(_target_hazard, source, end))
    fields = fitted(IsotonicSlopes._columns, source, end, variance, sign=sign)
    return rewrap(IsotonicSlopes(sign=sign, **fields), curve)


def _target_hazard(curve: Curve, horizon: Scalar) -> Array:
    return profile(curve, horizon).hazard


def _finite_variance(hazard: Array) -> Array:
    """Across the draws, leaving out resamples that have reached 0."""
    xp = namespace(hazard)
    finite = xp.isfinite(hazard)
    count = xp.maximum(finite.sum(axis=0), 1).astype(hazard.dtype)
    mean = xp.where(finite, hazard, 0).sum(axis=0) / count
    return (xp.where(finite, hazard - mean, 0) ** 2).sum(axis=0) / count
