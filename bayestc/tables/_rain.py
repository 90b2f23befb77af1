"""Rain gauges, from plain tables or from the hourly files of the KNMI."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayestc.tables._part import Skip
from bayestc.tables._series import Dropped, Series, merge, open_tables, split
from bayestc.tables._table import Source, Table, TableFormat

_KNMI = ("STN", "YYYYMMDD", "HH", "RH")


def read_rain(
    sources: Source | Sequence[Source],
    form: TableFormat,
    notes: list[str],
    skip: Skip | None = None,
    dropped: Dropped | None = None,
) -> tuple[dict[str, Series], bool]:
    """Return each gauge's millimetres in the interval that ends at each time, and whether any
    gauge was skipped."""
    tables = open_tables(sources, "rain", ("time", "area", "rain", *_KNMI), form, notes, skip)
    parts = [
        _knmi(table) if "YYYYMMDD" in table.columns else split(table, "area", "rain")
        for table in tables
        if not table.all_skipped
    ]
    return merge(parts, tables[0], dropped), any(table.skipped for table in tables)


def _knmi(table: Table) -> dict[str, Series]:
    """`HH` is the hour's end, 1 to 24 UT; `RH` is in tenths of a mm, with -1 for a trace."""
    table.require(*_KNMI)
    days = pd.to_datetime(table.text("YYYYMMDD"), format="%Y%m%d", errors="coerce")
    hour, tenths = table.numbers(["HH", "RH"]).T
    if (bad := days.isna().to_numpy() | ~((hour >= 1) & (hour <= 24))).any():
        raise table.error(bad.argmax(), "YYYYMMDD and HH are not a date and an hour from 1 to 24")
    times = pd.DatetimeIndex(days + pd.to_timedelta(hour, unit="h")).as_unit("ms").asi8
    millimetres, stations = np.where(tenths == -1, 0, tenths / 10), table.text("STN")
    return {
        station: Series(times[rows], millimetres[rows])
        for station, rows in stations.groupby(stations).indices.items()
    }
