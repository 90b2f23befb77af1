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
from bayestc.circuits import _feed, _job, _status, _stream
from bayestc.cli import _app
from benchmarks.cores import CORES, pin
from benchmarks.scoring import print_table
from benchmarks.speed.timing import clocked, row

AREAS = 30
STEPS = {
    "Reading and sampling": [(_feed.Feed, "read"), (_job, "sample_sections")],
    "Fitting": [(_stream.Stream, "_learn_due")],
    "Filtering and naming": [(_stream.Stream, "_stretch")],
    "Forecasting": [(_status, "lives"), (_status, "prognosis")],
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
            result, taken = clocked(lambda: [function(*args, **kwargs)])
            seconds[step] += taken
            return result[0]

        return call

    with contextlib.ExitStack() as stack:
        for step, places in STEPS.items():
            for owner, name in places:
                stack.enter_context(
                    mock.patch.object(owner, name, timed(step, getattr(owner, name)))
                )
        yield seconds


def command(folder, cores, out):
    """Return the status and the seconds of one run."""
    pin(*cores)
    tables = [
        folder / "currents.parquet",
        "--layout",
        folder / "layout.csv",
        "--rain",
        folder / "rain.parquet",
    ]
    start = time.perf_counter()
    done = CliRunner().invoke(
        _app,
        ["circuits", "monitor", *map(str, tables), "--out", str(folder / out)],
        catch_exceptions=False,
    )
    assert done.exit_code == 0, done.output
    return pd.read_csv(folder / out / "status.csv"), time.perf_counter() - start


def rows():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        jax.config.update("jax_compilation_cache_dir", str(folder / "cache"))
        circuits.simulate(areas=AREAS, seed=0).save(folder)
        _, cold = command(folder, CORES[:2], "cold")
        status, both = command(folder, CORES[:2], "two")
        with profiled() as seconds:
            again, one = command(folder, CORES[:1], "one")
    pd.testing.assert_frame_equal(status, again)
    seconds["All else"] = one - seconds.total()
    shares = [
        {"Step": step, "Share": f"{100 * taken / one:.1f} %"} for step, taken in seconds.items()
    ]
    print_table(f"`monitor` on one core: {3 * AREAS} sections, two years", shares)
    yield row("`monitor` on two cores", "One core", one, both, max(cold - both, 0), 1.6)
