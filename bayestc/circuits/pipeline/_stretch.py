"""Diagnosing a group's sections over one stretch of steps, by either method."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np
from jaxtyping import Float

from bayestc.circuits import thesis
from bayestc.circuits.data import RAIN
from bayestc.circuits.diagnosis import Findings, GroupMember, advance_group
from bayestc.circuits.model import model_inputs, rain_doubt, soak_from
from bayestc.circuits.pipeline.state import RunSettings, SectionState

Signals = Float[np.ndarray, "time signal section"]
Weather = Mapping[str, Float[np.ndarray, "time 2"]]


def diagnose_stretch(
    sections: Sequence[SectionState], readings: Signals, weather: Weather, settings: RunSettings
) -> list[Findings]:
    """Update the sections' diagnoses, and return each one's findings, averaged over the draws."""
    if settings.method == "thesis":
        return _by_thesis(sections, readings, weather, settings)
    found = _under_draw(sections, readings, weather, settings, 0)
    for draw in range(1, settings.draw_count):
        more = _under_draw(sections, readings, weather, settings, draw)
        found = jax.tree.map(np.add, found, more)
    return jax.tree.map(lambda total: total / settings.draw_count, found)


def _under_draw(
    sections: Sequence[SectionState],
    readings: Signals,
    weather: Weather,
    settings: RunSettings,
    draw: int,
) -> list[Findings]:
    clock, members = settings.clock, []
    for section in sections:
        state, circuit = section.diagnoses[draw], section.circuit(settings, draw)
        rain, warmth = weather[section.area].T
        water = soak_from(circuit.healthy, state.water_mm, rain, clock.step_days)
        doubt = rain_doubt(circuit.healthy, state.rain_doubt, rain, clock.step_days)
        state.water_mm, state.rain_doubt = float(water[-1]), float(doubt[-1])
        days = clock.days(state.now + np.arange(len(readings)))
        members.append(
            GroupMember(
                track=section.track,
                area=section.area,
                threshold=section.threshold,
                circuit=circuit,
                inputs=model_inputs(circuit.healthy, water, days, warmth),
                rain_doubt=doubt,
                state=state,
            )
        )
    library = settings.library_of(draw)
    return advance_group(members, readings, clock, library, settings.filter, settings.precision)


def _by_thesis(
    sections: Sequence[SectionState], readings: Signals, weather: Weather, settings: RunSettings
) -> list[Findings]:
    members = []
    for section in sections:
        assert section.identified is not None
        assert section.thesis is not None
        days = settings.clock.days(section.thesis.now + np.arange(len(readings)))
        rain = weather[section.area][:, RAIN]
        rain = np.where(np.isnan(rain), section.identified.usual_rain, rain)
        members.append(
            thesis.ThesisMember(
                track=section.track,
                area=section.area,
                threshold=section.threshold,
                identified=section.identified,
                inputs=thesis.model_inputs(rain, days),
                state=section.thesis,
            )
        )
    # The thesis allows one fault at a time, so a fault that is there is the main finding.
    return [
        Findings(probs=each.probs, presence=each.probs, intensity=each.loss)
        for each in thesis.advance(members, readings)
    ]
