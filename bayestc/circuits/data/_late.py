"""The readings of the last few days, which are kept so that late ones can join them."""

from collections import Counter

import numpy as np

from bayestc.circuits._constants import LATE_DAYS, SHUNTED_SHARE, STRAY_GAP_DAYS
from bayestc.circuits.data._clock import DAY_MS, Clock
from bayestc.circuits.data._currents import SamplingState
from bayestc.circuits.data._trains import near_trains, under_trains
from bayestc.tables import Series

_REPEATED = "readings were no later than the last run and were skipped"
_LATE = "readings came late, and were taken in"
_CORRECTED = "readings differ from those given before for the same times, and replace them"
# A step with more readings than this keeps only those that decide its current.
_CROWDED = 8


def joined(new: Series, old: Series) -> Series:
    """Return the readings of both in order of time. Where both have one, the new one counts."""
    if not len(old.times):
        return new
    times, values = (np.r_[a, b] for a, b in zip(new, old, strict=True))
    times, first = np.unique(times, return_index=True)
    return Series(times, values[first])


def take_in(
    state: SamplingState, new: Series, clock: Clock, again: range
) -> tuple[SamplingState, Counter[str]]:
    """Return a section's state with new readings pending, and the counts of those that are old.

    `again` has the steps that the last run took and that this one takes once more.
    """
    kept, end = state.pending.readings, clock.reach(again.stop)
    past = int((new.times <= end).sum()) if again.stop else 0
    if again.start:
        new = Series(*(column[new.times > clock.reach(again.start)] for column in new))
    # A reading that was held back is of a wrong date if the log goes on before it.
    follows = np.r_[new.times[new.times > end], np.inf][0]
    wrong = kept.times > max(follows, end + STRAY_GAP_DAYS * DAY_MS)
    kept = Series(*(column[~wrong] for column in kept))

    _, ours, theirs = np.intersect1d(kept.times, new.times, True, return_indices=True)
    corrected = int((kept.values[ours] != new.values[theirs]).sum())
    steps = clock.step_of(new.times[new.times <= end])
    late = int((~np.isin(steps, clock.step_of(kept.times))).sum())
    counts = {_REPEATED: past - late - corrected, _LATE: late, _CORRECTED: corrected}
    pending = state.pending._replace(readings=joined(new, kept))
    return state._replace(pending=pending), +Counter(counts)


def to_keep(state: SamplingState, clock: Clock, again: range, threshold: float) -> SamplingState:
    """Return a state with no more than is needed to take the steps `again`."""
    times, values = readings = state.pending.readings
    step = clock.step_of(times)
    keep = np.searchsorted(step, step, side="right") - np.searchsorted(step, step) <= _CROWDED
    if not keep.all():
        clear = ~near_trains(times, under_trains(clock, readings, threshold))
        for run in (step, clear, values < SHUNTED_SHARE * threshold):
            keep |= np.r_[True, run[1:] != run[:-1]] | np.r_[run[1:] != run[:-1], True]
    # What lies ahead is not remembered, so that a wrong entry can be put right.
    start, end = clock.reach(again.start) - clock.memory, clock.reach(again.stop)
    spans = state.excluded[(state.excluded[:, 1] > start) & (state.excluded[:, 0] <= end)]
    return state._replace(
        pending=state.pending._replace(readings=Series(times[keep], values[keep])),
        excluded=np.unique(np.minimum(spans, end), axis=0),
    )


def held_back(state: SamplingState, clock: Clock, now: int) -> Series:
    """Return the pending readings that lie too far after step count `now` to have been used."""
    times, values = state.pending.readings
    ahead = times > clock.reach(now) + STRAY_GAP_DAYS * DAY_MS
    return Series(times[ahead], values[ahead])


def settled_by(now: int, clock: Clock) -> int:
    """Return the count of steps for which, at step count `now`, nothing more is waited for."""
    return max(now - clock.steps_in(LATE_DAYS), 0)
