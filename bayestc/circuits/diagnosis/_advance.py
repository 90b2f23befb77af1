"""Taking the diagnoses of a group of areas through a stretch of new readings."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy.signal import lfilter

from bayestc.circuits._constants import (
    BURST_MEMORY_DAYS,
    NOISE_MEMORY_DAYS,
    NOISE_RATIO_CAP,
    QUIET_DAYS,
)
from bayestc.circuits.data import Clock, lane_count, neighbour_table
from bayestc.circuits.diagnosis._bins import BinnedPast
from bayestc.circuits.diagnosis._classifier import ClassifierState, Findings, classify_faults
from bayestc.circuits.diagnosis._filter import (
    FilterKind,
    FilterOutput,
    SectionFilterState,
    start_filter,
)
from bayestc.circuits.diagnosis._filter_group import FilterGroup, filter_group
from bayestc.circuits.diagnosis._state import BURST_STEP, NEVER, DiagnosisState, to_numpy64
from bayestc.circuits.model import HEALTHY, Circuit, FaultLibrary, mode_model
from bayestc.statespace import tuned_jit

Precision = Literal["float64", "float32"]
# The most steps in one call of the compiled filter.
STRETCH_STEPS = 1024

_classify_faults = tuned_jit(classify_faults)


class GroupMember(NamedTuple):
    """A section that is diagnosed, with the model's inputs over the stretch."""

    track: str
    area: str
    threshold: float
    circuit: Circuit
    inputs: Float[np.ndarray, "time input"]
    rain_doubt: Float[np.ndarray, "time"]
    state: DiagnosisState


@jax.jit
def _start_filter(circuit: Circuit, faults: FaultLibrary) -> SectionFilterState:
    return start_filter(mode_model(circuit, faults))


def start_diagnosis(
    circuit: Circuit, faults: FaultLibrary, level: float, now: int, water_mm: float = 0.0
) -> DiagnosisState:
    """Return the state of a section that is taken to be healthy at step count `now`."""
    return DiagnosisState(
        level=level,
        filter=to_numpy64(_start_filter(circuit, faults)),
        classifier=to_numpy64(ClassifierState(BinnedPast(now))),
        water_mm=water_mm,
    )


def pad_stretch(
    readings: Float[np.ndarray, "time signal section"],
    inputs: Sequence[Float[np.ndarray, "time input"]],
) -> tuple[
    Int[np.ndarray, "lane"],
    Float[np.ndarray, "step signal lane"],
    Float[np.ndarray, "step input lane"],
]:
    """Return each lane's section, and the readings and inputs in the shapes that are compiled."""
    steps, signals, count = readings.shape
    # Spare lanes copy the first section, and get no readings.
    lanes = np.r_[np.arange(count), np.zeros(lane_count(count) - count, int)]
    y = np.full((STRETCH_STEPS, 3, len(lanes)), np.nan)
    u = np.zeros((STRETCH_STEPS, inputs[0].shape[1], len(lanes)))
    y[:steps, :signals, :count] = readings
    u[:steps, :, :count] = np.stack(inputs, -1)
    return lanes, y, u


def advance_group(
    members: Sequence[GroupMember],
    readings: Float[np.ndarray, "time signal section"],
    clock: Clock,
    faults: FaultLibrary,
    kind: FilterKind,
    precision: Precision,
) -> list[Findings]:
    """Update the members' states with up to `STRETCH_STEPS` steps, and return their findings.

    `readings` has the currents alone, or the neighbours' two signals as well.
    """
    steps, signals, _ = readings.shape
    lanes, y, rows = pad_stretch(readings, [np.c_[m.inputs, m.rain_doubt] for m in members])
    u, doubt = rows[:, :-1], rows[:, -1]

    places = pd.DataFrame({"track": [m.track for m in members], "area": [m.area for m in members]})
    group = FilterGroup(
        circuits=jax.tree.map(lambda *one: np.stack(one), *(members[i].circuit for i in lanes)),
        faults=faults,
        neighbours=neighbour_table(places)[..., lanes],
        level=np.array([member.state.level for member in members])[lanes],
        with_signals=signals > 1,
    )
    before = jax.tree.map(lambda *one: np.stack(one, -1), *(members[i].state.filter for i in lanes))
    with jax.enable_x64(precision == "float64"):
        result = to_numpy64(filter_group(kind, group, before, y, u, doubt, steps))

    findings = []
    for i, member in enumerate(members):
        state, classifier = member.state, to_numpy64(member.state.classifier)
        state.filter, output = jax.tree.map(lambda a, lane=i: a[..., lane].copy(), result)
        state.classifier, found = to_numpy64(
            _classify_faults(classifier, output, u[..., i], steps, member.circuit, faults)
        )
        output, found = jax.tree.map(lambda rows: rows[:steps], (output, found))
        _record(member, output, found, readings[:, 0, i], clock)
        findings.append(found)
    return findings


def _record(
    member: GroupMember,
    output: FilterOutput,
    found: Findings,
    current: Float[np.ndarray, "time"],
    clock: Clock,
) -> None:
    """Keep the bursts, the last reading, any failure and the noise of the stretch just filtered."""
    state = member.state
    steps, in_burst = np.arange(state.now - len(current), state.now), output.burst > 0.5
    bursts = np.vstack([state.bursts, np.c_[steps, output.depth, output.burst][in_burst]])
    state.bursts = bursts[bursts[:, BURST_STEP] > steps[-1] - clock.steps_in(BURST_MEMORY_DAYS)]
    if (read := ~np.isnan(current)).any():
        state.last_read_step, state.last_current = int(steps[read][-1]), float(current[read][-1])
    below = current < member.threshold
    _record_failure(state, steps, below, below | (found.probs[:, HEALTHY] < 0.5), clock)
    residual = np.asarray(output.residual)[read & (output.burst <= 0.5), 0]
    _record_noise(state, residual, member.circuit)


def _record_failure(
    state: DiagnosisState,
    steps: Int[np.ndarray, "time"],
    below: Bool[np.ndarray, "time"],
    trouble: Bool[np.ndarray, "time"],
    clock: Clock,
) -> None:
    """Keep the first step below the threshold since the last quiet week."""
    troubled = np.r_[state.last_trouble_step, steps[trouble]]
    quiet = np.diff(np.r_[troubled, steps[-1] + 1]) > clock.steps_in(QUIET_DAYS)
    if quiet.any():
        state.failed_step, below = NEVER, below & (steps > troubled[quiet][-1])
    if state.failed_step == NEVER and below.any():
        state.failed_step = int(steps[below][0])
    state.last_trouble_step = int(troubled[-1])


def _record_noise(
    state: DiagnosisState, residual: Float[np.ndarray, "reading"], circuit: Circuit
) -> None:
    """Follow the squared change between readings, against what the healthy model expects."""
    if not len(residual):
        return
    p, step_days = circuit.healthy, circuit.step_days
    sd = np.array([p.wetness_sd, p.weather_sd, p.drift_sd[0]])
    days = np.array([p.wetness_days, p.weather_days, p.drift_days])
    noise = p.noise_sd[0] ** 2 + p.shared_noise_sd**2 - np.expm1(-step_days / days) @ sd**2
    usual = 2 * noise / circuit.margin**2
    ratio = np.diff(np.r_[state.last_residual, residual]) ** 2 / usual
    ratio = np.minimum(np.nan_to_num(ratio, nan=1.0), NOISE_RATIO_CAP)
    kept = np.exp(-step_days / NOISE_MEMORY_DAYS)
    means, _ = lfilter([1 - kept], [1, -kept], ratio, zi=[kept * state.noise_ratio])
    state.noise_ratio, state.last_residual = float(means[-1]), float(residual[-1])
