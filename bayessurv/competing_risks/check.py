"""`check` for competing risks: the closed form, exact draws and NUTS, side by side."""

import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, to_host
from bayessurv.arrays.lookup import ratio
from bayessurv.arrays.node import Node
from bayessurv.arrays.seeds import Seed, seed_words, streams
from bayessurv.competing_risks.latent import latent_risks
from bayessurv.competing_risks.posterior import RiskPosterior, risk_posterior
from bayessurv.curves.grids import as_grid
from bayessurv.data.competing_risks import CompetingRisks
from bayessurv.display import tables
from bayessurv.inference import diagnostics
from bayessurv.inference.chains import Kernel, Target, run_chains
from bayessurv.inference.check import CheckReport, check_of, z_limit
from bayessurv.inference.modelling import import_numpyro
from bayessurv.inference.nuts import Sampler
from bayessurv.priors.exact import as_draws
from bayessurv.priors.posterior import Posterior
from bayessurv.priors.prior import Prior


@check_of.register(CompetingRisks)
def _check_prior(
    data: CompetingRisks, prior: Node, times: ArrayLike | None, sampler: Sampler, seed: Seed
) -> CheckReport:
    if not isinstance(prior, Prior):
        raise ValueError("check takes a prior and data, or a posterior of competing risks alone.")
    return check_of(risk_posterior(data, prior), prior, times, sampler, seed)


@check_of.register(RiskPosterior)
def _check_posterior(
    posterior: RiskPosterior, _: Node, times: ArrayLike | None, sampler: Sampler, seed: Seed
) -> CheckReport:
    data, overall, chains = posterior.data, posterior.overall, sampler.chains
    if data is None or not isinstance(overall, Posterior):
        raise ValueError("check needs the posterior as prior.posterior(data) returned it.")
    data, prior = to_host((data, overall.prior))
    if times is None:
        seen = data.time[data.code > 0] if data.code.any() else data.time
        times = np.quantile(seen, np.linspace(0.05, 0.95, 8), method="nearest")
    t, words = to_host(as_grid(times)), streams(seed_words(seed), (2,), purpose=3)
    nuts, divergences = _run(prior, data, to_host(posterior.shares), t, sampler, words[0])
    exact = to_host(posterior.sample(t, chains * sampler.draws, words[1]).incidence(t))
    mean, variance = to_host((posterior.incidence(t), posterior.variance(t)))
    columns: tables.Columns = {"cause": np.array(data.causes)[:, None], "time": t}
    columns |= {"mean": mean, "sd": np.sqrt(variance)}
    threshold, problems = z_limit(4 * mean.size), []
    for name, title, values, count in (
        ("exact", "exact draws", exact, 1),
        ("nuts", "NUTS", nuts, chains),
    ):
        found = _scores(values, count, mean, variance)
        columns |= {f"{name}_{key}": value for key, value in found.items()}
        worst = np.abs([found["mean_z"], found["sd_z"]]).max()
        if not worst <= threshold:
            problems.append(f"The closed form differs from {title} by {worst:.1f} standard errors.")
    rhat, ess = (diagnostics.diagnose(nuts, chains, what) for what in ("rhat", "bulk"))
    flat = {
        name: np.broadcast_to(x, mean.shape).reshape(*posterior.shape, -1)
        for name, x in (columns | {"r_hat": rhat, "ess": ess}).items()
    }
    flat = tables.keyed(flat, posterior.shape, posterior.labels, len(data.causes) * t.size)
    problems += diagnostics.troubles(divergences, rhat, ess, chains)
    draws = as_draws(1 - nuts.sum(axis=-2), t, overall.table, words[0], "NUTS draws")
    draws = draws.named_as(overall)._replace(chains=chains)
    heading = f"Check of the incidences under {prior!r}"
    return CheckReport(threshold, divergences, tuple(problems), draws, heading, flat)


def _run(
    prior: Prior, data: CompetingRisks, shares: Array, t: Array, sampler: Sampler, words: Array
) -> tuple[np.ndarray, int]:
    """The draws of the incidences, and the number of divergences."""
    numpyro = import_numpyro()

    def model() -> None:
        risks = latent_risks("curve", prior, data, shares, t)
        numpyro.factor("likelihood", risks.log_likelihood().sum())
        numpyro.deterministic("incidence", risks.incidence(t))

    kernel = Kernel(model, sampler.warmup, few_dimensions=False)
    target = Target((), {}, np.array([sampler.target_accept or 0.9]))
    sites, stats = run_chains(
        kernel, target, words, sampler.chains, sampler.draws, sampler.chain_method, sampler.progress
    )
    return np.asarray(sites["incidence"][:, 0]), int(stats["diverging"].sum())


def _scores(values: Array, chains: int, mean: Array, variance: Array) -> dict[str, Array]:
    """The draws' moments, and their errors in Monte Carlo standard errors."""

    def z(values: Array, target: Array, least: Array) -> Array:
        ess = np.nan_to_num(diagnostics.diagnose(values, chains, "mean"), nan=len(values))
        error = np.sqrt(np.maximum(values.var(axis=0), least) / ess)
        return (values.mean(axis=0) - target) / np.maximum(error, 1e-14)

    # A sample that misses a rare, large jump understates the error of its variance. The beta law
    # with the same two moments does not.
    spread = ratio(variance, mean * (1 - mean))
    excess = 6 * variance * spread * (spread * (1 - 2 * mean) ** 2 - variance * (1 + spread))
    least = 2 * variance**2 + excess / ((1 + spread) * (1 + 2 * spread))
    return {
        "mean": values.mean(axis=0),
        "sd": values.std(axis=0, ddof=1),
        "mean_z": z(values, mean, variance),
        "sd_z": z((values - mean) ** 2, variance, least),
    }
