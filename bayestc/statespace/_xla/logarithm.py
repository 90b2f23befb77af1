"""The logarithm as arithmetic that XLA vectorises.

Its own takes one float64 at a time on a CPU, and a tenth of a filter's step. This one differs from
it in the last two bits, and is used only inside `vectorised`.
"""

import contextlib
import contextvars
import math
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bayestc.statespace._xla.compile import is_below, on_cpu, stage

_FRACTION_BITS = 52
# Of `artanh(s) / s` in powers of `s^2`, to the last term that counts.
_ARTANH_SERIES = [1 / (2 * n + 1) for n in range(10)]
# Shorter loops are not vectorised.
_FEWEST = 32
_wanted = contextvars.ContextVar("vectorised", default=False)


@contextlib.contextmanager
def vectorised() -> Iterator[None]:
    """Let what is traced inside use the logarithm of this module."""
    token = _wanted.set(on_cpu())
    try:
        yield
    finally:
        _wanted.reset(token)


def log(x: Float[Array, "..."]) -> Float[Array, "..."]:
    repays = _wanted.get() and x.dtype == np.float64 and not is_below(x.size, _FEWEST)
    return stage(_log(x)) if repays else jnp.log(x)


def log_chance(p: Float[Array, "..."]) -> Float[Array, "..."]:
    """Return the logarithm, with a gradient of zero instead of NaN at an exact zero."""
    return jnp.where(p == 0, -jnp.inf, log(jnp.where(p == 0, 1, p)))


@jax.custom_jvp
def _log(x: Array) -> Array:
    """`log(2^k m) = k log 2 + 2 artanh((m - 1) / (m + 1))`, where `m^2` is between 1/2 and 2."""
    bits = jax.lax.bitcast_convert_type(x, np.int64)
    k = (bits - int(np.sqrt(0.5).view(np.int64))) >> _FRACTION_BITS
    m = jax.lax.bitcast_convert_type(bits - (k << _FRACTION_BITS), np.float64)
    s = (m - 1) / (m + 1)
    square, series = s * s, jnp.full_like(s, _ARTANH_SERIES[-1])
    for coefficient in reversed(_ARTANH_SERIES[:-1]):
        series = series * square + coefficient
    value = k.astype(np.int32).astype(x.dtype) * math.log(2) + 2 * s * series
    edge = jnp.where(x == 0, -jnp.inf, jnp.where(x < 0, jnp.nan, x))
    return jnp.where((x > 0) & (x < jnp.inf), value, edge)


_log.defjvps(lambda tangent, result, x: tangent / x)
