"""Running tasks in float64, on a thread for each core."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def core_count() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parallel_map(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Return `function` of each item, in float64, on a thread for each core.

    Compiled code releases the interpreter's lock, and one scan uses one core.
    """
    # Not at the top, since `bayestc --help` imports this package.
    import jax

    def run(item: T) -> R:
        with jax.enable_x64(True):
            return function(item)

    pool = ThreadPoolExecutor(core_count())
    try:
        return list(pool.map(run, items))
    finally:
        pool.shutdown(cancel_futures=True)
