"""The interacting multiple model filter: one step, one series, or a batch."""

import functools
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from bayestc.statespace import _kernel as kernel
from bayestc.statespace._batch import in_blocks
from bayestc.statespace._compile import tuned_jit
from bayestc.statespace._model import SwitchingModel, is_traced


class FilterState(NamedTuple):
    """All that the filter carries: its belief about `s[t]` and `x[t]` before `y[t]` is seen."""

    log_probs: Float[Array, "mode"]
    means: Float[Array, "mode state"]
    covs: Float[Array, "mode state state"]


class StepInfo(NamedTuple):
    """The log density of one observation given the past, and the estimates that include it."""

    log_likelihood: Float[Array, ""]
    mode_probs: Float[Array, "mode"]
    mean: Float[Array, "state"]
    cov: Float[Array, "state state"]


class FilterResult(NamedTuple):
    """The log-likelihood of a series, and the estimates at each time from the data up to it."""

    log_likelihood: Float[Array, ""]
    mode_probs: Float[Array, "time mode"]
    mean: Float[Array, "time state"]
    cov: Float[Array, "time state state"]


class BatchResult(NamedTuple):
    """As `FilterResult` for each series, without the covariances, which would fill the memory."""

    log_likelihood: Float[Array, "series"]
    mode_probs: Float[Array, "series time mode"]
    mean: Float[Array, "series time state"]


def imm_init(model: SwitchingModel) -> FilterState:
    """Return the filter's state before the first observation."""
    return FilterState(*kernel.init(_as_floats(model)))


def imm_step(
    model: SwitchingModel,
    state: FilterState,
    y: Float[ArrayLike, "output"],
    u: Float[ArrayLike, "input"] | None = None,
) -> tuple[FilterState, StepInfo]:
    """Return the state for the next observation, and the estimates given this one."""
    structure, model, y, u = _prepare(model, y, u, leading=())
    return _step(structure, model, state, y, u)


def imm_filter(
    model: SwitchingModel,
    y: Float[ArrayLike, "time output"],
    u: Float[ArrayLike, "time input"] | None = None,
) -> FilterResult:
    """Return the log-likelihood and the filtered modes and states of one series.

    With one mode this is the Kalman filter.

    Args:
        model: The switching model.
        y: Observations. NaN is missing, one output at a time.
        u: Inputs, needed exactly when the model has `B` or `D`.
    """
    return _filter(*_prepare(model, y, u, leading=("time",)))


def imm_filter_batch(
    models: SwitchingModel,
    y: Float[ArrayLike, "series time output"],
    u: Float[ArrayLike, "series time input"] | None = None,
    *,
    devices: Sequence[Any] | None = None,
) -> BatchResult:
    """Return the log-likelihoods and the filtered modes and means of many series.

    It is fastest called directly, not inside `jit`: it can then use every core, and skip the
    zeros of `transition`, `A` and `C`.

    Args:
        models: A model for each series, joined by `stack`.
        y: Observations. NaN is missing; pad shorter series with it.
        u: Inputs, needed exactly when the models have `B` or `D`.
        devices: JAX devices over which to shard the series, such as `jax.devices()`.
    """
    structure, *arguments = _prepare(models, y, u, leading=("series", "time"))
    return in_blocks(_filter_block, structure, tuple(arguments), devices)


def _advance(
    system: kernel.System, sources: kernel.Sources, prior: kernel.Mixture, data: Any
) -> tuple[kernel.Mixture, StepInfo]:
    prior, posterior, log_evidence = kernel.step(system, sources, prior, *data)
    return prior, StepInfo(log_evidence, jnp.exp(posterior.log_prob), *kernel.collapse(posterior))


def _step_one(
    structure: kernel.Structure,
    model: SwitchingModel,
    state: FilterState,
    y: Float[Array, "output"],
    u: Float[Array, "input"] | None,
) -> tuple[FilterState, StepInfo]:
    model, prior = kernel.to_lanes(jax.tree.map(lambda a: a[None], (model, kernel.Belief(*state))))
    data = jax.tree.map(lambda a: a[:, None], (y, u))
    prior, info = _advance(
        kernel.prepare(model, structure), structure.sources, prior.packed(structure), data
    )
    state = FilterState(*(a[0] for a in kernel.from_lanes(prior.unpacked())))
    return state, jax.tree.map(lambda a: a[..., 0], info)


def _scan(
    structure: kernel.Structure,
    models: SwitchingModel,
    y: Float[Array, "lane time output"],
    u: Float[Array, "lane time input"] | None,
) -> FilterResult:
    model = kernel.to_lanes(models)
    advance = functools.partial(_advance, kernel.prepare(model, structure), structure.sources)
    data = jax.tree.map(lambda a: jnp.moveaxis(a, 0, -1), (y, u))
    _, info = jax.lax.scan(advance, kernel.init(model).packed(structure), data)
    log_evidence, *estimates = (jnp.moveaxis(a, -1, 0) for a in info)
    return FilterResult(log_evidence.sum(1), *estimates)


def _scan_one(structure: kernel.Structure, *arguments: Any) -> FilterResult:
    result = _scan(structure, *jax.tree.map(lambda a: a[None], arguments))
    return jax.tree.map(lambda a: a[0], result)


def _scan_block(structure: kernel.Structure, *arguments: Any) -> BatchResult:
    return BatchResult(*_scan(structure, *arguments)[:3])


_step = tuned_jit(_step_one, static_argnums=0)
_filter = tuned_jit(_scan_one, static_argnums=0)
_filter_block = tuned_jit(_scan_block, static_argnums=0)


def _prepare(
    model: SwitchingModel, y: Any, u: Any, leading: tuple[str, ...]
) -> tuple[kernel.Structure, SwitchingModel, Array, Array | None]:
    """Check the data against the model, and bring both to one floating-point type."""
    stacked = "series" in leading
    if model.transition.ndim != 2 + stacked:
        raise ValueError(
            "imm_filter_batch needs one model a series: pass stack(models)"
            if stacked
            else "this is a stack of models: use imm_filter_batch"
        )
    y = _as_data("y", y, leading, "output", model.C.shape[-2])
    if stacked and len(y) != len(model.transition):
        raise ValueError(f"y has {len(y)} series, but there are {len(model.transition)} models")

    input_matrix = model.D if model.B is None else model.B
    if input_matrix is None and u is not None:
        raise ValueError("u is given, but the model has neither B nor D")
    if input_matrix is not None:
        if u is None:
            raise ValueError("the model has B or D, so it needs the inputs u")
        u = _as_data("u", u, leading, "input", input_matrix.shape[-1])
        if u.shape[:-1] != y.shape[:-1]:
            raise ValueError(f"u has shape {u.shape}, which does not match y's {y.shape}")
        if not is_traced(u) and np.isnan(u).any():
            raise ValueError("u holds NaN; only y may have missing values")

    return kernel.find_structure(model), *_as_floats((model, y, u))


def _as_data(name: str, data: Any, leading: tuple[str, ...], last: str, size: int) -> Any:
    data = jnp.asarray(data) if is_traced(data) else np.asarray(data)
    if data.ndim != len(leading) + 1 or data.shape[-1] != size:
        raise ValueError(
            f"{name} must have axes ({', '.join([*leading, last])}) with {size} on the last, "
            f"but its shape is {data.shape}"
        )
    if not is_traced(data) and np.isinf(data).any():
        raise ValueError(f"{name} holds infinity")
    return data


def _as_floats(tree: Any) -> Any:
    """Return the leaves in JAX's default floating-point type, and warn if that narrows them."""
    dtype = jnp.result_type(float)
    if dtype != np.float64 and any(leaf.dtype == np.float64 for leaf in jax.tree.leaves(tree)):
        warnings.warn(
            "float64 input is narrowed to float32. To keep it, call "
            "jax.config.update('jax_enable_x64', True) first",
            stacklevel=4,
        )
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), tree)
