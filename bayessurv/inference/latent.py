"""Building blocks for NumPyro models: a latent curve, its likelihood, and the evidence."""

import collections
import functools
import math
import warnings
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Column, is_traced, namespace, to_host
from bayessurv.arrays.lookup import at_or_before
from bayessurv.arrays.node import attached, broadcast_shapes, column
from bayessurv.curves.steps import StepCurve
from bayessurv.curves.to_arviz import bins as binning
from bayessurv.data.intervals import Intervals
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.display.tables import Labels
from bayessurv.inference.coordinates import log_piece
from bayessurv.inference.mesh import Mesh, build_mesh
from bayessurv.inference.modelling import (
    import_numpyro,
    require_rows,
    sample_unknowns,
    with_guess,
)
from bayessurv.priors.laws import Outline
from bayessurv.priors.pieces import Cell
from bayessurv.priors.prior import Prior
from bayessurv.priors.special import log_damping

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

# A piece of a smaller shape is other than 0 with a chance below 1e-13, and is left out.
_LEAST_LOG_SHAPE = -30.0
_LOG_ZERO = -1e30
# Hashes of the cells on which each site has been fitted, since its samples do not carry them.
_FITTED_CELLS: dict[str, set[int]] = collections.defaultdict(set)
_SAME_TIMES = (
    "A latent curve has a variable for each cell between the times of the data and `times`, so "
    "its samples fit only those. Sample again, with every time that you need in times=."
)


class LatentCurve(StepCurve):
    """One draw of a curve inside a NumPyro model. Made by `latent_curve`.

    It is exact at the data's times and at the `times` asked for, and NaN past the last of them.
    """

    log_pieces: Array = column()
    mesh: Mesh | None = attached(default=None)

    title: ClassVar[str] = "Latent curve"

    def log_likelihood(self, log_hazard_ratio: Array | float = 0.0) -> Array:
        """The log-likelihood of each row of the data, times its weight.

        Its sum is the model's likelihood. For `az.loo`, use `binned_log_likelihood`.

        Parameters
        ----------
        log_hazard_ratio : number or array of shape (*batch, n)
            Row i has the curve S(t) ** exp(log_hazard_ratio[i]): proportional hazards, with ties
            treated exactly.

        Returns
        -------
        array of shape (*batch, n)
        """
        mesh = self._mesh_for(log_hazard_ratio)
        batch = self.shape[:-1] if mesh.grouped else self.shape
        pad = [(0, 0)] * len(self.shape)
        before = jnp.pad(jnp.cumsum(jnp.exp(self.log_pieces), axis=-1), [*pad, (1, 0)])
        before = before.reshape(*batch, -1)
        logs = jnp.pad(self.log_pieces, [*pad, (0, 1)], constant_values=_LOG_ZERO)
        survived = _gather(before, mesh.first) - _gather(before, mesh.entry)
        dies = mesh.past > mesh.first
        log_window = _log_range_sums(logs.reshape(*batch, -1), mesh)
        log_window = jnp.where(dies, log_window, 0) + log_hazard_ratio
        died = jnp.where(dies, log_window + log_damping(jnp.exp(log_window)), 0)
        return mesh.weights * (died - jnp.exp(log_hazard_ratio) * survived)

    def binned_log_likelihood(
        self, log_hazard_ratio: Array | float = 0.0, bins: ArrayLike | None = None
    ) -> Array:
        """Each row's log probability on bins of time, times its weight, for `az.loo`.

        `log_likelihood` will not do there: it gives a death the jump at its own time, which the
        curve would not have without that row.

        Parameters
        ----------
        log_hazard_ratio : number or array of shape (*batch, n)
            As for `log_likelihood`.
        bins : array of shape (bins,), optional
            As for `Draws.to_arviz`. The edges are times at which every group's curve is exact, so
            with groups or a batch, give `latent_curve` some `times`.

        Returns
        -------
        array of shape (*batch, n)
        """
        mesh = self._mesh_for(log_hazard_ratio)
        if mesh.data is None or is_traced(mesh):
            raise ValueError(
                "Bins are cut from the data's values, so binned_log_likelihood cannot take traced "
                "data. Leave jit_model_args off, or close over the data."
            )
        own = to_host(mesh.cells.time).reshape(-1, mesh.cells.time.shape[-1])
        times = functools.reduce(np.intersect1d, own, own[0])
        if not (times > 0).any():
            raise ValueError(
                "The curves share no time at which to cut bins. Give latent_curve some times=."
            )
        edges = binning.bin_edges(mesh.data, times, bins)
        power = jnp.exp(log_hazard_ratio)
        return binning.log_likelihood(mesh.data, self.survival(times), times, edges, power)

    def _mesh_for(self, log_hazard_ratio: Array | float) -> Mesh:
        if self.mesh is None:
            raise ValueError("Take the log-likelihood from the curve that latent_curve returned.")
        rows = self.mesh.weights.shape[-1]
        if np.shape(log_hazard_ratio)[-1:] not in ((), (rows,)):
            raise ValueError(
                f"log_hazard_ratio must be one number or have one entry for each of the {rows} "
                f"rows; it has shape {np.shape(log_hazard_ratio)}."
            )
        return self.mesh


def _gather(values: Array, places: Array) -> Array:
    if values.ndim == 1:
        return values[places]
    places = namespace(places).broadcast_to(places, values.shape[:-1] + places.shape[-1:])
    return jnp.take_along_axis(values, places, axis=-1)


def _log_range_sums(logs: Array, mesh: Mesh) -> Array:
    """log Σ exp over each row's range, from blocks of 1, 2, 4, ... places.

    A difference of running sums would be 0 for a range of pieces near exp(−100).
    """
    start, length = mesh.first, mesh.past - mesh.first
    total, size = jnp.where(length % 2 == 1, _gather(logs, start), _LOG_ZERO), 1
    while 2 * size <= mesh.longest:
        start = start + (length & size)
        logs = jnp.logaddexp(logs, jnp.roll(logs, -size, axis=-1))
        size *= 2
        total = jnp.where(length & size, jnp.logaddexp(total, _gather(logs, start)), total)
    return total


def latent_curve(
    name: str, prior: Prior, data: Lifetimes | Intervals, times: ArrayLike | None = None
) -> LatentCurve:
    """Draw a survival curve from a prior, inside a NumPyro model.

    The latent variables are the curve's increments between the data's times and its jumps at the
    event times, in coordinates that suit NUTS. A jump has the Lévy density, which is no
    probability density until the likelihood multiplies it. So always add the likelihood::

        curve = bs.latent_curve("curve", prior, data)
        numpyro.factor("likelihood", curve.log_likelihood().sum())

    Parameters
    ----------
    name : str
        The name of the sample site. A hyperprior is sampled at "{name}_{parameter}".
    prior : Prior
        Its parameters may be values that the model has sampled.
    data : Lifetimes or Intervals
        Each group and batch member gets a curve of its own, without a `numpyro.plate`. They may
        be traced, as when a whole run is under `jax.jit` or `jax.vmap`. There is then room for
        every time to be a distinct event, and the spare variables are standard normal.
    times : array of shape (times,), optional
        Further times at which the curve is to be exact. `Predictive` needs the same data and
        times as were sampled.
    """
    require_rows(data)
    prior = with_guess(prior, data)
    mesh = build_mesh(prior, data, times, beyond_data=True)
    curve = sample_on_mesh(name, sample_unknowns(prior, f"{name}_"), mesh, data.labels)
    if not is_traced(mesh):
        _note_cells(name, mesh)
    return curve


def _note_cells(name: str, mesh: Mesh) -> None:
    """Warn of other times that happen to need as many latent variables as were sampled."""
    cells = hash((mesh.cells.time.tobytes(), (mesh.cells.deaths > 0).tobytes()))
    if import_numpyro().get_mask() is not False:  # `Predictive` masks the whole model.
        _FITTED_CELLS[name].add(cells)
    elif _FITTED_CELLS[name] and cells not in _FITTED_CELLS[name]:
        warnings.warn(
            f"The curve {name!r} was sampled with other data or times, and those samples would "
            f"give wrong curves here. {_SAME_TIMES}",
            stacklevel=3,
        )


class Layout(NamedTuple):
    """Which piece each variable stands for, and the reverse. Pieces are counted flat.

    The pieces that have a variable take them in order, and any spare variables follow.
    """

    piece: Array
    variable: Array

    @classmethod
    def of(cls, latent: Array, count: int) -> "Layout":
        xp = namespace(latent)
        variable = xp.maximum(xp.cumsum(latent, axis=-1) - 1, 0)
        return cls(xp.argsort(~latent, axis=-1, stable=True)[..., :count], variable)


def sample_on_mesh(name: str, prior: Prior, mesh: Mesh, labels: Labels) -> LatentCurve:
    shape = broadcast_shapes(prior.shape, mesh.last.shape) + mesh.latent.shape[-1:]
    latent = namespace(mesh.latent).broadcast_to(mesh.latent, shape).ravel()
    w = _sample_coordinates(name, latent, prior)
    return curve_at(name, w, Layout.of(latent, w.size), prior, mesh, labels)


def standard_normal(shape: tuple[int, ...]) -> "Distribution":
    """A placeholder for the coordinates. `curve_at` swaps its density for the prior's."""
    return import_numpyro().distributions.Normal().expand(shape).to_event(len(shape))


def _sample_coordinates(name: str, latent: Array, prior: Prior) -> Array:
    count = latent.size if is_traced(latent) else max(int(latent.sum()), 1)
    placeholder = standard_normal((count,))
    w = import_numpyro().sample(name, placeholder)
    if np.ndim(w) > 1:
        raise ValueError(
            f"The curve {name!r} got a batch of latent variables, as it does inside a plate, but "
            "its cells are cut for one set of data. Call latent_curve outside the plate, with "
            "group= in the data or with a batch of data or priors: each then gets its own curve."
        )
    if np.shape(w) == (count,):
        return w
    if not is_traced(latent):
        raise ValueError(
            f"The curve {name!r} needs {count} latent variables and was given {np.size(w)}. "
            f"{_SAME_TIMES}"
        )
    # Under jit_model_args, NumPyro counts the variables on concrete data and only then traces.
    if prior.largest_latent_rise < np.inf:
        raise ValueError(
            f"{type(prior).__name__} cuts other cells for traced data than for concrete ones. "
            "Leave jit_model_args off, or put the whole run under jax.jit."
        )
    vars(placeholder).update(vars(standard_normal(w.shape)))
    return jnp.where(jnp.maximum(latent.sum(), 1) == w.size, w, jnp.nan)


def curve_at(
    name: str, w: Array, layout: Layout, prior: Prior, mesh: Mesh, labels: Labels
) -> LatentCurve:
    """The curve at these coordinates. It adds the prior's factor to the model."""
    outline = each(_outline, prior, *mesh.cells)
    # The change of variables is most of a gradient's work, so it skips the pieces without one.
    logs, log_slope = log_piece(w, jax.tree.map(lambda x: jnp.ravel(x)[layout.piece], outline))
    by_piece = (
        jnp.where(mesh.latent, x[layout.variable].reshape(outline.mean.shape), 0)
        for x in (logs, log_slope + (w**2 + math.log(2 * math.pi)) / 2)
    )
    log_pieces, log_ratio = each(_pieces, prior, *by_piece, mesh.cells.time, mesh.cells.deaths)
    import_numpyro().factor(f"{name}_prior", log_ratio.sum())
    values = jnp.exp(-jnp.cumsum(jnp.exp(log_pieces), axis=-1)[..., 1::2])
    return LatentCurve(
        time=mesh.cells.time, values=values, log_pieces=log_pieces, tail="grid", mesh=mesh,
        labels=labels, name=LatentCurve.title,
    )  # fmt: skip


def _cells(prior: Prior, time: Column) -> tuple[Cell, Cell, Array]:
    """The cells, the same with harmless values where a stretch is left out, and which are not."""
    cell, rises = prior.cells(time)
    rises &= ~at_or_before(cell.end, cell.start)
    rises &= prior.latent_law(cell).outline().log_shape > _LEAST_LOG_SHAPE
    harmless = cell._replace(
        hazard=jnp.where(rises, cell.hazard, 0), rise=jnp.where(rises, cell.rise, 1)
    )
    return cell, harmless, rises


def _in_turn(stretch: Array, jump: Array) -> Array:
    return jnp.stack([stretch, jump], axis=-1).ravel()


def _outline(
    prior: Prior, time: Column, at_risk: Column, deaths: Column, survivors: Column
) -> Outline:
    (cell, harmless, _), died = _cells(prior, time), deaths > 0
    jump = prior.jump_law(cell, jnp.where(died, survivors, 1), jnp.where(died, deaths, 1))
    return jax.tree.map(_in_turn, prior.stretch_law(harmless, at_risk).outline(), jump.outline())


def _pieces(
    prior: Prior, logs: Column, log_change: Column, time: Column, deaths: Column
) -> tuple[Array, Array]:
    """The log of each piece, and the log ratio of their prior density to the standard normal."""
    (cell, harmless, rises), died = _cells(prior, time), deaths > 0
    # An infinite hazard at time 0 is a constant factor, and says nothing about the curve.
    log_hazard = prior.guess.log_hazard_at(jnp.where(died, time, time[-1]))
    log_hazard = jnp.where(jnp.isfinite(log_hazard), log_hazard, 0)
    stretch_density = prior.latent_law(harmless).log_density(logs[::2])
    jump_density = prior.log_levy(cell, jnp.exp(logs[1::2])) + log_hazard
    live = _in_turn(rises, died)
    log_ratio = _in_turn(stretch_density, jump_density) + log_change
    log_pieces = jnp.where(live, logs, _LOG_ZERO)
    return log_pieces, jnp.where(prior.is_valid(), jnp.sum(jnp.where(live, log_ratio, 0)), jnp.nan)
