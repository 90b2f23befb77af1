"""A table of point machine readings, checked and in order."""

import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from bayestc import InputError
from bayestc.points._constants import (
    EARLIEST_UNIX_SECONDS,
    FINEST_STEP_SECONDS,
    LEAST_LONE_SENTINEL,
    LONE_SENTINEL_READINGS,
    LONE_SENTINEL_SHARE,
    LONGEST_DAY_FRACTION_STEP,
    LONGEST_STEP_SECONDS,
    MOST_CONTRADICTED_SHARE,
    MOST_STRAY_ROWS,
)
from bayestc.tables import (
    Source,
    Spellings,
    Table,
    TableFormat,
    as_text,
    describe_sentinels,
    future_rows,
    has_sentinel_form,
    listed,
    stray_rows,
    unit_factor,
    without_sentinels,
)

_KEYS = ("machine", "time", "throw", "direction")
_PLAIN_NUMBER = r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?"


@dataclasses.dataclass
class Conventions:
    """What the first tables of an analysis settle for the later ones: spellings, and units."""

    machines: Spellings = dataclasses.field(default_factory=Spellings)
    directions: Spellings = dataclasses.field(default_factory=Spellings)
    throws: Spellings = dataclasses.field(default_factory=Spellings)
    units: dict[str, str] = dataclasses.field(default_factory=dict)


class Log(NamedTuple):
    """The usable rows of a table.

    Attributes:
        table: The table, for messages and notes.
        keys: For each reading its `machine`, `throw`, `direction`, `time` in seconds, `position` in
            the table, and `record`, which numbers the named throws or else the machines.
        values: The readings.
        signals: The name of each column of `values`.
        dated: Whether the times count from 1970, and not from some unknown start.
        unread: The machines whose last rows in the table are of a throw without a usable reading.
    """

    table: Table
    keys: pd.DataFrame
    values: Float[np.ndarray, "reading signal"]
    signals: list[str]
    dated: bool
    unread: list[str]


def read_log(
    source: Source,
    label: str,
    signals: Sequence[str],
    table_format: TableFormat,
    notes: list[str],
    conventions: Conventions,
) -> Log:
    """Return the readings by machine, throw and time. Without `signals`, every column is read."""
    table = Table(source, label, [*_KEYS, *signals], table_format, notes)
    table.require("machine", "time", *signals)
    names = list(dict.fromkeys(signals)) or [name for name in table.columns if name not in _KEYS]
    if not names or set(names) & set(_KEYS):
        raise InputError(f"{table.name}: a signal must be a column beside {listed(_KEYS)}")
    machines = conventions.machines.read(table, "machine", "time")
    values = _numbers(table, names, machines, conventions.units, chosen=bool(signals))
    keys = pd.DataFrame({"machine": machines, "position": np.arange(len(values))})
    keys["throw"] = throw_names(table, conventions) if "throw" in table.columns else ""
    keys["direction"] = (
        _labels(conventions.directions.read(table, "direction", optional=True))
        if "direction" in table.columns
        else ""
    )
    keys["time"], dated = _seconds(table, machines)
    if dated:
        keys["time"] = keys["time"].mask(_stray(table, keys))

    empty = np.isnan(values).all(0)
    if empty.all() or (signals and empty.any()):
        raise InputError(f"{table.name}: column {names[empty.argmax()]!r} has no readings")
    if empty.any():
        table.note(f"{listed(np.array(names)[empty].tolist())} left out, having no readings")
        names, values = np.array(names)[~empty].tolist(), values[:, ~empty]
    named = keys["throw"] != ""
    unnamed = ~named if named.any() else named
    blank = np.isnan(values).all(1) & ~unnamed
    _note_left_out(table, unnamed.sum(), "rows belong to no throw")
    _note_left_out(table, blank.sum(), "rows have no reading")
    placed = ~unnamed & keys["time"].notna()
    unread = _unread(keys[placed].assign(blank=blank[placed]))
    # After a restart of the clock, the latest throws are those that have lost their time.
    last_times = (
        keys[~unnamed].groupby("machine").tail(MOST_STRAY_ROWS + 1).groupby("machine")["time"]
    )
    unread += [
        str(name) for name, count in last_times.count().items() if not count and name not in unread
    ]
    keys = keys[placed & ~blank]
    if keys.empty:
        raise InputError(f"{table.name}: no row has both a throw and a reading")
    keys, values = _ordered(table, keys, values, ["throw", "direction"] if named.any() else [])
    _note_left_out(table, np.isnan(values).sum(), "single readings are empty")
    return Log(table=table, keys=keys, values=values, signals=names, dated=dated, unread=unread)


def source_name(source: Source, label: str) -> str:
    """Return what a message calls a table: its path, or `label` if it has none."""
    return label if isinstance(source, pd.DataFrame) else str(source)


def throw_names(table: Table, conventions: Conventions) -> np.ndarray:
    """Return the column `throw`, with each name in one spelling."""
    return _labels(conventions.throws.read(table, "throw", optional=True))


def _labels(text: pd.Series) -> np.ndarray:
    """Return text in which a whole number is whole, though empty cells made its column float."""
    codes, names = pd.factorize(text)
    return np.asarray(names.str.replace(r"^(-?\d+)[.,]0+$", r"\1", regex=True), object)[codes]


def _stray(table: Table, keys: pd.DataFrame) -> Bool[np.ndarray, "row"]:
    """Return each machine's few rows whose time cannot belong to its log."""
    stray, timed = np.zeros(len(keys), bool), keys.dropna(subset="time")
    for _, own in timed.groupby("machine"):
        ms = (1000 * own["time"].to_numpy()).round().astype(np.int64)
        wrong = stray_rows(ms) | future_rows(ms)
        stray[own["position"]] = wrong & (wrong.sum() <= MOST_STRAY_ROWS)
    _note_left_out(table, stray.sum(), "rows are dated far from the rest of their log")
    return stray


def _unread(keys: pd.DataFrame) -> list[str]:
    """Return the machines whose last named throw, or whose last seconds, are all `blank`."""
    unread = []
    for machine, own in keys.groupby("machine") if keys["blank"].any() else ():
        last = own["throw"] == own["throw"].iloc[len(own) - 1 - own["time"][::-1].argmax()]
        if not own["throw"].iloc[0]:
            last = own["time"] >= own["time"].max() - LONGEST_STEP_SECONDS
        if own["blank"][last].all():
            unread.append(str(machine))
    return unread


def _numbers(
    table: Table, names: list[str], machines: pd.Series, units: dict[str, str], chosen: bool
) -> Float[np.ndarray, "row signal"]:
    """Return the readings without sentinels, each in the first unit that was stated for it."""
    try:
        values = table.numbers(names)
    except InputError as error:
        advice = "" if chosen else ". If it is no signal, name those that are with --signal"
        raise InputError(f"{error}{advice}") from None
    for i, name in enumerate(names):
        values[:, i] = without_sentinels(table, name, values[:, i], machines)
        if (lone := _lone_sentinels(values[:, i], machines)).any():
            table.note(describe_sentinels(values[lone, i], f"lone readings of {name}"))
            values[lone, i] = np.nan
        if name in table.units:
            values[:, i] *= unit_factor(table, name, units.setdefault(name, table.units[name]))
    if len(wild := np.argwhere(np.isinf(values))):
        row, column = wild[0]
        raise table.error(row, f"{names[column]} is {values[row, column]:g}, which is no reading")
    return values


def _lone_sentinels(
    values: Float[np.ndarray, "row"], machines: pd.Series
) -> Bool[np.ndarray, "row"]:
    """Return the sentinels that a signal in milliamperes or newtons could reach, but did not."""
    lone = has_sentinel_form(values) & (np.abs(values) >= LEAST_LONE_SENTINEL)
    if not lone.any():
        return lone
    rest = pd.Series(np.where(lone, np.nan, values)).groupby(machines)
    least = LONE_SENTINEL_SHARE * (rest.transform("max") - rest.transform("min"))
    before, after = values - rest.ffill(), values - rest.bfill()
    apart = (np.minimum(before.abs(), after.abs()) > least) & (before * after > 0)
    spell = pd.Series(~lone).groupby(machines).cumsum()
    brief = pd.Series(lone).groupby([machines, spell]).transform("sum") <= LONE_SENTINEL_READINGS
    return lone & (apart & brief).to_numpy()


def _seconds(table: Table, machines: pd.Series) -> tuple[Float[np.ndarray, "row"], bool]:
    """Return the times in seconds, and whether they count from 1970."""
    cells = table.frame["time"]
    if cells.dtype.kind == "m":
        table.frame["time"] = cells = cells.dt.total_seconds()
    if re.fullmatch(_PLAIN_NUMBER, as_text(cells.iloc[:1]).iloc[0]):
        seconds = table.numbers(["time"])[:, 0]
        if not np.isfinite(seconds).all():
            raise table.error(int(np.argmin(np.isfinite(seconds))), "time is empty or infinite")
        steps = np.abs(np.diff(seconds))
        factor = (
            unit_factor(table, "time", "s") if table.units.get("time") in ("ms", "us", "µs") else 1
        )
        if factor != 1 and factor * seconds.max() < EARLIEST_UNIX_SECONDS:
            return factor * seconds, False
        if seconds.max() < EARLIEST_UNIX_SECONDS and not (
            steps.any() and np.median(steps[steps > 0]) < LONGEST_DAY_FRACTION_STEP
        ):
            return seconds, False
    times = table.times("time", machines)
    return np.where(times.isna(), np.nan, times.asi8 / 1000), True


def _ordered(
    table: Table, keys: pd.DataFrame, values: np.ndarray, parts: list[str]
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return one reading for each time of each record, a record being a throw or a whole log."""
    keys = keys.assign(record=keys.groupby(["machine", *parts], sort=False).ngroup())
    keys = keys.sort_values(["record", "time"], kind="stable", ignore_index=True)
    values = values[keys["position"]]
    first = ~keys.duplicated(["record", "time"]).to_numpy()
    if first.all():
        return keys, values
    readings = pd.DataFrame(values).groupby(first.cumsum())
    low, high, mean = (getattr(readings, how)().to_numpy() for how in ("min", "max", "mean"))
    clash, keys = (low < high).any(1), keys[first].reset_index(drop=True)
    if len(keys) > 1 and keys["time"].diff().abs().median() < FINEST_STEP_SECONDS:
        table.note("readings within one millisecond were averaged")
        return keys, mean
    if clash.mean() > MOST_CONTRADICTED_SHARE:
        cause = "most times have several different readings; times need their fractions of a second"
        raise table.error(keys["position"].iloc[clash.argmax()], cause)
    sizes = readings.size().to_numpy()
    _note_left_out(table, (sizes[~clash] - 1).sum(), "rows repeat another")
    _note_left_out(table, sizes[clash].sum(), "rows contradict another at the same time")
    return keys[~clash].reset_index(drop=True), low[~clash]


def _note_left_out(table: Table, count: int, what: str) -> None:
    if count:
        table.note(f"{count} {what} and were left out")
