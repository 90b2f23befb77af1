"""When a section's loss began, and what speaks for its finding, in an engineer's words."""

import jax
import numpy as np

from bayestc.circuits.diagnosis._signature import read_signature
from bayestc.circuits.model._library import DISTURBANCE, HEALTHY, OBJECT, UNEXPLAINED
from bayestc.circuits.pipeline._group import as_stored
from bayestc.circuits.pipeline._section import Section, Setting, Watch

# A sensitivity to wetness, to heat, and a roughness are mentioned above these values, and above
# twice their errors.
_NOTABLE = np.array([0.4, 0.03, 0.03])

_read_signature = jax.jit(read_signature)


def onset_step(watch: Watch, state: int, setting: Setting) -> int:
    """Return the step at which the fault began. For a gradual one it is its curve's estimate."""
    if state == DISTURBANCE:
        return int(watch.bursts[0, 0])
    if state == OBJECT:
        return watch.now - round(float(watch.carry.loss.step_days) / setting.clock.step_days)
    return min(round(float(watch.naming.onset)), watch.now - 1)


def evidence(section: Section, state: int, other: int | None, setting: Setting) -> str:
    watch = section.watch
    assert watch is not None
    loss, neighbours = watch.carry.loss, section.references[:2].any()
    if state == HEALTHY:
        reference = "its neighbours and the weather" if neighbours else "the weather"
        return f"its current follows {reference}, as it did when it was learnt"
    days = (watch.now - onset_step(watch, state, setting)) * setting.clock.step_days
    if state == DISTURBANCE:
        count = 1 + (np.diff(watch.bursts[:, 0]) > 1).sum()
        dips = "one short dip" if count == 1 else f"{count} short dips"
        return f"{dips} in {_span(days)}, of up to {watch.bursts[:, 1].max():.0%} of its margin"
    ago = f"{_span(float(loss.step_days))} ago"
    if state == OBJECT:
        return f"{loss.step:.0%} of its margin went at once, {ago}, and the loss has lasted"

    lost = f"{max(loss.total, 0):.0%} of its margin"
    if loss.worst > 1.5 * loss.total:
        lost += f" now, and lately {loss.worst:.0%} or more,"
    parts = [f"it has lost {lost} over about {_span(days)}", *_signs(watch)]
    parts += ["nothing nearby shows that this is the weather"] * bool(loss.shared > 0.5)
    parts += ["no known fault behaves like this"] * (state == UNEXPLAINED)
    return "; ".join(
        parts + [f"a part of it came at once, {ago}, and has lasted"] * (other == OBJECT)
    )


def _signs(watch: Watch) -> list[str]:
    signature = as_stored(_read_signature(*as_stored((watch.carry.moments, watch.carry.loss))))
    wet, heat, rough = signature.value
    signs = (
        f"the loss is {'greater' if wet > 0 else 'smaller'} in the wet",
        f"it swings by {heat:.0%} with warmth and the time of day",
        f"it jumps about by {rough:.0%} within hours",
    )
    seen = np.abs(signature.value) > np.maximum(_NOTABLE, 2 * signature.error)
    found = [sign for sign, shown in zip(signs, seen, strict=True) if shown]
    return found or ["no link to the weather shows, so its speed names it"]


def _span(days: float) -> str:
    count, unit = (max(round(24 * days), 1), "hour") if days < 2 else (round(days), "day")
    return f"{count} {unit}{'s' * (count > 1)}"
