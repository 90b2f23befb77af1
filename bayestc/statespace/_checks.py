"""The axes of a model's arrays, and the checks that they must pass."""

import contextlib
import sys
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

AXES = {
    "transition": ("mode", "mode"),
    "initial_probs": ("mode",),
    "initial_mean": ("mode", "state"),
    "initial_cov": ("mode", "state", "state"),
    "A": ("mode", "state", "state"),
    "Q": ("mode", "state", "state"),
    "C": ("mode", "output", "state"),
    "R": ("mode", "output", "output"),
    "B": ("mode", "state", "input"),
    "D": ("mode", "output", "input"),
    "state_offset": ("mode", "state"),
    "output_offset": ("mode", "output"),
}
MAY_VARY = tuple(name for name in AXES if not name.startswith("initial_"))
# Loose enough for values that were computed in float32.
_TOLERANCE = 1e-5


def checked(given: dict[str, Any], axes: dict[str, tuple[str, ...]]) -> dict[str, Any]:
    """Return the values as arrays, if their shapes agree and each is what its name says."""
    sizes: dict[str, tuple[int, str]] = {}
    arrays = {}
    for name, value in given.items():
        arrays[name] = array = _as_array(name, value)
        _check_shape(name, axes[name], array.shape, sizes)
        if not isinstance(array, jax.core.Tracer):
            _check_values(name, np.asarray(array, dtype=float))
    return arrays


def is_traced(tree: Any) -> bool:
    """Return whether any leaf is a placeholder of `jit`, `vmap` or `grad`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def as_array(data: Any) -> Any:
    """Return a user's data as an array, with NaN for what is masked, None or pandas' NA.

    It is a NumPy array unless it is traced. NumPy's own conversion would unmask the fill values.
    """
    data = unmasked(data)
    if is_traced(data):
        return jnp.asarray(data)
    array = np.asarray(data)
    if array.dtype == object:
        pandas = sys.modules.get("pandas")
        # Objects that are no numbers, such as timestamps, stay as they are.
        with contextlib.suppress(TypeError, ValueError):
            return (np.where(pandas.isna(array), np.nan, array) if pandas else array).astype(float)
    return array


def unmasked(tree: Any) -> Any:
    """Return a pytree in which each masked array is a plain one, with NaN or NaT where masked."""

    def filled(leaf: Any) -> Any:
        if not isinstance(leaf, np.ma.MaskedArray):
            return leaf
        if not np.ma.is_masked(leaf):
            return leaf.data
        if leaf.dtype.kind in "mM":
            return leaf.filled(leaf.dtype.type("NaT", "s"))
        return np.where(leaf.mask, np.nan, leaf.data)

    masked = any(isinstance(leaf, np.ma.MaskedArray) for leaf in jax.tree.leaves(tree))
    return jax.tree.map(filled, tree) if masked else tree


def _as_array(name: str, value: Any) -> Any:
    """Keep NumPy input in NumPy, so that no precision is lost before a filter can warn of it."""
    if isinstance(value, jax.Array):
        return value
    if value is None:
        raise ValueError(f"{name} is required")
    try:
        return as_array(value)
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"{name} has modes of unequal size. Pad the smaller modes to the largest, with zeros "
            "in the extra rows and columns of A, Q, C, initial_mean and initial_cov"
        ) from error


def _check_shape(
    name: str, axes: tuple[str, ...], shape: tuple[int, ...], sizes: dict[str, tuple[int, str]]
) -> None:
    if len(shape) != len(axes):
        timed = name in MAY_VARY and len(shape) == len(AXES[name]) + 1
        raise ValueError(
            f"{name} must have axes ({', '.join(axes)}), but its shape is {shape}"
            + timed * ". If it changes with time, name it in `varying` of a TimeVaryingModel"
        )
    for axis, size in zip(axes, shape, strict=True):
        expected, source = sizes.setdefault(axis, (size, name))
        if size != expected:
            raise ValueError(
                f"{name} has shape {shape} for axes ({', '.join(axes)}), "
                f"but the {axis} axis of {source} has length {expected}"
            )


def _check_values(name: str, array: Float[np.ndarray, "mode ..."]) -> None:
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity")
    if name in ("transition", "initial_probs"):
        _check_probabilities(name, array)
    if name in ("initial_cov", "Q", "R", "diffusion"):
        _check_covariances(name, array)


def _check_probabilities(name: str, array: Float[np.ndarray, "... mode"]) -> None:
    if (array < 0).any():
        raise ValueError(f"{name} holds a negative probability")
    if np.allclose(array.sum(-1), 1, rtol=0, atol=_TOLERANCE):
        return
    if array.ndim == 1:
        raise ValueError(f"{name} must sum to 1, but sums to {array.sum():g}")
    if np.allclose(array.sum(-2), 1, rtol=0, atol=_TOLERANCE):
        raise ValueError(f"the columns of {name} sum to 1, but its rows must: transpose it")
    raise ValueError(f"the rows of {name} must sum to 1, but they sum to {array.sum(-1)}")


def _check_covariances(name: str, matrices: Float[np.ndarray, "*time mode n n"]) -> None:
    def refuse(wrong: np.ndarray | np.bool, cause: str) -> None:
        if wrong.any():
            *time, mode = np.argwhere(wrong)[0]
            step = f" at step {time[0]}" if time else ""
            raise ValueError(f"{name} of mode {mode}{step} is not a covariance: {cause}")

    # Judged as correlation matrices, so that the units of the states do not matter.
    scale = np.sqrt(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)))
    scale = np.where(scale > 0, scale, 1)
    scaled = matrices / (scale[..., None] * scale[..., None, :])
    refuse((np.abs(scaled - scaled.mT) > _TOLERANCE).any((-2, -1)), "it is not symmetric")
    refuse((np.linalg.eigvalsh(scaled) < -_TOLERANCE).any(-1), "it has a negative eigenvalue")
