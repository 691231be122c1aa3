"""`bayessurv fit` and `bayessurv check`."""

import functools
import itertools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

import bayessurv as bs
from bayessurv.cli import options as flags
from bayessurv.cli import output
from bayessurv.curves import to_plots, to_tables
from bayessurv.display import plots, tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CONSTRAINTS: dict[str, Callable[..., bs.Curve]] = {
    "ifra": bs.ifra,
    "dfra": bs.dfra,
    "nbu": bs.nbu,
    "nwu": bs.nwu,
    "ifra-isotonic": functools.partial(bs.ifra, method="isotonic"),
    "dfra-isotonic": functools.partial(bs.dfra, method="isotonic"),
}
_MOST_TIMES = 40


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(bs.__version__, prog_name="bayessurv")
def command() -> None:
    """Survival curves and their limits, from a CSV, Excel, Parquet, SAS, Stata or SPSS file."""


@command.command()
@flags.shared_options
@flags.column_option(
    "--lower", "Lower ends of intervals, for Turnbull's estimate; empty is left-censored."
)
@flags.column_option("--upper", "Their upper ends; empty is right-censored.")
@click.option(
    "--prior", type=click.Choice(list(flags.PRIORS)), help="Fit a posterior, not Kaplan-Meier."
)
@click.option("--constraint", type=click.Choice(list(_CONSTRAINTS)), help="An ageing constraint.")
@click.option("--horizon", type=float, help="Of the constraint and of the restricted mean.")
@click.option("--smooth", is_flag=True, help="Smooth the curve.")
@click.option("--rate", metavar="NUMBER|cv", help="Of the smoothing; larger is rougher.")
@click.option("--level", type=float, default=0.95, show_default=True, help="Of the intervals.")
@click.option(
    "--draws",
    type=click.IntRange(2),
    default=2000,
    show_default=True,
    help="For the intervals of a constrained or smoothed curve.",
)
def fit(
    lower: str | None,
    upper: str | None,
    prior: str | None,
    guess: Any,
    strength: float | None,
    constraint: str | None,
    horizon: float | None,
    smooth: bool,
    rate: str | None,
    times: Any,
    level: float,
    draws: int,
    seed: int,
    style: str,
    plot: Path | None,
    **source: Any,
) -> None:
    """Estimate the survival curve of FILE, with intervals.

    \b
    Examples:
      bayessurv fit trial.csv --time weeks --event event --group group
      bayessurv fit fans.xlsx --time hours --event status --prior gamma --plot fans.png
      bayessurv fit adtte.xpt --time AVAL --event CNSR --where PARAMCD=OS
      bayessurv fit inspections.csv --lower start --upper end --weights frequency
    """
    output.require_figure_path(plot)
    process = flags.make_prior(prior, guess, strength)
    if lower is not None or upper is not None:
        if prior or constraint or smooth or rate:
            raise click.UsageError(
                "--lower and --upper give Turnbull's estimate, with no prior, constraint or "
                "smoothing. For a posterior, pass bs.read_intervals(...) to bs.mcmc."
            )
        spans = flags.read_intervals(lower=lower, upper=upper, **source)
        _fit_intervals(spans, times, horizon, level, seed, style, plot)
        return
    data = flags.read(**source)
    steps = _operators(constraint, horizon, smooth, rate)
    estimate: Any
    sample: Any
    estimate = sample = bs.kaplan_meier(data) if process is None else process.posterior(data)
    chosen, notes = _times(data, times, process is None and not steps, style)
    if process is not None or steps:
        output.progress("Drawing curves for the intervals")
    if steps:
        sample = bs.bootstrap(data, draws=draws, seed=seed)
        if process is not None:
            sample = estimate.sample(None, draws, seed)
        for step in steps:
            sample = step(sample)
            estimate = step(estimate) if process is None else sample.mean()
    summary = to_tables.summary_columns(sample, horizon, level, estimate, seed)
    curve = to_tables.frame_columns(sample, chosen, level, estimate, seed)
    heading = estimate.heading() + (f", under {process!r}" if process and steps else "")
    text = [
        f"{heading}, with {100 * level:g}% limits",
        tables.as_text(summary),
        tables.as_text(curve),
    ]
    name = " ".join(filter(None, ("smoothed" * bool(smooth or rate), (constraint or "").upper())))
    output.save_figure(
        plot, lambda ax: _draw(ax, estimate, sample, level, source["time"], name, data)
    )
    output.write(
        style, {"estimate": heading, "level": level}, text + notes, summary=summary, curve=curve
    )


def _fit_intervals(
    data: bs.Intervals,
    times: list[float] | None,
    horizon: float | None,
    level: float,
    seed: int,
    style: str,
    plot: Path | None,
) -> None:
    estimate = bs.turnbull(data)
    output.progress("Resampling for the intervals")
    summary = to_tables.summary_columns(estimate, horizon, level, estimate, seed)
    curve = to_tables.frame_columns(estimate, times, level, estimate, seed)
    heading = estimate.heading()
    note = "The data do not say where in its interval each drop lies; it is shown at the upper end."
    output.save_figure(plot, functools.partial(estimate.plot, level=level))
    text = [
        f"{heading}, with {100 * level:g}% limits",
        *map(tables.as_text, (summary, curve)),
        note,
    ]
    output.write(style, {"estimate": heading, "level": level}, text, summary=summary, curve=curve)


def _operators(constraint: str | None, horizon: float | None, smooth: bool, rate: Any) -> list[Any]:
    steps = []
    if constraint is not None:
        steps.append(functools.partial(_CONSTRAINTS[constraint], horizon=horizon))
        if "isotonic" not in constraint:
            warnings.warn(
                f"The limits of --constraint {constraint} share the projection's bias, and cover "
                "poorly if the lifetimes are near exponential.",
                stacklevel=1,
            )
    if smooth or rate is not None:
        number = rate if rate in (None, "cv") else click.FLOAT.convert(rate, None, None)
        steps.append(functools.partial(bs.smooth, rate=number))
    return steps


def _times(data: bs.Lifetimes, given: Any, plain: bool, style: str) -> tuple[Any, list[str]]:
    """The times to report, where None is each curve's own, and a note if they are a selection."""
    distinct = np.unique(data.time)
    if given is not None or (plain and (style != "table" or distinct.size <= _MOST_TIMES)):
        return given, []
    most = _MOST_TIMES if style == "table" else 1000
    if distinct.size <= most:
        return distinct, []
    note = (
        f"{most} of the {distinct.size} observed times are shown, each with the events and "
        "censorings since the one before. Choose others with --times."
    )
    return distinct[np.linspace(0, distinct.size - 1, most).round().astype(int)], [note]


def _draw(
    ax: "Axes",
    estimate: bs.Curve,
    sample: bs.Curve,
    level: float,
    unit: str | None,
    name: str,
    data: bs.Lifetimes,
) -> None:
    """A curve that has the `name` of an operator is drawn with the data's own, dotted."""
    ax.set_xlabel(plots.literal(unit or "Time"))
    labels = data.labels or ()
    few = len(labels) <= 12
    if name:  # The ticks must reach the end of the data's curve too.
        ax.update_datalim([(0, 1), (float(data.time.max()), 1)])
    options = to_plots.Options(level=level, at_risk=few, censorings=not name)
    to_plots.plot(sample, ax, options, {}, estimate)
    if not name:
        return
    members = map(data.select, labels) if labels and few else [data]
    for member, colour in zip(members, itertools.cycle(plots.PALETTE)):
        bs.kaplan_meier(member).plot(ax, interval=None, color=colour, linestyle=":", linewidth=1.2)
    key = "0.35" if labels else plots.PALETTE[0]
    ax.plot([], [], "-", color=key, label=f"{name}, with {100 * level:g}% limits")
    ax.plot([], [], ":", color=key, label="Kaplan-Meier")
    ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))


@command.command()
@flags.shared_options
@click.option(
    "--prior", type=click.Choice(list(flags.PRIORS)), default="dirichlet", show_default=True
)
@click.option("--draws", type=int, default=1000, show_default=True, help="From each chain.")
@click.option("--chains", type=int, default=4, show_default=True, help="Of NUTS.")
@click.option("--warmup", type=int, default=500, show_default=True, help="Draws of adaptation.")
def check(
    prior: str,
    guess: Any,
    strength: float | None,
    times: Any,
    draws: int,
    chains: int,
    warmup: int,
    seed: int,
    style: str,
    plot: Path | None,
    **source: Any,
) -> int:
    """Check the closed-form posterior of FILE against exact draws and NUTS.

    The exit status is 0 if the check passes, 1 if it fails, and 2 on an error.
    """
    output.require_figure_path(plot)
    process, data = flags.make_prior(prior, guess, strength), flags.read(**source)
    assert process is not None
    output.progress("Compiling and running NUTS")
    report = bs.check(
        process, data, times=times, draws=draws, chains=chains, warmup=warmup, seed=seed
    )
    output.save_figure(plot, report.plot)
    facts = {n: getattr(report, n) for n in ("passed", "problems", "threshold", "divergences")}
    output.write(style, facts, [repr(report)], scores=report._columns)
    return 0 if report.passed else 1
