"""Draws as the groups of an ArviZ container."""

import dataclasses
import math
import warnings
from collections.abc import Callable

import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, to_host
from bayessurv.arrays.lookup import at_or_before
from bayessurv.arrays.seeds import Seed, seed_words, streams
from bayessurv.curves.to_arviz import bins as binning
from bayessurv.curves.to_arviz import replicates
from bayessurv.data.intervals import as_intervals
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.rows import Rows
from bayessurv.display import arviz, tables

Arrays = dict[str, np.ndarray]

_DEFAULT_LIMIT = 2e7
_LIKELIHOOD_NOTE = (
    "The log probability of the bins of constant_data['bin_edges'] that each row's lifetime "
    "may lie in, times the row's weight. The first bin starts at 0 and the last is unbounded. "
    "Censoring and entry times take the hazard as constant within their bin."
)
_PREDICTIVE_NOTES = {
    False: "Whole lifetimes, censored only at the end of the time grid.",
    True: "Replicates that enter and are censored as the data were.",
}


@dataclasses.dataclass(frozen=True)
class Sample:
    """Draws in plain arrays, each with the draws on its first axis."""

    times: np.ndarray
    survival: np.ndarray
    chains: int
    labels: tables.Labels
    parameters: Arrays
    sample_stats: Arrays
    data: Rows | None
    # From a seed's words to the prior's survival at `times`, and its hyperparameters.
    draw_prior: Callable[[Array], tuple[np.ndarray, Arrays]] | None
    # From survival at some edges, and the edges, to terms of shape (draws,).
    log_prior: Callable[[np.ndarray, np.ndarray], Arrays] | None


def to_arviz(
    sample: Sample,
    bins: ArrayLike | None,
    log_likelihood: bool | None,
    predictive: bool | None,
    censor: bool,
    group_dim: str,
    seed: Seed,
) -> "arviz.Container":
    survival, times, data, chains = sample.survival, sample.times, sample.data, sample.chains
    batch = survival.shape[1 : -1 if sample.labels is None else -2]
    axes = tuple(tables.axis_names(batch, None))
    row_dims, curve_dims = (*axes, "row"), (*axes, "time")
    coords: dict[str, ArrayLike] = {"time": times}
    if sample.labels is not None:
        _require_free(group_dim, {*row_dims, *curve_dims, *sample.parameters})
        curve_dims, coords[group_dim] = (*axes, group_dim, "time"), list(sample.labels)

    def curves(chains: int, survival: np.ndarray, parameters: Arrays) -> arviz.Group:
        return arviz.Group(
            _drawn({"survival": survival}, chains, curve_dims) | _drawn(parameters, chains)
        )

    stats = sample.sample_stats or {"diverging": np.zeros(len(survival), bool)}
    groups = {
        "posterior": curves(chains, survival, sample.parameters),
        "sample_stats": arviz.Group(_drawn(stats, chains, axes)),
    }
    if data is None:
        if log_likelihood or predictive or censor or bins is not None:
            raise unknown_rows("the log-likelihood and the predictive groups need")
        return arviz.container(groups, coords)

    def replicated(chains: int, survival: np.ndarray) -> arviz.Group:
        time, event = replicates.for_arviz(data, survival, times, censor, random)
        return arviz.Group(
            _drawn({"lifetime": time}, chains, row_dims),
            _drawn({"event": event}, chains, row_dims),
            _PREDICTIVE_NOTES[bool(censor)],
        )

    groups |= _observed(data, (*batch, len(data)), row_dims)
    affordable = len(survival) * math.prod(batch) * len(data) <= _DEFAULT_LIMIT
    if not affordable and None in (log_likelihood, predictive):
        warnings.warn(
            "The pointwise log-likelihood and the predictive groups are left out, being large. "
            "Set log_likelihood= and predictive= to True or False.",
            stacklevel=3,
        )
    if affordable if log_likelihood is None else log_likelihood:
        edges = binning.bin_edges(data, times, bins)
        values = _never_constant(to_host(binning.log_likelihood(data, survival, times, edges)))
        pointwise = _drawn({"lifetime": values}, chains, row_dims)
        groups["log_likelihood"] = arviz.Group(pointwise, note=_LIKELIHOOD_NOTE)
        groups["constant_data"].variables["bin_edges"] = (("bin",), edges)
        if sample.log_prior is not None:
            at_edges = survival[..., np.abs(times - edges[:, None]).argmin(axis=1)]
            groups["log_prior"] = arviz.Group(_drawn(sample.log_prior(at_edges, edges), chains))
    if affordable if predictive is None else predictive:
        if censor:
            _require_whole_follow_up(replicates.as_censorable(data, times), times[-1])
        first, second = streams(seed_words(seed), (2,), purpose=4)
        random = np.random.default_rng(first)
        groups["posterior_predictive"] = replicated(chains, survival)
        if sample.draw_prior is not None:
            before, parameters = sample.draw_prior(second)
            groups["prior"] = curves(1, before, parameters)
            groups["prior_predictive"] = replicated(1, before)
    return arviz.container(groups, coords)


def unknown_rows(purpose: str) -> ValueError:
    return ValueError(
        f"These draws do not know their rows, which {purpose}. Take them straight from mcmc, or "
        "from a posterior of Lifetimes."
    )


def _drawn(arrays: Arrays, chains: int, dims: tuple[str, ...] = ()) -> arviz.Variables:
    return {
        name: (("chain", "draw", *dims[: x.ndim - 1]), x.reshape(chains, -1, *x.shape[1:]))
        for name, x in arrays.items()
    }


def _observed(data: Rows, shape: tuple[int, ...], dims: tuple[str, ...]) -> dict[str, arviz.Group]:
    """ArviZ takes every variable for an outcome, so the other columns are coordinates."""

    def by_row(**columns: Array | None) -> arviz.Variables:
        given = {name: x for name, x in columns.items() if x is not None}
        return {name: (dims, np.broadcast_to(x, shape).copy()) for name, x in given.items()}

    spans = as_intervals(data)
    status = np.isfinite(spans.upper).astype(int)
    lifetime = np.where(status, (spans.lower + spans.upper) / 2, spans.lower)
    if isinstance(data, Lifetimes):
        columns = by_row(event=status, entry=data.entry)
    else:
        columns = by_row(lower=spans.lower, upper=spans.upper, entry=spans.entry)
    columns |= by_row(weights=data.weights, row_group=data.group)
    return {
        "observed_data": arviz.Group(by_row(lifetime=lifetime), columns),
        # Where ArviZ 1.x looks for the status of an outcome.
        "constant_data": arviz.Group(by_row(lifetime=status)),
    }


def _never_constant(values: np.ndarray) -> np.ndarray:
    """ArviZ's PSIS fails on a row that says nothing, such as one of weight 0, unless it varies."""
    constant = np.ptp(values, axis=0) == 0
    values[:, constant] -= np.linspace(0, 1e-10, len(values))[:, None]
    return values


def _require_free(group_dim: str, names: set[str]) -> None:
    if not isinstance(group_dim, str) or group_dim in names | {"chain", "draw", "survival"}:
        raise ValueError(
            f"group_dim must be a name not yet in use, such as 'arm'; got {group_dim!r}."
        )


def _require_whole_follow_up(data: Lifetimes, end: np.float64) -> None:
    last = np.where(data._counts() > 0, data.time, 0).max()
    if not at_or_before(last, end):
        raise ValueError(
            f"These draws end at {end:g} and the data at {last:g}, so replicates cannot be "
            "followed as long as the data were. Draw again with times=None."
        )
