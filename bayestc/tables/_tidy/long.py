"""The long tables of historians: a tag, a time, a value, and perhaps its quality and unit."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd
from jaxtyping import Bool

from bayestc import InputError
from bayestc.tables._cells import as_text, with_unit
from bayestc.tables._formats import Request
from bayestc.tables._names import REMARK
from bayestc.tables._tidy.columns import is_aside
from bayestc.tables._tidy.sheet import Sheet
from bayestc.tables._units import unit_named, without_unit
from bayestc.tables._words import UNTRUSTED, columns_note, is_number, listed, rows_note

_VALUE = (
    r"(_|var)?value|val|(mean|median|last)(_value)?|reading|(meet)?waarde|(mess)?wert|valeur|valor"
)
_TAG = (
    r"(pi ?)?tag(s|[ _]?(name|id))?|name|(pi ?)?point([ _]?(name|id))?|sensor([ _]?(name|id))?"
    r"|channel|series|metric|signal|item|variable|parameter|data ?source|attribute|path|station"
    r"|_?field|_?measurement|(var|display)name"
)
_UNIT = r"units?|uom|eng ?units?|units? ?(of measure|abbreviation)|eenheid|einheit"
_QUALITY = re.compile(
    r"(?:(?!opc)(.*?)[\s_.:-]+)?(status|(?:opc[ _]?)?quality|(?:is)?good|valid(?:ity)?"
    r"|questionable|substituted)(?: ?code)?"
)
# What can only be said of a reading, and not of the asset.
_INVALID = r"invalid.*|no[ _]?data|i/o time ?out|comm(s|unication)? ?(fail(ure|ed)?|error|lost)"
_NOT_MEASURED = ("time", "throw", "direction", "cycles", "position")
# The columns in which InfluxDB describes the query.
_INFLUX = ("result", "table", "_start", "_stop")
_YES, _NO = (
    ("true", "1", "1.0", "yes", "waar", "wahr"),
    ("false", "0", "0.0", "no", "onwaar", "falsch"),
)
# In OPC a quality of 192 to 219 is good.
_OPC_GOOD = 192


def read_long(sheet: Sheet, request: Request) -> None:
    """Give the expected names to a historian's columns of tags and of values."""
    names = request.names
    if "time" not in sheet.frame:
        return
    if _is_influx(sheet) and (query := _named(sheet, "|".join(_INFLUX), request)):
        request.note(columns_note(query, "part of the query"))
        sheet.drop(query)
    values = _named(sheet, _VALUE, request)
    value = names.value if names.value in sheet.frame else values[0] if len(values) == 1 else None
    if value is None or sheet.frame.empty:
        return
    if names.value:
        _find_series(sheet, value, request)
    elif "_field" in sheet.frame or set(sheet.frame) & set(names.expected) <= {"time", names.key}:
        _spread_fields(sheet, value, request)


def _is_influx(sheet: Sheet) -> bool:
    return sheet.headers["time"].split()[:1] == ["_time"]


def _named(sheet: Sheet, pattern: str, request: Request) -> list[str]:
    """Return the columns of such a name, other than those that the reader knows."""
    free = [name for name in sheet.frame.columns if not request.names.knows(name)]
    return [name for name in free if re.fullmatch(pattern, without_unit(name)[0].casefold())]


def _unit_column(sheet: Sheet, request: Request) -> str | None:
    """Return the column that states the unit of each row. A "unit" may also be a logger."""
    named = _named(sheet, _UNIT, request)
    return next(
        (n for n in named if any(map(unit_named, as_text(sheet.frame[n]).unique()[:50]))), None
    )


def _tags(sheet: Sheet, value: str, request: Request) -> dict[str, list[str]]:
    """Return the different names in each column that may tell series apart."""
    influx, tags = _is_influx(sheet), {}
    named = _named(sheet, _TAG, request)
    for name in sheet.frame.columns:
        if name == value or request.names.knows(name) or REMARK.fullmatch(name.casefold()):
            continue
        first = as_text(sheet.frame[name].iloc[:20])
        words = [cell for cell in first if not is_number(cell)]
        # Numbers under a name such as "signal" are measured, unless they are known names.
        if (
            influx
            or (name in named and (any(words) or name.casefold() == "station"))
            or _has_known(first if name in named else words, request)
        ):
            tags[name] = [tag for tag in as_text(sheet.frame[name]).unique() if tag]
    return {name: distinct for name, distinct in tags.items() if distinct}


def _has_known(tags: Iterable[str], request: Request) -> bool:
    return any(request.names.knows(request.names.series_in(tag).name) for tag in tags)


def _choose_key(tags: dict[str, list[str]], request: Request) -> str | None:
    """Return the column that names the series: the one with known names, or the one that varies."""
    names = request.names
    known = {
        column: sum(names.is_series(names.series_in(tag).name) for tag in distinct[:2000])
        for column, distinct in tags.items()
    }
    if any(known.values()):
        return max(known, key=lambda column: (known[column], len(tags[column]) == known[column]))
    options = [column for column in tags if column != "_field" and len(tags[column]) > 1]
    if len(options) > 1:
        raise InputError(
            f"{request.name}: each of {listed(options)} may name the {names.key}; "
            f"pass --column {names.key}=NAME"
        )
    lone = [column for column in tags if column.casefold() not in ("_field", "_measurement")]
    return next(iter(options or sorted(lone, key=lambda column: column == "name")), None)


def _find_series(sheet: Sheet, value: str, request: Request) -> None:
    """Bring a table of one quantity to the columns `time`, key and value."""
    names = request.names
    if any(map(names.is_series, sheet.frame.columns)) and names.key not in sheet.frame:
        return
    tags = _tags(sheet, value, request)
    key = names.key if names.key in sheet.frame else _choose_key(tags, request)
    fields = tags.get("_field", [])
    if key is None and fields and not any(names.series_in(f).name == names.value for f in fields):
        key = "_field"
    if len(fields) > 1 and key != "_field":
        wanted = [field for field in fields if names.resolve([field])[0].name == names.value]
        if len(wanted) != 1:
            raise InputError(
                f"{request.name}: '_field' has {listed(fields)}; say which is the {names.value} "
                f"with --column {names.value}=NAME"
            )
        own = (as_text(sheet.frame["_field"]) == wanted[0]).to_numpy()
        others = [field for field in fields if field not in wanted]
        request.note(f"{(~own).sum()} rows of other fields were left out: {listed(others)}")
        sheet.frame, fields = sheet.frame[own], wanted
    if fields and key != "_field" and (unit := without_unit(fields[0])[1]):
        sheet.units.setdefault(value, unit)
    if key is None:
        if (
            value != names.value
            and len(sheet.frame.columns) - len(tags) == 2
            and names.value != "current"
        ):
            sheet.rename(value, names.value)
        return
    for theirs, ours in (key, names.key), (value, names.value):
        if theirs != ours:
            request.note(f"the column {theirs!r} was read as {ours!r}")
            sheet.rename(theirs, ours)
    if sheet.headers[names.key].strip().casefold() != names.key:
        if (own := as_text(sheet.frame[names.key]).str.startswith("$RT_").to_numpy()).any():
            request.note(rows_note(list(sheet.frame.index[own]), "WinCC's own messages"))
            sheet.frame = sheet.frame[~own]
        written = as_text(sheet.frame[names.key])
        meant = {tag: names.series_in(tag) for tag in written.unique()}
        meant = {tag: found for tag, found in meant.items() if names.is_series(found.name)}
        # Two tags that seem to be of one series, as of two sites, are not guessed at.
        claims = Counter(found.name.casefold() for found in meant.values())
        meant = {tag: found for tag, found in meant.items() if claims[found.name.casefold()] == 1}
        sheet.frame[names.key] = written.map(
            {tag: meant[tag].name if tag in meant else tag for tag in written.unique()}
        )
        if any(found.unit for found in meant.values()):
            units = written.map({tag: found.unit for tag, found in meant.items()}).fillna("")
            sheet.frame[names.value] = with_unit(sheet.frame[names.value], units)


def _spread_fields(sheet: Sheet, value: str, request: Request) -> None:
    """Give each field of a table of several quantities its own column."""
    names, tags = request.names, _tags(sheet, value, request)
    fields = [name for name in tags if name == "_field" or _has_known(tags[name][:50], request)]
    options = {name: tags[name] for name in tags if name not in fields[:1]}
    if names.key and names.key not in sheet.frame and (key := _choose_key(options, request)):
        request.note(f"the column {key!r} was read as {names.key!r}")
        sheet.rename(key, names.key)
    elif not fields and len(tags) == 1:
        fields = list(tags)
    if not fields:
        return
    frame, labels = sheet.frame, as_text(sheet.frame[fields[0]])
    ids = [name for name in frame.columns if name in names.expected]
    keys = frame[ids].astype("str").fillna("").reset_index(drop=True)
    # A reading that comes twice gets a row of its own, and is judged with the other repeats.
    keys["turn"] = keys.groupby([*ids, labels.to_numpy()], sort=False).cumcount()
    row = keys.groupby(list(keys.columns), sort=False).ngroup().to_numpy()
    wide = frame[ids].iloc[np.unique(row, return_index=True)[1]].copy()
    unit = _unit_column(sheet, request)
    cells = with_unit(frame[value], as_text(frame[unit])) if unit else frame[value]
    for label, column in zip(tags[fields[0]], map(names.series_in, tags[fields[0]]), strict=True):
        if column.name in wide:
            raise InputError(f"{request.name}: two fields are named {column.name!r}")
        own = (labels == label).to_numpy()
        wide[column.name] = cells[own].set_axis(row[own]).reindex(range(len(wide))).to_numpy()
        sheet.headers[column.name] = label
        if column.unit:
            sheet.units[column.name] = column.unit
    if others := [name for name in frame.columns if name not in (*ids, value, fields[0], unit)]:
        request.note(columns_note(others, "not needed"))
    request.note(f"each name in {fields[0]!r} was read as a column: {listed(tags[fields[0]])}")
    sheet.frame = wide


def apply_qualities(sheet: Sheet, request: Request) -> None:
    """Put a word in the place of each reading that a column beside it marks as bad.

    A column of units likewise goes into the readings. This is only for currents and weather:
    elsewhere a bad status or quality may be that of the asset, and only an invalid one counts.
    """
    names, frame = request.names, sheet.frame
    if frame.empty or not names.is_log:
        return
    if not names.value:
        for column in _named(sheet, "status|quality|validity", request):
            bad = as_text(frame[column]).str.lower().str.fullmatch(f"(?:{_INVALID})").to_numpy()
            for name in frame.columns.difference([*_NOT_MEASURED, names.key]):
                if not is_aside(name):
                    _mark(frame, name, bad, column)
        return
    long = names.key in frame and names.value in frame
    unit = _unit_column(sheet, request)
    measured = [n for n in frame.columns if names.is_series(n) or n == names.value] or [
        n
        for n in frame.columns
        if n not in (*names.expected, unit) and not REMARK.fullmatch(n.casefold())
    ]
    measured = [names.value] if long else measured
    if unit:
        for name in measured:
            frame[name] = with_unit(frame[name], as_text(frame[unit]).replace("-", ""))
        request.note(f"the units were read from the column {unit!r}")
        sheet.drop([unit])
        frame = sheet.frame
    for column in _named(sheet, rf".+[ _](?:{_UNIT})", request):
        owner = re.sub(rf"(?i)[ _](?:{_UNIT})$", "", column)
        if owner in frame:
            frame[owner] = with_unit(frame[owner], as_text(frame[column]).replace("-", ""))
        sheet.drop([column])
        request.note("the units were read from a column beside each series")
        frame = sheet.frame
    for column in [name for name in frame.columns if not names.knows(name)]:
        if not (found := _QUALITY.fullmatch(column.casefold())):
            continue
        text = as_text(frame[column]).str.lower()
        if found[2] == "substituted" and text.isin(_YES).any():
            request.note(f"readings that {column!r} marks as changed by hand were used")
        own = [name for name in measured if name.casefold() == found[1]]
        bad = _marked_bad(text, found[2])
        for name in own or (measured if long or not found[1] else []):
            _mark(frame, name, bad, column)


def _mark(frame: pd.DataFrame, name: str, bad: Bool[np.ndarray, "row"], by: str) -> None:
    if bad.any():
        cells = frame[name].astype(object) if frame[name].dtype != "str" else frame[name]
        numeric = as_text(frame[name]).str.match(r"[+-]?[\d.,]").to_numpy()
        frame[name] = cells.mask(bad & numeric, f"Bad: marked so in {by}")


def _marked_bad(text: pd.Series, kind: str) -> Bool[np.ndarray, "row"]:
    if not kind.endswith(("status", "quality")):
        words = {"questionable": _YES, "substituted": ()}.get(kind, (*_NO, "invalid"))
        return text.isin(words).to_numpy()
    code = pd.to_numeric(text, errors="coerce")
    # PI's status is 0 if all is well, and negative for one of its system's states.
    coded = code < (_OPC_GOOD if "opc" in kind or (code == _OPC_GOOD).any() else 0)
    return (coded | text.str.fullmatch(f"(?:{UNTRUSTED})")).to_numpy()
