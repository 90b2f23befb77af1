"""The whole `monitor` command on two cores and on one, and the share of each of its steps."""

import collections
import contextlib
import functools
import tempfile
import time
from pathlib import Path
from unittest import mock

import jax
import pandas as pd
from typer.testing import CliRunner

from bayestc import circuits, report
from bayestc.circuits.data import LogSource
from bayestc.circuits.forecast import Forecaster
from bayestc.circuits.pipeline import GroupStepper, _run_group, _stepper
from bayestc.cli import _app
from benchmarks.cores import CORES, in_new_process
from benchmarks.scoring import print_table
from benchmarks.speed.timing import clocked, row

AREAS = 30
STEPS = {
    "Reading and sampling": [(LogSource, "read"), (_stepper, "sample_sections")],
    "Fitting": [(GroupStepper, "_learn_due")],
    "Filtering and naming": [(GroupStepper, "_take_steps")],
    "Forecasting": [
        (_run_group, "forecast_lives"),
        (_run_group, "forecast_starts"),
        (Forecaster, "prognosis"),
    ],
    "Writing results and state": [(circuits.MonitorResult, "save"), (circuits.Monitor, "save")],
    "The report": [(report, "write_circuits_report")],
}


@contextlib.contextmanager
def profiled():
    """Yield the seconds in each step."""
    seconds = collections.Counter()

    def timed(step, function):
        @functools.wraps(function)
        def call(*args, **kwargs):
            start = time.perf_counter()
            result = function(*args, **kwargs)
            seconds[step] += time.perf_counter() - start
            return result

        return call

    with contextlib.ExitStack() as stack:
        for step, places in STEPS.items():
            for owner, name in places:
                stack.enter_context(
                    mock.patch.object(owner, name, timed(step, getattr(owner, name)))
                )
        yield seconds


def command(folder):
    """Return the status and the seconds of one run."""
    files = ["--layout", folder / "layout.csv", "--rain", folder / "rain.parquet"]
    words = ["circuits", "monitor", folder / "currents.parquet", *files, "--out", folder / "out"]
    done, seconds = clocked(lambda: [CliRunner().invoke(_app, list(map(str, words)))])
    assert done[0].exit_code == 0, done[0].output
    return pd.read_csv(folder / "out" / "status.csv"), seconds


def measure(folder):
    """Return the status, the seconds and their profile, after a small run that compiles all."""
    jax.config.update("jax_compilation_cache_dir", str(folder / "cache"))
    _, compiling = command(folder / "small")
    with profiled() as profile:
        return *command(folder / "large"), profile, compiling


def rows():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        circuits.simulate(areas=2, days=200, ongoing=True).save(folder / "small")
        circuits.simulate(areas=AREAS).save(folder / "large")
        status, both, _, compiling = in_new_process(CORES[:2], measure, folder)
        again, one, profile, _ = in_new_process(CORES[:1], measure, folder)
    pd.testing.assert_frame_equal(status, again, rtol=1e-4)
    profile["All else"] = one - profile.total()
    shares = [{"Step": step, "Share": f"{taken / one:.1%}"} for step, taken in profile.items()]
    print_table(f"`monitor` on one core: {3 * AREAS} sections, two years", shares)
    yield row("`monitor` on two cores", "One core", one, both, compiling, 1.6)
