"""Telling results by their contents, where no marker lists them.

Earlier releases wrote no marker, and nor does a result's `save` in Python.
"""

import contextlib
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path

# A command, one of its tables, and columns that no other table of that name has.
_TABLES = (
    ("circuits monitor", "status.csv", "section state rul_days"),
    ("circuits monitor", "forecasts.csv", "section time rul_days rul_low_days rul_high_days"),
    ("circuits backtest", "forecasts.csv", "section days_before rul_days"),
    ("circuits backtest", "false_alarms.csv", "method section least_margin"),
    ("points monitor", "throws.csv", "machine throw score fault"),
    ("points follow", "steps.csv", "seconds error limit fault"),
    ("points simulate", "log.csv", "machine throw direction"),
    ("ballast forecast", "status.csv", "section eol eol_low"),
    ("ballast forecast", "forecasts.csv", "section eol eol_low"),
    ("ballast simulate", "truth.csv", "section true_strain"),
    ("suspension monitor", "modes.csv", "time state damping probability"),
    ("suspension simulate", "log.csv", "time bogie_lateral_acc"),
    ("suspension simulate", "truth.csv", "time damping stiffness"),
    ("geometry forecast", "forecasts.csv", "segment rul_days tamping_rank"),
    ("geometry plan", "intervals.csv", "interval_days width_mm"),
    ("geometry simulate", "truth.csv", "segment indicator value"),
)
# A user may have files of these names too, so they count only beside a report.
_BESIDE_A_REPORT = {"faults.toml": "circuits calibrate", "chords.parquet": "geometry indices"}
_LONGEST_HEADER = 4096


def recognise(files: Mapping[str, Path]) -> dict[str, str]:
    """Return the command that writes such a file, for those of the files that tell."""
    found = {}
    for command, name, columns in _TABLES:
        if name in files and _header(files[name]).issuperset(columns.split()):
            found[name] = command
    if "state.npz" in files and _is_state(files["state.npz"]):
        found["state.npz"] = "circuits monitor"
    if "posterior.nc" in files and (fitter := _fitter(files["posterior.nc"])):
        found["posterior.nc"] = fitter
    if "report.html" in files and all(by.endswith(" simulate") for by in found.values()):
        found |= {name: by for name, by in _BESIDE_A_REPORT.items() if name in files}
    return found


def unmarked_leftovers(writers: Mapping[str, str], command: str) -> set[str]:
    """Return the files that surely came of a run of this command, and that not every run writes."""
    if writers.get("status.csv") == writers.get("forecasts.csv") == command:
        return {"forecasts.csv"}
    return set()


def _header(path: Path) -> set[str]:
    """Return the words of the first line, also after a spreadsheet has saved the file."""
    with contextlib.suppress(OSError), path.open(encoding="utf-8", errors="replace") as file:
        return set(re.findall(r"\w+", file.readline(_LONGEST_HEADER)))
    return set()


def _is_state(path: Path) -> bool:
    with contextlib.suppress(Exception), zipfile.ZipFile(path) as file:
        return any(name.startswith("sections") for name in file.namelist())
    return False


def _fitter(path: Path) -> str | None:
    import h5py

    # Whatever is wrong with the file, the command that reads it will say so.
    with contextlib.suppress(Exception), h5py.File(path, locking=False) as file:
        draws = file["posterior"]
        if "segment" in draws or "indicator" in draws:
            return "geometry forecast"
        if "section" in draws:
            return "circuits fit"
        if "damping" in draws and "stiffness" in draws:
            return "suspension fit"
    return None
