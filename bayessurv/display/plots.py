"""Drawing on Matplotlib axes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from bayessurv.display.lettering import literal, wrapped
from bayessurv.display.risk_rows import Colour, RiskRow

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Limits: TypeAlias = tuple[np.ndarray, np.ndarray]

# Okabe and Ito's colours, which people with colour blindness can tell apart; yellow is too pale.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.")
_ESTIMATE = "bayessurv-estimate"
_GUESS = "prior guess"
_OPEN_ENDED = "bayessurv-open-ended"
_SHORT_NAME = 16


class Line(NamedTuple):
    """One estimate, with its shading (lower, upper), its marks (time, value) and single draws.

    A line that is `open_ended` leaves the range of the axes to any other that is drawn on them.
    """

    time: np.ndarray
    values: np.ndarray
    label: str
    steps: bool
    limits: Limits | None = None
    marks: tuple[np.ndarray, np.ndarray] | None = None
    draws: np.ndarray | None = None
    open_ended: bool = False


def axes_or_new(ax: "Axes | None", table_rows: int = 0) -> "Axes":
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(6.4, 4.2 + 0.25 * table_rows), layout="constrained")[1]


def table_rows(names: Sequence[str]) -> int:
    """About how many lines an at-risk table needs: long names get lines of their own."""
    return len(names) * (1 if max(map(len, names)) <= _SHORT_NAME else 2)


def _only_open_ended(ax: "Axes") -> bool:
    drawn = [*ax.lines, *ax.collections, *ax.patches, *ax.images]
    return all(str(artist.get_gid()).startswith(_OPEN_ENDED) for artist in drawn)


def span_shown(ax: "Axes") -> tuple[float, float] | None:
    """The times that the axes cover, if data or the user's own limits have settled them."""
    if not ax.get_autoscalex_on():
        return min(ax.get_xlim()), max(ax.get_xlim())
    if _only_open_ended(ax) or not ax.dataLim.x0 < ax.dataLim.x1:
        return None
    return ax.dataLim.x0, ax.dataLim.x1


def draw_line(ax: "Axes", line: Line, style: Mapping[str, object]) -> Colour:
    """Draw in the next colour, and return the colour."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    earlier = sum(str(drawn.get_gid()).endswith(_ESTIMATE) for drawn in ax.lines)
    turn, position = divmod(earlier, len(PALETTE))
    drawstyle = "steps-post" if line.steps else "default"
    chosen: dict = {
        "color": PALETTE[position],
        "linestyle": _DASHES[turn % len(_DASHES)],
        "drawstyle": drawstyle,
    } | normalize_kwargs(dict(style), Line2D)
    if not line.open_ended and _only_open_ended(ax):
        ax.ignore_existing_data_limits = True
    tag = _OPEN_ENDED if line.open_ended else None
    label, gid = literal(line.label) or None, f"{tag or ''}{_ESTIMATE}"
    (drawn,) = ax.plot(line.time, line.values, label=label, gid=gid, **chosen)
    drawn.sticky_edges.x.append(line.time[0])
    colour = chosen["color"]
    if line.limits is not None:
        lower, upper = (_through_last_step(limit, line.steps) for limit in line.limits)
        ax.fill_between(
            line.time, lower, upper, step="post" if line.steps else None, color=colour,
            alpha=0.18, linewidth=0, gid=tag,
        )  # fmt: skip
    if line.marks is not None:
        ax.plot(*line.marks, linestyle="none", marker="|", markersize=7, color=colour)
    if line.draws is not None:
        ax.plot(
            line.time, line.draws.T, drawstyle=drawstyle, color=colour, linewidth=0.5, alpha=0.55,
            zorder=1.9, gid=tag,
        )  # fmt: skip
    return colour


def _through_last_step(limit: np.ndarray, steps: bool) -> np.ndarray:
    """Matplotlib would end the shading a step before the first undefined point."""
    limit = np.where(np.isfinite(limit), limit, np.nan)
    return np.where(np.isnan(limit), np.append(np.nan, limit[:-1]), limit) if steps else limit


def draw_guess(ax: "Axes", time: np.ndarray, guesses: np.ndarray) -> None:
    for values in np.unique(guesses, axis=0):
        named = any(line.get_label() == _GUESS for line in ax.lines)
        ax.plot(time, values, ":", color="0.35", label=None if named else _GUESS)


def finish(ax: "Axes", ylabel: str, probability: bool, floor: float | None = None) -> None:
    """Label the axes and set their limits: 0 to 1 for a `probability`, or upward from `floor`."""
    ax.set(xlabel=ax.get_xlabel() or "Time", ylabel=ylabel)
    ax.margins(x=0.01)  # Room for a last drop or censoring mark. A line's start is sticky.
    if probability:
        ax.set_ylim(min(0, ax.dataLim.y0), max(1, ax.dataLim.y1) + 0.02)
    elif floor is not None:
        ax.update_datalim([(ax.dataLim.x0, floor)])
        ax.lines[-1].sticky_edges.y.append(floor)
    ax.autoscale_view()
    if ax.get_autoscalex_on() and ax.dataLim.width == 0:  # Matplotlib would show negative times.
        ax.set_xlim(ax.dataLim.x0, ax.dataLim.x0 + 1, auto=None)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        _draw_legend(ax)


def _draw_legend(ax: "Axes") -> None:
    """Long labels are wrapped, and never take room from the axes."""
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties

    handles, labels = ax.get_legend_handles_labels()
    room = ax.bbox.width * 72 / ax.figure.dpi
    size = FontProperties(size=rcParams["legend.fontsize"]).get_size_in_points()
    long = any(len(wrapped(label, size, 0.5 * room)) > 1 for label in labels)
    if long:
        size *= 0.8
    # A break would spoil a user's own mathematics.
    labels = [
        label
        if "$" in label.replace(r"\$", "")
        else "\n".join(wrapped(label, size, room - 5 * size))
        for label in labels
    ]
    ax.legend(handles, labels, frameon=False, fontsize=size).set_in_layout(not long)


def draw_at_risk(ax: "Axes", rows: Sequence[RiskRow], ticks: np.ndarray | None = None) -> None:
    """Rows of counts under the ticks, below any rows that are there already."""
    from bayessurv.display.at_risk import AtRiskTable

    if ticks is not None:
        ax.set_xticks(ticks)
    table, legend = AtRiskTable.of(ax), ax.get_legend()
    table.extend(rows)
    # A legend that had to be wrapped covers the curves, and the table may name them all anyway.
    named = set(ax.get_legend_handles_labels()[1]) <= {literal(row.name) for row in table.rows}
    if named and legend and any("\n" in text.get_text() for text in legend.get_texts()):
        legend.remove()


def draw_scores(
    ax: "Axes", time: np.ndarray, scores: Mapping[str, np.ndarray], limit: float
) -> None:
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
