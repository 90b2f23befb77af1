"""Users' files in, result files out.

Wherever bayestc takes a table, it takes a data frame or the path of a CSV, Excel or Parquet file.
`TableFormat` says what such a table cannot say about itself, and `read_table` shows how one is
understood.
"""

# The way in, from a file to readings:
#   _formats               bytes to grids of cells; _skip leaves out what another reader takes
#   _names, _units, _words what a header, a unit and a word among numbers stand for
#   _tidy                  grids to one table, without totals, counters and remarks
#   _table                 its cells as columns, with errors that name the row
#   _cells, _times         a column as numbers, or as times in UTC
#   _measured              names in one spelling, and readings in their reader's unit
#   _sentinels             numbers such as 999.9 that stand for no reading
#   _series                named series over time, without repeats and contradictions
#   _weather               rain and temperature, also from the KNMI's files
#   _currents              which columns are sections, and their unit
#   _contents, _kinds      any table as it is understood, for `read_table`
# The way out:
#   _write                 CSV and netCDF files that appear whole or not at all
#   _spool                 results too large for memory

from bayestc.tables._contents import TableContents, read_table
from bayestc.tables._table import TableFormat

# For the other packages of this project. Only the names in `__all__` are public.
# isort: split
from bayestc.tables._cells import MISSING as MISSING, as_text as as_text
from bayestc.tables._currents import (
    split_currents as split_currents,
    unknown_sections as unknown_sections,
)
from bayestc.tables._formats import rough_cells as rough_cells
from bayestc.tables._measured import (
    Spellings as Spellings,
    count_in_seconds as count_in_seconds,
    lone_seconds as lone_seconds,
    name_key as name_key,
    unit_factor as unit_factor,
    without_sentinels as without_sentinels,
)
from bayestc.tables._sentinels import (
    describe_sentinels as describe_sentinels,
    find_sentinels as find_sentinels,
    has_sentinel_form as has_sentinel_form,
)
from bayestc.tables._series import (
    NO_READINGS as NO_READINGS,
    Dropped as Dropped,
    Series as Series,
    as_list as as_list,
    merge as merge,
    open_tables as open_tables,
    split as split,
)
from bayestc.tables._skip import Skip as Skip
from bayestc.tables._spool import Spool as Spool, release as release
from bayestc.tables._table import (
    Source as Source,
    Table as Table,
    continuing as continuing,
    listed as listed,
)
from bayestc.tables._times import (
    future_rows as future_rows,
    reset_rows as reset_rows,
    stray_rows as stray_rows,
)
from bayestc.tables._weather import Quantity as Quantity, read_weather as read_weather
from bayestc.tables._write import (
    replacing as replacing,
    write_csv as write_csv,
    write_netcdf as write_netcdf,
)

__all__ = ["TableContents", "TableFormat", "read_table"]
