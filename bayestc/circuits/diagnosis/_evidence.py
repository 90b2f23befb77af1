"""When a loss began, what speaks for a finding and what against it, in an engineer's words.

A `finding` is a position in `STATES`.
"""

import numpy as np

from bayestc.circuits._constants import (
    MAX_NOISE_RATIO,
    MAX_OWN_RISE,
    MAX_TOTAL_RISE,
    NOTABLE_SIGNATURE,
    NOTABLE_WORST_FACTOR,
)
from bayestc.circuits.data import Clock
from bayestc.circuits.diagnosis._signature import Signature
from bayestc.circuits.diagnosis._state import BURST_DEPTH, BURST_STEP, DiagnosisState
from bayestc.circuits.model import DISTURBANCE, HEALTHY, OBJECT, UNEXPLAINED


def onset_step(state: DiagnosisState, finding: int, clock: Clock) -> int:
    """Return the step at which the fault began. For a gradual one it is its curve's estimate."""
    if finding == DISTURBANCE:
        return int(state.bursts[0, BURST_STEP])
    if finding == OBJECT:
        return state.now - round(float(state.filter.loss.step_age_days) / clock.step_days)
    return min(round(float(state.classifier.onset)), state.now - 1)


def evidence(
    state: DiagnosisState, finding: int, second: int | None, has_neighbours: bool, clock: Clock
) -> str:
    """Return what speaks for the main finding, and for a `second` fault if there is one."""
    loss = state.filter.loss
    if finding == HEALTHY:
        reference = "its neighbours and the weather" if has_neighbours else "the weather"
        return f"its current follows {reference}, as it did when it was learnt"
    days = (state.now - onset_step(state, finding, clock)) * clock.step_days
    if finding == DISTURBANCE:
        count = 1 + (np.diff(state.bursts[:, BURST_STEP]) > 1).sum()
        dips = "one short dip" if count == 1 else f"{count} short dips"
        deepest = state.bursts[:, BURST_DEPTH].max()
        return f"{dips} in {_span(days)}, of up to {deepest:.0%} of its margin"
    ago = f"{_span(float(loss.step_age_days))} ago"
    if finding == OBJECT:
        return f"{loss.step:.0%} of its margin went at once, {ago}, and the loss has lasted"

    lost = f"{max(loss.total, 0):.0%} of its margin"
    if loss.worst > NOTABLE_WORST_FACTOR * loss.total:
        lost += f" now, and lately {loss.worst:.0%} or more,"
    parts = [f"it has lost {lost} over about {_span(days)}", *_signs(state.signature())]
    if loss.common_fault_chance > 0.5:
        parts.append("nothing nearby shows that this is the weather")
    if finding == UNEXPLAINED:
        parts.append("no known fault behaves like this")
    if second == OBJECT:
        parts.append(f"a part of it came at once, {ago}, and has lasted")
    return "; ".join(parts)


def why_model_misfits(state: DiagnosisState) -> str:
    """Return how the readings of a section without a finding depart from the model, or ""."""
    if state.noise_ratio > MAX_NOISE_RATIO:
        factor = np.sqrt(state.noise_ratio)
        return f"its readings are {factor:.0f} times as noisy as when it was learnt"
    loss = state.filter.loss
    rise = -float(loss.own + loss.common)
    if rise > MAX_TOTAL_RISE or min(rise, -loss.own) > MAX_OWN_RISE:
        return (
            f"its current has risen by {rise:.0%} of its margin; if it was retuned, list a repair"
        )
    return ""


def why_it_may_fail(state: DiagnosisState) -> str:
    """Return why a section without a finding may fail all the same."""
    loss = state.filter.loss
    if loss.worst > loss.limit / 2:
        return f"it has lately lost {loss.worst:.0%} of its margin, which may be a fault's start"
    return "it has no fault, but its margin is so small that bad weather may take it all"


def _signs(signature: Signature) -> list[str]:
    wet, heat, rough = signature.value
    signs = (
        f"the loss is {'greater' if wet > 0 else 'smaller'} in the wet",
        f"it swings by {heat:.0%} with warmth and the time of day",
        f"it jumps about by {rough:.0%} within hours",
    )
    seen = np.abs(signature.value) > np.maximum(NOTABLE_SIGNATURE, 2 * signature.error)
    found = [sign for sign, shown in zip(signs, seen, strict=True) if shown]
    return found or ["no link to the weather shows, so its speed names it"]


def _span(days: float) -> str:
    count, unit = (max(round(24 * days), 1), "hour") if days < 2 else (round(days), "day")
    return f"{count} {unit}s" if count > 1 else f"{count} {unit}"
