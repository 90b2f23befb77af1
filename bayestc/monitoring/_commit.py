"""Changing several files of a folder as one.

A run writes to a staging folder, and renaming that commits the run. The files then move into place
one by one. The old ones are held until the last has moved, so that they can be put back if one
cannot be replaced. The run then waits, whole, for the next try.
"""

import contextlib
import errno
import json
import os
import shutil
from collections.abc import Collection
from pathlib import Path

from bayestc.runtime import sync

STAGING = ".bayestc.staging"
_READY, _SUPERSEDED = ".bayestc.ready", ".bayestc.superseded"
# Inside a committed run: the names that it writes and removes, and the files that it displaced.
_PLAN, _DISPLACED = ".plan.json", ".displaced"


class BlockedError(OSError):
    """A file of the folder cannot be replaced, so a finished run is still waiting."""


def files_in(folder: Path) -> dict[str, Path]:
    """Return the files in and below a folder, by their path from it."""
    found = (Path(parent, name) for parent, _, names in os.walk(folder) for name in names)
    return {path.relative_to(folder).as_posix(): path for path in sorted(found)}


def latest_files(folder: Path) -> dict[str, Path]:
    """Return where each file of the folder is, counting a run that waits as done."""
    files = {path.name: path for path in folder.iterdir() if path.is_file()}
    ready = folder / _READY
    if not ready.exists():
        return files
    written, removed = _plan(ready)
    files |= {name: ready / name for name in written if (ready / name).exists()}
    return {name: path for name, path in files.items() if name not in removed}


def link(source: Path, target: Path) -> None:
    """Give a file a second name, or copy it where the file system has no links."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def commit(folder: Path, remove: Collection[str]) -> None:
    """Make the staged files, and the removal of others, the folder's next change.

    A run that still waits becomes part of it.
    """
    staging, ready, removed = folder / STAGING, folder / _READY, set(remove)
    if ready.exists():
        waiting, also_removed = _plan(ready)
        for name in set(waiting) - removed:
            if (ready / name).exists() and not (staging / name).exists():
                link(ready / name, staging / name)
        removed.update(also_removed)
    staged = files_in(staging)
    plan = {"write": list(staged), "remove": sorted(removed - set(staged))}
    with (staging / _PLAN).open("w", encoding="utf-8") as file:
        json.dump(plan, file)
        file.flush()
        os.fsync(file.fileno())
    for path in (*staged.values(), *{staging, *(path.parent for path in staged.values())}):
        sync(path)
    if ready.exists():
        ready.rename(folder / _SUPERSEDED)
    staging.rename(ready)
    sync(folder)


def publish(folder: Path) -> None:
    """Move the files of a committed run into the folder, if one is waiting.

    Raises:
        BlockedError: If a file cannot be replaced. The folder then has all its old files.
    """
    ready, superseded = folder / _READY, folder / _SUPERSEDED
    if superseded.exists():
        if ready.exists():
            shutil.rmtree(superseded)
        else:
            superseded.rename(ready)
    if not ready.exists():
        return
    written, removed = _plan(ready)
    for name in (*written, *removed):
        try:
            if name in removed:
                _displace(folder / name, ready / _DISPLACED / name, leave=False)
            elif (ready / name).exists():
                _displace(folder / name, ready / _DISPLACED / name, leave=True)
                _move(ready / name, folder / name)
        except OSError as error:
            _put_back(folder, written, removed)
            raise BlockedError(
                f"could not write to {folder / name}: {error.strerror or error}. If it is open in "
                "another program, close it. The folder still has the earlier results. Those of "
                "this run are saved, and the next run goes on from them"
            ) from error
    for parent in {folder, *((folder / name).parent for name in written)}:
        sync(parent)
    shutil.rmtree(ready, ignore_errors=True)


def _plan(ready: Path) -> tuple[list[str], list[str]]:
    """Return the names that a committed run writes, and those that it removes."""
    if not (ready / _PLAN).exists():
        # Earlier releases wrote no plan.
        return sorted(path.name for path in ready.iterdir() if path.is_file()), []
    plan = json.loads((ready / _PLAN).read_text(encoding="utf-8"))
    return plan["write"], plan["remove"]


def _move(source: Path, target: Path) -> None:
    if not target.parent.exists():
        target.parent.mkdir(parents=True)
    source.replace(target)


def _displace(path: Path, held: Path, leave: bool) -> None:
    """Hold an old file. With `leave` it also stays, so that a reader never misses it."""
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, "it is a folder")
    if not path.exists() or held.exists():
        return
    if not held.parent.exists():
        held.parent.mkdir(parents=True)
    # Windows would link a file that is open, and then refuse to remove the link.
    if leave and os.name != "nt":
        with contextlib.suppress(OSError):
            os.link(path, held, follow_symlinks=False)
            return
    path.replace(held)


def _put_back(folder: Path, written: list[str], removed: list[str]) -> None:
    """Undo the moves so far. After each step, `publish` could still finish the run."""
    ready = folder / _READY
    for name in (*written, *removed):
        path, held = folder / name, ready / _DISPLACED / name
        if name in written and path.is_file() and not (ready / name).exists():
            _move(path, ready / name)
        if held.exists() and not path.exists():
            held.replace(path)
        held.unlink(missing_ok=True)
    sync(folder)
