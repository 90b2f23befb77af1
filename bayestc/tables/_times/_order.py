"""Whether a column's dates have the day, the month or the year first."""

import re
import time

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayestc.tables._cells import CellError
from bayestc.tables._times._dates import ORDERS, readings

# Each text's date in days since 1970, or NaN.
Days = Float[np.ndarray, "row"]

_DAY_MS = 86_400_000
_UNIX_ORDINAL = 719_163
_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}
# A table with this many times a day is a log. Others, such as repairs, need not be continuous.
_LOG_TIMES_A_DAY = 3
# Swapping day and month moves a date by at least 27 days, and swapping day and year by 364. A log
# goes on from the last run if it starts within about a third of that.
_NEAR_DAYS = {"month": 10, "year": 120}
# One reading is clearly nearer, or more continuous, if its distances are this many times smaller.
_CLEARLY = 3
# A table that is in use has its dates within this many years before today.
_RECENT_YEARS = 10


def order_in_header(header: str) -> str | None:
    """Return the order that a header such as "Date (dd/mm/yy)" or "TT.MM.JJ" shows."""
    patterns = {
        "dmy": r"(dd?|tt|jj)\W?mm?m?\W?(yy|jj|aa)",
        "mdy": r"mm?\W?dd?\W?yy",
        "ymd": r"(yy|jj|aa)\W?mm\W?(dd|tt)",
    }
    found = [key for key, form in patterns.items() if re.search(form, header.lower())]
    return found[0] if len(found) == 1 else None


def read_dates(text: pd.Series, dates: pd.Series, order: str | None, near: int | None) -> Days:
    """Return the `dates` of distinct times, whose whole `text` is for messages, in one order.

    Raises:
        CellError: If the rows disagree on the order, or nothing settles it.
    """
    codes, distinct = pd.factorize(dates)
    forms = [readings(date) for date in distinct]

    def days(key: str) -> Days:
        found = [form.get(key) for form in forms]
        return np.array([d.toordinal() - _UNIX_ORDINAL if d else np.nan for d in found])[codes]

    fixed, options = days(""), {key: days(key) for key in ORDERS}
    # A year of four digits in last place shows where the others have theirs.
    if any("ymd" not in form and (form.get("dmy") or form.get("mdy")) for form in forms):
        del options["ymd"]
    open_ = ~np.isnan(list(options.values())).all(axis=0)
    if not open_.any():
        return fixed
    if order not in options:
        named = any(re.search("[a-z]", date) for date in distinct[np.unique(codes[open_])])
        try:
            own = {key: option[open_] for key, option in options.items()}
            order = _choose(text[open_], own, near, named)
        except CellError as error:
            error.position = int(np.flatnonzero(open_)[error.position])
            raise
    elif (bad := open_ & np.isnan(options[order])).any():
        raise CellError(
            text, bad, f"is not a date with the {_FIRST[order]} first; see --date-order"
        )
    return np.where(open_, options[order], fixed)


def _choose(text: pd.Series, options: dict[str, Days], near: int | None, named: bool) -> str:
    """Return the order of dates that each have one. `named` says that their months have names."""
    misfits = {key: np.isnan(days) for key, days in options.items()}
    best = min(options, key=lambda key: misfits[key].sum())
    is_log = len(text) >= _LOG_TIMES_A_DAY * len(np.unique(options[best]))
    # One damaged date must not turn all the others round.
    for key, days in options.items():
        if misfits[key].any() and misfits[key].mean() <= 0.2 and (is_log or best == "ymd"):
            fit = ~misfits[key] & ~misfits[best]
            best = key if _more_continuous(days[fit], options[best][fit]) else best
    if misfits[best].any():
        row = misfits[best].argmax()
        other = next(key for key in options if not misfits[key][row])
        cause = f"has the {_FIRST[other]} first, but other rows have the {_FIRST[best]}"
        raise CellError(text, misfits[best], cause)

    options = {key: days for key, days in options.items() if not misfits[key].any()}
    now = near / _DAY_MS if near is not None and is_log else None
    year_last = [key for key in options if key != "ymd"]
    if "ymd" in options and year_last:
        verdicts = {
            _year_is_first(options["ymd"], options[key], now, is_log, named) for key in year_last
        }
        if verdicts == {True}:
            return "ymd"
        if False not in verdicts and (options["ymd"] != options[year_last[0]]).any():
            flags = ", ".join(year_last)
            cause = f"may have the year first or last; pass --date-order {flags} or ymd"
            raise CellError(text, options["ymd"] != options[year_last[0]], cause)
    if len(year_last) < 2 or not (differ := options["dmy"] != options["mdy"]).any():
        return next(iter(options))
    for key, other in (("dmy", "mdy"), ("mdy", "dmy")):
        if _goes_on(options[key], options[other], now, _NEAR_DAYS["month"]):
            return key
    raise CellError(
        text, differ, "may have the day or the month first; pass --date-order dmy or mdy"
    )


def _year_is_first(
    first: Days, last: Days, now: float | None, is_log: bool, named: bool
) -> bool | None:
    """Return whether a year of two digits is first, given both readings, or None if none knows."""
    for verdict, own, other in ((True, first, last), (False, last, first)):
        if is_log and _more_continuous(own, other):
            return verdict
    for verdict, own, other in ((True, first, last), (False, last, first)):
        if _goes_on(own, other, now, _NEAR_DAYS["year"]):
            return verdict
    # 25-Mar-26 has the day first by custom, and the year is mostly last in other dates too.
    if named:
        return False
    if _is_recent(last) and not _is_recent(first) and not _more_orderly(first, last):
        return False
    # A few days in a row are, read the other way, one day in each of a few years.
    enough = len(np.unique(last)) > _RECENT_YEARS or not (_is_recent(first) and _is_recent(last))
    for_first, for_last = (
        (enough and _more_continuous(own, other)) or _more_orderly(own, other)
        for own, other in ((first, last), (last, first))
    )
    if for_last and not for_first and (_is_recent(last) or not _is_recent(first)):
        return False
    return True if for_first and not for_last and _is_recent(first) else None


def _more_continuous(days: Days, other: Days) -> bool:
    """Return whether the dates follow each other far more closely than in the other reading."""
    gaps, other_gaps = (np.diff(np.unique(each)) for each in (days, other))
    if not (len(gaps) and len(other_gaps)):
        return False
    # Over the years a log fills the calendar in either reading, but only in one from row to row.
    moves, other_moves = (np.abs(np.diff(each)) for each in (days, other))
    usual, other_usual = (np.quantile(m[m > 0], 0.5, method="lower") for m in (moves, other_moves))
    return bool(_CLEARLY * gaps.sum() < other_gaps.sum() or _CLEARLY**2 * usual < other_usual)


def _more_orderly(days: Days, other: Days) -> bool:
    """Return whether four or more dates are in order, as they are not in the other reading."""
    ways, other_ways = (set(np.sign(np.diff(each))) - {0} for each in (days, other))
    return len(np.unique(days)) >= 4 and len(ways) < len(other_ways)


def _goes_on(days: Days, other: Days, now: float | None, within: float) -> bool:
    """Return whether the dates are near the last run's end, unlike the other reading."""
    if now is None:
        return False
    own, others = np.abs(days + 0.5 - now), np.abs(other + 0.5 - now)
    differ = days != other
    return bool(
        differ.any()
        and own.min() <= within
        and _CLEARLY * np.median(own[differ]) < np.median(others[differ])
    )


def _is_recent(days: Days) -> bool:
    ago = 1000 * time.time() / _DAY_MS - days
    return bool(ago.min() >= -2 and ago.max() <= 365 * _RECENT_YEARS)
