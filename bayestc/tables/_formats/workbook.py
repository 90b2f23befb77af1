"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from typing import Any

import pandas as pd

from bayestc import InputError
from bayestc.tables._formats.grid import HEADER_LINES, EmptyFileError, Grid, Request, grid_of
from bayestc.tables._formats.zone import stated_unit, stated_zone, with_stated_units
from bayestc.tables._words import is_reading, listed

_STYLES = "xl/styles.xml"
# Excel accepts a fill that says nothing, and openpyxl does not.
_EMPTY_FILL = re.compile(rb"<((?:\w+:)?)fill\s*(?:/>|>\s*</\1fill>)")

# The cells of each row that has any, by its number.
_Sheet = dict[int, list[Any]]


def read_workbook(data: bytes, request: Request) -> list[Grid]:
    """Return the rows under each header, on the sheets whose header has the most expected names."""
    try:
        sheets, counts_from_1904 = _load(_with_plain_fills(data))
    except MemoryError:
        raise
    except Exception as error:  # openpyxl raises whatever a damaged part happens to cause.
        raise InputError(f"{request.name}: not an Excel workbook ({error})") from error
    found = {}
    for name, sheet in sheets.items():
        first = list(sheet)[:HEADER_LINES]
        if scores := [request.names.score(list(map(str, sheet[row]))) for row in first]:
            found[name] = max(scores), first[scores.index(max(scores))]
    if not found:
        raise EmptyFileError(f"{request.name}: the workbook is empty")
    best = [name for name in found if found[name][0] == max(found.values())[0]]
    best = best if found[best[0]][0] else best[:1]
    headers = {tuple(sheets[name][found[name][1]]) for name in best}
    # These readers have dates, by which `Table.times` sees whether the sheets follow each other.
    names = request.names
    dated = names.value or (names.key == "segment" and "time" in names.expected)
    if len(best) > 1 and (len(headers) > 1 or not dated):
        raise InputError(
            f"{request.name}: sheets {best} all look like this table; save each on its own"
        )
    if len(best) > 1:
        request.note(f"its sheets {listed(best)} were read as one table")
    grids = []
    for name in best:
        sheet, header = sheets[name], found[name][1]
        above = [list(map(str, sheet[row])) for row in sheet if row < header]
        for grid in _grids(sheet, header, above, request):
            grid.zone, grid.counts_from_1904 = stated_zone(above), counts_from_1904
            grid.page, grid.unit = name if len(best) > 1 else "", stated_unit(above)
            grids.append(grid)
    return grids


def _with_plain_fills(data: bytes) -> io.BytesIO:
    with zipfile.ZipFile(io.BytesIO(data)) as old:
        styles = old.read(_STYLES) if _STYLES in old.namelist() else b""
        if not _EMPTY_FILL.search(styles):
            return io.BytesIO(data)
        styles = _EMPTY_FILL.sub(rb"<\1fill><\1patternFill/></\1fill>", styles)
        with zipfile.ZipFile(mended := io.BytesIO(), "w") as new:
            for name in old.namelist():
                new.writestr(name, styles if name == _STYLES else old.read(name))
    return mended


def _load(file: io.BytesIO) -> tuple[dict[str, _Sheet], bool]:
    """Return the sheets, and whether the workbook counts its days from 1904."""
    import openpyxl

    sheets: dict[str, _Sheet] = {}
    with warnings.catch_warnings():
        # They are about styles and extensions, which hold no readings.
        warnings.simplefilter("ignore", UserWarning)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        try:
            for sheet in book.worksheets:
                # Some programs state a wrong size.
                sheet.reset_dimensions()
                rows = enumerate(map(_cells, sheet.iter_rows(values_only=True)), 1)
                sheets[sheet.title] = {number: cells for number, cells in rows if cells}
        finally:
            book.close()
    return sheets, book.epoch.year == 1904


def _cells(row: tuple[Any, ...]) -> list[Any]:
    """Return a row up to its last value, with "" for an empty cell, and 12 for 12.0."""
    cells = ["" if c is None else int(c) if type(c) is float and c.is_integer() else c for c in row]
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def _grids(sheet: _Sheet, first: int, above: list[list[str]], request: Request) -> list[Grid]:
    """Return the rows under the header in row `first`, and under each repeat of it."""
    header = set(sheet[first]) - {""}
    bodies: dict[int, _Sheet] = {}
    for number, cells in sheet.items():
        if number == first or (number > first and _repeats(cells, header, request)):
            body = bodies[number] = {}
        elif number > first:
            body[number] = cells
    grids = []
    for number, body in bodies.items():
        width = max(map(len, [sheet[number], *body.values()]))
        names, *rows = (row + [""] * (width - len(row)) for row in [sheet[number], *body.values()])
        names = with_stated_units(list(map(str, names)), above if number == first else [])
        frame = pd.DataFrame(rows, pd.Index(list(body), dtype=int), names, object)
        grids.append(grid_of(frame, request))
        grids[-1].repeats_at = number if number > first else None
    return grids


def _repeats(cells: list[Any], header: set[Any], request: Request) -> bool:
    if not any(type(cell) is str and cell in header for cell in cells):
        return False
    text = list(map(str, cells))
    return set(cells) - {""} == header or (
        not any(map(is_reading, text)) and request.names.is_header(text, list(map(str, header)))
    )
