"""Bayesian condition monitoring of railway assets."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayestc._errors import DiagnosticsWarning, InputError

if TYPE_CHECKING:
    from bayestc.statespace import (
        BatchResult,
        FilterResult,
        FilterState,
        ParticleCloud,
        ParticleInfo,
        ParticleModel,
        ParticleResult,
        StepInfo,
        SwitchingModel,
        imm_filter,
        imm_filter_batch,
        imm_init,
        imm_step,
        particle_filter,
        particle_init,
        particle_step,
        stack,
    )

__version__ = "0.1.0"
__all__ = [
    "BatchResult",
    "DiagnosticsWarning",
    "FilterResult",
    "FilterState",
    "InputError",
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
_SUBPACKAGES = ("circuits", "prognostics", "report", "statespace")


def __getattr__(name: str) -> Any:
    """Import on first use, so that `bayestc --help` does not wait for JAX."""
    if name in _SUBPACKAGES:
        return import_module(f"bayestc.{name}")
    if name in __all__:
        return getattr(import_module("bayestc.statespace"), name)
    raise AttributeError(f"module 'bayestc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBPACKAGES, "__version__"])
