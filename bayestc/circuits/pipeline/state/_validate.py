"""What every saved state has to satisfy beyond its types, or it is damaged."""

import math

import jax
import numpy as np
import pandas as pd

from bayestc.circuits._constants import KEPT_DRAWS
from bayestc.circuits.data import DAY_MS, DISCARDED, TrainRecord
from bayestc.circuits.diagnosis import BinnedPast, ClassifierState, DiagnosisState
from bayestc.circuits.model import ALL_STATES, MODES
from bayestc.circuits.pipeline.state._state import MonitorState, SectionState

_LATEST_MS = pd.Timestamp.max.value // 10**6


def validate(state: MonitorState) -> None:
    """Raise a `ValueError` that names the first part which no run could have written."""
    clock = state.clock
    if clock is None or clock.step <= 0 or clock.slack < 0:
        raise ValueError("its clock has no step")
    if max(map(abs, clock)) >= 2**63 or abs(clock.origin) + state.now * clock.step > _LATEST_MS:
        raise ValueError("its clock is beyond any date")
    _require(
        "its",
        steps=0 <= state.settled <= state.now and 0 <= state.stalled_ms <= _LATEST_MS,
        learning_days=0 < state.learning_days * DAY_MS < _LATEST_MS,
        hold_minutes=math.isfinite(state.hold_minutes),
        draws=1 <= state.draw_count <= KEPT_DRAWS
        and len(state.library_draws) in (0, state.draw_count),
    )
    for section in state.sections.values():
        _validate_section(section, state)


def _validate_section(section: SectionState, state: MonitorState) -> None:
    sampling, draws, summary = section.sampling, section.draws, section.plot_summary
    _require(
        f"section {section.name!r}: its",
        threshold=0 < section.threshold < math.inf,
        method=not (section.diagnoses if state.method == "thesis" else section.thesis),
        parameters=section.has_parameters or not section.followed,
        draws=draws is None
        or {np.shape(values)[:1] for values in draws} == {draws.rain_gain.shape},
        diagnoses=len(section.diagnoses) in (0, state.draw_count)
        and all(map(_has_the_models_shapes, section.diagnoses)),
        sampling=0 <= sampling.cause < len(DISCARDED)
        and np.shape(sampling.trains.usual) == TrainRecord().usual.shape,
        summary=summary.weights.shape[1:] == (len(ALL_STATES),),
    )


def _has_the_models_shapes(diagnosis: DiagnosisState) -> bool:
    log_prob, mean, cov = map(np.shape, diagnosis.filter.prior)
    found, expected = (
        list(map(np.shape, jax.tree.leaves(classifier)))
        for classifier in (diagnosis.classifier, ClassifierState(BinnedPast(0)))
    )
    return found == expected and log_prob == mean[1:] == (len(MODES),) and cov == (mean[0], *mean)


def _require(whose: str, **holds: bool) -> None:
    for part, sound in holds.items():
        if not sound:
            raise ValueError(f"{whose} {part} cannot be right")
