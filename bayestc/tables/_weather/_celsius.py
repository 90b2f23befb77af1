"""Telling °C from the other units, and from the other numbers, that stand in its place."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayestc import InputError
from bayestc.tables._sentinels import describe_sentinels, find_sentinels
from bayestc.tables._series import Series
from bayestc.tables._table import Table

_HOUR_MS = 3_600_000
_DAY_MS = 24 * _HOUR_MS
# Beyond the records for the air, and for a rail in the sun.
_COLDEST, _HOTTEST = -70, 80
# Even in a desert the air and the rails cool below this at night.
_HOTTEST_NIGHT = 45
# Readings that span this long include the night or the early morning.
_WHOLE_DAY_MS = 18 * _HOUR_MS
# A wrong unit shows in more than this share of the values or days, and a glitch in fewer.
_GLITCH_SHARE = 0.1
# A logger has up to this many codes for "no reading", such as -999.
_MOST_CODES = 2
_KELVIN = (220, 340)
# How a header states each other unit, the unit's reading at 0 °C, and the °C in one of it.
_UNITS = {
    "°F": (r"fahrenheit|℉|(?:[°º]|\bdeg(?:rees)?|temp\w*|^|[(\[]) ?f\b", 32, 5 / 9),
    "kelvin": (r"kelvin|(?:[°º]|\bdeg(?:rees)?|temp\w*|^|[(\[]) ?k\b", 273.15, 1),
    "tenths of a degree": (r"(?:\b0[.,]1|1/10|tenths of(?: a)?) ?(?:[°º]|deg|grad|c\b)", 0, 0.1),
}


def as_celsius(table: Table, name: str, readings: Series, words: str) -> Series:
    """Return a thermometer's possible readings in °C, or raise if their unit is not the stated one.

    `words` are its header and unit, in lower case.
    """
    times, values = readings
    codes = find_sentinels(values)
    in_celsius = re.search(r"(?<![\d.,] )(?<!\d)(?:[°º]|\bdeg) ?c\b|\(c\)", words)
    for unit, (form, zero, size) in _UNITS.items():
        if re.search(form, words) and not in_celsius:
            table.note(f"{name!r} is in {unit}, and was converted to °C")
            values = ((values - zero) * size).round(9)
            break
    # Those that are out of range are counted below.
    if (hidden := codes & ~_impossible(values)).any():
        table.note(f"{name!r}: {describe_sentinels(readings.values[hidden])}")
        times, values, codes = times[~hidden], values[~hidden], codes[~hidden]
    finite = np.isfinite(values) & ~codes
    if sign := _wrong_unit(Series(times[finite], values[finite])):
        raise InputError(
            f"{table.name}: {name!r} {sign}, so it looks like {_likely_unit(values[finite])}; "
            "give the temperature in °C, or its unit in the header, as in 'temperature (°F)'"
        )
    if finite.any() and values[finite].min() == np.median(values[finite]) == 0:
        table.note(f"{name!r} is mostly 0 and never lower; check that it is a temperature")
    impossible = _impossible(values)
    if impossible.any():
        table.note(
            f"{impossible.sum()} readings of {name!r}, such as {values[impossible][0]:g}, are "
            f"outside {_COLDEST} to {_HOTTEST} °C and were left out"
        )
    return Series(times[~impossible], values[~impossible])


def _impossible(celsius: Float[np.ndarray, "reading"]) -> np.ndarray:
    return (celsius < _COLDEST) | (celsius > _HOTTEST)


def _wrong_unit(readings: Series) -> str:
    """Return what speaks against °C, or "". A code or a stuck sensor repeats, and does not."""
    times, values = readings
    impossible = _impossible(values)
    distinct = len(np.unique(values[impossible]))
    if distinct > _MOST_CODES and impossible.mean() > _GLITCH_SHARE:
        return f"reads from {values.min():g} to {values.max():g}"
    days = pd.DataFrame({"ms": times, "celsius": values})[~impossible]
    by_day = days.groupby(days["ms"] // _DAY_MS)
    low, high = by_day.min(), by_day.max()
    whole = (high["ms"] - low["ms"] >= _WHOLE_DAY_MS) & (high["celsius"] > low["celsius"])
    hot = low["celsius"][whole] > _HOTTEST_NIGHT
    if hot.sum() > _GLITCH_SHARE * len(hot):
        return f"stays above {_HOTTEST_NIGHT} all day and night on {hot.sum()} of {len(hot)} days"
    return ""


def _likely_unit(values: Float[np.ndarray, "reading"]) -> str:
    low, high = np.quantile(values, [0.05, 0.95])
    if _KELVIN[0] < low and high < _KELVIN[1]:
        return "kelvin"
    return "°F or tenths of a degree"
