"""From the grids of a file to one table of readings. Each step notes what it leaves out.

- `sheet`: names and units for the columns, and several grids as one.
- `clock`: a date, a time of day and a zone as one column.
- `rows`: totals, footers and comments.
- `long`: the tags, values and qualities of a historian.
- `columns`: counters and remarks.
"""

from bayestc.tables._formats import Grid, Request
from bayestc.tables._tidy.clock import (
    are_spoilt as are_spoilt,
    from_1904 as from_1904,
    join_date_and_time,
    join_zone,
)
from bayestc.tables._tidy.columns import leave_out_columns
from bayestc.tables._tidy.long import apply_qualities, read_long
from bayestc.tables._tidy.rows import leave_out_rows
from bayestc.tables._tidy.sheet import Sheet, join, sheets_of
from bayestc.tables._words import rows_note


def tidy(grids: list[Grid], request: Request) -> Sheet:
    """Return the readings in the grids, under the names that the reader knows."""
    sheets, unit_rows = [], []
    for grid in grids:
        own, rows = sheets_of(grid, request)
        sheets += own
        unit_rows += rows
    if repeats := [grid.repeats_at for grid in grids if grid.repeats_at]:
        request.note(rows_note(repeats, "a repeat of the header"))
    sheet = join(sheets, unit_rows, request)
    join_date_and_time(sheet, request)
    for step in leave_out_rows, join_zone, read_long, apply_qualities, leave_out_columns:
        step(sheet, request)
    return sheet
