"""Small matrices that store and multiply only the entries that are not zero or a mirror image.

Which entries those are is known when a function is traced. A product is then a short sum of
elementwise products over rows of lanes, picked by tables that NumPy works out once.
"""

import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bayestc.statespace._xla.adjoint import gather, sum_of_terms, take
from bayestc.statespace._xla.compile import for_derivatives, tied
from bayestc.statespace._xla.lanes import matmul, symmetrize, total

# For each entry of a matrix, the row of its data that holds it.
Layout = tuple[tuple[int, ...], ...]
_ZERO = -1


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Matrix:
    """A matrix in each lane. If it has known zeros, they all point to a last row of zeros."""

    data: Float[Array, "entry *lane"]
    layout: Layout = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, full: Float[Array, "i j *lane"], layout: Layout | None = None) -> Self:
        layout = layout or plain(*full.shape[:2])
        stored, first = np.unique(layout, return_index=True)
        data = _rows(full.reshape(-1, *full.shape[2:]), first[stored != _ZERO])
        if _ZERO in stored:
            data = jnp.concatenate([data, jnp.zeros((1, *data.shape[1:]), data.dtype)])
        return cls(data, layout)

    def full(self) -> Float[Array, "i j *lane"]:
        return self[:, :]

    def __getitem__(self, index: Any) -> Float[Array, "..."]:
        return _rows(self.data, np.array(self.layout)[index])

    @property
    def T(self) -> "Matrix":
        return Matrix(self.data, tuple(zip(*self.layout, strict=True)))

    def __matmul__(self, other: "Matrix") -> "Matrix":
        return product(self, other, plain(len(self.layout), len(other.layout[0])))

    def __add__(self, other: "Matrix") -> "Matrix":
        assert self.layout == other.layout
        return Matrix(self.data + other.data, self.layout)

    def __sub__(self, other: "Matrix") -> "Matrix":
        assert self.layout == other.layout
        return Matrix(self.data - other.data, self.layout)

    def symmetrized(self) -> "Matrix":
        return self if self.layout == self.T.layout else Matrix.of(symmetrize(self.full()))

    def times(self, x: Float[Array, "j *lane"]) -> Float[Array, "i *lane"]:
        return (self @ column(x)).data


def column(x: Float[Array, "i *lane"]) -> Matrix:
    return Matrix(x, plain(len(x), 1))


def square(x: Float[Array, "i *lane"], layout: Layout) -> Matrix:
    """Return `x x'`."""
    return product(column(x), column(x).T, layout)


def plain(rows: int, columns: int) -> Layout:
    return sparse(np.ones((rows, columns), bool))


def sparse(used: Bool[np.ndarray, "i j"]) -> Layout:
    return _layout(np.where(used, used.cumsum().reshape(used.shape) - 1, _ZERO))


def symmetric(size: int) -> Layout:
    upper = np.array(sparse(np.triu(np.ones((size, size), bool))))
    return _layout(np.maximum(upper, upper.T))


def product(a: Matrix, b: Matrix, layout: Layout) -> Matrix:
    """Return `a @ b`, of which the caller knows that it fits a `layout` without zeros."""
    if not for_derivatives() and all(_holds_all(each) for each in (a.layout, b.layout, layout)):
        return Matrix.of(matmul(a.full(), b.full()), layout)
    i, j = np.divmod(np.unique(layout, return_index=True)[1], len(layout[0]))
    left, right = np.array(a.layout)[i], np.array(b.layout).T[j]
    idle = (left == _ZERO) | (right == _ZERO)
    if for_derivatives():
        table = np.c_[np.nonzero(~idle)[0], left[~idle], right[~idle]]
        return Matrix(sum_of_terms([a.data, b.data], table, len(i)), layout)
    # The terms that count come first, and those that count in no entry are left out.
    order = np.argsort(idle, kind="stable")[:, : max(1, (~idle).sum(1).max())]
    left, right = (np.take_along_axis(side, order, 1).T for side in (left, right))
    first, second = tied((a.data, b.data))
    terms = (_rows(first, p) * _rows(second, q) for p, q in zip(left, right, strict=True))
    return Matrix(total(terms), layout)


def _rows(data: Float[Array, "entry *lane"], index: Int[np.ndarray, "*row"]) -> Array:
    """Return `data[index]`, if possible without a gather, whose gradient is slow."""
    index = index % len(data)
    if index.ndim == 0:
        return data[int(index)]
    if np.array_equal(index.ravel(), np.arange(len(data))):
        return data.reshape(*index.shape, *data.shape[1:])
    if np.array_equal(index.T.ravel(), np.arange(len(data))):
        return jnp.swapaxes(_rows(data, index.T), 0, 1)
    if for_derivatives():
        return take(data, index.ravel()).reshape(*index.shape, *data.shape[1:])
    return gather(data, index)


def _holds_all(layout: Layout) -> bool:
    return np.max(layout) + 1 == np.size(layout)


def _layout(index: Int[np.ndarray, "i j"]) -> Layout:
    return tuple(map(tuple, index.tolist()))
