"""First passage times by Monte Carlo."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.special import ndtri

# Takes the runs' state and their standard normal noise. Gives the next state, each run's time
# then, and whether it is past its limit. Runs may take steps of different lengths.
Advance = Callable[
    [Any, Float[Array, "noise run"]], tuple[Any, Float[Array, "run"], Bool[Array, "run"]]
]

# Drawing normals would take most of the time. Each step instead reads a window, at a random
# place, of a table of this many normal quantiles in random order.
_TABLE = 2**17
# Steps between checks of whether every run has ended.
_BATCH = 64
# A few runs last far longer than the rest. Once only one in so many is left, they go on alone.
_NARROWING = 8


@functools.lru_cache(maxsize=2)
def noise_table(seed: int) -> Float[np.ndarray, "quantile"]:
    return np.random.default_rng(seed).permutation(ndtri((np.arange(_TABLE) + 0.5) / _TABLE))


def first_passage(
    advance_of: Callable[[Int[Any, "chosen"]], Advance],
    state: Any,
    noises: int,
    horizon: Float[Array, "run"],
    table: Float[Array, "quantile"],
    key: Array,
) -> Float[Array, "run"]:
    """Return the time at which each run is first past its limit, or `inf` beyond its horizon.

    `advance_of` gives the step for the runs with these indices. They are the last axis of `state`.
    """
    runs, keys = len(horizon), jax.random.split(key)
    few, start = runs // _NARROWING, (state, jnp.full(runs, jnp.inf), horizon <= 0)
    most = _until(few, advance_of(np.arange(runs)), start, noises, horizon, table, keys[0])
    if not few:
        return most[1]
    left = jnp.argsort(most[2])[:few]
    start = jax.tree.map(lambda a: a[..., left], most)
    rest = _until(0, advance_of(left), start, noises, horizon[left], table, keys[1])
    return most[1].at[left].set(rest[1])


def _until(
    left: int,
    advance: Advance,
    start: tuple[Any, Float[Array, "run"], Bool[Array, "run"]],
    noises: int,
    horizon: Float[Array, "run"],
    table: Float[Array, "quantile"],
    key: Array,
) -> tuple[Any, Float[Array, "run"], Bool[Array, "run"]]:
    """Carry on the runs' states, lives and whether they have ended, until only so many have not."""
    runs = len(horizon)
    wrapped = jnp.concatenate([table, table[np.arange(runs) % len(table)]])

    def step(carry: Any, places: Array) -> tuple[Any, None]:
        state, life, ended = carry
        noise = jnp.stack([jax.lax.dynamic_slice_in_dim(wrapped, at, runs) for at in places])
        state, time, past = advance(state, noise)
        life = jnp.where(past & ~ended & (time <= horizon), time, life)
        return (state, life, ended | past | (time >= horizon)), None

    def batch(loop: Any) -> Any:
        key, carry = loop
        key, subkey = jax.random.split(key)
        places = jax.random.randint(subkey, (_BATCH, noises), 0, len(table))
        return key, jax.lax.scan(step, carry, places)[0]

    return jax.lax.while_loop(lambda loop: (~loop[1][2]).sum() > left, batch, (key, start))[1]
