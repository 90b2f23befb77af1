"""The notes that tell a user which readings were left out, and which weather is missing."""

from collections import Counter
from collections.abc import Mapping, Sequence

from bayestc.tables import Quantity, listed

# What a step without a reading is taken to be.
_ASSUMED = {"rain": "unknown", "temperature": "usual"}


def left_out_notes(counts: Mapping[str, Counter[str]]) -> list[str]:
    """Return a line for each cause of readings being left out, naming the worst sections."""
    causes: dict[str, Counter[str]] = {}
    for section, own in counts.items():
        for cause, count in own.items():
            causes.setdefault(cause, Counter())[section] = count
    return [
        f"{tally.total():,} {cause} ({listed([name for name, _ in tally.most_common()], 3)})"
        for cause, tally in causes.items()
    ]


def absent_weather_notes(quantity: Quantity, areas: Sequence[str]) -> list[str]:
    """Return a line on the areas that had readings before and have none this time, if any."""
    if not areas:
        return []
    return [
        f"{quantity}: no data this time for {listed(areas)}, which counts as {_ASSUMED[quantity]}"
    ]


def weather_gap_notes(quantity: Quantity, silent_days: Mapping[str, float]) -> list[str]:
    """Return a line on the areas whose station is silent for some days, if any."""
    if not (areas := sorted(area for area, days in silent_days.items() if days)):
        return []
    gap = f"up to {max(silent_days.values()):.0f} days have no data"
    return [f"{quantity}: {gap} and count as {_ASSUMED[quantity]} ({listed(areas, 3)})"]
