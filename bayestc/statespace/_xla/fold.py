"""Keeping a function of many series fast under the caller's `jit`, `vmap` and `grad`.

The function becomes one primitive, and is traced only when that is compiled. By then every `vmap`
has been folded into its series, and every derivative has become another function of many series.
So each runs in blocks, and a gradient keeps the past of only one block at a time.
"""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from bayestc.statespace._xla.blocks import padded_rows
from bayestc.statespace._xla.compile import barriers_kept, tracing

T = TypeVar("T")
Shapes = tuple[tuple[int, ...], ...]
# Series that run together on a CPU. A derivative holds more in the cache for each, so it takes
# fewer, unless the loops that stand in for barriers make each block dear.
_BLOCK, _DERIVATIVE_BLOCK = 16, 8


def can_fold() -> bool:
    """Return whether `folded` may be used. It has no rules for the types of sharded arrays."""
    return jax.sharding.get_abstract_mesh().empty


def folded(
    function: Callable[..., Any], static: Hashable, arguments: Any, shapes: Shapes
) -> list[Array]:
    """Return the leaves of `function(static, *arguments)`, which have these shapes in each series.

    All arrays have one floating-point type, and the series as their first axis. Series must not
    affect each other. The first result is one number for each, whose gradient is the fastest.
    """
    leaves, tree = jax.tree.flatten(arguments)
    return _call(_Plain(shapes, function, static, tree), barriers_kept(), *leaves)


@dataclasses.dataclass(frozen=True)
class _Function:
    """A function from arrays to arrays, and the shapes of its results for one series."""

    shapes: Shapes

    def __call__(self, *arrays: Array) -> Sequence[Array]:
        raise NotImplementedError


@dataclasses.dataclass(frozen=True)
class _Plain(_Function):
    function: Callable[..., Any]
    static: Hashable
    tree: Any

    def __call__(self, *arrays: Array) -> Sequence[Array]:
        return jax.tree.leaves(self.function(self.static, *self.tree.unflatten(arrays)))


@dataclasses.dataclass(frozen=True)
class _Derivative(_Function):
    """It takes the arguments of `of` first, of which those marked in `moving` are varied."""

    of: _Function
    moving: tuple[bool, ...]

    def split(self, arrays: Sequence[Array]) -> tuple[Callable[..., Any], list[Array], list[Array]]:
        """Return `of` as a function of the moving arguments, those, and the further arguments."""
        own, further = arrays[: len(self.moving)], arrays[len(self.moving) :]

        def partial(moving: list[Array]) -> list[Array]:
            return list(self.of(*_replaced(own, self.moving, moving)))

        return partial, _chosen(own, self.moving), list(further)


class _WithGradient(_Derivative):
    """The results, and then the gradient of the first."""

    def __call__(self, *arrays: Array) -> Sequence[Array]:
        partial, moving, _ = self.split(arrays)

        def first(moving: list[Array]) -> tuple[Array, list[Array]]:
            results = partial(moving)
            return results[0].sum(), results

        gradient, results = jax.grad(first, has_aux=True)(moving)
        return [*results, *gradient]


class _Tangents(_Derivative):
    """The tangents of the results, given those of the moving arguments."""

    def __call__(self, *arrays: Array) -> Sequence[Array]:
        partial, moving, tangents = self.split(arrays)
        return jax.jvp(partial, (moving,), (tangents,))[1]


@dataclasses.dataclass(frozen=True)
class _Cotangents(_Derivative):
    """The cotangents of the moving arguments, given those of the results marked in `used`."""

    used: tuple[bool, ...]

    def __call__(self, *arrays: Array) -> Sequence[Array]:
        partial, moving, cotangents = self.split(arrays)
        return jax.vjp(lambda own: _chosen(partial(own), self.used), moving)[1](cotangents)[0]


def _chosen(items: Sequence[T], marks: Sequence[bool]) -> list[T]:
    return [item for item, mark in zip(items, marks, strict=True) if mark]


def _replaced(items: Sequence[Any], marks: Sequence[bool], new: Sequence[Any]) -> list[Any]:
    rest = iter(new)
    return [next(rest) if mark else item for item, mark in zip(items, marks, strict=True)]


def _series(arrays: Sequence[Any]) -> int:
    """Return the number of series. An array with a first axis of length 1 is shared by all."""
    return jnp.broadcast_shapes(*(array.shape[:1] for array in arrays))[0]


def _spread(array: Array, series: int) -> Array:
    return jnp.broadcast_to(array, (series, *array.shape[1:]))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _call(function: _Function, barriers: bool, *arrays: Array) -> list[Array]:
    return _fold_p.bind(*arrays, function=function, barriers=barriers)


def _results(*arrays: Any, function: _Function, barriers: bool) -> list[Any]:
    series, dtype = _series(arrays), arrays[0].dtype
    return [jax.core.ShapedArray((series, *shape), dtype) for shape in function.shapes]


def _evaluate(*arrays: Array, function: _Function, barriers: bool, cpu: bool = False) -> list[Any]:
    series, derivative = _series(arrays), isinstance(function, _Derivative)
    if series == 0:
        return [jnp.zeros((0, *shape), arrays[0].dtype) for shape in function.shapes]
    size = _DERIVATIVE_BLOCK if derivative and barriers else _BLOCK

    def block(rows: Array) -> Sequence[Array]:
        return function(*(_spread(a, size) if len(a) == 1 else a[rows] for a in arrays))

    with tracing(barriers=barriers, derivatives=derivative):
        if not cpu or jax.export.is_symbolic_dim(series) or series <= size:
            return list(function(*(_spread(array, series) for array in arrays)))
        blocks = jax.lax.map(block, padded_rows(series, size).reshape(-1, size))
    return [a.reshape(len(a) * size, *a.shape[2:])[:series] for a in blocks]


def _batched(arrays: Sequence[Array], axes: Sequence[int | None], **params: Any) -> Any:
    """Fold the mapped axis into the series."""
    fronted = [
        array[None] if axis is None else jnp.moveaxis(array, axis, 0)
        for array, axis in zip(arrays, axes, strict=True)
    ]
    shape = jnp.broadcast_shapes(*(array.shape[:2] for array in fronted))

    def fold(array: Array) -> Array:
        if array.shape[:2] == (1, 1):
            return array[0]
        rest = array.shape[2:]
        return jnp.broadcast_to(array, shape + rest).reshape(shape[0] * shape[1], *rest)

    results = _fold_p.bind(*map(fold, fronted), **params)
    return [a.reshape(shape + a.shape[1:]) for a in results], [0] * len(results)


def _jvp(arrays: Sequence[Array], tangents: Any, *, function: _Function, barriers: bool) -> Any:
    bind = functools.partial(_fold_p.bind, barriers=barriers)
    moving = tuple(not isinstance(tangent, ad.Zero) for tangent in tangents)
    tangents = [_spread(tangent, _series(arrays)) for tangent in _chosen(tangents, moving)]
    changes = bind(*arrays, *tangents, function=_Tangents(function.shapes, function, moving))
    if not isinstance(function, _Plain):
        return bind(*arrays, function=function), changes
    # One pass each way gives the first result and its gradient. What is not used is not computed.
    shapes = function.shapes + tuple(tangent.shape[1:] for tangent in tangents)
    found = bind(*arrays, function=_WithGradient(shapes, function, moving))
    results, gradient = found[: len(changes)], found[len(changes) :]
    parts = [(g * t).sum(range(1, g.ndim)) for g, t in zip(gradient, tangents, strict=True)]
    return results, [sum(parts[1:], parts[0]), *changes[1:]]


def _transpose(cotangents: Any, *arrays: Any, function: _Tangents, barriers: bool) -> list[Any]:
    used = tuple(not isinstance(cotangent, ad.Zero) for cotangent in cotangents)
    if not any(used):
        return [None] * len(arrays)
    own, tangents = arrays[: len(function.moving)], arrays[len(function.moving) :]
    shapes = tuple(array.shape[1:] for array in _chosen(own, function.moving))
    backward = _Cotangents(shapes, function.of, function.moving, used)
    found = _fold_p.bind(*own, *_chosen(cotangents, used), function=backward, barriers=barriers)

    def fitted(tangent: Any, cotangent: Array) -> Array | None:
        if not ad.is_undefined_primal(tangent):
            return None
        return cotangent.sum(0, keepdims=True) if tangent.aval.shape[0] == 1 else cotangent

    return [None] * len(own) + list(map(fitted, tangents, found))


_fold_p = Primitive("over_series")
_fold_p.multiple_results = True
_fold_p.def_impl(_evaluate)
_fold_p.def_abstract_eval(_results)
mlir.register_lowering(_fold_p, mlir.lower_fun(_evaluate))
mlir.register_lowering(_fold_p, mlir.lower_fun(functools.partial(_evaluate, cpu=True)), "cpu")
batching.primitive_batchers[_fold_p] = _batched
ad.primitive_jvps[_fold_p] = _jvp
ad.primitive_transposes[_fold_p] = _transpose
