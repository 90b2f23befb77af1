"""Simulated currents under passing trains."""

import numpy as np
import pandas as pd

_TRAINS_A_DAY, _LIGHT_SHARE = 24, 0.1
_SHUNTED_A = 0.025
# The factors by which a lightweight train and a contaminated rail raise the current.
_LIGHT, _CONTAMINATED = (2.5, 5.0), (2.0, 5.0)
_SECTION_TIME = pd.Timedelta(seconds=30)


def simulate_passages(
    rng: np.random.Generator,
    layout: pd.DataFrame,
    contaminated: pd.DataFrame,
    start: pd.Timestamp,
    end: pd.Timestamp,
) -> pd.DataFrame:
    """Return `time, section, current, train`. `contaminated` has a `section` and its `onset`."""
    onsets, frames = contaminated.set_index("section")["onset"], []
    for track, sections in layout.groupby("track")["section"]:
        count = round((end - start) / pd.Timedelta(days=1) * _TRAINS_A_DAY)
        slots = (np.arange(count) + 0.8 * rng.random(count)) / count
        entries = (start + (end - start) * pd.Index(slots)).round("s")
        weight = np.where(rng.random(count) < _LIGHT_SHARE, rng.uniform(*_LIGHT, count), 1)
        shunt = _SHUNTED_A * weight * rng.lognormal(0, 0.2, count)
        trains = [f"{track}-{number}" for number in range(count)]
        for position, section in enumerate(sections):
            times = entries + position * _SECTION_TIME
            film = np.where(
                times >= onsets.get(section, end + _SECTION_TIME * len(sections)),
                rng.uniform(*_CONTAMINATED),
                1,
            )
            current = shunt * film * rng.uniform(0.8, 1.2) * np.exp(0.1 * rng.standard_t(5, count))
            frames.append(
                pd.DataFrame(
                    {
                        "time": times,
                        "section": section,
                        "current": current.round(4),
                        "train": trains,
                    }
                )
            )
    return pd.concat(frames).sort_values("time", kind="stable", ignore_index=True)
