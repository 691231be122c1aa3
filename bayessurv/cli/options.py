"""The options that the commands share, and what they turn into."""

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

import click
import numpy as np

import bayessurv as bs
from bayessurv.arrays.boundary import T
from bayessurv.data.reading.cells import MISSING
from bayessurv.data.reading.covariates import read_with_covariates
from bayessurv.data.reading.request import Request
from bayessurv.data.reading.table import SECONDS, Dialect

Command = TypeVar("Command", bound=Callable[..., object])

PRIORS = {
    "dirichlet": bs.DirichletProcess,
    "gamma": bs.GammaProcess,
    "homogeneous": bs.HomogeneousProcess,
}
FAMILIES: dict[str, Callable[..., bs.Curve]] = {
    "exponential": bs.Exponential,
    "weibull": bs.Weibull,
    "lognormal": bs.LogNormal,
    "loglogistic": bs.LogLogistic,
}
_GUESS_FORMS = (
    "exponential:RATE, weibull:SHAPE,SCALE, lognormal:MU,SIGMA or loglogistic:SHAPE,SCALE"
)


def _numbers(
    context: click.Context, option: click.Parameter, text: str | None
) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of numbers such as 5,10,20.") from None


def _guess(context: click.Context, option: click.Parameter, text: str | None) -> bs.Curve | None:
    if text is None:
        return None
    family, _, values = text.partition(":")
    try:
        return FAMILIES[family.lower()](*_numbers(context, option, values) or ())
    except (KeyError, TypeError, click.BadParameter):
        raise click.BadParameter(f"{text!r} is not one of {_GUESS_FORMS}.") from None


def _conditions(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for text in texts:
        title, equals, value = text.partition("=")
        if not equals:
            raise click.BadParameter(f"{text!r} is not of the form PARAMCD=OS.")
        where.setdefault(title, []).append(value)
    return where


def column_option(name: str, meaning: str) -> Callable[[Command], Command]:
    return click.option(name, metavar="COLUMN", help=meaning)


_SHARED = (
    click.argument("file", type=click.Path(dir_okay=False, path_type=Path)),
    column_option("--time", "Times to the event or censoring; 12+ is censored.  [default: time]"),
    click.option(
        "--event",
        multiple=True,
        metavar="COLUMN",
        help="1/0, dead/alive, F/S, CDISC's CNSR and the like. Repeat it for one a group.",
    ),
    click.option("--event-value", multiple=True, metavar="VALUE", help="What stands for an event."),
    click.option("--all-events", is_flag=True, help="No row is censored."),
    column_option("--group", "Fit each group on its own."),
    column_option("--weights", "Case counts."),
    column_option("--entry", "Times of late entry."),
    column_option("--start", "First dates; with --end, in place of --time."),
    column_option("--end", "Last dates."),
    column_option("--censored-time", "Where the censored rows' times or last dates are."),
    click.option("--censor-at", metavar="DATE|NUMBER", help="The end of follow-up."),
    click.option(
        "--where",
        multiple=True,
        callback=_conditions,
        metavar="COLUMN=VALUE",
        help="Keep these rows only. Repeat it for more values or columns.",
    ),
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
    click.option("--drop-missing", is_flag=True, help="Drop unusable rows, and count them."),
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


def shared_options(function: Command) -> Command:
    for option in reversed(_SHARED):
        function = option(function)
    return function


def read(
    file: Path, covariates: Sequence[str] = (), **flags: Any
) -> tuple[bs.Lifetimes, dict[str, np.ndarray]]:
    """Lifetimes, and the columns of these covariates."""
    all_events, event = flags.pop("all_events"), _one_or_all(flags.pop("event"))
    if all_events and event:
        raise click.UsageError("Pass --event or --all-events, not both.")
    forms = {name: flags.pop(name) for name in ("unit", "dayfirst", "decimal")}
    dialect = Dialect(**forms, missing=flags.pop("missing") or MISSING)
    event_value = _one_or_all(flags.pop("event_value"))
    rest = [flags.pop(name) for name in ("drop_missing", "encoding", "sheet")]
    request = Request(event=all_events or event, covariates=tuple(covariates), **flags)
    return read_with_covariates(file, request, dialect, event_value, *rest)


def read_as(reader: Callable[..., T], beside: str, file: Path, **flags: object) -> T:
    """Rows of another kind, whose reader may not take all the flags. `beside` names its own."""
    given = {name: value for name, value in flags.items() if value not in (None, (), {})}
    if given.get("all_events") is False:
        del given["all_events"]
    if extra := sorted(set(given) - set(inspect.signature(reader).parameters)):
        raise click.UsageError(f"--{extra[0].replace('_', '-')} does not go with {beside}.")
    for name in {"event", "event_value", "censored"} & set(given):
        given[name] = _one_or_all(cast(tuple[str, ...], given[name]))
    return reader(file, **given)


def cause_options(function: Command) -> Command:
    meaning = "What stands for a censoring in --cause.  [default: 0, or a word such as censored]"
    function = click.option("--censored", multiple=True, metavar="VALUE", help=meaning)(function)
    return column_option("--cause", "Competing causes of failure, for their incidences.")(function)


def _one_or_all(values: tuple[str, ...]) -> str | list[str] | None:
    return list(values) if len(values) > 1 else next(iter(values), None)


def make_prior(name: str | None, guess: bs.Curve | None, strength: float | None) -> bs.Prior | None:
    if name is not None:
        return PRIORS[name](guess, 1.0 if strength is None else strength)
    if guess is not None or strength is not None:
        raise click.UsageError("--guess and --strength need --prior.")
    return None
