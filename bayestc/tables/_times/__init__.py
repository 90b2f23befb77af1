"""A column as times in UTC, and the rows whose time cannot be right."""

from bayestc.tables._times._local import localize as localize
from bayestc.tables._times._parse import parse_times as parse_times
from bayestc.tables._times._strays import (
    future_rows as future_rows,
    reset_rows as reset_rows,
    stray_rows as stray_rows,
)
