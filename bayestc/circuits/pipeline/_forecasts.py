"""The remaining lives of the monitor's sections: now, and at the times of `forecasts.csv`."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from bayestc.circuits._constants import RUNS
from bayestc.circuits.data import DAY_MS, RAIN, WARMTH, Clock, known_weather
from bayestc.circuits.diagnosis import PresentCondition, to_numpy64
from bayestc.circuits.fitting import section_rng
from bayestc.circuits.forecast import Forecaster, ForecastStart, padded_climate
from bayestc.circuits.model import model_inputs, with_noise_scale
from bayestc.circuits.pipeline.state import RunSettings, SectionState
from bayestc.circuits.thesis import ThesisForecast
from bayestc.prognostics import LifeDistribution

# A life's median and the ends of its interval, in days.
LifeSummary = tuple[float, float, float]


class ReplayKey(NamedTuple):
    """A forecast that was asked for at step count `now`."""

    section: str
    now: int
    noise_scale: float


class AreaWeather(NamedTuple):
    """Each area's past rain and warmth, and its rain to come."""

    past: Mapping[str, Float[np.ndarray, "past 2"]]
    rain_ahead: Mapping[str, Float[np.ndarray, "ahead"]]


def forecaster(settings: RunSettings) -> Forecaster:
    """Return what makes the forecasts of a run."""
    return Forecaster(
        step_days=settings.clock.step_days,
        seed=settings.seed,
        precision=settings.precision,
        runs=math.ceil(RUNS / settings.draw_count),
    )


def forecast_starts(
    section: SectionState, weather: AreaWeather, settings: RunSettings
) -> list[ForecastStart]:
    """Return a diagnosed section at its last step under each draw, as a forecast takes it."""
    assert section.draws is not None
    clock, now, starts = settings.clock, section.diagnoses[0].now, []
    past, ahead = weather.past[section.area], weather.rain_ahead.get(section.area, np.zeros(0))
    rng, days = section_rng(settings.seed, section.name, now), clock.days(np.array([now - 1]))
    known = known_weather(past)
    for draw, state in enumerate(section.diagnoses):
        circuit, water = section.circuit(settings, draw), np.array([state.water_mm])
        present = PresentCondition(
            loss=state.filter.loss,
            signature_sums=state.filter.signature_sums,
            classifier=state.classifier,
            inputs=model_inputs(circuit.healthy, water, days, past[-1:, WARMTH])[0],
        )
        bursts = state.ongoing_bursts(clock)
        # A diagnosis under the medians is forecast with all draws, and any other with its own.
        own = jax.tree.map(lambda a: a[None], section.parameters(settings, draw))
        starts.append(
            ForecastStart(
                key=jax.random.key(rng.integers(2**31)),
                draws=section.draws if settings.draw_count == 1 else own,
                circuit=circuit,
                present=to_numpy64(present),
                climate=to_numpy64(
                    padded_climate(clock, now, state.water_mm, known, ahead, bursts)
                ),
                faults=settings.library_of(draw),
            )
        )
    return starts


def thesis_forecast(
    section: SectionState, weather: AreaWeather, settings: RunSettings
) -> ThesisForecast:
    """Return a section that the thesis' method diagnoses, at its last step."""
    assert section.identified is not None
    assert section.thesis is not None
    rng = section_rng(settings.seed, section.name, section.thesis.now)
    return ThesisForecast(
        key=jax.random.key(rng.integers(2**31)),
        identified=section.identified,
        state=section.thesis,
        past_rain=known_weather(weather.past[section.area])[:, RAIN],
        clock=settings.clock,
    )


def forecast_lives(
    sections: Sequence[SectionState], weather: AreaWeather, settings: RunSettings
) -> dict[str, Float[np.ndarray, "draw run"]]:
    """Return the remaining days of each section that is diagnosed or has just been repaired."""
    simulator, lives, working = forecaster(settings), {}, {}
    shape = settings.draw_count, simulator.runs
    for section in sections:
        if any(each.has_failed(section.threshold, settings.clock) for each in section.followed):
            lives[section.name] = np.zeros(shape)
        elif section.thesis:
            lives[section.name] = thesis_forecast(section, weather, settings).life().samples[None]
        elif section.diagnosis:
            working[section.name] = section
        elif section.just_repaired:
            lives[section.name] = np.full(shape, np.inf)
    starts = (forecast_starts(section, weather, settings) for section in working.values())
    return lives | dict(zip(working, simulator.lives(starts), strict=True))


def replay_forecasts(
    sections: Sequence[SectionState],
    now: int,
    noise_scales: Sequence[float],
    weather: AreaWeather,
    settings: RunSettings,
) -> dict[ReplayKey, LifeSummary]:
    """Return the sections' lives at step count `now`, under each scale of the future's noise."""
    replayed = {}
    sections = [
        s for s in sections if not (s.thesis and s.thesis.lacks_life(s.threshold, settings.clock))
    ]
    for scale in noise_scales:
        scaled = settings._replace(
            library=with_noise_scale(settings.library, scale),
            library_draws=tuple(with_noise_scale(each, scale) for each in settings.library_draws),
        )
        for name, days in forecast_lives(sections, weather, scaled).items():
            life = LifeDistribution(days.ravel())
            replayed[ReplayKey(section=name, now=now, noise_scale=scale)] = (
                life.median,
                *life.interval(),
            )
    return replayed


def forecast_table(
    asked: pd.DataFrame,
    noise_scales: Sequence[float],
    replayed: Mapping[ReplayKey, LifeSummary],
    clock: Clock,
    notes: list[str],
) -> pd.DataFrame:
    """Return `forecasts.csv`: the rows that were `asked` for, once for each noise scale."""
    asked = pd.concat([asked.assign(scale=scale) for scale in noise_scales], ignore_index=True)
    keys = map(ReplayKey, asked["section"], asked["count"], asked["scale"])
    days = np.array([replayed.get(key, [np.nan] * 3) for key in keys]).reshape(-1, 3)
    if lacking := np.isnan(days[:, 0]).sum():
        notes.append(
            f"{lacking} forecasts are empty: their time is outside this run or in learning"
        )
    # A forecast is made at the last step before the time that was asked for.
    late = pd.DatetimeIndex(asked["time"]).asi8 - clock.ms(asked["count"].to_numpy() - 1)
    days = np.maximum(days - late[:, None] / DAY_MS, 0)
    columns = dict(zip(("rul_days", "rul_low_days", "rul_high_days"), days.T, strict=True))
    return asked[["section", "time"]].assign(**columns)
