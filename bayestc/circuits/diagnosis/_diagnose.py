"""From the filter's modes to health states: section 4-4 of Verbeek (2015)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bayestc.circuits.model._library import (
    DISTURBANCE,
    GRADUAL,
    HEALTHY,
    OBJECT,
    STATES,
    FaultLibrary,
)
from bayestc.circuits.model._modes import (
    BURST,
    CONSTANT,
    GROWING,
    INTENSITY,
    LEVEL_STEP,
    MODES,
    RATE,
    onsets_per_day,
    typical_curve,
)
from bayestc.statespace._compile import stage
from bayestc.statespace._kernel import Mixture
from bayestc.statespace._lanes import total

# A soft threshold's width, as a share of the threshold.
_SOFTNESS = 0.15
# A drop is taken as real above this share of the least depth that the library gives its fault.
DEPTH_SHARE = 0.7
# A drop of this many times the least counts even if it is not growing.
_LARGE = 1.25
# A forecast takes a fault seriously from this share of the least drop, before it is named.
_CAUTION = 0.7
# The error of an estimated rate, on a log scale.
_RATE_ERROR = 0.3


class Rules(NamedTuple):
    """What the diagnosis needs of the library. The arrays have an entry for each gradual mode."""

    min_drop: float
    min_rate: float
    min_step: float
    min_burst: float
    burst_steps: int
    first_rate: Float[np.ndarray, "gradual"]
    growth: Float[np.ndarray, "gradual"]
    log_rate_sd: Float[np.ndarray, "gradual"]
    onsets: Float[np.ndarray, "gradual"]


class Diagnosis(NamedTuple):
    """`drop` is the intensity if the fault is gradual, and `on_track` the chance of a real fault
    that the whole track shares. `suspicion` is the chance of a gradual fault, for forecasts."""

    probs: Float[Array, "state lane"]
    intensity: Float[Array, "lane"]
    drop: Float[Array, "lane"]
    on_track: Float[Array, "lane"]
    suspicion: Float[Array, "lane"]


def make_rules(library: FaultLibrary, step_days: float) -> Rules:
    modes = [MODES[j] for j in GROWING]
    lives = np.log([library._gradual()[mode.state or 0].life_days for mode in modes])
    first_rate, growth = np.array([typical_curve(library, mode) for mode in modes]).T
    return Rules(
        library.detection.min_drop,
        library.detection.min_rate_per_day,
        DEPTH_SHARE * library.conductive_object.depth[0],
        DEPTH_SHARE * library.electrical_disturbance.depth[0],
        int(np.ceil(library.electrical_disturbance.longest_burst_days / step_days)),
        first_rate,
        growth,
        np.sqrt(np.diff(lives)[:, 0] ** 2 / 12 + _RATE_ERROR**2),
        np.array([onsets_per_day(library, mode) for mode in modes]),
    )


def diagnose(rules: Rules, belief: Mixture, burst_depth: Float[Array, "lane"]) -> Diagnosis:
    """Return the probability of each health state, before the floor.

    The healthy model is nested in every fault's, so a mode counts as a fault only as far as its
    drop is real. The rest of its probability goes to healthy.
    """
    weight = stage(jnp.exp(belief.log_prob))
    burst = (np.arange(len(MODES)) == BURST)[:, None]
    drop = stage(jnp.where(burst, burst_depth[None], belief.mean[INTENSITY]))
    rate = belief.mean[RATE]
    sure_drop = drop - jnp.sqrt(jnp.maximum(belief.cov[INTENSITY, INTENSITY], 0))

    growing = np.array([mode.shape in ("linear", "exponential", "rate_step") for mode in MODES])
    # A small drop must still be growing; a large one stands even if it has stopped.
    persists = jnp.maximum(
        soft_threshold(rate, rules.min_rate), soft_threshold(drop, _LARGE * rules.min_drop)
    )
    real = jnp.where(
        growing[:, None],
        soft_threshold(sure_drop, rules.min_drop) * persists,
        soft_threshold(drop, jnp.where(burst, rules.min_burst, rules.min_step)),
    )
    faulty = stage(weight * real)
    # A steady drop that is too small for an object has most likely built up slowly.
    suspect = weight * soft_threshold(sure_drop, _CAUTION * rules.min_drop)

    gradual = faulty[growing]
    mass = total(gradual)
    share = gradual / jnp.maximum(mass, jnp.finfo(mass.dtype).tiny)[None]
    mean_drop, mean_rate = stage((total(share * drop[growing]), total(share * rate[growing])))
    named = mass[None] * classify_rate(rules, mean_drop, mean_rate)
    probs = dict(zip(GRADUAL, named, strict=True))
    probs[OBJECT] = faulty[LEVEL_STEP] + faulty[CONSTANT]
    probs[DISTURBANCE] = faulty[BURST]
    probs[HEALTHY] = jnp.maximum(1 - total(faulty), 0)
    return Diagnosis(
        jnp.stack([probs[state] for state in range(len(STATES))]),
        total(faulty * drop),
        mean_drop,
        total(faulty[j] for j, mode in enumerate(MODES) if mode.on_track),
        total(suspect[growing]) + suspect[CONSTANT] * (1 - real[CONSTANT]),
    )


def soft_threshold(value: Float[Array, "..."], threshold: float | Array) -> Float[Array, "..."]:
    """Return the probability that `value` counts as above `threshold`: figure 4-4."""
    z = (value / threshold - 1) / _SOFTNESS
    # The normal distribution function to within 0.0002, in a form that vectorises.
    return jax.nn.sigmoid(1.5976 * z + 0.070566 * z**3)


def classify_rate(
    rules: Rules, drop: Float[Array, "lane"], rate: Float[Array, "lane"]
) -> Float[Array, "gradual_state lane"]:
    """Return the probability of each gradual fault, from how fast it grows at this intensity."""
    typical = rules.first_rate[:, None] + rules.growth[:, None] * jnp.maximum(drop, 0)[None]
    sd = rules.log_rate_sd[:, None]
    z = jnp.log(jnp.maximum(rate, rules.min_rate)[None] / typical) / sd
    probs = jax.nn.softmax(jnp.log(rules.onsets[:, None] / sd) - z**2 / 2, axis=0)
    return jnp.stack(
        [
            total(p for p, j in zip(probs, GROWING, strict=True) if MODES[j].state == state)
            for state in GRADUAL
        ]
    )


def apply_floor(
    probs: Float[np.ndarray, "... state"], floor: float
) -> Float[np.ndarray, "... state"]:
    """Return probabilities that are all at least `floor`, which bounds the cost of a mistake."""
    return floor + (1 - floor * probs.shape[-1]) * probs / probs.sum(-1, keepdims=True)


def with_contamination(
    probs: Float[np.ndarray, "time state"], contamination: Float[np.ndarray, "time"]
) -> Float[np.ndarray, "time state+1"]:
    """Return the probabilities with rail contamination as a last state, which goes before all."""
    chance = np.where(np.isnan(probs[:, 0]), np.nan, contamination).astype(probs.dtype)[:, None]
    return np.hstack([probs * (1 - chance), chance])
