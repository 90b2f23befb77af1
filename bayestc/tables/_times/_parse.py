"""Dates and times in their common spellings."""

import numpy as np
import pandas as pd
from jaxtyping import Bool

from bayestc.tables._cells import MISSING, CellError, as_text

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OFFSET = r"(?i)\d:?\d\d(?:\.\d+)?\s?(?:Z|[+-]\d\d(?::?\d\d)?)$"
# An optional weekday, a date's three parts a, b and c in any order, a time of day and an offset.
_DATE = (
    r"^(?:[a-z]{3,9},? (?=\d+[ -][a-z]|[a-z]))?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})[-/. ]+(?P<b>\d{1,2}|[a-z]{3,9})[-/., ]+(?P<c>\d{1,4})"
    r"(?:[t, ]+(?P<hour>\d{1,2})[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)?)? ?(?P<zone>z|[+-]\d\d:?\d\d)?$"
)
_SPREADSHEET_EPOCH = pd.Timestamp("1899-12-30")


def parse_times(
    cells: pd.Series,
    order: str | None,
    optional: bool,
    *,
    header: str = "",
    near: int | None = None,
    zone: str = "UTC",
    lenient: bool = False,
) -> tuple[pd.DatetimeIndex, Bool[np.ndarray, "row"]]:
    """Return times without a zone, to the millisecond, and which of them are known to be UTC."""
    if cells.dtype.kind == "M":
        times = pd.DatetimeIndex(cells)
        is_utc = np.full(len(times), times.tz is not None)
        times, empty = times if times.tz is None else times.tz_convert(None), times.isna()
    else:
        # Long tables repeat each time once for every section.
        codes, distinct = pd.factorize(as_text(cells))
        text = pd.Series(distinct, name=cells.name)
        blank = text.str.lower().isin([*MISSING, "nat"])
        try:
            times, is_utc = _parse_text(text.mask(blank, ""), order)
        except CellError as error:
            error.position = int(np.argmax(codes == error.position))
            raise
        times, is_utc, empty = times[codes], is_utc[codes], blank.to_numpy()[codes]
    if lenient and times.notna().any():
        times = times.where((times.year >= 1900) & (times.year <= 2200))
    elif (bad := times.isna() & ~(empty & optional)).any():
        raise CellError(cells, bad, "is not a date and time; 2024-03-01 13:30:00 is one")
    if (bad := (times.year < 1900) | (times.year > 2200)).any():
        raise CellError(cells, bad, "is not between the years 1900 and 2200")
    # Spreadsheets store times as fractions of a day, which come back a microsecond off.
    return times.round("ms").as_unit("ms"), is_utc


def _parse_text(
    text: pd.Series, order: str | None
) -> tuple[pd.DatetimeIndex, Bool[np.ndarray, "row"]]:
    """Return distinct texts as times, NaT where they are none, and which are known to be UTC.

    A whole column may be Unix seconds or milliseconds, or a spreadsheet's day numbers. Otherwise
    each cell is tried as ISO 8601, and then as a date in any other order.
    """
    if text.str.fullmatch(r"|\d{10}(\.\d*)?|\d{13}").all():
        number = pd.to_numeric(text, errors="coerce")
        milliseconds = number.where(number > 1e11, number * 1000).round()
        return pd.DatetimeIndex(pd.to_datetime(milliseconds, unit="ms")), np.ones(len(text), bool)
    if text.str.fullmatch(r"|[2-7]\d{4}([.,]\d*)?").all():
        # A spreadsheet's count of days, which it rounds to well under a second.
        days = pd.to_timedelta(pd.to_numeric(text.str.replace(",", "."), errors="coerce"), unit="D")
        return pd.DatetimeIndex(_SPREADSHEET_EPOCH + days).round("10ms"), np.zeros(len(text), bool)
    text = text.str.replace(r"(?i)\s*(UTC|GMT)$", "Z", regex=True)
    iso = text.str.match(r"\d{4}-\d\d-\d\d|\d{8}(T|$)")
    times = pd.to_datetime(text.where(iso), format="ISO8601", utc=True, errors="coerce")
    times = times.dt.tz_convert(None).dt.as_unit("us")
    is_utc = text.str.contains(_OFFSET).to_numpy(copy=True)
    rest = (times.isna() & (text != "")).to_numpy()
    if rest.any():
        parts = text.where(rest, "").str.lower().str.replace(r"\s+", " ", regex=True)
        parts = parts.astype(object).str.extract(_DATE)
        times = times.mask(rest, _from_parts(text, parts, order).dt.as_unit("us"))
        is_utc[rest] = parts["zone"].notna()[rest]
    return pd.DatetimeIndex(times), is_utc


def _from_parts(text: pd.Series, parts: pd.DataFrame, order: str | None) -> pd.Series:
    """Return the times that the groups of `_DATE` spell, less any offset that they carry."""
    months = {name: number for number, name in enumerate(_MONTHS, 1)}
    a, b, c, hour, minute = (
        pd.to_numeric(parts[key], errors="coerce") for key in ("a", "b", "c", "hour", "minute")
    )
    named_a, named_b = (parts[key].fillna("").astype("str").str[:3].map(months) for key in "ab")
    year_first = a > 31
    open_order = a.notna() & b.notna() & ~year_first
    if order is None and (open_order & (a != b)).any():
        day_first, month_first = open_order & (a > 12), open_order & (b > 12)
        if day_first.any() and month_first.any():
            raise CellError(text, month_first, "has the month first, but other rows have the day")
        if not (day_first.any() or month_first.any()):
            raise CellError(
                text,
                open_order & (a != b),
                "may have the day or the month first; pass --date-order dmy or mdy",
            )
        order = "dmy" if day_first.any() else "mdy"
    month_leads = named_a.notna() | (open_order & (order == "mdy"))
    year = a.where(year_first, c)
    dates = pd.DataFrame(
        {
            "year": year.mask(year < 100, year + 2000),
            "month": named_a.fillna(a).where(month_leads, named_b.fillna(b)),
            "day": c.where(year_first, b.where(month_leads, a)),
        }
    )
    clock = hour.mask(parts["half"].notna(), hour % 12 + 12 * (parts["half"] == "pm")).fillna(0)
    second = pd.to_numeric(parts["second"].fillna("0").astype("str").str.replace(",", "."))
    zone = pd.to_numeric(
        parts["zone"].fillna("0").astype("str").str.replace("z", "0").str.replace(":", "")
    )
    offset = np.sign(zone) * (zone.abs() // 100 * 60 + zone.abs() % 100)
    seconds = 3600 * clock + 60 * minute.fillna(0) + second
    seconds = seconds.mask((seconds > 86400) | (minute > 59) | (second > 60)) - 60 * offset
    return pd.to_datetime(dates, errors="coerce") + pd.to_timedelta(seconds, unit="s")
