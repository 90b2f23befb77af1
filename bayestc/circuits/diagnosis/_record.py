"""After the filter: naming a gradual fault by its whole history, and keeping a section's record."""

import numpy as np
from jaxtyping import Bool, Float
from scipy.signal import lfilter

from bayestc.circuits.diagnosis._bins import extend
from bayestc.circuits.model._curves import Background, library_curves, weigh
from bayestc.circuits.model._library import DISTURBANCE, GRADUAL, HEALTHY, OBJECT, STATES
from bayestc.circuits.pipeline._section import NEVER, Setting, Verdict, Watch

# Curves are weighed each time the intensity passes one of these marks. So a fault keeps its name
# if it stalls, and after it has failed.
NOTCHES = np.r_[np.arange(0.1, 0.2, 0.01), np.arange(0.2, 0.4, 0.025), np.arange(0.4, 1.01, 0.06)]
_NAMING_CURVES = 128
# The rate classifier keeps this share of the vote, against faults that follow no curve.
_CLASSIFIER_SHARE = 0.01
# A gradual fault is taken up above the first probability and forgotten below the second.
_SUSPECTED, _CLEARED = 0.3, 0.01
# A fault that has been seen to pass this many marks one by one is known to be gradual.
_ESTABLISHED = 5
# An intermittent fault is named, and a failure remembered, for this long after it was last seen.
QUIET_DAYS = 7.0
BURST_MEMORY_DAYS = 30.0
_ROUGHNESS_DAYS = 3.0
# One wild reading counts for no more than this many times the usual variance.
_ROUGHNESS_CAP = 25.0


def record(
    watch: Watch,
    found: Verdict,
    residual: Float[np.ndarray, "time signal"],
    current: Float[np.ndarray, "time"],
    threshold: float,
    background: Background,
    setting: Setting,
) -> Verdict:
    """Add a stretch of the filter's results to `watch`, and return the final diagnoses.

    The fields of `found` and of the result have time as their first axis.
    """
    steps = watch.bins.edges[-1] + np.arange(len(current))
    read = ~np.isnan(residual[:, 0])
    burst = read & (found.probs[:, DISTURBANCE] > 0.5)
    calm = read & ~burst
    residual = np.where(calm[:, None], residual, np.nan)
    steady = found.probs[:, OBJECT] > found.probs[:, GRADUAL].sum(1)
    found = found._replace(drop=np.where(steady, found.intensity, found.drop))
    found = found._replace(probs=_name(watch, found, residual, background, setting))

    # Without a reading there is nothing new to say, so the last diagnosis stands.
    position = np.arange(1, len(steps) + 1)
    last_calm = np.maximum.accumulate(position * calm)
    joined = [np.concatenate([[old], new]) for old, new in zip(watch.verdict, found, strict=True)]
    found = Verdict(*(rows[np.where(read, position, last_calm)] for rows in joined))
    watch.verdict = Verdict(*(rows[last_calm[-1]] for rows in joined))

    bursts = np.c_[steps, found.intensity, found.probs[:, DISTURBANCE]][burst]
    bursts = np.vstack([watch.bursts, bursts])
    watch.bursts = bursts[bursts[:, 0] > steps[-1] - setting.clock.steps_in(BURST_MEMORY_DAYS)]
    if (measured := ~np.isnan(current)).any():
        watch.last_read, watch.last_current = int(steps[measured][-1]), float(current[measured][-1])
    below = current < threshold
    _note_failure(watch, steps, below, below | (found.probs[:, HEALTHY] < 0.5), setting)
    _note_roughness(watch, residual[calm, 0], background)
    return found


def _name(
    watch: Watch,
    found: Verdict,
    residual: Float[np.ndarray, "time signal"],
    background: Background,
    setting: Setting,
) -> Float[np.ndarray, "time state"]:
    """Return the probabilities with the gradual faults' share divided by whole curves."""
    probs, drop, on_track = found.probs.copy(), np.asarray(found.drop), np.asarray(found.on_track)
    growing, read = probs[:, GRADUAL].sum(1), ~np.isnan(residual[:, 0])
    lasting, marks = growing + probs[:, OBJECT], np.searchsorted(NOTCHES, drop, side="right")
    curves = library_curves(setting.library, _NAMING_CURVES)
    named = binned = 0
    while True:
        # To the filter, a fault that has stopped growing looks like a conductive object.
        established = watch.weighings >= _ESTABLISHED
        gradual = lasting if established else growing
        passed = marks * (gradual > _SUSPECTED)
        events = (read & ((passed > watch.notch) | ((gradual < _CLEARED) & (watch.notch > 0))))[
            binned:
        ]
        t = binned + int(events.argmax()) if events.any() else len(probs)
        if watch.notch:
            probs[named:t, GRADUAL] = gradual[named:t, None] * watch.names
            probs[named:t, OBJECT] *= not established
        watch.bins = extend(watch.bins, residual[binned : t + 1], background.step_days)
        if t == len(probs):
            return probs
        named, binned, watch.notch = t, t + 1, int(passed[t])
        if not watch.notch:
            watch.weighings, watch.misfit = 0, 0.0
            continue
        weighed = weigh(curves, watch.bins, background, drop[t], min(on_track[t] / gradual[t], 1))
        by_curves = np.bincount(curves.state, weighed.probs, len(STATES))[GRADUAL]
        by_rate = probs[t, GRADUAL] / growing[t] if growing[t] > _CLEARED else by_curves
        watch.names = by_curves + _CLASSIFIER_SHARE * (by_rate - by_curves)
        watch.weighings, watch.misfit = watch.weighings + 1, weighed.misfit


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


def _note_roughness(
    watch: Watch, own: Float[np.ndarray, "reading"], background: Background
) -> None:
    if not len(own):
        return
    wander = -np.expm1(-1 / background.steps) * background.variance
    usual = 2 * (background.R[0, 0] + background.C[0] ** 2 @ wander)
    ratio = np.diff(np.r_[watch.last_residual, own]) ** 2 / usual
    ratio = np.minimum(np.nan_to_num(ratio, nan=1.0), _ROUGHNESS_CAP)
    kept = np.exp(-background.step_days / _ROUGHNESS_DAYS)
    smooth, _ = lfilter([1 - kept], [1, -kept], ratio, zi=[kept * watch.roughness])
    watch.roughness, watch.last_residual = float(smooth[-1]), float(own[-1])
