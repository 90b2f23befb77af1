"""How long the next throw should take, and the trend of past durations (section 6.1)."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import stdtrit

from bayestc.points._scoring import WIDE, Family, fit, linear_model, pad, padded_length
from bayestc.statespace import SwitchingModel, smooth

# The degrees of freedom that fitting a direction's level, noise and drift uses up.
_FITTED = 3


class Expected(NamedTuple):
    """A Student's t forecast of a duration in seconds."""

    mean: float
    sd: float
    dof: float

    def interval(self, mass: float = 0.95) -> tuple[float, float]:
        half = self.sd * stdtrit(self.dof, (1 + mass) / 2)
        return max(self.mean - half, 0), self.mean + half


def varma_model(parameters: Float[Array, "7"]) -> SwitchingModel:
    """Return `p[t] = p[t-1] + Theta v[t-1] + v[t]` for the durations of both directions.

    The state is the level and `v`, so a missing throw costs one reading and not two differences.
    The parameters are `Theta` by rows, then the Cholesky root for `v`, its diagonal in logs.
    """
    theta, (first, cross, second) = parameters[:4].reshape(2, 2), parameters[4:]
    root = jnp.array([[jnp.exp(first), 0], [cross, jnp.exp(second)]])
    one, zero, noise = jnp.eye(2), jnp.zeros((2, 2)), root @ root.T
    return linear_model(
        A=jnp.block([[one, one + theta], [zero, zero]]),
        Q=jnp.block([[zero, zero], [zero, noise]]),
        C=jnp.hstack([one, one]),
        R=zero,
        initial_cov=jnp.block([[WIDE * one, zero], [zero, noise]]),
    )


def trend_model(parameters: Float[Array, "3"], gaps: Float[Array, "time"]) -> SwitchingModel:
    """Return equation (6): a level and its slope in continuous time, with `gaps` after each throw.

    The parameters are the log sds of the reading, and of the level and slope over a unit of time.
    """
    noise, level, slope = jnp.exp(2 * parameters)
    one, cross = jnp.ones_like(gaps), slope * gaps**2 / 2
    A = jnp.array([[one, gaps], [0 * one, one]])
    Q = jnp.array([[level * gaps + slope * gaps**3 / 3, cross], [cross, slope * gaps]])
    return linear_model(
        varying=("A", "Q"),
        A=jnp.moveaxis(A, -1, 0),
        Q=jnp.moveaxis(Q, -1, 0),
        C=[[1, 0]],
        R=noise.reshape(1, 1),
        initial_cov=WIDE * jnp.eye(2),
    )


# In units of the scatter between throws and of their mean gap. Both priors say that most of the
# scatter is noise: a diagonal of -1 in Theta is a level that never moves, and 0 a random walk.
VARMA = Family(varma_model, (-0.7, 0, 0, -0.7, 0, 0, 0), (0.25, 0.15, 0.15, 0.25, 1, 0.5, 1))
TREND = Family(trend_model, (0, math.log(0.1), math.log(0.003)), (1, 1.5, 1.5))


def standardised(
    durations: Float[np.ndarray, "throw *direction"], resolution: float
) -> tuple[Float[np.ndarray, "throw *direction"], float, float]:
    """Return durations about their mean in units of their scatter, with that mean and unit."""
    changes = np.diff(durations, axis=0)
    changes = changes[~np.isnan(changes)]
    unit = max(math.sqrt((changes**2).sum() / max(2 * len(changes), 1)), resolution)
    centre = float(np.nanmean(durations))
    return (durations - centre) / unit, centre, unit


class Varma:
    """Forecasts from pairs of throws, one each way. Each fit starts from the last."""

    def __init__(self, resolution: float) -> None:
        self._resolution = resolution
        self._start: np.ndarray | None = None

    def expect(
        self, pairs: Float[np.ndarray, "pair 2"], side: int, first: float = np.nan
    ) -> Expected:
        """Return the forecast for one side of the next pair, given its `first` side if known."""
        y, centre, unit = standardised(pairs, self._resolution)
        self._start, _, mean, cov = fit(VARMA, y, start=self._start)
        level, variance = mean[side], cov[side, side]
        if not np.isnan(first):
            gain = cov[1, 0] / cov[0, 0]
            level += gain * ((first - centre) / unit - mean[0])
            variance -= gain * cov[1, 0]
        count = int((~np.isnan(pairs[:, side])).sum())
        return _expected(centre + unit * level, unit**2 * variance, count, self._resolution)


class Trend:
    """Forecasts from the throws of one direction and their times. Each fit starts from the last."""

    def __init__(self, resolution: float) -> None:
        self._resolution = resolution
        self._start: np.ndarray | None = None

    def expect(
        self, times: Float[np.ndarray, "throw"], durations: Float[np.ndarray, "throw"], now: float
    ) -> Expected:
        y, centre, unit = standardised(durations, self._resolution)
        self._start, _, mean, cov = fit(TREND, y[:, None], gaps_of(times, now), start=self._start)
        return _expected(centre + unit * mean[0], unit**2 * cov[0, 0], len(y), self._resolution)


def wear(
    times: Float[np.ndarray, "throw"], durations: Float[np.ndarray, "throw"], resolution: float
) -> tuple[Float[np.ndarray, "throw"], Float[np.ndarray, "throw"]]:
    """Return the mean and sd of the duration's level at each throw, given all. NaN is left out."""
    y, centre, unit = standardised(durations, resolution)
    gaps = gaps_of(times, times[-1])
    parameters = fit(TREND, y[:, None], gaps).parameters
    with jax.enable_x64(True):
        mean, variance = map(np.asarray, _level(parameters, gaps, pad(y[:, None], len(gaps))))
    return centre + unit * mean[: len(y)], unit * np.sqrt(np.maximum(variance[: len(y)], 0))


def gaps_of(times: Float[np.ndarray, "throw"], now: float) -> Float[np.ndarray, "row"]:
    """Return the gap after each throw in mean gaps. Throws without a clock are evenly spaced."""
    gaps = np.diff(np.r_[times, now])
    in_order = (gaps[:-1] > 0).all() and gaps[-1] >= 0
    gaps = gaps / gaps[:-1].mean() if in_order else np.ones(len(times))
    return pad(gaps, padded_length(len(times)), 0)


@jax.jit
def _level(parameters: Array, gaps: Array, y: Array) -> tuple[Array, Array]:
    out = smooth(trend_model(parameters, gaps), y)
    return out.mean[:, 0], out.cov[:, 0, 0]


def _expected(mean: float, variance: float, count: int, resolution: float) -> Expected:
    dof = count - _FITTED
    return Expected(float(mean), max(math.sqrt(max(variance, 0) * count / dof), resolution), dof)
