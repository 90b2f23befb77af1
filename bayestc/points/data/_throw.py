"""One run of a point machine's motor."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bayestc.points._constants import MOST_CELLS
from bayestc.points.data._curves import Curve, to_cells


class Readings(NamedTuple):
    """A log's rows from a throw's first on, with any rest that follows it.

    Attributes:
        times: Their times in seconds.
        values: The signals as they were logged.
        running: Whether each shows the motor running.
    """

    times: Float[np.ndarray, "reading"]
    values: Float[np.ndarray, "reading signal"]
    running: Bool[np.ndarray, "reading"]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Throw:
    """One run of the motor, with times in seconds.

    Attributes:
        machine: The machine's name.
        name: The throw's name in the log, or else its number.
        direction: Its direction in the log, or "" if there is none.
        start: The time of its first reading.
        duration: How long the motor ran.
        step: The time between the rows of `values`.
        values: The signals, with the mains averaged out.
        rest: What follows the throw, with NaN for a signal that holds its last value.
        ended: Whether the log shows the motor stopping.
        named: Whether the log names its throws, and so says which rows are this one's.
        readings: What it was made from, so that `Reader.so_far` can go back to any moment.
        order: Its place in its table, which for throws without a date is the only order known.
        warning: Why its verdict may not show the state of the machine, if there is a reason.
    """

    machine: str
    name: str
    direction: str
    start: float
    duration: float
    step: float
    values: Curve
    rest: Float[np.ndarray, "signal"]
    ended: bool
    named: bool
    readings: Readings
    order: int = 0
    warning: str = ""

    def curve(self, cell_seconds: float) -> Curve:
        """Return the signals at a step of `cell_seconds`."""
        return to_cells(self.values, self.step, cell_seconds)


def common_cell_seconds(throws: Sequence[Throw]) -> float:
    """Return the step at which to compare throws: their own, or a multiple if their log is fast."""
    step = float(np.median([throw.step for throw in throws]))
    return step * math.ceil(np.median([throw.duration for throw in throws]) / step / MOST_CELLS)


def by_machine(throws: Sequence[Throw]) -> dict[str, list[Throw]]:
    """Return the throws of each machine, in their order."""
    groups: dict[str, list[Throw]] = {}
    for throw in throws:
        groups.setdefault(throw.machine, []).append(throw)
    return groups
