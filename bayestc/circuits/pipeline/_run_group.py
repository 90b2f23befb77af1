"""One run for one group of areas: take in readings, diagnose, forecast, and give the status.

Groups share nothing, so they run side by side. A run goes from where the saved state stands to
where the next is to stand, keeps a copy, and goes on to the last reading.
"""

import copy
import dataclasses
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from bayestc.circuits._constants import LATE_DAYS
from bayestc.circuits.data import (
    NO_SPANS,
    RAIN,
    LogSource,
    Readings,
    Spans,
    WeatherMemory,
    judge_dropouts,
    rain_ahead,
    silent_days,
    take_in,
    to_keep,
)
from bayestc.circuits.diagnosis import (
    ContaminationState,
    Findings,
    apply_floor,
    follow_contamination,
)
from bayestc.circuits.fitting import LearntParameters
from bayestc.circuits.model import STATES
from bayestc.circuits.pipeline._by_draw import DrawResults
from bayestc.circuits.pipeline._forecasts import (
    AreaWeather,
    LifeSummary,
    ReplayKey,
    forecast_lives,
    forecast_starts,
    forecaster,
    replay_forecasts,
    thesis_forecast,
)
from bayestc.circuits.pipeline._history import SectionHistory
from bayestc.circuits.pipeline._learning import Learner
from bayestc.circuits.pipeline._result import SectionDetail
from bayestc.circuits.pipeline._status import log_doubts, status_row
from bayestc.circuits.pipeline._stepper import GroupStepper
from bayestc.circuits.pipeline.state import RunSettings, SectionState
from bayestc.prognostics import LifeDistribution
from bayestc.tables import NO_READINGS


class GroupJob(NamedTuple):
    """A group's state and inputs.

    Attributes:
        places: Its rows of the layout, in the order of `sections`.
        steps: Those from where the state stands to the last reading.
        first_new, settled: The step counts at the last run's end, and for the next state.
        repairs, replays: A `section` and a step `count` for each repair and each past forecast.
        passages: The trains that passed each section.
        excluded: The periods to leave out of each section's readings.
        stalled: Whether the whole log has stopped, although time has gone on.
        noise_scales: Those with which each past forecast is made.
        on_steps: Is told of the section-steps that are done.
    """

    places: pd.DataFrame
    sections: list[SectionState]
    weather: dict[str, WeatherMemory]
    source: LogSource | Readings
    steps: range
    first_new: int
    settled: int
    settings: RunSettings
    learner: Learner
    repairs: pd.DataFrame
    replays: pd.DataFrame
    passages: Mapping[str, pd.DataFrame]
    excluded: Mapping[str, Spans]
    stalled: bool
    risk: float
    noise_scales: Sequence[float]
    on_steps: Callable[[float], None]


@dataclasses.dataclass
class GroupResult:
    """The next state and the results of one group, or of several that have been added up.

    Attributes:
        sections, weather: The next state, which stands some days before the results.
        parameters: Those of each section that the default method diagnoses.
        fitted: The sections among those whose parameters are new.
        unlearnt: Why a section has no parameters, or "" if it is still learning.
        left_out: The counts of each section's unused readings, by cause.
        silent_rain_days, silent_temperature_days: For each area that has such readings this time.
        rain_forecast_days: How far each area's rain forecast reaches.
    """

    sections: dict[str, SectionState] = dataclasses.field(default_factory=dict)
    weather: dict[str, WeatherMemory] = dataclasses.field(default_factory=dict)
    parameters: dict[str, LearntParameters] = dataclasses.field(default_factory=dict)
    fitted: set[str] = dataclasses.field(default_factory=set)
    unlearnt: dict[str, str] = dataclasses.field(default_factory=dict)
    status_rows: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)
    lives: dict[str, LifeDistribution] = dataclasses.field(default_factory=dict)
    details: dict[str, SectionDetail] = dataclasses.field(default_factory=dict)
    replayed: dict[ReplayKey, LifeSummary] = dataclasses.field(default_factory=dict)
    left_out: dict[str, Counter[str]] = dataclasses.field(default_factory=dict)
    silent_rain_days: dict[str, float] = dataclasses.field(default_factory=dict)
    silent_temperature_days: dict[str, float] = dataclasses.field(default_factory=dict)
    rain_forecast_days: dict[str, float] = dataclasses.field(default_factory=dict)

    def add(self, other: Self) -> None:
        """Take in the results of another group."""
        for name, own in vars(self).items():
            own.update(getattr(other, name))


def run_group(job: GroupJob) -> tuple[GroupResult, dict[str, SectionHistory]]:
    """Return a group's results and history. The job is left as it was, so it can be run again."""
    clock, readings, stop = job.settings.clock, job.source.read(), job.steps.stop
    sections, new_steps = copy.deepcopy(job.sections), range(job.first_new, stop)
    result = GroupResult(
        left_out={section.name: _take_in(section, readings, job) for section in sections},
        silent_rain_days=silent_days(readings.rain, clock, new_steps),
        silent_temperature_days=silent_days(readings.temperature, clock, new_steps),
    )
    readings, again = readings._replace(currents={}), range(job.settled, stop)

    first = job._replace(sections=sections, steps=range(job.steps.start, job.settled))
    memory, _, older = _advance(first, readings, result, halt_at_start=True)
    last = job._replace(sections=copy.deepcopy(sections), weather=memory, steps=again)
    _, weather, newer = _advance(last, readings, result, halt_at_start=False)
    _report(last, weather, result)

    for before, kept, present in zip(job.sections, sections, last.sections, strict=True):
        kept.reported_state = result.status_rows[kept.name]["state"]
        kept.sampling = to_keep(kept.sampling, clock, again, kept.threshold)
        kept.last_fit = None if kept.has_parameters else present.last_fit
        result.sections[kept.name] = kept
        old, new = before.last_fit, present.last_fit
        if new and not (old and old.digest == new.digest):
            result.fitted.add(kept.name)
    horizon = clock.reach(stop + clock.steps_in(LATE_DAYS))
    result.weather = {area: own.until(horizon) for area, own in memory.items()}
    return result, jax.tree.map(lambda *parts: np.concatenate(parts), older, newer)


def _take_in(section: SectionState, readings: Readings, job: GroupJob) -> Counter[str]:
    """Add a section's new inputs to its pending ones, and count the readings that are old."""
    name, again = section.name, range(job.steps.start, job.first_new)
    new = readings.currents.get(name, NO_READINGS)
    sampling, counts = take_in(section.sampling, new, job.settings.clock, again)
    excluded = np.r_[sampling.excluded, job.excluded.get(name, NO_SPANS)]
    section.sampling = sampling._replace(excluded=excluded)
    if name in job.passages:
        rows = np.r_[job.passages[name].to_numpy(float), section.pending_passages]
        section.pending_passages = rows[np.unique(rows[:, 0], return_index=True)[1]]
    return counts


def _advance(
    job: GroupJob, readings: Readings, result: GroupResult, halt_at_start: bool
) -> tuple[dict[str, WeatherMemory], AreaWeather, dict[str, SectionHistory]]:
    """Take the job's own sections through its steps, and return the weather then and the history.

    Past forecasts and the counts of what is left out are added to the `result`.
    """
    sections, clock = {section.name: section for section in job.sections}, job.settings.clock
    group = GroupStepper(
        places=job.places,
        sections=job.sections,
        readings=readings,
        steps=job.steps,
        settings=job.settings,
        learner=job.learner,
        weather=job.weather,
        first_new=job.first_new,
        on_steps=job.on_steps,
    )
    # It halts at each repair and at each forecast that is asked for, and last at its end.
    span = job.steps.start + (not halt_at_start), job.steps.stop
    repairs, replays = (rows[rows["count"].between(*span)] for rows in (job.repairs, job.replays))
    for now in sorted({job.steps.stop, *repairs["count"], *replays["count"]}):
        group.advance_to(now)
        for name in repairs["section"][repairs["count"] == now]:
            job.learner.repair(sections[name], now)
        ahead = {area: rain_ahead(mm, clock, now) for area, mm in readings.rain_forecast.items()}
        weather = AreaWeather(past=group.past_weather, rain_ahead=ahead)
        asked = [sections[k] for k in replays["section"][replays["count"] == now].unique()]
        result.replayed |= replay_forecasts(asked, now, job.noise_scales, weather, job.settings)

    history = {}
    for i, (name, section) in enumerate(sections.items()):
        found = Findings(*(values[i] for values in group.findings))
        history[name] = own = SectionHistory(found, _judge_passages(section, job))
        result.left_out[name] += group.left_out[name]
        if len(job.steps):
            section.plot_summary = section.plot_summary.extended(
                clock, job.steps.start, group.currents[:, i], found.probs, own.contamination
            )
    return group.weather_memory(), weather, history


def _judge_passages(section: SectionState, job: GroupJob) -> Float[np.ndarray, "time"]:
    """Take in the passages of the job's steps, and return the chance of contamination at each."""
    before, clock = section.contamination or ContaminationState(), job.settings.clock
    if not len(passages := section.pending_passages):
        return np.broadcast_to(before.probability, len(job.steps))
    due = passages[:, 0] <= clock.ms(job.steps.stop - 1)
    learnt_by_ms, step_ms = clock.ms(job.settings.learning_steps), clock.ms(np.array(job.steps))
    section.contamination, chance = follow_contamination(
        before, passages[due], learnt_by_ms, step_ms
    )
    section.pending_passages = passages[~due]
    return chance


def _report(job: GroupJob, weather: AreaWeather, result: GroupResult) -> None:
    """Add the lives and the rows of sections that have reached the job's last step."""
    settings, clock, now = job.settings, job.settings.clock, job.steps.stop
    result.rain_forecast_days = {
        k: len(mm) * clock.step_days for k, mm in weather.rain_ahead.items()
    }
    lives = forecast_lives(job.sections, weather, settings)
    result.lives = {name: LifeDistribution(days.ravel()) for name, days in lives.items()}
    for section in job.sections:
        name, place = section.name, (section.area, section.track)
        track = [s for s in job.sections if (s.area, s.track) == place and s is not section]
        dropouts = judge_dropouts(
            section.sampling.trains, [s.sampling.trains for s in track], clock
        )
        rain = weather.past[section.area][:, RAIN]
        doubts = log_doubts(section, dropouts, rain, now, job.stalled, clock)
        row = status_row(section, result.lives.get(name), doubts, now, job.risk, settings)
        result.status_rows[name] = row
        result.details[name] = _detail(section, row, lives.get(name), weather, settings)
        if section.draws and section.diagnosis:
            result.parameters[name] = LearntParameters(draws=section.draws, level=section.level)
        if not section.has_parameters:
            result.unlearnt[name] = section.learning_problem


def _detail(
    section: SectionState,
    row: dict[str, Any],
    lives: Float[np.ndarray, "draw run"] | None,
    weather: AreaWeather,
    settings: RunSettings,
) -> SectionDetail:
    at_risk = row["state"] in STATES[1:] or row.get("rul_low_days", np.inf) < np.inf
    prognosis, by_draw, summary = None, None, section.plot_summary
    if section.followed and lives is not None:
        found = section.findings_by_draw(settings.clock)
        probs = apply_floor(found.probs, settings.probability_floor)
        by_draw = DrawResults(probs=probs, intensity=found.intensity, lives=lives)
        if section.thesis:
            if at_risk and row.get("rul_days", 0) > 0:
                life = LifeDistribution(lives.ravel())
                prognosis = thesis_forecast(section, weather, settings).prognosis(life)
        elif at_risk and row.get("rul_days", np.inf) > 0:
            starts = forecast_starts(section, weather, settings)
            prognosis = forecaster(settings).prognosis(starts, lives, section.level)
    return SectionDetail(
        track=section.track,
        area=section.area,
        threshold=section.threshold,
        level=section.level,
        references=section.references,
        times=settings.clock.times(summary.steps(settings.clock)),
        lowest=summary.lowest,
        highest=summary.highest,
        weights=summary.weights,
        prognosis=prognosis,
        by_draw=by_draw,
    )
