"""From a file's bytes to grids of cells.

- `unpack`: gzip, bzip2, xz, Zstandard and zip.
- `parquet`, `workbook`: those two formats.
- `text`: encodings, and what a power cut leaves. `header`, `delimited`: the header, and the rows.
- `zone`: a time zone and units that are stated above the header.
- `grid`: what they are all given, and what they return.
"""

import contextlib
import dataclasses
import lzma
import mmap
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

from bayestc import InputError
from bayestc.tables._formats.delimited import read_delimited
from bayestc.tables._formats.grid import (
    EmptyFileError as EmptyFileError,
    Grid as Grid,
    Request as Request,
    grid_of as grid_of,
    with_row_numbers as with_row_numbers,
)
from bayestc.tables._formats.parquet import read_parquet
from bayestc.tables._formats.text import to_utf8
from bayestc.tables._formats.unpack import PACKERS, ZIP, check, unpack
from bayestc.tables._formats.workbook import read_workbook
from bayestc.tables._words import counted, listed

MAX_BYTES = 4 * 2**30
# About what a cell takes in a text file.
_CELL_BYTES = 8
_PARQUET, _OLD_EXCEL = b"PAR1", b"\xd0\xcf\x11\xe0"
_PACKED = (*ZIP, *PACKERS)
# A zip with a password gives RuntimeError, and one with an unknown method NotImplementedError.
_UNREADABLE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, lzma.LZMAError, zlib.error)
# What people put in an archive beside the data.
_NO_TABLES = (".md", ".pdf", ".png", ".jpg", ".doc", ".docx", ".html", ".json", ".xml", ".ini")


def read_grids(path: Path, request: Request) -> list[Grid]:
    """Return the rows below each header of a file, or of the files in it.

    The kind of file is told from its first bytes, not from its name. Where something is skipped,
    Parquet and ASCII files are read piece by piece, and may be of any size.
    """
    if not path.exists():
        raise InputError(f"{path}: no such file")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder, not a file")
    try:
        with _as_file(path) as file:
            if _first_bytes(file).startswith(_PARQUET):
                return [read_parquet(str(file), request, MAX_BYTES)]
            if request.skipping.skip.names and _is_plain_text(file):
                with file.open("rb") as stream:
                    # It closes with its last user, which may be the traceback of an error.
                    data = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
                with pa.OSFile(str(file)) as pieces:
                    return read_delimited(data, pieces, request)
            return _read_members(file, request)
    except InputError:
        raise
    except (pa.ArrowException, UnicodeError) as error:
        raise InputError(f"{path}: is damaged ({error})") from error
    except (*_UNREADABLE, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error})") from error


def rough_cells(path: Path) -> int:
    """Return about how many cells a file has, or 0 if it can only be read whole or not at all."""
    try:
        if not path.is_file():
            return 0
        head = _first_bytes(path)
        if head.startswith(_PARQUET):
            metadata = pyarrow.parquet.read_metadata(path)
            return metadata.num_rows * metadata.num_columns
        return 0 if head.startswith(_PACKED) else path.stat().st_size // _CELL_BYTES
    except (OSError, pa.ArrowException):
        return 0


@contextlib.contextmanager
def _as_file(path: Path) -> Iterator[Path]:
    """Yield the path, or a copy of what comes through it if it is a pipe."""
    if path.is_file():
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        with path.open("rb") as pipe, (copy := Path(folder, "table")).open("wb") as file:
            while piece := pipe.read(2**22):
                file.write(piece)
                check(str(path), MAX_BYTES, file.tell())
        yield copy


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(8)


def _is_plain_text(path: Path) -> bool:
    """Return whether a file is text that needs no unpacking, decoding or trimming."""
    head = _first_bytes(path)
    if not head or head.startswith(_PACKED):
        return False
    with path.open("rb") as file:
        pieces = iter(lambda: file.read(2**22), b"")
        return all(p.isascii() and b"\0" not in p and not p.endswith(b"\x1a") for p in pieces)


def _read_members(path: Path, request: Request) -> list[Grid]:
    """Return the grids of a file, or of the files in an archive that are this kind of table."""
    found: dict[str, list[Grid]] = {}
    for name, data in unpack(request.name, path, MAX_BYTES):
        if not name:
            return _read_bytes(data, request)
        own = dataclasses.replace(
            request,
            name=f"{request.name}, {name}",
            note=lambda text, name=name: request.note(f"{name}: {text}"),  # type: ignore[misc]
        )
        found.setdefault(name, [])
        if not name.lower().endswith(_NO_TABLES) and "readme" not in name.lower():
            with contextlib.suppress(EmptyFileError):
                found[name] += _read_bytes(data, own)
    wanted = "time" if "time" in request.names.expected else None
    tables = {
        name: grids
        for name, grids in found.items()
        if grids and (wanted is None or len(found) == 1 or not _is_layout(grids[0]))
    }
    if not tables:
        raise EmptyFileError(f"{request.name}: the archive holds no table")
    if others := [name for name in found if name not in tables]:
        count = counted(len(others), "file is", "files are")
        request.note(f"{count} empty or no log, and left out: {listed(others)}")
    if len(tables) == 1:
        return next(iter(tables.values()))
    request.note(f"its {len(tables)} files were read as one table")
    return [dataclasses.replace(grid, member=name) for name in tables for grid in tables[name]]


def _is_layout(grid: Grid) -> bool:
    return any(column.name.casefold() == "threshold" for column in grid.columns)


def _read_bytes(data: bytes, request: Request) -> list[Grid]:
    if data.startswith(_PARQUET):
        return [read_parquet(pa.BufferReader(data), request, MAX_BYTES)]
    if data.startswith(ZIP):
        return read_workbook(data, request)
    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{request.name}: an old or encrypted Excel file; save it as plain .xlsx")
    # DOS ends a text file with this character.
    data = to_utf8(data, request).rstrip(b"\x1a")
    return read_delimited(data, pa.BufferReader(data), request)
