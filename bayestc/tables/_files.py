"""From a file's bytes to a grid of cells: compression, encoding, delimiter and header."""

import bz2
import codecs
import csv
import gzip
import io
import itertools
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from bayestc._errors import InputError

MAX_BYTES = 4 * 2**30
MAX_CELLS = 10**9
# The header is looked for in this many lines. A KNMI file has about 35 before it.
_HEADER_LINES = 200
_DELIMITERS = ",;\t|"
_PACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}

# Gives the number of expected column names among a row's cells.
Score = Callable[[Sequence[str]], int]


def read_cells(
    path: Path, score: Score, note: Callable[[str], None]
) -> tuple[pd.DataFrame, str | None]:
    """Return the rows below the header, indexed by their row numbers, and the delimiter.

    The kind of file is told from its first bytes, not from its name.
    """
    if not path.exists():
        raise InputError(f"{path}: no such file")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder, not a file")
    try:
        data = _unpack(path)
        if data.startswith(b"PAR1"):
            return _parquet(path, data), None
        if data.startswith(b"PK"):
            return _excel(path, data, score), None
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path}: an old or encrypted Excel file; save it as plain .xlsx")
        return _delimited(path, _to_utf8(path, data, note), score)
    except (OSError, EOFError, zipfile.BadZipFile, lzma.LZMAError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read ({error})") from error
    except pa.ArrowException as error:
        raise InputError(f"{path}: is damaged ({error})") from error


def _unpack(path: Path) -> bytes:
    _check_size(path, path.stat().st_size)
    data = path.read_bytes()
    for magic, opener in _PACKERS.items():
        if data.startswith(magic):
            return _read_limited(path, opener(io.BytesIO(data)))
    if data.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        _check_size(path, sum(member.file_size for member in archive.infolist()))
        if "[Content_Types].xml" not in archive.namelist():
            names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
            if len(names) != 1:
                raise InputError(f"{path}: holds {len(names)} files; unpack it and name them")
            return archive.read(names[0])
    return data


def _read_limited(path: Path, stream: IO[bytes]) -> bytes:
    buffer = io.BytesIO()
    while piece := stream.read(2**24):
        buffer.write(piece)
        _check_size(path, buffer.tell())
    return buffer.getvalue()


def _check_size(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES / 2**30:g} GiB; split it")


def _parquet(path: Path, data: bytes) -> pd.DataFrame:
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
    if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
        raise InputError(f"{path}: more than the limit of {MAX_CELLS:,} cells; split it")
    return numbered(file.read().to_pandas())


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with rows numbered from 1, and a meaningful index as a column."""
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _excel(path: Path, data: bytes, score: Score) -> pd.DataFrame:
    try:
        sheets = pd.read_excel(
            io.BytesIO(data), None, header=None, dtype=object, na_filter=False, engine="openpyxl"
        )
    except (KeyError, ValueError, SyntaxError) as error:
        raise InputError(f"{path}: not an Excel workbook ({error})") from error
    found = {}
    for name, sheet in sheets.items():
        scores = [score(list(map(str, row))) for row in sheet.head(_HEADER_LINES).to_numpy()]
        if scores:
            found[name] = max(scores), scores.index(max(scores))
    if not found:
        raise InputError(f"{path}: the workbook is empty")
    best = [name for name in found if found[name][0] == max(found.values())[0]]
    if len(best) > 1 and found[best[0]][0]:
        raise InputError(f"{path}: sheets {best} all look like this table; save each on its own")
    sheet, row = sheets[best[0]], found[best[0]][1]
    body = sheet.iloc[row + 1 :].set_axis(list(map(str, sheet.iloc[row])), axis=1)
    return body.set_axis(body.index + 1)


def _to_utf8(path: Path, data: bytes, note: Callable[[str], None]) -> bytes:
    head, encoding = data[:200], "utf-8-sig"
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    elif data.isascii():
        return data
    elif data.decode(errors="ignore").isascii():
        # Nothing in it is UTF-8. A code page cannot be told from its bytes, so say which is taken.
        encoding = "cp1252"
        note("read as cp1252; if names look wrong, save it as UTF-8")
    try:
        return data.decode(encoding).encode()
    except UnicodeDecodeError as error:
        row = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, row {row}: not text in UTF-8, UTF-16 or cp1252, nor Excel or Parquet"
        ) from None


def _delimited(path: Path, data: bytes, score: Score) -> tuple[pd.DataFrame, str]:
    data = data.rstrip(b"\x1a")
    candidates = []
    lines = itertools.islice(re.finditer(rb"([^\r\n]*)(\r\n?|\n|$)", data), _HEADER_LINES)
    for number, line in enumerate(lines, 1):
        text = line[1][: 2**20].decode(errors="replace").replace("\0", "").strip(" ")
        for delimiter in _DELIMITERS if text.strip() else "":
            try:
                names = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
            except csv.Error:
                continue
            rank = score(names), -number if score(names) == 0 else 0, len(names), -number
            candidates.append((rank, number, line.end(), delimiter, names))
    if not candidates:
        raise InputError(f"{path}: the file is empty")
    _, header_row, start, delimiter, names = max(candidates, key=lambda c: c[0])

    blank: list[int] = []
    ragged: list[Any] = []

    def irregular(row: Any) -> str:
        if not row.text.strip(_DELIMITERS + " "):
            blank.append(row.number)
            return "skip"
        ragged.append(row)
        return "error"

    keys = [str(i) for i in range(len(names))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start:] if start < len(data) else b"\n"),
            # Row numbers are only known without threads.
            pyarrow.csv.ReadOptions(column_names=keys, use_threads=False, block_size=2**24),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                ignore_empty_lines=False,
                newlines_in_values=True,
                invalid_row_handler=irregular,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.large_string())),
        )
    except pa.ArrowInvalid:
        if not ragged:
            raise
        row = ragged[0]
        raise InputError(
            f"{path}, row {header_row + row.number}: {row.actual_columns} cells, "
            f"but the header has {len(names)}: {row.text[:60]!r}"
        ) from None
    rows = pd.RangeIndex(1, len(table) + len(blank) + 1).drop(blank) + header_row
    return table.to_pandas().set_axis(names, axis=1).set_axis(rows), delimiter
