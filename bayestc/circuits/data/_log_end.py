"""Where a log ends: at its last reading, unless that one has a wrong date."""

import time
from collections.abc import Iterable

import numpy as np
import pandas as pd
from jaxtyping import Int

from bayestc import InputError
from bayestc.circuits._constants import (
    LONGEST_STRAY_DAYS,
    LONGEST_TRAIN_STEPS,
    STRAY_GAP_DAYS,
    STRAY_GAP_SHARE,
    STRAY_HOURS,
)
from bayestc.circuits.data._clock import DAY_MS, Clock

_HOUR_MS = 3_600_000


def hourly_ends(series: Iterable[Int[np.ndarray, "reading"]]) -> Int[np.ndarray, "hour"]:
    """Return the last time of each hour in which any of these series has one."""

    def last(times: np.ndarray) -> np.ndarray:
        times = np.sort(times, kind="stable")
        return times[np.diff(times // _HOUR_MS, append=2**62) > 0]

    return last(np.concatenate([np.zeros(0, np.int64), *map(last, series)]))


def count_steps(
    clock: Clock, hours: Int[np.ndarray, "hour"], now: int, name: str, notes: list[str]
) -> int:
    """Return the step count that a log reaches, from its `hourly_ends`. It is at least `now`.

    Readings that stand alone after a gap do not move the clock, which could not be moved back.

    Raises:
        InputError: If every new reading comes after a gap, and is dated after today.
    """
    ends = _after_last_run(clock, hours, now)
    stop, gaps = _honest_count(clock, ends, now), np.diff(ends) / DAY_MS
    if now and len(gaps) and gaps[0] > _gap_days(clock):
        if ends[1] > today_ms() + DAY_MS > ends[0]:
            raise InputError(
                f"{name}: its new readings begin on {_date(ends[1])}, which is in the future; the "
                f"last run ended on {_date(ends[0])}. Is the logger's clock or --date-order wrong?"
            )
        if stop > 1:
            notes.append(
                f"the new readings begin {gaps[0]:.0f} days after the last run's end. If their "
                "dates are wrong, undo this run with --rewind"
            )
    if stop < len(ends):
        hours_left = "1 hour" if len(ends) - stop == 1 else f"{len(ends) - stop} hours"
        notes.append(
            f"the readings of {hours_left} from {_date(ends[stop])} on were left out, because they "
            f"stand alone {gaps[stop - 1]:.0f} days in the future of the rest. They count if the "
            "next run's readings follow them"
        )
    return int(clock.count_until(ends[stop - 1])) if stop > bool(now) else now


def empty_days(clock: Clock, row_hours: Int[np.ndarray, "hour"], count: int) -> float:
    """Return for how long a log's rows go on after step `count`, up to today, without a reading."""
    ends = _after_last_run(clock, row_hours[row_hours <= today_ms()], count)
    return float(ends[_honest_count(clock, ends, count) - 1] - clock.ms(count - 1)) / DAY_MS


def _after_last_run(clock: Clock, hours: Int[np.ndarray, "hour"], now: int) -> np.ndarray:
    """Return the end of the last run, if there was one, and the hours after it."""
    return np.r_[clock.reach(now), hours[hours > clock.reach(now)]] if now else hours


def _honest_count(clock: Clock, ends: Int[np.ndarray, "hour"], now: int) -> int:
    """Return how many hours are left without the clusters at the end that may be misdated."""
    stop, tomorrow = len(ends), today_ms() + DAY_MS
    for first in np.flatnonzero(np.diff(ends) > _gap_days(clock) * DAY_MS)[::-1] + 1:
        before, after = ends[first - 1], ends[first:stop]
        far = np.ptp(after) < min(
            STRAY_GAP_SHARE * (after[0] - before), LONGEST_STRAY_DAYS * DAY_MS
        )
        # A night that comes whole after a long outage has nothing beside it to contradict it.
        far &= not (now and first == 1)
        # A simulated log may run into the future, but it does not leap there.
        unborn = after[0] > tomorrow > before and np.ptp(after) < after[0] - before
        if not (far or unborn or len(after) <= STRAY_HOURS):
            break
        stop = first
    return stop


def _gap_days(clock: Clock) -> float:
    return max(STRAY_GAP_DAYS, (LONGEST_TRAIN_STEPS + 1) * clock.step_days)


def today_ms() -> int:
    """Return the time on this computer's clock."""
    return round(1000 * time.time())


def _date(ms: int) -> str:
    return f"{pd.Timestamp(ms, unit='ms'):%Y-%m-%d}"
