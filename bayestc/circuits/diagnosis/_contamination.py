"""Rail contamination, from the current that still reaches the relay under a train.

A film on the rail head raises that current in one section for every train. A lightweight train
raises it in every section of its path, once. A two-state Markov chain over the passages weighs
the two explanations.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import stats

from bayestc.circuits._constants import (
    CONTAMINATION_END_CHANCE,
    CONTAMINATION_FACTOR_RANGE,
    CONTAMINATION_ONSET_CHANCE,
    HIGH_PATH_SDS,
    LEARNING_PASSAGES_LEAST,
    LEARNING_PASSAGES_MOST,
    LEAST_SHUNT_LOG_SD,
    LIGHT_IF_PATH_HIGH,
    LIGHT_IF_PATH_UNKNOWN,
    LIGHT_IF_PATH_USUAL,
    MAD_IN_SDS,
    SHUNT_DOF,
)
from bayestc.circuits.model import UNEXPLAINED


class ContaminationState(NamedTuple):
    """What a section's currents under trains have shown.

    Attributes:
        learnt: The log currents (own, rest of the path) of the passages that it learnt from.
        last_ms: The time of the last passage.
        probability: That of rail contamination, after the last passage.
    """

    learnt: Float[np.ndarray, "passage 2"] = np.zeros((0, 2))
    last_ms: int = -1
    probability: float = 0.0


def follow_contamination(
    state: ContaminationState,
    passages: Float[np.ndarray, "passage 3"],
    learnt_by_ms: int,
    step_ms: np.ndarray,
) -> tuple[ContaminationState, Float[np.ndarray, "time"]]:
    """Return the state after new passages, and the probability of contamination at each step.

    A passage is its time, its log current, and that of the rest of its path.
    """
    passages = passages[passages[:, 0] > state.last_ms]
    times, logs = passages[:, 0], passages[:, 1:]
    learning = max(
        np.searchsorted(times, learnt_by_ms, side="right"),
        LEARNING_PASSAGES_LEAST - len(state.learnt),
    )
    learnt = np.vstack([state.learnt, logs[:learning]])[-LEARNING_PASSAGES_MOST:]
    probs = [state.probability] * (1 + len(logs[:learning]))
    for ratio in _likelihood_ratios(learnt, logs[learning:]).tolist():
        last = probs[-1]
        prior = last * (1 - CONTAMINATION_END_CHANCE) + (1 - last) * CONTAMINATION_ONSET_CHANCE
        probs.append(prior * ratio / (prior * ratio + 1 - prior))
    state = ContaminationState(
        learnt=learnt, last_ms=int(times.max(initial=state.last_ms)), probability=probs[-1]
    )
    return state, np.array(probs)[np.searchsorted(times, step_ms, side="right")]


def _likelihood_ratios(
    learnt: Float[np.ndarray, "learnt 2"], logs: Float[np.ndarray, "passage 2"]
) -> Float[np.ndarray, "passage"]:
    """Return how much likelier each passage is on contaminated rails than on clean ones."""
    if not len(logs):
        return np.zeros(0)
    usual = pd.DataFrame(
        {"own": learnt[:, 0], "path": learnt[:, 1], "gap": learnt[:, 0] - learnt[:, 1]}
    )
    centre = usual.median()
    sd = ((usual - centre).abs().median() / MAD_IN_SDS).clip(lower=LEAST_SHUNT_LOG_SD)
    own, path = logs[:, 0] - centre["own"], logs[:, 1] - centre["path"]
    known, limit = ~np.isnan(path), HIGH_PATH_SDS * sd["path"]
    # Ordinary differences between trains show along the path and are taken out.
    excess = own - np.where(known, np.minimum(path, limit), 0)
    scale = np.where(known, sd["gap"], sd["own"])
    light = np.where(
        known,
        np.where(path > limit, LIGHT_IF_PATH_HIGH, LIGHT_IF_PATH_USUAL),
        LIGHT_IF_PATH_UNKNOWN,
    )
    rises = np.log(CONTAMINATION_FACTOR_RANGE)
    raised = np.subtract(*stats.t.cdf(excess - rises[:, None], SHUNT_DOF, scale=scale)) / np.ptp(
        rises
    )
    raised = np.maximum(raised, math.ulp(1))
    return raised / (light * raised + (1 - light) * stats.t.pdf(excess, SHUNT_DOF, scale=scale))


def with_contamination(
    probs: Float[np.ndarray, "time state"],
    contamination: Float[np.ndarray, "time"],
    main: bool = True,
) -> Float[np.ndarray, "time state+1"]:
    """Return the chances of `ALL_STATES`. As a `main` finding, contamination goes before all."""
    chance = np.where(np.isnan(probs[:, 0]), np.nan, contamination).astype(probs.dtype)
    displaced = main | (np.arange(probs.shape[1]) == 0)
    return np.insert(probs * (1 - chance[:, None] * displaced), UNEXPLAINED, chance, axis=1)
