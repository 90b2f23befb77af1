"""A column of cells as the times that a clock showed."""

import numpy as np
import pandas as pd
from jaxtyping import Bool

from bayestc.tables._cells import MISSING, CellError, as_text
from bayestc.tables._times._counts import NUMBER, from_counts
from bayestc.tables._times._order import order_in_header
from bayestc.tables._times._spelled import from_spellings

# What nearly every file has. pandas reads this quickly, but misreads some other forms of ISO 8601.
_PLAIN_ISO = (
    r"[0-9]{4}-[0-9]{2}-[0-9]{2}"
    r"([T ][0-9]{2}:[0-9]{2}(:[0-9]{2}(\.[0-9]{1,9})?)?(Z|[+-](0[0-9]|1[0-4]):[0-5][0-9])?)?"
)
_ISO_OFFSET = r"(Z|[+-]\d\d:\d\d)"
_DATE_LENGTH = len("2024-03-01")
_FIRST, _END = np.datetime64("1900-01-01", "s"), np.datetime64("2201-01-01", "s")
_YEAR = np.timedelta64(366, "D")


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
    """Return times without a zone, to the millisecond, and which of them are known to be UTC.

    Args:
        cells: The column.
        order: "dmy", "mdy" or "ymd", or None if the header or the dates have to show it.
        optional: Whether an empty cell is NaT, and no error.
        header: The column's name as written, which may show the order, as "dd/mm/yy" does.
        near: The end of the last run in milliseconds since 1970, from which a log goes on.
        zone: The user's time zone, which says what an abbreviation such as IST stands for.
        lenient: Whether every cell that is no time is NaT, provided that some cell is one.

    Raises:
        CellError: If a cell is no time, or could be either of two.
    """
    if cells.dtype.kind == "M":
        times = pd.DatetimeIndex(cells)
        is_utc = np.full(len(times), times.tz is not None)
        times, empty = times if times.tz is None else times.tz_convert(None), times.isna()
    else:
        # Long tables repeat each time once for every section.
        codes, distinct = pd.factorize(as_text(cells))
        text = pd.Series(distinct, name=cells.name)
        blank = text.str.lower().isin([*MISSING, "nat"]).to_numpy()
        try:
            times, is_utc = _parse_text(
                text.mask(blank, ""),
                order or order_in_header(header),
                near,
                zone,
                typed=cells.dtype == np.float64,
            )
        except CellError as error:
            error.position = int(np.argmax(codes == error.position))
            raise
        times, is_utc, empty = times[codes], is_utc[codes], blank[codes]
    outside = (times < _FIRST) | (times >= _END)
    if lenient and (times.notna() & ~outside).any():
        times = times.where(~outside)
    elif (bad := times.isna() & ~(empty & optional)).any():
        raise CellError(cells, bad, "is not a date and time; 2024-03-01 13:30:00 is one")
    elif outside.any():
        raise CellError(cells, outside, "is not between the years 1900 and 2200")
    # Spreadsheets store times as fractions of a day, which come back a microsecond off.
    return times.round("ms").as_unit("ms"), is_utc


def _parse_text(
    text: pd.Series, order: str | None, near: int | None, zone: str, typed: bool
) -> tuple[pd.DatetimeIndex, Bool[np.ndarray, "row"]]:
    """Return distinct texts as times, NaT where they are none, and which are known to be UTC."""
    iso = text.str.fullmatch(_PLAIN_ISO)
    is_utc = (iso & text.str.contains(r":\d\d(?:\.\d+)?[Z+-]")).to_numpy(copy=True)
    if is_utc.any():
        text, is_utc = _with_offsets_at_midnight(text, iso.to_numpy(), is_utc)
    parsed = pd.to_datetime(text.where(iso), format="ISO8601", utc=True, errors="coerce")
    times = parsed.dt.tz_convert(None).dt.as_unit("us").to_numpy(copy=True)
    rest = np.isnat(times) & (text != "").to_numpy()
    if not rest.any():
        return pd.DatetimeIndex(times), is_utc

    counted = rest & text.str.fullmatch(NUMBER).to_numpy()
    if (spelled := rest & ~counted).any():
        found, zoned = from_spellings(text.where(spelled, ""), order, near, zone)
        times[spelled], is_utc[spelled] = found[spelled], zoned[spelled]
    if counted.any():
        found, zoned = from_counts(text.where(counted, ""), typed)
        if len(dates := times[(times >= _FIRST) & (times < _END)]) >= counted.sum():
            # Among dates, a number that is not near them is a piece of a damaged line.
            found[(found < dates.min() - _YEAR) | (found > dates.max() + _YEAR)] = "NaT"
        times[counted], is_utc[counted] = found[counted], zoned[counted]
    return pd.DatetimeIndex(times), is_utc


def _with_offsets_at_midnight(
    text: pd.Series, iso: Bool[np.ndarray, "row"], zoned: Bool[np.ndarray, "row"]
) -> tuple[pd.Series, Bool[np.ndarray, "row"]]:
    """Give a bare date the offset of the row before, in a log whose other times all have one."""
    bare = iso & (text.str.len() == _DATE_LENGTH).to_numpy()
    if not 0 < 3 * bare.sum() <= zoned.sum() or (iso & ~zoned & ~bare).any():
        return text, zoned
    offsets = text.where(zoned).ffill().bfill()[bare].str.extract(_ISO_OFFSET + "$")[0]
    return text.mask(bare, text[bare] + "T00:00" + offsets), zoned | bare
