"""Renewing a weighted cloud of particles: which survive, and how their parameters move."""

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int

from bayestc.statespace._simulate import covariance_root


def systematic(
    weights: Float[Array, "particle"], offset: Float[Array, ""], count: int
) -> Int[Array, "count"]:
    """Return evenly spaced picks by weight (Kitagawa 1996), for a uniform `offset` in [0, 1)."""
    edges = jnp.cumsum(weights)
    # A parallel sum may round upwards at a weight of zero, which could then be picked.
    edges = jax.lax.cummax(jnp.where(weights > 0, edges, 0))
    picks = jnp.searchsorted(edges, (jnp.arange(count) + offset) / count * edges[-1], side="right")
    # Rounding can take the last point to the very end.
    return jnp.minimum(picks, jnp.argmax(edges))


def moments(
    weights: Float[Array, "particle"], values: Float[Array, "particle value"]
) -> tuple[Float[Array, "value"], Float[Array, "value value"]]:
    """Return the mean and covariance. A particle without weight may hold NaN or infinity."""
    alive = weights[:, None] > 0
    mean = weights @ jnp.where(alive, values, 0)
    spread = jnp.where(alive, values - mean[None], 0)
    return mean, (weights[:, None] * spread).T @ spread


def liu_west(
    key: Array,
    parameters: dict[str, Array],
    weights: Float[Array, "particle"],
    picks: Int[Array, "particle"],
    shrinkage: float | Array,
) -> dict[str, Array]:
    """Return the picked parameters, moved apart with their mean and covariance kept."""
    values = jax.vmap(lambda one: ravel_pytree(one)[0])(parameters)
    unravel = ravel_pytree(jax.tree.map(lambda a: a[0], parameters))[1]
    mean, cov = moments(weights, values)
    noise = jax.random.normal(key, values.shape, values.dtype) @ covariance_root(cov).T
    shrunk = shrinkage * values[picks] + (1 - shrinkage) * mean[None]
    return jax.vmap(unravel)(shrunk + jnp.sqrt(1 - shrinkage**2) * noise)
