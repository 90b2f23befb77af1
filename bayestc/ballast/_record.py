"""From a section's runs to its ends of life and its trajectory."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayestc.ballast._elastoplastic import Load
from bayestc.ballast._method import Futures, Learnt
from bayestc.ballast._readings import Section

# The median and the central 95 %.
_SHARES = 0.5, 0.025, 0.975
# Without `until`, a trajectory goes this many times as far as the readings, and at least so far.
_AHEAD, _LEAST_UNTIL = 10, 1000
# A century of a busy line.
_HORIZON = 1e8


class Question(NamedTuple):
    """What is asked of every section. A future stress of None stays as it was."""

    limit: float
    horizon: float | None
    until: float | None
    future_load: Load


class Record:
    """A section's results, which grow a reading at a time.

    Attributes:
        origin: The reading from which the trajectory looks ahead.
        learnt: What each reading showed.
        eol: The median and interval of the end of life, as forecast at each reading.
        spread: Its mean, standard deviation and interquartile range, for the prognostic error.
        last_eol: The runs of the latest of those forecasts.
        trajectory: The same of the strain, by cycles.
    """

    def __init__(self, section: Section, question: Question, runs: int, seed: int) -> None:
        self.section, self.question = section, question
        self.until = question.until or max(_AHEAD * section.cycles[-1], _LEAST_UNTIL)
        self.horizon = question.horizon or max(_HORIZON, _AHEAD * section.cycles[-1])
        self.origin = int(np.searchsorted(section.cycles, self.until, side="right")) - 1
        self.learnt: list[Learnt] = []
        self.eol: list[np.ndarray] = []
        self.spread: list[tuple[float, float, float]] = []
        self.last_eol = np.full(runs, np.inf)
        self.trajectory: dict[float, np.ndarray] = {}
        self._past = _PastCrossing(question.limit, np.random.default_rng(seed).random(runs))

    def future_load(self, t: int) -> Load:
        """Return the load that the forecast at reading `t` assumes."""
        pairs = zip(self.question.future_load, self.section.load, strict=True)
        return Load(*(own[: t + 1][-1] if asked is None else float(asked) for asked, own in pairs))

    def to_horizon(self, t: int, steps: int) -> Float[np.ndarray, "time"]:
        return grid(self.section.cycles[: t + 1][-1], self.horizon, steps)

    def to_until(self, steps: int) -> Float[np.ndarray, "time"]:
        return grid(self.section.cycles[self.origin], self.until, steps)

    def add(self, cycles: Float[np.ndarray, "time"], learnt: Learnt, futures: Futures) -> None:
        """Take the runs from the next reading to the horizon."""
        now, limit = futures.strain[0], self.question.limit
        self.last_eol = first_crossing(cycles, futures.strain, limit)
        self.last_eol[now >= limit] = self._past.update(cycles[0], now)
        if len(self.eol) <= self.origin:
            self.trajectory[cycles[0]] = _quantiles(now * (1 + futures.error))
        self.eol.append(_quantiles(self.last_eol))
        self.spread.append(_spread(self.last_eol))
        self.learnt.append(learnt)

    def look_ahead(self, cycles: Float[np.ndarray, "time"], futures: Futures) -> None:
        """Take the runs from `origin` to `until`."""
        # A law that runs away knows no bound, but a layer cannot lose more than its depth.
        read = np.minimum(futures.strain * (1 + futures.error[None]), 1)
        self.trajectory |= dict(zip(cycles[1:], _quantiles(read[1:]), strict=True))


def first_crossing(
    cycles: Float[np.ndarray, "time"], strain: Float[np.ndarray, "time run"], limit: float
) -> Float[np.ndarray, "run"]:
    """Return the cycles at which each run first reaches the limit, or `inf` (Algorithm 3)."""
    past, runs, ages = strain >= limit, np.arange(strain.shape[1]), np.log1p(cycles)
    after = past.argmax(0)
    before = np.maximum(after - 1, 0)
    low, high = strain[before, runs], strain[after, runs]
    share = np.divide(limit - low, high - low, out=np.zeros(len(runs)), where=after > 0)
    crossing = np.expm1(ages[before] + share * (ages[after] - ages[before]))
    return np.where(past.any(0), crossing.clip(cycles[0], cycles[-1]), np.inf)


class _PastCrossing:
    """When the runs that are already past the limit passed it.

    Runs of successive readings are paired by the rank of their strain. Between two readings a run
    is somewhere from straight in the logarithm of the cycles (`bend` 0) to straight in the cycles.
    """

    def __init__(self, limit: float, bend: Float[np.ndarray, "run"]) -> None:
        self._limit, self._bend = limit, bend
        self._cycles, self._strain, self._crossed = 0.0, np.zeros_like(bend), np.zeros_like(bend)

    def update(self, cycles: float, strain: Float[np.ndarray, "run"]) -> Float[np.ndarray, "past"]:
        strain, limit, before = np.sort(strain), self._limit, self._cycles
        new = (strain >= limit) & (self._strain < limit)
        share = (limit - self._strain[new]) / (strain - self._strain)[new]
        early = (1 + before) * ((1 + cycles) / (1 + before)) ** share
        late = 1 + before + share * (cycles - before)
        self._crossed[new] = (early * (late / early) ** self._bend[new] - 1).clip(before, cycles)
        self._cycles, self._strain = cycles, strain
        return self._crossed[strain >= limit]


def grid(start: float, end: float, steps: int) -> Float[np.ndarray, "time"]:
    """Return whole cycles between the two, closest together at the start."""
    ages = np.interp(np.linspace(0, 1, steps + 1) ** 1.5, [0, 1], np.log1p([start, end]))
    return np.r_[start, np.expm1(ages[1:-1]).round().clip(start, end), end]


def _spread(runs: Float[np.ndarray, "run"]) -> tuple[float, float, float]:
    low, high = _quantiles(runs, (0.25, 0.75))
    mean, sd = (runs.mean(), runs.std()) if np.isfinite(runs).all() else (np.inf, np.inf)
    return mean, sd, high - low if high < np.inf else np.inf


def _quantiles(
    runs: Float[np.ndarray, "*time run"], shares: tuple[float, ...] = _SHARES
) -> Float[np.ndarray, "*time quantile"]:
    """Return quantiles as `LifeDistribution` takes them, which allows for `inf`."""
    return np.sort(runs)[..., np.ceil(np.array(shares) * runs.shape[-1]).astype(int) - 1]
