"""Competing risks inside a NumPyro model."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Column, is_traced, to_host
from bayessurv.competing_risks.posterior import Shares, as_shares, require_splittable
from bayessurv.competing_risks.splitting import dirichlet
from bayessurv.curves.steps import StepCurve
from bayessurv.data.competing_risks import CompetingRisks, as_competing_risks
from bayessurv.inference import latent
from bayessurv.inference.modelling import (
    import_numpyro,
    sample_unknowns,
    with_guess,
)
from bayessurv.priors.dirichlet import DirichletProcess
from bayessurv.priors.prior import Prior

_LOG_ZERO = -1e30


@dataclasses.dataclass(frozen=True)
class LatentRisks:
    """One draw of the incidences inside a NumPyro model. Made by `latent_risks`.

    Attributes
    ----------
    overall : LatentCurve
        Of the time to the first event of any cause.
    """

    overall: latent.LatentCurve
    _free: StepCurve  # One minus each incidence, with the causes on the last batch axis.
    _log_cause: Array

    def incidence(self, t: ArrayLike) -> Array:
        """Of shape (*batch, [groups,] causes, *t.shape); exact at the data's times and `times`."""
        return 1 - self._free.survival(t)

    def log_likelihood(self) -> Array:
        """That of each row's time and cause, times its weight, of shape (*batch, n)."""
        return self.overall.log_likelihood() + self._log_cause


def latent_risks(
    name: str,
    prior: Prior,
    data: CompetingRisks,
    shares: Shares = None,
    times: ArrayLike | None = None,
) -> LatentRisks:
    """Draw survival as `latent_curve` does, and the split of each of its drops among the causes.

    As there, always add the likelihood: ``numpyro.factor("y", risks.log_likelihood().sum())``.

    Parameters
    ----------
    name : str
        The site of survival. The splits are at sites whose names start with it.
    prior : DirichletProcess or BetaStacyProcess
    data : CompetingRisks
    shares : array of shape (causes,), or mapping from cause, optional
        The guess at each cause's share of the failures, which the model may have sampled.
    times : array of shape (times,), optional
        Further times at which the incidences are to be exact.
    """
    require_splittable(prior)
    if is_traced(as_competing_risks(data), times):
        raise ValueError("latent_risks cannot take traced data or times. Close over them.")
    data = to_host(data)
    rows, guessed = data.lifetimes(), as_shares(shares, data.causes)
    prior = sample_unknowns(with_guess(prior, rows), f"{name}_")
    curve = latent.latent_curve(name, prior, rows, times)
    assert curve.mesh is not None
    time, causes = curve.mesh.cells.time, len(data.causes)
    shape = (*curve.shape, time.shape[-1], causes)

    # Each row's place among its data set's groups, cells and causes.
    group, place = np.divmod(curve.mesh.first, 2 * time.shape[-1] + 1)
    died = (data.code > 0) & (curve.mesh.weights > 0)
    place = died * ((group * time.shape[-1] + place // 2) * causes + data.code - 1)
    batch = curve.shape if data.groups is None else curve.shape[:-1]
    place, weights = (
        np.broadcast_to(x, (*batch, len(data))) for x in (place, died * curve.mesh.weights)
    )
    counts = np.zeros(shape).reshape(*batch, -1)
    np.add.at(counts, (*np.indices(place.shape)[:-1], place), weights)

    log_jumps = _split_of_jumps(name, counts.reshape(shape))
    log_masses = each(_log_masses, prior, time)[..., None] + jnp.log(guessed)[..., None, :]
    splits = _split_of_stretches(name, jnp.broadcast_to(log_masses, shape)), jnp.exp(log_jumps)
    pieces = jnp.exp(curve.log_pieces)
    drops = jnp.exp(-jnp.cumulative_sum(pieces, axis=-1, include_initial=True)[..., :-1])
    drops = (drops * -jnp.expm1(-pieces))[..., None]
    incidence = jnp.cumsum(
        drops[..., ::2, :] * splits[0] + drops[..., 1::2, :] * splits[1], axis=-2
    )
    free = StepCurve(time=time[..., None, :], values=1 - incidence.swapaxes(-1, -2), tail="grid")
    chosen = jnp.take_along_axis(log_jumps.reshape(*batch, -1), place, axis=-1)
    return LatentRisks(curve, free, jnp.where(weights > 0, chosen, 0) * weights)


def _log_masses(prior: DirichletProcess, time: Column) -> Array:
    cell, _ = prior.cells(time)
    return prior.stretch_law(cell, jnp.zeros_like(time)).log_b


def _split_of_stretches(name: str, log_shapes: Array) -> Array:
    """Dirichlet, along the last axis, in coordinates that stay regular for the tiniest shapes."""
    numpyro, logs = import_numpyro(), jnp.moveaxis(log_shapes, -1, 0)
    laws = numpyro.distributions
    gamma = numpyro.sample(f"{name}_gamma", laws.Gamma(jnp.exp(logs) + 1).to_event(logs.ndim))
    normal = numpyro.sample(f"{name}_normal", laws.Normal().expand(logs.shape).to_event(logs.ndim))
    return jnp.moveaxis(dirichlet(logs, gamma, -jax.scipy.special.log_ndtr(normal)), 0, -1)


def _split_of_jumps(name: str, counts: np.ndarray) -> Array:
    """The log shares of the causes seen at each time. Their prior is flat in their log ratios."""
    numpyro, seen = import_numpyro(), counts > 0
    logits = jnp.where(seen, 0.0, _LOG_ZERO)
    tied = np.nonzero(seen & (seen.sum(axis=-1, keepdims=True) > 1))
    if (count := counts[tied]).size:
        flat = numpyro.distributions.Normal().expand(count.shape).to_event(1).mask(False)
        w = numpyro.sample(f"{name}_ties", flat)
        # A common shift changes no share, so it gets a law of its own. The counts only guide NUTS.
        shift = jnp.zeros_like(logits).at[tied].set(w).sum(axis=-1)
        numpyro.factor(f"{name}_shift", -jnp.sum(shift**2) / 4)
        logits = logits.at[tied].set(np.log(count) + w * np.sqrt(1 / count + 1 / count**2))
    return jax.nn.log_softmax(logits, axis=-1)
