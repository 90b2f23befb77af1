"""The belief from which a forecast starts, whichever way the past is given."""

import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from bayestc.statespace import (
    Batch,
    FilterState,
    Leading,
    ParticleCloud,
    ParticleResult,
    SwitchingModel,
    as_array,
    as_data,
    as_floats,
    is_traced,
    is_tracing,
    last_posterior,
    leading_axes,
    rebuilt,
    series_count,
    step_count,
    varying,
)

Inputs = Float[Any, "*series time input"] | None
# Posterior draws that have filtered the same readings agree on the last to well within its noise.
_AGREED_SDS = 0.5


class Start(NamedTuple):
    """For each draw and series, a Gaussian mixture over the modes, 0 or 1 steps from now."""

    step: int
    probs: Float[Any, "*leading mode"]
    means: Float[Any, "*leading mode state"]
    covs: Float[Any, "*leading mode state state"]


def switching_start(
    model: SwitchingModel, past: Any, u: Inputs, leading: Leading
) -> tuple[Batch, Start, int]:
    """Return the leading axes, the belief with those axes, and the last reading's row."""
    if isinstance(past, FilterState):
        log_probs, means, covs = floats(past)
        start, now = Start(1, numpy_for(log_probs).exp(log_probs), means, covs), 0
        batch = _axes_of_belief(model, start, leading, u, now)
    elif hasattr(past, "mode_probs") and hasattr(past, "cov") and np.ndim(past.mode_probs) > 1:
        probs, mean, cov = floats((past.mode_probs, past.mean, past.cov))
        now, modes = _last_row(probs.shape[-2], u, step_count(model)), probs.shape[-1]
        means, covs = mean[..., -1:, :].repeat(modes, -2), cov[..., -1:, :, :].repeat(modes, -3)
        start = Start(0, probs[..., -1, :], means, covs)
        batch = _axes_of_belief(model, start, leading, u, now)
    elif hasattr(past, "_fields"):
        raise ValueError(
            f"expected readings, a FilterResult or a FilterState, not a {type(past).__name__}"
        )
    else:
        batch, start, now = _filtered(model, past, u, leading)
    _check_inputs(u, batch)
    if not is_traced(start) and not (usable := is_usable(start)).all():
        where = dict(zip(batch.sizes, np.argwhere(~usable)[0].tolist(), strict=True))
        raise ValueError(
            "the belief holds NaN or infinity: the model cannot explain the readings"
            + "".join(f", {axis} {index}" for axis, index in where.items())
        )
    return batch, start, now


def particle_start(past: Any, u: Inputs, leading: Leading) -> tuple[ParticleCloud, int]:
    """Return the cloud, and the last reading's row."""
    cloud = past.cloud if isinstance(past, ParticleResult) else past
    if not isinstance(cloud, ParticleCloud):
        raise ValueError(f"expected a ParticleResult or ParticleCloud, not {type(cloud).__name__}")
    if cloud.log_weights.ndim != 1 or leading or (u is not None and u.ndim == 3):
        raise ValueError(
            "expected the cloud and the inputs of one asset, without leading axes. For a fleet's "
            "cloud, use sample_lives under jax.vmap, as for particle_filter"
        )
    return floats(cloud), 0 if cloud is past else _last_row(len(past.mean), u, None)


def is_usable(start: Start) -> Any:
    """Return whether each belief is finite, and has a mode that is possible."""
    xp = numpy_for(start)
    probs, means, covs = (xp.isfinite(xp.asarray(array)) for array in start[1:])
    finite = probs.all(-1) & means.all((-2, -1)) & covs.all((-3, -2, -1))
    return finite & xp.asarray(start.probs).any(-1)


def numpy_for(tree: Any) -> Any:
    """Return NumPy, unless this is a trace: JAX would compile each operation for each length."""
    return jnp if is_tracing(tree) else np


def floats(tree: Any) -> Any:
    """Return the leaves in JAX's floating-point type, as the arrays of `numpy_for`."""
    arrays = jax.tree.map(lambda leaf: leaf if hasattr(leaf, "dtype") else np.asarray(leaf), tree)
    return as_floats(arrays, on_host=not is_tracing(tree))


def _filtered(model: SwitchingModel, y: Any, u: Any, leading: Leading) -> tuple[Batch, Start, int]:
    """Return what `switching_start` does, for readings."""
    y = as_array(y)
    series = series_count(y)
    batch = Batch.of(model, series, _named(model, leading) if series is None else leading)
    y = as_data("the readings", y, (*batch.of_data, "time"), "output", model.C.shape[-2])
    now = _last_row(y.shape[-2], u, step_count(model))
    _check_inputs(u, batch)
    if u is not None:
        u = numpy_for(u).broadcast_to(u[..., : now + 1, :], (*y.shape[:-1], u.shape[-1]))
    rows = (*[slice(None)] * len(batch.of_model), slice(now + 1))
    past = rebuilt(model, **{name: getattr(model, name)[rows] for name in varying(model)})
    log_probs, means, covs = floats(last_posterior(past, y, u, batch.of_model))
    return batch, Start(0, numpy_for(log_probs).exp(log_probs), means, covs), now


def _axes_of_belief(
    model: SwitchingModel, start: Start, leading: Leading, u: Inputs, now: int
) -> Batch:
    """Return the axes of a call on a belief. It has the model's, and may add those of a fleet."""
    shape, own = start.means.shape, model.initial_mean.shape
    unnamed = leading is None and len(own) == 3 and shape == own
    if unnamed and (is_traced((model, start, u)) or not _of_one_asset(model, start, u, now)):
        raise ValueError(
            f"the {own[0]} models and their filter results may be of different assets. For a life "
            'for each, pass leading="series". To mix posterior draws of one asset into one life, '
            'pass leading="draw"'
        )
    leading = _named(model, leading)
    draws = int("draw" in leading_axes(leading, own[:-2], "the model"))
    if shape[: len(own) - 2] != own[:-2] or shape[-2:] != own[-2:] or len(shape) > draws + 3:
        raise ValueError(
            f"the belief has shape {shape} and the model {own}, but they must have the same axes: "
            "(mode, state), after the draws and then the series, which only the model may lack"
        )
    return Batch.of(model, shape[draws] if len(shape) == draws + 3 else None, leading)


def _of_one_asset(model: SwitchingModel, start: Start, u: Inputs, now: int) -> bool:
    """Return whether a stack's beliefs may all have come from the same readings.

    They have not if equal models believe different things, or if they disagree on the reading.
    """

    def alike(tree: Any) -> bool:
        return all((leaf == leaf[:1]).all() for leaf in map(np.asarray, jax.tree.leaves(tree)))

    if u is not None and u.ndim == 3:
        return False
    if alike(model) or alike(start[1:]):
        return alike(start[1:])
    model = rebuilt(model, **{name: getattr(model, name)[:, now] for name in varying(model)})
    by_mode = np.einsum("dmos,dms->dmo", model.C, start.means)
    if model.output_offset is not None:
        by_mode = by_mode + model.output_offset
    if model.D is not None and u is not None:
        by_mode = by_mode + model.D @ u[min(now, len(u) - 1)]
    variance = np.einsum("dmos,dmst,dmot->dmo", model.C, start.covs, model.C)
    variance = variance + np.diagonal(model.R, axis1=-2, axis2=-1)
    reading, variance = (np.einsum("dm,dmo->do", start.probs, a) for a in (by_mode, variance))
    rounding = 1e-6 * np.abs(reading).max(0)
    return not (reading.std(0, ddof=1) > _AGREED_SDS * np.sqrt(variance.mean(0)) + rounding).any()


def _named(model: SwitchingModel, leading: Leading) -> Leading:
    """Return the names of the model's axes. Before there were names, one axis meant draws."""
    if leading is not None or model.initial_probs.ndim != 2:
        return leading
    warnings.warn(
        f"the {len(model.initial_probs)} models are taken for posterior draws of one asset, and "
        'mixed into one life. Say so with leading="draw". For a life for each asset of a fleet, '
        'pass leading="series" and the past of each',
        stacklevel=6,
    )
    return "draw"


def _check_inputs(u: Inputs, batch: Batch) -> None:
    if u is not None and u.ndim == 3 and len(u) != batch.sizes.get("series"):
        fleet = f" or ({batch.sizes['series']} series, time, input)" if batch.of_data else ""
        raise ValueError(f"u must have axes (time, input){fleet}, but its shape is {u.shape}")


def _last_row(readings: int, u: Inputs, model_rows: int | None) -> int:
    if not readings:
        raise ValueError("there are no readings: for a new asset, pass one row of NaN")
    if u is not None and 1 < (rows := u.shape[-2]) < readings:
        raise ValueError(f"u has {rows} rows for {readings} readings: it must cover the past too")
    if model_rows is not None and model_rows < readings:
        raise ValueError(f"the model has {model_rows} rows for {readings} readings")
    return readings - 1
