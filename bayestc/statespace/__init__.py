"""Switching linear models and their filters, in pure JAX."""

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
from bayestc.statespace._model import SwitchingModel, stack
from bayestc.statespace._particle import (
    ParticleCloud,
    ParticleInfo,
    ParticleModel,
    ParticleResult,
    particle_filter,
    particle_init,
    particle_step,
)

__all__ = [
    "BatchResult",
    "FilterResult",
    "FilterState",
    "ParticleCloud",
    "ParticleInfo",
    "ParticleModel",
    "ParticleResult",
    "StepInfo",
    "SwitchingModel",
    "imm_filter",
    "imm_filter_batch",
    "imm_init",
    "imm_step",
    "particle_filter",
    "particle_init",
    "particle_step",
    "stack",
]
