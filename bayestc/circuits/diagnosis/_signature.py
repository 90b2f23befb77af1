"""A fault's signature: how its size follows wetness and warmth, and how rough it is.

The trend is taken out of the size and of the weather by one filter. What is left of the size, as a
share of the trend, is regressed on what is left of the weather by recursive least squares.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bayestc.circuits.diagnosis._loss import (
    ABRUPT,
    Loss,
    lasting_step,
    relax,
    soft_threshold,
    stairs,
)
from bayestc.circuits.diagnosis._whiten import whitener
from bayestc.circuits.model._bounds import Circuit
from bayestc.circuits.model._curves import to_size

# The regression's columns: the model's four inputs, the size, the weight, and a constant.
_INPUTS = 4
_TREND_DAYS, _MEMORY_DAYS = 2.0, 90.0
# Errors of the regression stay alike for this long.
_ERROR_DAYS = 0.4
# What is expected of the sensitivities before any is seen: to wetness, cosine, sine, and a °C.
_PRIOR_SD = np.array([2.0, 0.3, 0.3, 0.06])
# The error of a loss, in margins, against which a small fault's swings cannot be seen.
_NOISE, _SMALL = 0.01, 0.08
# Roughness is what changes within this time. This much of it is the filter's own noise.
_ROUGH_DAYS, _ROUGH_MEMORY_DAYS, _ROUGH_NOISE = 0.06, 5.0, 0.003
# About this share of a swing with warmth is that fast too, and is no roughness.
_HEAT_RIPPLE = 0.25
# With this roughness, or this many recent jumps, the steps of a loss are a loose contact's.
_LOOSE, _MANY_JUMPS = 0.04, 3.5


class Moments(NamedTuple):
    """The running sums behind a signature.

    Attributes:
        trend: Two running means, one after the other, of each input and of the size.
        products: The weighted sums of products of the regression's columns, in days.
        wetness: The weighted sum of the wetness' trend, and the sum of those weights.
        fast: The two running means of the loss from which roughness is measured.
        rough: Weighted sums of the squared roughness, of the squared loss, and of the weights.
    """

    trend: Float[Any, "2 input+1 *lane"] = np.zeros((2, _INPUTS + 1))
    products: Float[Any, "column column *lane"] = np.zeros((_INPUTS + 3, _INPUTS + 3))
    wetness: Float[Any, "2 *lane"] = np.zeros(2)
    fast: Float[Any, "2 *lane"] = np.zeros(2)
    rough: Float[Any, "3 *lane"] = np.zeros(3)


class Signature(NamedTuple):
    """The weather multiplies a fault's size by `1 + gain @ (inputs - centre)`.

    `value` and `error` are the library's wet sensitivity, heat sensitivity and roughness.
    `ripple` is the part of the roughness that is there at every reading, which jumps are not.
    """

    gain: Float[Array, "input"]
    centre: Float[Array, "input"]
    value: Float[Array, "3"]
    error: Float[Array, "3"]
    ripple: Float[Array, ""]


def follow_moments(
    last: Moments,
    before: Loss,
    loss: Loss,
    u: Float[Array, "input lane"],
    raining: Bool[Array, "lane"],
    unsteady: Float[Array, "lane"],
    circuit: Circuit,
) -> Moments:
    """Return the sums with one more reading."""
    dt, curvature = circuit.step_days, circuit.curvature
    size = to_size(loss.total, curvature) - to_size(lasting_step(loss.step, unsteady), curvature)
    values = jnp.vstack([u, jnp.clip(size, -0.2, 2)])
    trend, swing = _detrended(last.trend, values, dt, _TREND_DAYS)
    level = jnp.maximum(values[-1] - swing[-1], 0)
    scale = jnp.sqrt(level**2 + _SMALL**2)
    weight = level / scale
    ones = jnp.ones_like(level)
    columns = jnp.vstack([swing[:-1] * weight[None], swing[-1] / scale, weight, ones])
    columns = columns * weight[None]
    kept = jnp.exp(-dt / _MEMORY_DAYS)
    wetness = jnp.stack([u[0] - swing[0], ones]) * columns[0][None] ** 2

    # A jump and a shower are followed at once, so that neither counts as roughness.
    change = loss.own - before.own
    jumped = (jnp.abs(change) > ABRUPT) | (jnp.abs(loss.step - before.step) > _NOISE)
    skipped = jnp.where(jumped | raining, change, 0)
    fast = jnp.stack([last.fast[0] + skipped, last.fast[1]])
    fast, ripple = _detrended(fast, loss.own, dt, _ROUGH_DAYS)
    held = jnp.clip(loss.own - jnp.minimum(loss.step, 0), 0, 1) ** 2
    rough = (
        jnp.stack([ripple**2, held, jnp.ones_like(held)]) * jnp.where(raining, 0, held * dt)[None]
    )
    return Moments(
        trend,
        kept * last.products + dt * columns[:, None] * columns[None],
        kept * last.wetness + dt * wetness,
        fast,
        jnp.exp(-dt / _ROUGH_MEMORY_DAYS) * last.rough + rough,
    )


def _detrended(means: Array, value: Array, dt: Array, days: float) -> tuple[Array, Array]:
    """Return the two running means, and what is left of a value without its level and slope."""
    first = relax(means[0], value, dt, days)
    second = relax(means[1], value - first, dt, days)
    # Scaled so that a change between two readings passes whole, however long a step is.
    return jnp.stack([first, second]), (value - first - second) * jnp.exp(dt / days)


def roughness(moments: Moments, loss: Loss) -> tuple[Array, Array]:
    """Return the fast changes and the jumps as a share of the loss, and the error of that."""
    value, error = _ripple(moments)
    jumpy = jnp.maximum(soft_threshold(loss.jumps, _MANY_JUMPS), stairs(loss))
    return value + 2 * _LOOSE * jumpy, error


def _ripple(moments: Moments) -> tuple[Array, Array]:
    ripple, held, weight = moments.rough
    held = held + 1e-6
    value = jnp.sqrt(jnp.maximum(ripple - _ROUGH_NOISE**2 * weight, 1e-12 * held) / held)
    # The filter's noise, and the few readings of a fault's first hours.
    return value, jnp.sqrt((_ROUGH_NOISE**2 * weight + 1e-7) / held)


def unsteadiness(moments: Moments, loss: Loss) -> Array:
    """Return the chance that a section's steps are those of a loose contact."""
    value, error = roughness(moments, loss)
    return soft_threshold(value, _LOOSE + error)


def read_signature(moments: Moments, loss: Loss) -> Signature:
    """Return the signature of one section."""
    inputs = slice(_INPUTS)
    xx, xy = moments.products[inputs, inputs], moments.products[inputs, _INPUTS]
    yy, days = moments.products[_INPUTS, _INPUTS], moments.products[-1, -1] + _ERROR_DAYS
    variance = yy / days + (_NOISE / _SMALL) ** 2
    for _ in range(2):
        root = whitener(xx / (variance * _ERROR_DAYS) + np.diag(_PRIOR_SD**-2))
        cov = root.T @ root
        gain = cov @ xy / (variance * _ERROR_DAYS)
        left = yy - 2 * gain @ xy + gain @ xx @ gain
        variance = (jnp.maximum(left, 0) + _ERROR_DAYS * (_NOISE / _SMALL) ** 2) / days
    spread = xx[1:, 1:] / (moments.products[-2, -2] + 1e-3)
    doubt = jnp.vdot(spread, cov[1:, 1:]) + 1e-4 / days
    heat = jnp.sqrt(jnp.maximum(gain[1:] @ spread @ gain[1:] - doubt, 1e-12))
    rough, rough_error = roughness(moments, loss)
    rough = jnp.sqrt(jnp.maximum(rough**2 - (_HEAT_RIPPLE * heat) ** 2, 1e-12))
    rough_error = jnp.hypot(rough_error, _HEAT_RIPPLE * heat / 3)
    return Signature(
        gain,
        jnp.zeros(_INPUTS).at[0].set(moments.wetness[0] / (moments.wetness[1] + 1e-6)),
        jnp.stack([gain[0], heat, rough]),
        jnp.stack([jnp.sqrt(cov[0, 0]), jnp.sqrt(doubt), rough_error]),
        jnp.minimum(rough, _ripple(moments)[0]),
    )
