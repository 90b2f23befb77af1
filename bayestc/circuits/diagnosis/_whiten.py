"""Whitening without LAPACK, whose batched calls can deadlock when two of them run at once."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def whitener(cov: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Return the inverse of the lower Cholesky factor, by Gaussian elimination."""
    size = len(cov)

    def eliminate(rows: Float[Array, "n 2*n"], i: Array) -> tuple[Array, Float[Array, "n"]]:
        pivot = rows[i] * jax.lax.rsqrt(rows[i, i])
        return rows - jnp.outer(pivot[:size], pivot), pivot[size:]

    return jax.lax.scan(eliminate, jnp.hstack([cov, jnp.eye(size)]), jnp.arange(size))[1]
