"""A Dask cluster: reaching it, checking what it has installed, and noticing that it has gone."""

import asyncio
import concurrent.futures
import contextlib
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from typing import Any, TypeVar

import bayestc
from bayestc import ClusterError, InputError

R = TypeVar("R")

_POLL_SECONDS = 1
# A cluster that grows on demand has no worker until a batch queue grants it one.
_FIRST_WORKER_SECONDS = 600


class Cluster(Executor):
    """The workers of a Dask client. Nothing here waits for ever on a cluster that is gone.

    Args:
        client: A connected `distributed.Client`.
        patience: The seconds for which the scheduler may be silent, or all workers away.
    """

    def __init__(self, client: Any, patience: float) -> None:
        self._client, self._patience = client, patience
        self._address = client.scheduler.address
        self._executor = client.get_executor(pure=False)
        self._had_workers = False

    def submit(self, task: Callable[..., R], /, *arguments: Any, **keywords: Any) -> Future[R]:
        with self._scheduler_needed():
            return self._executor.submit(task, *arguments, **keywords)

    def threads(self) -> int:
        """Return how many tasks run at once."""
        with self._scheduler_needed():
            count = sum(self._client.sync(self._ask_threads).values())
        self._had_workers |= count > 0
        return count

    def result(self, future: Future[R]) -> R:
        """Wait for a task, for as long as there is a scheduler and a worker to run it."""
        empty_since = math.inf
        while not concurrent.futures.wait([future], _POLL_SECONDS).done:
            empty_since = math.inf if self.threads() else min(empty_since, time.monotonic())
            limit = self._patience if self._had_workers else _FIRST_WORKER_SECONDS
            if time.monotonic() - empty_since > limit:
                what = "lost all its workers, and has had" if self._had_workers else "has had"
                raise ClusterError(
                    f"the Dask scheduler at {self._address} {what} no worker for {limit:g} "
                    "seconds; start some and run again"
                )
        try:
            return future.result()
        except CancelledError as error:
            raise self._lost() from error
        except ImportError as error:
            raise ClusterError(
                f"the Dask scheduler at {self._address} and all its workers need bayestc "
                f"{bayestc.__version__} with its dependencies, but one reports: {error}"
            ) from error

    def check_versions(self) -> None:
        """Refuse a scheduler or worker without this release. Both unpack the tasks."""

        # This is sent whole, so that it also runs where bayestc is missing.
        def version() -> str:
            try:
                return __import__("bayestc").__version__
            except ImportError as error:
                return str(error)

        # First what cannot hang.
        self.threads()
        with self._scheduler_needed():
            found = {f"scheduler at {self._address}": self._client.run_on_scheduler(version)}
            workers = self._client.run(version, on_error="return")
        found |= {f"worker at {address}": answer for address, answer in workers.items()}
        for who, answer in found.items():
            # An `OSError` is from a worker that is leaving.
            if answer != bayestc.__version__ and not isinstance(answer, OSError):
                raise InputError(
                    f"the Dask {who} needs bayestc {bayestc.__version__}, but reports: {answer}"
                )

    async def _ask_threads(self) -> dict[str, int]:
        return await asyncio.wait_for(self._client.scheduler.ncores(), self._patience)

    @contextlib.contextmanager
    def _scheduler_needed(self) -> Iterator[None]:
        if self._client.status != "running":
            raise self._lost()
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise self._lost() from error
            raise

    def _lost(self) -> ClusterError:
        return ClusterError(
            f"the Dask scheduler at {self._address} has stopped, dropped the work or does not "
            "answer; see its log, and run again when it is back"
        )


@contextlib.contextmanager
def open_cluster(scheduler: Any) -> Iterator[Cluster]:
    """Yield the cluster of a scheduler, given by address or client. A given client stays open.

    Raises:
        InputError: If Dask is not installed, no scheduler answers, or it or a worker lacks this
            release of bayestc.
        ClusterError: If the scheduler or all workers go, or one task ends several workers in turn.
    """
    try:
        import dask
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: install bayestc with its `dask` extra") from None
    patience = dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    with contextlib.ExitStack() as stack:
        client = scheduler
        if not isinstance(scheduler, distributed.Client):
            try:
                client = distributed.Client(scheduler, set_as_default=False)
            except (OSError, ValueError, TypeError) as error:
                raise InputError(f"no Dask scheduler answers at {scheduler!r}: {error}") from None
            stack.callback(_close, client)
        if client.status != "running":
            raise InputError(f"the Dask client is {client.status}, so it has no scheduler")
        cluster = Cluster(client, patience)
        cluster.check_versions()
        try:
            yield cluster
        except distributed.KilledWorker as error:
            raise ClusterError(
                "one group of areas ended several workers in turn; they may need more memory"
            ) from error


def _close(client: Any) -> None:
    """Close a client, without waiting for a scheduler that is gone."""
    with contextlib.suppress(OSError, CancelledError):
        client.close(timeout=2 * _POLL_SECONDS)
