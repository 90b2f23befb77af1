"""Track circuits: which sections have which fault, and how long until each fails."""

from bayestc.circuits._calibrate import Calibration, calibrate
from bayestc.circuits._fit import fit, save_posterior
from bayestc.circuits._library import STATES, FaultLibrary
from bayestc.circuits._monitor import Monitor, monitor
from bayestc.circuits._result import MonitorResult
from bayestc.circuits._simulate import Network, simulate

__all__ = [
    "STATES",
    "Calibration",
    "FaultLibrary",
    "Monitor",
    "MonitorResult",
    "Network",
    "calibrate",
    "fit",
    "monitor",
    "save_posterior",
    "simulate",
]
