"""Track circuits: which sections have which fault, and how long until each fails.

`monitor` takes a log to each section's state and remaining life, and `Monitor` does so night after
night. `fit` samples the healthy model, `calibrate` learns the fault library from past cases, and
`backtest` scores the monitor on them. `simulate` and `simulate_physics` make logs to try it on.
`prepare`, `switching_model`, `diagnose` and `sample_lives` are the model as pure JAX functions.
"""

# A reading goes through the folders `data`, `fitting`, `diagnosis` and `forecast`, which `pipeline`
# calls in that order. `model` holds their equations, and `_constants.py` their numbers.
# `calibration` and `evaluation` replay the pipeline on past cases, and `simulation` makes logs.

from bayestc.circuits.calibration import Calibration, calibrate
from bayestc.circuits.data import CircuitData
from bayestc.circuits.diagnosis import Diagnosis, diagnose, switching_model
from bayestc.circuits.evaluation import Backtest, backtest
from bayestc.circuits.fitting import (
    default_priors,
    fit,
    fleet_priors,
    numpyro_model,
    observe_signals,
    parameter_draws,
    prepare,
    read_priors,
    sample_parameters,
    save_posterior,
)
from bayestc.circuits.forecast import sample_lives
from bayestc.circuits.model import MODES, STATES, FaultLibrary, fault_draws, fault_parameters
from bayestc.circuits.pipeline import Monitor, MonitorResult, monitor
from bayestc.circuits.simulation import (
    KEPT_OUT_KINDS,
    SOUND_KINDS,
    TUNING_KINDS,
    Network,
    simulate,
    simulate_physics,
)

# For the other packages of this project. Only the names in `__all__` are public.
# isort: split
from bayestc.circuits.data import ShortLogError as ShortLogError
from bayestc.circuits.evaluation import (
    LATE as LATE,
    MISSED as MISSED,
    NOT_SCORED as NOT_SCORED,
    NOTICED as NOTICED,
    UNNOTICED as UNNOTICED,
    WARNED as WARNED,
    forecast_scores as forecast_scores,
)
from bayestc.circuits.forecast import Prognosis as Prognosis
from bayestc.circuits.model import ALL_STATES as ALL_STATES
from bayestc.circuits.pipeline import SectionDetail as SectionDetail

__all__ = [
    "KEPT_OUT_KINDS",
    "MODES",
    "SOUND_KINDS",
    "STATES",
    "TUNING_KINDS",
    "Backtest",
    "Calibration",
    "CircuitData",
    "Diagnosis",
    "FaultLibrary",
    "Monitor",
    "MonitorResult",
    "Network",
    "backtest",
    "calibrate",
    "default_priors",
    "diagnose",
    "fault_draws",
    "fault_parameters",
    "fit",
    "fleet_priors",
    "monitor",
    "numpyro_model",
    "observe_signals",
    "parameter_draws",
    "prepare",
    "read_priors",
    "sample_lives",
    "sample_parameters",
    "save_posterior",
    "simulate",
    "simulate_physics",
    "switching_model",
]
