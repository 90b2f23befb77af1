"""The generalised pseudo-Bayesian filters: one step, or one series."""

from numbers import Integral

from jaxtyping import ArrayLike, Float

from bayestc.statespace._data import as_floats, check_stacking, conform
from bayestc.statespace._imm import FilterResult, StepInfo, filter_one, run_step
from bayestc.statespace._kernel import gpb, imm as kernel
from bayestc.statespace._kernel.filter import Recursion, first_state
from bayestc.statespace._kernel.imm import Belief, FilterState
from bayestc.statespace._model import SwitchingModel


def gpb_filter(
    model: SwitchingModel,
    y: Float[ArrayLike, "time output"],
    u: Float[ArrayLike, "time input"] | None = None,
    order: int = 2,
) -> FilterResult:
    """Return the log-likelihood and the filtered modes and states of one series.

    Args:
        model: The switching model.
        y: Observations. NaN is missing, one output at a time.
        u: Inputs, needed exactly when the model has `B` or `D`.
        order: 1, 2 or 3. A Kalman filter runs for each path of this many modes. Order 2 is the
            filter of Kim (1994).

    Returns:
        The log-likelihood, and the estimates at each time from the readings up to it.
    """
    return filter_one(model, conform(model, y, u), _checked(order))


def gpb_init(model: SwitchingModel, order: int = 2) -> FilterState:
    """Return the filter's state before the first reading.

    Args:
        model: The switching model.
        order: 1, 2 or 3, as for `gpb_filter`.

    Returns:
        The state for `gpb_step`, with a row for each of the `modes**order` paths of modes.
    """
    check_stacking(model)
    belief = Belief(*kernel.to_lanes([a[None] for a in first_state(as_floats(model))]))
    belief = gpb.spread(belief, _all_sources(model), _checked(order))
    return FilterState(*(a[0] for a in kernel.from_lanes(belief)))


def gpb_step(
    model: SwitchingModel,
    state: FilterState,
    y: Float[ArrayLike, "output"],
    u: Float[ArrayLike, "input"] | None = None,
    order: int = 2,
) -> tuple[FilterState, StepInfo]:
    """Return the state for the next reading, and the estimates given this one.

    Args:
        model: The switching model. If it varies with time, pass `model.at(t)`.
        state: What `gpb_init` or the step before returned.
        y: One reading. NaN is missing, one output at a time.
        u: The input, needed exactly when the model has `B` or `D`.
        order: The order that `gpb_init` was given.

    Returns:
        The next state, and what the reading shows.
    """
    arguments = conform(model, y, u, leading=())
    structure, kind, dof = Recursion.of(model, _checked(order))
    sources = _all_sources(model)
    if len(state.log_probs) != len(sources) ** order:
        raise ValueError(
            f"the state has {len(state.log_probs)} paths, but order {order} needs "
            f"{len(sources) ** order}: give gpb_init and gpb_step the same order"
        )
    return run_step(Recursion(structure._replace(sources=sources), kind, dof), state, *arguments)


def _all_sources(model: SwitchingModel) -> kernel.Sources:
    """Return every transition, so that a saved state does not depend on which are zero."""
    modes = len(model.initial_probs)
    return (tuple(range(modes)),) * modes


def _checked(order: int) -> int:
    if not isinstance(order, Integral) or order not in (1, 2, 3):
        raise ValueError(f"order must be 1, 2 or 3, and static under jit, but is {order!r}")
    return int(order)
