"""What a curve says of itself in tables and in its repr."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, T, is_traced, pad_points, to_host
from bayessurv.arrays.checks import non_negative
from bayessurv.arrays.lookup import at_or_before, step_at
from bayessurv.curves.answers import Answers, UndefinedError, extents_of, knots_of, tables_of
from bayessurv.curves.grids import COARSE_SIZE
from bayessurv.curves.hyperpriors import unknowns
from bayessurv.data.counting.counts import last_times, totals
from bayessurv.data.risk_table import RiskTable
from bayessurv.display import tables

if TYPE_CHECKING:
    import pandas as pd

_REPR_ROWS = 12
_PULL = 2.0


def if_defined(curve: Answers, method: Callable[..., T], *args: object, seed: int = 0) -> T | None:
    """A repeatable variance, interval or band to display; None if the curve has none."""
    try:
        return method(*args, seed=seed) if curve.takes_seed else method(*args)
    except UndefinedError:
        return None


def summary_columns(
    curve: Answers,
    horizon: float | None,
    level: float | None,
    estimate: Answers | None = None,
    seed: int = 0,
) -> tables.Columns:
    """One row a curve: `estimate`, by default the curve's own, and given a level its limits."""
    estimate, table = estimate or curve._estimate(), tables_of(curve)
    columns = {} if table is None else dict(zip(("n", "events"), totals(table), strict=True))
    asked: list[tuple[str, Callable, Callable, float]] = [
        ("median", estimate.quantile, curve.quantile_interval, 0.5)
    ]
    if horizon is not None:
        if np.ndim(horizon):
            raise ValueError("horizon must be one number here. For several, use restricted_mean.")
        asked.append(
            ("restricted_mean", estimate.restricted_mean, curve.restricted_mean_interval, horizon)
        )
    for name, value_at, limits_at, point in asked:
        columns[name] = value_at(point)
        limits = None if level is None else if_defined(curve, limits_at, point, level, seed=seed)
        if limits is not None:
            columns[f"{name}_lower"], columns[f"{name}_upper"] = limits
    columns = to_host(columns)
    times = {name: x for name, x in columns.items() if name.startswith("median")}
    notes = {"past_last_observation": past_data(curve, times | {"horizon": horizon})}
    pull = None if level is None else to_host(curve.pull())
    if pull is not None:
        texts = np.char.mod("%.3g sd from Kaplan-Meier", pull)
        notes["pulled_by_guess"] = np.where(pull > _PULL, texts, "")
    columns |= {name: texts for name, texts in notes.items() if np.any(texts != "")}
    return tables.keyed(columns, curve.fit_shape, curve.labels)


def past_data(curve: Answers, times: Mapping[str, Array | float | None]) -> np.ndarray:
    """For each member, the names of those finite times that its data do not reach."""
    table, texts = tables_of(curve), np.full(curve.fit_shape, "", object)
    if table is None:
        return texts
    last = to_host(last_times(table))
    for name, t in times.items():
        past = t is not None and np.isfinite(t) & ~at_or_before(t, last)
        if np.any(past):  # Only then is it worth asking whether the curve has reached 0.
            past &= np.isfinite(to_host(extents_of(curve).observed))
            texts = np.where(past, np.where(texts == "", name, texts + f", {name}"), texts)
    return texts


def summary(curve: Answers, horizon: float | None, level: float) -> "pd.DataFrame":
    return tables.as_frame(summary_columns(curve, horizon, level))


def describe(curve: Answers, html: bool = False) -> str:
    heading, shape, grid = curve.heading(), curve.fit_shape, curve._own_grid()
    coarse = grid is not None and curve.traits.on_grid and grid.size < COARSE_SIZE
    if is_traced(curve) or unknowns(curve) or math.prod(shape) > _REPR_ROWS or coarse:
        heading, columns = f"{heading}, a batch of shape {shape}" if shape else heading, {}
    else:
        columns = summary_columns(curve, None, None)
    if html:
        return tables.as_html(heading, columns)
    if not shape and columns:
        facts = (f"{name}={tables.cell(name, values[0])}" for name, values in columns.items())
        return f"{heading}: {', '.join(facts)}"
    return "\n".join([heading, tables.as_text(columns)]) if columns else heading


def as_column(times: ArrayLike) -> np.ndarray:
    t = to_host(non_negative(times, "times")).reshape(-1)
    if t.size == 0:
        raise ValueError("times is empty. Pass at least one time, or None for the default.")
    return t


def frame_columns(
    curve: Answers,
    times: ArrayLike | None,
    level: float,
    estimate: Answers | None = None,
    seed: int = 0,
) -> tables.Columns:
    """One row a curve and time, with `estimate` as in `summary_columns`."""
    estimate = estimate or curve._estimate()
    if times is not None:
        t = as_column(times)
        return tables.keyed(
            _at_times(curve, estimate, t, level, seed), curve.fit_shape, curve.labels, t.size
        )
    pairs = zip(curve._fits(), estimate._fits(), strict=True)
    parts = [_at_times(fit, point, own_times(fit), level, seed) for fit, point in pairs]
    return tables.stacked(parts, curve.fit_shape, curve.labels)


def frame(curve: Answers, times: ArrayLike | None, level: float) -> "pd.DataFrame":
    return tables.as_frame(frame_columns(curve, times, level))


def own_times(fit: Answers) -> np.ndarray:
    """A single curve's observed times or grid; for a curve without data, an even grid."""
    extent, table, grid = to_host(extents_of(fit)), tables_of(fit), fit._own_grid()
    last = extent.last
    if grid is not None and not fit.traits.has_density:
        times = np.unique(to_host(grid))
        return times[at_or_before(times, np.asarray(extent.end))]
    if table is None:
        knots = np.unique(to_host(knots_of(fit)))
        return knots if fit.traits.is_step else np.linspace(0, last, 101)
    rows = table._columns()
    times = rows["time"][rows["events"] + rows["censored"] > 0]
    if fit.traits.is_step:
        knots = np.unique(to_host(knots_of(fit)))
        times = np.union1d(times, knots[np.diff(to_host(fit.survival(knots)), prepend=1) < 0])
    return times[at_or_before(times, last)]


def _at_times(
    curve: Answers, estimate: Answers, t: Array, level: float, seed: int
) -> tables.Columns:
    table = tables_of(curve)
    columns = {"time": t}
    if table is not None:
        order = np.argsort(t)
        counts = to_host(each(_counts, table, pad_points(t[order])))
        back = np.argsort(order)
        columns["at_risk"] = counts["at_risk"][..., back]
        for name in ("events", "censored"):
            columns[name] = np.diff(counts[name][..., : t.size], prepend=0)[..., back]
    columns["survival"] = estimate.survival(t)
    limits = if_defined(curve, curve.interval, t, level, seed=seed)
    if limits is not None:
        variance = if_defined(curve, curve.variance, t, seed=seed)
        if variance is not None:
            columns["sd"] = np.sqrt(np.asarray(variance, float))
        columns["lower"], columns["upper"] = limits
    return to_host(columns)


def _counts(table: RiskTable, t: Array) -> dict[str, Array]:
    """The number at risk at each time, and the running totals of events and censorings."""
    return {
        "at_risk": table.at_risk_before(t),
        "events": step_at(table.time, table.deaths.cumsum(), t, 0),
        "censored": step_at(table.time, table.censored.cumsum(), t, 0),
    }
