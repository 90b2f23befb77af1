"""All that the monitor remembers of one section."""

import dataclasses
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float
from scipy.signal import lfilter

from bayestc.circuits.data._clock import Clock
from bayestc.circuits.data._sample import Tail
from bayestc.circuits.diagnosis._bins import Bins
from bayestc.circuits.diagnosis._track import Carry, Filter
from bayestc.circuits.model._curves import Background
from bayestc.circuits.model._healthy import (
    Healthy,
    daily_cycle,
    healthy_model,
    state_days,
    state_sd,
    wetness,
)
from bayestc.circuits.model._library import HEALTHY, STATES, FaultLibrary
from bayestc.circuits.pipeline._trail import Trail

Precision = Literal["float64", "float32"]

NEVER = -1
# The memory of the seasons, which a learning period is too short to measure.
SEASON_DAYS = 90.0
# A current that is restless anyway may swing this many times as far with the seasons.
_SEASON_ROOM = 1.25


class Setting(NamedTuple):
    """What all sections of a monitor share. `precision` is that of the filter and the forecasts."""

    clock: Clock
    library: FaultLibrary
    learning_steps: int
    seed: int
    precision: Precision = "float64"
    filter: Filter = "imm"


class Shunting(NamedTuple):
    """The log currents (own, rest of the path) of the passages that a section learnt from, the
    time of the last passage, and the probability of rail contamination after it."""

    learnt: Float[np.ndarray, "passage 2"] = np.zeros((0, 2))
    last_ms: int = -1
    probability: float = 0.0


class Verdict(NamedTuple):
    """The diagnosis at one step or many, before the floor. The fields are those of `Diagnosis`."""

    probs: Float[np.ndarray, "*time state"] = np.eye(len(STATES))[HEALTHY]
    intensity: Float[Any, "*time"] = 0.0
    drop: Float[Any, "*time"] = 0.0
    on_track: Float[Any, "*time"] = 0.0
    suspicion: Float[Any, "*time"] = 0.0


@dataclasses.dataclass
class Watch:
    """What is known of a section since it was learnt or repaired.

    Attributes:
        level: The healthy current.
        carry: The section's lane of the filter.
        mean, cov: The filter's state at the last step.
        bins: The residuals so far, in shares of the margin.
        verdict: The last diagnosis made on a reading outside a burst.
        names: The probabilities of the gradual faults by whole curves, or NaN.
        notch: How many marks of intensity the fault has passed.
        weighings: How many times curves were weighed on the way.
        misfit: How badly the best curve fitted the last time.
        bursts: The step, depth and probability of recent readings in a burst.
        last_read, last_current: The last step with a reading, and that reading.
        failed: The step at which the current fell below the threshold in this spell of trouble.
        last_trouble: The last step with a fault, or with a current below the threshold.
        roughness: A running mean of the noise variance, as a multiple of the learnt one.
        last_residual: The last reading that went into it.
    """

    level: float
    carry: Carry
    mean: Float[np.ndarray, "state"]
    cov: Float[np.ndarray, "state state"]
    bins: Bins
    verdict: Verdict = Verdict()  # noqa: RUF009 (immutable)
    names: Float[np.ndarray, "gradual"] = dataclasses.field(
        default_factory=lambda: np.full(3, np.nan)
    )
    notch: int = 0
    weighings: int = 0
    misfit: float = 0.0
    bursts: Float[np.ndarray, "reading 3"] = dataclasses.field(
        default_factory=lambda: np.zeros((0, 3))
    )
    last_read: int = NEVER
    last_current: float = np.nan
    failed: int = NEVER
    last_trouble: int = NEVER
    roughness: float = 1.0
    last_residual: float = np.nan


@dataclasses.dataclass
class Section:
    """A section is learning until step `due`, and is watched from then on.

    Attributes:
        draws: Posterior draws of its parameters, kept across repairs.
        water: The rain that has not yet dried, in millimetres.
        references: Whether it had a neighbour on its track, one on another, and rain to learn from.
        doubt: Why its diagnosis is not to be trusted, or why it has none.
        tail: The end of its raw log.
        recent: Its last steps, kept only while a section of its area is learning.
        trail: A summary of its past, for plots.
        reported: The state in its last status.
        repaired: The step of its last repair.
        shunting: What its currents under trains have shown, if they were ever given.
    """

    name: str
    track: str
    area: str
    threshold: float
    due: int
    draws: Healthy | None = None
    watch: Watch | None = None
    water: float = 0.0
    references: Bool[np.ndarray, "3"] = dataclasses.field(default_factory=lambda: np.ones(3, bool))
    doubt: str = ""
    tail: Tail = Tail()  # noqa: RUF009 (immutable)
    recent: Float[np.ndarray, "time"] = dataclasses.field(default_factory=lambda: np.zeros(0))
    trail: Trail = Trail()  # noqa: RUF009 (immutable)
    reported: str = ""
    repaired: int = 0
    shunting: Shunting | None = None


def central(draws: Healthy) -> Healthy:
    """Return the posterior medians, which are what the filter runs on."""
    ordered = (np.sort(values, axis=0) for values in draws)
    return Healthy(*((v[(len(v) - 1) // 2] + v[len(v) // 2]) / 2 for v in ordered))


def with_seasons(p: Healthy, margin: float, library: FaultLibrary) -> Healthy:
    """Return the filter's parameters, in which one state stands for both weather and season.

    It moves as fast as the learnt weather, and remembers for long enough to swing as far as the
    weather and the seasons do together.
    """
    season = library.detection.season_sd * margin
    widest = np.hypot(_SEASON_ROOM * season, p.weather_sd)
    days = np.minimum(p.weather_days * (widest / p.weather_sd) ** 2, SEASON_DAYS)
    sd = np.maximum(p.weather_sd * np.sqrt(days / p.weather_days), season)
    return p._replace(weather_sd=sd, weather_days=days)


def soaked(
    p: Healthy, water: float, rain: Float[np.ndarray, "time"], step_days: float
) -> Float[np.ndarray, "time"]:
    """Return `soak`, going on from `water`."""
    kept = np.exp(-step_days / float(p.drying_days))
    return lfilter([1], [1, -kept], rain, zi=[kept * water])[0] if len(rain) else rain


def inputs(
    p: Healthy, water: Float[np.ndarray, "time"], days: Float[np.ndarray, "time"]
) -> Float[np.ndarray, "time input"]:
    return np.c_[wetness(water, p.saturation_mm) - p.mean_wetness, daily_cycle(days)]


def background(p: Healthy, margin: float, setting: Setting) -> Background:
    """Return the healthy model as the curves need it, with the season as a first state."""
    step_days = setting.clock.step_days
    sd, days, C, R = map(np.asarray, _parts(p))
    return Background(
        np.r_[setting.library.forecast.season_sd, sd / margin] ** 2,
        np.r_[SEASON_DAYS, days] / step_days,
        np.c_[np.ones(3), C],
        R / margin**2,
        step_days,
    )


@jax.jit
def _parts(p: Healthy) -> tuple[jax.Array, ...]:
    model = healthy_model(p, 1.0)
    return state_sd(p), state_days(p), model.C, model.R
