"""Keeping a process on one core. JAX sizes its thread pool once, so do it before JAX computes."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

PINNABLE = hasattr(os, "sched_setaffinity")
CORES = sorted(os.sched_getaffinity(0)) if PINNABLE else list(range(os.cpu_count()))


def pin(core):
    if PINNABLE:
        os.sched_setaffinity(0, {core})


def one_process_a_core():
    context = multiprocessing.get_context("spawn")
    free = context.SimpleQueue()
    for core in CORES:
        free.put(core)
    return ProcessPoolExecutor(len(CORES), context, _take, (free,))


def _take(free):
    pin(free.get())
