"""A network's readings on the model's steps, with an account of everything left out."""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayestc._errors import InputError
from bayestc.circuits._clock import DAY_MS, Clock, find_clock
from bayestc.circuits._inputs import Sources, read_currents, read_layout
from bayestc.circuits._sample import sample_currents, sample_rain
from bayestc.circuits._section import Section
from bayestc.tables._series import NO_READINGS, Series, open_tables
from bayestc.tables._table import Source, TableFormat, listed

MAX_YEARS = 30
MAX_SECTION_STEPS = 500_000_000
_MIN_LEARNING_STEPS = 100
_OVERLAP = "readings were no later than the last run and were skipped"


def new_sections(layout: pd.DataFrame, due: int) -> dict[str, Section]:
    return {
        row.Index: Section(row.Index, row.track, row.area, row.threshold, due)
        for row in layout.itertuples()
    }


@dataclasses.dataclass(frozen=True)
class Log:
    """The layout and the raw readings, which reach to step `count`. `name` is for messages."""

    layout: pd.DataFrame
    readings: dict[str, Series]
    clock: Clock
    count: int
    name: str

    def require_learning(self, learning_days: float, spare: int = 1) -> None:
        """Raise unless the log covers the learning period and `spare` steps more."""
        if self.count < self.clock.steps_in(learning_days) + spare:
            raise InputError(
                f"{self.name}: the log is too short: it covers "
                f"{self.count * self.clock.step_days:.1f} days, and the first {learning_days:g} "
                "are needed for learning. Give more, or lower --learning-days"
            )


def read_log(
    currents: Sources,
    layout: Source,
    form: TableFormat,
    notes: list[str],
    learning_days: float,
    hold_minutes: float,
    clock: Clock | None = None,
    now: int = 0,
) -> Log:
    """Return a first log, or one that goes on from step `now` of an earlier `clock`."""
    places = read_layout(layout, form, notes)
    tables = open_tables(currents, "currents", ("time", "section", "current"), form, notes)
    readings = read_currents(tables, list(places.index))
    name = tables[0].name + (f" and {len(tables) - 1} more" if len(tables) > 1 else "")
    clock = clock or _start_clock(readings, places, name, learning_days, hold_minutes)
    return Log(places, readings, clock, _count_steps(clock, readings, name, now), name)


def _start_clock(
    readings: Mapping[str, Series],
    layout: pd.DataFrame,
    name: str,
    learning_days: float,
    hold_minutes: float,
) -> Clock:
    """Return the clock of a first log, which has to know every section of the layout."""
    if absent := [section for section in layout.index if section not in readings]:
        raise InputError(f"{name}: no column or rows for section {listed(absent)} of the layout")
    if not any(len(series.times) for series in readings.values()):
        raise InputError(f"{name}: every reading is empty")
    for option, value in (("learning days", learning_days), ("hold minutes", hold_minutes)):
        if not 0 < value < 1e5:
            raise InputError(f"the number of {option} must be positive and sensible, not {value}")
    clock = find_clock((series.times for series in readings.values()), round(hold_minutes * 60_000))
    if clock.steps_in(learning_days) < _MIN_LEARNING_STEPS:
        raise InputError(
            f"{name}: {learning_days:g} days of learning are {clock.steps_in(learning_days)} steps "
            f"of this log, and at least {_MIN_LEARNING_STEPS} are needed; raise --learning-days"
        )
    return clock


def _count_steps(clock: Clock, readings: Mapping[str, Series], name: str, now: int) -> int:
    """Return the step count that the readings reach, which is at least `now`."""
    ends = [int(series.times[-1]) for series in readings.values() if len(series.times)]
    count = max([now, *map(clock.count_until, ends)])
    years = (count - now) * clock.step_days / 365.25
    if years > MAX_YEARS or (count - now) * len(readings) > MAX_SECTION_STEPS:
        raise InputError(
            f"{name}: {len(readings)} sections from {clock.times(now)[0]:%Y-%m-%d} to "
            f"{clock.times(count)[0]:%Y-%m-%d} pass the limit of {MAX_YEARS} years or "
            f"{MAX_SECTION_STEPS:,} section-steps in one run; is a date wrong?"
        )
    return count


def sample_sections(
    sections: Sequence[Section], readings: Mapping[str, Series], clock: Clock, steps: range
) -> tuple[Float[np.ndarray, "time section"], dict[str, Counter[str]]]:
    """Return the sections' currents and what was left out of each, and move their tails on."""
    currents, counts = np.empty((len(steps), len(sections))), {}
    for i, section in enumerate(sections):
        times, values = readings.get(section.name, NO_READINGS)
        past = clock.ms(steps.start - 1) + clock.slack if steps.start else -np.inf
        new = times > max([past, *section.tail.readings.times[-1:]])
        currents[:, i], section.tail, counts[section.name] = sample_currents(
            clock,
            steps,
            section.tail,
            Series(times[new], values[new]),
            section.threshold,
            section.draws is not None,
        )
        if not new.all():
            counts[section.name][_OVERLAP] = int((~new).sum())
    return currents, counts


def account(counts: Mapping[str, Counter[str]]) -> list[str]:
    """Return a line for each cause of readings being left out, naming the worst sections."""
    causes: dict[str, Counter[str]] = {}
    for section, own in counts.items():
        for cause, count in own.items():
            causes.setdefault(cause, Counter())[section] = count
    return [
        f"{tally.total():,} {cause} ({listed([name for name, _ in tally.most_common()], 3)})"
        for cause, tally in causes.items()
    ]


def sample_gauges(
    gauges: Mapping[str, Series], areas: Sequence[str], clock: Clock, steps: range
) -> dict[str, Float[np.ndarray, "time"]]:
    return {area: sample_rain(clock, steps, gauges.get(area, NO_READINGS)) for area in areas}


def rain_gaps(
    gauges: Mapping[str, Series], areas: Sequence[str], clock: Clock, steps: range
) -> list[str]:
    """Return a line on the areas whose gauge is silent for more than a day, if there are any."""
    start, end = clock.ms(steps.start), clock.ms(steps.stop - 1)
    silent = {}
    for area in areas:
        times = gauges.get(area, NO_READINGS).times
        gaps = np.diff(np.r_[start, times[(times > start) & (times < end)], end])
        if area in gauges and (days := gaps[gaps > DAY_MS].sum() / DAY_MS):
            silent[area] = days
    if not silent:
        return []
    longest, names = max(silent.values()), listed(list(silent), 3)
    return [f"rain: up to {longest:.0f} days have no data and count as dry ({names})"]
