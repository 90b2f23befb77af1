"""The fault library: what each fault looks like, in days and shares of the margin."""

import dataclasses
import difflib
import math
import tomllib
from importlib import resources
from pathlib import Path
from typing import Any, Self

from bayestc._errors import InputError

FORMAT_VERSION = 1
STATES = (
    "healthy",
    "insulated_joint",
    "conductive_object",
    "mechanical_defect",
    "electrical_disturbance",
    "ballast_degradation",
)
HEALTHY, JOINT, OBJECT, MECHANICAL, DISTURBANCE, BALLAST = range(len(STATES))
# A seventh state, where currents under trains are given.
CONTAMINATION = "rail_contamination"
GRADUAL = [JOINT, MECHANICAL, BALLAST]

Range = tuple[float, float]
# Every other setting is positive, with no upper limit.
_LIMITS = {
    "linear_share": (0.0, 1.0),
    "track_share": (0.0, 1.0),
    "growth": (0.01, 30.0),
    "probability_floor": (0.0, 0.1),
    "min_drop": (0.01, 0.9),
    "season_sd": (0.0, 1.0),
    "speed_sd": (0.0, 2.0),
}


@dataclasses.dataclass(frozen=True)
class GradualFault:
    onsets_per_year: float
    life_days: Range
    growth: Range
    linear_share: float = 0.0
    track_share: float = 0.0


@dataclasses.dataclass(frozen=True)
class AbruptFault:
    onsets_per_year: float
    depth: Range


@dataclasses.dataclass(frozen=True)
class IntermittentFault:
    bursts_per_year: float
    depth: Range
    longest_burst_days: float


@dataclasses.dataclass(frozen=True)
class Detection:
    min_drop: float
    min_rate_per_day: float
    season_sd: float
    recoveries_per_day: float
    rate_changes_per_day: float
    probability_floor: float


@dataclasses.dataclass(frozen=True)
class Forecasting:
    noise_scale: float
    season_sd: float
    speed_sd: float


@dataclasses.dataclass(frozen=True)
class FaultLibrary:
    """The contents of a `faults.toml`, with an attribute for each of its tables."""

    insulated_joint: GradualFault
    mechanical_defect: GradualFault
    ballast_degradation: GradualFault
    conductive_object: AbruptFault
    electrical_disturbance: IntermittentFault
    detection: Detection
    forecast: Forecasting

    @classmethod
    def load(cls, path: str | Path | None = None) -> Self:
        """Return the default library, with whatever the TOML file at `path` changes."""
        if path is None:
            return cls._parse("", "the default library")
        try:
            return cls._parse(Path(path).read_text(encoding="utf-8-sig"), str(path))
        except FileNotFoundError:
            raise InputError(f"{path}: no such file") from None
        except (OSError, UnicodeError, tomllib.TOMLDecodeError) as error:
            raise InputError(f"{path}: not a UTF-8 TOML file ({error})") from error

    def save(self, path: str | Path) -> None:
        """Write every setting to a TOML file."""
        Path(path).write_text(self._toml(), encoding="utf-8")

    def _toml(self) -> str:
        lines = [f"format_version = {FORMAT_VERSION}"]
        for table, defaults in _defaults().items():
            lines += ["", f"[{table}]"]
            for key in defaults:
                value = getattr(getattr(self, table), key)
                value = list(map(float, value)) if isinstance(value, tuple) else float(value)
                lines.append(f"{key} = {value}")
        return "\n".join(lines) + "\n"

    @classmethod
    def _parse(cls, text: str, name: str) -> Self:
        tables, given = _defaults(), tomllib.loads(text)
        version = given.pop("format_version", FORMAT_VERSION)
        if version != FORMAT_VERSION:
            raise InputError(
                f"{name}: format_version is {version!r}, but this release reads {FORMAT_VERSION}"
            )
        for table, settings in given.items():
            _check_known(name, table, tables)
            if not isinstance(settings, dict):
                raise InputError(f"{name}: {table} must be a table, written [{table}]")
            for key, value in settings.items():
                _check_known(f"{name}, [{table}]", key, tables[table])
                _check_value(f"{name}, [{table}]", key, value, isinstance(tables[table][key], list))
                tables[table][key] = value
        kinds: dict[str, Any] = {field.name: field.type for field in dataclasses.fields(cls)}
        return cls(**{table: kinds[table](**_frozen(tables[table])) for table in tables})

    def _gradual(self) -> dict[int, GradualFault]:
        return {state: getattr(self, STATES[state]) for state in GRADUAL}


def as_library(faults: FaultLibrary | str | Path | None) -> FaultLibrary:
    return faults if isinstance(faults, FaultLibrary) else FaultLibrary.load(faults)


def _defaults() -> dict[str, dict[str, Any]]:
    tables = tomllib.loads((resources.files(__package__) / "faults.toml").read_text("utf-8"))
    del tables["format_version"]
    return tables


def _frozen(settings: dict[str, Any]) -> dict[str, Any]:
    return {
        k: tuple(map(float, v)) if isinstance(v, list) else float(v) for k, v in settings.items()
    }


def _check_known(place: str, key: str, known: dict[str, Any]) -> None:
    if key not in known:
        close = difflib.get_close_matches(key, known, n=1)
        hint = f"did you mean {close[0]!r}?" if close else f"it takes {', '.join(known)}"
        raise InputError(f"{place}: {key!r} is unknown; {hint}")


def _check_value(place: str, key: str, value: Any, is_range: bool) -> None:
    numbers = value if is_range and isinstance(value, list) else [value]
    if len(numbers) != 1 + is_range or not all(type(x) in (int, float) for x in numbers):
        wanted = "two numbers, [low, high]" if is_range else "a number"
        raise InputError(f"{place}: {key} must be {wanted}, not {value!r}")
    low, high = _LIMITS.get(key, (math.ulp(0), 1e6))
    if not low <= numbers[0] <= numbers[-1] <= high:
        wanted = f"from {low:g} to {high:g}" if key in _LIMITS else "positive and under a million"
        order = ", with the lower first" if is_range else ""
        raise InputError(f"{place}: {key} must be {wanted}{order}, not {value!r}")
