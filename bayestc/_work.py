"""Running the steps of a pipeline: in float64, on every core, with progress."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax

T = TypeVar("T")
R = TypeVar("R")

# Called with the name of a task, the work done so far and the total.
Progress = Callable[[str, float, float], None]


def counter(progress: Progress | None, task: str, total: float) -> Callable[[float], None]:
    """Return a function that adds to the work done on a task, from any thread."""
    done = 0.0

    def add(amount: float) -> None:
        nonlocal done
        done += amount
        if progress is not None and total > 0:
            progress(task, done, total)

    add(0)
    return add


def unwatched(amount: float) -> None:
    """Take the place of a counter where no one can see it."""


def core_count() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parallel_map(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Return `function` of each item, in float64, on a thread for each core.

    Compiled code releases the interpreter's lock, and one scan uses one core.
    """

    def run(item: T) -> R:
        with jax.enable_x64(True):
            return function(item)

    pool = ThreadPoolExecutor(core_count())
    try:
        return list(pool.map(run, items))
    finally:
        pool.shutdown(cancel_futures=True)
