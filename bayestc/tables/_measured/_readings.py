"""Readings in their reader's unit, without sentinels and the slips of a clock in seconds."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from bayestc import InputError
from bayestc.tables._cells import as_text
from bayestc.tables._sentinels import ANY, describe_sentinels, find_sentinels
from bayestc.tables._table import Table
from bayestc.tables._units import factor_between, unit_named
from bayestc.tables._words import DATE

# In a log of a hundred readings a second, so few rows so far from all others are no part of it.
_LONE_ROWS, _LONE_SECONDS = 5, 60.0


def unit_factor(table: Table, column: str, wanted: str) -> float:
    """Return what turns a column into the `wanted` unit, with a note if that is not 1.

    Call it after `Table.numbers`, which finds the units that stand in cells. A unit that is not
    known gets a note, and the numbers are taken as they are.

    Raises:
        InputError: If the column states a unit that no factor turns into the wanted one.
    """
    stated = table.units.get(column, "")
    # Exports also write a dash or a 1 where they know no unit.
    if stated in ("", "-", "1", wanted):
        return 1.0
    shown = "a plain ratio" if wanted == "-" else wanted
    if unit_named(stated) is None or unit_named(wanted) is None:
        table.note(f"column {column!r} is in {stated!r}, which is taken to be {shown}")
        return 1.0
    if np.isnan(factor := factor_between(stated, wanted)):
        raise InputError(f"{table.name}, column {column!r}: {stated} cannot be turned into {shown}")
    if factor != 1:
        table.note(f"column {column!r} was converted from {stated} to {shown}")
    return factor


def without_sentinels(
    table: Table,
    column: str,
    values: Float[np.ndarray, "row"],
    series: pd.Series | None = None,
    possible: tuple[float, float] = ANY,
    believable: tuple[float, float] | None = None,
) -> Float[np.ndarray, "row"]:
    """Return a column's values with NaN for its sentinels, which a note counts.

    The last three arguments are those of `find_sentinels`.
    """
    found = find_sentinels(values, series, possible, believable)
    if found.any():
        table.note(describe_sentinels(values[found], f"readings of {column}"))
    return np.where(found, np.nan, values)


def count_in_seconds(table: Table, series: pd.Series | None = None) -> None:
    """Turn a column `time` of dates into seconds since 1970, without the rows that have none."""
    cells = table.frame["time"]
    if cells.dtype.kind == "M" or any(re.search(DATE, c.lower()) for c in as_text(cells.iloc[:1])):
        times = table.times("time", series)
        table.frame = table.frame.assign(time=times.asi8 / 1000)[times.notna()]
        table.units.pop("time", None)


def lone_seconds(seconds: Float[np.ndarray, "row"]) -> Bool[np.ndarray, "row"]:
    """Return which rows of a fast log lie alone, far in time from every stretch of readings."""
    distinct, place = np.unique(seconds, return_inverse=True)
    stretch = np.cumsum(np.diff(distinct, prepend=distinct[:1]) > _LONE_SECONDS)
    lone = (np.bincount(stretch) <= _LONE_ROWS)[stretch][place]
    # Times in another unit may all be far apart. The reader has its own words for that.
    return lone if 2 * lone.sum() < len(lone) else np.zeros(len(lone), bool)
