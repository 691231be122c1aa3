"""Exact random gammas and betas at tiny shapes, fast.

A loop over a whole array runs until its unluckiest entry is accepted. Here one cheap round settles
nearly every entry, and only the rest are gathered into buffers for a general method.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from bayessurv.arrays.batching import batch_max
from bayessurv.arrays.boundary import Array
from bayessurv.arrays.seeds import branch, uniforms


def redraw(
    key: Array, values: Array, todo: Array, draw: Callable[..., Array], *args: Array
) -> Array:
    """Replace `values` where `todo` by ``draw(key, *args)``, in as many buffers as it takes.

    `values` and `todo` have shape (pieces, draws), and `args` that or (pieces, 1).
    """
    flags = todo.ravel()
    rank, size = jnp.cumsum(flags, dtype=jnp.int32), max(todo.size // 32, min(todo.size, 64))
    places = jnp.full(todo.size + size, todo.size, jnp.int32)
    places = places.at[jnp.where(flags, rank - 1, places.size)].set(
        jnp.arange(todo.size, dtype=jnp.int32), mode="drop"
    )

    def fill(turn: Array, flat: Array) -> Array:
        # Spare lanes have no place. They repeat the first entry to do, and are dropped.
        place = lax.dynamic_slice_in_dim(places, turn * size, size)
        source = jnp.where(place < todo.size, place, places[0])
        row = lax.div(source, jnp.int32(todo.shape[1]))
        gathered = (arg[row, 0] if arg.shape[1] == 1 else arg.ravel()[source] for arg in args)
        return flat.at[place].set(draw(branch(key, "buffer", turn), *gathered), mode="drop")

    turns = batch_max((rank[-1] + size - 1) // size)
    return lax.fori_loop(jnp.int32(0), turns, fill, values.ravel()).reshape(values.shape)


def until_accepted(key: Array, propose: Callable[[Array], tuple[Array, Array]]) -> Array:
    """Keep each entry's first accepted proposal."""

    def again(state: tuple) -> tuple:
        turn, values, done = state
        proposal, accepted = propose(branch(key, "proposal", turn))
        return turn + 1, jnp.where(done, values, proposal), done | accepted

    start: tuple = 0, *(jnp.zeros(x.shape, x.dtype) for x in jax.eval_shape(propose, key))
    return lax.while_loop(lambda state: ~state[2].all(), again, start)[1]


def small_shape_proposal(uniform: Array, shape: Array) -> tuple[Array, Array]:
    """x = U^(1/shape) and g = −log(1 − x), whose density is nearly gamma (Kundu and Gupta 2007)."""
    x = jnp.minimum(jnp.exp(jnp.log(uniform) / shape), 1 - jnp.finfo(uniform.dtype).epsneg)
    return x, -jnp.log1p(-x)


def boosted_log_gamma(key: Array, shape: Array) -> Array:
    """(log G, E), such that G · exp(−E / shape) is a gamma draw (Marsaglia and Tsang 2000)."""
    centre = shape + 2 / 3

    def propose(key: Array) -> tuple[Array, Array]:
        first, second, third = uniforms(key, (3, *shape.shape), shape.dtype)
        normal = 2**0.5 * lax.erf_inv(2 * first - 1)
        step = normal / jnp.sqrt(9 * centre)
        log_cube = 3 * jnp.log1p(step)
        bound = normal**2 / 2 + centre * (log_cube - jnp.expm1(log_cube))
        # Written so that NaN, from invalid traced input, ends the loop.
        accepted = ~((step <= -1) | (jnp.log(second) > bound))
        return jnp.stack([jnp.log(centre) + log_cube, -jnp.log(third)]), accepted

    return until_accepted(key, propose)


def any_gamma(key: Array, shape: Array) -> Array:
    log_gamma, exponential = boosted_log_gamma(key, shape)
    return jnp.exp(log_gamma - exponential / shape)


def any_minus_log_beta(key: Array, log_a: Array, log_b: Array) -> Array:
    """−log Beta(a, b), with no 0/0 even where both shapes underflow."""
    logs = jnp.stack([log_a, log_b])
    log_gamma, exponential = boosted_log_gamma(key, jnp.exp(logs))
    least = logs.min(axis=0)
    scaled = exponential * jnp.exp(least - logs)
    log_odds = log_gamma[1] - log_gamma[0] + (scaled[0] - scaled[1]) * jnp.exp(-least)
    return jax.nn.softplus(log_odds)
