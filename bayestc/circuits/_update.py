"""One run of the monitor: from the last state and new tables to the next state and results."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayestc._errors import InputError
from bayestc._work import Progress, counter, parallel_map
from bayestc.circuits import _inputs, _log
from bayestc.circuits._carry_over import Gauge, continued, due_repairs, pending_rain
from bayestc.circuits._clock import DAY_MS, Clock
from bayestc.circuits._contamination import read_passages
from bayestc.circuits._diagnose import with_contamination
from bayestc.circuits._healthy import Healthy
from bayestc.circuits._inputs import Sources
from bayestc.circuits._job import Job, Outcome, group_areas, rain_ahead, run_job
from bayestc.circuits._library import CONTAMINATION, STATES, FaultLibrary
from bayestc.circuits._posterior import given_parameters, posterior_tree
from bayestc.circuits._result import MonitorResult
from bayestc.circuits._section import Section, Setting
from bayestc.circuits._status import rank
from bayestc.circuits._stream import Given, Stream
from bayestc.inference._posterior import to_tree
from bayestc.tables import TableFormat
from bayestc.tables._series import NO_READINGS, Series
from bayestc.tables._table import Source, listed


@dataclasses.dataclass(frozen=True)
class State:
    """Everything that one run hands to the next. The clock is None before the first."""

    library: FaultLibrary
    learning_days: float
    hold_minutes: float
    seed: int
    clock: Clock | None = None
    now: int = 0
    sections: dict[str, Section] = dataclasses.field(default_factory=dict)
    gauges: dict[str, Gauge] = dataclasses.field(default_factory=dict)
    posterior_given: bool = False


@dataclasses.dataclass(frozen=True)
class Tables:
    currents: Sources
    layout: Source
    rain: Sources | None
    repairs: Source | None = None
    forecast_at: Source | None = None
    rain_forecast: Sources | None = None
    occupied: Sources | None = None


def update(
    state: State,
    tables: Tables,
    form: TableFormat,
    progress: Progress | None,
    posterior: Any = None,
    risk: float = 0.05,
    noise_scales: Sequence[float] = (),
) -> tuple[State, MonitorResult]:
    """Return the state after new readings, and the results. `state` itself is left as it was.

    With `noise_scales`, the replayed forecasts are repeated for each, one table after another.
    """
    if not 0 < risk < 1:
        raise InputError(f"the risk must be between 0 and 1, not {risk}")
    if state.seed < 0:
        raise InputError(f"the seed must not be negative, but is {state.seed}")
    notes: list[str] = []
    log = _log.read_log(
        tables.currents,
        tables.layout,
        form,
        notes,
        state.learning_days,
        state.hold_minutes,
        state.clock,
        state.now,
    )
    log.require_learning(state.learning_days)
    clock, steps, names = log.clock, range(state.now, log.count), list(log.layout.index)
    setting = Setting(clock, state.library, clock.steps_in(state.learning_days), state.seed)
    fresh = _log.new_sections(log.layout, state.now + setting.learning_steps)
    sections = continued(state.sections, fresh, notes)
    unlearnt = [section for section in sections.values() if section.draws is None]
    tree = None if posterior is None else to_tree(posterior)
    given = _given(tree, posterior, names, [section.name for section in unlearnt], notes)

    before = {area: state.gauges.get(area, Gauge()) for area in log.layout["area"].unique()}
    rain, ahead = _rain(tables, before, clock, steps, form, notes)
    repairs = _events(tables.repairs, "repairs", names, clock, form, notes)
    replays = _events(tables.forecast_at, "forecast_at", names, clock, form, notes)
    job = Job(
        steps,
        log.readings,
        rain,
        ahead,
        due_repairs(repairs, sections, steps, notes),
        replays[replays["count"].between(steps.start, steps.stop)],
        {} if tables.occupied is None else read_passages(tables.occupied, log.layout, form, notes),
        risk,
        noise_scales or [state.library.forecast.noise_scale],
    )

    learnt = counter(progress, "Learning", sum(section.due <= steps.stop for section in unlearnt))
    tick = counter(progress, "Monitoring", len(steps) * len(sections))
    streams = [
        Stream(
            group,
            {s.area: before[s.area].past for s in group},
            state.now,
            setting,
            given,
            tick,
            learnt,
        )
        for group in group_areas(list(sections.values()))
    ]
    outcomes = parallel_map(lambda stream: run_job(stream, job), streams)
    if not state.sections and all(section.draws is None for section in unlearnt):
        reason = unlearnt[0].doubt or "it is still learning after a repair"
        raise InputError(f"{log.name}: no section can be monitored. {unlearnt[0].name!r}: {reason}")

    # A file that the user sampled with NUTS is not replaced by the monitor's own thinner draws.
    if tree is None and not state.posterior_given and any(section.draws for section in unlearnt):
        tree = _laplace_tree(sections)
    forecasts = (
        None if tables.forecast_at is None else _forecasts(replays, job, outcomes, clock, notes)
    )
    result = MonitorResult(
        rank([row for outcome in outcomes for row in outcome.rows]),
        _history(streams, outcomes, names, setting, steps),
        forecasts,
        {name: life for outcome in outcomes for name, life in outcome.lives.items()},
        notes + _log.account({k: v for outcome in outcomes for k, v in outcome.counts.items()}),
        tree,
        {name: detail for outcome in outcomes for name, detail in outcome.details.items()},
        risk,
        clock.times(steps.start - 1)[0],
    )
    gauges = {
        area: Gauge(past, pending_rain(rain[area], clock, steps.stop))
        for stream in streams
        for area, past in stream.rain.items()
    }
    after = dataclasses.replace(
        state, clock=clock, now=steps.stop, sections=sections, gauges=gauges,
        posterior_given=state.posterior_given or bool(given),
    )  # fmt: skip
    return after, result


def _rain(
    tables: Tables,
    before: dict[str, Gauge],
    clock: Clock,
    steps: range,
    form: TableFormat,
    notes: list[str],
) -> tuple[dict[str, Series], dict[str, Series]]:
    """Return each area's rain, with what the last run left over, and the rain forecasts."""
    areas = list(before)
    rain, ahead = (
        _inputs.read_gauges(s, areas, form, notes) for s in (tables.rain, tables.rain_forecast)
    )
    if dry := [area for area in areas if area not in rain and before[area].past.any()]:
        notes.append(f"rain: no data this time for {listed(dry)}, which counts as dry")
    if ahead and not any(len(rain_ahead(gauge, clock, steps.stop)) for gauge in ahead.values()):
        notes.append("the rain forecast does not cover the day after the last reading")
    notes += _log.rain_gaps(rain, areas, clock, steps)
    rain = {area: gauge.joined(rain.get(area, NO_READINGS)) for area, gauge in before.items()}
    return rain, ahead


def _events(
    source: Source | None,
    label: str,
    names: list[str],
    clock: Clock,
    form: TableFormat,
    notes: list[str],
) -> pd.DataFrame:
    source = pd.DataFrame(columns=["section", "time"]) if source is None else source
    events = _inputs.read_events(source, label, names, form, notes)
    return events.assign(count=clock.count_until(pd.DatetimeIndex(events["time"]).asi8))


def _given(
    tree: xr.DataTree | None, source: Any, names: list[str], unlearnt: list[str], notes: list[str]
) -> dict[str, Given]:
    if tree is None:
        return {}
    label = str(source) if isinstance(source, str | Path) else "posterior"
    given = given_parameters(tree, label)
    if not given.keys() & set(names):
        raise InputError(f"{label}: has {listed(list(given))}, and no section of the layout")
    if absent := [name for name in unlearnt if name not in given]:
        notes.append(f"{len(absent)} sections are not in the posterior and get a Laplace fit")
    if kept := [name for name in set(names) - set(unlearnt) if name in given]:
        notes.append(
            f"{len(kept)} sections of the posterior keep the parameters in the saved state"
        )
    return given


def _laplace_tree(sections: dict[str, Section]) -> xr.DataTree | None:
    watched = {
        name: (s.draws, s.watch.level) for name, s in sections.items() if s.draws and s.watch
    }
    draws = {name: Healthy(*(values[None] for values in p)) for name, (p, _) in watched.items()}
    levels = {name: level for name, (_, level) in watched.items()}
    return posterior_tree(draws, levels, "laplace") if draws else None


def _history(
    streams: list[Stream], outcomes: list[Outcome], names: list[str], setting: Setting, steps: range
) -> xr.Dataset:
    shown = np.arange(max(steps.start, setting.learning_steps), steps.stop)
    contaminated = any(outcome.contamination for outcome in outcomes)
    states, part = [*STATES, *[CONTAMINATION] * contaminated], slice(len(steps) - len(shown), None)
    probs = np.empty((len(names), len(shown), len(states)), np.float32)
    intensity, position = np.empty_like(probs[..., 0]), pd.Index(names)
    for stream, outcome in zip(streams, outcomes, strict=True):
        for i, section in enumerate(stream.sections):
            own, row = outcome.probs[i], position.get_loc(section.name)
            if contaminated:
                own = with_contamination(
                    own, outcome.contamination.get(section.name, np.zeros(len(own)))
                )
            probs[row], intensity[row] = own[part], outcome.intensity[i, part]
    times = setting.clock.times(shown).tz_convert(None).as_unit("ns")
    return xr.Dataset(
        {
            "probability": (("section", "time", "state"), probs),
            "intensity": (("section", "time"), intensity),
        },
        {"section": names, "time": ("time", times, {"timezone": "UTC"}), "state": states},
    )


def _forecasts(
    replays: pd.DataFrame, job: Job, outcomes: list[Outcome], clock: Clock, notes: list[str]
) -> pd.DataFrame:
    found = {key: days for outcome in outcomes for key, days in outcome.replayed.items()}
    replays = pd.concat(
        [replays.assign(scale=scale) for scale in job.noise_scales], ignore_index=True
    )
    keys = zip(replays["section"], replays["count"], replays["scale"], strict=True)
    days = np.array([found.get(key, [np.nan] * 3) for key in keys]).reshape(-1, 3)
    if lacking := np.isnan(days[:, 0]).sum():
        notes.append(
            f"{lacking} forecasts are empty: their time is outside this run or in learning"
        )
    # A forecast is made at the last step before the time that was asked for.
    late = pd.DatetimeIndex(replays["time"]).asi8 - clock.ms(replays["count"].to_numpy() - 1)
    days = np.maximum(days - late[:, None] / DAY_MS, 0)
    columns = dict(zip(("rul_days", "rul_low_days", "rul_high_days"), days.T, strict=True))
    return replays[["section", "time"]].assign(**columns)
