"""A table with named columns, made of the grids under one header or several."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayestc import InputError
from bayestc.tables._cells import as_text, is_filled, with_unit
from bayestc.tables._formats import Grid, Request
from bayestc.tables._names import Column, time_rank
from bayestc.tables._units import unit_named
from bayestc.tables._words import (
    STATISTIC,
    TOTAL,
    UNITS,
    columns_note,
    is_dated,
    is_number,
    listed,
    names_a_zone,
    rows_note,
)

# Campbell's loggers write two rows under the header, and a historian may add a description.
_MOST_UNIT_ROWS = 4
_UNIT_LABEL = re.compile(rf"{UNITS}|#? ?(text|ts|rn):?", re.IGNORECASE)
_PROCESSING = {"", "Smp", "Avg", "Tot", "Min", "Max", "Std", "TMn", "TMx"}
# The tables of one quantity, for which a line above the header may give the unit.
_KINDS_OF_UNIT = {
    "current": ("current", "voltage"),
    "rain": ("length", "rain rate"),
    "temperature": ("temperature",),
    "segment": ("length",),
}
_OFFSET = re.compile(r"(utc|gmt) ?[+-] ?[\d:]+|iso ?8601", re.IGNORECASE)


@dataclasses.dataclass(kw_only=True)
class Sheet:
    """The cells of a table, which each step of tidying changes in place.

    Attributes:
        frame, units, headers, literal: As in `Table`.
        delimiter, member, counts_from_1904: As in `Grid`.
        pages: The rows of each sheet, if a workbook has several of this table.
        time_headers: The rows whose times have another header than the first, by that header.
    """

    frame: pd.DataFrame
    units: dict[str, str]
    headers: dict[str, str]
    literal: set[str]
    delimiter: str | None = None
    member: str = ""
    counts_from_1904: bool = False
    pages: dict[str, pd.Index] = dataclasses.field(default_factory=dict)
    time_headers: dict[str, pd.Index] = dataclasses.field(default_factory=dict)

    def drop(self, columns: Sequence[str]) -> None:
        """Take these columns out."""
        self.frame = self.frame.drop(columns=list(columns))

    def rename(self, old: str, new: str) -> None:
        """Give a column another name, with its unit and header."""
        self.frame = self.frame.rename(columns={old: new})
        for known in self.units, self.headers:
            if old in known:
                known[new] = known.pop(old)


def sheets_of(grid: Grid, request: Request) -> tuple[list[Sheet], list[object]]:
    """Return a grid under its columns' names, and the numbers of its rows of units.

    A grid in which each series has its own column of times gives a sheet for each.
    """
    frame = grid.frame.set_axis(range(len(grid.columns)), axis=1)
    if place := ", ".join(filter(None, [grid.member, grid.page])):
        frame = frame.set_axis(frame.index.astype("str") + f" of {place}")
    frame, columns = _without_blanks(frame, _with_times(frame, grid.columns, request), request)
    count = _read_unit_rows(frame, columns, request.names.key)
    unit_rows, frame = list(frame.index[:count]), frame.iloc[count:]
    for i, column in columns.items():
        if grid.zone and column.name == "time" and not names_a_zone(column.header):
            request.note(f"times without an offset are in {grid.zone}, as stated above the header")
            columns[i] = column._replace(header=f"{column.header} {grid.zone}")
    names, stated = request.names, unit_named(grid.unit)
    if stated and stated.kind in _KINDS_OF_UNIT.get(names.value or names.key, ()):
        for i, column in columns.items():
            if not column.unit and (
                column.name == names.value or column.name not in names.expected
            ):
                columns[i] = column._replace(unit=grid.unit)
    sheets = []
    for group in _by_time_column(frame, columns, request):
        own = [columns[i] for i in group]
        cells = frame[group].set_axis([column.name for column in own], axis=1)
        if len(group) < len(columns):
            cells = cells[np.any([is_filled(frame[i]) for i in group], axis=0)]
        sheet = Sheet(
            frame=cells,
            units={column.name: column.unit for column in own if column.unit},
            headers={column.name: column.header for column in own},
            literal={column.name for column in own if column.literal and column.unit},
            delimiter=grid.delimiter,
            member=grid.member,
            counts_from_1904=grid.counts_from_1904,
            pages={grid.page: cells.index} if grid.page else {},
        )
        sheets.append(sheet)
    return sheets, unit_rows


def _with_times(frame: pd.DataFrame, written: list[Column], request: Request) -> dict[int, Column]:
    """Return the columns, with `time` for those of times that a historian heads with a tag."""
    columns, names = dict(enumerate(written)), request.names
    if not names.value or any(column.name == "time" for column in written):
        return columns
    for i, column in enumerate(written[:-1]):
        over_times = names.is_series(column.name) and not written[i + 1].name
        owner, _, last = column.name.rpartition(" ")
        beside = time_rank(last) and names.is_series(names.series_in(owner).name)
        beside = beside or bool(re.fullmatch(r"time ?\d+", column.name.casefold()))
        corner = i == 0 and re.fullmatch(r"tag ?(name)?:?", column.name.casefold())
        if (over_times or beside or corner) and any(map(is_dated, as_text(frame[i].iloc[:9]))):
            columns[i] = Column("time", "time")
            if over_times:
                columns[i + 1] = column
    return columns


def _without_blanks(
    frame: pd.DataFrame, columns: dict[int, Column], request: Request
) -> tuple[pd.DataFrame, dict[int, Column]]:
    """Return the frame without empty rows and without columns that have no name."""
    (used, totals), named = np.zeros((2, len(frame)), bool), {}
    timeless = "time" in request.names.expected and all(c.name != "time" for c in columns.values())
    for position, column in columns.items():
        if column.name and used.all():
            named[position] = column
            continue
        filled = is_filled(frame[position])
        if not column.name and filled.any():
            text = as_text(frame[position])[filled]
            # pandas and PI DataLink leave the times without a name.
            if timeless and np.mean(list(map(is_dated, text[:20]))) > 0.5:
                column = column._replace(name="time")
            # pandas and R write their row numbers in a first column without a name.
            elif position == 0 and text.str.isdigit().all():
                continue
            elif text.str.lower().str.fullmatch(f"(?:{TOTAL}|{STATISTIC})").all():
                request.note(rows_note(list(text.index), "a total"))
                totals |= filled
            else:
                raise InputError(
                    f"{request.name}, row {text.index[0]}: column {position + 1} has values but "
                    "no name"
                )
        used |= filled
        if column.name:
            named[position] = column
    used &= ~totals
    return frame[list(named)] if used.all() else frame.loc[used, list(named)], named


def _read_unit_rows(frame: pd.DataFrame, columns: dict[int, Column], key: str) -> int:
    """Return how many rows under the header describe the columns, and give those their units."""
    time = next((i for i, column in columns.items() if column.name == "time"), None)
    count, has_units = 0, False
    for row in frame.iloc[:_MOST_UNIT_ROWS].to_numpy(object):
        cells = {
            i: "" if pd.isna(c) is True else str(c).strip()
            for i, c in zip(columns, row, strict=True)
        }
        if any(is_number(cell) or is_dated(cell) for cell in cells.values()):
            break
        units = {i: cell for i, cell in cells.items() if unit_named(cell)}
        if time is not None:
            stamp = cells[time]
            if re.search(r"\d", stamp) and not _OFFSET.search(stamp):
                break
            # Without a unit, it may be a row of data whose time is wrong.
            named = any(cells[i] for i, column in columns.items() if column.name == key)
            if not (units or has_units) and (named or count + 1 == len(frame)):
                break
            columns[time] = columns[time]._replace(header=f"{columns[time].header} {stamp}".strip())
        elif has_units and set(cells.values()) <= _PROCESSING:
            pass
        elif not _describes_numbers(frame.iloc[count + 1 : count + _MOST_UNIT_ROWS], cells, units):
            break
        # The row of processing that follows may say Min, which is no minute.
        multiples = any(unit_named(cell.lstrip("x0123456789.,/ ")) for cell in cells.values())
        if not has_units and (
            units or multiples or any(map(_UNIT_LABEL.fullmatch, cells.values()))
        ):
            has_units = True
            for i, cell in cells.items():
                if cell and not _UNIT_LABEL.fullmatch(cell) and (i in units or i != time):
                    unit = cell.strip("()[]") if i in units or not columns[i].unit else ""
                    header = columns[i].header + f" {cell}" * (i != time)
                    columns[i] = columns[i]._replace(unit=unit or columns[i].unit, header=header)
        count += 1
    return count


def _describes_numbers(below: pd.DataFrame, cells: dict[int, str], units: dict[int, str]) -> bool:
    """Return whether a row of a table without times has a unit above a number."""
    marked = [i for i, cell in cells.items() if i in units or _UNIT_LABEL.fullmatch(cell)]
    names = [cell for i, cell in cells.items() if cell and i not in marked and cell[0] not in "(["]
    numeric = [i for i in marked if any(map(is_number, as_text(below[i])))]
    stated = any(cells[i] != "-" for i in numeric)
    return bool(numeric) and (stated or not names)


def _by_time_column(
    frame: pd.DataFrame, columns: dict[int, Column], request: Request
) -> list[list[int]]:
    """Return the positions of the columns that share each column of times, without repeats."""
    groups: list[dict[str, int]] = [{}]
    repeated = []
    for position, column in columns.items():
        twin = groups[-1].get(column.name)
        if twin is None:
            groups[-1][column.name] = position
        elif as_text(frame[twin]).equals(as_text(frame[position])):
            repeated.append(column.name)
        elif column.name == "time" and request.names.value and request.names.key not in groups[-1]:
            groups.append({"time": position})
        else:
            raise InputError(f"{request.name}: two columns are named {column.name!r}")
    if repeated:
        request.note(columns_note(repeated, "a repeat of another"))
    return [list(group.values()) for group in groups]


def join(sheets: list[Sheet], unit_rows: list[object], request: Request) -> Sheet:
    """Return several sheets as one. Where they state different units, each cell gets its own."""
    if unit_rows:
        request.note(rows_note(unit_rows, "units or descriptions"))
    sheets = [sheet for sheet in sheets if len(sheet.frame)] or sheets[:1]
    first = sheets[0]
    if len(sheets) == 1:
        return first
    key = request.names.key
    if len({(key in sheet.frame, "time" in sheet.frame) for sheet in sheets}) > 1:
        odd = next(s for s in sheets if list(s.frame.columns) != list(first.frame.columns))
        raise InputError(
            f"{request.name}, row {odd.frame.index[0]}: the columns are {listed(list(odd.frame))}, "
            f"but before they were {listed(list(first.frame))}; give each table as its own file"
        )
    stated: dict[str, set[str]] = {}
    for before, sheet in zip([first, *sheets], sheets, strict=False):
        # A header that comes again in one file need not repeat the units.
        if sheet.member == before.member and sheet.pages.keys() == before.pages.keys():
            sheet.units = before.units | sheet.units
        for name in sheet.frame.columns:
            stated.setdefault(name, set()).add(sheet.units.get(name, ""))
    stated = {name: units for name, units in stated.items() if any(units)}
    mixed = {name for name, units in stated.items() if len(units) > 1 and name != "time"}
    joined = dataclasses.replace(first, units={n: max(stated[n]) for n in stated.keys() - mixed})
    for sheet in sheets:
        for name in mixed & sheet.units.keys() & set(sheet.frame):
            sheet.frame[name] = with_unit(sheet.frame[name], sheet.units[name])
        joined.headers = sheet.headers | joined.headers
        joined.literal = joined.literal | sheet.literal
        for page, rows in sheet.pages.items():
            joined.pages = joined.pages | {page: rows.union(joined.pages.get(page, rows))}
        if (header := sheet.headers.get("time")) and header != first.headers.get("time"):
            rows = joined.time_headers.get(header, sheet.frame.index[:0])
            joined.time_headers[header] = rows.append(sheet.frame.index)
    if len({sheet.counts_from_1904 for sheet in sheets}) > 1:
        raise InputError(f"{request.name}: only some files count days from 1904; unpack it")
    joined.frame = pd.concat([sheet.frame for sheet in sheets])
    return joined
