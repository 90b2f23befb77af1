"""The steps from each format version of `state.npz` to the next.

Each takes and returns values by their stored keys, which no renaming in Python touches.
"""

import dataclasses

import jax
import numpy as np

from bayestc.circuits._constants import MOST_REMEMBERED_LOSS
from bayestc.circuits.data import DISCARDED, NO_SPANS, TrainRecord
from bayestc.circuits.diagnosis import (
    CHANNEL_COUNT,
    COUNT_CHANNELS,
    RESIDUAL_CHANNELS,
    STEP_CHANNEL,
    STRAY_CHANNEL,
    TIME_CHANNEL,
    BinnedPast,
    ClassifierState,
    DiagnosisState,
    Loss,
    WeighingSchedule,
    mark_steps,
    start_diagnosis,
)
from bayestc.circuits.model import (
    CREEPING,
    GRADUAL,
    LOSS_STATE,
    MODES,
    OBJECT,
    OWN_DRIFT,
    STEADY,
    STEP_STATE,
    WEATHER,
    WETNESS,
    FaultLibrary,
    to_size,
)
from bayestc.circuits.pipeline.state._state import RunSettings, SectionState
from bayestc.circuits.pipeline.state._stored_keys import CLOCK_KEYS, DIAGNOSIS_KEYS, SECTION_KEYS
from bayestc.monitoring import Contents, Stored

# The keys of a diagnosis that mean the same in versions 2 and 3.
_KEPT = (
    "bursts",
    "last_read",
    "last_current",
    "failed",
    "last_trouble",
    "roughness",
    "last_residual",
)
_UNDIAGNOSED: Stored = {"diagnoses": [], "identified": None, "thesis": None}


def _to_version_2(contents: Contents) -> Contents:
    """Version 1 does not name its filter, which is the IMM."""
    return dataclasses.replace(contents, header=contents.header | {"filter": "imm"})


def _to_version_3(contents: Contents) -> Contents:
    """Version 2 knows no temperature, and its model has one intensity and one rate."""
    header = contents.header
    settings = RunSettings(
        clock=CLOCK_KEYS.from_stored(header["clock"]),
        library=FaultLibrary._parse(header["faults"], str(contents.path)),
        learning_steps=0,
        seed=header["seed"],
    )
    with jax.enable_x64(True):
        sections = [_section(old, settings) for old in contents.groups["sections"]]
    weather = [_weather(old) for old in contents.groups["gauges"]]
    return dataclasses.replace(contents, groups={"sections": sections, "gauges": weather})


def _to_version_4(contents: Contents) -> Contents:
    """Version 3 has one diagnosis a section, by the default method at the posterior's medians."""
    sections = [
        old
        | _UNDIAGNOSED
        | {"diagnoses": [old["watch"] | {"water": old["water"]}] if old["watch"] else []}
        for old in contents.groups["sections"]
    ]
    return dataclasses.replace(
        contents,
        header=contents.header | {"draws": 1, "fault_draws": [], "method": "default"},
        groups=contents.groups | {"sections": sections},
    )


def _to_version_5(contents: Contents) -> Contents:
    """Version 4 takes no step again, has no record of trains, and takes missing rain for dry."""
    header, groups = contents.header, contents.groups
    return dataclasses.replace(
        contents,
        header=header | {"settled": header["now"], "stalled_ms": 0},
        groups={
            "sections": [_with_nothing_pending(old) for old in groups["sections"]],
            "gauges": [old | {"writes_zeros": False} for old in groups["gauges"]],
        },
    )


MIGRATIONS = (_to_version_2, _to_version_3, _to_version_4, _to_version_5)


def _with_nothing_pending(old: Stored) -> Stored:
    sampling = {
        "tail": old["tail"],
        "excluded": NO_SPANS,
        "trains": TrainRecord()._asdict(),
        "discarded_steps": old["dead_steps"],
        "cause": (len(DISCARDED) - 1) * bool(old["dead_steps"]),
    }
    return old | {
        "diagnoses": [each | {"rain_doubt": 0.0} for each in old["diagnoses"]],
        "fit": None,
        "sampling": sampling,
        "pending_repairs": np.zeros(0, np.int64),
        "pending_passages": np.zeros((0, 3)),
    }


def _weather(old: Stored) -> Stored:
    return old | {
        "warmth": np.zeros(len(old["past"])),
        "celsius": {"times": np.empty(0, np.int64), "values": np.empty(0)},
        "usual_celsius": np.nan,
    }


def _section(old: Stored, settings: RunSettings) -> Stored:
    # The added column is that of the state `unexplained_loss`.
    weights = np.pad(old["trail"]["weights"], ((0, 0), (0, 1)))
    new = old | {"trail": old["trail"] | {"weights": weights}, "watch": None, "dead_steps": 0}
    if old["draws"]:
        new["draws"] = old["draws"] | {"warmth_gain": 0 * old["draws"]["rain_gain"]}
    if old["watch"]:
        section = SECTION_KEYS.from_stored(_with_nothing_pending(new | _UNDIAGNOSED))
        diagnosis = _diagnosis(section, old["watch"], settings)
        kept = {key: old["watch"][key] for key in _KEPT}
        new["watch"] = DIAGNOSIS_KEYS.to_stored(diagnosis) | kept
    return new


def _diagnosis(section: SectionState, old: Stored, settings: RunSettings) -> DiagnosisState:
    """Return a diagnosis that goes on with the loss, the binned past and the name of a fault."""
    bins, verdict = old["bins"], old["verdict"]
    now, margin = int(bins["edges"][-1]), old["level"] - section.threshold
    circuit = section.circuit(settings, level=old["level"])
    new = start_diagnosis(circuit, settings.library, old["level"], now)
    abrupt, names = verdict["probs"][OBJECT], verdict["probs"][GRADUAL]
    step = old["mean"][LOSS_STATE] * (abrupt > 0.5)

    # The first seven states are the same, except that a step has one of its own.
    mean, cov = np.pad(old["mean"], (0, 2)), np.pad(old["cov"], (0, 2))
    mean[[LOSS_STATE, STEP_STATE]] += -step, step
    growing = CREEPING if names.sum() > 0.5 else STEADY
    prior = new.filter.prior._replace(
        log_prob=np.where(np.arange(len(MODES)) == growing, 0, -np.inf),
        mean=np.repeat(mean[..., None], len(MODES), -1),
        cov=np.repeat(cov[..., None], len(MODES), -1),
    )

    counts, sums = bins["counts"], bins["sums"]
    lost = -sums[:, 0] / np.maximum(counts[:, 0], 1)
    before = np.flatnonzero((counts[:, 0] > 0) & (lost < verdict["intensity"] / 2))
    began = bins["edges"][before[-1] + 1 if len(before) else 0]
    rows = np.zeros((len(counts), CHANNEL_COUNT))
    rows[:, COUNT_CHANNELS], rows[:, RESIDUAL_CHANNELS] = counts, sums
    rows[:, TIME_CHANNEL] = bins["moments"][:, 0] - now * counts[:, 0]
    rows[:, STEP_CHANNEL] = step * counts[:, 0] * (bins["edges"][:-1] >= began)
    # The neighbours on the track were kept while they shared a fault, so they are no reference.
    same, other = (sums[:, 1:] / np.maximum(counts[:, 1:], 1)).T
    rows[:, STRAY_CHANNEL] = (other - same) * counts[:, 1] * (counts[:, 2] > 0)
    past = BinnedPast(now, (bins["edges"][:-1] >= mark_steps(now)[..., None]) @ rows)

    own = old["mean"][LOSS_STATE] - old["mean"][OWN_DRIFT] / margin
    loss = Loss(
        own=own,
        common=-(old["mean"][WETNESS] + old["mean"][WEATHER]) / margin,
        filter_step=step,
        step=step,
        step_age_days=(now - began) * settings.clock.step_days * (step > 0),
        first_step=step,
        settled_step=step,
        smoothed=own - step,
        worst=min(own - step, MOST_REMEMBERED_LOSS),
        limit=settings.library.detection.max_drift,
        gradual_chance=names.sum(),
        object_chance=abrupt,
    )
    trend, curvature = new.filter.signature_sums.trend.copy(), margin / section.threshold
    trend[0, -1] = to_size(own, curvature) - to_size(step, curvature)
    signature_sums = new.filter.signature_sums._replace(trend=trend, fast=np.array([own, 0]))
    classifier = ClassifierState(past)
    if names.sum() > 0.5:
        schedule = WeighingSchedule(first=began, last=now, loss=own, named=True)
        classifier = ClassifierState(
            past=past,
            schedule=schedule,
            names=np.r_[names / names.sum(), 0],
            onset=2.0 * began - now,
        )
    filter_state = new.filter._replace(prior=prior, loss=loss, signature_sums=signature_sums)
    return DiagnosisState(level=old["level"], filter=filter_state, classifier=classifier)
