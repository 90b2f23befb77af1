"""Telling a gauge's running total from amounts of rain, and taking it apart."""

import itertools
from typing import Literal

import numpy as np
from jaxtyping import Bool, Float, Int

from bayestc.tables._series import Series

# "total": no rain is like this. "likely total": rain hardly is. "steady": it is the same for
# hours, as drizzle may be, and a total on a dry day. "amounts": no total is like this.
Look = Literal["total", "likely total", "steady", "open", "amounts"]

_HOUR = 3_600_000
_DAY = 24 * _HOUR
# In mm an hour. Drizzle can give one reading for hours on end, since a gauge counts in steps.
_DRIZZLE = 1.0
# Made-up and coarsely logged rain is steady up to the first rate, and rises steadily to the second.
_STEADY, _HEAVY = 2.0, 5.0
# No rain stays above this rate for six hours.
_CLOUDBURST = 20.0
# A level is held if it lasts this many readings and hours.
_HELD_READINGS, _HELD_HOURS = 5, 4
# A total falls only when it is reset. Amounts fall after about every second wet reading.
_MOST_FALLS = 0.2
# The most millimetres in one hour. The record for longer times grows as their square root.
_MOST_IN_AN_HOUR = 100.0
# A weighing gauge's total wavers by this many millimetres, or by this share if that is less.
_WAVER, _WAVER_SHARE = 0.3, 0.02


def look(readings: Series) -> Look:
    """Return what a gauge's millimetres, in order of time, look like."""
    times, values = readings.times[readings.values >= 0], readings.values[readings.values >= 0]
    if len(values) < _HELD_READINGS or not values.any():
        return "open"
    hours = (times - times[0]) / _HOUR
    # For readings less often than hourly, a day of 5 mm is as unlikely to repeat as an hour.
    rate = values / min(np.median(np.diff(hours)), 1)
    if hours[-1] >= 6 and np.quantile(np.minimum(rate, values), 0.1) >= _CLOUDBURST:
        return "total" if _falls(values).mean() <= _MOST_FALLS else "likely total"
    wet, falls, rises = values > 0, _falls(values), np.diff(values, prepend=np.inf) > 1e-9
    if falls.sum() > max(_MOST_FALLS * wet.sum(), 1):
        return "amounts" if (falls & wet).sum() >= 3 and not _is_daily(times, falls) else "open"

    # A climb is a run of wet readings without a fall, and a level a run of equal ones.
    starts = falls | np.r_[True, ~wet[:-1]]
    climb, level = np.cumsum(starts) - 1, np.cumsum(starts | rises) - 1
    level_hours, climb_hours = _lengths(level, hours), _lengths(climb, hours)
    held = wet & (np.bincount(level)[level] >= _HELD_READINGS) & (level_hours >= _HELD_HOURS)
    steps = np.bincount(climb, rises & ~starts)[climb]
    endless = (climb_hours > 72) & (np.bincount(climb, wet)[climb] >= 12)
    stairs = wet & (steps > 0) & ((held & (rate > _DRIZZLE)) | endless)
    ramps = (steps >= 8) & (values > _HEAVY)
    stuck = held & (rate > _STEADY) & (level_hours > 48)
    stuck[-1] = held[-1] & (rate[-1] > _STEADY) & (level_hours[-1] >= 11)
    telling = wet & np.isin(climb, climb[stairs | ramps | stuck])
    mostly_held = 2 * held.sum() >= wet.sum()
    if 2 * telling.sum() >= wet.sum():
        return "likely total"
    # Rain that begins at any hour, and always ends at the same one.
    begins = np.unique(times[rises & ~falls] % _DAY // _HOUR)
    if _is_daily(times, falls) and (
        telling.any() or (mostly_held and falls.sum() >= 3 and len(begins) >= 3)
    ):
        return "likely total"
    return "steady" if mostly_held and held[-1] and level_hours[-1] >= 6 else "open"


def amounts(totals: Series) -> Series:
    """Return the rain since the reading before, or NaN where a running total does not show it."""
    times, values = totals
    if len(values) < 2:
        return Series(times, np.where(values == 0, 0.0, np.nan))
    resets = _falls(values)
    resets |= _hidden_resets(times, values, resets)
    run = np.cumsum(resets) * (2 * values.max() + 1)
    highest = np.maximum.accumulate(values + run) - run
    rain = np.where(resets, values, np.diff(highest, prepend=np.nan))
    rain[0] = 0 if values[0] == 0 else np.nan

    # A total that drops out and comes back has not been reset.
    changes = np.flatnonzero(np.diff(values)) + 1
    for drop, back in itertools.pairwise(changes):
        gain = values[back] - values[drop - 1]
        if resets[drop] and values[back] - values[drop] >= 10 and 0 <= gain <= _HEAVY:
            rain[drop:back], rain[back] = np.nan, gain
    gaps = np.diff(times, prepend=times[0]) / _HOUR
    # When in an outage the rain fell is unknown, and how much if the total was reset in it.
    outage = gaps > max(3 * np.median(gaps[1:]), 6)
    rain[outage & (rain > _DRIZZLE)] = np.nan
    rain[rain > _MOST_IN_AN_HOUR * np.sqrt(np.maximum(gaps, 1))] = np.nan
    return Series(times, rain.round(6))


def _falls(values: Float[np.ndarray, "reading"]) -> Bool[np.ndarray, "reading"]:
    before = np.r_[values[0], values[:-1]]
    return before - values > np.minimum(_WAVER, _WAVER_SHARE * before)


def _is_daily(times: Int[np.ndarray, "reading"], falls: Bool[np.ndarray, "reading"]) -> bool:
    """Return whether there are falls, nearly all at one hour of the day or, in summer, the next."""
    counts = np.bincount(times[falls] % _DAY // _HOUR, minlength=24)
    several_a_day = np.median(np.diff(times)) <= _DAY / 4
    return bool(several_a_day and 0 < 0.9 * counts.sum() <= (counts + np.roll(counts, 1)).max())


def _hidden_resets(
    times: Int[np.ndarray, "reading"],
    values: Float[np.ndarray, "reading"],
    falls: Bool[np.ndarray, "reading"],
) -> Bool[np.ndarray, "reading"]:
    """Return the daily resets that show no fall, as more rain fell at once than all day before."""
    hidden, seen = np.zeros(len(times), bool), times[falls]
    if len(seen) < 2 or not _is_daily(times, falls):
        return hidden
    # The falls on both sides say when the reset is due, so that it may follow summer time.
    after = np.searchsorted(seen, times)
    sides = (seen[np.maximum(after - 1, 0)], seen[np.minimum(after, len(seen) - 1)])
    due = ((times - sides[0]) % _DAY == 0) & ((times - sides[1]) % _DAY == 0)
    kept = due & (values > 0) & (np.diff(values, prepend=np.nan) == 0)
    # A total that is reset by the month is mostly kept over that hour.
    return hidden if 4 * kept.sum() > len(seen) else due


def _lengths(run: Int[np.ndarray, "reading"], hours: Float[np.ndarray, "reading"]) -> np.ndarray:
    """Return the hours from the first to the last reading of each reading's run."""
    return hours[np.searchsorted(run, run, side="right") - 1] - hours[np.searchsorted(run, run)]
