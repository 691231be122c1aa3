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
from bayessurv.data.counting.tabulate import risk_table
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.inference import diagnostics
from bayessurv.inference.diagnostics import ConvergenceWarning
from bayessurv.priors.dirichlet import DirichletProcess
from bayessurv.priors.prior import Prior
from bayessurv.regression.coefficient_prior import Given
from bayessurv.regression.covariates import Covariates
from bayessurv.regression.fit import ProportionalHazards
from bayessurv.regression.inputs import design_for
from bayessurv.regression.sampling import StratifiedPrior, sample_coefficients

_CHAINS = 4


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
        Of the curve of a subject at the covariates' mean. By default `DirichletProcess()`.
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
    prior = DirichletProcess() if prior is None else prior
    if not isinstance(prior, Prior):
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
    strata = _for_strata(to_host(prior), data)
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
    _report(fit, ~np.asarray(found.mixed), nuts)
    return fit


def _for_strata(prior: Prior, data: Lifetimes) -> StratifiedPrior:
    if prior.unknowns:
        raise ValueError(
            f"The baseline integrates out only for a known prior, and {prior.unknowns[0].name} has "
            "a hyperprior. Give it a number, or use bs.latent_curve in a NumPyro model."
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
