"""The gaps between readings, taken before JAX can round the times."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bayestc.statespace._checks import as_array, is_traced

# Times are too coarse if their rounding exceeds this share of the mean gap.
_COARSE = 0.01


def gaps_after(times: Any) -> Float[np.ndarray | Array, "time"]:
    """Return the time from each reading to the next, and zero after the last.

    Traced times cannot be refused, so if they decrease or are too coarse, the gaps are NaN.
    """
    times = as_array(times)
    if times.ndim != 1 or not len(times):
        raise ValueError(f"times must have one axis and an entry, but its shape is {times.shape}")
    if is_traced(times):
        after = jnp.append(times[1:], times[-1])
        return jnp.where(_too_coarse(times) | (after < times), jnp.nan, after - times)

    if times.dtype.kind not in "iufmMO":
        raise ValueError(f"times must be numbers or timestamps, but they are {times.dtype}")
    gaps = _as_numbers(np.diff(times, append=times[-1:]))
    if not np.isfinite(gaps).all():
        raise ValueError("times holds a missing or infinite value")
    if len(rows := np.flatnonzero(times[1:] < times[:-1])):
        raise ValueError(f"times must not decrease, but times[{rows[0] + 1}] does")
    if _too_coarse(times):
        raise ValueError(
            f"times near {times[-1]:g} are too coarse in {times.dtype} to give their gaps: "
            "pass them as a NumPy float64 array, or count them from the first"
        )
    return gaps


def _as_numbers(gaps: np.ndarray) -> Float[np.ndarray, "time"]:
    if gaps.dtype.kind == "m":
        return gaps / np.timedelta64(1, "s")
    if gaps.dtype.kind == "O":
        # Timestamps with a zone reach NumPy as objects.
        return np.array([g.total_seconds() if hasattr(g, "total_seconds") else g for g in gaps])
    return gaps.astype(float)


def _too_coarse(times: Any) -> Any:
    if not jnp.issubdtype(times.dtype, jnp.floating) or times.itemsize >= 8 or len(times) == 1:
        return False
    rounding = jnp.finfo(times.dtype).eps * abs(times).max()
    span = times.max() - times.min()
    # Times that are counted from near the first are as good as this type can make them.
    return (rounding > _COARSE * span / (len(times) - 1)) & (abs(times).min() > span)
