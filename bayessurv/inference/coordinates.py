"""Coordinates in which the pieces of a curve are close to standard normal.

A piece of shape 0.001 is nearly always vanishingly small, and now and then not. In plain log
coordinates NUTS needs its maximum tree depth for that. A change of variables, with its Jacobian,
leaves the target as it is: a poor outline costs speed, never correctness.
"""

import math

import jax.numpy as jnp
from jax.scipy.special import erfc

from bayessurv.arrays.boundary import Array
from bayessurv.priors.laws import Outline
from bayessurv.priors.special import log_one_minus_exp


def log_piece(w: Array, outline: Outline) -> tuple[Array, Array]:
    """log Y at the coordinate w, and the logarithm of its derivative.

    The two maps are blended between shapes 1 and 2, so that an unknown shape may cross over.
    """
    shape = jnp.exp(outline.log_shape)
    small, log_slope = _small_shape(w, outline.log_shape)
    small -= jnp.log(outline.rate)
    spread = jnp.maximum(shape, 1) ** -0.5
    large = jnp.log(outline.mean) + spread * w
    blend = jnp.clip(shape - 1, 0, 1)
    blend = blend**2 * (3 - 2 * blend)
    slope = (1 - blend) * jnp.exp(log_slope) + blend * spread
    return (1 - blend) * small + blend * large, jnp.log(slope)


def _small_shape(w: Array, log_shape: Array) -> tuple[Array, Array]:
    """log g for g = −log(1 − Φ(w)^(1/shape)), which would underflow, and its log derivative."""
    tail = jnp.maximum(erfc(jnp.where(w > 0, w, -w) * 0.5**0.5) / 2, jnp.finfo(w.dtype).tiny ** 0.9)
    log_phi = jnp.where(w > 0, jnp.log1p(-tail), jnp.log(tail))
    log_x = jnp.minimum(log_phi * jnp.exp(-log_shape), -(jnp.finfo(w.dtype).tiny ** 0.5))
    vanishing = log_x < -36
    safe = jnp.where(vanishing, -1, log_x)
    g = jnp.where(vanishing, 0, -log_one_minus_exp(-safe))
    excess = jnp.where(vanishing, 0, jnp.log(jnp.where(vanishing, 1, g)) - safe)
    log_normal = -(w**2 + math.log(2 * math.pi)) / 2
    return log_x + excess, g - excess + log_normal - log_phi - log_shape
