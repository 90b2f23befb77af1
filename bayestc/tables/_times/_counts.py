"""Times that are written as one number: Unix times, day numbers, and a date's digits in a row."""

import numpy as np
import pandas as pd
import pyarrow as pa
from jaxtyping import Bool, Float

from bayestc.tables._cells import CellError

_GROUPED = r"[0-9]{1,3}([,. '][0-9]{3}){3,6}"
NUMBER = rf"\+?[0-9]{{1,20}}([.,][0-9]*)?([eE]\+?[0-9]{{1,2}})?|{_GROUPED}"
_DAY_S = 86_400
# From 1954 to 2119.
_DAY_NUMBERS = 20_000, 80_000
_SPREADSHEET_ORIGIN = np.datetime64("1899-12-30", "us")
# One Unix time may be from 1979 to 2191, so the units cannot be confused.
_UNIX_SECONDS = 3e8, 7e9
# A column of them is from 1998 to 2065. Other numbers count from another origin, such as 1904.
_USUAL_UNIX_SECONDS = 9e8, 3e9
_PER_SECOND = 1, 1e3, 1e6, 1e9
_DIGITS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S", 17: "%Y%m%d%H%M%S%f"}
_ROUNDED = "has been rounded, as by a spreadsheet, and has lost the time; export all its digits"
# This many times do not all fall on a round minute by chance.
_ENOUGH = 5


def from_counts(text: pd.Series, typed: bool) -> tuple[np.ndarray, Bool[np.ndarray, "row"]]:
    """Return texts that are empty or a `NUMBER` as times or NaT, and which of them are in UTC.

    `typed` says that they were stored as numbers, so that no one has shortened them.
    """
    plain = text.str.lstrip("+").str.replace(",", ".")
    if (grouped := text.str.fullmatch(_GROUPED)).any():
        plain = plain.mask(grouped, plain.str.replace(r"\D", "", regex=True))
    numbers = np.asarray(pa.array(plain.mask(plain == "")).cast(pa.float64()))
    known, usual = ~np.isnan(numbers), np.nanquantile(numbers, 0.5, method="higher")
    shortened = not typed and text.str.contains("[eE]").any()
    local = np.zeros(len(text), bool)
    if _DAY_NUMBERS[0] <= usual < _DAY_NUMBERS[1]:
        return _from_day_numbers(text, numbers), local

    digits = plain.str.replace(r"\.0*$", "", regex=True)
    # Ten digits are a Unix time too, but those that start as a year does are from 2033 on.
    if str(int(usual))[:3] >= "199" and len(str(int(usual))) in _DIGITS:
        times = _from_digits(digits)
        if (~np.isnat(times)).sum() > 0.8 * known.sum():
            return times, local
    elif str(int(usual))[:2] == "19" and usual < 1e8:
        return _from_digits(digits), local

    times = np.full(len(text), "NaT", "datetime64[us]")
    low, high = _USUAL_UNIX_SECONDS
    unit = next((unit for unit in _PER_SECOND if low <= usual / unit < high), None)
    if unit is None or _are_short_dates(digits[known], usual):
        if shortened and usual > low:
            raise CellError(text, known, _ROUNDED)
        return times, local
    # A clock that has started again counts from zero.
    seconds = np.where(numbers / unit < 365 * _DAY_S, numbers / unit, np.nan)
    for each in _PER_SECOND:
        fits = (numbers / each >= _UNIX_SECONDS[0]) & (numbers / each < _UNIX_SECONDS[1])
        seconds[fits] = numbers[fits] / each
    if _are_rounded(np.unique(seconds[seconds >= _UNIX_SECONDS[0]]), shortened):
        raise CellError(text, known, _ROUNDED)
    return _after(np.datetime64(0, "us"), seconds, 0.001), ~local


def _from_digits(digits: pd.Series) -> np.ndarray:
    """Return times such as 202503011300, whose hour may be 24."""
    times = np.full(len(digits), "NaT", "datetime64[us]")
    lengths = digits.str.len().where(digits.str.fullmatch(r"(19|20|21)\d+"), 0)
    # A shorter one among them has been cut off, unless it is a bare date.
    for length in {8, lengths[lengths > 0].max()} & set(_DIGITS):
        rows = (lengths == length).to_numpy()
        own = digits[rows]
        late = own.str.fullmatch(r"\d{8}240*")
        own = own.mask(late, own.str[:8] + "0" * (length - 8))
        found = pd.to_datetime(own, format=_DIGITS[length], errors="coerce").dt.as_unit("us")
        times[rows] = found.to_numpy() + late.to_numpy().astype("timedelta64[D]")
    return times


def _are_short_dates(digits: pd.Series, usual: float) -> bool:
    """Return whether what would be Unix seconds after 2036 may as well be yymmddhhmm."""
    form = r"\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d"
    return 2.1e9 < usual < 1e10 and bool(digits.str.fullmatch(form).all())


def _are_rounded(seconds: Float[np.ndarray, "time"], shortened: bool) -> bool:
    """Return whether distinct Unix times lie on a decimal grid, which no clock would choose."""
    seconds = seconds.round(3)
    on_minutes = not (np.diff(seconds) % 60).any()
    if not shortened:
        return not on_minutes and not (seconds % 10_000).any()
    if (seconds % 100).any():
        return False
    return not (on_minutes and (len(seconds) >= _ENOUGH or (seconds % 1000).any()))


def _from_day_numbers(text: pd.Series, days: Float[np.ndarray, "row"]) -> np.ndarray:
    """Return a spreadsheet's count of days, on the round times that its decimals stand for."""
    days = np.where((days >= _DAY_NUMBERS[0]) & (days < _DAY_NUMBERS[1]), days, np.nan)
    distinct = np.unique(days[~np.isnan(days)])
    decimals = next((n for n in range(8) if (distinct.round(n) == distinct).all()), 8)
    grid = 0.01
    if len(distinct) >= _ENOUGH:
        gaps = np.diff(distinct * 100).round()
        if decimals == 2 and np.median(gaps) < 20 and (gaps % gaps.min()).any():
            raise CellError(text, ~np.isnan(days), _ROUNDED)
        error = 0.501 * _DAY_S / 10**decimals
        for each in (1, 60, 300):
            off = np.abs((distinct * _DAY_S + each / 2) % each - each / 2)
            grid = each if each > 2 * error >= 2 * off.max() else grid
    return _after(_SPREADSHEET_ORIGIN, days * _DAY_S, grid)


def _after(origin: np.datetime64, seconds: Float[np.ndarray, "row"], grid: float) -> np.ndarray:
    """Return the times so many seconds after the origin, rounded to `grid` seconds."""
    steps = np.nan_to_num(seconds / grid).round().astype(np.int64)
    times = origin + steps * np.timedelta64(round(grid * 1e6), "us")
    return np.where(np.isnan(seconds), np.datetime64("NaT", "us"), times)
