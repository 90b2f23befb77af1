"""The batched IMM over a group of areas, with each diagnosis feeding the neighbour signals."""

import functools
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bayestc.circuits.data._neighbours import neighbour_medians
from bayestc.circuits.diagnosis._diagnose import Diagnosis, Rules, diagnose
from bayestc.circuits.model._library import DISTURBANCE, HEALTHY, OBJECT, STATES
from bayestc.circuits.model._modes import SOUND
from bayestc.statespace import SwitchingModel
from bayestc.statespace import _gpb as gpb
from bayestc.statespace import _kernel as kernel
from bayestc.statespace._compile import stage, tuned_jit
from bayestc.statespace._lanes import matvec, total

# Degrees of freedom of the density that weighs the modes. Real currents have heavy tails.
_DOF = 8.0
# A current this many margins above its level is no reference: it would make the others look low.
_RETUNED = 0.2
# The chance that a step is a burst, while it is no older than a burst can be.
_YOUNG_BURST = 0.9
_OBJECT_TO_BURST = np.eye(len(STATES))[DISTURBANCE] - np.eye(len(STATES))[OBJECT]


Filter = Literal["imm", "gpb2"]
# The beliefs before and after a reading, and the one to carry to the next.
Beliefs = tuple[kernel.Mixture, kernel.Mixture, kernel.Mixture]
Recursion = Callable[[kernel.Mixture, Array, Array], Beliefs]


class Group(NamedTuple):
    """What stays the same about the sections of a group.

    A belief stands still after `patience` steps without a reading, so that it cannot run away.
    """

    model: SwitchingModel
    rules: Rules
    neighbours: Int[Any, "slot 2 lane"]
    level: Float[Array, "lane"]
    margin: Float[Array, "lane"]
    patience: int


class Carry(NamedTuple):
    """The filter's belief, and what the next step needs of the last diagnosis.

    `prior` is a `Belief`, which is packed into a `Mixture` while the filter runs. Under GPB2 it
    is the posterior of the step before.
    """

    prior: Any
    faulty: Bool[Array, "lane"]
    faulty_alone: Bool[Array, "lane"]
    lasting: Bool[Array, "lane"]
    last_current: Float[Array, "lane"]
    skipped: Int[Array, "lane"]
    unread: Int[Array, "lane"]
    step_age: Int[Array, "lane"]


class Trace(NamedTuple):
    """One step's results. `residual` is the three signals less the effect of the inputs."""

    diagnosis: Diagnosis
    residual: Float[Array, "signal lane"]


def step(
    group: Group,
    recursion: Recursion,
    carry: Carry,
    current: Float[Array, "lane"],
    u: Float[Array, "input lane"],
) -> tuple[Carry, kernel.Mixture, Trace]:
    """Return the next carry, the posterior and the results of one reading of every section."""
    model, rules, neighbours, level, margin, patience = group
    # The modes hold one fault at a time, so a burst on top of a lasting fault is passed over.
    sudden = carry.lasting & (carry.last_current - current > rules.min_burst * margin)
    skip = sudden & (carry.skipped < rules.burst_steps)

    relative = current / level - 1
    lowest = relative - rules.min_burst * margin / level
    reference = jnp.where(current - level > _RETUNED * margin, jnp.nan, relative)
    medians = neighbour_medians(neighbours, reference, lowest, carry.faulty_alone, carry.faulty)
    y = stage(jnp.where(skip[None], jnp.nan, jnp.vstack([relative, medians]) * level[None]))

    predicted, posterior, prior = recursion(carry.prior, y, u)
    assert model.D is not None
    residual = y - matvec(model.D[:, :, SOUND], u)
    expected = total(model.C[0, :, SOUND] * predicted.mean[:, SOUND])
    found = stage(diagnose(rules, posterior, jnp.nan_to_num((expected - residual[0]) / margin)))

    step_age = jnp.where(found.probs[OBJECT] > 0.5, carry.step_age + 1, 0)
    # With no neighbour on the track, only time tells a step from a burst, which is far commoner.
    doubtful = (
        found.probs[OBJECT] * _YOUNG_BURST * (jnp.isnan(y[1]) & (step_age <= rules.burst_steps))
    )
    found = found._replace(probs=found.probs + _OBJECT_TO_BURST[:, None] * doubtful[None])

    faulty = 1 - found.probs[HEALTHY]
    unread = skip | jnp.isnan(current)
    frozen = unread & (carry.unread > patience)
    carry = Carry(
        jax.tree.map(lambda old, new: jnp.where(frozen, old, new), carry.prior, prior),
        faulty > 0.5,
        (faulty > 0.5) & (found.on_track < faulty / 2),
        faulty - found.probs[DISTURBANCE] > 0.5,
        jnp.where(unread, carry.last_current, current),
        jnp.where(unread, carry.skipped + skip, 0),
        jnp.where(unread, carry.unread + 1, 0),
        step_age,
    )
    return carry, posterior, Trace(found, residual)


def _imm(
    system: kernel.System, sources: kernel.Sources, prior: kernel.Mixture, y: Array, u: Array
) -> Beliefs:
    ahead, posterior, _ = kernel.step(system, sources, prior, y, u, _DOF)
    return prior, posterior, ahead


def _gpb2(
    system: kernel.System, sources: kernel.Sources, last: kernel.Mixture, y: Array, u: Array
) -> Beliefs:
    """It carries the posterior, whose size does not depend on the library's transitions."""
    # The first of the paths stays sound. The inputs act on the readings, so `u` may be this step's.
    prior = gpb.branch(system, sources, last, u)
    posterior = gpb.by_mode(kernel.update(system.sensor, prior, y, u, _DOF)[0], sources)
    return prior, posterior, posterior


def _run(
    structure: kernel.Structure,
    kind: Filter,
    group: Group,
    carry: Carry,
    currents: Float[Array, "time lane"],
    inputs: Float[Array, "time input lane"],
    steps: int,
) -> tuple[Carry, tuple[Array, Array], Trace]:
    """Return the carry, the state's mean and covariance, and the trace of the first `steps` rows.

    The count is traced, so that stretches of any length share one compilation.
    """

    group = group._replace(model=kernel.to_lanes(group.model))
    prepare: Any
    prepare, one = (kernel.prepare, _imm) if kind == "imm" else (gpb.prepare, _gpb2)
    recursion = functools.partial(one, prepare(group.model, structure), structure.sources)

    def body(t: Array, loop: Any) -> Any:
        carry, posterior, row = step(group, recursion, loop[0], currents[t], inputs[t])
        return carry, posterior, jax.tree.map(lambda rows, new: rows.at[t].set(new), loop[2], row)

    lane = jnp.zeros_like(currents)
    trace = Trace(
        Diagnosis(jnp.stack([lane] * len(STATES), 1), lane, lane, lane, lane),
        jnp.stack([lane] * 3, 1),
    )
    carry = carry._replace(prior=carry.prior.packed(structure))
    carry, posterior, trace = jax.lax.fori_loop(0, steps, body, (carry, carry.prior, trace))
    return carry._replace(prior=carry.prior.unpacked()), kernel.collapse(posterior), trace


run = tuned_jit(_run, static_argnums=(0, 1))
