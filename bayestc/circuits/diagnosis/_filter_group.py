"""The filter over a group of areas, in which a faulty section is no reference for the others."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from bayestc.circuits._constants import LEAST_DEPTH_SHARE
from bayestc.circuits.data import neighbour_medians
from bayestc.circuits.diagnosis._filter import (
    FilterKind,
    FilterOutput,
    SectionFilterState,
    filter_sections,
)
from bayestc.circuits.diagnosis._loss import Loss
from bayestc.circuits.model import Circuit, FaultLibrary
from bayestc.statespace import stage, tuned_jit


class FilterGroup(NamedTuple):
    """What stays the same about the sections. `circuits` has the section as its first axis.

    With `with_signals`, the neighbours' signals come with the readings, as in a learning period.
    """

    circuits: Circuit
    faults: FaultLibrary
    neighbours: Int[Any, "slot 2 lane"]
    level: Float[Any, "lane"]
    with_signals: bool = False


def _signals(
    group: FilterGroup, loss: Loss, readings: Float[Array, "signal lane"]
) -> Float[Array, "signal lane"]:
    """Return each section's current and its sound neighbours' medians, around its level."""
    level, margin = group.level, group.circuits.margin
    relative = readings[0] / level - 1
    sudden = LEAST_DEPTH_SHARE * group.faults.electrical_disturbance.depth[0]
    lowest = jnp.minimum(relative, 0) - sudden * margin / level
    risen = jnp.minimum(loss.own, 2 * loss.step) < -loss.limit
    unsound = (loss.gradual_chance > 0.5) | (loss.object_chance > 0.5) | risen
    medians = neighbour_medians(group.neighbours, relative, lowest, unsound)
    others = jnp.where(group.with_signals, readings[1:], medians * level[None])
    return stage(jnp.vstack([relative * level, others]))


@functools.partial(tuned_jit, static_argnums=0)
def filter_group(
    kind: FilterKind,
    group: FilterGroup,
    state: SectionFilterState,
    readings: Float[Array, "time signal lane"],
    inputs: Float[Array, "time input lane"],
    rain_doubt: Float[Array, "time lane"],
    steps: int,
) -> tuple[SectionFilterState, FilterOutput]:
    """Return the state after the first `steps` rows, and the results of each.

    The count is traced, so that stretches of any length share one compilation.
    """
    own = functools.partial(_signals, group)
    return filter_sections(
        kind, group.circuits, group.faults, state, readings, inputs, own, steps, rain_doubt
    )
