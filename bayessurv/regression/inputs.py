"""Data and covariates together: that they match, and can tell every coefficient from the others."""

import numpy as np

from bayessurv.arrays.batching import each_on_host
from bayessurv.arrays.boundary import Array, Matrix, is_traced, namespace, to_host
from bayessurv.arrays.checks import warn
from bayessurv.arrays.node import broadcast_shapes
from bayessurv.curves.caveats import AssumptionWarning
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.regression.covariates import Covariates, Design

# A covariate that the others leave less than this share of its spread has nothing of its own.
_LEAST_SHARE = 1e-6


def weights_of(data: Lifetimes) -> Array:
    return namespace(data).ones_like(data.time) if data.weights is None else data.weights


def strata_of(data: Lifetimes) -> np.ndarray:
    return np.zeros(len(data), int) if data.groups is None else data.groups.codes


def centre_and_spread(data: Lifetimes, x: Array) -> tuple[Array, Array]:
    """The mean and standard deviation of each covariate, with weights counted as cases."""
    weights = weights_of(data)[..., None]
    shares = weights / weights.sum(axis=-2, keepdims=True)
    centre = (shares * x).sum(axis=-2)
    return centre, (shares * (x - centre[..., None, :]) ** 2).sum(axis=-2) ** 0.5


def design_for(data: Lifetimes, covariates: Covariates, formula: str | None) -> Design:
    if not isinstance(data, Lifetimes):
        raise ValueError(
            f"data must be right-censored Lifetimes, as in bs.Lifetimes(time, event); got "
            f"{type(data).__name__}."
        )
    design = Design.of(covariates, formula)
    if design.matrix.shape[-2] != len(data):
        raise ValueError(
            f"The data have {len(data)} rows and the covariates {design.matrix.shape[-2]}. They "
            "are paired by position, and an array has the shape (*batch, rows, covariates)."
        )
    broadcast_shapes(data.shape, design.shape)
    if not is_traced(data, design):
        rows = to_host(data)
        _refuse_the_outcome(rows, to_host(design))
        _require_own_parts(rows, to_host(design))
        _warn_of_empty_strata(rows)
    return design


def _refuse_the_outcome(data: Lifetimes, design: Design) -> None:
    """A whole frame, passed with no formula, would explain the outcome by itself."""
    for place, name in enumerate(design.variables):
        if len(data) > 10 and (design.values[..., place] == data.time).all():
            raise ValueError(
                f"The covariate {name!r} is the lifetime itself. Pass only the columns that are "
                "covariates, or name them in formula=."
            )


def _require_own_parts(data: Lifetimes, design: Design) -> None:
    shares = each_on_host(_own_shares, data, design.matrix)
    if (shares > _LEAST_SHARE).all():
        return
    *member, place, test = np.argwhere(~(shares > _LEAST_SHARE))[0].tolist()
    where = f" in batch member {member}" if member else ""
    fault = (
        "is constant",
        "is constant within each stratum (the data's groups; data.pooled() has none)",
        f"is collinear with those before it, {list(design.names[:place])}",
    )[test]
    raise ValueError(
        f"The covariate {design.names[place]!r}{where} {fault}, so the data say nothing of its "
        "coefficient. Leave it out."
    )


def _own_shares(data: Lifetimes, x: Matrix) -> np.ndarray:
    """For each covariate: whether it varies, and what the strata and earlier ones leave of that."""
    counted = np.asarray(weights_of(data) > 0)
    rows, strata = np.asarray(x)[counted], strata_of(data)[counted]
    varies = np.ptp(rows, axis=0) > 1e-13 * np.abs(rows).max(axis=0)
    rows = (rows - rows.mean(axis=0)) / np.where(varies, rows.std(axis=0), 1) / len(rows) ** 0.5
    means = np.stack([np.bincount(strata, values) for values in rows.T]) / np.bincount(strata)
    rows -= means.T[strata]
    own = np.abs(np.diag(np.linalg.qr(rows, mode="r")))
    own = np.pad(own, (0, varies.size - own.size))
    return np.stack([varies, np.linalg.norm(rows, axis=0), own], axis=-1)


def _warn_of_empty_strata(data: Lifetimes) -> None:
    if data.labels is None:
        return
    died = np.reshape(data.event & (weights_of(data) > 0), (-1, len(data)))
    counts = np.stack([np.bincount(strata_of(data), member) for member in died]).min(axis=0)
    if died.any() and (empty := [data.labels[k] for k in np.flatnonzero(counts == 0)]):
        warn(
            f"{len(empty)} of the strata have no events, such as {empty[0]!r}. They say next to "
            "nothing about the coefficients, and their curves stay at 1 or follow the prior.",
            AssumptionWarning,
        )
