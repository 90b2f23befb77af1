"""What surrounds every command's work: its folder, progress bars, errors and compiled code."""

import contextlib
import os
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import typer
from rich.console import Console
from rich.progress import Progress as Bars, TaskID, TimeElapsedColumn

from bayestc import ClusterError, DiagnosticsWarning, InputError
from bayestc.cli._terminal import console
from bayestc.monitoring import BlockedError, ResultFolder, open_result_folder

if TYPE_CHECKING:
    from bayestc.runtime import Progress

# Exit statuses.
_BAD_INPUT, _FAILED = 2, 1


@contextlib.contextmanager
def running(out: Path) -> Iterator[tuple[ResultFolder, "Progress"]]:
    """Yield the folder of results and a progress callback.

    What is staged in the folder reaches `out` only if the command succeeds. Expected errors become
    one message and an exit status.
    """
    try:
        with (
            _progress_bars() as progress,
            open_result_folder(out) as folder,
            warnings.catch_warnings(),
        ):
            # The commands print these with their other notes.
            warnings.simplefilter("ignore", DiagnosticsWarning)
            _cache_compilations()
            yield folder, progress
    except InputError as error:
        console(stderr=True).print(f"Error: {error}")
        raise typer.Exit(_BAD_INPUT) from None
    except (ClusterError, BlockedError) as error:
        console(stderr=True).print(f"Error: {error}")
        raise typer.Exit(_FAILED) from None
    except OSError as error:
        console(stderr=True).print(f"Error: could not write to {out}: {error}")
        raise typer.Exit(_FAILED) from None


@contextlib.contextmanager
def _progress_bars() -> Iterator["Progress"]:
    """Yield a callback that draws a bar for each task, and that any thread may call."""
    bars = Bars(*Bars.get_default_columns()[:-1], TimeElapsedColumn(), console=Console(stderr=True))
    tasks: dict[str, TaskID] = {}
    lock = threading.Lock()

    def progress(task: str, done: float, total: float) -> None:
        with lock:
            if not tasks:
                bars.start()
            if task not in tasks:
                tasks[task] = bars.add_task(task, total=total)
        bars.update(tasks[task], completed=done, total=total)

    try:
        yield progress
    finally:
        if tasks:
            bars.stop()


def _cache_compilations() -> None:
    """Keep compiled code between runs, unless the user has set JAX's cache up already."""
    import jax

    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bayestc"
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
