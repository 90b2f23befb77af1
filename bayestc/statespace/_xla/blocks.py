"""Dividing a batch of series into blocks, and the blocks among cores or devices."""

import functools
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from bayestc.runtime import core_count
from bayestc.statespace._xla.compile import is_tracing, on_cpu, tuned_jit

T = TypeVar("T")

# Series filtered together on a CPU: enough to fill its vectors, few enough to stay in cache.
BLOCK = 16
# Without the options of `tuned_jit`, only a loop of this length is vectorised.
_UNTUNED_BLOCK = 32


def in_blocks(
    function: Callable[..., T],
    static: Hashable,
    arguments: tuple[Any, ...],
    devices: Sequence[Any] | None = None,
) -> T:
    """Return `function(static, *arguments)`, where every array has the series as its first axis."""
    if devices is not None:
        if not len(devices):
            raise ValueError("devices must name at least one device")
        return _sharded(function, static, tuple(devices), arguments)
    series = len(jax.tree.leaves(arguments)[0])
    if series <= BLOCK or not on_cpu():
        return function(static, *arguments)
    if is_tracing(arguments):
        return _looped(function, static, _UNTUNED_BLOCK, arguments)

    arguments, x64 = jax.device_get(arguments), jax.config.values["jax_enable_x64"]
    device = jax.config.values["jax_default_device"]

    def run(rows: np.ndarray) -> T:
        # One scan keeps one core busy, and settings belong to a thread.
        with jax.enable_x64(x64), jax.default_device(device):
            return jax.device_get(function(static, *jax.tree.map(lambda a: a[rows], arguments)))

    with ThreadPoolExecutor(core_count()) as pool:
        blocks = list(pool.map(run, padded_rows(series, BLOCK).reshape(-1, BLOCK)))
    return jax.device_put(jax.tree.map(lambda *a: np.concatenate(a)[:series], *blocks))


def padded_rows(series: int, size: int) -> np.ndarray:
    """Return the rows of a whole number of blocks, the last filled up with the last series."""
    return np.minimum(np.arange(-(-series // size) * size), series - 1)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _looped(function: Callable[..., T], static: Hashable, size: int, arguments: Any) -> T:
    series = len(jax.tree.leaves(arguments)[0])
    rows = padded_rows(series, min(size, series)).reshape(-1, min(size, series))
    result = jax.lax.map(
        lambda block: function(static, *block), jax.tree.map(lambda a: a[rows], arguments)
    )
    return jax.tree.map(lambda a: a.reshape(rows.size, *a.shape[2:])[:series], result)


@functools.partial(tuned_jit, static_argnums=(0, 1, 2))
def _sharded(
    function: Callable[..., T], static: Hashable, devices: tuple[Any, ...], arguments: Any
) -> T:
    series, split = len(jax.tree.leaves(arguments)[0]), PartitionSpec("series")
    size = BLOCK if devices[0].platform == "cpu" else series
    result = jax.shard_map(
        lambda own: _looped(function, static, size, own),
        mesh=Mesh(np.array(devices), ("series",)),
        in_specs=(split,),
        out_specs=split,
        check_vma=False,
    )(jax.tree.map(lambda a: jnp.asarray(a)[padded_rows(series, len(devices))], arguments))
    return jax.tree.map(lambda a: a[:series], result)
