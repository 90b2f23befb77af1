"""The states from before the last few runs, which `--rewind` goes back to.

Each is a hidden file, `.bayestc.kept.NUMBER.state.npz`, and later ones have higher numbers. Beside
it are those of the files that a night builds on which the run after it replaced.
"""

import re
from collections.abc import Mapping
from pathlib import Path

STATE_FILE = "state.npz"
# A resumed run adds to this one, and cuts off any later steps, so its last version serves them all.
EXTENDED_FILE = "history.nc"
BUILT_ON = (STATE_FILE, EXTENDED_FILE, "posterior.nc")
# A bad Friday night can still be undone on Tuesday.
KEPT_STATES = 5

_NAME = re.compile(r"\.bayestc\.kept\.(\d+)\.(.+)")


def kept_name(number: int, name: str) -> str:
    """Return what a file is called once it is kept with the state of this number."""
    return f".bayestc.kept.{number}.{name}"


def kept_numbers(files: Mapping[str, Path]) -> list[int]:
    """Return the numbers of the kept states among a folder's files, the latest first."""
    matches = filter(None, map(_NAME.fullmatch, files))
    return sorted((int(match[1]) for match in matches if match[2] == STATE_FILE), reverse=True)


def kept_except(files: Mapping[str, Path], numbers: list[int]) -> set[str]:
    """Return the names of the kept files that have none of these numbers."""
    matches = filter(None, map(_NAME.fullmatch, files))
    return {match[0] for match in matches if int(match[1]) not in numbers}


def before_runs(files: Mapping[str, Path], runs: int) -> dict[str, Path]:
    """Return the files that a night builds on, as they were before the last `runs` runs."""
    found = {name: files[name] for name in BUILT_ON if name in files}
    for number in kept_numbers(files)[:runs]:
        kept = {name: kept_name(number, name) for name in BUILT_ON}
        found |= {name: files[hidden] for name, hidden in kept.items() if hidden in files}
    return found
