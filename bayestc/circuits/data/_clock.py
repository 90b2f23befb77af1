"""The model's regular steps, and how they are found from a log's times."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from bayestc.circuits._constants import (
    DEFAULT_STEP_MS,
    JITTER_STEPS,
    LONGEST_TRAIN_STEPS,
    ON_STEP_SHARE,
    SHORTEST_STEP_MS,
)

DAY_MS = 86_400_000


class Clock(NamedTuple):
    """Step `k` is at `origin + k * step`. All are in milliseconds, `origin` since 1970.

    A reading counts for a step from `slack` before it was taken until `hold` after.
    """

    origin: int
    step: int
    slack: int
    hold: int

    @property
    def step_days(self) -> float:
        """The time between steps."""
        return self.step / DAY_MS

    @property
    def memory(self) -> int:
        """For how long a reading has a say in later steps: as their current, or about a train."""
        return self.hold + LONGEST_TRAIN_STEPS * self.step

    def ms(self, steps: Any) -> Any:
        """Return the time of steps in milliseconds since 1970."""
        return self.origin + steps * self.step

    def days(self, steps: Any) -> Any:
        """Return the time of steps in days since a midnight UTC."""
        return (self.origin % DAY_MS + steps * self.step) / DAY_MS

    def times(self, steps: Any) -> pd.DatetimeIndex:
        """Return the time of steps in UTC."""
        return pd.to_datetime(np.atleast_1d(self.ms(steps)), unit="ms", utc=True)

    def steps_in(self, days: float) -> int:
        """Return how many steps make up these days, and at least 1."""
        return max(1, round(days / self.step_days))

    def count_until(self, ms: Any) -> Any:
        """Return how many steps have passed at these times."""
        return (ms + self.slack - self.origin) // self.step + 1

    def reach(self, count: int) -> int:
        """Return the time of the last reading that can count for the first `count` steps."""
        return self.ms(count - 1) + self.slack

    def step_of(self, ms: Any) -> Any:
        """Return the first step for which readings at these times can count."""
        return -((self.origin + self.slack - ms) // self.step)

    def latest(self, times: Int[np.ndarray, "reading"], steps: range) -> Int[np.ndarray, "time"]:
        """Return the position of the reading that stands at each step, or -1 if there is none."""
        due = self.ms(np.array(steps, np.int64))
        latest = np.searchsorted(times, due + self.slack, side="right") - 1
        return np.where(due - np.r_[times, -(2**62)][latest] < self.hold, latest, -1)


class SamplingInterval(NamedTuple):
    """The step that a series keeps, and its times' remainder by that step, in milliseconds."""

    step: int
    phase: int

    @property
    def slack(self) -> int:
        """How far off a step a reading may be."""
        return int(JITTER_STEPS * self.step)


def find_interval(times: Int[np.ndarray, "reading"]) -> SamplingInterval | None:
    """Return the interval that a series keeps, or None if it is too short for a step."""
    if (step := _own_step(times)) < SHORTEST_STEP_MS:
        return None
    phases = (times - times[0] + step // 2) % step - step // 2
    return SamplingInterval(step, int(times[0] + np.quantile(phases, 0.5, method="lower")) % step)


def count_on_interval(
    series: Iterable[Int[np.ndarray, "reading"]], interval: SamplingInterval | None
) -> int:
    """Return how many of the readings keep to the interval."""
    if interval is None:
        return 0
    half = interval.step // 2
    offsets = (np.abs((times - interval.phase + half) % interval.step - half) for times in series)
    return sum(int((off <= interval.slack).sum()) for off in offsets)


def choose_clock(
    first: int, interval: SamplingInterval | None, share_on_interval: float, hold_ms: int
) -> Clock:
    """Return the log's own clock if it is regular, and otherwise 50 steps a day."""
    if interval is not None and share_on_interval >= ON_STEP_SHARE:
        (step, phase), slack = interval, interval.slack
        origin = phase - (phase - first + slack) // step * step
        return Clock(origin=origin, step=step, slack=slack, hold=step - slack)
    origin = -(-first // DEFAULT_STEP_MS) * DEFAULT_STEP_MS
    return Clock(origin=origin, step=DEFAULT_STEP_MS, slack=0, hold=max(hold_ms, DEFAULT_STEP_MS))


def _own_step(times: Int[np.ndarray, "reading"]) -> int:
    """Return the step between readings, averaged so that jitter cancels and gaps do not count."""
    gaps = np.diff(times)
    if not len(gaps):
        return 0
    usual = np.quantile(gaps, 0.4, method="lower")
    rough = gaps[np.abs(gaps - usual) <= 2 * JITTER_STEPS * usual].mean()
    step = gaps.sum() / np.round(gaps / rough).sum()
    per_day = DAY_MS / max(1, round(DAY_MS / step))
    # A whole number a day is taken if the log cannot tell the difference.
    return round(per_day if abs(per_day - step) * len(gaps) < 2 * JITTER_STEPS * step else step)
