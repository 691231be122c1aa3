"""Drawing on Matplotlib axes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which people with colour blindness can tell apart; yellow is too pale.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.")
_ESTIMATE = "bayessurv-estimate"
_GUESS = "prior guess"


class Line(NamedTuple):
    """One estimate, with its shading (lower, upper) and its marks (time, value)."""

    time: np.ndarray
    values: np.ndarray
    label: str
    steps: bool
    limits: Any = None
    marks: Any = None


def axes_or_new(ax: "Axes | None", table_rows: int = 0) -> "Axes":
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(6.4, 4.2 + 0.25 * table_rows), layout="constrained")[1]


def literal(text: str) -> str:
    """Text that Matplotlib neither reads as mathematics nor hides from the legend."""
    text = text.replace("$", r"\$")
    return f"\u200b{text}" if text.startswith("_") else text


def draw_line(ax: "Axes", line: Line, style: dict[str, Any]) -> Any:
    """Draw in the next colour, and return the colour."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    turn, position = divmod(sum(drawn.get_gid() == _ESTIMATE for drawn in ax.lines), len(PALETTE))
    style = {
        "color": PALETTE[position],
        "linestyle": _DASHES[turn % len(_DASHES)],
        "drawstyle": "steps-post" if line.steps else "default",
    } | normalize_kwargs(style, Line2D)
    colour = style["color"]
    ax.plot(line.time, line.values, label=literal(line.label) or None, gid=_ESTIMATE, **style)
    if line.limits is not None:
        lower, upper = (_through_last_step(limit, line.steps) for limit in line.limits)
        step: Any = "post" if line.steps else None
        ax.fill_between(line.time, lower, upper, step=step, color=colour, alpha=0.18, linewidth=0)
    if line.marks is not None:
        ax.plot(*line.marks, linestyle="none", marker="|", markersize=7, color=colour)
    return colour


def _through_last_step(limit: np.ndarray, steps: bool) -> np.ndarray:
    """Matplotlib would end the shading a step before the first undefined point."""
    limit = np.where(np.isfinite(limit), limit, np.nan)
    return np.where(np.isnan(limit), np.append(np.nan, limit[:-1]), limit) if steps else limit


def draw_guess(ax: "Axes", time: np.ndarray, guesses: np.ndarray) -> None:
    for values in np.unique(guesses, axis=0):
        named = any(line.get_label() == _GUESS for line in ax.lines)
        ax.plot(time, values, ":", color="0.35", label=None if named else _GUESS)


def finish(ax: "Axes", ylabel: str, probability: bool) -> None:
    ax.set(xlabel=ax.get_xlabel() or "Time", ylabel=ylabel)
    ax.set_xlim(0, auto=True)
    ax.margins(x=0.01)  # Room for a last drop or censoring mark, but none before time 0.
    ax.lines[-1].sticky_edges.x.append(0)
    ax.autoscale_view()
    if probability:
        ax.set_ylim(min(0, ax.dataLim.y0), max(1, ax.dataLim.y1) + 0.02)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)


def ticks(ax: "Axes") -> np.ndarray:
    """The visible ticks, fixed so that a table below them stays aligned."""
    left, right = ax.get_xlim()
    visible = np.array([tick for tick in ax.get_xticks() if left <= tick <= right], float)
    ax.set_xticks(visible)
    return visible


def draw_at_risk(
    ax: "Axes", at: np.ndarray, counts: Sequence[Any], names: Sequence[str], colours: Sequence[Any]
) -> None:
    """Rows of counts under the ticks, below any rows that are there already."""
    rows_above = sum(text.get_gid() == "at-risk-name" for text in ax.texts)

    def write(text: str, x: float, row: float, shift: float = 0, **style: Any) -> None:
        ax.annotate(
            text, (x, 0), (shift, -44 - 13 * row), xycoords=ax.get_xaxis_transform(),
            textcoords="offset points", va="center", fontsize="small", annotation_clip=False,
            **style,
        )  # fmt: skip

    left = ax.get_xlim()[0]
    if not rows_above:
        write("At risk", left, 0, -18, ha="right", fontweight="bold")
    for row, (values, name, colour) in enumerate(zip(counts, names, colours, strict=True)):
        row += rows_above + bool(name or rows_above)
        write(literal(name), left, row, -18, ha="right", color=colour, gid="at-risk-name")
        for x, value in zip(at, values, strict=True):
            write(f"{round(value, 1):.12g}", x, row, ha="center", color=colour)


def draw_scores(ax: "Axes", time: np.ndarray, scores: dict[str, Any], limit: float) -> None:
    """z-scores against time, between the limits of the verdict."""
    for (name, values), colour, marker in zip(scores.items(), PALETTE, "os^v", strict=False):
        ax.plot(time, values, marker, color=colour, label=name, markersize=5)
    for side in (-1, 1):
        ax.axhline(side * limit, color="0.35", linestyle="--", linewidth=1)
    ax.axhline(0, color="0.8", linewidth=1, zorder=0)
    reach = 1.6 * max(limit, np.nan_to_num(abs(ax.dataLim.get_points()[:, 1])).max())
    ax.set(xlabel="Time", ylabel="Error in Monte Carlo standard errors", ylim=(-reach, reach))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, ncols=2, loc="upper center")
