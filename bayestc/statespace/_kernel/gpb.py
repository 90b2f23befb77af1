"""The generalised pseudo-Bayesian recursion on many series at once, in the layout of `_lanes`.

A filter of order `n` keeps a Gaussian for each path of the last `n` modes, so the "mode" axis of
its prior runs over `paths`. Order 2 is the filter of Kim (1994).
"""

import functools
from collections.abc import Hashable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from bayestc.statespace._kernel import imm as kernel
from bayestc.statespace._kernel.imm import Belief, Mixture, Sources, Structure, System
from bayestc.statespace._model import SwitchingModel, rebuilt
from bayestc.statespace._xla.compile import stage


@functools.cache
def paths(sources: Sources, order: int = 2) -> Int[np.ndarray, "path order"]:
    """Return the possible runs of modes, oldest mode first, sorted by the newest.

    A mode that nothing leads to can still be the first, so it gets a path from itself.
    """
    runs: list[tuple[int, ...]] = [(mode,) for mode in range(len(sources))]
    for _ in range(order - 1):
        runs = [(source, *run) for run in runs for source in sources[run[0]] or run[:1]]
    return np.array(runs)


def prepare(model: SwitchingModel, structure: Structure, order: int = 2) -> System:
    """Return the system of each path, for a model that has been through `to_lanes`.

    Above order 1, `log_transition` has axes (path, 1, lane): that of each path's last move.
    """
    if order == 1:
        return kernel.prepare(model, structure)
    *_, before, now = paths(structure.sources, order).T
    by_path = rebuilt(_take(model, now), transition=model.transition[now, before][:, None])
    return kernel.prepare(by_path, structure._replace(paired=False))


def spread(belief: Belief, sources: Sources, order: int = 2) -> Belief:
    """Return a belief over modes as one over paths: the first path into a mode takes its weight."""
    now = paths(sources, order)[:, -1]
    first = np.diff(now, prepend=-1) > 0
    belief = _take(belief, now)
    return belief._replace(log_prob=jnp.where(first[:, None], belief.log_prob, -jnp.inf))


def forget_oldest(posterior: Mixture, sources: Sources, order: int = 2) -> Mixture:
    """Return the posterior over paths without their oldest mode. At order 1 it stays by mode."""
    if order == 1:
        return posterior
    runs, tails = (list(map(tuple, paths(sources, n).tolist())) for n in (order, order - 1))
    return pool(posterior, [run[1:] for run in runs], tails)


def branch(
    system: System,
    sources: Sources,
    merged: Mixture,
    u: Float[Array, "input lane"] | None,
    order: int = 2,
) -> Mixture:
    """Return the next prior over paths, from what `forget_oldest` returned."""
    if order == 1:
        shared = _take(pool(merged, [0] * len(sources), [0]), np.zeros(len(sources), int))
        log_prob = kernel.mix(system.log_transition, sources, merged).log_prob
        return kernel.predict(system.motion, shared._replace(log_prob=log_prob), u)
    runs, tails = (paths(sources, n).tolist() for n in (order, order - 1))
    ahead = stage(_take(merged, np.array([tails.index(run[:-1]) for run in runs])))
    ahead = ahead._replace(log_prob=ahead.log_prob + system.log_transition[:, 0])
    return kernel.predict(system.motion, ahead, u)


def by_mode(belief: Mixture, sources: Sources, order: int = 2) -> Mixture:
    """Return a belief over paths as one over the present mode."""
    if order == 1:
        return belief
    return pool(belief, paths(sources, order)[:, -1].tolist(), range(len(sources)))


def pool(belief: Mixture, labels: Sequence[Hashable], groups: Sequence[Hashable]) -> Mixture:
    """Return one Gaussian for each of `groups`, with the moments of the parts so labelled."""
    members = tuple(tuple(k for k, own in enumerate(labels) if own == group) for group in groups)
    certain = jnp.zeros((len(groups), len(labels), 1), belief.log_prob.dtype)
    return kernel.mix(certain, members, belief)


def _take(tree: kernel.T, modes: Int[np.ndarray, "path"]) -> kernel.T:
    return jax.tree.map(lambda a: a[..., modes, :], tree)
