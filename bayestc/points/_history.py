"""The sound throws of one direction, and the verdict on a new throw (section 6.3)."""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from bayestc.points._align import oddness
from bayestc.points._durations import Expected
from bayestc.points._limits import Check, chance, predictive, score
from bayestc.points._method import Method, Reading
from bayestc.points._signals import Curve, to_cells
from bayestc.points._throws import Throw

FEWEST = 4
# One odd throw would widen the limits of a short history, so that takes no throw rarer than this.
DOUBTFUL = -math.log10(0.005)
# Screening starts from this share of the throws, the most ordinary, so that like faults cannot
# vouch for each other.
_CORE, _ROUNDS = 0.7, 4
_DURATION = Check("duration", 0, two_sided=True)


class Verdict(NamedTuple):
    """A throw's score, with each check's chance and departure from the sound throws' mean."""

    score: float
    checks: list[Check]
    chances: Float[np.ndarray, "check"]
    departures: Float[np.ndarray, "check"]
    duration: Expected
    reading: Reading
    template: Curve


class History:
    """Sound throws, oldest first, at a step of `cell` seconds."""

    def __init__(self, throws: Sequence[Throw], kind: type[Method], cell: float) -> None:
        self.throws, self.cell, self._kind = list(throws), cell, kind
        self._renew()

    @classmethod
    def screened(
        cls, throws: Sequence[Throw], kind: type[Method], cell: float, rate: float
    ) -> Self:
        """Return the history of those throws that agree with the rest, which are at least half."""
        order = oddness([to_cells(throw.values, throw.step, cell) for throw in throws]).argsort()
        kept = sorted(order[: max(math.ceil(_CORE * len(throws)), FEWEST + 1)].tolist())
        for _ in range(_ROUNDS):
            history = cls([throws[i] for i in kept], kind, cell)
            scores = np.array([history.judge(throw, rate).score for throw in throws])
            count = max((scores <= DOUBTFUL).sum(), FEWEST, len(throws) // 2)
            kept, before = sorted(scores.argsort(kind="stable")[:count].tolist()), kept
            if kept == before:
                break
        return history

    def copy(self) -> Self:
        other = copy.copy(self)
        other.method = copy.copy(self.method)
        return other

    def curve(self, throw: Throw) -> Curve:
        return to_cells(throw.values, throw.step, self.cell)

    @property
    def resolution(self) -> float:
        """The least sd of a duration, both ends of which are rounded to a reading."""
        return self.throws[-1].step / 2

    def durations(self) -> Float[np.ndarray, "throw"]:
        return np.array([throw.duration for throw in self.throws])

    def usual_duration(
        self, other: "History | None" = None, without: Throw | None = None
    ) -> Expected:
        """Return the forecast of a duration that does not drift."""
        own = self.durations()[[throw is not without for throw in self.throws], None]
        borrowed = other.durations()[:, None] if other else None
        mean, sd, dof = predictive(own, self.resolution, borrowed)
        return Expected(float(mean[0]), float(sd[0]), dof)

    def lengths(self, duration: Expected, rate: float) -> tuple[float, float]:
        """Return the cells that a sound throw may last. Few throws would leave that boundless."""
        half = min(duration.interval(1 - rate)[1] - duration.mean, duration.mean / 2)
        return (duration.mean - half) / self.cell, (duration.mean + half) / self.cell

    def judge(
        self,
        throw: Throw,
        rate: float,
        other: "History | None" = None,
        duration: Expected | None = None,
    ) -> Verdict:
        """Return the verdict on a throw. One of the history's own is held against the others."""
        duration = duration or self.usual_duration(other, without=throw)
        reading = self.method.read(self.curve(throw), self.lengths(duration, rate))
        checks, sound, values = self.method.checks, self.method.sound, reading.values
        if throw in self.throws:
            row = self.throws.index(throw)
            sound, values = np.delete(sound, row, 0), sound[row]
        least = np.array([check.least_sd for check in checks])
        mean, sd, dof = predictive(sound, least, other.method.sound if other else None)
        late = throw.duration - duration.mean
        chances = np.r_[
            chance(late / duration.sd, duration.dof, True),
            chance((values - mean) / sd, dof, np.array([check.two_sided for check in checks])),
        ]
        departures = np.r_[late, values - mean]
        return Verdict(
            score(chances),
            [_DURATION, *checks],
            chances,
            departures,
            duration,
            reading,
            self.method.template,
        )

    def admit(self, throw: Throw, verdict: Verdict, keep: int) -> None:
        """Take in a sound throw. The typical throw is renewed once as many again have come in."""
        self.throws = [*self.throws, throw][-keep:]
        self._until_renewal -= 1
        if not self._until_renewal:
            self._renew()
        else:
            self.method.admit(verdict.reading, keep)

    def _renew(self) -> None:
        self.method = self._kind([self.curve(throw) for throw in self.throws], self.throws[-1].rest)
        self._until_renewal = len(self.throws)
