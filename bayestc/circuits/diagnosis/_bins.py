"""A section's whole past in a few dozen bins, which grow longer with age.

Bin edges depend only on the step number, so the bins are the same however the log was divided.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

# What is summed: whether each signal was read, and its residual; then, over the steps at which the
# section was read, the step's number, its lasting step, how far the neighbours on its track have
# strayed, and the model's four inputs.
COUNTS, RESIDUALS, INPUTS = slice(0, 3), slice(3, 6), slice(9, 13)
TIME, STEP, STRAY = 6, 7, 8
CHANNELS = 13
# Mark `j` of each length is `j` whole multiples of that length back. The longest reach 570 days
# in a log of ten-minute steps.
# They are of 32 bits, so that programs of either precision can share them.
_LENGTHS, _BACK = 2 ** np.arange(15, dtype=np.int32)[:, None], np.arange(6, dtype=np.int32)
# The marks that are edges, oldest first: three of each length, and all of the shortest.
_EDGES = tuple(i[::-1].astype(np.int32) for i in np.nonzero((_BACK >= 3) | (_LENGTHS == 1)))


class Past(NamedTuple):
    """The sums from each mark up to step count `now`. Step numbers are counted from `now`."""

    now: Int[Any, ""]
    sums: Float[Any, "length mark channel"] = np.zeros((len(_LENGTHS), len(_BACK), CHANNELS))


class Bins(NamedTuple):
    """Bin `i` covers the steps from `edges[i]` up to `edges[i + 1]`, counted from the last edge."""

    edges: Int[Array, "edge"]
    sums: Float[Array, "bin channel"]


def marks(now: Any) -> Int[Any, "length mark"]:
    return (now // _LENGTHS - _BACK) * _LENGTHS


def running_sums(rows: Float[Array, "time channel"]) -> Float[Array, "time+1 channel"]:
    """Return the sums of the first 0, 1, 2... rows, with the step numbers filled in."""
    rows = rows.at[:, TIME].set(rows[:, 0] * jnp.arange(len(rows)))
    return jnp.pad(jnp.cumsum(rows, 0), ((1, 0), (0, 0)))


def extend(past: Past, running: Float[Array, "time+1 channel"], steps: Any) -> Past:
    """Return the past after the first `steps` rows of `running_sums`."""
    edges = marks(past.now + steps)
    back = jnp.clip(past.now // _LENGTHS - edges // _LENGTHS, 0, _BACK[-1])
    earlier = jnp.take_along_axis(past.sums, back[..., None], 1)
    start = jnp.where(
        (edges < past.now)[..., None], -earlier, running[jnp.maximum(edges - past.now, 0)]
    )
    sums = running[steps] - start
    return Past(past.now + steps, sums.at[..., TIME].add(-steps * sums[..., 0]))


def to_bins(past: Past) -> Bins:
    sums = jnp.asarray(past.sums)[_EDGES]
    return Bins(marks(past.now)[_EDGES] - past.now, sums[:-1] - sums[1:])
