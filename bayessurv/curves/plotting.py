"""From curves to the plain arrays that the plots draw."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayessurv.arrays.boundary import to_host
from bayessurv.arrays.checks import one_of, positive
from bayessurv.curves import reports
from bayessurv.display import plots, tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayessurv.curves.curve import Curve

_MOST_LINES = 12
_MOST_KNOTS = 1000
_KINDS = ("survival", "cumulative_hazard", "hazard", "density")


class Options(NamedTuple):
    kind: str = "survival"
    interval: str | None = "pointwise"
    level: float = 0.95
    at_risk: bool = False
    censorings: bool = True
    guess: bool = True
    until: float | None = None
    label: str | None = None


def plot(
    curve: "Curve",
    ax: "Axes | None",
    options: Options,
    style: dict[str, Any],
    estimate: "Curve | None" = None,
) -> "Axes":
    """Draw `estimate`, by default the curve's own, with the curve's limits."""
    estimate = estimate or curve._estimate()
    one_of(options.kind, "kind", _KINDS)
    if options.interval:
        one_of(options.interval, "interval", ("pointwise", "band"))
    if options.until is not None:
        positive(options.until, "until")
    shape = curve._fit_shape
    if math.prod(shape) > _MOST_LINES:
        if options.at_risk:
            raise ValueError(f"An at-risk table holds at most {_MOST_LINES} curves. Select some.")
        fits, lines = [], [_spread(estimate, options)]
    else:
        fits = list(curve._fits())
        names = tables.member_names(shape, curve.labels)
        names = [", ".join(filter(None, (options.label, name))) for name in names]
        lines = [
            _line(*member, options) for member in zip(fits, estimate._fits(), names, strict=True)
        ]
    ax = plots.axes_or_new(ax, len(fits) if options.at_risk else 0)
    colours = [plots.draw_line(ax, line, style) for line in lines]
    guess = curve._guess() if options.guess else None
    if guess is not None and math.prod(guess.shape) <= _MOST_LINES:
        t = np.linspace(0, max(line.time[-1] for line in lines), 200)
        plots.draw_guess(ax, t, to_host(getattr(guess, options.kind)(t)).reshape(-1, t.size))
    plots.finish(ax, options.kind.replace("_", " ").capitalize(), options.kind == "survival")
    if options.at_risk:
        risk = [fit._fact("_table") for fit in fits]
        if risk[0] is None:
            raise ValueError(f"{curve._heading()} has no data, so nobody is at risk to tabulate.")
        ticks = plots.ticks(ax)
        counts = [reports.at_risk(table, ticks) for table in risk]
        plots.draw_at_risk(ax, ticks, counts, [line.label for line in lines], colours)
    return ax


def times_to_draw(fit: "Curve", until: float | None) -> np.ndarray:
    """Every jump, with a point just before it where the curve also moves between jumps."""
    last = float(to_host(fit._fact("_last"))) if until is None else until
    knots = np.unique(to_host(fit._fact("_knots")))
    knots = knots[knots <= last]
    if knots.size > _MOST_KNOTS:
        knots = knots[np.linspace(0, knots.size - 1, _MOST_KNOTS).astype(int)]
    if fit._is_step:
        return np.unique(np.concatenate([[0, last], knots]))
    jumps = [] if fit._has_density else [knots, knots * (1 - 1e-6)]
    return np.unique(np.concatenate([np.linspace(0, last, 300), *jumps]))


def _line(fit: "Curve", estimate: "Curve", name: str, options: Options) -> plots.Line:
    t = times_to_draw(fit, options.until)
    evaluate = getattr(estimate, options.kind)
    marks, table = None, fit._fact("_table")
    if options.censorings and table is not None and fit._is_step:
        rows = table._columns()
        censored = rows["time"][(rows["censored"] > 0) & (rows["time"] <= t[-1])]
        if 0 < censored.size <= _MOST_KNOTS:
            marks = censored, to_host(evaluate(censored))
    limits = _limits(fit, t, options) if options.interval else None
    return plots.Line(t, to_host(evaluate(t)), name, fit._is_step, limits, marks)


def _limits(fit: "Curve", t: np.ndarray, options: Options) -> Any:
    if options.kind in ("hazard", "density"):
        values = to_host(getattr(fit, options.kind)(t))
        tail = (1 - options.level) / 2
        return tuple(np.quantile(values, [tail, 1 - tail], axis=0)) if values.ndim > 1 else None
    method = "band" if options.interval == "band" else "interval"
    limits = to_host(fit._uncertainty(method, t, options.level))
    if limits is None or options.kind == "survival":
        return limits
    with np.errstate(divide="ignore"):
        return -np.log(limits[1]), -np.log(limits[0])


def _spread(curve: "Curve", options: Options) -> plots.Line:
    """The median and the central range of the members of a large batch."""
    last = options.until or float(np.median(to_host(curve._fact("_last"))))
    t = np.linspace(0, min(last, to_host(curve._fact("_end")).min()), 200)
    values = to_host(getattr(curve, options.kind)(t)).reshape(-1, t.size)
    tail = (1 - options.level) / 2
    lower, median, upper = np.quantile(values, [tail, 0.5, 1 - tail], axis=0, method="nearest")
    name = f"median and central {100 * options.level:g}% of {len(values):,} curves"
    name = ", ".join(filter(None, (options.label, name)))
    return plots.Line(t, median, name, False, (lower, upper), None)
