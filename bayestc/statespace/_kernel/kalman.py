"""The Kalman filter's two halves, for a different linear model in each lane."""

import functools
import math
import operator
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bayestc.statespace._xla.compile import stage, stage_cotangent
from bayestc.statespace._xla.lanes import decorrelate, matmul, matvec, sandwich, total
from bayestc.statespace._xla.logarithm import log
from bayestc.statespace._xla.sparse import Matrix, product

# Under Student's t, a reading pulls no harder than one that is this many standard deviations out.
_WILD = 5.0
# A variance that a reading cuts to less than this share has lost digits worth winning back.
_CANCELLED = 0.01


class Gaussian(NamedTuple):
    mean: Float[Array, "state lane"]
    cov: Matrix


class Linear(NamedTuple):
    """`gain x + input_gain u + offset + N(0, noise)`: the next state, or the reading."""

    gain: Matrix
    input_gain: Float[Array, "i input lane"] | None
    offset: Float[Array, "i lane"] | None
    noise: Matrix

    def mean(
        self, x: Float[Array, "state lane"], u: Float[Array, "input lane"] | None
    ) -> Float[Array, "i lane"]:
        value = self.gain.times(x)
        if self.input_gain is not None and u is not None:
            value = value + matvec(self.input_gain, u)
        return value if self.offset is None else value + self.offset


def predict(motion: Linear, x: Gaussian, u: Float[Array, "input lane"] | None) -> Gaussian:
    """Return the state one step later."""
    A, Q = motion.gain, motion.noise
    cov = stage(product(stage(A @ x.cov), A.T, Q.layout) + Q)
    return stage(Gaussian(motion.mean(x.mean, u), cov.symmetrized()))


def update(
    sensor: Linear,
    x: Gaussian,
    y: Float[Array, "output lane"],
    u: Float[Array, "input lane"] | None,
    dof: float = math.inf,
) -> tuple[Gaussian, Float[Array, "lane"]]:
    """Return the state given `y`, in which NaN is missing, and the log density of `y`.

    With a finite `dof` the filter resists wild readings: the density is Student's t, and no
    reading moves a state further than one at `_WILD` standard deviations would.
    """
    C, R, P = sensor.gain, sensor.noise, x.cov
    seen = ~jnp.isnan(y)
    y, expected = jnp.where(seen, y, 0), stage(sensor.mean(x.mean, u))
    innovation = jnp.where(seen, y - expected, 0)
    PCt = stage(P @ C.T)
    W, precision = decorrelate(stage(product(C, PCt, R.layout) + R).full(), seen)
    # The state's covariance with the decorrelated outputs. The gain is `G diag(precision) W`.
    G = stage(PCt @ Matrix.of(W).T)
    white = stage(matvec(W, innovation))
    distance = stage(total(white**2 * precision))
    pull = white * precision
    if not math.isinf(dof):
        pull = stage(pull * (_WILD / jnp.sqrt(jnp.maximum(distance, _WILD**2)))[None])
    scaled = stage_cotangent(Matrix.of(G.full() * precision[None]))
    reduced = stage(P - product(scaled, G.T, P.layout))
    cov = _mended(sensor, P, reduced, lambda: stage(scaled @ Matrix.of(W)))

    # An output with no variance is either as expected, or impossible.
    slack = jnp.sqrt(jnp.finfo(y.dtype).eps) * total(jnp.abs(y) + jnp.abs(expected))[None]
    impossible = total(seen & (precision == 0) & (jnp.abs(white) > slack))
    log_density = jnp.where(impossible, -jnp.inf, _log_density(distance, precision, dof))
    return Gaussian(x.mean + G.times(pull), cov), stage(log_density)


def decorrelated(
    sensor: Linear,
    mean: Float[Array, "state lane"],
    cov: Float[Array, "state state lane"],
    y: Float[Array, "output lane"],
    u: Float[Array, "input lane"] | None,
) -> tuple[Array, Array, Array]:
    """Return a reading's errors, their precisions and `C`, in outputs that are independent.

    A missing output has precision 0.
    """
    C, seen = sensor.gain.full(), ~jnp.isnan(y)
    error = jnp.where(seen, jnp.where(seen, y, 0) - sensor.mean(mean, u), 0)
    W, precision = decorrelate(sandwich(C, cov) + sensor.noise.full(), seen)
    return stage((matvec(W, error), precision, matmul(W, C)))


def _mended(sensor: Linear, prior: Matrix, reduced: Matrix, gain: Callable[[], Matrix]) -> Matrix:
    """Return `(I - K C) P` without the rounding error that a precise reading leaves in it."""

    def joseph(cov: Matrix) -> Matrix:
        # (I - K C) P (I - K C)' + K R K', with the products ordered to stay thin.
        K = gain()
        return cov - product(stage(cov @ sensor.gain.T - K @ sensor.noise), K.T, cov.layout)

    if prior.layout != prior.T.layout:
        # The model is traced. Under `grad` or `vmap` a branch costs more than it saves.
        return joseph(reduced)
    kept = (reduced[i, i] >= _CANCELLED * prior[i, i] for i in range(len(prior.layout)))
    accurate = stage(functools.reduce(operator.and_, kept)).all()
    return jax.lax.cond(accurate, lambda cov: cov, joseph, reduced)


def _log_density(
    distance: Float[Array, "lane"], precision: Float[Array, "output lane"], dof: float
) -> Float[Array, "lane"]:
    used = precision != 0
    log_scale = total(log(jnp.where(used, precision / (2 * math.pi), 1))) / 2
    if math.isinf(dof):
        return log_scale - distance / 2
    count = total(used.astype(distance.dtype))
    constant = total((count == n) * _log_t_constant(dof, n) for n in range(1, len(used) + 1))
    return log_scale + constant - (dof + count) / 2 * jnp.log1p(distance / dof)


def _log_t_constant(dof: float, outputs: int) -> float:
    """Return the log of the peak of Student's t in so many dimensions, over that of a Gaussian."""
    ratio = math.lgamma((dof + outputs) / 2) - math.lgamma(dof / 2)
    return ratio - outputs / 2 * math.log(dof / 2)
