"""From a user's table to each vehicle's readings on a regular clock, without the bad ones."""

from bayestc.suspension.data._log import (
    SIGNALS,
    UNITS,
    VehicleLog,
    check_speed,
    open_log,
    read_logs,
)
from bayestc.suspension.data._noise import noise_floor
from bayestc.suspension.data._recent import fading_mean, run_lengths
from bayestc.suspension.data._units import refuse_log_in_g, refuse_mixed_units

__all__ = [
    "SIGNALS",
    "UNITS",
    "VehicleLog",
    "check_speed",
    "fading_mean",
    "noise_floor",
    "open_log",
    "read_logs",
    "refuse_log_in_g",
    "refuse_mixed_units",
    "run_lengths",
]
