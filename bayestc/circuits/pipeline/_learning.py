"""Learning sections within a run: at the end of their learning period, and again after a repair."""

import dataclasses
import hashlib
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from bayestc import InputError
from bayestc.circuits import thesis
from bayestc.circuits._constants import LEARNING_RETRY_SHARE, RELEARNING_DAYS, SAME_UNIT_FACTOR
from bayestc.circuits.data import RAIN, with_usual_rain
from bayestc.circuits.diagnosis import start_diagnosis
from bayestc.circuits.fitting import (
    Beliefs,
    LearningData,
    LearntParameters,
    Unlearnable,
    approximate,
    as_priors,
    fleet_beliefs,
    from_sound_level,
    given_parameters,
    laplace_draws,
    learning_data,
    learning_signals,
    make_window,
    posterior_tree,
    section_rng,
    why_not_healthy,
)
from bayestc.circuits.model import (
    HealthyParameters,
    input_matrix,
    model_inputs,
    posterior_medians,
    soak_from,
)
from bayestc.circuits.pipeline.state import Fit, RunSettings, SectionState
from bayestc.inference import Posterior
from bayestc.runtime import unwatched
from bayestc.tables import listed

_NOT_CONVERGED = "the fit to its learning period did not converge"


class LearntSection(NamedTuple):
    """A section whose diagnosis has just begun, with the readings that it was learnt from."""

    section: SectionState
    readings: Float[np.ndarray, "time signal"]


@dataclasses.dataclass(frozen=True)
class Learner:
    """Learns sections, by a Laplace fit unless their parameters are `given`.

    A section may instead be given a pooled fleet's beliefs, which become the priors of its fit.

    `on_learnt` is called with 1 for each section that gets its parameters.
    """

    settings: RunSettings
    given: Mapping[str, LearntParameters | Beliefs] = dataclasses.field(default_factory=dict)
    on_learnt: Callable[[float], None] = unwatched

    def repair(self, section: SectionState, now: int) -> None:
        """Return a section to healthy. One that was learnt badly is learnt again in full."""
        if section.learning_problem:
            section.draws = section.identified = None
        section.diagnoses, section.thesis, section.learning_problem = [], None, ""
        section.recent_currents = np.zeros(0)
        section.learning_end_step = now + self._window_steps(section)

    def learn_due(
        self,
        places: pd.DataFrame,
        sections: Sequence[SectionState],
        weather: Mapping[str, Float[np.ndarray, "past 2"]],
        now: int,
    ) -> dict[int, list[LearntSection]]:
        """Learn the sections whose time has come, and return them by the length of their window.

        Each one's diagnosis stands at the start of its window. One that cannot be learnt yet is
        given the reason and a later time.
        """
        due, learnt = defaultdict(list), defaultdict(list)
        for section in sections:
            if not section.followed and section.learning_end_step <= now:
                due[section.area, self._window_steps(section)].append(section.name)
        for (area, steps), names in due.items():
            members = [section for section in sections if section.area == area]
            recent = [np.r_[np.full(steps, np.nan), s.recent_currents][-steps:] for s in members]
            levels = np.array([section.level for section in members])
            window = make_window(places[places["area"] == area], np.column_stack(recent), levels)
            alone = bool(np.isnan(levels).all())
            for i, section in enumerate(members):
                if section.name not in names:
                    continue
                try:
                    level, signals = learning_signals(window, i)
                except Unlearnable as reason:
                    section.learning_problem = str(reason)
                    section.learning_end_step = now + max(int(steps * LEARNING_RETRY_SHARE), 1)
                    continue
                learnt[steps].append(
                    self._learn(
                        section, level, signals, weather[area], now, window.spikes[i], alone
                    )
                )
        return learnt

    def _window_steps(self, section: SectionState) -> int:
        if not section.has_parameters:
            return self.settings.learning_steps
        return min(self.settings.clock.steps_in(RELEARNING_DAYS), self.settings.learning_steps)

    def _learn(
        self,
        section: SectionState,
        level: float,
        signals: Float[np.ndarray, "time signal"],
        weather: Float[np.ndarray, "past 2"],
        now: int,
        spike_share: float,
        alone: bool,
    ) -> LearntSection:
        """Give a section its parameters and its level. It is `alone` if no neighbour has either."""
        clock, steps = self.settings.clock, len(signals)
        (rain, warmth), repaired = with_usual_rain(weather[-steps:]).T, section.has_parameters
        days = clock.days(np.arange(now - steps, now))
        section.learning_problem = ""
        if not repaired:
            if self.settings.method == "thesis":
                inputs, margin = thesis.model_inputs(rain, days), level - section.threshold
                section.identified, found = thesis.identify(
                    signals, inputs, margin, clock.step_days
                )
                section.learning_problem = "" if found else _NOT_CONVERGED
            else:
                data = learning_data(signals, rain, days, clock.step_days, warmth)
                section.last_fit = fit = self._fit(section, level, data)
                section.draws = fit.draws
                section.learning_problem = "" if fit.converged else _NOT_CONVERGED
            section.references = np.r_[(~np.isnan(signals[:, 1:])).any(0), rain.any()]
            self.on_learnt(1)

        explained = self._explained(section, weather, now)[-steps:]
        if not repaired:
            residual = (signals - explained) / (level - section.threshold)
            if problem := why_not_healthy(residual, spike_share):
                section.learning_problem = problem
            level, signals = from_sound_level(level, signals, section.threshold, steps)
        elif alone:
            # With no neighbour to say how unusual these few days were, the weather has to.
            shift = min(explained[:, 0].mean(), (level - section.threshold) / 2)
            level, signals = level - shift, signals + shift
        self._start(section, level, weather[:-steps, RAIN], now - steps)
        return LearntSection(section, signals + np.array([level, 0, 0]))

    def _explained(
        self, section: SectionState, weather: Float[np.ndarray, "past 2"], now: int
    ) -> Float[np.ndarray, "past signal"]:
        """Return what the weather and the time of day have added to a section's signals."""
        clock, (rain, warmth) = self.settings.clock, weather.T
        days = clock.days(np.arange(now - len(weather), now))
        if section.identified:
            rain = with_usual_rain(weather)[:, RAIN]
            return section.identified.explained(thesis.model_inputs(rain, days))
        assert section.draws is not None
        p = posterior_medians(section.draws)
        water = soak_from(p, 0.0, rain, clock.step_days)
        return model_inputs(p, water, days, warmth) @ np.asarray(input_matrix(p)).T

    def _start(
        self, section: SectionState, level: float, rain: Float[np.ndarray, "past"], first: int
    ) -> None:
        """Begin a section's diagnoses at step count `first`, after this rain."""
        if section.identified:
            section.thesis = thesis.start(section.identified, level, section.threshold, first)
            return
        for draw in range(self.settings.draw_count):
            circuit = section.circuit(self.settings, draw, level)
            before = soak_from(circuit.healthy, 0.0, rain, self.settings.clock.step_days)
            library, water_mm = self.settings.library_of(draw), float(np.r_[0, before][-1])
            section.diagnoses.append(start_diagnosis(circuit, library, level, first, water_mm))

    def _fit(self, section: SectionState, level: float, data: LearningData) -> Fit:
        """Return a section's parameters. A fit is only made again if late data has changed it."""
        digest = hashlib.sha256(np.c_[data.y, data.u].astype(np.float32).tobytes()).hexdigest()
        if section.last_fit and section.last_fit.digest in ("", digest):
            return section.last_fit
        given = self.given.get(section.name, {})
        if isinstance(given, LearntParameters):
            if not 1 / SAME_UNIT_FACTOR < given.level / level < SAME_UNIT_FACTOR:
                raise InputError(
                    f"the posterior of section {section.name!r} was learnt at a current of "
                    f"{given.level:.4g}, but the log has {level:.4g}; are they in the same unit?"
                )
            return Fit(draws=given.draws, digest="")
        data = data.with_priors(as_priors(given, level))
        guess = approximate(data)
        draws = laplace_draws(guess, data, section_rng(self.settings.seed, section.name))
        return Fit(draws=draws, digest="" if given else digest, converged=bool(guess.converged))


def parameters_to_use(
    posterior: Posterior, sections: Mapping[str, SectionState], notes: list[str]
) -> dict[str, LearntParameters | Beliefs]:
    """Return the parameters in a user's posterior, and note the sections that will not get them.

    If it was pooled, those get what its fleet says of a new section.
    """
    given, label, fleet = given_parameters(posterior), posterior.label, fleet_beliefs(posterior)
    if not fleet and not given.keys() & sections.keys():
        raise InputError(f"{label}: has {listed(list(given))}, and no section of the layout")
    fitted = {name for name, section in sections.items() if section.draws or section.last_fit}
    if absent := len(sections.keys() - fitted - given.keys()):
        instead = ", and borrow from its fleet" if fleet else " and get a Laplace fit"
        notes.append(f"{absent} sections are not in the posterior{instead}")
    if kept := len(fitted & given.keys()):
        notes.append(f"{kept} sections of the posterior keep the parameters in the saved state")
    return {**dict.fromkeys(sections if fleet else (), fleet), **given}


def learnt_posterior(learnt: Mapping[str, LearntParameters]) -> xr.DataTree | None:
    """Return the sections' draws as a posterior of one chain."""
    draws = {
        name: HealthyParameters(*(values[None] for values in each.draws))
        for name, each in learnt.items()
    }
    levels = {name: each.level for name, each in learnt.items()}
    return posterior_tree(draws, levels, "laplace") if draws else None
