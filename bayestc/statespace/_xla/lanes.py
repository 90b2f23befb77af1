"""Small-matrix algebra with the matrix axes first and the batch axes, or lanes, last.

Every operation is then elementwise over long contiguous axes, which CPUs and GPUs both vectorise,
and none calls LAPACK.
"""

import functools
import operator
from collections.abc import Callable, Iterable, Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from bayestc.statespace._xla.compile import stage


def total(terms: Iterable[Array]) -> Array:
    """Return a sum that is written out, so that it fuses into one loop over the lanes."""
    return functools.reduce(operator.add, terms)


def looped_total(term: Callable[..., Array], parts: Sequence[Array]) -> Array:
    """Return the sum of `term` over the first axis of `parts`, with code for only one term."""

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def add(so_far: Array, part: Sequence[Array]) -> tuple[Array, None]:
        return so_far + term(*part), None

    one = jax.eval_shape(term, *(part[0] for part in parts))
    return jax.lax.scan(add, jnp.zeros(one.shape, one.dtype), parts)[0]


def transpose(a: Float[Array, "i j *lane"]) -> Float[Array, "j i *lane"]:
    return jnp.swapaxes(a, 0, 1)


def outer(a: Float[Array, "i *lane"], b: Float[Array, "j *lane"]) -> Float[Array, "i j *lane"]:
    return a[:, None] * b[None]


def matvec(a: Float[Array, "i k *lane"], x: Float[Array, "k *lane"]) -> Float[Array, "i *lane"]:
    return total(a[:, k] * x[k][None] for k in range(len(x)))


def matmul(a: Float[Array, "i k *lane"], b: Float[Array, "k j *lane"]) -> Float[Array, "i j *lane"]:
    return total(outer(a[:, k], b[k]) for k in range(len(b)))


def matmul_t(
    a: Float[Array, "i k *lane"], b: Float[Array, "j k *lane"]
) -> Float[Array, "i j *lane"]:
    """Return `a b'`."""
    return total(outer(a[:, k], b[:, k]) for k in range(b.shape[1]))


def sandwich(a: Float[Array, "i j *lane"], b: Float[Array, "j j *lane"]) -> Array:
    """Return `a b a'`."""
    a, b = stage((a, b))
    return stage(matmul_t(stage(matmul(a, b)), a))


def symmetrize(a: Float[Array, "i i *lane"]) -> Float[Array, "i i *lane"]:
    return (a + transpose(a)) / 2


def identity_like(a: Float[Array, "i i *lane"]) -> Float[Array, "i i *lane"]:
    eye = jnp.eye(len(a), dtype=a.dtype)
    return jnp.broadcast_to(jnp.expand_dims(eye, range(2, a.ndim)), a.shape)


def decorrelate(
    cov: Float[Array, "i i *lane"], seen: Bool[Array, "i *lane"]
) -> tuple[Float[Array, "i i *lane"], Float[Array, "i *lane"]]:
    """Return the lower triangular `W` and the precisions `p` for which `W cov W' = diag(1 / p)`.

    This is Gaussian elimination written out. A component gets precision zero, and then tells
    nothing of the others, if it is not seen or if those before it leave it no variance.
    """
    rounding = len(cov) * jnp.finfo(cov.dtype).eps
    identity = identity_like(cov)
    rows: list[Array] = []
    gains: list[Array] = []
    precisions: list[Array] = []
    for i in range(len(cov)):
        shared = [total(row * cov[i]) for row in rows]
        row, variance = identity[i], cov[i, i]
        for j in range(i):
            row = row - shared[j][None] * gains[j]
            variance = variance - shared[j] ** 2 * precisions[j]
        usable = seen[i] & ~(variance <= rounding * cov[i, i])
        row, precision = stage((row, usable / jnp.where(usable, variance, 1)))
        rows.append(row)
        gains.append(row * precision[None])
        precisions.append(precision)
    return stage((jnp.stack(rows), jnp.stack(precisions)))
