"""The exact Kalman likelihood, arranged so that its gradient is cheap.

A long scan over tiny matrices spends its time on overhead. So the series is cut into chunks that
are filtered side by side, each as a function of its unknown first state (the augmented filter of
de Jong 1991). A short scan over the chunks then integrates those states out.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bayestc.statespace._lanes import decorrelate, matmul, matmul_t, stage


class DecayModel(NamedTuple):
    """`x[t+1] = decay * x[t] + N(0, Q)` and `y[t] = C x[t] + N(0, R)`, with `x[0]` around zero.

    `R` must be positive definite.
    """

    decay: Float[Array, "state"]
    Q: Float[Array, "state state"]
    C: Float[Array, "output state"]
    R: Float[Array, "output output"]
    initial_cov: Float[Array, "state state"]


class _Chunks(NamedTuple):
    """What each chunk says, given its first state `x`.

    Its log-likelihood is a constant plus `score' x - x' information x / 2`, and the first state of
    the next chunk is `N(F x + offset, P)`.
    """

    score: Float[Array, "chunk state"]
    information: Float[Array, "chunk state state"]
    F: Float[Array, "chunk state state"]
    offset: Float[Array, "chunk state"]
    P: Float[Array, "chunk state state"]


def chunk_pattern(seen: Bool[np.ndarray, "time output"]) -> Bool[np.ndarray, "step output #chunk"]:
    """Return `seen` cut into chunks, or only one chunk of it if they are all alike.

    Alike chunks, as in a series without gaps, share one covariance recursion.
    """
    steps = len(seen)
    ideal = math.ceil(1.2 * math.sqrt(steps))
    divisors = [n for n in range(ideal // 2 + 1, 3 * ideal) if steps % n == 0]
    length = min(divisors, key=lambda n: abs(n - ideal), default=ideal)
    pattern = _cut(seen, length, np)
    return pattern[..., :1] if (pattern == pattern[..., :1]).all() else pattern


def log_likelihood(
    model: DecayModel, y: Float[Array, "time output"], pattern: Bool[Array, "step output #chunk"]
) -> Float[Array, ""]:
    """Return the log density of the entries of `y` that `pattern` marks as seen."""
    y = jnp.where(pattern, _cut(y, len(pattern), jnp), 0)
    constant, chunks = _filter_chunks(model, y, pattern)
    return constant + _join(model.initial_cov, chunks)


def _cut(series: Any, length: int, xp: Any) -> Any:
    padded = xp.pad(series, ((0, -len(series) % length), (0, 0)))
    return xp.moveaxis(padded.reshape(-1, length, series.shape[1]), 0, -1)


def _filter_chunks(
    model: DecayModel, y: Float[Array, "step output chunk"], seen: Bool[Array, "step output #chunk"]
) -> tuple[Float[Array, ""], _Chunks]:
    n, chunks, lanes = len(model.decay), y.shape[-1], seen.shape[-1]
    a, Q, C, R = (matrix[..., None] for matrix in model[:4])

    def covariance_step(carry: tuple[Array, Array], seen: Array) -> Any:
        F, P = carry
        PCt = stage(matmul_t(P, C))
        W, precision = decorrelate(stage(matmul(C, PCt) + R), seen)
        shared = stage(matmul_t(PCt, W))
        gain = stage(shared * precision[None])
        effect = stage(matmul(W, stage(matmul(C, F))))
        F = a[:, None] * (F - matmul(gain, effect))
        P = a[:, None] * a[None] * (P - matmul_t(gain, shared)) + Q
        return (F, P), (W, precision, gain, effect)

    def mean_step(mean: Array, data: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        y, W, gain = data
        white = stage(matmul(W, stage(y[:, None] - matmul(C, mean[:, None]))))
        return a * (mean + matmul(gain, white)[:, 0]), white[:, 0]

    zeros = jnp.zeros((n, n, lanes))
    start = zeros + jnp.eye(n)[..., None], zeros
    (F, P), (W, precision, gain, effect) = jax.lax.scan(covariance_step, start, seen)
    offset, white = jax.lax.scan(mean_step, jnp.zeros((n, chunks)), (y, W, gain))

    log_scale = jnp.log(jnp.where(seen, precision / (2 * math.pi), 1)).sum() * (chunks // lanes)
    weighted = effect * precision[:, :, None]
    information = jnp.einsum("toic,tojc->ijc", weighted, effect)
    information, F, P = (
        jnp.broadcast_to(jnp.moveaxis(matrix, -1, 0), (chunks, n, n))
        for matrix in (information, F, P)
    )
    score = jnp.einsum("toic,toc->ci", weighted, white)
    constant = (log_scale - (white**2 * precision).sum()) / 2
    return constant, _Chunks(score, information, F, offset.T, P)


def _join(initial_cov: Float[Array, "state state"], chunks: _Chunks) -> Float[Array, ""]:
    def step(belief: tuple[Array, Array], chunk: _Chunks) -> Any:
        mean, cov = belief
        shrink = jnp.eye(len(mean)) + cov @ chunk.information
        cov = jnp.linalg.solve(shrink, cov)
        slope = chunk.score - chunk.information @ mean
        exponent = mean @ (chunk.score + slope) + slope @ cov @ slope
        ahead = chunk.F @ (mean + cov @ slope) + chunk.offset, chunk.F @ cov @ chunk.F.T + chunk.P
        return ahead, (exponent, shrink)

    start = jnp.zeros(len(initial_cov)), initial_cov
    _, (exponent, shrink) = jax.lax.scan(step, start, chunks)
    return (exponent.sum() - jnp.linalg.slogdet(shrink)[1].sum()) / 2
