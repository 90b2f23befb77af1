"""A user's table, read as text, numbers or times, with errors that name the row."""

import copy
import dataclasses
import zoneinfo
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayestc import InputError
from bayestc.tables._cells import CellError, as_text, decimal_mark, parse_numbers
from bayestc.tables._formats import read_cells, with_row_numbers
from bayestc.tables._skip import Skip, SkipFilter
from bayestc.tables._times import localize, parse_times

Source: TypeAlias = str | Path | pd.DataFrame


@dataclasses.dataclass(frozen=True)
class TableFormat:
    """What a table cannot say about itself.

    Pass it as `table_format` to any function that reads tables. It takes the place of the flags
    `--timezone`, `--date-order`, `--decimal` and `--column`.

    Attributes:
        timezone: The zone of times that carry no offset, such as "Europe/Amsterdam".
        date_order: "dmy" if the day comes first and "mdy" if the month does. By default the dates
            have to show it: a table that has only dates such as 01/02/2024 is refused.
        decimal: The decimal mark, "." or ",". By default the numbers have to show it: a table that
            has only numbers such as 1,234 is refused, unless semicolons separate its columns.
        columns: For a column that bayestc expects, the name that it has in your tables, such as
            `{"time": "Timestamp"}`.

    Raises:
        InputError: If the time zone is unknown, or `date_order` or `decimal` is something else.
    """

    timezone: str = "UTC"
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    columns: Mapping[str, str] = dataclasses.field(default_factory=dict)
    _ended_ms: int | None = dataclasses.field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        try:
            zoneinfo.ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"unknown time zone {self.timezone!r}; use a name such as 'Europe/Amsterdam'"
            ) from None
        if self.date_order not in (None, "dmy", "mdy"):
            raise InputError(f"the date order must be 'dmy' or 'mdy', not {self.date_order!r}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark must be '.' or ',', not {self.decimal!r}")


def continuing(form: TableFormat, ms: int | None) -> TableFormat:
    """Return the format for tables that follow a run which ended `ms` milliseconds after 1970.

    That time settles dates such as 25/03/26.
    """
    form = copy.copy(form)
    object.__setattr__(form, "_ended_ms", ms)
    return form


class Table:
    """The cells of a file or data frame, without its empty rows and columns.

    Args:
        source: A path or a data frame.
        label: What to call a data frame in messages.
        expected: The column names that are matched in any letter case and mark the header row.
        form: What the table cannot say about itself.
        notes: A list to which everything dropped or changed is added.
        skip: The series to leave out. `skipped` then says whether the table has any of them.
        series: The names of the sections or areas that the caller knows. A column of such a name
            is never taken for a counter or for remarks.

    Attributes:
        name: The path, or the label of a data frame.
        frame: The cells, with the expected columns under their expected names. The index holds
            the row numbers that a user sees in the file.
        units: The unit of each column that states one, as written.
        headers: The header of each column as written, with what a row of units adds.
    """

    def __init__(
        self,
        source: Source,
        label: str,
        expected: Sequence[str],
        form: TableFormat,
        notes: list[str],
        skip: Skip | None = None,
        series: Collection[str] = (),
    ) -> None:
        self._form, self.notes, self.series = form, notes, series
        known = {_header_key(name): name for name in expected}
        known |= {
            _header_key(theirs): ours for ours, theirs in form.columns.items() if ours in expected
        }
        skipping = SkipFilter(
            skip or Skip(), lambda name: known.get(_header_key(name), str(name).strip())
        )
        if isinstance(source, pd.DataFrame):
            self.name, frame, self._delimiter = (
                label,
                skipping.frame(with_row_numbers(source)),
                None,
            )
        else:
            self.name = str(source)
            frame, self._delimiter = read_cells(
                Path(source),
                lambda row: len({known.get(_header_key(cell)) for cell in row} - {None}),
                self.note,
                skipping,
            )
        self.frame = self._without_blanks(
            frame.set_axis(list(map(skipping.standard_name, frame.columns)), axis=1)
        )
        self.skipped = skipping.skipped
        self.units: dict[str, str] = {}
        self.headers = {skipping.standard_name(cell): str(cell) for cell in frame.columns}

    def _without_blanks(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the frame without empty rows and without columns that have no name."""
        used_rows, used_columns = np.zeros(len(frame), bool), []
        for position, (name, cells) in enumerate(frame.items()):
            if name and used_rows.all():
                used_columns.append(position)
                continue
            filled = cells.notna() if cells.dtype.kind in "fiuM" else as_text(cells) != ""
            # pandas and R write their row numbers in a first column without a name.
            if not name and position == 0 and as_text(cells)[filled].str.isdigit().all():
                continue
            if not name and filled.any():
                raise InputError(f"{self.name}: column {position + 1} has values but no name")
            used_rows |= filled.to_numpy()
            if name:
                used_columns.append(position)
        frame = frame.iloc[:, used_columns]
        if frame.columns.has_duplicates:
            twice = frame.columns[frame.columns.duplicated()][0]
            raise InputError(f"{self.name}: two columns are named {twice!r}")
        return frame if used_rows.all() else frame[used_rows]

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return list(self.frame.columns)

    @property
    def all_skipped(self) -> bool:
        """Whether every series of this table is left to another reader."""
        return self.skipped and (self.frame.empty or self.columns == ["time"])

    def require(self, *columns: str, rows: bool = True) -> None:
        """Raise unless the table has these columns and, with `rows`, at least one row."""
        for column in columns:
            if column not in self.frame:
                raise InputError(
                    f"{self.name}: no column {column!r} among {listed(self.columns)}. "
                    f"If it has another name, pass --column {column}=NAME"
                )
        if rows and self.frame.empty:
            raise InputError(f"{self.name}: no rows below the header")

    def error(self, position: int, cause: str) -> InputError:
        """Return the error for the row at `position`."""
        return InputError(f"{self.name}, row {self.frame.index[position]}: {cause}")

    def note(self, text: str) -> None:
        """Add a note that starts with the table's name."""
        self.notes.append(f"{Path(self.name).name}: {text}")

    def text(self, column: str) -> pd.Series:
        """Return a column as written, without outer spaces. An empty cell is an error."""
        cells = as_text(self.frame[column]).reset_index(drop=True)
        if (cells == "").any():
            raise self.error((cells == "").argmax(), f"{column} is empty")
        return cells

    def numbers(self, columns: Sequence[str]) -> Float[np.ndarray, "row column"]:
        """Return columns that share one decimal mark, with NaN for an empty cell."""
        values = np.empty((len(self.frame), len(columns)))
        try:
            mark = self._form.decimal or decimal_mark(self.frame[list(columns)], self._delimiter)
            for i, column in enumerate(columns):
                values[:, i] = parse_numbers(self.frame[column], mark)
        except CellError as error:
            raise self._located(error) from None
        return values

    def times(
        self, column: str, groups: pd.Series | None = None, optional: bool = False
    ) -> pd.DatetimeIndex:
        """Return a column in UTC. `groups` marks the rows that form one series each.

        A time is NaT where a clock change leaves it ambiguous or, if `optional`, it is empty.
        """
        try:
            wall, is_utc = parse_times(self.frame[column], self._form.date_order, optional)
            times = localize(wall.rename(column), is_utc, self._form.timezone, groups)
        except CellError as error:
            raise self._located(error) from None
        if lost := times.isna().sum() - wall.isna().sum():
            self.note(f"{lost} rows dropped, whose local time occurs twice when the clocks go back")
        return times

    def _located(self, error: CellError) -> InputError:
        row = self.frame.index[error.position]
        return InputError(f"{self.name}, row {row}, column {error.column!r}: {error.cause}")


def listed(names: Sequence[str], most: int = 6) -> str:
    """Return the first few names in quotes, and how many more there are."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(repr(str(name)[:40]) for name in names[:most]) + more


def _header_key(name: object) -> str:
    """Return a header cell in the form in which it is matched. A header may be a # comment."""
    return str(name).strip().lstrip("#").strip().casefold()
