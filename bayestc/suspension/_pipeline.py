"""From a log to the state of the suspension and its sensors at every reading."""

import dataclasses
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from bayestc.runtime import Progress, counter, parallel_map
from bayestc.statespace import BLOCK
from bayestc.suspension.data import (
    SIGNALS,
    VehicleLog,
    check_speed,
    open_log,
    read_logs,
    refuse_log_in_g,
    refuse_mixed_units,
)
from bayestc.suspension.diagnosis import (
    doubts,
    episode_table,
    filter_inputs,
    mode_probabilities,
    mode_table,
)
from bayestc.suspension.model import (
    Vehicle,
    VehicleSource,
    as_vehicle,
    check_number,
    noise_sd,
    switching_model,
)
from bayestc.tables import Source, TableFormat, write_csv


@dataclasses.dataclass(frozen=True, eq=False)
class MonitorResult:
    """The outcome of `monitor`. If the log has a column `vehicle`, so has each table.

    Attributes:
        modes: A row for each reading: `time`, `state`, `damping` as a share of nominal, the
            `probability` of that state, `distance_m` from the first reading, and the chance of
            each mode: `p_healthy`, `p_spring`, `p_damper_80` and so on. Where no sensor reports,
            the state is `no_data`, and the damping and the chances are NaN.
        episodes: A row for each stretch in one state: `state`, `start`, `end`, `start_m`, and the
            means of `damping` and `probability`.
        readings: The signals that were used, in the rows of `modes`.
        notes: What was left out, changed or doubted.
    """

    modes: pd.DataFrame = dataclasses.field(repr=False)
    episodes: pd.DataFrame
    readings: pd.DataFrame = dataclasses.field(repr=False)
    notes: list[str]

    def save(self, folder: str | Path) -> None:
        """Write `modes.csv` and `episodes.csv`.

        Args:
            folder: Where the files go.
        """
        write_csv(self.modes, Path(folder) / "modes.csv", exact=["time", "distance_m"])
        write_csv(self.episodes, Path(folder) / "episodes.csv", exact=["start", "end", "start_m"])


def monitor(
    log: Source,
    speed: float | None = None,
    vehicle: VehicleSource = None,
    *,
    window_seconds: float = 0.5,
    table_format: TableFormat | None = None,
    progress: Progress | None = None,
) -> MonitorResult:
    """Return the state and the damping at each reading, from the readings up to it.

    An interacting multiple model (IMM) filter weighs ten modes of the vehicle against each other:
    healthy, a broken secondary spring, a secondary lateral damper at five levels, and each sensor
    faulty. It needs no knowledge of the track.

    Args:
        log: A table of `time` in seconds, `bogie_lateral_acc` and `body_lateral_acc` in m/s², and
            `bogie_yaw_rate` in rad/s. It may have `speed`, and `vehicle` to name several.
        speed: In metres a second, in place of the column.
        vehicle: A `Vehicle`, or its TOML file.
        window_seconds: The probabilities are averaged over this much of the past.
        table_format: What the table cannot say about itself.
        progress: Called with the name of a task, the work done and the total.

    Returns:
        The state at each reading, the episodes in one state, and notes on the log.

    Raises:
        InputError: If a table, file or setting cannot be used.
    """
    check_number("window_seconds", window_seconds, zero=True)
    vehicle, notes = as_vehicle(vehicle), list[str]()
    table = open_log(log, table_format, notes)
    if speed is not None:
        check_number("the speed", speed, zero=True)
        check_speed(speed)
    logs = read_logs(table, speed)
    if speed is not None and "speed" in table.columns:
        table.note(f"the given speed of {speed:g} m/s takes the place of the column")
    for own in logs:
        refuse_mixed_units(own, noise_sd(vehicle), table.name)
        refuse_log_in_g(own, noise_sd(vehicle), table.name)
        notes += map(own.about, doubts(own, vehicle))
    probs = _filter_fleet(logs, vehicle, progress)
    modes = [mode_table(own, p, window_seconds) for own, p in zip(logs, probs, strict=True)]
    readings = [pd.DataFrame(own.y[own.rows], columns=list(SIGNALS)) for own in logs]

    def joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
        if logs[0].name is None:
            return frames[0]
        named = pd.concat(frames, keys=[own.name for own in logs], names=["vehicle"])
        return named.reset_index("vehicle").reset_index(drop=True)

    return MonitorResult(
        modes=joined(modes),
        episodes=joined([episode_table(own) for own in modes]),
        readings=joined(readings),
        notes=notes,
    )


def _filter_fleet(
    logs: list[VehicleLog], vehicle: Vehicle, progress: Progress | None
) -> list[Float[np.ndarray, "time mode"]]:
    """Return each log's mode probabilities. Each thread takes a block of vehicles at a time."""
    done = counter(progress, "Filtering", sum(len(log.y) for log in logs))
    with jax.enable_x64(True):
        steps = {log.step_seconds for log in logs}
        model_at = {step: switching_model(vehicle, step) for step in steps}

    def filtered(block: list[VehicleLog]) -> list[Float[np.ndarray, "time mode"]]:
        models = [model_at[log.step_seconds] for log in block]
        return mode_probabilities(models, [filter_inputs(log, vehicle) for log in block], done)

    blocks = [logs[first : first + BLOCK] for first in range(0, len(logs), BLOCK)]
    return [probs for block in parallel_map(filtered, blocks) for probs in block]
