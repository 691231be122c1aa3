"""`bayessurv fit`, `compare` and `check`: their flags, and which analysis those ask for."""

import functools
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

import bayessurv as bs
from bayessurv.cli import analyses, output
from bayessurv.cli import options as flags
from bayessurv.comparisons.logrank import LogRank
from bayessurv.competing_risks.gray import GrayTest
from bayessurv.competing_risks.risks import Risks
from bayessurv.display import tables

_CONSTRAINTS: dict[str, Callable[..., bs.Curve]] = {
    "ifra": bs.ifra,
    "dfra": bs.dfra,
    "ifr": bs.ifr,
    "dfr": bs.dfr,
    "nbu": bs.nbu,
    "nwu": bs.nwu,
    "ifra-isotonic": functools.partial(bs.ifra, method="isotonic"),
    "dfra-isotonic": functools.partial(bs.dfra, method="isotonic"),
    "nbu-least-squares": functools.partial(bs.nbu, method="least-squares"),
    "nwu-least-squares": functools.partial(bs.nwu, method="least-squares"),
}


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(bs.__version__, prog_name="bayessurv")
def command() -> None:
    """Survival curves and their limits, from a CSV, Excel, Parquet, SAS, Stata or SPSS file."""


@command.command()
@flags.shared_options
@flags.column_option("--lower", "Lower ends of intervals; empty is left-censored.")
@flags.column_option("--upper", "Their upper ends; empty is right-censored.")
@flags.cause_options
@click.option(
    "--covariate",
    multiple=True,
    metavar="COLUMN",
    help="Fit proportional hazards. Repeat it for more.",
)
@click.option(
    "--formula", metavar="TEXT", help="The same, as in 'arm * sex + age'. Groups are strata."
)
@click.option("--cox", is_flag=True, help="Cox's fit of the covariates, not the posterior.")
@click.option(
    "--prior", type=click.Choice(list(flags.PRIORS)), help="Fit a posterior, not Kaplan-Meier."
)
@click.option(
    "--distribution", type=click.Choice(list(flags.FAMILIES)), help="Fit this family instead."
)
@click.option("--constraint", type=click.Choice(list(_CONSTRAINTS)), help="An ageing constraint.")
@click.option("--horizon", type=float, help="Of the constraint and of the restricted mean.")
@click.option("--smooth", is_flag=True, help="Smooth the curve.")
@click.option("--rate", metavar="NUMBER|cv|hazard", help="Of the smoothing; larger is rougher.")
@click.option("--level", type=float, default=0.95, show_default=True, help="Of the intervals.")
@click.option("--draws", type=click.IntRange(2), help="Of proportional hazards.  [default: 4000]")
def fit(
    prior: str | None,
    guess: bs.Curve | None,
    strength: float | None,
    distribution: str | None,
    constraint: str | None,
    smooth: bool,
    rate: str | None,
    covariate: tuple[str, ...],
    formula: str | None,
    cox: bool,
    draws: int | None,
    **source: Any,
) -> None:
    """Estimate the survival curve of FILE, its hazard ratios or its incidences, with intervals.

    \b
    Examples:
      bayessurv fit trial.csv --time weeks --event event --group group
      bayessurv fit fans.xlsx --time hours --event status --prior gamma --plot fans.png
      bayessurv fit adtte.xpt --time AVAL --event CNSR --where PARAMCD=OS --formula "TRTP + AGE"
      bayessurv fit inspections.csv --lower start --upper end --weights frequency
      bayessurv fit pumps.csv --time hours --cause mode
    """
    report, process = _report(source), flags.make_prior(prior, guess, strength)
    ends = {name: source.pop(name) for name in ("lower", "upper")}
    causes = {name: source.pop(name) for name in ("cause", "censored")}
    steps = _operators(constraint, report.horizon, smooth, rate)
    kinds = {
        "--lower and --upper": any(ends.values()),
        "--cause": any(causes.values()),
        "covariates": bool(covariate or formula or cox),
        "--constraint or smoothing": bool(steps),
    }
    _at_most_one(kinds)
    _at_most_one(kinds | {"--lower and --upper": False, "--distribution": bool(distribution)})
    _at_most_one({"--prior": bool(prior), "--distribution": bool(distribution), "--cox": cox})
    if draws is not None and (cox or not kinds["covariates"]):
        warnings.warn("The limits asked for do not take --draws, so it is not used.", stacklevel=1)
    if kinds["covariates"]:
        _fit_regression(source, covariate, formula, cox, process, draws or 4000, report)
    elif kinds["--cause"]:
        rows = flags.read_as(bs.read_competing_risks, "--cause", **causes, **source)
        risks = bs.aalen_johansen(rows) if process is None else process.posterior(rows)
        heading = "Aalen-Johansen" if process is None else f"Incidences under {process!r}"
        analyses.incidences(rows, risks, heading, report)
    elif kinds["--lower and --upper"]:
        if not all(ends.values()):
            raise click.UsageError("Pass both --lower and --upper.")
        spans = flags.read_as(bs.read_intervals, "--lower and --upper", **ends, **source)
        analyses.intervals(_estimate(spans, process, distribution), report)
    else:
        data, _ = flags.read(**source)
        words = "smoothed" * bool(smooth or rate), (constraint or "").upper(), distribution
        name = " ".join(filter(None, words))
        estimate = _estimate(data, process, distribution)
        analyses.curve(data, estimate, steps, name, source["time"], report)


def _report(source: dict[str, Any]) -> analyses.Report:
    """Take the flags of the report out from among those of the file."""
    output.require_figure_path(source["plot"])
    return analyses.Report(*(source.pop(name) for name in analyses.Report._fields))


def _at_most_one(asked: dict[str, bool]) -> None:
    given = [name for name, wanted in asked.items() if wanted]
    if len(given) > 1:
        raise click.UsageError(f"{given[0]} cannot go with {given[1]}. Pass one or the other.")


def _estimate(
    data: bs.Lifetimes | bs.Intervals, process: bs.Prior | None, family: str | None
) -> bs.Curve:
    if family is not None:
        return bs.fit_distribution(data, family)
    if process is not None:
        return process.posterior(data)
    return bs.turnbull(data) if isinstance(data, bs.Intervals) else bs.kaplan_meier(data)


def _operators(
    constraint: str | None, horizon: float | None, smooth: bool, rate: str | None
) -> list[Callable[[bs.Curve], bs.Curve]]:
    steps: list[Callable[[bs.Curve], bs.Curve]] = []
    if constraint is not None:
        steps.append(functools.partial(_CONSTRAINTS[constraint], horizon=horizon))
    if smooth or rate is not None:
        number = rate if rate in (None, "cv", "hazard") else click.FLOAT(rate)
        steps.append(functools.partial(bs.smooth, rate=number))
    return steps


def _fit_regression(
    source: dict[str, Any],
    titles: Sequence[str],
    formula: str | None,
    cox: bool,
    process: bs.Prior | None,
    draws: int,
    report: analyses.Report,
) -> None:
    if bool(titles) == bool(formula):
        raise click.UsageError("Name the covariates with either --covariate or --formula.")
    if report.times is not None or report.horizon is not None:
        raise click.UsageError("Hazard ratios have no --times or --horizon. Leave those out.")
    if formula is not None:
        from formulaic import Formula

        titles = sorted(Formula(formula).required_variables)
    data, covariates = flags.read(covariates=titles, **source)
    if cox:
        analyses.regression(bs.cox(data, covariates, formula), "Cox regression", report)
        return
    fitted = bs.proportional_hazards(data, covariates, process, formula, None, draws, report.seed)
    analyses.regression(fitted, "Proportional hazards posterior", report)


@command.command()
@flags.shared_options
@flags.cause_options
@flags.column_option("--strata", "Stratify the log-rank test.")
@click.option("--rho", type=float, default=0.0, help="Above 0, early times count more in the test.")
@click.option("--robust/--no-robust", default=None, help="Whether --weights are sampling weights.")
@click.option("--prior", type=click.Choice(list(flags.PRIORS)), help="Compare posteriors.")
@click.option("--reference", metavar="LABEL", help="Set each group against this one, not in pairs.")
@click.option("--horizon", type=float, help="Of the restricted mean.")
@click.option("--level", type=float, default=0.95, show_default=True, help="Of the intervals.")
def compare(
    strata: str | None,
    rho: float,
    robust: bool | None,
    prior: str | None,
    guess: bs.Curve | None,
    strength: float | None,
    reference: str | None,
    **source: Any,
) -> None:
    """Test whether the groups of FILE differ, and say by how much.

    \b
    Example:
      bayessurv compare colon.csv --time days --event died --group arm --reference Obs
    """
    report, process = _report(source), flags.make_prior(prior, guess, strength)
    causes = {name: source.pop(name) for name in ("cause", "censored")}
    if source["group"] is None:
        raise click.UsageError("Name the column of the groups to compare with --group.")
    _at_most_one({"--cause": any(causes.values()), "--strata or --robust": bool(strata or robust)})
    _at_most_one({"--prior": bool(prior), "--robust": bool(robust)})
    curves: bs.Curve | Risks
    test: GrayTest | LogRank
    if any(causes.values()):
        rows = flags.read_as(bs.read_competing_risks, "--cause", **causes, **source)
        test = bs.gray_test(rows, rho=rho)
        curves = bs.aalen_johansen(rows) if process is None else process.posterior(rows)
        statistics: tables.Columns = {"cause": np.array(rows.causes)}
    else:
        data, columns = flags.read(covariates=[strata] if strata else [], **source)
        test = bs.logrank(data, strata=columns.get(strata or ""), rho=rho, robust=robust)
        curves = process.posterior(data) if process else bs.kaplan_meier(data, robust=bool(robust))
        statistics = {}
    names = "statistic", "degrees_of_freedom", "p_value"
    statistics |= {name: np.atleast_1d(getattr(test, name)) for name in names}
    label = next((x for x in curves.labels or () if str(x) == reference), reference)
    found = bs.compare(
        curves, reference=label, times=report.times, horizon=report.horizon, seed=report.seed
    )
    analyses.comparison(test, statistics, found, report)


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
    guess: bs.Curve | None,
    strength: float | None,
    times: list[float] | None,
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
    process, (data, _) = flags.make_prior(prior, guess, strength), flags.read(**source)
    assert process is not None
    output.progress("Compiling and running NUTS")
    report = bs.check(
        process, data, times=times, draws=draws, chains=chains, warmup=warmup, seed=seed
    )
    output.save_figure(plot, report.plot)
    facts = {n: getattr(report, n) for n in ("passed", "problems", "threshold", "divergences")}
    output.write(style, facts, [repr(report)], scores=report._columns)
    return 0 if report.passed else 1
