"""What surrounds every command's work: its folder, progress bars, errors and compiled code."""

import contextlib
import contextvars
import logging
import os
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer
from rich.console import Console
from rich.progress import Progress as Bars, TaskID, TimeElapsedColumn
from typer.core import TyperCommand

from bayestc import ClusterError, DiagnosticsWarning, InputError
from bayestc.cli._terminal import console
from bayestc.monitoring import BlockedError, Command, ResultFolder, open_result_folder
from bayestc.runtime import Progress, cache_folder, guard_compilation_cache, spare_home

# Exit statuses.
_BAD_INPUT, _FAILED = 2, 1
# Commands that write the files of another, and so replace its last run.
_SAME_FILES = {"demo": "circuits monitor", "ballast example": "ballast simulate"}

_command: contextvars.ContextVar[Command] = contextvars.ContextVar("command")


class NamedCommand(TyperCommand):
    """A command that tells `running` its name and the paths that it was given."""

    def invoke(self, ctx: Any) -> Any:
        name = ctx.command_path.removeprefix(ctx.find_root().command_path).strip()
        given = [
            one
            for value in ctx.params.values()
            for one in (value if isinstance(value, tuple | list) else [value])
        ]
        inputs = [Path(one) for one in given if isinstance(one, str | Path)]
        _command.set(Command(name=_SAME_FILES.get(name, name), inputs=inputs))
        return super().invoke(ctx)


@contextlib.contextmanager
def running(out: Path) -> Iterator[tuple[ResultFolder, Progress]]:
    """Yield the folder of results and a progress callback.

    What is staged in the folder reaches `out` only if the command succeeds. Expected errors become
    one message and an exit status.
    """
    try:
        with (
            _progress_bars() as progress,
            open_result_folder(out, _command.get()) as folder,
            warnings.catch_warnings(),
        ):
            # The commands print these with their other notes.
            warnings.simplefilter("ignore", DiagnosticsWarning)
            _set_up_caches()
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


def quieten_dask() -> None:
    """Drop Dask's log, which has tracebacks for a lost connection that we report in a line."""
    handler, noisy = logging.StreamHandler(), ("distributed", "tornado", "asyncio")
    handler.setLevel(logging.WARNING)
    handler.addFilter(lambda record: not record.name.startswith(noisy))
    # Dask adds no handler of its own where the root has one.
    logging.getLogger().addHandler(handler)


@contextlib.contextmanager
def _progress_bars() -> Iterator[Progress]:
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


def _set_up_caches() -> None:
    """Keep compiled code between runs, unless the user has set JAX's cache up already."""
    import jax

    guard_compilation_cache()
    if jax.config.values["jax_compilation_cache_dir"] is None and (own := cache_folder("bayestc")):
        jax.config.update("jax_compilation_cache_dir", str(own))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # Or it would warn at length, and an old one would fail.
    if not os.environ.get("MPLCONFIGDIR") and not cache_folder("matplotlib"):
        os.environ["MPLCONFIGDIR"] = spare_home()
