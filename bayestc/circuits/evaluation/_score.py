"""Judging one section's alarms against its cases. Times are as in `_timeline`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from bayestc.circuits.data._clock import DAY_MS
from bayestc.circuits.evaluation._rules import METHODS, Rules
from bayestc.circuits.evaluation._timeline import (
    Levels,
    SectionLog,
    first_after,
    learn_levels,
    smooth,
    stretches,
)

WARNED, LATE, MISSED = "warned", "late", "missed"
NOTICED, UNNOTICED, NOT_SCORED = "noticed", "unnoticed", "not_scored"
# A recorded onset may be this much too late, as `calibrate` also allows.
ONSET_ERROR_DAYS = 5.0
# Records often give only the day, so times that are this close are not said to disagree.
_SAME_DAY_MS = DAY_MS
# A plot shows at least this long before a failure, and these shares of that span either side.
_PLOT_DAYS, _PLOT_BEFORE, _PLOT_AFTER = 35.0, 0.25, 0.08


class Signal(NamedTuple):
    """Where a method is in alarm, where it could have been, and its alarms as ranges of steps."""

    on: Bool[np.ndarray, "time"]
    watching: Bool[np.ndarray, "time"]
    alarms: list[slice]


class Section(NamedTuple):
    """All that is known of a section. `named` indexes `states`, and is -1 where unmonitored."""

    log: SectionLog
    times: Float[np.ndarray, "time"]
    cases: pd.DataFrame
    listed: Sequence[float]
    repairs: Sequence[float]
    levels: Levels
    smoothed: Float[np.ndarray, "time"]
    named: Int[np.ndarray, "time"]
    states: Sequence[str]
    signals: dict[str, Signal]
    rules: Rules


class SoundTime(NamedTuple):
    """One method's false alarms on a section, with the time in which it could raise them."""

    false_alarms: list[dict[str, Any]]
    days: float
    days_in_alarm: float
    ended_by_repair: int


def assemble(
    log: SectionLog,
    cases: pd.DataFrame,
    listed: Sequence[float],
    assumed: Sequence[float],
    named: Int[np.ndarray, "time"],
    states: Sequence[str],
    rules: Rules,
) -> Section:
    """Return a section with both methods' alarms. State 0 is healthy."""
    repairs = sorted([*listed, *assumed])
    levels, smoothed = learn_levels(log, repairs), smooth(log, repairs, rules.plain_hours)
    limit, parts = log.threshold + rules.plain_share * levels.margin, stretches(log, repairs)
    signals = {}
    for method, on, able in (
        ("monitor", named > 0, named >= 0),
        ("plain", smoothed < limit, ~np.isnan(limit)),
    ):
        watching = able & ~levels.settling
        alarms = join_spells(on & watching, parts, log.clock.steps_in(rules.clear_days))
        signals[method] = Signal(on & watching, watching, alarms)
    return Section(
        log=log,
        times=log.times,
        cases=cases,
        listed=listed,
        repairs=repairs,
        levels=levels,
        smoothed=smoothed,
        named=named,
        states=states,
        signals=signals,
        rules=rules,
    )


def join_spells(on: Bool[np.ndarray, "time"], parts: Sequence[slice], quiet: int) -> list[slice]:
    """Return the alarms. One lasts until it has been off for `quiet` steps, or its part ends."""
    alarms = []
    for part in parts:
        steps = part.start + np.flatnonzero(on[part])
        groups = np.split(steps, np.flatnonzero(np.diff(steps) > quiet) + 1)
        alarms += [slice(int(group[0]), int(group[-1]) + 1) for group in groups if len(group)]
    return alarms


def standing(section: Section, signal: Signal, time: float) -> slice | None:
    """Return the steps before `time` of the alarm that had risen and not cleared by then."""
    now = int(np.searchsorted(section.times, time))
    earlier = [alarm for alarm in signal.alarms if alarm.start < now]
    if not earlier:
        return None
    alarm = earlier[-1]
    cleared = now - alarm.stop >= section.log.clock.steps_in(section.rules.clear_days)
    if cleared or first_after(section.repairs, section.times[alarm.start]) < time:
        return None
    return slice(alarm.start, now)


def score_case(section: Section, case: Any) -> dict[str, Any]:
    """Return a listed case's row of results."""
    repair = _cure(section, case)
    row: dict[str, Any] = {"case": case.case}
    if repair <= section.times[-1]:
        row |= {"repair": repair, "repair_assumed": repair not in section.listed}
    if reason := why_unscored(section, case):
        return row | {f"{p}outcome": NOT_SCORED for p in METHODS.values()} | {"note": reason}

    failed = not np.isnan(case.failure)
    for method, prefix in METHODS.items():
        signal = section.signals[method]
        found, steps = (_warning if failed else _notice)(section, signal, case)
        row |= {prefix + name: value for name, value in found.items()}
        if method == "monitor" and steps is not None:
            row["named"] = _named(section, steps)
            if case.kind in section.states[1:]:
                row["named_rightly"] = row["named"] == case.kind
    return row | {"note": "; ".join(_remarks(section, case, row) if failed else [])}


def why_unscored(section: Section, case: Any) -> str:
    """Return why neither method can be judged on a case, or ""."""
    times, read = section.times, ~np.isnan(section.log.current)
    if np.isnan(case.failure):
        if np.isnan(case.onset):
            return "it has neither an onset nor a failure, so no alarm of its section is judged"
        if not (_during(section, case) & read & ~section.levels.learning).any():
            return "the log has no reading of this fault after the learning period"
        return ""
    if case.failure <= times[0]:
        return "it failed before the log begins"
    if case.failure > times[-1] + section.log.clock.step:
        return "it failed after the log ends"
    now = int(np.searchsorted(times, case.failure))
    if not read[max(now - section.log.clock.steps_in(section.rules.clear_days), 0) : now].any():
        return f"the log has no reading in the {section.rules.clear_days:g} days before it"
    if section.levels.learning[now - 1]:
        return "it failed within the learning period"
    own = section.cases["failure"][section.cases["case"] >= 0]
    last = own[(own > times[0]) & (own < case.failure)].max()
    if not np.isnan(last) and first_after(section.repairs, last) >= case.failure:
        return f"no repair is listed or seen since its failure of {_day(last)}"
    return ""


def _cure(section: Section, case: Any) -> float:
    """Return the repair that ended a case, or `inf`."""
    return first_after(section.repairs, case.onset if np.isnan(case.failure) else case.failure)


def _during(section: Section, case: Any) -> Bool[np.ndarray, "time"]:
    """Return the steps at which the records say that a case's fault was there."""
    times = section.times
    if np.isnan(case.onset) and np.isnan(case.failure):
        return np.ones(len(times), bool)
    if case.failure <= times[0]:
        return np.zeros(len(times), bool)
    start = case.failure if np.isnan(case.onset) else case.onset - ONSET_ERROR_DAYS * DAY_MS
    return (times >= start) & (times <= _cure(section, case))


def _since_onset(section: Section, signal: Signal, case: Any, alarm: slice) -> slice | None:
    """Return an alarm, without its start if that is too early to be due to the case's fault."""
    if not section.times[alarm.start] < case.onset - ONSET_ERROR_DAYS * DAY_MS:
        return alarm
    later = np.flatnonzero(signal.on[alarm] & (section.times[alarm] >= case.onset))
    return slice(alarm.start + int(later[0]), alarm.stop) if len(later) else None


def _first_alarm(section: Section, signal: Signal, case: Any) -> slice | None:
    """Return the steps from the first alarm on a fault with an onset until it fails or is cured."""
    during = np.flatnonzero(_during(section, case) & ~(section.times >= case.failure))
    if np.isnan(case.onset) or not len(during):
        return None
    for alarm in signal.alarms:
        if alarm.stop > during[0] and alarm.start <= during[-1]:
            since = _since_onset(section, signal, case, alarm)
            if since is not None and since.start <= during[-1]:
                return slice(since.start, int(during[-1]) + 1)
    return None


def _delay(section: Section, first: slice | None, case: Any) -> float:
    return np.nan if first is None else max(section.times[first.start] - case.onset, 0) / DAY_MS


def _warning(section: Section, signal: Signal, case: Any) -> tuple[dict[str, Any], slice | None]:
    """Return how a method did on a failure, and the steps of its warning."""
    found = {"delay_days": _delay(section, _first_alarm(section, signal, case), case)}
    alarm = standing(section, signal, case.failure)
    steps = alarm and _since_onset(section, signal, case, alarm)
    if steps is None:
        return found | {"outcome": MISSED, "warning_days": 0.0}, None
    days = (case.failure - section.times[steps.start]) / DAY_MS
    return found | {
        "outcome": WARNED if days >= section.rules.notice_days else LATE,
        "alarm": section.times[steps.start],
        "warning_days": days,
        "alarm_share": signal.on[steps].mean(),
    }, steps


def _notice(section: Section, signal: Signal, case: Any) -> tuple[dict[str, Any], slice | None]:
    """Return how a method did on a fault that never failed, and the steps since its alarm."""
    if (steps := _first_alarm(section, signal, case)) is None:
        return {"outcome": UNNOTICED}, None
    return {
        "outcome": NOTICED,
        "alarm": section.times[steps.start],
        "alarm_share": signal.on[steps].mean(),
        "delay_days": _delay(section, steps, case),
    }, steps


def _named(section: Section, steps: slice) -> str:
    """Return the fault that the monitor named most often."""
    named = section.named[steps]
    return section.states[int(np.bincount(named[named > 0]).argmax())]


def _remarks(section: Section, case: Any, row: dict[str, Any]) -> list[str]:
    """Return what a reader should know before trusting a failure's row."""
    times, failure, remarks = section.times, case.failure, []
    last = int(np.searchsorted(times, failure)) - 1
    repaired = max((repair for repair in section.repairs if repair < failure), default=-np.inf)
    if failure - repaired < _SAME_DAY_MS:
        remarks.append("a repair is listed just before it; if that came after, correct its time")
    elif section.levels.settling[last]:
        remarks.append("its level was still being learnt after a repair")
    elif not section.signals["monitor"].watching[last]:
        remarks.append("the monitor had not been able to learn this section")
    elif row["outcome"] == MISSED and not np.isnan(row["delay_days"]):
        remarks.append("the monitor had raised an alarm on this fault, but it had cleared")

    below = times[(section.log.current < section.log.threshold) & (times > repaired)]
    if not (np.abs(below - failure) <= _SAME_DAY_MS).any():
        remarks.append("the current is not below the threshold within a day of it")
    since = np.fmin(row.get("alarm", np.nan), row.get("plain_alarm", np.nan))
    if len(early := below[(below >= since) & (below < failure - _SAME_DAY_MS)]):
        remarks.append(f"the current was already below the threshold on {_day(early[0])}")
    return remarks


def sound_time(section: Section, method: str) -> SoundTime:
    """Return the alarms that no case explains, and the time in which the section was sound."""
    signal, times, log = section.signals[method], section.times, section.log
    faulty, explained = np.zeros(len(times), bool), np.zeros(len(times), bool)
    end = times[-1] + log.clock.step
    for case in section.cases.itertuples():
        faulty |= _during(section, case)
        # With no onset on record, the fault is as old as the earlier of the two alarms that run
        # into its failure, so that both methods are judged on the same time.
        if np.isnan(case.onset) and not np.isnan(case.failure):
            for either in section.signals.values():
                explained[standing(section, either, min(case.failure, end)) or slice(0)] = True
    # Someone found something to repair, so an alarm that stood until then is not known to be false.
    ended_by_repair = 0
    for repair in section.listed:
        alarm = standing(section, signal, repair) if repair <= end else None
        if alarm and not (faulty | explained)[alarm].any():
            explained[alarm], ended_by_repair = True, ended_by_repair + 1

    judged = signal.watching & ~faulty & ~explained
    last = standing(section, signal, end)
    rows, left = [], (log.current - log.threshold) / section.levels.margin
    for alarm in signal.alarms:
        if judged[alarm.start]:
            steps = slice(alarm.start, alarm.start + int(judged[alarm].cumprod().sum()))
            rows.append(
                {
                    "method": method,
                    "start": times[steps.start],
                    "end": times[steps.stop - 1],
                    "days": (steps.stop - steps.start) * log.clock.step_days,
                    "named": _named(section, steps) if method == "monitor" else "",
                    "least_margin": np.fmin.reduce(left[steps]),
                    "standing": last is not None and last.start == alarm.start,
                }
            )
    sound = judged & ~np.isnan(log.current)
    days, in_alarm = (float(x.sum() * log.clock.step_days) for x in (sound, sound & signal.on))
    return SoundTime(rows, days, in_alarm, ended_by_repair)


def trace(section: Section, case: Any, row: dict[str, Any]) -> pd.DataFrame:
    """Return what the plot of a failure shows, with time as the index."""
    marks = [case.onset, row.get("alarm", np.nan), row.get("plain_alarm", np.nan)]
    span = case.failure - np.nanmin([*marks, case.failure - _PLOT_DAYS * DAY_MS])
    ends = case.failure + span * np.array([-1 - _PLOT_BEFORE, _PLOT_AFTER])
    shown, log = slice(*np.searchsorted(section.times, ends)), section.log
    limit = log.threshold + section.rules.plain_share * section.levels.margin
    columns = {
        "current": log.current,
        "smoothed": section.smoothed,
        "limit": np.where(section.levels.settling, np.nan, limit),
    } | {method: signal.on for method, signal in section.signals.items()}
    index = log.clock.times(np.arange(shown.start, shown.stop))
    frame = pd.DataFrame({name: values[shown] for name, values in columns.items()}, index)
    return frame.assign(threshold=log.threshold)


def _day(time: float) -> str:
    return f"{pd.Timestamp(time, unit='ms'):%Y-%m-%d}"
