"""Recording runs, on-board indices and tampings, from users' tables."""

import math
import re
import time
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from bayestc import InputError
from bayestc.geometry._constants import (
    BELIEVABLE_DEVIATION_MM,
    PLAUSIBLE_DEVIATION_MM,
    THOUSANDFOLD_FACTOR,
    WORST_DEVIATION_MM,
)
from bayestc.geometry.data._history import Readings, TrackHistory
from bayestc.geometry.data._keys import DAY_MS, Keys, make_keys, segment_of, time_of
from bayestc.geometry.data._screen import misdated, refuse_steps_of_unit, without_frozen_days
from bayestc.tables import (
    Source,
    Spellings,
    Table,
    TableFormat,
    has_sentinel_form,
    listed,
    reset_rows,
    unit_factor,
    without_sentinels,
)

_KEY_COLUMNS = ("segment", "time")
_CONDITION = re.compile(r"(?i)(line |train |rail |air )?(speed|temp(erature)?)\s*($|[(\[,])")


def read_history(
    records: Source,
    onboard: Source | None,
    tamping: Source | None,
    at: Any,
    form: TableFormat,
    notes: list[str],
    indicators: Collection[str] = (),
) -> TrackHistory:
    """Return the tables up to the time `at`, which by default is the latest in any of them.

    A header that adds a unit to one of the user's `indicators`, as in "top (mm)", gets that name.
    """
    until_ms = math.inf if at is None else read_time(at, "--at", form).timestamp() * 1000
    names, run_table = (
        Spellings(),
        Table(records, "records", _KEY_COLUMNS, form, notes, series=indicators),
    )
    runs = _read_values(run_table, names, until_ms, in_mm=True)
    indices, index_label = runs.iloc[:0, :0], "onboard"
    if onboard is not None:
        table = Table(onboard, "onboard", _KEY_COLUMNS, form, notes)
        table.require(*_KEY_COLUMNS, rows=False)
        if table.frame.empty:
            table.note("there are no rows below the header")
        else:
            indices, index_label = _read_values(table, names, until_ms, in_mm=False), table.name
        if extra := list(indices.index.unique("segment").difference(runs.index.unique("segment"))):
            table.note(f"{len(extra)} segments have no recording run: {listed(extra)}")
    segments = runs.index.unique("segment").union(indices.index.unique("segment")).sort_values()

    latest_ms = np.r_[time_of(runs.index), time_of(indices.index)].max()
    tampings = _numbered(runs.index[:0], segments)
    if tamping is not None:
        table = Table(tamping, "tamping", _KEY_COLUMNS, form, notes)
        table.require(*_KEY_COLUMNS, rows=False)
        if not table.frame.empty:
            tampings = _read_tampings(table, names, segments, until_ms, latest_ms)
        if at is None and (late := (time_of(tampings) > latest_ms).sum()):
            table.note(
                f"{late} tampings follow the last reading, so lives count from the last of "
                "them. If they are only planned, pass --at"
            )
            latest_ms = time_of(tampings).max()
    history = TrackHistory(
        segments=segments.to_numpy(object),
        runs=_sorted_readings(run_table.name, runs, segments),
        onboard=_sorted_readings(index_label, indices, segments),
        tampings=tampings,
        present_ms=int(latest_ms) if at is None else round(until_ms),
    )
    refuse_steps_of_unit(history, notes)
    return history


def read_time(value: Any, name: str, form: TableFormat) -> pd.Timestamp:
    """Return one time in UTC, from any spelling that a table may use."""
    try:
        table = Table(pd.DataFrame({"time": [value]}), name, ["time"], form, [])
        table.require("time")
        time = table.times("time")[0]
    except InputError as error:
        raise InputError(f"{name}: {str(error).split(': ', 1)[1]}") from None
    if pd.isna(time):
        raise InputError(f"{name}: {value} occurs twice in {form.timezone}; add its offset")
    return time


def by_indicator(
    given: Mapping[str, float] | None, indicators: Sequence[str], flag: str, default: Any
) -> Float[np.ndarray, "indicator"]:
    """Return the millimetres given by name, with the `default` for the other indicators."""
    values = np.array(np.broadcast_to(default, len(indicators)), float)
    for name, value in (given or {}).items():
        if name not in indicators:
            raise InputError(f"{flag} {name}: the indicators are {listed(indicators)}")
        if not (isinstance(value, int | float | np.number) and 0 < value < math.inf):
            raise InputError(f"{flag} {name}: {value!r} is not a positive number of millimetres")
        values[indicators.index(name)] = value
    return values


def _numbered(index: pd.MultiIndex, segments: pd.Index) -> Keys:
    """Return the index with each segment's number in place of its name, or -1 if it has none."""
    return make_keys(segments.get_indexer(index.get_level_values("segment")), time_of(index))


def _sorted_readings(label: str, log_values: pd.DataFrame, segments: pd.Index) -> Readings:
    frame = log_values.set_axis(_numbered(log_values.index, segments)).sort_index()
    return Readings(
        label=label, columns=list(frame.columns), keys=frame.index, log_values=frame.to_numpy(float)
    )


def _read_tampings(
    table: Table, names: Spellings, segments: pd.Index, until_ms: float, latest_ms: int
) -> Keys:
    index = _read_index(table, names.read(table, "segment"), until_ms, readings=False)[0]
    tampings = _numbered(index, segments)
    wrong = reset_rows(np.r_[time_of(tampings), latest_ms])[:-1]
    # A tamping that is yet to come must not renew its segment. Simulated runs may lie ahead too.
    if until_ms == math.inf and latest_ms <= (tomorrow_ms := 1000 * time.time() + DAY_MS):
        wrong |= time_of(tampings) > tomorrow_ms
    if wrong.any():
        cause = "are dated in the future or by a restarted clock"
        table.note(f"{wrong.sum()} tampings {cause} and were left out")
    tampings = tampings[~wrong]
    known = segment_of(tampings) >= 0
    if not known.all():
        table.note(f"{(~known).sum()} rows are of segments with no readings and were left out")
    return tampings[known].unique().sort_values()


def _read_index(
    table: Table, names: pd.Series, until_ms: float, readings: bool = True
) -> tuple[pd.MultiIndex, Bool[np.ndarray, "row"]]:
    """Return the segment's name and the time of the rows that count, and which rows those are."""
    times = table.times("time", names)
    if late := (times.notna() & (times.asi8 > until_ms)).sum():
        table.note(f"{late} rows are later than --at and were left out")
    used = times.notna() & (times.asi8 <= until_ms)
    if readings:
        used &= ~misdated(table, names, times.asi8, open_ended=until_ms == math.inf)
    return pd.MultiIndex.from_arrays([names[used], times.asi8[used]], names=_KEY_COLUMNS), used


def _read_values(table: Table, names: Spellings, until_ms: float, in_mm: bool) -> pd.DataFrame:
    """Return the logarithms of a table's values, with one row for each segment's name and time.

    Recording runs are `in_mm`, and on-board indices in any unit.
    """
    table.require(*_KEY_COLUMNS)
    columns = [name for name in table.columns if name not in _KEY_COLUMNS]
    # A recording car also logs the conditions of its run.
    if in_mm and (aside := [name for name in columns if _CONDITION.match(name)]):
        table.note(f"columns that are no deviations were left out: {listed(aside)}")
        columns = [name for name in columns if name not in aside]
    if not columns:
        raise InputError(f"{table.name}: there is no column beside 'segment' and 'time'")
    segments, values = names.read(table, "segment", "time"), table.numbers(columns)
    empty_cells = np.isnan(values)
    for i, name in enumerate(columns):
        values[:, i] = _measured(table, name, values[:, i], segments, in_mm)
    for row, column in np.argwhere((values < 0) | np.isinf(values))[:1]:
        cause = f"{columns[column]} is {values[row, column]:g}, but must be a deviation's size"
        raise table.error(row, f"{cause}, finite and without a sign")
    index, used = _read_index(table, segments, until_ms)
    values = values[used]
    for count, cause in (empty_cells[used].sum(), "empty"), ((values == 0).sum(), "zero"):
        if count:
            table.note(f"{count} values are {cause} and were left out")
    frame = pd.DataFrame(np.log(np.where(values > 0, values, np.nan)), index, columns)
    if in_mm and frame.isna().all(axis=None):
        when = "" if used.all() else " up to --at"
        raise InputError(f"{table.name}: there are no values{when}")
    if empty := [name for name in columns if frame[name].isna().all()]:
        table.note(f"columns without values were left out: {listed(empty)}")
    frame = frame.drop(columns=empty)
    if in_mm:
        _check_unit(frame, table, np.flatnonzero(used))
    return without_frozen_days(_merge_repeats(frame, table, average=not in_mm), table)


def _measured(
    table: Table, column: str, values: Float[np.ndarray, "row"], segments: pd.Series, in_mm: bool
) -> Float[np.ndarray, "row"]:
    """Return a column without its sentinels and, if wanted, in millimetres."""
    if not in_mm:
        return without_sentinels(table, column, values, segments, (0, math.inf))
    factor = unit_factor(table, column, "mm")
    largest = np.fmax.reduce(values[~has_sentinel_form(values)], initial=0)
    possible = 0, max(WORST_DEVIATION_MM / factor, 2 * largest)
    believable = 0, BELIEVABLE_DEVIATION_MM / factor
    return factor * without_sentinels(table, column, values, segments, possible, believable)


def _check_unit(log_values: pd.DataFrame, table: Table, positions: Int[np.ndarray, "row"]) -> None:
    least, most = PLAUSIBLE_DEVIATION_MM
    for name, values in np.exp(log_values).items():
        if not least <= (usual := np.exp(log_values[name].median())) <= most:
            raise InputError(
                f"{table.name}, column {name!r}: its usual value is {usual:.3g}, but every column "
                "beside 'segment' and 'time' must be a deviation from design in millimetres"
            )
        usual = values[values.between(least, most)].median()
        ratio = np.maximum(values / usual, usual / values)
        other = ~values.between(least, most) & (ratio > THOUSANDFOLD_FACTOR)
        for row in np.flatnonzero(other)[:1]:
            raise table.error(
                positions[row],
                f"{name} is {values.iloc[row]:.3g} where {usual:.3g} is usual, as in another unit. "
                f"{other.sum()} values are so, but all must be in millimetres",
            )


def _merge_repeats(log_values: pd.DataFrame, table: Table, average: bool) -> pd.DataFrame:
    """Return one row for each segment and time. Two trains may differ, but two runs may not."""
    if log_values.index.is_unique:
        return log_values
    groups = log_values.groupby(level=_KEY_COLUMNS)
    merged, differ = groups.mean(), groups.max() > groups.min()
    table.note(f"{len(log_values) - len(merged)} rows repeat a segment and time and were merged")
    if count := differ.sum(axis=None):
        fate = "averaged" if average else "left out"
        table.note(f"in {count} places the repeated values differ and were {fate}")
    return merged if average else merged.mask(differ)
