"""Tables of weather as the readings of each station."""

import copy
import re
from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from bayestc import InputError
from bayestc.tables._sentinels import describe_sentinels, find_sentinels
from bayestc.tables._series import Dropped, Series, merge, open_tables, split
from bayestc.tables._skip import Skip
from bayestc.tables._table import Source, Table, TableFormat
from bayestc.tables._weather._celsius import as_celsius
from bayestc.tables._weather._rain import KINDS, Gauge, as_amounts, as_millimetres, is_total

Quantity = Literal["rain", "temperature"]
_KNMI_TIME = ("STN", "YYYYMMDD", "HH")
_KNMI_COLUMN = {"rain": "RH", "temperature": "T"}
# What marks the one column of a quantity in a station's export.
_WORDS = {
    "rain": r"(?<![dgt])rain(?!.*(prob|chance|%))|precip(?!.*(prob|type|%))|neerslag|niederschlag",
    "temperature": r"^(air|rail|out(side|door))?[ _]?temp",
}


class Stations(NamedTuple):
    """What tables of weather hold.

    Attributes:
        readings: Those of each station or area.
        skipped: Whether any was left to another reader.
        temperature: The temperatures of the KNMI's files, if those were read for their rain.
    """

    readings: dict[str, Series]
    skipped: bool
    temperature: dict[str, Series]


def read_weather(
    sources: Source | Sequence[Source],
    quantity: Quantity,
    form: TableFormat,
    notes: list[str],
    skip: Skip | None = None,
    dropped: Dropped | None = None,
    series: Collection[str] = (),
    *,
    forecast: bool = False,
) -> Stations:
    """Return the millimetres in the interval that ends at each time, or the °C at that time.

    `series` are the areas that the caller knows. The rain of a `forecast` may be steady for days.
    """
    expected = "time", "area", quantity, *_KNMI_TIME, _KNMI_COLUMN[quantity]
    if quantity == "rain":
        form = _with_rain_column(form, series)
    tables = open_tables(sources, quantity, expected, form, notes, skip, series)
    areas = {area.casefold(): area for area in series}
    parts, beside, gauges = [], [], dict[str, Gauge]()
    for table in (table for table in tables if not table.all_skipped):
        if "YYYYMMDD" in table.columns:
            parts.append(_from_knmi_file(table, quantity))
            if quantity == "rain" and "T" in table.columns:
                beside.append(_from_knmi_file(table, "temperature"))
            continue
        stations = _from_plain_table(table, quantity, dropped)
        has_areas = table.skipped or any(name.casefold() in areas for name in stations)
        for name, readings in stations.items():
            area = name if name in series else areas.get(name.casefold(), name)
            # Beside the areas, a station of another name is not used.
            if has_areas and areas and name.casefold() not in areas:
                parts.append({name: readings})
                continue
            gauge = _describe(table, quantity if "area" in table.columns else name, name, form)
            if quantity == "temperature":
                parts.append({area: as_celsius(table, name, readings, gauge.words)})
                continue
            parts.append({area: as_millimetres(gauge, name, readings)})
            if is_total(gauge) != is_total(gauges.setdefault(area, gauge)):
                raise InputError(
                    f"{table.name}: {name!r} is a running total in only one of this table and "
                    f"{gauges[area].table.name}; give all its rain in one form"
                )
    # A total runs on from one file into the next.
    merged = merge(parts, tables[0], dropped)
    merged |= {name: as_amounts(own, name, merged[name], forecast) for name, own in gauges.items()}
    return Stations(
        readings=merged,
        skipped=any(table.skipped for table in tables),
        temperature=merge(beside, tables[0], Dropped()),
    )


def _with_rain_column(form: TableFormat, areas: Collection[str]) -> TableFormat:
    """Return the format in which the column that is said to be a total or amounts is `rain`."""
    named = [form.columns[kind] for kind in KINDS if kind in form.columns]
    if len(set(map(str.casefold, named))) < len(named):
        raise InputError(f"--column says that {named[0]!r} is both rain_total and rain_amount")
    named = [name for name in named if name.casefold() not in map(str.casefold, areas)]
    if "rain" in form.columns or not (named and areas):
        return form
    form = copy.copy(form)
    object.__setattr__(form, "columns", {**form.columns, "rain": named[0]})
    return form


def _describe(table: Table, column: str, name: str, form: TableFormat) -> Gauge:
    """Return what the header and --column say of the station `name`, which is in `column`."""
    header = table.headers.get(column, column)
    # An area may be called "Running Brook" or "Yard (F)".
    if column.casefold() in map(str.casefold, table.series):
        header = re.sub(re.escape(column), "", header, count=1, flags=re.IGNORECASE)
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", re.sub(r"\(LGR S/N.*", "", header)).strip()
    if unit := table.units.get(name) or table.units.get(column):
        words += f" ({unit})"
    # One column speaks for its table, which may have one for each of many areas.
    written = {each.casefold() for each in (*table.columns, *table.headers.values())}
    if "rain" in table.columns:
        written.add(form.columns.get("rain", "rain").casefold())
    kinds = [kind for kind in KINDS if form.columns.get(kind, "\0").casefold() in written]
    own = [kind for kind in kinds if form.columns[kind].casefold() == column.casefold()]
    return Gauge(
        table=table, column=column, words=words.lower(), kind=next(iter(own + kinds), None)
    )


def _from_plain_table(
    table: Table, quantity: Quantity, dropped: Dropped | None
) -> dict[str, Series]:
    names = {column.casefold() for column in table.columns}
    if quantity == "temperature" and names == {"time", "rain"}:
        raise InputError(f"{table.name}: its only column is 'rain', and a temperature is needed")
    # The other columns of one station's export are other quantities, not areas.
    has_areas = table.skipped or not table.series or names & set(map(str.casefold, table.series))
    own = [c for c in table.columns if re.search(_WORDS[quantity], c.casefold())]
    own = [quantity] if quantity in names else own
    if "area" not in names and (
        {quantity, "temperature"} <= names or (not has_areas and len(own) == 1)
    ):
        table.frame = table.frame.filter(["time", *own])
    return split(table, "area", quantity, dropped)


def _from_knmi_file(table: Table, quantity: Quantity) -> dict[str, Series]:
    """Return each station's readings.

    `HH` is the hour's end, 1 to 24 UT. Values are in tenths, and a rain of -1 is a trace.
    """
    if "HH" not in table.columns:
        raise InputError(
            f"{table.name}: no column 'HH', so this looks like a daily file of the KNMI; download "
            "the hourly one (uurgegevens). If the hour has another name, pass --column HH=NAME"
        )
    table.require(*_KNMI_TIME, _KNMI_COLUMN[quantity])
    days = pd.to_datetime(table.text("YYYYMMDD"), format="%Y%m%d", errors="coerce")
    hour, tenths = table.numbers(["HH", _KNMI_COLUMN[quantity]]).T
    if (bad := days.isna().to_numpy() | ~((hour >= 1) & (hour <= 24))).any():
        raise table.error(bad.argmax(), "YYYYMMDD and HH are not a date and an hour from 1 to 24")
    times = pd.DatetimeIndex(days + pd.to_timedelta(hour, unit="h")).as_unit("ms").asi8
    if (codes := find_sentinels(tenths, possible=(-700, 5000), believable=(-700, 900))).any():
        table.note(describe_sentinels(tenths[codes]))
        tenths = np.where(codes, np.nan, tenths)
    values = np.where((tenths == -1) & (quantity == "rain"), 0, tenths / 10)
    stations = table.text("STN")
    return {
        station: Series(times[rows], values[rows])
        for station, rows in stations.groupby(stations).indices.items()
    }
