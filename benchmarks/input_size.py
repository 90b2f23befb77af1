"""Time and peak memory of reading a log and bringing it to steps, against its size.

Run from the repository's root: python -m benchmarks.input_size
"""

import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from bayestc.circuits import _log
from bayestc.tables import TableFormat
from benchmarks.scoring import print_table

STEPS = 36_500


def peak_gb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def write(sections, folder):
    names = [f"S{i}" for i in range(sections)]
    values = np.random.default_rng(0).normal(0.45, 0.01, (STEPS, sections)).round(4)
    times = pd.date_range("2024-01-01", periods=STEPS, freq="1728s", tz="UTC", name="time")
    currents = pd.DataFrame(values, times, names)
    currents.to_parquet(folder / "log.parquet")
    pyarrow.csv.write_csv(pa.table(currents), folder / "log.csv")
    return pd.DataFrame({"section": names, "track": names, "area": names, "threshold": 0.25})


def read(path, layout):
    before, start = peak_gb(), time.perf_counter()
    log = _log.read_log(path, layout, TableFormat(), [], 73, 120)
    sections = list(_log.new_sections(log.layout, 0).values())
    _log.sample_sections(sections, log.readings, log.clock, range(log.count))
    return {
        "File": path.suffix[1:],
        "Sections": len(layout),
        "Seconds": f"{time.perf_counter() - start:.1f}",
        "Added memory, GB": f"{peak_gb() - before:.2f}",
    }


def main():
    rows, context = [], multiprocessing.get_context("spawn")
    # A new process for each task, since a peak never comes down.
    with (
        tempfile.TemporaryDirectory() as scratch,
        ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
    ):
        for sections in (90, 900):
            layout = pool.submit(write, sections, Path(scratch)).result()
            rows += [
                pool.submit(read, Path(scratch) / name, layout).result()
                for name in ("log.parquet", "log.csv")
            ]
    print_table("Reading two years at 50 steps a day", rows)


if __name__ == "__main__":
    main()
