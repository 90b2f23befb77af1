"""A section's whole past in a few dozen bins, which grow longer with age.

Bin edges depend only on the step number, so the bins are the same however the log was divided.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

# Bins of each length 1, 2, 4, ... reach this many of that length into the past.
_PER_LENGTH = 5
# Longer than any fault in the default library takes.
_MEMORY_DAYS = 700


class Bins(NamedTuple):
    """Bin `i` covers the steps from `edges[i]` up to `edges[i + 1]`.

    `moments` are the sums of `t` and `t ** 2` over the steps at which the section was read.
    """

    edges: Int[np.ndarray, "edge"]
    counts: Float[np.ndarray, "bin signal"]
    sums: Float[np.ndarray, "bin signal"]
    moments: Float[np.ndarray, "bin 2"]


def empty_bins(step: int) -> Bins:
    return Bins(np.array([step]), np.zeros((0, 3)), np.zeros((0, 3)), np.zeros((0, 2)))


def extend(bins: Bins, residual: Float[np.ndarray, "time signal"], step_days: float) -> Bins:
    """Return the bins with the next steps added. NaN is missing."""
    if not len(residual):
        return bins
    steps = bins.edges[-1] + np.arange(len(residual))
    now, seen = steps[-1] + 1, ~np.isnan(residual)
    lengths = 2 ** np.arange(int(np.log2(_MEMORY_DAYS / step_days / _PER_LENGTH)) + 2)
    marks = (now // lengths - np.arange(_PER_LENGTH + 1)[:, None]) * lengths
    edges = np.unique(np.maximum(marks, bins.edges[0]))
    starts = np.searchsorted(np.r_[bins.edges[:-1], steps], edges[:-1])
    added = seen, np.nan_to_num(residual), seen[:, :1] * np.c_[steps, steps**2]
    return Bins(
        edges,
        *(np.add.reduceat(np.vstack(rows), starts) for rows in zip(bins[1:], added, strict=True)),
    )
