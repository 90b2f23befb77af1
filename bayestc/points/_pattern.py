"""Filtered signals against their sound mean, and naming a fault by example (section 5)."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bayestc.points._align import align, amplitude
from bayestc.points._limits import evened
from bayestc.points._method import ERROR, Method, Reading
from bayestc.points._scoring import WIDE, Family, fit, linear_model, pad, padded_length
from bayestc.points._signals import Curve, extended, filled, stretched
from bayestc.statespace import SwitchingModel, imm_filter

Signature = Float[np.ndarray, "feature"]

_STAGES = 8
_QUANTILES = (0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.995)
# Differences count in proportion up to this share of the amplitude, and by their logarithm beyond.
_SMALL = 0.05


def walk_model(parameters: Float[Array, "2"]) -> SwitchingModel:
    """Return equation (3): a random walk in noise, from the log sds of its steps and the noise."""
    Q, R = jnp.exp(2 * parameters).reshape(2, 1, 1)
    return linear_model(A=[[1]], Q=Q, C=[[1]], R=R, initial_cov=[[WIDE]])


# In units of the signal's amplitude.
WALK = Family(walk_model, (-3, -4), (1.5, 1.5))


class WalkFilter:
    """The Kalman filter of a random walk for each signal, with `Q` and `R` fitted to a throw."""

    def __init__(self, curve: Curve) -> None:
        self._size = amplitude([curve])
        scaled = (curve / self._size).T
        self.parameters = np.array([fit(WALK, signal[:, None]).parameters for signal in scaled])

    def __call__(self, curve: Curve) -> Curve:
        with jax.enable_x64(True):
            level = _filtered(self.parameters, pad(curve / self._size, padded_length(len(curve))))
        return np.where(np.isnan(curve), np.nan, np.asarray(level)[: len(curve)] * self._size)


@jax.jit
def _filtered(parameters: Float[Array, "signal 2"], y: Float[Array, "cell signal"]) -> Array:
    def one(own: Array, signal: Array) -> Array:
        return imm_filter(walk_model(own), signal[:, None]).mean[:, 0]

    return jax.vmap(one, (0, 1), 1)(parameters, y)


class Pattern(Method):
    """The distance of a filtered throw from the mean of the filtered sound ones."""

    def __init__(self, curves: Sequence[Curve], rest: Float[np.ndarray, "signal"]) -> None:
        super().__init__(curves, rest)
        self.checks = [ERROR]
        self._filter = WalkFilter(curves[len(curves) // 2])
        self._history = [self._filter(curve) for curve in curves]
        errors = [
            self._against(own, self._history[:i] + self._history[i + 1 :])[0]
            for i, own in enumerate(self._history)
        ]
        self._usual = np.median(errors)
        self.sound = evened(np.c_[errors] / self._usual)

    def read(self, curve: Curve, lengths: tuple[float, float]) -> Reading:
        own = self._filter(curve)
        error, mean = self._against(own, self._history)
        return Reading(evened(np.r_[error] / self._usual), mean, {}, own)

    def admit(self, reading: Reading, keep: int) -> None:
        super().admit(reading, keep)
        self._history = [*self._history, reading.memory][-keep:]

    def _against(self, own: Curve, others: list[Curve]) -> tuple[float, Curve]:
        cells = max(map(len, [own, *others]))
        mean = np.mean([extended(filled(other), cells, self.rest) for other in others], axis=0)
        return float(self.error(extended(own, cells, self.rest) - mean)), mean


def signature(curve: Curve, template: Curve) -> Signature:
    """Return how a throw differs from the typical one: where, by how much, and in length."""
    size = amplitude([template])
    curve, template = filled(curve) / size, template / size
    error = curve - template[align(curve, template)]
    groups = (
        stretched(curve, _STAGES) - stretched(template, _STAGES),
        np.quantile(error, _QUANTILES, axis=0),
        np.quantile(np.diff(error, axis=0, prepend=error[:1]), _QUANTILES, axis=0),
        np.log([len(curve) / len(template)]),
    )
    return np.concatenate([np.arcsinh(g.ravel() / _SMALL) / np.sqrt(g.size) for g in groups])


def nearest(own: Signature, examples: Sequence[tuple[str, Signature]]) -> str:
    """Return the label of the nearest example, or none if the typical sound throw is nearer."""
    distance, label = min((float(np.linalg.norm(own - other)), name) for name, other in examples)
    return label if distance < np.linalg.norm(own) else ""
