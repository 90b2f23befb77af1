"""The likelihood of a switching model, as a site of a NumPyro model."""

import dataclasses
import math
from collections.abc import Callable, Collection
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array, ArrayLike, Float
from numpyro.distributions import Distribution, constraints

from bayestc.statespace import (
    ExactLikelihood,
    SwitchingModel,
    as_array,
    choose_likelihood,
    imm_filter,
    is_stacked,
    is_traced,
    simulate,
)

# The key under which a site gives the names of its axes.
AXES = "bayestc_axes"


def observe(
    name: str,
    model: SwitchingModel,
    y: Float[ArrayLike, "*series time output"],
    u: Float[ArrayLike, "*series time input"] | None = None,
    *,
    filter: Callable[..., Any] = imm_filter,
    assume: Collection[Literal["decaying", "no_gaps", "noisy"]] = (),
) -> Float[Array, "*series time output"]:
    """Return `y`, after adding it to the enclosing NumPyro model as readings of `model`.

    The modes and states are integrated out, so any NumPyro sampler or optimiser can be used. Long
    series of a small, constant model with one mode get the same likelihood by a faster method,
    and the filter takes over wherever that would lose digits.

    Args:
        name: The name of the site.
        model: One model for all series, or one for each from `jax.vmap` or `stack`.
        y: Readings, with NaN or a mask for missing. Pad shorter series so. Under
            `numpyro.handlers.uncondition`, new readings of this shape are simulated.
        u: Inputs, with the same leading axes as `y`.
        filter: A function of `(model, y, u)` whose result has a `log_likelihood`. Any other
            than the default is always used as it is.
        assume: What holds for all values of the parameters, which tracing hides, for a faster
            likelihood of a constant model with one mode. "decaying": `A` and `Q` are diagonal,
            every state has noise and starts stationary with mean zero, and there is no `B` or
            `state_offset`. "no_gaps": each output is missing at all steps or at none. "noisy":
            `R` is not tiny beside the readings, so that the filter need not be compiled as a
            fallback. A false assumption is an error, or gives NaN where the values are traced.
            In float32 the filter is used whatever is assumed.

    Returns:
        `y` as an array, or the simulated readings.

    Raises:
        ValueError: If the shapes do not fit each other, `y` holds infinity, `u` holds NaN, or an
            assumption is false.
    """
    if not isinstance(model, SwitchingModel):
        raise ValueError(f"{name}: the model must be a SwitchingModel, not {type(model).__name__}")
    if y is None:
        raise ValueError(f"{name}: y is needed for its shape. To simulate, use `uncondition`")
    # Under `jit`, JAX's conversion would hide where the readings have gaps.
    known = as_array(y).astype(float)
    y, u = jnp.asarray(known, float), None if u is None else jnp.asarray(as_array(u), float)
    _check(name, model, y, u)
    if assume and filter is not imm_filter:
        raise ValueError(f"{name}: assume has no effect on a filter of your own")
    try:
        exact = choose_likelihood(model, known, assume) if filter is imm_filter else None
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    axes = ("series", "time", "output")[-y.ndim :]
    readings = Readings(model, u, filter, exact, y.shape)
    return numpyro.sample(name, readings, obs=y, infer={AXES: axes})


class Readings(Distribution):
    """The distribution of whole series. A series is one event: its steps are not independent."""

    support = constraints.independent(constraints.real, 2)
    pytree_data_fields = ("model", "u")
    pytree_aux_fields = ("filter", "exact")

    def __init__(
        self,
        model: SwitchingModel,
        u: Any,
        filter: Callable[..., Any],
        exact: ExactLikelihood | None,
        shape: tuple[int, ...],
    ) -> None:
        self.model, self.u, self.filter, self.exact = model, u, filter, exact
        super().__init__(shape[:-2], shape[-2:], validate_args=False)

    def _each_series(self, function: Callable[..., Array], values: Array) -> Array:
        if self.batch_shape:
            function = jax.vmap(function, (0 if is_stacked(self.model) else None, 0, 0))
        return function(self.model, values, self.u)

    def log_prob(self, value: Float[Array, "*series time output"]) -> Float[Array, "*series"]:
        if value.ndim > len(self.shape()):
            return jax.vmap(self.log_prob)(value)
        if (exact := self.exact) is None:
            return self._each_series(lambda *series: self.filter(*series).log_likelihood, value)
        if not self.batch_shape:
            return exact(self.model, value, self.u)
        # One series at a time, since under `vmap` the fallback would always run.
        if is_stacked(self.model):
            return jax.lax.map(lambda series: exact(*series), (self.model, value, self.u))
        return jax.lax.map(lambda series: exact(self.model, *series), (value, self.u))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        def one(model: SwitchingModel, key: Array, u: Array | None) -> Array:
            return simulate(model, key, self.event_shape[0], u).y

        keys = jax.random.split(key, (math.prod(sample_shape), *self.batch_shape))
        values = jax.vmap(lambda keys: self._each_series(one, keys))(keys)
        return values.reshape(self.shape(sample_shape))


def _check(name: str, model: SwitchingModel, y: Array, u: Any) -> None:
    outputs = model.C.shape[-2]
    if y.ndim not in (2, 3) or y.shape[-1] != outputs:
        raise ValueError(
            f"{name}: y must have axes (time, output) or (series, time, output) with {outputs} on "
            f"the last, but its shape is {y.shape}"
        )
    if is_stacked(model) and model.initial_probs.shape[:-1] != y.shape[:-2]:
        raise ValueError(
            f"{name}: there are {len(model.initial_probs)} models, so y needs axes (series, time, "
            f"output) with as many series, but its shape is {y.shape}"
        )
    if u is not None and np.shape(u)[:-1] != y.shape[:-1]:
        raise ValueError(f"{name}: u has shape {np.shape(u)}, which does not match y's {y.shape}")
    if not is_traced(y) and np.isinf(np.asarray(y)).any():
        raise ValueError(f"{name}: y holds infinity")
    if u is not None and not is_traced(u) and not np.isfinite(np.asarray(u)).all():
        raise ValueError(f"{name}: u holds NaN or infinity; only y may have missing values")
    if is_stacked(model) and not is_traced(model):
        # Values that `vmap` built have not been checked yet.
        dataclasses.replace(jax.tree.map(lambda a: np.asarray(a)[0], model))
