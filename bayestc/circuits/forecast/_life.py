"""Remaining life by Monte Carlo: the runs of an outlook, carried on until the current fails."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bayestc.circuits.forecast._futures import HORIZON_DAYS, Outlook
from bayestc.circuits.model._healthy import wetness
from bayestc.circuits.pipeline._section import Precision
from bayestc.prognostics import LifeDistribution
from bayestc.prognostics._passage import first_passage, noise_table
from bayestc.statespace._compile import on_cpu, stage, tuned_jit
from bayestc.statespace._lanes import total

# A run whose current cannot come within this many sds of the threshold in the next day jumps
# over that day. The states' steps are exact for any length, so nothing else changes.
_OUT_OF_REACH = 4.5
# Sections simulated together. They wait for the slowest, so a CPU gains nothing from more, while
# a GPU needs many to be busy.
_CPU_CIRCUITS, _GPU_CIRCUITS = 1, 32
# Growth is capped here, far past failure, so that it cannot overflow.
_MAX_EXPONENT = 50.0
_FINE = 256

Tables = tuple[Float[Any, "step"], ...]


def remaining_lives(
    outlooks: Sequence[Outlook], seed: int, precision: Precision = "float64"
) -> list[LifeDistribution]:
    """Return the days until each section's current first falls below its threshold."""
    horizons = [np.where(_can_fail(outlook), HORIZON_DAYS, 0.0) for outlook in outlooks]
    lives = [np.full(len(horizon), np.inf) for horizon in horizons]
    # Sections of like speed go together.
    queue = [i for i, horizon in enumerate(horizons) if horizon.any()]
    queue.sort(key=lambda i: float(np.median(outlooks[i].runs.rate)))
    table = noise_table(seed) if queue else None
    size = _CPU_CIRCUITS if on_cpu() else _GPU_CIRCUITS
    for first in range(0, len(queue), size):
        # The last batch is filled up with copies, so that there is one compilation.
        batch = np.resize(queue[first : first + size], size)
        stacked = jax.tree.map(
            lambda *a: np.stack(a),
            *((outlooks[i], _by_step(outlooks[i]), horizons[i]) for i in batch),
        )
        with jax.enable_x64(precision == "float64"):
            days = np.asarray(simulate(*stacked, table, seed % 2**31))
        for i, row in zip(batch, days, strict=True):
            lives[i] = row
    return [LifeDistribution(days) for days in lives]


def current_fan(
    outlook: Outlook, days: Float[np.ndarray, "ahead"], quantiles: Sequence[float], seed: int
) -> Float[np.ndarray, "quantile ahead"]:
    """Return quantiles of the current, in margins above the healthy level, at each time."""
    runs, steps = outlook.runs, np.round(days / outlook.step_days).astype(int)[:, None]
    kept = np.exp(-days[:, None, None] / runs.state_days)
    variance = (runs.state_sd**2 * (1 - kept**2)).sum(1) + runs.noise_sd**2
    noise = np.sqrt(variance) * np.random.default_rng(seed).normal(size=variance.shape[1:])
    current = (
        _known_part(outlook, _by_step(outlook), steps, np) + (kept * runs.state).sum(1) + noise
    )
    return np.quantile(current, quantiles, axis=1)


def _intensity(outlook: Outlook, days: Any, xp: Any) -> Any:
    runs = outlook.runs
    grown = xp.expm1(xp.minimum(runs.growth * days, _MAX_EXPONENT)) / runs.growth
    return runs.intensity + runs.rate * grown


def _by_step(outlook: Outlook) -> Tables:
    """Return what depends on the step alone: the weight of the known water, and the daily cycle."""
    steps = round((HORIZON_DAYS + 2) / outlook.step_days)
    turn = 2j * np.pi * outlook.step_days
    beyond = np.maximum(np.arange(steps) - outlook.known, 0)
    # Sines are slow, so each step's angle is put together from a coarse and a fine one.
    coarse = np.exp(2j * np.pi * outlook.day + turn * np.arange(0, steps, _FINE))
    cycle = np.outer(coarse, np.exp(turn * np.arange(_FINE))).ravel()
    return np.exp(-beyond * outlook.step_days / outlook.drying_days), cycle.real, cycle.imag


def _known_part(outlook: Outlook, tables: Tables, step: Any, xp: Any) -> Any:
    return _weather(outlook, tables, step, xp) - _intensity(outlook, step * outlook.step_days, xp)


def _weather(outlook: Outlook, tables: Tables, step: Any, xp: Any) -> Any:
    """Return what the rain, the time of day and bursts do to the current."""
    runs, past = outlook.runs, outlook.past_water
    fading, cos, sin = (table[step] for table in tables)
    joint = xp.minimum(step, outlook.known)
    known = (
        runs.forecast_factor
        * outlook.known_water[xp.clip(joint + runs.forecast_lead, 0, outlook.known)]
    )
    extra = known - past[runs.shift + joint]
    water = xp.maximum(past[runs.shift + step] + fading * extra, 0)
    return (
        runs.rain_gain * (wetness(water, runs.saturation_mm) - runs.mean_wetness)
        + runs.daily[0] * cos
        + runs.daily[1] * sin
        - outlook.bursts[runs.shift + step]
    )


def _deepest_dip(outlook: Outlook, xp: Any) -> Any:
    """Return how far the rain, the time of day and bursts can take the current down together."""
    runs = outlook.runs
    water = outlook.past_water.max() + runs.forecast_factor * outlook.known_water.max()
    wettest = wetness(water, runs.saturation_mm)
    rain = xp.maximum(
        runs.rain_gain * (runs.mean_wetness - wettest), runs.rain_gain * runs.mean_wetness
    )
    return rain + xp.hypot(*runs.daily) + outlook.bursts.max()


def _can_fail(outlook: Outlook) -> Any:
    runs = outlook.runs
    # One sd more than for a day, since there are two years in which to get there.
    noise = (_OUT_OF_REACH + 1) * np.sqrt((runs.state_sd**2).sum(0) + runs.noise_sd**2)
    worst = _deepest_dip(outlook, np) + noise - np.minimum(runs.state, 0).sum(0)
    return _intensity(outlook, HORIZON_DAYS, np) + worst > 1


def _simulate_one(
    outlook: Outlook,
    tables: Tables,
    horizon: Float[Array, "run"],
    table: Float[Array, "quantile"],
    seed: int,
) -> Float[Array, "run"]:
    runs, jump = outlook.runs, jnp.maximum(jnp.round(1 / outlook.step_days), 1).astype(int)
    kept, kept_long = (jnp.exp(-n * outlook.step_days / runs.state_days) for n in (1, jump))
    shock, shock_long = (runs.state_sd * jnp.sqrt(1 - k**2) for k in (kept, kept_long))
    reach = _deepest_dip(outlook, jnp) + _OUT_OF_REACH * jnp.sqrt(
        total(shock_long**2) + runs.noise_sd**2
    )

    # For each unit of the fault's rate: its loss and its gain in rate, over a step and a jump.
    gain, gain_long = (jnp.expm1(runs.growth * n * outlook.step_days) for n in (1, jump))
    loss, loss_long = gain / runs.growth, gain_long / runs.growth

    def advance(carry: tuple[Array, ...], noise: Float[Array, "noise run"]) -> Any:
        step, state, intensity, rate = carry
        lowest = total(jnp.minimum(state, kept_long * state))
        safe = stage(intensity + rate * loss_long + reach - lowest < 1)
        state = jnp.where(
            safe, kept_long * state + shock_long * noise[1:], kept * state + shock * noise[1:]
        )
        step, state, intensity, rate = carry = stage(
            (
                step + jnp.where(safe, jump, 1),
                state,
                intensity + rate * jnp.where(safe, loss_long, loss),
                rate + rate * jnp.where(safe, gain_long, gain),
            )
        )
        healthy = _weather(outlook, tables, step, jnp) + total(state) + runs.noise_sd * noise[0]
        return carry, step * outlook.step_days, stage(healthy - intensity < -1)

    start = jnp.zeros(len(horizon), int), runs.state, runs.intensity, runs.rate
    return first_passage(advance, start, 1 + len(runs.state), horizon, table, jax.random.key(seed))


simulate = tuned_jit(jax.vmap(_simulate_one, (0, 0, 0, None, None)))
