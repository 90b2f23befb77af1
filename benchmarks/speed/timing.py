"""Timing that a busy machine distorts as little as may be, and the rows of the table."""

import time
from typing import Any, NamedTuple

import jax


class Timed(NamedTuple):
    result: Any
    seconds: float
    compiling: float


def race(*calls, rounds=5, clock=time.perf_counter):
    """Time calls in turn, so that all see the same machine, and keep the best warm run of each."""
    runs = [[clocked(call, clock) for call in calls] for _ in range(1 + rounds)]
    timed = []
    for (result, first), *warm in zip(*runs, strict=True):
        best = min(seconds for _, seconds in warm)
        timed.append(Timed(result, best, max(first - best, 0)))
    return timed


def clocked(call, clock=time.perf_counter):
    start = clock()
    return jax.block_until_ready(call()), clock() - start


def row(task, baseline, slow, fast, compiling=None, target=None):
    """Return a row of the table, from the seconds that the baseline and bayestc take."""
    missed = ", missed" if target and slow / fast < target else ""
    return {
        "Task": task,
        "Baseline": baseline,
        "Its time": duration(slow),
        "bayestc": duration(fast),
        "Ratio": f"{slow / fast:,.{2 if slow < 3 * fast else 1 if slow < 30 * fast else 0}f}",
        "Target": f"{target:g}{missed}" if target else "",
        "Compile": "" if compiling is None else f"{compiling:.1f} s",
    }


def duration(seconds):
    scale, unit = next(
        s for s in [(1, "s"), (1e3, "ms"), (1e6, "µs")] if seconds * s[0] >= 1 or s[0] == 1e6
    )
    return f"{seconds * scale:.3g} {unit}"
