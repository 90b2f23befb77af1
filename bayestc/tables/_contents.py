"""How a table is understood, for a user who wants to know before anything is fitted."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayestc import InputError
from bayestc.tables._cells import MISSING, as_text
from bayestc.tables._currents import CURRENT_COLUMNS, split_currents
from bayestc.tables._formats import Request, grid_of, read_grids, with_row_numbers
from bayestc.tables._kinds import KINDS, WEATHER, Kind, guess_kind
from bayestc.tables._measured import count_in_seconds
from bayestc.tables._names import Names
from bayestc.tables._sentinels import describe_sentinels, find_sentinels
from bayestc.tables._series import NO_READINGS, Dropped, Series, merge
from bayestc.tables._skip import Skip, SkipFilter
from bayestc.tables._table import Source, Table, TableFormat, listed
from bayestc.tables._units import factor_between
from bayestc.tables._weather import Quantity, read_weather
from bayestc.tables._words import columns_note, counted, is_number

_WEATHER_UNITS = {"rain": "mm", "temperature": "°C"}


@dataclasses.dataclass(frozen=True, kw_only=True)
class TableContents:
    """A table as bayestc understands it.

    Attributes:
        name: The path, or "table" for a data frame.
        kind: What it was taken for, such as "currents", "rain", "layout" or "ballast".
        data: Its rows under bayestc's column names, with times in UTC and NaN for no reading.
            Currents are `time, section, current`, and weather is `time, area` and the quantity.
        columns: A row for each column, or for each section or area: its `header` as written, its
            `unit` if one is known, the `count` of its values, and their `min` and `max`.
        start: The first time, or None if the table has no dates.
        end: The last time, or None.
        step: The median interval between the times of one series, or None.
        notes: What was left out or changed, and why.
    """

    name: str
    kind: str
    data: pd.DataFrame
    columns: pd.DataFrame
    start: pd.Timestamp | None
    end: pd.Timestamp | None
    step: pd.Timedelta | None
    notes: list[str]


def read_table(
    source: Source,
    *,
    kind: str | None = None,
    layout: Source | None = None,
    table_format: TableFormat | None = None,
) -> TableContents:
    """Return a table as every command reads it, with what was left out and why.

    Nothing is fitted. So what only an asset's model can tell, such as a train or a stuck sensor,
    is still in the data.

    Args:
        source: The path of a file, or a data frame.
        kind: "currents", "rain", "temperature", "weather" (both), "layout", "events", "cases",
            "exclusions", "points", "labels", "ballast", "geometry", "accelerations", "segments" or
            "suspension". By default the columns tell, and a column for each name is currents.
        layout: The track circuits' layout. Currents must then be those of its sections, and are
            brought to the unit of its thresholds.
        table_format: What the table cannot say about itself.

    Returns:
        The rows, a summary of each column, the span and step of the times, and the notes.

    Raises:
        InputError: If the table cannot be read, or can be read in two ways.

    Example:
        >>> frame = pd.DataFrame({"Timestamp": ["2025-03-01 00:00"], "S1 (mA)": [462]})
        >>> read_table(frame).kind
        'currents'
    """
    form, notes = table_format or TableFormat(), list[str]()
    if kind is not None and kind not in KINDS:
        raise InputError(f"the kind must be one of {listed(list(KINDS), len(KINDS))}, not {kind!r}")
    name = "table" if isinstance(source, pd.DataFrame) else str(source)
    thresholds, areas = None, []
    if layout is not None:
        places, about = _read_columns(layout, KINDS["layout"], form, [])
        places = places.drop_duplicates("section")
        places.attrs["unit"] = about.loc["threshold", "unit"]
        thresholds, areas = places.set_index("section")["threshold"], list(places["area"].unique())
    sections = [] if thresholds is None else list(thresholds.index)
    advice = "" if kind else ". If the file holds no currents, pass --kind"
    kind = kind or _guess(source, name, form, sections, areas)
    if kind == "currents":
        try:
            data, columns = _read_currents(source, form, notes, thresholds)
        except InputError as error:
            raise InputError(f"{error}{advice * ('unknown section' in str(error))}") from None
    elif kind in WEATHER:
        data, columns = _read_weather(source, WEATHER[kind], form, notes, areas)
    else:
        data, columns = _read_columns(source, KINDS[kind], form, notes)
    dates = [cells for _, cells in data.items() if cells.dtype.kind == "M" and cells.notna().any()]
    return TableContents(
        name=name,
        kind=kind,
        data=data,
        columns=columns,
        start=min((cells.min() for cells in dates), default=None),
        end=max((cells.max() for cells in dates), default=None),
        step=_usual_step(data, KINDS[kind], columns["unit"].get("time", "")),
        notes=list(dict.fromkeys(notes)),
    )


def _guess(
    source: Source, name: str, form: TableFormat, sections: list[str], areas: list[str]
) -> str:
    expected = list(dict.fromkeys(column for kind in KINDS.values() for column in kind.expected))
    request = Request(
        name=name,
        names=Names(expected, form.columns, [*sections, *areas]),
        skipping=SkipFilter(Skip()),
        note=lambda _: None,
    )
    if isinstance(source, pd.DataFrame):
        return guess_kind(grid_of(with_row_numbers(source), request), sections, areas)
    if Path(source).is_fifo():
        raise InputError(f"{name}: a pipe can be read only once, so say what it holds with --kind")
    return guess_kind(read_grids(Path(source), request)[0], sections, areas)


def _read_currents(
    source: Source, form: TableFormat, notes: list[str], thresholds: pd.Series | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    sections = [] if thresholds is None else list(thresholds.index)
    table, dropped = Table(source, "table", CURRENT_COLUMNS, form, notes, None, sections), Dropped()
    series = merge([split_currents(table, thresholds, dropped)], table, dropped)
    notes += dropped.lines()
    read = set(map(str.casefold, series))
    if absent := [name for name in sections if name.casefold() not in read]:
        count = counted(len(absent), "section of the layout is", "sections of the layout are")
        table.note(f"{count} not in it: {listed(absent)}")
    rows = {
        name: _summary(table.headers.get(name, name), table.units.get(name, ""), values)
        for name, (_, values) in series.items()
    }
    return _long(series, "section", "current"), _summaries(rows)


def _read_weather(
    source: Source,
    quantities: Sequence[Quantity],
    form: TableFormat,
    notes: list[str],
    areas: list[str],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    frames, rows = [], {}
    for quantity in quantities:
        stations = read_weather(source, quantity, form, notes, series=areas).readings
        # A station's export has one series of each quantity, which need no name.
        lone = len(quantities) > 1 and list(stations) == [quantity]
        frames.append(_long({"": stations[quantity]} if lone else stations, "area", quantity))
        for name, (_, values) in stations.items():
            label = name if name == quantity else f"{quantity} {name}"
            rows[label] = _summary(name, _WEATHER_UNITS[quantity], values)
    data = frames[0] if len(frames) == 1 else frames[0].merge(frames[1], "outer", ["time", "area"])
    return data, _summaries(rows)


def _read_columns(
    source: Source, kind: Kind, form: TableFormat, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    table = Table(source, "table", kind.expected, form, notes)
    table.require(*kind.required, rows=bool(kind.numbers or kind.has_signals))
    others = [name for name in table.columns if name not in kind.expected]
    if others and not kind.has_signals:
        table.note(columns_note(others, "not needed"))
    if kind is KINDS["suspension"]:
        count_in_seconds(table)
    data: dict[str, object] = {}
    for name in (name for name in kind.labels if name in table.columns):
        written = as_text(table.frame[name]).reset_index(drop=True)
        data[name] = table.text(name) if name in kind.required else written
    groups = next((pd.Series(data[name]) for name in kind.labels if name in data), None)
    numeric = [name for name in kind.numbers if name in table.columns] + others * kind.has_signals
    for name in (name for name in kind.times if name in table.columns):
        if kind.may_count_seconds and _counts_seconds(table):
            numeric.insert(0, name)
        else:
            data[name] = table.times(name, groups, optional=name not in kind.required)
    for name, values in zip(numeric, table.numbers(numeric).T, strict=True):
        if name in others or name in kind.measured:
            if (sentinels := find_sentinels(values, groups)).any():
                table.note(f"in {name!r}, {describe_sentinels(values[sentinels])}")
            values = np.where(sentinels, np.nan, values)
        if empty := as_text(table.frame[name]).str.lower().isin(MISSING).sum():
            count = counted(empty, f"cell of {name!r} has", f"cells of {name!r} have")
            table.note(f"{count} no value")
        data[name] = values
    frame = pd.DataFrame(data)[[name for name in table.columns if name in data]]
    rows = {
        name: _summary(table.headers.get(name, name), table.units.get(name, ""), frame[name])
        for name in frame.columns
    }
    return frame, _summaries(rows)


def _counts_seconds(table: Table) -> bool:
    """Return whether the times count from the start of a recording, and not from 1970."""
    cells = table.frame["time"]
    if cells.dtype.kind == "m":
        table.frame["time"] = cells.dt.total_seconds()
        return True
    if not is_number(as_text(cells.iloc[:1]).iloc[0]):
        return False
    try:
        table.times("time")
    except InputError:
        return True
    return False


def _long(series: dict[str, Series], key: str, value: str) -> pd.DataFrame:
    times, values = map(np.concatenate, zip(NO_READINGS, *series.values(), strict=True))
    codes = np.repeat(np.arange(len(series)), [len(own.times) for own in series.values()])
    return pd.DataFrame(
        {
            "time": pd.to_datetime(times, unit="ms", utc=True),
            key: pd.Categorical.from_codes(codes, pd.Index(list(series), dtype="str")),
            value: values,
        }
    )


def _summary(header: str, unit: str, values: pd.Series | np.ndarray) -> list[object]:
    cells = pd.Series(values)
    if cells.dtype.kind == "f":
        return [header, unit, cells.count(), cells.min(), cells.max()]
    return [header, unit, (cells.notna() & (cells != "")).sum(), np.nan, np.nan]


def _summaries(rows: dict[str, list[object]]) -> pd.DataFrame:
    names = ["header", "unit", "count", "min", "max"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="name"), names)


def _usual_step(data: pd.DataFrame, kind: Kind, unit: str) -> pd.Timedelta | None:
    if "time" not in data:
        return None
    times = data["time"]
    if times.dtype.kind == "f":
        times = (times - times.min()) * np.nan_to_num(factor_between(unit, "s"), nan=1)
        times = pd.to_timedelta(times.where(times.abs() < 1e9), unit="s")
    times = times.sort_values()
    keys = [data[name] for name in kind.labels if name in data]
    steps = times.groupby(keys, observed=True).diff() if keys else times.diff()
    steps = steps[steps > pd.Timedelta(0)]
    return steps.median() if len(steps) else None
