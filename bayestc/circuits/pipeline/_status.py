"""What to tell the engineer about a section now: its state, its remaining life, and any doubt."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayestc.circuits.diagnosis._naming import Findings, apply_floor
from bayestc.circuits.model._curves import NAMES
from bayestc.circuits.model._library import CONTAMINATION, HEALTHY, OBJECT, STATES
from bayestc.circuits.pipeline._evidence import evidence, onset_step
from bayestc.circuits.pipeline._record import QUIET_DAYS, standing
from bayestc.circuits.pipeline._section import NEVER, Section, Setting, Watch
from bayestc.prognostics import LifeDistribution

# Beside the health states, a status can be one of these.
UNCERTAIN, UNMONITORED = "uncertain", "unmonitored"
# The limits of the check of fit: noise variance against the learnt one, and the rise above the
# healthy level in margins, against neighbours and together with them.
_ROUGH, _RISEN, _RISEN_ALONE = 5.0, 0.15, 0.3
_STALE_DAYS = 1.0


def status_row(
    section: Section, life: LifeDistribution | None, now: int, risk: float, setting: Setting
) -> dict[str, Any]:
    clock, watch = setting.clock, section.watch
    time = clock.times(now - 1)[0]
    row: dict[str, Any] = {"section": section.name, "time": time, "state": UNMONITORED}
    if watch is None:
        task = "learning" if section.draws is None else "repaired; learning its new level"
        row["note"] = section.doubt or f"{task} until {clock.times(section.due)[0]:%Y-%m-%d}"
    if life is None:
        return row

    found = standing(watch, setting) if watch else Findings()
    floor = setting.library.detection.probability_floor
    probs = apply_floor(found.probs, floor)
    state, (low, high), wait = main_state(probs), life.interval(), life.repair_by(risk)
    row |= {"state": STATES[state], "probability": probs[state], "intensity": found.intensity}
    forecast = {
        "rul_days": life.median,
        "rul_low_days": low,
        "rul_high_days": high,
        "p_fail_30d": float(life.cdf(30)),
        "repair_by": (time + pd.Timedelta(days=wait)).round("s") if wait < np.inf else pd.NaT,
    }
    if watch is None:
        return row | forecast

    row["failed_at"] = clock.times(watch.failed)[0] if watch.failed != NEVER else pd.NaT
    spoken = STATES[state].replace("_", " ")
    doubt, remarks = section.doubt or _doubt(watch, now, state, setting), []
    if state == HEALTHY and min(low, wait) < np.inf:
        doubt = doubt or _unsafe(watch)
    other = _second_state(found, state)
    row["other_state"] = "" if other is None else STATES[other]
    if state != HEALTHY or not doubt:
        row["evidence"] = evidence(section, state, other, setting)
    if state != HEALTHY:
        row["onset"] = clock.times(onset_step(watch, state, setting))[0]
    if doubt:
        row |= {"state": UNCERTAIN, "probability": np.nan}
        remarks = [doubt] if state == HEALTHY else [doubt, f"it looks like {spoken}"]
    elif now - 1 - watch.last_read > clock.steps_in(_STALE_DAYS):
        remarks = [_silence(watch, setting)]
    # A section in doubt is not promised a long life.
    promised = doubt and min(low, wait) == np.inf
    if section.shunting and section.shunting.probability > 0.5:
        remarks += [f"it also looks like {spoken}"] * (state != HEALTHY and not doubt)
        row |= {
            "state": CONTAMINATION,
            "probability": min(section.shunting.probability, 1 - floor),
            "other_state": STATES[state] if state != HEALTHY else "",
            "evidence": "more current than usual reaches its relay under every train",
        }
    return row | ({} if promised else forecast) | {"note": "; ".join(remarks)}


def main_state(probs: np.ndarray) -> int:
    """Return the likeliest fault, unless the section is more likely sound than not."""
    return HEALTHY if probs[HEALTHY] >= 0.5 else 1 + int(probs[1:].argmax())


def _second_state(found: Findings, state: int) -> int | None:
    if state in NAMES and found.presence[OBJECT] > 0.5:
        return OBJECT
    if state == OBJECT and found.presence[NAMES].sum() > 0.5:
        return NAMES[found.presence[NAMES].argmax()]
    return None


def _unsafe(watch: Watch) -> str:
    """Return why a section without a finding may fail all the same."""
    loss = watch.carry.loss
    if loss.worst > loss.limit / 2:
        return f"it has lately lost {loss.worst:.0%} of its margin, which may be a fault's start"
    return "it has no fault, but its margin is so small that bad weather may take it all"


def _doubt(watch: Watch, now: int, state: int, setting: Setting) -> str:
    """Return how the readings since learning depart from the model, or ""."""
    if state != HEALTHY:
        return ""
    if now - 1 - watch.last_read > setting.clock.steps_in(QUIET_DAYS):
        return _silence(watch, setting)
    if watch.roughness > _ROUGH:
        return (
            f"its readings are {np.sqrt(watch.roughness):.0f} times as noisy as when it was learnt"
        )
    loss = watch.carry.loss
    own = -float(loss.own + loss.common)
    if own > _RISEN_ALONE or min(own, -loss.own) > _RISEN:
        return f"its current has risen by {own:.0%} of its margin; if it was retuned, list a repair"
    return ""


def _silence(watch: Watch, setting: Setting) -> str:
    return f"no usable reading since {setting.clock.times(watch.last_read)[0]:%Y-%m-%d %H:%M}"


def rank(rows: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Return the status table, most urgent first."""
    numbers = [
        "probability",
        "intensity",
        "rul_days",
        "rul_low_days",
        "rul_high_days",
        "p_fail_30d",
    ]
    dates = ["repair_by", "failed_at"]
    columns = ["section", "time", "state", *numbers, *dates, "previous_state", "note"]
    columns += ["other_state", "onset", "evidence"]
    status = pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(numbers, float))
    for name in [*dates, "onset"]:
        status[name] = pd.to_datetime(status[name], utc=True)
    for name in ("note", "other_state", "evidence"):
        status[name] = status[name].astype(object).fillna("").astype("str")
    concern = status["state"].map({UNCERTAIN: 1, UNMONITORED: 2, "healthy": 3}).fillna(0)
    life = [status[name].fillna(np.inf) for name in ("rul_low_days", "rul_days")]
    loss = -status["intensity"].where(concern == 0, 0).round(3)
    # Contamination comes first, because it can hide a train.
    order = np.lexsort(
        [status["section"].to_numpy(str), loss, concern, *life, status["state"] != CONTAMINATION]
    )
    return status.iloc[order].reset_index(drop=True)
