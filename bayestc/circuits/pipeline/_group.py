"""Advancing the watched sections of a few areas over a stretch of steps."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from bayestc.circuits.data._batches import lane_count
from bayestc.circuits.data._neighbours import neighbour_table
from bayestc.circuits.diagnosis import _track
from bayestc.circuits.diagnosis._bins import Bins
from bayestc.circuits.diagnosis._diagnose import make_rules
from bayestc.circuits.diagnosis._record import record
from bayestc.circuits.model._healthy import Healthy
from bayestc.circuits.model._library import FaultLibrary
from bayestc.circuits.model._modes import switching_model
from bayestc.circuits.pipeline._section import (
    Section,
    Setting,
    Verdict,
    Watch,
    background,
    central,
    inputs,
    soaked,
    with_seasons,
)
from bayestc.statespace import SwitchingModel
from bayestc.statespace import _kernel as kernel
from bayestc.statespace._batch import BLOCK

# The most steps in one call of the compiled filter.
STRETCH = 2048
_PATIENCE_DAYS = 10.0


def new_watch(p: Healthy, level: float, threshold: float, bins: Bins, setting: Setting) -> Watch:
    """Return the watch of a section that is taken to be healthy."""
    model = _models([p] * BLOCK, np.full(BLOCK, level - threshold), setting)
    prior = jax.tree.map(lambda lanes: np.moveaxis(np.asarray(lanes)[0], 0, -1), kernel.init(model))
    flags: Any = np.zeros(3, bool)
    carry: Any = prior, *flags, np.float64(level), *np.zeros(3, np.int64)
    return Watch(level, _track.Carry(*carry), prior.mean[:, 0], prior.cov[:, :, 0], bins)


def advance(
    sections: Sequence[Section],
    currents: Float[np.ndarray, "time section"],
    rain: Float[np.ndarray, "time section"],
    first_step: int,
    setting: Setting,
) -> list[Verdict]:
    """Update the sections' watches with up to `STRETCH` steps, and return their diagnoses."""
    clock, library = setting.clock, setting.library
    watches = [section.watch for section in sections if section.watch]
    params = [central(section.draws) for section in sections if section.draws]
    level = np.array([watch.level for watch in watches])
    margin = level - [section.threshold for section in sections]
    steps, count = currents.shape
    # Spare lanes copy the first section, and get no readings.
    lanes = np.r_[np.arange(count), np.zeros(lane_count(count) - count, int)]
    places = pd.DataFrame(
        {"track": [s.track for s in sections], "area": [s.area for s in sections]}
    )

    y, u = np.full((STRETCH, len(lanes)), np.nan), np.zeros((STRETCH, 3, len(lanes)))
    y[:steps, :count] = currents
    days = clock.days(first_step + np.arange(steps))
    for i, (section, p) in enumerate(zip(sections, params, strict=True)):
        water = soaked(p, section.water, rain[:, i], clock.step_days)
        u[:steps, :, i], section.water = inputs(p, water, days), float(water[-1])

    group = _track.Group(
        _models([params[i] for i in lanes], margin[lanes], setting),
        make_rules(library, clock.step_days),
        neighbour_table(places)[..., lanes],
        level[lanes],
        margin[lanes],
        clock.steps_in(_PATIENCE_DAYS),
    )
    carry = jax.tree.map(lambda *one: np.stack(one, -1), *(watches[i].carry for i in lanes))
    structure = kernel.find_structure(group.model)
    arguments = jax.device_get((group, carry, y, u, steps))
    with jax.enable_x64(setting.precision == "float64"):
        result = jax.tree.map(_widened, _track.run(structure, setting.filter, *arguments))

    verdicts = []
    for i, (section, watch, p) in enumerate(zip(sections, watches, params, strict=True)):
        watch.carry, (watch.mean, watch.cov), trace = jax.tree.map(
            lambda values, lane=i: values[..., lane].copy(), result
        )
        verdicts.append(
            record(
                watch,
                Verdict(*(rows[:steps] for rows in trace.diagnosis)),
                trace.residual[:steps] / margin[i],
                currents[:, i],
                section.threshold,
                background(p, margin[i], setting),
                setting,
            )
        )
    return verdicts


def _widened(array: Array) -> np.ndarray:
    """Return an array as the state holds it, whichever precision it was computed in."""
    return np.asarray(array, {"f": np.float64, "i": np.int64}.get(array.dtype.kind))


def _models(
    params: Sequence[Healthy], margin: Float[np.ndarray, "lane"], setting: Setting
) -> SwitchingModel:
    widened = [with_seasons(p, m, setting.library) for p, m in zip(params, margin, strict=True)]
    stacked = jax.tree.map(lambda *one: np.stack(one), *widened)
    return _build(stacked, margin, setting.library, setting.clock.step_days)


@functools.partial(jax.jit, static_argnums=(2, 3))
def _build(
    params: Healthy, margin: Float[Array, "lane"], library: FaultLibrary, step_days: float
) -> SwitchingModel:
    build = functools.partial(switching_model, library=library, step_days=step_days)
    return jax.vmap(build)(params, margin)
