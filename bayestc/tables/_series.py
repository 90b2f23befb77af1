"""Named series over time, from tables that are wide or long."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from bayestc import InputError
from bayestc.tables._skip import Skip
from bayestc.tables._table import Source, Table, TableFormat


class Series(NamedTuple):
    """Readings in order of time, in milliseconds since 1970. Once merged, no value is NaN."""

    times: Int[np.ndarray, "reading"]
    values: Float[np.ndarray, "reading"]


NO_READINGS = Series(np.empty(0, np.int64), np.empty(0))


class Dropped(dict[tuple[str, str], tuple[int, int, int]]):
    """For each table and series, how many readings were empty, repeated and contradictory."""

    def lines(self) -> list[str]:
        """Return a note for each table and cause."""
        totals: dict[str, np.ndarray] = {}
        for (table, _), counts in self.items():
            totals[table] = np.add(totals.get(table, 0), counts)
        causes = "are empty", "repeat another", "contradict another at the same time"
        return [
            f"{table}: {count} readings {cause} and were left out"
            for table, counts in totals.items()
            for count, cause in zip(counts, causes, strict=True)
            if count
        ]


def as_list(sources: Source | Sequence[Source]) -> list[Source]:
    """Return one source or several as a list."""
    return [sources] if isinstance(sources, str | Path | pd.DataFrame) else list(sources)


def open_tables(
    sources: Source | Sequence[Source],
    label: str,
    expected: Sequence[str],
    form: TableFormat,
    notes: list[str],
    skip: Skip | None = None,
    series: Collection[str] = (),
) -> list[Table]:
    """Return a table for one source, or for each of several."""
    if not as_list(sources):
        raise InputError(f"no {label} are given")
    return [
        Table(source, label, expected, form, notes, skip, series) for source in as_list(sources)
    ]


def merge(
    parts: Sequence[dict[str, Series]], first: Table, dropped: Dropped | None = None
) -> dict[str, Series]:
    """Return each name's readings from all parts, in order of time.

    Repeated readings are kept once. Readings that contradict each other are dropped. The
    counts go to `dropped`, or else to the notes of the `first` table.
    """
    pieces: dict[str, list[Series]] = {}
    for part in parts:
        for name, piece in part.items():
            pieces.setdefault(name, []).append(piece)
    series, counts = {}, Dropped() if dropped is None else dropped
    for name, own in pieces.items():
        key = Path(first.name).name, name
        series[name], counts[key] = _one_value_a_time(*map(np.concatenate, zip(*own, strict=True)))
    if dropped is None:
        first.notes += counts.lines()
    return series


def split(table: Table, key: str, value: str) -> dict[str, Series]:
    """Return the readings, as they come, of `time` and a column each, or of `time, key, value`."""
    if table.all_skipped:
        return {}
    long = key in table.columns
    table.require("time", *([key, value] if long else []))
    names = table.text(key) if long else None
    times = table.times("time", names)
    known = times.notna()
    if names is not None:
        values = table.numbers([value])[:, 0]
        groups = {name: rows[known[rows]] for name, rows in names.groupby(names).indices.items()}
        return {name: Series(times.asi8[rows], values[rows]) for name, rows in groups.items()}
    columns = [column for column in table.columns if column != "time"]
    if not columns:
        raise InputError(f"{table.name}: there is no column beside 'time'")
    values, stamps = table.numbers(columns), times.asi8[known]
    return {name: Series(stamps, values[known, i]) for i, name in enumerate(columns)}


def _one_value_a_time(
    times: Int[np.ndarray, "reading"], values: Float[np.ndarray, "reading"]
) -> tuple[Series, tuple[int, int, int]]:
    """Return the readings in order of time, with one value at each.

    The counts are of those left out as empty, as repeated and as contradictory.
    """
    empty = np.isnan(values)
    times, values = times[~empty], values[~empty]
    if (np.diff(times) > 0).all():
        return Series(times, values), (int(empty.sum()), 0, 0)
    order = np.lexsort((values, times))
    times, values = times[order], values[order]
    new = np.r_[True, (times[1:] != times[:-1]) | (values[1:] != values[:-1])]
    times, values = times[new], values[new]
    clash = times[1:] == times[:-1]
    alone = ~(np.r_[clash, False] | np.r_[False, clash])
    counts = int(empty.sum()), int((~new).sum()), int((~alone).sum())
    return Series(times[alone], values[alone]), counts
