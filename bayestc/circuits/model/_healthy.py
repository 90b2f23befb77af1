"""How a healthy section and its neighbours vary, after Verbeek (2015).

    signals[t] = C @ state[t] + D @ inputs[t] + noise
    state[t + 1] = decay * state[t] + shock

The three signals are the section's own current and the medians over its track and over the other
tracks, each less its learnt level. Known causes (rain, time of day, warmth) are inputs; the rest
is five states that decay towards zero, which keeps the model observable and its forecasts bounded.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.signal import lfilter

from bayestc.statespace import DecayModel

SIGNALS = ("own", "same_track", "other_tracks")
# The states are unmeasured wetness, slower weather, and a drift for each signal.
WETNESS, WEATHER, OWN_DRIFT, SAME_TRACK_DRIFT, OTHER_TRACKS_DRIFT = range(5)
HEALTHY_STATE_COUNT = 5


class HealthyParameters(NamedTuple):
    """The parameters of one section. Gains and standard deviations are in the currents' unit.

    The arrays are JAX's or NumPy's. Posterior draws have the same fields with leading axes.

    Attributes:
        rain_gain: The change in current from dry to wholly wet ballast.
        drying_days: The time constant with which rain dries.
        saturation_mm: The undried rain at which the wetness is a half.
        mean_wetness: That of the learning period, at which the current is at its level.
        wetness_ratio: How strongly each neighbour signal feels the wetness, against the section.
        wetness_sd, wetness_days: The size and memory of wetness that the gauge does not show.
        weather_sd, weather_days: Those of slower weather, which all three signals share.
        drift_sd, drift_days: Those of each signal's own drift.
        daily_cos, daily_sin: Each signal's daily cycle, from midnight UTC.
        noise_sd, shared_noise_sd: The noise of a reading: each signal's own, and that of all three.
        warmth_gain: The change in current for each °C above the mean of about the last week.
    """

    rain_gain: Float[Any, ""]
    drying_days: Float[Any, ""]
    saturation_mm: Float[Any, ""]
    mean_wetness: Float[Any, ""]
    wetness_ratio: Float[Any, "neighbour"]
    wetness_sd: Float[Any, ""]
    wetness_days: Float[Any, ""]
    weather_sd: Float[Any, ""]
    weather_days: Float[Any, ""]
    drift_sd: Float[Any, "signal"]
    drift_days: Float[Any, ""]
    daily_cos: Float[Any, "signal"]
    daily_sin: Float[Any, "signal"]
    noise_sd: Float[Any, "signal"]
    shared_noise_sd: Float[Any, ""]
    warmth_gain: Float[Any, ""]


PARAMETER_SHAPES: dict[str, tuple[int, ...]] = (
    dict.fromkeys(HealthyParameters._fields, ())
    | {"wetness_ratio": (len(SIGNALS) - 1,)}
    | dict.fromkeys(("drift_sd", "daily_cos", "daily_sin", "noise_sd"), (len(SIGNALS),))
)
IN_CURRENT_UNITS = tuple(
    name for name in HealthyParameters._fields if name.endswith(("_gain", "_sd", "_cos", "_sin"))
)


def posterior_medians(draws: HealthyParameters) -> HealthyParameters:
    """Return the posterior medians, which are what the filter runs on."""
    ordered = (np.sort(values, axis=0) for values in draws)
    return HealthyParameters(*((v[(len(v) - 1) // 2] + v[len(v) // 2]) / 2 for v in ordered))


def soak(
    rain: Float[Array, "time"], drying_days: Float[Array, ""], step_days: float | Array
) -> Float[Array, "time"]:
    """Return the millimetres of rain that have not yet dried, from a dry start.

    `water[t] = exp(-step_days / drying_days) * water[t - 1] + rain[t]` (Verbeek 2015, eq. 4-3).
    """
    kept = jnp.exp(-step_days / drying_days)
    return jax.lax.scan(lambda water, mm: (kept * water + mm,) * 2, jnp.zeros(()), rain)[1]


def soak_from(
    p: HealthyParameters, water: float, rain: Float[np.ndarray, "time"], step_days: float
) -> Float[np.ndarray, "time"]:
    """Return `soak` in NumPy, going on from `water`, so that no length needs compiling.

    Rain that is NaN is unknown, and takes the wetness towards its mean.
    """
    kept = np.exp(-step_days / float(p.drying_days))
    usual = (1 - kept) * p.saturation_mm * p.mean_wetness / (1 - p.mean_wetness)
    rain = np.where(np.isnan(rain), usual, rain)
    return lfilter([1], [1, -kept], rain, zi=[kept * water])[0] if len(rain) else rain


def rain_doubt(
    p: HealthyParameters, doubt: float, rain: Float[np.ndarray, "time"], step_days: float
) -> Float[np.ndarray, "time"]:
    """Return how unsure the wetness is, going on from `doubt`.

    It is 1 where the rain is NaN, and fades after that as the water that was missed dries.
    """
    steps, fade = np.arange(1, len(rain) + 1), -step_days / float(p.drying_days)
    last = np.maximum.accumulate(steps * np.isnan(rain))
    return np.where(last > 0, 1, doubt) * np.exp(fade * (steps - last))


def wetness(water: Any, saturation_mm: Any) -> Any:
    """Return the ballast's wetness from 0 to 1. It is a half at `saturation_mm` of water."""
    return water / (water + saturation_mm)


def daily_cycle(days: Float[np.ndarray, "time"]) -> Float[np.ndarray, "time 2"]:
    """Return the cosine and sine of the time of day, given days since a midnight UTC."""
    return np.stack([np.cos(2 * np.pi * days), np.sin(2 * np.pi * days)], -1)


def model_inputs(
    p: HealthyParameters,
    water: Float[np.ndarray, "time"],
    days: Float[np.ndarray, "time"],
    warmth: Float[np.ndarray, "time"],
) -> Float[np.ndarray, "time input"]:
    """Return the wetness less its mean, the daily cosine and sine, and the warmth."""
    return np.c_[wetness(water, p.saturation_mm) - p.mean_wetness, daily_cycle(days), warmth]


def input_matrix(p: HealthyParameters) -> Float[Array, "signal input"]:
    """Return `D`, for the inputs (wetness less its mean, daily cosine and sine, warmth)."""
    wet, warm = p.rain_gain * _wetness_loading(p), jnp.full(3, p.warmth_gain)
    return jnp.stack([wet, p.daily_cos, p.daily_sin, warm], -1)


def state_sd(p: HealthyParameters) -> Float[Array, "state"]:
    """Return each state's long-run standard deviation."""
    return jnp.hstack([p.wetness_sd, p.weather_sd, p.drift_sd])


def state_days(p: HealthyParameters) -> Float[Array, "state"]:
    """Return each state's time constant."""
    return jnp.hstack([p.wetness_days, p.weather_days, jnp.full(3, p.drift_days)])


def healthy_model(p: HealthyParameters, step_days: float | Array) -> DecayModel:
    """Return the model of the three signals once the inputs' effect is taken out."""
    return DecayModel(
        decay=jnp.exp(-step_days / state_days(p)),
        variance=state_sd(p) ** 2,
        C=jnp.column_stack([_wetness_loading(p), jnp.ones(3), jnp.eye(3)]),
        R=jnp.diag(p.noise_sd**2) + p.shared_noise_sd**2,
    )


def _wetness_loading(p: HealthyParameters) -> Float[Array, "signal"]:
    return jnp.hstack([1.0, p.wetness_ratio])
