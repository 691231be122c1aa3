"""Where NumPy meets JAX: precision, placement and padding.

NumPy in gives float64 NumPy out. JAX in gives JAX out, in the caller's precision.
"""

import contextlib
import functools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType
from typing import Annotated, Any, TypeAlias, TypeVar, overload

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing

from bayessurv.arrays.memory import TooLargeError as TooLargeError
from bayessurv.arrays.memory import require_memory as require_memory

Array: TypeAlias = np.ndarray | jax.Array
ArrayLike: TypeAlias = numpy.typing.ArrayLike | jax.Array
# Arrays with 0, 1 or 2 axes for one curve. In a kernel's signature they tell `each` which axes of
# an argument are its own, and so which are the batch's. A plain `Array` is shared by all.
Scalar: TypeAlias = Annotated[Array, 0]
Column: TypeAlias = Annotated[Array, 1]
Matrix: TypeAlias = Annotated[Array, 2]
Limits: TypeAlias = tuple[Array, Array]
T = TypeVar("T")
Item = TypeVar("Item")

# Off the round numbers, so that data sets of "about 1,000 rows" share one compilation.
_COARSE_SIZES = (1, 16, 144, 360, 1440, 3600, 7200, 14400, 36000, 72000, 144000, 360000)
_COARSE_LIMIT = 2**19
_MOST_THREADS = 4


def on_device(*trees: object) -> bool:
    """Whether any leaf is a JAX array or a tracer."""
    return any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees))


def on_host(*trees: object) -> bool:
    """Whether NumPy may do the work: the values are its own, and there is no accelerator."""
    return not on_device(*trees) and jax.default_backend() == "cpu"


def is_traced(*trees: object) -> bool:
    """Whether any leaf is a tracer, whose value cannot be read."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: object) -> ModuleType:
    """The array module that keeps these values where they are."""
    return jnp if on_device(*trees) else np


@overload
def to_host(tree: Array) -> np.ndarray: ...
@overload
def to_host(tree: T) -> T: ...
def to_host(tree: object) -> object:
    """Copy concrete leaves to NumPy, floats as float64."""

    if isinstance(tree, dict):  # JAX would sort the keys.
        return {name: to_host(value) for name, value in tree.items()}

    def fetch(leaf: Any) -> Any:
        if not isinstance(leaf, jax.Array):
            return leaf
        leaf = np.asarray(jax.device_get(leaf))
        return leaf.astype(np.float64) if _is_float(leaf) else leaf

    return jax.tree.map(fetch, tree)


@contextlib.contextmanager
def host_scope() -> Iterator[None]:
    """Compute now and in float64, whatever the global flag, even inside a caller's trace."""
    with jax.core.eval_context(), jax.enable_x64(True):
        yield


def run(kernel: Callable[..., T], *args: object, small: bool = False, **static: object) -> T:
    """Call a pure JAX kernel, compiled, on the side of the boundary where its input lives.

    `small` marks work so slight that compiling it well would cost more than it saves.
    """
    options = tuple(sorted(static.items()))
    if on_device(args):
        dtype = _precision(args)
        args = jax.tree.map(lambda x: x.astype(dtype) if _is_float(x) else x, args)
        return _compiled(kernel, options, False)(*args)
    with host_scope():
        return jax.tree.map(np.asarray, _compiled(kernel, options, small)(*args))


@functools.lru_cache(maxsize=1024)
def _compiled(kernel: Callable[..., Any], options: tuple, small: bool) -> Callable[..., Any]:
    def call(*args: Any) -> Any:
        if not is_traced(args):  # Under `jax.disable_jit`, NumPy input arrives as it is.
            args = jax.tree.map(jnp.asarray, args)
        return kernel(*args, **dict(options))

    call.__name__ = kernel.__name__
    return jax.jit(call, compiler_options=compiler_options(small) if small else None)


def compiler_options(small: bool) -> dict[str, bool | int]:
    """What shortens compilation on a CPU. For `small` work, even at some cost in running time."""
    options: dict[str, bool | int] = {}
    if jax.default_backend() == "cpu":
        if small:
            options["xla_backend_optimization_level"] = 0
        if jax.__version_info__ < (0, 11):
            options["xla_cpu_use_fusion_emitters"] = False
    return options


def slices(count: int, step: int) -> list[slice]:
    return [slice(start, start + step) for start in range(0, count, step)]


def in_threads(
    task: Callable[[Item], T], items: Sequence[Item], meanwhile: Callable[[], object] | None = None
) -> list[T]:
    """Share compiled tasks among a few cores, since XLA runs most of a loop on one.

    If there are threads to wait for, this one calls `meanwhile`: work to get out of the way early.
    """
    workers = min(os.cpu_count() or 1, _MOST_THREADS, len(items))
    if workers < 2 or jax.default_backend() != "cpu":
        return [task(item) for item in items]
    pool = ThreadPoolExecutor(workers)
    try:
        results = pool.map(task, items)
        if meanwhile is not None:
            meanwhile()
        return list(results)
    finally:
        pool.shutdown(cancel_futures=True)


def _is_float(leaf: object) -> bool:
    return hasattr(leaf, "dtype") and jnp.issubdtype(leaf.dtype, jnp.floating)


def _precision(args: object) -> np.dtype | type:
    floats = [x.dtype for x in jax.tree.leaves(args) if isinstance(x, jax.Array) and _is_float(x)]
    if not floats:
        return jnp.result_type(float)
    return np.float64 if np.dtype(np.float64) in floats else np.float32


def padded_size(size: int, copies: int = 1) -> int:
    """One of a few lengths that is at least `size`, so that compilations are shared.

    Small work is padded generously. Large work, `copies` rows of it, by at most an eighth.
    """
    for coarse in _COARSE_SIZES:
        if size <= coarse and coarse * copies <= _COARSE_LIMIT:
            return coarse
    step = 1 << max(size.bit_length() - 4, 0)
    return -(-size // step) * step


def pad_points(points: Array, copies: int = 1) -> Array:
    """Repeat the last of some NumPy points up to a padded length. JAX points stay as they are."""
    if on_device(points):
        return points
    extra = padded_size(points.size, copies) - points.size
    return np.concatenate([points, np.full(extra, points[-1] if points.size else 0.0)])


def aligned_empty(shape: tuple[int, ...], dtype: numpy.typing.DTypeLike = float) -> np.ndarray:
    """An array that XLA reads in place. It copies any that is not on a 64-byte boundary."""
    size = np.dtype(dtype).itemsize * math.prod(shape)
    memory = np.empty(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)
