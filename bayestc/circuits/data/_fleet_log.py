"""A fleet's log, divided into groups of areas that are read a few at a time.

The files are gone through twice: first to check them and to find the steps that all areas share,
and then for the work. A log that is small enough is read once and kept.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from bayestc import InputError
from bayestc.circuits._constants import YEAR_DAYS
from bayestc.circuits.data._area_groups import group_areas
from bayestc.circuits.data._clock import (
    Clock,
    SamplingInterval,
    choose_clock,
    count_on_interval,
    find_interval,
)
from bayestc.circuits.data._log_end import count_steps, empty_days, hourly_ends
from bayestc.circuits.data._readings import LogSource, Readings
from bayestc.monitoring import Workers
from bayestc.tables import Dropped, listed

# A run that is longer or larger than this has a wrong date in it.
MAX_YEARS = 30
MAX_SECTION_STEPS = 4_000_000_000
_MIN_LEARNING_STEPS = 100
# One process reads this many cells at a time, but no fewer sections than this, because each
# reading passes over the whole of a CSV file.
PART_CELLS, PART_SECTIONS = 5_000_000, 128


class ShortLogError(InputError):
    """A first log does not cover the learning period."""


@dataclasses.dataclass(frozen=True)
class FleetLog:
    """The layout, and readings that reach to step `count`. `name` is for messages.

    Each of the `parts` is read in one go, and comes with its groups, which are rows of the layout.
    `hours` has the last time of each hour that has a reading. Rows without any go on for
    `empty_days` after the last.
    """

    layout: pd.DataFrame
    parts: list[tuple[LogSource | Readings, list[pd.DataFrame]]]
    clock: Clock
    count: int
    name: str
    hours: Int[np.ndarray, "hour"]
    empty_days: float

    def require_learning(self, learning_days: float, spare: int = 1) -> None:
        """Raise unless the log covers the learning period and `spare` steps more."""
        if self.count < self.clock.steps_in(learning_days) + spare:
            raise ShortLogError(
                f"{self.name}: the log is too short: it covers "
                f"{self.count * self.clock.step_days:.1f} days, and the first {learning_days:g} "
                "are needed for learning. Give more, or lower --learning-days"
            )

    def groups(self, remote: bool) -> Iterator[tuple[pd.DataFrame, LogSource | Readings]]:
        """Yield each group and its readings, which for a `remote` worker are left to it to read."""
        for part, groups in self.parts:
            source = part if remote else part.read()
            yield from ((places, source.of(places)) for places in groups)


class _Survey(NamedTuple):
    """What one part of the log holds.

    Attributes:
        first_ms: The time of its first reading.
        hours, row_hours: The last time of each hour that has a reading, and that has a row.
        longest: Minus the length of its longest series, and its name, so that it sorts first.
        interval: That of the longest series, unless another was asked for.
        on_interval, total: How many readings keep to that interval, and how many there are.
    """

    name: str
    sections: list[str]
    first_ms: float
    hours: Int[np.ndarray, "hour"]
    row_hours: Int[np.ndarray, "row_hour"]
    longest: tuple[int, str]
    interval: SamplingInterval | None
    on_interval: int
    total: int
    notes: list[str]
    dropped: Dropped


def open_log(
    source: LogSource,
    workers: Workers,
    notes: list[str],
    learning_days: float,
    hold_minutes: float,
    *,
    on_gpu: bool = False,
    clock: Clock | None = None,
    now: int = 0,
    pending: Iterable[Int[np.ndarray, "reading"]] = (),
) -> FleetLog:
    """Return a first log, or one that goes on from step `now` of an earlier `clock`.

    With `on_gpu`, its groups of areas are large enough to keep a GPU busy. `pending` has the times
    of the readings that the last run kept, of which some may have been held back.
    """
    parts = _divide(source, group_areas(source.layout, on_gpu), workers.remote)
    sources = [part for part, _ in parts]
    surveys = _survey_all(sources, None, workers)
    notes += dict.fromkeys(note for survey in surveys for note in survey.notes)
    notes += Dropped(itertools.chain(*(survey.dropped.items() for survey in surveys))).lines()
    name, layout = surveys[0].name, source.layout
    if clock is None:
        _check_first_log(surveys, layout, learning_days, hold_minutes)
        clock = _start_clock(sources, surveys, workers, round(hold_minutes * 60_000))
        if (steps := clock.steps_in(learning_days)) < _MIN_LEARNING_STEPS:
            raise InputError(
                f"{name}: {learning_days:g} days of learning are {steps} steps of this log, "
                f"and at least {_MIN_LEARNING_STEPS} are needed; raise --learning-days"
            )
    hours = hourly_ends(survey.hours for survey in surveys)
    held, new = hourly_ends(pending), hours[hours > clock.reach(now)]
    followed = held[held < new[0]] if len(new) else new
    count = count_steps(clock, hourly_ends([followed, hours]), now, name, notes)
    _check_size(clock, surveys, range(now, count))
    return FleetLog(
        layout=layout,
        parts=parts,
        clock=clock,
        count=count,
        name=name,
        hours=hours,
        empty_days=empty_days(clock, hourly_ends(s.row_hours for s in surveys), count),
    )


def _divide(
    source: LogSource, groups: Sequence[pd.DataFrame], remote: bool
) -> list[tuple[LogSource | Readings, list[pd.DataFrame]]]:
    """Return the parts that are read in one go, each with its groups of areas."""
    if remote and (portable := source.portable()):
        return [(portable.of(places), [places]) for places in groups]
    size = max(PART_SECTIONS, len(source.layout) * PART_CELLS // max(source.cells(), 1))
    if remote or size >= len(source.layout):
        return [(source.read(), list(groups))]
    parts: list[list[pd.DataFrame]] = []
    for places in groups:
        if not parts or sum(map(len, parts[-1])) + len(places) > size:
            parts.append([])
        parts[-1].append(places)
    return [(source.of(pd.concat(part)), part) for part in parts]


def _survey_all(
    sources: Sequence[LogSource | Readings], interval: SamplingInterval | None, workers: Workers
) -> list[_Survey]:
    survey = functools.partial(_survey, interval=interval)
    if workers.remote and all(isinstance(source, LogSource) for source in sources):
        return list(workers.map(survey, sources))
    return list(map(survey, sources))


def _survey(source: LogSource | Readings, interval: SamplingInterval | None) -> _Survey:
    readings = source.read()
    times = {name: each.times for name, each in readings.currents.items() if len(each.times)}
    longest = min(((-len(each), name) for name, each in times.items()), default=(0, ""))
    interval = interval or (find_interval(times[longest[1]]) if times else None)
    return _Survey(
        name=readings.name,
        sections=list(readings.currents),
        first_ms=min((each[0] for each in times.values()), default=np.inf),
        row_hours=readings.row_hours,
        hours=hourly_ends(times.values()),
        longest=longest,
        interval=interval,
        on_interval=count_on_interval(times.values(), interval),
        total=sum(map(len, times.values())),
        notes=readings.notes,
        dropped=readings.dropped,
    )


def _check_first_log(
    surveys: Sequence[_Survey], layout: pd.DataFrame, learning_days: float, hold_minutes: float
) -> None:
    name, found = surveys[0].name, {section for survey in surveys for section in survey.sections}
    if absent := [section for section in layout.index if section not in found]:
        raise InputError(f"{name}: no column or rows for section {listed(absent)} of the layout")
    if not any(survey.total for survey in surveys):
        raise InputError(f"{name}: every reading is empty")
    for option, value in (("learning days", learning_days), ("hold minutes", hold_minutes)):
        if not 0 < value < 1e5:
            raise InputError(f"the number of {option} must be positive and sensible, not {value}")


def _start_clock(
    sources: Sequence[LogSource | Readings],
    surveys: Sequence[_Survey],
    workers: Workers,
    hold_ms: int,
) -> Clock:
    interval = min(surveys, key=lambda survey: survey.longest).interval
    # A part that counted against another interval has to count again.
    again = [
        source
        for source, s in zip(sources, surveys, strict=True)
        if interval and s.interval != interval
    ]
    counted = [s for s in surveys if s.interval == interval] + _survey_all(again, interval, workers)
    share = sum(s.on_interval for s in counted) / sum(s.total for s in surveys)
    return choose_clock(int(min(s.first_ms for s in surveys)), interval, share, hold_ms)


def _check_size(clock: Clock, surveys: Sequence[_Survey], steps: range) -> None:
    now, count = steps.start, steps.stop
    years = (count - now) * clock.step_days / YEAR_DAYS
    sections = sum(len(survey.sections) for survey in surveys)
    if years > MAX_YEARS or (count - now) * sections > MAX_SECTION_STEPS:
        raise InputError(
            f"{surveys[0].name}: {sections} sections from {clock.times(now)[0]:%Y-%m-%d} to "
            f"{clock.times(count)[0]:%Y-%m-%d} pass the limit of {MAX_YEARS} years or "
            f"{MAX_SECTION_STEPS:,} section-steps in one run; is a date wrong?"
        )
