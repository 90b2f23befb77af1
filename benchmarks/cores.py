"""Keeping a process on one core. JAX sizes its thread pool once, so do it before JAX computes."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

PINNABLE = hasattr(os, "sched_setaffinity")
CORES = sorted(os.sched_getaffinity(0)) if PINNABLE else list(range(os.cpu_count()))


def pin(*cores):
    if PINNABLE:
        # Every thread, in case a library has started some already.
        for thread in Path("/proc/self/task").iterdir():
            os.sched_setaffinity(int(thread.name), cores)


def in_new_process(cores, function, *arguments):
    """Return `function(*arguments)` from a fresh interpreter that has only these cores."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), pin, (*cores,)) as pool:
        return pool.submit(function, *arguments).result()


def one_process_a_core():
    context = multiprocessing.get_context("spawn")
    free = context.SimpleQueue()
    for core in CORES:
        free.put(core)
    return ProcessPoolExecutor(len(CORES), context, _take, (free,))


def _take(free):
    pin(free.get())
