"""Comparing two posteriors, or two sets of draws."""

import dataclasses
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, namespace, to_host
from bayessurv.arrays.checks import confidence_level
from bayessurv.arrays.seeds import Seed, seed_words, streams
from bayessurv.curves import reports
from bayessurv.curves.curve import Curve, as_horizon
from bayessurv.curves.draws import Draws, draw_quantiles, rewrap, shared_labels, unwrap
from bayessurv.curves.grids import as_grid
from bayessurv.curves.sampled import Sampled
from bayessurv.display import plots, tables

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Difference(NamedTuple):
    """The first curve's value minus the second's.

    Attributes
    ----------
    estimate : array
        The mean of the differences; for quantiles, which may be infinite, their median.
    lower, upper : arrays
        Equal-tailed limits.
    probability : array
        The share of the draws in which the first is strictly greater.
    """

    estimate: Array
    lower: Array
    upper: Array
    probability: Array


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison:
    """Two independent sets of draws, paired. Made by `compare`.

    Each `probability` is the share of the draws in which the first is greater: for posteriors, the
    posterior probability of that. It is not a p-value.
    """

    _first: Curve
    _second: Curve
    _labels: Any
    _horizon: Array
    _times: Array
    _name: str

    def survival(self, t: ArrayLike, level: float = 0.95) -> Difference:
        """The difference in survival at `t`."""
        return _difference(self._first.survival(t), self._second.survival(t), level)

    def quantile(self, p: ArrayLike, level: float = 0.95) -> Difference:
        """The difference in `quantile(p)`. A pair that both fail to reach it widens the limits."""
        return _difference(self._first.quantile(p), self._second.quantile(p), level, median=True)

    def median(self, level: float = 0.95) -> Difference:
        """The difference in median lifetime."""
        return self.quantile(0.5, level)

    def restricted_mean(self, horizon: ArrayLike = None, level: float = 0.95) -> Difference:
        """The difference in restricted mean, by default up to the comparison's horizon."""
        horizon = self._horizon if horizon is None else horizon
        first, second = (curve.restricted_mean(horizon) for curve in (self._first, self._second))
        return _difference(first, second, level)

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """One row a quantity: the median, the restricted mean, and survival at a few times."""
        return tables.as_frame(self._summary(level))

    def to_frame(self, times: ArrayLike = None, level: float = 0.95) -> "pd.DataFrame":
        """One row a time: the difference in survival."""
        t = reports.as_column(self._times if times is None else times)
        difference = to_host(self.survival(t, level))
        columns = {"time": t} | difference._asdict()
        return tables.as_frame(
            tables.keyed(columns, difference[0].shape[:-1], self._labels, t.size)
        )

    def plot(self, ax: "Axes | None" = None, *, level: float = 0.95, **style: Any) -> "Axes":
        """Draw the difference in survival up to the horizon, with pointwise limits."""
        t = np.linspace(0, float(self._horizon), 400)
        estimate, lower, upper, _ = (
            x.reshape(-1, t.size) for x in to_host(self.survival(t, level))
        )
        if len(estimate) > len(plots.PALETTE):
            raise ValueError(f"{len(estimate)} comparisons are too many to draw. Compare fewer.")
        ax = plots.axes_or_new(ax)
        names = tables.member_names(np.shape(self.survival(0.0).estimate), self._labels)
        for k, name in enumerate(names):
            line = plots.Line(t, estimate[k], name or self._name, True, (lower[k], upper[k]))
            plots.draw_line(ax, line, style)
        ax.axhline(0, color="0.35", linewidth=1)
        plots.finish(ax, "Difference in survival", probability=False)
        return ax

    def _summary(self, level: float) -> dict[str, Any]:
        rows = {"median": self.median(level)}
        rows[f"restricted mean to {self._horizon:.4g}"] = self.restricted_mean(level=level)
        rows |= {f"survival at {t:.4g}": self.survival(t, level) for t in to_host(self._times)}
        stacked = Difference(
            *(np.stack(x, axis=-1) for x in zip(*to_host(rows).values(), strict=True))
        )
        columns = {"quantity": np.array(list(rows))} | stacked._asdict()
        return tables.keyed(columns, stacked.estimate.shape[:-1], self._labels, len(rows))

    def __repr__(self) -> str:
        return f"Comparison, {self._name}\n{tables.as_text(self._summary(0.95))}"

    def _repr_html_(self) -> str:
        return tables.as_html(f"Comparison, {self._name}", self._summary(0.95))


def _difference(first: Array, second: Array, level: float, median: bool = False) -> Difference:
    xp, tail = namespace(first, second), (1 - confidence_level(level)) / 2
    undecided = xp.isinf(first) & xp.isinf(second)
    gap = xp.where(undecided, 0, first) - xp.where(undecided, 0, second)
    (upper,) = draw_quantiles(xp.where(undecided, np.inf, gap), [1 - tail])
    (lower,) = draw_quantiles(xp.where(undecided, np.inf, -gap), [1 - tail])
    estimate = draw_quantiles(gap, [0.5])[0] if median else gap.mean(axis=0)
    estimate = xp.where(undecided.mean(axis=0) > 0.5, np.nan, estimate)[()]
    return Difference(
        estimate, -lower, upper, xp.where(xp.isnan(gap), np.nan, gap > 0).mean(axis=0)
    )


def compare(
    a: Curve,
    b: Curve | None = None,
    *,
    times: ArrayLike = None,
    horizon: float | None = None,
    draws: int = 4000,
    seed: Seed = None,
) -> Comparison:
    """Compare two curves through independent draws: a minus b.

    Parameters
    ----------
    a, b : Posterior or Draws
        Or just `a`, with two groups. Two sets of draws must not share a seed.
    times : array of shape (times,), optional
        Times at which posteriors are drawn exactly, and which the tables show. Elsewhere the draws
        are steps on a fine grid. By default the tables show quarters of the horizon, or the
        times of draws that were made at only a few.
    horizon : number, optional
        Of the restricted mean. By default the earlier of the two last observed times.
    draws : int
        From each posterior; beside a set of draws, as many as that has.
    seed : int or JAX key, optional

    Returns
    -------
    Comparison
    """
    name = "first − second"
    if b is None:
        if not isinstance(a, Curve) or len(a.labels or ()) != 2:
            raise ValueError("Pass two curves, or one curve with exactly two groups.")
        assert a.labels is not None
        name, (a, b) = " − ".join(map(str, a.labels)), map(a.group, a.labels)
    for curve in (a, b):
        if not isinstance(curve, Sampled | Draws):
            raise ValueError(
                f"compare needs posteriors or draws; got {type(curve).__name__}. For Kaplan-Meier, "
                "compare bs.bootstrap(data) or use bs.logrank(data)."
            )
        draws = len(curve) if isinstance(curve, Draws) else draws
    last = min(to_host(curve._fact("_last")).min() for curve in (a, b))
    end = to_host(as_horizon(last if horizon is None else horizon))[()]
    if times is None:
        coarse = (c.times for c in (a, b) if isinstance(c, Draws) and c._is_coarse)
        times = next(coarse, None)
    shown = end * np.array([0.25, 0.5, 0.75]) if times is None else to_host(as_grid(times))
    keys = streams(seed_words(seed, a, b), (2,), purpose=5)
    pair = [_as_draws(c, shown, end, draws, key) for c, key in zip((a, b), keys, strict=True)]
    first, second = map(rewrap, unwrap(*pair), pair)
    return Comparison(first, second, shared_labels(*pair), end, shown, name)


def _as_draws(curve: Any, times: Array, end: Array, draws: int, seed: Seed) -> Draws:
    if isinstance(curve, Draws):
        return curve
    grids = [curve._grid_for_quantiles(np.float64(0.5)), curve._grid_to(end)]
    if grids[0] is None:
        return curve.sample(None, draws, seed)
    return curve.sample(np.concatenate([*to_host(grids), times]), draws, seed)
