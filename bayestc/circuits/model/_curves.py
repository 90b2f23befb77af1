"""The courses that a gradual fault can take, as a grid of curves with the library's prior.

A fault's `size` runs from 0 at its onset to 1 when it alone takes the whole margin. On a plain
course the loss is the size. On a circuit's course the size is a leak or a series resistance, which
adds to the inverse of the current, so the loss saturates.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.stats import qmc

from bayestc.circuits.model._library import (
    GRADUAL,
    UNEXPLAINED,
    YEAR_DAYS,
    FaultLibrary,
    GradualFault,
    Range,
)

# The findings that a gradual loss can be given, in the order of every "name" axis.
NAMES = [*GRADUAL, UNEXPLAINED]
# How unevenly a circuit's fault grows. `wander` is the sd of its size once it has grown to 1, and
# `swing` that of its passing changes, as a share of its size. The third pair grows in stairs or
# spurts, and the last switches on and off.
WANDER = np.array([0.04, 0.06, 0.3, 0.12, 0.25, 0.12])
SWING = np.array([0.02, 0.08, 0.05, 0.25, 0.16, 0.6])
# The prior of each pair, and the factor over its curve at which such a fault fails. One that
# switches on and off is rare, and fails at the top of a swing, long before its mean would.
UNEVEN_SHARE, CREST = np.array([0.196] * 5 + [0.02]), np.array([1.0] * 5 + [2.8])
# A swing lasts for these days and this share of the fault's age: a slow one feels the seasons.
SWING_DAYS, _SWING_SHARE = 1.0, 0.08
# Good weather leaves at least this share of a fault's size.
LEAST_FACTOR = 0.2
# This share of the prior lies outside the library's ranges, and fades by a factor e for each
# `_TAIL_WIDTH` of log life, so that a fault of unforeseen speed still gets a forecast.
_TAIL_PRIOR, _TAIL_WIDTH = 0.02, 0.4
_TAIL_SAMPLES = 0.25
# The growth of a linear fault, which lets one formula serve both shapes.
NO_GROWTH = 1e-9
_EXPONENTIALS, _LINES, _POWER_LAWS = 256, 64, 512
_AGE_DAYS, POWERS = (0.25, 1500.0), (0.3, 4.5)
# How far past its range a circuit's life and power may lie, on a log scale.
_LIFE_SOFTNESS, _POWER_SOFTNESS = 0.15, 0.1


class PlainCurves(NamedTuple):
    """Curves with `d size / dt = first_rate + growth * size`. The prior is in onsets a day."""

    name: Int[np.ndarray, "curve"]
    first_rate: Float[Array, "curve"]
    growth: Float[Array, "curve"]
    log_prior: Float[Array, "curve"]


class PowerLaws(NamedTuple):
    """Curves whose size is in proportion to `age ** power`, with their age now in days."""

    age: Float[np.ndarray, "curve"]
    power: Float[np.ndarray, "curve"]


def to_loss(size: Any, curvature: Any) -> Any:
    """Return the share of the margin that a fault takes: `s (1 + c) / (1 + c s)`."""
    return size * (1 + curvature) / (1 + curvature * jnp.maximum(size, 0))


def to_size(loss: Any, curvature: Any) -> Any:
    """Undo `to_loss`. A current near zero counts as one at a third of the threshold."""
    return loss / jnp.maximum(1 + curvature * (1 - jnp.maximum(loss, 0)), 1 / 3)


def swing_days(age: Any) -> Any:
    return SWING_DAYS + _SWING_SHARE * age


def plain_curves(faults: FaultLibrary) -> PlainCurves:
    """Return evenly spread exponential curves and lines for each fault."""
    parts = []
    for name, fault in enumerate(faults._gradual().values()):
        rate = fault.onsets_per_year / YEAR_DAYS * (1 - fault.circuit_share)
        for share, count in ((fault.linear_share, _LINES), (1 - fault.linear_share, _EXPONENTIALS)):
            points = _even_points(count)
            life, weight = _lives(points[:, 0], fault.life_days)
            low, high = (NO_GROWTH, NO_GROWTH) if count == _LINES else fault.growth
            k = low + (high - low) * jnp.asarray(points[:, 1])
            log_prior = safe_log(rate * share * weight / count)
            parts.append((np.full(count, name), k / life / jnp.expm1(k), k / life, log_prior))
    names, *rest = zip(*parts, strict=True)
    return PlainCurves(np.concatenate(names), *map(jnp.concatenate, rest))


def power_laws() -> PowerLaws:
    """Return curves that are evenly spread over the logarithms of age and power.

    They are in the order of the time since they were half as large.
    """
    spans = zip((_AGE_DAYS, POWERS), _even_points(_POWER_LAWS).T, strict=True)
    age, power = (low * (high / low) ** share for (low, high), share in spans)
    order = np.argsort(age * (1 - 0.5 ** (1 / power)))
    return PowerLaws(age[order], power[order])


def circuit_faults(faults: FaultLibrary) -> GradualFault:
    """Return the settings of the faults on a circuit's course, with a "name" axis on each."""
    other = faults.unexplained_loss
    longest: Any = jnp.minimum(other.life_days[1], 1 / faults.detection.min_rate_per_day)
    anything = GradualFault(
        other.onsets_per_year, (other.life_days[0], longest), (1.0, 1.0), circuit_share=1.0,
        power=(0.4, 4.0), wet_sensitivity=(-2.0, 3.0), heat_sensitivity=(0.0, 0.8),
        stall_share=other.stall_share, break_share=other.break_share,
    )  # fmt: skip
    return jax.tree.map(lambda *a: jnp.array(a), *faults._gradual().values(), anything)


def log_power_prior(
    faults: GradualFault, size: Float[Array, "curve"], peak: Float[Array, ""]
) -> Float[Array, "name curve"]:
    """Return the prior density of the power laws' sizes now, for `circuit_faults`.

    A life ends when `peak` times the size is 1: in bad weather, for a fault that follows it.
    """
    age, power = power_laws()
    log_life = np.log(age) - jnp.log(size * peak) / power
    cell = age * np.prod([np.log(high / low) for low, high in (_AGE_DAYS, POWERS)]) / len(age)
    rate = faults.onsets_per_year / YEAR_DAYS * faults.circuit_share
    lives, powers = (
        tuple(jnp.log(end)[:, None] for end in span) for span in (faults.life_days, faults.power)
    )
    return (
        safe_log(rate)[:, None]
        + jnp.log(cell / (power * size))
        + log_box(log_life, lives, _LIFE_SOFTNESS)
        + log_box(np.log(power), powers, _POWER_SOFTNESS)
    )


def log_box(x: Any, span: Any, softness: Any) -> Array:
    """Return the log density of a uniform value in `span` plus a logistic error of this scale."""
    low, high = span
    width = jnp.maximum(high - low, 1e-3 * softness)
    edges = jax.nn.log_sigmoid((x - low) / softness) + jax.nn.log_sigmoid((high - x) / softness)
    return edges + jnp.log(-jnp.expm1(-width / softness) / width)


def safe_log(value: Any) -> Array:
    """Return a logarithm that is very low, and has a gradient, where the value is zero."""
    return jnp.log(jnp.maximum(value, 1e-30))


@functools.cache
def _even_points(count: int) -> Float[np.ndarray, "point 2"]:
    return qmc.Sobol(2, scramble=False).random(count) + 0.5 / count


def _lives(
    quantile: Float[np.ndarray, "curve"], span: Range
) -> tuple[Float[Array, "curve"], Float[np.ndarray, "curve"]]:
    """Return lives, log-uniform in the range with thin tails, and their importance weights."""
    edge = _TAIL_SAMPLES / 2
    inside = span[0] * (span[1] / span[0]) ** jnp.asarray(
        np.interp(quantile, [edge, 1 - edge], [0, 1])
    )
    depth = np.minimum(np.minimum(quantile, 1 - quantile) / edge, 1)
    return inside * depth ** (np.sign(0.5 - quantile) * _TAIL_WIDTH), np.where(
        depth < 1, _TAIL_PRIOR / _TAIL_SAMPLES, (1 - _TAIL_PRIOR) / (1 - _TAIL_SAMPLES)
    )
