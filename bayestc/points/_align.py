"""Lining a throw up with a typical one, so that a late stage is not taken for a wrong level."""

import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from bayestc.points._signals import Curve, filled, stretched

# The cost of slipping one cell, in amplitudes. Steps of over twice this height are lined up.
_SLIP = 0.04
_STRONG, _MOST_GAIN = 0.5, 1.5
_SKETCH_CELLS, _MOST_AVERAGED = 32, 15


def amplitude(curves: Sequence[Curve]) -> Float[np.ndarray, "signal"]:
    """Return the usual size of each signal, or 1 for a signal that is always zero."""
    size = np.median([np.sqrt((filled(curve) ** 2).mean(0)) for curve in curves], axis=0)
    return np.where(size > 0, size, 1)


def sketch(curve: Curve, size: Float[np.ndarray, "signal"]) -> Float[np.ndarray, "feature"]:
    """Return a coarse outline and the length, so that distances are shares of a throw."""
    outline = (stretched(curve, _SKETCH_CELLS) / size).ravel()
    return np.r_[outline / np.sqrt(len(outline)), np.log(len(curve))]


def oddness(curves: Sequence[Curve]) -> Float[np.ndarray, "throw"]:
    """Return how far each throw is from the middle of them all."""
    size = amplitude(curves)
    sketches = np.array([sketch(curve, size) for curve in curves])
    return np.linalg.norm(sketches - np.median(sketches, axis=0), axis=1)


def typical(curves: Sequence[Curve]) -> Curve:
    """Return the median of the latest throws, each lined up with the most ordinary one."""
    curves = curves[-_MOST_AVERAGED:]
    size, middle = amplitude(curves), filled(curves[int(oddness(curves).argmin())])
    lined_up = [
        filled(curve)[arrivals(align(curve / size, middle / size), len(middle))] for curve in curves
    ]
    return np.median(lined_up, axis=0)


def align(curve: Curve, template: Curve) -> Int[np.ndarray, "cell"]:
    """Return the template's cell for each cell of the curve, by dynamic time warping.

    Every cell of the curve is matched, so none can hide. Both are in units of their amplitude.
    """
    curve = curve / _gain(curve, template)
    cost = np.zeros((len(curve), len(template)))
    for own, other in zip(curve.T, template.T, strict=True):
        known = ~np.isnan(own)
        cost[known] += np.abs(own[known, None] - other) / curve.shape[1]
    # Skipped cells add up to the same on every path but for its stalls, each of which must be made
    # up for. So a stall bears both costs, and the best cell to come from is a running minimum.
    total = cost
    for before, row in itertools.pairwise(total):
        best = before + 2 * _SLIP
        np.minimum(best[1:], np.minimum.accumulate(before[:-1]), out=best[1:])
        row += best
    path = np.empty(len(curve), int)
    cell = path[-1] = total[-1].argmin()
    for i in range(len(curve) - 2, -1, -1):
        if cell:
            source = cell - 1 - total[i, cell - 1 :: -1].argmin()
            cell = source if total[i, source] <= total[i, cell] + 2 * _SLIP else cell
        path[i] = cell
    return path


def _gain(curve: Curve, template: Curve) -> Float[np.ndarray, "signal"]:
    """Return how much stronger a throw is. Left in, that would draw it to the template's peaks."""
    own, gains = stretched(curve, len(template)), np.ones(curve.shape[1])
    for signal, strong in enumerate(np.abs(template.T) > _STRONG):
        if strong.any():
            gains[signal] = np.median(own[strong, signal] / template[strong, signal])
    return gains.clip(1 / _MOST_GAIN, _MOST_GAIN)


def arrivals(path: Int[np.ndarray, "cell"], cells: int) -> Int[np.ndarray, "template"]:
    """Return the cell at which a curve reaches each cell of the template."""
    return np.searchsorted(path, np.arange(cells)).clip(max=len(path) - 1)
