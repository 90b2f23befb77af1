"""The cells under one header, and what every format is given to read them."""

import dataclasses
from collections.abc import Callable, Sequence

import pandas as pd

from bayestc import InputError
from bayestc.tables._names import Column, Names
from bayestc.tables._skip import SkipFilter

# The header is looked for in this many lines. A KNMI file has about 35 before it.
HEADER_LINES = 200


class EmptyFileError(InputError):
    """A file has not even a header."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """What a reader asks of a file.

    Attributes:
        name: What to call the file in an error.
        names: The columns and series that the reader knows.
        skipping: Leaves out what another reader takes.
        note: Takes a note on something that was left out.
    """

    name: str
    names: Names
    skipping: SkipFilter
    note: Callable[[str], None]

    def select(self, header: Sequence[object]) -> tuple[list[int], list[Column]]:
        """Return the positions of the columns to read, and what each stands for."""
        columns = self.names.resolve(header)
        kept = self.skipping.columns([column.name for column in columns])
        return kept, [columns[i] for i in kept]


@dataclasses.dataclass(kw_only=True)
class Grid:
    """The rows below one header.

    Attributes:
        frame: The cells, indexed by the row numbers that a user sees.
        columns: What each column of `frame` stands for.
        delimiter: What separated the cells, in a text file.
        zone, unit: The time zone and the one unit that are stated above the header.
        repeats_at: The row of its header, if that repeats an earlier one.
        member: The name of its file in an archive of several.
        page: The name of its sheet, in a workbook that has several of this table.
        counts_from_1904: Whether day numbers count from 1904, as in some workbooks.
    """

    frame: pd.DataFrame
    columns: list[Column]
    delimiter: str | None = None
    zone: str = ""
    unit: str = ""
    repeats_at: int | None = None
    member: str = ""
    page: str = ""
    counts_from_1904: bool = False


def grid_of(frame: pd.DataFrame, request: Request) -> Grid:
    """Return the part that is asked for of a table in memory."""
    kept, columns = request.select(list(frame.columns))
    frame = request.skipping.rows(frame.iloc[:, kept], [column.name for column in columns])
    return Grid(frame=frame, columns=columns)


def with_row_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with rows numbered from 1, and a meaningful index as a column."""
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
