"""The filter's loop over time, opened to a function of the user's between its steps."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike, Int

from bayestc.statespace._checks import unmasked
from bayestc.statespace._data import as_floats, check_stacking, check_state
from bayestc.statespace._kernel.filter import (
    BatchFilter,
    Recursion,
    belief_to_state,
    order_of,
    state_to_belief,
)
from bayestc.statespace._kernel.imm import FilterState, Mixture, Structure
from bayestc.statespace._kernel.loop import Hook, run_loop
from bayestc.statespace._model import SwitchingModel, step_count
from bayestc.statespace._xla.compile import is_tracing, tuned_jit


class ScanResult(NamedTuple):
    """What `filter_scan` returns. Pass `state` and `memory` back to it to go on.

    Attributes:
        state: The belief that the hook returned last, with axes (series, mode, ...).
        memory: The memory that the hook returned last.
        outputs: The hook's outputs, stacked along a first axis of time.
    """

    state: FilterState
    memory: Any
    outputs: Any


def filter_scan(
    hook: Callable[[BatchFilter, Mixture, Any, Any], tuple[Mixture, Any, Any]],
    models: SwitchingModel,
    rows: Any,
    *,
    state: FilterState | None = None,
    memory: Any = None,
    method: Literal["imm", "gpb2"] = "imm",
    dof: float = math.inf,
    structure: Structure | None = None,
    steps: Int[ArrayLike, ""] | None = None,
) -> ScanResult:
    """Return what a hook makes of each row of data, as it steps a batch of filters through time.

    Use it when a step depends on the steps before or on the other series: to leave a faulty
    neighbour out, to restart some series, or to scale the noise. The hook sees every array with
    the series as its **last** axis. This one is `imm_filter_batch`:

    ```python
    def hook(filter, prior, memory, y):
        prior, posterior, log_density = filter.step(prior, y)
        return prior, memory, posterior.mode_probs
    ```

    Args:
        hook: A JAX function from `(filter, belief, memory, row)` to `(belief, memory, output)`.
            The filter is a `BatchFilter` and the belief a `Mixture`. The rest are any pytrees.
        models: A model for each series, joined by `stack` or made under `jax.vmap`. If they vary
            with time, the hook gets the filter of each row in turn.
        rows: Arrays with time as their first axis, in any pytree. The hook gets one row of each.
        state: The first belief, from an earlier result. By default it is the models' own.
        memory: The first value of what the hook hands from step to step.
        method: "imm" or "gpb2".
        dof: The degrees of freedom of Student's t, as for `imm_filter`.
        structure: What `find_structure` returned, if the models are traced and have zeros.
        steps: Stop after this many rows, and leave the later outputs zero. It may be traced, so
            that padded stretches of any length share one compilation. It rules out `jax.grad`.

    Returns:
        The last belief and memory, and every output.
    """
    check_stacking(models, stacked=True)
    lengths = {np.shape(leaf)[:1] for leaf in jax.tree.leaves(rows)}
    if (count := step_count(models)) is not None:
        lengths.add((count,))
    if len(lengths) != 1 or () in lengths:
        raise ValueError(
            "the rows, and the models if they vary, need one length of time as their first axis, "
            f"but have {sorted(length[0] if length else 0 for length in lengths)}"
        )
    recursion = Recursion.of(models, order_of(method), dof, structure)
    if state is not None:
        check_state(models, state, by_mode=recursion.order is None)
    arguments: tuple[Any, ...] = *as_floats((models, state)), unmasked(rows), memory, steps
    # Inside a trace the hook may hold tracers, which must not become the key of a cache.
    return (_scan if is_tracing(arguments) else _compiled)(hook, recursion, *arguments)


def _scan(
    hook: Hook,
    recursion: Recursion,
    models: SwitchingModel,
    state: FilterState | None,
    rows: Any,
    memory: Any,
    steps: Any,
) -> ScanResult:
    belief = None if state is None else state_to_belief(state, recursion.structure)
    belief, memory, outputs = run_loop(hook, recursion, models, rows, belief, memory, steps)
    return ScanResult(belief_to_state(belief), memory, outputs)


_compiled = tuned_jit(_scan, static_argnums=(0, 1))
