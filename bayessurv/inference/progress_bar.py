"""Showing how far a run of NUTS has come."""

import contextlib
import functools
import sys
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

import jax
from jax import lax

from bayessurv.arrays.progress import is_watched

if TYPE_CHECKING:
    from numpyro.infer import NUTS
    from numpyro.infer.hmc import HMCState

_TICKS_A_CHAIN = 50


def wanted(progress: bool | None) -> bool:
    """A program without a console, such as pythonw, has no standard error to show a bar on."""
    if sys.stderr is None:
        return False
    return is_watched() if progress is None else progress


@contextlib.contextmanager
def across_devices(kernel: "NUTS", chains: int, steps: int) -> Iterator[None]:
    """Make the kernel report to one bar for all chains.

    NumPyro's own bar for parallel chains passes integers through a callback, whose thread lies
    outside any float64 scope and so returns the wrong type. This callback passes nothing.
    """
    from tqdm.auto import tqdm

    stride, lock, sample = max(steps // _TICKS_A_CHAIN, 1), threading.Lock(), kernel.sample

    def tick() -> None:
        with lock:
            bar.update(stride)

    def sample_and_tick(state: "HMCState", args: tuple, kwargs: dict) -> "HMCState":
        state = sample(state, args, kwargs)
        lax.cond(state.i % stride == 0, functools.partial(jax.debug.callback, tick), lambda: None)
        return state

    vars(kernel)["sample"] = sample_and_tick
    with tqdm(total=chains * steps, desc=f"{chains} chains") as bar:
        yield
        jax.effects_barrier()
        bar.update(bar.total - bar.n)
