"""Comparing two posteriors, or two sets of draws."""

import dataclasses
from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, namespace, to_host
from bayessurv.arrays.checks import confidence_level, probability, whole_number
from bayessurv.arrays.node import broadcast_shapes
from bayessurv.arrays.seeds import Seed, seed_words, streams
from bayessurv.curves import to_tables
from bayessurv.curves.answers import as_horizon, as_times, extents_of, warn_if_assumed
from bayessurv.curves.curve import Curve
from bayessurv.curves.draw_statistics import Options, central_interval, draw_quantiles
from bayessurv.curves.draws import Draws
from bayessurv.curves.grids import as_grid
from bayessurv.curves.limits_by_sampling import Sampled
from bayessurv.curves.operands import require_independent, shared_labels
from bayessurv.display import plots, tables
from bayessurv.priors.credible import DRAWS
from bayessurv.priors.posterior import Credible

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


class _Side(NamedTuple):
    """One of the two curves, with what makes its draws the same each time that they are asked."""

    curve: Sampled | Draws
    name: str
    options: Options
    rank: int  # Of the two sides' common batch.

    def aligned(self, values: Array) -> Array:
        """Draws' answers, with room for the other side's batch axes."""
        return values[(slice(None), *(None,) * (self.rank - len(self.curve.fit_shape)))]


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison:
    """Two curves, compared through independent draws. Made by `compare`.

    Each `probability` is the share of the draws in which the first is greater: for posteriors, the
    posterior probability of that. It is not a p-value.
    """

    _sides: tuple[_Side, _Side]
    _labels: tuple[Hashable, ...] | None
    _horizon: Array
    _times: Array

    def survival(self, t: ArrayLike, level: float = 0.95) -> Difference:
        """The difference in survival at `t`."""
        t = as_times(t)
        first, second = (s.aligned(s.curve.survival_draws(t, **s.options)) for s in self._sides)
        return _difference(first, second, level)

    def quantile(self, p: ArrayLike, level: float = 0.95) -> Difference:
        """The difference in `quantile(p)`. A pair that both fail to reach it widens the limits."""
        return _difference(*self._quantiles(probability(p, "p")), level, median=True)

    def median(self, level: float = 0.95) -> Difference:
        """The difference in median lifetime."""
        return self.quantile(0.5, level)

    def restricted_mean(self, horizon: ArrayLike | None = None, level: float = 0.95) -> Difference:
        """The difference in restricted mean, by default up to the comparison's horizon."""
        horizon = as_horizon(self._horizon if horizon is None else horizon)
        first, second = (s.aligned(s.curve.area_draws(horizon, **s.options)) for s in self._sides)
        for side in self._sides:
            if isinstance(side.curve, Credible):  # Draws have warned of their own tails.
                warn_if_assumed(side.curve, horizon)
        return _difference(first, second, level)

    def _quantiles(self, p: Array) -> tuple[Array, Array]:
        first, second = (s.aligned(s.curve.quantile_draws(p, **s.options)) for s in self._sides)
        return first, second

    @property
    def _name(self) -> str:
        return " minus ".join(side.name for side in self._sides)

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """One row a quantity: the median, the restricted mean, and survival at a few times.

        Where a quantity, or a limit of a curve's median, lies past that curve's data, the column
        `past_last_observation` names the curve.
        """
        return tables.as_frame(self._summary(level))

    def to_frame(self, times: ArrayLike | None = None, level: float = 0.95) -> "pd.DataFrame":
        """One row a time: the difference in survival."""
        t = to_tables.as_column(self._times if times is None else times)
        difference = to_host(self.survival(t, level))
        columns = {"time": t} | difference._asdict()
        return tables.as_frame(
            tables.keyed(columns, difference[0].shape[:-1], self._labels, t.size)
        )

    def plot(self, ax: "Axes | None" = None, *, level: float = 0.95, **style: object) -> "Axes":
        """Draw the difference in survival up to the horizon, with pointwise limits."""
        t = np.linspace(0, float(self._horizon), 400)
        estimate, lower, upper, _ = (
            np.reshape(np.asarray(x), (-1, t.size)) for x in to_host(self.survival(t, level))
        )
        if len(estimate) > len(plots.PALETTE):
            raise ValueError(f"{len(estimate)} comparisons are too many to draw. Compare fewer.")
        ax = plots.axes_or_new(ax)
        shape = np.broadcast_shapes(*(side.curve.fit_shape for side in self._sides))
        names = tables.member_names(shape, self._labels)
        for k, name in enumerate(names):
            line = plots.Line(t, estimate[k], name or self._name, True, (lower[k], upper[k]))
            plots.draw_line(ax, line, style)
        ax.axhline(0, color="0.35", linewidth=1)
        plots.finish(ax, "Difference in survival", probability=False)
        return ax

    def _summary(self, level: float) -> tables.Columns:
        medians, times = to_host(self._quantiles(np.array(0.5))), to_host(self._times)
        names = ["median", f"restricted mean to {self._horizon:.4g}"]
        names += [f"survival at {t:.4g}" for t in times]
        parts = _difference(medians[0], medians[1], level, True), self.restricted_mean(level=level)
        by_time = self.survival(times, level)
        stacked = Difference(
            *(
                np.concatenate([np.stack([median, area], axis=-1), survival], axis=-1)
                for median, area, survival in zip(*to_host((*parts, by_time)), strict=True)
            )
        )
        columns = {"quantity": np.array(names)} | stacked._asdict()
        past = np.full(stacked.estimate.shape, "", object)
        for side, drawn in zip(self._sides, medians, strict=True):
            upper = central_interval(drawn, level)[1].reshape(side.curve.fit_shape)
            for row, t in enumerate([upper, self._horizon, *times]):
                named = to_tables.past_data(side.curve, {side.name: t})
                past[..., row] += np.where((past[..., row] != "") & (named != ""), ", ", "") + named
        if (past != "").any():
            columns["past_last_observation"] = past
        return tables.keyed(columns, past.shape[:-1], self._labels, len(names))

    def __repr__(self) -> str:
        return tables.printable(f"Comparison, {self._name}\n{tables.as_text(self._summary(0.95))}")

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
        estimate, 0 - lower, upper, xp.where(xp.isnan(gap), np.nan, gap > 0).mean(axis=0)
    )


def compare(
    a: Curve,
    b: Curve | None = None,
    *,
    times: ArrayLike | None = None,
    horizon: float | None = None,
    draws: int = 4000,
    seed: Seed = None,
    names: tuple[str, str] | None = None,
) -> Comparison:
    """Compare two curves through independent draws: a minus b.

    Parameters
    ----------
    a, b : Posterior or Draws
        Or just `a`, with two groups. Two sets of draws must not share a seed.
    times : array of shape (times,), optional
        The times that the tables show. By default quarters of the horizon, or the times of draws
        that were made at only a few.
    horizon : number, optional
        Of the restricted mean. By default the earlier of the two last observed times.
    draws : int
        From each posterior, for each question; beside a set of draws, as many as that has.
    seed : int or JAX key, optional
    names : pair of str, optional
        For tables and plots. By default the labels of the groups that the curves were selected as.
    """
    if b is None:
        if not isinstance(a, Curve) or a.labels is None or len(a.labels) != 2:
            raise ValueError("Pass two curves, or one curve with exactly two groups.")
        a, b = map(a.group, a.labels)
    if not (isinstance(a, Sampled | Draws) and isinstance(b, Sampled | Draws)):
        other = b if isinstance(a, Sampled | Draws) else a
        raise ValueError(
            f"compare needs posteriors or draws; got {type(other).__name__}. For Kaplan-Meier, "
            "compare bs.bootstrap(data) or use bs.logrank(data)."
        )
    sampled = [curve for curve in (a, b) if isinstance(curve, Draws)]
    if len(sampled) == 2:
        require_independent(*sampled)
    count = len(sampled[0]) if sampled else whole_number(draws, "draws")
    last = min(to_host(extents_of(curve).last).min() for curve in (a, b))
    end = to_host(as_horizon(last if horizon is None else horizon))[()]
    if times is None:
        times = next((curve.times for curve in sampled if curve.is_coarse), None)
    shown = end * np.array([0.25, 0.5, 0.75]) if times is None else to_host(as_grid(times))
    rank = len(broadcast_shapes(a.fit_shape, b.fit_shape))
    keys = streams(seed_words(seed, a, b), (2,), purpose=5)
    first, second = (
        _side(curve, name, count, key, rank)
        for curve, name, key in zip((a, b), _names(a, b, names), keys, strict=True)
    )
    return Comparison((first, second), shared_labels(a, b), end, shown)


def _side(curve: Sampled | Draws, name: str, draws: int, seed: Seed, rank: int) -> _Side:
    if isinstance(curve, Sampled) and not isinstance(curve, Credible):
        curve = curve.whole_draws(draws=draws, seed=seed)  # Resamples are made once, being dear.
    # Left to choose, a posterior pools its like pieces.
    usual = draws == DRAWS
    return _Side(curve, name, {"seed": seed} if usual else {"seed": seed, "draws": draws}, rank)


def _names(a: Curve, b: Curve, given: tuple[str, str] | None) -> tuple[str, str]:
    if given is not None:
        if isinstance(given, str) or len(given) != 2:
            raise ValueError(
                f"names must be a pair, such as ('treated', 'control'); got {given!r}."
            )
        return str(given[0]), str(given[1])
    if a.group_label is None or b.group_label is None or a.group_label == b.group_label:
        return "first", "second"
    return str(a.group_label), str(b.group_label)
