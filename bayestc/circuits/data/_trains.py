"""Low readings: which of them trains explain, and when a section has too many for that.

One low reading cannot say whether a train or a break caused it. A week of them can, because trains
come as often, stay as long and shunt as deeply as they did before, and pass the neighbours too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Int8
from scipy.special import gammainc

from bayestc.circuits._constants import (
    BUSIEST_SHARE,
    DROPOUT_CHANCE,
    DROPOUT_WINDOWS_DAYS,
    LONGEST_TRAIN_STEPS,
    POSSIBLE_CURRENT_THRESHOLDS,
    QUIET_DAYS,
    SHUNT_DEPTH_RANGE,
    SHUNTED_SHARE,
    TRAFFIC_FACTOR,
    TRAIN_EDGE_MS,
    TRAIN_RUN_CHANCE,
)
from bayestc.circuits.data._clock import Clock
from bayestc.tables import Series

# The marks of a step, each a bit: it was read; its reading was taken for a train; and that train
# was there at the step before, came at the same time the day before, left no current, or left much.
_READ, _LOW, _LASTING, _DAILY, _DEAD, _SHALLOW = range(6)
_MARK_COUNT = 6
_UNLIKE = {
    _LASTING: "stay low for longer than",
    _DEAD: "fall deeper than",
    _SHALLOW: "are shallower than",
    _DAILY: "keep more closely to one time of day than",
    _LOW: "come more often than",
}


class TrainRecord(NamedTuple):
    """The readings of a section that were taken for trains.

    Attributes:
        recent: The marks of its last steps, as bits.
        usual: How many of its first steps had each mark.
        low_steps: How many steps in a row have been low, whatever they were taken for.
    """

    recent: Int8[np.ndarray, "step"] = np.zeros(0, np.int8)
    usual: Int[np.ndarray, "mark"] = np.zeros(_MARK_COUNT, np.int64)
    low_steps: int = 0

    def extended(
        self,
        marks: Int8[np.ndarray, "time"],
        low: Bool[np.ndarray, "time"],
        clock: Clock,
        learning_steps: int,
    ) -> tuple["TrainRecord", Bool[np.ndarray, "time"]]:
        """Return the record with more steps, and which further `low` ones are trains.

        On a busy line, a log of one reading a step meets one train after another by chance. The
        first `learning_steps` that are read show how busy it is.
        """
        learning = self.usual[_READ] + np.cumsum(marks >> _READ & 1) <= learning_steps
        so_far = self.usual + np.cumsum(_bits(marks * learning), 0)
        traffic = (so_far[:, _LOW] - so_far[:, _LASTING]) / np.maximum(so_far[:, _READ], 1)
        position = np.arange(1, len(low) + 1)
        run = position - np.maximum.accumulate(np.where(low, -self.low_steps, position))
        more = low & ((marks >> _LOW & 1) == 0) & (clock.slack > 0)
        more &= np.minimum(TRAFFIC_FACTOR * traffic, BUSIEST_SHARE) ** run > TRAIN_RUN_CHANCE
        marks = marks | (more << _LOW | more << _LASTING).astype(np.int8)

        day = clock.steps_in(1)
        before = np.r_[np.zeros(day, np.int8), self.recent, marks][len(self.recent) : -day]
        marks = marks | ((marks & before) >> _LOW & 1) << _DAILY
        record = TrainRecord(
            recent=np.r_[self.recent, marks][-clock.steps_in(max(DROPOUT_WINDOWS_DAYS)) :],
            usual=self.usual + _count(marks[learning]),
            low_steps=int(np.r_[self.low_steps, run][-1]),
        )
        return record, more


class Dropouts(NamedTuple):
    """What is to be said of a section's low readings, if anything.

    Attributes:
        unlike_trains: Whether both its own past and its neighbours speak against trains.
    """

    remark: str = ""
    unlike_trains: bool = False


def under_trains(clock: Clock, readings: Series, threshold: float) -> Bool[np.ndarray, "reading"]:
    """Return which readings are as low as a train makes them, and have not been so for long."""
    times, values = readings
    low = values < SHUNTED_SHARE * threshold
    if not low.any():
        return low
    # The reading before the window was still in force at its start.
    in_force = pd.Series(np.fmax(values, np.r_[np.nan, values[:-1]]), times.astype("M8[ms]"))
    window_ms = LONGEST_TRAIN_STEPS * clock.step - 2 * clock.slack
    recent = in_force.rolling(f"{window_ms}ms").max().to_numpy()
    # A section that reads nothing at all has only noise around zero, and no trains to find.
    alive = recent > -POSSIBLE_CURRENT_THRESHOLDS[0] * threshold
    return low & (values < SHUNTED_SHARE * recent) & alive


def near_trains(
    times: Int[np.ndarray, "reading"], occupied: Bool[np.ndarray, "reading"]
) -> Bool[np.ndarray, "reading"]:
    """Return which readings were taken under a train, or just before or after one."""
    first = np.searchsorted(times[occupied], times - TRAIN_EDGE_MS)
    return first < np.searchsorted(times[occupied], times + TRAIN_EDGE_MS, side="right")


def mark_trains(
    clock: Clock,
    steps: range,
    readings: Series,
    occupied: Bool[np.ndarray, "reading"],
    threshold: float,
) -> Int8[np.ndarray, "time"]:
    """Return the marks of each step's last reading, but for the one that needs the day before."""
    times, share = readings.times, np.r_[np.nan, readings.values / threshold]
    latest = clock.latest(times, steps) + 1
    # The last reading before each that was not low. The one after it began the spell.
    clear = np.maximum.accumulate(np.where(share < SHUNTED_SHARE, 0, np.arange(len(share))))
    began = np.r_[times, 0][clear[latest]]
    low, due = np.r_[False, occupied][latest], clock.ms(np.array(steps))
    marks = {
        _READ: latest > 0,
        _LOW: low,
        _LASTING: low & (began <= due - clock.step + clock.slack),
        _DEAD: low & (share[latest] < SHUNT_DEPTH_RANGE[0]),
        _SHALLOW: low & (share[latest] > SHUNT_DEPTH_RANGE[1]),
    }
    return np.sum([is_set << bit for bit, is_set in marks.items()], 0).astype(np.int8)


def judge_dropouts(own: TrainRecord, track: Sequence[TrainRecord], clock: Clock) -> Dropouts:
    """Return whether trains explain a section's low readings. `track` has its neighbours'."""
    found, lately = Dropouts(), _count(own.recent[-clock.steps_in(QUIET_DAYS) :])
    if not lately[_LOW]:
        return found
    for days in DROPOUT_WINDOWS_DAYS:
        seen, *others = (_count(each.recent[-clock.steps_in(days) :]) for each in (own, *track))
        shares = [each / each[_READ] for each in others if 2 * each[_READ] > seen[_READ]]
        # With Jeffreys' prior, since what a past has not shown is rare and not impossible.
        usual = (own.usual + 0.5) / (own.usual[_READ] + 1)
        beside = np.median(shares, 0) if shares else np.zeros(_MARK_COUNT)
        # The neighbours excuse what they surely have too: their count less its standard error.
        surely = beside - np.sqrt(beside / max(seen[_READ], 1))
        # More trains on the track also meet two given steps more often. A fast log shows the gap
        # between two trains, so there they never pass for one.
        pairs = [_DAILY, _LASTING] if clock.slack else [_DAILY]
        surely[pairs] = np.maximum(surely[pairs], beside[_LOW] ** 2)
        unlike = _too_many(seen, np.maximum(usual, surely)) & (lately > 0)
        what = f"{seen[_LOW]} of its readings in {days:g} days dropped as under a train"
        if how := next((words for mark, words in _UNLIKE.items() if unlike[mark]), ""):
            remark = f"{what}, but they {how} its trains: look for a loose contact"
            return Dropouts(remark=remark, unlike_trains=True)
        if not found.remark and (doubt := _doubt(seen, lately, beside, bool(shares))):
            found = Dropouts(remark=f"{what}, {doubt}; the log cannot tell trains from dropouts")
    return found


def _doubt(
    seen: Int[np.ndarray, "mark"],
    lately: Int[np.ndarray, "mark"],
    beside: Float[np.ndarray, "mark"],
    has_neighbours: bool,
) -> str:
    """Return how low readings differ from passing trains', though the section always had them."""
    steps = max(seen[_READ], 1)
    # Trains that pass at random meet a given step with the chance of a spell's start.
    twice = (seen[_LOW] - seen[_LASTING]) * seen[_LOW] / steps**2
    if lately[_LASTING] and _too_many(seen, twice + 1 / steps)[_LASTING]:
        return "some for longer than a train takes to pass"
    if has_neighbours:
        more = _too_many(seen, beside + 1 / steps)[_LOW]
        return "more than on the rest of its track" if more else ""
    daily = lately[_DAILY] and _too_many(seen, twice + 1 / steps)[_DAILY]
    return "at the same times each day, with no neighbour to confirm it" if daily else ""


def _too_many(
    seen: Int[np.ndarray, "mark"], shares: Float[np.ndarray, "#mark"]
) -> Bool[np.ndarray, "mark"]:
    """Return which counts are beyond chance, if so many of the steps that are read have a mark."""
    # The regularised gamma function is the upper tail of the Poisson distribution.
    return gammainc(np.maximum(seen, 1e-9), TRAFFIC_FACTOR * shares * seen[_READ]) < DROPOUT_CHANCE


def _count(marks: Int8[np.ndarray, "time"]) -> Int[np.ndarray, "mark"]:
    return _bits(marks).sum(0)


def _bits(marks: Int8[np.ndarray, "time"]) -> Int[np.ndarray, "time mark"]:
    return marks[:, None] >> np.arange(_MARK_COUNT) & 1
