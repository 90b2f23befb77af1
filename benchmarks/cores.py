"""Keeping a process on one core. JAX sizes its thread pool once, so do it before JAX computes."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

PINNABLE = hasattr(os, "sched_setaffinity")
CORES = sorted(os.sched_getaffinity(0)) if PINNABLE else list(range(os.cpu_count()))


def pin(*cores):
    if PINNABLE:
        os.sched_setaffinity(0, cores)


def in_new_process(cores, function, *arguments):
    """Return `function(*arguments)` from a fresh interpreter that has only these cores."""
    # It inherits them, so that every library sizes its threads to suit.
    pin(*cores)
    try:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(function, *arguments).result()
    finally:
        pin(*CORES)


def one_process_a_core():
    context = multiprocessing.get_context("spawn")
    free = context.SimpleQueue()
    for core in CORES:
        free.put(core)
    return ProcessPoolExecutor(len(CORES), context, _take, (free,))


def _take(free):
    pin(free.get())
