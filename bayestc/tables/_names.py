"""What each cell of a header stands for: a column that is expected, a known series, or neither."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from bayestc.tables._units import without_unit
from bayestc.tables._words import is_dated, is_reading

# The column that names the series of a long table, and the one that has their readings.
_KEYS = ("section", "area", "machine", "segment", "vehicle")
_VALUES = ("current", "rain", "temperature")

# Other names, without spaces and punctuation.
_STAMP = (
    "time|timestamp|tmstamp|tstamp|ts|datetime|timedate|datetimestamp|eventtime|logtime|sampletime"
    "|recordtime|measurementtime|readingtime|loggedat|recordedat|measuredat|elapsedtime|tijd"
    "|tijdstip|tijdstempel|datumtijd|zeit|uhrzeit|zeitstempel|zeitpunkt|datumzeit|datumuhrzeit"
    "|horodatage|dateheure|heure|fechahora|hora|dataora|tid|epoch|unix|utc|unixtime|localtime"
    "|sourcetimestamp"
)
_DAY = "date|datum|day|dag|fecha|dato|logdate|rundate|surveydate|measurementdate"
_QUALIFIER = re.compile(
    r"utc|gmt|z|local|iso\d*|unix|epoch|[mun]?s|sec(onds)?|millis(econds)?|and|und|en|et|of"
    r"|\d+|(utc|gmt)\d+|[cewm]es?t|[ecmpb][sd]t"
)
_OTHER_NAMES = {
    "rain": "rainfall|precipitation|precip|neerslag|regen|niederschlag",
    "temperature": "temp|airtemp|airtemperature|airtc|airt|railtemp|railtemperature|temperatuur",
}
_EDGES = {"start": "start|beginn?|from|v[ao]n", "end": "ende?|einde?|to(?!day)|until|finish|bis"}
# Columns about the readings, which hold none themselves.
REMARK = re.compile(
    r"(.*[\s_.:-])?(remarks?|comments?|notes?|annotations?|annotated|description|descriptor|flags?"
    r"|status ?(code)?|(opc)?quality ?(code|detail)?|valid(ity)?"
    r"|qc|good|isgood|questionable|substituted|opmerking(en)?|bemerkung(en)?"
    r"|kommentar|remarques?|commentaires?|events?|message|observations?)"
    r"|operator|inspector|engineer|technician|initials|signature|\w+[ _]by"
    r"|(coupler|host) \w+|stopped|started|end of file|(bad|good) battery|button (up|down)",
)
_HOBO = re.compile(r" ?\((?:LGR S/N|SEN S/N|LBL):.*\)$")
_HOBO_LABEL = re.compile(r"LBL:\s*(.*?)\s*\)$")
_HOBOLINK = re.compile(r"(.*?) ?\([\w-]+ \d+:[\d-]+\), ?([^,]*)(?:, ?(.*))?")
_LABEL_VALUE = re.compile(r"""[=:]\s*["']?([^,"'{}]+)""")
_NO_PLACE = re.compile(r"volt|temp|rain|power|batt|min|max|std", re.IGNORECASE)
# What a logger or a query adds to a name without changing what is measured.
_PROCESS = r"avg|mean|average|smp|sample|tot|last|pv|valuey?|val"
# Other names than the exact ones are looked for in this many cells of a row that may be the header.
_SCORED_CELLS = 30
# A longer cell is no decorated name, and would be slow to take apart.
_LONGEST_NAME = 300


class Column(NamedTuple):
    """A cell of a header.

    Attributes:
        name: What bayestc calls the column.
        header: The cell as written.
        unit: The unit that it states, or "".
        literal: Whether the user knows the column by a name that includes the unit.
    """

    name: str
    header: str
    unit: str = ""
    literal: bool = False


class Names:
    """The names that a reader knows.

    Args:
        expected: The columns that it asks for, which are matched in any letter case.
        renamed: The user's name for some of those, or for some series.
        series: The sections, areas or indicators that may each have a column.

    Attributes:
        key: The expected column that tells series apart, or "".
        value: The expected column of readings, in a table that may be wide or long, or "".
        is_log: Whether rows are readings in time, of which a few may be lost without harm.
    """

    def __init__(
        self, expected: Sequence[str], renamed: Mapping[str, str], series: Collection[str]
    ) -> None:
        self.expected = tuple(expected)
        self._expected = {_key(name): name for name in expected}
        self._series = {name.casefold() for name in series}
        ours = {_key(name): name for name in (*series, *expected)} if renamed else {}
        self._renamed = {_key(b): ours[_key(a)] for a, b in renamed.items() if _key(a) in ours}
        self.key = next((name for name in _KEYS if name in expected), "")
        self.value = next((name for name in _VALUES if name in expected), "")
        self.is_log = "time" in expected or "cycles" in expected
        of_currents = r"i|curr?|relay|ch:? ?\d+" * ("current" in expected)
        words = "|".join(filter(None, [_PROCESS, self.value, of_currents]))
        self._affixes = re.compile(
            rf"(?i)(?:(?:{words})[\s_.:|/-]+)*(.+?)(?:[\s_.:|/-]+(?:{words})|\s*\((?:{words})\))*"
        )
        self._resolved: dict[tuple[str, ...], list[Column]] = {}

    @property
    def has_series(self) -> bool:
        """Whether the reader has said which series it knows."""
        return bool(self._series)

    def is_series(self, name: str) -> bool:
        """Return whether this is a known series, in any letter case."""
        return name.casefold() in self._series

    def knows(self, name: str) -> bool:
        """Return whether this is an expected column or a known series."""
        return name in self.expected or self.is_series(name)

    def score(self, cells: Sequence[str]) -> int:
        """Return how much a row looks like the header. An expected name counts most."""
        keys = set(map(_key, cells))
        exact = {self._renamed.get(key) or self._expected.get(key) for key in keys} - {None}
        if any(is_dated(key) and key not in self._series for key in keys):
            return max(3 * len(exact) - 2, 0)
        words = [cell for cell in cells[:_SCORED_CELLS] if not is_reading(cell)]
        return 3 * len(exact) + 2 * len(self._found(words) - exact)

    def is_header(self, cells: Sequence[str], first: Sequence[str]) -> bool:
        """Return whether a row of text names the expected columns that the `first` header does."""
        own, wanted = (
            {column.name for column in self.resolve(row)}.intersection(self.expected)
            for row in (cells, first)
        )
        return bool(wanted) and len(own & wanted) >= min(len(wanted), 2) and len(cells) > 1

    def _found(self, cells: Sequence[str]) -> set[str]:
        """Return the expected columns among these cells, and one word for any known series."""
        names = {column.name for column in self._resolve(cells)}
        series = {"a series" for name in names if self.is_series(name)}
        return names.intersection(self.expected) | series

    def resolve(self, cells: Sequence[object]) -> list[Column]:
        """Return what each cell of a header stands for."""
        written = tuple(map(str, cells))
        if written not in self._resolved:
            self._resolved[written] = self._resolve(written)
        return self._resolved[written]

    def _resolve(self, cells: Sequence[str]) -> list[Column]:
        """Take exact names first. Another name counts if it alone claims a name that is free."""
        claims = [self._claim(cell) for cell in cells]
        named = {column.name.casefold() for _, column in claims}
        if named & self._series:
            claims = [
                (rank, column) if column.name not in _VALUES or rank < 2 else (9, _as_written(cell))
                for cell, (rank, column) in zip(cells, claims, strict=True)
            ]
        if "yyyymmdd" in named and "hh" not in named and "HH" in self.expected:
            claims = [(3, Column("HH", c.header)) if c.name == "H" else (r, c) for r, c in claims]
        best: dict[str, int] = {}
        for rank, column in claims:
            best[column.name.casefold()] = min(rank, best.get(column.name.casefold(), rank))
        rivals = Counter((r, n) for r, n, _ in {(r, c.name, c.header.strip()) for r, c in claims})
        columns = []
        for rank, column in claims:
            beaten = rank > best[column.name.casefold()]
            if rank == 1 and beaten:
                column = column._replace(name=f"other {column.name}")
            elif rank > 1 and (beaten or rivals[rank, column.name] > 1):
                column = _as_written(column.header)
            columns.append(column)
        return self._told_apart(columns)

    def _told_apart(self, columns: list[Column]) -> list[Column]:
        """Name each of several columns such as `Status` after the series that it follows."""
        counts, owner = Counter(column.name for column in columns), ""
        for i, column in enumerate(columns):
            is_aside = REMARK.fullmatch(_key(column.name)) or _key(column.name) in ("unit", "units")
            if self.knows(column.name) or not is_aside:
                owner = column.name
            elif counts[column.name] > 1:
                columns[i] = column._replace(name=f"{owner} {column.name}")
        return columns

    def _claim(self, cell: str) -> tuple[int, Column]:
        """Return the name that a cell lays claim to, and its rank: 0 is the strongest."""
        key = _key(cell)
        if key in self._renamed:
            return 0, _as_written(cell)._replace(name=self._renamed[key])
        if key in self._expected:
            return 1, Column(self._expected[key], cell)
        if self.is_series(cell.strip()):
            return 1, Column(cell.strip(), cell)
        # WinCC's Time_ms, which stands beside it, is no Unix time.
        if key == "timestring" and "time" in self.expected:
            return 1, Column("time", cell)
        label = "LBL:" in cell
        for name, unit in self._readings_of(cell.strip()):
            if _key(name) in self._renamed:
                return 0, Column(self._renamed[_key(name)], cell, unit)
            if self.is_series(name):
                return 2, Column(name, cell, unit)
            if _key(name) in self._expected and not (label and _key(name) == "current"):
                return 2, Column(self._expected[_key(name)], cell, unit)
            for ours, theirs in _OTHER_NAMES.items():
                if ours in self.expected and re.fullmatch(theirs, re.sub(r"[\W_]", "", _key(name))):
                    return 3, Column(ours, cell, unit)
        # Beside currents and weather, it is the names in a column that show it to be the key.
        keys = set(_KEYS).intersection(self.expected)
        for ours in () if self.value and len(keys) == 1 else keys:
            word = "(section|(track[ _]?)?circuit|tc)" if ours == "section" else ours
            if re.fullmatch(rf"{word}[ _]?(s|\(s\)|id|name|code|no\.?|nr\.?|number)?", key):
                return 3, Column(ours, cell)
        if (edge := edge_of(cell)) in self.expected:
            return 3, Column(edge, cell, without_unit(cell.strip())[1])
        if "time" in self.expected and (rank := time_rank(cell)):
            return rank, Column("time", cell, without_unit(cell.strip())[1])
        return 9, _as_written(cell)

    def series_in(self, text: str) -> Column:
        """Return the known series or expected column in a tag such as `S1.PV`, or else the tag."""
        if self.is_series(text):
            return Column(text, text)
        for name, unit in self._readings_of(text):
            if ours := self._renamed.get(_key(name)) or self._expected.get(_key(name)):
                return Column(ours, text, unit)
            if self.is_series(name):
                return Column(name, text, unit)
        return Column(text, text)

    def _readings_of(self, cell: str) -> Iterator[tuple[str, str]]:
        """Yield the names that a decorated header may stand for, each with the unit it states."""
        if len(cell) > _LONGEST_NAME:
            return
        if link := _HOBOLINK.fullmatch(cell):
            yield link[3] or link[1], link[2]
            cell = f"{link[1]}, {link[2]}"
        plain, unit = without_unit(_HOBO.sub("", cell))
        if label := _HOBO_LABEL.search(cell):
            yield label[1], unit
        # Grafana's {section="S1"} and InfluxDB's section=S1.
        if "=" in plain or "{" in plain:
            for value in _LABEL_VALUE.findall(plain):
                if self.is_series(value.strip()):
                    yield value.strip(), unit or without_unit(plain.partition("{")[0].strip())[1]
        # PI's \\server\tag, and mean(S1).
        name = re.sub(rf"(?i)^(?:{_PROCESS})\((.*)\)$", r"\1", plain.rpartition("\\")[2])
        for _ in range(2):
            yield name, unit
            if (joined := re.sub(r"[ -]+", "_", name)).casefold() in self._expected:
                yield joined, unit
            if found := self._affixes.fullmatch(name):
                name = found[1]
                yield name, unit
            name, inner = without_unit(name)
            unit = unit or inner
        # A site or a measurement before the name, as in YARD.S1, but not another quantity.
        path, _, name = re.sub(r"[:|/]", ".", name).rpartition(".")
        if self.is_series(name) and re.search(r"[^\W\d]", path) and not _NO_PLACE.search(path):
            yield name, unit


def time_rank(header: str) -> int:
    """Return 3 for a usual name of a time in UTC, 4 of another time, 5 of a date, or else 0."""
    if len(header) > _LONGEST_NAME:
        return 0
    if without_unit(header.strip())[0] == "t":
        return 5
    words = re.findall(r"[^\W_]+", re.sub(r"\(.*\)|\[.*\]", "", header).casefold())
    core = "".join(word for word in words if not _QUALIFIER.fullmatch(word))
    core = core.removesuffix("utc") or "".join(words[:1])
    if re.fullmatch(_STAMP, core):
        return 3 if re.search(r"utc(?! ?[+-])", header.casefold()) else 4
    return 5 if re.fullmatch(_DAY, core) else 0


def edge_of(header: str) -> str:
    """Return "start" or "end" if a header such as `Start time (UTC)` names one, or else ""."""
    for edge, words in _EDGES.items():
        found = re.fullmatch(rf"(?:{words})(.*)", header.strip().casefold())
        if found and (not found[1] or time_rank(found[1]) or time_rank(f"time{found[1]}")):
            return edge
    return ""


def _as_written(cell: str) -> Column:
    """Return a column under its own name, or under its label if a HOBO logger gave it one."""
    if len(cell) > _LONGEST_NAME:
        return Column(cell.strip(), cell)
    plain = _HOBO.sub("", cell.strip())
    label = _HOBO_LABEL.search(cell)
    return Column(label[1] if label else plain, cell, without_unit(plain)[1], literal=True)


def _key(name: object) -> str:
    """Return a header cell in the form in which it is matched. A header may be a # comment."""
    return str(name).strip().lstrip("#").strip().casefold()
