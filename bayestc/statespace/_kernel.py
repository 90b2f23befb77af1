"""The IMM recursion on many series at once, in the layout of `_lanes`."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bayestc.statespace._lanes import (
    decorrelate,
    matmul,
    matmul_t,
    matvec,
    outer,
    stage,
    symmetrize,
    total,
)
from bayestc.statespace._model import SwitchingModel

# For each mode, the modes that can lead to it.
Sources = tuple[tuple[int, ...], ...]
_WILD = 5.0


class Belief(NamedTuple):
    """The log probability of each mode, and the Gaussian state given that mode."""

    log_prob: Float[Array, "mode lane"]
    mean: Float[Array, "state mode lane"]
    cov: Float[Array, "state state mode lane"]


def to_lanes(tree: Any) -> Any:
    """Return arrays with axes (lane, mode, ...) as (..., mode, lane)."""
    return jax.tree.map(lambda array: jnp.moveaxis(array, (0, 1), (-1, -2)), tree)


def from_lanes(tree: Any) -> Any:
    """Undo `to_lanes`."""
    return jax.tree.map(lambda array: jnp.moveaxis(array, (-1, -2), (0, 1)), tree)


def find_sources(possible: Bool[np.ndarray, "mode mode"]) -> Sources:
    """Return the sources of each mode, given which transitions are possible."""
    return tuple(tuple(np.flatnonzero(column).tolist()) for column in possible.T)


def init(model: SwitchingModel) -> Belief:
    """Return the belief before the first observation."""
    return Belief(_log(model.initial_probs), model.initial_mean, model.initial_cov)


def step(
    model: SwitchingModel,
    sources: Sources,
    prior: Belief,
    y: Float[Array, "output lane"],
    u: Float[Array, "input lane"] | None,
    dof: float = math.inf,
) -> tuple[Belief, Belief, Float[Array, "lane"]]:
    """Return the next prior, the posterior and the log evidence (Blom and Bar-Shalom 1988).

    With a finite `dof` the filter resists wild readings: modes are weighed by Student's t
    density, and no reading moves a state further than one at `_WILD` standard deviations would.
    """
    posterior, log_evidence = update(model, prior, y, u, dof)
    return predict(model, mix(model.transition, sources, posterior), u), posterior, log_evidence


def update(
    model: SwitchingModel,
    prior: Belief,
    y: Float[Array, "output lane"],
    u: Float[Array, "input lane"] | None,
    dof: float = math.inf,
) -> tuple[Belief, Float[Array, "lane"]]:
    """Return the belief given `y`, in which NaN is missing, and the log density of `y`."""
    C, R, P = model.C, model.R, prior.cov
    seen = ~jnp.isnan(y)[:, None]
    y = jnp.where(seen, y[:, None], 0)
    expected = _affine(C, prior.mean, model.D, u, model.output_offset)
    innovation = stage(jnp.where(seen, y - expected, 0))
    PCt = stage(matmul_t(P, C))
    W, precision = decorrelate(stage(matmul(C, PCt) + R), seen)
    white = stage(matvec(W, innovation))
    K = stage(matmul(stage(matmul_t(PCt, W) * precision[None]), W))

    distance = stage(total(white**2 * precision))
    if not math.isinf(dof):
        innovation = innovation * (_WILD / jnp.sqrt(jnp.maximum(distance, _WILD**2)))[None]
    mean = prior.mean + matvec(K, innovation)
    # Joseph's form (I - K C) P (I - K C)' + K R K', with the products ordered to stay thin.
    reduced = stage(P - matmul_t(K, PCt))
    cov = reduced - matmul_t(stage(matmul_t(reduced, C) - matmul(K, R)), K)

    # An output with no variance is either as expected, or rules the mode out.
    slack = jnp.sqrt(jnp.finfo(y.dtype).eps) * total(jnp.abs(y) + jnp.abs(expected))[None]
    impossible = (seen & (precision == 0) & (jnp.abs(white) > slack)).any(0)
    log_weight = prior.log_prob + _log_density(distance, precision, dof)
    # A mode that is ruled out or about to overflow is cleared, or 0 * inf would spread to the rest.
    size = total(prior.mean[i] ** 2 + P[i, i] for i in range(len(P)))
    alive = stage(~impossible & (log_weight > -jnp.inf) & (size < jnp.finfo(y.dtype).max / 1e10))
    log_weight = stage(jnp.where(alive, log_weight, -jnp.inf))
    log_evidence = stage(jax.nn.logsumexp(log_weight, axis=0))
    posterior = Belief(
        log_weight - log_evidence[None],
        jnp.where(alive[None], mean, 0),
        jnp.where(alive[None, None], cov, 0),
    )
    return stage(posterior), log_evidence


def mix(transition: Float[Array, "to from lane"], sources: Sources, belief: Belief) -> Belief:
    """Return the belief about the next mode and the present state.

    Modes are padded to the most sources among them, so a few hubs are mixed apart from the rest.
    """
    counts = np.array([len(row) for row in sources])
    limit = min(counts, key=lambda n: np.where(counts <= n, n, counts.max() + 1).sum())
    groups = [
        modes for side in (counts > limit, counts <= limit) if len(modes := np.flatnonzero(side))
    ]
    parts = [_mix_into(modes, transition, sources, belief) for modes in groups]
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate(groups))
    mixed = stage(jax.tree.map(lambda *part: jnp.concatenate(part, axis=-2), *parts))
    return (
        mixed
        if (np.diff(order) > 0).all()
        else stage(jax.tree.map(lambda a: a[..., order, :], mixed))
    )


def _mix_into(
    modes: Int[np.ndarray, "to"],
    transition: Float[Array, "to from lane"],
    sources: Sources,
    belief: Belief,
) -> Belief:
    rows = [sources[mode] for mode in modes]
    width = max(1, *map(len, rows))
    index = np.array([[*row, *[0] * (width - len(row))] for row in rows]).T
    real = np.array([[k < len(row) for row in rows] for k in range(width)])
    log_transition = _log(transition[modes[None], index] * real[..., None])
    log_joint = stage(log_transition + belief.log_prob[index])

    peak = jax.lax.stop_gradient(log_joint.max(0))
    peak = stage(jnp.where(peak > -jnp.inf, peak, 0))
    joint = stage(jnp.exp(log_joint - peak[None]))
    mass = stage(total(joint))
    weight = stage(joint / jnp.where(mass > 0, mass, 1)[None])

    means = stage(belief.mean[:, index])
    mean = stage(total(weight[k][None] * means[:, k] for k in range(width)))
    spread = stage(means - mean[:, None])
    cov = total(
        weight[k][None, None] * (belief.cov[:, :, index[k]] + outer(spread[:, k], spread[:, k]))
        for k in range(width)
    )
    return stage(Belief(_log(mass) + peak, mean, cov))


def predict(model: SwitchingModel, belief: Belief, u: Float[Array, "input lane"] | None) -> Belief:
    """Return the belief one step later."""
    A = model.A
    mean = _affine(A, belief.mean, model.B, u, model.state_offset)
    cov = stage(matmul_t(stage(matmul(A, belief.cov)), A) + model.Q)
    return stage(Belief(belief.log_prob, mean, symmetrize(cov)))


def collapse(belief: Belief) -> tuple[Float[Array, "state lane"], Float[Array, "state state lane"]]:
    """Return the mean and covariance of the state over all modes."""
    weight = stage(jnp.exp(belief.log_prob))
    mean = stage(total(jnp.unstack(weight[None] * belief.mean, axis=1)))
    spread = belief.mean - mean[:, None]
    cov = (weight[None, None] * (belief.cov + outer(spread, spread))).sum(2)
    return mean, symmetrize(cov)


def _affine(
    matrix: Float[Array, "i state mode lane"],
    x: Float[Array, "state mode lane"],
    input_matrix: Float[Array, "i input mode lane"] | None,
    u: Float[Array, "input lane"] | None,
    offset: Float[Array, "i mode lane"] | None,
) -> Float[Array, "i mode lane"]:
    value = matvec(matrix, x)
    if input_matrix is not None and u is not None:
        value = value + matvec(input_matrix, u[:, None])
    return value if offset is None else value + offset


def _log_density(
    distance: Float[Array, "mode lane"], precision: Float[Array, "output mode lane"], dof: float
) -> Float[Array, "mode lane"]:
    used = precision != 0
    count = total(used.astype(distance.dtype))
    log_scale = total(jnp.log(jnp.where(used, precision / (2 * math.pi), 1))) / 2
    if math.isinf(dof):
        return log_scale - distance / 2
    # Up to a term that all modes share.
    return log_scale - (dof + count) / 2 * jnp.log1p(distance / dof)


def _log(p: Float[Array, "..."]) -> Float[Array, "..."]:
    """Return the logarithm, with a gradient of zero instead of NaN at an exact zero."""
    return jnp.where(p == 0, -jnp.inf, jnp.log(jnp.where(p == 0, 1, p)))
