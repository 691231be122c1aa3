import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest


def run_all(devices, *argument_lists):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, Path(__file__).with_name("sharded_program.py")]
    running = [subprocess.Popen(command + a, env=environment) for a in argument_lists]
    try:
        assert [process.wait(timeout=300) for process in running] == [0] * len(running)
    finally:
        for process in running:
            process.kill()


@pytest.mark.long
def test_a_sharded_batch_stays_sharded_and_chains_run_one_to_a_device():
    run_all(4, [])


@pytest.mark.long
def test_two_processes_on_loopback():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    run_all(2, [address, "0"], [address, "1"])
