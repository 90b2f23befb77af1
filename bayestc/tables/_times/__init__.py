"""A column as times in UTC, and the rows whose time cannot be right."""

# _parse      cells to clock times: ISO 8601 itself, and the rest through
#   _counts     Unix times and a spreadsheet's day numbers
#   _spelled    a text as a date, a time of day and a zone
#   _dates      a date in each order of day, month and year; _order chooses the column's
# _zones      the offsets and zones that a cell or a header names
# _local      clock times to UTC, across clock changes
# _strays     times that cannot belong to their table

from bayestc.tables._times._local import localize as localize
from bayestc.tables._times._parse import parse_times as parse_times
from bayestc.tables._times._strays import (
    future_rows as future_rows,
    reset_rows as reset_rows,
    stray_rows as stray_rows,
)
