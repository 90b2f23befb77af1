"""The prior of the default method, as an even sample of hypotheses."""

import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri
from scipy.stats import qmc

from bayestc.ballast._laws import LAWS, SHAPES

_COUNT = 4096
# Log-normal priors, as a median and the factor of one standard deviation.
_NOISE = 0.01, 2.5
_DRIFT = 0.07, 1.8
_REVIVAL = 0.005, 2.2
_LOAD_POWER = 1.0, 1.4
_FIRST_PACE = 0.002, 4.0
# A run of equal readings shows a gauge's resolution, not that it has no error.
_LEAST_NOISE = 0.003
# Bedding-in ends between these cycles, evenly in their logarithm.
_BEDDED_CYCLES = 10, 2000
# The chance that a first reading is off the curve however late it is taken.
_FIRST_IS_OFF = 0.3


class Hypotheses(NamedTuple):
    """An array of each, with a value for each hypothesis.

    Attributes:
        curve: The law and its shape, as a row of `log_paces`.
        noise: The standard deviation of a reading, as a share of the strain.
        bedded_age: The age at which bedding-in ends.
        doubts_first: Whether bedding-in lasts at least until the second reading.
        drift: How far the pace strays from the law in a unit of age, as a share of itself.
        revival: The same as a share of the strain, so that ballast at rest may move again.
        load_power: The power to which the elasto-plastic effect of a change of load is raised.
        first_pace: The pace before anything is read.
    """

    curve: Any
    noise: Any
    bedded_age: Any
    doubts_first: Any
    drift: Any
    revival: Any
    load_power: Any
    first_pace: Any


@functools.lru_cache(maxsize=8)
def draw_hypotheses(
    laws: tuple[str, ...], seed: int
) -> tuple[Hypotheses, Float[np.ndarray, "hypothesis"]]:
    """Return the hypotheses and their log prior weights. The laws get equally many."""
    points = qmc.Sobol(9, seed=seed).random(_COUNT).T.clip(1e-6, 1 - 1e-6)
    law, shape, noise, bedded, doubt, drift, revival, power, pace = points
    law = np.array([list(LAWS).index(name) for name in laws])[(law * len(laws)).astype(int)]
    weights = np.array(list(LAWS.values()))[law] / np.bincount(law)[law]
    hypotheses = Hypotheses(
        curve=law * SHAPES + (shape * SHAPES).astype(int),
        noise=np.hypot(_LEAST_NOISE, _log_normal(noise, *_NOISE)),
        bedded_age=np.interp(bedded, [0, 1], np.log1p(_BEDDED_CYCLES)),
        doubts_first=doubt < _FIRST_IS_OFF,
        drift=_log_normal(drift, *_DRIFT),
        revival=_log_normal(revival, *_REVIVAL),
        load_power=_log_normal(power, *_LOAD_POWER),
        first_pace=_log_normal(pace, *_FIRST_PACE),
    )
    return hypotheses, np.log(weights / weights.sum())


def _log_normal(share: np.ndarray, median: float, factor: float) -> np.ndarray:
    return median * factor ** ndtri(share)
