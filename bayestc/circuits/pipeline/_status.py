"""What to tell the engineer about a section now: its state, its remaining life, and any doubt."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayestc.circuits.diagnosis._diagnose import apply_floor
from bayestc.circuits.diagnosis._record import QUIET_DAYS
from bayestc.circuits.forecast._futures import HORIZON_DAYS, RUNS, SOURCES, outlook
from bayestc.circuits.forecast._life import current_fan, remaining_lives
from bayestc.circuits.model._library import CONTAMINATION, DISTURBANCE, HEALTHY, STATES
from bayestc.circuits.pipeline._section import NEVER, Section, Setting, Verdict, Watch
from bayestc.prognostics import LifeDistribution

# Beside the health states, a status can be one of these.
UNCERTAIN, UNMONITORED = "uncertain", "unmonitored"
FAN_QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
# The limits of the check of fit: noise variance against the learnt one, the rise above the
# healthy level in margins (against neighbours, and alone), and the best curve's squared error.
_ROUGH, _RISEN, _RISEN_ALONE, _MISFIT = 5.0, 0.15, 0.3, 4.0
_STALE_DAYS = 1.0

Rain = Mapping[str, Float[np.ndarray, "time"]]


class Prognosis(NamedTuple):
    """A forecast in detail. `fan` holds `FAN_QUANTILES` of the current, and `widths` the width in
    days of the 95 % interval under each source of uncertainty alone."""

    days: Float[np.ndarray, "ahead"]
    fan: Float[np.ndarray, "quantile ahead"]
    widths: dict[str, float]


def standing(watch: Watch, setting: Setting) -> Verdict:
    """Return the last diagnosis, in which a disturbance lasts for a week after its last burst."""
    recent = watch.bursts[:, 0] >= watch.bins.edges[-1] - 1 - setting.clock.steps_in(QUIET_DAYS)
    if not recent.any() or watch.verdict.probs.argmax() != HEALTHY:
        return watch.verdict
    depth, chance = watch.bursts[recent, 1:].max(0)
    probs = (1 - chance) * watch.verdict.probs + chance * np.eye(len(STATES))[DISTURBANCE]
    return watch.verdict._replace(probs=probs, intensity=depth)


def has_failed(section: Section, setting: Setting) -> bool:
    """Return whether the current has fallen below the threshold, and the cause has not gone."""
    watch = section.watch
    if watch is None or watch.failed == NEVER:
        return False
    faulty = standing(watch, setting).probs.argmax() != HEALTHY
    return bool(faulty or watch.last_current < section.threshold)


def lives(
    sections: Sequence[Section], rain: Rain, rain_ahead: Rain, setting: Setting
) -> dict[str, LifeDistribution]:
    """Return the remaining life of each section that is watched or has just been repaired."""
    found, outlooks = {}, {}
    for section in sections:
        if has_failed(section, setting):
            found[section.name] = LifeDistribution(np.zeros(RUNS))
        elif section.watch is not None:
            ahead = rain_ahead.get(section.area, np.zeros(0))
            outlooks[section.name] = outlook(section, rain[section.area], ahead, setting)
        elif section.draws is not None and not section.doubt:
            found[section.name] = LifeDistribution(np.full(RUNS, np.inf))
    simulated = remaining_lives(list(outlooks.values()), setting.seed, setting.precision)
    return found | dict(zip(outlooks, simulated, strict=True))


def prognosis(
    section: Section, life: LifeDistribution, rain: Rain, rain_ahead: Rain, setting: Setting
) -> Prognosis:
    assert section.watch is not None
    arguments = section, rain[section.area], rain_ahead.get(section.area, np.zeros(0)), setting
    finite = life.samples[np.isfinite(life.samples)]
    reach = 1.15 * np.quantile(finite, 0.99) if life.median < np.inf else 60.0
    days = np.linspace(0, np.clip(reach, 1, HORIZON_DAYS), 150)
    fan = current_fan(outlook(*arguments), days, FAN_QUANTILES, setting.seed)
    widths = {}
    if life.median < np.inf:
        outlooks = [outlook(*arguments, [source]) for source in SOURCES]
        alone = remaining_lives(outlooks, setting.seed, setting.precision)
        for source, (low, high) in zip(SOURCES, (each.interval() for each in alone), strict=True):
            widths[source] = 0.0 if low == high else high - low
    level = section.watch.level
    return Prognosis(days, level + fan * (level - section.threshold), widths)


def status_row(
    section: Section, life: LifeDistribution | None, now: int, risk: float, setting: Setting
) -> dict[str, Any]:
    clock, watch = setting.clock, section.watch
    time, failed = clock.times(now - 1)[0], has_failed(section, setting)
    row: dict[str, Any] = {"section": section.name, "time": time, "state": UNMONITORED}
    if watch is None:
        task = "learning" if section.draws is None else "repaired; learning its new level"
        row["note"] = section.doubt or f"{task} until {clock.times(section.due)[0]:%Y-%m-%d}"
    if life is None:
        return row

    verdict = standing(watch, setting) if watch else Verdict()
    floor = setting.library.detection.probability_floor
    probs = apply_floor(verdict.probs, floor)
    state, (low, high), wait = int(probs.argmax()), life.interval(), life.repair_by(risk)
    row |= {"state": STATES[state], "probability": probs[state], "intensity": verdict.intensity}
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
    if doubt:
        row |= {"state": UNCERTAIN, "probability": np.nan}
        remarks = [doubt] if state == HEALTHY else [doubt, f"it looks like {spoken}"]
    elif now - 1 - watch.last_read > clock.steps_in(_STALE_DAYS):
        remarks = [_silence(watch, setting)]
    if watch.misfit > _MISFIT and state != HEALTHY and not failed:
        remarks.append(
            "its decline follows no curve of the fault library, so the forecast is rough"
        )
    # A section in doubt is not promised a long life.
    promised = doubt and life.median == np.inf
    if section.shunting and section.shunting.probability > 0.5:
        remarks += [f"it also looks like {spoken}"] * (state != HEALTHY and not doubt)
        row |= {"state": CONTAMINATION, "probability": min(section.shunting.probability, 1 - floor)}
    return row | ({} if promised else forecast) | {"note": "; ".join(remarks)}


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
    today = watch.bins.edges[1:] > now - setting.clock.steps_in(1)
    counts = watch.bins.counts[today].sum(0)
    own, *others = watch.bins.sums[today].sum(0) / np.where(counts > 0, counts, np.nan)
    reference = np.fmax(*others)
    if own > _RISEN_ALONE or (own > _RISEN and own - reference > _RISEN):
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
    status = pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(numbers, float))
    for name in dates:
        status[name] = pd.to_datetime(status[name], utc=True)
    status["note"] = status["note"].astype("str").fillna("")
    concern = status["state"].map({UNCERTAIN: 1, UNMONITORED: 2, "healthy": 3}).fillna(0)
    life = [status[name].fillna(np.inf) for name in ("rul_low_days", "rul_days")]
    loss = -status["intensity"].where(concern == 0, 0).round(3)
    # Contamination comes first, because it can hide a train.
    order = np.lexsort(
        [status["section"].to_numpy(str), loss, concern, *life, status["state"] != CONTAMINATION]
    )
    return status.iloc[order].reset_index(drop=True)
