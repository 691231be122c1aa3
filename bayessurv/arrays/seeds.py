"""From a user's seed to one independent random stream for each member of a batch."""

import functools
import hashlib
from collections.abc import Callable, Hashable
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.boundary import (
    Array,
    in_threads,
    is_traced,
    namespace,
    on_device,
    run,
    slices,
)
from bayessurv.arrays.philox import word_pairs

Seed: TypeAlias = int | np.integer | Array | None


def seed_words(seed: Seed, *inputs: object) -> Array:
    """Two uint32 words. An int n and `jax.random.key(n)` give the same."""
    if seed is None:
        if is_traced(inputs) or is_traced(jax.device_put(np.int32(0))):
            raise ValueError(
                "A seed is required under jit, vmap or grad, where fresh entropy would be frozen "
                "into the compiled code. Pass seed=0 or a JAX key."
            )
        return np.random.SeedSequence().generate_state(2)
    if isinstance(seed, int | np.integer) and not isinstance(seed, bool) and 0 <= seed < 2**64:
        return np.array(divmod(int(seed), 2**32), np.uint32)
    if isinstance(seed, jax.Array | np.ndarray):
        # A concrete key is only a number: it should not turn NumPy results into JAX arrays.
        with jax.ensure_compile_time_eval():
            words = _words_of_key(seed)
        if words is not None:
            return words if is_traced(words) else jax.device_get(words)
    raise ValueError(f"seed must be a non-negative int, one JAX key or None; got {seed!r}.")


def _words_of_key(seed: Array) -> Array | None:
    if jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
        if seed.shape != ():
            return None
        words = jax.random.key_data(seed)
        return words if words.shape == (2,) else jax.random.bits(seed, (2,), jnp.uint32)
    if seed.shape == () and jnp.issubdtype(seed.dtype, jnp.integer):
        return jax.random.key_data(jax.random.key(seed, impl="threefry2x32"))
    return seed if seed.shape == (2,) and seed.dtype == np.uint32 else None


def streams(words: Array, shape: tuple[int, ...], purpose: int = 0) -> Array:
    """Words of shape (*shape, 2): a stream for each member, and another set for each purpose."""
    if on_device(words):
        return run(_split, words, np.array(purpose, np.uint32), shape=shape)
    with np.errstate(over="ignore"):  # Words wrap around by design.
        return _split(words, np.array(purpose, np.uint32), shape)


def _split(words: Array, purpose: Array, shape: tuple[int, ...]) -> Array:
    return namespace(words).stack(word_pairs(branch(words, "member", purpose), shape), axis=-1)


def branch(words: Array, name: str, turn: Array | np.integer | int = 0) -> Array:
    """Another stream, for each name and turn.

    Philox and Threefry need their keys only to differ (Salmon et al. 2011). A step of 64 arbitrary
    bits ensures that as well as `fold_in` would, and compiles many times faster.
    """
    step = np.frombuffer(hashlib.sha256(name.encode()).digest()[:8], "<u4") | np.uint32(1)
    return words + step * (namespace(words, turn).asarray(turn, np.uint32) + 1)


def uniforms(words: Array, shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """On (0, 1): the middles of equal cells, so never 0, whose logarithm is infinite."""
    kind = jnp.finfo(dtype)
    unsigned = np.dtype(f"uint{kind.bits}").type
    mantissa = _bits(words, shape, kind.bits) >> unsigned(kind.bits - kind.nmant)
    one_to_two = jax.lax.bitcast_convert_type(mantissa | np.ones((), dtype).view(unsigned), dtype)
    # The barrier stops XLA from compiling the generator again into each use of its output.
    return jax.lax.optimization_barrier(one_to_two - (1 - kind.epsneg))


def generator(words: Array, *purpose: int) -> np.random.Generator:
    """NumPy's generator for a stream, and another for each purpose."""
    seed = np.random.SeedSequence(words.tolist(), spawn_key=purpose)
    return np.random.Generator(np.random.SFC64(seed))


def in_shares(
    fill: Callable[[np.random.Generator, np.ndarray], None],
    draws: np.ndarray,
    words: Array,
    step: int,
) -> None:
    """Fill in `draws` on a few cores. Each share has its own generator, whatever their number."""
    in_threads(lambda at: fill(generator(words, at.start), draws[at]), slices(len(draws), step))


def key_of(words: Array) -> jax.Array:
    """The key of a stream, for the samplers of `jax.random`."""
    return jax.random.wrap_key_data(jnp.asarray(words), impl="threefry2x32")


def quick_key(words: Array) -> jax.Array:
    """As `key_of`, on our Philox. On a CPU each use of Threefry is a loop to compile and run."""
    return jax.random.wrap_key_data(jnp.asarray(words), impl=_philox())


@functools.cache
def _philox() -> Hashable:
    from jax.extend.random import define_prng_impl

    def seed(number: Array) -> jax.Array:
        return jnp.asarray(seed_words(number))

    def split(words: Array, shape: tuple[int, ...]) -> jax.Array:
        return jax.lax.optimization_barrier(jnp.stack(word_pairs(words, shape), axis=-1))

    def bits(words: Array, width: int, shape: tuple[int, ...]) -> jax.Array:
        return jax.lax.optimization_barrier(jnp.asarray(_bits(branch(words, "bits"), shape, width)))

    def fold_in(words: Array, turn: int) -> jax.Array:
        return jnp.asarray(branch(words, "fold", turn))

    return define_prng_impl(
        key_shape=(2,), seed=seed, split=split, random_bits=bits, fold_in=fold_in, name="bayessurv"
    )


def _bits(words: Array, shape: tuple[int, ...], width: int) -> Array:
    unsigned = np.dtype(f"uint{width}").type
    bits, more = (part.astype(unsigned) for part in word_pairs(jnp.asarray(words), shape))
    return bits << unsigned(32) | more if width == 64 else bits
