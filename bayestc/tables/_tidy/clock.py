"""Times that stand in several columns, or count from 1904."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Bool

from bayestc import InputError
from bayestc.tables._cells import as_text
from bayestc.tables._formats import Request
from bayestc.tables._names import edge_of, time_rank
from bayestc.tables._tidy.sheet import Sheet
from bayestc.tables._words import DATE, ZONE, ZONE_NAME, listed, names_a_zone, shape_of

_DAYS_FROM_1900_TO_1904 = 1462
_SPREADSHEET_ORIGIN = pd.Timestamp("1899-12-30")
_DAY_NUMBER = r"[1-7]\d{4}([.,]\d*)?"
# A workbook gives a time of day as a duration, or on its first day.
_NO_DAY = r"^(0 days |1899-12-3[01] |1900-01-01 |1904-01-01 )"
_TIME_OF_DAY = r"\d\d?([:h]\d\d.*|\.\d\d\.\d\d)"
_ONLY_DATE = rf"(([a-z]+,? )?({DATE})\d*|\d{{8}}|[1-7]\d{{4}})([ t]00:00:00)?"
# What a clock that was never set writes, or a clock chip that has come loose.
_UNSET = re.compile(r"\b(000[01]|1601|1899|9999|2?165|2?255)\b|\b00?[-/.]00?[-/.]|[-/]00[-/]00\b")
# A logger may spoil this share of its times, or two.
_SPOILT_SHARE = 0.05
_HOUR = "hour|hours|hh|hr|uur|stunde"
_PARTS = ("year|yyyy|jaar|jahr", "month|maand|monat", "day|dd|dag|tag", _HOUR)
_REST_OF_TIME = r"am ?/? ?pm|millitm|ms(ec)?|millis(ec|econds?)?"
_SMALL_PARTS = ("minute|minutes|min|minuut", "second|seconds|sec|ss")


def from_1904(cells: pd.Series) -> pd.Series:
    """Return cells in which the day numbers of a workbook of 1904 count from 1900."""
    text = as_text(cells)
    counted = text.str.fullmatch(_DAY_NUMBER)
    days = pd.to_numeric(text[counted].str.replace(",", ".")) + _DAYS_FROM_1900_TO_1904
    text[counted] = days.astype("str").to_numpy()
    return text


def are_spoilt(text: pd.Series, unread: Bool[np.ndarray, "row"]) -> bool:
    """Return whether the unread times are few, and each an unset clock's or a piece of a time."""
    if unread.sum() > max(2, _SPOILT_SHARE * len(text)) or 3 * unread.sum() >= len(text):
        return False
    shapes = set(map(shape_of, text[~unread].iloc[:: max(len(text) // 200, 1)]))
    return all(
        _UNSET.search(cell) or (re.search(r"\d", cell) and shape_of(cell) not in shapes)
        for cell in text[unread]
    )


def join_date_and_time(sheet: Sheet, request: Request) -> None:
    """Make one column `time` of a date and a time of day, or of a year, a month and so on."""
    if sheet.frame.empty:
        return
    for edge in (edge for edge in ("start", "end") if edge in request.names.expected):
        named = [n for n in sheet.frame.columns if edge_of(sheet.headers[n]) == edge]
        _join_pair(sheet, named, edge, request)
    if "time" not in request.names.expected:
        return
    free = [n for n in sheet.frame.columns if n == "time" or not request.names.knows(n)]
    written = {name: sheet.headers[name].strip().casefold() for name in free}
    parts = [
        next((n for n in free if re.fullmatch(p, written[n])), "") for p in _PARTS + _SMALL_PARTS
    ]
    if all(parts[:3]) and "time" not in set(free) - set(parts):
        year, month, day, *clock = (
            as_text(sheet.frame[name]).str.zfill(2) if name else "00" for name in parts
        )
        text = year + "-" + month + "-" + day + " " + clock[0] + ":" + clock[1] + ":" + clock[2]
        _replace(sheet, list(filter(None, parts)), text, request)
        return
    named = [n for n in free if n in ("time", parts[3]) or time_rank(sheet.headers[n])]
    _join_pair(sheet, named, "time", request)
    for name in (n for n in free if n in sheet.frame and "time" in sheet.frame):
        if re.fullmatch(_REST_OF_TIME, written[name]):
            time, rest = as_text(sheet.frame["time"]), as_text(sheet.frame[name])
            if _mostly(rest.str.lower(), "[ap]m"):
                _replace(sheet, ["time", name], (time + " " + rest).str.strip(), request)
            elif _mostly(rest, r"\d{1,3}") and _mostly(time, r".*\d:\d\d:\d\d"):
                fraction = ("." + rest.str.zfill(3)).where(rest != "", "")
                _replace(sheet, ["time", name], time + fraction, request)


def _join_pair(sheet: Sheet, named: list[str], target: str, request: Request) -> None:
    """Make the column `target` of the date and the time of day among these columns, if any."""
    if len(named) < 2:
        return
    samples = {n: as_text(sheet.frame[n].iloc[:50]).str.lower() for n in named}
    dates = [n for n in named if _mostly(samples[n][samples[n] != ""], _ONLY_DATE)]
    clocks = [
        n for n in named if _mostly(samples[n].str.replace(_NO_DAY, "", regex=True), _TIME_OF_DAY)
    ]
    dates = [name for name in dates if name not in clocks]
    if len(dates) == 1 and not clocks and ("time" in dates or request.names.value):
        clocks = _numeric_clock(sheet, [n for n in named if n not in dates], dates[0], request)
    if len(dates) != 1 or len(clocks) != 1 or (target in named and target not in dates + clocks):
        return
    date, clock = (as_text(sheet.frame[name]) for name in dates + clocks)
    date = from_1904(date) if sheet.counts_from_1904 else date
    counted = date.str.fullmatch(_DAY_NUMBER)
    days = pd.to_timedelta(pd.to_numeric(date[counted], errors="coerce"), unit="D")
    date[counted] = (_SPREADSHEET_ORIGIN + days).dt.strftime("%Y-%m-%d").to_numpy()
    date = date.str.replace(r"[ T]00:00:00$", "", regex=True)
    clock = clock.str.replace(_NO_DAY, "", regex=True)
    if (date == "").any():
        # A sheet may give each date once. It holds for as long as the time of day goes on.
        parts = clock.str.extract(r"^(\d\d?):(\d\d)[:\d.,]*$").astype(float)
        goes_on = (date == "") & ((60 * parts[0] + parts[1]).diff() >= 0)
        date = date.mask(goes_on).ffill()
    # A date without its time of day is not midnight.
    clock = clock.mask((clock == "") & date.str.contains(r"\d"), "(no time)")
    _replace(sheet, dates + clocks, (date + " " + clock).str.strip(), request, target)


def join_zone(sheet: Sheet, request: Request) -> None:
    """Give each time that has no offset the one in a column beside it."""
    frame = sheet.frame
    if "time" not in frame or frame.empty or names_a_zone(sheet.headers["time"]):
        return
    for name in [name for name in frame.columns if not request.names.knows(name)]:
        if not re.fullmatch(f"{ZONE_NAME}|offset|zone", name.casefold()):
            continue
        zones, times = as_text(frame[name]), as_text(frame["time"])
        stated = zones.str.lower().str.match(ZONE)
        if stated.mean() > 0.5 and (name.casefold() != "zone" or "/" not in zones.iloc[0]):
            bare = times.str.contains(r"(?i)[ t]\d\d?:\d\d(?::[\d.,]+)?(?: ?[ap]m)?$")
            if (bare & stated).any():
                frame["time"] = times.mask(bare & stated, times + " " + zones)
            request.note(f"times without an offset have that of the column {name!r}")
            sheet.drop([name])
            return


def _numeric_clock(sheet: Sheet, others: list[str], date: str, request: Request) -> list[str]:
    """Rewrite a column of fractions of a day or of hours as times of day, and return its name."""
    for name in others:
        text = as_text(sheet.frame[name])
        number = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
        if number.notna().mean() <= 0.5 or not 0 <= number.min() <= number.max() <= 2400:
            continue
        if re.fullmatch(_HOUR, sheet.headers[name].strip().casefold()) and number.max() <= 24:
            seconds = number * 3600
        elif number.max() <= 1 and (number % 1).any():
            seconds = number * 86400
        elif text.str.fullmatch(r"\d\d[0-5]\d|\D*").all():
            seconds = number // 100 * 3600 + number % 100 * 60
        else:
            raise InputError(
                f"{request.name}: {sheet.headers[date]!r} has only dates, and the numbers in "
                f"{sheet.headers[name]!r} may be hours or minutes; write them as 13:30"
            )
        whole = np.round(seconds.fillna(0)).astype(int)
        hour, minute, second = (
            part.astype("str").str.zfill(2)
            for part in (whole // 3600, whole // 60 % 60, whole % 60)
        )
        sheet.frame[name] = (hour + ":" + minute + ":" + second).where(number.notna(), text)
        return [name]
    return []


def _mostly(text: pd.Series, pattern: str) -> bool:
    return bool(text.str.fullmatch(f"(?:{pattern})").mean() > 0.5)


def _replace(
    sheet: Sheet, names: list[str], text: pd.Series, request: Request, target: str = "time"
) -> None:
    headers = [sheet.headers[name] for name in names]
    request.note(f"the columns {listed(headers)} were read together as the {target}")
    sheet.drop(names)
    sheet.frame.insert(0, target, text)
    sheet.headers[target] = " ".join(headers)
    sheet.units.pop(target, None)
