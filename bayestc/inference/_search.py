"""The search for the optimum of any posterior, whatever the scales of its parameters."""

from collections.abc import Callable, Iterator

import jax
import numpy as np
import optax
from jaxtyping import Float

from bayestc.inference._laplace import Laplace

Vector = Float[np.ndarray, "parameter"]
Matrix = Float[np.ndarray, "parameter parameter"]
Evaluate = Callable[[Vector], tuple[float, Vector]]

# The iterations between measurements of the curvature. The early stops serve to start NUTS.
_ROUNDS = (8, 16, 32, 64, 100, 100, 100, 100, 100, 100)
_CUTS = 40
# An optimum is accepted when Newton's method would move it by less than this many sds.
_CLOSE = 0.01
# The nudge for finite differences, in standard deviations.
_DIFFERENCE = 1e-4
# In one round a direction widens at most tenfold, since a flat stretch says nothing of its width.
_FLATTEST = 0.01
# Beyond this curvature the nudge was too long to trust.
_STEEPEST = 1e4
_PROBES = 16
_LBFGS = optax.scale_by_lbfgs(memory_size=30, scale_init_precond=False)
_start, _direction = jax.jit(_LBFGS.init), jax.jit(_LBFGS.update)


def prior_spread(draws: Float[np.ndarray, "draw parameter"]) -> tuple[Vector, Vector]:
    """Return the median of prior draws and a robust standard deviation."""
    low, median, high = np.quantile(np.nan_to_num(draws, posinf=0, neginf=0), [0.25, 0.5, 0.75], 0)
    return median, np.where(high > low, (high - low) / 1.349, 1)


def climb(evaluate: Evaluate, position: Vector, spread: Vector) -> Iterator[Laplace]:
    """Yield the Gaussian of the local curvature at points on the way to an optimum.

    Each round searches in the coordinates of the last Gaussian, which takes the scales out.
    """
    root, (value, gradient) = np.diag(spread), evaluate(position)
    for iterations in (0, *_ROUNDS):
        position, value, gradient = _descend(
            evaluate, position, value, gradient, root, spread, iterations
        )
        nudged = np.array([evaluate(position + _DIFFERENCE * axis)[1] for axis in root.T])
        hessian = (nudged - gradient) @ root / _DIFFERENCE
        if not np.isfinite(hessian).all():
            root = root * _FLATTEST
            yield Laplace(position, root, False)
            continue
        curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        root = root @ (axes / np.sqrt(np.maximum(np.abs(curvature), _FLATTEST)) @ axes.T)
        slope = root.T @ gradient
        measured = curvature[0] > _FLATTEST and curvature[-1] < _STEEPEST
        if measured and np.linalg.norm(slope) < _CLOSE:
            yield Laplace(position - root @ slope, root, True)
            return
        yield Laplace(position, root, False)


def log_mass(evaluate: Evaluate, guess: Laplace, rng: np.random.Generator) -> float:
    """Return roughly the log posterior mass under a Gaussian, up to a constant.

    The highest point can have next to none, as in the neck of a funnel. Judging the points on the
    way by their mass is the idea of Pathfinder (Zhang and others 2022).
    """
    values = np.array([evaluate(draw)[0] for draw in guess.draw(rng, _PROBES)])
    return float(np.linalg.slogdet(guess.root)[1] - np.sort(values)[_PROBES // 2])


def misfit(evaluate: Evaluate, guess: Laplace, rng: np.random.Generator) -> float:
    """Return the spread of the Gaussian's error in log density, over that of its log density."""
    white = rng.normal(size=(8 * _PROBES, len(guess.mode)))
    own = (white**2).sum(1) / 2
    error = np.array([evaluate(guess.mode + guess.root @ w)[0] for w in white]) - own
    low, high = np.quantile(error, [0.05, 0.95], method="nearest")
    return float((high - low) / np.ptp(np.quantile(own, [0.05, 0.95]))) if low < np.inf else np.inf


def _descend(
    evaluate: Evaluate,
    position: Vector,
    value: float,
    gradient: Vector,
    root: Matrix,
    spread: Vector,
    iterations: int,
) -> tuple[Vector, float, Vector]:
    """Return where L-BFGS stops, searching in the coordinates of `root`."""
    travelled, reach = np.zeros_like(position), 1.0
    state = _start(travelled)
    for _ in range(iterations):
        slope = root.T @ gradient
        uphill, state = _direction(slope, state, travelled)
        direction = -np.asarray(uphill)
        if not direction @ slope < 0:
            direction, state = -slope, _start(travelled)
        if -direction @ slope < (_CLOSE / 10) ** 2:
            break
        # A step is at most `reach` prior sds, which grows while such steps keep succeeding.
        length = np.abs(root @ direction / spread).max()
        direction = direction * min(1, reach / length)
        reach = 4 * reach if length > reach else reach
        for _ in range(_CUTS):
            new_value, new_gradient = evaluate(position + root @ direction)
            if new_value < value + 1e-4 * (direction @ slope):
                break
            direction, reach = direction / 3, max(1, reach / 4)
        else:
            break
        position, travelled = position + root @ direction, travelled + direction
        value, gradient = new_value, new_gradient
    return position, value, gradient
