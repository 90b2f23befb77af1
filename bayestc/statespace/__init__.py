"""Switching linear models and their filters, in pure JAX."""

from bayestc.statespace._continuous import discretize
from bayestc.statespace._forecast import Forecast, Innovations, forecast, innovations
from bayestc.statespace._gpb_filter import gpb_filter, gpb_init, gpb_step
from bayestc.statespace._imm import (
    BatchResult,
    FilterResult,
    FilterState,
    StepInfo,
    imm_filter,
    imm_filter_batch,
    imm_init,
    imm_step,
)
from bayestc.statespace._model import SwitchingModel, TimeVaryingModel, stack
from bayestc.statespace._particle import (
    ParticleCloud,
    ParticleInfo,
    ParticleModel,
    ParticleResult,
    particle_filter,
    particle_init,
    particle_step,
)
from bayestc.statespace._simulate import Simulation, simulate
from bayestc.statespace._smooth import SmoothResult, smooth
from bayestc.statespace._start import diffuse_start, stationary_start

__all__ = [
    "BatchResult",
    "FilterResult",
    "FilterState",
    "Forecast",
    "Innovations",
    "ParticleCloud",
    "ParticleInfo",
    "ParticleModel",
    "ParticleResult",
    "Simulation",
    "SmoothResult",
    "StepInfo",
    "SwitchingModel",
    "TimeVaryingModel",
    "diffuse_start",
    "discretize",
    "forecast",
    "gpb_filter",
    "gpb_init",
    "gpb_step",
    "imm_filter",
    "imm_filter_batch",
    "imm_init",
    "imm_step",
    "innovations",
    "particle_filter",
    "particle_init",
    "particle_step",
    "simulate",
    "smooth",
    "stack",
    "stationary_start",
]
