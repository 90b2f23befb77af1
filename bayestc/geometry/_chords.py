"""From a bogie's acceleration over time to mid-chord offsets along the track (section 3.2)."""

import math

import numpy as np
from jaxtyping import Float
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

# For each index, the direction of its accelerometers and its chord in metres.
INDICES = {"top": ("vertical", 6.0), "alignment": ("lateral", 10.0)}
# The spacing of the offsets in metres.
SPACING = 0.25
# The band's ends, where half the amplitude passes. Longer waves are curves and gradients.
_LONGEST_WAVE, _HIGHEST_HZ = 100.0, 40.0
# A Gaussian trend is taken out twice, which cuts more sharply than once and hardly rings.
_TREND_SD = _LONGEST_WAVE * math.sqrt(-math.log(1 - 0.5**0.5) / 2) / math.pi
# The trend's weights fade over this many metres, or a wave that is cut short would pass for one.
_FADE = 15.0
_LOW_PASS_ORDER = 4
_PADDING_SECONDS = 2.0


def without_trend(
    acceleration: Float[np.ndarray, "sample"], position: Float[np.ndarray, "sample"]
) -> Float[np.ndarray, "sample"]:
    """Return the acceleration without gravity, sensor offsets and curves.

    A cut in metres, unlike one in hertz, takes out the same waves at every speed.
    """
    along = np.abs(position - position[0])
    fade = np.sin(np.pi / 2 * np.minimum(np.minimum(along, along[-1] - along) / _FADE, 1)) ** 2
    weight, cell = fade * np.gradient(along), (along / SPACING).round().astype(int)

    def smoothed(values: Float[np.ndarray, "sample"]) -> Float[np.ndarray, "cell"]:
        return gaussian_filter1d(np.bincount(cell, values), _TREND_SD / SPACING, mode="constant")

    for _ in range(2):
        trend = smoothed(weight * acceleration) / smoothed(weight)
        acceleration = acceleration - np.interp(along, SPACING * np.arange(len(trend)), trend)
    return acceleration


def displacement(
    acceleration: Float[np.ndarray, "sample"], step: float
) -> Float[np.ndarray, "sample"]:
    """Return the double integral of a regular signal, low-passed without a phase shift."""
    count = len(acceleration)
    size = fft.next_fast_len(count + round(_PADDING_SECONDS / step), real=True)
    # Only a signal with no mean has a periodic integral, so the padding brings it back to rest.
    padding = np.hanning(size - count)
    spectrum = fft.rfft(np.r_[acceleration, -acceleration.sum() * padding / padding.sum()])
    hz = fft.rfftfreq(size, step)[1:]
    gain = -1 / ((2 * np.pi * hz) ** 2 * (1 + (hz / _HIGHEST_HZ) ** (2 * _LOW_PASS_ORDER)))
    return fft.irfft(spectrum * np.r_[0, gain], size)[:count]


def chord_offsets(
    seconds: Float[np.ndarray, "sample"],
    deflection: Float[np.ndarray, "sample"],
    passing: Float[np.ndarray, "3 point"],
) -> Float[np.ndarray, "point"]:
    """Return the mid-chord offsets, from the times of `passing` one end, the middle and the other.

    The chord is straight in time. At a steady speed that is the same as straight in distance, but
    the integral's unknown velocity then cancels even where the positions are a little off.
    """
    behind, middle, ahead = CubicSpline(seconds, deflection)(passing)
    share = (passing[1] - passing[0]) / (passing[2] - passing[0])
    return middle - (behind + share * (ahead - behind))
