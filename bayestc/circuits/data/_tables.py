"""The tables of a track circuit network: layout, currents, rain, and lists of events."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Int

from bayestc import InputError
from bayestc.circuits._constants import POSSIBLE_WEATHER
from bayestc.circuits.data._log_end import hourly_ends
from bayestc.tables import (
    Dropped,
    Quantity,
    Series,
    Skip,
    Source,
    Spellings,
    Table,
    TableFormat,
    as_text,
    listed,
    merge,
    read_weather,
    split_currents,
    unknown_sections,
)

Sources = Source | Sequence[Source]
_LAYOUT_COLUMNS = ("section", "track", "area", "threshold")
# Filtering an area costs the square of its size, and weather is not shared so widely anyway.
MAX_AREA_SECTIONS = 512


def read_layout(source: Source, form: TableFormat, notes: list[str]) -> pd.DataFrame:
    """Return `track`, `area` and `threshold`, indexed by section."""
    table = Table(source, "layout", _LAYOUT_COLUMNS, form, notes)
    table.require(*_LAYOUT_COLUMNS)
    places = {column: Spellings().read(table, column) for column in ("track", "area")}
    layout = pd.DataFrame({"section": table.text("section"), **places})
    layout["threshold"] = threshold = table.numbers(["threshold"])[:, 0]
    if (bad := ~(np.isfinite(threshold) & (threshold > 0))).any():
        raise table.error(bad.argmax(), "threshold must be a positive number")
    layout.attrs["unit"] = table.units.get("threshold", "")
    repeated = layout.duplicated()
    if (clash := layout.duplicated("section") & ~repeated).any():
        section = layout["section"][clash.argmax()]
        raise table.error(clash.argmax(), f"section {section!r} is listed again with other values")
    if repeated.any():
        table.note(f"{repeated.sum()} rows repeat another and were left out")
    sizes = layout["area"][~repeated].value_counts()
    if sizes.iloc[0] > MAX_AREA_SECTIONS:
        raise InputError(
            f"{table.name}: area {sizes.index[0]!r} has {sizes.iloc[0]} sections, "
            f"and the limit is {MAX_AREA_SECTIONS}; divide it into areas that share their weather"
        )
    return layout[~repeated].set_index("section")


def read_currents(
    tables: Sequence[Table], thresholds: pd.Series, dropped: Dropped | None = None
) -> tuple[dict[str, Series], Int[np.ndarray, "hour"]]:
    """Return each section's readings in its threshold's unit, and the hours that have rows."""
    parts = []
    for table in tables:
        series = split_currents(table, thresholds, dropped)
        names = _match(series, thresholds.index)
        if unknown := [name for name in series if name not in names]:
            raise unknown_sections(table, unknown)
        parts += [{names[name]: readings} for name, readings in series.items()]
    rows = hourly_ends(readings.times for part in parts for readings in part.values())
    return merge(parts, tables[0], dropped), rows


def read_gauges(
    sources: Sources | None,
    quantity: Quantity,
    areas: Collection[str],
    form: TableFormat,
    notes: list[str],
    skip: Skip,
    dropped: Dropped,
    forecast: bool = False,
) -> tuple[dict[str, Series], dict[str, Series]]:
    """Return the readings of each area that has a station, and any temperatures beside its rain.

    A lone station of another name serves all areas.
    """
    if sources is None:
        return {}, {}
    stations, skipped, beside = read_weather(
        sources, quantity, form, notes, skip, dropped, areas, forecast=forecast
    )
    stations, beside = _possible(stations, quantity, notes), _possible(beside, "temperature", notes)
    names = {area: name for name, area in _match(stations, areas).items()}
    if not (names or skipped) and len(stations) == 1:
        names = dict.fromkeys(areas, *stations)
    elif not (names or skipped):
        raise InputError(
            f"{quantity}: none of {listed(list(stations))} is an area of the layout, which has "
            f"{listed(list(areas))}; give a column for each area, or one column for all"
        )
    elif unknown := [name for name in stations if name not in names.values()]:
        notes.append(f"{quantity}: {listed(unknown)} not used, being no area of the layout")
    return (
        {area: stations[name] for area, name in names.items()},
        {area: beside[name] for area, name in names.items() if name in beside},
    )


def _possible(
    stations: dict[str, Series], quantity: Quantity, notes: list[str]
) -> dict[str, Series]:
    (low, high), kept = POSSIBLE_WEATHER[quantity], {}
    for name, (times, values) in stations.items():
        possible = (values >= low) & (values <= high)
        if not possible.all():
            count = (~possible).sum()
            notes.append(f"{quantity}: {count} impossible values of {name!r} were left out")
        kept[name] = Series(times[possible], values[possible])
    return kept


def read_events(
    source: Source, label: str, sections: Collection[str], form: TableFormat, notes: list[str]
) -> pd.DataFrame:
    """Return the `section` and `time` of each row."""
    table = Table(source, label, ("section", "time"), form, notes)
    table.require("section", "time", rows=False)
    names = known_names(table, "section", sections)
    events = pd.DataFrame({"section": names, "time": table.times("time")})
    return events.dropna().reset_index(drop=True)


def known_names(
    table: Table, column: str, names: Collection[str], optional: bool = False
) -> pd.Series:
    """Return a column of sections or areas as the layout spells them. If `optional`, or empty."""
    cells = as_text(table.frame[column]).reset_index(drop=True)
    written = cells if optional else table.text(column)
    spelt = written.map({"": ""} | _match(written.unique(), names))
    if spelt.isna().any():
        row = spelt.isna().argmax()
        raise table.error(row, f"unknown {column} {written[row]!r}; it is not in the layout")
    return spelt


def _match(written: Iterable[str], known: Collection[str]) -> dict[str, str]:
    """Return the known name for each written one: itself, or the one that differs only in case."""
    folded: dict[str, list[str]] = {}
    for name in known:
        folded.setdefault(name.casefold(), []).append(name)
    options = {name: folded.get(name.casefold(), []) for name in written}
    return {
        name: name if name in found else found[0]
        for name, found in options.items()
        if name in found or len(found) == 1
    }
