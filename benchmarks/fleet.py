"""Time, peak memory and compilations of `monitor` against the size of a fleet.

Run from the repository's root: python -m benchmarks.fleet [SECTIONS ...] [--csv]
"""

import argparse
import itertools
import os
import resource
import tempfile
import time
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.cores import CORES, in_new_process
from benchmarks.scoring import print_table

# The sections on each track of ten areas, which make 100 together.
AREAS = [[1], [1, 1], [2, 1], [2, 1], [2, 2], [3, 3], [4, 3], [6, 6], [8, 7, 7], [20, 20]]
NIGHT = 50
# Shorter compilations are of single array operations.
WORTH_COUNTING_SECONDS = 0.5


def write(sections, folder, kind):
    """Write two years of a fleet in one file, and the next day in another."""
    from bayestc import circuits

    parts = []
    for i, tracks in zip(range(sections // 10), itertools.cycle(AREAS)):
        # The areas of a simulation take the six states in turn.
        network = circuits.simulate(areas=1 + i % 6, tracks=tracks, days=731, seed=i)
        area = network.layout["area"].iloc[-1]
        layout = network.layout[network.layout["area"] == area]
        currents = network.currents.set_index("time")[layout["section"]].add_prefix(f"{i}/")
        layout = layout.assign(section=currents.columns, area=f"area {i}")
        parts.append((currents, network.rain.set_index("time")[area].rename(f"area {i}"), layout))
    currents, rain, layout = zip(*parts, strict=True)
    pd.concat(layout).to_csv(folder / "layout.csv", index=False)
    for name, frames in (("currents", currents), ("rain", rain)):
        frame = pd.concat(frames, axis=1)
        for run, rows in (("first", frame[:-NIGHT]), ("night", frame[-NIGHT:])):
            path = folder / f"{run}-{name}.{kind}"
            rows.to_parquet(path) if kind == "parquet" else pyarrow.csv.write_csv(
                pa.table(rows), path
            )


def monitor(folder, run, kind, *flags):
    """Return the seconds, peak memory and compilations of one command."""
    start, compilations = time.perf_counter(), []
    import jax
    from typer.testing import CliRunner

    from bayestc.cli import _app

    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: compilations.append(seconds * ("backend_compile" in event))
    )
    currents, rain = (str(folder / f"{run}-{name}.{kind}") for name in ("currents", "rain"))
    files = ["--layout", str(folder / "layout.csv"), "--rain", rain, "--out", str(folder / "out")]
    done = CliRunner().invoke(
        _app, ["circuits", "monitor", currents, *files, *flags], catch_exceptions=False
    )
    assert done.exit_code == 0, done.output
    return {
        "Seconds": f"{time.perf_counter() - start:.0f}",
        "Peak, GB": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9:.2f}",
        "Compilations": sum(seconds > WORTH_COUNTING_SECONDS for seconds in compilations),
        **{
            f"{name}, MB": f"{(folder / 'out' / name).stat().st_size / 1e6:.0f}"
            for name in ("history.nc", "state.npz")
        },
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", type=int, default=[100, 1000], help="in hundreds")
    parser.add_argument("--csv", action="store_true", help="instead of Parquet")
    options = parser.parse_args()
    rows, kind = [], "csv" if options.csv else "parquet"
    for sections in options.sections:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            # An empty cache for the first run, which the night then finds filled.
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder / "cache")
            os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
            # A new process for each task, since a peak never comes down.
            in_new_process(CORES, write, sections, folder, kind)
            runs = {"First": ("first", kind), "A night": ("night", kind, "--resume")}
            for label, arguments in runs.items():
                measured = in_new_process(CORES, monitor, folder, *arguments)
                rows.append({"Sections": sections, "Run": label, **measured})
    print_table(f"Two years at 50 steps a day from {kind}, on {len(CORES)} cores", rows)


if __name__ == "__main__":
    main()
