"""What the ways of judging a throw have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from bayestc.points._align import amplitude, typical
from bayestc.points._limits import Check
from bayestc.points._signals import Curve

# No sensor is trusted beyond this share of its signal, however alike the sound throws are.
RESOLUTION = 0.002
# The one check of the methods that take a single error over the whole throw.
ERROR = Check("error", 0.1)


class Reading(NamedTuple):
    """A throw's measurement for each check, and the curve that it was held against.

    Attributes:
        values: One for each of the method's checks.
        expected: What a sound throw would have shown.
        places: For a check that has one, its name with the cell and signal that stand out most.
        memory: What the method keeps of the throw if it is sound.
    """

    values: Float[np.ndarray, "check"]
    expected: Curve
    places: dict[str, tuple[int, int]]
    memory: Any = None


class Method(ABC):
    """Learns from the sound throws of one direction. `rest` is what follows a throw.

    Attributes:
        checks: What it measures.
        sound: Those measurements of the sound throws, each made as if it were new.
    """

    checks: list[Check]
    sound: Float[np.ndarray, "throw check"]

    def __init__(self, curves: Sequence[Curve], rest: Float[np.ndarray, "signal"]) -> None:
        self.size, self.template, self.rest = amplitude(curves), typical(curves), rest

    @abstractmethod
    def read(self, curve: Curve, lengths: tuple[float, float]) -> Reading:
        """Measure a throw that was expected to last between these numbers of cells."""

    def admit(self, reading: Reading, keep: int) -> None:
        """Take in a sound throw, and forget all but the latest `keep`."""
        self.sound = np.vstack([self.sound, reading.values])[-keep:]

    def error(self, difference: Float[np.ndarray, "... cell signal"]) -> Float[np.ndarray, "..."]:
        """Return the root mean square of the known differences, as a share of the amplitude."""
        known = np.maximum((~np.isnan(difference)).sum((-2, -1)), 1)
        return np.sqrt(np.nansum((difference / self.size) ** 2, (-2, -1)) / known + RESOLUTION**2)
