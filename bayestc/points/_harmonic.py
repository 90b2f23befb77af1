"""Harmonic regression of a throw on its own duration (sections 6.2 and 6.3)."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Complex, Float

from bayestc.points._limits import evened
from bayestc.points._method import ERROR, Method, Reading
from bayestc.points._signals import Curve, extended, filled

Terms = Complex[np.ndarray, "harmonic signal"]

_MOST_LENGTHS = 64
# A sound throw is within this many cells of the length that fits it best.
_SLACK = 3


class Harmonic(Method):
    """Equation (7) with a constant, and all the harmonics that the shortest throw can show.

    On an even grid over one period the regressors are orthogonal. So the regression over all
    throws is the mean of their Fourier coefficients, weighted by their lengths.
    """

    def __init__(self, curves: Sequence[Curve], rest: Float[np.ndarray, "signal"]) -> None:
        super().__init__(curves, rest)
        self.checks = [ERROR]
        self._harmonics = (min(map(len, curves)) - 1) // 2
        self._history = [self._sums(curve) for curve in curves]
        errors = [
            self._best(curve, (len(curve) - _SLACK, len(curve) + _SLACK), without=i)[0]
            for i, curve in enumerate(curves)
        ]
        self._usual = np.median(errors)
        self.sound = evened(np.c_[errors] / self._usual)

    def read(self, curve: Curve, lengths: tuple[float, float]) -> Reading:
        error, forecast = self._best(curve, lengths)
        return Reading(evened(np.r_[error] / self._usual), forecast, {}, self._sums(curve))

    def admit(self, reading: Reading, keep: int) -> None:
        super().admit(reading, keep)
        self._history = [*self._history, reading.memory][-keep:]

    def forecasts(
        self, lengths: tuple[float, float], cells: int, without: int | None = None
    ) -> Float[np.ndarray, "length cell signal"]:
        """Return the expected throw for each length in an interval, leaving one sound throw out."""
        sums, counts = zip(*(t for i, t in enumerate(self._history) if i != without), strict=True)
        terms = np.sum(sums, axis=0) / sum(counts)
        periods = np.unique(np.linspace(*lengths, _MOST_LENGTHS).round().clip(2).astype(int))
        return np.array(
            [extended(np.fft.irfft(n * terms, n, axis=0), cells, self.rest) for n in periods]
        )

    def _best(
        self, curve: Curve, lengths: tuple[float, float], without: int | None = None
    ) -> tuple[float, Curve]:
        cells = max(len(curve), round(lengths[1]))
        forecasts = self.forecasts(lengths, cells, without)
        errors = self.error(extended(curve, cells, self.rest) - forecasts)
        return errors.min(), forecasts[errors.argmin()]

    def _sums(self, curve: Curve) -> tuple[Terms, int]:
        sums = np.fft.rfft(filled(curve), axis=0)[: self._harmonics + 1]
        return np.pad(sums, ((0, self._harmonics + 1 - len(sums)), (0, 0))), len(curve)
