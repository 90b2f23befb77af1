"""Recognising a user's model that has been fitted before, so that it is not compiled again."""

import contextlib
import dataclasses
import functools
import hashlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal
from jaxtyping import Array

from bayestc.inference._target import KEPT, Target
from bayestc.statespace import as_array


@dataclasses.dataclass(frozen=True)
class _Known:
    """A target that is equal to any other that computes the same."""

    fingerprint: bytes
    target: Target = dataclasses.field(compare=False)


def compiled(model: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Target, list[Any]]:
    """Return the target of `model(*arguments)`, an earlier one if it is the same, and its data."""
    if not callable(model):
        raise ValueError(f"the model must be a NumPyro function, not {type(model).__name__}")
    leaves, layout = jax.tree.flatten(tuple(map(_listed_numbers, arguments)))
    data = [_as_array(leaf) for leaf in leaves]
    fixed = [leaf if array is None else None for leaf, array in zip(leaves, data, strict=True)]

    def run(data: list[Any]) -> Any:
        merged = [leaf if array is None else array for leaf, array in zip(fixed, data, strict=True)]
        return model(*jax.tree.unflatten(layout, merged))

    target = Target(run, data)
    target = _first_equal(_Known(_fingerprint(target, data), target)).target
    # The earlier function's globals may have changed since, and some parts are yet to be traced.
    target.model = run
    return target, data


@functools.lru_cache(KEPT)
def _first_equal(known: _Known) -> _Known:
    return known


def _fingerprint(target: Target, data: Any) -> bytes:
    """Return a digest of what the model computes, which includes the globals that it reads."""

    def whole(position: Array, data: Any) -> Any:
        return target.potential(position, data), target.constrain(position, data)

    traced = jax.jit(whole, keep_unused=True).trace(target.start, data)
    digest = hashlib.sha256((traced.lower().as_text() + repr(target.shapes)).encode())
    for constant in _constants(traced.jaxpr):
        is_key = jnp.issubdtype(getattr(constant, "dtype", float), jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
    return digest.digest()


def _constants(jaxpr: Any) -> Iterator[Any]:
    """Yield the values that a computation closes over. Its text leaves out the large ones."""
    yield from getattr(jaxpr, "consts", ())
    for equation in jaxpr.eqns:
        yield from (operand.val for operand in equation.invars if isinstance(operand, Literal))
        for inner in jax.tree.leaves(equation.params):
            if hasattr(inner, "eqns"):
                yield from _constants(inner)


def _listed_numbers(argument: Any) -> Any:
    """Return a list of numbers as one array, not as a pytree with a leaf for each."""
    # A list of nothing but None holds settings, not missing numbers.
    if isinstance(argument, list) and (jax.tree.leaves(argument) or not argument):
        with contextlib.suppress(ValueError):
            if (array := as_array(argument)).dtype.kind in "fiub":
                return array
    return argument


def _as_array(leaf: Any) -> Array | None:
    """Return data as an array, and None for a setting, such as a size or a name."""
    if not (isinstance(leaf, float) or hasattr(leaf, "__array__")) or isinstance(leaf, np.integer):
        return None
    array = as_array(leaf)
    if array.dtype.kind not in "fiub":
        return None
    return jax.device_put(array.astype(float) if array.dtype.kind == "f" else array)
