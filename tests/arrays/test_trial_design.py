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
    # By quadrature, the z-test has restricted means of 12.98 and 16.29, with standard errors of
    # 0.877 and 0.870, and so a power of 0.764.
    for (value, error), expected in zip(found, (0.025, 0.764, 0), strict=True):
        assert abs(float(value) - expected) < 4.5 * float(error)
