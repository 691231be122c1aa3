"""Draws as the groups of an ArviZ container."""

from __future__ import annotations

import dataclasses
import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from bayessurv.arrays.boundary import ArrayLike, to_host
from bayessurv.arrays.lookup import rounding
from bayessurv.arrays.seeds import Seed, seed_words, streams
from bayessurv.curves.grids import as_grid
from bayessurv.data.intervals import as_intervals
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.rows import Rows
from bayessurv.display import arviz, tables

if TYPE_CHECKING:
    from bayessurv.curves.draws import Draws, Origin

_DEFAULT_LIMIT = 2e7
_NOTES = {
    "log_likelihood": (
        "The log probability of the bins of constant_data['bin_edges'] that each row's lifetime "
        "may lie in, times the row's weight. The first bin starts at 0 and the last is unbounded. "
        "Censoring and entry times take the hazard as constant within their bin."
    ),
    "posterior_predictive": "Lifetimes rounded up to the time grid, and censored at its end.",
}


def to_arviz(
    draws: Draws,
    origin: Origin,
    bins: ArrayLike,
    log_likelihood: bool | None,
    predictive: bool | None,
    seed: Seed,
) -> Any:
    times = np.unique(to_host(draws.times))
    axes = tuple(tables.axis_names(draws._fit_shape, draws.labels))
    survival = to_host(draws.survival(times))

    def sampled(chains: int, dims: tuple[str, ...] = (), **arrays: Any) -> arviz.Variables:
        return {
            name: (("chain", "draw", *dims), x.reshape(chains, -1, *x.shape[1:]))
            for name, x in arrays.items()
        }

    def curves(chains: int, values: np.ndarray, parameters: dict[str, Any]) -> arviz.Variables:
        return sampled(chains, (*axes, "time"), survival=values) | sampled(chains, (), **parameters)

    stats = origin.sample_stats or {"diverging": np.zeros(len(survival), bool)}
    groups = {"posterior": curves(draws.chains, survival, origin.parameters)}
    groups["sample_stats"] = sampled(draws.chains, (), **stats)
    coords = {"time": times} | ({} if draws.labels is None else {"group": list(draws.labels)})
    if origin.data is None:
        if log_likelihood or predictive or bins is not None:
            raise ValueError(
                "These draws do not know their rows, which the log-likelihood and the predictive "
                "groups need. Take them straight from mcmc, or from a posterior of Lifetimes."
            )
        return arviz.container(groups, coords, _NOTES)

    data = to_host(origin.data)
    rows = _Rows(data, draws._fit_shape if draws.labels is None else draws._fit_shape[:-1])
    dims = (*axes[: len(rows.batch)], "row")
    groups["observed_data"] = {name: (dims, x) for name, x in rows.observed().items()}
    affordable = len(survival) * math.prod(rows.shape) <= _DEFAULT_LIMIT
    if not affordable and None in (log_likelihood, predictive):
        warnings.warn(
            "The pointwise log-likelihood and the predictive groups are left out, being large. "
            "Set log_likelihood= and predictive= to True or False.",
            stacklevel=3,
        )
    if affordable if log_likelihood is None else log_likelihood:
        edges = _bin_edges(rows, times, bins)
        values = rows.log_likelihood(to_host(draws.survival(edges)), edges)
        groups["log_likelihood"] = sampled(draws.chains, dims, lifetime=values)
        groups["constant_data"] = {"bin_edges": (("bin",), edges)}
    if affordable if predictive is None else predictive:
        first, second = streams(seed_words(seed), (2,), purpose=4)
        random = np.random.default_rng(first)
        groups["posterior_predictive"] = sampled(
            draws.chains, dims, **rows.predict(survival, times, random)
        )
        if origin.prior is not None:
            before = _prior_survival(origin.prior, draws, times, second)
            groups["prior"] = curves(1, *before)
            groups["prior_predictive"] = sampled(1, dims, **rows.predict(before[0], times, random))
    return arviz.container(groups, coords, _NOTES)


def _prior_survival(prior: Any, draws: Draws, times: np.ndarray, seed: Seed) -> tuple:
    sample = (
        to_host(prior)._spread_over(draws._fit_shape).sample(times, min(len(draws), 1000), seed)
    )
    return sample.survival(times), sample.parameters


def _bin_edges(rows: _Rows, times: np.ndarray, bins: ArrayLike) -> np.ndarray:
    if bins is None:
        upper = rows.spans.upper[np.isfinite(rows.spans.upper)]
        wanted = np.quantile(upper if upper.size else times, np.linspace(0.1, 1, 10))
        return np.unique(times[np.abs(times - wanted[:, None]).argmin(axis=1)])
    edges = to_host(as_grid(bins))
    on_grid = np.isclose(edges[:, None], times, rtol=rounding(times), atol=0).any(axis=1)
    if not on_grid.all():
        raise ValueError(
            f"The bin edge {edges[~on_grid][0]} is not among the times of these draws, which are "
            "exact only there. Include the edges in times= when sampling."
        )
    return edges


@dataclasses.dataclass
class _Rows:
    """The data's rows, each matched to its own group's and batch member's curve."""

    data: Rows
    batch: tuple[int, ...]

    def __post_init__(self) -> None:
        self.spans, self.shape = as_intervals(self.data), (*self.batch, len(self.data))

    def observed(self) -> dict[str, np.ndarray]:
        data = self.data
        if isinstance(data, Lifetimes):
            columns = {"lifetime": data.time, "event": data.event.astype(int), "entry": data.entry}
        else:
            middle = (self.spans.lower + self.spans.upper) / 2
            columns = {"lifetime": np.where(np.isfinite(middle), middle, self.spans.lower)}
            columns |= {"lower": self.spans.lower, "upper": self.spans.upper}
        columns |= {"weights": data.weights, "row_group": data.group}
        return {
            n: np.broadcast_to(x, self.shape).copy() for n, x in columns.items() if x is not None
        }

    def _pick(self, survival: np.ndarray, place: np.ndarray) -> np.ndarray:
        """From (draws, *batch, [groups,] times), each row's own curve at its place."""
        if self.data.groups is not None:
            place = place + self.data.groups.codes * survival.shape[-1]
        flat = survival.reshape(len(survival), *self.batch, -1)
        return np.take_along_axis(flat, np.broadcast_to(place, (len(flat), *self.shape)), -1)

    def log_likelihood(self, survival: np.ndarray, edges: np.ndarray) -> np.ndarray:
        ends = [(0, 0)] * (survival.ndim - 1) + [(1, 1)]
        survival, knots = np.pad(survival, ends, constant_values=(1, 0)), np.append(0, edges)
        spans, slack = self.spans, rounding(edges)

        def outliving(t: np.ndarray) -> np.ndarray:
            """With a constant hazard within each bin, up to the last edge."""
            place = np.interp(t, knots, np.arange(knots.size))
            below, above = (self._pick(survival, f(place).astype(int)) for f in (np.floor, np.ceil))
            return below ** (1 - place % 1) * above ** (place % 1)

        passed = np.where(spans.lower_closed | spans._exact, 1 - slack, 1 + slack) * spans.lower
        first = np.where(passed > 0, np.searchsorted(edges, passed), 0)
        past = np.searchsorted(edges, spans.upper * (1 - slack)) + 1
        # Rounded down to an edge, an early censoring would be certain, which PSIS cannot handle.
        start = np.where(spans.upper < np.inf, self._pick(survival, first), outliving(spans.lower))
        entry = getattr(self.data, "entry", None)
        entered = 1.0 if entry is None else outliving(entry)
        chance = (np.minimum(start, entered) - self._pick(survival, past)) / entered
        return self.data._counts() * np.log(np.maximum(chance, np.finfo(float).tiny))

    def predict(self, survival: np.ndarray, times: np.ndarray, random: Any) -> dict[str, Any]:
        """Invert each draw at a uniform number for each row, by bisection."""
        level = random.random((len(survival), *self.shape))
        low, high = np.zeros(level.shape, np.int32), np.full(level.shape, times.size, np.int32)
        for _ in range(times.size.bit_length()):
            middle = np.minimum((low + high) // 2, times.size - 1)
            alive = self._pick(survival, middle) > level
            low, high = np.where(alive, middle + 1, low), np.where(alive, high, middle)
        event = (low < times.size).astype(int)
        return {"lifetime": times[np.minimum(low, times.size - 1)], "event": event}
