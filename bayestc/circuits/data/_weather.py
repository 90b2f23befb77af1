"""An area's rain and temperature on the model's steps, and what is kept of them between runs."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy.signal import lfilter

from bayestc.circuits._constants import (
    GAUGE_PATIENCE_DAYS,
    GAUGE_PATIENCE_INTERVALS,
    RAIN_FORECAST_DAYS,
    TEMPERATURE_HOLD_MS,
    USUAL_TEMPERATURE_DAYS,
)
from bayestc.circuits.data._clock import DAY_MS, Clock
from bayestc.circuits.data._late import joined
from bayestc.circuits.data._readings import Readings
from bayestc.tables import NO_READINGS, Series

# The columns of an array of weather. Warmth is the °C above the mean of about the last week.
RAIN, WARMTH = range(2)
# A gauge's interval is the median of so many.
_INTERVALS = 3


class WeatherMemory(NamedTuple):
    """What is remembered of an area's weather.

    Attributes:
        past_rain, past_warmth: At past steps. Rain is NaN where it is unknown.
        pending_rain, pending_celsius: The last readings, which the next steps may still need.
        usual_celsius: The running mean of the temperature, or NaN before the first.
        writes_zeros: Whether the gauge reports dry weather. If not, its silence means that.
    """

    past_rain: Float[np.ndarray, "past"] = np.zeros(1)
    pending_rain: Series = NO_READINGS
    past_warmth: Float[np.ndarray, "past"] = np.zeros(1)
    pending_celsius: Series = NO_READINGS
    usual_celsius: float = np.nan
    writes_zeros: bool = False

    @property
    def past(self) -> Float[np.ndarray, "past 2"]:
        """The past steps as an array of weather."""
        return np.c_[self.past_rain, self.past_warmth]

    def with_past(self, weather: Float[np.ndarray, "past 2"]) -> "WeatherMemory":
        """Return the memory with these past steps in place of its own."""
        return self._replace(past_rain=weather[:, RAIN], past_warmth=weather[:, WARMTH])

    def until(self, ms: int) -> "WeatherMemory":
        """Return the memory without the readings after a time."""
        rain, celsius = (
            Series(times[times <= ms], values[times <= ms])
            for times, values in (self.pending_rain, self.pending_celsius)
        )
        return self._replace(pending_rain=rain, pending_celsius=celsius)


def sample_weather(
    places: pd.DataFrame,
    readings: Readings,
    clock: Clock,
    steps: range,
    before: Mapping[str, WeatherMemory] | None = None,
) -> tuple[dict[str, Float[np.ndarray, "time 2"]], dict[str, WeatherMemory]]:
    """Return each area's rain and warmth at these steps, and its memory with what is pending."""
    weather, after = {}, {}
    for area in places["area"].unique():
        memory = before[area] if before else WeatherMemory()
        rain = joined(readings.rain.get(area, NO_READINGS), memory.pending_rain)
        celsius = joined(readings.temperature.get(area, NO_READINGS), memory.pending_celsius)
        warmth, usual = _warmth(celsius, memory.usual_celsius, clock, steps)
        writes_zeros = memory.writes_zeros or bool((rain.values == 0).any())
        unknown = writes_zeros & ~_gauge_runs(rain, clock, steps)
        weather[area] = np.c_[np.where(unknown, np.nan, sample_rain(clock, steps, rain)), warmth]
        after[area] = memory._replace(
            pending_rain=_since(rain, clock.reach(steps.stop), _INTERVALS + 1),
            pending_celsius=_since(celsius, clock.reach(steps.stop), 1),
            usual_celsius=usual,
            writes_zeros=writes_zeros,
        )
    return weather, after


def with_usual_rain(
    weather: Float[np.ndarray, "time 2"], steps: int | None = None
) -> Float[np.ndarray, "time 2"]:
    """Return the weather with unknown rain at the mean of the known, within the first `steps`."""
    rain = weather[:steps, RAIN]
    usual = np.nansum(rain) / max((~np.isnan(rain)).sum(), 1)
    return np.where(np.isnan(weather), usual, weather)


def known_weather(weather: Float[np.ndarray, "past 2"]) -> Float[np.ndarray, "known 2"]:
    """Return the steps whose rain is known, for a forecast to replay. Without any, it is dry."""
    known = ~np.isnan(weather[:, RAIN])
    return weather[known] if known.any() else np.nan_to_num(weather)


def sample_rain(clock: Clock, steps: range, gauge: Series) -> Float[np.ndarray, "time"]:
    """Return the rain of each step.

    A gauge's interval counts for the first step by which it has ended. That keeps the total on
    any clock, and uses nothing that was not yet known.
    """
    step = clock.step_of(gauge.times) - steps.start
    inside = (step >= 0) & (step < len(steps))
    return np.bincount(step[inside], gauge.values[inside], len(steps)).astype(float)


def rain_ahead(forecast: Series, clock: Clock, now: int) -> Float[np.ndarray, "ahead"]:
    """Return the forecast rain from step `now` on, or none unless it starts within a day."""
    if not len(forecast.times) or clock.count_until(forecast.times[0]) > now + clock.steps_in(1):
        return np.zeros(0)
    end = min(clock.count_until(forecast.times[-1]), now + clock.steps_in(RAIN_FORECAST_DAYS))
    return sample_rain(clock, range(now, end), forecast)


def silent_days(gauges: Mapping[str, Series], clock: Clock, steps: range) -> dict[str, float]:
    """Return for how many days each gauge is silent, counting gaps of more than a day."""
    start, end = clock.ms(steps.start), clock.ms(steps.stop - 1)
    silent = {}
    for area, (times, _) in gauges.items():
        gaps = np.diff(np.r_[start, times[(times > start) & (times < end)], end])
        silent[area] = float(gaps[gaps > DAY_MS].sum() / DAY_MS)
    return silent


def _gauge_runs(gauge: Series, clock: Clock, steps: range) -> Bool[np.ndarray, "time"]:
    """Return whether each step has a reading of the gauge, or one that is not yet overdue."""
    times = np.r_[np.full(_INTERVALS + 1, -(2**60)), gauge.times]
    due = clock.ms(np.array(steps, np.int64))
    latest = np.searchsorted(times, due + clock.slack, side="right") - 1
    interval = np.median(np.diff(times[latest[:, None] + np.arange(-_INTERVALS, 1)]), 1)
    patience = np.minimum(GAUGE_PATIENCE_INTERVALS * interval, GAUGE_PATIENCE_DAYS * DAY_MS)
    # The model starts dry, so it does not miss the interval in which the log begins.
    starting = due < clock.origin + np.diff(gauge.times[:2]).sum()
    return (due - times[latest] <= np.maximum(patience, clock.step)) | starting


def _since(readings: Series, ms: int, before: int) -> Series:
    """Return the readings after a time, and so many `before` it."""
    first = max(np.searchsorted(readings.times, ms, side="right") - before, 0)
    return Series(*(column[first:].copy() for column in readings))


def _warmth(
    celsius: Series, usual: float, clock: Clock, steps: range
) -> tuple[Float[np.ndarray, "time"], float]:
    """Return the warmth, which is 0 where it is unknown, and the running mean after it."""
    due, warmth = clock.ms(np.arange(steps.start, steps.stop)), np.zeros(len(steps))
    latest = np.searchsorted(celsius.times, due + clock.slack, side="right")
    known = due - np.r_[-(2**62), celsius.times][latest] <= TEMPERATURE_HOLD_MS
    if not known.any():
        return warmth, usual
    values = celsius.values[latest[known] - 1]
    kept = np.exp(-clock.step_days / USUAL_TEMPERATURE_DAYS)
    start = values[0] if np.isnan(usual) else usual
    means = lfilter([1 - kept], [1, -kept], values, zi=[kept * start])[0]
    warmth[known] = values - means
    return warmth, float(means[-1])
