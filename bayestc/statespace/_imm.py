"""The interacting multiple model (IMM) filter: one step, one series, or a batch."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from bayestc.statespace._data import as_floats, check_state, conform
from bayestc.statespace._kernel import imm as kernel
from bayestc.statespace._kernel.batch import Leading, conform_batch
from bayestc.statespace._kernel.filter import (
    BatchFilter,
    Recursion,
    belief_to_state,
    filter_of,
    first_state,
    state_to_belief,
)
from bayestc.statespace._kernel.imm import FilterState, Mixture
from bayestc.statespace._kernel.loop import first_prior, scan, scan_one, sweep
from bayestc.statespace._model import SwitchingModel, is_traced, split
from bayestc.statespace._xla.blocks import in_blocks
from bayestc.statespace._xla.compile import is_tracing, tuned_jit
from bayestc.statespace._xla.fold import can_fold, folded
from bayestc.statespace._xla.logarithm import vectorised


class StepInfo(NamedTuple):
    """What one reading shows.

    Attributes:
        log_likelihood: Its log density, given the readings before it.
        mode_probs: The chance of each mode, given it and the readings before.
        mean: The mean of the state, over all modes.
        cov: The covariance of the state, with the spread between the modes.
    """

    log_likelihood: Float[Array, ""]
    mode_probs: Float[Array, "mode"]
    mean: Float[Array, "state"]
    cov: Float[Array, "state state"]


class FilterResult(NamedTuple):
    """The estimates at each time of a series, from the readings up to that time.

    Attributes:
        log_likelihood: The log density of the whole series.
        mode_probs: The chance of each mode.
        mean: The mean of the state, over all modes.
        cov: The covariance of the state, with the spread between the modes.
    """

    log_likelihood: Float[Array, ""]
    mode_probs: Float[Array, "time mode"]
    mean: Float[Array, "time state"]
    cov: Float[Array, "time state state"]


class BatchResult(NamedTuple):
    """As `FilterResult` for each series, without the covariances, which would fill the memory.

    Attributes:
        log_likelihood: The log density of each series.
        mode_probs: The chance of each mode, given the readings up to each time.
        mean: The mean of the state, over all modes.
    """

    log_likelihood: Float[Array, "series"]
    mode_probs: Float[Array, "series time mode"]
    mean: Float[Array, "series time state"]


def imm_init(model: SwitchingModel) -> FilterState:
    """Return the filter's state before the first reading.

    Args:
        model: The switching model, or a stack of them.

    Returns:
        The state for `imm_step`, or of a stack for `imm_resume_batch`.
    """
    return first_state(as_floats(model))


def imm_step(
    model: SwitchingModel,
    state: FilterState,
    y: Float[ArrayLike, "output"],
    u: Float[ArrayLike, "input"] | None = None,
    *,
    dof: float = math.inf,
) -> tuple[FilterState, StepInfo]:
    """Return the state for the next reading, and the estimates given this one.

    Args:
        model: The switching model. If it varies with time, pass `model.at(t)`.
        state: What `imm_init` or the step before returned.
        y: One reading. NaN is missing, one output at a time.
        u: The input, needed exactly when the model has `B` or `D`.
        dof: The degrees of freedom of Student's t, as for `imm_filter`.

    Returns:
        The next state, and what the reading shows.
    """
    return run_step(Recursion.of(model, dof=dof), state, *conform(model, y, u, leading=()))


def imm_filter(
    model: SwitchingModel,
    y: Float[ArrayLike, "time output"],
    u: Float[ArrayLike, "time input"] | None = None,
    *,
    dof: float = math.inf,
) -> FilterResult:
    """Return the log-likelihood and the filtered modes and states of one series.

    The filter (Blom and Bar-Shalom 1988) runs a Kalman filter for each mode, and mixes them
    between readings. With one mode it is the Kalman filter.

    Args:
        model: The switching model.
        y: Readings. NaN is missing, one output at a time.
        u: Inputs, needed exactly when the model has `B` or `D`.
        dof: If finite, the filter resists wild readings. A reading's density is then Student's t
            with these degrees of freedom, and no reading moves a state further than one that is
            five standard deviations out. It is static under `jit`.

    Returns:
        The log-likelihood, and the estimates at each time from the readings up to it.
    """
    return filter_one(model, conform(model, y, u), dof=dof)


def imm_filter_batch(
    models: SwitchingModel,
    y: Float[ArrayLike, "series time output"],
    u: Float[ArrayLike, "series time input"] | None = None,
    *,
    devices: Sequence[Any] | None = None,
    dof: float = math.inf,
) -> BatchResult:
    """Return the log-likelihoods and the filtered modes and means of many series.

    It is fastest called directly, not inside `jit`: it can then use every core, and skip all
    zeros of `transition`, `A` and `C`.

    Args:
        models: A model for each series, joined by `stack`.
        y: Readings. NaN is missing; pad shorter series with it.
        u: Inputs, needed exactly when the models have `B` or `D`.
        devices: JAX devices over which to shard the series, such as `jax.devices()`.
        dof: The degrees of freedom of Student's t, as for `imm_filter`.

    Returns:
        For each series, its log-likelihood and the estimates at each time.
    """
    arguments = conform(models, y, u, leading=("series", "time"))
    if devices is None and is_tracing(arguments) and can_fold():
        return BatchResult(*_filter_traced(models, arguments, None, dof, len(BatchResult._fields)))
    recursion = _recursion(models, None, dof)
    return in_blocks(_filter_block, recursion, (*arguments, None), devices, light=True)[1]


def imm_resume_batch(
    models: SwitchingModel,
    state: FilterState,
    y: Float[ArrayLike, "series time output"],
    u: Float[ArrayLike, "series time input"] | None = None,
    *,
    devices: Sequence[Any] | None = None,
    dof: float = math.inf,
) -> tuple[FilterState, BatchResult]:
    """Return the state after more readings of many series, and the estimates at their times.

    Any division of the readings into calls gives the results of one `imm_filter_batch`.

    Args:
        models: A model for each series, joined by `stack`. If they vary with time, they have the
            rows of these readings.
        state: What `imm_init(models)` or the call before returned.
        y: The new readings. NaN is missing, and still counts as a step of time.
        u: Inputs, needed exactly when the models have `B` or `D`.
        devices: JAX devices over which to shard the series, such as `jax.devices()`.
        dof: The degrees of freedom of Student's t, as for `imm_filter`.

    Returns:
        The state for the next call, and the results of these readings given all before them.
    """
    data = conform(models, y, u, leading=("series", "time"))
    check_state(models, state)
    arguments = *data, as_floats(FilterState(*state))
    recursion = _recursion(models, None, dof)
    last, result = in_blocks(_filter_block, recursion, arguments, devices, light=True)
    assert last is not None
    return last, result


def filter_one(
    given: SwitchingModel, arguments: Any, order: int | None = None, dof: float = math.inf
) -> FilterResult:
    """Return the result for one series, from the model as given and what `conform` made of it."""
    if not (is_tracing(arguments) and can_fold()):
        return _filter_one(_recursion(given, order, dof), *arguments)
    arguments = jax.tree.map(lambda a: a[None], arguments)
    results = _filter_traced(given, arguments, order, dof, len(FilterResult._fields))
    return FilterResult(*(a[0] for a in results))


def _recursion(given: SwitchingModel, order: int | None, dof: float) -> Recursion:
    """Return the recursion for a call that is not folded, and so may meet JAX's own rules."""
    find = kernel.find_structure if is_traced(given) else kernel.visible_structure
    return Recursion.of(given, order, dof, find(given))


def _filter_traced(
    given: SwitchingModel, arguments: Any, order: int | None, dof: float, fields: int
) -> list[Array]:
    """Return the first fields of a `FilterResult` for each series, inside a caller's trace."""
    recursion = Recursion.of(given, order, dof, kernel.visible_structure(given))
    steps, (modes, states) = arguments[1].shape[1], given.initial_mean.shape[-2:]
    shapes = (), (steps, modes), (steps, states), (steps, states, states)
    return folded(_scan_fields, (recursion, fields), arguments, shapes[:fields])


def _scan_fields(static: tuple[Recursion, int], *arguments: Any) -> list[Array]:
    recursion, fields = static
    _, info = scan(_advance, recursion, *arguments)
    log_density, *estimates = (jnp.moveaxis(a, -1, 0) for a in info[:fields])
    return [log_density.sum(1), *estimates]


def last_posterior(model: SwitchingModel, y: Any, u: Any, leading: Leading) -> FilterState:
    """Return the belief in each mode at the last reading, with the leading axes of `smooth`."""
    batch, *arguments = conform_batch(model, y, u, leading)
    return batch.run(_last_posterior, Recursion.of(model), *arguments)


def _last_posterior(recursion: Recursion, models: SwitchingModel, y: Any, u: Any) -> FilterState:
    unread = first_prior(recursion, split(models)[0])
    return _as_state(sweep(_keep_posterior, recursion, models, y, u, unread)[1])


def _keep_posterior(filter: BatchFilter, prior: Mixture, _: Mixture, row: Any) -> Any:
    return *filter.step(prior, *row)[:2], None


def _advance(
    filter: BatchFilter, prior: Mixture, y: Array, u: Array | None
) -> tuple[Mixture, StepInfo]:
    with vectorised():
        prior, posterior, log_density = filter.step(prior, y, u)
    return prior, StepInfo(log_density, posterior.mode_probs, *kernel.collapse(posterior))


def _step_one(
    recursion: Recursion,
    state: FilterState,
    model: SwitchingModel,
    y: Float[Array, "output"],
    u: Float[Array, "input"] | None,
) -> tuple[FilterState, StepInfo]:
    model, state = jax.tree.map(lambda a: a[None], (model, state))
    prior, info = _advance(
        filter_of(recursion, kernel.to_lanes(model)),
        state_to_belief(state, recursion.structure),
        *jax.tree.map(lambda a: a[:, None], (y, u)),
    )
    state = jax.tree.map(lambda a: a[0], belief_to_state(prior))
    return state, jax.tree.map(lambda a: a[..., 0], info)


def _scan_one(recursion: Recursion, *arguments: Any) -> FilterResult:
    log_density, *estimates = scan_one(_advance, recursion, *arguments)
    return FilterResult(log_density.sum(), *estimates)


def _scan_block(
    recursion: Recursion,
    models: SwitchingModel,
    y: Float[Array, "series time output"],
    u: Float[Array, "series time input"] | None,
    state: FilterState | None,
) -> tuple[FilterState | None, BatchResult]:
    first = None if state is None else state_to_belief(state, recursion.structure)
    last, info = scan(_advance, recursion, models, y, u, first)
    log_density, mode_probs, mean = (jnp.moveaxis(a, -1, 0) for a in info[:3])
    result = BatchResult(log_density.sum(1), mode_probs, mean)
    return None if state is None else belief_to_state(last), result


_as_state = jax.jit(belief_to_state)
run_step = tuned_jit(_step_one, static_argnums=0)
_filter_one = tuned_jit(_scan_one, static_argnums=0)
_filter_block = tuned_jit(_scan_block, static_argnums=0)
