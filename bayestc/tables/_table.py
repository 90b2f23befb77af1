"""A user's table, read as text, numbers or times, with errors that name the row."""

import copy
import dataclasses
import functools
import zoneinfo
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from bayestc import InputError
from bayestc.tables._cells import (
    CellError,
    Numbers,
    as_text,
    decimal_mark,
    parse_numbers,
    plain_columns,
)
from bayestc.tables._formats import Request, grid_of, read_grids, with_row_numbers
from bayestc.tables._names import Names
from bayestc.tables._skip import Skip, SkipFilter
from bayestc.tables._tidy import are_spoilt, from_1904, tidy
from bayestc.tables._times import localize, parse_times, reset_rows
from bayestc.tables._words import counted, listed as listed, rows_note

Source: TypeAlias = str | Path | pd.DataFrame


@dataclasses.dataclass(frozen=True)
class TableFormat:
    """What a table cannot say about itself.

    Pass it as `table_format` to any function that reads tables. It takes the place of the flags
    `--timezone`, `--date-order`, `--decimal` and `--column`.

    Attributes:
        timezone: The zone of times that carry no offset, such as "Europe/Amsterdam".
        date_order: "dmy" if the day comes first, "mdy" if the month does and "ymd" if the year
            does. By default the dates have to show it: a table that has only dates such as
            01/02/2024 is refused.
        decimal: The decimal mark, "." or ",". By default the numbers have to show it: a table that
            has only numbers such as 1,234 is refused, unless semicolons separate its columns.
        columns: For a column or a section that bayestc expects, the name that it has in your
            tables, such as `{"time": "Logged"}`. Both may be in any letter case.

    Raises:
        InputError: If the time zone is unknown, or `date_order` or `decimal` is something else.
    """

    timezone: str = "UTC"
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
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
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(
                f"the date order must be 'dmy' or 'mdy' or 'ymd', not {self.date_order!r}"
            )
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
    """The cells of a file or data frame, without what is no part of its readings.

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
        units: The unit of each column that states one, as written. One that is stated in the
            cells is known once the column has been read as numbers.
        headers: The header of each column as written, with what a row of units adds.
        literal: The columns that the user knows by a name that includes the unit.
        names: What is known of the columns and series.
        batch: The name of the first of the files that are read together with this one.
        empty: Whether the source has no row below its header.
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
        self.form, self.notes, self.series = form, notes, series
        self.name = self.batch = label if isinstance(source, pd.DataFrame) else str(source)
        self.names, skipping = Names(expected, form.columns, series), SkipFilter(skip or Skip())
        request = Request(name=self.name, names=self.names, skipping=skipping, note=self.note)
        if isinstance(source, pd.DataFrame):
            grids = [grid_of(with_row_numbers(source), request)]
        else:
            grids = read_grids(Path(source), request)
        self._sheet = sheet = tidy(grids, request)
        self.frame, self.headers, self.literal = sheet.frame, sheet.headers, sheet.literal
        self.units = dict(sheet.units)
        self.skipped = skipping.skipped
        self.empty = not (len(self.frame) or skipping.rows_skipped)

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
        if (note := f"{Path(self.name).name}: {text}") not in self.notes:
            self.notes.append(note)

    def text(self, column: str) -> pd.Series:
        """Return a column as written, without outer spaces. An empty cell is an error."""
        cells = as_text(self.frame[column]).reset_index(drop=True)
        if (cells == "").any():
            raise self.error((cells == "").argmax(), f"{column} is empty")
        return cells

    def numbers(self, columns: Sequence[str]) -> Float[np.ndarray, "row column"]:
        """Return columns that share one decimal mark, with NaN for an empty cell or a status."""
        values = np.empty((len(self.frame), len(columns)))
        for i, found in enumerate(self.readings(columns)):
            values[:, i] = found.values
            if len(found.words):
                own = repr(columns[i])
                count = counted(len(found.words), f"cell of {own} has", f"cells of {own} have")
                self.note(f"{count} a word for no reading: {listed(list(found.words.unique()), 4)}")
        return values

    def readings(
        self, columns: Sequence[str], series: pd.Series | None = None
    ) -> Iterator[Numbers]:
        """Yield what `numbers` returns for each column, with the words that it has in their place.

        `series` names the series of each row, if a column holds several.
        """
        cells = self.frame[list(columns)]
        if self.form.decimal != "," and (plain := plain_columns(cells)) is not None:
            for column in columns:
                yield Numbers(values=plain.pop(0), unit=self._sheet.units.get(column, ""))
            return
        try:
            mark = self.form.decimal or decimal_mark(cells, self._sheet.delimiter)
            for column in columns:
                unit = self._sheet.units.get(column, "")
                found = parse_numbers(self.frame[column], mark, unit, series)
                if found.unit:
                    self.units[column] = found.unit
                if found.written_in:
                    self.note(
                        f"values in {' and '.join(found.written_in)} were all read in {found.unit}"
                    )
                yield found
        except CellError as error:
            raise self._located(error) from None

    def times(
        self, column: str, groups: pd.Series | None = None, optional: bool = False
    ) -> pd.DatetimeIndex:
        """Return a column in UTC. `groups` marks the rows that form one series each.

        A time is NaT where a clock change leaves it ambiguous, where a logger's clock has started
        again from 1970 or the like, and, if `optional`, where it is empty.
        """
        cells = self.frame[column]
        cells = from_1904(cells) if self._sheet.counts_from_1904 else cells
        form, header = self.form, self.headers.get(column, "")
        try:
            wall, is_utc = self._clock_times(cells, header, optional)
            wall = wall.rename(column)
            times = localize(wall, is_utc, form.timezone, groups, header=header)
            # A logger may have been set to another zone between two of the files in an archive.
            for other, rows in self._sheet.time_headers.items() if column == "time" else ():
                own = self.frame.index.isin(rows)
                again = localize(wall.where(own), is_utc, form.timezone, groups, header=other)
                times = times.where(~own, again)
        except CellError as error:
            raise self._located(error) from None
        if lost := times.isna().sum() - wall.isna().sum():
            self.note(f"{lost} rows dropped, whose local time occurs twice when the clocks go back")
        if column != "time":
            return times
        times = self.without(times, reset_rows(times.asi8), "dated by a clock that started again")
        if len(self._sheet.pages) > 1:
            self._refuse_rival_sheets(times, groups)
        return times

    def _refuse_rival_sheets(self, times: pd.DatetimeIndex, groups: pd.Series | None) -> None:
        """Raise if two sheets have one series at the same time, as raw and corrected ones do."""
        rows = pd.DataFrame({"time": times, "series": "" if groups is None else np.asarray(groups)})
        for page, own in self._sheet.pages.items():
            rows.loc[self.frame.index.isin(own), "page"] = page
        if rows.empty:
            return
        spans = rows.groupby(["series", "page"])["time"].agg(["min", "max"])
        spans = spans.sort_values(["min", "max"])
        before = spans.groupby("series").shift()
        if ((spans["min"] < before["max"]) | (spans["max"] == before["min"])).any():
            raise InputError(
                f"{self.name}: sheets {list(self._sheet.pages)} all look like this table, and "
                "their times overlap; save each on its own"
            )

    def _clock_times(
        self, cells: pd.Series, header: str, optional: bool
    ) -> tuple[pd.DatetimeIndex, Bool[np.ndarray, "row"]]:
        """Return what `parse_times` does, with NaT for the few times that a logger has spoilt."""
        form = self.form
        parse = functools.partial(
            parse_times,
            cells,
            form.date_order,
            optional,
            header=header,
            near=form._ended_ms,
            zone=form.timezone,
        )
        try:
            return parse()
        except CellError:
            # People write the other tables, and their slips are to be corrected.
            if cells.name != "time" or not (self.names.value or self.names.key == "machine"):
                raise
            wall, is_utc = parse(lenient=True)
            if not are_spoilt(as_text(cells), lost := np.asarray(wall.isna())):
                raise
        self.note(
            rows_note(list(cells.index[lost]), "having a damaged time, or that of an unset clock")
        )
        return wall, is_utc

    def without(
        self, times: pd.DatetimeIndex, marked: Bool[np.ndarray, "row"], what: str
    ) -> pd.DatetimeIndex:
        """Return the times with NaT in the marked rows, with a note that they are `what`."""
        if not marked.any():
            return times
        first = f"{times[marked][0]:%Y-%m-%d %H:%M}"
        self.note(rows_note(list(self.frame.index[marked]), f"{what} ({first})"))
        return times.where(~marked)

    def _located(self, error: CellError) -> InputError:
        row = self.frame.index[error.position]
        return InputError(f"{self.name}, row {row}, column {error.column!r}: {error.cause}")
