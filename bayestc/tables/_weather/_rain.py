"""A column of rain as the millimetres in the interval that ends at each time."""

import re
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from bayestc import InputError
from bayestc.tables._sentinels import describe_sentinels, find_sentinels
from bayestc.tables._series import Series
from bayestc.tables._table import Table
from bayestc.tables._units import factor_between
from bayestc.tables._weather._totals import amounts, look

# The keys of --column that say what a table's rain is.
Kind = Literal["rain_total", "rain_amount"]
KINDS: tuple[Kind, ...] = "rain_total", "rain_amount"

_HOUR = 3_600_000
# How a header states a unit. The first that is found counts, so "rain in mm" is not in inches.
_DEPTHS = {
    r"(?:0[.,]1|1/10|tenths of(?: a)?) ?(?:mm|millimet\w+)": (0.1, "mm"),
    r"(?:0[.,]01|1/100|hundredths of(?: an)?) ?in(?:ch\w*)?": (0.01, "in"),
    r"mm|millimet\w+|(?:kg|l)[ /]m[-^]?[2²]": (1, "mm"),
    r"cm|centimet\w+": (1, "cm"),
    r"inch(?:es)?|(?<=[(\[])in(?=[)\]/])|in(?=$|/| tot)": (1, "in"),
    r"(?<=[(\[])m(?=[)\]/])": (1, "m"),
}
_PER = r"(?: ?(?:/| per ) ?(?P<count>\d*) ?(?P<per>[a-z]+)| (?P<inverse>hr?|s)(?:-1)?\b)?"
_HOURS = {"s|sec|second": 1 / 3600, "min|minutes?": 1 / 60, "h|hr|hours?|u|uur": 1, "d|day": 24}
_RATE_WORDS = r"rate\b|intensit"
_TOTAL_WORDS = r"cumul|kumul|\bcum\b|\baccum|running|\bsince\b|today|to date|\b[ym]td\b"
# These may be said of amounts too: Campbell's Rain_mm_Tot is one.
_DOUBTFUL_WORDS = r"total|daily|monthly|yearly|counter|\bsum\b"


class Gauge(NamedTuple):
    """What a table says of one gauge.

    Attributes:
        table: The table.
        column: The column that has its readings.
        words: Its header and unit, in lower case.
        kind: What --column says that it is.
    """

    table: Table
    column: str
    words: str
    kind: Kind | None = None


def as_millimetres(gauge: Gauge, name: str, readings: Series) -> Series:
    """Return readings as they come in millimetres, without sentinels, and rates as amounts."""
    table, (times, values) = gauge.table, readings
    size, per_hours, unit = _unit(gauge, name)
    distinct = np.unique(times)
    step = np.median(np.diff(distinct)) if len(distinct) > 1 else np.nan
    # A day can bring 99.9 mm, and a few hours cannot.
    most = 95 if step <= 3 * _HOUR else 900
    codes = find_sentinels(values, possible=(0, most / size), believable=(0, 90 / size))
    codes |= np.isinf(values)
    if codes.any() and (codes := codes & ~_on_the_way(readings, codes)).any():
        table.note(f"{name!r}: {describe_sentinels(values[codes])}")
    factor = np.full(len(times), size)
    if per_hours is not None:
        if np.isnan(step):
            raise InputError(
                f"{table.name}: {name!r} is a rate in {unit} with only one time, so its interval "
                "is unknown; give more rows, or the millimetres of each interval"
            )
        # A rate says nothing of the readings that are missing before it.
        gaps = np.diff(distinct, prepend=distinct[0] - step)
        gaps = np.where(gaps < 1.5 * step, gaps, step)
        factor *= gaps[np.searchsorted(distinct, times)] / _HOUR / per_hours
    if (factor != 1).any():
        table.note(f"{name!r} is in {unit}, and was converted to millimetres in each interval")
        values = (values * factor).round(9)
    return Series(times[~codes], values[~codes])


def is_total(gauge: Gauge) -> bool:
    """Return whether the user or the header says that a gauge gives a running total."""
    return gauge.kind == "rain_total" or (
        gauge.kind is None and bool(re.search(_TOTAL_WORDS, gauge.words))
    )


def as_amounts(gauge: Gauge, name: str, readings: Series, forecast: bool) -> Series:
    """Return a gauge's merged millimetres, taken apart if they are a running total.

    One night of a small total can pass for rain, so a total is taken apart unasked only if every
    night will show it. Any other is refused until the user has said what it is.
    """
    if gauge.kind == "rain_amount":
        return readings
    table, seen = gauge.table, look(readings)
    # A forecast may well be steady, and the flag may be meant for the gauge of the same name.
    climbs = seen in ("total", "likely total") and len(np.unique(readings.values)) > 2
    if forecast and not (climbs or re.search(_TOTAL_WORDS, gauge.words)):
        return readings
    flags = (
        f"pass --column rain_total={gauge.column} if it is a running total, or --column "
        f"rain_amount={gauge.column} if it is the rain of each interval"
    )
    if is_total(gauge) and seen == "amounts":
        raise InputError(
            f"{table.name}: {name!r} is said to be a running total, but falls at any hour, as "
            f"amounts of rain do; if it is those, pass --column rain_amount={gauge.column}"
        )
    if is_total(gauge) or seen == "total":
        times, values = readings
        times, rain = amounts(Series(times[values >= 0], values[values >= 0]))
        known = ~np.isnan(rain)
        lost = len(values) - known.sum()
        unknown = f"; the rain up to {lost} of its readings is unknown" if lost else ""
        if not is_total(gauge):
            unknown += f". If it is ever reset, pass --column rain_total={gauge.column}"
        table.note(f"{name!r} is a running total, and its differences were taken{unknown}")
        return Series(times[known], rain[known])
    if seen == "likely total" or (seen == "steady" and re.search(_DOUBTFUL_WORDS, gauge.words)):
        raise InputError(
            f"{table.name}: {name!r} stays level or rises for hours on end, up to "
            f"{readings.values.max():g} mm, so it looks like a running (cumulative) total; {flags}"
        )
    if seen == "steady":
        last = readings.values[-1]
        table.note(f"{name!r} stays at {last:g} mm, which was taken for steady rain; {flags}")
    return readings


def _unit(gauge: Gauge, name: str) -> tuple[float, float | None, str]:
    """Return the millimetres in the stated unit, the hours that a rate is per, and the unit."""
    size, hours, unit = 1.0, None, ""
    for depth, (count, base) in _DEPTHS.items():
        if found := re.search(rf"(?<![a-z\d.])(?:{depth}){_PER}(?![a-z])", gauge.words):
            size, unit = count * factor_between(base, "mm"), found[0]
            per = found["per"] or found["inverse"] or ""
            for form, length in _HOURS.items():
                if re.fullmatch(form, per):
                    hours = length * (int(found["count"] or 1) or 1)
            break
    stated = gauge.table.units.get(name) or gauge.table.units.get(gauge.column, "")
    if gauge.kind:
        return size, None, unit
    if hours is None and re.search(_RATE_WORDS, gauge.words):
        problem = "is a rate of unknown unit"
    elif not unit and (stated.strip("-") or re.search(r"\b(tips|pulses)\b", gauge.words)):
        problem = f"is in {stated or 'tips of the bucket'}"
    else:
        return size, hours, unit
    raise InputError(
        f"{gauge.table.name}: {name!r} {problem}; give rain in mm, inches or mm/h, and say which "
        f"in the header. If it is in mm, pass --column rain_amount={gauge.column}"
    )


def _on_the_way(readings: Series, codes: Bool[np.ndarray, "row"]) -> Bool[np.ndarray, "row"]:
    """Return which readings lie between their neighbours, as a total does that passes 999.9."""
    order = np.argsort(readings.times, kind="stable")
    values = readings.values[order]
    others = pd.Series(np.where(codes[order], np.nan, values))
    before, after = others.ffill().to_numpy(), others.bfill().to_numpy()
    low = np.where(np.isnan(before), after - 10, before)
    high = np.where(np.isnan(after), before + 10, after)
    return ((values > 0) & (low <= values) & (values <= high))[np.argsort(order)]
