"""Local time across clock changes."""

import numpy as np
import pandas as pd
from jaxtyping import Bool

from bayestc.tables._cells import CellError
from bayestc.tables._times._zones import zone_in_header

_HOUR = pd.Timedelta(hours=1)
# Rows are in order though this share of them is not, as after a restart of the logger's clock.
_STRAY_SHARE = 0.05


def localize(
    wall: pd.DatetimeIndex,
    is_utc: Bool[np.ndarray, "row"],
    zone: str,
    groups: pd.Series | None,
    *,
    header: str = "",
) -> pd.DatetimeIndex:
    """Return the times in UTC, or NaT for one that is ambiguous and cannot be settled.

    A zone or an offset that the column's `header` names takes the place of `zone`.
    """
    if is_utc.all():
        return wall.tz_localize("UTC")
    clock = zone_in_header(header, wall.where(~is_utc), zone) if header else zone
    if str(clock) == "UTC":
        return wall.tz_localize("UTC")
    early, late = (
        wall.tz_localize(clock, ambiguous=np.full(len(wall), summer), nonexistent="NaT")
        .tz_convert(None)
        .where(~is_utc, wall)
        for summer in (True, False)
    )
    if (skipped := early.isna() & wall.notna()).any():
        source = "--timezone" if str(clock) == zone else "the header"
        raise CellError(pd.Series(wall), skipped, f"does not exist in {clock}; is {source} right?")
    times, twice = early.to_numpy(copy=True), (early != late) & wall.notna()
    if twice.any():
        keys = np.zeros(len(wall)) if groups is None else groups.to_numpy()
        for rows in pd.Series(keys).groupby(keys).indices.values():
            times[rows] = _settle_repeated_hour(early[rows], late[rows])
    return pd.DatetimeIndex(times).tz_localize("UTC")


def _settle_repeated_hour(early: pd.DatetimeIndex, late: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Choose between the two readings of each time in the hour that the clocks repeat.

    The order of the rows settles it if they are in order; if not, the log's regular step may.
    """
    twice = (early != late) & early.notna()
    sure = early[~twice].dropna()
    times = early.where(~twice).to_numpy(copy=True)
    ways = np.sign(np.diff(sure.asi8))
    forward, back = (ways > 0).sum(), (ways < 0).sum()
    direction = 1 if back <= _STRAY_SHARE * forward else -1 if forward <= _STRAY_SHARE * back else 0
    sure = sure.unique().sort_values()
    step = sure.to_series().diff().median()
    for year in early[twice].year.unique():
        rows = np.flatnonzero(twice & (early.year == year))[:: direction or 1]
        # A row that merely repeats the one before is no sign of the change, except in hourly logs.
        moves = np.diff(early[rows].asi8)
        turns = np.flatnonzero((moves < 0) | ((moves == 0) & (step >= _HOUR)))
        if direction and len(turns) == 1:
            times[rows] = early[rows].where(np.arange(len(rows)) <= turns[0], late[rows])
        elif len(sure) > 1:
            anchor = sure[max(sure.searchsorted(early[rows[0]]) - 1, 0)]
            first, second = (
                np.abs(((option[rows] - anchor) / step + 0.5) % 1 - 0.5) < 0.04
                for option in (early, late)
            )
            times[rows] = early[rows].where(first, late[rows]).where(first != second)
    return pd.DatetimeIndex(times)
