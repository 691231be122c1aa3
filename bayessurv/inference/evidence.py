"""Choosing a prior by its evidence, and seeing how much the choice matters."""

import functools
import warnings
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, run, to_host
from bayessurv.arrays.checks import positive
from bayessurv.arrays.selection import all_values
from bayessurv.curves import to_tables
from bayessurv.curves.hyperpriors import require_known
from bayessurv.data.counting.tabulate import Data, risk_table
from bayessurv.data.intervals import as_intervals
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.risk_table import RiskTable
from bayessurv.data.rows import Rows
from bayessurv.display import tables
from bayessurv.distributions.adapters import Distribution, NumPyroCurve, ScipyCurve
from bayessurv.inference.grouped_evidence import grouped_log_evidence
from bayessurv.priors.dirichlet import DirichletProcess
from bayessurv.priors.gamma import GammaProcess
from bayessurv.priors.homogeneous import HomogeneousProcess
from bayessurv.priors.pieces import tie_bound
from bayessurv.priors.posterior import log_evidence as exact_log_evidence
from bayessurv.priors.prior import Prior

if TYPE_CHECKING:
    import pandas as pd

_STRENGTH_RANGE = (1e-3, 1e6)


class RoundingWarning(UserWarning):
    """Tied event times are being read as evidence about a prior."""


def warn_of_rounding(data: Rows | RiskTable) -> None:
    if isinstance(data, Lifetimes | RiskTable):
        tied = (all_values(to_host(risk_table(data).deaths)) > 1).any()
    else:
        spans = as_intervals(data)
        exact = np.broadcast_to(spans._exact, (*spans.shape, len(spans)))
        weights, lower = (np.broadcast_to(x, exact.shape) for x in (spans._counts(), spans.lower))
        which = np.unique(lower[exact], return_inverse=True)[1]
        tied = (np.bincount(which, weights[exact]) > 1).any() & (not spans.shape)
    if tied:
        warnings.warn(
            "Some event times are tied. These priors put atoms on the data, so the evidence reads "
            "ties as a sign of low strength: if the times were rounded, what is learned reflects "
            "the rounding. Pass resolution=, a width of time at least that of the rounding, to "
            "learn from how well the guess fits instead, or give bs.mcmc the times as Intervals.",
            RoundingWarning,
            stacklevel=3,
        )


def log_evidence(prior: Prior, data: Data, *, resolution: float | None = None) -> Array:
    """The log marginal likelihood of the data under a prior.

    Parameters
    ----------
    prior : Prior
    data : Lifetimes, RiskTable, or uncensored times of shape (*batch, n)
    resolution : positive number, optional
        Group the times into bins (0, resolution], (resolution, 2 · resolution], and so on. The
        evidence of exact times speaks mostly of ties; that of bins which hold several deaths each
        measures how well the guess fits. Evidences compare only at one resolution. A bin takes the
        beta-Stacy strength at its start, and the homogeneous process's stand-in for NUTS.

    Returns
    -------
    array of shape (*batch, [groups])
    """
    posterior = prior.posterior(data)
    if resolution is None:
        return posterior.log_evidence
    width = positive(resolution, "resolution")
    return each(grouped_log_evidence, posterior.process, posterior.table, width).copy()[()]


def total_log_evidence(
    prior: Prior, table: RiskTable, ties: int | None, width: float | None
) -> Array:
    """Of all the groups and batch members together."""
    if width is None:
        return each(exact_log_evidence, prior, table, ties=ties)[0].sum()
    return each(grouped_log_evidence, prior, table, np.array(width)).sum()


def evidence_function(
    prior: Prior, table: RiskTable, resolution: float | None = None
) -> Callable[[Prior], Array]:
    """The total log evidence as a function of a prior like this one, once it is known to exist."""
    typical = {u.name: np.median(u.draw(np.zeros(2, np.uint32), 101)) for u in prior.unknowns}
    log_evidence(prior.with_values(typical), table, resolution=resolution)
    return functools.partial(
        total_log_evidence, table=table, ties=tie_bound(table), width=resolution
    )


def maximize_evidence(
    prior: Prior,
    data: Lifetimes | ArrayLike,
    event: ArrayLike | None = None,
    *,
    over: str | Sequence[str] = "strength",
    resolution: float | None = None,
) -> Prior:
    """Choose hyperparameters by maximum evidence (type II maximum likelihood).

    To learn a strength, pass `resolution`. Otherwise tied event times give a `RoundingWarning`, and
    without ties the evidence often rises for ever. The search stops at 1e6, or at 1e-3, and warns.

    Parameters
    ----------
    prior : Prior
        The starting point. Its guess is a family of this package if a parameter is to be chosen.
    data : Lifetimes, or times of shape (*batch, n) with `event`
        The evidence of all groups and batch members is summed, so they share what they shared
        in `prior`.
    over : str or sequence of str
        What to choose: "strength", and any parameters of the guess, such as "rate" or "shape".
    resolution : positive number, optional
        As for `log_evidence`.
    """
    from scipy.optimize import minimize

    require_known(prior)
    table = to_host(risk_table(data, event))
    prior = to_host(prior.with_guess_for(table))
    log_evidence(prior, table, resolution=resolution)  # Raises where it is undefined.
    if resolution is None:
        warn_of_rounding(table)
    free = _free_fields(prior, [over] if isinstance(over, str) else list(over))
    values = [getattr(prior if name == "strength" else prior.guess, name) for name in free]
    bounds = [
        tuple(np.log(_STRENGTH_RANGE)) if name == "strength" else (-np.inf, np.inf)
        for name, value in zip(free, values, strict=True)
        for _ in range(value.size)
    ]
    logs = [v if n in prior.guess.signed else np.log(v) for n, v in zip(free, values, strict=True)]
    start = np.clip(np.concatenate([np.ravel(v) for v in logs]), *np.transpose(bounds))
    objective = functools.partial(
        run, _loss_and_gradient, free=free, ties=tie_bound(table), width=resolution
    )
    found = minimize(
        objective, start, (prior, table), jac=True, method="L-BFGS-B", bounds=bounds,
        options={"ftol": 1e-14, "gtol": 1e-8},
    )  # fmt: skip
    at_edge = np.isclose(found.x[:, None], bounds, rtol=0, atol=0.5).any()
    if (
        at_edge
        or not np.isfinite(found.fun)
        or np.abs(found.jac).max() > 1e-3 * (1 + abs(found.fun))
    ):
        warnings.warn(
            "The evidence has no clear maximum: the search ended at the edge of the strengths "
            f"{_STRENGTH_RANGE}, or without converging. A huge strength means that the guess "
            "alone explains the data, and makes intervals too narrow; prefer a hyperprior.",
            stacklevel=2,
        )
    return _with_free(prior, free, found.x, np)


def _free_fields(prior: Prior, names: list[str]) -> tuple[str, ...]:
    fields = {"strength": "strength"}
    if not isinstance(prior.guess, ScipyCurve | NumPyroCurve):
        fields |= {name.replace("exponent", "shape"): name for name in prior.guess._arrays}
    if not names or set(names) - set(fields):
        raise ValueError(f"over must name some of {list(fields)}; got {names}.")
    return tuple(dict.fromkeys(fields[name] for name in names))


def _with_free(prior: Prior, free: tuple[str, ...], x: Array, xp: ModuleType) -> Prior:
    for name in free:
        old = getattr(prior if name == "strength" else prior.guess, name)
        value, x = x[: old.size].reshape(old.shape), x[old.size :]
        value = value if name in prior.guess.signed else xp.asarray(xp.exp(value))
        change = (
            {name: value}
            if name == "strength"
            else {"guess": prior.guess._replace(**{name: value})}
        )
        prior = prior._replace(**change)
    return prior


def _loss_and_gradient(
    x: Array,
    prior: Prior,
    table: RiskTable,
    free: tuple[str, ...],
    ties: int | None,
    width: float | None,
) -> tuple[Array, Array]:
    def loss(x: Array) -> Array:
        return -total_log_evidence(_with_free(prior, free, x, jnp), table, ties, width)

    return jax.value_and_grad(loss)(x)


def sensitivity(
    data: Lifetimes,
    guess: Distribution | None = None,
    *,
    times: ArrayLike | None = None,
    strengths: ArrayLike = (0.1, 1, 10, 100),
    priors: Sequence[type[Prior]] = (DirichletProcess, GammaProcess, HomogeneousProcess),
    resolution: float | None = None,
) -> "pd.DataFrame":
    """Tabulate how the posterior moves with the kind of prior and its strength.

    Without `resolution`, tied event times give a `RoundingWarning` about the evidence column.

    Parameters
    ----------
    data : Lifetimes
    guess : curve or distribution, optional
        As for the priors.
    times : array of shape (times,), optional
        By default the quartiles of the event times.
    strengths : array of shape (strengths,)
    priors : sequence of prior classes
    resolution : positive number, optional
        For the evidence, as in `log_evidence`.

    Returns
    -------
    pandas.DataFrame
        One row a prior, strength, curve and time, with the posterior mean and sd of survival, the
        median of the mean curve, and the curve's log evidence.
    """
    table = to_host(risk_table(data))
    if resolution is None:
        warn_of_rounding(table)
    if times is None:
        time, deaths = all_values(table.time), all_values(table.deaths)
        times = np.unique(
            np.quantile(time[deaths > 0] if deaths.any() else time, [0.25, 0.5, 0.75])
        )
    t, parts = to_tables.as_column(times), []
    for process in priors:
        for strength in positive(strengths, "strengths").reshape(-1):
            posterior = process(guess, strength).posterior(table)
            columns = {"time": t, "survival": posterior.survival(t)}
            columns["sd"] = posterior.variance(t) ** 0.5
            columns["median"] = posterior.median()[..., None]
            columns["log_evidence"] = log_evidence(posterior.prior, table, resolution=resolution)[
                ..., None
            ]
            flat = tables.keyed(to_host(columns), posterior.shape, posterior.labels, t.size)
            rows = flat["time"].size
            parts.append({"prior": [process.__name__] * rows, "strength": [strength] * rows} | flat)
    return tables.as_frame(tables.stacked(parts, (len(parts),), None)).drop(columns="batch")
