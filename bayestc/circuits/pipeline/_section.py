"""All that the monitor remembers of one section."""

import dataclasses
from typing import Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float
from scipy.signal import lfilter

from bayestc.circuits.data._clock import Clock
from bayestc.circuits.data._sample import Tail
from bayestc.circuits.diagnosis._filter import Carry, Filter
from bayestc.circuits.diagnosis._naming import Naming
from bayestc.circuits.model._bounds import Circuit, make_circuit
from bayestc.circuits.model._healthy import Healthy, daily_cycle, wetness
from bayestc.circuits.model._library import FaultLibrary
from bayestc.circuits.pipeline._trail import Trail

Precision = Literal["float64", "float32"]

NEVER = -1


class Setting(NamedTuple):
    """What all sections of a monitor share. `precision` is that of the filter and the forecasts."""

    clock: Clock
    library: FaultLibrary
    learning_steps: int
    seed: int
    precision: Precision = "float64"
    filter: Filter = "imm"


class Shunting(NamedTuple):
    """The log currents (own, rest of the path) of the passages that a section learnt from, the
    time of the last passage, and the probability of rail contamination after it."""

    learnt: Float[np.ndarray, "passage 2"] = np.zeros((0, 2))
    last_ms: int = -1
    probability: float = 0.0


@dataclasses.dataclass
class Watch:
    """What is known of a section since it was learnt or repaired.

    Attributes:
        level: The healthy current.
        carry: The section's lane of the filter.
        naming: Its binned past, and the name of its gradual fault.
        bursts: The step, depth and probability of recent readings in a burst.
        last_read, last_current: The last step with a reading, and that reading.
        failed: The step at which the current fell below the threshold in this spell of trouble.
        last_trouble: The last step with a fault, or with a current below the threshold.
        roughness: A running mean of the noise variance, as a multiple of the learnt one.
        last_residual: The last reading that went into it.
    """

    level: float
    carry: Carry
    naming: Naming
    bursts: Float[np.ndarray, "reading 3"] = dataclasses.field(
        default_factory=lambda: np.zeros((0, 3))
    )
    last_read: int = NEVER
    last_current: float = np.nan
    failed: int = NEVER
    last_trouble: int = NEVER
    roughness: float = 1.0
    last_residual: float = np.nan

    @property
    def now(self) -> int:
        """The count of steps that it has been taken through."""
        return int(self.naming.past.now)


@dataclasses.dataclass
class Section:
    """A section is learning until step `due`, and is watched from then on.

    Attributes:
        draws: Posterior draws of its parameters, kept across repairs.
        water: The rain that has not yet dried, in millimetres.
        references: Whether it had a neighbour on its track, one on another, and rain to learn from.
        doubt: Why its diagnosis is not to be trusted, or why it has none.
        tail: The end of its raw log.
        recent: Its last steps, kept only while a section of its area is learning.
        trail: A summary of its past, for plots.
        reported: The state in its last status.
        repaired: The step of its last repair.
        shunting: What its currents under trains have shown, if they were ever given.
        dead_steps: For how long its whole area has read nothing.
    """

    name: str
    track: str
    area: str
    threshold: float
    due: int
    draws: Healthy | None = None
    watch: Watch | None = None
    water: float = 0.0
    references: Bool[np.ndarray, "3"] = dataclasses.field(default_factory=lambda: np.ones(3, bool))
    doubt: str = ""
    tail: Tail = Tail()  # noqa: RUF009 (immutable)
    recent: Float[np.ndarray, "time"] = dataclasses.field(default_factory=lambda: np.zeros(0))
    trail: Trail = Trail()  # noqa: RUF009 (immutable)
    reported: str = ""
    repaired: int = 0
    shunting: Shunting | None = None
    dead_steps: int = 0


def central(draws: Healthy) -> Healthy:
    """Return the posterior medians, which are what the filter runs on."""
    ordered = (np.sort(values, axis=0) for values in draws)
    return Healthy(*((v[(len(v) - 1) // 2] + v[len(v) // 2]) / 2 for v in ordered))


_make_circuit = jax.jit(make_circuit)


def circuit_of(section: Section, setting: Setting, level: float | None = None) -> Circuit:
    """Return a learnt section as the model takes it, by default at the level of its watch."""
    assert section.draws is not None
    if level is None:
        assert section.watch is not None
        level = section.watch.level
    numbers = np.array([level - section.threshold, section.threshold, setting.clock.step_days])
    return jax.device_get(_make_circuit(central(section.draws), *numbers, setting.library))


def soaked(
    p: Healthy, water: float, rain: Float[np.ndarray, "time"], step_days: float
) -> Float[np.ndarray, "time"]:
    """Return `soak`, going on from `water`."""
    kept = np.exp(-step_days / float(p.drying_days))
    return lfilter([1], [1, -kept], rain, zi=[kept * water])[0] if len(rain) else rain


def inputs(
    p: Healthy,
    water: Float[np.ndarray, "time"],
    days: Float[np.ndarray, "time"],
    warmth: Float[np.ndarray, "time"],
) -> Float[np.ndarray, "time input"]:
    return np.c_[wetness(water, p.saturation_mm) - p.mean_wetness, daily_cycle(days), warmth]
