"""Rows whose time cannot belong to their table.

Each function takes milliseconds since 1970 in the order of the rows, as `DatetimeIndex.asi8`
gives them. Times may repeat, as in a long table. NaT is never marked.
"""

import itertools
import time

import numpy as np
from jaxtyping import Bool, Int

_HOUR = 3_600_000
_DAY = 24 * _HOUR
_NAT = np.iinfo(np.int64).min
# Where clocks start again: those of spreadsheets, Macs, Unix, DOS and GPS. No record is this old.
_OLD_ORIGINS = ("1899-12-30", "1900-01-01", "1904-01-01", "1970-01-01", "1980-01-01", "1980-01-06")
# Those of loggers and clock chips. A repair or a recording run may really have such a date.
_NEW_ORIGINS = ("1990-01-01", "2000-01-01", "2001-01-01", "2010-01-01")
# A restarted clock writes its first row within this time of its origin, in any time zone.
_RESTART = 2 * _DAY
_YEAR = 365 * _DAY
# A wrong month moves a row by at least this much, even if the row is some days from the log's end.
_FAR = 25 * _DAY
# A wrong day moves a row by more than this from its neighbours, and a clock change by less.
_JUMP = 12 * _HOUR
# More times than this are a stretch of data, and no slip.
_FEW = 5
# A file is in order if this share of its moves go the same way.
_ORDERED_SHARE = 0.8


def stray_rows(
    times: Int[np.ndarray, "row"], *, before: bool = True, after: bool = True
) -> Bool[np.ndarray, "row"]:
    """Return which rows of a log cannot belong to it. Not for repairs or other sparse tables.

    They are those of a restarted clock, those that break the order of the file to lie far outside
    the rest, and a few that lie alone far `before` or `after` the rest. A row that is out of order
    but within the log, or a few days before it, may have come late, and is kept.
    """
    stray = _restarted(times, _OLD_ORIGINS + _NEW_ORIGINS)
    rest = np.flatnonzero(~stray & (times != _NAT))
    stray[rest] = _out_of_sequence(times[rest])
    rest = rest[~stray[rest]]
    distinct = np.unique(times[rest])
    if after and (count := _isolated_at_end(distinct)):
        stray[rest] |= times[rest] >= distinct[-count]
        distinct = distinct[:-count]
    if before and (count := _isolated_at_end(-distinct[::-1])):
        stray[rest] |= times[rest] < distinct[count]
    return stray


def reset_rows(times: Int[np.ndarray, "row"]) -> Bool[np.ndarray, "row"]:
    """Return which rows of any table count on from 1900, 1970 or 1980, years before the rest."""
    return _restarted(times, _OLD_ORIGINS)


def future_rows(times: Int[np.ndarray, "row"], now: int | None = None) -> Bool[np.ndarray, "row"]:
    """Return which rows of any table lie alone more than a day after `now`, by default the clock's.

    A simulated table, which runs on into the future at its own pace, has none.
    """
    limit = (round(1000 * time.time()) if now is None else now) + _DAY
    if not (times > limit).any():
        return np.zeros(len(times), bool)
    distinct = np.unique(times[times != _NAT])
    gaps = np.diff(distinct)
    first = max(int(np.searchsorted(distinct, limit, side="right")), len(distinct) - _FEW)
    for start in range(max(first, len(distinct) // 2 + 1), len(distinct)):
        if gaps[start - 1] > max(_DAY, 3 * np.quantile(gaps[: start - 1], 0.9)):
            return times >= distinct[start]
    return np.zeros(len(times), bool)


def _restarted(times: Int[np.ndarray, "row"], origins: tuple[str, ...]) -> Bool[np.ndarray, "row"]:
    """Return the rows of each run that starts at an origin, and ends a year before the next."""
    marked = np.zeros(len(times), bool)
    starts = np.array(origins, "datetime64[ms]").astype(np.int64)
    known = times != _NAT
    if not (known & (times < starts.max() + _RESTART)).any():
        return marked
    distinct = np.unique(times[known])
    for run in np.split(distinct, np.flatnonzero(np.diff(distinct) > _YEAR) + 1)[:-1]:
        if np.abs(run[0] - starts).min() <= _RESTART and run[-1] - run[0] < _YEAR:
            marked |= (times >= run[0]) & (times <= run[-1])
    return marked


def _out_of_sequence(times: Int[np.ndarray, "row"]) -> Bool[np.ndarray, "row"]:
    """Return the runs of rows that jump out of an ordered log's span, after which the log goes on.

    A run of more than a few must fit the hole between its neighbours. Otherwise it may be a file
    that was joined to the others in the wrong place.
    """
    new = np.diff(times, prepend=_NAT) != 0
    t, marked = times[new], np.zeros(new.sum(), bool)
    moves = np.diff(t)
    rising = np.mean(moves > 0) if len(t) > _FEW else 0.5
    if max(rising, 1 - rising) < _ORDERED_SHARE:
        return np.zeros(len(times), bool)
    way = 1 if rising > 0.5 else -1
    step, away = np.median(np.abs(moves)), np.abs(t - np.median(t))
    edges = np.r_[0, np.flatnonzero(np.abs(moves) > max(_JUMP, 10 * step)) + 1, len(t)]
    for start, stop in itertools.pairwise(edges) if len(edges) > 2 else ():
        few = stop - start <= _FEW
        # Sound rows between two strays jump in the same way, but towards the rest.
        if away[start] <= away[stop if start == 0 else start - 1]:
            continue
        if start == 0 or stop == len(t):
            # With one neighbour, only a jump against the order of the file shows anything.
            jump = moves[stop - 1 if start == 0 else start - 1]
            marked[start:stop] = few and way * jump < 0
        elif (moves[start - 1] > 0) != (moves[stop - 1] > 0):
            hole, length = way * (t[stop] - t[start - 1]), abs(t[stop - 1] - t[start])
            fits = few or length < hole <= 2 * length + _JUMP
            marked[start:stop] = fits and 0 <= hole < abs(moves[start - 1])
    if not marked.any() or marked.mean() >= 0.5:
        return np.zeros(len(times), bool)
    marked &= (t > t[~marked].max() + 3 * step) | (t < t[~marked].min() - _FAR)
    return marked[np.cumsum(new) - 1]


def _isolated_at_end(distinct: Int[np.ndarray, "time"]) -> int:
    """Return how many of the last times lie beyond a gap that the log before them never has."""
    gaps = np.diff(distinct)
    most = min(_FEW, len(distinct) // 5)
    for count in range(most, 0, -1):
        # The first gaps may be those of strays at the other end.
        usual = gaps[most:-count]
        if gaps[-count] > _FAR and gaps[-count] > max(
            50 * np.median(usual), 3 * np.quantile(usual, 0.99, method="lower")
        ):
            return count
    return 0
