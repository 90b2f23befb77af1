"""Throws that show a fault of the logger or the export, and not of the machine."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from bayestc import InputError
from bayestc.points._constants import (
    FEWEST_FROZEN_READINGS,
    FEWEST_THROWS_FOR_WAIT,
    HIDDEN_DURATION_FACTOR,
    HIDDEN_THROWS_SHARE,
    LEAST_SILENT_SECONDS,
    LEVEL_QUANTILE,
    LOST_SHARE,
    SILENT_WAIT_FACTOR,
    SMOOTH_CORRELATION,
    UNIT_FACTOR,
    UNIT_SLACK,
    USUAL_REPEAT_SHARE,
)
from bayestc.points.data._log import Log
from bayestc.points.data._throw import Throw
from bayestc.points.data._trigger import Trigger, motor_runs
from bayestc.tables import future_rows, stray_rows

_ONE_UNIT = "Give every reading of a signal in one unit"


@dataclasses.dataclass(frozen=True)
class Habits:
    """What a machine's throws were like in the first table that had it.

    Attributes:
        level: Each signal's usual size, or NaN if it is never a smooth curve.
        live: Whether each signal usually changes from reading to reading.
        seconds: The usual duration.
    """

    level: Float[np.ndarray, "signal"]
    live: Bool[np.ndarray, "signal"]
    seconds: float

    @classmethod
    def of(cls, throws: Sequence[Throw]) -> "Habits":
        levels = np.sort([_smooth_level(throw) for throw in throws], axis=0)
        middle = np.maximum(np.isfinite(levels).sum(0) - 1, 0) // 2
        repeats = [_repeats(_own_readings(throw)).mean(0) for throw in throws]
        return cls(
            level=levels[middle, np.arange(levels.shape[1])],
            # The liveliest quarter, so that a logger may have been frozen for most of the log.
            live=np.quantile(repeats, 0.25, axis=0) <= USUAL_REPEAT_SHARE,
            seconds=float(np.median([throw.duration for throw in throws])),
        )


def refuse_other_units(throws: Sequence[Throw], habits: Habits, log: Log) -> None:
    """Raise if a signal of a throw is a smooth curve about a thousand times off its usual size."""
    for throw in throws:
        ratios = _smooth_level(throw) / habits.level
        off = np.abs(np.abs(np.log(ratios)) - np.log(UNIT_FACTOR)) < np.log(UNIT_SLACK)
        # A dead sensor's offset is smooth too, but has no shape.
        if off.any():
            values = _own_readings(throw)
            off &= (ratios > 1) | _is_smooth(values - np.ma.masked_invalid(values).mean(0).data)
        for i in np.flatnonzero(off)[:1]:
            raise InputError(
                f"{log.table.name}: in throw {throw.name!r} of machine {throw.machine!r}, "
                f"{log.signals[i]} is {ratios[i]:.2g} times its usual size. {_ONE_UNIT}"
            )


def refuse_hidden_throws(
    log: Log, triggers: list[int], trigger: Trigger, seconds: float, pause: float
) -> None:
    """Raise if what looks like rest, in a log that names no throws, holds some in a larger unit."""
    times, values = log.keys["time"].to_numpy(), log.values[:, triggers]
    loud, _ = motor_runs(times, trigger.running(values), pause)
    stirring, padded = trigger.running(UNIT_FACTOR * values), np.r_[-np.inf, times, np.inf]
    for start, stop in np.r_[0, (loud + np.array([0, 1])).ravel(), len(times)].reshape(-1, 2):
        runs = start + motor_runs(times[start:stop], stirring[start:stop], pause)[0]
        lasting = np.diff(times[runs], axis=1)[:, 0] / seconds
        # The noise just before and after a real throw is none.
        before, after = padded[start], padded[stop + 1]
        apart = (times[runs[:, 0]] - before > pause) & (after - times[runs[:, 1]] > pause)
        alike = apart & (lasting < HIDDEN_DURATION_FACTOR) & (lasting > 1 / HIDDEN_DURATION_FACTOR)
        if not alike.any() or lasting[alike].sum() < HIDDEN_THROWS_SHARE * lasting[apart].sum():
            continue
        first, last = runs[alike][0]
        if _is_smooth(values[first : last + 1]).any():
            raise log.table.error(
                log.keys["position"].iloc[first],
                f"{alike.sum()} throws from here on are about a thousand times as weak as others "
                f"of machine {log.keys['machine'].iloc[0]!r}. {_ONE_UNIT}",
            )


def screened(throw: Throw, habits: Habits, signals: Sequence[str]) -> Throw | None:
    """Return a throw with any warning on its readings, or None if its logger was frozen.

    One signal that stands still may be a stalled motor or a dead sensor, and so may several at
    their highest. Those are judged.
    """
    values = _own_readings(throw)
    live = values[:, habits.live]
    held = _repeats(live).all(1)
    if live.size and len(live) >= FEWEST_FROZEN_READINGS and held.mean() > LOST_SHARE:
        overloaded = np.abs(live[held]).min(0) > np.fmax(habits.level[habits.live], 0)
        if habits.live.sum() > 1 and not (overloaded.all() and held.mean() < 1):
            return None
        return warned(throw, "the readings are frozen or zero, which may be the logger")
    lost = np.array(signals)[np.isnan(throw.values).mean(0) > LOST_SHARE]
    return warned(throw, f"most readings of {', '.join(lost)} are missing") if len(lost) else throw


def ends_frozen(log: Log, running: Bool[np.ndarray, "reading"], seconds: float) -> bool:
    """Return whether a log stands still for its last `seconds`, though it had noise at rest."""
    times, held = log.keys["time"].to_numpy(), np.asarray(_repeats(log.values).all(1))
    start = len(held) - int(np.logical_and.accumulate(held[::-1]).sum())
    resting = held[:start][~running[:start]]
    return bool(
        min(len(held) - start, len(resting)) >= FEWEST_FROZEN_READINGS
        and times[-1] - times[start] > seconds
        and not running[-1]
        and resting.mean() <= USUAL_REPEAT_SHARE
    )


def has_gone_silent(throws: Sequence[Throw], log_end: float) -> bool:
    """Return whether a log runs on after a machine's last throw for far longer than it waits."""
    starts = np.sort([throw.start for throw in throws])
    return bool(
        len(starts) >= FEWEST_THROWS_FOR_WAIT
        and log_end - starts[-1]
        > max(SILENT_WAIT_FACTOR * np.diff(starts).max(), LEAST_SILENT_SECONDS)
    )


def misdated(starts: Float[np.ndarray, "throw"]) -> Bool[np.ndarray, "throw"]:
    """Return which throws are dated by a restarted clock, or lie alone long after the rest."""
    distinct, place = np.unique((1000 * starts).round().astype(np.int64), return_inverse=True)
    return (stray_rows(distinct, before=False) | future_rows(distinct))[place]


def warned(throw: Throw, warning: str) -> Throw:
    """Return a throw with one more warning."""
    return dataclasses.replace(throw, warning="; ".join(filter(None, [throw.warning, warning])))


def _own_readings(throw: Throw) -> Float[np.ndarray, "reading signal"]:
    end = np.searchsorted(throw.readings.times, throw.start + throw.duration - throw.step / 2)
    return throw.readings.values[: max(end, 1)]


def _repeats(values: Float[np.ndarray, "reading signal"]) -> Bool[np.ndarray, "reading signal"]:
    """Return which readings equal the one before. The first goes by the second."""
    same = values[1:] == values[:-1]
    return np.vstack([same[:1], same]) if len(same) else np.zeros(values.shape, bool)


def _smooth_level(throw: Throw) -> Float[np.ndarray, "signal"]:
    """Return each signal's size, or NaN where it is noise or constant."""
    sizes = np.sort(np.abs(np.nan_to_num(throw.values)), axis=0)
    level = sizes[int(LEVEL_QUANTILE * (len(sizes) - 1))]
    return np.where(_is_smooth(_own_readings(throw)) & (level > 0), level, np.nan)


def _is_smooth(values: Float[np.ndarray, "reading signal"]) -> Bool[np.ndarray, "signal"]:
    """Return whether each signal changes little between readings, beside its own size.

    White noise about zero has steps of twice its own power.
    """
    steps, power = np.nansum(np.diff(values, axis=0) ** 2, 0), np.nansum(values**2, 0)
    return (steps > 0) & (steps < 2 * (1 - SMOOTH_CORRELATION) * power)
