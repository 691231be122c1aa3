"""How much memory there is, and how much of it one block of a loop should take."""

import functools
import math
import os
from pathlib import Path

import jax

_CACHE_NUMBERS = 2**16
# A block has a few dozen temporaries of its own size, and must leave room for the result.
_DEVICE_SHARE = 1 / 256
_SMALLEST_ACCELERATOR = 2.0**32  # Bytes, for a device that does not say.


class TooLargeError(MemoryError, ValueError):
    """The result of a request would not fit in memory."""


def block_numbers() -> int:
    """The working numbers in one block of a loop: a power of 2.

    A CPU is fastest when a block stays in its cache. An accelerator pays a launch for each turn of
    a loop, so there a block takes a share of the device's memory.
    """
    device = device_memory()
    if device is None:
        return _CACHE_NUMBERS
    return 1 << int(math.log2(device * _DEVICE_SHARE / 8))


def require_memory(
    shape: tuple[int, ...], what: str, way_out: str, on_device: bool = False
) -> None:
    """Refuse a float64 result of this shape if it and one working copy would not fit.

    `on_device` says that the result stays on the accelerator, if there is one.
    """
    limit, holder = min((_machine_memory(), "machine"), (_container_memory(), "container"))
    if on_device and (device := device_memory()) is not None:
        limit, holder = device * jax.device_count(), "device"
    needed = 8.0 * math.prod(map(float, shape))
    if 2 * needed > limit:
        size = " × ".join(f"{length:,}" for length in shape)
        raise TooLargeError(
            f"{what} would be {size} numbers, {needed / 1e9:,.1f} GB, and needs twice that to "
            f"build; this {holder} has {limit / 1e9:,.1f} GB of memory. {way_out}"
        )


@functools.cache
def device_memory() -> float | None:
    """The bytes that JAX may use on one accelerator; None on a CPU."""
    device = jax.local_devices()[0]
    if device.platform == "cpu":
        return None
    return float((device.memory_stats() or {}).get("bytes_limit", _SMALLEST_ACCELERATOR))


@functools.cache
def _machine_memory() -> float:
    try:
        return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError):  # Windows has no sysconf.
        return math.inf


@functools.cache
def _container_memory(root: Path = Path("/")) -> float:
    """The least limit of this process's control groups and their ancestors, in version 1 or 2."""
    mount, limits = root / "sys/fs/cgroup", []
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:
                limits.append(_text(mount / folder / "memory.max"))
            elif "memory" in controllers.split(","):
                limits.append(_text(mount / "memory" / folder / "memory.limit_in_bytes"))
    return min((float(limit) for limit in limits if limit.isdigit()), default=math.inf)


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
