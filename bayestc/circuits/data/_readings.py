"""The currents and weather of some areas, read from files that may hold the whole fleet."""

import dataclasses
import functools
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from bayestc.circuits.data._tables import Sources, read_currents, read_gauges
from bayestc.tables import Dropped, Series, Skip, TableFormat, as_list, open_tables, rough_cells


class Readings(NamedTuple):
    """Currents by section and weather by area, at the loggers' own times.

    Attributes:
        name: What to call the currents in a message.
        row_hours: The last time of each hour in which the currents have a row, empty or not.
        notes, dropped: What reading them left out.
    """

    name: str
    currents: dict[str, Series]
    rain: dict[str, Series]
    rain_forecast: dict[str, Series]
    temperature: dict[str, Series]
    row_hours: Int[np.ndarray, "hour"]
    notes: list[str]
    dropped: Dropped

    def read(self) -> "Readings":
        """Return the readings themselves, so that they can stand in for a `LogSource`."""
        return self

    def of(self, places: pd.DataFrame) -> "Readings":
        """Return the series of these rows of the layout."""
        return self._replace(
            currents=_only(self.currents, places.index),
            rain=_only(self.rain, places["area"]),
            rain_forecast=_only(self.rain_forecast, places["area"]),
            temperature=_only(self.temperature, places["area"]),
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class LogSource:
    """Where the readings are. Only those of the rows `wanted` of the layout are read, if given."""

    currents: Sources
    layout: pd.DataFrame
    form: TableFormat
    rain: Sources | None = None
    rain_forecast: Sources | None = None
    temperature: Sources | None = None
    wanted: pd.DataFrame | None = None

    def read(self) -> Readings:
        """Return the readings. A name that is in no row of the layout is never skipped."""
        wanted = self.layout if self.wanted is None else self.wanted
        notes, dropped = list[str](), Dropped()
        skip = _skip(self.layout.index, wanted.index, "section")
        expected = "time", "section", "current"
        sections = list(self.layout.index)
        tables = open_tables(self.currents, "currents", expected, self.form, notes, skip, sections)
        currents, row_hours = read_currents(tables, self.layout["threshold"], dropped)

        areas = list(self.layout["area"].unique())
        skip = _skip(areas, wanted["area"], "area", "STN")
        read = functools.partial(
            read_gauges, areas=areas, form=self.form, notes=notes, skip=skip, dropped=dropped
        )
        rain, temperature = read(self.rain, "rain")
        rain_forecast, _ = read(self.rain_forecast, "rain", forecast=True)
        if self.temperature is not None:
            temperature, _ = read(self.temperature, "temperature")
        return Readings(
            name=tables[0].name + (f" and {len(tables) - 1} more" if len(tables) > 1 else ""),
            currents=currents,
            rain=rain,
            rain_forecast=rain_forecast,
            temperature=temperature,
            row_hours=row_hours,
            notes=notes,
            dropped=dropped,
        ).of(wanted)

    def of(self, places: pd.DataFrame) -> "LogSource":
        """Return the source of these rows of the layout."""
        return dataclasses.replace(self, wanted=places)

    def cells(self) -> int:
        """Return roughly how many cells of the currents can be read in parts."""
        return sum(
            source.size if isinstance(source, pd.DataFrame) else rough_cells(Path(source))
            for source in as_list(self.currents)
        )

    def portable(self) -> "LogSource | None":
        """Return the source as another process can read it, or None if a table is in memory."""
        keys = "currents", "rain", "rain_forecast", "temperature"
        sources = {key: getattr(self, key) for key in keys}
        given = {key: as_list(value) for key, value in sources.items() if value is not None}
        if any(isinstance(each, pd.DataFrame) for value in given.values() for each in value):
            return None
        paths: dict[str, Any] = {k: [Path(p).absolute() for p in v] for k, v in given.items()}
        return dataclasses.replace(self, **paths)


def _skip(names: Sequence[str], own: Collection[str], *keys: str) -> Skip:
    return Skip(frozenset(map(str.casefold, names)).difference(map(str.casefold, own)), keys)


def _only(series: dict[str, Series], names: Collection[str]) -> dict[str, Series]:
    wanted = set(names)
    return {name: values for name, values in series.items() if name in wanted}
