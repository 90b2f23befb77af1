"""The units that a table may state, and how to go from one to another."""

import math
import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Float


class Unit(NamedTuple):
    """A unit of some `kind`, such as "current", that is `size` times the kind's first unit.

    The size is NaN where a factor does not convert it.
    """

    kind: str
    size: float


_KINDS: dict[str, dict[str, float]] = {
    "current": {"A amp amps ampere amperes ampère ampères": 1, "kA": 1e3, "µA uA": 1e-6}
    | {"mA mamp mamps milliamp milliamps milliampere milliamperes": 1e-3, "nA": 1e-9}
    | {"milliampère milliampères milli-amp milli-amps": 1e-3},
    "voltage": {"V volt volts": 1, "mV mvolts millivolts": 1e-3} | {"kV": 1e3, "µV uV": 1e-6},
    "power": {"W watt watts": 1, "kW": 1e3, "mW": 1e-3},
    "force": {"N newton": 1, "kN": 1e3},
    "length": {"mm millimeters millimetres": 1, "µm um": 1e-3, "cm": 10, "km": 1e6}
    | {"m meters metres": 1e3, "in inch inches": 25.4, "ft feet": 304.8},
    "time": {"s sec secs second seconds": 1, "ms msec": 1e-3, "µs us": 1e-6, "ns": 1e-9}
    | {"min minutes": 60, "h hr hours": 3600},
    "speed": {"m/s mps meters/second": 1, "km/h kmh kph km/u km/hr": 1 / 3.6, "mph": 0.44704},
    "acceleration": {"m/s2 m/s/s ms-2": 1, "g": 9.80665, "mg": 9.80665e-3, "mm/s2": 1e-3},
    "turning": {"rad/s 1/s": 1, "mrad/s": 1e-3, "°/s deg/s dps": math.pi / 180},
    "pressure": {"kPa kN/m2": 1, "Pa": 1e-3, "hPa mbar": 0.1, "MPa N/mm2": 1e3}
    | {"bar": 100, "psi": 6.894757},
    "ratio": {"- mm/mm m/m": 1, "% percent pct": 1e-2, "‰ mm/m": 1e-3}
    | {"µε µm/m microstrain": 1e-6},
    "temperature": {"°C C degC celsius": 1, "°F F degF fahrenheit K kelvin": math.nan},
    "rain rate": {"mm/h mm/hr": 1, "in/h in/hr": 25.4},
    "count": {"cycles counts": 1},
    "frequency": {"Hz": 1, "kHz": 1e3},
    "resistance": {"Ω ohm ohms": 1, "kΩ kohm": 1e3},
}
_UNITS = {
    spelling: Unit(kind, size)
    for kind, sizes in _KINDS.items()
    for spellings, size in sizes.items()
    for spelling in spellings.split()
}
# The case of a short symbol has meaning, but for these: no relay draws megaamperes.
_ANY_CASE = {
    spelling.lower(): unit
    for spelling, unit in _UNITS.items()
    if len(spelling) > 2 or spelling in ("A", "mA", "V", "mV", "mm", "g")
}
_WAVEFORM = re.compile(r"(?<=[AVs])[ _]?\(?(rms|ac|dc)\)?(?=[)\]]?$)", re.IGNORECASE)
_LOOKALIKES = str.maketrans("\N{GREEK SMALL LETTER MU}²º\N{OHM SIGN}", "µ2°Ω", " ^.")

_ENDINGS = [
    re.compile(pattern)
    for pattern in (
        r"(.*\S)[\s_]*[(\[]\s*(?:in )?([^()\[\]]+?)\s*[)\]]",
        r"(.*?\S)(?:\s*,\s*|\s+/\s+|\s+in\s+)([^()\[\]]+)",
        r"(.*\S)(?<![.,/]1)(?<!/10)[\s_]+([^\s_()\[\]]{2,}|[AVsmg%])",
    )
]


def unit_named(text: str) -> Unit | None:
    """Return the unit that a text such as "mA" or "[Deg C]" names, if any."""
    text = _WAVEFORM.sub("", text.strip()).strip("()[]").translate(_LOOKALIKES)
    return _UNITS.get(text) or _ANY_CASE.get(text.lower())


def first_unit(kind: str) -> str:
    """Return the unit to which the others of a kind are brought, such as "A"."""
    return next(iter(_KINDS[kind])).split()[0]


def without_unit(header: str) -> tuple[str, str]:
    """Return the name and the unit in a header such as "S1 (mA)". The unit may be empty."""
    for ending in _ENDINGS:
        if (found := ending.fullmatch(header)) and unit_named(found[2]):
            return found[1].rstrip("_ "), found[2]
    return header, ""


def factor_between(stated: str, wanted: str) -> float:
    """Return what turns numbers in one unit into the other, or NaN if no factor does."""
    source, target = unit_named(stated), unit_named(wanted)
    if source is None or target is None or source.kind != target.kind:
        return math.nan
    return 1.0 if source is target else source.size / target.size


def scaled(values: Float[np.ndarray, "*n"], factor: float) -> Float[np.ndarray, "*n"]:
    """Return values times a factor, so that 299.1 mA is the very number that 0.2991 A is."""
    if factor == 1:
        return values
    with np.errstate(all="ignore"):
        product = values * factor
        # Fourteen digits are more than a logger has, and fewer than the product has right.
        shift = 10.0 ** np.clip(13 - np.floor(np.log10(np.abs(product))), 0, 22)
        return np.where(np.abs(product) > 1e-9, np.round(product * shift) / shift, product)
