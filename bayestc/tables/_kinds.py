"""The kinds of table that the assets read, and how their columns tell them apart.

The assets need JAX, which is slow to load, so their columns are listed here too.
"""

from typing import NamedTuple

from bayestc.tables._cells import as_text
from bayestc.tables._formats import Grid
from bayestc.tables._names import edge_of
from bayestc.tables._units import unit_named
from bayestc.tables._weather import Quantity


class Kind(NamedTuple):
    """The columns of one kind of table.

    Attributes:
        required: Those that it must have.
        labels, times, numbers: Those that hold names, times and numbers.
        measured: The numbers that come from a sensor, and may be sentinels.
        has_signals: Whether any other column is measured too.
        may_count_seconds: Whether its times may be seconds from an unknown start.
    """

    required: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    times: tuple[str, ...] = ("time",)
    numbers: tuple[str, ...] = ()
    measured: tuple[str, ...] = ()
    has_signals: bool = False
    may_count_seconds: bool = False

    @property
    def expected(self) -> tuple[str, ...]:
        """All the columns that have a name of their own."""
        return (*self.labels, *self.times, *self.numbers)


_BOGIE = ("bogie_lateral_acc", "bogie_yaw_rate", "body_lateral_acc")
_AXLE = ("vertical_left", "vertical_right", "lateral_left", "lateral_right")
_KNMI = ("STN", "YYYYMMDD", "HH", "RH", "T")
KINDS = {
    "currents": Kind(labels=("section",), numbers=("current",)),
    "rain": Kind(labels=("area",), numbers=("rain", *_KNMI)),
    "temperature": Kind(labels=("area",), numbers=("temperature",)),
    "weather": Kind(labels=("area",)),
    "layout": Kind(
        required=("section", "track", "area", "threshold"),
        labels=("section", "track", "area"),
        times=(),
        numbers=("threshold",),
    ),
    "events": Kind(required=("section", "time"), labels=("section",)),
    "cases": Kind(
        required=("section",), labels=("section", "state", "extent"), times=("onset", "failure")
    ),
    "exclusions": Kind(
        required=("start", "end"), labels=("section", "area"), times=("start", "end")
    ),
    "points": Kind(
        required=("machine", "time"),
        labels=("machine", "throw", "direction"),
        has_signals=True,
        may_count_seconds=True,
    ),
    "labels": Kind(required=("throw", "fault"), labels=("machine", "throw", "fault"), times=()),
    "ballast": Kind(
        required=("cycles", "strain"),
        labels=("section",),
        times=(),
        numbers=("cycles", "strain", "confining", "peak"),
        measured=("strain",),
    ),
    "geometry": Kind(required=("segment", "time"), labels=("segment",), has_signals=True),
    "accelerations": Kind(
        required=("time",), times=(), numbers=("time", "position", "speed", *_AXLE), measured=_AXLE
    ),
    "segments": Kind(
        required=("segment", "start", "end"),
        labels=("segment",),
        times=(),
        numbers=("start", "end"),
    ),
    "suspension": Kind(
        required=("time", *_BOGIE),
        labels=("vehicle",),
        times=(),
        numbers=("time", *_BOGIE, "speed"),
        measured=(*_BOGIE, "speed"),
    ),
}
WEATHER: dict[str, tuple[Quantity, ...]] = {
    "rain": ("rain",),
    "temperature": ("temperature",),
    "weather": ("rain", "temperature"),
}
# The first of these columns that a table has tells its kind.
_SIGNS = {
    "threshold": "layout",
    **dict.fromkeys(["cycles", "strain"], "ballast"),
    **dict.fromkeys(_BOGIE, "suspension"),
    **dict.fromkeys(_AXLE, "accelerations"),
    **dict.fromkeys(["onset", "failure"], "cases"),
}


def guess_kind(grid: Grid, sections: list[str], areas: list[str]) -> str:
    """Return the kind of table that has these columns. A layout may give `sections` and `areas`."""
    names = {column.name for column in grid.columns}
    for position, column in enumerate(grid.columns):
        if column.name == "_field":
            names |= set(as_text(grid.frame.iloc[:, position]).unique())
    if sign := next((name for name in _SIGNS if name in names), None):
        return _SIGNS[sign]
    if "time" not in names and {"throw", "fault"} <= names:
        return "labels"
    if "time" not in names and {"start", "end"} <= names | set(map(edge_of, names)):
        return "segments" if "segment" in names else "exclusions"
    if names & {"machine", "segment"}:
        return "points" if "machine" in names else "geometry"
    folded = set(map(str.casefold, names))
    if "section" in names and not folded & {"current", "value", "_value", "reading"}:
        return "events"
    units = [unit_named(column.unit) for column in grid.columns]
    in_amperes = any(unit and unit.kind == "current" for unit in units)
    if in_amperes or folded & {"section", "current", *map(str.casefold, sections)}:
        return "currents"
    rain, warmth = ("RH", "T") if "YYYYMMDD" in names else ("rain", "temperature")
    if warmth in names:
        return "weather" if rain in names else "temperature"
    has_areas = folded & {"area", *map(str.casefold, areas)}
    if has_areas and not folded & {"rain", "yyyymmdd"} and _is_seldom_steady(grid):
        return "temperature"
    return "rain" if has_areas or names & {rain, "YYYYMMDD"} else "currents"


def _is_seldom_steady(grid: Grid) -> bool:
    """Return whether the last column moves as a temperature does. Rain is mostly 0, or rises."""
    last = as_text(grid.frame.iloc[:, -1]).str.replace(",", ".")
    steps = last.str.extract(r"^([+-]?\d+\.?\d*)")[0].astype(float).diff().dropna()
    return bool(len(steps) and (steps == 0).mean() < 0.5 and (steps < 0).any())
