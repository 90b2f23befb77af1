"""The rows of delimited text, also those that have too few cells or too many."""

import itertools
import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from bayestc import InputError
from bayestc.tables._formats.grid import Grid, Request
from bayestc.tables._formats.header import DELIMITERS, LINE, Block, cells_of, find_blocks
from bayestc.tables._formats.text import last_line_is_cut
from bayestc.tables._formats.zone import stated_unit, with_stated_units
from bayestc.tables._names import REMARK
from bayestc.tables._words import (
    CUT,
    FOOTER,
    STATISTIC,
    TOTAL,
    is_dated,
    is_reading,
    rows_note,
    shape_of,
)

# Power cuts may spoil this share of a log's rows, or two. More is a fault of the export.
_DAMAGED_SHARE = 0.05
# In a log this long, a rare row with one cell too many is damage, and not a slip of the hand.
_LONG_LOG_ROWS = 100
# The usual number of cells is that of most of the first rows.
_SAMPLE_ROWS = 50
_STAMP = re.compile(r"\d[-/]\w{1,3}[-/]\d|\d\.\d\d?\.\d{2,4}[ T]|\d{10,}")
_LABEL = re.compile(f"{TOTAL}|{STATISTIC}|{FOOTER}")


class _Ragged(NamedTuple):
    """A row with another number of cells than most. Its `number` counts from the header."""

    number: int
    text: str


def read_delimited(data: Any, file: pa.NativeFile, request: Request) -> list[Grid]:
    """Return the rows under each header, as text.

    `data` is bytes or a memory map, in UTF-8, and `file` gives the same piece by piece.
    """
    blocks = find_blocks(data, request)
    last, cut = blocks[-1], False
    if request.names.is_log and last_line_is_cut(data, last.start, last.delimiter, request):
        end = max(data.rfind(b"\n") + 1, last.start)
        blocks[-1], cut = last._replace(end=max(data.rfind(b"\r", end) + 1, end)), True
    grids, whole, odd = list[Grid](), 0, list[tuple[Block, _Ragged]]()
    for block in blocks:
        grid, ragged, count = _read_block(data, file, block, request)
        grid.repeats_at = block.row if grids else None
        grid.unit = stated_unit(block.above)
        grids.append(grid)
        odd += [(block, row) for row in ragged]
        whole += count - len(ragged)
    _judge(odd, whole, [blocks[-1].row + count + 1] if cut else [], request)
    return grids


def _read_block(
    data: Any, file: pa.NativeFile, block: Block, request: Request
) -> tuple[Grid, list[_Ragged], int]:
    """Return a block's grid, the rows that do not fit in it, and the number of all its rows."""
    names, needed = with_stated_units(block.names, block.above), _needed_cells(block, request)
    lines = itertools.islice(LINE.finditer(data, block.start, block.end), _SAMPLE_ROWS)
    sample = [cells_of(line[1], block.delimiter) for line in lines if line[1].strip()]
    width = _usual_width(sample, block, needed)
    if width > len(names):
        request.note("the empty cell after the last delimiter of each row was left out")
        names += [""] * (width - len(names))
    kept, columns = request.select(names)
    labels = [column.name for column in columns]
    frame, ragged, count = _parse(
        file, block, width, [i for i in kept if i < width], labels, request
    )
    for position in kept[len(frame.columns) :]:
        frame[position] = ""
    mended, odd = {}, []
    for row in ragged:
        cells = cells_of(row.text, block.delimiter)
        cut = len(cells) == needed < width and request.names.is_log and _ends_early(cells, sample)
        if len(cells) >= needed and not cut and not _has_more(cells, block.names, needed):
            cells += [""] * len(names)
            mended[block.row + row.number] = [cells[i] for i in kept]
        elif row.text.strip(DELIMITERS + " "):
            odd.append(row)
    if mended:
        rows = pd.DataFrame(list(mended.values()), list(mended), kept, "str")
        frame = pd.concat([frame, request.skipping.rows(rows, labels)]).sort_index()
    return (
        Grid(frame=frame, columns=columns, delimiter=block.delimiter, zone=block.zone),
        odd,
        count,
    )


def _needed_cells(block: Block, request: Request) -> int:
    """Return how many cells a row must have. It may stop before the last remarks and events."""
    names = [column.name for column in request.names.resolve(block.names)]
    while names and not request.names.knows(names[-1]):
        if names[-1] and not REMARK.fullmatch(names[-1].casefold()):
            break
        names.pop()
    return len(names)


def _has_more(cells: list[str], header: list[str], needed: int) -> bool:
    """Return whether a row has values beyond the header, other than the rest of a remark."""
    rest = cells[len(header) - 1 :]
    if not "".join(rest[1:]).strip():
        return False
    is_remark = needed < len(header) and bool(header[-1]) and rest[0].strip()[:1].isalpha()
    return not is_remark or any(map(is_reading, rest)) or bool(_STAMP.search(" ".join(rest)))


def _ends_early(cells: list[str], sample: list[list[str]]) -> bool:
    """Return whether a short row stops in a number that the other rows write in full."""
    column = len(cells) - 1
    shapes = {shape_of(row[column]) for row in sample if len(row) > len(cells)}
    own = shape_of(cells[-1])
    return "9" in own and own not in shapes and any(shape.startswith(own) for shape in shapes)


def _usual_width(rows: list[list[str]], block: Block, needed: int) -> int:
    """Return the number of cells in most rows, if that is a harmless departure from the header."""
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda w: (widths[w], w == len(block.names)), default=0)
    if width > len(block.names):
        # What a later row holds in these cells is still found, as values that have no name.
        extra = (row[len(block.names) :] for row in rows if len(row) == width)
        return len(block.names) if any("".join(cells).strip() for cells in extra) else width
    return width if width >= max(needed, 1) else len(block.names)


def _parse(
    file: pa.NativeFile,
    block: Block,
    width: int,
    kept: list[int],
    names: list[str],
    request: Request,
) -> tuple[pd.DataFrame, list[_Ragged], int]:
    """Return the `kept` cells of the rows of that `width`, the other rows, and the full count."""
    ragged: list[_Ragged] = []

    def set_aside(row: Any) -> str:
        ragged.append(_Ragged(row.number, row.text))
        return "skip"

    keys, size = list(map(str, range(width))), block.end - block.start
    arguments = (
        file.get_stream(block.start, size) if size > 0 else pa.BufferReader(b"\n"),
        # Row numbers are only known without threads.
        pyarrow.csv.ReadOptions(column_names=keys, use_threads=False, block_size=2**22),
        pyarrow.csv.ParseOptions(
            delimiter=block.delimiter,
            ignore_empty_lines=False,
            newlines_in_values=True,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(keys, pa.large_string()),
            include_columns=[keys[i] for i in kept],
        ),
    )
    if request.skipping.skip.names:
        with pyarrow.csv.open_csv(*arguments) as reader:
            batches, rows, count = request.skipping.batches(reader, names)
            table = pa.Table.from_batches(batches, reader.schema)
    else:
        table = pyarrow.csv.read_csv(*arguments)
        rows, count = np.arange(len(table)), len(table)
    # Rows that were set aside are not counted above, but the user's row numbers include them.
    aside = np.array([row.number for row in ragged], int) - np.arange(len(ragged))
    numbers = block.row + 1 + rows + np.searchsorted(aside, rows + 1, side="right")
    # Older versions of Arrow would give a Python object for each cell.
    text = {pa.large_string(): pd.StringDtype(na_value=np.nan)}.get
    frame = table.select([keys[i] for i in kept]).to_pandas(types_mapper=text)
    frame = frame.set_axis(kept, axis=1)
    return frame.set_axis(numbers), ragged, count + len(ragged) if size > 0 else 0


def _judge(odd: list[tuple[Block, _Ragged]], whole: int, cut: list[int], request: Request) -> None:
    """Note the rows that are text or the damage of a power cut, or raise if they are neither."""
    text, damaged = [], []
    for block, row in odd:
        cells = cells_of(row.text, block.delimiter)
        if len(row.text.splitlines()) > 2:
            raise InputError(
                f"{request.name}, row {block.row + row.number}: a quotation mark is not closed: "
                f"{row.text[:60]!r}"
            )
        if _is_text(cells, request.names.is_log):
            text.append(block.row + row.number)
        else:
            damaged.append((block, row, len(cells)))
    few = len(damaged) <= max(2, _DAMAGED_SHARE * whole) and 2 * len(damaged) < whole
    for block, row, count in damaged:
        run_together = count > len(block.names) + 1 or len(_STAMP.findall(row.text)) > 1
        explained = count <= len(block.names) or run_together or whole >= _LONG_LOG_ROWS
        if not (request.names.is_log and explained and few):
            raise InputError(
                f"{request.name}, row {block.row + row.number}: {count} cells, "
                f"but the header has {len(block.names)}: {row.text[:60]!r}"
            )
    if text:
        request.note(rows_note(text, "a title, a total or a footer"))
    if damaged or cut:
        request.note(rows_note([block.row + row.number for block, row, _ in damaged] + cut, CUT))


def _is_text(cells: list[str], is_log: bool) -> bool:
    """Return whether a row is a comment, a total or a line of prose, and no part of a reading."""
    first = next((cell.strip().lower() for cell in cells if cell.strip()), "")
    if first.startswith("#") or (_LABEL.fullmatch(first) and not is_dated(first)):
        return True
    prose = first[:1].isalpha() and not any(map(is_reading, cells))
    return prose and len(cells) == 1 and (is_log or " " in first)
