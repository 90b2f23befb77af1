"""From the bytes of a text file to UTF-8, without what a power cut leaves in them."""

import codecs
import re
from typing import Any

import numpy as np

from bayestc import InputError
from bayestc.tables._formats.grid import Request
from bayestc.tables._formats.header import cells_of
from bayestc.tables._words import CUT, is_reading, rows_note, shape_of

# Space that was set aside and never written reads as zeros on a disk, and as ones on a flash card.
_UNWRITTEN = re.compile(rb"\0+|\xff{3,}")
# A database pads a name to its column's width.
_PADDED_NAME = re.compile(rb'((?:^|(?<=[,;\t|]))"?[A-Za-z][^,;\t|\0]*)\0+(?="?(?:[,;\t|]|$))')
_CONTROLS = bytes([*range(1, 9), *range(14, 26), *range(28, 32)])
# The last line is compared with those in this many bytes before it, and with no more than 200.
_TAIL_BYTES, _TAIL_LINES = 2**20, 200
# A last cell is taken for cut if under this share of the cells above it are written as it is.
_RARE_SHARE = 0.05
# Fewer cells than this show a way of writing only if they all agree.
_FEW_CELLS = 8


def to_utf8(data: bytes, request: Request) -> bytes:
    """Return text in UTF-8, UTF-16, UTF-32 or cp1252 as UTF-8 without a byte order mark."""
    encoding = _wide_encoding(data[:200])
    try:
        if encoding:
            # A power cut may leave half a character.
            data = codecs.getincrementaldecoder(encoding)().decode(data).encode()
        if not data.isascii():
            data = _without_garbage(data)
        if b"\0" in data or (not data.isascii() and b"\xff\xff\xff" in data):
            data = _without_unwritten(data, request)
        if data.isascii():
            return data
        if data.decode(errors="ignore").isascii():
            # Nothing in it is UTF-8. A code page cannot be told from its bytes, so say which it is.
            request.note("read as cp1252; if names look wrong, save it as UTF-8")
            return data.decode("cp1252").encode()
        data.decode()
    except UnicodeError as error:
        row = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{request.name}, row {row}: not text in UTF-8, UTF-16 or cp1252, nor Excel or Parquet"
        ) from None
    # Files that were joined end to end each bring their own mark.
    return data.replace(codecs.BOM_UTF8, b"")


def _wide_encoding(head: bytes) -> str | None:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > max(len(head) / 4, 1):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _without_garbage(data: bytes) -> bytes:
    """Return the text with each line that has control characters marked as damaged.

    A file that is mostly such lines is no text, and is returned as it is.
    """
    if len(data.translate(None, _CONTROLS)) == len(data):
        return data
    lines, lost = data.splitlines(keepends=True), 0
    for row, line in enumerate(lines):
        if len(line.translate(None, _CONTROLS)) < len(line):
            text = line.rstrip(b"\r\n")
            lines[row], lost = b"?" + bytes(len(text) - 1) + line[len(text) :], lost + len(text)
    return data if 4 * lost > len(data) else b"".join(lines)


def _without_unwritten(data: bytes, request: Request) -> bytes:
    """Return the text without unwritten bytes, and without the pieces of lines beside them.

    Each line keeps its number. A piece is kept if it is written as the whole lines around it are.
    """
    unended = data.rstrip(b"\0\xff")
    count, lines, cut = len(data) - len(unended), unended.splitlines(keepends=True), []
    for row, line in enumerate(lines):
        if len(pieces := _UNWRITTEN.split(text := line.rstrip(b"\r\n"))) == 1:
            continue
        count += len(text) - sum(map(len, pieces))
        if not (written := [piece for piece in pieces if piece.strip()]):
            lines[row] = line[len(text) :]
            continue
        above = lines[row - 1 if row else min(1, len(lines) - 1)]
        padded = _PADDED_NAME.sub(rb"\1", text)
        if not _UNWRITTEN.search(padded) and len(_cells(padded)) == len(_cells(above)):
            lines[row] = padded + line[len(text) :]
            continue
        around = [near for near in lines[max(row - 20, 0) : row + 20] if near is not line]
        starts_whole = (len(written) == 1 and pieces[0]) or _starts_whole(written[-1], around)
        ends_whole = pieces[-1] or _ending(written[-1]) in map(_ending, around)
        whole = bool(starts_whole and ends_whole)
        lines[row] = (written[-1] if whole else b"") + line[len(text) :]
        if len(written) > 1 or not whole:
            cut.append(row + 1)
    request.note(f"{count} NUL or unwritten bytes were left out, as a power cut leaves them")
    if cut:
        request.note(rows_note(cut, CUT))
    return b"".join(lines)


def _starts_whole(piece: bytes, around: list[bytes]) -> bool:
    """Return whether a piece begins as a row around it does, or is a title or a header."""
    cells = _cells(piece)
    if shape_of(cells[0]) in (shape_of(_cells(line)[0]) for line in around):
        return True
    return len(cells) > 1 and not any(map(is_reading, cells)) and not cells[0][:1].isdigit()


def _ending(line: bytes) -> str:
    return shape_of(_cells(line)[-1])


def _cells(line: bytes) -> list[str]:
    return re.split(r"[,;\t|]", line.decode(errors="replace").strip())


def last_line_is_cut(data: Any, start: int, delimiter: str, request: Request) -> bool:
    """Return whether the last line has no end, and stops in the middle of its last cell.

    Many complete files lack the last line end. So the cell counts as cut only if it is the start
    of the way in which the cells above it are written, and they are hardly ever written so or are
    all far larger. If it merely may be cut, there is a note.
    """
    if len(data) <= start or data[-1:] in (b"\n", b"\r"):
        return False
    *above, last = data[max(start, len(data) - _TAIL_BYTES) :].splitlines()[-_TAIL_LINES:]
    if last.count(b'"') % 2:
        return True
    cells = cells_of(last, delimiter) or [""]
    cell, column = cells[-1].strip(), len(cells) - 1
    if not re.match(r"[+-]?\d|[+-]?$", cell) or not "".join(cells).strip():
        return False
    rows = (cells_of(line, delimiter) for line in above)
    others = [row[column].strip() for row in rows if len(row) > column]
    others = [other for other in others if re.match(r"[+-]?\d", other)]
    fractions = any(re.search(r"\d[.,]\d", other) for other in others)
    own, *forms = (_form(text, fractions) for text in [cell, *others])
    longer = sum(form != own and form.startswith(own) for form in forms)
    if not longer or last in above or _is_repeat(data, start, last):
        return False
    rare = forms.count(own) < _RARE_SHARE * len(forms) and longer > len(forms) / 2
    agreed = len(forms) >= _FEW_CELLS or (len(forms) > 1 and len(set(forms)) == 1)
    if cell and ((rare and agreed) or _is_too_small(cell, others) or cell[-1] in ".,eE+-"):
        return True
    if cell:
        request.note(f"the last line has no end; check that {cell!r} is not cut short")
    return False


def _is_too_small(cell: str, others: list[str]) -> bool:
    """Return whether a number lies further under the others than they lie apart."""
    try:
        own, *sizes = (abs(float(text.replace(",", "."))) for text in [cell, *others])
    except ValueError:
        return False
    if len(sizes) < _FEW_CELLS:
        return False
    # Under a train a current is zero, which says nothing of its usual size.
    low, high = np.quantile(sizes, [0.25, 1])
    return bool(own < low - (high - low) and own not in sizes)


def _form(cell: str, fractions: bool) -> str:
    """Return how a number is written: its digits after the mark, up to six, and its unit."""
    form = re.sub(r"\d", "9", cell.lstrip("+-"))
    return re.sub(r"9{6,}", "999999", re.sub(r"^9+", "9", form)) if fractions else form


def _is_repeat(data: Any, start: int, line: bytes) -> bool:
    return any(data.find(b"\n" + line + end, start - 1) >= 0 for end in (b"\n", b"\r"))
