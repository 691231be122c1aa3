"""The options that the commands share, and what they turn into."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import bayessurv as bs
from bayessurv.data.reading.table import MISSING, SECONDS

PRIORS = {
    "dirichlet": bs.DirichletProcess,
    "gamma": bs.GammaProcess,
    "homogeneous": bs.HomogeneousProcess,
}
_GUESSES: dict[str, Any] = {
    "exponential": bs.Exponential,
    "weibull": bs.Weibull,
    "lognormal": bs.LogNormal,
    "loglogistic": bs.LogLogistic,
}
_GUESS_FORMS = (
    "exponential:RATE, weibull:SHAPE,SCALE, lognormal:MU,SIGMA or loglogistic:SHAPE,SCALE"
)


def _numbers(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of numbers such as 5,10,20.") from None


def _guess(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    family, _, values = text.partition(":")
    try:
        return _GUESSES[family.lower()](*_numbers(context, option, values))
    except (KeyError, TypeError, click.BadParameter):
        raise click.BadParameter(f"{text!r} is not one of {_GUESS_FORMS}.") from None


def _column(name: str, meaning: str) -> Any:
    return click.option(name, metavar="COLUMN", help=meaning)


_SHARED = (
    click.argument("file", type=click.Path(dir_okay=False, path_type=Path)),
    _column("--time", "Times to the event or censoring; 12+ is censored.  [default: time]"),
    _column("--event", "1/0, TRUE/FALSE, dead/alive, failed/censored, F/S and the like."),
    click.option("--event-value", multiple=True, metavar="VALUE", help="What stands for an event."),
    click.option("--all-events", is_flag=True, help="No row is censored."),
    _column("--group", "Fit each group on its own."),
    _column("--weights", "Case counts."),
    _column("--entry", "Times of late entry."),
    _column("--start", "First dates; with --end, in place of --time."),
    _column("--end", "Last dates."),
    click.option("--unit", type=click.Choice(list(SECONDS)), help="For dates and durations."),
    click.option("--dayfirst/--monthfirst", default=None, help="How to read 01/02/2024."),
    click.option("--decimal", type=click.Choice([".", ","]), help="How to read 1,234."),
    click.option("--encoding", metavar="NAME", help="For a text file that is not Unicode."),
    click.option("--sheet", metavar="NAME", help="For a workbook with several."),
    click.option(
        "--missing",
        multiple=True,
        metavar="TEXT",
        help="What stands for a missing value, in place of NA and the like.",
    ),
    click.option("--drop-missing", is_flag=True, help="Drop incomplete rows, and say how many."),
    click.option("--strength", type=float, help="The prior's strength.  [default: 1]"),
    click.option(
        "--guess",
        callback=_guess,
        help=f"The prior mean: {_GUESS_FORMS}.  [default: a fitted exponential]",
    ),
    click.option("--times", callback=_numbers, metavar="T1,T2,...", help="The times to report."),
    click.option(
        "--seed", type=click.IntRange(0), default=0, show_default=True, help="Of the draws."
    ),
    click.option(
        "--format",
        "style",
        type=click.Choice(["table", "json", "csv"]),
        default="table",
        show_default=True,
        help="Of standard output.",
    ),
    click.option(
        "--plot",
        type=click.Path(dir_okay=False, path_type=Path),
        help="Write a figure: .png, .pdf or .svg.",
    ),
)


def shared_options(function: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_SHARED):
        function = option(function)
    return function


def read(
    file: Path, event: Any, event_value: tuple, all_events: bool, missing: tuple, **columns: Any
) -> bs.Lifetimes:
    if all_events and event is not None:
        raise click.UsageError("Pass --event or --all-events, not both.")
    values = list(event_value) if len(event_value) > 1 else next(iter(event_value), None)
    return bs.read_lifetimes(
        file, event=all_events or event, event_value=values, missing=missing or MISSING, **columns
    )


def make_prior(name: str | None, guess: Any, strength: float | None) -> Any:
    if name is not None:
        return PRIORS[name](guess, 1.0 if strength is None else strength)
    if guess is not None or strength is not None:
        raise click.UsageError("--guess and --strength need --prior.")
    return None
