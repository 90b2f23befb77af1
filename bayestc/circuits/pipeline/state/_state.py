"""All that the monitor remembers from one run to the next, and the settings of a run."""

import dataclasses
from collections.abc import Sequence
from typing import Literal, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from bayestc.circuits.data import Clock, SamplingState, WeatherMemory
from bayestc.circuits.diagnosis import (
    ContaminationState,
    DiagnosisState,
    FilterKind,
    Findings,
    Precision,
)
from bayestc.circuits.model import (
    Circuit,
    FaultLibrary,
    HealthyParameters,
    make_circuit,
    posterior_medians,
)
from bayestc.circuits.pipeline.state._plot_summary import PlotSummary
from bayestc.circuits.thesis import Identified, ThesisDiagnosis

Method = Literal["default", "thesis"]

_make_circuit = jax.jit(make_circuit)


class RunSettings(NamedTuple):
    """What all sections share in one run.

    Attributes:
        precision: That of the filter and the forecasts.
        draw_count: The posterior draws under which each section is followed. 1 is the medians.
        library_draws: A fault library for each of those draws, or none if they share `library`.
        method: The thesis' has no use for the library, the filter's kind or the draws.
    """

    clock: Clock
    library: FaultLibrary
    learning_steps: int
    seed: int
    precision: Precision = "float64"
    filter: FilterKind = "imm"
    draw_count: int = 1
    library_draws: tuple[FaultLibrary, ...] = ()
    method: Method = "default"

    @property
    def probability_floor(self) -> float:
        """The least probability that is reported. The thesis has none."""
        return 0.0 if self.method == "thesis" else self.library.detection.probability_floor

    def library_of(self, draw: int) -> FaultLibrary:
        """Return the fault library that goes with a draw."""
        drawn = self.draw_count > 1 and self.library_draws
        return self.library_draws[draw] if drawn else self.library


class Fit(NamedTuple):
    """A section's parameters, and what they were fitted to.

    Attributes:
        digest: That of its learning period's data, or "" if they came from the user's posterior.
    """

    draws: HealthyParameters
    digest: str
    converged: bool = True


@dataclasses.dataclass(kw_only=True)
class SectionState:
    """One section. It is learnt from its readings first, and has `diagnoses` from then on.

    Attributes:
        learning_end_step: The step count at which it is to be learnt, if it has no diagnosis.
        learning_problem: Why it could not be learnt, or why what was learnt is not to be trusted.
        draws: Posterior draws of its parameters, kept across repairs.
        diagnoses: One for each draw under which it is followed.
        identified, thesis: What the thesis' method has in place of those two.
        references: Whether it had a neighbour on its track, one on another, and rain to learn from.
        last_fit: Its parameters, if they were fitted in the days that are taken again.
        sampling: The end of its raw log, and what its trains have been like.
        recent_currents: Its last steps, kept only while a section of its area is learning.
        plot_summary: Its past, for the report.
        reported_state: The state in its last status.
        repair_step: The step count at its last repair.
        contamination: What its currents under trains have shown, if they were ever given.
        pending_repairs, pending_passages: The step counts of its repairs, and the time and the two
            log currents of its trains, in the days that are taken again.
    """

    name: str
    track: str
    area: str
    threshold: float
    learning_end_step: int
    learning_problem: str = ""
    draws: HealthyParameters | None = None
    diagnoses: list[DiagnosisState] = dataclasses.field(default_factory=list)
    identified: Identified | None = None
    thesis: ThesisDiagnosis | None = None
    references: Bool[np.ndarray, "3"] = dataclasses.field(default_factory=lambda: np.ones(3, bool))
    last_fit: Fit | None = None
    sampling: SamplingState = dataclasses.field(default_factory=SamplingState)
    recent_currents: Float[np.ndarray, "time"] = dataclasses.field(
        default_factory=lambda: np.zeros(0)
    )
    plot_summary: PlotSummary = dataclasses.field(default_factory=PlotSummary)
    reported_state: str = ""
    repair_step: int = 0
    contamination: ContaminationState | None = None
    pending_repairs: Int[np.ndarray, "repair"] = dataclasses.field(
        default_factory=lambda: np.zeros(0, np.int64)
    )
    pending_passages: Float[np.ndarray, "passage 3"] = dataclasses.field(
        default_factory=lambda: np.zeros((0, 3))
    )

    @property
    def diagnosis(self) -> DiagnosisState | None:
        """The first of the default method's diagnoses, for what they all share, or None."""
        return self.diagnoses[0] if self.diagnoses else None

    @property
    def followed(self) -> Sequence[DiagnosisState | ThesisDiagnosis]:
        """Its diagnoses by either method. There are none while it is being learnt."""
        return [self.thesis] if self.thesis else self.diagnoses

    @property
    def has_parameters(self) -> bool:
        """Whether its healthy model has been learnt, by either method."""
        return self.draws is not None or self.identified is not None

    @property
    def level(self) -> float:
        """The healthy current, or NaN while it is being learnt."""
        return self.followed[0].level if self.followed else np.nan

    @property
    def just_repaired(self) -> bool:
        """Whether it counts as healthy without a diagnosis, while its new level is learnt."""
        return not self.followed and self.has_parameters and not self.learning_problem

    def parameters(self, settings: RunSettings, draw: int) -> HealthyParameters:
        """Return one of a learnt section's evenly spaced draws, or its medians if it has one."""
        assert self.draws is not None
        if settings.draw_count == 1:
            return posterior_medians(self.draws)
        row = round(draw * (len(self.draws.rain_gain) - 1) / (settings.draw_count - 1))
        return HealthyParameters(*(values[row] for values in self.draws))

    def circuit(self, settings: RunSettings, draw: int = 0, level: float | None = None) -> Circuit:
        """Return a learnt section as the model takes it, by default at its own level."""
        margin = (self.level if level is None else level) - self.threshold
        numbers = np.array([margin, self.threshold, settings.clock.step_days])
        p = self.parameters(settings, draw)
        return jax.device_get(_make_circuit(p, *numbers, settings.library_of(draw)))

    def findings_by_draw(self, clock: Clock) -> Findings:
        """Return its last findings, with the draws on a first axis. It must have a diagnosis."""
        found = [diagnosis.standing_findings(clock) for diagnosis in self.followed]
        return Findings(*map(np.stack, zip(*found, strict=True)))


@dataclasses.dataclass(frozen=True, kw_only=True)
class MonitorState:
    """Everything that one run hands to the next.

    Attributes:
        clock: The model's steps, or None before the first run.
        now: The count of steps taken so far.
        settled: The count at which `sections` and `weather` stand. The next run takes the steps
            after it again, from their pending readings and any that have come late.
        stalled_ms: When a run first brought nothing new, on the computer's clock, or 0 if the last
            run did bring something.
        weather: What is remembered of each area's.
        posterior_given: Whether a section was ever learnt from a posterior that the user gave.
        draw_count, library_draws, method: As in `RunSettings`.
    """

    library: FaultLibrary
    learning_days: float
    hold_minutes: float
    seed: int
    clock: Clock | None = None
    now: int = 0
    settled: int = 0
    stalled_ms: int = 0
    sections: dict[str, SectionState] = dataclasses.field(default_factory=dict)
    weather: dict[str, WeatherMemory] = dataclasses.field(default_factory=dict)
    posterior_given: bool = False
    filter: FilterKind = "imm"
    draw_count: int = 1
    library_draws: tuple[FaultLibrary, ...] = ()
    method: Method = "default"


def new_sections(places: pd.DataFrame, learning_end_step: int) -> dict[str, SectionState]:
    """Return a section that is still to be learnt for each row of a layout."""
    return {
        row.Index: SectionState(
            name=row.Index,
            track=row.track,
            area=row.area,
            threshold=row.threshold,
            learning_end_step=learning_end_step,
        )
        for row in places.itertuples()
    }
