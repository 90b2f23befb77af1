"""The offsets and time zones that a cell or a header names."""

import datetime
import functools
import re
import zoneinfo

import pandas as pd

from bayestc.tables._cells import CellError

# The zones whose abbreviations are understood whatever --timezone says.
_HOMES = (
    "Europe/Amsterdam",
    "Europe/Lisbon",
    "Europe/Helsinki",
    "Europe/Moscow",
    "America/New_York",
    "America/Denver",
    "America/Los_Angeles",
    "America/Anchorage",
    "Asia/Tokyo",
    "Asia/Seoul",
    "Asia/Hong_Kong",
    "Africa/Johannesburg",
    "Australia/Sydney",
    "Australia/Adelaide",
    "Australia/Perth",
    "Pacific/Auckland",
)
# These stand for different offsets in different countries.
_SHARED = ("bst", "ist", "cst", "cdt", "ast", "adt")
_OTHER_NAMES = {"mez": "cet", "met": "cet", "mesz": "cest", "mest": "cest"}
_UTC = "utc|gmt|ut|z|zulu"
_OFFSET = r"(?P<sign>[+-]) ?(?P<hours>\d\d|\d(?!\d))(?::?(?P<minutes>[0-5]\d))?(?::00)?"
_MOST_MINUTES = 14 * 60


def offset_minutes(written: str, zone: str) -> int | None:
    """Return the offset of a lower-case text such as +01, gmt+1 or cet, or None if it is none."""
    written = written[1:-1] if re.fullmatch(r"\(.*\)|\[.*\]", written) else written
    # What follows an offset only gives it a name: +0100 (cet), +0100 cet, z[europe/amsterdam].
    name = r"(?: ?\(.*\)|(?:\[.*\])+| (?![ap]m$)[a-z]{1,5}| [a-z]+/[a-z_/]+)?"
    if re.fullmatch(rf"(?:{_UTC}){name}", written):
        return 0
    if found := re.fullmatch(rf"(?:(?:utc|gmt) ?)?{_OFFSET}{name}", written):
        return _minutes(found)
    word = _OTHER_NAMES.get(written, written)
    home = _home(word, zone)
    return _abbreviations(home)[word] if home else None


def named_zone(written: str) -> str | None:
    """Return the zone that a lower-case text such as [europe/amsterdam] is the name of."""
    return _zone_names().get(written.strip("[]()")) if "/" in written else None


def is_abbreviation(written: str) -> bool:
    """Return whether a lower-case text stands for a zone, if not always for the same."""
    return written.strip("()") in _SHARED


def zone_in_header(header: str, wall: pd.DatetimeIndex, zone: str) -> datetime.tzinfo:
    """Return the zone that the header of these times names, or else `zone`.

    Raises:
        CellError: If the header's zone can be taken in two ways, and `zone` does not say which.
    """
    header = header.replace("\N{MINUS SIGN}", "-")
    # Words may be joined, as in timeUTC, UTCTime and time_utc.
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|_", " ", header)
    for path in re.findall(r"[A-Za-z]+(?:/[\w+-]+)+", header):
        if name := named_zone(path.lower()):
            return zoneinfo.ZoneInfo(name)

    def refuse(label: str, example: str) -> CellError:
        return CellError(
            pd.Series(wall),
            wall.notna(),
            f"is in {label}, says the header, which may or may not change in summer; pass the "
            f"--timezone of the logger's clock, such as {example}",
        )

    own = _abbreviations(zone)
    lead = r"(?:(?:utc|gmt) ?|[(\[]|[ ,](?=[+-]\d\d:\d\d))"
    if found := re.search(
        rf"{lead}{_OFFSET}(?![\d.:])(?P<town>\) [a-z]+[, ])?", words.lower() + " "
    ):
        minutes = _minutes(found)
        # Windows names a zone after its offset in winter: (UTC+01:00) Amsterdam, Berlin.
        if minutes is None or (found["town"] and minutes != min(own.values())):
            raise refuse(found[0].strip("(, ").upper(), "Europe/Amsterdam")
        return zoneinfo.ZoneInfo(zone) if found["town"] else _fixed(minutes)

    # In lower case, "est" and "west" are words.
    labels = re.findall(r"\b(?:(?!MET|WEST|WET)[A-Z]{3,4}|(?i:ces?t|mes?z|bst))\b", words)
    labels = [_OTHER_NAMES.get(label.lower(), label.lower()) for label in labels]
    labels = [w for w in labels if w not in ("utc", "gmt") and (w in _SHARED or _home(w, zone))]
    if not labels:
        is_utc = re.search(r"(?i)(?:utc|gmt)\b|\b(?:utc|zulu\b)|[(\[](?:z|ut)[)\]]", words)
        return datetime.UTC if is_utc else zoneinfo.ZoneInfo(zone)
    home = "Europe/London" if re.search("GMT ?/ ?BST", header) else _home(labels[0], zone)
    if home is None:
        raise refuse(labels[0].upper(), "Europe/London for BST")
    if home == zone or len(set(labels)) > 1 or "gmt" in words.lower():
        return zoneinfo.ZoneInfo(home)
    # "CET" is also said of a clock that goes to CEST, so it is sure only for times in winter.
    minutes = _abbreviations(home)[labels[0]]
    days = wall.dropna().floor("D").unique() + pd.Timedelta(hours=12)
    offsets = days - days.tz_localize(home, "NaT", "NaT").tz_convert(None)
    if minutes in own.values():
        return zoneinfo.ZoneInfo(zone)
    if (offsets[days.year > 2001] != pd.Timedelta(minutes=minutes)).any():
        fixed = "" if minutes % 60 else f", or Etc/GMT{-minutes // 60:+d} if it never changes"
        raise refuse(labels[0].upper(), home + fixed)
    return _fixed(minutes)


def _fixed(minutes: int) -> datetime.tzinfo:
    return datetime.timezone(datetime.timedelta(minutes=minutes))


def _minutes(offset: re.Match[str]) -> int | None:
    minutes = 60 * int(offset["hours"]) + int(offset["minutes"] or 0)
    return None if minutes > _MOST_MINUTES else -minutes if offset["sign"] == "-" else minutes


def _home(word: str, zone: str) -> str | None:
    """Return a zone that uses this abbreviation. The user's own comes first."""
    return next((name for name in (zone, *_HOMES) if word in _abbreviations(name)), None)


@functools.cache
def _abbreviations(zone: str) -> dict[str, int]:
    """Return the minutes by which a zone is ahead of UTC, under its winter's and summer's names."""
    days = (pd.Timestamp(f"2024-{month}-15", tz=zoneinfo.ZoneInfo(zone)) for month in ("01", "07"))
    return {day.tzname().lower(): round(day.utcoffset().total_seconds() / 60) for day in days}


@functools.cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones()}
