"""The findings at every step, and `history.nc`, which grows without its past being read."""

from collections.abc import Iterable
from pathlib import Path
from shutil import copyfile
from typing import Any, NamedTuple

import h5netcdf
import h5py
import numpy as np
import xarray as xr
from jaxtyping import Float

from bayestc import InputError
from bayestc.circuits.diagnosis import Findings, with_contamination
from bayestc.circuits.model import ALL_STATES, STATES
from bayestc.circuits.pipeline.state import RunSettings
from bayestc.tables import Spool, release, replacing

_AXES = {
    "probability": ("section", "time", "state"),
    "intensity": ("section", "time"),
    "presence": ("section", "time", "state"),
}
# Short in time, because the last chunks are written again every night.
_CHUNKS = (16, 128, 7)
_BLOCK_STEPS = 2**15
_EPOCH = "milliseconds since 1970-01-01 00:00:00"


class SectionHistory(NamedTuple):
    """A section's findings and its chance of rail contamination, at each step of a run."""

    findings: Findings
    contamination: Float[np.ndarray, "time"]


def join_histories(
    histories: Iterable[tuple[str, SectionHistory]],
    names: list[str],
    steps: range,
    settings: RunSettings,
    with_trains: bool,
) -> xr.Dataset:
    """Return the history of all sections, from the end of the learning period on.

    Each is spooled as it comes, since a fleet's may not fit in memory. Rail contamination is a
    state only `with_trains`.
    """
    shown = np.arange(max(steps.start, settings.learning_steps), steps.stop)
    part = slice(len(steps) - len(shown), None)
    states = list(ALL_STATES if with_trains else STATES)
    rows = {name: row for row, name in enumerate(names)}
    with (
        Spool(len(names), len(shown), len(states)) as probability,
        Spool(len(names), len(shown)) as intensity,
        Spool(len(names), len(shown), len(states)) as presence,
    ):
        for name, (found, contamination) in histories:
            if with_trains:
                found = found._replace(
                    probs=with_contamination(found.probs, contamination),
                    presence=with_contamination(found.presence, contamination, main=False),
                )
            probability.put(rows[name], found.probs[part])
            intensity.put(rows[name], found.intensity[part])
            presence.put(rows[name], found.presence[part])
        spools = {"probability": probability, "intensity": intensity, "presence": presence}
        variables = {name: (_AXES[name], spool.take()) for name, spool in spools.items()}
    times = settings.clock.times(shown).tz_convert(None).as_unit("ns")
    coords = {"section": names, "time": ("time", times, {"timezone": "UTC"}), "state": states}
    return xr.Dataset(variables, coords)


def write_history(
    history: xr.Dataset, path: Path, earlier: Path | None, revised: xr.Dataset, since: np.datetime64
) -> None:
    """Write the history, after a copy of the `earlier` one up to the time `since` if that exists.

    The `revised` steps replace their own in that copy. Sections and states that only one of the two
    has are NaN in the other.
    """
    with replacing(path) as partial:
        extends = earlier is not None and earlier.exists()
        if earlier is not None and extends:
            if not h5py.is_hdf5(earlier):
                raise InputError(f"{earlier}: is damaged; move it away to start a new history")
            copyfile(earlier, partial)
        # Through a Python file, a full disk is an `OSError` and not a failure inside HDF5.
        with (
            partial.open("r+b" if extends else "w+b") as raw,
            h5netcdf.File(raw, "r+" if extends else "w") as file,
        ):
            if not extends:
                _create(file)
            _add_variables(file)
            # Anything later is of a run that has been undone.
            since_ms = since.astype("M8[ms]").astype(np.int64)
            file.resize_dimension("time", int(np.searchsorted(file["time"][:], since_ms, "right")))
            for part in (revised, history) if extends else (history,):
                _append(file, part)


def _create(file: Any) -> None:
    file.dimensions = dict.fromkeys(_AXES["probability"])
    for name in ("section", "state"):
        file.create_variable(name, (name,), h5py.string_dtype(), chunks=(64,))
    file.create_variable("time", ("time",), np.int64, chunks=(4096,)).attrs["units"] = _EPOCH


def _add_variables(file: Any) -> None:
    """Create those that the file lacks. They are NaN at its earlier times."""
    for name, axes in _AXES.items():
        if name not in file.variables:
            file.create_variable(
                name,
                axes,
                np.float32,
                fillvalue=np.nan,
                chunks=_CHUNKS[: len(axes)],
                compression="gzip",
                compression_opts=1,
                shuffle=True,
            )


def _append(file: Any, history: xr.Dataset) -> None:
    order: dict[str, list[str]] = {}
    for axis in ("section", "state"):
        known = [name.decode() if isinstance(name, bytes) else name for name in file[axis][:]]
        names = list(dict.fromkeys([*known, *history[axis].values.tolist()]))
        if names != known:
            file.resize_dimension(axis, len(names))
            file[axis][:] = np.array(names, object)
        order[axis] = names
    times = history["time"].values.astype("M8[ms]").astype(np.int64)
    if not len(times):
        return
    start = int(np.searchsorted(file["time"][:], times[0]))
    file.resize_dimension("time", start + len(times))
    file["time"][start:] = times
    # A few rows at a time, since a fleet's history may be larger than the memory.
    size = _CHUNKS[0] * max(1, _BLOCK_STEPS // len(times))
    rows = history.indexes["section"].get_indexer(order["section"])
    for first in range(0, len(rows), size):
        own = rows[first : first + size]
        block = history.isel(section=own[own >= 0]).reindex(state=order["state"])
        place = slice(first, first + len(own)), slice(start, None)
        for name in _AXES:
            # A retired section keeps what it had.
            values = block[name].values
            if (own < 0).any():
                values, given = file[name][place], values
                values[own >= 0] = given
            file[name][place] = values
            release(history[name].values)
