"""The posterior's optimum by optax, and the Gaussian that matches its curvature there."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from jaxtyping import Array, Float

from bayestc.inference._target import Target

Vector = Float[np.ndarray, "parameter"]
Evaluate = Callable[[Vector], tuple[float, Vector]]

_ROUNDS = 4
_ITERATIONS = 150
_HALVINGS = 20
# The search ends when a step promises less than this gain in log density.
_TOLERANCE = 1e-3
# An optimum is accepted when Newton's method would move it by less than this many sds.
_CLOSE = 0.3
# No direction is taken to be flatter than this, which is a standard deviation of 3.
_MIN_CURVATURE = 1 / 9
_DIFFERENCE = 1e-5
_LBFGS = optax.scale_by_lbfgs(memory_size=30, scale_init_precond=False)


class Laplace(NamedTuple):
    """The Gaussian `mode + root @ N(0, I)` over the unconstrained parameters."""

    mode: Vector
    root: Float[np.ndarray, "parameter parameter"]
    converged: bool

    def draw(self, rng: np.random.Generator, count: int) -> Float[np.ndarray, "draw parameter"]:
        """Return draws in opposite pairs, whose median is therefore the mode."""
        half = rng.normal(size=((count + 1) // 2, len(self.mode)))
        return self.mode + rng.permutation(np.vstack([half, -half])[:count]) @ self.root.T


def laplace(target: Target, data: Any, spread: Vector) -> Laplace:
    """Return the Laplace approximation, given a rough guess of each parameter's posterior sd.

    The loop runs in Python around one compiled gradient, which also gives the Hessian by finite
    differences. Compiling the loop or the Hessian would cost more than it saves.
    """
    data = jax.device_put(data)

    def evaluate(position: Vector) -> tuple[float, Vector]:
        value, gradient = target.value_and_grad(position, data)
        return float(value), np.asarray(gradient)

    position, root = target.start, np.diag(spread)
    for _ in range(_ROUNDS):
        position, gradient = _descend(evaluate, position, root)
        # All are started before any is waited for, which spares the threads their hand-overs.
        nudges = _DIFFERENCE * np.eye(len(position))
        nudged = [target.value_and_grad(position + h, data)[1] for h in nudges]
        hessian = (np.array(jax.device_get(nudged)) - gradient) / _DIFFERENCE
        if not np.isfinite(hessian).all():
            break
        curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        # The symmetric root, which unlike the eigenvectors changes smoothly with the data.
        root = axes / np.sqrt(np.maximum(np.abs(curvature), _MIN_CURVATURE)) @ axes.T
        if curvature[0] > 0 and np.linalg.norm(root @ gradient) < _CLOSE:
            return Laplace(position - root @ root @ gradient, root, True)
    return Laplace(position, root, False)


def _descend(
    evaluate: Evaluate, position: Vector, root: Float[np.ndarray, "parameter parameter"]
) -> tuple[Vector, Vector]:
    """Return where L-BFGS stops and the gradient there, searching in coordinates of `root`."""
    value, gradient = evaluate(position)
    travelled = np.zeros_like(position)
    state = _start(travelled)
    for _ in range(_ITERATIONS):
        slope = root.T @ gradient
        direction, state = _direction(slope, state, travelled)
        direction = np.asarray(direction)
        if not direction @ slope < 0:
            direction, state = -slope, _start(travelled)
        if -direction @ slope < _TOLERANCE:
            break
        # Parameters are logarithms or of order one, so a longer step is never right.
        direction = direction / max(1, np.abs(root @ direction).max())
        for _ in range(_HALVINGS):
            new_value, new_gradient = evaluate(position + root @ direction)
            if new_value < value + 1e-4 * (direction @ slope):
                break
            direction = direction / 2
        else:
            break
        position, travelled = position + root @ direction, travelled + direction
        value, gradient = new_value, new_gradient
    return position, gradient


_start = jax.jit(_LBFGS.init)


@jax.jit
def _direction(
    slope: Float[Array, "parameter"], state: Any, position: Float[Array, "parameter"]
) -> tuple[Float[Array, "parameter"], Any]:
    uphill, state = _LBFGS.update(slope, state, position)
    return -uphill, state
