"""The example that designs a trial, as two processes of two devices each."""

import os
import re
import socket
import subprocess
import sys

import pytest

from tests.support import ROOT


@pytest.mark.long
def test_the_trial_design_in_two_processes_on_loopback():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    settings = {"JAX_COORDINATOR_ADDRESS": address, "JAX_COORDINATOR_BIND_ADDRESS": address}
    settings |= {
        "JAX_NUM_CPU_DEVICES": "2",
        "JAX_PLATFORMS": "cpu",
        "PROCESSES": "2",
        "TRIALS": "700",
    }
    command = [sys.executable, ROOT / "examples" / "trial_design.py"]
    running = [
        subprocess.Popen(
            command,
            env=os.environ | settings | {"PROCESS": process},
            stdout=subprocess.PIPE,
            text=True,
        )
        for process in "01"
    ]
    try:
        first, second = (process.communicate(timeout=300)[0] for process in running)
    finally:
        for process in running:
            process.kill()
    assert [process.returncode for process in running] == [0, 0]
    assert "Power" not in second
    found = re.findall(r": (\S+) \(s.e. (\S+)\)", first)
    # The power of the z-test on exponential arms' restricted means, 12.98 and 16.30, with
    # standard deviations of 8.24 and 8.34 that withdrawals raise by about 3%.
    for (value, error), expected in zip(found, (0.025, 0.78, 0), strict=True):
        assert abs(float(value) - expected) < 4.5 * float(error)
