"""A time zone and units that are stated above the header."""

import itertools
import re
from collections.abc import Sequence

from bayestc.tables._units import unit_named, without_unit
from bayestc.tables._words import UNITS, ZONE, ZONE_NAME

_STATED = re.compile(rf"(?:^|[#,;\s])(?:{ZONE_NAME})\s*[:=,]?[\s,]*(\(?{ZONE}[^,]*)", re.IGNORECASE)
# "Unit: A" may be the name of a logger.
_ONE_UNIT = re.compile(
    r"(?i)(?!#? ?unit\W+\w$)#? ?(?:eng\w*\.? ?)?(?:units?|uom|eenheid|einheit)[\s:=]+(\S+)"
)
_SECONDS = "utc_offset_seconds"


def with_stated_units(header: Sequence[str], above: Sequence[Sequence[str]]) -> list[str]:
    """Return the header with the units of a row above it, such as `Units, mA, mA`."""
    for row in above:
        if len(row) == len(header) > 1 and re.fullmatch(f"(?:{UNITS})?", row[0].strip().lower()):
            units = [cell.strip(" ()[]") for cell in row]
            if any(units[1:]) and (units[0] or all(map(unit_named, units[1:]))):
                return [
                    f"{name} ({unit})" if unit_named(unit) and not without_unit(name)[1] else name
                    for name, unit in zip(header, units, strict=True)
                ]
    return list(header)


def stated_unit(rows: Sequence[Sequence[str]]) -> str:
    """Return the one unit that a line such as `Units: mA` gives for the whole table, or ""."""
    lines = (" ".join(filter(None, row))[:300].strip() for row in rows)
    units = {found[1] for found in map(_ONE_UNIT.fullmatch, lines) if found}
    return units.pop() if len(units) == 1 and all(map(unit_named, units)) else ""


def stated_zone(rows: Sequence[Sequence[str]]) -> str:
    """Return the zone or offset that the rows above a header give, or ""."""
    for row, below in itertools.pairwise(rows):
        # Open-Meteo names a zone too, but keeps to one offset all year.
        if _SECONDS in row and len(below) == len(row):
            seconds = below[row.index(_SECONDS)].strip()
            if re.fullmatch(r"-?\d{1,5}", seconds):
                hours, minutes = divmod(abs(int(seconds)) // 60, 60)
                return f"UTC{'-' if seconds[0] == '-' else '+'}{hours:02}:{minutes:02}"
    found = (_STATED.search(",".join(row)[:300]) for row in rows)
    return next((each[1].strip() for each in found if each), "")
