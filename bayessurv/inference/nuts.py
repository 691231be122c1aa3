"""Running NUTS."""

import contextlib
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays import boundary
from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Column
from bayessurv.arrays.checks import one_of, whole_number
from bayessurv.arrays.lookup import step_at
from bayessurv.arrays.seeds import Seed, key_of, seed_words, streams
from bayessurv.curves import grids
from bayessurv.curves.draws import Draws, Origin
from bayessurv.data.counting.merging import trimmed
from bayessurv.data.intervals import Intervals, unless_scipy
from bayessurv.data.lifetimes import Lifetimes, as_lifetimes
from bayessurv.data.risk_table import RiskTable
from bayessurv.data.rows import Rows
from bayessurv.inference import diagnostics, latent, progress_bar
from bayessurv.inference.evidence import evidence_function, warn_of_rounding
from bayessurv.inference.mesh import build_mesh
from bayessurv.priors import exact
from bayessurv.priors.prior import Prior

# Survival, the hyperparameters, and the sampler's statistics.
_Run = tuple[Array, dict[str, np.ndarray], dict[str, np.ndarray]]
# From the pytree of a start, or of all starts, to that of the draws.
_Chain = Callable[[Array], Array]

_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "n_steps": "num_steps",
    "acceptance_rate": "accept_prob",
    "step_size": "adapt_state.step_size",
}


def mcmc(
    prior: Prior,
    data: Lifetimes | Intervals | ArrayLike,
    event: ArrayLike | None = None,
    *,
    times: ArrayLike | None = None,
    draws: int = 1000,
    chains: int = 4,
    warmup: int = 500,
    seed: Seed = None,
    target_accept: float | None = None,
    collapse: bool | None = None,
    chain_method: str | None = None,
    progress: bool | None = None,
) -> Draws:
    """Sample a posterior by NUTS, on the prior times the likelihood.

    A run with divergences, an R-hat above 1.01 or an effective sample size below 100 a chain
    gives a `ConvergenceWarning` that says what to try.

    Parameters
    ----------
    prior : Prior
        A NumPyro distribution in place of the strength, or of a parameter of the guess, is
        sampled too. All groups and batch members share it.
    data : Lifetimes, Intervals, or times of shape (*batch, n) with `event`
    times : array of shape (times,), optional
        Where the draws are exact. By default each curve's event times and 100 even steps.
    draws, chains, warmup : int
        The draws kept from each chain, the number of chains, and the draws of adaptation.
    seed : int or JAX key, optional
    target_accept : float, optional
        Higher means smaller steps. By default 0.9; 0.97 for `Intervals`, 0.8 if collapsed.
    collapse : bool, optional
        Run NUTS on the hyperparameters alone, with the closed-form evidence, and then draw each
        curve exactly. The default when there are hyperpriors and the data are `Lifetimes`.
    chain_method : {"sequential", "vectorized", "parallel"}, optional
        By default one chain to a device if there are enough, else vectorised on an accelerator
        and sequential on a CPU, where the cores share the chains if there is no progress bar.
    progress : bool, optional
        Show a progress bar on standard error. By default, in a terminal or a notebook.

    Returns
    -------
    Draws
        Of shape (chains · draws, *batch, [groups]), with `parameters` and `to_arviz`.
    """
    data = unless_scipy(data)
    rows = data if isinstance(data, Intervals) and event is None else as_lifetimes(data, event)
    sampler = Sampler(draws, chains, warmup, target_accept, chain_method, progress)
    sample = sampler.sample(prior, rows, times, seed_words(seed, prior, rows, times), collapse)
    diagnostics.warn_of_trouble(sample)
    if not boundary.on_device(rows, prior, times):
        return sample
    return jax.tree.map(jnp.asarray, sample)._replace(origin=sample.origin)


class Sampler:
    """The settings of a run."""

    def __init__(
        self,
        draws: int,
        chains: int,
        warmup: int,
        target_accept: float | None = None,
        chain_method: str | None = None,
        progress: bool | None = None,
    ) -> None:
        self.draws, self.chains = whole_number(draws, "draws", 4), whole_number(chains, "chains")
        self.warmup, self.target_accept = whole_number(warmup, "warmup"), target_accept
        if target_accept is not None and not 0 < target_accept < 1:
            raise ValueError(f"target_accept must lie between 0 and 1; got {target_accept!r}.")
        if chain_method is None:
            chain_method = "sequential" if jax.default_backend() == "cpu" else "vectorized"
            chain_method = "parallel" if 1 < chains <= jax.local_device_count() else chain_method
        methods = ("sequential", "vectorized", "parallel")
        self.chain_method = one_of(chain_method, "chain_method", methods)
        self.progress = progress_bar.wanted(progress)

    def sample(
        self, prior: Prior, data: Rows, times: ArrayLike | None, words: Array, collapse: bool | None
    ) -> Draws:
        if boundary.is_traced(prior, data, times, words):
            raise ValueError("mcmc cannot run under jit or vmap. Pass it a batch of data instead.")
        data = boundary.to_host(data)
        prior, table = boundary.to_host(latent.with_guess(prior, data)), latent.table_of(data)
        thinned = times is None
        if times is None:
            times = grids.data_grid(table, even=100)
        grid = boundary.to_host(grids.as_grid(times))
        can_collapse = bool(prior.unknowns) and isinstance(data, Lifetimes)
        if collapse and not can_collapse:
            raise ValueError(
                "collapse=True needs a hyperprior and right-censored Lifetimes. Without a "
                "hyperprior, prior.posterior(data).sample() draws exactly."
            )
        if prior.unknowns:
            warn_of_rounding(data)
        run = self._collapsed if can_collapse and collapse is not False else self._full
        survival, parameters, stats = run(prior, data, table, grid, words)
        sample = exact.as_draws(survival, grid, table, words, "NUTS draws")
        origin = Origin(data, prior, parameters, stats)
        return sample._replace(
            chains=self.chains, labels=data.labels, origin=origin, thinned=thinned
        )

    def _collapsed(
        self, prior: Prior, data: Rows, table: RiskTable, grid: Array, words: Array
    ) -> _Run:
        numpyro = latent.import_numpyro()
        table = trimmed(table, fully=True)
        evidence = evidence_function(prior, table)

        def model() -> None:
            numpyro.factor("evidence", evidence(latent.sample_unknowns(prior)))

        values, stats = self._run(model, words, 0.8, few_dimensions=True)
        count = self.chains * self.draws
        return exact.draw_survival(prior, table, grid, count, words, values), values, stats

    def _full(self, prior: Prior, data: Rows, table: RiskTable, grid: Array, words: Array) -> _Run:
        numpyro = latent.import_numpyro()
        mesh = build_mesh(prior, data, grid, beyond_data=False)

        def model() -> None:
            curve = latent.sample_on_mesh("curve", latent.sample_unknowns(prior), mesh, data.labels)
            numpyro.factor("likelihood", curve.log_likelihood().sum())
            held = each(_held, curve.time, curve.values, grid)
            numpyro.deterministic("survival", held)

        values, stats = self._run(model, words, 0.97 if isinstance(data, Intervals) else 0.9)
        survival = values.pop("survival")
        values = {unknown.name: values[unknown.name] for unknown in prior.unknowns}
        if grid[-1] > mesh.last.min():
            # The likelihood does not reach past a curve's data, so the rest is the prior's own.
            rest = exact.draw_survival(prior, None, grid, len(survival), words, values, mesh.last)
            survival = survival * rest[..., : grid.size]
        return survival, values, stats

    def _run(
        self, model: Callable[[], None], words: Array, accept: float, few_dimensions: bool = False
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        from numpyro.infer import MCMC, NUTS, init_to_median, init_to_uniform

        kernel = NUTS(
            model,
            target_accept_prob=self.target_accept or accept,
            dense_mass=few_dimensions,
            init_strategy=init_to_median if few_dimensions else init_to_uniform(radius=1),
        )
        # Without a progress bar, one compiled chain runs on as many cores as there are.
        method: str | Callable[[_Chain], _Chain] = self.chain_method
        if method == "sequential" and not self.progress and self.chains > 1:
            method = _on_all_cores
        own_bar = self.progress and method == "parallel" and self.chains > 1
        run = MCMC(
            kernel, num_warmup=self.warmup, num_samples=self.draws, num_chains=self.chains,
            chain_method=method, progress_bar=self.progress and not own_bar,
        )  # fmt: skip
        bar = progress_bar.across_devices(kernel, self.chains, self.warmup + self.draws)
        with boundary.host_scope(), bar if own_bar else contextlib.nullcontext():
            key = key_of(streams(words, (), purpose=2))
            run.run(key, extra_fields=tuple(_STATS.values()))
            values = boundary.to_host(run.get_samples())
            fields = boundary.to_host(run.get_extra_fields())
        return values, {name: fields[field] for name, field in _STATS.items()}


def _on_all_cores(chain: _Chain) -> _Chain:
    def run(starts: Array) -> Array:
        each_start = [jax.tree.map(lambda x, k=k: x[k], starts) for k in range(len(starts[0]))]
        compiled = jax.jit(chain).lower(each_start[0]).compile()

        def one(start: Array) -> Array:
            with boundary.host_scope():
                return jax.block_until_ready(compiled(start))

        return jax.tree.map(lambda *x: jnp.stack(x), *boundary.in_threads(one, each_start))

    return run


def _held(time: Column, values: Column, grid: Array) -> Array:
    return step_at(time, values, grid, 1)
