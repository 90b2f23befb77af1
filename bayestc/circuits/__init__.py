"""Track circuits: which sections have which fault, and how long until each fails."""

from bayestc.circuits.fitting._calibrate import Calibration, calibrate
from bayestc.circuits.fitting._fit import fit, save_posterior
from bayestc.circuits.model._library import STATES, FaultLibrary
from bayestc.circuits.pipeline._monitor import Monitor, monitor
from bayestc.circuits.pipeline._result import MonitorResult
from bayestc.circuits.simulation._simulate import Network, simulate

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
