"""Probability paper: axes on which a family's curves are straight lines."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayessurv.arrays.boundary import to_host
from bayessurv.arrays.checks import confidence_level, one_of
from bayessurv.arrays.selection import members
from bayessurv.curves.answers import extents_of
from bayessurv.curves.curve import Curve
from bayessurv.curves.to_tables import if_defined
from bayessurv.data.intervals import Intervals, unless_scipy
from bayessurv.data.lifetimes import Lifetimes, as_lifetimes
from bayessurv.display import plots, tables
from bayessurv.display.lettering import literal
from bayessurv.distributions.adapters import Distribution, as_curve
from bayessurv.distributions.fitting import fit_distribution
from bayessurv.estimators.jackknife import has_whole_counts
from bayessurv.estimators.product_limit import KaplanMeier, kaplan_meier
from bayessurv.estimators.turnbull import Turnbull, turnbull

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Scale = Callable[[np.ndarray], np.ndarray]

_MOST_POINTS = 1000
_EDGE = 1e-12
# Percentages for the axis, the roundest first.
_TICKS = (50, 10, 1, 90, 99, 0.1, 1e-2, 1e-3, 1e-4, 1e-5, 99.9, 99.99, 5, 20, 2, 70, 30, 0.5, 0.2)


class _Paper(NamedTuple):
    name: str
    height: Scale  # Of a share that has failed.
    share: Scale
    time_scale: str = "log"


_PAPERS = {
    "weibull": _Paper("Weibull", lambda p: np.log(-np.log1p(-p)), lambda y: -np.expm1(-np.exp(y))),
    "exponential": _Paper(
        "Exponential", lambda p: -np.log1p(-p), lambda y: -np.expm1(-y), "linear"
    ),
    "lognormal": _Paper(
        "Lognormal",
        np.vectorize(NormalDist().inv_cdf, otypes=[float]),
        np.vectorize(NormalDist().cdf, otypes=[float]),
    ),
    "loglogistic": _Paper(
        "Log-logistic", lambda p: np.log(p / (1 - p)), lambda y: (1 + np.tanh(y / 2)) / 2
    ),
}


def probability_plot(
    data: Lifetimes | Intervals | Curve,
    family: str = "weibull",
    *,
    fit: Distribution | bool = True,
    level: float | None = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the data on a family's probability paper, where they lie on a line if it fits.

    Each point is at a failure time, midway up the step that the data's own curve takes there; for
    intervals it is the share that has failed by an inspection. The shading is the curve's
    pointwise limits, which for Kaplan-Meier are the beta-product ones.

    Parameters
    ----------
    data : Lifetimes, Intervals, or a curve with data
        Rows are estimated by `kaplan_meier` or `turnbull`. Each group gets a colour.
    family : {"weibull", "exponential", "lognormal", "loglogistic"}
    fit : bool, curve or distribution
        The line. By default the family is fitted, if `data` are rows. The limits of a single fit
        are dashed.
    level : float or None
        Of the limits; None leaves them out. Those that come from draws use seed 0.
    ax : matplotlib Axes, optional
    """
    paper = _PAPERS[one_of(family, "family", _PAPERS)]
    level = None if level is None else confidence_level(level)
    line = None if isinstance(fit, bool) else as_curve(fit, "fit")
    if isinstance(data, Curve):
        estimate: Curve = data
    else:
        given = unless_scipy(data)
        rows = given if isinstance(given, Intervals) else as_lifetimes(given)
        estimate = turnbull(rows) if isinstance(rows, Intervals) else kaplan_meier(rows)
        line = fit_distribution(rows, family) if fit is True else line
    if estimate.data_table() is None or math.prod(estimate.shape) > len(plots.PALETTE):
        raise ValueError(
            f"Probability paper takes data, or up to {len(plots.PALETTE)} curves that were "
            "estimated from data. Select some; a distribution goes in fit=."
        )
    curves = list(members(estimate._replace(labels=None)))
    points = [_points(curve, paper) for curve in curves]
    time, share = np.concatenate(points, axis=1)
    if not time.size:
        raise ValueError("There are no failures to plot. Kaplan-Meier's interval gives a bound.")
    ax = plots.axes_or_new(ax)
    last = float(np.max(extents_of(estimate).last))
    start = time.min() / 1.5 if paper.time_scale == "log" else 0
    span = (np.geomspace if start else np.linspace)(start, 1.1 * last, 200)
    names = tables.member_names(estimate.shape, estimate.labels)
    for curve, xy, name, colour in zip(curves, points, names, plots.PALETTE, strict=False):
        ax.plot(*xy, "o", markersize=4, color=colour, label=literal(name) or "data")
        if level is not None:
            _shade(ax, curve, span, level, colour)
    if line is not None:
        _draw_lines(ax, line, span, level, own_colours=line.shape == estimate.shape)
    _rule(ax, paper, share, span)
    return ax


def _points(curve: Curve, paper: _Paper) -> np.ndarray:
    table = to_host(curve.data_table())
    assert table is not None
    time = table.time[table.deaths > 1e-6 * table.deaths.max()]
    time = time[time > 0] if paper.time_scale == "log" else time
    ranks = np.sin(np.linspace(0, np.pi / 2, _MOST_POINTS)) ** 2 * (time.size - 1)
    time = time[np.unique(ranks.round().astype(int))] if time.size > _MOST_POINTS else time
    before, after = to_host(curve.failure(np.stack([time * (1 - 1e-6), time])))
    share = after if isinstance(curve, Turnbull) else (before + after) / 2
    return np.stack([time, share])[:, (share > 0) & (share < 1)]


def _shade(ax: "Axes", curve: Curve, span: np.ndarray, level: float, colour: str) -> None:
    t = np.interp(np.linspace(0, 1, 1400), np.linspace(0, 1, span.size), span)
    t = t[t <= extents_of(curve).last]
    if type(curve) is KaplanMeier and has_whole_counts(curve.table):
        limits = curve.interval(t, level, method="beta-product")
    elif (found := if_defined(curve, curve.interval, t, level)) is not None:
        limits = found
    else:
        return
    most, least = 1 - np.array(limits)
    ax.fill_between(t, least, most, step="post", color=colour, alpha=0.13, linewidth=0)


def _draw_lines(
    ax: "Axes", line: Curve, t: np.ndarray, level: float | None, own_colours: bool
) -> None:
    shares = np.reshape(line.failure(t), (-1, t.size))
    label = None if line.shape else literal(line.heading())
    for position, share in enumerate(shares):
        colour = plots.PALETTE[position] if own_colours and line.shape else "0.2"
        ax.plot(t, share, color=colour, linewidth=1.3, label=label)
    if level is not None and not line.shape:
        for limit in if_defined(line, line.interval, t, level) or ():
            ax.plot(t, 1 - limit, "--", color="0.2", linewidth=0.9)


def _rule(ax: "Axes", paper: _Paper, share: np.ndarray, span: np.ndarray) -> None:
    """The axis holds shares, so that a user can draw on it, and is labelled in percent."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    def height(p: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return paper.height(np.clip(np.asarray(p, float), _EDGE, 1 - _EDGE))

    ax.set_xscale(paper.time_scale)
    ax.set_yscale("function", functions=(height, paper.share))
    plots.finish(ax, f"Percent failed, on {paper.name} paper", probability=False)
    low = share.min() / 4 if paper.time_scale == "log" else 0
    high = min(3 * share.max(), 1 - (1 - share.max()) / 3)
    room, ticks = np.ptp(height(np.array([low, high]))) / 16, [] if low else [0.0]
    for tick in np.array(_TICKS) / 100:
        if low <= tick <= high and np.all(np.abs(height(np.array(ticks)) - height(tick)) > room):
            ticks.append(tick)
    ax.set_yticks(sorted(ticks), [f"{100 * tick:g}" for tick in sorted(ticks)])
    ax.set(xlim=(span[0], span[-1]), ylim=(low, high))
    if paper.time_scale == "log" and span[-1] < 1000 * span[0]:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if span[-1] > 5 * span[0] else "all"))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda t, _: f"{t:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    ax.grid(which="both", color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
