"""Exact random gammas and betas at tiny shapes, fast.

A loop over a whole array runs until its unluckiest entry is accepted. Here one cheap round settles
nearly every entry, and only the rest queue for a general method. Each proposal function returns its
values and which of them are accepted. NaN, from invalid traced input, is always accepted.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.batching import batch_max
from bayessurv.arrays.boundary import Array, namespace
from bayessurv.arrays.seeds import branch, uniforms

Either = TypeVar("Either", np.ndarray, jax.Array)
Proposal = Callable[..., tuple[Array, Array]]


def redraw(key: Array, values: Array, todo: Array, propose: Proposal, *args: Array) -> Array:
    """Replace `values` where `todo` by the first accepted ``propose(key, *args)``.

    `values` and `todo` have shape (pieces, draws), and `args` that or (pieces, 1). The queue is a
    ring with room for every entry, so that no number of rejections can overflow it.
    """
    room = todo.size
    lanes = jnp.arange(max(room // 32, min(room, 64)), dtype=jnp.int32)

    def join(
        queue: jax.Array, end: jax.Array, places: jax.Array, chosen: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        rank = jnp.cumsum(chosen, dtype=jnp.int32)
        slots = jnp.where(chosen, lax.rem(end + rank - 1, jnp.int32(room)), room)
        return queue.at[slots].set(places, mode="drop"), rank[-1]

    def serve(state: tuple) -> tuple:
        turn, flat, queue, head, waiting = state
        real = lanes < waiting
        place = queue[lax.rem(head + lanes * real, jnp.int32(room))]
        row = lax.div(place, jnp.int32(todo.shape[1]))
        gathered = (arg[row, 0] if arg.shape[1] == 1 else arg.ravel()[place] for arg in args)
        proposal, accepted = lax.optimization_barrier(propose(branch(key, "turn", turn), *gathered))
        flat = flat.at[jnp.where(real & accepted, place, room)].set(proposal, mode="drop")
        queue, again = join(queue, head + waiting, place, real & ~accepted)
        served = jnp.minimum(waiting, lanes.size)
        return turn + 1, flat, queue, (head + served) % room, waiting - served + again

    def settle() -> Array:
        places, zero = jnp.arange(room, dtype=jnp.int32), jnp.int32(0)
        queue, waiting = join(jnp.zeros_like(places), zero, places, jnp.ravel(todo))
        start = zero, values.ravel(), queue, zero, waiting
        flat = lax.while_loop(lambda state: batch_max(state[4]) > 0, serve, start)[1]
        return flat.reshape(values.shape)

    return lax.cond(batch_max(todo.any().astype(jnp.int32)) > 0, settle, lambda: values)


def small_shape_proposal(uniform: Array, shape: Array) -> tuple[Array, Array]:
    """x = U^(1/shape) and g = −log(1 − x), whose density is nearly gamma (Kundu and Gupta 2007).

    Its chance of acceptance is at least x / g, which settles most entries without a logarithm.
    """
    x = jnp.minimum(jnp.exp(jnp.log(uniform) / shape), 1 - jnp.finfo(uniform.dtype).epsneg)
    return x, -jnp.log1p(-x)


def _boosted_gamma(key: Array, shape: Array) -> tuple[jax.Array, jax.Array, Array]:
    """log G and E, where G · exp(−E / shape) is gamma if accepted (Marsaglia and Tsang 2000)."""
    first, second, third = uniforms(key, (3, *shape.shape), shape.dtype)
    centre, normal = shape + 2 / 3, lax.optimization_barrier(2**0.5 * lax.erf_inv(2 * first - 1))
    step = normal / jnp.sqrt(9 * centre)
    log_cube = 3 * jnp.log1p(step)
    bound = normal**2 / 2 + centre * (log_cube - step * (3 + step * (3 + step)))
    rejected = (step <= -1) | (jnp.log(second) > bound)
    return jnp.log(centre) + log_cube, -jnp.log(third), ~rejected


def propose_gamma(key: Array, shape: Array) -> tuple[Array, Array]:
    log_gamma, exponential, accepted = _boosted_gamma(key, shape)
    return jnp.exp(log_gamma - exponential / shape), accepted


def propose_minus_log_beta(key: Array, log_a: Array, log_b: Array) -> tuple[Array, Array]:
    """−log Beta(a, b), with no 0/0 even where both shapes underflow."""
    logs = jnp.stack([log_a, log_b])
    log_gamma, exponential, accepted = _boosted_gamma(key, jnp.exp(logs))
    return from_gammas(logs, log_gamma, exponential), accepted[0] & accepted[1]


def from_gammas(log_shapes: Either, log_gamma: Either, exponential: Either) -> Either:
    """−log Beta from two gammas on the first axis, each of them G · exp(−E / shape)."""
    xp = namespace(log_gamma)
    least = log_shapes.min(axis=0)
    scaled = exponential * xp.exp(least - log_shapes)
    return xp.logaddexp(0, log_gamma[1] - log_gamma[0] + (scaled[0] - scaled[1]) * xp.exp(-least))
