"""Named series over time, from tables that are wide or long."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from bayestc._errors import InputError
from bayestc.tables._table import Source, Table, TableFormat


class Series(NamedTuple):
    """Readings in order of time, which is in milliseconds since 1970. None is missing."""

    times: Int[np.ndarray, "reading"]
    values: Float[np.ndarray, "reading"]


NO_READINGS = Series(np.empty(0, np.int64), np.empty(0))


def open_tables(
    sources: Source | Sequence[Source],
    label: str,
    expected: Sequence[str],
    form: TableFormat,
    notes: list[str],
) -> list[Table]:
    """Return a table for one source, or for each of several."""
    if isinstance(sources, str | Path | pd.DataFrame):
        sources = [sources]
    if not len(sources):
        raise InputError(f"no {label} are given")
    return [Table(source, label, expected, form, notes) for source in sources]


def merge(parts: Sequence[dict[str, Series]], note: Callable[[str], None]) -> dict[str, Series]:
    """Return each name's readings from all parts, in order of time.

    Repeated readings are kept once. Readings that contradict each other are dropped.
    """
    pieces: dict[str, list[Series]] = {}
    for part in parts:
        for name, piece in part.items():
            pieces.setdefault(name, []).append(piece)
    series, counts = {}, np.zeros(3, int)
    for name, own in pieces.items():
        series[name], dropped = _tidy(*map(np.concatenate, zip(*own, strict=True)))
        counts += dropped
    causes = "are empty", "repeat another", "contradict another at the same time"
    for count, cause in zip(counts, causes, strict=True):
        if count:
            note(f"{count} readings {cause} and were left out")
    return series


def split(table: Table, key: str, value: str) -> dict[str, Series]:
    """Return the readings, as they come, of `time` and a column each, or of `time, key, value`."""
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


def _tidy(
    times: Int[np.ndarray, "reading"], values: Float[np.ndarray, "reading"]
) -> tuple[Series, tuple[int, int, int]]:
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
