"""From one section's trace to the chance of each finding at every step."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bayestc.circuits.diagnosis import _bins
from bayestc.circuits.diagnosis._bins import Past
from bayestc.circuits.diagnosis._filter import Trace
from bayestc.circuits.diagnosis._loss import Loss
from bayestc.circuits.diagnosis._signature import Moments
from bayestc.circuits.diagnosis._weigh import Weighed, weigh
from bayestc.circuits.model._bounds import Circuit
from bayestc.circuits.model._curves import NAMES
from bayestc.circuits.model._library import (
    DISTURBANCE,
    HEALTHY,
    OBJECT,
    STATES,
    UNEXPLAINED,
    FaultLibrary,
)

# Weighing the curves takes as long as hundreds of filter steps. It is done on every so many steps
# at most, from this share of the limit on, when the loss has grown by this factor or after a
# while: this share of the time since the first weighing, between these numbers of days.
_EVERY, _FROM, _GROWN = 4, 0.7, 1.06
_WAIT, _WAIT_DAYS = 0.1, (0.25, 7.0)
# A fault keeps the name that it had at this loss, since the curves end at failure.
_FAILING = 0.95
_LONG_AGO = -(2**30)


class Schedule(NamedTuple):
    """When the curves were weighed for the present loss: first, last, and at how large a loss.

    `named` is whether that loss has become a finding, and `since` the step at which the last
    finding ended. What came before says nothing of the next.
    """

    first: Int[Any, ""] = _LONG_AGO
    last: Int[Any, ""] = _LONG_AGO
    loss: Float[Any, ""] = 0.0
    named: Bool[Any, ""] = False
    since: Int[Any, ""] = _LONG_AGO


class Naming(NamedTuple):
    """What is kept of a section's past, and what the curves last made of it.

    `names` is the chance of each name for a gradual fault, and `onset` the step at which it began.
    """

    past: Past
    schedule: Schedule = Schedule()
    names: Float[Any, "name"] = np.eye(len(NAMES))[NAMES.index(UNEXPLAINED)]
    onset: Float[Any, ""] = 0.0


class Findings(NamedTuple):
    """The diagnosis at one step or many.

    Attributes:
        probs: The chance of each main finding. A gradual fault goes before an object, which goes
            before a burst.
        presence: The chance that each is there, whatever else is.
        intensity: The share of the margin that is lost.
    """

    probs: Float[Any, "*time state"] = np.eye(len(STATES))[HEALTHY]
    presence: Float[Any, "*time state"] = np.eye(len(STATES))[HEALTHY]
    intensity: Float[Any, "*time"] = 0.0


class Present(NamedTuple):
    """A section at its last step, with the model's inputs there."""

    loss: Loss
    moments: Moments
    naming: Naming
    inputs: Float[Any, "input"]


def weigh_present(present: Present, circuit: Circuit, faults: FaultLibrary) -> Weighed:
    """Return the posterior over curves, which is left at zeros while there is next to no loss."""
    loss, moments, naming, _ = present

    def weighed() -> Weighed:
        days = (naming.past.now - naming.schedule.since) * circuit.step_days
        return weigh(_bins.to_bins(naming.past), loss, moments, days, circuit, faults)

    def nothing() -> Weighed:
        zeros = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), jax.eval_shape(weighed))
        return zeros._replace(
            log_odds=zeros.log_odds - 1e3, curves=zeros.curves._replace(age=zeros.curves.age + 1)
        )

    worst = jnp.maximum(loss.worst, loss.gradual)
    return jax.lax.cond(_any_mapped(worst > _FROM * loss.limit / 2), weighed, nothing)


def name_faults(
    last: Naming,
    trace: Trace,
    u: Float[Array, "time input"],
    steps: Any,
    circuit: Circuit,
    faults: FaultLibrary,
) -> tuple[Naming, Findings]:
    """Return the naming after the first `steps` rows of a trace, and the findings at each row."""
    seen = trace.calm[:, None] & ~jnp.isnan(trace.residual)
    rest = jnp.column_stack([jnp.zeros(len(u)), trace.loss.step, trace.stray * seen[:, 1], u])
    rows = jnp.hstack([seen, jnp.where(seen, trace.residual, 0), rest * seen[:, :1]])
    running = _bins.running_sums(rows)

    ticks = -last.past.now % _EVERY + _EVERY * jnp.arange(-(-len(u) // _EVERY))
    schedule, due, since = _plan(last, trace, ticks, steps, circuit.step_days)

    @jax.checkpoint
    def weigh_at(tick: Array) -> Array:
        row = ticks[tick]
        past = _bins.extend(last.past, running, row + 1)
        loss, moments = jax.tree.map(lambda a: a[row], (trace.loss, trace.moments))
        days = (past.now - since[tick]) * circuit.step_days
        weighed = weigh(_bins.to_bins(past), loss, moments, days, circuit, faults)
        age = jnp.exp(weighed.probs.sum(0) @ jnp.log(weighed.curves.age))
        return jnp.hstack([weighed.probs.sum(1), past.now - age / circuit.step_days])

    before = jnp.hstack([last.names, last.onset])
    order = jnp.argsort(~due, stable=True)
    results = jax.lax.map(
        lambda tick: jax.lax.cond(_any_mapped(due[tick]), weigh_at, lambda _: before, tick), order
    )
    results = jnp.vstack([before, results])
    done = jnp.cumsum(jnp.zeros(len(u), int).at[ticks].set(due, mode="drop"))
    latest = results[due.sum()]
    naming = Naming(_bins.extend(last.past, running, steps), schedule, latest[:-1], latest[-1])
    return naming, findings(trace.loss, results[done, :-1], trace.burst, trace.depth)


def findings(
    loss: Loss, names: Float[Array, "*time name"], burst: Any = 0.0, depth: Any = 0.0
) -> Findings:
    gradual, abrupt, sound = loss.gradual, loss.abrupt, (1 - loss.gradual) * (1 - loss.abrupt)
    shared = {HEALTHY: sound * (1 - burst)} | {
        k: gradual * names[..., i] for i, k in enumerate(NAMES)
    }
    main = shared | {OBJECT: (1 - gradual) * abrupt, DISTURBANCE: sound * burst}
    present = shared | {OBJECT: abrupt, DISTURBANCE: burst + 0 * sound}
    probs, presence = (
        jnp.stack([each[k] for k in range(len(STATES))], -1) for each in (main, present)
    )
    return Findings(probs, presence, (1 - sound) * jnp.maximum(loss.total, 0) + burst * depth)


def _plan(
    last: Naming, trace: Trace, ticks: Int[Array, "tick"], steps: Any, step_days: Any
) -> tuple[Schedule, Bool[Array, "tick"], Int[Array, "tick"]]:
    """Return the next schedule, and for each tick whether to weigh and from which step on."""

    def tick(plan: Schedule, data: Any) -> tuple[Schedule, tuple[Array, Array]]:
        row, loss = data
        now, under_way = last.past.now + row, loss.worst > _FROM * loss.limit
        wait = jnp.clip(_WAIT * (plan.last - plan.first) * step_days, *_WAIT_DAYS)
        stale = (loss.smooth > _GROWN * plan.loss) | ((now - plan.last) * step_days >= wait)
        due = under_way & stale & (plan.loss < _FAILING) & (row < steps)
        over = (loss.worst < _FROM * loss.limit / 2) & (row < steps)
        plan = Schedule(
            first=jnp.where(due & (plan.loss == 0), now, plan.first),
            last=jnp.where(due, now, plan.last),
            loss=jnp.where(over, 0, jnp.where(due, jnp.maximum(loss.smooth, plan.loss), plan.loss)),
            named=~over & (plan.named | (due & (loss.gradual > 0.5))),
            since=jnp.where(over & plan.named, now, plan.since),
        )
        return plan, (due, plan.since)

    losses = jax.lax.stop_gradient(
        jax.tree.map(lambda a: a[jnp.minimum(ticks, len(a) - 1)], trace.loss)
    )
    first = jax.tree.map(jnp.asarray, last.schedule)
    schedule, planned = jax.lax.scan(tick, first, (ticks, losses))
    return schedule, *planned


@jax.custom_batching.custom_vmap
def _any_mapped(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """Return the flag, or under `vmap` whether any is set, so that a `cond` stays a branch."""
    return flag


_any_mapped.def_vmap(lambda _size, _mapped, flags: (_any_mapped(flags.any()), False))


def apply_floor(probs: Float[Any, "... state"], floor: Any) -> Float[Any, "... state"]:
    """Return probabilities that are all at least `floor`, which bounds the cost of a mistake."""
    return floor + (1 - floor * probs.shape[-1]) * probs / probs.sum(-1, keepdims=True)
