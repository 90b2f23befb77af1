"""`status.csv`: each section's state, its remaining life, and any reason to distrust them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayestc.circuits._constants import HELD_BACK_LOSS, LATE_DAYS, LONGEST_TRAIN_STEPS, STALE_DAYS
from bayestc.circuits.data import DISCARDED, Clock, Dropouts, held_back
from bayestc.circuits.diagnosis import (
    NEVER,
    DiagnosisState,
    Findings,
    apply_floor,
    evidence,
    onset_step,
    why_it_may_fail,
    why_model_misfits,
)
from bayestc.circuits.model import CONTAMINATION, GRADUAL_FINDINGS, HEALTHY, OBJECT, STATES
from bayestc.circuits.pipeline.state import RunSettings, SectionState
from bayestc.circuits.thesis import ThesisDiagnosis
from bayestc.prognostics import LifeDistribution

# Beside the health states, a status can be one of these.
UNCERTAIN, UNMONITORED = "uncertain", "unmonitored"
_NUMBERS = ("probability", "intensity", "rul_days", "rul_low_days", "rul_high_days", "p_fail_30d")
_COLUMNS = (
    "section",
    "time",
    "state",
    *_NUMBERS,
    "repair_by",
    "failed_at",
    "previous_state",
    "note",
    "other_state",
    "onset",
    "evidence",
)


class _Words(NamedTuple):
    """What a diagnosis has to say of a finding.

    Attributes:
        misfit, warning: If it is `healthy`: why the model does not fit, or "", and why the section
            may fail all the same.
    """

    state: DiagnosisState | ThesisDiagnosis
    evidence: str
    onset_step: int
    misfit: str
    warning: str


class LogDoubts(NamedTuple):
    """What a section's log leaves open.

    Attributes:
        serious: Why it is no evidence of health, or "".
        remark: What is worth knowing, though the section may be healthy.
    """

    serious: str
    remark: str


def log_doubts(
    section: SectionState,
    dropouts: Dropouts,
    past_rain: Float[np.ndarray, "past"],
    now: int,
    stalled: bool,
    clock: Clock,
) -> LogDoubts:
    """Return what is wrong with a section's latest readings. The whole log may have `stalled`."""
    sampling, reasons = section.sampling, []
    if section.followed:
        last_read = section.followed[0].last_read_step
    else:
        read = np.flatnonzero(~np.isnan(section.recent_currents))
        last_read = now - 1 - len(section.recent_currents) + int(np.r_[0, read + 1][-1])
        if len(read) and section.recent_currents[read[-1]] < section.threshold:
            reasons.append("its current is below its threshold, although it was repaired")
    discarded = sampling.discarded_steps > LONGEST_TRAIN_STEPS
    silent = now - 1 - last_read > max(clock.steps_in(STALE_DAYS), LONGEST_TRAIN_STEPS)
    if discarded or silent or stalled:
        since = f"no usable reading since {clock.times(last_read)[0]:%Y-%m-%d %H:%M}"
        reasons.append(f"{since}: {DISCARDED[sampling.cause]}" if discarded else since)
    times, values = held_back(sampling, clock, now)
    least = section.level - HELD_BACK_LOSS * (section.level - section.threshold)
    if len(values) and np.median(values) < least:
        date = pd.Timestamp(times[0], unit="ms")
        reasons.append(f"its readings dated {date:%Y-%m-%d} are low, but that date is in doubt")
    remarks: list[str] = []
    if dropouts.remark:
        (reasons if dropouts.unlike_trains else remarks).append(dropouts.remark)
    if not section.references[:2].any() and np.isnan(past_rain[-clock.steps_in(LATE_DAYS) :]).all():
        remarks.append("it has no neighbour and its gauge has stopped, so a loss may pass for rain")
    return LogDoubts(serious="; ".join(reasons), remark="; ".join(remarks))


def status_row(
    section: SectionState,
    life: LifeDistribution | None,
    doubts: LogDoubts,
    now: int,
    risk: float,
    settings: RunSettings,
) -> dict[str, Any]:
    """Return a section's row at step count `now`, without the columns that do not apply."""
    clock = settings.clock
    time = clock.times(now - 1)[0]
    row: dict[str, Any] = {
        "section": section.name,
        "time": time,
        "state": UNMONITORED,
        "previous_state": section.reported_state,
    }
    if not section.followed:
        task = "repaired; learning its new level" if section.has_parameters else "learning"
        until = clock.times(section.learning_end_step)[0]
        row["note"] = section.learning_problem or f"{task} until {until:%Y-%m-%d}"
    if life is None:
        return row

    by_draw = section.findings_by_draw(clock) if section.followed else None
    found = Findings(*(values.mean(0) for values in by_draw)) if by_draw else Findings()
    floor = settings.probability_floor
    probs = apply_floor(found.probs, floor)
    finding, (low, high), wait = _main_finding(probs), life.interval(), life.repair_by(risk)
    row |= {"state": STATES[finding], "probability": probs[finding], "intensity": found.intensity}
    forecast = {
        "rul_days": life.median,
        "rul_low_days": low,
        "rul_high_days": high,
        "p_fail_30d": float(life.cdf(30)),
        "repair_by": (time + pd.Timedelta(days=wait)).round("s") if wait < np.inf else pd.NaT,
    }
    if by_draw is None and doubts.serious:
        return row | {"state": UNCERTAIN, "probability": np.nan, "note": doubts.serious}
    if by_draw is None:
        return row | forecast

    faulty, may_fail, second = finding != HEALTHY, min(low, wait) < np.inf, _second(found, finding)
    if section.thesis:
        words = _thesis_words(section.thesis, finding, clock)
    else:
        words = _words(section, by_draw, finding, second, clock)
    state, why_uncertain = words.state, section.learning_problem
    if not faulty:
        warning = words.warning if may_fail else ""
        why_uncertain = why_uncertain or doubts.serious or words.misfit or warning
    # A section whose state is uncertain is not promised a long life.
    lacks_life = section.thesis and section.thesis.lacks_life(section.threshold, clock)
    if may_fail or not (why_uncertain or lacks_life):
        row |= forecast
    row["failed_at"] = pd.NaT if state.failed_step == NEVER else clock.times(state.failed_step)[0]
    row["other_state"] = "" if second is None else STATES[second]
    if faulty or not why_uncertain:
        row["evidence"] = words.evidence
    if faulty:
        row["onset"] = clock.times(words.onset_step)[0]

    remarks, spoken = [], STATES[finding].replace("_", " ")
    if why_uncertain:
        row |= {"state": UNCERTAIN, "probability": np.nan}
        remarks = [why_uncertain, f"it looks like {spoken}"] if faulty else [why_uncertain]
    remarks += [doubt for doubt in doubts if doubt not in ("", why_uncertain)]
    if section.contamination and section.contamination.probability > 0.5:
        if faulty and not why_uncertain:
            remarks.append(f"it also looks like {spoken}")
        row |= {
            "state": CONTAMINATION,
            "probability": min(section.contamination.probability, 1 - floor),
            "other_state": STATES[finding] if faulty else "",
            "evidence": "more current than usual reaches its relay under every train",
        }
    return row | {"note": "; ".join(remarks)}


def status_table(rows: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Return the rows as a table, most urgent first."""
    status = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(dict.fromkeys(_NUMBERS, float))
    for name in ("repair_by", "failed_at", "onset"):
        status[name] = pd.to_datetime(status[name], utc=True)
    for name in ("note", "other_state", "evidence"):
        status[name] = status[name].astype(object).fillna("").astype("str")
    concern = status["state"].map({UNCERTAIN: 1, UNMONITORED: 2, "healthy": 3}).fillna(0)
    life = [status[name].fillna(np.inf) for name in ("rul_low_days", "rul_days")]
    loss = -status["intensity"].where(concern == 0, 0).round(3)
    # The last key counts most. Contamination comes first, because it can hide a train.
    order = np.lexsort(
        [status["section"].to_numpy(str), loss, concern, *life, status["state"] != CONTAMINATION]
    )
    return status.iloc[order].reset_index(drop=True)


def _words(
    section: SectionState, by_draw: Findings, finding: int, second: int | None, clock: Clock
) -> _Words:
    """Return the words of the draw that is surest of the fault, or least sure of health."""
    sure = by_draw.probs[:, finding]
    state = section.diagnoses[sure.argmin() if finding == HEALTHY else sure.argmax()]
    misfits = [why_model_misfits(each) for each in section.diagnoses]
    return _Words(
        state=state,
        evidence=evidence(state, finding, second, bool(section.references[:2].any()), clock),
        onset_step=NEVER if finding == HEALTHY else onset_step(state, finding, clock),
        misfit=next(filter(None, misfits)) if 2 * misfits.count("") <= len(misfits) else "",
        warning=why_it_may_fail(state),
    )


def _thesis_words(state: ThesisDiagnosis, finding: int, clock: Clock) -> _Words:
    return _Words(
        state=state,
        evidence=state.evidence(finding),
        onset_step=state.onset_step(finding),
        misfit=state.why_not_healthy(),
        warning=state.why_it_may_fail(clock),
    )


def _main_finding(probs: Float[np.ndarray, "state"]) -> int:
    """Return the likeliest fault, unless the section is more likely sound than not."""
    return HEALTHY if probs[HEALTHY] >= 0.5 else 1 + int(probs[1:].argmax())


def _second(found: Findings, main: int) -> int | None:
    """Return an object beside a gradual fault, or a gradual fault beside an object."""
    gradual = found.presence[GRADUAL_FINDINGS]
    if main in GRADUAL_FINDINGS and found.presence[OBJECT] > 0.5:
        return OBJECT
    if main == OBJECT and gradual.sum() > 0.5:
        return GRADUAL_FINDINGS[gradual.argmax()]
    return None
