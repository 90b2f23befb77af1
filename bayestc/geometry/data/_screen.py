"""What a recording car's clock, logger or export did to a table, and not the track."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from bayestc import InputError
from bayestc.geometry._constants import (
    FEWEST_SEGMENTS_A_DAY,
    FROZEN_CHANCE,
    LONG_GAP_FACTOR,
    MISTYPED_DAYS,
    MISTYPED_ROWS,
    PASSING_STEP_SHARE,
    UNIT_STEP_FACTOR,
)
from bayestc.geometry.data._history import Readings, TrackHistory
from bayestc.geometry.data._keys import DAY_MS, Keys, segment_of, starts_segment, time_of, to_times
from bayestc.tables import Table, future_rows, listed, stray_rows


def misdated(
    table: Table, names: pd.Series, time_ms: Int[np.ndarray, "row"], open_ended: bool
) -> Bool[np.ndarray, "row"]:
    """Return which rows are dated by a restarted clock or, if `open_ended`, in the future.

    Raises:
        InputError: If the lives would count from a row that lies alone long after the rest.
    """
    known = time_ms != pd.NaT.value
    few = min(MISTYPED_ROWS, (names.nunique() - 1) // 2)
    # `Table` has left out 1970 and its like. A whole run may really be of 2000-01-01.
    order = np.argsort(time_ms, kind="stable")
    restarted = stray_rows(time_ms[order], before=False, after=False)[np.argsort(order)]
    wrong = restarted & (restarted.sum() <= few)
    if open_ended:
        wrong |= future_rows(time_ms)
    if wrong.any():
        table.note(
            f"{wrong.sum()} rows are dated in the future or by a restarted clock and were left "
            f"out, the first being row {table.frame.index[wrong.argmax()]}"
        )
    rows = order[(known & ~wrong)[order]]
    for count in range(1, min(few, len(rows) - 1) + 1 if open_ended else 0):
        gap = time_ms[rows[-count]] - time_ms[rows[-count - 1]]
        if gap <= MISTYPED_DAYS * DAY_MS:
            continue
        earlier = pd.Series(time_ms[rows[:-count]]).groupby(names.to_numpy()[rows[:-count]]).diff()
        if gap > LONG_GAP_FACTOR * earlier[earlier > 0].median():
            raise table.error(
                rows[-count],
                f"its time is {gap / DAY_MS:.0f} days after the rest of the table, and every life "
                "would count from it. Correct it, or pass --at with the time to count from",
            )
    return wrong


def without_frozen_days(log_values: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Return the values without those of a day that all repeat the run before, or each other."""
    frame, count = log_values.sort_index(), 0
    for name in frame:
        values = frame[name].dropna()
        day = pd.Series(time_of(values.index) // DAY_MS, values.index)
        frozen = _improbable_days(values.groupby(level="segment").diff(), day)
        frozen = frozen | _improbable_days(values.groupby(day).diff(), day)
        frame.loc[values.index[frozen], name] = np.nan
        count += frozen.sum()
    if count:
        table.note(f"{count} values are frozen, all of a day repeating others, and were left out")
    return frame


def _improbable_days(changes: pd.Series, day: pd.Series) -> Bool[np.ndarray, "row"]:
    """Return the rows of days on which no value changes, though on the other days they do."""
    days = pd.DataFrame({"same": changes == 0, "all": changes.notna()}).groupby(day).sum()
    still = (days["same"] == days["all"]) & (days["all"] >= FEWEST_SEGMENTS_A_DAY - 1)
    usual = (days["same"][~still].sum() + 1) / (days["all"][~still].sum() + 1)
    return day.isin(days.index[still & (usual ** days["all"] < FROZEN_CHANCE)]).to_numpy()


def refuse_steps_of_unit(history: TrackHistory, notes: list[str]) -> None:
    """Raise if on some day most segments step up or down by the factor between two units."""
    for readings in (history.runs, history.onboard):
        for name, steps in _daily_steps(history, readings):
            level, least = np.r_[0, steps.cumsum()], np.log(UNIT_STEP_FACTOR)
            reach = 1 + 2 * round(PASSING_STEP_SHARE * len(steps))
            for count, i in enumerate(np.flatnonzero(steps.abs() > least)):
                day = np.datetime64(int(steps.index[i]), "D")
                what = (
                    f"{readings.label}, column {name!r}: on {day} "
                    f"most segments become {np.exp(steps.iloc[i]):.2g} times as large as before"
                )
                before, after = level[: i + 1][-reach:], level[i + 1 :][:reach]
                if (
                    readings is history.runs
                    or abs(np.median(after) - np.median(before)) > least / 2
                ):
                    raise InputError(
                        f"{what}, as in another unit. Give one unit throughout or, if the track "
                        "was renewed, list that among the tampings"
                    )
                if not count:
                    notes.append(f"{what}, but not for long. Check the sensor and its unit")


def _daily_steps(history: TrackHistory, readings: Readings) -> list[tuple[str, pd.Series]]:
    """Return for each column and day the median change of the segments that were not tamped."""
    found = []
    for name, column in zip(readings.columns, readings.log_values.T, strict=True):
        keys, values = readings.keys[~np.isnan(column)], column[~np.isnan(column)]
        time_ms = time_of(keys)
        follows = ~starts_segment(keys) & (history.last_tamping_ms(keys) <= np.roll(time_ms, 1))
        changes = pd.Series(values - np.roll(values, 1))[follows]
        by_segment = changes.groupby([time_ms[follows] // DAY_MS, segment_of(keys)[follows]]).sum()
        days = by_segment.groupby(level=0)
        found.append((name, days.median()[days.size() >= FEWEST_SEGMENTS_A_DAY]))
    return found


def stale_segments(history: TrackHistory, notes: list[str]) -> dict[str, str]:
    """Return a warning for each segment whose latest readings are unusable or have stopped."""
    count, runs = len(history.segments), history.runs
    # A posterior may know indicators that these runs do not record.
    recorded = ~np.isnan(runs.log_values).all(0)
    runs = runs.with_columns(np.array(runs.columns)[recorded].tolist())
    # The last usable reading of each indicator. An on-board reading says something of them all.
    onboard = history.onboard.keys[~np.isnan(history.onboard.log_values).all(1)]
    by_indicator = [_last_ms(runs.keys[~np.isnan(own)], count) for own in runs.log_values.T]
    last = np.maximum(np.min(by_indicator, axis=0), _last_ms(onboard, count))
    gaps = np.diff(time_of(runs.keys))[~starts_segment(runs.keys)[1:]]
    overdue = LONG_GAP_FACTOR * np.median(gaps) if len(gaps) else np.inf
    stale = np.isinf(last) | (last < _last_ms(runs.keys, count))
    stale |= history.present_ms - last > overdue
    warnings = {}
    for segment in np.flatnonzero(stale):
        own = [ms[segment] for ms in by_indicator]
        lost = [name for name, ms in zip(runs.columns, own, strict=True) if ms <= last[segment]]
        since = f" since {to_times(last[[segment]])[0]:%Y-%m-%d}" if last[segment] > -np.inf else ""
        warnings[history.segments[segment]] = f"no usable reading of {', '.join(lost)}{since}"
    if warnings:
        notes.append(
            f"{len(warnings)} segments have no usable recent reading, so their present state is "
            f"assumed and not seen: {listed(list(warnings))}"
        )
    return warnings


def _last_ms(keys: Keys, segments: int) -> np.ndarray:
    last = np.full(segments, -np.inf)
    np.maximum.at(last, segment_of(keys), time_of(keys))
    return last
