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

__all__ = [
    "BatchResult",
    "FilterResult",
    "FilterState",
    "StepInfo",
    "SwitchingModel",
    "imm_filter",
    "imm_filter_batch",
    "imm_init",
    "imm_step",
    "stack",
]
