"""Named series over time, from tables that are wide or long."""

from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from bayestc import InputError
from bayestc.tables._formats import EmptyFileError
from bayestc.tables._sentinels import find_sentinels
from bayestc.tables._skip import Skip
from bayestc.tables._table import Source, Table, TableFormat, listed
from bayestc.tables._times import future_rows, stray_rows
from bayestc.tables._words import counted


class Series(NamedTuple):
    """Readings in order of time, in milliseconds since 1970. Once merged, no value is NaN."""

    times: Int[np.ndarray, "reading"]
    values: Float[np.ndarray, "reading"]


NO_READINGS = Series(np.empty(0, np.int64), np.empty(0))


_MERGE_CAUSES = "are empty", "repeat another", "contradict another at the same time"
# The empty readings that another cause has counted.
_EXPLAINED = "are explained"
_SINGULAR = {"are": "is", "say": "says", "repeat": "repeats", "contradict": "contradicts"}


class Dropped(dict[tuple[str, str, str], int]):
    """For each table, series and cause, how many readings were left out.

    Readers of different series each fill one, and together these give the notes of a single reader.
    """

    def lines(self) -> list[str]:
        """Return a note for each table and cause."""
        totals: dict[str, Counter[str]] = {}
        for (table, _, cause), count in self.items():
            totals.setdefault(table, Counter())[cause] += count
        lines = []
        for table, counts in totals.items():
            counts["are empty"] -= counts.pop(_EXPLAINED, 0)
            for cause in [*sorted(counts.keys() - _MERGE_CAUSES), *_MERGE_CAUSES]:
                verb, rest = cause.split(" ", 1)
                one = f"reading {_SINGULAR.get(verb, verb)} {rest} and was"
                if counts[cause] > 0:
                    said = counted(counts[cause], one, f"readings {cause} and were")
                    lines.append(f"{table}: {said} left out")
        return lines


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
    """Return a table for one source, or for each of several that has rows."""
    if not as_list(sources):
        raise InputError(f"no {label} are given")
    tables, empty, errors = [], [], []
    for source in as_list(sources):
        try:
            tables.append(Table(source, label, expected, form, notes, skip, series))
        except EmptyFileError as error:
            empty.append(Path(str(source)).name)
            errors.append(error)
    if all(table.empty for table in tables):
        if errors:
            raise errors[0]
        return tables
    if empty := empty + [Path(table.name).name for table in tables if table.empty]:
        count = counted(len(empty), "file has no rows and was", "files have no rows and were")
        notes.append(f"{label}: {count} left out: {listed(empty)}")
    tables = [table for table in tables if not table.empty]
    for table in tables:
        table.batch = tables[0].name
    return tables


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
        series[name], left_out = _one_value_a_time(*map(np.concatenate, zip(*own, strict=True)))
        for cause, count in zip(_MERGE_CAUSES, left_out, strict=True):
            counts[Path(first.name).name, name, cause] = count
    if dropped is None:
        first.notes += counts.lines()
    return series


def split(table: Table, key: str, value: str, dropped: Dropped | None = None) -> dict[str, Series]:
    """Return the readings, as they come, of `time` and a column each, or of `time, key, value`.

    A reading that is empty, a status word or a current's sentinel is NaN. The last two are counted
    in `dropped`, or else in the table's notes. `table.units` then has the unit of each series.
    """
    if table.all_skipped:
        return {}
    long = key in table.columns
    table.require("time", *([key, value] if long else []))
    names = table.text(key) if long else None
    times = table.times("time", names)
    # Times at even steps have no strays, and that is quicker to see.
    if len(np.unique(np.diff(np.sort(times.dropna().unique().asi8)))) > 1:
        # A lone current long after the others may be the first after an outage.
        strays = stray_rows(times.asi8, after=value != "current") | future_rows(times.asi8)
        times = table.without(times, strays, "dated far from the rows around")
    columns = [value] if long else [column for column in table.columns if column != "time"]
    if not columns:
        raise InputError(f"{table.name}: there is no column beside 'time'")
    known = times.notna()
    stamps, series, counts = times.asi8[known], {}, Counter[tuple[str, str]]()
    for column, found in zip(columns, table.readings(columns, names), strict=True):
        if len(words := found.words[known[found.words.index]]):
            owners = [column] * len(words) if names is None else names[words.index]
            counts.update((n, f"say {w[:40]!r}") for n, w in zip(owners, words, strict=True))
        if names is None:
            series[column] = Series(stamps, found.values[known])
            continue
        codes, distinct = pd.factorize(names, sort=True)
        ends = np.cumsum(np.bincount(codes))[:-1]
        for name, rows in zip(
            distinct, np.split(np.argsort(codes, stable=True), ends), strict=True
        ):
            rows = rows[known[rows]]
            series[name] = Series(times.asi8[rows], found.values[rows])
            if found.unit:
                table.units[name] = found.unit
    # The weather's reader finds its own: a running total of rain passes through 999.9.
    for name, (_, values) in series.items() if value == "current" else ():
        # Each series is judged alone, so that it fares the same whichever others are read.
        if (sentinels := find_sentinels(values)).any():
            counts.update((name, f"are the sentinel {code:.7g}") for code in values[sentinels])
            values[sentinels] = np.nan
    label = Path(table.name).name
    own = Dropped({(label, name, cause): count for (name, cause), count in counts.items()})
    for (name, _), count in counts.items():
        explained = Path(table.batch).name, name, _EXPLAINED
        own[explained] = own.get(explained, 0) + count
    if dropped is None:
        table.notes += own.lines()
    else:
        dropped.update({cause: count + dropped.get(cause, 0) for cause, count in own.items()})
    return series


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
