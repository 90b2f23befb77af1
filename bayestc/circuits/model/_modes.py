"""The modes of a section and their transitions, after section 4-3 of Verbeek (2015).

Each mode is the healthy model plus four states, in shares of the margin: a gradual loss, its rate
per day, the sum of all lasting steps, and the depth of a burst. A mode says how the loss moves,
and not what causes it. None takes a loss back: only the readings can.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from bayestc.circuits.model._bounds import Circuit, with_seasons
from bayestc.circuits.model._healthy import (
    OTHER_TRACKS_DRIFT,
    SAME_TRACK_DRIFT,
    STATE_COUNT,
    WEATHER,
    healthy_model,
    input_matrix,
)
from bayestc.circuits.model._library import YEAR_DAYS, FaultLibrary, Range
from bayestc.statespace import SwitchingModel

LOSS, RATE, STEP, DIP = range(STATE_COUNT, STATE_COUNT + 4)
SIZE = DIP + 1
MODES = (
    "steady",
    "creeping",
    "accelerating",
    "restless",
    "rough",
    "track_creeping",
    "track_restless",
    "jump",
    "reference_shift",
    "wild_reading",
    "burst_start",
    "burst",
)
(
    STEADY, CREEPING, ACCELERATING, RESTLESS, ROUGH, TRACK_CREEPING, TRACK_RESTLESS,
    JUMP, SHIFT, WILD, BURST_START, BURST,
) = range(len(MODES))  # fmt: skip
_ONE_STEP = [JUMP, SHIFT, WILD, BURST_START]

# How far the loss wanders in a day in each mode.
_WANDER = {STEADY: 0.002, RESTLESS: 0.06, ROUGH: 0.25, TRACK_RESTLESS: 0.12}
# Sections of one track feel a shared fault unequally, by about this share of it.
_UNEVEN = 0.2
# A step of the supply or of the neighbours, and a wild reading: their size, and how many a year.
_SHIFT_SD, _SHIFTS = 0.03, 10.0
_WILD_SD, _WILD_READINGS = 0.06, 10.0
# A restless loss turns rough and back this often a day, and jumps this often a year.
_ROUGH_SPELLS, _RESTLESS_JUMPS = 1.0, 2.0
# The depth of a burst varies by this much from reading to reading and from section to section.
_BURST_SD = 0.025
# This share of the bursts do not end, and become a step of the whole track.
_STAYING = 1e-5


def transition(faults: FaultLibrary, step_days: Any) -> Float[Array, "mode mode"]:
    """Return the chance of each change of mode in one step."""
    joint, bond, ballast = (f.onsets_per_year / YEAR_DAYS for f in faults._gradual().values())
    track = ballast * faults.ballast_degradation.track_share
    other = faults.unexplained_loss.onsets_per_year / YEAR_DAYS
    change, rest = faults.detection.rate_changes_per_day, faults.detection.recoveries_per_day
    bursts = faults.electrical_disturbance.bursts_per_year / YEAR_DAYS
    ending = 2 / faults.electrical_disturbance.longest_burst_days
    jumps = faults.conductive_object.onsets_per_year / YEAR_DAYS
    rates: dict[int, dict[int, Any]] = {
        STEADY: {
            CREEPING: (joint + ballast - track) / 2,
            ACCELERATING: (joint + bond) / 2,
            RESTLESS: (bond + ballast - track) / 2 + other,
            TRACK_CREEPING: track / 2,
            TRACK_RESTLESS: track / 2,
            JUMP: jumps,
            SHIFT: _SHIFTS / YEAR_DAYS,
            WILD: _WILD_READINGS / YEAR_DAYS,
            BURST_START: bursts,
        },
        CREEPING: {STEADY: rest, ACCELERATING: change, RESTLESS: change},
        ACCELERATING: {CREEPING: change, RESTLESS: change},
        RESTLESS: {
            STEADY: _ROUGH_SPELLS / 2,
            ROUGH: _ROUGH_SPELLS,
            JUMP: _RESTLESS_JUMPS / YEAR_DAYS,
            BURST_START: bursts,
        },
        ROUGH: {RESTLESS: _ROUGH_SPELLS},
        TRACK_CREEPING: {STEADY: rest, TRACK_RESTLESS: change},
        TRACK_RESTLESS: {STEADY: _ROUGH_SPELLS / 2},
        BURST: {
            STEADY: 0.9 * ending,
            RESTLESS: 0.09 * ending,
            BURST_START: 0.01 * ending,
            TRACK_CREEPING: _STAYING * ending,
        },
        # The rest last for one step, so theirs are shares.
        JUMP: {STEADY: 0.8, RESTLESS: 0.1, JUMP: 0.1},
        SHIFT: {STEADY: 1.0},
        WILD: {STEADY: 1.0},
        BURST_START: {BURST: jnp.exp(-ending * step_days), STEADY: -jnp.expm1(-ending * step_days)},
    }
    modes = range(len(MODES))
    matrix = jnp.array([[rates[i].get(j, 0.0) for j in modes] for i in modes])
    leaving = matrix.sum(1)
    stay = jnp.where(np.isin(modes, _ONE_STEP), 0, jnp.exp(-leaving * step_days))
    return matrix * ((1 - stay) / leaving)[:, None] + jnp.diag(stay)


def mode_model(circuit: Circuit, faults: FaultLibrary) -> SwitchingModel:
    """Return a section's model for the inputs (wetness less its mean, cosine, sine, warmth)."""
    p, margin, dt = with_seasons(circuit, faults), circuit.margin, circuit.step_days
    healthy, unit = healthy_model(p, dt), np.eye(SIZE)

    def along(direction: Any, sd: Any) -> Float[Array, "state state"]:
        return sd**2 * jnp.outer(direction, direction)

    # What the whole track loses shows in the drift of the neighbours on it.
    neighbour = -margin * unit[SAME_TRACK_DRIFT]
    slow, fast = (
        0.5 / _middle(faults.ballast_degradation.life_days),
        1 / _middle(faults.mechanical_defect.life_days),
    )
    step, dip = faults.conductive_object.depth, faults.electrical_disturbance.depth
    shifted = (unit[i] for i in (WEATHER, SAME_TRACK_DRIFT, OTHER_TRACKS_DRIFT))
    noise = {
        STEADY: dt * along(unit[LOSS], _WANDER[STEADY]),
        CREEPING: dt * along(unit[RATE], slow),
        ACCELERATING: dt * along(unit[RATE], fast),
        RESTLESS: dt * along(unit[LOSS], _WANDER[RESTLESS]),
        ROUGH: dt * along(unit[LOSS], _WANDER[ROUGH]),
        TRACK_CREEPING: dt * along(unit[RATE], slow),
        TRACK_RESTLESS: dt * along(unit[LOSS] + neighbour, _WANDER[TRACK_RESTLESS])
        + dt * along(neighbour, _UNEVEN * _WANDER[TRACK_RESTLESS]),
        JUMP: along(unit[STEP], step[1] / 2),
        SHIFT: sum(along(direction, _SHIFT_SD * margin) for direction in shifted),
        BURST_START: along(unit[DIP], dip[1] / 3),
        BURST: along(unit[DIP], _BURST_SD),
    }
    held = block_diag(jnp.diag(healthy.decay), np.diag([1.0, 0, 1, 0]))
    moving = held.at[RATE, RATE].set(1).at[LOSS, RATE].set(dt)
    motion = dict.fromkeys([CREEPING, ACCELERATING], moving) | {
        TRACK_CREEPING: moving.at[STEP, DIP]
        .set(1)
        .at[SAME_TRACK_DRIFT]
        .set(unit[SAME_TRACK_DRIFT] - margin * (dt * unit[RATE] + unit[DIP])),
        BURST: held.at[DIP, DIP].set(1),
    }
    own, same = np.diag([1.0, 0, 0]), np.diag([0.0, 1, 0])
    errors = {WILD: _WILD_SD**2 * own} | dict.fromkeys([BURST_START, BURST], _BURST_SD**2 * same)
    felt = np.array([[1.0, 0, 1, 1], [0, 0, 0, 1], [0, 0, 0, 0]])

    def by_mode(common: Any, special: dict[int, Any]) -> Array:
        return jnp.stack([special.get(mode, common) for mode in range(len(MODES))])

    def padded(variance: Float[Array, "healthy"]) -> Float[Array, "state state"]:
        return jnp.diag(jnp.pad(variance, (0, SIZE - STATE_COUNT)))

    return SwitchingModel(
        transition=transition(faults, dt),
        initial_probs=jnp.eye(len(MODES))[STEADY],
        initial_mean=by_mode(np.zeros(SIZE), {}),
        initial_cov=by_mode(padded(healthy.variance), {}),
        A=by_mode(held, motion),
        Q=padded(healthy.noise_variance) + by_mode(np.zeros((SIZE, SIZE)), noise),
        C=by_mode(jnp.hstack([healthy.C, -margin * felt]), {}),
        R=healthy.R + margin**2 * by_mode(np.zeros((3, 3)), errors),
        D=by_mode(input_matrix(p), {}),
        state_offset=by_mode(np.zeros(SIZE), {BURST_START: unit[DIP] * (dip[0] + dip[1]) / 2}),
        output_offset=by_mode(circuit.learnt_loss * own[0], {}),
    )


def _middle(span: Range) -> Array:
    return jnp.sqrt(span[0] * span[1])
