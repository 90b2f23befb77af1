"""Strains that show a fault of the logger or the export, and not of the ballast."""

import numpy as np
from jaxtyping import Bool, Float

from bayestc.ballast._constants import (
    FROZEN_AFTER_STEPS,
    FROZEN_READINGS,
    LEAST_PERCENT,
    PERCENT_FACTORS,
    SETTLED_STRAIN,
)

_MOST_DECIMALS = 12
# Readings on a sensor's grid are off it by no more than this, once they are rounded for print.
_OFF_GRID_STEPS = 0.15


def false_zeros(strain: Float[np.ndarray, "reading"]) -> Bool[np.ndarray, "reading"]:
    """Return which readings are exactly zero, though the ballast has already settled."""
    return (strain == 0) & (np.maximum.accumulate(strain) >= SETTLED_STRAIN)


def frozen(strain: Float[np.ndarray, "reading"]) -> Bool[np.ndarray, "reading"]:
    """Return which readings repeat the one before, in a series that had been moving briskly."""
    steps, found = np.abs(np.diff(strain)), np.zeros(len(strain), bool)
    edges = np.flatnonzero(np.diff(np.r_[False, steps == 0, False]))
    for start, stop in edges.reshape(-1, 2):
        before = steps[max(start - FROZEN_READINGS, 0) : start]
        long = min(stop - start, len(before)) >= FROZEN_READINGS
        # A later reading that has hardly moved shows that the rest was real.
        confirmed = long and stop < len(steps) and steps[stop] < before.min()
        if (
            long
            and not confirmed
            and before.all()
            and before.min() >= FROZEN_AFTER_STEPS * _resolution(strain)
        ):
            found[start + 1 : stop + 1] = True
    return found


def changes_unit(strain: Float[np.ndarray, "reading"]) -> Bool[np.ndarray, "reading"]:
    """Return which readings are a percentage beside a ratio."""
    small, large = np.minimum(strain[1:], strain[:-1]), np.maximum(strain[1:], strain[:-1])
    step = is_percent(large, small)
    return np.r_[step & (strain[:-1] == large), False] | np.r_[False, step & (strain[1:] == large)]


def is_percent(large: np.ndarray, small: np.ndarray | float) -> Bool[np.ndarray, "..."]:
    """Return whether each large strain is about the small one, but as a percentage."""
    least, most = PERCENT_FACTORS
    return (large >= LEAST_PERCENT) & (large >= least * small) & (large <= most * small)


def _resolution(strain: Float[np.ndarray, "reading"]) -> float:
    """Return the smallest change if the others are multiples of it, or else the last digit."""
    steps = np.abs(np.diff(strain))
    multiples = steps[steps > 0] / (smallest := steps[steps > 0].min())
    # The rounding of the smallest step adds up in large multiples.
    small = multiples[multiples < 2 * FROZEN_AFTER_STEPS]
    # Equal steps are those of a steady growth, and say nothing of the sensor's.
    if multiples.round().max() > 1 and (np.abs(small - small.round()) < _OFF_GRID_STEPS).all():
        return smallest
    digits = (n for n in range(_MOST_DECIMALS) if np.allclose(strain.round(n), strain, 1e-9, 0))
    return 10.0 ** -next(digits, _MOST_DECIMALS)
