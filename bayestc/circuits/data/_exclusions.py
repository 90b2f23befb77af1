"""Periods whose readings the user wants left out: engineering work and known bad data."""

from typing import TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from bayestc.circuits.data._tables import known_names
from bayestc.tables import Source, Table, TableFormat, as_text

# The first and the last millisecond of each period.
Spans: TypeAlias = Int[np.ndarray, "period 2"]
NO_SPANS: Spans = np.zeros((0, 2), np.int64)


def read_exclusions(
    source: Source, layout: pd.DataFrame, form: TableFormat, notes: list[str], since_ms: float
) -> dict[str, Spans]:
    """Return each section's periods that end after `since_ms`.

    A row that names neither a section nor an area is for all sections.
    """
    table = Table(source, "exclude", ("start", "end", "section", "area"), form, notes)
    table.require("start", "end", rows=False)
    start, end = (table.times(column) for column in ("start", "end"))
    if (bad := ~(start < end)).any():
        raise table.error(bad.argmax(), "end must be a time after start")
    named = {
        column: known_names(table, column, names, optional=True)
        if column in table.columns
        else as_text(pd.Series([""] * len(start)))
        for column, names in (("section", layout.index), ("area", layout["area"].unique()))
    }
    home = named["section"].map(layout["area"])
    if (bad := home.notna() & (named["area"] != "") & (named["area"] != home)).any():
        raise table.error(bad.argmax(), f"the section is in area {home[bad.argmax()]!r}")
    if past := (end.asi8 <= since_ms).sum():
        table.note(f"{past} periods ended before the days that are run again, and change nothing")

    members = layout.groupby("area").groups
    spans: dict[str, list[tuple[int, int]]] = {}
    for section, area, first, last in zip(*named.values(), start.asi8, end.asi8, strict=True):
        if last > since_ms:
            for name in [section] if section else members[area] if area else layout.index:
                spans.setdefault(name, []).append((first, last))
    return {name: np.array(own, np.int64) for name, own in spans.items()}


def within(times: Int[np.ndarray, "reading"], spans: Spans) -> Bool[np.ndarray, "reading"]:
    """Return which times lie in any of the periods, which may overlap."""
    starts, ends = np.sort(spans, 0).T
    return np.searchsorted(starts, times, side="right") > np.searchsorted(ends, times)
