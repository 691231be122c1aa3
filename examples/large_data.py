"""Data too large for memory: count a file chunk by chunk, or let a dataframe engine count it."""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import bayessurv as bs

tests = bs.simulate(bs.Weibull(1.5, 400), 500_000, censoring=bs.Exponential(1 / 900), seed=0)
rows = pa.table({"days": np.ceil(tests.time), "failed": tests.event})

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "fleet.parquet"
    pq.write_table(rows, path)
    # Risk tables add, and hold one row for each distinct time.
    with pq.ParquetFile(path) as file:
        chunks = (pa.table(chunk) for chunk in file.iter_batches(batch_size=100_000))
        table = sum(bs.risk_table(bs.Lifetimes.from_frame(c, "days", "failed")) for c in chunks)

# Any engine's GROUP BY does the same job: its counts are weights.
counts = rows.group_by(["days", "failed"]).aggregate([([], "count_all")])
counted = bs.Lifetimes.from_frame(counts, "days", "failed", weights="count_all")

medians = [bs.kaplan_meier(source).median() for source in (table, counted)]
print("Median by chunks and by counts:", *medians)
print(bs.GammaProcess().posterior(table))
