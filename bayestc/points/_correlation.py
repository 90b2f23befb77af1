"""A throw and its reference as two integrated random walks with correlated noise (section 4)."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bayestc.points._limits import Check
from bayestc.points._method import RESOLUTION, Method, Reading
from bayestc.points._scoring import WIDE, Family, fit, linear_model, pad, padded_length
from bayestc.points._signals import Curve, extended
from bayestc.statespace import SwitchingModel, smooth

Signal = Float[np.ndarray, "cell"]

Z95 = 1.959964
_RHO = 2
# Throws are compared for this many times the length of the reference, to take in a late end.
_SPAN = 1.2
_LEAST_SD = 0.05


def walks_model(parameters: Float[Array, "6"]) -> SwitchingModel:
    """Return equation (2). `Q` and then `R` each take two log sds and `atanh` of a correlation."""

    def covariance(three: Array) -> Array:
        sd, rho = jnp.exp(three[:2]), jnp.tanh(three[2])
        return jnp.outer(sd, sd) * jnp.array([[1, rho], [rho, 1]])

    one, zero = jnp.eye(2), jnp.zeros((2, 2))
    return linear_model(
        A=jnp.block([[one, one], [zero, one]]),
        Q=jnp.block([[zero, zero], [zero, covariance(parameters[:3])]]),
        C=jnp.hstack([one, zero]),
        R=covariance(parameters[3:]),
        initial_cov=WIDE * jnp.eye(4),
    )


# In units of the reference's second differences.
WALKS = Family(walks_model, (-1.5, -1.5, 1, -1.5, -1.5, 0), (1.5, 1.5, 1.5, 1.5, 1.5, 1))


class Rho(NamedTuple):
    """The correlation of the two slopes' noises, with its 95 % interval."""

    rho: float
    rho_low: float
    rho_high: float


class Pair:
    """The model fitted to one signal of a throw, which is NaN where it is still to come."""

    def __init__(self, signal: Signal, reference: Signal) -> None:
        bends = np.diff(reference, 2)
        rough = np.sqrt((bends**2).sum() / max(len(bends), 1))
        self._unit = max(rough, RESOLUTION * np.abs(reference).max()) or 1.0
        self._origin = reference[0]
        self._y = (np.c_[signal, reference] - self._origin) / self._unit
        self._fit = fit(WALKS, self._y)

    @property
    def rho(self) -> Rho:
        half = Z95 * np.sqrt(self._fit.cov[_RHO, _RHO])
        return Rho(*np.tanh(self._fit.parameters[_RHO] + np.array([0, -half, half])).tolist())

    def forecast(self) -> tuple[Signal, Signal]:
        """Return the mean and sd of the throw's readings, given the whole of the reference."""
        cells = len(self._y)
        with jax.enable_x64(True):
            moments = _readings(self._fit.parameters, pad(self._y, padded_length(cells)))
        mean, variance = (np.asarray(moment)[:cells] for moment in moments)
        return self._origin + self._unit * mean, self._unit * np.sqrt(np.maximum(variance, 0))


@jax.jit
def _readings(parameters: Array, y: Array) -> tuple[Array, Array]:
    model = walks_model(parameters)
    out, R = smooth(model, y), model.R[0]
    # The reference's own noise says something of the throw's, as the two are correlated.
    share = R[0, 1] / R[1, 1]
    mix = jnp.array([1, -share, 0, 0])
    return out.mean @ mix + share * y[:, 1], out.cov @ mix @ mix + R[0, 0] - share * R[0, 1]


class Correlation(Method):
    def __init__(self, curves: Sequence[Curve], rest: Float[np.ndarray, "signal"]) -> None:
        super().__init__(curves, rest)
        self.checks = [Check("correlation", _LEAST_SD, signal=i) for i in range(len(self.size))]
        self.sound = np.array([self.read(curve, (0, 0)).values for curve in curves])

    def read(self, curve: Curve, lengths: tuple[float, float]) -> Reading:
        cells = round(_SPAN * len(self.template))
        own, reference = (extended(c, cells, self.rest).T for c in (curve, self.template))
        rhos = [Pair(*signals).rho for signals in zip(own, reference, strict=True)]
        return Reading(-np.arctanh([each.rho for each in rhos]), self.template, {}, min(rhos))
