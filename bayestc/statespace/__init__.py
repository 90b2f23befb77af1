"""Switching linear models, nonlinear models and their filters, in pure JAX.

A file here holds a public function or two. The folders hold what those run on:

- `_kernel`: the equations of one step, and the one loop over time.
- `_exact`: quicker ways to the same likelihood, for models with one mode.
- `_xla`: everything that steers the compiler, such as the layout of arrays.
"""

from bayestc.statespace._continuous import discretize
from bayestc.statespace._forecast import Forecast, Innovations, forecast, innovations
from bayestc.statespace._gpb import gpb_filter, gpb_init, gpb_step
from bayestc.statespace._imm import (
    BatchResult,
    FilterResult,
    StepInfo,
    imm_filter,
    imm_filter_batch,
    imm_init,
    imm_resume_batch,
    imm_step,
)
from bayestc.statespace._kernel.filter import BatchFilter
from bayestc.statespace._kernel.imm import FilterState, Mixture, find_structure
from bayestc.statespace._leave_one_out import leave_one_out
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
from bayestc.statespace._scan import ScanResult, filter_scan
from bayestc.statespace._simulate import Simulation, simulate
from bayestc.statespace._smooth import SmoothResult, smooth
from bayestc.statespace._start import diffuse_start, stationary_start

# For the other packages of this project. Only the names in `__all__` are public.
# isort: split
from bayestc.statespace._checks import as_array as as_array, is_traced as is_traced
from bayestc.statespace._data import (
    as_count as as_count,
    as_data as as_data,
    as_floats as as_floats,
)
from bayestc.statespace._exact.choose import (
    ExactLikelihood as ExactLikelihood,
    choose_likelihood as choose_likelihood,
)
from bayestc.statespace._exact.decay import DecayModel as DecayModel
from bayestc.statespace._forecast import one_step_terms as one_step_terms
from bayestc.statespace._imm import last_posterior as last_posterior
from bayestc.statespace._kernel.batch import (
    Batch as Batch,
    Leading as Leading,
    leading_axes as leading_axes,
    series_count as series_count,
)
from bayestc.statespace._kernel.imm import Belief as Belief, Structure as Structure
from bayestc.statespace._model import (
    AXES as AXES,
    is_stacked as is_stacked,
    rebuilt as rebuilt,
    step_count as step_count,
    varying as varying,
)
from bayestc.statespace._particle import move as move, particle_scan as particle_scan
from bayestc.statespace._resample import systematic as systematic
from bayestc.statespace._simulate import covariance_root as covariance_root
from bayestc.statespace._xla.blocks import BLOCK as BLOCK
from bayestc.statespace._xla.compile import (
    fresh as fresh,
    is_tracing as is_tracing,
    on_cpu as on_cpu,
    stage as stage,
    tuned_jit as tuned_jit,
)
from bayestc.statespace._xla.lanes import (
    decorrelate as decorrelate,
    matvec as matvec,
    total as total,
)

__all__ = [
    "BatchFilter",
    "BatchResult",
    "FilterResult",
    "FilterState",
    "Forecast",
    "Innovations",
    "Mixture",
    "ParticleCloud",
    "ParticleInfo",
    "ParticleModel",
    "ParticleResult",
    "ScanResult",
    "Simulation",
    "SmoothResult",
    "StepInfo",
    "SwitchingModel",
    "TimeVaryingModel",
    "diffuse_start",
    "discretize",
    "filter_scan",
    "find_structure",
    "forecast",
    "gpb_filter",
    "gpb_init",
    "gpb_step",
    "imm_filter",
    "imm_filter_batch",
    "imm_init",
    "imm_resume_batch",
    "imm_step",
    "innovations",
    "leave_one_out",
    "particle_filter",
    "particle_init",
    "particle_step",
    "simulate",
    "smooth",
    "stack",
    "stationary_start",
]
