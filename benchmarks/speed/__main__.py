"""Print the table of speeds: each task against a baseline, after compilation, results checked.

Run from the repository's root: python -m benchmarks.speed [PART ...] [--device gpu]
"""

import argparse
import os
import platform
from importlib.metadata import version

from benchmarks.cores import CORES, in_new_process
from benchmarks.scoring import print_table
from benchmarks.speed import run_part

PARTS = "imm", "likelihood", "nuts", "life", "monitor"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--device", choices=["cpu", "gpu"], default="cpu")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}")
    # A cache would hide the compile times.
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    os.environ["JAX_ENABLE_X64"] = "1"
    os.environ["JAX_PLATFORMS"] = "cuda,cpu" if options.device == "gpu" else "cpu"
    rows = []
    for name in options.parts or PARTS:
        cores = CORES if name in ("nuts", "monitor") else CORES[:1]
        rows += in_new_process(cores, run_part, name)
    stack = f"Python {platform.python_version()}, JAX {version('jax')}, {platform.machine()}"
    print_table(f"Speed in float64 on the {options.device.upper()}: {stack}", rows)


if __name__ == "__main__":
    main()
