"""The 13 modes of Verbeek (2015), section 4-3, with parameters from a fault library."""

from typing import NamedTuple

import numpy as np

from bayestc.circuits import STATES

YEAR_DAYS = 365.25
# Sections of one track feel a burst unequally, by about this share of their margins.
UNEVEN = 0.025
# A rate wanders by this many times its typical size over a fault's life.
RATE_WANDER = 1.5
# The standard deviation of a step in level, in margins.
STEP_SD = 0.6


class Mode(NamedTuple):
    """`state` is the health state that a mode stands for; a step in rate stands for none."""

    state: str | None
    shape: str
    on_track: bool = False


MODES = (
    Mode("healthy", "none"),
    Mode(None, "rate_step"),
    Mode(None, "rate_step", on_track=True),
    Mode("conductive_object", "level_step"),
    Mode("conductive_object", "constant"),
    Mode("electrical_disturbance", "burst", on_track=True),
    Mode("insulated_joint", "linear"),
    Mode("insulated_joint", "exponential"),
    Mode("mechanical_defect", "exponential"),
    Mode("ballast_degradation", "linear"),
    Mode("ballast_degradation", "exponential"),
    Mode("ballast_degradation", "linear", on_track=True),
    Mode("ballast_degradation", "exponential", on_track=True),
)
SOUND, SECTION_RATE_STEP, TRACK_RATE_STEP, LEVEL_STEP, CONSTANT, BURST = range(6)
GROWING = list(range(6, len(MODES)))
# Two modes with the same equations, which only the rate tells apart.
EQUAL = [MODES.index(Mode(state, "linear")) for state in ("insulated_joint", "ballast_degradation")]
STATE_OF = {j: STATES.index(mode.state) for j, mode in enumerate(MODES) if mode.state}


def transition(library, step_days):
    """Section 4-3-3: only a disturbance ever ends, and no fault turns into another."""
    rates, bursts = np.zeros((len(MODES), len(MODES))), library.electrical_disturbance
    rates[SOUND, BURST] = bursts.bursts_per_year / YEAR_DAYS
    rates[BURST, SOUND] = 2 / bursts.longest_burst_days
    rates[SOUND, LEVEL_STEP] = library.conductive_object.onsets_per_year / YEAR_DAYS
    rates[LEVEL_STEP, CONSTANT] = 1
    for j in GROWING:
        mode, fault = MODES[j], getattr(library, MODES[j].state)
        shape = fault.linear_share if mode.shape == "linear" else 1 - fault.linear_share
        extent = fault.track_share if mode.on_track else 1 - fault.track_share
        onsets = fault.onsets_per_year / YEAR_DAYS * shape * extent
        if mode.shape == "linear":
            hub = TRACK_RATE_STEP if mode.on_track else SECTION_RATE_STEP
            rates[SOUND, hub] += onsets
            rates[hub, j] = onsets
        else:
            rates[SOUND, j] = onsets
    leaving = rates.sum(1)
    stay = np.exp(-leaving * step_days)
    stay[[SECTION_RATE_STEP, TRACK_RATE_STEP, LEVEL_STEP]] = 0
    return rates * ((1 - stay) / np.where(leaving > 0, leaving, 1))[:, None] + np.diag(stay)


def rate_dynamics(library, mode, step_days):
    """Return the loss that a unit of rate adds in a step, and the rate's factor and noise."""
    if mode.shape == "rate_step":
        served = [MODES[j] for j in GROWING if MODES[j].on_track == mode.on_track]
        return step_days, 1.0, max(typical_curve(library, m)[0] for m in served) ** 2
    if mode.shape == "linear":
        # (4-16) has no process noise.
        return step_days, 1.0, 0.0
    if mode.shape == "exponential":
        first, growth, life = typical_curve(library, mode)
        variance = (RATE_WANDER * (first + growth / 2)) ** 2 * step_days / life
        return step_days, np.exp(growth * step_days), variance
    return 0.0, 0.0, 0.0


def typical_curve(library, mode):
    """Return `first` and `growth` per day, for `rate = first + growth * loss`, and the life."""
    fault = getattr(library, mode.state)
    life, k = np.sqrt(np.prod(fault.life_days)), np.mean(fault.growth)
    if mode.shape == "linear":
        return 1 / life, 0.0, life
    return k / life / np.expm1(k), k / life, life


def burst_noise(library):
    """Return the second moment of a burst in the three signals, in margins."""
    (low, high), felt = library.electrical_disturbance.depth, np.array([1.0, 1, 0])
    depth = ((low + high) / 2) ** 2 + (high / 3) ** 2
    return depth * np.outer(felt, felt) + UNEVEN**2 * np.diag(felt)
