"""Joining the groups' outcomes as they come, without holding every group's history at once."""

from collections.abc import Callable, Iterable

import numpy as np
import xarray as xr

from bayestc.circuits.diagnosis._diagnose import with_contamination
from bayestc.circuits.model._library import CONTAMINATION, STATES
from bayestc.circuits.pipeline._job import Outcome
from bayestc.circuits.pipeline._section import Setting
from bayestc.tables._spool import Spool


def gather(
    outcomes: Iterable[Outcome],
    names: list[str],
    setting: Setting,
    steps: range,
    contaminated: bool,
    tick: Callable[[float], None],
) -> tuple[Outcome, xr.Dataset]:
    """Return one outcome for all sections, and their history after the learning period."""
    shown = np.arange(max(steps.start, setting.learning_steps), steps.stop)
    states, part = [*STATES, *[CONTAMINATION] * contaminated], slice(len(steps) - len(shown), None)
    whole = Outcome([], {}, None, {}, {}, {}, {}, {}, [], {})
    rows = {name: row for row, name in enumerate(names)}
    with (
        Spool(len(names), len(shown), len(states)) as probs,
        Spool(len(names), len(shown)) as intensity,
    ):
        for outcome in outcomes:
            assert outcome.history is not None
            for i, section in enumerate(outcome.sections):
                own = outcome.history.probs[i]
                if contaminated:
                    chance = outcome.history.contamination.get(section.name, np.zeros(len(own)))
                    own = with_contamination(own, chance)
                probs.put(rows[section.name], own[part])
                intensity.put(rows[section.name], outcome.history.intensity[i, part])
            for joined, more in zip(whole, outcome, strict=True):
                if isinstance(joined, dict):
                    joined.update(more)  # type: ignore[arg-type]
                elif isinstance(joined, list):
                    joined.extend(more)  # type: ignore[arg-type]
            tick(len(steps) * len(outcome.sections))
        variables = {
            "probability": (("section", "time", "state"), probs.take()),
            "intensity": (("section", "time"), intensity.take()),
        }
    times = setting.clock.times(shown).tz_convert(None).as_unit("ns")
    coords = {"section": names, "time": ("time", times, {"timezone": "UTC"}), "state": states}
    return whole, xr.Dataset(variables, coords)
