"""A time zone that is stated above the header."""

import itertools
import re
from collections.abc import Sequence

from bayestc.tables._words import ZONE, ZONE_NAME

_STATED = re.compile(rf"(?:^|[#,;\s])(?:{ZONE_NAME})\s*[:=,]?[\s,]*(\(?{ZONE}[^,]*)", re.IGNORECASE)
_SECONDS = "utc_offset_seconds"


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
