"""How long `read_lifetimes` takes, as a ratio to pandas on the same file in the same run.

    python benchmarks/reading.py [ROWS]

Times are CPU seconds, the least of three. pandas reads the same columns, and validates nothing.
Memory is the rise in the peak of a new process, for three columns of a narrow and of a wide file.
"""

import functools
import gzip
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

import bayessurv as bs

NAMES = {"time": "time", "event": "event", "group": "arm"}
DATED = {"start": "first", "end": "last", "event": "event", "unit": "days"}
MEMORY = """
import sys, pandas, pyarrow.csv, pyarrow.compute, bayessurv as bs
def peak():
    return int(next(x for x in open("/proc/self/status") if "VmHWM" in x).split()[1]) >> 10
before = peak()
bs.read_lifetimes(sys.argv[1], "time", "event", group="arm")
print(peak() - before)
"""


def seconds(work):
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def cases(rows):
    """A name, the text, our arguments, and pandas'."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "time": random.exponential(500, rows).round(3),
            "event": random.integers(0, 2, rows),
            "arm": random.choice(["control", "treated"], rows),
        }
    )
    plain = frame.to_csv(index=False)
    yield "plain", plain.encode(), NAMES, {}
    yield "gzip", gzip.compress(plain.encode(), 1), NAMES, {"compression": "gzip"}
    european = plain.replace(",", ";").replace(".", ",").encode("utf-16")
    yield "1,5; in UTF-16", european, NAMES, {"sep": ";", "decimal": ",", "encoding": "utf-16"}
    quoted = plain.replace("control", '"a, b"').replace(",1,", ",dead,").replace(",0,", ",alive,")
    yield "quotes and words", quoted.encode(), NAMES, {}
    yield "60 unused columns", plain.replace("\n", ",7.25" * 60 + "\n").encode(), NAMES, {}
    first = np.datetime64("2015-01-01") + random.integers(0, 2000, rows)
    dates = {"first": first, "last": first + random.integers(0, 900, rows), "event": frame["event"]}
    dated = pd.DataFrame(dates).to_csv(index=False).encode()
    yield "dates", dated, DATED, {"parse_dates": ["first", "last"]}
    yield "notes on two lines", plain.replace("\n", ',"a\nb"\n').encode(), NAMES, {}


def main(rows, path):
    for name, content, ours, theirs in cases(rows):
        path.write_bytes(content)
        used = [title for role, title in ours.items() if role != "unit"]
        mine = seconds(functools.partial(bs.read_lifetimes, path, **ours))
        peer = seconds(functools.partial(pd.read_csv, path, usecols=used, **theirs))
        line = f"{name:20} {mine:6.2f} s {mine / peer:5.1f} x pandas"
        if name in ("plain", "60 unused columns") and sys.platform == "linux":
            peak = subprocess.check_output([sys.executable, "-c", MEMORY, path], text=True)
            line += f"   {peak.strip()} MB for a file of {len(content) >> 20} MB"
        print(line, flush=True)
    book = openpyxl.Workbook()
    for row in (["time"], [1], [2]):
        book.active.append(row)
    book.active["Z200000"].number_format = "0.00"
    book.save(path)
    mine = seconds(functools.partial(bs.read_lifetimes, path))
    peer = seconds(functools.partial(pd.read_excel, path))
    print(f"{'xlsx, Z200000 styled':20} {mine:6.3f} s {mine / peer:5.2f} x pandas")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 10**6, Path(folder) / "data")
