"""From a logger's readings to one clear-section current a step: section 4-1 of Verbeek (2015)."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Int8

from bayestc.circuits._constants import (
    DEAD_CURRENT_SHARE,
    POSSIBLE_CURRENT_THRESHOLDS,
    SHUNTED_SHARE,
    STUCK_DAYS,
)
from bayestc.circuits.data._clock import Clock
from bayestc.circuits.data._exclusions import NO_SPANS, Spans, within
from bayestc.circuits.data._trains import TrainRecord, mark_trains, near_trains, under_trains
from bayestc.tables import NO_READINGS, Series

# Why readings are left out, as the notes say it after their count.
IMPOSSIBLE = (
    f"impossible readings (negative, or over {POSSIBLE_CURRENT_THRESHOLDS[1]:g} times the "
    "threshold) were left out"
)
TRAINS = "readings were taken for passing trains and left out"
BETWEEN = "readings between steps were not needed"
HELD = "steps took a reading from an earlier step"
STUCK = f"steps were left out because the sensor had been stuck for {STUCK_DAYS:g} days"
UNREAD = "steps have no reading"
_EXCLUDED = "readings were left out because they are in a period to exclude"
_DEAD_AREA = "steps were left out because the whole area read nothing, as during engineering work"

# Why a step's reading is thrown away, as a section's row says it. A state stores the position.
DISCARDED = (
    "",
    f"its readings are negative or over {POSSIBLE_CURRENT_THRESHOLDS[1]:g} times its threshold, as "
    "if in another unit",
    "its sensor is stuck at one value",
    "its whole area reads nothing, which is the supply or the logger",
)
_KEPT, _IS_IMPOSSIBLE, _IS_STUCK, _IS_DEAD = range(len(DISCARDED))


class PendingReadings(NamedTuple):
    """The end of a section's log, which the next steps may still need.

    Attributes:
        last_value, repeats: The last current on a step, and how often it had repeated by then.
    """

    readings: Series = NO_READINGS
    last_value: float = np.nan
    repeats: int = 0


class SamplingState(NamedTuple):
    """Where a section's sampling stands between runs.

    Attributes:
        excluded: The periods whose readings are not to be used.
        discarded_steps, cause: How many steps were thrown away since the last that was not, and
            why the last of them was, as a position in `DISCARDED`.
    """

    pending: PendingReadings = PendingReadings()
    excluded: Spans = NO_SPANS
    trains: TrainRecord = TrainRecord()
    discarded_steps: int = 0
    cause: int = _KEPT


class SampledCurrents(NamedTuple):
    """One section on the steps.

    Attributes:
        current: That of the clear section, or NaN.
        latest: The last reading, also if a train was there, or NaN.
        marks: What `mark_trains` says of that reading.
        discarded: Why a step has no current, as a position in `DISCARDED`.
        left_out: The counts of what was not used, by cause.
    """

    current: Float[np.ndarray, "time"]
    latest: Float[np.ndarray, "time"]
    marks: Int8[np.ndarray, "time"]
    discarded: Int[np.ndarray, "time"]
    pending: PendingReadings
    left_out: Counter[str]


class SampledSections(NamedTuple):
    """The currents on the steps, and by section the counts of what was left out and the state."""

    currents: Float[np.ndarray, "time section"]
    left_out: dict[str, Counter[str]]
    states: list[SamplingState]


def sample_sections(
    places: pd.DataFrame,
    readings: Mapping[str, Series],
    clock: Clock,
    steps: range,
    learning_steps: int,
    *,
    before: Sequence[SamplingState] | None = None,
    learnt: Sequence[bool] | None = None,
    first_new: int = 0,
) -> SampledSections:
    """Return the currents of whole areas, going on from each section's state `before` if given.

    Args:
        places: Their rows of the layout, which set the order of the sections.
        readings: Those that come after the pending ones.
        clock: The model's steps.
        steps: Those to fill.
        learning_steps: For how long a section's trains are taken to be its usual ones.
        before: Each section's state after the earlier steps.
        learnt: Whether each section's level is known, and so its unit.
        first_new: What is left out before this step has been counted by an earlier run.
    """
    states = list(before or [SamplingState()] * len(places))
    learnt = learnt or [False] * len(places)
    thresholds, counted = places["threshold"].to_numpy(), np.array(steps) >= first_new
    sampled = [
        sample_currents(
            clock, steps, state, readings.get(name, NO_READINGS), threshold, known, first_new
        )
        for name, state, threshold, known in zip(
            places.index, states, thresholds, learnt, strict=True
        )
    ]
    currents = np.stack([each.current for each in sampled], 1)
    latest = np.stack([each.latest for each in sampled], 1)
    for members in places.groupby("area").indices.values():
        limits = thresholds[members]
        if not (any(learnt[i] for i in members) or (latest[:, members] >= limits).any()):
            # It may be the thresholds that are wrong. Learning will say so.
            limits = np.full(len(members), -np.inf)
        dead = _dead_area(currents[:, members], limits)
        # Its first steps pass for trains, which must not count against each section.
        all_low = _dead_area(latest[:, members], limits)
        dead |= all_low & (currents[:, members] < limits).any(1)
        for i in members:
            own, low = sampled[i], (latest[:, i] < SHUNTED_SHARE * thresholds[i]) & ~all_low
            trains, busy = states[i].trains.extended(
                own.marks * ~all_low, low, clock, learning_steps
            )
            for cause, left_out in ((_DEAD_AREA, dead), (TRAINS, busy)):
                if count := int((left_out & counted & ~np.isnan(currents[:, i])).sum()):
                    own.left_out[cause] += count
                currents[left_out, i] = np.nan
            discarded = np.where(all_low | dead, _IS_DEAD, own.discarded)
            state = _count_discarded(states[i], currents[:, i], discarded)
            states[i] = state._replace(pending=own.pending, trains=trains)
    counts = {name: each.left_out for name, each in zip(places.index, sampled, strict=True)}
    return SampledSections(currents=currents, left_out=counts, states=states)


def sample_currents(
    clock: Clock,
    steps: range,
    before: SamplingState,
    new: Series,
    threshold: float,
    learnt: bool = True,
    first_new: int = 0,
) -> SampledCurrents:
    """Return one section's current at each step, and what was left out from `first_new` on.

    Until a section has been `learnt`, its threshold may be in another unit than its readings.
    """
    log = Series(*map(np.concatenate, zip(before.pending.readings, new, strict=True)))
    excluded, possible = (
        within(log.times, before.excluded),
        _possible(log.values, threshold, learnt),
    )
    times, values = usable = Series(*(column[possible & ~excluded] for column in log))
    occupied = under_trains(clock, usable, threshold)
    clear = ~near_trains(times, occupied)

    taken = clock.latest(times[clear], steps)
    current, read = np.r_[values[clear], np.nan][taken], taken >= 0
    series, position = np.r_[before.pending.last_value, current[read]], np.arange(read.sum() + 1)
    changed = np.r_[False, series[1:] != series[:-1]]
    repeats = position - np.maximum.accumulate(np.where(changed, position, -before.pending.repeats))
    # A dead section can read one value for ever, and that is a failure.
    stuck = read.copy()
    stuck[read] = (repeats[1:] >= clock.steps_in(STUCK_DAYS)) & (current[read] >= threshold)
    current[stuck] = np.nan
    wrong = ~read & (clock.latest(log.times[~possible & ~excluded], steps) >= 0)

    counted, end = np.array(steps) >= first_new, clock.reach(steps.stop)
    fresh = (log.times > clock.reach(max(steps.start, first_new))) & (log.times <= end)
    fresh_usable = fresh[possible & ~excluded]
    held = read & (clock.ms(np.array(steps)) - np.r_[times[clear], 0][taken] >= clock.step)
    counts = {
        _EXCLUDED: (fresh & excluded).sum(),
        IMPOSSIBLE: (fresh & ~possible & ~excluded).sum(),
        TRAINS: (fresh_usable & ~clear).sum(),
        BETWEEN: (fresh_usable & clear).sum() - (counted & read & ~held).sum(),
        HELD: (counted & held).sum(),
        STUCK: (counted & stuck).sum(),
        UNREAD: (counted & ~read).sum(),
    }
    keep = max(np.searchsorted(log.times, end - clock.memory) - 1, 0)
    return SampledCurrents(
        current=current,
        latest=np.r_[values, np.nan][clock.latest(times, steps)],
        marks=mark_trains(clock, steps, usable, occupied, threshold),
        discarded=np.select([stuck, wrong], [_IS_STUCK, _IS_IMPOSSIBLE], _KEPT),
        pending=PendingReadings(
            readings=Series(*(column[keep:].copy() for column in log)),
            last_value=series[-1],
            repeats=int(repeats[-1]),
        ),
        left_out=Counter({cause: int(n) for cause, n in counts.items() if n > 0}),
    )


def _possible(
    values: Float[np.ndarray, "reading"], threshold: float, learnt: bool
) -> Bool[np.ndarray, "reading"]:
    least, most = (share * threshold for share in POSSIBLE_CURRENT_THRESHOLDS)
    if not learnt and (values > most).sum() > len(values) / 2:
        # It is the threshold that is wrong. Learning will say so.
        return np.isfinite(values)
    return (values >= least) & (values <= most)


def _dead_area(
    currents: Float[np.ndarray, "time section"], thresholds: Float[np.ndarray, "section"]
) -> Bool[np.ndarray, "time"]:
    """Return when an area's supply or logger is off, which is no section's failure."""
    limits = DEAD_CURRENT_SHARE * thresholds
    return ~(currents >= limits).any(1) & ((currents < limits).sum(1) > 1)


def _count_discarded(
    before: SamplingState, current: Float[np.ndarray, "time"], discarded: Int[np.ndarray, "time"]
) -> SamplingState:
    """Return the state with the steps that were thrown away since the last current."""
    if len(read := np.flatnonzero(~np.isnan(current))):
        before, discarded = (
            before._replace(discarded_steps=0, cause=_KEPT),
            discarded[read[-1] + 1 :],
        )
    causes = discarded[discarded != _KEPT]
    return before._replace(
        discarded_steps=before.discarded_steps + len(causes),
        cause=int(np.r_[before.cause, causes][-1]),
    )
