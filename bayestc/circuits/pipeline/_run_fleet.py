"""One run for the whole fleet: from the last state and new tables to the next state and results."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayestc import InputError
from bayestc.circuits._constants import LATE_DAYS, STALE_DAYS
from bayestc.circuits.data import (
    DAY_MS,
    FleetLog,
    LogSource,
    Sources,
    WeatherMemory,
    absent_weather_notes,
    left_out_notes,
    open_log,
    read_events,
    read_exclusions,
    read_layout,
    read_passages,
    settled_by,
    today_ms,
    weather_gap_notes,
)
from bayestc.circuits.diagnosis import Precision
from bayestc.circuits.fitting import POSTERIOR
from bayestc.circuits.pipeline._carry_over import carry_over_sections, due_repairs
from bayestc.circuits.pipeline._forecasts import forecast_table
from bayestc.circuits.pipeline._history import SectionHistory, join_histories
from bayestc.circuits.pipeline._learning import Learner, learnt_posterior, parameters_to_use
from bayestc.circuits.pipeline._result import MonitorResult
from bayestc.circuits.pipeline._run_group import GroupJob, GroupResult, run_group
from bayestc.circuits.pipeline._status import status_table
from bayestc.circuits.pipeline.state import MonitorState, RunSettings, new_sections
from bayestc.monitoring import Workers
from bayestc.runtime import Progress, counter, unwatched
from bayestc.tables import Source, TableFormat, continuing


@dataclasses.dataclass(frozen=True, kw_only=True)
class RunInputs:
    """What a user gives to one run. `Monitor.update` describes each."""

    currents: Sources
    layout: Source
    form: TableFormat
    rain: Sources | None = None
    temperature: Sources | None = None
    posterior: Any = None
    repairs: Source | None = None
    forecast_at: Source | None = None
    rain_forecast: Sources | None = None
    occupied: Sources | None = None
    exclude: Source | None = None


def run_fleet(
    state: MonitorState,
    inputs: RunInputs,
    workers: Workers,
    progress: Progress | None,
    *,
    risk: float = 0.05,
    precision: Precision = "float64",
    noise_scales: Sequence[float] = (),
) -> tuple[MonitorState, MonitorResult]:
    """Return the state after new readings, and the results. `state` itself is left as it was.

    With `noise_scales`, the replayed forecasts are repeated for each, one table after another.
    """
    _check_options(state.seed, risk, precision)
    notes: list[str] = []
    if state.clock is not None:
        form = continuing(inputs.form, state.clock.ms(state.now - 1))
        inputs = dataclasses.replace(inputs, form=form)
    log = _open(state, inputs, workers, notes)
    layout, clock, steps = log.layout, log.clock, range(state.settled, log.count)
    settled = max(state.settled, settled_by(steps.stop, clock))
    stalled_ms = 0 if steps.stop > state.now else state.stalled_ms or today_ms()
    idle_days = (today_ms() - stalled_ms) / DAY_MS if stalled_ms else 0
    settings = RunSettings(
        clock=clock,
        library=state.library,
        learning_steps=clock.steps_in(state.learning_days),
        seed=state.seed,
        precision=precision,
        filter=state.filter,
        draw_count=state.draw_count,
        library_draws=state.library_draws,
        method=state.method,
    )

    new = new_sections(layout, state.now + settings.learning_steps)
    sections = carry_over_sections(state.sections, new, notes)
    weather = {area: state.weather.get(area, WeatherMemory()) for area in layout["area"].unique()}
    unlearnt = [name for name, section in sections.items() if not section.has_parameters]
    posterior, given = None, {}
    if inputs.posterior is not None:
        opened = POSTERIOR.read(inputs.posterior)
        posterior, given = opened.tree, parameters_to_use(opened, sections, notes)
    repairs = _read_steps(inputs.repairs, "repairs", log, inputs.form, notes)
    repairs = due_repairs(repairs, sections, steps, settled, notes)
    asked = _read_steps(inputs.forecast_at, "forecast_at", log, inputs.form, notes)
    replays = asked[asked["count"].between(state.now, steps.stop)]
    noise_scales = noise_scales or [state.library.forecast.noise_scale]
    passages, excluded = {}, {}
    if inputs.exclude is not None:
        since = clock.reach(steps.start) - clock.memory
        excluded = read_exclusions(inputs.exclude, layout, inputs.form, notes, since)
    if inputs.occupied is not None:
        passages = read_passages(inputs.occupied, layout, inputs.form, notes)

    # A remote worker cannot report its progress, so its steps are counted when it is done.
    due = sum(sections[name].learning_end_step <= steps.stop for name in unlearnt)
    on_learnt = unwatched if workers.remote else counter(progress, "Learning", due)
    on_steps = counter(progress, "Monitoring", len(steps) * len(sections))
    jobs = (
        GroupJob(
            places=places,
            sections=[sections[name] for name in places.index],
            weather={area: weather[area] for area in places["area"]},
            source=source,
            steps=steps,
            first_new=state.now,
            settled=settled,
            settings=settings,
            learner=Learner(settings=settings, given=_only(given, places), on_learnt=on_learnt),
            repairs=repairs[repairs["section"].isin(places.index)],
            replays=replays[replays["section"].isin(places.index)],
            passages=_only(passages, places),
            excluded=_only(excluded, places),
            stalled=max(idle_days, log.empty_days) > STALE_DAYS,
            risk=risk,
            noise_scales=noise_scales,
            on_steps=unwatched if workers.remote else on_steps,
        )
        for places, source in log.groups(workers.remote)
    )
    fleet = GroupResult()

    def histories() -> Iterator[tuple[str, SectionHistory]]:
        """Run the groups, add up their results, and pass on each section's history."""
        for group, group_history in workers.map(run_group, jobs):
            fleet.add(group)
            yield from group_history.items()
            if workers.remote:
                on_steps(len(steps) * len(group.sections))

    with_trains = bool(passages) or any(section.contamination for section in sections.values())
    history = join_histories(histories(), list(sections), steps, settings, with_trains)
    again = max(state.now - max(steps.start, settings.learning_steps), 0)
    sections |= fleet.sections
    if not state.sections and len(fleet.unlearnt) == len(sections):
        name = next(iter(sections))
        reason = fleet.unlearnt[name] or "it is still learning after a repair"
        raise InputError(f"{log.name}: no section can be monitored. {name!r}: {reason}")

    # A file that the user sampled with NUTS is not replaced by the monitor's own thinner draws.
    if posterior is None and not state.posterior_given and fleet.fitted:
        posterior = learnt_posterior(_only(fleet.parameters, layout))
    notes += _weather_notes(weather, fleet)
    if state.library_draws and state.draw_count == 1:
        notes.append("with one draw, only the library of the fault posterior is used")
    if state.method == "thesis":
        notes.append("the method is that of Verbeek (2015), which gives a disturbance no life")
    forecasts = None
    if inputs.forecast_at is not None:
        forecasts = forecast_table(asked, noise_scales, fleet.replayed, clock, notes)
    result = MonitorResult(
        status=status_table(list(fleet.status_rows.values())),
        history=history.isel(time=slice(again, None)),
        forecasts=forecasts,
        lives=fleet.lives,
        notes=notes + left_out_notes(fleet.left_out),
        _posterior=posterior,
        _details=fleet.details,
        _risk=risk,
        _since=clock.times(state.now - 1)[0],
        _revised=history.isel(time=slice(again)),
    )
    after = dataclasses.replace(
        state,
        clock=clock,
        now=steps.stop,
        settled=settled,
        stalled_ms=stalled_ms,
        sections=sections,
        weather=fleet.weather,
        posterior_given=state.posterior_given or bool(given),
    )
    return after, result


def _check_options(seed: int, risk: float, precision: str) -> None:
    if not 0 < risk < 1:
        raise InputError(f"the risk must be between 0 and 1, not {risk}")
    if seed < 0:
        raise InputError(f"the seed must not be negative, but is {seed}")
    if precision not in ("float64", "float32"):
        raise InputError(f"the precision must be 'float64' or 'float32', not {precision!r}")


def _open(state: MonitorState, inputs: RunInputs, workers: Workers, notes: list[str]) -> FleetLog:
    source = LogSource(
        currents=inputs.currents,
        layout=read_layout(inputs.layout, inputs.form, notes),
        form=inputs.form,
        rain=inputs.rain,
        rain_forecast=inputs.rain_forecast,
        temperature=inputs.temperature,
    )
    log = open_log(
        source,
        workers,
        notes,
        state.learning_days,
        state.hold_minutes,
        on_gpu=workers.on_gpu,
        clock=state.clock,
        now=state.now,
        pending=(section.sampling.pending.readings.times for section in state.sections.values()),
    )
    log.require_learning(state.learning_days)
    _check_too_late(state, log, notes)
    return log


def _read_steps(
    source: Source | None, label: str, log: FleetLog, form: TableFormat, notes: list[str]
) -> pd.DataFrame:
    """Return a table's `section` and `time`, and the `count` of steps that have passed by then."""
    source = pd.DataFrame(columns=["section", "time"]) if source is None else source
    events = read_events(source, label, list(log.layout.index), form, notes)
    return events.assign(count=log.clock.count_until(pd.DatetimeIndex(events["time"]).asi8))


def _only(by_section: Mapping[str, Any], places: pd.DataFrame) -> dict[str, Any]:
    return {name: by_section[name] for name in places.index if name in by_section}


def _check_too_late(state: MonitorState, log: FleetLog, notes: list[str]) -> None:
    """Refuse or note readings from a time that the monitor has closed without having any."""
    steps = log.clock.step_of(log.hours)
    missed = steps[steps < state.settled]
    for section in state.sections.values():
        if not len(missed := missed[section.plot_summary.is_unread(missed, log.clock)]):
            return
    if not state.sections:
        return
    first, end = (f"{time:%Y-%m-%d}" for time in log.clock.times(np.r_[missed[0], state.now - 1]))
    problem = (
        f"readings from {first} on fill a gap, but come too late: the monitor has reached {end}, "
        f"and waits {LATE_DAYS:g} days. To use them, undo the runs since then with --rewind, or "
        "run the whole log without --resume"
    )
    if steps[-1] < state.settled and missed[-1] == steps[-1]:
        raise InputError(f"{log.name}: {problem}")
    notes.append(problem)


def _weather_notes(before: Mapping[str, WeatherMemory], fleet: GroupResult) -> list[str]:
    rain, temperature = fleet.silent_rain_days, fleet.silent_temperature_days
    had_rain = [area for area, memory in before.items() if (memory.past_rain > 0).any()]
    had_temperature = [
        area for area, memory in before.items() if not np.isnan(memory.usual_celsius)
    ]
    notes = absent_weather_notes("rain", [area for area in had_rain if area not in rain])
    if fleet.rain_forecast_days and not any(fleet.rain_forecast_days.values()):
        notes.append("the rain forecast does not cover the day after the last reading")
    notes += weather_gap_notes("rain", rain)
    notes += absent_weather_notes(
        "temperature", [a for a in had_temperature if a not in temperature]
    )
    return notes + weather_gap_notes("temperature", temperature)
