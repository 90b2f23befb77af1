"""Bringing readings to an even step, and averaging the mains out of them (section 5.3)."""

import numpy as np
from jaxtyping import Float
from scipy.ndimage import uniform_filter1d

Curve = Float[np.ndarray, "cell signal"]

# A longer average would blur the stages of a throw.
_LONGEST_SECONDS = 0.1
_HARMONICS = np.arange(1, 5)
# An average is long enough once it passes no more than this share of any harmonic.
_LEAK = 0.02
# Across more steps than this without a reading, the signal is unknown.
_BRIDGED_STEPS = 3.5


def usual_step(gaps: Float[np.ndarray, "gap"]) -> float:
    """Return the mean of the ordinary gaps, which unlike their median survives rounded times."""
    median = np.median(gaps)
    return round(float(gaps[(gaps > median / 2.1) & (gaps < 1.7 * median)].mean()), 7)


def mains_window(step: float, mains_hz: float) -> int:
    """Return the fewest readings whose average removes the mains and its harmonics, or else 1.

    A harmonic that the log's rate folds to a constant cannot be removed, and needs no removing.
    """
    turns = _HARMONICS * mains_hz * step
    turns = turns[np.abs(turns - turns.round()) > _LEAK]
    widths = np.arange(1, int(_LONGEST_SECONDS / step + 1e-6) + 1)
    if not (len(turns) and len(widths)):
        return 1
    passed = np.abs(np.sin(np.pi * turns * widths[:, None]) / np.sin(np.pi * turns)).max(1) / widths
    best = np.argmin(np.maximum(passed, _LEAK))
    return int(widths[best]) if passed[best] < 0.5 else 1


def on_grid(times: Float[np.ndarray, "reading"], values: Curve, step: float) -> Curve:
    """Return the signals every `step` from the first reading, with NaN in long gaps."""
    times = times - times[0]
    grid = np.arange(round(times[-1] / step) + 1) * step
    even = np.full((len(grid), values.shape[1]), np.nan)
    for signal, column in enumerate(values.T):
        known = times[~np.isnan(column)]
        if len(known):
            after = np.searchsorted(known, grid).clip(0, len(known) - 1)
            before = (after - 1).clip(0)
            near = np.minimum(abs(known[after] - grid), abs(grid - known[before])) <= step / 2
            short = (
                (after > 0)
                & (grid <= known[after])
                & (known[after] - known[before] <= _BRIDGED_STEPS * step)
            )
            line = np.interp(grid, known, column[~np.isnan(column)])
            even[:, signal] = np.where(near | short, line, np.nan)
    return even


def moving_average(values: Curve, width: int) -> Curve:
    """Return the centred average, which near either end holds its nearest whole window."""
    width = min(width, len(values))
    if width == 1:
        return values
    mean = uniform_filter1d(filled(values), width, axis=0)
    whole = np.arange(len(values)).clip(width // 2, len(values) - 1 - (width - 1) // 2)
    return np.where(np.isnan(values), np.nan, mean[whole])


def to_cells(values: Curve, step: float, cell: float) -> Curve:
    """Return the signals at a step of `cell` seconds, averaging where that is the longer."""
    if abs(cell / step - 1) * len(values) < 0.1:
        return values
    values = moving_average(values, max(round(cell / step), 1))
    count = max(round(len(values) * step / cell), 1)
    at = (np.arange(count) + 0.5) * len(values) / count - 0.5
    return np.stack([np.interp(at, np.arange(len(values)), column) for column in values.T], 1)


def filled(values: Curve) -> Curve:
    """Return the signals with straight lines across their gaps, or zero if one has no reading."""
    if not np.isnan(values).any():
        return values
    cells, columns = np.arange(len(values)), []
    for column in values.T:
        known = ~np.isnan(column)
        columns.append(
            np.interp(cells, cells[known], column[known]) if known.any() else 0.0 * cells
        )
    return np.stack(columns, 1)


def stretched(values: Curve, cells: int) -> Curve:
    """Return the signals at evenly spaced shares of the throw."""
    return to_cells(filled(values), 1, len(values) / cells)[:cells]


def extended(values: Curve, cells: int, rest: Float[np.ndarray, "signal"]) -> Curve:
    """Return a throw cut to a length, or followed up to it by `rest`, where NaN holds the end."""
    after = np.where(np.isnan(rest), values[-1], rest)
    return np.vstack([values[:cells], np.tile(after, (max(cells - len(values), 0), 1))])
