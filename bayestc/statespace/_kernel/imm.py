"""The IMM recursion on many series at once, in the layout of `_lanes`."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from bayestc.statespace._kernel import kalman, pairs
from bayestc.statespace._kernel.kalman import Gaussian, Linear
from bayestc.statespace._model import DiffuseModel, SwitchingModel, is_traced
from bayestc.statespace._xla.adjoint import parts_of, take
from bayestc.statespace._xla.compile import stage
from bayestc.statespace._xla.lanes import looped_total, symmetrize, total, transpose
from bayestc.statespace._xla.logarithm import log_chance
from bayestc.statespace._xla.sparse import Layout, Matrix, plain, sparse, square, symmetric

T = TypeVar("T")
# For each mode, the modes that can lead to it.
Sources = tuple[tuple[int, ...], ...]
# With fewer modes, mixing costs too little to repay a way of its own for pairs.
_MANY_MODES = 6


class Structure(NamedTuple):
    """The zeros of a model and how its covariances are stored, which are compiled in.

    `find_structure` makes one. It is hashable, and its fields may change between releases.
    """

    sources: Sources
    A: Layout
    C: Layout
    P: Layout
    R: Layout
    # Whether each mode has at most one source beside itself. None: see when the filter runs.
    paired: bool | None = False


class System(NamedTuple):
    """A model as the filter takes it. The lanes of `motion` and `sensor` are modes times series."""

    log_transition: Float[Array, "to from lane"]
    motion: Linear
    sensor: Linear
    inflow: pairs.Inflow | None


class FilterState(NamedTuple):
    """All that a filter carries: its belief about the mode and the state before the next reading.

    For a batch, each array has the series as a further first axis.

    Attributes:
        log_probs: The logarithm of each mode's chance.
        means: The mean of the state, given each mode.
        covs: The covariance of the state, given each mode.
    """

    log_probs: Float[Array, "mode"]
    means: Float[Array, "mode state"]
    covs: Float[Array, "mode state state"]


class Belief(NamedTuple):
    """The log probability of each mode, and the Gaussian state given that mode."""

    log_prob: Float[Array, "mode lane"]
    mean: Float[Array, "state mode lane"]
    cov: Float[Array, "state state mode lane"]

    def packed(self, structure: Structure) -> "Mixture":
        return Mixture(self.log_prob, self.mean, _packed(self.cov, structure.P))


class Mixture(NamedTuple):
    """The belief of a `BatchFilter`: for each series, a chance and a Gaussian state for each mode.

    It is a pytree whose arrays end in (mode, series). So `jax.tree.map` with `jnp.where` picks
    between two beliefs, series by series.

    Attributes:
        log_prob: The logarithm of each mode's chance.
        mean: The mean of the state, given each mode.
        cov: The covariances in a packed form, which may change between releases. Read `covs`.
    """

    log_prob: Float[Array, "mode series"]
    mean: Float[Array, "state mode series"]
    cov: Matrix

    @property
    def mode_probs(self) -> Float[Array, "mode series"]:
        """The chance of each mode."""
        return jnp.exp(self.log_prob)

    @property
    def covs(self) -> Float[Array, "state state mode series"]:
        """The covariance of the state, given each mode."""
        return self.cov.full()

    @property
    def overall_mean(self) -> Float[Array, "state series"]:
        """The mean of the state over all modes."""
        return stage(total(jnp.unstack(stage(self.mode_probs)[None] * self.mean, axis=1)))


def unpacked(belief: Mixture) -> Belief:
    return Belief(belief.log_prob, belief.mean, belief.covs)


def to_lanes(tree: Any) -> Any:
    """Return arrays with axes (lane, mode, ...) as (..., mode, lane)."""
    return jax.tree.map(lambda array: jnp.moveaxis(array, (0, 1), (-1, -2)), tree)


def from_lanes(tree: Any) -> Any:
    """Undo `to_lanes`."""
    return jax.tree.map(lambda array: jnp.moveaxis(array, (-1, -2), (0, 1)), tree)


def find_structure(model: SwitchingModel) -> Structure:
    """Return the zeros of `transition`, `A` and `C` that all modes and series of a model share.

    The filters skip such zeros, but cannot see them in a traced model. Find them in a concrete
    model with the same zeros, and pass them to `filter_scan`. Entries there are then ignored.

    Args:
        model: A model, or a stack of them.

    Returns:
        A hashable description of the zeros.
    """
    structure = visible_structure(model)
    if not is_traced(model):
        return structure._replace(paired=False)
    # JAX's own rules may differentiate it, and picking out entries then costs more than it saves.
    outputs, states = model.C.shape[-2:]
    whole = plain(states, states)
    return Structure(
        structure.sources, whole, plain(outputs, states), whole, plain(outputs, outputs)
    )


def visible_structure(model: SwitchingModel) -> Structure:
    """Return the zeros of those arrays of a model that are not traced."""

    def used(array: Any) -> np.ndarray:
        if is_traced(array):
            return np.ones(array.shape[-2:], bool)
        return (np.asarray(array) != 0).any(tuple(range(array.ndim - 2)))

    sources = tuple(tuple(np.flatnonzero(to).tolist()) for to in used(model.transition).T)
    outputs, states = model.C.shape[-2:]
    zeros = sparse(used(model.A)), sparse(used(model.C))
    # Joseph's form cancels the error of a very wide start only if it has both triangles.
    P = plain(states, states) if isinstance(model, DiffuseModel) else symmetric(states)
    paired = None if is_traced(model.transition) else pairs.are_paired(sources)
    return Structure(sources, *zeros, P, symmetric(outputs), len(sources) >= _MANY_MODES and paired)


def prepare(model: SwitchingModel, structure: Structure) -> System:
    """Return the system of a model that has been through `to_lanes`."""
    A, C = Matrix.of(model.A, structure.A), Matrix.of(model.C, structure.C)
    motion = Linear(A, model.B, model.state_offset, _packed(model.Q, structure.P))
    sensor = Linear(C, model.D, model.output_offset, _packed(model.R, structure.R))
    inflow = None if structure.paired is False else pairs.Inflow.of(model.transition)
    return stage(System(log_chance(model.transition), _flat(motion), _flat(sensor), inflow))


def init(model: SwitchingModel) -> Belief:
    """Return the belief before the first observation."""
    return Belief(log_chance(model.initial_probs), model.initial_mean, model.initial_cov)


def update(
    sensor: Linear,
    prior: Mixture,
    y: Float[Array, "output lane"],
    u: Float[Array, "input lane"] | None,
    dof: float = math.inf,
) -> tuple[Mixture, Float[Array, "lane"]]:
    """Return the belief given `y`, and the log density of `y`."""
    modes, (log_prob, mean, cov) = len(prior.log_prob), _flat(prior)
    x, log_density = kalman.update(sensor, Gaussian(mean, cov), *_tiled((y, u), modes), dof)
    # A mode that is ruled out or about to overflow is cleared, or 0 * inf would spread to the rest.
    size = total(mean[i] ** 2 + cov[i, i] for i in range(len(mean)))
    log_weight = log_prob + log_density
    alive = stage((log_weight > -jnp.inf) & (size < jnp.finfo(y.dtype).max / 1e10))
    x = jax.tree.map(lambda rows: jnp.where(alive[None], rows, 0), x)
    log_weight, x = _by_mode(stage((jnp.where(alive, log_weight, -jnp.inf), x)), modes)
    log_evidence = _normalise(log_weight)[1]
    return stage(Mixture(log_weight - log_evidence[None], *x)), log_evidence


def predict(motion: Linear, belief: Mixture, u: Float[Array, "input lane"] | None) -> Mixture:
    """Return the belief one step later."""
    modes = len(belief.log_prob)
    x = kalman.predict(motion, _flat(Gaussian(belief.mean, belief.cov)), _tiled(u, modes))
    return Mixture(belief.log_prob, *_by_mode(x, modes))


def interact(system: System, structure: Structure, belief: Mixture) -> Mixture:
    """Return what `mix` does, by a shorter way if the modes are paired."""
    if (inflow := system.inflow) is None:
        return mix(system.log_transition, structure.sources, belief)

    def from_two(own: Mixture) -> Mixture:
        index = pairs.others(structure.sources) if structure.paired else inflow.other
        other = jax.tree.map(lambda a: take(a, index, a.ndim - 2), own)
        log_weight = inflow.log_step + jnp.stack([own.log_prob, other.log_prob])
        weight, log_prob = _normalise(stage(log_weight))
        merged = pairs.merge(weight, Gaussian(own.mean, own.cov), Gaussian(other.mean, other.cov))
        return stage(Mixture(log_prob, *merged))

    def from_all(own: Mixture) -> Mixture:
        # As `merge`, but in loops, which take far less time to compile.
        weight, log_prob = _normalise(transpose(system.log_transition) + own.log_prob[:, None])
        parts = weight[:, None], *(transpose(a)[:, :, None] for a in (own.mean, own.cov.data))
        mean = looped_total(jnp.multiply, parts[:2])

        def term(weight: Array, own_mean: Array, own_cov: Array) -> Array:
            return weight * (own_cov + square(stage(own_mean - mean), own.cov.layout).data)

        return Mixture(log_prob, mean, Matrix(looped_total(term, parts), own.cov.layout))

    if structure.paired:
        return from_two(belief)
    return jax.lax.cond(inflow.complete, from_two, from_all, belief)


def mix(log_transition: Float[Array, "to from lane"], sources: Sources, belief: Mixture) -> Mixture:
    """Return the belief about the next mode and the present state.

    Modes are padded to the most sources among them, so a few hubs are mixed apart from the rest.
    """
    if sources == ((0,),) and len(belief.log_prob) == 1:
        return belief._replace(log_prob=belief.log_prob + log_transition[0])
    counts = np.array([len(row) for row in sources])
    limit = min(counts, key=lambda n: np.where(counts <= n, n, counts.max() + 1).sum())
    groups = [
        modes for side in (counts > limit, counts <= limit) if len(modes := np.flatnonzero(side))
    ]
    parts = [_mix_into(modes, log_transition, sources, belief) for modes in groups]
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate(groups))
    mixed = stage(jax.tree.map(lambda *part: jnp.concatenate(part, axis=-2), *parts))
    return (
        mixed
        if (np.diff(order) > 0).all()
        else stage(jax.tree.map(lambda a: take(a, order, a.ndim - 2), mixed))
    )


def _mix_into(
    modes: Int[np.ndarray, "to"],
    log_transition: Float[Array, "to from lane"],
    sources: Sources,
    belief: Mixture,
) -> Mixture:
    rows = [sources[mode] for mode in modes]
    width = max(1, *map(len, rows))
    index = np.array([[*row, *[0] * (width - len(row))] for row in rows]).T
    padding = np.array([[0 if k < len(row) else -np.inf for row in rows] for k in range(width)])
    log_step = log_transition[modes[None], index] + padding[..., None].astype(np.float32)
    covs = [
        Matrix(
            take(belief.cov.data, source if np.ptp(source) else source[:1], 1),
            belief.cov.layout,
        )
        for source in index
    ]
    weight, log_prob = _normalise(stage(log_step + take(belief.log_prob, index)))
    return stage(Mixture(log_prob, *merge(weight, stage(take(belief.mean, index, 1)), covs)))


def merge(
    weight: Float[Array, "part *lane"],
    means: Float[Array, "state part *lane"],
    covs: Sequence[Matrix],
) -> Gaussian:
    """Return the Gaussian with the moments of a mixture."""
    weights, layout = parts_of(weight), covs[0].layout
    mean = stage(total(w[None] * m for w, m in zip(weights, parts_of(means, 1), strict=True)))
    parts = zip(weights, covs, parts_of(stage(means - mean[:, None]), 1), strict=True)
    cov = total(w[None] * (own + square(spread, layout)).data for w, own, spread in parts)
    return Gaussian(mean, Matrix(cov, layout))


def collapse(
    belief: Mixture,
) -> tuple[Float[Array, "state lane"], Float[Array, "state state lane"]]:
    """Return the mean and covariance of the state over all modes."""
    weight, mean = stage(belief.mode_probs), belief.overall_mean
    cov = belief.cov + square(stage(belief.mean - mean[:, None]), belief.cov.layout)
    cov = Matrix(total(parts_of(stage(weight[None] * cov.data), 1)), cov.layout)
    return mean, stage(cov).symmetrized().full()


def _normalise(
    log_weight: Float[Array, "part *lane"],
) -> tuple[Float[Array, "part *lane"], Float[Array, "*lane"]]:
    """Return weights that sum to 1, or are all zero, and the logarithm of their former sum."""
    peak = jax.lax.stop_gradient(functools.reduce(jnp.maximum, log_weight))
    peak = stage(jnp.where(peak > -jnp.inf, peak, 0))
    weight = stage(jnp.exp(log_weight - peak[None]))
    mass = stage(total(weight))
    return stage(weight / jnp.where(mass > 0, mass, 1)[None]), stage(log_chance(mass) + peak)


def _packed(cov: Float[Array, "i i *lane"], layout: Layout) -> Matrix:
    # Of the symmetric part, so that both triangles get the same gradient.
    return Matrix.of(symmetrize(cov), layout)


def _flat(tree: T) -> T:
    """Return modes and series as one axis, over which loops are long enough to run well."""
    return jax.tree.map(lambda a: a.reshape(*a.shape[:-2], a.shape[-2] * a.shape[-1]), tree)


def _by_mode(tree: T, modes: int) -> T:
    return jax.tree.map(lambda a: a.reshape(*a.shape[:-1], modes, a.shape[-1] // modes), tree)


def _tiled(tree: T, modes: int) -> T:
    return stage(jax.tree.map(lambda a: jnp.tile(a, (1, modes)), tree))
