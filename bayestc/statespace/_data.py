"""Checking readings and inputs against a model."""

import operator
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bayestc.statespace._checks import as_array, is_traced
from bayestc.statespace._model import SwitchingModel, is_stacked, step_count


def conform(
    model: SwitchingModel, y: Any, u: Any, leading: tuple[str, ...] = ("time",), ahead: int = 0
) -> tuple[SwitchingModel, Array, Array | None]:
    """Return the model and the data in one floating-point type, if they fit each other.

    The model and `u` must reach `ahead` steps beyond `y`.
    """
    check_stacking(model, "series" in leading)
    y = as_data("y", y, leading, "output", model.C.shape[-2])
    if "series" in leading and len(y) != len(model.transition):
        raise ValueError(f"y has {len(y)} series, but there are {len(model.transition)} models")
    shape = (*y.shape[:-2], y.shape[-2] + ahead) if leading else ()
    needs = f"y's {y.shape}" + (f" and {ahead} steps ahead" if ahead else "")
    return as_floats((model, y, conform_inputs(model, u, leading, shape, needs)), stacklevel=4)


def conform_inputs(
    model: SwitchingModel, u: Any, leading: tuple[str, ...], shape: tuple[int, ...], needs: str
) -> Any:
    """Return `u`, if it and the model's time axis fit the leading `shape`, which `needs` words."""
    steps = step_count(model)
    if steps is not None and not leading:
        raise ValueError("the model varies with time: pass model.at(t) for step t")
    if steps is not None and steps != shape[-1]:
        raise ValueError(
            f"the model's time axis has {steps} rows, which does not match {needs}: "
            "it needs a row for every step, the last included"
        )
    input_matrix = model.D if model.B is None else model.B
    if input_matrix is None:
        if u is not None:
            raise ValueError("u is given, but the model has neither B nor D")
        return None
    if u is None:
        raise ValueError("the model has B or D, so it needs the inputs u")
    u = as_data("u", u, leading, "input", input_matrix.shape[-1])
    if u.shape[:-1] != shape:
        raise ValueError(f"u has shape {u.shape}, which does not match {needs}")
    if not is_traced(u) and np.isnan(u).any():
        raise ValueError("u holds NaN or masked values; only y may have missing values")
    return u


def check_stacking(model: SwitchingModel, stacked: bool = False) -> None:
    if is_stacked(model) != stacked:
        raise ValueError(
            "a batch needs one model a series: pass stack(models)"
            if stacked
            else "this is a stack of models: use imm_filter_batch, or jax.vmap"
        )


def check_state(models: SwitchingModel, state: Any, by_mode: bool = True) -> None:
    """Check that a batch's state is for these models. Unless `by_mode`, it may be over paths."""
    series, modes, size = models.initial_mean.shape
    shapes = [np.shape(array) for array in state]
    rows = modes if by_mode or len(shapes[0]) != 2 else shapes[0][1]
    needed = [(series, rows), (series, rows, size), (series, rows, size, size)]
    if shapes != needed:
        raise ValueError(f"the state has the shapes {shapes}, but these models need {needed}")


def as_count(name: str, value: Any) -> int:
    """Return a number of steps, which sets a shape and so cannot be traced."""
    try:
        count = operator.index(value)
    except TypeError as error:
        raise ValueError(f"{name} must be a whole number, and static under jit") from error
    if count < 1:
        raise ValueError(f"{name} must be at least 1, but is {count}")
    return count


def as_data(name: str, data: Any, leading: tuple[str, ...], last: str, size: int) -> Any:
    data = as_array(data)
    if data.ndim != len(leading) + 1 or data.shape[-1] != size:
        raise ValueError(
            f"{name} must have axes ({', '.join([*leading, last])}) with {size} on the last, "
            f"but its shape is {data.shape}"
        )
    if not is_traced(data) and np.isinf(data).any():
        raise ValueError(f"{name} holds infinity")
    return data


def as_floats(tree: Any, stacklevel: int = 3, on_host: bool = False) -> Any:
    """Return the leaves in JAX's default floating-point type, and warn if that narrows them."""
    dtype = jnp.result_type(float)
    if dtype != np.float64 and any(leaf.dtype == np.float64 for leaf in jax.tree.leaves(tree)):
        warnings.warn(
            "float64 input is narrowed to float32. To keep it, call "
            "jax.config.update('jax_enable_x64', True) first",
            stacklevel=stacklevel,
        )
    return jax.tree.map(lambda leaf: (np if on_host else jnp).asarray(leaf, dtype), tree)
