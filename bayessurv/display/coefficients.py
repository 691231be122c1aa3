"""Pictures of hazard ratios: a forest plot, and their course in time."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayessurv.display import plots
from bayessurv.display.lettering import literal
from bayessurv.display.plots import PALETTE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_PANELS_A_ROW = 3


def draw_forest(
    ax: "Axes | None",
    names: Sequence[str],
    ratio: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    *,
    level: float,
) -> "Axes":
    """One line a ratio, with its figures on the right. One without limits gets no line."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7.2, 1.1 + 0.36 * len(names)), layout="constrained")[1]
    rows, known = np.arange(len(names)), (lower > 0) & (upper < np.inf)
    ax.axvline(1, color="0.35", linewidth=1)
    ax.hlines(rows[known], lower[known], upper[known], color=PALETTE[0], linewidth=2)
    ax.plot(ratio[known], rows[known], "s", color=PALETTE[0], markersize=5)
    ax.set(xscale="log", xlabel=f"Hazard ratio, with {100 * level:g}% limits")
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.set_yticks(rows, list(map(literal, names)))
    _tick_ratios(ax.xaxis)
    figures = [
        _figures(*three) if ok else "no finite estimate"
        for ok, *three in zip(known, ratio, lower, upper, strict=True)
    ]
    beside = ax.secondary_yaxis("right")
    beside.set_yticks(rows, figures)
    for part in (ax, beside):
        part.tick_params(axis="y", length=0)
        part.spines[["top", "right", "left"]].set_visible(False)
    return ax


def _figures(ratio: float, lower: float, upper: float) -> str:
    """With enough digits to tell the limits apart."""
    digits = int(np.clip(2 - np.floor(np.log10(max(1 - lower / upper, 1e-9))), 3, 8))
    return "{} ({} to {})".format(*(f"{x:#.{digits}g}".rstrip(".") for x in (ratio, lower, upper)))


def _tick_ratios(axis: "Axis") -> None:
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    if high / low < 4:
        axis.set_major_locator(ticker.MaxNLocator(5))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def draw_periods(
    axes: "Sequence[Axes] | None",
    titles: Sequence[str],
    ends: np.ndarray,
    values: np.ndarray,
    reach: np.ndarray,
    constant: np.ndarray,
) -> "list[Axes]":
    """A panel for each log ratio: its `values` ± `reach` between `ends`, and its `constant`."""
    if axes is None:
        import matplotlib.pyplot as plt

        rows = -(-len(titles) // _PANELS_A_ROW)
        across = -(-len(titles) // rows)
        figure = plt.figure(figsize=(max(3.8 * across, 5), 3 * rows), layout="constrained")
        axes = [figure.add_subplot(rows, across, k + 1) for k in range(len(titles))]
    panels = list(np.ravel(np.array(axes, object)))
    if len(panels) != len(titles):
        raise ValueError(f"Pass {len(titles)} axes, one for each coefficient; got {len(panels)}.")
    for ax, title, value, half, level in zip(panels, titles, values, reach, constant, strict=True):
        real = np.isfinite(value)
        start, end, value, half = ends[:-1][real], ends[1:][real], value[real], half[real]
        ax.hlines(np.exp(value), start, end, color=PALETTE[0], label="by period")
        ax.vlines((start + end) / 2, np.exp(value - half), np.exp(value + half), color=PALETTE[0])
        ax.axhline(np.exp(level), color=PALETTE[1], linestyle="--", label="constant")
        ax.axhline(1, color="0.8", linewidth=1, zorder=0)
        ax.set(yscale="log", xlabel="Time", ylabel="Hazard ratio", title=literal(title))
        ax.spines[["top", "right"]].set_visible(False)
        _tick_ratios(ax.yaxis)
    panels[0].legend(frameon=False)
    return panels


def draw_scores(
    ax: "Axes | None", names: Sequence[str], scores: Mapping[str, np.ndarray], limit: float
) -> "Axes":
    """z-scores of named quantities, between the limits of a verdict."""
    ax, places = plots.axes_or_new(ax), np.arange(len(names))
    plots.draw_scores(ax, places, scores, limit)
    ax.set_xticks(places, list(map(literal, names)), rotation=30, ha="right")
    ax.set_xlabel("")
    return ax
