"""First passage times by Monte Carlo."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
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


@functools.lru_cache(maxsize=2)
def noise_table(seed: int) -> Float[np.ndarray, "quantile"]:
    return np.random.default_rng(seed).permutation(ndtri((np.arange(_TABLE) + 0.5) / _TABLE))


def first_passage(
    advance: Advance,
    state: Any,
    noises: int,
    horizon: Float[Array, "run"],
    table: Float[Array, "quantile"],
    key: Array,
) -> Float[Array, "run"]:
    """Return the time at which each run is first past its limit, or `inf` beyond its horizon."""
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

    start = state, jnp.full(runs, jnp.inf), horizon <= 0
    return jax.lax.while_loop(lambda loop: ~loop[1][2].all(), batch, (key, start))[1][1]
