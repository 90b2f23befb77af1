"""The switching linear model, and the checks that it must pass."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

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
_OPTIONAL = ("B", "D", "state_offset", "output_offset")
# Loose enough for values that were computed in float32.
_TOLERANCE = 1e-5


@jax.tree_util.register_pytree_with_keys_class
@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class SwitchingModel:
    """A linear Gaussian model whose matrices switch with a hidden Markov mode `s`.

        s[t+1] ~ transition[s[t], :]
        x[t+1] = A x[t] + B u[t] + state_offset + N(0, Q)     matrices of mode s[t+1]
        y[t]   = C x[t] + D u[t] + output_offset + N(0, R)    matrices of mode s[t]

    The `initial_` arrays describe `s[0]` and `x[0]` before `y[0]` is seen. Every array has the
    mode as its first axis. The model is a pytree. Shapes are always checked, and values are too
    unless they are being traced.
    """

    transition: Float[Array, "mode mode"]
    initial_probs: Float[Array, "mode"]
    initial_mean: Float[Array, "mode state"]
    initial_cov: Float[Array, "mode state state"]
    A: Float[Array, "mode state state"]
    Q: Float[Array, "mode state state"]
    C: Float[Array, "mode output state"]
    R: Float[Array, "mode output output"]
    B: Float[Array, "mode state input"] | None = None
    D: Float[Array, "mode output input"] | None = None
    state_offset: Float[Array, "mode state"] | None = None
    output_offset: Float[Array, "mode output"] | None = None

    def __post_init__(self) -> None:
        sizes: dict[str, tuple[int, str]] = {}
        for name in AXES:
            if getattr(self, name) is None and name in _OPTIONAL:
                continue
            array = _as_array(name, getattr(self, name))
            _check_shape(name, array.shape, sizes)
            if not isinstance(array, jax.core.Tracer):
                _check_values(name, np.asarray(array, dtype=float))
            object.__setattr__(self, name, array)

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], None]:
        return [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in AXES], None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: Iterable[Any]) -> Self:
        # No checks: JAX also fills pytrees with gradients, batches and placeholders.
        model = object.__new__(cls)
        vars(model).update(zip(AXES, leaves, strict=True))
        return model


def stack(models: Sequence[SwitchingModel]) -> SwitchingModel:
    """Return one model with a leading series axis on every array, for `imm_filter_batch`.

    The models must have the same sizes. An optional array that only some have is zero in the rest.
    """
    models = list(models)
    if not models:
        raise ValueError("stack needs at least one model")
    leaves: list[Any] = []
    for name in AXES:
        arrays = [getattr(model, name) for model in models]
        shapes = {array.shape for array in arrays if array is not None}
        if len(shapes) > 1:
            raise ValueError(f"stack needs models of one size, but {name} is {sorted(shapes)}")
        if not shapes:
            leaves.append(None)
            continue
        zeros = np.zeros(shapes.pop(), np.float32)
        arrays = [zeros if array is None else array for array in arrays]
        leaves.append(jnp.stack(arrays) if is_traced(arrays) else np.stack(arrays))
    return SwitchingModel.tree_unflatten(None, leaves)


def is_traced(tree: Any) -> bool:
    """Return whether any leaf is a placeholder of `jit`, `vmap` or `grad`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _as_array(name: str, value: Any) -> Any:
    """Keep NumPy input in NumPy, so that no precision is lost before a filter can warn of it."""
    if isinstance(value, jax.Array):
        return value
    if value is None:
        raise ValueError(f"{name} is required")
    try:
        return jnp.asarray(value) if is_traced(value) else np.asarray(value)
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"{name} has modes of unequal size. Pad the smaller modes to the largest, with zeros "
            "in the extra rows and columns of A, Q, C, initial_mean and initial_cov"
        ) from error


def _check_shape(name: str, shape: tuple[int, ...], sizes: dict[str, tuple[int, str]]) -> None:
    axes = AXES[name]
    if len(shape) != len(axes):
        raise ValueError(f"{name} must have axes ({', '.join(axes)}), but its shape is {shape}")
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
    if name in ("initial_cov", "Q", "R"):
        for mode, matrix in enumerate(array):
            _check_covariance(f"{name} of mode {mode}", matrix)


def _check_probabilities(name: str, array: Float[np.ndarray, "... mode"]) -> None:
    if (array < 0).any():
        raise ValueError(f"{name} holds a negative probability")
    if np.allclose(array.sum(-1), 1, rtol=0, atol=_TOLERANCE):
        return
    if array.ndim == 1:
        raise ValueError(f"{name} must sum to 1, but sums to {array.sum():g}")
    if np.allclose(array.sum(0), 1, rtol=0, atol=_TOLERANCE):
        raise ValueError(f"the columns of {name} sum to 1, but its rows must: transpose it")
    raise ValueError(f"the rows of {name} must sum to 1, but they sum to {array.sum(-1)}")


def _check_covariance(name: str, matrix: Float[np.ndarray, "n n"]) -> None:
    # Judged as a correlation matrix, so that the units of the states do not matter.
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale = np.where(scale > 0, scale, 1)
    scaled = matrix / np.outer(scale, scale)
    if not np.allclose(scaled, scaled.T, rtol=0, atol=_TOLERANCE):
        raise ValueError(f"{name} is not a covariance: it is not symmetric")
    if np.linalg.eigvalsh(scaled).min(initial=0) < -_TOLERANCE:
        raise ValueError(f"{name} is not a covariance: it has a negative eigenvalue")
