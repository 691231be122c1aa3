"""The Philox 4x32-10 generator (Salmon et al. 2011), about four times Threefry's speed on a CPU.

JAX has one too, but in JAX 0.10 it does not compile for a sharded batch, and its output differs
between versions.
"""

import math

import jax
import numpy as np

from bayessurv.arrays.boundary import Array, namespace, on_device

_MULTIPLIERS = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_KEY_STEPS = np.uint32(0x9E3779B9), np.uint32(0xBB67AE85)


def block(key: Array, counter: tuple[Array, ...]) -> tuple[Array, ...]:
    """Four random uint32 words from a key of two and a counter of four."""
    (k0, k1), (x0, x1, x2, x3) = key, counter
    for _ in range(10):
        with jax.enable_x64(True):
            high0, low0 = _halves(x0.astype(np.uint64) * _MULTIPLIERS[0])
            high1, low1 = _halves(x2.astype(np.uint64) * _MULTIPLIERS[1])
        x0, x1, x2, x3 = high1 ^ x1 ^ k0, low1, high0 ^ x3 ^ k1, low0
        k0, k1 = k0 + _KEY_STEPS[0], k1 + _KEY_STEPS[1]
    return x0, x1, x2, x3


def word_pairs(key: Array, shape: tuple[int, ...]) -> tuple[Array, ...]:
    """64 random bits for each entry, as two arrays of uint32: in NumPy for a NumPy key."""
    return (_compiled_pairs if on_device(key) else _pairs)(key, shape)


def _pairs(key: Array, shape: tuple[int, ...]) -> tuple[Array, ...]:
    xp = namespace(key)
    with jax.enable_x64(True):
        high, low = _halves(xp.arange(math.prod(shape), dtype=np.uint64).reshape(shape))
    return block(key, (low, high, xp.zeros_like(low), xp.zeros_like(low)))[:2]


_compiled_pairs = jax.jit(_pairs, static_argnames="shape")


def _halves(wide: Array) -> tuple[Array, Array]:
    return (wide >> np.uint64(32)).astype(np.uint32), wide.astype(np.uint32)
