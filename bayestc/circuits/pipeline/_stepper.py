"""Taking a group of areas through a range of steps: sample, learn and diagnose."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from bayestc.circuits._constants import WEATHER_MEMORY_DAYS
from bayestc.circuits.data import Readings, WeatherMemory, sample_sections, sample_weather
from bayestc.circuits.diagnosis import STRETCH_STEPS, Findings, apply_floor
from bayestc.circuits.model import HEALTHY
from bayestc.circuits.pipeline._learning import Learner
from bayestc.circuits.pipeline._stretch import diagnose_stretch
from bayestc.circuits.pipeline.state import RunSettings, SectionState
from bayestc.runtime import unwatched


class GroupStepper:
    """Whole areas on their way through new steps. It updates the sections that it is given.

    Attributes:
        now: The count of steps taken so far.
        currents, new_weather: The readings on all the new steps.
        left_out: The counts of each section's unused readings from step `first_new` on, by cause.
        past_weather: Each area's rain and warmth up to `now`.
        findings: By section and new step. They are NaN where a section has none, or none yet.
    """

    def __init__(
        self,
        *,
        places: pd.DataFrame,
        sections: list[SectionState],
        readings: Readings,
        steps: range,
        settings: RunSettings,
        learner: Learner,
        weather: Mapping[str, WeatherMemory],
        first_new: int = 0,
        on_steps: Callable[[float], None] = unwatched,
    ) -> None:
        self.sections, self.now = sections, steps.start
        self._places, self._first_step, self._settings = places, steps.start, settings
        self._learner, self._on_steps = learner, on_steps

        sampled = sample_sections(
            places,
            readings.currents,
            settings.clock,
            steps,
            settings.learning_steps,
            before=[section.sampling for section in sections],
            learnt=[section.has_parameters for section in sections],
            first_new=first_new,
        )
        self.currents, self.left_out = sampled.currents, sampled.left_out
        for section, after in zip(sections, sampled.states, strict=True):
            section.sampling = after
        self.new_weather, self._memory = sample_weather(
            places, readings, settings.clock, steps, weather
        )
        self.past_weather = {area: memory.past for area, memory in self._memory.items()}
        shapes = ((len(sections), len(steps), *np.shape(one)) for one in Findings())
        self.findings = Findings(*(np.full(shape, np.nan, np.float32) for shape in shapes))

    def advance_to(self, stop: int) -> None:
        """Diagnose the sections up to a step count, and learn each new one when its time comes."""
        while self.now < stop:
            learning_ends = [s.learning_end_step for s in self.sections if not s.followed]
            steps = min(stop, self.now + STRETCH_STEPS, *learning_ends) - self.now
            self._take_steps(steps)
            self._learn_due()
            self._on_steps(len(self.sections) * steps)

    def weather_memory(self) -> dict[str, WeatherMemory]:
        """Return what the next run needs of each area's weather, once all steps are taken."""
        return {area: own.with_past(self.past_weather[area]) for area, own in self._memory.items()}

    def _take_steps(self, steps: int) -> None:
        """Take steps within which no section is learnt."""
        settings, first = self._settings, self.now - self._first_step
        part = slice(first, first + steps)
        currents = self.currents[part]
        weather = {area: rows[part] for area, rows in self.new_weather.items()}

        found = {i: Findings() for i, section in enumerate(self.sections) if section.just_repaired}
        if diagnosed := [i for i, section in enumerate(self.sections) if section.followed]:
            sections = [self.sections[i] for i in diagnosed]
            findings = diagnose_stretch(sections, currents[:, None, diagnosed], weather, settings)
            found |= zip(diagnosed, findings, strict=True)
        floor = settings.probability_floor
        for i, own in found.items():
            self.findings.probs[i, part] = apply_floor(own.probs, floor)
            self.findings.presence[i, part] = own.presence
            self.findings.intensity[i, part] = own.intensity

        # A section is learnt against its neighbours' readings, from the times when they were sound.
        learning = {section.area for section in self.sections if not section.followed}
        for i, section in enumerate(self.sections):
            sound = np.where(self.findings.probs[i, part, HEALTHY] < 0.5, np.nan, currents[:, i])
            kept = np.r_[section.recent_currents, sound][-settings.learning_steps :]
            section.recent_currents = kept if section.area in learning else np.zeros(0)
        memory = max(settings.clock.steps_in(WEATHER_MEMORY_DAYS), settings.learning_steps)
        for area, rows in weather.items():
            self.past_weather[area] = np.vstack([self.past_weather[area], rows])[-memory:]
        self.now += steps

    def _learn_due(self) -> None:
        due = self._learner.learn_due(self._places, self.sections, self.past_weather, self.now)
        # The filter goes over the learning period too, so a fault that began in it is under way.
        for steps, learnt in due.items():
            sections = [each.section for each in learnt]
            readings = np.stack([each.readings for each in learnt], -1)
            for first in range(0, steps, STRETCH_STEPS):
                part = slice(first, first + STRETCH_STEPS)
                weather = {area: rows[-steps:][part] for area, rows in self.past_weather.items()}
                diagnose_stretch(sections, readings[part], weather, self._settings)
