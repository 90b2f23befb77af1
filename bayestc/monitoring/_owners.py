"""Which command wrote each file of a folder, so that a run spares others' and clears its own.

A hidden marker lists them, with a checksum each. A file that has changed since is the user's.
"""

import dataclasses
import json
import os
import zlib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from bayestc import InputError
from bayestc.monitoring._unmarked import recognise, unmarked_leftovers

_MARKER, _VERSION = ".bayestc.json", 1
# With the size, this much tells a large file from another, and a history is not read to its end.
_CHECKED_BYTES = 2**24


@dataclasses.dataclass(frozen=True)
class Command:
    """The command that is running.

    Attributes:
        name: Its asset and its own word, such as "circuits monitor". A run replaces all the files
            of the last one with this name.
        inputs: The files that it was given.
    """

    name: str
    inputs: Collection[Path] = ()


class Owners:
    """The files of a folder that bayestc wrote, as one command sees them.

    Args:
        folder: The folder.
        files: Where each of its files is, by name.
        command: The command that is running.
    """

    def __init__(self, folder: Path, files: Mapping[str, Path], command: Command) -> None:
        self._folder, self._files, self._command = folder, files, command
        self._marks = {
            name: mark
            for name, mark in _read_marks(files.get(_MARKER)).items()
            if name in files and mark["checksum"] == _checksum(files[name])
        }
        others = {name: path for name, path in files.items() if name not in self._marks}
        self._writers = recognise(others) | {k: v["command"] for k, v in self._marks.items()}

    def check_results(self) -> None:
        """Refuse to analyse into a folder with another asset's results: they share a report."""
        if _analyses(self._command.name):
            self.check_names([name for name, by in self._writers.items() if _analyses(by)])

    def check_names(self, names: Collection[str]) -> None:
        """Refuse to write to these names if another asset's command did."""
        asset = _asset(self._command.name)
        taken = sorted(name for name in names if _asset(self._writers.get(name, asset)) != asset)
        if taken:
            raise InputError(
                f"--out {self._folder}: holds the results of `bayestc {self._writers[taken[0]]}` "
                f"({', '.join(taken)}), which this command would overwrite or be mixed with; "
                "choose another folder, or move those away"
            )

    def stale(self, staged: Collection[str]) -> set[str]:
        """Return the files of this command's last run that it neither wrote again nor read."""
        own = {name for name, mark in self._marks.items() if mark["command"] == self._command.name}
        if _MARKER not in self._files:
            own = unmarked_leftovers(self._writers, self._command.name)
        return {
            name
            for name in own.difference(staged)
            if not any(
                map(self._files[name].samefile, filter(os.path.isfile, self._command.inputs))
            )
        }

    def mark(self, staging: Path, removed: Collection[str]) -> None:
        """Stage the marker for the folder as it will be. Subfolders are left to the user."""
        marks = {name: mark for name, mark in self._marks.items() if name not in removed}
        for path in filter(Path.is_file, staging.glob("[!.]*")):
            marks[path.name] = {"command": self._command.name, "checksum": _checksum(path)}
        text = json.dumps({"format_version": _VERSION, "files": marks}, indent=1, sort_keys=True)
        (staging / _MARKER).write_text(text, encoding="utf-8")


def _asset(command: str) -> str:
    return command.partition(" ")[0]


def _analyses(command: str) -> bool:
    return not command.endswith(" simulate")


def _checksum(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return f"{path.stat().st_size}-{zlib.crc32(file.read(_CHECKED_BYTES)):08x}"
    except OSError:
        return ""


def _read_marks(marker: Path | None) -> dict[str, Any]:
    """Return the marks by file name. A damaged marker has none, so it can remove no file."""
    try:
        files = json.loads(marker.read_bytes())["files"] if marker else {}
        return {
            name: {key: str(mark[key]) for key in ("command", "checksum")}
            for name, mark in files.items()
        }
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}
