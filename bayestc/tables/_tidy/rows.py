"""Rows that are no readings: totals, footers, comments, and two lines run together."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Bool

from bayestc.tables._formats import Request
from bayestc.tables._tidy.sheet import Sheet
from bayestc.tables._words import (
    CUT,
    FOOTER,
    MISSING,
    STATISTIC,
    TOTAL,
    is_dated,
    is_number,
    rows_note,
    shape_of,
)

# The column that has a number or a time in every row of readings, whichever the table has first.
_ANCHORS = ("time", "cycles")
_TOTAL, _LABEL, _FOOTER = re.compile(TOTAL), re.compile(f"{TOTAL}|{STATISTIC}"), re.compile(FOOTER)
# More odd rows than this are no totals, and are left to be refused where they are read.
_MOST_ODD_ROWS = 20_000
_MOST_STATISTICS = 6
# In a shorter table, a last row without a time is more likely a slip than a total.
_FEWEST_SUMMED = 5
# A time that is written in fewer characters may be any number.
_SHORTEST_TIME = 8


def leave_out_rows(sheet: Sheet, request: Request) -> None:
    """Take out the rows that are no readings, with a note for each kind."""
    frame = sheet.frame
    if frame.empty:
        return
    anchor = next((name for name in _ANCHORS if name in frame), None)
    key = request.names.key if request.names.key in frame else None
    found: dict[str, list[int]] = {}
    labelled, totals = _labelled(frame, anchor, key, request)
    if totals.any():
        found["a total"] = np.flatnonzero(totals).tolist()
    suspects = np.flatnonzero((_unanchored(frame, anchor) | labelled) & ~totals)
    if len(suspects) <= _MOST_ODD_ROWS:
        at_end = suspects + len(suspects) - np.arange(len(suspects)) == len(frame)
        rows = (
            frame.iloc[suspects].astype("str").fillna("").to_numpy(object) if len(suspects) else []
        )
        for position, row, last in zip(suspects.tolist(), rows, at_end.tolist(), strict=True):
            cells = {name: cell.strip() for name, cell in zip(frame.columns, row, strict=True)}
            if what := _kind_of(cells, sheet, anchor, key, last and position > 0, request):
                found.setdefault(what, []).append(position)
    if anchor == "time" and len(joined := np.flatnonzero(_run_together(frame["time"]))):
        found[CUT] = list(joined)
    for what, positions in found.items():
        request.note(rows_note(list(frame.index[sorted(positions)]), what))
    if found:
        sheet.frame = frame[~np.isin(np.arange(len(frame)), np.concatenate(list(found.values())))]


def _unanchored(frame: pd.DataFrame, anchor: str | None) -> Bool[np.ndarray, "row"]:
    """Return the few rows that do not seem to have a time or a number of cycles, at little cost."""
    if anchor is None:
        return np.zeros(len(frame), bool)
    if frame[anchor].dtype.kind in "fiumM":
        return frame[anchor].isna().to_numpy()
    text = frame[anchor].astype("str").fillna("")
    odd = ((text < "0") | (text >= ":")).to_numpy(copy=True)
    odd[-1] = True
    rest = text[odd].str.strip().str.lower()
    anchored = rest.str.match(r"[+.-]?\d|([a-z]{3,9},? ){1,2}\d.*\d")
    odd[odd] = ~anchored | rest.str.fullmatch(f"(?:{FOOTER}|{TOTAL})")
    return odd


def _labelled(
    frame: pd.DataFrame, anchor: str | None, key: str | None, request: Request
) -> tuple[Bool[np.ndarray, "row"], Bool[np.ndarray, "row"]]:
    """Return the rows whose name deserves a closer look, and those that it shows to be totals.

    A section may well be called Total or Max. Its rows then follow each other, or the reader
    knows it.
    """
    doubtful, totals = np.zeros((2, len(frame)), bool)
    label = key or (None if anchor else frame.columns[0])
    if label is None or frame[label].dtype.kind in "fiumM":
        return doubtful, totals
    cells = frame[label].astype("str")
    names = pd.Series(cells.unique()).dropna()
    words = names.str.strip().str.lower()
    if anchor is None:
        return cells.isin(
            names[words.str.fullmatch(f"(?:{_LABEL.pattern}|{FOOTER})")]
        ).to_numpy(), totals
    for name in names[words.str.fullmatch(f"(?:{_LABEL.pattern})")]:
        rows, word = np.flatnonzero((cells == name).to_numpy()), name.strip().lower()
        if request.names.is_series(word) or len(frame) == len(rows):
            continue
        if len(rows) == 1:
            # A mean or a maximum stands among the last rows.
            is_last = anchor != "time" and rows[0] >= len(frame) - _MOST_STATISTICS
            totals[rows] = is_last or bool(_TOTAL.fullmatch(word))
        elif _TOTAL.fullmatch(word) and _TOTAL.fullmatch(word.split()[-1]):
            totals[rows] = np.diff(rows).min() > 1
    return doubtful, totals


def _kind_of(
    cells: dict[str, str],
    sheet: Sheet,
    anchor: str | None,
    key: str | None,
    at_end: bool,
    request: Request,
) -> str:
    """Return what a row is if it is no reading, or else ""."""
    filled = {name: cell.lower() for name, cell in cells.items() if cell.lower() not in MISSING}
    if not filled:
        return ""
    if len(filled) > 1 and all(c == sheet.headers[n].strip().lower() for n, c in filled.items()):
        return "a repeat of the header"
    words = {name: cell for name, cell in filled.items() if not is_number(cell)}
    if anchor in filled and (is_number(filled[anchor]) or is_dated(filled[anchor])):
        return ""
    first = next(iter(filled.values()))
    if any(map(_LABEL.fullmatch, words.values())) and (anchor or len(words) == 1):
        named = not anchor and request.names.is_series(next(iter(words.values())))
        return "" if named or not (anchor or _LABEL.fullmatch(first)) else "a total"
    known = [name for name in cells if request.names.knows(name)]
    complete = not anchor and all(name in filled for name in known)
    if _FOOTER.fullmatch(first) and not complete and not request.names.is_series(first):
        return "a comment or a footer"
    if anchor and at_end and (key is None or key not in filled or len(filled) == 1):
        if len(filled) == 1 and words and (" " in first or key is None):
            return "a comment or a footer"
        if anchor not in filled and not words and len(sheet.frame) > _FEWEST_SUMMED:
            return f"a total, having no {anchor}"
    return ""


def _run_together(times: pd.Series) -> Bool[np.ndarray, "row"]:
    """Return the rows whose time begins with the start of another, which a power cut broke off."""
    marked = np.zeros(len(times), bool)
    if not isinstance(times.dtype, pd.StringDtype) or len(times) < 3:
        return marked
    sample = times.iloc[:: max(len(times) // 20, 1)].dropna()
    shapes = sample.map(shape_of).value_counts()
    if (
        shapes.empty
        or len(usual := shapes.index[0]) < _SHORTEST_TIME
        or not is_dated(sample[sample.map(shape_of) == usual].iloc[0])
    ):
        return marked
    longer = np.flatnonzero((times.str.len() > len(usual)).to_numpy())
    # One character more may be a day or a month of two digits.
    least = 1 if usual.startswith("9999") else 3
    if len(longer) <= max(2, len(times) // 20):
        for position, cell in zip(longer, times.iloc[longer], strict=True):
            shape = shape_of(re.sub(r'["\r\n]', "", cell))
            start = shape.removesuffix(usual)
            is_count = usual.isdigit() and len(shape) in (13, 16, 19)
            marked[position] = (
                least <= len(start) < len(shape) and usual.startswith(start) and not is_count
            )
    return marked
