"""Users' logs, brought onto a regular clock for each vehicle."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from bayestc import InputError
from bayestc.suspension._constants import (
    BELIEVABLE_SPEED_M_PER_S,
    BRIDGED_GAP_SECONDS,
    FASTEST_HZ,
    FROZEN_READINGS,
    GAP_STEPS,
    IMPOSSIBLE_READINGS,
    JITTER_STEPS,
    MOST_UNEVEN_SHARE,
    SHORTEST_LOG_SECONDS,
    SLOWEST_HZ,
    SPIKE_FACTOR,
    SPIKE_MEMORY_READINGS,
    STUCK_READINGS,
    TOP_SPEED_M_PER_S,
)
from bayestc.suspension.data._recent import fading_mean, run_lengths
from bayestc.tables import (
    Source,
    Spellings,
    Table,
    TableFormat,
    count_in_seconds,
    lone_seconds,
    unit_factor,
    without_sentinels,
)

SIGNALS = ("bogie_lateral_acc", "bogie_yaw_rate", "body_lateral_acc")
UNITS = dict(zip(SIGNALS, ("m/s^2", "rad/s", "m/s^2"), strict=True))


class VehicleLog(NamedTuple):
    """One vehicle's readings on a regular clock, with NaN where there is none.

    Attributes:
        name: The vehicle, if the table names one.
        step_seconds: The time between steps of the clock.
        time: The times of the table's rows, in order.
        rows: Where each of those rows is in `y` and `speed`.
        y: The signals at each step.
        speed: Metres a second at each step, without a sign.
        blank: The steps for which no sensor reports, or all are frozen or at zero.
    """

    name: str | None
    step_seconds: float
    time: Float[np.ndarray, "row"]
    rows: Int[np.ndarray, "row"]
    y: Float[np.ndarray, "time signal"]
    speed: Float[np.ndarray, "time"]
    blank: Bool[np.ndarray, "time"]

    def about(self, text: str) -> str:
        """Return a note with the vehicle's name before it, if it has one."""
        return text if self.name is None else f"vehicle {self.name}: {text}"


def open_log(source: Source, form: TableFormat | None, notes: list[str]) -> Table:
    expected = ["time", *SIGNALS, "speed", "vehicle"]
    table = Table(source, "log", expected, form or TableFormat(), notes)
    table.require("time", *SIGNALS)
    return table


def check_speed(speed: float) -> None:
    if speed > TOP_SPEED_M_PER_S:
        raise InputError(f"no train runs at {speed:g} m/s; give the speed in m/s, not km/h")


def read_logs(table: Table, speed: float | None) -> list[VehicleLog]:
    """Return the log of each vehicle. Without `speed`, the table's column is read."""
    if speed is None and "speed" not in table.columns:
        raise InputError(f"{table.name}: no column 'speed'. Add one, or pass --speed, in m/s")
    if table.frame["time"].dtype.kind == "m":
        raise InputError(f"{table.name}: 'time' must be a number of seconds, not a clock time")
    count_in_seconds(table, table.text("vehicle") if "vehicle" in table.columns else None)
    if speed is None:
        values = table.numbers(["time", *SIGNALS, "speed"])
    else:
        values = table.numbers(["time", *SIGNALS])
        values = np.c_[values, np.full(len(values), speed)]
    if (empty := ~np.isfinite(values[:, 0])).any():
        raise table.error(int(empty.argmax()), "time is empty or infinite")
    names = Spellings().read(table, "vehicle", "time") if "vehicle" in table.columns else None
    values[:, 0] *= unit_factor(table, "time", "s")
    empty_cells = np.isnan(values[:, 1:-1])
    for i, (column, most) in enumerate(zip(SIGNALS, IMPOSSIBLE_READINGS, strict=True), 1):
        factor = unit_factor(table, column, UNITS[column])
        possible = -most / factor, most / factor
        values[:, i] = factor * without_sentinels(table, column, values[:, i], names, possible)
    if speed is None:
        factor = unit_factor(table, "speed", "m/s")
        top, usual = TOP_SPEED_M_PER_S / factor, BELIEVABLE_SPEED_M_PER_S / factor
        limits = (-top, top), (-usual, usual)
        values[:, -1] = factor * without_sentinels(table, "speed", values[:, -1], names, *limits)
    if (fast := np.abs(values[:, -1]) > TOP_SPEED_M_PER_S).any():
        cause = f"no train runs at {values[fast][0, -1]:g} m/s; give the speed in m/s, not km/h"
        raise table.error(int(fast.argmax()), cause)
    if names is None:
        return [_on_regular_clock(table, None, np.arange(len(values)), values, empty_cells)]
    groups = names.groupby(names, sort=False).indices
    return [
        _on_regular_clock(table, name, own, values, empty_cells) for name, own in groups.items()
    ]


def _on_regular_clock(
    table: Table,
    name: str | None,
    positions: Int[np.ndarray, "row"],
    values: Float[np.ndarray, "row column"],
    empty_cells: Bool[np.ndarray, "row signal"],
) -> VehicleLog:
    """Return the log of the vehicle whose rows are at `positions` among the table's `values`."""
    whose = "" if name is None else f"vehicle {name}: "

    def note_count(number: int | np.integer, what: str) -> None:
        if number:
            table.note(f"{whose}{number} {what}")

    lone = lone_seconds(values[positions, 0])
    note_count(lone.sum(), "rows lie far in time from all others and were left out")
    positions = positions[~lone]
    positions = positions[np.argsort(values[positions, 0], kind="stable")]
    values = values[positions]
    repeated = np.r_[False, np.diff(values[:, 0]) == 0]
    same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
    if (clash := repeated & ~np.r_[True, same.all(1)]).any():
        raise table.error(
            positions[clash][0],
            f"time {values[clash][0, 0]:.15g} comes twice, with different readings. Write times "
            "with more digits, or tell runs apart in a column 'vehicle'",
        )
    note_count(repeated.sum(), "rows repeat another and were left out")
    positions, values = positions[~repeated], values[~repeated]
    time, readings, speed = values[:, 0], values[:, 1:-1], values[:, -1]
    step, strides = _find_step(table, whose, positions, time)
    note_count((strides > 1).sum(), f"gaps leave out {(strides - 1).sum() * step:.6g} s in all")

    empty, impossible = empty_cells[positions], np.abs(readings) > IMPOSSIBLE_READINGS
    # Among several vehicles, one without readings must not keep the others from being judged.
    unread = np.append(empty_cells.all(0), np.isnan(speed).all())
    for column in np.array([*SIGNALS, "speed"])[unread].tolist()[:1]:
        raise InputError(f"{table.name}: {whose}column {column!r} is empty")
    readings = np.where(impossible, np.nan, readings)
    frozen = _logger_frozen(readings)
    note_count(
        frozen.sum(),
        "rows have every sensor frozen or at zero, which is the logger, and were left out",
    )
    readings[frozen] = np.nan
    stuck = run_lengths(np.diff(readings, axis=0, prepend=np.nan) == 0) >= STUCK_READINGS
    causes = {"are empty": empty, "are impossible": impossible, "are stuck": stuck}
    for cause, cells in causes.items():
        for column, number in zip(SIGNALS, cells.sum(0), strict=True):
            note_count(number, f"readings of {column} {cause} and were left out")
    note_count(np.isnan(speed).sum(), "speeds are empty, so the one before stands")

    rows = np.r_[0, np.minimum(strides, np.ceil(BRIDGED_GAP_SECONDS / step) + 2).cumsum()].astype(
        int
    )
    grid, blank = np.full((rows[-1] + 1, len(SIGNALS) + 1), np.nan), np.ones(rows[-1] + 1, bool)
    grid[rows] = np.c_[np.where(stuck, np.nan, readings), np.abs(speed)]
    blank[rows] = np.isnan(grid[rows, :-1]).all(1)
    for column, signal in zip(SIGNALS, grid.T, strict=False):
        spikes = _spikes(signal)
        signal[spikes] = np.nan
        note_count(spikes.sum(), f"readings of {column} are spikes and were left out")
    held = pd.Series(grid[:, -1]).ffill().bfill().to_numpy()
    return VehicleLog(
        name=name, step_seconds=step, time=time, rows=rows, y=grid[:, :-1], speed=held, blank=blank
    )


def _logger_frozen(readings: Float[np.ndarray, "row signal"]) -> Bool[np.ndarray, "row"]:
    """Return the rows in which all sensors read zero, or all have stopped changing."""
    same = (np.diff(readings, axis=0, prepend=np.nan) == 0).all(1, keepdims=True)
    return (readings == 0).all(1) | (run_lengths(same)[:, 0] >= FROZEN_READINGS)


def _find_step(
    table: Table, whose: str, positions: Int[np.ndarray, "row"], time: Float[np.ndarray, "row"]
) -> tuple[float, Float[np.ndarray, "row-1"]]:
    """Return the step in seconds, and the whole number of steps between each row and the next."""
    intervals = np.diff(time)
    if not len(intervals):
        raise InputError(f"{table.name}: {whose}one reading is too few; give at least a second")
    # A mean, since rounded times make the median too long or too short.
    step = float(intervals[intervals < GAP_STEPS * np.median(intervals)].mean())
    if not 0.99 * SLOWEST_HZ <= 1 / step <= 1.01 * FASTEST_HZ:
        raise InputError(
            f"{table.name}: {whose}readings are {step:.3g} s apart. 'time' must be in seconds, "
            f"with {SLOWEST_HZ} to {FASTEST_HZ} readings a second"
        )
    if len(time) < round(SHORTEST_LOG_SECONDS / step):
        raise InputError(
            f"{table.name}: {whose}{len(time)} readings are too few; give at least a second"
        )
    strides = np.maximum(np.round(intervals / step), 1)
    off = (np.abs(intervals / step - strides) > JITTER_STEPS) & (intervals < BRIDGED_GAP_SECONDS)
    if off.mean() > MOST_UNEVEN_SHARE:
        raise table.error(
            positions[1:][off][0],
            f"this reading is {intervals[off][0]:.3g} s after the last, but the usual step is "
            f"{step:.3g} s. {off.sum()} are as uneven, and the rate must be steady",
        )
    if off.any():
        table.note(f"{whose}{off.sum()} readings were moved to the nearest step of {step:.3g} s")
    return step, strides


def _spikes(y: Float[np.ndarray, "time"]) -> Bool[np.ndarray, "time"]:
    """Return where the signal leaves its course by far more than it has of late."""
    bend = np.diff(y, 2, prepend=[np.nan, np.nan]) ** 2
    usual = np.r_[np.nan, fading_mean(bend, np.nan, SPIKE_MEMORY_READINGS)[:-1]]
    return (bend > SPIKE_FACTOR**2 * usual) & (
        np.isfinite(bend).cumsum() > SPIKE_MEMORY_READINGS / 4
    )
