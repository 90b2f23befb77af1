"""Relay currents: which columns are sections, and the unit of their thresholds."""

import re

import numpy as np
import pandas as pd

from bayestc import InputError
from bayestc.tables._series import Dropped, Series, split
from bayestc.tables._table import Table, listed
from bayestc.tables._units import factor_between, first_unit, scaled, unit_named
from bayestc.tables._words import columns_note

CURRENT_COLUMNS = ("time", "section", "current")
# Relays drop at some tens of milliamperes to about two amperes. Or at a tenth of a volt to
# twenty volts. So a threshold under these is in amperes or volts, and a higher one in thousandths
# of those. The readings cannot be asked: those of a failed section would fit the wrong unit.
_LEAST_IN_THOUSANDTHS = {"current": 5, "voltage": 50}
# What a logger measures of itself.
_HOUSEKEEPING = re.compile(
    r"(logger[\W_]?)?(v?_?batt?(ery)?([\W_]?(v|volts?|voltage|level))?|p(anel)?[\W_]?temp(erature)?"
    r"([\W_]?c)?|rssi|uptime)([\W_]+(avg|min|max|smp))?(\W+.{1,6})?"
)
_SPREAD = re.compile(r"(.+?)[\W_]+(min|max|std|sd|stdev)")


def split_currents(
    table: Table, thresholds: pd.Series | None, dropped: Dropped | None = None
) -> dict[str, Series]:
    """Return each section's readings as they come, by its name as written.

    Args:
        table: The currents.
        thresholds: That of each section of the layout. Readings that state a unit are brought to
            the threshold's, which is `attrs["unit"]` if the layout states it. Without a layout,
            any name is a section and keeps its unit.
        dropped: Takes the counts of what is left out.

    Raises:
        InputError: If a series is no section of the layout, or is not a current or a voltage.
    """
    if "section" not in table.columns:
        others = [name for name in table.columns if _is_no_section(table, name)]
        if others and (table.skipped or len(others) < len(table.columns) - 1):
            table.note(columns_note(others, "no currents"))
            table.frame = table.frame.drop(columns=others)
    series = split(table, "section", "current", dropped)
    if thresholds is None:
        return series
    if unknown := [name for name in series if not table.names.is_series(name)]:
        raise unknown_sections(table, unknown)
    limits = {name.casefold(): value for name, value in thresholds.items()}
    unit = thresholds.attrs.get("unit", "")
    return {
        name: _in_unit_of(table, name, own, thresholds.get(name, limits[name.casefold()]), unit)
        for name, own in series.items()
    }


def unknown_sections(table: Table, names: list[str]) -> InputError:
    """Return the error for series that are not in the layout."""
    return InputError(
        f"{table.name}: unknown section {listed(names)}; "
        "add it to the layout or take it out of the currents. If it is one of the layout's "
        "under another name, pass --column SECTION=NAME"
    )


def _is_no_section(table: Table, name: str) -> bool:
    """Return whether a column is the logger's own, a section's spread, or in some other unit."""
    if table.names.knows(name):
        return False
    unit, spread = unit_named(table.units.get(name, "")), _SPREAD.fullmatch(name.casefold())
    return bool(
        _HOUSEKEEPING.fullmatch(name.casefold())
        or (spread and table.names.is_series(spread[1]))
        or (unit and unit.kind in ("temperature", "pressure", "length", "rain rate"))
    )


def _in_unit_of(table: Table, name: str, readings: Series, threshold: float, wanted: str) -> Series:
    stated = table.units.get(name, "")
    if (unit := unit_named(stated)) is None and re.search(
        r"(?i)milli|micro|m[av]\b|\d ?[av]\b", stated
    ):
        raise InputError(f"{table.name}: section {name!r} is in {stated!r}; give it in A or mA")
    if unit is None or unit.kind == "ratio":
        return readings
    if unit.kind not in _LEAST_IN_THOUSANDTHS:
        raise InputError(f"{table.name}: section {name!r} is in {stated}, which is no current")
    if not unit_named(wanted) or wanted == "-":
        wanted = "m" * bool(threshold >= _LEAST_IN_THOUSANDTHS[unit.kind]) + first_unit(unit.kind)
    if np.isnan(factor := factor_between(stated, wanted)):
        raise InputError(
            f"{table.name}: section {name!r} is in {stated}, but its threshold is in {wanted}"
        )
    table.units[name] = wanted
    if factor != 1:
        table.note(f"readings in {stated} were converted to {wanted}, the unit of the thresholds")
    return Series(readings.times, scaled(np.asarray(readings.values), factor))
