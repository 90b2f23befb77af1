"""Cutting each section's learning period out of a fleet's log."""

import functools
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import pandas as pd

from bayestc import InputError
from bayestc.circuits.data import (
    Clock,
    FleetLog,
    LogSource,
    Readings,
    left_out_notes,
    sample_sections,
    sample_weather,
    silent_days,
    weather_gap_notes,
    with_usual_rain,
)
from bayestc.circuits.fitting._fit_section import LearningPeriod
from bayestc.circuits.fitting._window import Unlearnable, learning_signals, make_window
from bayestc.monitoring import Workers


class _GroupPeriods(NamedTuple):
    """What one group of areas gives. `complaints` says why a section has no period."""

    periods: dict[str, LearningPeriod]
    complaints: dict[str, str]
    left_out: dict[str, Counter[str]]
    silent_rain_days: dict[str, float]


def learning_periods(
    log: FleetLog,
    wanted: list[str],
    steps: range,
    workers: Workers,
    notes: list[str],
    learning_steps: int,
) -> tuple[dict[str, LearningPeriod], dict[str, str]]:
    """Return the `steps` of each wanted section, and why some have none.

    Levels are taken from the first `learning_steps` of them.
    """
    areas, names = log.layout["area"][wanted].unique(), set(wanted)
    groups = (
        (own, names.intersection(own.index), source)
        for places, source in log.groups(workers.remote)
        if len(own := places[places["area"].isin(areas)])
    )
    cut = functools.partial(_cut, clock=log.clock, steps=steps, learning_steps=learning_steps)
    periods, complaints, left_out, silent_rain_days = {}, {}, {}, {}
    for group in workers.map(cut, groups):
        periods.update(group.periods)
        complaints.update(group.complaints)
        left_out.update(group.left_out)
        silent_rain_days.update(group.silent_rain_days)
    if not periods:
        raise InputError(f"{log.name}: section {wanted[0]!r} was {complaints[wanted[0]]}")
    notes += weather_gap_notes("rain", silent_rain_days) + left_out_notes(left_out)
    members = log.layout.groupby("area").groups
    order = (name for area in areas for name in members[area] if name in periods)
    return {name: periods[name] for name in order}, complaints


def _cut(
    group: tuple[pd.DataFrame, Collection[str], LogSource | Readings],
    clock: Clock,
    steps: range,
    learning_steps: int,
) -> _GroupPeriods:
    places, wanted, source = group
    readings = source.of(places).read()
    weather, _ = sample_weather(places, readings, clock, steps)
    periods, complaints, left_out = {}, {}, {}
    for area, members in places.groupby("area", sort=False):
        sampled = sample_sections(members, readings.currents, clock, steps, learning_steps)
        left_out.update(sampled.left_out)
        window = make_window(members, sampled.currents[:learning_steps])
        filled = with_usual_rain(weather[area], learning_steps)
        for i, name in enumerate(members.index):
            if name not in wanted:
                continue
            try:
                level, signals = learning_signals(window, i, sampled.currents[learning_steps:])
            except Unlearnable as reason:
                complaints[name] = f"not fitted: {reason}"
            else:
                periods[name] = LearningPeriod(
                    name=name, level=level, signals=signals, weather=filled
                )
    return _GroupPeriods(
        periods=periods,
        complaints=complaints,
        left_out=left_out,
        silent_rain_days=silent_days(readings.rain, clock, steps),
    )
