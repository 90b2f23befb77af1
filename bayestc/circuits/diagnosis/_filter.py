"""The engine's filter over many sections, with the loss and the signature that follow from it."""

import functools
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bayestc.circuits._constants import (
    LEAST_DEPTH_SHARE,
    SHOWER_DAYS,
    SHOWER_WETNESS,
    STUDENT_T_DOF,
    UNREAD_PATIENCE_DAYS,
    UNSEEN_DAILY_WETNESS_SD,
    UNSEEN_WETNESS_SD,
)
from bayestc.circuits.diagnosis._loss import Loss, follow_loss, relax, soft_threshold
from bayestc.circuits.diagnosis._signature import SignatureSums, follow_signature, unsteadiness
from bayestc.circuits.model import (
    BURST,
    BURST_START,
    DIP_STATE,
    JUMP,
    MODE_STATE_COUNT,
    OTHER_TRACKS_DRIFT,
    PARAMETER_SHAPES,
    SAME_TRACK_DRIFT,
    STEADY,
    WETNESS,
    WILD,
    Circuit,
    FaultLibrary,
    HealthyParameters,
    make_circuit,
    mode_model,
)
from bayestc.statespace import (
    BatchFilter,
    Belief,
    FilterState,
    Mixture,
    Structure,
    SwitchingModel,
    filter_scan,
    find_structure,
    fresh,
    imm_init,
    matvec,
    stage,
)

T = TypeVar("T")
FilterKind = Literal["imm", "gpb2"]


class SectionFilterState(NamedTuple):
    """What the filter hands from step to step.

    Attributes:
        prior: The engine's `Belief`. Under GPB2 it is the posterior of the step before. While the
            filter runs the engine holds it, and this is None.
        loss, signature_sums: The loss and the sums for its signature, as of the last reading.
        recent_wetness: A running mean of the first input, from which showers stand out.
        unread_steps: The steps since the last reading.
    """

    prior: Any
    loss: Loss
    signature_sums: SignatureSums
    recent_wetness: Float[Any, "*lane"]
    unread_steps: Int[Any, "*lane"]


class FilterOutput(NamedTuple):
    """One step's results.

    Attributes:
        burst, depth: The chance of a burst, and its depth.
        calm: Whether there is a reading that is neither a burst nor wild.
        residual: The three signals less the effect of the inputs, in margins.
        stray: How far the neighbours on the track lie under those on the others.
    """

    loss: Loss
    signature_sums: SignatureSums
    burst: Float[Array, "*lane"]
    depth: Float[Array, "*lane"]
    calm: Bool[Array, "*lane"]
    residual: Float[Array, "signal *lane"]
    stray: Float[Array, "*lane"]


@functools.cache
def structure() -> Structure:
    """Return the zeros of the model, which are the same for any parameters and library."""
    p = HealthyParameters(*map(np.ones, PARAMETER_SHAPES.values()))
    faults = FaultLibrary.load()
    with jax.ensure_compile_time_eval():
        model = jax.jit(lambda p: mode_model(make_circuit(p, 1.0, 1.0, 0.02, faults), faults))
        return find_structure(jax.device_get(model(p)))


def start_filter(model: SwitchingModel) -> SectionFilterState:
    """Return the state of one section that is taken to be healthy."""
    prior = Belief(*(jnp.moveaxis(a, 0, -1) for a in imm_init(model)))
    state = SectionFilterState(
        prior=prior,
        loss=Loss(),
        signature_sums=fresh(SignatureSums()),
        recent_wetness=0.0,
        unread_steps=0,
    )
    return jax.tree.map(lambda a: jnp.asarray(a, jnp.result_type(a)), state)


def filter_sections(
    kind: FilterKind,
    circuits: Circuit,
    faults: FaultLibrary,
    state: SectionFilterState,
    readings: Float[Array, "time signal lane"],
    inputs: Float[Array, "time input lane"],
    signals: Callable[[Loss, Array], Array] = lambda loss, reading: reading,
    steps: Int[Any, ""] | None = None,
    rain_doubt: Float[Array, "time lane"] | None = None,
) -> tuple[SectionFilterState, FilterOutput]:
    """Return the state after the readings, or the first `steps` of them, and each step's results.

    `circuits` has the section as its first axis. `signals` makes what the filter sees of a row of
    readings, given each section's loss so far. `rain_doubt` is 1 where the rain is unknown.
    """
    models = jax.vmap(mode_model, (0, None))(circuits, faults)
    circuit = jax.tree.map(lambda a: jnp.moveaxis(a, 0, -1), circuits)
    circuit = circuit._replace(step_days=circuit.step_days[0])

    def hook(filter: BatchFilter, prior: Mixture, state: SectionFilterState, row: Any) -> Any:
        y, u, now = signals(state.loss, row[0]), row[1], circuit
        if row[2] is not None:
            filter, now = _with_unseen_rain(filter, circuit, row[2])
        if kind == "imm":
            ahead, posterior, _ = filter.step(prior, y, u)
        else:
            # Carrying the posterior keeps one Gaussian for each mode in the saved state.
            ahead = posterior = filter.update(filter.predict(prior), y, u)[0]
        moving = ~jnp.isnan(y[0]) | (state.unread_steps * circuit.step_days <= UNREAD_PATIENCE_DAYS)
        state, output = _interpret(filter.model, now, faults, state, posterior, y, u)
        return where_lanes(moving, ahead, prior), state, output

    belief, state, output = filter_scan(
        hook,
        models,
        (readings, inputs, rain_doubt),
        state=FilterState(*(jnp.moveaxis(a, (-1, -2), (0, 1)) for a in state.prior)),
        memory=state._replace(prior=None),
        method=kind,
        dof=STUDENT_T_DOF,
        structure=structure(),
        steps=steps,
    )
    prior = Belief(*(jnp.moveaxis(a, (0, 1), (-1, -2)) for a in belief))
    return state._replace(prior=prior), output


def _with_unseen_rain(
    filter: BatchFilter, circuit: Circuit, doubt: Float[Array, "lane"]
) -> tuple[BatchFilter, Circuit]:
    """Return a filter and circuits in which the state for wetness also stands for unknown rain.

    By `doubt`, that state moves as fast as showers do, and lasts as long as their water.
    """
    p, model, dt = circuit.healthy, filter.model, circuit.step_days
    entry = np.diag(np.arange(MODE_STATE_COUNT) == WETNESS)[..., None, None]
    gain = doubt * p.rain_gain
    slower = doubt * jnp.maximum(jnp.exp(-dt / p.drying_days) - jnp.exp(-dt / p.wetness_days), 0)
    shock = (UNSEEN_DAILY_WETNESS_SD * gain) ** 2 * dt
    filter = filter.replace(
        A=model.A + entry * slower[None, None, None], Q=model.Q + entry * shock[None, None, None]
    )
    wider = p._replace(wetness_sd=jnp.hypot(p.wetness_sd, UNSEEN_WETNESS_SD * gain))
    return filter, circuit._replace(healthy=wider)


def _interpret(
    model: SwitchingModel,
    circuit: Circuit,
    faults: FaultLibrary,
    state: SectionFilterState,
    posterior: Mixture,
    y: Float[Array, "signal lane"],
    u: Float[Array, "input lane"],
) -> tuple[SectionFilterState, FilterOutput]:
    """Return the next state and a step's results, from the filter's belief given the reading."""
    weight, mean, dt = stage(posterior.mode_probs), posterior.overall_mean, circuit.step_days
    bursting = weight[BURST_START] + weight[BURST]
    depth = mean[DIP_STATE] / jnp.maximum(bursting, 1e-6)
    burst = bursting * soft_threshold(
        depth, LEAST_DEPTH_SHARE * faults.electrical_disturbance.depth[0]
    )
    seen, raining = ~jnp.isnan(y), u[0] - state.recent_wetness > SHOWER_WETNESS

    unsteady = stage(unsteadiness(state.signature_sums, state.loss))
    loss = stage(follow_loss(state.loss, mean, seen, raining, unsteady, circuit, faults))
    signature_sums = follow_signature(
        state.signature_sums, state.loss, loss, u, raining, unsteady, circuit
    )
    # Without a reading there is nothing new to say, so the last diagnosis stands.
    loss, signature_sums = stage(
        where_lanes(seen[0], (loss, signature_sums), (state.loss, state.signature_sums))
    )

    assert model.D is not None
    assert model.output_offset is not None
    explained = matvec(model.D[:, :, STEADY], u) + model.output_offset[:, STEADY]
    output = FilterOutput(
        loss=loss,
        signature_sums=signature_sums,
        burst=burst * seen[0],
        depth=depth,
        calm=seen[0] & (bursting + weight[WILD] + weight[JUMP] < 0.5),
        residual=(y - explained) / circuit.margin[None],
        stray=(mean[OTHER_TRACKS_DRIFT] - mean[SAME_TRACK_DRIFT]) / circuit.margin,
    )
    state = SectionFilterState(
        prior=None,
        loss=loss,
        signature_sums=signature_sums,
        recent_wetness=relax(state.recent_wetness, u[0], dt, SHOWER_DAYS),
        unread_steps=jnp.where(seen[0], 0, state.unread_steps + 1),
    )
    return state, output


def where_lanes(lanes: Bool[Array, "lane"], chosen: T, other: T) -> T:
    """Return the leaves of `chosen` in these lanes, and those of `other` in the rest."""
    return jax.tree.map(
        lambda a, b: jnp.where(jnp.broadcast_to(lanes, a.shape), a, b), chosen, other
    )
