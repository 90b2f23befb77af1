"""The remaining life of any switching or particle model."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from bayestc.prognostics._life import LifeDistribution
from bayestc.prognostics._present import Start, floats, numpy_for, particle_start, switching_start
from bayestc.prognostics._runs import Future, Indicator, particle_passages, switching_passages
from bayestc.statespace import (
    FilterResult,
    FilterState,
    Leading,
    ParticleCloud,
    ParticleModel,
    ParticleResult,
    SwitchingModel,
    as_array,
    as_count,
    is_traced,
    is_tracing,
    rebuilt,
    varying,
)

Past = (
    Float[ArrayLike, "*series time output"]
    | FilterResult
    | FilterState
    | ParticleResult
    | ParticleCloud
)
# A known future is padded to this many rows, or to the horizon if that is nearer, so that it keeps
# its shape and its compilation while its rows pass into the history.
_FUTURE_ROWS = 1024


def remaining_life(
    model: SwitchingModel | ParticleModel,
    past: Past,
    key: Array,
    *,
    horizon: float,
    above: float | None = None,
    below: float | None = None,
    step: float = 1.0,
    u: Float[ArrayLike, "*series time input"] | None = None,
    indicator: Indicator | None = None,
    output: int = 0,
    measured: bool = False,
    runs: int = 4000,
    leading: Leading = None,
) -> Any:
    """Return the time from the last reading to the first step at which a threshold is reached.

    It computes in float64 and checks the values that it meets. Under `jit` or `vmap`, call
    `sample_lives`, which does the same work.

    Args:
        model: The model. A switching model may have leading axes, from `stack` or `jax.vmap`.
            Posterior draws are mixed into one distribution. Series are never mixed.
        past: A particle filter's result or cloud. For a switching model, best the readings, of one
            series or with the series first, which the IMM then filters. A filter's result also
            serves, but has one Gaussian for all modes. So does the IMM's state, but it is a step
            ahead, so its least life is one step. Both begin with the draws and then the series.
        key: A JAX random key. The series of a fleet take `jax.random.split(key, series)`.
        horizon: A life beyond this is `inf`.
        above: The asset fails at or above this value.
        below: The asset fails at or below this value. Give either threshold or both.
        step: The length of one step, in the unit of the horizon and of the result.
        u: Inputs, past and future, or one row for all. The last row is held, as is that of a model
            that varies with time. After a state or a cloud, row 0 is that of the last reading.
            A fleet shares the inputs, unless they have the series first.
        indicator: A JAX function from a state to the value that is compared. By default that is
            an output of a switching model, and the first state of a particle model.
        output: Which output of a switching model is compared.
        measured: Compare that output with its noise `R`, not without.
        runs: The number of Monte Carlo runs for each series, shared evenly among the draws.
        leading: What the model's leading axes are: "draw", "series" or ("draw", "series"). One
            axis is by default the series if `past` is the readings of a fleet. It must be given
            with a stack of filter results that cannot all be of one asset.

    Returns:
        A `LifeDistribution` in the unit of `step`. For a fleet, a list with one for each series.

    Raises:
        ValueError: If the shapes do not fit each other, a setting is out of range, the model cannot
            explain the readings, a run turns NaN, or the call is traced.

    Warns:
        UserWarning: If a leading axis is taken for draws, though `leading` does not say so.
    """
    if is_tracing((model, past, key, horizon, above, below, step, u)):
        raise ValueError(
            "remaining_life gives a LifeDistribution, which jit, vmap and grad cannot trace. Call "
            "prognostics.sample_lives, which takes the same arguments and gives an array"
        )
    limits, watched = (horizon, above, below, step), (indicator, output, measured)
    with jax.enable_x64(True):
        lives = np.asarray(_lives(model, past, key, limits, u, watched, runs, leading))
    for series, own in enumerate(np.atleast_2d(lives)):
        if lost := int(np.isnan(own).sum()):
            whose = f" of series {series}" if lives.ndim > 1 else ""
            raise ValueError(
                f"{lost} of {runs} runs{whose} turned NaN before they reached a threshold"
            )
    return LifeDistribution(lives) if lives.ndim == 1 else list(map(LifeDistribution, lives))


def sample_lives(
    model: SwitchingModel | ParticleModel,
    y: Past,
    key: Array,
    *,
    horizon: Float[ArrayLike, ""],
    above: Float[ArrayLike, ""] | None = None,
    below: Float[ArrayLike, ""] | None = None,
    step: Float[ArrayLike, ""] = 1.0,
    u: Float[ArrayLike, "*series time input"] | None = None,
    indicator: Indicator | None = None,
    output: int = 0,
    measured: bool = False,
    runs: int = 4000,
    leading: Leading = None,
) -> Float[Array, "*series run"]:
    """Return each run's steps from the last reading to a threshold: `remaining_life`, but pure.

    It works under `jit` and `vmap`, makes no call to the host, and follows JAX's precision. A life
    is a whole number of steps, so under `grad` its slope is zero.

    ```python
    def lives(model, y, key):
        return sample_lives(model, y, key, above=10, horizon=365)

    jax.jit(jax.vmap(lives))(models, y, keys)  # (series, run)
    ```

    Args:
        model: The model, as for `remaining_life`.
        y: The readings, or any other past that `remaining_life` takes.
        key: A JAX random key.
        horizon: A life beyond this is `inf`. It may be traced, as may the next four.
        above: The asset fails at or above this value.
        below: The asset fails at or below this value. Give either threshold or both.
        step: The length of one step, in the unit of the horizon and of the result.
        u: Inputs, past and future, or one row for all. The last row is held.
        indicator: A JAX function from a state to the value that is compared.
        output: Which output of a switching model is compared, if there is no indicator.
        measured: Compare that output with its noise `R`, not without.
        runs: The number of Monte Carlo runs. Of `n` draws, run `i` has draw `i * n // runs`.
        leading: What the model's leading axes are: "draw", "series" or ("draw", "series").

    Returns:
        The lives, unsorted, with the series first for a fleet. Where a traced value is one that
        `remaining_life` would refuse, they are NaN and never `inf`. So is a run that turns NaN.

    Raises:
        ValueError: If the shapes do not fit each other, or a value that is not traced is unusable.

    Warns:
        UserWarning: If a leading axis is taken for draws, though `leading` does not say so.
    """
    limits, watched = (horizon, above, below, step), (indicator, output, measured)
    return _lives(model, y, key, limits, u, watched, runs, leading)


def _lives(
    model: SwitchingModel | ParticleModel,
    past: Any,
    key: Array,
    limits: tuple[Any, Any, Any, Any],
    u: Any,
    watched: tuple[Indicator | None, int, bool],
    runs: int,
    leading: Leading,
) -> Float[Array, "*series run"]:
    runs, (indicator, output, measured) = as_count("runs", runs), watched
    if not isinstance(model, SwitchingModel | ParticleModel):
        raise ValueError(f"expected a SwitchingModel or ParticleModel, not {type(model).__name__}")
    if (output or measured) and (indicator or isinstance(model, ParticleModel)):
        raise ValueError("output and measured are for a switching model without an indicator")
    (future, unit), u = _future(*limits), _inputs(u)
    if isinstance(model, ParticleModel):
        cloud, now = particle_start(past, u, leading)
        future = future._replace(u=_from_row(now, u, 0, future))
        return unit * particle_passages(model, cloud, future, key, runs, indicator)

    _check_switching(model, u, output)
    models = floats(model)
    batch, start, now = switching_start(models, past, u, leading)
    models = _by_draw_and_series(models, batch.of_model)
    rows = {name: _from_row(now, getattr(models, name), 2, future) for name in varying(models)}
    start = Start(start.step, *_by_draw_and_series(start[1:], tuple(batch.sizes)))
    if u is not None:
        future = future._replace(u=_from_row(now, u.reshape(-1, *u.shape[-2:]), 1, future))
    keys = jax.random.split(key, batch.sizes["series"]) if batch.of_data else key[None]
    steps = switching_passages(rebuilt(models, **rows), start, future, keys, runs, *watched)
    return unit * (steps if batch.of_data else steps[0])


def _future(horizon: Any, above: Any, below: Any, step: Any) -> tuple[Future, Any]:
    """Return when a run ends, and the length of a step. That is NaN if traced values are wrong."""
    if above is None and below is None:
        raise ValueError("give a threshold: above, below or both")
    given = {"horizon": horizon, "above": above, "below": below, "step": step}
    for name, value in given.items():
        if np.ndim(value):
            raise ValueError(
                f"{name} must be one number, but its shape is {np.shape(value)}. For one for each "
                "series, use sample_lives under jax.vmap"
            )
    xp: Any = jnp if is_traced(given) else np
    # No value compares as true with NaN, not even an infinite one.
    span, high, low, unit = (
        xp.asarray(math.nan if a is None else as_array(a), float) for a in given.values()
    )
    ordered = ~(
        (low >= high)
        | (xp.isnan(low) & (below is not None))
        | (xp.isnan(high) & (above is not None))
    )
    finite = (unit > 0) & (unit < math.inf) & (span >= 0) & (span < math.inf)
    if xp is np and not ordered:
        raise ValueError(f"below ({below}) and above ({above}) must be numbers, in rising order")
    if xp is np and not finite:
        raise ValueError(f"step ({step}) and horizon ({horizon}) must be positive and finite")
    # 0.3 / 0.1 is just under 3.
    steps = xp.floor(span / unit * (1 + max(1e-12, 2 * float(xp.finfo(span.dtype).eps))))
    future = Future(low=low, high=high, steps=xp.where(finite, steps, 0), u=None)
    return future, jnp.asarray(xp.where(ordered & finite, unit, math.nan), float)


def _inputs(u: Any) -> Any:
    if u is None:
        return None
    u = jnp.asarray(u, float) if is_traced(u) else np.asarray(as_array(u), jnp.result_type(float))
    if u.ndim not in (2, 3) or not u.shape[-2] or not (is_traced(u) or np.isfinite(u).all()):
        raise ValueError(
            "u must be finite and not masked, with axes (time, input) or (series, time, input); "
            f"its shape is {u.shape}"
        )
    return u


def _by_draw_and_series(tree: Any, axes: tuple[str, ...]) -> Any:
    """Return arrays that begin with `axes`, with an axis of length 1 for each that they lack."""
    index = tuple(slice(None) if name in axes else None for name in ("draw", "series"))
    return jax.tree.map(lambda array: array[index], tree)


def _from_row(now: int, array: Any, axis: int, future: Future) -> Any:
    """Return the rows of a time axis from `now` on. The last is held."""
    if array is None:
        return None
    last = array.shape[axis] - 1
    count = max(last - now, 0) + 1
    if count > 1 and not is_tracing((array, future)):
        needed = min(int(future.steps) + 1, max(count, _FUTURE_ROWS))
        count = 1 << (needed - 1).bit_length()
    return numpy_for(array).take(array, np.minimum(now + np.arange(count), last), axis)


def _check_switching(model: SwitchingModel, u: Any, output: int) -> None:
    if not 0 <= output < model.C.shape[-2]:
        raise ValueError(f"output is {output}, but the model has {model.C.shape[-2]} outputs")
    matrix = model.D if model.B is None else model.B
    needed, given = (0 if a is None else a.shape[-1] for a in (matrix, u))
    if needed != given:
        raise ValueError(f"the model's B and D take {needed} inputs, but u has {given}")
