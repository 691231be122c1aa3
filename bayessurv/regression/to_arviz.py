"""A regression's draws as ArviZ's container."""

from collections.abc import Mapping

import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike
from bayessurv.curves.grids import as_grid, in_order
from bayessurv.curves.to_arviz import bins as binning
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.display import arviz, tables
from bayessurv.regression.grids import by_stratum

_NOTE = (
    "The log probability of the bin of constant_data['bin_edges'] in which each row's event lies, "
    "or of outliving its censoring time, times the row's weight."
)


def edges_and_times(data: Lifetimes, bins: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    """Edges that no covariate or stratum affects, and the times at which curves are needed."""
    among = np.asarray(as_grid(data.time if bins is None else bins))
    edges = binning.bin_edges(data, among, bins)
    if data.entry is None:
        return edges, edges
    openings = np.ravel([data.entry[..., rows].min(axis=-1) for rows in by_stratum(data)])
    return edges, np.asarray(in_order(np.append(edges, openings)))


def container(
    data: Lifetimes,
    x: Array,
    names: tuple[str, ...],
    chains: int,
    coefficients: Array,
    stats: Mapping[str, Array],
    pointwise: tuple[Array, np.ndarray] | None,
) -> "arviz.Container":
    """Drawn arrays have the draws first. `pointwise` is the log-likelihood, and its bins' edges."""
    batch = coefficients.shape[1:-1]
    axes, rows = tuple(tables.axis_names(batch, None)), (*batch, len(data))

    def drawn(arrays: Mapping[str, Array], *dims: str) -> arviz.Variables:
        return {
            name: (("chain", "draw", *axes, *dims), np.reshape(x, (chains, -1, *x.shape[1:])))
            for name, x in arrays.items()
        }

    def by_row(**columns: Array | None) -> arviz.Variables:
        given = {name: x for name, x in columns.items() if x is not None}
        return {
            name: ((*axes, "row"), np.broadcast_to(x, rows).copy()) for name, x in given.items()
        }

    with np.errstate(over="ignore"):
        effects = {"coefficient": coefficients, "hazard_ratio": np.exp(coefficients)}
    matrix = np.broadcast_to(x, (*rows, len(names))).copy()
    constants: arviz.Variables = {"covariates": ((*axes, "row", "covariate"), matrix)}
    constants |= by_row(lifetime=data.event.astype(int))  # Where ArviZ 1.x looks for the status.
    beside = by_row(
        event=data.event.astype(int), entry=data.entry, weights=data.weights, row_group=data.group
    )
    groups = {
        "posterior": arviz.Group(drawn(effects, "covariate")),
        "sample_stats": arviz.Group(drawn(stats)),
        "observed_data": arviz.Group(by_row(lifetime=data.time), beside),
        "constant_data": arviz.Group(constants),
    }
    if pointwise is not None:
        values, constants["bin_edges"] = pointwise[0], (("bin",), pointwise[1])
        # ArviZ's PSIS fails on a row that says nothing, such as one of weight 0, unless it varies.
        values = values - np.multiply.outer(
            np.linspace(0, 1e-10, len(values)), np.ptp(values, 0) == 0
        )
        groups["log_likelihood"] = arviz.Group(drawn({"lifetime": values}, "row"), note=_NOTE)
    return arviz.container(groups, {"covariate": list(names)})
