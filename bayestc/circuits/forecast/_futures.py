"""Draws of what may happen to a section: the start of each Monte Carlo run.

A run draws all five sources of uncertainty of section 5-7 of Verbeek (2015).
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bayestc.circuits.diagnosis._record import QUIET_DAYS
from bayestc.circuits.fitting._learn import section_rng
from bayestc.circuits.model._curves import NO_GROWTH, library_curves, weigh
from bayestc.circuits.model._healthy import OWN_DRIFT, Healthy
from bayestc.circuits.model._library import GRADUAL, HEALTHY, OBJECT, STATES
from bayestc.circuits.model._modes import INTENSITY
from bayestc.circuits.pipeline._section import (
    SEASON_DAYS,
    Section,
    Setting,
    Watch,
    background,
    central,
    soaked,
)

SOURCES = ("parameters", "mode", "state", "rain", "noise")
RUNS = 1000
HORIZON_DAYS = 730.0
RAIN_MEMORY_DAYS = 365.0
RAIN_FORECAST_DAYS = 15.0
# The errors assumed of a rain forecast: of its amount, on a log scale, and of its timing.
_AMOUNT_ERROR, _TIMING_ERROR_DAYS = 0.5, 0.25
_CURVES = 512
# The season, and the healthy states that show in a section's own current.
_OWN = slice(OWN_DRIFT + 2)


class Runs(NamedTuple):
    """Each run's parameters and start, in shares of the margin and in days."""

    intensity: Float[np.ndarray, "run"]
    rate: Float[np.ndarray, "run"]
    growth: Float[np.ndarray, "run"]
    state: Float[np.ndarray, "state run"]
    state_sd: Float[np.ndarray, "state run"]
    state_days: Float[np.ndarray, "state run"]
    noise_sd: Float[np.ndarray, "run"]
    rain_gain: Float[np.ndarray, "run"]
    saturation_mm: Float[np.ndarray, "run"]
    mean_wetness: Float[np.ndarray, "run"]
    daily: Float[np.ndarray, "2 run"]
    shift: Int[np.ndarray, "run"]
    forecast_factor: Float[np.ndarray, "run"]
    forecast_lead: Int[np.ndarray, "run"]


class Outlook(NamedTuple):
    """A section's runs, and the series from which they take their weather and their bursts.

    Water follows `known_water` (now, then the rain forecast) for `known` steps, and then fades
    into `past_water`, read from the run's `shift` on. That and `bursts` repeat the past in a circle
    to fixed lengths, so that all sections share one compilation.
    """

    runs: Runs
    known_water: Float[np.ndarray, "ahead"]
    known: int
    past_water: Float[np.ndarray, "circle"]
    drying_days: float
    bursts: Float[np.ndarray, "circle"]
    day: float
    step_days: float


def outlook(
    section: Section,
    rain: Float[np.ndarray, "past"],
    rain_ahead: Float[np.ndarray, "ahead"],
    setting: Setting,
    sources: Collection[str] = SOURCES,
) -> Outlook:
    """Return the runs from the section's last step. A source that is not named stays fixed."""
    watch, draws, clock = section.watch, section.draws, setting.clock
    assert watch is not None
    assert draws is not None
    now, margin = int(watch.bins.edges[-1]) - 1, watch.level - section.threshold
    rng, centre = section_rng(setting.seed, section.name, now), central(draws)
    chosen = rng.integers(len(draws.rain_gain), size=RUNS)
    p: Any = Healthy(*(values[chosen] for values in draws))
    if "parameters" not in sources:
        p = Healthy(*(np.broadcast_to(c, v.shape) for c, v in zip(centre, p, strict=True)))

    memory, reach = clock.steps_in(RAIN_MEMORY_DAYS), clock.steps_in(RAIN_FORECAST_DAYS)
    rain = rain[-memory:]
    # Twice round, so that the circle's start is as wet as its end leaves it.
    past = soaked(centre, 0.0, np.tile(rain, 2), clock.step_days)[len(rain) :]
    ahead = np.r_[section.water, soaked(centre, section.water, rain_ahead[:reach], clock.step_days)]
    if "rain" not in sources:
        past = np.full(1, np.median(past))
    bursts = _recent_bursts(watch, now, setting)

    noise = float("noise" in sources) / margin
    season = np.full(RUNS, setting.library.forecast.season_sd * margin)
    doubt = "rain" in sources and len(rain_ahead) > 0
    runs = Runs(
        *_faults(section, watch, centre, rng, setting, sources),
        state_sd=np.stack([season, p.wetness_sd, p.weather_sd, p.drift_sd[:, 0]])
        * (noise * np.sqrt(setting.library.forecast.noise_scale)),
        state_days=np.stack(
            [np.full(RUNS, SEASON_DAYS), p.wetness_days, p.weather_days, p.drift_days]
        ),
        noise_sd=np.hypot(p.noise_sd[:, 0], p.shared_noise_sd) * noise,
        rain_gain=p.rain_gain / margin,
        saturation_mm=p.saturation_mm,
        mean_wetness=p.mean_wetness,
        daily=np.stack([p.daily_cos[:, 0], p.daily_sin[:, 0]]) / margin,
        shift=rng.integers(len(rain), size=RUNS) * ("rain" in sources),
        forecast_factor=np.exp(_AMOUNT_ERROR * doubt * rng.normal(size=RUNS)),
        forecast_lead=np.round(
            _TIMING_ERROR_DAYS / clock.step_days * doubt * rng.normal(size=RUNS)
        ).astype(int),
    )
    circle = memory + clock.steps_in(HORIZON_DAYS + 2)
    return Outlook(
        runs,
        np.resize(ahead, reach + 1),
        len(ahead) - 1,
        np.resize(past, circle),
        float(centre.drying_days),
        np.resize(bursts, circle),
        clock.days(now) % 1,
        clock.step_days,
    )


def _faults(
    section: Section,
    watch: Watch,
    centre: Healthy,
    rng: np.random.Generator,
    setting: Setting,
    sources: Collection[str],
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return each run's intensity, rate, growth and healthy states."""
    margin, probs = watch.level - section.threshold, watch.verdict.probs.copy()
    named = probs[GRADUAL].sum()
    gradual = np.clip(watch.verdict.suspicion, named, named + probs[HEALTHY])
    probs[HEALTHY] = max(probs[HEALTHY] - (gradual - named), 0)
    # Evenly spread quantiles give each state its share of the runs, to within one run.
    quantile = (np.arange(RUNS) + 0.5) / RUNS
    normal = rng.normal(size=(5, RUNS)) * ("state" in sources)
    speed = rng.normal(size=RUNS) * ("parameters" in sources)

    weighed, curves = None, library_curves(setting.library, _CURVES)
    if gradual > 0.1 / RUNS:
        on_track = min(watch.verdict.on_track / named, 1) if named else 0.0
        model = background(centre, margin, setting)
        weighed = weigh(
            curves, watch.bins, model, max(watch.verdict.drop, watch.mean[INTENSITY]), on_track
        )
        probs[GRADUAL] = gradual * np.bincount(curves.state, weighed.probs, len(STATES))[GRADUAL]
    kind = _pick(probs, quantile if "mode" in sources else None)

    # The filter's own Gaussian serves the runs whose fault does not grow.
    kept = [*range(OWN_DRIFT + 1), INTENSITY]
    drawn = watch.mean[kept, None] + _root(watch.cov[np.ix_(kept, kept)]) @ normal[:4]
    state, intensity = np.vstack([np.zeros(RUNS), drawn[:-1] / margin]), drawn[-1]
    state[-1] -= intensity * (kind != OBJECT)
    intensity = intensity * (kind == OBJECT)
    rate, growth = np.zeros(RUNS), np.full(RUNS, NO_GROWTH)

    for fault in GRADUAL if weighed else ():
        assert weighed is not None
        if not (runs := kind == fault).any():
            continue
        among = rng.random(runs.sum()) if "parameters" in sources else None
        curve = _pick(weighed.probs * (curves.state == fault), among)[: runs.sum()]
        offset = weighed.drop_sd[curve] * normal[4, runs]
        intensity[runs] = np.maximum(weighed.drop[curve] + offset, 0)
        mean = weighed.state_mean[curve] + weighed.state_slope[curve] * offset[:, None]
        state[:, runs] = mean.T[_OWN] + _root(weighed.state_cov[_OWN, _OWN]) @ normal[:4, runs]
        # The worse the curves fit the past, the less they are trusted with the future.
        speed_sd = setting.library.forecast.speed_sd * max(1.0, weighed.misfit)
        pace = np.exp(min(speed_sd, 1.0) * speed[runs])
        rate[runs] = pace * (curves.first_rate[curve] + curves.growth[curve] * intensity[runs])
        growth[runs] = pace * curves.growth[curve]
    return intensity, rate, growth, state


def _pick(weights: Float[np.ndarray, "option"], quantile: np.ndarray | None) -> np.ndarray:
    """Return the options at these quantiles, or without any the likeliest for every run."""
    if quantile is None:
        return np.full(RUNS, weights.argmax())
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative / cumulative[-1], quantile, side="right")


def _root(cov: Float[np.ndarray, "n n"]) -> Float[np.ndarray, "n n"]:
    """Return the symmetric square root of the correlations, scaled back to the covariance."""
    sd = np.sqrt(np.maximum(np.diag(cov), np.finfo(float).tiny ** 0.5))
    values, axes = np.linalg.eigh(cov / np.outer(sd, sd))
    return sd[:, None] * (axes * np.sqrt(np.maximum(values, 0)) @ axes.T)


def _recent_bursts(watch: Watch, now: int, setting: Setting) -> Float[np.ndarray, "recent"]:
    """Return the depth at each step of a disturbance that is still going on."""
    steps, week = watch.bursts[:, 0].astype(int), setting.clock.steps_in(QUIET_DAYS)
    # Under a lasting fault, what looked like a burst was that fault's start.
    if not len(steps) or now - steps[-1] > week or watch.verdict.probs.argmax() != HEALTHY:
        return np.zeros(1)
    depths = np.zeros(max(now - steps[0] + 1, week))
    depths[now - steps] = watch.bursts[:, 1]
    return depths[::-1]
