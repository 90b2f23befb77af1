"""What exports write in place of numbers, and beside them. Patterns are for text in lower case."""

import re
from collections.abc import Sequence

# What exports and spreadsheets write for a missing value.
MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "#div/0!", "#value!", "#num!")

# What a historian writes when it has no value that can be trusted.
UNTRUSTED = (
    r"bad(([ _:-]|comm|config|device|no|out|sensor|time|wait).*)?"
    r"|uncertain.*|questionable|invalid( data| float| value)?|suspect|stale"
    r"|i/o time ?out|comm(s|unication)? ?(fail(ure|ed)?|error|lost|loss)|intf shut|shutdown"
    r"|pt created|no[ _]?(data|result|sample|value|reading|signal)|scan (off|timeout)"
    r"|arc off-?line|not connect(ed)?|calc (failed|off|timeout|overflow)|configure"
    r"|(unit|equip) (down|fail)|out of serv(ice)?|set to bad|tag not found|access denied"
    r"|\[-?\d+\].*"
)
# Those, a spreadsheet's errors in any language, and the marks and words of loggers.
STATUS = (
    rf"{UNTRUSTED}|#[^\d\s,;][^,;]{{0,24}}|(err|fehler|fout|erreur): ?\d{{3}}|-?1[.,]#[a-z]+\d*"
    r"|[-+]nan|nan\(.*\)|<na>|<nil>|nil|nat|undefined|missing|off-?line|error|err|fail(ed)?"
    r"|timeout|(over|under) ?(range|flow)|out of range|inp outrange|ovf|overload"
    r"|n\.? ?[admv]\.?|-+[.,]-+"
    "|[-\N{EN DASH}\N{EM DASH}*?_./]+"
)

# Labels that only a row of totals has, and those that might also be a section's name.
TOTAL = (
    r"(.* )?(grand |sub-? ?|eind|sous-)?(totals?|totaal|totale|totaux)([ :(].*)?"
    r"|(gesamt|zwischen)?summe:?|gesamt(ergebnis)?:?|summary:?"
)
STATISTIC = (
    r"(sum|som|somme|suma|mean|average|avg|median|min(imum)?|max(imum)?|count|aantal|anzahl|range"
    r"|st(an)?d(ard)?\.? ?(dev(iation)?)?|stdev|gemiddelde?|mittelwert|durchschnitt|moyenne"
    r"|overall|statistics)( values?)?[.:]*"
)
# How a line of a report's footer begins.
FOOTER = (
    r"(#|//|\*|[-=_]{3}|end\b|eof\b|export|generated|printed|created|source\b|report|page\b"
    r"|records?\b|rows?\b|number of|notes?\b|remarks?\b|copyright|resize to show"
    r"|\(?\d+ (rows?|records?|sections|items|entries)\b).*"
    r"|[^\d]+:"
)

# What a row of units is called.
UNITS = r"#? ?((eng\.? ?)?units?|uom|eenhe(id|den)|einheit(en)?):?"

CUT = "cut short or run together, as by a power cut"

# The start of a date, or of a time of day.
DATE = r"\d{1,4}[-/. ](\d{1,2}|[a-z]{3,9})[-/. ,]+\d|[a-z]{3,9}\.? \d{1,2},? \d|\d{8}t\d"
CLOCK = r"\d{1,2}:\d\d"
# What a column or a line that gives the time zone is called, and how a zone begins.
ZONE_NAME = r"time[ _]?zone|tijdzone|zeitzone|tz|(?:utc|gmt)[ _]?offset"
ZONE = r"(?:utc|gmt|[+-]\d\d:?\d\d|[a-z]+/[a-z_]+|(?:[cewm]es?[tz]|[ecmpb][sd]t)\b)"
NUMBER = r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?"

_DATED = re.compile(rf"([a-z]{{3,9}},? )?({DATE})|{CLOCK}|\d{{10}}", re.IGNORECASE)
_NUMBER = re.compile(NUMBER, re.IGNORECASE)


def is_dated(cell: str) -> bool:
    """Return whether a cell begins as a date or a time does."""
    return bool(_DATED.match(cell.strip(' "')))


def is_number(cell: str) -> bool:
    """Return whether a cell is a plain number."""
    return bool(_NUMBER.fullmatch(cell.strip()))


def is_reading(cell: str) -> bool:
    """Return whether a cell is a time or a fraction, which a title or a header is not."""
    return is_dated(cell) or (is_number(cell) and not cell.strip().isdigit())


def names_a_zone(header: str) -> bool:
    """Return whether the header of a column of times says which zone they are in."""
    words = re.sub(r"date/time|_", " ", header.lower())
    return bool(re.search(rf"utc|gmt|\b{ZONE}", words))


def shape_of(cell: str) -> str:
    """Return a cell with 9 for each digit and a for each letter."""
    return re.sub(r"\d", "9", re.sub(r"[^\W\d_]", "a", cell))


def listed(names: Sequence[str], most: int = 6) -> str:
    """Return the first few names in quotes, and how many more there are."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(repr(str(name)[:40]) for name in names[:most]) + more


def counted(count: int, one: str, several: str) -> str:
    """Return a count with the words that fit it, such as "1 file has" or "2 files have"."""
    return f"{count} {one if count == 1 else several}"


def columns_note(names: Sequence[str], what: str) -> str:
    """Return the note for columns that were left out, with the first few of their names."""
    count = "1 column was" if len(names) == 1 else f"{len(names)} columns were"
    return f"{count} left out as {what}: {listed(names)}"


def rows_note(rows: Sequence[object], what: str) -> str:
    """Return the note for rows that were left out, with the first few of their numbers."""
    shown = ", ".join(map(str, rows[:4])) + (f" and {len(rows) - 4} more" if len(rows) > 4 else "")
    if len(rows) == 1:
        return f"1 row was left out as {what}: row {shown}"
    return f"{len(rows)} rows were left out as {what}: rows {shown}"
