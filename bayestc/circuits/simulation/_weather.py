"""Simulated weather along a line of areas: storms, temperature, wet ballast and rain gauges."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.signal import lfilter

# A temperate coast: about 850 mm a year, in showers that come in wet spells.
_STORMS_A_DAY, _STORM_MM, _STORM_HOURS, _SPELL_DAYS = 0.9, 2.4, 3.0, 5.0
# How many areas a storm's strength stays alike over, and how much it differs within one.
_STORM_REACH, _PATCHINESS = 4.0, 0.15
_BUCKET_MM = 0.2


class Weather(NamedTuple):
    """`rain` falls on each track, `gauge` is what the area's gauge makes of it, in millimetres."""

    rain: Float[np.ndarray, "time area track"]
    gauge: Float[np.ndarray, "time area"]
    celsius: Float[np.ndarray, "time area"]


def wander(
    rng: np.random.Generator, shape: tuple[int, ...], memory: float, axis: int = 0
) -> Float[np.ndarray, "..."]:
    """Return standard normal noise that stays alike over `memory` entries of an axis."""
    kept, noise = np.exp(-1 / memory), rng.normal(size=shape)
    first = kept * rng.normal(size=noise.take([0], axis).shape)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], noise, axis, first)[0]


def simulate_weather(
    rng: np.random.Generator, days: Float[np.ndarray, "time"], areas: int, tracks: int
) -> Weather:
    """Return the weather at times that are in days since New Year."""
    steps, step_days = len(days), days[1] - days[0]
    summer = -np.cos(2 * np.pi * (days - 20) / 365.25)
    # Spells and warmth change over dozens of areas, single storms over a few.
    regions = -(-areas // 12)
    rain, gauge = np.zeros((steps, areas, tracks)), np.zeros((steps, areas))
    celsius = np.zeros((steps, areas))
    for region in np.array_split(np.arange(areas), regions):
        size, spell = len(region), wander(rng, (steps,), _SPELL_DAYS / step_days)
        rate = _STORMS_A_DAY * step_days * np.exp(spell - 0.5) * (1 - 0.25 * summer)
        for start in np.flatnonzero(rng.poisson(rate)):
            length = 1 + int(rng.exponential(_STORM_HOURS / 24 / step_days))
            profile = rng.dirichlet(np.ones(length))[: steps - start, None]
            during = slice(start, start + length)
            depth = _STORM_MM * rng.lognormal(-0.5, 1) * (1 + 0.3 * summer[start])
            local = depth * np.maximum(1 + 0.7 * wander(rng, (size,), _STORM_REACH), 0)
            patch = rng.lognormal(0, _PATCHINESS, (size, tracks))
            rain[during, region] += profile[..., None] * local[:, None] * patch
            # Wind blows some rain past the gauge, and now and then it is blocked.
            caught = rng.lognormal(-0.05, 0.2, size) * (rng.random(size) > 0.02)
            gauge[during, region] += profile * local * caught
        daily = -(3 + 1.5 * summer) * np.cos(2 * np.pi * (days - 0.1))
        anomaly = 3 * wander(rng, (steps,), 4 / step_days)
        celsius[:, region] = (10 + 7 * summer + daily + anomaly)[:, None]
    tips = np.diff(np.floor(gauge.cumsum(0) / _BUCKET_MM), axis=0, prepend=0)
    return Weather(rain, np.round(tips * _BUCKET_MM, 1), celsius)


def ballast_wetness(
    rng: np.random.Generator, weather: Weather, step_days: float
) -> Float[np.ndarray, "time area track"]:
    """Return wetness from 0 to 1, in a bed that fills up and dries faster when it is warm."""
    capacity_mm = rng.uniform(4, 10, weather.rain.shape[1:]) ** 0.5
    capacity_mm *= capacity_mm.mean(1, keepdims=True)
    drainage = rng.uniform(0.25, 0.5, (weather.rain.shape[1], 1))
    kept = np.exp(-drainage * step_days * 2 ** ((weather.celsius[..., None] - 10) / 10))
    unfilled = np.exp(-weather.rain / capacity_mm)
    wetness, now = np.empty_like(weather.rain), np.full(capacity_mm.shape, 0.2)
    for t in range(len(wetness)):
        wetness[t] = now = 1 - (1 - now * kept[t]) * unfilled[t]
    return wetness
