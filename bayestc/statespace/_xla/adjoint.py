"""Operations whose derivatives, in both directions, are as fast as they are.

Left to JAX, the transpose of a gather is a scatter and that of a slice a pad, neither of which XLA
vectorises. The primitive here is a sum of products of rows, whose transpose is another such sum.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, mlir
from jaxtyping import Array, Bool, Int

from bayestc.statespace._xla.compile import for_derivatives, is_below, stage_cotangent, tied

# For each term, the row of the result that it adds to, and the row of each factor.
Terms = tuple[tuple[int, ...], ...]
# With fewer numbers in its carry, a step costs less to store than to repeat. That holds since XLA
# has compiled such a loop as one function, in which a store is no call of its own.
_LARGE_CARRY = 200 if jax.__version_info__ >= (0, 12) else 0


def repeated(step: Callable[..., Any], carry: Any) -> Callable[..., Any]:
    """Return a loop's step, which a gradient repeats on its way back if that is faster."""
    if not for_derivatives() or is_below(sum(a.size for a in jax.tree.leaves(carry)), _LARGE_CARRY):
        return step
    return jax.checkpoint(step, prevent_cse=False)


def sum_of_terms(
    factors: Sequence[Array], terms: Int[np.ndarray, "term 1+factor"], size: int, axis: int = 0
) -> Array:
    """Return `size` rows along `axis`, where the term `(r, p, q)` adds `a[p] * b[q]` to row `r`.

    The factors have one shape but for that axis.
    """
    return _terms_p.bind(*factors, terms=tuple(map(tuple, terms.tolist())), size=size, axis=axis)


def take(array: Array, index: Int[Any, "*row"], axis: int = 0) -> Array:
    """Return the rows of `array` along `axis` that the indices name."""
    if not isinstance(index, np.ndarray):
        return gather(array, index, axis)
    if not for_derivatives():
        if index.shape == (1,):
            return jax.lax.index_in_dim(array, int(index[0]), axis)
        return array[(slice(None),) * axis + (index,)]
    if index.ndim > 1:
        return jnp.stack([take(array, row, axis) for row in index], axis)
    distinct, inverse = np.unique(index, return_inverse=True)
    if len(distinct) < array.shape[axis] // 2:
        # The transpose then adds up long sums for these rows alone.
        array, index = stage_cotangent(_taken(array, distinct, axis)), inverse
    return _taken(array, index, axis)


def _taken(array: Array, index: Int[np.ndarray, "row"], axis: int) -> Array:
    return sum_of_terms([array], np.c_[np.arange(len(index)), index], len(index), axis)


def parts_of(array: Array, axis: int = 0) -> list[Array]:
    """Return the slices of `array` along an axis."""
    if for_derivatives():
        return stage_cotangent(list(jnp.unstack(array, axis=axis)))
    return [jax.lax.index_in_dim(array, k, axis, False) for k in range(array.shape[axis])]


def gather(array: Array, index: Int[Any, "*row"], axis: int = 0) -> Array:
    """Return rows that are known to exist, without the code that would check them."""
    rows = array.at[(slice(None),) * axis + (index.astype(np.int32),)]
    return rows.get(mode="promise_in_bounds", wrap_negative_indices=False)


def _evaluate(*factors: Array, terms: Terms, size: int, axis: int) -> Array:
    shape = _result(*factors, size=size, axis=axis).shape
    if not terms:
        return jnp.zeros(shape, factors[0].dtype)
    used, indices = _tables(terms, size)
    used, indices = _as_grid(used, indices) if len(factors) > 1 else (used, indices)
    factors = tied(factors) if len(factors) > 1 else factors

    def pick(factor: Array, index: np.ndarray) -> Array:
        index = _without_repeats(index)
        if np.array_equal(index.ravel(), index.min() + np.arange(index.size)):
            rows = jax.lax.slice_in_dim(factor, index.min(), index.max() + 1, axis=axis)
            return rows.reshape(*shape[:axis], *index.shape, *shape[axis + 1 :])
        return gather(factor, index, axis)

    parts = []
    grid = *shape[:axis], *used.shape[1:], *shape[axis + 1 :]
    for mask, index in zip(used, indices, strict=True):
        part = jnp.broadcast_to(functools.reduce(operator.mul, map(pick, factors, index)), grid)
        mask = mask.reshape((1,) * axis + mask.shape + (1,) * (len(shape) - axis - 1))
        parts.append(part if mask.all() else jnp.where(mask, part, 0))
    return functools.reduce(operator.add, parts).reshape(shape)


def _tables(
    terms: Terms, size: int
) -> tuple[Bool[np.ndarray, "k row"], Int[np.ndarray, "k factor row"]]:
    """Return whether each row has a k-th term, and its factors. If not, it has another row's."""
    by_row: list[list[list[int]]] = [[] for _ in range(size)]
    for row, *picked in terms:
        by_row[row].append(picked)
    longest = max(by_row, key=len)
    used = np.arange(len(longest))[:, None] < np.array([len(row) for row in by_row])
    return used, np.array([row + longest[len(row) :] for row in by_row]).transpose(1, 2, 0)


def _as_grid(used: np.ndarray, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the tables with the rows as a matrix, if each factor is then a row or a column."""
    size = used.shape[-1]
    for width in (n for n in range(2, size) if size % n == 0):
        grids = indices.reshape(*indices.shape[:2], -1, width)
        if all(1 in _without_repeats(grid).shape for term in grids for grid in term):
            return used.reshape(len(used), -1, width), grids
    return used, indices


def _without_repeats(index: np.ndarray) -> np.ndarray:
    """Return the smallest array that broadcasts to `index`."""
    return index[tuple(slice(None if np.ptp(index, i).any() else 1) for i in range(index.ndim))]


def _result(first: Any, *_: Any, size: int, axis: int, terms: Terms = ()) -> Any:
    return jax.core.ShapedArray((*first.shape[:axis], size, *first.shape[axis + 1 :]), first.dtype)


def _jvp(factors: Any, tangents: Any, **params: Any) -> tuple[Array, Array]:
    parts = [
        _terms_p.bind(*factors[:i], tangent, *factors[i + 1 :], **params)
        for i, tangent in enumerate(tangents)
        if not isinstance(tangent, ad.Zero)
    ]
    return _terms_p.bind(*factors, **params), sum(parts[1:], parts[0])


def _transpose(cotangent: Any, *factors: Any, terms: Terms, size: int, axis: int) -> list[Any]:
    """Let the result and the linear factor change places."""
    results: list[Any] = [None] * len(factors)
    if not isinstance(cotangent, ad.Zero):
        (i,) = (i for i, factor in enumerate(factors) if ad.is_undefined_primal(factor))
        swapped = np.array(terms, int).reshape(-1, 1 + len(factors))
        swapped[:, [0, i + 1]] = swapped[:, [i + 1, 0]]
        given = [*factors[:i], cotangent, *factors[i + 1 :]]
        results[i] = sum_of_terms(given, swapped, factors[i].aval.shape[axis], axis)
    return results


# It needs no rule for `vmap`, which `fold` has turned into lanes before this is traced.
_terms_p = Primitive("sum_of_terms")
_terms_p.def_impl(_evaluate)
_terms_p.def_abstract_eval(_result)
mlir.register_lowering(_terms_p, mlir.lower_fun(_evaluate, multiple_results=False))
ad.primitive_jvps[_terms_p] = _jvp
ad.primitive_transposes[_terms_p] = _transpose
