"""Columns that are no readings: counters, remarks and the like."""

import re

import numpy as np
import pandas as pd

from bayestc import InputError
from bayestc.tables._cells import as_text
from bayestc.tables._formats import Request
from bayestc.tables._names import REMARK
from bayestc.tables._tidy.sheet import Sheet
from bayestc.tables._words import CLOCK, DATE, MISSING, STATUS, columns_note

_COUNTER = re.compile(
    r"#|n|no\.?|nr\.?|num(ber)?|id|index|idx|count(er)?|unnamed: 0|volgnummer|lfd\.? ?nr\.?|recnbr"
    r"|(rec(ord)?|row|line|sample|scan|seq(uence)?|entry)([ _.]*(#|no\.?|nr\.?|num(ber)?|id))?"
)
_IDENTIFIER = re.compile(r"(.*[ _])?(id|serial([ _]?(no|number))?|s/?n)")
_RUN = re.compile(r"(run|survey|recording)([ _.]*(#|no\.?|nr\.?|num(ber)?|id))?")
# Whole numbers that go up by one this many times are a counter, whatever its name.
_FEWEST_COUNTS = 5
# A counter may start again, or skip a row that was lost, in this share of the rows.
_RESTART_SHARE = 0.1
# Enough rows to tell that a column holds numbers.
_SAMPLE_ROWS = 20
_NUMERIC = r"[+-]?[.,]?\d"
_FRACTION = re.compile(r" *[+-]?\d*[.,]\d*[1-9]\d* *")
_TIMES = rf"([a-z]{{3,9}},? )?({DATE}).*|{CLOCK}.*"


def leave_out_columns(sheet: Sheet, request: Request) -> None:
    """Take out the columns that the reader does not know and that hold no measurements."""
    names, frame = request.names, sheet.frame
    free = [name for name in frame.columns if not names.knows(name)]
    long = names.value and names.key in frame and names.value in frame
    if not long and len(frame):
        # Most columns show in their first cell that they are measured.
        first = dict(zip(frame.columns, map(str, frame.iloc[0]), strict=True))
        free = [name for name in free if is_aside(name) or not _FRACTION.fullmatch(first[name])]
    for name in free:
        _check_quotes(frame[name], sheet, request)
    if long:
        found = {"not needed": free} if free else {}
    else:
        found = {}
        for name in free:
            if what := _kind_of(name, frame, request):
                found.setdefault(what, []).append(name)
    gone = [name for columns in found.values() for name in columns]
    # With nothing else to read, such a column is where the readings should have been.
    others = set(frame.columns) - {*gone, "time", names.key}
    if not (others or request.skipping.skipped or all(map(is_aside, gone))):
        return
    for what, columns in found.items():
        request.note(columns_note(columns, what))
    sheet.drop(gone)


def is_aside(name: str) -> bool:
    """Return whether a column is named as remarks or a counter are."""
    return any(pattern.fullmatch(name.casefold()) for pattern in (REMARK, _COUNTER, _RUN))


def _kind_of(name: str, frame: pd.DataFrame, request: Request) -> str:
    """Return what a column holds if that is no measurement, or else ""."""
    cells, names = frame[name], request.names
    first = as_text(cells.iloc[:_SAMPLE_ROWS]).str.lower()
    if REMARK.fullmatch(name.casefold()):
        # Geometry's index of quality is a measurement, and a quality of 192 is a code.
        return "" if first.str.fullmatch(_FRACTION.pattern).mean() > 0.5 else "remarks"
    if first.str.fullmatch(r"\d+(\.0)?").mean() > 0.5:
        constant = cells.nunique() == 1 and len(cells) > 1
        if _RUN.fullmatch(name.casefold()) or (constant and _IDENTIFIER.fullmatch(name.casefold())):
            return "identifiers"
        return "counters" if _is_counter(name, frame, request) else ""
    if "time" not in names.expected or "time" not in frame or frame.empty:
        return ""
    if first.str.fullmatch(f"(?:{_TIMES})").mean() > 0.5:
        return "other times"
    # Elsewhere a column of text may tell apart two series of one name, as a line or a depot does.
    if not (names.value or name == "name"):
        return ""
    if cells.dtype.kind in "fiu" or first.str.match(_NUMERIC).mean() > 0.5:
        return ""
    text = pd.Series(as_text(cells).unique()).str.lower()
    if names.value == "current" and (text == "").all():
        return "empty"
    # A column of nothing but a logger's words for no reading belongs to a sensor.
    words = text[~(text.isin(MISSING) | text.str.fullmatch(f"(?:{STATUS}|[+-]?inf)"))]
    numbers = words.str.fullmatch(rf"{_NUMERIC}[\d.,e+-]*\s*\S{{0,4}}")
    return "text" if len(words) and not numbers.any() else ""


def _is_counter(name: str, frame: pd.DataFrame, request: Request) -> bool:
    named = _COUNTER.fullmatch(name.casefold())
    columns = list(frame.columns)
    leads = "time" in columns and columns.index(name) < columns.index("time")
    among_sections = request.names.has_series and request.names.value == "current"
    # A name with a digit looks like a section's.
    if not (named or leads or (among_sections and not re.search(r"\d", name))):
        return False
    numbers = pd.to_numeric(as_text(frame[name]), errors="coerce").dropna().to_numpy()
    if not np.isfinite(numbers).all() or (numbers % 1).any():
        return False
    steps = np.diff(numbers)
    if named:
        return bool(max((steps > 0).sum(), (steps < 0).sum()) >= len(steps) / 2)
    return len(steps) >= _FEWEST_COUNTS and np.mean(steps != 1) <= _RESTART_SHARE


def _check_quotes(cells: pd.Series, sheet: Sheet, request: Request) -> None:
    """Raise if a quotation mark in a remark has made one cell of the rows after it."""
    if sheet.delimiter is None or not isinstance(cells.dtype, pd.StringDtype):
        return
    if cells.iloc[:_SAMPLE_ROWS].str.match(_NUMERIC).all() and not is_aside(str(cells.name)):
        return
    mark = re.escape(sheet.delimiter)
    if (bad := cells.str.contains(rf"[\r\n][^\r\n]*{mark}[+-]?\d")).any():
        raise InputError(
            f"{request.name}, row {cells.index[bad.argmax()]}, column {cells.name!r}: a quotation "
            "mark is not closed, so the rows after it are one cell"
        )
