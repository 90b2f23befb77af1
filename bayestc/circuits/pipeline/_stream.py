"""Taking a few areas through new steps: learning, filtering, repairs and forecasts, in order."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayestc._errors import InputError
from bayestc.circuits.diagnosis._bins import empty_bins, extend
from bayestc.circuits.diagnosis._diagnose import apply_floor
from bayestc.circuits.fitting import _learn
from bayestc.circuits.fitting._identify import learning_data
from bayestc.circuits.forecast._futures import RAIN_MEMORY_DAYS
from bayestc.circuits.model._healthy import Healthy, input_matrix
from bayestc.circuits.model._library import HEALTHY
from bayestc.circuits.pipeline._group import STRETCH, advance, new_watch
from bayestc.circuits.pipeline._section import Section, Setting, Verdict, central, inputs, soaked

# After a repair only the level is learnt again, against the neighbours, which takes this long.
RELEARNING_DAYS = 3.0
# A given posterior is refused if the level that it was learnt at is off by more than this factor.
_SAME_UNIT = 1.5


class Given(NamedTuple):
    """A section's parameters from an earlier fit."""

    draws: Healthy
    level: float


@dataclasses.dataclass
class Stream:
    """Whole areas at step count `now`. `rain` holds each area's past steps."""

    sections: list[Section]
    rain: dict[str, Float[np.ndarray, "past"]]
    now: int
    setting: Setting
    given: Mapping[str, Given]
    tick: Callable[[float], None]
    learnt: Callable[[float], None]

    def run(
        self,
        currents: Float[np.ndarray, "time section"],
        rain: Mapping[str, Float[np.ndarray, "time"]],
    ) -> tuple[Float[np.ndarray, "section time state"], Float[np.ndarray, "section time"]]:
        """Take in new steps, and return probabilities and intensities, NaN where there are none."""
        steps, count = currents.shape
        probs = np.full((count, steps, len(Verdict().probs)), np.nan, np.float32)
        intensity = np.full((count, steps), np.nan, np.float32)
        done = 0
        while done < steps:
            waits = [s.due - self.now for s in self.sections if s.watch is None]
            part = slice(done, done + min(steps - done, STRETCH, *waits))
            falls = {area: values[part] for area, values in rain.items()}
            self._stretch(currents[part], falls, probs[:, part], intensity[:, part])
            self._learn_due()
            self.tick(count * (part.stop - done))
            done = part.stop
        return probs, intensity

    def repair(self, section: Section) -> None:
        """Return a section to healthy. One that was learnt badly is learnt again in full."""
        if section.doubt:
            section.draws = None
        section.watch, section.doubt, section.recent = None, "", np.zeros(0)
        section.due = self.now + self._window_steps(section)

    def _window_steps(self, section: Section) -> int:
        if section.draws is None:
            return self.setting.learning_steps
        return min(self.setting.clock.steps_in(RELEARNING_DAYS), self.setting.learning_steps)

    def _stretch(
        self,
        currents: Float[np.ndarray, "time section"],
        rain: Mapping[str, Float[np.ndarray, "time"]],
        probs: Float[np.ndarray, "section time state"],
        intensity: Float[np.ndarray, "section time"],
    ) -> None:
        floor = self.setting.library.detection.probability_floor
        watched = [i for i, section in enumerate(self.sections) if section.watch]
        if watched:
            sections = [self.sections[i] for i in watched]
            falls = np.column_stack([rain[section.area] for section in sections])
            found = advance(sections, currents[:, watched], falls, self.now, self.setting)
            for i, verdict in zip(watched, found, strict=True):
                probs[i], intensity[i] = apply_floor(verdict.probs, floor), verdict.intensity

        learning = {section.area for section in self.sections if section.watch is None}
        for i, section in enumerate(self.sections):
            if section.watch is None and section.draws is not None and not section.doubt:
                probs[i], intensity[i] = apply_floor(Verdict().probs, floor), 0
            sound = np.where(probs[i, :, HEALTHY] < 0.5, np.nan, currents[:, i])
            kept = np.r_[section.recent, sound][-self.setting.learning_steps :]
            section.recent = kept if section.area in learning else np.zeros(0)
        memory = max(self.setting.clock.steps_in(RAIN_MEMORY_DAYS), self.setting.learning_steps)
        for area, values in rain.items():
            self.rain[area] = np.r_[self.rain[area], values][-memory:]
        self.now += len(currents)

    def _learn_due(self) -> None:
        due = defaultdict(list)
        for section in self.sections:
            if section.watch is None and section.due <= self.now:
                due[section.area, self._window_steps(section)].append(section.name)
        for (area, steps), names in due.items():
            members = [section for section in self.sections if section.area == area]
            recent = [np.r_[np.full(steps, np.nan), s.recent][-steps:] for s in members]
            window = _learn.make_window(members, np.column_stack(recent))
            # All signals first, so that no section sees another as watched already.
            ready = {}
            for i, section in enumerate(members):
                try:
                    if section.name in names:
                        ready[i] = _learn.learning_signals(window, i)
                except _learn.Unlearnable as reason:
                    section.doubt, section.due = str(reason), self.now + max(steps // 4, 1)
            alone = not any(section.watch for section in members)
            for i, (level, signals) in ready.items():
                self._start_watch(members[i], level, signals, window.spikes[i], alone)

    def _start_watch(
        self,
        section: Section,
        level: float,
        signals: Float[np.ndarray, "time signal"],
        spikes: float,
        alone: bool,
    ) -> None:
        clock, steps, rain = self.setting.clock, len(signals), self.rain[section.area]
        days, repaired = (
            clock.days(np.arange(self.now - steps, self.now)),
            section.draws is not None,
        )
        section.doubt = ""
        if section.draws is None:
            section.draws = self._identify(section, level, signals, rain[-steps:], days)
            section.references = np.r_[(~np.isnan(signals[:, 1:])).any(0), rain[-steps:].any()]
            self.learnt(1)

        p = central(section.draws)
        water = soaked(p, 0.0, rain, clock.step_days)[-steps:]
        explained = inputs(p, water, days) @ np.asarray(input_matrix(p)).T
        # With no neighbour to say how unusual these few days were, the rain has to.
        shift = explained[:, 0].mean() if repaired and alone else 0.0
        shift = min(shift, (level - section.threshold) / 2)
        level, section.water = level - shift, float(water[-1])
        residual = (signals + shift - explained) / (level - section.threshold)
        if not repaired:
            section.doubt = _learn.doubt_learning(residual, spikes) or section.doubt
        bins = extend(empty_bins(self.now - steps), residual, clock.step_days)
        section.watch = new_watch(p, level, section.threshold, bins, self.setting)
        read = np.flatnonzero(~np.isnan(signals[:, 0]))[-1]
        section.watch.last_read = int(self.now - steps + read)
        section.watch.last_current = float(signals[read, 0] + level + shift)

    def _identify(
        self,
        section: Section,
        level: float,
        signals: Float[np.ndarray, "time signal"],
        rain: Float[np.ndarray, "time"],
        days: Float[np.ndarray, "time"],
    ) -> Healthy:
        if given := self.given.get(section.name):
            if not 1 / _SAME_UNIT < given.level / level < _SAME_UNIT:
                raise InputError(
                    f"the posterior of section {section.name!r} was learnt at a current of "
                    f"{given.level:.4g}, but the log has {level:.4g}; are they in the same unit?"
                )
            return given.draws
        data = learning_data(signals, rain, days, self.setting.clock.step_days)
        guess = _learn.approximate(data)
        if not guess.converged:
            section.doubt = "the fit to its learning period did not converge"
        return _learn.laplace_draws(
            guess, data, _learn.section_rng(self.setting.seed, section.name)
        )
