"""One run's work for one group of areas. Groups share nothing, so they run side by side."""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayestc.circuits import _status
from bayestc.circuits._clock import Clock
from bayestc.circuits._contamination import follow
from bayestc.circuits._futures import RAIN_FORECAST_DAYS
from bayestc.circuits._library import STATES
from bayestc.circuits._log import sample_gauges, sample_sections
from bayestc.circuits._result import Detail
from bayestc.circuits._sample import sample_rain
from bayestc.circuits._section import Section, Setting, Shunting
from bayestc.circuits._stream import Stream
from bayestc.prognostics import LifeDistribution
from bayestc.statespace._batch import BLOCK
from bayestc.tables._series import Series


class Job(NamedTuple):
    """A run's inputs. `repairs` and `replays` have a `section` and a step `count`."""

    steps: range
    readings: Mapping[str, Series]
    gauges: Mapping[str, Series]
    rain_forecast: Mapping[str, Series]
    repairs: pd.DataFrame
    replays: pd.DataFrame
    passages: Mapping[str, pd.DataFrame]
    risk: float
    noise_scales: Sequence[float]


class Outcome(NamedTuple):
    probs: Float[np.ndarray, "section time state"]
    intensity: Float[np.ndarray, "section time"]
    contamination: dict[str, Float[np.ndarray, "time"]]
    counts: dict[str, Counter[str]]
    replayed: dict[tuple[str, int, float], tuple[float, float, float]]
    lives: dict[str, LifeDistribution]
    rows: list[dict[str, Any]]
    details: dict[str, Detail]


def group_areas(sections: Sequence[Section]) -> list[list[Section]]:
    """Return whole areas, packed so that a group fills the filter's lanes."""
    areas: dict[str, list[Section]] = {}
    for section in sections:
        areas.setdefault(section.area, []).append(section)
    groups: list[list[Section]] = []
    for members in sorted(areas.values(), key=len, reverse=True):
        home = next((group for group in groups if len(members) <= -len(group) % BLOCK), None)
        if home is None:
            groups.append(members)
        else:
            home += members
    return groups


def run_job(stream: Stream, job: Job) -> Outcome:
    sections, setting, clock = stream.sections, stream.setting, stream.setting.clock
    named = {section.name: section for section in sections}
    currents, counts = sample_sections(sections, job.readings, clock, job.steps)
    rain = sample_gauges(job.gauges, list(stream.rain), clock, job.steps)
    repairs, replays = (e[e["section"].isin(named)] for e in (job.repairs, job.replays))

    pieces, replayed = [], dict[tuple[str, int, float], tuple[float, float, float]]()
    for count in sorted({job.steps.stop, *repairs["count"], *replays["count"]}):
        part = slice(stream.now - job.steps.start, count - job.steps.start)
        pieces.append(stream.run(currents[part], {area: mm[part] for area, mm in rain.items()}))
        for name in repairs["section"][repairs["count"] == count]:
            stream.repair(named[name])
        asked = [named[name] for name in replays["section"][replays["count"] == count].unique()]
        for scale in job.noise_scales:
            lives = _status.lives(asked, stream.rain, _ahead(stream, job), _scaled(setting, scale))
            replayed |= {(k, count, scale): (v.median, *v.interval()) for k, v in lives.items()}
    probs, intensity = (np.concatenate(arrays, axis=1) for arrays in zip(*pieces, strict=True))

    contamination = {
        s.name: _contamination(s, job, setting)
        for s in sections
        if s.shunting or s.name in job.passages
    }
    lives, rows, details = (
        _status.lives(sections, stream.rain, _ahead(stream, job), setting),
        [],
        {},
    )
    for i, section in enumerate(sections):
        if len(job.steps):
            section.trail = section.trail.extended(
                clock, job.steps.start, currents[:, i], probs[i], contamination.get(section.name)
            )
        row = _status.status_row(section, lives.get(section.name), stream.now, job.risk, setting)
        rows.append(row | {"previous_state": section.reported})
        section.reported = row["state"]
        details[section.name] = _detail(section, row, lives.get(section.name), stream, job)
    return Outcome(probs, intensity, contamination, counts, replayed, lives, rows, details)


def _scaled(setting: Setting, noise_scale: float) -> Setting:
    forecast = dataclasses.replace(setting.library.forecast, noise_scale=noise_scale)
    return setting._replace(library=dataclasses.replace(setting.library, forecast=forecast))


def _contamination(section: Section, job: Job, setting: Setting) -> Float[np.ndarray, "time"]:
    memory, clock = section.shunting or Shunting(), setting.clock
    if section.name not in job.passages:
        return np.full(len(job.steps), memory.probability)
    section.shunting, probs = follow(
        memory,
        job.passages[section.name],
        clock.ms(setting.learning_steps),
        clock.ms(np.array(job.steps)),
    )
    return probs


def _detail(
    section: Section, row: dict[str, Any], life: LifeDistribution | None, stream: Stream, job: Job
) -> Detail:
    at_risk = row["state"] in STATES[1:] or row.get("rul_low_days", np.inf) < np.inf
    prognosis, clock = None, stream.setting.clock
    if section.watch and life and at_risk and life.median > 0:
        prognosis = _status.prognosis(
            section, life, stream.rain, _ahead(stream, job), stream.setting
        )
    return Detail(
        section.track,
        section.area,
        section.threshold,
        section.watch.level if section.watch else np.nan,
        section.references,
        clock.times(section.trail.steps(clock)),
        *section.trail[1:],
        prognosis,
    )


def _ahead(stream: Stream, job: Job) -> dict[str, Float[np.ndarray, "ahead"]]:
    areas = stream.rain.keys() & job.rain_forecast.keys()
    return {a: rain_ahead(job.rain_forecast[a], stream.setting.clock, stream.now) for a in areas}


def rain_ahead(forecast: Series, clock: Clock, now: int) -> Float[np.ndarray, "ahead"]:
    """Return the forecast rain from step `now` on, or none unless it starts within a day."""
    if not len(forecast.times) or clock.count_until(forecast.times[0]) > now + clock.steps_in(1):
        return np.zeros(0)
    end = min(clock.count_until(forecast.times[-1]), now + clock.steps_in(RAIN_FORECAST_DAYS))
    return sample_rain(clock, range(now, end), forecast)
