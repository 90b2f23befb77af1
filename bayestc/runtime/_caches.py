"""The caches of JAX, Matplotlib and ArviZ, none of which may fail a run."""

import atexit
import contextlib
import functools
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from bayestc.runtime._stopping import on_stop, uninterrupted

_until_exit = contextlib.ExitStack()
atexit.register(_until_exit.close)


def cache_folder(name: str) -> Path | None:
    """Return a folder of this name among the user's caches, or None if it cannot be written to."""
    # There is a `RuntimeError` if the user has no home at all.
    with contextlib.suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / name
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return None


@functools.cache
def spare_home() -> str:
    """Return a temporary folder that lasts as long as this process, for a user with no home."""
    folder = tempfile.mkdtemp(prefix="bayestc-")
    remove = functools.partial(shutil.rmtree, folder, ignore_errors=True)
    _until_exit.enter_context(on_stop(remove))
    _until_exit.callback(remove)
    return folder


@functools.cache
def guard_compilation_cache() -> None:
    """Have JAX replace an entry that it cannot read, and finish one that it is writing.

    JAX writes entries in place and never overwrites one, so one that was cut short would be warned
    of and compiled again on every run. It has no public hook for this. If a later JAX lacks these
    two functions, its cache is left as it is.
    """
    try:
        import jax
        from jax._src import compilation_cache, lru_cache

        read, write = compilation_cache.get_executable_and_time, lru_cache.LRUCache.put
    except (ImportError, AttributeError):
        return

    def read_or_remove(key: str, *arguments: Any, **keywords: Any) -> Any:
        try:
            return read(key, *arguments, **keywords)
        except Exception:
            entry = Path(jax.config.values["jax_compilation_cache_dir"], f"{key}-cache")
            # Not while another thread writes it.
            with uninterrupted(), contextlib.suppress(OSError):
                entry.unlink()
            return None, None

    def write_whole(*arguments: Any, **keywords: Any) -> None:
        with uninterrupted(), contextlib.suppress(OSError):
            write(*arguments, **keywords)

    compilation_cache.get_executable_and_time = read_or_remove  # type: ignore[assignment]
    lru_cache.LRUCache.put = write_whole  # type: ignore[method-assign]
