"""The model's regular steps, and how they are found from a log's times."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

DAY_MS = 86_400_000
# The step for logs that are irregular or too fast: 50 a day, as in Verbeek (2015).
DEFAULT_STEP_MS = DAY_MS // 50
_SHORTEST_STEP_MS = 600_000
# A regular log's times may be off by this share of a step, as when seconds are cut off.
_JITTER = 0.05
# A log is regular if at least this share of its readings is on a step.
_ON_STEP = 0.98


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
        return self.step / DAY_MS

    def ms(self, steps: Any) -> Any:
        return self.origin + steps * self.step

    def days(self, steps: Any) -> Any:
        """Return the time of steps in days since a midnight UTC."""
        return (self.origin % DAY_MS + steps * self.step) / DAY_MS

    def times(self, steps: Any) -> pd.DatetimeIndex:
        return pd.to_datetime(np.atleast_1d(self.ms(steps)), unit="ms", utc=True)

    def steps_in(self, days: float) -> int:
        return max(1, round(days / self.step_days))

    def count_until(self, ms: Any) -> Any:
        """Return how many steps have passed at these times."""
        return (ms + self.slack - self.origin) // self.step + 1


class Beat(NamedTuple):
    """The step that a series keeps, and its times' remainder by that step, in milliseconds."""

    step: int
    phase: int

    @property
    def slack(self) -> int:
        return int(_JITTER * self.step)


def find_beat(times: Int[np.ndarray, "reading"]) -> Beat | None:
    """Return the beat of a series, or None if it is too fast to keep."""
    if (step := _own_step(times)) < _SHORTEST_STEP_MS:
        return None
    phases = (times - times[0] + step // 2) % step - step // 2
    return Beat(step, int(times[0] + np.quantile(phases, 0.5, method="lower")) % step)


def on_beat(series: Iterable[Int[np.ndarray, "reading"]], beat: Beat | None) -> int:
    """Return how many of the readings are on a step."""
    if beat is None:
        return 0
    half = beat.step // 2
    offsets = (np.abs((times - beat.phase + half) % beat.step - half) for times in series)
    return sum(int((off <= beat.slack).sum()) for off in offsets)


def choose_clock(first: int, beat: Beat | None, share_on_beat: float, hold_ms: int) -> Clock:
    """Return the log's own clock if it is regular, and otherwise 50 steps a day."""
    if beat is not None and share_on_beat >= _ON_STEP:
        origin = beat.phase - (beat.phase - first + beat.slack) // beat.step * beat.step
        return Clock(origin, beat.step, beat.slack, beat.step - beat.slack)
    origin = -(-first // DEFAULT_STEP_MS) * DEFAULT_STEP_MS
    return Clock(origin, DEFAULT_STEP_MS, 0, max(hold_ms, DEFAULT_STEP_MS))


def _own_step(times: Int[np.ndarray, "reading"]) -> int:
    """Return the step between readings, averaged so that jitter cancels and gaps do not count."""
    gaps = np.diff(times)
    if not len(gaps):
        return 0
    usual = np.quantile(gaps, 0.4, method="lower")
    rough = gaps[np.abs(gaps - usual) <= 2 * _JITTER * usual].mean()
    step = gaps.sum() / np.round(gaps / rough).sum()
    per_day = DAY_MS / max(1, round(DAY_MS / step))
    # A whole number a day is taken if the log cannot tell the difference.
    return round(per_day if abs(per_day - step) * len(gaps) < 2 * _JITTER * step else step)
