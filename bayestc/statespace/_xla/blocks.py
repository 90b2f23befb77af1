"""Dividing a batch of series into blocks, and the blocks among cores or devices."""

import functools
import threading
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
# Beyond so many blocks for each core, an idle one costs less than larger blocks gain.
_MANY_ROUNDS = 8
# The bytes to which XLA aligns an array on a CPU.
_ALIGNMENT = 64


def in_blocks(
    function: Callable[..., T],
    static: Hashable,
    arguments: tuple[Any, ...],
    devices: Sequence[Any] | None = None,
    light: bool = False,
) -> T:
    """Return `function(static, *arguments)`, where every array has the series as its first axis.

    A `light` function holds so little for each series that two blocks run faster as one.
    """
    if devices is not None:
        if not len(devices):
            raise ValueError("devices must name at least one device")
        return _sharded(function, static, tuple(devices), arguments)
    series = len(jax.tree.leaves(arguments)[0])
    if series <= BLOCK or not on_cpu():
        return function(static, *arguments)
    if is_tracing(arguments):
        return _looped(function, static, _UNTUNED_BLOCK, arguments)

    rounds = -(-series // (BLOCK * core_count()))
    # An odd round would be filled up with idle series, which counts only if there are few.
    size = 2 * BLOCK if light and (rounds % 2 == 0 or rounds > _MANY_ROUNDS) else BLOCK
    return _on_every_core(functools.partial(function, static), jax.device_get(arguments), size)


def _on_every_core(function: Callable[..., T], arguments: Any, size: int) -> T:
    """Return the results of all blocks. Each is copied once, as fresh memory is slow to come by."""
    x64, device = jax.config.values["jax_enable_x64"], jax.config.values["jax_default_device"]
    series, lock = len(jax.tree.leaves(arguments)[0]), threading.Lock()
    results: list[T] = []

    def run(start: int) -> None:
        own = slice(start, start + size)
        rows = own if own.stop <= series else padded_rows(series, size)[own]
        # One scan keeps one core busy, and settings belong to a thread.
        with jax.enable_x64(x64), jax.default_device(device):
            block = jax.tree.map(np.asarray, function(*jax.tree.map(lambda a: a[rows], arguments)))
        with lock:
            if not results:
                results.append(jax.tree.map(lambda a: _aligned(series, a), block))
        jax.tree.map(lambda whole, a: np.copyto(whole[own], a[: series - start]), results[0], block)

    with ThreadPoolExecutor(core_count()) as pool:
        list((pool.map if core_count() > 1 else map)(run, range(0, series, size)))
    return jax.device_put(results[0], may_alias=True)


def _aligned(series: int, block: np.ndarray) -> np.ndarray:
    """Return room for so many rows like those of `block`, which JAX can take without a copy."""
    size = series * block[0].nbytes
    room = np.empty(size + _ALIGNMENT, np.uint8)
    start = -room.ctypes.data % _ALIGNMENT
    return room[start : start + size].view(block.dtype).reshape(series, *block.shape[1:])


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
