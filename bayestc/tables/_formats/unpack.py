"""The files in a packed file, which are measured before they are held in memory."""

import bz2
import contextlib
import functools
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

import pyarrow as pa

from bayestc import InputError

# The first bytes of each kind of file. An .xlsx workbook is a zip.
ZIP = (b"PK\x03\x04", b"PK\x05\x06")
PACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
}
_WORKBOOK_PART = "[Content_Types].xml"
# What unpacks to more than this is counted to its end first, and then unpacked again.
_HELD_BYTES = 2**28
_PIECE_BYTES = 2**22
# A zip of gzipped days is packed twice.
_MOST_LAYERS = 3

Opener = Callable[[], contextlib.AbstractContextManager[IO[bytes]]]


class Member(NamedTuple):
    """A file that is not packed, with its name in an archive, and its size if that is known."""

    name: str
    open: Opener
    size: int | None


def unpack(name: str, path: Path, limit: int) -> Iterator[tuple[str, bytes]]:
    """Yield the name and bytes of each file in a zip, or of the one file that any other is.

    Raises:
        InputError: If they come to more than `limit` bytes.
    """
    with contextlib.ExitStack() as stack:
        whole = Member("", lambda: path.open("rb"), path.stat().st_size)
        members = list(_members(whole, stack, _MOST_LAYERS, functools.partial(check, name, limit)))
        total, held = sum(member.size or 0 for member in members), {}
        check(name, limit, total)
        for number, member in enumerate(members):
            if member.size is None:
                pieces = []
                for piece in _pieces(member):
                    check(name, limit, total := total + len(piece))
                    if total <= _HELD_BYTES:
                        pieces.append(piece)
                if total <= _HELD_BYTES:
                    held[number] = b"".join(pieces)
                del pieces
        for number, member in enumerate(members):
            yield member.name, held.pop(number) if number in held else _whole(member)


def check(name: str, limit: int, size: int) -> None:
    """Raise if a file of this size is too large to be read whole."""
    if size > limit:
        raise InputError(f"{name}: larger than the limit of {limit / 2**30:g} GiB; split it")


def _members(
    file: Member, stack: contextlib.ExitStack, layers: int, check_size: Callable[[int], None]
) -> Iterator[Member]:
    check_size(file.size or 0)
    with file.open() as stream:
        head = stream.read(8)
    packer = next((PACKERS[magic] for magic in PACKERS if head.startswith(magic)), None)
    if layers and packer:
        inner = Member(file.name, functools.partial(_unpacking, file.open, packer), None)
        yield from _members(inner, stack, layers - 1, check_size)
    elif layers and head.startswith(ZIP):
        archive = stack.enter_context(zipfile.ZipFile(stack.enter_context(file.open())))
        check_size(size := sum(entry.file_size for entry in archive.infolist()))
        if _WORKBOOK_PART in archive.namelist():
            yield file._replace(size=size)
            return
        for entry in sorted(filter(_is_data, archive.infolist()), key=lambda e: e.filename):
            inner = Member(entry.filename, functools.partial(archive.open, entry), entry.file_size)
            yield from _members(inner, stack, layers - 1, check_size)
    else:
        yield file


def _is_data(entry: zipfile.ZipInfo) -> bool:
    """Return whether an entry is a user's file, and not one that a file manager adds."""
    name = PurePosixPath(entry.filename).name
    hidden = name.startswith((".", "~$")) or name.lower() in ("thumbs.db", "desktop.ini")
    return not (hidden or entry.filename.endswith("/") or "__MACOSX" in entry.filename)


@contextlib.contextmanager
def _unpacking(opener: Opener, packer: Callable[[IO[bytes]], Any]) -> Iterator[IO[bytes]]:
    with opener() as packed, packer(packed) as stream:
        yield stream


def _pieces(member: Member) -> Iterator[bytes]:
    with member.open() as stream:
        while piece := stream.read(_PIECE_BYTES):
            yield piece


def _whole(member: Member) -> bytes:
    buffer = io.BytesIO()
    for piece in _pieces(member):
        buffer.write(piece)
    return buffer.getvalue()
