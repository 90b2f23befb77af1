"""Cells as text and as numbers, with either decimal mark."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Bool, Float

from bayestc.tables._units import factor_between, first_unit, scaled, unit_named
from bayestc.tables._words import MISSING as MISSING, STATUS

# A number such as 1,234 or 1.234, whose mark may be a decimal mark or may group thousands.
_THREE_DIGITS = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
_SPACES = " \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}"
# A number, and what follows it.
_WITH_UNIT = rf"^([+-]?[\d.,'{_SPACES}]*\d\.?(?:[eE][+-]?\d+)?)[{_SPACES}]*(\D.*)$"
# Words that are not known count as no reading if they are a logger's: under half of a series
# that has this many numbers.
_FEWEST_NUMBERS = 5
_LETTERS = "a-z\u00df-\u1fff\u3040-\ud7af"
_PHRASE = f"[{_LETTERS}][{_LETTERS} _/.'!()-]{{2,40}}"


class Numbers(NamedTuple):
    """A column as numbers.

    Attributes:
        values: NaN where a cell is empty or has a word.
        unit: The unit of the values, or "" if none is stated.
        words: The words that stand for no reading, indexed by their positions.
        written_in: The units in the cells, if there are several.
    """

    values: Float[np.ndarray, "row"]
    unit: str
    words: pd.Series = pd.Series([], dtype="str")
    written_in: tuple[str, ...] = ()


class CellError(Exception):
    """The first of the cells marked `bad` cannot be read. `cause` follows its quoted text."""

    def __init__(self, cells: pd.Series, bad: Bool[np.ndarray, "row"], cause: str) -> None:
        self.column, self.position = str(cells.name), int(np.argmax(bad))
        self.cause = f"{str(cells.iloc[self.position])[:60]!r} {cause}"


def as_text(cells: pd.Series) -> pd.Series:
    """Return cells as text without outer spaces, and empty text for a missing value."""
    return cells.astype("str").fillna("").str.strip()


def is_filled(cells: pd.Series) -> Bool[np.ndarray, "row"]:
    """Return which cells are not empty."""
    return (cells.notna() if cells.dtype.kind in "fiuM" else as_text(cells) != "").to_numpy()


def with_unit(cells: pd.Series, unit: str | pd.Series) -> pd.Series:
    """Return cells as text, with a unit after each plain number."""
    text = as_text(cells)
    return text.mask(
        text.str.fullmatch(r"[+-]?[\d.,][\d.,' eE+-]*"), (text + " " + unit).str.strip()
    )


def plain_columns(frame: pd.DataFrame) -> list[Float[np.ndarray, "row"]] | None:
    """Return the columns if all their cells are empty or finite numbers with a decimal point.

    This is the usual case, which costs a tenth of any other.
    """
    columns = []
    for _, cells in frame.items():
        if cells.dtype.kind in "fiu":
            columns.append(cells.to_numpy(float, na_value=np.nan))
            continue
        if not isinstance(cells.dtype, pd.StringDtype):
            return None
        text = pa.array(cells)
        if pc.any(empty := pc.equal(text, "")).as_py():
            text = pc.if_else(empty, pa.scalar(None, text.type), text)
        try:
            numbers = text.cast(pa.float64())
        except pa.ArrowInvalid:
            return None
        if pc.all(pc.is_finite(numbers)).as_py() is False:
            return None
        columns.append(np.asarray(numbers))
    return columns


def decimal_mark(frame: pd.DataFrame, delimiter: str | None) -> str:
    """Return the decimal mark that most of the numbers written as text use.

    Raises:
        CellError: If commas occur only in numbers such as 1,234, and nothing else settles it.
    """
    columns = [
        cells.where(cells.map(type) == np.array(str)) if cells.dtype == object else cells
        for _, cells in frame.items()
        if cells.dtype.kind not in "fiu"
    ]
    commas = [cells.astype("str").str.contains(",", regex=False) for cells in columns]
    if not any(comma.any() for comma in commas):
        return "."
    votes, doubtful = {".": 0, ",": 0}, None
    for cells, comma in zip(columns, commas, strict=True):
        text = as_text(cells)
        if not comma.any():
            votes["."] += text.str.contains(r"\.\d").sum()
            continue
        unsure = text.str.fullmatch(_THREE_DIGITS + r"(\s*[^\d.,eE]\D*)?")
        for mark in votes:
            votes[mark] += (text.str.contains(rf"(?:\d[{mark}]|[{mark}]\d)[^.,]*$") & ~unsure).sum()
        if doubtful is None and (unsure & comma).any():
            doubtful = CellError(
                cells,
                unsure & comma,
                "may have a decimal comma or thousands; pass --decimal , or .",
            )
    if doubtful is not None and not any(votes.values()):
        # Semicolons are what spreadsheets write where the comma is the decimal mark.
        if delimiter != ";":
            raise doubtful
        return ","
    return "," if votes[","] > votes["."] else "."


def parse_numbers(
    cells: pd.Series, mark: str, unit: str = "", series: pd.Series | None = None
) -> Numbers:
    """Return the cells as numbers.

    Args:
        cells: The column.
        mark: Its decimal mark.
        unit: The unit of the cells that state none.
        series: The series of each row, if the column holds several.

    Raises:
        CellError: If a cell is neither a number nor a word for no reading.
    """
    if cells.dtype.kind in "fiu":
        return Numbers(values=cells.to_numpy(float, na_value=np.nan), unit=unit)
    if cells.dtype == object:
        # A spreadsheet's own numbers, among cells of text.
        cells = cells.map(lambda c: repr(c).replace(".", mark) if type(c) is float else c)
    text = as_text(cells).reset_index(drop=True)
    if mark == "." and (plain := plain_columns(text.to_frame())):
        return Numbers(values=plain[0], unit=unit)
    text = text.str.replace("\N{MINUS SIGN}", "-")
    values, valid = _plain_numbers(text, mark)
    if valid.all():
        return Numbers(values=values, unit=unit)

    rest, units = text[~valid], pd.Series("", text.index)
    units[rest.index] = rest.str.replace(_WITH_UNIT, r"\2", regex=True)
    stated = units.isin([u for u in units.unique() if unit_named(u) and u[0] not in "-(["])
    stated = (stated & (units != text)).to_numpy()
    numbers = text[stated].str.replace(_WITH_UNIT, r"\1", regex=True)
    values[stated], valid[stated] = _plain_numbers(numbers, mark)
    worded = ~valid & _are_words(text, valid, np.isfinite(values), series)
    if (bad := ~(valid | worded)).any():
        other = "." if mark == "," else ","
        cause = f", though other rows use {mark!r}" if other in text.iloc[bad.argmax()] else ""
        raise CellError(cells, bad, f"is not a number{cause}")
    found = Numbers(values=values, unit=unit, words=text[worded])
    return _in_one_unit(cells, found, units.where(stated, unit)) if stated.any() else found


def _plain_numbers(
    text: pd.Series, mark: str
) -> tuple[Float[np.ndarray, "row"], Bool[np.ndarray, "row"]]:
    """Return the numbers, NaN where there is none, and which cells are a number or empty."""
    text = text.mask(text.str.lower().isin(MISSING), "nan")
    other = "." if mark == "," else ","
    grouping = f"[{other}'{_SPACES}]"
    if text.str.contains(grouping).any():
        grouped = text.str.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({grouping}\d{{3}})+([{mark}]\d*)?")
        text = text.mask(grouped, text.str.replace(grouping, "", regex=True))
    valid = text.str.fullmatch(
        rf"nan|[+-]?((?i:inf(inity)?)|([0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)([eE][+-]?[0-9]+)?)"
    )
    text = text.where(valid, "nan").str.replace(mark, ".").str.lstrip("+")
    return np.asarray(pa.array(text).cast(pa.float64())).copy(), valid.to_numpy(copy=True)


def _are_words(
    text: pd.Series,
    valid: Bool[np.ndarray, "row"],
    numeric: Bool[np.ndarray, "row"],
    series: pd.Series | None,
) -> Bool[np.ndarray, "row"]:
    """Return which cells say that there is no reading."""
    rest = text[~valid].str.lower()
    known, unknown = np.zeros((2, len(text)), bool)
    known[~valid] = rest.str.fullmatch(f"(?:{STATUS})")
    unknown[~valid] = rest.str.fullmatch(_PHRASE)
    unknown &= ~known
    group = np.zeros(len(text), int) if series is None else pd.factorize(series)[0]
    words, numbers = (np.bincount(group, marked)[group] for marked in (unknown, numeric))
    return known | (unknown & (words < numbers) & (numbers >= _FEWEST_NUMBERS))


def _in_one_unit(cells: pd.Series, found: Numbers, units: pd.Series) -> Numbers:
    """Return numbers that each have a unit in the one that they share, or else in the usual one."""
    counted = np.isfinite(found.values) & ((units != "").to_numpy() | (found.values != 0))
    written = tuple(units[counted].value_counts().index)
    if len(written) < 2:
        return found._replace(unit=written[0] if written else found.unit)
    usual = next(name for name in written if unit_named(name))
    kind = unit_named(usual)
    assert kind is not None
    target, values = first_unit(kind.kind), found.values
    for name in written:
        rows = counted & (units == name).to_numpy()
        if np.isnan(factor := factor_between(name, target)):
            cause = f"cannot be brought to {target}" if name else "has no unit"
            raise CellError(cells, rows, f"{cause}, and other rows are in {usual}")
        values[rows] = scaled(values[rows], factor)
    return found._replace(unit=target, written_in=tuple(sorted(written)))
