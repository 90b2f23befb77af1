"""Track geometry: recording runs fused with on-board sensors, and the time left to a limit."""

from bayestc.geometry._fit import fit
from bayestc.geometry._forecast import ForecastResult, forecast
from bayestc.geometry._indices import IndicesResult, indices
from bayestc.geometry._plan import OnboardPlan, plan
from bayestc.geometry._simulate import Network, simulate
from bayestc.geometry._simulate_ride import SimulatedRide, simulate_ride

__all__ = [
    "ForecastResult",
    "IndicesResult",
    "Network",
    "OnboardPlan",
    "SimulatedRide",
    "fit",
    "forecast",
    "indices",
    "plan",
    "simulate",
    "simulate_ride",
]
