"""Tables and plots of the curves of several causes."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from bayessurv.arrays.boundary import ArrayLike, is_traced, to_host
from bayessurv.arrays.checks import positive
from bayessurv.arrays.selection import take
from bayessurv.curves import to_tables
from bayessurv.curves.answers import as_horizon, extents_of, tables_of
from bayessurv.curves.curve import Curve
from bayessurv.curves.draws import Draws
from bayessurv.curves.sides import short_of
from bayessurv.data.counting.counts import totals
from bayessurv.display import plots, tables
from bayessurv.display.lettering import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Curves: TypeAlias = Mapping[Hashable, Curve]

_MOST_SHOWN = 12
_PANELS_IN_A_ROW = 3
_MOST_TIMES = 2000


def summary(curves: Curves, horizon: float | None, level: float | None) -> tables.Columns:
    """Without a level, only what needs no draws."""
    first = next(iter(curves.values()))
    coarse = isinstance(first, Draws) and first.is_coarse
    if horizon is None:
        extent = to_host(extents_of(first))
        horizon = float(np.min(extent.end if coarse else np.minimum(extent.last, extent.end)))
    end = to_host(as_horizon(horizon))
    if end.ndim:
        raise ValueError("horizon must be one number here. For several, use time_lost.")

    def row(curve: Curve) -> tables.Columns:
        table = tables_of(curve)
        assert table is not None
        columns = dict(zip(("n", "events"), totals(table), strict=True))
        columns |= {"horizon": end, "incidence": _mean(curve).failure(end)}
        if level is not None:
            columns |= _limits(
                "incidence_", 1, to_tables.if_defined(curve, curve.interval, end, level)
            )
        if level is not None and not coarse:
            limits = to_tables.if_defined(curve, curve.restricted_mean_interval, end, level)
            columns["time_lost"] = end - _mean(curve).restricted_mean(end)
            columns |= _limits("time_lost_", end, limits)
        return to_host(columns)

    rows = [row(curve) for curve in curves.values()]
    columns: tables.Columns = {"cause": np.array(list(curves))}
    for name in rows[0]:
        columns[name] = np.stack([np.broadcast_to(x[name], first.fit_shape) for x in rows], axis=-1)
    if ((past := to_tables.past_data(first, {"horizon": end})) != "").any():
        columns["past_last_observation"] = past[..., None]
    return tables.keyed(columns, first.fit_shape, first.labels, len(curves))


def frame(curves: Curves, times: ArrayLike | None, level: float) -> tables.Columns:
    first = next(iter(curves.values()))
    keys = tables.axis_names(first.fit_shape, first.labels)

    def part(label: Hashable, curve: Curve) -> tables.Columns:
        own = to_tables.frame_columns(curve, times, level)
        columns = {name: own[name] for name in keys} | {"cause": np.full(own["time"].size, label)}
        columns |= {name: own[name] for name in ("time", "at_risk", "events")}
        columns |= {"incidence": 1 - own["survival"], "sd": own["sd"]}
        return columns | _limits("", 1, (own["lower"], own["upper"]))

    parts = [part(*item) for item in curves.items()]
    opens = np.zeros(parts[0]["time"].size, bool)
    for name in keys:
        opens[1:] |= parts[0][name][1:] != parts[0][name][:-1]
    order = np.argsort(np.tile(opens.cumsum(), len(parts)), kind="stable")
    return {name: np.concatenate([x[name] for x in parts])[order] for name in parts[0]}


def described(heading: str, curves: Curves) -> tuple[str, tables.Columns]:
    first = next(iter(curves.values()))
    if is_traced(first) or math.prod(first.fit_shape) > _MOST_SHOWN:
        return f"{heading}, causes {list(curves)}, a batch of shape {first.fit_shape}", {}
    return heading, summary(curves, None, None)


def plot(
    curves: Curves,
    ax: "Axes | Sequence[Axes] | None",
    stacked: bool,
    until: float | None,
    options: dict,
) -> "Axes | np.ndarray":
    first = next(iter(curves.values()))
    names = tables.member_names(first.fit_shape, first.labels)
    if until is not None:
        positive(until, "until")
    panels = _panels(ax, len(names))
    for index, name, panel in zip(np.ndindex(first.fit_shape), names, panels, strict=True):
        own = {label: _member(curve, index) for label, curve in curves.items()}
        if stacked:
            _stack(panel, own, until, options)
        else:
            for label, curve in own.items():
                fixed: dict = {"kind": "failure", "censorings": False, "label": str(label)}
                curve.plot(panel, until=until, **fixed | options)
            panel.set_ylabel("Cumulative incidence")
        if name:
            panel.set_title(literal(name))
    return panels if first.fit_shape else panels[0]


def _mean(curve: Curve) -> Curve:
    return curve.mean() if isinstance(curve, Draws) else curve


def _limits(prefix: str, whole: np.ndarray | float, limits: tuple | None) -> tables.Columns:
    assert limits is not None
    lower, upper = short_of(whole, limits)
    return {f"{prefix}lower": np.asarray(lower), f"{prefix}upper": np.asarray(upper)}


def _member(curve: Curve, index: tuple[int, ...]) -> Curve:
    for position in index:
        curve = take(curve._replace(labels=None), int(isinstance(curve, Draws)), position)
    return curve


def _panels(ax: "Axes | Sequence[Axes] | None", count: int) -> np.ndarray:
    if count > _MOST_SHOWN:
        raise ValueError(f"{count} panels are too many to draw. Select at most {_MOST_SHOWN}.")
    if ax is None and count > 1:
        import matplotlib.pyplot as plt

        rows, columns = -(-count // _PANELS_IN_A_ROW), min(count, _PANELS_IN_A_ROW)
        size = 4.6 * columns, 4.2 * rows
        _, grid = plt.subplots(rows, columns, figsize=size, sharex=True, layout="constrained")
        for spare in grid.flat[count:]:
            spare.remove()
        for panel in grid.flat[1:count]:
            panel.sharey(grid.flat[0])
        return grid.ravel()[:count]
    panels = np.array(plots.axes_or_new(None) if ax is None else ax, object).ravel()
    if panels.size != count:
        raise ValueError(
            f"There are {count} groups and {panels.size} axes. Pass one for each, or select a "
            "group. To set the groups side by side on one, use risks.cause(label).plot(ax)."
        )
    return panels


def _stack(ax: "Axes", curves: Curves, until: float | None, style: dict) -> None:
    first = next(iter(curves.values()))
    extent, own = to_host(extents_of(first)), to_tables.own_times(first)
    last = min(extent.last, extent.end) if until is None else until
    own = own[(own >= extent.start) & (own <= last)]
    t = np.union1d(own[:: 1 + own.size // _MOST_TIMES], np.linspace(extent.start, last, 500))
    below = np.zeros(t.size)
    for k, (label, curve) in enumerate(curves.items()):
        above = below + to_host(_mean(curve).failure(t))
        turn, position = divmod(k, len(plots.PALETTE))
        chosen: dict = {"facecolor": plots.PALETTE[position], "hatch": "//" * turn, "alpha": 0.85}
        ax.fill_between(t, below, above, step="post", label=literal(str(label)), **chosen | style)
        below = above
    plots.finish(ax, "Cumulative incidence, stacked", probability=True)
    ax.margins(x=0)
