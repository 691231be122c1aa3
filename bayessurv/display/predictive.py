"""The picture of a predictive check."""

import itertools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayessurv.display import plots
from bayessurv.display.lettering import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Steps(NamedTuple):
    time: np.ndarray
    values: np.ndarray


class Check(NamedTuple):
    """The observed curve of one sample, and those of its replicates."""

    name: str
    observed: Steps
    replicates: list[Steps]


def draw_checks(ax: "Axes | None", checks: list[Check]) -> "Axes":
    """Each observed curve in bold, in front of its replicates in a pale shade of its colour."""
    from matplotlib.patheffects import withStroke

    ax = plots.axes_or_new(ax)
    count, outline = len(checks[0].replicates), [withStroke(linewidth=3.5, foreground="white")]
    pale = {"drawstyle": "steps-post", "linewidth": 0.7, "alpha": np.clip(10 / count, 0.03, 0.5)}
    styles = itertools.product(("-", "--"), plots.PALETTE)
    for check, (dashes, colour) in zip(checks, styles, strict=False):
        for replicate in check.replicates:
            ax.plot(*replicate, color=colour, gid="replicate", **pale)
        ax.plot(
            *check.observed, dashes, color=colour, drawstyle="steps-post", linewidth=2, zorder=3,
            path_effects=outline, gid="observed",
            label=literal(f"{check.name}, observed" if check.name else "observed"),
        )  # fmt: skip
        ax.lines[-1].sticky_edges.x[:] = [check.observed.time[0]]
    colour = plots.PALETTE[0] if len(checks) == 1 else "0.3"
    label = f"{count} replicate{'s' * (count > 1)}"
    ax.plot([], [], color=colour, linewidth=0.7, alpha=0.5, label=label)
    plots.finish(ax, "Kaplan-Meier survival", probability=True)
    return ax
