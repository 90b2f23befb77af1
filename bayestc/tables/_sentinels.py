"""Sentinels: numbers such as 999.9 or -32768 that a logger writes where it has no reading.

A value is one only if it has such a form and cannot belong to its series. To drop a real value of
a failing asset is the worse error, so the likelier a form is to come up by chance, the further it
must lie from the other values.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped


class _Remoteness(NamedTuple):
    """How far a value must lie from the nearest ordinary one. It must pass both marks.

    Attributes:
        ranges: In multiples of the range of the ordinary values.
        sizes: In multiples of the size of the nearest one.
    """

    ranges: float
    sizes: float


# Forms of four digits or more, as 999.9, which a real value hardly ever hits.
_RARE = _Remoteness(ranges=2, sizes=0.5)
# Forms of three digits, as 99.9, and large round numbers.
_POSSIBLE = _Remoteness(ranges=3, sizes=1)
# 99 and smaller forms, as 9.99, which are also everyday readings.
_EVERYDAY = _Remoteness(ranges=10, sizes=10)
# Nothing on a railway is measured in numbers this large: 1e20, 9.9e37, 3.4e38.
_HUGE = 1e15
# A negative form needs no more than to be this many times further below zero than any other value.
_BELOW_ZERO_FACTOR = 5
# A series with fewer ordinary values says too little of its range, and the whole column judges.
_FEWEST_VALUES = 5
# So many values show the whole range of a series, so a rare form may lie closer to them.
_MANY_VALUES = 200
_RARE_AMONG_MANY = _Remoteness(ranges=0.5, sizes=0.5)

ANY = (-math.inf, math.inf)


def _list_forms() -> dict[float, _Remoteness]:
    """Return the sizes that sentinels have, each with the remoteness that it needs."""
    sizes = [
        (float(f"{digit * whole}.{digit * decimals}"), whole + decimals)
        for digit, fewest_whole in (("9", 1), ("8", 2), ("7", 3))
        for whole in range(fewest_whole, 13)
        for decimals in range(max(8 - whole, 1))
        if whole + decimals >= (3 if digit == "9" else 4) or (digit != "9" and whole == 3)
    ]
    # The ends of 16-bit integers, which a logger may have scaled by a power of ten.
    sizes += [(end / 10**k, 5) for end in (32766, 32767, 32768, 65534, 65535) for k in range(4)]
    sizes += [(2.0**bits - less, 5) for bits in (16, 23, 24, 31, 32) for less in (0, 1)]
    # Campbell's loggers, well logs, and codes that count down from 9999.
    sizes += [(size, 4) for size in (6999, 7999, 999.25, 9990, 9996, 9997, 9998, 99998)]
    forms = {10.0**power: _POSSIBLE for power in range(6, 15)} | {99.0: _EVERYDAY}
    for size, digits in sizes:
        forms[size] = _EVERYDAY if size < 80 else _RARE if digits > 3 else _POSSIBLE
    return dict(sorted(forms.items()))


_FORMS = _list_forms()
_SIZES, _NEEDS = np.array(list(_FORMS)), list(_FORMS.values())


def find_sentinels(
    values: Float[np.ndarray, "row *column"],
    series: Shaped[np.ndarray | pd.Series, "row"] | None = None,
    possible: tuple[float, float] = ANY,
    believable: tuple[float, float] | None = None,
) -> Bool[np.ndarray, "row *column"]:
    """Return which values of one quantity are sentinels. NaN and infinity are not.

    Args:
        values: One column, or several of the same quantity and unit, each a series of its own.
        series: The series of each row, if a column holds several.
        possible: Outside these limits, every value with a sentinel's form is one.
        believable: Within these limits, no value is one.
    """
    values = np.asarray(values, float)
    flat = values.ravel()
    form = _form_of(flat)
    found = (np.abs(flat) >= _HUGE) & np.isfinite(flat)
    found |= (form >= 0) & ((flat < possible[0]) | (flat > possible[1]))
    doubtful = (form >= 0) & ~found
    if believable is not None:
        believed = (flat >= believable[0]) & (flat <= believable[1])
        doubtful &= ~believed
    if doubtful.any():
        ordinary = np.isfinite(flat) & ~doubtful & ~found
        number = _series_numbers(values.shape, series)
        members = pd.Series(number).groupby(number).indices
        whole = np.sort(flat[ordinary])
        for rows in (members[own] for own in np.unique(number[doubtful])):
            others = np.sort(flat[rows[ordinary[rows]]])
            others = others if len(others) >= _FEWEST_VALUES else whole
            rows = rows[doubtful[rows]]
            for value, first in zip(*np.unique(flat[rows], return_index=True), strict=True):
                if _is_remote(value, _NEEDS[form[rows[first]]], others):
                    found[rows[flat[rows] == value]] = True
    return found.reshape(values.shape)


def has_sentinel_form(values: Float[np.ndarray, "row"]) -> Bool[np.ndarray, "row"]:
    """Return which values look like sentinels, for a reader that judges by a rule of its own."""
    return find_sentinels(values, possible=(math.inf, -math.inf))


def describe_sentinels(found: Float[np.ndarray, "sentinel"], what: str = "values") -> str:
    """Return the note for these values, which were left out."""
    kinds = list(dict.fromkeys(f"{value:.7g}" for value in np.unique(found)))
    shown = ", ".join(kinds[:4]) + (" and others" if len(kinds) > 4 else "")
    return f"{len(found)} {what} are sentinels for no reading ({shown}) and were left out"


def _form_of(values: Float[np.ndarray, "value"]) -> Int[np.ndarray, "value"]:
    """Return each value's place among the forms, or -1."""
    form = np.full(len(values), -1, np.int16)
    large = np.flatnonzero((np.abs(values) > math.floor(_SIZES[0])) & (np.abs(values) < _HUGE))
    size = np.abs(values[large])
    nearest = np.searchsorted((_SIZES[1:] + _SIZES[:-1]) / 2, size)
    # Single precision turns 999.9 into 999.900024.
    matches = size.astype(np.float32) == _SIZES[nearest].astype(np.float32)
    form[large[matches]] = nearest[matches]
    return form


def _series_numbers(
    shape: tuple[int, ...], series: Shaped[np.ndarray | pd.Series, "row"] | None
) -> Int[np.ndarray, "value"]:
    """Return a number for each value's series, in the order of the flattened values."""
    columns = math.prod(shape[1:])
    of_row = np.zeros(shape[0], int) if series is None else pd.factorize(np.asarray(series))[0]
    return (of_row[:, None] * columns + np.arange(columns)).ravel()


def _is_remote(value: float, needs: _Remoteness, others: Float[np.ndarray, "other"]) -> bool:
    """Return whether a value cannot belong with the sorted ordinary values."""
    if not len(others):
        return needs is not _EVERYDAY or value < 0
    if value <= -99 and value < _BELOW_ZERO_FACTOR * others[0]:
        return True
    usual, place = others[len(others) // 2], np.searchsorted(others, value)
    # A fall towards zero is how many things fail.
    if 0 < value / (usual or math.inf) < 1 and needs is not _RARE:
        return False
    if needs is _RARE and len(others) >= _MANY_VALUES:
        needs = _RARE_AMONG_MANY
    beside = others[max(place - 1, 0) : place + 1]
    nearest = beside[np.argmin(np.abs(beside - value))]
    # A spike beyond the value is no part of the range that might reach it.
    body = others[:place] if value > usual else others[place:]
    gap = abs(value - nearest)
    return bool(gap > needs.ranges * (body[-1] - body[0]) and gap > needs.sizes * abs(nearest))
