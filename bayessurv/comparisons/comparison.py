"""What every comparison of curves answers, and its tables and plot."""

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, T, namespace, to_host
from bayessurv.arrays.checks import confidence_level, probability
from bayessurv.arrays.node import Node, attached, column, note
from bayessurv.comparisons.pairs import Pairs
from bayessurv.curves import to_tables
from bayessurv.curves.answers import as_horizon, as_times
from bayessurv.curves.curve import Curve
from bayessurv.curves.draws import Draws
from bayessurv.display import plots, tables

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Result = TypeVar("Result", bound=tuple)
# From a curve and its position to what is known of one quantity: draws, or an estimate and its
# variance, on the first axis.
Ask: TypeAlias = Callable[[Curve, int], Array]


class Row(NamedTuple, Generic[Result]):
    """A quantity of the summary, and by a curve's position the time that its data must reach."""

    name: str
    result: Result
    reach: Callable[[int], Array]


class Incidence:
    """Marks a curve whose `failure` is the cumulative incidence of one of several causes."""

    cause: Hashable


def cause_of(curve: Curve) -> Hashable:
    inner = curve.curves if isinstance(curve, Draws) else curve
    return inner.cause if isinstance(inner, Incidence) else None


class Comparison(Node, Generic[Result]):
    """Independent curves, set against each other. Made by `compare`.

    Each method gives an estimate, its limits, and a `probability` from draws or a `p_value` from
    estimates. These have the shape (*batch, [pairs,] [causes,] *points.shape), with the axis of
    pairs for three curves or more, and that of causes for competing risks.

    Attributes
    ----------
    names : tuple of str
        Of the curves.
    pairs : tuple of pairs of positions in `names`
        Each result is the first minus the second, or the first over the second.
    causes : tuple or None
    horizon : number
    """

    horizon: Array
    times: Array = column()
    names: tuple[str, ...] = note()
    pairs: Pairs = note()
    causes: tuple[Hashable, ...] | None = note(default=None)
    labels: tuple[Hashable, ...] | None = note(default=None)
    # For each cause, the curves. They keep their own batch axes, which draws have one more of.
    curves: tuple[tuple[Curve, ...], ...] = attached(default=None)

    def survival(self, t: ArrayLike, level: float = 0.95) -> Result:
        """The difference in survival at `t`."""
        return self._compared(self._survival(as_times(t)), self._difference, level)

    def survival_ratio(self, t: ArrayLike, level: float = 0.95) -> Result:
        """The ratio of survival at `t`."""
        return self._compared(self._survival(as_times(t)), self._ratio, level)

    def failure(self, t: ArrayLike, level: float = 0.95) -> Result:
        """The difference in the chance of failing by `t`: for a cause, in its incidence."""
        return self._compared(self._failure(as_times(t)), self._difference, level)

    incidence = failure

    def failure_ratio(self, t: ArrayLike, level: float = 0.95) -> Result:
        """The ratio of those chances: the relative risk."""
        return self._compared(self._failure(as_times(t)), self._ratio, level)

    def restricted_mean(self, horizon: ArrayLike | None = None, level: float = 0.95) -> Result:
        """The difference in restricted mean, by default up to the comparison's horizon."""
        return self._compared(self._area(self._reach(horizon)), self._difference, level)

    def restricted_mean_ratio(
        self, horizon: ArrayLike | None = None, level: float = 0.95
    ) -> Result:
        """The ratio of the restricted means."""
        return self._compared(self._area(self._reach(horizon)), self._ratio, level)

    def time_lost(self, horizon: ArrayLike | None = None, level: float = 0.95) -> Result:
        """The difference in the time lost before the horizon: for a cause, in that lost to it."""
        end = self._reach(horizon)
        return self._compared(self._short_of(end, self._area(end)), self._difference, level)

    def quantile(self, p: ArrayLike, level: float = 0.95) -> Result:
        """The difference in `quantile(p)`. A pair that both fail to reach it widens the limits."""
        return self._compared(self._quantile(probability(p, "p")), self._quantile_gap, level)

    def median(self, level: float = 0.95) -> Result:
        """The difference in median lifetime."""
        return self.quantile(0.5, level)

    def probability_best(
        self, t: ArrayLike | None = None, *, horizon: ArrayLike | None = None
    ) -> Array:
        """Each curve's probability of the longest restricted mean, or the highest survival at `t`.

        For a cause, the best loses the least time to it, or has the lowest incidence. Ties are
        shared. The shape is (*batch, curves, [causes,] *points.shape). For Kaplan-Meier curves
        these are the probabilities under their normal laws and a flat prior.
        """
        if t is not None and horizon is not None:
            raise ValueError("Give either t, for survival, or horizon, for the restricted mean.")
        ask = self._area(self._reach(horizon)) if t is None else self._survival(as_times(t))
        chances = [self._best(values) for values in self._asked(ask)]
        xp, rank = namespace(chances), len(self._batch)
        return self._by_cause([xp.moveaxis(x, 0, rank) for x in chances], rank + 1)

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """One row a pair and quantity: the median, the restricted mean, and survival at `times`.

        Estimates have ratios in place of the median, and causes have the time lost and the
        incidence. Where a quantity, or a limit of a curve's median, lies past that curve's data,
        the column `past_last_observation` names the curve.
        """
        return tables.as_frame(self._summary(level))

    def ranking(self) -> "pd.DataFrame":
        """One row a curve: `probability_best`, by the restricted mean."""
        return tables.as_frame(self._ranking())

    def to_frame(self, times: ArrayLike | None = None, level: float = 0.95) -> "pd.DataFrame":
        """One row a pair and time: the difference in survival, or for a cause in its incidence."""
        t = to_tables.as_column(self.times if times is None else times)
        return tables.as_frame(self._keyed({"time": t} | self._columns(self._at(t, level))))

    def plot(self, ax: "Axes | None" = None, *, level: float = 0.95, **style: object) -> "Axes":
        """Draw that difference up to the horizon, with pointwise limits."""
        t = np.linspace(0, float(self.horizon), 400)
        keys = self._keyed({}, rows=1)
        names = [", ".join(map(str, row)) for row in zip(*keys.values(), strict=True)]
        if len(names) > len(plots.PALETTE):
            raise ValueError(f"{len(names)} comparisons are too many to draw. Compare fewer.")
        estimate, lower, upper, _ = (x.reshape(-1, t.size) for x in to_host(self._at(t, level)))
        ax = plots.axes_or_new(ax)
        for k, name in enumerate(names or self._pair_names):
            plots.draw_line(ax, plots.Line(t, estimate[k], name, True, (lower[k], upper[k])), style)
        ax.axhline(0, color="0.35", linewidth=1)
        quantity = "incidence" if self._of_causes else "survival"
        named = self.causes is not None and len(self.pairs) == 1
        plots.finish(ax, f"Difference in {quantity}{f', {self._pair_names[0]}' * named}", False)
        return ax

    def __repr__(self) -> str:
        parts = [self._heading, *map(tables.as_text, self._shown())]
        return tables.printable("\n".join(parts))

    def _repr_html_(self) -> str:
        headings = self._heading, "Which is best"
        return "".join(map(tables.as_html, headings, self._shown()))

    # A subclass writes these.

    def _survival(self, t: Array) -> Ask:
        raise NotImplementedError

    def _area(self, horizon: Array) -> Ask:
        raise NotImplementedError

    def _quantile(self, p: Array) -> Ask:
        raise NotImplementedError

    def _short_of(self, whole: Array | float, ask: Ask) -> Ask:
        raise NotImplementedError

    def _difference(self, first: Array, second: Array, level: float) -> Result:
        raise NotImplementedError

    def _ratio(self, first: Array, second: Array, level: float) -> Result:
        raise NotImplementedError

    def _quantile_gap(self, first: Array, second: Array, level: float) -> Result:
        raise NotImplementedError

    def _best(self, values: list[Array]) -> Array:
        """Each curve's probability, on the first axis."""
        raise NotImplementedError

    def _columns(self, result: Result) -> tables.Columns:
        raise NotImplementedError

    def _rows(self, level: float) -> list[Row[Result]]:
        end, area = self.horizon, self.time_lost if self._of_causes else self.restricted_mean
        name = "time lost" if self._of_causes else "restricted mean"
        rows = [Row(f"{name} to {end:.4g}", area(end, level), _fixed(end))]
        name = "incidence" if self._of_causes else "survival"
        return rows + self._by_time(name, self._at(self.times, level))

    def _by_time(self, name: str, result: Result) -> list[Row[Result]]:
        return [
            Row(f"{name} at {t:.4g}", jax.tree.map(lambda x, k=k: x[..., k], result), _fixed(t))
            for k, t in enumerate(self.times)
        ]

    @property
    def _batch(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(curve.fit_shape for curve in self.curves[0]))

    @property
    def _of_causes(self) -> bool:
        return cause_of(self.curves[0][0]) is not None

    @property
    def _pair_names(self) -> list[str]:
        return [f"{self.names[a]} minus {self.names[b]}" for a, b in self.pairs]

    @property
    def _heading(self) -> str:
        cause = cause_of(self.curves[0][0]) if self.causes is None else None
        what = self._pair_names[0] if len(self.names) == 2 else f"{len(self.names)} curves"
        return f"Comparison, {what}" + f", for the cause {cause}" * (cause is not None)

    def _reach(self, horizon: ArrayLike | None) -> Array:
        return as_horizon(self.horizon if horizon is None else horizon)

    def _failure(self, t: Array) -> Ask:
        return self._short_of(1, self._survival(t))

    def _at(self, t: Array, level: float) -> Result:
        return self.failure(t, level) if self._of_causes else self.survival(t, level)

    def _asked(self, ask: Ask) -> list[list[Array]]:
        """For each cause and curve, with the batch axes of all the curves."""
        batch = self._batch

        def aligned(curve: Curve, position: int) -> Array:
            values = ask(curve, position)
            points = values.shape[1 + len(curve.fit_shape) :]
            values = values[(slice(None), *(None,) * (len(batch) - len(curve.fit_shape)))]
            return namespace(values).broadcast_to(values, (len(values), *batch, *points))

        return [[aligned(curve, k) for k, curve in enumerate(row)] for row in self.curves]

    def _compared(self, ask: Ask, contrast: Callable[[Array, Array, float], T], level: float) -> T:
        level = confidence_level(level)
        results = [
            [contrast(values[a], values[b], level) for a, b in self.pairs]
            for values in self._asked(ask)
        ]
        rank, several = len(self._batch), len(self.names) > 2
        by_cause = [_stack(row, rank) if several else row[0] for row in results]
        return self._by_cause(by_cause, rank + several)

    def _by_cause(self, parts: list[T], axis: int) -> T:
        return parts[0] if self.causes is None else _stack(parts, axis)

    def _keyed(
        self, columns: tables.Columns, rows: int | None = None, first: tables.Columns | None = None
    ) -> tables.Columns:
        """Flatten columns of shape (*batch, [pairs,] [causes,] rows) behind their keys."""
        if first is None:
            first = {"comparison": self._pair_names} if len(self.names) > 2 else {}
        axes = first | ({} if self.causes is None else {"cause": self.causes})
        inner = (*map(len, axes.values()), rows or np.shape(columns["estimate"])[-1])
        keys = {
            name: np.array(values, object).reshape(-1, *(1,) * (len(axes) - k))
            for k, (name, values) in enumerate(axes.items())
        }
        full = {
            name: np.broadcast_to(x, self._batch + inner).reshape(*self._batch, -1)
            for name, x in (keys | columns).items()
        }
        return tables.keyed(full, self._batch, self.labels, int(np.prod(inner)))

    def _summary(self, level: float) -> tables.Columns:
        names, results, reaches = zip(*self._rows(level), strict=True)
        columns = {"quantity": np.array(names)} | self._columns(_stack(list(results), -1))
        past = np.stack([self._past(reach) for reach in reaches], axis=-1)
        return self._keyed(columns | ({"past_last_observation": past} if any(past.flat) else {}))

    def _past(self, reach: Callable[[int], Array]) -> Array:
        """For each pair, the names of the curves whose data end before these times."""

        def named(curve: Curve, k: int) -> Array:
            return to_tables.past_data(curve, {self.names[k]: reach(k)})[None]

        def both(first: Array, second: Array, level: float) -> Array:
            comma = np.where((first != "") & (second != ""), ", ", "").astype(object)
            return (first + comma + second)[0, ...]

        return self._compared(named, both, 0.5)

    def _ranking(self) -> tables.Columns:
        quantity = "least time lost" if self._of_causes else "longest restricted mean"
        columns = {
            "best_by": f"{quantity} to {self.horizon:.4g}",
            "probability_best": to_host(self.probability_best())[..., None],
        }
        return self._keyed(columns, rows=1, first={"curve": self.names})

    def _shown(self) -> list[tables.Columns]:
        return [self._summary(0.95), *([self._ranking()] if len(self.names) > 2 else [])]


def _fixed(time: Array) -> Callable[[int], Array]:
    return lambda position: time


def _stack(parts: list[T], axis: int) -> T:
    return jax.tree.map(lambda *arrays: namespace(arrays).stack(arrays, axis=axis), *parts)
