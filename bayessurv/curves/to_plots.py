"""From curves to the plain arrays that the plots draw."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from bayessurv.arrays.boundary import ArrayLike, to_host
from bayessurv.arrays.checks import confidence_level, non_negative, one_of, positive, whole_number
from bayessurv.arrays.lookup import rounding
from bayessurv.curves.answers import Answers, extents_of, knots_of, tables_of
from bayessurv.curves.to_tables import if_defined
from bayessurv.data.risk_table import RiskTable
from bayessurv.display import plots, tables
from bayessurv.display.plots import Limits
from bayessurv.display.risk_rows import Colour, RiskRow

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Colours: TypeAlias = Sequence[Colour] | Mapping[Hashable, Colour]
Span: TypeAlias = tuple[float, float]

_MOST_LINES = 12
_MOST_KNOTS = 1000
_MOST_MARKS = 80
_RATES = ("hazard", "density")
# Each kind's axis, and what is drawn on it.
_KINDS = {
    "survival": ("Survival", Answers.survival),
    "failure": ("Probability of failure", Answers.failure),
    "cumulative_hazard": ("Cumulative hazard", Answers.cumulative_hazard),
    "hazard": ("Hazard", Answers.hazard),
    "density": ("Density", Answers.density),
}


class Options(NamedTuple):
    kind: str = "survival"
    interval: str | None = "pointwise"
    level: float = 0.95
    at_risk: "bool | ArrayLike" = False
    censorings: bool = True
    guess: bool = True
    until: float | None = None
    label: str | None = None
    colors: Colours | None = None
    draws: int = 0


class Outline(NamedTuple):
    """What a plot needs to know of one curve besides its values, on the host."""

    table: RiskTable | None
    knots: np.ndarray
    span: Span
    steps: bool
    smooth: bool

    @property
    def open_ended(self) -> bool:
        """Whether the span is a mere convention, as that of a parametric curve is."""
        return self.smooth and self.table is None


def plot(
    curve: Answers,
    ax: "Axes | None",
    options: Options,
    style: Mapping[str, object],
    estimate: Answers | None = None,
) -> "Axes":
    """Draw `estimate`, by default the curve's own, with the curve's limits."""
    estimate, shape = estimate or curve._estimate(), curve.fit_shape
    ticks = _checked_ticks(options)
    tabulate = ticks is not None or bool(options.at_risk)
    shown = None if ax is None else plots.span_shown(ax)
    if math.prod(shape) > _MOST_LINES:
        if tabulate or options.colors is not None:
            asked = "An at-risk table" if tabulate else "colors="
            raise ValueError(f"{asked} holds at most {_MOST_LINES} curves. Select some.")
        outlines, lines = [], [_spread(estimate, options, shown)]
    else:
        fits = list(curve._fits())
        outlines = [_outline(fit) for fit in fits]
        if tabulate and outlines[0].table is None:
            raise ValueError("This curve has no data, so nobody is at risk to tabulate.")
        names = [_named(options, name) for name in tables.member_names(shape, curve.labels)]
        parts = zip(fits, estimate._fits(), outlines, names, strict=True)
        lines = [_line(*part, options, shown) for part in parts]
    styles = _styles(style, options, curve.labels, len(lines))
    ax = plots.axes_or_new(ax, plots.table_rows([line.label for line in lines]) if tabulate else 0)
    colours = [plots.draw_line(ax, *pair) for pair in zip(lines, styles, strict=True)]
    guess = curve.prior_guess() if options.guess else None
    if guess is not None and math.prod(guess.shape) <= _MOST_LINES:
        t = np.linspace(min(x.time[0] for x in lines), max(x.time[-1] for x in lines), 200)
        plots.draw_guess(ax, t, _values(guess, options.kind, t).reshape(-1, t.size))
    floor = 0 if options.kind in ("failure", *_RATES) else None
    plots.finish(ax, _KINDS[options.kind][0], options.kind == "survival", floor)
    if options.kind in _RATES:
        _keep_estimates_in_view(ax)
    if tabulate:
        rows = [
            _risk_row(outline.table, outline.span[0], line.label, colour)
            for outline, line, colour in zip(outlines, lines, colours, strict=True)
            if outline.table is not None
        ]
        plots.draw_at_risk(ax, rows, ticks)
    return ax


def _keep_estimates_in_view(ax: "Axes") -> None:
    """A rate's upper limit soars where few are at risk, and would flatten the lines."""
    drawn = np.concatenate([np.asarray(line.get_ydata(), float) for line in ax.lines])
    top = 3 * np.max(drawn, where=np.isfinite(drawn), initial=0)
    if ax.get_autoscaley_on() and 0 < top < ax.get_ylim()[1]:
        ax.set_ylim(top=top, auto=None)


def _checked_ticks(options: Options) -> np.ndarray | None:
    """Refuse bad options before anything is drawn. Returns the times given as `at_risk`."""
    one_of(options.kind, "kind", _KINDS)
    if options.interval:
        one_of(options.interval, "interval", ("pointwise", "band"))
        confidence_level(options.level)
    if options.until is not None:
        positive(options.until, "until")
    whole_number(options.draws, "draws", least=0)
    if np.ndim(options.at_risk) == 0:
        return None
    ticks = np.unique(to_host(non_negative(options.at_risk, "at_risk")))
    if ticks.size == 0:
        raise ValueError("at_risk is empty. Pass some times, or True for those of the ticks.")
    return ticks


def _named(options: Options, name: str) -> str:
    return ", ".join(filter(None, (options.label, name)))


def _styles(
    style: Mapping[str, object], options: Options, labels: tables.Labels, lines: int
) -> list[Mapping[str, object]]:
    """Each line's style. Groups are the last batch axis, so their colours repeat in turn."""
    colours, keys = options.colors, labels or (options.label,)
    if colours is None:
        return [style] * lines
    if isinstance(colours, str) or style.keys() & {"color", "c"}:
        raise ValueError("Give either color= for all curves, or colors= with one for each.")
    if isinstance(colours, Mapping):
        if missing := [key for key in keys if key not in colours]:
            raise ValueError(
                f"colors has no entry for the label {missing[0]!r}. Add one, or pass a list."
            )
        colours = [colours[key] for key in keys]
    elif len(colours) < lines and len(colours) != len(labels or ()):
        raise ValueError(f"colors has {len(colours)} for {lines} curves. Give one for each.")
    return [{**style, "color": colours[k % len(colours)]} for k in range(lines)]


def _outline(fit: Answers) -> Outline:
    table, knots, extent = to_host((tables_of(fit), knots_of(fit), extents_of(fit)))
    span = float(extent.start), float(extent.last)
    return Outline(table, np.unique(knots), span, fit.traits.is_step, fit.traits.has_density)


def _span(own: Span, open_ended: bool, until: float | None, shown: Span | None) -> Span:
    start, last = own
    if open_ended and shown is not None and shown[1] > start:
        start, last = max(start, shown[0]), shown[1]
    if until is not None and until <= start:
        raise ValueError(f"until is {until}, but the curve starts at {start:g}. Give a later time.")
    return start, max(start, last) if until is None else until


def _times(outline: Outline, start: float, last: float) -> np.ndarray:
    """Every jump, with a point just before it where the curve also moves between jumps."""
    knots = outline.knots[(outline.knots >= start) & (outline.knots <= last)]
    if knots.size > _MOST_KNOTS:
        # Evenly by rank for where the curve is steep, and by time for the long steps of its tail.
        by_rank = np.linspace(0, knots.size - 1, _MOST_KNOTS // 2).astype(int)
        by_time = np.searchsorted(knots, np.linspace(knots[0], last, _MOST_KNOTS // 2), "right") - 1
        knots = knots[np.union1d(by_rank, by_time)]
    if outline.steps:
        return np.unique(np.concatenate([[start, last], knots]))
    jumps = [] if outline.smooth else [knots, np.maximum(knots * (1 - 1e-6), start)]
    return np.unique(np.concatenate([np.linspace(start, last, 300), *jumps]))


def _censorings(table: RiskTable, start: float, last: float) -> np.ndarray:
    """The times to mark. Of many, the first in each short stretch, so that the curve shows."""
    time = np.asarray(table.time)
    times = time[(table.censored > 0) & (time >= start) & (time <= last)]
    if times.size <= _MOST_MARKS:
        return times
    edges = np.linspace(start, last, _MOST_MARKS, endpoint=False)
    return np.unique(times[np.minimum(np.searchsorted(times, edges), times.size - 1)])


def _values(curve: Answers, kind: str, t: np.ndarray) -> np.ndarray:
    return np.asarray(to_host(_KINDS[kind][1](curve, t)))


def _line(
    fit: Answers,
    estimate: Answers,
    outline: Outline,
    name: str,
    options: Options,
    shown: Span | None,
) -> plots.Line:
    span = _span(outline.span, outline.open_ended, options.until, shown)
    censored = np.empty(0)
    if options.censorings and outline.steps and outline.table is not None:
        censored = _censorings(outline.table, *span)
    t = np.union1d(_times(outline, *span), censored)
    values = _values(estimate, options.kind, t)
    return plots.Line(
        t, values, name, outline.steps,
        limits=_limits(fit, t, options) if options.interval else None,
        marks=(censored, values[np.searchsorted(t, censored)]) if censored.size else None,
        draws=_single_draws(fit, t, options) if options.draws else None,
        open_ended=outline.open_ended and options.until is None,
    )  # fmt: skip


def _limits(fit: Answers, t: np.ndarray, options: Options) -> Limits | None:
    method = fit.band if options.interval == "band" else fit.interval
    if options.kind in _RATES:
        method = fit.hazard_interval if options.kind == "hazard" else fit.density_interval
    found = if_defined(fit, method, t, options.level)
    if found is None:
        return None
    limits = to_host(found[0]), to_host(found[1])
    if options.kind in ("survival", *_RATES):
        return limits
    if options.kind == "failure":
        return 1 - limits[1], 1 - limits[0]
    with np.errstate(divide="ignore"):
        return -np.log(limits[1]), -np.log(limits[0])


def _single_draws(fit: Answers, t: np.ndarray, options: Options) -> np.ndarray:
    if not fit.shape:
        if not hasattr(fit, "sample"):
            raise ValueError(
                "This curve has no draws to show. Plot a posterior, or draws such as those of "
                "bs.bootstrap(data)."
            )
        fit = fit.sample(t, draws=options.draws, seed=0)
    return _some(_values(fit, options.kind, t), options.draws)


def _some(values: np.ndarray, count: int) -> np.ndarray:
    """Rows from far apart, since neighbours in a Markov chain are alike."""
    if count > len(values):
        raise ValueError(f"draws is {count}, but there are only {len(values)}. Ask for fewer.")
    return values[np.arange(count) * len(values) // count]


def _spread(curve: Answers, options: Options, shown: Span | None) -> plots.Line:
    """The median and the central range of the members of a large batch."""
    extents = to_host(extents_of(curve))
    open_ended = curve.traits.has_density and tables_of(curve) is None
    own = float(np.min(extents.start)), float(np.median(extents.last))
    start, last = _span(own, open_ended, options.until, shown)
    t = np.linspace(start, min(last, np.min(extents.end)), 200)
    values = _values(curve, options.kind, t).reshape(-1, t.size)
    tail = (1 - options.level) / 2
    lower, median, upper = np.quantile(values, [tail, 0.5, 1 - tail], axis=0, method="nearest")
    name = f"median and central {100 * options.level:g}% of {len(values):,} curves"
    return plots.Line(
        t, median, _named(options, name), False, (lower, upper),
        draws=_some(values, options.draws) if options.draws else None,
        open_ended=open_ended and options.until is None,
    )  # fmt: skip


def _risk_row(table: RiskTable, start: float, name: str, colour: Colour) -> RiskRow:
    reach = np.asarray(table.time) * (1 + rounding(table.time))
    # At the moment when observation starts, those who enter then are counted.
    unobserved = (table.time <= start) & (table.at_risk == 0)
    reach[unobserved] = np.nextafter(start * (1 - rounding(table.time)), -1)
    return RiskRow(reach, np.append(table.at_risk, 0), name, colour)
