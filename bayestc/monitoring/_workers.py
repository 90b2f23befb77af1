"""Where a pipeline's tasks run: on this machine's cores, or on a Dask cluster."""

import collections
import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, Literal, NamedTuple, TypeVar

import jax
from threadpoolctl import threadpool_limits

from bayestc import InputError
from bayestc.monitoring._cluster import open_cluster
from bayestc.runtime import core_count, guard_compilation_cache

T = TypeVar("T")
R = TypeVar("R")
Device = Literal["auto", "cpu", "gpu"]

# Tasks handed out for each thread: enough that none waits, few enough that memory stays flat.
_TASKS_PER_THREAD = 3


class Workers(NamedTuple):
    """The threads of this machine or of a cluster, which `open_workers` gives.

    Attributes:
        executor: Takes the tasks.
        threads: Returns how many tasks run at once, which changes as workers join and leave.
        device: The kind of device that tasks compute on.
        on_gpu: Whether that is an accelerator, which wants larger batches.
        remote: Whether tasks are pickled and sent to other processes.
        result: Waits for a task, and returns its result.
    """

    executor: Executor
    threads: Callable[[], int]
    device: Device
    on_gpu: bool
    remote: bool
    result: Callable[[Future[Any]], Any] = Future.result

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """Yield `function` of each item in order, in float64, taking the devices in turn."""
        pending: collections.deque[Future[R]] = collections.deque()
        try:
            for turn, item in enumerate(items):
                call = functools.partial(_run, function, item, self.device, turn)
                pending.append(self.executor.submit(_call, call, self.remote))
                while len(pending) >= _TASKS_PER_THREAD * max(self.threads(), 1):
                    yield self.result(pending.popleft())
            while pending:
                yield self.result(pending.popleft())
        finally:
            for future in pending:
                future.cancel()


@contextlib.contextmanager
def open_workers(scheduler: Any = None, device: Device = "auto") -> Iterator[Workers]:
    """Yield local threads, or the workers of a Dask scheduler, given by address or client.

    Raises:
        InputError: If there is no such device or scheduler, Dask is not installed, or the scheduler
            or a worker lacks this release of bayestc.
        ClusterError: If the scheduler or all workers go, or one task ends several workers.
    """
    if device not in ("auto", "cpu", "gpu"):
        raise InputError(f"the device must be 'auto', 'cpu' or 'gpu', not {device!r}")
    if scheduler is None:
        on_gpu = _devices(device)[0].platform != "cpu"
        # Every core has a task of its own, so threads inside NumPy would only wait on each other.
        with threadpool_limits(1, "blas"), ThreadPoolExecutor(core_count()) as pool:
            yield Workers(
                executor=pool, threads=core_count, device=device, on_gpu=on_gpu, remote=False
            )
        return
    with open_cluster(scheduler) as cluster:
        yield Workers(
            executor=cluster,
            threads=cluster.threads,
            device=device,
            on_gpu=device == "gpu",
            remote=True,
            result=cluster.result,
        )


def _devices(device: Device) -> list[Any]:
    try:
        return jax.local_devices(backend=None if device == "auto" else device)
    except RuntimeError:
        raise InputError(
            f"JAX finds no {device.upper()} here. For a GPU, install bayestc with its `cuda` "
            "extra and check the driver"
        ) from None


def _call(task: Callable[[], R], remote: bool) -> R:
    """Dask would take a tuple among a task's arguments apart, but leaves a callable whole."""
    if remote:
        guard_compilation_cache()
    return task()


def _run(function: Callable[[T], R], item: T, device: Device, turn: int) -> R:
    devices = _devices(device)
    with jax.enable_x64(True), jax.default_device(devices[turn % len(devices)]):
        return function(item)
