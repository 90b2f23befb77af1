"""The 13 modes of a section and their transitions: section 4-3 of Verbeek (2015).

Each mode is the healthy model plus two states: the fault's intensity and its rate per day.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from bayestc.circuits.model._healthy import (
    SAME_TRACK_DRIFT,
    STATE_COUNT,
    Healthy,
    healthy_model,
    input_matrix,
)
from bayestc.circuits.model._library import (
    BALLAST,
    DISTURBANCE,
    HEALTHY,
    JOINT,
    MECHANICAL,
    OBJECT,
    FaultLibrary,
    GradualFault,
)
from bayestc.statespace import SwitchingModel

INTENSITY, RATE = STATE_COUNT, STATE_COUNT + 1
YEAR_DAYS = 365.25
# Sections of one track feel a shared fault unequally, by about this share of their margins.
_UNEVEN = 0.05
# A rate wanders by this many times its typical size over a fault's life, since one mode has to
# serve a sixfold range of speeds.
_RATE_WANDER = 1.5
# A step's depth wanders by this share of the margin in a day.
_STEP_WANDER = 0.003


class Mode(NamedTuple):
    """`state` is the health state that a mode stands for; a step in rate stands for none."""

    name: str
    state: int | None
    shape: str
    on_track: bool = False


MODES = (
    Mode("healthy", HEALTHY, "none"),
    Mode("section_rate_step", None, "rate_step"),
    Mode("track_rate_step", None, "rate_step", on_track=True),
    Mode("level_step", OBJECT, "level_step"),
    Mode("conductive_object", OBJECT, "constant"),
    Mode("electrical_disturbance", DISTURBANCE, "burst", on_track=True),
    Mode("joint_linear", JOINT, "linear"),
    Mode("joint_exponential", JOINT, "exponential"),
    Mode("mechanical_exponential", MECHANICAL, "exponential"),
    Mode("ballast_linear", BALLAST, "linear"),
    Mode("ballast_exponential", BALLAST, "exponential"),
    Mode("track_ballast_linear", BALLAST, "linear", on_track=True),
    Mode("track_ballast_exponential", BALLAST, "exponential", on_track=True),
)
SOUND, SECTION_RATE_STEP, TRACK_RATE_STEP, LEVEL_STEP, CONSTANT, BURST = range(6)
GROWING = list(range(6, len(MODES)))


def onsets_per_day(library: FaultLibrary, mode: Mode) -> float:
    """Return how often a gradual mode starts."""
    fault = _fault(library, mode)
    shape = fault.linear_share if mode.shape == "linear" else 1 - fault.linear_share
    extent = fault.track_share if mode.on_track else 1 - fault.track_share
    return fault.onsets_per_year / YEAR_DAYS * shape * extent


def typical_curve(library: FaultLibrary, mode: Mode) -> tuple[float, float]:
    """Return `first` and `growth` per day, for a gradual mode's `rate = first + growth * I`."""
    fault = _fault(library, mode)
    life, k = float(np.sqrt(np.prod(fault.life_days))), float(np.mean(fault.growth))
    return (1 / life, 0.0) if mode.shape == "linear" else (k / life / np.expm1(k), k / life)


def transition(library: FaultLibrary, step_days: float) -> Float[np.ndarray, "mode mode"]:
    """Return the chance of each change of mode in one step."""
    rates = np.zeros((len(MODES), len(MODES)))
    bursts, detection = library.electrical_disturbance, library.detection
    rates[SOUND, BURST] = bursts.bursts_per_year / YEAR_DAYS
    rates[BURST, SOUND] = 2 / bursts.longest_burst_days
    rates[[SOUND, CONSTANT], LEVEL_STEP] = library.conductive_object.onsets_per_year / YEAR_DAYS
    rates[[CONSTANT, *GROWING], SOUND] = detection.recoveries_per_day
    for j in GROWING:
        hub = TRACK_RATE_STEP if MODES[j].on_track else SECTION_RATE_STEP
        onsets = onsets_per_day(library, MODES[j])
        rates[SOUND, hub if MODES[j].shape == "linear" else j] += onsets
        rates[hub, j] = onsets
        rates[j, hub] = detection.rate_changes_per_day
    # A step in level that the next reading takes back was only a wild reading.
    rates[LEVEL_STEP, [SOUND, CONSTANT]] = 1
    for hub in (SECTION_RATE_STEP, TRACK_RATE_STEP):
        rates[hub, SOUND] = not rates[hub].any()

    leaving = rates.sum(1)
    stay = np.exp(-leaving * step_days)
    stay[[SECTION_RATE_STEP, TRACK_RATE_STEP, LEVEL_STEP]] = 0
    return rates * ((1 - stay) / leaving)[:, None] + np.diag(stay)


def switching_model(
    p: Healthy, margin: Float[Array, ""], library: FaultLibrary, step_days: float
) -> SwitchingModel:
    """Return one section's model. `margin` is its healthy current less its threshold."""
    healthy = healthy_model(p, step_days)
    none = jnp.zeros(STATE_COUNT)

    def mode_matrices(fault: _Fault) -> dict[str, Array]:
        uneven = none.at[SAME_TRACK_DRIFT].set(margin**2 * fault.same_track_drift)
        return {
            "initial_mean": jnp.zeros(STATE_COUNT + 2),
            "initial_cov": block_diag(jnp.diag(healthy.variance), jnp.zeros((2, 2))),
            "A": block_diag(jnp.diag(healthy.decay), fault.A),
            "Q": block_diag(jnp.diag(healthy.noise_variance + uneven), fault.Q),
            "C": jnp.hstack([healthy.C, margin * fault.C]),
            "R": healthy.R + margin**2 * fault.R,
            "D": input_matrix(p),
            "state_offset": jnp.hstack([none, fault.state_offset]),
            "output_offset": margin * fault.output_offset,
        }

    parts = [_fault_part(library, mode, step_days) for mode in MODES]
    return SwitchingModel(
        transition=jnp.asarray(transition(library, step_days)),
        initial_probs=jnp.eye(len(MODES))[SOUND],
        **jax.vmap(mode_matrices)(jax.tree.map(lambda *one: np.stack(one), *parts)),
    )


class _Fault(NamedTuple):
    """What a mode adds to the healthy model, in shares of the margin."""

    A: Float[np.ndarray, "2 2"]
    Q: Float[np.ndarray, "2 2"]
    C: Float[np.ndarray, "signal 2"]
    R: Float[np.ndarray, "signal signal"]
    state_offset: Float[np.ndarray, "2"]
    output_offset: Float[np.ndarray, "signal"]
    same_track_drift: Float[np.ndarray, ""]


def _fault_part(library: FaultLibrary, mode: Mode, step_days: float) -> _Fault:
    felt = np.array([1.0, mode.on_track, 0.0])
    part = _Fault(*(np.zeros(shape) for shape in [(2, 2), (2, 2), (3, 2), (3, 3), (2,), (3,), ()]))
    part.C[:, 0] = -felt
    if mode.shape == "burst":
        low, high = library.electrical_disturbance.depth
        part.output_offset[:] = -felt * (low + high) / 2
        part.R[:] = np.outer(felt, felt) * (high / 3) ** 2 + np.diag(felt) * (_UNEVEN / 2) ** 2
    elif mode.shape in ("level_step", "constant"):
        part.A[0, 0], part.Q[0, 0] = 1, _STEP_WANDER**2 * step_days
        if mode.shape == "level_step":
            low, high = library.conductive_object.depth
            part.state_offset[0], part.Q[0, 0] = (low + high) / 2, (high / 2) ** 2
    elif mode.shape == "rate_step":
        served = [MODES[j] for j in GROWING if MODES[j].on_track == mode.on_track]
        fastest = max(typical_curve(library, m)[0] for m in served)
        part.A[:] = [[1, step_days], [0, 1]]
        part.Q[1, 1] = fastest**2
    elif mode.shape != "none":
        first, growth = typical_curve(library, mode)
        life = np.sqrt(np.prod(_fault(library, mode).life_days))
        part.A[:] = [[1, step_days], [0, np.exp(growth * step_days)]]
        part.Q[1, 1] = (_RATE_WANDER * (first + growth / 2)) ** 2 * step_days / life
        part.same_track_drift[...] = mode.on_track * _UNEVEN**2 * step_days / life
    return part


def _fault(library: FaultLibrary, mode: Mode) -> GradualFault:
    assert mode.state is not None
    return library._gradual()[mode.state]
