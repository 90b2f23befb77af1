"""Telling the two directions apart where a log does not name them."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from bayestc.points._align import amplitude, sketch
from bayestc.points._signals import Curve

UNNAMED = ("first", "second")
_FEWEST_EACH = 3
# Two groups are real if their medians are this many of their own sds apart. Halves of one Gaussian
# are 2.5 apart.
_APART = 6.0
# Directions take turns, unlike the throws before and after a lasting fault.
_LEAST_SWITCHING = 0.25


def split(curves: Sequence[Curve]) -> Bool[np.ndarray, "throw"]:
    """Return which throws are of another kind than the first, or none if all are of one kind."""
    single, size = np.zeros(len(curves), bool), amplitude(curves)
    if len(curves) < 2 * _FEWEST_EACH:
        return single
    sketches = np.array([sketch(curve, size) for curve in curves])
    changes = np.diff(sketches, axis=0)
    lengths = np.linalg.norm(changes, axis=1, keepdims=True)
    # Capped, so that the change at a fault counts no more than a change of direction.
    changes = changes / np.maximum(lengths, np.quantile(lengths, 0.75) + 1e-12)
    along = sketches @ np.linalg.svd(changes, full_matrices=False)[2][0]
    low, high = np.quantile(along, [0.2, 0.8])
    side = along > (low + high) / 2
    if min(side.sum(), (~side).sum()) < _FEWEST_EACH or np.diff(side).mean() < _LEAST_SWITCHING:
        return single
    low, high = np.median(along[~side]), np.median(along[side])
    spread = np.median(np.abs(along - np.where(side, high, low))) / 0.6745
    return side != side[0] if high - low > _APART * spread else single


def likelier(curve: Curve, templates: Sequence[Curve], size: Float[np.ndarray, "signal"]) -> int:
    """Return which template a throw is nearest to."""
    own = sketch(curve, size)
    return int(np.argmin([np.linalg.norm(own - sketch(other, size)) for other in templates]))
