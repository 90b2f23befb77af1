"""The header of delimited text, and its repeats further down."""

import csv
import itertools
import mmap
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from bayestc.tables._formats.grid import HEADER_LINES, EmptyFileError, Request
from bayestc.tables._formats.zone import stated_zone
from bayestc.tables._names import time_rank
from bayestc.tables._words import CUT, is_dated, is_reading, rows_note

DELIMITERS = ",;\t|"
LINE = re.compile(rb"([^\r\n]*)(\r\n?|\n|$)")
# Excel's hint, which Grafana writes, and InfluxDB's annotations.
_NO_HEADER = re.compile(r'"?sep=.|#(group|datatype|default|constant|timezone)\b', re.IGNORECASE)
_LONGEST_LINE, _TITLE_BYTES, _WINDOW_BYTES = 2**20, 2**16, 2**24


class Block(NamedTuple):
    """A line that names the columns, and the rows under it.

    Attributes:
        row: The line's number, from 1.
        start, end: The positions of the first byte of the rows, and of the first after them.
        delimiter: What separates the cells.
        names: The line's cells.
        zone: The time zone that the lines above it state.
        above: The cells of the lines above the first header.
    """

    row: int
    start: int
    end: int
    delimiter: str
    names: list[str]
    zone: str = ""
    above: tuple[list[str], ...] = ()


def find_blocks(data: Any, request: Request) -> list[Block]:
    """Return the header with its rows, and the same for each time that a header comes again.

    A logger repeats it after a restart, perhaps with other columns or in another order.
    """
    first = _find_header(data, request)
    above = data[: first.start].splitlines()[:-1]
    cells = tuple(cells_of(line, first.delimiter) for line in above)
    blocks = [first._replace(zone=_zone_in(above, first.delimiter), above=cells)]
    titles = {_opening(line) for line in above} - {b""}
    counted, line_end = first.start, data[first.start - 1 : first.start]
    for begin, end, names, follows_a_cut in _repeats(data, first, request):
        windows = _windows(data, counted, begin)
        row = blocks[-1].row + 1 + sum(data[a:b].count(line_end) for a, b in windows)
        lines = data[max(counted, begin - _TITLE_BYTES) : begin].splitlines(keepends=True)
        if follows_a_cut:
            request.note(rows_note([row], CUT))
        above = []
        while lines and _is_title(lines[-1], titles):
            above.insert(0, lines.pop())
        begin -= sum(map(len, above))
        zone = _zone_in(above, first.delimiter) or blocks[-1].zone
        blocks[-1] = blocks[-1]._replace(end=begin)
        blocks.append(first._replace(row=row, start=end, names=names, zone=zone))
        counted = end
    return blocks


def cells_of(line: bytes | str, delimiter: str) -> list[str]:
    """Return the cells of one line, or none if it cannot be divided."""
    text = line if isinstance(line, str) else line[:_LONGEST_LINE].decode(errors="replace")
    try:
        return next(csv.reader([text.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _find_header(data: Any, request: Request) -> Block:
    """Return the line and the delimiter that give the most expected names.

    Of equals it is the one with the most cells, and then the first. If no line has an expected
    name, it is the first that is not blank.
    """
    best: tuple[tuple[int, ...], Block] | None = None
    dated = 0
    for number, line in enumerate(itertools.islice(LINE.finditer(data), HEADER_LINES), 1):
        text = line[1][:_LONGEST_LINE].decode(errors="replace")
        if not text.strip() or _NO_HEADER.match(text):
            continue
        for delimiter in [mark for mark in DELIMITERS if mark in text] or ",":
            if names := cells_of(text, delimiter):
                score = request.names.score(names)
                rank = score, -number if score == 0 else 0, len(names), -number
                if best is None or rank > best[0]:
                    best = rank, Block(number, line.end(), len(data), delimiter, names)
        # Twenty rows of readings under a header leave no doubt of it.
        if best and best[0][0] and len(cells := cells_of(text, best[1].delimiter)) > 1:
            dated += len(cells) == len(best[1].names) and any(map(is_dated, cells[:3]))
            if dated == 20:
                break
    if best is None:
        raise EmptyFileError(f"{request.name}: the file is empty")
    return best[1]


def _repeats(data: Any, first: Block, request: Request) -> list[tuple[int, int, list[str], bool]]:
    """Return where each later header begins and ends, its cells, and whether it follows a cut."""
    columns = request.names.resolve(first.names)
    known = [c.header.strip() for c in columns if c.name in request.names.expected]
    known = list(filter(None, known))
    if not known:
        return []
    # Few rows hold the first word of the time's name, so the search for it is quick. Its first
    # letter is left out, as that may come in either case.
    word = re.search(r"[^\W_]+", next(filter(time_rank, known), known[0]))
    if word is None:
        return []
    pattern = re.compile(re.escape((word[0][1:] or word[0]).encode()) + rb"(?![A-Za-z])")
    found, done = [], 0
    windows = _windows(data, first.start, len(data))
    for hit in (hit for a, b in windows for hit in pattern.finditer(data, a, b + _TITLE_BYTES)):
        if hit.start() < done:
            continue
        floor = max(first.start, hit.start() - _LONGEST_LINE)
        begin = max(data.rfind(b"\n", floor, hit.start()) + 1, floor)
        begin = max(data.rfind(b"\r", begin, hit.start()) + 1, begin)
        line = LINE.match(data, begin)
        assert line is not None
        names, done = cells_of(line[1], first.delimiter), line.end()
        same = sorted(names) == sorted(first.names)
        if same or (
            not any(map(is_reading, names)) and request.names.is_header(names, first.names)
        ):
            found.append((begin, line.end(), names, False))
        elif glued := _header_at_end(names, first.names):
            found.append((begin, line.end(), glued, True))
    return found


def _header_at_end(cells: list[str], names: list[str]) -> list[str]:
    """Return the header that a restarted logger wrote straight after a piece of a line, if any."""
    first, *rest = cells[-len(names) :] or [""]
    missing = set(names) - set(rest)
    if len(missing) == 1 and len(rest) == len(names) - 1 > 0:
        name = missing.pop()
        return [name, *rest] if first.rstrip('"').endswith(name) else []
    return []


def _windows(data: Any, start: int, end: int) -> Iterator[tuple[int, int]]:
    """Yield stretches of the data. A mapped file does not stay in memory behind them."""
    for first in range(start, end, _WINDOW_BYTES):
        yield first, min(first + _WINDOW_BYTES, end)
        if isinstance(data, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            data.madvise(mmap.MADV_DONTNEED)


def _zone_in(lines: list[bytes], delimiter: str) -> str:
    return stated_zone([cells_of(line.strip(), delimiter) for line in lines])


def _opening(line: bytes) -> bytes:
    """Return a title's first words, which its repeats share."""
    return re.split(rb"[,;\t|:=]", line.strip())[0].strip(b'" ')


def _is_title(line: bytes, titles: set[bytes]) -> bool:
    opening = _opening(line)
    return (
        not line.strip() or opening.startswith(b"#") or (opening in titles and opening[:1] > b"9")
    )
