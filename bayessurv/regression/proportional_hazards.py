"""Proportional hazards on a neutral-to-the-right baseline: from the arguments to the fit."""

import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays import boundary
from bayessurv.arrays.batching import each_on_host
from bayessurv.arrays.boundary import Array, to_host
from bayessurv.arrays.checks import warn, whole_number
from bayessurv.arrays.node import broadcast_shapes, insert_axes
from bayessurv.arrays.seeds import Seed, seed_words, streams
from bayessurv.curves.caveats import AssumptionWarning
from bayessurv.data.counting.tabulate import risk_table
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.estimators.jackknife import may_be_counts
from bayessurv.inference import diagnostics
from bayessurv.inference.diagnostics import ConvergenceWarning
from bayessurv.priors.prior import Prior
from bayessurv.regression.coefficient_prior import Given
from bayessurv.regression.covariates import Covariates
from bayessurv.regression.default_prior import default_prior, warn_of_pull
from bayessurv.regression.fit import ProportionalHazards
from bayessurv.regression.inputs import design_for, weights_of
from bayessurv.regression.sampling import StratifiedPrior, sample_coefficients

_CHAINS = 4
_MANY_STRATA, _FEW_EVENTS = 5, 5


def proportional_hazards(
    data: Lifetimes,
    covariates: Covariates,
    prior: Prior | None = None,
    formula: str | None = None,
    coefficient_prior: Given = None,
    draws: int = 4000,
    seed: Seed = 0,
    *,
    nuts: bool | None = None,
) -> ProportionalHazards:
    """The exact posterior of proportional hazards on a nonparametric baseline (Kalbfleisch 1978).

    A row has the curve S(t) ** exp(β · (x − x̄)). The baseline S integrates out, with ties treated
    exactly, and β is drawn by independence Metropolis-Hastings. If that mixes badly, NUTS takes
    over, and a warning says so.

    Parameters
    ----------
    data : Lifetimes
        Its groups are strata, each with a baseline of its own, and its weights count as cases. A
        covariate that changes with time takes a row for each spell, with `entry`.
    covariates : frame, dict of columns, or array of shape (*batch, n, p)
        Paired with the data by position. Text and categorical columns are set against their first
        category.
    prior : Prior, optional
        Of the curve of a subject at the covariates' mean. By default a `GammaProcess` of strength
        0.2, around a piecewise exponential that is fitted to each stratum.
    formula : str, optional
        As in "arm * sex + log(age)". By default every column enters.
    coefficient_prior : NumPyro distribution, or a dict of them by name, optional
        On the covariates' own scale: of one number for each coefficient, or of shape (p,). The
        default is normal, with mean 0 and a standard deviation of 2.5 over the covariate's own.
    draws : int
    seed : int or JAX key
        For the coefficients, and for the baselines that predictions draw.
    nuts : bool, optional
        True always runs NUTS, and False never does.
    """
    design, draws = design_for(data, covariates, formula), whole_number(draws, "draws", 2)
    if not isinstance(prior, Prior | None):
        raise ValueError(
            f"prior must be a prior such as bs.DirichletProcess(); got {prior!r}. A formula goes "
            "in formula=."
        )
    words = seed_words(seed, data, design, prior)
    if boundary.is_traced(data, design, prior, words):
        raise ValueError(
            "proportional_hazards cannot run under jit or vmap. Pass it a batch of data instead."
        )
    on_device = boundary.on_device(data, design, prior)
    data, design = to_host((data, design))
    strata = _for_strata(default_prior(data) if prior is None else to_host(prior), data)
    _mind_the_data(data)
    shape = broadcast_shapes(data.shape, design.shape, strata.shape)
    boundary.require_memory((draws, *shape, len(design.names)), "The draws", "Ask for fewer.")
    stream, chains = streams(words, shape, purpose=6), math.gcd(draws, _CHAINS)
    found = each_on_host(
        sample_coefficients, strata, data, design.matrix, stream, given=coefficient_prior,
        names=design.names, draws=draws, chains=chains, nuts=nuts,
    )  # fmt: skip
    fit = ProportionalHazards(
        data=data, design=design, process=strata.prior, stream=stream, chains=chains,
        sample=jnp.asarray(found.draws) if on_device else found.draws, ess=found.ess,
        acceptance=found.acceptance[()], used_nuts=found.used_nuts[()], diverging=found.diverging,
        coefficient_prior=(
            dict(coefficient_prior) if isinstance(coefficient_prior, Mapping) else coefficient_prior
        ),
    )  # fmt: skip
    if prior is None and coefficient_prior is None:
        warn_of_pull(data, design.matrix, found.draws, design.names)
    _report(fit, ~np.asarray(found.mixed), nuts)
    return fit


def _for_strata(prior: Prior, data: Lifetimes) -> StratifiedPrior:
    if prior.unknowns:
        raise ValueError(
            f"The baseline integrates out only for a known prior, and {prior.unknowns[0].name} has "
            "a hyperprior. Give it a number, or use bs.latent_curve in a NumPyro model."
        )
    if prior.has_atoms:
        raise ValueError(
            "With covariates the guess must be continuous, not a step curve. For an earlier study, "
            "use bs.fit_distribution."
        )
    if prior.guess is None:
        table = risk_table(data)
        if data.labels is not None and data.event.any():
            table = table._replace(deaths=jax.tree.map(_half_an_event_if_none, table.deaths))
        prior = prior.with_guess_for(table)
    if data.labels is None:
        return StratifiedPrior(prior=insert_axes(prior, prior._rank, 1))
    broadcast_shapes(prior.shape, (*data.shape, len(data.labels)))
    return StratifiedPrior(prior=prior.padded_to(1))


def _half_an_event_if_none(deaths: Array) -> Array:
    """So that a stratum without events still gets an exponential guess."""
    return np.where(deaths.any(axis=-1, keepdims=True), deaths, 0.5 / deaths.shape[-1])


def _mind_the_data(data: Lifetimes) -> None:
    if data.weights is not None and not may_be_counts(risk_table(data)):
        warn(
            "The posterior takes the fractional weights as counts of cases, so its limits change "
            "with the weights' scale. For sampling or inverse-probability weights, bs.cox gives "
            "robust errors."
        )
    strata = len(data.labels or ())
    events = (weights_of(data) * data.event).sum(axis=-1).min()
    if strata >= _MANY_STRATA and events < _FEW_EVENTS * strata:
        warn(
            f"With {events / strata:.2g} events a stratum, the prior of each baseline weighs about "
            "as much as its data, and the limits are right only if that prior is. For matched sets "
            "or many small centres, bs.cox needs no such prior.",
            AssumptionWarning,
        )


def _report(fit: ProportionalHazards, stuck: np.ndarray, nuts: bool | None) -> None:
    where = f" in {stuck.sum()} of the batch" if fit.shape else ""
    if stuck.any() and nuts is None:
        warn(
            f"Independent proposals mixed badly{where}, with {fit.acceptance.min():.0%} accepted, "
            "as they do under separation or with many covariates. NUTS drew the coefficients "
            "instead, from the same posterior."
        )
    if stuck.any() and nuts is False:
        warn(
            f"Independent proposals mixed badly{where}: the effective sample size falls to "
            f"{fit.ess.min():.0f}. Leave nuts= out, so that NUTS can take over.",
            ConvergenceWarning,
        )
    if fit.used_nuts.any():
        beta = to_host(fit.coefficients)[:, fit.used_nuts]
        rhat = diagnostics.diagnose(beta, fit.chains, "rhat")
        problems = diagnostics.troubles(0, rhat, to_host(fit.ess)[fit.used_nuts], fit.chains)
        problems = [problem.replace("warmup and ", "") for problem in problems]
        if diverged := int(fit.diverging.sum()):
            problems.append(
                f"{diverged} transitions diverged, so the tails may be missed. A prior with "
                "lighter tails on the coefficients may cure that."
            )
        if problems:
            warn(" ".join(problems), ConvergenceWarning)
