"""From the filter's mode probabilities to a state at each reading, and to episodes."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayestc.suspension._constants import NO_DATA_SECONDS, SILENT_SECONDS
from bayestc.suspension.data import VehicleLog, run_lengths
from bayestc.suspension.model import MODES, SENSORS, STATES

NO_DATA = "no_data"
_IN_STATE = np.array([[mode.state == state for state in STATES] for mode in MODES], float)
_SENSOR_MODES = np.array([[mode.state == sensor for mode in MODES] for sensor in SENSORS], float)


def mode_table(
    log: VehicleLog, probs: Float[np.ndarray, "time mode"], window_seconds: float
) -> pd.DataFrame:
    """Return the rows of `modes.csv` from the filter's probabilities, averaged over a window."""
    # The filter has no evidence against a sensor that is empty or stuck, but it has failed.
    silent = run_lengths(np.isnan(log.y) & ~log.blank[:, None]) * log.step_seconds >= SILENT_SECONDS
    unread = run_lengths(log.blank[:, None])[:, 0] * log.step_seconds >= NO_DATA_SECONDS
    unread = (unread | np.logical_and.accumulate(log.blank))[log.rows]
    blamed = silent @ _SENSOR_MODES / np.maximum(silent.sum(1, keepdims=True), 1)
    probs = np.where(silent.any(1, keepdims=True), blamed, probs)

    steps = int(np.clip(np.round(window_seconds / log.step_seconds), 1, len(probs)))
    smooth = pd.DataFrame(probs).rolling(steps, min_periods=1).mean().to_numpy()[log.rows]
    smooth = np.where(unread[:, None], np.nan, smooth)
    by_state, speed = smooth @ _IN_STATE, log.speed[log.rows]
    columns = {
        "time": log.time,
        "state": np.where(unread, NO_DATA, np.array(STATES, object)[by_state.argmax(1)]),
        "damping": np.clip(smooth @ [mode.damping for mode in MODES], 0, 1),
        "probability": np.clip(by_state.max(1), 0, 1),
        "distance_m": np.r_[0, np.cumsum(np.diff(log.time) * speed[:-1])].round(3),
    }
    chances = {f"p_{mode.name}": p for mode, p in zip(MODES, np.clip(smooth, 0, 1).T, strict=True)}
    return pd.DataFrame(columns | chances)


def episode_table(modes: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of `episodes.csv`: one for each stretch of readings in one state."""
    stretches = modes.groupby((modes["state"] != modes["state"].shift()).cumsum())
    return stretches.agg(
        state=("state", "first"),
        start=("time", "first"),
        end=("time", "last"),
        start_m=("distance_m", "first"),
        damping=("damping", "mean"),
        probability=("probability", "mean"),
    ).reset_index(drop=True)
