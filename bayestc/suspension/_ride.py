"""What the filter takes from a log, each from the readings up to its own time."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.signal import lfilter

from bayestc.suspension._log import BRIDGED_SECONDS, Log, run_lengths
from bayestc.suspension._vehicle import Vehicle, noise_sd

# This keeps the band below an eighth of the sampling rate, where the vehicle moves, and drops the
# band above, where a faulty sensor's noise must stay unexplained.
_LOW_PASS = np.array([1, 4, 6, 4, 1]) / 16
_PROBE = np.convolve([1, -2, 1], _LOW_PASS)
# The power that passes the probe at unit excitation, where a second difference is the mean of
# two pushes.
_UNIT_POWER = np.sum(np.convolve(_LOW_PASS, [0.5, 0.5]) ** 2)
# About one period of hunting.
_MEMORY_SECONDS = 0.25
# The excitation before any is seen, in noise variances. It counts as one reading.
_FIRST_GUESS = 100.0
# A sensor can fail in a standing vehicle too, so in m/s the filter never quite stops.
_CREEP = 0.1
SILENT_SECONDS = 0.5


class Ride(NamedTuple):
    """The filter's inputs.

    Attributes:
        y: The readings.
        excitation: How hard the track shakes the bogie, in sway and in yaw.
        metres: The distance to the next reading.
        restart: Where the motion is lost after a gap, and only the mode is remembered.
    """

    y: Float[np.ndarray, "time signal"]
    excitation: Float[np.ndarray, "time 2"]
    metres: Float[np.ndarray, "time"]
    restart: Bool[np.ndarray, "time"]


def ride_of(log: Log, vehicle: Vehicle) -> Ride:
    missing = run_lengths(np.isnan(log.y)) * log.step
    lost = missing >= np.array([BRIDGED_SECONDS, SILENT_SECONDS, SILENT_SECONDS])
    restart = np.r_[False, (lost[:-1] & ~lost[1:]).any(1)]
    # Without the bogie, the body's motion would be evidence on the track and not on the vehicle.
    y = log.y.copy()
    y[lost[:, 0], 2] = np.nan
    excitation = _excitation(y[:, :2], noise_sd(vehicle)[:2] ** 2, log.step)
    return Ride(y, excitation, np.maximum(log.speed, _CREEP) * log.step, restart)


def _excitation(
    y: Float[np.ndarray, "time 2"], noise: Float[np.ndarray, "2"], step: float
) -> Float[np.ndarray, "time 2"]:
    """Return the recent power of the second differences, held wherever readings are missing."""
    keep, excitation = np.exp(-step / _MEMORY_SECONDS), np.empty_like(y)
    for i, signal in enumerate(y.T):
        probed = np.convolve(np.r_[np.full(len(_PROBE) - 1, np.nan), signal], _PROBE, "valid")
        seen = ~np.isnan(probed)
        power = np.r_[_FIRST_GUESS * noise[i], probed[seen] ** 2 / _UNIT_POWER]
        total, weight = lfilter([1], [1, -keep], [power, np.ones_like(power)])
        excitation[:, i] = (total / weight)[seen.cumsum()]
    return excitation
