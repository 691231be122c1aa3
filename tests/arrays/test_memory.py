import math
from types import SimpleNamespace

import jax
import pytest

from bayessurv.arrays import memory


@pytest.mark.parametrize(
    ("groups", "files", "limit"),
    [
        ("0::/", {"memory.max": "2000"}, 2000),
        ("0::/job/step", {"job/memory.max": "3000", "job/step/memory.max": "max"}, 3000),
        ("4:cpu:/a\n3:memory:/docker/a", {"memory/memory.limit_in_bytes": "4000"}, 4000),
        ("0::/", {"memory.max": "max"}, math.inf),
        ("", {}, math.inf),
    ],
)
def test_the_limit_of_a_container_is_read(tmp_path, groups, files, limit):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory._container_memory(tmp_path) == limit


def test_the_guard_names_the_limit_that_binds(monkeypatch):
    monkeypatch.setattr(memory, "_container_memory", lambda: 2e8)
    monkeypatch.setattr(memory, "device_memory", lambda: 1e8 / jax.device_count())
    memory.require_memory((10**7,), "It", "Ask for less.")
    with pytest.raises(memory.TooLargeError, match=r"this container has 0\.2 GB"):
        memory.require_memory((2, 10**7), "It", "Ask for less.")
    with pytest.raises(memory.TooLargeError, match=r"this device has 0\.1 GB"):
        memory.require_memory((10**7,), "It", "Ask for less.", on_device=True)


def test_blocks_grow_with_the_memory_of_an_accelerator(monkeypatch):
    card = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 12e9})
    monkeypatch.setattr(jax, "local_devices", lambda: [card])
    monkeypatch.setattr(memory, "device_memory", memory.device_memory.__wrapped__)
    assert memory.block_numbers() == 2**22
