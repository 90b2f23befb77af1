"""Mixing where each mode has at most one source beside itself, as in a hub or a chain of modes."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bayestc.statespace._kernel.kalman import Gaussian
from bayestc.statespace._xla.adjoint import parts_of
from bayestc.statespace._xla.compile import stage, stage_cotangent
from bayestc.statespace._xla.logarithm import log_chance
from bayestc.statespace._xla.sparse import Matrix, column, product


class Inflow(NamedTuple):
    """The ways into each mode, found from values that may be traced.

    Attributes:
        complete: Whether these are all: no mode has a further source, in any lane.
        other: The first other mode that leads to it, or mode 0 if none does.
        log_step: The log chance of staying, and that of coming from the other.
    """

    complete: Bool[Array, ""]
    other: Int[Array, "to"]
    log_step: Float[Array, "2 to lane"]

    @classmethod
    def of(cls, transition: Float[Array, "to from lane"]) -> Self:
        modes = np.arange(len(transition))
        elsewhere = (modes[:, None] != modes[None])[..., None]
        moves = jnp.where(elsewhere, transition, 0)
        possible = (moves != 0).any(-1)
        # The gradient for a chance of zero is zero, so the sum is that of the one other source.
        chances = jnp.stack([transition[modes, modes], jnp.where(moves != 0, moves, 0).sum(1)])
        return cls(
            complete=(possible.sum(1) <= 1).all(),
            other=possible.argmax(1),
            log_step=log_chance(chances),
        )


def are_paired(sources: Sequence[Sequence[int]]) -> bool:
    return all(len(set(row) - {mode}) <= 1 for mode, row in enumerate(sources))


def others(sources: Sequence[Sequence[int]]) -> Int[np.ndarray, "to"]:
    """Return `Inflow.other` for zeros that are known."""
    return np.array([min(set(row) - {mode}, default=0) for mode, row in enumerate(sources)])


def merge(weight: Float[Array, "2 *lane"], a: Gaussian, b: Gaussian) -> Gaussian:
    """Return the Gaussian with the moments of `p a + q b`. Its spread is `p q gap gap'`."""
    p, q = (w[None] for w in parts_of(weight))
    gap = a.mean - b.mean
    gap, weighted = stage((gap, p * q * gap))
    spread = stage_cotangent(product(column(weighted), column(gap).T, a.cov.layout))
    cov = Matrix(p * a.cov.data + q * b.cov.data, a.cov.layout) + spread
    return Gaussian(p * a.mean + q * b.mean, cov)
