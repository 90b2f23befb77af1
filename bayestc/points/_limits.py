"""How surprising a measurement is, given the same measurement of sound throws."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import stdtr

# A direction with few throws borrows the other's spread, up to this many degrees of freedom.
_ENOUGH_DOF = 30
_SMALLEST_CHANCE = 1e-300
# The size of a departure in units of its usual size, plus this, is close to log-normal. Without it,
# the few sizes near zero would stretch the logarithm's spread and so the limit.
SHIFT = 2.0


class Check(NamedTuple):
    """Something measured on every throw. Its spread is taken to be no less than `least_sd`."""

    name: str
    least_sd: float
    two_sided: bool = False
    signal: int | None = None


class Predictive(NamedTuple):
    """Student's t for each check: what a Gaussian of unknown mean and variance predicts."""

    mean: Float[np.ndarray, "check"]
    sd: Float[np.ndarray, "check"]
    dof: float


def predictive(
    sound: Float[np.ndarray, "throw check"],
    least_sd: Float[np.ndarray, "check"] | float,
    other: Float[np.ndarray, "other check"] | None = None,
) -> Predictive:
    """Return the forecast for one more sound throw. `other` is of the other direction."""
    dof, variance = len(sound) - 1, sound.var(0, ddof=1)
    if other is not None and (borrowed := min(len(other) - 1, _ENOUGH_DOF - dof)) > 0:
        variance = (dof * variance + borrowed * other.var(0, ddof=1)) / (dof + borrowed)
        dof += borrowed
    sd = np.maximum(np.sqrt(variance * (1 + 1 / len(sound))), least_sd)
    return Predictive(sound.mean(0), sd, dof)


def evened(size: np.ndarray) -> np.ndarray:
    """Return sizes of order one on a scale where they are nearly Gaussian."""
    return np.log(SHIFT + size)


def chance(z: np.ndarray | float, dof: float, two_sided: np.ndarray | bool) -> np.ndarray:
    """Return the probability that a sound throw is as far out as `z` standard deviations."""
    return np.where(two_sided, 2 * stdtr(dof, -np.abs(z)), stdtr(dof, -z))


def score(chances: Float[np.ndarray, "check"]) -> float:
    """Return minus the log10 of the chance that any check is as far out as the worst (Sidak)."""
    least = np.clip(chances.min(), _SMALLEST_CHANCE, 1 - 1e-12)
    return abs(float(np.log10(-np.expm1(len(chances) * np.log1p(-least)))))
