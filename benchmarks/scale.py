"""Time and peak memory of the `monitor` command against the size of its input.

Run from the repository's root: python -m benchmarks.scale [--areas 30 300]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.scoring import print_table

STEPS_A_NIGHT = 50


def command(*arguments):
    """Return the seconds and the peak gigabytes of a `bayestc circuits` command."""
    start = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, "-m", "bayestc", "circuits", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 2**20


def measure(folder, areas, days):
    command("simulate", "--out", folder, "--areas", areas, "--days", days)
    currents = pd.read_parquet(folder / "currents.parquet")
    currents[:-STEPS_A_NIGHT].to_parquet(folder / "past.parquet")
    currents[-STEPS_A_NIGHT:].to_parquet(folder / "night.parquet")
    rest = (
        "--layout",
        folder / "layout.csv",
        "--rain",
        folder / "rain.parquet",
        "--out",
        folder / "out",
    )
    first, peak = command("monitor", folder / "past.parquet", *rest)
    night, _ = command("monitor", folder / "night.parquet", *rest, "--resume")
    return {
        "Sections": currents.shape[1] - 1,
        "Days": days,
        "First run, s": f"{first:.0f}",
        "Peak, GB": f"{peak:.1f}",
        "One night, s": f"{night:.0f}",
        "State, MB": f"{(folder / 'out' / 'state.npz').stat().st_size / 1e6:.1f}",
        "History, MB": f"{(folder / 'out' / 'history.nc').stat().st_size / 1e6:.0f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--areas", type=int, nargs="+", default=[30, 300])
    with tempfile.TemporaryDirectory() as scratch:
        rows = [measure(Path(scratch) / str(n), n, 730) for n in parser.parse_args().areas]
    print_table("The monitor command on two years at 50 steps a day", rows)


if __name__ == "__main__":
    main()
