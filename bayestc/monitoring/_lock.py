"""Holding a folder for one run at a time."""

import contextlib
import errno
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from bayestc import InputError
from bayestc.runtime import on_stop, uninterrupted

_LOCK = ".bayestc.lock"
# Some network and cluster file systems have no locks. There a file's existence stands in for one.
_SOFT_LOCK = ".bayestc.soft.lock"


@contextlib.contextmanager
def locked(folder: Path, tidy: Callable[[], None]) -> Iterator[None]:
    """Make a folder and hold it. However the run ends, call `tidy` before letting go.

    A run that is stopped also removes the folders that it made.

    Raises:
        InputError: If a file is in the folder's place, or another run holds the folder.
    """
    # Importing it takes a while, which `bayestc --help` need not wait for.
    import filelock

    paths = (folder, *folder.parents)
    if any(path.exists() and not path.is_dir() for path in paths):
        raise InputError(f"--out {folder}: this is a file, not a folder")
    made = [path for path in paths if not path.exists()]

    def leave_as_found() -> None:
        tidy()
        (folder / _SOFT_LOCK).unlink(missing_ok=True)
        if made:
            (folder / _LOCK).unlink(missing_ok=True)
        for path in made:
            path.rmdir()

    with contextlib.ExitStack() as stack:
        with uninterrupted():
            folder.mkdir(parents=True, exist_ok=True)
            lock: filelock.BaseFileLock = filelock.FileLock(folder / _LOCK, blocking=False)
            advice = "try again later"
            if not _takes_locks(folder / _LOCK):
                lock = filelock.SoftFileLock(folder / _SOFT_LOCK, blocking=False)
                advice += f", or if none is running, delete {folder / _SOFT_LOCK}"
            try:
                lock.acquire()
            except filelock.Timeout:
                raise InputError(f"{folder}: another run is using this folder; {advice}") from None
            stack.callback(lock.release)
            stack.enter_context(on_stop(leave_as_found))
            stack.callback(tidy)
        yield


def _takes_locks(path: Path) -> bool:
    """Ask the file system, since versions of filelock differ in what they make of its refusal."""
    if sys.platform == "win32":
        return True
    import fcntl

    with path.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP)
    return True
