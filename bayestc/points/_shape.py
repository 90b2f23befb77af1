"""The default checks: what is left of a throw once it is lined up with the typical one.

One error over a whole throw is ruled by its steep edges and by its level, which both vary between
sound throws. So timing, level and the detail at several widths each get a limit of their own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from bayestc.points._align import align, arrivals
from bayestc.points._limits import Check, evened
from bayestc.points._method import RESOLUTION, Method, Reading
from bayestc.points._signals import Curve, stretched

# In cells: the width of a departure, and of the surroundings that it is measured from.
_BANDS = {"spike": (1, 9), "bump": (3, 15), "swell": (9, 45), "stage": (15, None)}
_MAPS = (*_BANDS, "ripple")
_RIPPLE_CELLS, _POOLED_CELLS, _LANDMARKS = 15, 7, 12
# The evened peak of Gaussian noise has an sd of 0.1. Throws have longer tails than a history shows.
_LEAST_LOG_SD = 0.15
# Both a landmark and the start of the throw are rounded to a cell.
_TIMING_CELLS = 0.7
_SLIP_CELLS = 0.5


class _Description(NamedTuple):
    maps: Float[np.ndarray, "map template signal"]
    timing: Float[np.ndarray, "landmark"]
    overall: Float[np.ndarray, "check"]


class Shape(Method):
    def __init__(self, curves: Sequence[Curve], rest: Float[np.ndarray, "signal"]) -> None:
        super().__init__(curves, rest)
        self._template = self.template / self.size
        curves = [curve / self.size for curve in curves]
        paths = [align(curve, self._template) for curve in curves]
        self._noise = _noise([c - self._template[p] for c, p in zip(curves, paths, strict=True)])
        steps = np.abs(np.diff(self._template, axis=0, prepend=0, append=0))
        # Beside a step, a reading may have caught any part of it.
        doubt = maximum_filter1d(np.maximum(steps[1:], steps[:-1]), 3, axis=0) / 2
        self._weight = self._noise**2 / (self._noise**2 + doubt**2)
        # On a slope, lining up may be a cell out all the way, which no averaging removes.
        slope = np.minimum(steps[1:], steps[:-1])
        widths = [*(width for width, _ in _BANDS.values()), 2 * _RIPPLE_CELLS]
        slips = np.array([_mean(self._weight * slope**2, width) for width in widths])
        self._slips = _SLIP_CELLS**2 * slips / self._noise**2
        self._steadiest = 0.5 / np.array(widths)[:, None, None]
        steepness = np.cumsum(np.minimum(steps[1:-1], 0.5) ** 2 @ np.ones(len(self.size)))
        shares = (np.arange(_LANDMARKS) + 0.5) / _LANDMARKS
        self._landmarks = np.searchsorted(steepness, shares * steepness[-1:].sum()) + 1

        signals = range(len(self.size))
        self.checks = [
            *(Check(name, _LEAST_LOG_SD) for name in (*_MAPS, "timing")),
            *(Check("roughness", _LEAST_LOG_SD, signal=i) for i in signals),
            *(Check("level", RESOLUTION, True, i) for i in signals),
            *(Check("balance", RESOLUTION, True, i) for i in signals if len(signals) > 1),
        ]
        self._learn([self._describe(*pair) for pair in zip(curves, paths, strict=True)])

    def read(self, curve: Curve, lengths: tuple[float, float]) -> Reading:
        path = align(curve / self.size, self._template)
        own = self._describe(curve / self.size, path)
        maps = np.abs(own.maps - self._maps[0]) / self._maps[1]
        timing = np.abs(own.timing - self._timing[0]) / self._timing[1]
        reached = arrivals(path, len(self.template))
        places = {"timing": (int(own.timing[timing.argmax()] * len(curve)), 0)}
        for name, z in zip(_MAPS, maps, strict=True):
            cell, signal = np.unravel_index(z.argmax(), z.shape)
            places[name] = int(reached[cell]), int(signal)
        values = np.r_[evened(np.r_[maps.max((1, 2)), timing.max()]), own.overall]
        expected = stretched(self.template, max(round(sum(lengths) / 2), 1))
        return Reading(values, expected, places, own)

    def admit(self, reading: Reading, keep: int) -> None:
        self._learn([*self._history, reading.memory][-keep:])

    def _describe(self, curve: Curve, path: Int[np.ndarray, "cell"]) -> _Description:
        template, known = self._template[path], ~np.isnan(curve)
        weight, error = self._weight[path] * known, np.nan_to_num(curve - template)
        power = (weight * template**2).sum(0) + RESOLUTION**2 * weight.sum(0) + 1e-12
        level = (weight * template * error).sum(0) / power
        error = error - level * template
        maps = _bands(error, weight)
        fine = maps[0] ** 2
        maps.append(np.sqrt(np.abs(_mean(fine, _RIPPLE_CELLS))))
        roughness = np.log(fine.sum(0) / np.maximum(known.sum(0), 1) + RESOLUTION**2) / 2
        overall = np.r_[roughness, level, (level - level.mean())[: len(level) * (len(level) > 1)]]

        # Of the cells that share a cell of the template, the one that stands out most is kept.
        reached = arrivals(path, len(self.template))
        high, low = (f.reduceat(np.array(maps), reached, axis=1) for f in (np.maximum, np.minimum))
        timing = reached[self._landmarks.clip(max=len(reached) - 1)] / len(curve)
        return _Description(np.where(high > -low, high, low) / self._noise, timing, overall)

    def _learn(self, history: list[_Description]) -> None:
        self._history = history
        maps, timing, overall = map(np.array, zip(*history, strict=True))
        mean, variance, errors, others = _moments(maps)
        # No place is taken to be steadier than the usual one, nor than averaged noise.
        least = np.maximum(np.median(variance, 1, keepdims=True), self._steadiest + self._slips)
        self._maps = mean, np.sqrt(np.maximum(_mean(variance, _POOLED_CELLS), least))
        peaks = (errors**2 / np.maximum(_mean(others, _POOLED_CELLS), least)).max((2, 3))

        mean, variance, errors, others = _moments(timing)
        rounding = (_TIMING_CELLS / len(self.template)) ** 2
        self._timing = mean, np.sqrt(variance + rounding)
        peaks = np.c_[peaks, (errors**2 / (others + rounding)).max(1)]
        self.sound = np.c_[evened(np.sqrt(peaks)), overall]


def _bands(error: Curve, weight: Curve) -> list[Curve]:
    """Return the weighted departure from the surroundings at each width."""
    widths = {width for pair in _BANDS.values() for width in pair if width}
    mass = {width: np.maximum(_mean(weight, width), 1e-12) for width in widths}
    mean = {width: _mean(weight * error, width) / mass[width] for width in widths}
    return [
        (mean[width] - mean[wider] if wider else mean[width]) * np.sqrt(mass[width])
        for width, wider in _BANDS.values()
    ]


def _moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the mean and variance over throws, and each throw's error and variance without it."""
    count, mean = len(values), values.mean(0)
    squares = (values - mean) ** 2
    total, scale = squares.sum(0), count / (count - 1)
    return (
        mean,
        total / (count - 1),
        (values - mean) * scale,
        (total - squares * scale) / (count - 2),
    )


def _mean(values: Float[np.ndarray, "... cell signal"], width: int) -> np.ndarray:
    return uniform_filter1d(values, width, axis=-2) if width > 1 else values


def _noise(errors: Sequence[Curve]) -> Float[np.ndarray, "signal"]:
    """Return the sd from cell to cell, from the median change, which the edges do not disturb."""
    changes = np.abs(np.vstack([np.diff(error, axis=0) for error in errors]))
    median = np.ma.median(np.ma.masked_invalid(changes), axis=0).filled(0) if len(changes) else 0
    return np.maximum(median / (0.6745 * np.sqrt(2)), np.full(changes.shape[1], RESOLUTION))
