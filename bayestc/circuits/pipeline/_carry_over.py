"""What a run takes over from the last: sections under a changed layout, and repairs."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayestc import InputError
from bayestc.circuits._constants import MAX_LEVEL_THRESHOLDS
from bayestc.circuits.pipeline.state import SectionState
from bayestc.tables import listed


def carry_over_sections(
    earlier: Mapping[str, SectionState], new: Mapping[str, SectionState], notes: list[str]
) -> dict[str, SectionState]:
    """Return the layout's `new` sections, each with what was remembered of it `earlier`."""
    if earlier and not earlier.keys() & new.keys():
        raise InputError(
            f"the layout has none of the saved sections, which are {listed(list(earlier))}"
        )
    if retired := [name for name in earlier if name not in new]:
        notes.append(f"{len(retired)} sections were retired ({listed(retired)})")
    if earlier and (added := [name for name in new if name not in earlier]):
        notes.append(
            f"{len(added)} sections were added, and will first be learnt ({listed(added)})"
        )
    return {
        name: _moved(earlier[name], place, notes) if name in earlier else place
        for name, place in new.items()
    }


def _moved(section: SectionState, place: SectionState, notes: list[str]) -> SectionState:
    """Return a copy of a section with the track, area and threshold of `place`."""
    moved = dataclasses.replace(
        section, track=place.track, area=place.area, threshold=place.threshold
    )
    level, old, new = section.level, section.threshold, place.threshold
    if section.followed and new != old:
        if not level / MAX_LEVEL_THRESHOLDS < new < level:
            raise InputError(
                f"the threshold of {section.name!r} is now {new:g}, but it was learnt at a "
                f"current of {level:.4g}; are they in the same unit?"
            )
        ratio = (level - old) / (level - new)
        moved.diagnoses = [each.rescaled(ratio) for each in section.diagnoses]
        moved.thesis = section.thesis.rescaled(ratio) if section.thesis else None
        notes.append(f"the threshold of {section.name!r} went from {old:g} to {new:g}")
    return moved


def due_repairs(
    repairs: pd.DataFrame,
    sections: Mapping[str, SectionState],
    steps: range,
    settled: int,
    notes: list[str],
) -> pd.DataFrame:
    """Return the repairs that this run has to apply, and mark them as known to their sections.

    Those after step count `settled` stay pending, for the next run to apply again.
    """
    pending = [(name, count) for name, s in sections.items() for count in s.pending_repairs]
    rows = [*zip(repairs["section"], repairs["count"], strict=True), *pending]
    new = sorted({(name, count) for name, count in rows if count > sections[name].repair_step})
    repairs = pd.DataFrame(new, columns=["section", "count"]).astype({"count": np.int64})
    due = repairs[repairs["count"] <= steps.stop]
    for name, counts in due.groupby("section")["count"]:
        section, counts = sections[name], counts.to_numpy()
        section.repair_step = int(counts[counts <= settled].max(initial=section.repair_step))
        section.pending_repairs = counts[counts > settled]
    if late := (due["count"] < steps.start).sum():
        notes.append(
            f"{late} repairs are older than the days that are run again, and count from then"
        )
    if ahead := len(repairs) - len(due):
        notes.append(f"{ahead} repairs lie after the last reading, and have no effect yet")
    return due.assign(count=due["count"].clip(lower=steps.start))
