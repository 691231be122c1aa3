"""Running NUTS."""

import functools
import math
import warnings
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays import boundary
from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Column
from bayessurv.arrays.checks import one_of, whole_number
from bayessurv.arrays.lookup import step_at
from bayessurv.arrays.node import broadcast_shapes, insert_axes
from bayessurv.arrays.seeds import Seed, seed_words
from bayessurv.curves import grids
from bayessurv.curves.draws import Draws, Origin
from bayessurv.data.counting.merging import resized, trimmed
from bayessurv.data.intervals import Intervals, unless_scipy
from bayessurv.data.lifetimes import Lifetimes, as_lifetimes
from bayessurv.data.risk_table import RiskTable
from bayessurv.data.rows import Rows
from bayessurv.display.arviz import import_arviz
from bayessurv.inference import diagnostics, latent, padding, progress_bar
from bayessurv.inference.chains import Drawn, Kernel, Sites, Target, run_chains
from bayessurv.inference.evidence import evidence_function, total_log_evidence, warn_of_rounding
from bayessurv.inference.mesh import Mesh, build_mesh, extended
from bayessurv.inference.modelling import (
    import_numpyro,
    sample_unknowns,
    table_of,
    with_guess,
)
from bayessurv.inference.open_prior import OpenPrior
from bayessurv.priors import exact
from bayessurv.priors.pieces import tie_bound
from bayessurv.priors.prior import Prior

# Survival, the hyperparameters, and the sampler's statistics.
_Run = tuple[Array, Drawn, Drawn]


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
    resolution: float | None = None,
    chain_method: str | None = None,
    progress: bool | None = None,
) -> Draws:
    """Sample a posterior by NUTS, on the prior times the likelihood.

    A run with divergences, an R-hat above 1.01 or an effective sample size below 100 a chain
    gives a `ConvergenceWarning` that says what to try. A later call on data of like size reuses
    the compiled sampler.

    Without a hyperprior, each member of a batch has chains of its own. In `sample_stats`,
    `step_size`, `n_steps`, `acceptance_rate`, `member_diverging` and `member_energy` then have the
    batch's axes, while `diverging` and `energy` are those of all members together.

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
    resolution : positive number, optional
        In a collapsed run, learn the hyperparameters from bins of this width, as in `log_evidence`.
    chain_method : {"sequential", "vectorized", "parallel"}, optional
        By default one chain to a device if there are enough, else vectorised on an accelerator
        and sequential on a CPU, where the cores share the chains.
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
    words = seed_words(seed, prior, rows, times)
    sample = sampler.sample(prior, rows, times, words, collapse, resolution)
    diagnostics.warn_of_trouble(sample)
    if not boundary.on_device(rows, prior, times):
        return sample
    return jax.tree.map(jnp.asarray, sample)._replace(origin=sample.origin)


class Sampler:
    """The settings of a run.

    `roomy` pads for other data of like size. `meanwhile` is done while the chains run.
    """

    meanwhile: Callable[[], object] = staticmethod(import_arviz)

    def __init__(
        self,
        draws: int,
        chains: int,
        warmup: int,
        target_accept: float | None = None,
        chain_method: str | None = None,
        progress: bool | None = None,
        roomy: bool = True,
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
        if chain_method == "parallel" and chains > jax.local_device_count():
            warnings.warn(
                f"There are not enough devices to run {chains} chains in parallel, so they run in "
                "sequence. Set JAX_NUM_CPU_DEVICES before JAX starts, or ask for fewer chains.",
                stacklevel=3,
            )
            self.chain_method = "sequential"
        self.progress, self.roomy = progress_bar.wanted(progress), roomy

    def sample(
        self,
        prior: Prior,
        data: Rows,
        times: ArrayLike | None,
        words: Array,
        collapse: bool | None,
        resolution: float | None = None,
    ) -> Draws:
        if boundary.is_traced(prior, data, times, words):
            raise ValueError("mcmc cannot run under jit or vmap. Pass it a batch of data instead.")
        data = boundary.to_host(data)
        prior, table = boundary.to_host(with_guess(prior, data)), table_of(data)
        thinned = times is None
        if times is None:
            times = grids.data_grid(table, even=padding.EVEN_STEPS)
        grid = boundary.to_host(grids.as_grid(times))
        can_collapse = bool(prior.unknowns) and isinstance(data, Lifetimes)
        if collapse and not can_collapse:
            raise ValueError(
                "collapse=True needs a hyperprior and right-censored Lifetimes. Without a "
                "hyperprior, prior.posterior(data).sample() draws exactly."
            )
        collapsed = can_collapse and collapse is not False
        if resolution is not None and not collapsed:
            raise ValueError(
                "resolution applies to a collapsed run, which needs a hyperprior and Lifetimes. "
                "For any other, leave it out and give rounded times as Intervals."
            )
        if prior.unknowns and resolution is None:
            warn_of_rounding(data)
        if collapsed and isinstance(data, Lifetimes):
            time = extended(grid, padding.grid_length(grid.size, data), "edge") if thinned else grid
            run = self._collapsed(prior, data, table, time, words, resolution)
        else:
            run = self._full(prior, data, grid, words, thinned)
        survival, parameters, stats = run
        sample = exact.as_draws(survival, grid, table, words, "NUTS draws")
        origin = Origin(data, prior, parameters, stats)
        return sample._replace(
            chains=self.chains, labels=data.labels, origin=origin, thinned=thinned
        )

    def _collapsed(
        self,
        prior: Prior,
        data: Lifetimes,
        table: RiskTable,
        grid: Array,
        words: Array,
        resolution: float | None,
    ) -> _Run:
        table = trimmed(table, fully=True)
        evidence_function(prior, table, resolution)  # Raises where the evidence is undefined.
        padded = resized(table, lambda n: padding.table_length(n, data))._replace(labels=None)
        model = _evidence_model(
            tie_bound(padded), None if resolution is None else float(resolution)
        )
        values, stats = self._run(model, words, 0.8, True, (OpenPrior.of(prior), padded))
        count = self.chains * self.draws
        return exact.draw_survival(prior, padded, grid, count, words, values), values, stats

    def _full(self, prior: Prior, data: Rows, grid: Array, words: Array, own_grid: bool) -> _Run:
        mesh = build_mesh(prior, data, grid, beyond_data=False)
        shape, count = broadcast_shapes(prior.shape, mesh.last.shape), self.chains * self.draws
        # A hyperprior ties the members of a batch together.
        batch = () if prior.unknowns else shape[: len(shape) - mesh.grouped]

        def live(mesh: Mesh) -> np.ndarray:
            return np.broadcast_to(mesh.latent, shape + mesh.latent.shape[-1:]).reshape(*batch, -1)

        used, cells = live(mesh).sum(axis=-1, keepdims=True), mesh.cells.time.shape[-1]
        needed = padding.Lengths(cells, len(data), int(used.max()), grid.size)
        counts = math.prod(shape[len(batch) :]), count * math.prod(shape)
        if self.roomy:
            lengths = padding.roomy(needed, *counts, prior, data, own_grid)
        else:
            lengths = padding.snug(needed, *counts)
        padded = mesh.padded(lengths.cells, lengths.rows)
        padded = insert_axes(padded, 0, len(shape) - mesh.last.ndim)
        size, time = lengths.variables, extended(grid, lengths.times, "edge")
        given = OpenPrior.of(prior.padded_to(len(shape)))
        args = given, padded, latent.Layout.of(live(padded), size), time[(None,) * len(batch)]
        accept = 0.97 if isinstance(data, Intervals) else 0.9
        moving: Sites = {"curve": np.arange(size) < used}
        values, stats = self._run(_curve_model, words, accept, False, args, moving, batch)
        survival = values.pop("survival")
        values = {unknown.name: values[unknown.name] for unknown in prior.unknowns}
        if grid[-1] > mesh.last.min():
            # The likelihood does not reach past a curve's data, so the rest is the prior's own.
            rest = exact.draw_survival(prior, None, time, count, words, values, mesh.last)
            survival = survival * rest[..., : time.size]
        return survival, values, _with_totals(stats) if batch else stats

    def _run(
        self,
        model: Callable[..., None],
        words: Array,
        accept: float,
        few_dimensions: bool = False,
        args: tuple = (),
        moving: Sites | None = None,
        batch: tuple[int, ...] = (),
    ) -> tuple[Drawn, Drawn]:
        """The sites of ``model(*args)`` and the statistics, of shape (chains · draws, *batch, ...).

        The same `model` with `args` of the same shapes is not compiled again. Every array starts
        with the axes of `batch`, whose members are sampled apart. `moving` is as in `Target`.
        """

        def by_member(values: Array) -> Array:
            own = np.shape(values)[len(batch) :]
            return np.broadcast_to(values, batch + own).reshape(math.prod(batch), *own)

        import_numpyro()
        given = Target(args, moving or {}, np.full(batch, self.target_accept or accept))
        record = run_chains(
            Kernel(model, self.warmup, few_dimensions), jax.tree.map(by_member, given), words,
            self.chains, self.draws, self.chain_method, self.progress, self.meanwhile,
        )  # fmt: skip
        return jax.tree.map(lambda x: x.reshape(len(x), *batch, *x.shape[2:]), record)


def _curve_model(given: OpenPrior, mesh: Mesh, layout: latent.Layout, grid: Array) -> None:
    numpyro, prior = import_numpyro(), sample_unknowns(given.prior)
    w = numpyro.sample("curve", latent.standard_normal(layout.piece.shape))
    curve = latent.curve_at("curve", w, layout, prior, mesh, None)
    numpyro.factor("likelihood", curve.log_likelihood().sum())
    numpyro.deterministic("survival", each(_held, curve.time, curve.values, grid))


@functools.cache
def _evidence_model(
    ties: int | None, width: float | None
) -> Callable[[OpenPrior, RiskTable], None]:
    def model(given: OpenPrior, table: RiskTable) -> None:
        evidence = total_log_evidence(sample_unknowns(given.prior), table, ties, width)
        import_numpyro().factor("evidence", evidence)

    return model


def _with_totals(stats: Drawn) -> Drawn:
    """ArviZ's plots take one flag and one energy a draw."""
    diverging, energy = stats["diverging"], stats["energy"]
    axes = tuple(range(1, energy.ndim))
    totals = {"diverging": np.asarray(diverging.any(axes)), "energy": energy.sum(axes)}
    return stats | totals | {"member_diverging": diverging, "member_energy": energy}


def _held(time: Column, values: Column, grid: Array) -> Array:
    return step_at(time, values, grid, 1)
