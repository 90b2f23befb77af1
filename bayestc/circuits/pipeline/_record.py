"""A section's record beside the filter: its bursts, its failure, and how noisy it has become."""

import jax
import numpy as np
from jaxtyping import Bool, Float
from scipy.signal import lfilter

from bayestc.circuits.diagnosis._filter import Trace
from bayestc.circuits.diagnosis._naming import Findings, findings
from bayestc.circuits.model._bounds import Circuit
from bayestc.circuits.model._library import DISTURBANCE, HEALTHY, STATES
from bayestc.circuits.pipeline._section import NEVER, Section, Setting, Watch

# An intermittent fault is named, and a failure remembered, for this long after it was last seen.
QUIET_DAYS = 7.0
BURST_MEMORY_DAYS = 30.0
_ROUGHNESS_DAYS = 3.0
# One wild reading counts for no more than this many times the usual variance.
_ROUGHNESS_CAP = 25.0


_findings = jax.jit(findings)


def record(
    watch: Watch,
    trace: Trace,
    found: Findings,
    current: Float[np.ndarray, "time"],
    threshold: float,
    circuit: Circuit,
    setting: Setting,
) -> None:
    """Add the stretch that `watch` has just been taken through to its record."""
    steps = np.arange(watch.now - len(current), watch.now)
    bursts = np.vstack([watch.bursts, np.c_[steps, trace.depth, trace.burst][trace.burst > 0.5]])
    watch.bursts = bursts[bursts[:, 0] > steps[-1] - setting.clock.steps_in(BURST_MEMORY_DAYS)]
    if (measured := ~np.isnan(current)).any():
        watch.last_read, watch.last_current = int(steps[measured][-1]), float(current[measured][-1])
    below = current < threshold
    _note_failure(watch, steps, below, below | (found.probs[:, HEALTHY] < 0.5), setting)
    own = np.asarray(trace.residual)[measured & (trace.burst <= 0.5), 0]
    _note_roughness(watch, own, circuit)


def lasting(watch: Watch) -> Findings:
    """Return the last findings, without bursts."""
    loss = jax.tree.map(np.float64, watch.carry.loss)
    return jax.device_get(_findings(loss, watch.naming.names))


def standing(watch: Watch, setting: Setting) -> Findings:
    """Return the last findings, in which a disturbance lasts for a week after its last burst."""
    found = lasting(watch)
    recent = watch.bursts[:, 0] >= watch.now - 1 - setting.clock.steps_in(QUIET_DAYS)
    if not recent.any() or found.probs.argmax() != HEALTHY:
        return found
    depth, chance = watch.bursts[recent, 1:].max(0)
    probs = (1 - chance) * found.probs + chance * np.eye(len(STATES))[DISTURBANCE]
    return found._replace(probs=probs, intensity=depth)


def has_failed(section: Section, setting: Setting) -> bool:
    """Return whether the current has fallen below the threshold, and the cause has not gone."""
    watch = section.watch
    if watch is None or watch.failed == NEVER:
        return False
    faulty = standing(watch, setting).probs.argmax() != HEALTHY
    return bool(faulty or watch.last_current < section.threshold)


def _note_failure(
    watch: Watch,
    steps: np.ndarray,
    below: Bool[np.ndarray, "time"],
    trouble: Bool[np.ndarray, "time"],
    setting: Setting,
) -> None:
    marks = np.r_[watch.last_trouble, steps[trouble]]
    quiet = np.diff(np.r_[marks, steps[-1] + 1]) > setting.clock.steps_in(QUIET_DAYS)
    if quiet.any():
        watch.failed, below = NEVER, below & (steps > marks[quiet][-1])
    if watch.failed == NEVER and below.any():
        watch.failed = int(steps[below][0])
    watch.last_trouble = int(marks[-1])


def _note_roughness(watch: Watch, own: Float[np.ndarray, "reading"], circuit: Circuit) -> None:
    if not len(own):
        return
    p, step_days = circuit.healthy, circuit.step_days
    sd, days = np.array(
        [
            [p.wetness_sd, p.weather_sd, p.drift_sd[0]],
            [p.wetness_days, p.weather_days, p.drift_days],
        ]
    )
    noise = p.noise_sd[0] ** 2 + p.shared_noise_sd**2 - np.expm1(-step_days / days) @ sd**2
    usual = 2 * noise / circuit.margin**2
    ratio = np.diff(np.r_[watch.last_residual, own]) ** 2 / usual
    ratio = np.minimum(np.nan_to_num(ratio, nan=1.0), _ROUGHNESS_CAP)
    kept = np.exp(-step_days / _ROUGHNESS_DAYS)
    smooth, _ = lfilter([1 - kept], [1, -kept], ratio, zi=[kept * watch.roughness])
    watch.roughness, watch.last_residual = float(smooth[-1]), float(own[-1])
