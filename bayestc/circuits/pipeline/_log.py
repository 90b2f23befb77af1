"""A network's readings on the model's steps, with an account of everything left out."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayestc.circuits.data._clock import DAY_MS, Clock
from bayestc.circuits.data._sample import sample_currents, sample_rain
from bayestc.circuits.pipeline._section import Section
from bayestc.tables._series import NO_READINGS, Series
from bayestc.tables._table import listed

_OVERLAP = "readings were no later than the last run and were skipped"


def new_sections(layout: pd.DataFrame, due: int) -> dict[str, Section]:
    return {
        row.Index: Section(row.Index, row.track, row.area, row.threshold, due)
        for row in layout.itertuples()
    }


def sample_sections(
    sections: Sequence[Section], readings: Mapping[str, Series], clock: Clock, steps: range
) -> tuple[Float[np.ndarray, "time section"], dict[str, Counter[str]]]:
    """Return the sections' currents and what was left out of each, and move their tails on."""
    currents, counts = np.empty((len(steps), len(sections))), {}
    for i, section in enumerate(sections):
        times, values = readings.get(section.name, NO_READINGS)
        past = clock.ms(steps.start - 1) + clock.slack if steps.start else -np.inf
        new = times > max([past, *section.tail.readings.times[-1:]])
        currents[:, i], section.tail, counts[section.name] = sample_currents(
            clock,
            steps,
            section.tail,
            Series(times[new], values[new]),
            section.threshold,
            section.draws is not None,
        )
        if not new.all():
            counts[section.name][_OVERLAP] = int((~new).sum())
    return currents, counts


def account(counts: Mapping[str, Counter[str]]) -> list[str]:
    """Return a line for each cause of readings being left out, naming the worst sections."""
    causes: dict[str, Counter[str]] = {}
    for section, own in counts.items():
        for cause, count in own.items():
            causes.setdefault(cause, Counter())[section] = count
    return [
        f"{tally.total():,} {cause} ({listed([name for name, _ in tally.most_common()], 3)})"
        for cause, tally in causes.items()
    ]


def sample_gauges(
    gauges: Mapping[str, Series], areas: Sequence[str], clock: Clock, steps: range
) -> dict[str, Float[np.ndarray, "time"]]:
    return {area: sample_rain(clock, steps, gauges.get(area, NO_READINGS)) for area in areas}


def silent_days(gauges: Mapping[str, Series], clock: Clock, steps: range) -> dict[str, float]:
    """Return for how many days each gauge is silent, counting gaps of more than a day."""
    start, end = clock.ms(steps.start), clock.ms(steps.stop - 1)
    silent = {}
    for area, (times, _) in gauges.items():
        gaps = np.diff(np.r_[start, times[(times > start) & (times < end)], end])
        silent[area] = float(gaps[gaps > DAY_MS].sum() / DAY_MS)
    return silent


def rain_gaps(silent: Mapping[str, float]) -> list[str]:
    """Return a line on the areas whose gauge is silent, if there are any."""
    if not (areas := sorted(area for area, days in silent.items() if days)):
        return []
    longest = max(silent.values())
    return [f"rain: up to {longest:.0f} days have no data and count as dry ({listed(areas, 3)})"]
