"""A text as a date, a time of day and a zone, however they are spelled."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Bool, Float

from bayestc.tables._cells import CellError
from bayestc.tables._times._order import read_dates
from bayestc.tables._times._zones import is_abbreviation, named_zone, offset_minutes

_WEEKDAYS = (
    "(?:mon|tues?|wed|wednes|thu|thurs?|fri|sat|satur|sun)(?:day)?"
    "|(?:maan|dins|woens|donder|vrij|zater|zon)dag|ma|di|wo|do|vr|za|zo|maa|din|woe|don|vri|zat|zon"
    "|(?:mon|diens|donners|frei|sams|sonn)tag|mittwoch|sonnabend|mo|mi|fr|sa|so"
    "|(?:lun|mar|mercre|jeu|vendre|same)di|dimanche|lun|mer|jeu|ven|sam|dim"
)
_HALF = r"[ap]\.? ?m\b\.?"
_YEAR_FIRST = r"\d{4}[-_]\d\d[-_]\d\d|\d{8}"
_CLOCK = rf"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?{_HALF})?"
_SIGNS = {
    "\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}年月": "-",
    "\N{LEFT-TO-RIGHT MARK}\N{RIGHT-TO-LEFT MARK}\N{ZERO WIDTH NO-BREAK SPACE}": "",
    "日": " ",
    "éè": "e",
    "û": "u",
    "äà": "a",
}
# Each rewrites the rows in which its first pattern is found. Together they leave `_TIME`.
_REWRITES = (
    (r"^[=\"'#\[]", r"^(?:=?\"(.*)\"|'(.*?)'?|#(.*)#|\[(.*)\])$", r"\1\2\3\4"),
    (r"^[a-z]", rf"^(?:(?:{_WEEKDAYS})\.?,? (?:den |le )?|dt#)", ""),
    # In French "mar." is Tuesday.
    (r"^mar", r"^mar\.?,? (\d+(?:er)? [a-z]{3}|\d+/\d+/)", r"\1"),
    (r"\d[snrte][tdhr]", r"(\d)(?:st|nd|rd|th|er)\b(?: of)?", r"\1"),
    (r" [aou@-]", r",? (?:at|om|um|a|@|-) (\d\d?[:.h ])| (?:uhr|uur)\b", r" \1"),
    # C and Java write the year last: Mar 1 13:00:00 CET 2025.
    (r"^[a-z]", rf"^([a-z]+ \d+) ({_CLOCK}(?: \S+)?) (\d{{4}})$", r"\1 \3 \2"),
    (r"^\d\d?:", rf"^({_CLOCK}),? (.*)$", r"\2 \1"),
    # A workbook's date beside its time, each of which has the other part too.
    (r" 00:00:00 ", r" 00:00:00 (?:1899-12-3[01] )?(\d\d?[:.])", r" \1"),
    # Apache and SAS, cameras, and the names of files.
    (r"[a-z]/?\d+:", r"^(\d+/?[a-z]{3}/?\d+):", r"\1 "),
    (r"^\d{4}:", r"^(\d{4}):(\d\d):(\d\d) ", r"\1-\2-\3 "),
    (
        r"\d[-_]\d\d[-_]",
        rf"^({_YEAR_FIRST})[-_t ](\d\d)[-_](\d\d)[-_](\d\d)(z?)$",
        r"\1 \2:\3:\4\5",
    ),
    (r"_", r"_(\d\d)-(\d\d)$", r" \1:\2"),
    (r"-\d\d[:.]?\d\d[:.]?\d\d", rf"^({_YEAR_FIRST})-(\d\d[:.]?\d\d[:.]?\d\d)", r"\1 \2"),
    # 13h30, 13h30min15s, 13.30.15 and 133015.
    (r"\d ?[hu]", r"([t ]\d\d?) ?[hu] ?(\d\d)(?:min|m)?(?:(:?\d\d)s?)?([ +-]|$)", r"\1:\2:\3\4"),
    (r":", r"::(\d\d)([ +-]|$)", r":\1\2"),
)
_DATE = (
    r"(?:\d{1,4}|[a-z]{3,9})[-/._ ]+(?:\d\d?|[a-z]{3,9})[-/.,_ ]+\d{1,4}\.?"
    r"|\d\d?[a-z]{3}(?:\d{4}|\d\d)|\d{4}-?w\d\d-?\d|\d{8}|\d{4}-?\d{3}|\d{6}"
)
_TIME = (
    rf"^(?P<date>{_DATE})"
    r"(?:(?P<gap>[t_]|[,;]? |,)(?P<clock>\d\d?(?::\d\d?(?::\d\d?(?:[.,]\d+|:\d{3})?|:)?"
    r"|\.\d\d(?:\.\d\d(?:[.,]\d+)?)?)|\d{6}(?:[.,]\d+)?|\d{4}|\d\d?)"
    rf"(?: ?h\b)? ?(?P<half>{_HALF})?)?"
    r" ?(?P<zone>[a-z(\[+-].*)?$"
)
_FIELDS = r"^(?P<hour>\d\d?)[:.]?(?P<minute>\d\d?)?[:.]?(?P<second>\d\d?)?[.,:]?(?P<part>\d*)$"
_DAY_S = 86_400


def from_spellings(
    text: pd.Series, order: str | None, near: int | None, zone: str
) -> tuple[np.ndarray, Bool[np.ndarray, "row"]]:
    """Return distinct texts as times or NaT, and which of them name a zone and so are in UTC."""
    parts = _extract(_plain(text), _TIME)
    seconds = _seconds(parts)
    # Without a time of day, "-05" may be an hour, and any word a remark.
    unsure = (parts["clock"] == "") & ~parts["zone"].str.fullmatch(
        r"|z|utc|gmt|[+-]\d\d:\d\d|\+\d{4}"
    )
    seconds[unsure] = np.nan
    days = read_dates(text, parts["date"].where(~np.isnan(seconds), ""), order, near)
    known = ~np.isnan(days)
    times = np.full(len(text), "NaT", "datetime64[us]")
    micro = days[known].astype(np.int64) * _DAY_S * 10**6 + (seconds[known] * 1e6).round().astype(
        int
    )
    times[known] = micro.astype("datetime64[us]")
    zones = parts["zone"].where(known, "")
    return times, _to_utc(text, times, zones, zone)


def _plain(text: pd.Series) -> pd.Series:
    """Return the texts in lower case and in the few forms that `_TIME` takes."""
    text = text.str.lower()
    if not text.str.isascii().all():
        signs = {ord(sign): plain for group, plain in _SIGNS.items() for sign in group}
        text = text.str.normalize("NFKC").str.translate(signs).str.lower()
    text = text.str.replace(r"\s\s+|\t", " ", regex=True).str.strip()
    cells = pa.array(text)
    for sign, pattern, replacement in _REWRITES:
        if pc.any(pc.match_substring_regex(cells, sign)).as_py():
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    return cells.to_pandas().str.strip()


def _extract(text: pd.Series, pattern: str) -> pd.DataFrame:
    """Return the named groups, which are empty where the pattern or the group is not found."""
    groups = pc.extract_regex(pa.array(text), pattern)
    return pa.table({"": groups}).flatten().to_pandas().fillna("").rename(columns=lambda c: c[1:])


def _seconds(parts: pd.DataFrame) -> Float[np.ndarray, "row"]:
    """Return the time of day, which is 0 if there is none and NaN if no clock shows it."""
    codes, clocks = pd.factorize(parts["clock"])
    fields = _extract(pd.Series(clocks), _FIELDS)
    fields["part"] = "." + fields["part"] + "0"
    hour, minute, second, part = (
        np.asarray(pa.array("0" + fields[key]).cast(pa.float64()))[codes] for key in fields
    )
    am, pm = (parts["half"].str.startswith(letter).to_numpy() for letter in "ap")
    wrong = (minute > 59) | (second > 60) | (am & (hour > 12)) | (pm & (hour > 23))
    # After a space, 13-05 may be five past one, or one o'clock at an offset.
    wrong |= (
        parts["clock"].str.fullmatch(r"\d\d?")
        & (parts["gap"] != "t")
        & (parts["half"] == "")
        & parts["zone"].str.startswith("-")
    ).to_numpy()
    hour = np.where(am | pm, hour % 12 + 12 * pm, hour)
    seconds = 3600 * hour + 60 * minute + second + part
    return np.where(wrong | ((hour > 23) & (seconds > _DAY_S)), np.nan, seconds)


def _to_utc(
    text: pd.Series, times: np.ndarray, zones: pd.Series, zone: str
) -> Bool[np.ndarray, "row"]:
    """Bring the times that name a zone to UTC, in place, and return which those are."""
    is_utc = np.zeros(len(times), bool)
    for written, rows in zones.groupby(zones).indices.items():
        own = np.zeros(len(times), bool)
        own[rows] = True
        name = named_zone(written)
        if not written or name == zone:
            continue
        if (minutes := offset_minutes(written, zone)) is not None:
            times[rows] -= np.timedelta64(minutes, "m")
        elif name:
            local = pd.DatetimeIndex(times[rows]).tz_localize(name, "NaT", "NaT")
            times[rows] = local.tz_convert(None)
            if local.hasnans:
                cause = f"is skipped or repeated when the clocks change; pass --timezone {name}"
                raise CellError(text, own & np.isnat(times), cause)
        elif is_abbreviation(written):
            cause = "names a zone that is not the same everywhere; pass the --timezone that uses it"
            raise CellError(text, own, cause)
        else:
            times[rows] = "NaT"
        is_utc[rows] = True
    return is_utc
