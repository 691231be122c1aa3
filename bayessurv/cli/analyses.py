"""The analyses behind the commands. Each prints its tables, and saves any figure."""

import functools
import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

import bayessurv as bs
from bayessurv.cli import output
from bayessurv.comparisons.comparison import Comparison
from bayessurv.competing_risks.risks import Risks
from bayessurv.curves import to_tables
from bayessurv.display import plots, tables
from bayessurv.regression.results import Regression

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_TIMES = 40


class Report(NamedTuple):
    """What to report, and where."""

    times: list[float] | None
    horizon: float | None
    level: float
    seed: int
    style: str
    plot: Path | None

    def write(self, heading: str, notes: Sequence[str] = (), **named: tables.Columns) -> None:
        text = [
            f"{heading}, with {100 * self.level:g}% limits",
            *map(tables.as_text, named.values()),
        ]
        output.write(
            self.style, {"estimate": heading, "level": self.level}, [*text, *notes], **named
        )

    def write_curve(self, curve: bs.Curve, notes: Sequence[str] = ()) -> None:
        summary = to_tables.summary_columns(curve, self.horizon, self.level, seed=self.seed)
        values = to_tables.frame_columns(curve, self.times, self.level, seed=self.seed)
        self.write(curve.heading(), notes, summary=summary, curve=values)

    def at_observed_times(self, time: np.ndarray, own: bool) -> tuple["Report", list[str]]:
        """With times to show, and a note if they are a selection. `own` allows each curve's own."""
        distinct, for_people = np.unique(time), self.style == "table"
        if self.times is not None or (own and (not for_people or distinct.size <= _MOST_TIMES)):
            return self, []
        most = _MOST_TIMES if for_people else 1000
        if distinct.size <= most:
            return self._replace(times=distinct.tolist()), []
        note = (
            f"{most} of the {distinct.size} observed times are shown, each with the events and "
            "censorings since the one before. Choose others with --times."
        )
        chosen = distinct[np.linspace(0, distinct.size - 1, most).round().astype(int)]
        return self._replace(times=chosen.tolist()), [note]


def curve(
    data: bs.Lifetimes,
    estimate: bs.Curve,
    steps: Sequence[Callable[[bs.Curve], bs.Curve]],
    name: str,
    unit: str | None,
    report: Report,
) -> None:
    """`estimate` after each operator in `steps`, which together have this `name`."""
    own = not steps and estimate.traits.is_step
    report, notes = report.at_observed_times(np.asarray(data.time), own)
    for step in steps:
        estimate = step(estimate)
    output.save_figure(report.plot, lambda ax: _draw(ax, estimate, report.level, unit, name, data))
    report.write_curve(estimate, notes)


def _draw(
    ax: "Axes", estimate: bs.Curve, level: float, unit: str | None, name: str, data: bs.Lifetimes
) -> None:
    """A curve that has a `name` is drawn with the data's own, dotted."""
    ax.set_xlabel(plots.literal(unit or "Time"))
    labels = data.labels or ()
    few = len(labels) <= 12
    if name:  # The ticks must reach the end of the data's curve too.
        ax.update_datalim([(0, 1), (float(data.time.max()), 1)])
    estimate.plot(
        ax, level=level, at_risk=few and estimate.data_table() is not None, censorings=not name
    )
    if not name:
        return
    members = map(data.select, labels) if labels and few else [data]
    for member, colour in zip(members, itertools.cycle(plots.PALETTE)):
        bs.kaplan_meier(member).plot(ax, interval=None, color=colour, linestyle=":", linewidth=1.2)
    key = "0.35" if labels else plots.PALETTE[0]
    ax.plot([], [], "-", color=key, label=f"{name}, with {100 * level:g}% limits")
    ax.plot([], [], ":", color=key, label="Kaplan-Meier")
    ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))


def intervals(estimate: bs.Curve, report: Report) -> None:
    note = "The data do not say where in its interval each drop lies; it is shown at the upper end."
    output.progress("Working out the limits")
    output.save_figure(report.plot, functools.partial(estimate.plot, level=report.level))
    report.write_curve(estimate, [note] * estimate.traits.is_step)


def regression(fit: Regression, heading: str, report: Report) -> None:
    output.save_figure(report.plot, functools.partial(fit.plot, level=report.level))
    report.write(
        heading, [repr(fit.proportionality())], coefficients=_columns(fit.summary(report.level))
    )


def _draw_causes(ax: "Axes", data: bs.CompetingRisks, risks: Risks, level: float) -> None:
    """Stacked, or with groups a panel for each cause, so that the groups stand side by side."""
    if data.labels is None:
        risks.plot(ax)
        return
    figure = cast("Figure", ax.figure)
    ax.remove()
    figure.set_figheight(3 * len(data.causes))
    panels = figure.subplots(len(data.causes), sharex=True, squeeze=False)[:, 0]
    for panel, cause in zip(panels, data.causes, strict=True):
        risks.cause(cause).plot(panel, level=level)
        panel.set_title(plots.literal(str(cause)))


def incidences(data: bs.CompetingRisks, risks: Risks, heading: str, report: Report) -> None:
    report, notes = report.at_observed_times(np.asarray(data.time), own=False)
    output.save_figure(report.plot, lambda ax: _draw_causes(ax, data, risks, report.level))
    summary = risks.summary(report.horizon, report.level)
    values = risks.to_frame(report.times, report.level)
    report.write(heading, notes, summary=_columns(summary), curve=_columns(values))


def comparison(test: object, statistics: tables.Columns, found: Comparison, report: Report) -> None:
    output.save_figure(report.plot, functools.partial(found.plot, level=report.level))
    differences = _columns(found.summary(report.level))
    text = [
        repr(test),
        f"Comparison, with {100 * report.level:g}% limits",
        tables.as_text(differences),
    ]
    output.write(
        report.style, {"level": report.level}, text, test=statistics, comparison=differences
    )


def _columns(frame: "pd.DataFrame") -> tables.Columns:
    frame = frame.reset_index(drop=frame.index.name is None)
    return {str(name): frame[name].to_numpy() for name in frame}
