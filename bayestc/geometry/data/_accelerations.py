"""A log of bogie accelerations, and the segments along the line, from users' tables."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.constants import g
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator

from bayestc import InputError
from bayestc.geometry._constants import (
    FROZEN_SECONDS,
    G_STEP_FACTORS,
    GRAVITY_IN_G,
    LEAST_SAMPLING_HZ,
    MOST_ACCELERATION_M_PER_S2,
    POSITION_FIX_SECONDS,
    POSITION_LOST_SECONDS,
    POSITION_SLIP_M,
    STANDING_M_PER_S,
    STUCK_SECONDS,
    TOP_SPEED_M_PER_S,
    UNIT_WINDOW_SECONDS,
)
from bayestc.tables import (
    Source,
    Spellings,
    Table,
    TableFormat,
    describe_sentinels,
    has_sentinel_form,
    listed,
    lone_seconds,
    unit_factor,
    without_sentinels,
)

CHANNELS = ("vertical_left", "vertical_right", "lateral_left", "lateral_right")


class AccelerationLog(NamedTuple):
    """The usable samples of a log, in order of time.

    Attributes:
        label: The table's name in messages.
        step_seconds: The usual time between samples.
        seconds: The time since the first sample.
        position: Metres along the line.
        speed: Metres a second, without a sign.
        accelerations: Each live channel, in m/s².
    """

    label: str
    step_seconds: float
    seconds: Float[np.ndarray, "sample"]
    position: Float[np.ndarray, "sample"]
    speed: Float[np.ndarray, "sample"]
    accelerations: dict[str, Float[np.ndarray, "sample"]]


class SegmentBounds(NamedTuple):
    """Where each segment starts and ends, in metres along the line."""

    names: np.ndarray
    start: Float[np.ndarray, "segment"]
    end: Float[np.ndarray, "segment"]


def read_accelerations(source: Source, form: TableFormat, notes: list[str]) -> AccelerationLog:
    """Return the samples that have a position and all accelerations, with time from the first."""
    table = Table(source, "log", ("time", "position", "speed", *CHANNELS), form, notes)
    place = "speed" if "speed" in table.columns and "position" not in table.columns else "position"
    table.require("time", place)
    if not (channels := [name for name in CHANNELS if name in table.columns]):
        table.require(CHANNELS[0])
    values = _sorted_by_time(table, _in_si_units(table, place, channels))
    seconds, step = values[:, 0] - values[0, 0], float(np.median(np.diff(values[:, 0])))
    if step > 1 / LEAST_SAMPLING_HZ:
        raise InputError(
            f"{table.name}, column 'time': samples are {step:.3g} s apart, but time must be in "
            "seconds and the rate 100 Hz or more"
        )
    position, speed = _position_and_speed(table, place, seconds, values[:, 1])
    live = _live_channels(table, dict(zip(channels, values[:, 2:].T, strict=True)))
    stuck = np.any([_is_stuck(own, step) for own in live.values()], axis=0)
    stuck = (stuck | _logger_frozen(live, step)) & (speed > 0)
    empty = np.isnan([position, *live.values()]).any(0)
    for rows, cause in (empty, "lack a position or an acceleration"), (stuck, "hold a stuck value"):
        if rows.any():
            table.note(f"{rows.sum()} samples {cause} and were left out")
    used = ~(empty | stuck)
    accelerations = {name: own[used] for name, own in live.items()}
    _check_one_unit(table, seconds[used], accelerations, step)
    return AccelerationLog(
        label=table.name,
        step_seconds=step,
        seconds=seconds[used],
        position=position[used],
        speed=speed[used],
        accelerations=accelerations,
    )


def read_segments(source: Source, form: TableFormat, notes: list[str]) -> SegmentBounds:
    table = Table(source, "segments", ("segment", "start", "end"), form, notes)
    table.require("segment", "start", "end")
    names = Spellings().read(table, "segment")
    bounds = table.numbers(["start", "end"])
    start, end = (bounds * [unit_factor(table, name, "m") for name in ("start", "end")]).T
    for row in np.flatnonzero(names.duplicated())[:1]:
        raise table.error(row, f"segment {names[row]!r} is listed twice")
    for row in np.flatnonzero(~(end - start >= 1))[:1]:
        raise table.error(row, "start and end must be in metres, and end at least 1 m past start")
    return SegmentBounds(names=names.to_numpy(object), start=start, end=end)


def _in_si_units(table: Table, place: str, channels: list[str]) -> Float[np.ndarray, "row column"]:
    """Return the time, the position or speed, and the channels, with NaN for sentinels."""
    values = table.numbers(["time", place, *channels])
    values[:, 0] *= unit_factor(table, "time", "s")
    for i, name in enumerate([place, *channels], 1):
        factor = unit_factor(table, name, {"position": "m", "speed": "m/s"}.get(name, "m/s^2"))
        if name == "position":
            slips = _position_sentinels(values[:, 0], values[:, i], POSITION_SLIP_M / factor)
            if slips.any():
                table.note(describe_sentinels(values[slips, i], "positions"))
            values[:, i] = factor * np.where(slips, np.nan, values[:, i])
        else:
            values[:, i] = factor * without_sentinels(table, name, values[:, i])
    return values


def _position_sentinels(
    seconds: Float[np.ndarray, "row"], position: Float[np.ndarray, "row"], slip: float
) -> Bool[np.ndarray, "row"]:
    """Return the sentinels among positions. A train does pass 999.9 m, but only on its way."""
    formed = has_sentinel_form(position)
    rows = np.flatnonzero(~formed & np.isfinite(position) & np.isfinite(seconds))
    if not (formed.any() and len(rows)):
        return formed
    rows = rows[np.argsort(seconds[rows])]
    return formed & (np.abs(position - np.interp(seconds, seconds[rows], position[rows])) > slip)


def _sorted_by_time(
    table: Table, values: Float[np.ndarray, "row column"]
) -> Float[np.ndarray, "sample column"]:
    """Return the rows sorted by their first column, the time, without exact repeats."""
    for row in np.flatnonzero(np.isnan(values[:, 0]))[:1]:
        raise table.error(row, "time is empty")
    order = np.argsort(values[:, 0], kind="stable")
    if (lone := lone_seconds(values[order, 0])).any():
        table.note(f"{lone.sum()} rows lie far in time from all others and were left out")
        order = order[~lone]
    values = values[order]
    twice = np.flatnonzero(np.diff(values[:, 0]) == 0) + 1
    same = np.isclose(values[twice], values[twice - 1], 0, 0, equal_nan=True).all(1)
    for row in order[twice[~same]][:1]:
        raise table.error(row, "another row has this time and other values; give time more digits")
    if twice.size:
        table.note(f"{twice.size} rows repeat another and were left out")
    if len(values) - twice.size < 2:
        raise InputError(f"{table.name}: there is only one sample")
    return np.delete(values, twice, axis=0)


def _position_and_speed(
    table: Table,
    name: str,
    seconds: Float[np.ndarray, "sample"],
    given: Float[np.ndarray, "sample"],
) -> tuple[Float[np.ndarray, "sample"], Float[np.ndarray, "sample"]]:
    """Return the position, or NaN where it is lost, and the speed without its sign."""
    times, values = seconds[~np.isnan(given)], given[~np.isnan(given)]
    if len(times) < 2 or (name == "position" and np.ptp(values) == 0):
        raise InputError(f"{table.name}, column {name!r}: it shows no movement")
    if name == "speed":
        gaps = np.diff(np.r_[0, times, seconds[-1]])
        if gaps.max() > POSITION_LOST_SECONDS:
            raise InputError(
                f"{table.name}: the speed is missing for {gaps.max():.3g} s, which loses the "
                "train's place. Give a column 'position'"
            )
        speed = np.interp(seconds, times, values)
        position = cumulative_trapezoid(speed, seconds, initial=0)
        table.note("there is no position, so metres count from the first sample")
    else:
        fixes = _position_fixes(times, values)
        curve = PchipInterpolator(times[fixes], values[fixes], extrapolate=False)
        gaps = np.diff(times[fixes])[times[fixes][1:-1].searchsorted(seconds)]
        speed = curve(seconds, 1)
        lost = (gaps > POSITION_LOST_SECONDS) & (np.abs(speed) > STANDING_M_PER_S)
        position = np.where(lost, np.nan, curve(seconds))
    if (usual := np.nanmedian(np.abs(speed))) > TOP_SPEED_M_PER_S:
        raise InputError(
            f"{table.name}, column {name!r}: the usual speed is {usual:.3g} m/s; "
            "the units must be metres and seconds"
        )
    return position, np.abs(speed)


def _position_fixes(
    times: Float[np.ndarray, "row"], positions: Float[np.ndarray, "row"]
) -> np.ndarray:
    """Return the rows of positions that are about a second apart, with the first and the last."""
    # A logger repeats a satellite fix until the next, and only the first is on time.
    fresh = np.flatnonzero(np.diff(positions, prepend=np.inf))
    following, chosen = times[fresh].searchsorted(times[fresh] + POSITION_FIX_SECONDS), [0]
    while following[chosen[-1]] < len(fresh):
        chosen.append(following[chosen[-1]])
    return fresh[[0, *chosen[1:-1], -1]]


def _live_channels(
    table: Table, channels: dict[str, Float[np.ndarray, "sample"]]
) -> dict[str, Float[np.ndarray, "sample"]]:
    """Return the channels that vary. A dead one would always be the lesser of two sides."""
    live = {k: own for k, own in channels.items() if np.fmax.reduce(own) > np.fmin.reduce(own)}
    if not live:
        raise InputError(f"{table.name}: none of {listed(list(channels))} varies")
    if dead := [name for name in CHANNELS if name not in live]:
        table.note(f"{listed(dead)} missing or constant, so the other side stands alone")
    for name, own in live.items():
        in_g = "vertical" in name and _is_gravity(np.abs(np.nanmedian(own)))
        if in_g or np.nanmedian(np.abs(own)) > MOST_ACCELERATION_M_PER_S2:
            raise InputError(
                f"{table.name}, column {name!r}: its usual value is {np.nanmedian(own):.3g}, but "
                "accelerations must be in m/s², in which gravity is 9.81"
            )
    return live


def _check_one_unit(
    table: Table,
    seconds: Float[np.ndarray, "sample"],
    channels: dict[str, Float[np.ndarray, "sample"]],
    step: float,
) -> None:
    """Refuse a log in which gravity changes its unit, and note a like step in one without it."""
    size = round(UNIT_WINDOW_SECONDS / step)
    if (count := len(seconds) // size) < 3:
        return
    windows = {name: own[: count * size].reshape(count, size) for name, own in channels.items()}
    for name, own in windows.items():
        level = np.abs(np.median(own, axis=1))
        in_g, in_si = (_is_gravity(level / unit) for unit in (1, g))
        if "vertical" in name and in_g.any() and in_si.any():
            raise InputError(
                f"{table.name}, column {name!r}: {seconds[size * in_g.argmax()]:.0f} s into the "
                "log gravity is 1, and elsewhere 9.81. Give all accelerations in m/s²"
            )
    rough = np.array([np.median(np.abs(np.diff(own, 2)), axis=1) for own in windows.values()])
    # Two windows apart, since the one between may hold both units.
    small, large = np.sort([rough[:, :-2], rough[:, 2:]], axis=0)
    steps = ((large > G_STEP_FACTORS[0] * small) & (large < G_STEP_FACTORS[1] * small)).all(0)
    if steps.any():
        table.note(
            f"{seconds[size * (steps.argmax() + 1)]:.0f} s into the log every channel changes "
            "about tenfold. Check that no part of the log is in g"
        )


def _is_gravity(in_g: np.ndarray) -> np.ndarray:
    return (in_g > GRAVITY_IN_G[0]) & (in_g < GRAVITY_IN_G[1])


def _logger_frozen(
    channels: dict[str, Float[np.ndarray, "sample"]], step: float
) -> Bool[np.ndarray, "sample"]:
    """Return where all channels hold their values, or all read zero though they feel gravity."""
    values = np.array(list(channels.values()))
    feels_gravity = _is_gravity(np.abs(np.nanmedian(values, axis=1)) / g).any()
    held = _is_stuck(values, step, FROZEN_SECONDS) & (len(values) > 1)
    return held | ((values == 0).all(0) & feels_gravity)


def _is_stuck(
    values: Float[np.ndarray, "*channel sample"], step: float, seconds: float = STUCK_SECONDS
) -> Bool[np.ndarray, "sample"]:
    spell = np.cumsum((np.diff(np.atleast_2d(values), prepend=np.inf) != 0).any(0))
    return np.bincount(spell)[spell] * step > seconds
