"""The bootstrap particle filter (Gordon, Salmond and Smith 1993), for nonlinear models."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from bayestc.statespace._checks import as_array, is_traced
from bayestc.statespace._data import as_data, as_floats
from bayestc.statespace._kernel.loop import scan_rows
from bayestc.statespace._resample import liu_west, moments, systematic

Parameters = dict[str, Any]


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["known"],
    meta_fields=["initial", "transition", "log_density", "prior"],
)
@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class ParticleModel:
    """A nonlinear model, as JAX functions of one particle. `p` holds all parameters by name.

    The input `u[t]` goes with `y[t]` and with the move that leads to it, so it can be the time
    since the last reading. It is None if there are no inputs.

    Attributes:
        initial: `(key, p)` to a draw of `x[0]`, a vector.
        transition: `(key, x, p, u)` to a draw of the next state.
        log_density: `(y, x, p, u)` to the log density of each output. If it gives one number for
            all outputs, a reading with any of them missing is skipped.
        prior: `(key)` to a draw of the parameters to learn, by name. They may move to any real
            value, so learn the logarithm of a positive one.
        known: The other parameters. They are the pytree's leaves, which `vmap` can map.
    """

    initial: Callable[[Array, Parameters], Float[Array, "state"]]
    transition: Callable[[Array, Float[Array, "state"], Parameters, Any], Float[Array, "state"]]
    log_density: Callable[[Float[Array, "output"], Float[Array, "state"], Parameters, Any], Array]
    prior: Callable[[Array], Parameters] | None = None
    known: Parameters = dataclasses.field(default_factory=dict)


class ParticleCloud(NamedTuple):
    """All that the filter carries: its belief after the last reading, or before the first.

    Attributes:
        states: Each particle's state.
        parameters: Each particle's value of the parameters to learn, by name.
        log_weights: The logarithm of each particle's weight. The weights sum to 1.
        started: Whether a reading has been taken. The states do not move before the first.
    """

    states: Float[Array, "particle state"]
    parameters: dict[str, Float[Array, "particle ..."]]
    log_weights: Float[Array, "particle"]
    started: Bool[Array, ""]


class ParticleInfo(NamedTuple):
    """What one reading shows.

    Attributes:
        log_evidence: Its log density, given the readings before it.
        mean: The weighted mean of the particles' states.
        cov: Their covariance.
        parameter_mean: The mean of each learnt parameter, by name.
        parameter_sd: Its standard deviation.
        effective_particles: The number of equally weighted particles that the cloud is worth.
    """

    log_evidence: Float[Array, ""]
    mean: Float[Array, "state"]
    cov: Float[Array, "state state"]
    parameter_mean: dict[str, Float[Array, "..."]]
    parameter_sd: dict[str, Float[Array, "..."]]
    effective_particles: Float[Array, ""]


class ParticleResult(NamedTuple):
    """The estimates at each time of a series, from the readings up to that time.

    Attributes:
        log_evidence: The log density of the whole series.
        step_log_evidence: The log density of each reading, given those before it.
        mean: The weighted mean of the particles' states.
        cov: Their covariance.
        parameter_mean: The mean of each learnt parameter, by name.
        parameter_sd: Its standard deviation.
        effective_particles: The number of equally weighted particles that the cloud is worth.
        cloud: The particles after the last reading, for `particle_step` or `remaining_life`.
    """

    log_evidence: Float[Array, ""]
    step_log_evidence: Float[Array, "time"]
    mean: Float[Array, "time state"]
    cov: Float[Array, "time state state"]
    parameter_mean: dict[str, Float[Array, "time ..."]]
    parameter_sd: dict[str, Float[Array, "time ..."]]
    effective_particles: Float[Array, "time"]
    cloud: ParticleCloud


def particle_init(model: ParticleModel, key: Array, particles: int = 1000) -> ParticleCloud:
    """Return the cloud before the first reading.

    Args:
        model: The nonlinear model.
        key: A JAX random key.
        particles: The size of the cloud.

    Returns:
        Equally weighted draws of the first state and of the parameters, for `particle_step`.
    """
    return _init(model, key, particles)


def particle_step(
    model: ParticleModel,
    cloud: ParticleCloud,
    key: Array,
    y: Float[ArrayLike, "output"],
    u: Float[ArrayLike, "input"] | None = None,
    *,
    resample_below: float = 0.5,
    shrinkage: float = 0.98,
) -> tuple[ParticleCloud, ParticleInfo]:
    """Return the cloud and the estimates after one more reading.

    A step ends with any resampling. To move the parameters by a rule of your own, pass
    `shrinkage=1` and replace the cloud's `parameters` between steps.

    Args:
        model: The nonlinear model.
        cloud: What `particle_init` or the step before returned.
        key: A new JAX random key for each step.
        y: One reading. NaN is missing.
        u: The input, for the model's functions.
        resample_below: As for `particle_filter`.
        shrinkage: As for `particle_filter`.

    Returns:
        The next cloud, and what the reading shows.
    """
    _check_shares(resample_below=resample_below, shrinkage=shrinkage)
    return _step(model, cloud, key, *_as_data(y, u, ()), resample_below, shrinkage)


def particle_filter(
    model: ParticleModel,
    key: Array,
    y: Float[ArrayLike, "time output"],
    u: Float[ArrayLike, "time input"] | None = None,
    *,
    particles: int = 1000,
    resample_below: float = 0.5,
    shrinkage: float = 0.98,
) -> ParticleResult:
    """Return the log evidence and the filtered states and parameters of one series.

    For many assets, `vmap` it. A reading that no particle can explain has a log evidence of
    `-inf`, and leaves the weights as they were.

    Args:
        model: The nonlinear model.
        key: A JAX random key.
        y: Readings. NaN is missing.
        u: Inputs, for the model's functions.
        particles: The size of the cloud.
        resample_below: The effective share of the particles below which they are resampled.
        shrinkage: At each resampling, learnt parameters keep this share of their distance from
            their mean, and noise makes up the variance (Liu and West 2001). 1 leaves them.

    Returns:
        The log evidence, the estimates at each time from the readings up to it, and the last cloud.
    """
    _check_shares(resample_below=resample_below, shrinkage=shrinkage)
    return _filter(model, key, *_as_data(y, u, ("time",)), resample_below, shrinkage, particles)


def particle_scan(
    hook: Callable[[ParticleCloud, Any, Any], tuple[ParticleCloud, Any, Any]],
    cloud: ParticleCloud,
    rows: Any,
    *,
    memory: Any = None,
    steps: Int[Array, ""] | None = None,
) -> tuple[ParticleCloud, Any, Any]:
    """Return the last cloud and memory, and what a hook makes of each row, as `filter_scan` does.

    The hook goes from `(cloud, memory, row)` to `(cloud, memory, output)` by `particle_step`.
    """

    def body(carry: tuple[ParticleCloud, Any], row: Any) -> tuple[tuple[ParticleCloud, Any], Any]:
        cloud, memory, output = hook(*carry, row)
        return (cloud, memory), output

    (cloud, memory), outputs = scan_rows(body, (cloud, memory), rows, steps)
    return cloud, memory, outputs


def move(
    model: ParticleModel,
    key: Array,
    states: Float[Array, "particle state"],
    parameters: Parameters,
    u: Float[Array, "input"] | None,
) -> Float[Array, "particle state"]:
    """Return a draw of each particle's next state."""

    def one(key: Array, x: Array, learnt: Parameters) -> Array:
        return jnp.asarray(model.transition(key, x, model.known | learnt, u), x.dtype)

    moved = jax.vmap(one)(jax.random.split(key, len(states)), states, parameters)
    if moved.shape != states.shape:
        raise ValueError(f"transition gives shape {moved.shape[1:]}, not {states.shape[1:]}")
    return moved


@functools.partial(jax.jit, static_argnames="particles")
def _init(model: ParticleModel, key: Array, particles: int) -> ParticleCloud:
    if particles < 1:
        raise ValueError(f"particles must be at least 1, not {particles}")
    dtype = jnp.result_type(float)

    def one(keys: Array) -> tuple[Array, Parameters]:
        learnt = model.prior(keys[0]) if model.prior else {}
        if not isinstance(learnt, dict):
            raise ValueError("prior must return a dict of parameters by name")
        if both := sorted(learnt.keys() & model.known.keys()):
            raise ValueError(f"{both[0]!r} is both known and drawn by prior")
        learnt = {name: jnp.asarray(value, dtype) for name, value in learnt.items()}
        return jnp.asarray(model.initial(keys[1], model.known | learnt), dtype), learnt

    states, parameters = jax.vmap(one)(jax.random.split(key, (particles, 2)))
    if states.ndim != 2:
        raise ValueError(f"initial must give a vector, but gives shape {states.shape[1:]}")
    log_weights = jnp.full(particles, -np.log(particles), dtype)
    return ParticleCloud(states, parameters, log_weights, jnp.zeros((), bool))


@jax.jit
def _step(
    model: ParticleModel,
    cloud: ParticleCloud,
    key: Array,
    y: Float[Array, "output"],
    u: Float[Array, "input"] | None,
    resample_below: float,
    shrinkage: float,
) -> tuple[ParticleCloud, ParticleInfo]:
    move_key, pick_key, jitter_key = jax.random.split(key, 3)
    moved = move(model, move_key, cloud.states, cloud.parameters, u)
    cloud = cloud._replace(
        states=jnp.where(cloud.started, moved, cloud.states), started=jnp.ones((), bool)
    )
    cloud, log_evidence = _weigh(model, cloud, y, u)
    weights, count = jnp.exp(cloud.log_weights), len(moved)
    info = _summarise(cloud, weights, log_evidence)

    def resample() -> ParticleCloud:
        picks = systematic(weights, jax.random.uniform(pick_key, dtype=weights.dtype), count)
        parameters = cloud.parameters and liu_west(
            jitter_key, cloud.parameters, weights, picks, shrinkage
        )
        even = jnp.full_like(weights, -np.log(count))
        return ParticleCloud(cloud.states[picks], parameters, even, cloud.started)

    due = (info.effective_particles < resample_below * count) & ~jnp.isnan(y).all()
    return jax.lax.cond(due, resample, lambda: cloud), info


def _weigh(
    model: ParticleModel, cloud: ParticleCloud, y: Float[Array, "output"], u: Array | None
) -> tuple[ParticleCloud, Float[Array, ""]]:
    """Return the cloud given `y`, and the density of `y` under the weights that it had."""
    seen = ~jnp.isnan(y)

    def one(x: Array, learnt: Parameters) -> Float[Array, ""]:
        terms = jnp.asarray(model.log_density(jnp.where(seen, y, 0), x, model.known | learnt, u))
        if terms.shape not in ((), y.shape):
            raise ValueError(f"log_density gives shape {terms.shape}, but y has {len(y)} outputs")
        total = jnp.where(seen if terms.ndim else seen.all(), terms, 0).sum()
        # A particle that has left the model's domain is ruled out.
        return jnp.where(jnp.isnan(total) | ~jnp.isfinite(x).all(), -jnp.inf, total)

    joint = cloud.log_weights + jax.vmap(one)(cloud.states, cloud.parameters)
    log_evidence = jax.nn.logsumexp(joint)
    log_weights = jnp.where(jnp.isfinite(log_evidence), joint - log_evidence, cloud.log_weights)
    return cloud._replace(log_weights=log_weights), jnp.where(seen.any(), log_evidence, 0)


def _summarise(
    cloud: ParticleCloud, weights: Float[Array, "particle"], log_evidence: Float[Array, ""]
) -> ParticleInfo:
    mean, sd = {}, {}
    for name, values in cloud.parameters.items():
        mean[name] = jnp.tensordot(weights, values, 1)
        sd[name] = jnp.sqrt(jnp.tensordot(weights, (values - mean[name][None]) ** 2, 1))
    effective = 1 / jnp.sum(weights**2)
    return ParticleInfo(log_evidence, *moments(weights, cloud.states), mean, sd, effective)


@functools.partial(jax.jit, static_argnames="particles")
def _filter(
    model: ParticleModel,
    key: Array,
    y: Float[Array, "time output"],
    u: Float[Array, "time input"] | None,
    resample_below: float,
    shrinkage: float,
    particles: int,
) -> ParticleResult:
    def hook(cloud: ParticleCloud, _: None, row: Any) -> tuple[ParticleCloud, None, ParticleInfo]:
        cloud, info = _step(model, cloud, *row, resample_below, shrinkage)
        return cloud, None, info

    keys = jax.random.split(key, len(y) + 1)
    cloud, _, info = particle_scan(hook, _init(model, keys[0], particles), (keys[1:], y, u))
    return ParticleResult._make((info.log_evidence.sum(), *info, cloud))


def _check_shares(**shares: float) -> None:
    for name, share in shares.items():
        if not is_traced(share) and not 0 <= share <= 1:
            raise ValueError(f"{name} must be from 0 to 1, not {share}")


def _as_data(y: Any, u: Any, leading: tuple[str, ...]) -> tuple[Array, Array | None]:
    """Check the readings and inputs, and bring them to JAX's floating-point type."""
    arrays = []
    for name, data, last in (("y", y, "output"), ("u", u, "input"))[: 1 + (u is not None)]:
        shape = as_array(data).shape
        if len(shape) != len(leading) + 1:
            axes = ", ".join([*leading, last])
            raise ValueError(f"{name} must have axes ({axes}), but its shape is {shape}")
        arrays.append(as_data(name, data, leading, last, shape[-1]))
    if u is not None and not is_traced(u) and np.isnan(arrays[1]).any():
        raise ValueError("u holds NaN or masked values; only y may have missing values")
    if arrays[-1].shape[:-1] != arrays[0].shape[:-1]:
        raise ValueError(f"u has {len(arrays[1])} steps, but y has {len(arrays[0])}")
    return as_floats((arrays[0], None if u is None else arrays[1]), stacklevel=4)
